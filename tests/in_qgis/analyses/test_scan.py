"""The scan through processing.run."""

import numpy as np
import pytest
from running import NUMBERED, column, data_layer, make_layer, records, run, turned

from support import grid_sites, read_data


@pytest.mark.parametrize("pattern", [0, 4])
def test_a_focus_holds_its_trees_whatever_the_bearing_and_order(pattern):
    rng = np.random.default_rng(9)
    row, col = grid_sites(24, 30, empty=0.1)
    plan = (turned(row, col, 0) - turned(row, col, 0)[250]) @ [1, 1j]
    sick = (rng.random(len(row)) < np.where(abs(plan) < 12, 0.7, 0.04)).astype(int)
    answers = []
    for degrees in (27, 200):
        order, point = rng.permutation(len(row)), plan * np.exp(1j * np.radians(degrees)) + 500_000 + 300_000j
        layer = make_layer({"id": order, "sick": sick[order]}, np.column_stack([point.real, point.imag])[order])
        result = run("scan", layer, FIELD="sick", PATTERN=pattern)
        trees, focus = list(result["OUTPUT"].getFeatures()), next(result["FOCI"].getFeatures())
        inside = [tree for tree in trees if focus.geometry().contains(tree.geometry())]
        assert {tree["id"] for tree in inside} == {tree["id"] for tree in trees if tree["focus"] == 1}
        assert (focus["trees"], focus["affected"]) == (len(inside), sum(tree["sick"] for tree in inside))
        assert focus["expected"] == pytest.approx(len(inside) * sick.mean())
        assert focus["ci_low"] < focus["ratio"] == pytest.approx(focus["affected"] / focus["expected"])
        assert focus.geometry().isGeosValid()
        assert focus["hectares"] == pytest.approx(focus.geometry().area() / 10_000, rel=0.002)
        assert np.hypot(focus["centre_x"] - 500_000, focus["centre_y"] - 300_000) < 6
        assert f"{focus['ratio']:.1f} times as many" in result["FINDING"]
        assert focus["place"] in result["FINDING"]
        answers.append(sorted((tree["id"], tree["sig"]) for tree in trees))
    assert answers[0] == answers[1]


def test_affected_trees_show_where_there_is_no_focus(tmp_path):
    row, col = grid_sites(20, 20)
    layer = make_layer({"row": row, "col": col, "sick": ((row + 2 * col) % 9 == 0).astype(int)})
    result = run("scan", layer, FIELD="sick", REPORT=str(tmp_path / "report.html"), **NUMBERED)
    assert (result["VERDICT"], records(result["FOCI"])) == ("no focus", [])
    assert "no reason to single out one area" in (tmp_path / "report.html").read_text(encoding="utf-8")
    renderer = result["OUTPUT"].renderer()
    colours = {category.value(): category.symbol().color().lightness() for category in renderer.categories()}
    assert {(tree["sick"], colours[tree[renderer.classAttribute()]] < 100) for tree in records(result["OUTPUT"])} == {
        (0, False),
        (1, True),
    }


def test_the_broad_focus_of_the_oil_palms_that_hotspots_misses(tmp_path):
    layer, asked = data_layer("oilpalm_health.csv", "EPSG:32648"), {"FIELD": "health", "PRESENT": "Unhealthy"}
    assert "plantation:scan" in run("hotspots", layer, **asked)["FINDING"]
    result = run("scan", layer, REPORT=str(tmp_path / "scan.html"), **asked)
    assert result["P_VALUE"] <= 0.005
    assert "95% interval" in (tmp_path / "scan.html").read_text(encoding="utf-8")
    # Of all discs of 129 palms, that with the most affected.
    data = read_data("oilpalm_health.csv")
    point, sick = np.array(data["x"]) + 1j * np.array(data["y"]), np.array(data["health"]) == "Unhealthy"
    discs = np.argsort(abs(point - point[:, None]), axis=1)[:, :129]
    best = discs[sick[discs].sum(axis=1).argmax()]
    assert np.mean(np.array(column(result["OUTPUT"], "focus"))[best] == 1) > 0.8
