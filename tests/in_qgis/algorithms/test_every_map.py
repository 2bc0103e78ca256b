"""What every map and every report does, whichever analysis made it."""

import re

import numpy as np
import pytest
from installing import pdf_text
from qgis.core import (
    QgsGeometry,
    QgsLayoutExporter,
    QgsMarkerSymbol,
    QgsProject,
    QgsSingleSymbolRenderer,
)
from qgis.PyQt.QtCore import QRectF, QSize
from qgis.PyQt.QtGui import QColor, QFont, QFontInfo
from running import NUMBERED, make_layer, records, run, turned

from plantation_lattice.core.geometry.polygons import area, dissolve, rounded, to_wkb
from plantation_lattice.host.layout.export import pdf_settings
from plantation_lattice.report.styles import AFFECTED, INK, chosen, incidence_style, significance_style
from support import grid_sites

ROW, COL = grid_sites(16, 16)
SICK = 1 * (((ROW < 4) & (COL < 4)) | ((ROW == 12) & (COL % 4 == 1)))


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


def trees():
    columns = {"row": ROW + 101, "col": COL + 1, "sick": SICK, "later": SICK | (ROW == 4), "kg": ROW + COL % 3 * 2.5}
    return make_layer(columns, turned(ROW, COL, 0), name="North field")


def printed(layers, path=None):
    name = run("reportmap", None, LAYERS=layers, OUTPUT=path and str(path))["LAYOUT"]
    return QgsProject.instance().layoutManager().layoutByName(name)


def colours(layout, name):
    """How many pixels of an item have each colour."""
    item = layout.itemById(name)
    image = QgsLayoutExporter(layout).renderRegionToImage(QRectF(item.mapRectToScene(item.rect())), QSize(), 80)
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint32) & 0xFFFFFF
    return {f"#{colour:06x}": count for colour, count in zip(*np.unique(pixels, return_counts=True))}


def test_the_page_has_words_counts_rows_a_round_scale_and_a_grid(tmp_path):
    spots = run("hotspots", trees(), FIELD="sick", **NUMBERED)
    layout = printed([spots["OUTPUT"]], tmp_path / "map.pdf")
    text, sig = pdf_text(tmp_path / "map.pdf"), [tree["sig"] for tree in records(spots["OUTPUT"])]
    assert f"Many affected: very strong evidence ({sig.count(3)})" in text
    assert f"Could be chance ({sig.count(0)})" in text
    assert f"Affected tree ({SICK.sum()})" in text
    assert "very strong evidence, q ≤ 0.001" in " ".join(text.split())
    assert {"105", "110", "115", "500020", "300020"} <= set(text.split())
    assert layout.itemById("map").scale() == pytest.approx(300)
    assert "Scale 1:300" in text


def test_a_map_with_no_focus_still_shows_each_sick_tree():
    layer = make_layer({"row": ROW, "col": COL, "sick": 1 * ((ROW % 4 == 0) & (COL % 4 == 0))}, turned(ROW, COL, 0))
    spots = run("hotspots", layer, FIELD="sick", **NUMBERED)
    assert not spots["FOCI"].featureCount()
    for name in ("OUTPUT", "CELLS"):
        dots = colours(printed([spots[name]]), "map")[INK] / 16
        assert 25 < dots < 80  # the pixels of a dot of 3 mm


def test_the_legend_follows_a_restyled_layer(project, tmp_path):
    layer = project.addMapLayer(run("clustering", trees(), FIELD="sick", **NUMBERED)["OUTPUT"])
    layout = printed([layer])
    assert AFFECTED in colours(layout, "legend")
    renderer = layer.renderer().clone()
    categories = renderer.categories()
    symbol = categories[0].symbol().clone()
    symbol.setColor(QColor("#ff0000"))
    renderer.updateCategorySymbol(0, symbol)
    renderer.updateCategoryLabel(0, "Ganoderma")
    layer.setRenderer(renderer)
    for name in ("map", "legend"):
        assert {"#ff0000", AFFECTED} & set(colours(layout, name)) == {"#ff0000"}
    QgsLayoutExporter(layout).exportToPdf(str(tmp_path / "a.pdf"), pdf_settings())
    assert "Ganoderma" in pdf_text(tmp_path / "a.pdf")
    layer.setRenderer(QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple({"color": "#00ff00"})))
    layout.refresh()  # as an export does
    for name in ("map", "legend"):
        assert {"#00ff00", "#ff0000"} & set(colours(layout, name)) == {"#00ff00"}


