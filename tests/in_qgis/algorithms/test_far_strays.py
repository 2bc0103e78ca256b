"""A wrong coordinate does not shrink the planting to a dot, on any map."""

import numpy as np
import pytest
from installing import pdf_text
from qgis.core import QgsLayoutItemMap, QgsMapLayer, QgsProject
from running import NUMBERED, make_layer, processing, run, turned

from plantation_lattice.report import html
from support import grid_sites

ROW, COL = grid_sites(14, 16)
XY = turned(ROW, COL, degrees=0, spacing=9, gap=9)
SICK = 1 * ((ROW - 5) ** 2 + (COL - 6) ** 2 <= 5)
FIELDS = {"row": ROW, "col": COL, "sick": SICK, "before": SICK * (ROW < 5), "block": np.where(COL < 8, "A", "B")}
# The planting is 135 m by 117 m. No frame round it, with a diagram beside it, is longer than this.
LONGEST = 450
STATUS = {"FIELD": "sick", "PERMUTATIONS": 99}
ASKED = {
    "fitlattice": {},
    "spacing": {"PERMUTATIONS": 19},
    "spread": {"FIELD": "before", "LATER_FIELD": "sick", "PERMUTATIONS": 19},
    "linepattern": {"BEARING_FIELD": "col", "PERMUTATIONS": 19},
    "hotspots": {"FIELD": "sick"},
    "automodel": {"FIELD": "sick"},
    **dict.fromkeys(("clustering", "scan", "rowruns", "distanceclass", "latticevariance", "patternscale"), STATUS),
}


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


def trees(strays, crs="EPSG:32648"):
    """The first trees of a row are 900 km too far east, as with one wrong digit."""
    xy = XY.copy()
    xy[16 : 16 + strays, 0] += 900_000
    asked = {"INPUT": make_layer(FIELDS, xy), "TARGET_CRS": crs, "OUTPUT": "memory:"}
    return processing.run("native:reprojectlayer", asked)["OUTPUT"]


def printed(layers, path=None, **parameters):
    result = run("reportmap", None, LAYERS=layers, OUTPUT=path and str(path), **parameters)
    return QgsProject.instance().layoutManager().layoutByName(result["LAYOUT"])


def longest(item):
    return max(item.extent().width(), item.extent().height())


@pytest.mark.parametrize(
    ("algorithm", "strays", "siting"),
    [
        *((name, 2, {"BLOCK_FIELD": "block"}) for name in ASKED),
        *((name, 6, {}) for name in ("hotspots", "scan")),
        *((name, 1, NUMBERED) for name in ("fitlattice", "hotspots", "rowruns", "distanceclass", "latticevariance")),
    ],
)
def test_every_output_and_chart_frames_the_planting(algorithm, strays, siting, tmp_path, monkeypatch):
    spans = []

    def measure(chart):
        from matplotlib.figure import Figure

        chart.draw(figure := Figure())
        spans.extend(np.ptp(axes.get_xlim()) for axes in figure.axes if axes.get_xlabel().startswith("East"))
        return b""

    monkeypatch.setattr(html, "png", measure)
    result = run(algorithm, trees(strays), **ASKED[algorithm], **siting, REPORT=str(tmp_path / "report.html"))
    assert 0 < max(spans) < LONGEST
    layers = [layer for layer in result.values() if isinstance(layer, QgsMapLayer) and layer.isSpatial()]
    assert longest(printed(layers).referenceMap()) < LONGEST


@pytest.mark.parametrize("crs", ["EPSG:32648", "EPSG:4326"])
def test_the_page_is_that_of_the_trees_without_the_stray_and_says_so(crs, tmp_path):
    pages = [
        printed([run("clustering", trees(strays, crs), **STATUS)["OUTPUT"]], tmp_path / f"{strays}.pdf").referenceMap()
        for strays in (0, 1)
    ]
    assert [item.crs().authid() for item in pages] == ["EPSG:32648"] * 2
    assert pages[1].scale() == pytest.approx(pages[0].scale())
    assert "Far-off" not in pdf_text(tmp_path / "0.pdf")
    assert "Far-off features not drawn: 1." in pdf_text(tmp_path / "1.pdf")


def test_a_blocks_page_of_the_atlas_frames_the_block():
    layout = printed([run("clustering", trees(2), **STATUS, BLOCK_FIELD="block")["SUMMARY"]], ATLAS=True)
    assert layout.atlas().beginRender()
    assert layout.atlas().first()
    assert longest(layout.referenceMap()) < LONGEST
    layout.atlas().endRender()


@pytest.mark.parametrize(
    ("strays", "crs", "siting"),
    [(1, "EPSG:4326", {}), (2, "EPSG:32648", {"BLOCK_FIELD": "block"}), (1, "EPSG:32648", NUMBERED)],
)
def test_every_map_of_the_estate_report_frames_the_planting(strays, crs, siting, tmp_path):
    result, opened = run("estatereport", trees(strays, crs), **STATUS, **siting, FOLDER=str(tmp_path)), QgsProject()
    assert opened.read(result["PROJECT"])
    (layout,) = opened.layoutManager().layouts()
    spans = [longest(item) for item in layout.items() if isinstance(item, QgsLayoutItemMap)]
    opened.clear()
    assert len(spans) > 1
    assert max(spans) < LONGEST
    assert f"Far-off points not drawn: {strays}." in pdf_text(result["OUTPUT"], 1)


def test_a_numbered_tree_with_a_wrong_coordinate_adds_no_ground():
    (block,) = run("fitlattice", trees(1), **NUMBERED)["SUMMARY"].getFeatures()
    assert block.geometry().area() == pytest.approx(14 * 16 * 9**2, rel=0.01)


def test_a_small_plot_far_from_the_estate_is_no_stray():
    xy = np.vstack([turned(*grid_sites(30, 30)), turned(*grid_sites(3, 3)) + 5000])
    assert longest(printed([run("fitlattice", make_layer({}, xy))["OUTPUT"]]).referenceMap()) > 5000


def test_trees_far_outside_the_block_polygons_are_not_framed():
    blocks = make_layer({"id": [1]}, wkt=[make_layer({}, XY).extent().buffered(5).asWktPolygon()], kind="Polygon")
    fit = run("fitlattice", make_layer({}, np.vstack([XY, XY + 20_000])), BLOCK_LAYER=blocks)
    assert longest(printed([fit["OUTPUT"]]).referenceMap()) < LONGEST
