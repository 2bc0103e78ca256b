"""Hot spots and their foci through processing.run."""

import numpy as np
import pytest
from hotspots_cases import planted_focus
from qgis.core import QgsProcessingException
from running import NUMBERED, Log, column, data_layer, make_layer, records, run, turned

from support import grid_sites


def test_an_outlier_hides_no_focus_and_is_reported():
    row, col = grid_sites(30, 30)
    values = np.random.default_rng(8).normal(100, 10, 900) + 15 * (np.hypot(row - 8, col - 8) < 4)
    values[-40] = 99999
    log = Log()
    result = run("hotspots", make_layer({"row": row, "col": col, "kg": values}), log, FIELD="kg", **NUMBERED)
    sig = column(result["OUTPUT"], "sig")
    assert (sig[8 * 30 + 8], sig[-40]) == (3, 0)
    assert "such as 99999" in log.text


@pytest.mark.parametrize("triangular", [False, True])
def test_foci_hold_their_trees_whatever_the_bearing_and_order(triangular, tmp_path):
    rng = np.random.default_rng(9)
    row, col = grid_sites(24, 30, triangular, empty=0.15)
    plan = turned(row, col, 0, jitter=0, triangular=triangular)
    sick = (rng.random(len(row)) < np.where(np.hypot(*(plan - plan[250]).T) < 12, 0.8, 0.05)).astype(int)
    answers = []
    for degrees in (27, 200):
        order, xy = rng.permutation(len(row)), turned(row, col, degrees, triangular=triangular)
        layer = make_layer({"id": order, "sick": sick[order]}, xy[order])
        result = run("hotspots", layer, FIELD="sick", REPORT=str(tmp_path / "report.html"))
        trees = list(result["OUTPUT"].getFeatures())
        focus = next(result["FOCI"].getFeatures())
        inside = [tree for tree in trees if focus.geometry().contains(tree.geometry())]
        assert {tree["id"] for tree in inside} == {tree["id"] for tree in trees if tree["focus"] == 1}
        assert (focus["trees"], focus["affected"]) == (len(inside), sum(tree["sick"] for tree in inside))
        assert focus["q_value"] == min(tree["q_value"] for tree in inside)
        assert focus.geometry().isGeosValid()
        assert focus["area"] == pytest.approx(focus.geometry().area(), rel=0.002)
        assert np.hypot(focus["centre_x"] - xy[250, 0], focus["centre_y"] - xy[250, 1]) < 6
        assert column(result["CELLS"], "sig").count(3) == column(result["OUTPUT"], "sig").count(3) > 0
        assert result["VERDICT"] == records(result["SUMMARY"])[0]["verdict"] == "hot spot"
        answers.append(sorted((tree["id"], tree["q_value"]) for tree in trees))
    assert answers[0] == answers[1]


def test_an_untestable_block_leaves_the_others_and_the_fields(tmp_path):
    row, col, values, _ = planted_focus(np.random.default_rng(1))
    table = {
        "row": row,
        "col": col,
        "part": np.where(row < 2, "edge", "main"),
        "sick": values * (row >= 2),
        "none": 0 * row,
    }
    settings = {**NUMBERED, "BLOCK_FIELD": "part", "REPORT": str(tmp_path / "report.html")}
    some, none = (run("hotspots", make_layer(table), FIELD=field, **settings) for field in ("sick", "none"))
    assert column(some["SUMMARY"], "verdict") == ["not testable", "hot spot"]
    assert (none["VERDICT"], none["P_VALUE"], none["FOCI"].featureCount()) == ("not testable", None, 0)
    for name in ("OUTPUT", "CELLS", "FOCI", "SUMMARY"):
        assert none[name].fields().names() == some[name].fields().names()


def test_the_radius_has_limits():
    with pytest.raises(QgsProcessingException, match="from 1 to 10"):
        run("hotspots", data_layer("orange_yield.csv"), FIELD="yield", RADIUS=11, **NUMBERED)