def test_a_filtered_layer_prints_its_own_counts(project, tmp_path):
    layer = project.addMapLayer(run("clustering", trees(), FIELD="sick", **NUMBERED)["OUTPUT"])
    layer.setSubsetString('"row" > 110')
    printed([layer], tmp_path / "map.pdf")
    assert "Affected (4)" in pdf_text(tmp_path / "map.pdf")


def test_a_saved_project_names_only_fonts_that_are_installed(project, tmp_path):
    spots = run("hotspots", trees(), FIELD="sick", **NUMBERED)
    printed([spots[name] for name in ("OUTPUT", "FOCI", "SUMMARY")])
    assert project.write(str(tmp_path / "saved.qgs"))
    families = set(re.findall(r'fontFamily="(.*?)"', (tmp_path / "saved.qgs").read_text(encoding="utf-8")))
    assert families
    assert [family for family in families if QFontInfo(QFont(family)).family() != family] == []


def test_a_lax_level_never_says_very_strong():
    assert not any("very strong" in entry.label for entry in significance_style("a", "b", 0.2).classes)


def test_an_incidence_is_a_percentage_and_none_has_its_own_class():
    shares = np.array([0, 0, 1 / 16, 0.1, 0.25, 0.26, 1])
    found = {entry.label: int(mask.sum()) for entry, mask in chosen(incidence_style("mean", shares), shares)}
    assert found == {"None affected": 2, "Up to 10%": 2, "Over 10% to 25%": 1, "Over 25% to 50%": 1, "Over 50%": 1}


@pytest.mark.parametrize("triangular", [False, True])
@pytest.mark.parametrize("step", [1.0, 1.5])
def test_a_smooth_outline_is_valid_and_keeps_its_area_and_its_trees(triangular, step):
    from plantation_lattice.analyses.request import Request
    from scripts.plain import source_of

    xy = turned(ROW, COL, jitter=0.01, triangular=triangular)
    grid = Request(source_of("trees", {}, xy)).survey.lattice.grids[0]
    for seed in range(12):
        kept = np.random.default_rng(seed).random(len(grid.row)) < 0.3 + 0.05 * seed
        cells = dissolve(grid.frame, grid.row[kept], grid.col[kept], straight=step > 1)
        smooth, shape = rounded(cells, step * min(grid.frame.spacing, grid.frame.row_gap)), QgsGeometry()
        shape.fromWkb(to_wkb([smooth], lambda points: points)[0])
        assert shape.isGeosValid()
        assert shape.area() == pytest.approx(area(cells))
        inside = [
            shape.contains(QgsGeometry.fromWkt(f"POINT({x} {y})")) for x, y in grid.frame.locate(grid.row, grid.col)
        ]
        assert np.array(inside)[kept].all()


@pytest.mark.parametrize(
    ("name", "field"), [("hotspots", "sick"), ("distanceclass", "sick"), ("correlogram", "kg"), ("patternscale", "kg")]
)
def test_a_report_leads_with_the_finding_a_map_and_what_to_do(name, field, tmp_path):
    fitted = run("fitlattice", trees())["OUTPUT"]
    run(name, fitted, FIELD=field, REPORT=str(tmp_path / "report.html"))
    page = re.sub(r'src="data:.*?"', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    lead, rest = page.partition("<body>")[2].split("<details>")
    assert lead.index('class="finding"') < lead.index("<img") < lead.index("What to do")
    assert not re.search(r"<table|\de-\d|hypergeometric", lead)
    assert "<table" in rest
    assert "North field" in lead
    assert "Numbered trees" not in page
