"""How an effect is rounded and worded."""

import math

import numpy as np
import pytest

from plantation_lattice.report import wording
from plantation_lattice.report.columns import ratio_column, table_of
from plantation_lattice.report.effect import Effect


@pytest.mark.parametrize(
    ("ratio", "text"),
    {
        1234: "1,200",
        123: "120",
        12.3: "12",
        9.97: "10",
        2: "2.0",
        1.26: "1.3",
        1.154: "1.15",
        1.002: "1.002",
        1: "1.0",
        0.998: "0.998",
        0.854: "0.85",
        0.0341: "0.034",
        0: "0",
        math.inf: "infinity",
        math.nan: "–",
    }.items(),
)
def test_a_ratio_has_two_digits_and_keeps_its_side_of_one(ratio, text):
    assert str(Effect(ratio)) == f"{Effect(ratio)}" == text


def test_the_interval_is_rounded_like_the_ratio():
    effect = Effect(123, 61.7, 245).as_risk("nearby")
    assert effect.with_interval == (
        "a tree nearby is 120 times as likely to be affected as by chance (95% interval of the ratio: 62 to 240)"
    )
    assert Effect(2).worded("", "twice").with_interval == "twice"


def test_another_figure_keeps_its_side_of_chance():
    assert (str(Effect(4.0004, chance=4)), str(Effect(0.25, chance=0))) == ("4.0004", "+0.25")


def test_which_verdicts_an_effect_agrees_with():
    assert [Effect(2).agrees(sig) for sig in (3, 0, -1)] == [True, True, False]
    assert [Effect(3, chance=4, rises=False).agrees(sig) for sig in (1, -1)] == [True, False]
    assert not Effect().agrees(0)


def test_a_table_prints_a_ratio_as_the_finding_does():
    table = table_of({"ratio": ratio_column(np.array([123.4, 4.73, np.nan]), "Ratio")})
    assert [wording.figure(cell) for (cell,) in table.rows] == ["120", "4.7", "–"]
