"""Layers whose features are not plainly one tree each: too few, dissolved, or boxes and text in a table."""

import csv

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import CRS, NUMBERED, ORIGIN, Log, column, make_layer, opened, processing, records, run, turned

from support import data_path, grid_sites

ROW, COL = grid_sites(12, 15)
XY = turned(ROW, COL, spacing=9, gap=9)
SICK = (np.random.default_rng(2).random(len(ROW)) < 0.1 + 0.4 * (COL < 4)).astype(int)
HALF = np.random.default_rng(3).uniform(2, 4, XY.shape)  # of each crown's width and height
BOX = ["xmin", "ymin", "xmax", "ymax"]
PIXELS = np.rint(10 * (XY - XY.min(axis=0) + 5))


def ring(xy, half=(2, 2)):
    corners = xy + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * half
    return "((" + ", ".join(f"{x:.9f} {y:.9f}" for x, y in corners) + "))"


def dissolved(xy):
    return f"MULTIPOLYGON ({', '.join(map(ring, xy))})"


def polygons(shapes):
    return make_layer({"sick": SICK[: len(shapes)]}, wkt=shapes, kind="MultiPolygon")


def table(folder, **columns):
    """A CSV file, as if it were dragged in."""
    with (folder / "found.csv").open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values())])
    return str(folder / "found.csv")


def boxes(xy, half, names=BOX):
    return dict(zip(names, np.hstack([xy - half, xy + half]).T.tolist()))


def points(output):
    centres = [feature.geometry().centroid().asPoint() for feature in opened(output).getFeatures()]
    return np.array([(point.x(), point.y()) for point in centres])


@pytest.mark.parametrize("trees", [[0], [0, 1], [0, 1, 2], [0, 1, 15]])
@pytest.mark.parametrize("numbers", [{}, NUMBERED])
def test_up_to_three_trees_are_no_planting(trees, numbers):
    layer = make_layer({"row": ROW[trees], "col": COL[trees]}, XY[trees])
    with pytest.raises(QgsProcessingException, match=rf"too few trees.*: {len(trees)} can.*Multipart to singleparts"):
        run("fitlattice", layer, **numbers)


@pytest.mark.parametrize(
    "algorithm",
    [
        "clustering",
        "hotspots",
        "scan",
        "rowruns",
        "distanceclass",
        "correlogram",
        "patternscale",
        "latticevariance",
        "automodel",
        "rasterise",
        "estatereport",
    ],
)
def test_no_analysis_makes_a_lattice_of_three_trees(algorithm, tmp_path):
    with pytest.raises(QgsProcessingException, match="too few trees"):
        run(algorithm, make_layer({"sick": [0, 1, 0]}, XY[:3]), FIELD="sick", FOLDER=str(tmp_path))


def test_a_block_for_each_tree_is_refused():
    with pytest.raises(QgsProcessingException, match=r"No block.*Clear the block field"):
        run("fitlattice", make_layer({"id": np.arange(len(XY))}, XY), BLOCK_FIELD="id")


def test_tiny_blocks_of_an_estate_run_and_get_no_spacing_of_their_own():
    layer = make_layer({"b": np.minimum(np.arange(len(XY)), 2), "sick": SICK}, XY)
    result = run("fitlattice", layer, BLOCK_FIELD="b")
    assert set(column(result["OUTPUT"], "grid_flag")) == {"ok"}
    spacings = {block["trees"]: block["spacing"] for block in records(result["SUMMARY"])}
    assert spacings == {1: None, len(XY) - 2: pytest.approx(9, abs=0.1)}
    assert run("clustering", layer, FIELD="sick", BLOCK_FIELD="b")["P_VALUE"] is not None


def test_a_single_row_has_no_distance_between_rows():
    finding = run("fitlattice", make_layer({}, turned(ROW[:6], COL[:6], spacing=9, jitter=0)))["FINDING"]
    assert finding.startswith("The planting is a single row of trees 9 m apart, bearing 63°.")


@pytest.mark.parametrize(
    "shapes",
    [
        *([dissolved(part) for part in np.array_split(XY, count)] for count in (1, 3, 12, 45)),
        [dissolved(XY[:15]), *(dissolved([xy]) for xy in XY[15:])],
    ],
    ids=len,
)
@pytest.mark.parametrize("algorithm", ["fitlattice", "spacing"])
def test_dissolved_crowns_are_refused(algorithm, shapes):
    with pytest.raises(QgsProcessingException, match=r"separate parts.*Multipart to singleparts"):
        run(algorithm, polygons(shapes))


def test_real_crowns_that_were_dissolved_are_refused():
    parameters = {"INPUT": str(data_path("citrus_fused_crowns.gpkg")), "OUTPUT": "TEMPORARY_OUTPUT"}
    with pytest.raises(QgsProcessingException, match="separate parts"):
        run("fitlattice", processing.run("native:collect", parameters)["OUTPUT"])


def test_a_crown_with_slivers_or_in_pieces_is_one_tree():
    specks = [[ring(xy + np.array([2.2, step / 5]), (0.05, 0.05)) for step in range(-6, 6)] for xy in XY]
    shapes = [f"MULTIPOLYGON ({', '.join([ring(xy), *rest])})" for xy, rest in zip(XY, specks)]
    shapes[7] = f"MULTIPOLYGON ({', '.join(ring(XY[7] + (step, 0), (0.4, 2)) for step in range(-2, 3))})"
    assert "180 of 180 trees" in run("fitlattice", polygons(shapes))["FINDING"]


