"""The plugin in the real QGIS window on a virtual screen, installed from its zip into an empty profile.

With PICTURES set to a folder, such as docs/images, the pictures of the docs are written there.
"""

import os
import subprocess
from collections import Counter
from pathlib import Path

import pytest
from installing import Profile, pdf_text, program
from PIL import Image

RUN = "Clustering of affected trees: Example estate (simulated), health"


def tour(home, lacking=()):
    profile = Profile(home)
    if lacking:
        profile.without(*lacking)
    return profile.tour("window_tour.py")


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return tour(tmp_path_factory.mktemp("home"))


def test_the_tour_leaves_no_error_or_warning(seen):
    assert seen["finished"]
    # Processing logs the two runs that the tour cancels on purpose.
    assert [line for line in seen["log"] if "Cancelled" not in line] == seen["boxes"] == []
    assert seen["exit"] == 0, seen["stderr"]


def test_installing_offers_everything_without_importing_scipy_or_matplotlib(seen):
    assert {"clustering", "reportmap", "diseasesurvey", "yieldstudy"} <= set(seen["installed"]["algorithms"])
    assert (seen["installed"]["buttons"], seen["installed"]["menus"]) == (1, 1)
    assert seen["imported_at_start"] == []


def test_two_clicks_give_a_finding_and_a_coloured_map(seen):
    assert "affected trees are clustered" in seen["example"]["text"]
    assert [style for style in seen["panel_styles"] if not style[0].startswith("Example")] == [
        [f"Blocks – {RUN}", "sig"],
        [f"Tree roles – {RUN}", "role"],
    ]
    counts = Counter(seen["true_counts"]).most_common()
    assert seen["values"] == [[value, f"{count:,}", value == "Sick"] for value, count in counts]


def test_the_examples_crs_outlives_the_thread_that_made_it(seen):
    assert len(seen["systems"]) == 4
    assert all("zone 48N" in wkt for wkt in seen["systems"])
    assert "Zone_48N" in (seen["out"] / "roles.prj").read_text()


def test_each_run_hands_the_window_back_at_once(seen):
    assert all(seen[run]["background"] for run in ("example", "lattice", "hotspots", "measurement"))


def test_the_panel_asks_its_other_questions(seen):
    assert "4 blocks" in seen["lattice"]["text"]
    assert "times as many affected trees as expected" in seen["hotspots"]["text"]
    assert "variance" in seen["measurement"]["heading"].lower()
    assert seen["cancelled"] == ["Cancelled", 0]


def test_the_panel_opens_the_report_and_prints_the_map(seen):
    report, pdf, spots = seen["opened"]
    assert report.endswith(".html")
    assert pdf == str(seen["out"] / "panel.pdf")
    assert seen["example"]["text"] in pdf_text(pdf)
    assert seen["hotspots"]["text"] in pdf_text(spots)


def test_the_pictures_for_the_docs_are_small_and_not_blank(seen, tmp_path):
    out, folder = seen["out"], Path(os.environ.get("PICTURES") or tmp_path)
    folder.mkdir(exist_ok=True)
    command = [program("pdftoppm"), "-png", "-singlefile", "-r", "130", out / "hotspots.pdf", out / "map"]
    subprocess.run(command, check=True)
    for name in ("window", "map", "lattice", "dialog", "diseasesurvey"):
        with Image.open(out / f"{name}.png") as picture:
            small = picture.convert("RGB").quantize(256, Image.MAXCOVERAGE, kmeans=1, dither=Image.NONE)
        small.save(folder / f"{name}.png", optimize=True)
        assert len(small.getcolors()) > 100, name
        assert (folder / f"{name}.png").stat().st_size < 300_000, name


def test_layers_arrive_styled_from_the_dialog_a_model_a_batch_and_saved_files(seen):
    assert seen["dialog"]["styles"] == [[f"Blocks – {RUN}", "sig"], [f"Tree roles – {RUN}", "role"]]
    assert seen["dialog"]["viewer"][0] == seen["dialog"]["viewer"][-1] == RUN
    assert all("Example estate (simulated), health" in name for name, _ in seen["model"]["styles"])
    assert seen["dialog"]["results"]["FINDING"] == seen["example"]["text"]
    assert sorted(field for _, field in seen["model"]["styles"]) == ["role", "sig", "sig"]
    assert sorted(field for _, field in seen["batch"]) == ["role", "role", "sig"]
    assert sorted(field for _, field in seen["model_batch"]) == ["mean", "sig"]
    assert seen["reopened"] == [["blocks.gpkg", "sig"], ["roles.shp", "role"]]


def test_a_models_layout_outlives_its_run(seen):
    assert seen["layouts"]["Example estate"] == [True] * 3
    assert len(seen["layouts"]) == 4
    assert all(len(alive) >= 2 and all(alive) for alive in seen["layouts"].values())
    assert seen["example"]["text"] in pdf_text(seen["out"] / "model.pdf")
    assert seen["measurement"]["text"] in pdf_text(seen["out"] / "batch.pdf")


def test_the_models_open_in_the_designer(seen):
    assert seen["diseasesurvey"] is seen["yieldstudy"] is True


def test_disabling_leaves_nothing_and_enabling_restores_everything(seen):
    assert seen["disabled"] == {"algorithms": [], "buttons": 0, "menus": 0, "panels": 0}
    assert seen["enabled"] == seen["installed"]
    assert seen["again"]["text"] == seen["example"]["text"]
    assert seen["after_clearing"] == [False, False]


def test_without_scipy_and_matplotlib_it_loads_and_says_how_to_get_them(tmp_path):
    seen = tour(tmp_path, ("scipy", "matplotlib"))
    assert {"clustering", "diseasesurvey"} <= set(seen["installed"]["algorithms"])
    assert "python3-scipy" in seen["notice"]
    assert "python3-matplotlib" in seen["notice"]
    assert "python3-scipy" in seen["example"]["text"]
    assert "Traceback" not in "".join([seen["example"]["text"], *seen["log"]])
