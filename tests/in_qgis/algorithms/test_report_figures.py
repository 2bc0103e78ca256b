"""The estate report has one numbering, and counts each block and each hectare once."""

import csv
from pathlib import Path

import numpy as np
import pytest
from installing import pdf_text
from running import ORIGIN, column, make_layer, processing, records, run, turned

from support import grid_sites

ROW, COL = np.array([site for site in zip(*grid_sites(24, 12)) if site != (17, 4)]).T
SICK = 1 * ((ROW - 18) ** 2 + (COL - 7) ** 2 <= 5)
XY = turned(ROW, COL, degrees=0, spacing=10, gap=10, jitter=0.01)
# West, south, east and north, in metres from the origin.
SOUTH, NORTH, ESTATE = (-5, -5, 115, 115), (-5, 115, 115, 235), (-25, -25, 275, 275)


def report(trees, folder, **parameters):
    result = run("estatereport", trees, FIELD="sick", PERMUTATIONS=199, FOLDER=str(folder), **parameters)
    return result, lambda table: f"{result['LAYERS']}|layername={table}"


def polygons(**boxes):
    rings = [np.array([(w, s), (e, s), (e, n), (w, n), (w, s)]) + ORIGIN for w, s, e, n in boxes.values()]
    wkt = ["POLYGON((" + ", ".join(f"{x} {y}" for x, y in ring) + "))" for ring in rings]
    return {"BLOCK_LAYER": make_layer({"name": list(boxes)}, wkt=wkt, kind="Polygon"), "BLOCK_NAME": "name"}


@pytest.mark.parametrize("triangular", [False, True])
def test_edited_numbers_are_those_of_every_output(tmp_path, triangular):
    xy = turned(ROW, COL - triangular * (ROW // 2), spacing=10, gap=10, jitter=0.01, triangular=triangular)
    fit = run("fitlattice", make_layer({"sick": SICK}, xy))
    fitted = records(fit["OUTPUT"])
    fields = {name: np.array([tree[name] for tree in fitted]) for name in fitted[0]}
    fields["grid_row"] += 100
    fields["grid_col"] += 40
    fields["grid_block"] = np.where(ROW < 11, "South", "North")
    result, layer = report(make_layer(fields, xy), tmp_path)

    names = ("grid_block", "grid_row", "grid_col")
    edited = list(zip(*(fields[name].tolist() for name in names)))
    assert [tuple(tree[name] for name in names) for tree in records(layer("trees"))] == edited
    rows = {(line["grid_block"], line["grid_row"], line["row"]) for line in records(layer("rows"))}
    assert rows == {(block, row, str(row)) for block, row, _ in edited}
    with Path(result["CREW_CSV"]).open(newline="", encoding="utf-8-sig") as file:
        stops = {(s["block"], int(s["row"]), int(s["position"])): s["reason"] for s in csv.DictReader(file)}
    assert {stop for stop in stops if stops[stop] == "affected"} == {edited[at] for at in np.flatnonzero(SICK)}
    (gap,) = records(layer("gaps"))
    (site,) = (site for site in records(fit["SITES"]) if site["state"] == "missing")
    assert (int(gap["row"]), int(gap["position"])) == (site["grid_row"] + 100, site["grid_col"] + 40)
    focus = records(layer("foci"))[0]
    assert stops["North", int(focus["centre_row"]), int(focus["centre_col"])] == "affected"
    assert f"row {focus['centre_row']}, position {focus['centre_col']}" in pdf_text(result["OUTPUT"], 1)


@pytest.mark.parametrize("crs", ["EPSG:32648", "EPSG:4326"])
def test_an_outline_and_a_treeless_polygon_add_no_block_and_no_hectare(tmp_path, crs):
    asked = {"INPUT": make_layer({"sick": SICK}, XY), "TARGET_CRS": crs, "OUTPUT": "memory:"}
    trees = processing.run("native:reprojectlayer", asked)["OUTPUT"]
    blocks = polygons(South=SOUTH, North=NORTH, Whole=ESTATE, Shed=(1, 1, 4, 4), Same=(-5, -5, 115, 235))
    result, _ = report(trees, tmp_path, **blocks)
    first = pdf_text(result["OUTPUT"], 1)
    assert "287 trees in 2 blocks 2.88 hectares" in first
    assert "clustered in 1 of 2 blocks" in first
    assert "Blocks with no tree, which are not counted: Same, Shed and Whole." in first
    assert "Whole" not in pdf_text(result["OUTPUT"], 2)
    assert "It ranks 1 of 2" in pdf_text(result["OUTPUT"], 3)
    assert "There are 2 blocks." in pdf_text(result["OUTPUT"])


def test_ground_in_several_polygons_belongs_to_the_smallest_as_its_trees_do(tmp_path):
    blocks = polygons(South=SOUTH, Whole=ESTATE, Road=(-60, 121, 100, 129))
    trees = make_layer({"sick": SICK}, XY)
    result, layer = report(trees, tmp_path, **blocks)
    # 35 m of the road's 160 m lie outside the estate's outline.
    metres = {"Road": 160 * 8, "South": 120**2, "Whole": 300**2 - 120**2 - 125 * 8}
    hectares = dict(zip(column(layer("blocks"), "block"), column(layer("blocks"), "hectares")))
    assert hectares == pytest.approx({name: area / 0.9996**2 / 10_000 for name, area in metres.items()}, rel=1e-5)
    assert "287 trees in 2 blocks 8.91 hectares" in pdf_text(result["OUTPUT"], 1)
    summary = run("clustering", trees, FIELD="sick", PERMUTATIONS=19, **blocks)["SUMMARY"]
    assert {block["block"]: block.geometry().area() for block in summary.getFeatures()} == pytest.approx(metres)