TEXTS = [f"POLYGON {ring(xy, half)}" for xy, half in zip(XY, HALF)]


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        (boxes(XY, HALF), '"xmin", "ymin", "xmax" and "ymax", as map'),
        (boxes(XY, HALF, ["bbox_x_min", "bbox_y_min", "bbox_x_max", "bbox_y_max"]), "middle of its box"),
        ({**boxes(XY, HALF, ["MinX", "MinY", "MaxX", "MaxY"]), "image_path": 1 + COL // 5}, "as map"),
        ({"geometry": TEXTS}, '"geometry", as map'),
        ({"WKT": TEXTS}, "has no CRS"),  # QGIS itself reads a field of that name
        ({"place": [f"SRID=32648;Point Z ({x} {y} 3)" for x, y in XY]}, '"place", as map'),
        ({**boxes(PIXELS, 20), "geometry": TEXTS}, '"geometry", as map'),
    ],
)
def test_boxes_and_text_on_the_map(columns, said, tmp_path):
    log = Log()
    result = run(
        "clustering", table(tmp_path, **columns, sick=SICK), log, FIELD="sick", OUTPUT=str(tmp_path / "o.gpkg")
    )
    np.testing.assert_allclose(points(result["OUTPUT"]), XY, rtol=0, atol=1e-4)
    assert result["P_VALUE"] == run("clustering", make_layer({"sick": SICK}, XY), FIELD="sick")["P_VALUE"]
    assert set(columns) <= set(opened(result["OUTPUT"]).fields().names())
    assert said in log.text


def test_boxes_in_degrees(tmp_path):
    lonlat = (XY - ORIGIN) / 111_000 + (103, 2)
    result = run("fitlattice", table(tmp_path, **boxes(lonlat, 2e-5), image=["a.tif"] * len(XY)))
    assert result["OUTPUT"].crs().authid() == "EPSG:4326"
    np.testing.assert_allclose(points(result["OUTPUT"]), lonlat, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "more", [{}, {"tile": 1 + COL // 5}, {"geometry": [f"POLYGON {ring(xy, (20, 20))}" for xy in PIXELS]}]
)
def test_boxes_in_pixels_lie_on_their_image(more, tmp_path):
    result = run("fitlattice", table(tmp_path, **boxes(PIXELS, 20), **more))
    np.testing.assert_allclose(points(result["OUTPUT"]), PIXELS * (1, -1))
    assert column(result["SUMMARY"], "spacing") == [pytest.approx(90, abs=1)]
    assert "read as pixels" in result["FINDING"]
    assert not result["OUTPUT"].crs().isValid()


def test_the_pixels_of_several_images_need_blocks(tmp_path):
    path = table(tmp_path, **boxes(np.vstack([PIXELS, PIXELS + 40]), 20), image_path=np.repeat(["a", "b"], len(XY)))
    with pytest.raises(QgsProcessingException, match=r'pixels of 2 images \("image_path"'):
        run("fitlattice", path)
    assert column(run("fitlattice", path, BLOCK_FIELD="image_path")["SUMMARY"], "trees") == [len(XY)] * 2


def test_records_with_no_shape_are_kept(tmp_path):
    for columns in (
        {"shape": ["", "POLYGON EMPTY", *TEXTS[2:]]},
        {**boxes(XY, HALF), "ymax": ["", "NA", *(XY + HALF)[2:, 1]]},
    ):
        flags = column(run("fitlattice", table(tmp_path, sick=SICK, **columns))["OUTPUT"], "grid_flag")
        assert flags == ["no geometry"] * 2 + ["ok"] * (len(XY) - 2)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (boxes(PIXELS / 2000, 0.002), "between 0 and 1"),
        ({"shape": [dissolved(part) for part in np.array_split(XY, 6)]}, "Multipart to singleparts"),
        ({"shape": ["MULTIPOINT ((1 2), (3 4))"]}, "Multipart to singleparts"),
        ({"crown": TEXTS, "stem": TEXTS}, "nor one field of WKT"),
        *(
            ({"shape": [*TEXTS[1:], text]}, "no point or polygon")
            for text in (TEXTS[0][:70], "POINT (a b)", "POINT (1,5 2,5)", "POINT (1)", "LINESTRING (0 0, 1 1)", "lost")
        ),
    ],
)
def test_tables_that_are_refused(columns, cause, tmp_path):
    with pytest.raises(QgsProcessingException, match=cause):
        run("fitlattice", table(tmp_path, sick=SICK, **columns))


def test_mangled_text_is_read_or_refused():
    rng = np.random.default_rng(0)
    for text in rng.choice([TEXTS[0], dissolved(XY[:2]), "POINT (1 2)", "MULTIPOINT Z ((1 2 3))"], 60):
        start = rng.integers(len(text))
        text = text[:start] + rng.choice([*"(),. e-", "", "()", "e999"]) + text[start + rng.choice([0, 1, 30]) :]
        try:
            assert run("fitlattice", make_layer({"shape": [*TEXTS[1:30], text]}))["OUTPUT"].featureCount() == 30
        except QgsProcessingException as error:
            assert "no point or polygon" in str(error) or "singleparts" in str(error), text


def test_a_survey_of_boxes_is_matched_and_said(tmp_path):
    log, survey = Log(), table(tmp_path, **boxes(XY[SICK == 1], 3))
    result = run("matchsurvey", make_layer({}, XY, CRS), log, SURVEY=survey, KIND=1)
    assert column(result["OUTPUT"], "found") == SICK.tolist()
    assert 'The positions were read from "xmin"' in log.text
