"""Names in charts are drawn in their own letters. The fonts are those that scripts/system.sh installs."""

import io
import os
import subprocess
import sys
from shutil import which

import numpy as np
import pytest

from plantation_lattice.report.charts import png
from plantation_lattice.report.findings import Chart

image = pytest.importorskip("matplotlib.image")


def require_font(language):
    if sys.platform == "win32":
        pytest.skip("fontconfig cannot tell which fonts Windows has")
    if not (which("fc-list") and subprocess.check_output(["fc-list", f":lang={language}"])):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no font for {language} is installed")


def ink(text, **look):
    """The pixels that a text darkens."""
    chart = Chart(lambda figure: figure.text(0.1, 0.4, text, size=30, **look), "", 3)
    return image.imread(io.BytesIO(png(chart)))[..., 0] < 0.5


def cropped(pixels):
    rows, columns = np.nonzero(pixels)
    return pixels[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize(
    ("language", "name", "other"), [("th", "แปลง", "ตลาด"), ("zh-cn", "东区", "西山"), ("ta", "மரம", "படம")]
)
def test_two_names_of_one_length_do_not_look_alike_as_boxes_would(language, name, other):
    require_font(language)
    assert (ink(f"Block {name} 12") != ink(f"Block {other} 12")).sum() > 300
    assert (ink(f"Block {name} 12") != ink(f"Block {name} 34")).sum() > 300
    # The runs neither overprint nor lose each other.
    assert ink(f"Block {name} 12").sum() == pytest.approx(
        sum(ink(run).sum() for run in ("Block", name, "12")), rel=0.03
    )


def test_a_turned_name_is_the_same_name():
    require_font("zh-cn")
    level, upright = cropped(ink("A东 区")), cropped(ink("A东 区", rotation=90))
    assert upright.shape[::-1] == pytest.approx(level.shape, abs=3)


def test_a_tamil_vowel_sign_is_written_before_its_consonant():
    require_font("ta")
    consonant, syllable = cropped(ink("ட")), cropped(ink("டே"))
    # The sign is far taller than this consonant.
    width = consonant.shape[1] * 3 // 4
    assert len(cropped(syllable[:, -width:])) <= len(consonant) + 2 < len(cropped(syllable[:, :width]))


def test_a_thai_tone_mark_stands_clear_above_a_vowel_sign():
    require_font("th")
    assert len(cropped(ink("ที่"))) > len(cropped(ink("ที"))) + 5
