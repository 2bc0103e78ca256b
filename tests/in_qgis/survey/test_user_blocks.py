"""The estate's own blocks, from a layer of polygons."""

import numpy as np
import pytest
from qgis.core import QgsGeometry, QgsProcessingException
from running import ORIGIN, Log, column, make_layer, processing, records, run, turned

from support import grid_sites

ROW, COL = grid_sites(16, 30)
XY, SICK = turned(ROW, COL, degrees=0), (np.random.default_rng(0).random(480) < 0.2).astype(int)


def ring(west, south, east, north):
    corners = np.array([(west, south), (east, south), (east, north), (west, north), (west, south)]) + ORIGIN
    return "(" + ", ".join(f"{x} {y}" for x, y in corners) + ")"


def blocks(names, *polygons):
    return make_layer({"name": names}, wkt=[f"POLYGON({rings})" for rings in polygons], kind="Polygon", name="blocks")


# The west block has a pond of 4 trees in it, and the last 2 positions of every row are outside both.
WEST, EAST = f"{ring(-2, -2, 43.5, 47)}, {ring(10.5, 10.5, 16.5, 16.5)}", ring(43.5, -2, 82.5, 47)
POND = np.isin(ROW, (4, 5)) & np.isin(COL, (4, 5))
TRUTH = np.select([POND | (COL > 27), COL < 15], [None, "West <1>"], "East")


@pytest.mark.parametrize("crs", ["EPSG:32648", "EPSG:4326"])
@pytest.mark.parametrize("stored", [False, True])
def test_polygons_give_the_result_of_a_block_field_and_are_the_summary(crs, stored):
    drawn, trees, log = blocks(["West <1>", "East"], WEST, EAST), make_layer({"sick": SICK}, XY), Log()
    layer = processing.run("native:reprojectlayer", {"INPUT": drawn, "TARGET_CRS": crs, "OUTPUT": "memory:"})["OUTPUT"]
    trees = run("fitlattice", trees)["OUTPUT"] if stored else trees
    result = run("clustering", trees, log, FIELD="sick", BLOCK_LAYER=layer, BLOCK_NAME="name")
    inside = np.flatnonzero(TRUTH.astype(bool))
    by_field = make_layer({"sick": SICK[inside], "b": TRUTH[inside]}, XY[inside])
    assert records(result["SUMMARY"]) == records(run("clustering", by_field, FIELD="sick", BLOCK_FIELD="b")["SUMMARY"])
    shapes = {feature["name"]: QgsGeometry(feature.geometry()) for feature in drawn.getFeatures()}
    for feature in result["SUMMARY"].getFeatures():
        assert feature.geometry().symDifference(shapes[feature["block"]]).area() < 0.01
    assert "Left out: 36 of 480 records (7.5%), outside every block" in result["FINDING"]
    assert any("outside every polygon" in warning for warning in log.warnings)


def test_trees_outside_are_flagged_and_stay_outside():
    layer = make_layer({"sick": SICK}, XY)
    fit = run("fitlattice", layer, BLOCK_LAYER=blocks(["West <1>", "East"], WEST, EAST), BLOCK_NAME="name")
    assert column(fit["OUTPUT"], "grid_block") == TRUTH.tolist()
    assert column(fit["OUTPUT"], "grid_flag") == np.where(TRUTH.astype(bool), "ok", "outside").tolist()
    assert "Outside every block: 36." in fit["FINDING"]
    assert sum(column(run("hotspots", fit["OUTPUT"], FIELD="sick")["SUMMARY"], "trees")) == 444


@pytest.mark.parametrize(
    "algorithm", ["clustering", "hotspots", "latticevariance", "correlogram", "spacing", "fitlattice"]
)
def test_shared_names_overlaps_and_empty_polygons(algorithm):
    shapes = (
        ring(-2, -2, 40.5, 47),
        ring(40.5, -2, 90, 47),
        ring(-2, -2, 19.5, 19.5),
        ring(1, 1, 2, 2),
        ring(500, 0, 600, 9),
    )
    layer, log = blocks(["A", "a ", "Nursery", "Shed", "Far"], *shapes), Log()
    field = {} if algorithm in ("spacing", "fitlattice") else {"FIELD": "sick"}
    result = run(algorithm, make_layer({"sick": SICK}, XY), log, **field, BLOCK_LAYER=layer, BLOCK_NAME="name")
    assert [(record["block"], record["trees"] or 0) for record in records(result["SUMMARY"])] == [
        ("A", 431),
        ("Nursery", 49),
        ("Shed", 0),
    ]
    assert "more than one polygon" in log.text


def test_unnamed_polygons_are_numbered_and_an_invalid_one_is_mended():
    bow = (
        "("
        + ", ".join(f"{x} {y}" for x, y in np.array([(44, -2), (90, 47), (90, -2), (44, 47), (44, -2)]) + ORIGIN)
        + ")"
    )
    result = run("fitlattice", make_layer({}, XY), BLOCK_LAYER=blocks(["x", "y"], WEST, bow))
    assert column(result["SUMMARY"], "block") == ["1", "2"]
    assert 100 < column(result["SUMMARY"], "trees")[1] < 130


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"BLOCK_LAYER": lambda: blocks(["A"], ring(900, 0, 950, 50))}, "No tree of .* true CRS"),
        ({"BLOCK_LAYER": lambda: blocks(["A"], EAST), "BLOCK_FIELD": "sick"}, "Clear one of them"),
        ({"BLOCK_LAYER": lambda: blocks(["A"], EAST), "BLOCK_NAME": "nom"}, 'no field "nom"'),
        ({"BLOCK_LAYER": lambda: make_layer({}, XY[:3])}, "has no polygons"),
    ],
)
def test_what_cannot_be_meant_is_refused(parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("fitlattice", make_layer({"sick": SICK}, XY), **{**parameters, "BLOCK_LAYER": parameters["BLOCK_LAYER"]()})
