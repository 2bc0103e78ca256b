"""The simulator through processing.run, against Bartlett's Table AI and the other algorithms."""

from itertools import product

import numpy as np
import pytest
from qgis.core import QgsCoordinateTransformContext, QgsDistanceArea, QgsProcessingException
from running import column, records, run
from simulate_cases import neighbour_correlation

from plantation_lattice.core.simulation.design import DiseaseModel, GrowthModel


def image(output, name, rows, cols):
    found = np.full((rows, cols), np.nan)
    for tree in records(output):
        found[tree["true_row"] - 1, tree["true_col"] - 1] = tree[name]
    return found


@pytest.mark.parametrize(("growth", "sign"), [(GrowthModel.PATCHES, 1), (GrowthModel.COMPETITION, -1)])
def test_the_algorithm_has_the_correlation_of_table_a1(growth, sign):
    settings = {"LAYOUT": 0, "ROWS": 120, "COLS": 120, "GAPS": 0, "GROWTH": int(growth), "GROWTH_STRENGTH": 0.8}
    field = image(run("simulate", None, **settings)["OUTPUT"], "growth", 120, 120)
    assert neighbour_correlation(field, 120) == pytest.approx(sign * 0.2659, abs=0.02)
    assert (field.mean(), field.std()) == pytest.approx((100, 15), abs=1)


@pytest.mark.parametrize(("model", "incidence"), list(product(DiseaseModel, (0, 1))))
def test_no_tree_or_every_tree_may_be_sick(model, incidence):
    settings = {"ROWS": 3, "COLS": 4, "DISEASE": int(model), "INCIDENCE": incidence}
    assert set(column(run("simulate", None, **settings)["OUTPUT"], "health")) == {("Healthy", "Sick")[incidence]}


def test_the_seed_decides_and_the_disease_leaves_the_rest_alone():
    def made(**settings):
        layer = run("simulate", None, ROWS=8, COLS=9, **settings)["OUTPUT"]
        return [f.geometry().asWkt() for f in layer.getFeatures()], column(layer, "growth"), column(layer, "health")

    assert made() == made()
    assert all(first != second for first, second in zip(made(), made(SEED=2)))
    assert made(DISEASE=3)[:2] == made()[:2]


@pytest.mark.parametrize("layout", range(3))
def test_true_numbers_give_the_result_of_the_fitted_lattice(layout):
    trees = run("simulate", None, LAYOUT=layout, ROWS=12, COLS=25, AZIMUTH=33)["OUTPUT"]
    status = {"FIELD": "health", "PRESENT": "Sick"}
    numbered = {"ROW_FIELD": "true_row", "COL_FIELD": "true_col", "PATTERN": 2 if layout == 2 else 1}
    fitted, told = (records(run("clustering", trees, **status, **more)["SUMMARY"]) for more in ({}, numbered))
    assert fitted == told
    assert not [name for name in trees.fields().names() if name.startswith("grid_")]


def test_doubles_repeat_their_tree_and_strays_have_no_site():
    points = records(run("simulate", None, BLOCKS=3, ROWS=10, COLS=10, GAPS=0, DOUBLES=0.1, STRAYS=0.05)["OUTPUT"])
    kinds = {"tree": [], "double": [], "stray": []}
    for point in points:
        kinds[point.pop("true_kind")].append(point)
    assert [len(group) for group in kinds.values()] == [300, 30, 15]
    assert all(double in kinds["tree"] for double in kinds["double"])
    assert {(stray["true_row"], stray["true_col"]) for stray in kinds["stray"]} == {(None, None)}


@pytest.mark.parametrize(
    ("crs", "centre"),
    [
        ("EPSG:32648", None),
        ("EPSG:2263", None),
        ("EPSG:3460", None),
        ("EPSG:3857", "20,60 [EPSG:4326]"),
        ("EPSG:4326", "-70,-40"),
    ],
)
def test_spacing_and_bearing_are_true_on_the_ground(crs, centre):
    layer = run("simulate", None, ROWS=1, COLS=2, SPACING=7, AZIMUTH=30, ERROR=0, GAPS=0, CRS=crs, CENTRE=centre)[
        "OUTPUT"
    ]
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(layer.crs(), QgsCoordinateTransformContext())
    ruler.setEllipsoid("WGS84")
    ends = [feature.geometry().asPoint() for feature in layer.getFeatures()]
    assert layer.crs().authid() == crs
    assert (ruler.measureLine(*ends), np.degrees(ruler.bearing(*ends))) == pytest.approx((7, 30), abs=0.01)
    if crs == "EPSG:4326":
        assert (ends[0].x(), ends[0].y()) == pytest.approx((-70, -40), abs=0.001)


def test_the_example_is_what_it_says():
    result = run("simulate", None, EXAMPLE=True)
    trees = result["OUTPUT"]
    assert "simulated" in result["FINDING"]
    assert 2300 < trees.featureCount() < 2700
    patterns = column(run("fitlattice", trees)["SUMMARY"], "pattern")
    assert sorted(patterns) == ["rectangular", "square", "triangular", "triangular"]
    disease = run("clustering", trees, FIELD="health", PRESENT="Sick", BLOCK_FIELD="true_block")
    assert column(disease["SUMMARY"], "verdict") == ["clustered", "clustered", "random", "clustered"]
    growth = run("automodel", trees, FIELD="growth", BLOCK_FIELD="true_block")
    assert column(growth["SUMMARY"], "verdict") == ["patchy", "random", "random", "patchy"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ROWS": 5000, "COLS": 5000}, "outside the limits"),
        ({"BLOCKS": 10_000}, "fewer or smaller blocks"),
        ({"SPACING": 0}, "must be above 0"),
        ({"GAPS": 1}, "from 0 to under 1"),
        ({"GROWTH_STRENGTH": 1}, "0 to 0.9999"),
        ({"GROWTH_MEAN": 0}, "mean growth above 0"),
        ({"FOCUS_RADIUS": 0}, "radius of 0.5"),
        ({"CRS": "EPSG:4326", "CENTRE": "500000,300000"}, "another CRS or centre"),
    ],
)
def test_bad_settings_are_refused_with_the_remedy(settings, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("simulate", None, **settings)
