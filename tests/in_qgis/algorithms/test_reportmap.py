"""The print layout and its PDF, read back by poppler."""

import gc
import itertools
import re
import subprocess
import unicodedata

import numpy as np
import pytest
from installing import pdf_text, program
from osgeo import gdal
from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutItem,
    QgsPointXY,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsSymbolLayerUtils,
    QgsUnitTypes,
    QgsVector,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QImage, QPainter, qGray
from running import CRS, NUMBERED, ORIGIN, Log, data_layer, make_layer, processing, records, run, turned

from plantation_lattice.host.layout.export import pdf_settings
from plantation_lattice.report.styles import INK, SIG_COLOURS
from support import grid_sites

AWKWARD = "[% 1+1 %] <b> $CURRENT_DATE & 'x'"
MILLIMETRES = 25.4 / 72


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def pdf(tmp_path):
    return tmp_path / "map.pdf"


def plot(rows=12, cols=12, crs=CRS, spacing=3.0, shift=(0, 0), **columns):
    """Trees in rows that run east, with one corner sick."""
    row, col = grid_sites(rows, cols)
    xy = turned(row, col, 0, spacing, spacing) + shift
    return make_layer({"row": row, "col": col, "sick": 1 * ((row < 4) & (col < 4)), **columns}, xy, crs)


def analysed(layer, **parameters):
    result = run("clustering", layer, FIELD="sick", **NUMBERED, **parameters)
    return [result["SUMMARY"], result["OUTPUT"]]


@pytest.fixture(scope="module")
def estate():
    trees = run("simulate", None, EXAMPLE=True)["OUTPUT"]
    return run("clustering", trees, FIELD="health", PRESENT="Sick")


def report_map(layers, path, feedback=None, **parameters):
    """The layout, once its file is written."""
    result = run("reportmap", None, feedback, LAYERS=layers, OUTPUT=path and str(path), **parameters)
    return QgsProject.instance().layoutManager().layoutByName(result["LAYOUT"])


def page_size(layout):
    size = layout.pageCollection().page(0).pageSize()
    return size.width(), size.height()


def words(path):
    """Each word of the first page, with its box in millimetres."""
    command = [program("pdftotext"), "-bbox", "-l", "1", str(path), "-"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.findall(r'xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)<', text)
    return [(word, [float(number) * MILLIMETRES for number in box]) for *box, word in found]


def assert_tidy(layout, path):
    """No item overlaps another or the margin, and every printed word lies within one."""
    items = [item for item in layout.items() if isinstance(item, QgsLayoutItem) and item.id()]
    boxes = {item.id(): item.mapRectToScene(item.rect()) for item in items}
    width, height = page_size(layout)
    for name, box in boxes.items():
        assert min(box.left(), box.top(), width - box.right(), height - box.bottom()) >= 12, name
    for (name, box), (other_name, other_box) in itertools.combinations(boxes.items(), 2):
        assert not box.intersects(other_box), (name, other_name)
    # On each page of an atlas the bar takes a new length.
    boxes["scale bar"].setRight(width - 12)
    for word, corners in words(path):
        # In a PDF, small type runs up to 1% wider than QGIS measured it.
        roomy = (box.adjusted(-0.7, -0.7, max(1.5, 0.01 * box.width()), 0.7) for box in boxes.values())
        assert any(box.contains(*corners[:2]) and box.contains(*corners[2:]) for box in roomy), word


def test_the_page_says_what_was_found_how_and_where(estate, pdf):
    layout = report_map([estate["SUMMARY"], estate["OUTPUT"]], pdf)
    text = pdf_text(pdf)
    assert text.count(estate["FINDING"]) == 1
    trees = f"{estate['OUTPUT'].featureCount():,} trees analysed"
    for part in ("Clustering of affected trees", '"health" is Sick', "Verhagen", "false discovery rate", trees, CRS):
        assert part in text
    assert (
        layout.itemById("north arrow").linkedMap() == layout.itemById("scale bar").linkedMap() == layout.itemById("map")
    )
    assert layout.itemById("map").extent().contains(estate["SUMMARY"].extent())
    assert [layer.name() for layer in layout.itemById("map").layers()] == ["Tree roles", "Blocks"]
    assert_tidy(layout, pdf)


def test_the_legend_lists_only_classes_in_use(estate, pdf):
    report_map([estate["SUMMARY"]], pdf)
    used = {block["sig"] for block in records(estate["SUMMARY"])}
    categories = estate["SUMMARY"].renderer().categories()
    assert 1 < len(used) < len(categories)
    for category in categories:
        assert (category.label() in pdf_text(pdf)) == (category.value() in used), category.label()


@pytest.mark.parametrize(
    ("rows", "cols", "paper", "size"),
    [(8, 40, 0, (297, 210)), (40, 8, 0, (210, 297)), (10, 14, 1, (420, 297)), (14, 10, 1, (297, 420))],
)
def test_the_paper_is_turned_to_suit_the_estate(rows, cols, paper, size, pdf):
    layout = report_map(analysed(plot(rows, cols)), pdf, PAPER=paper)
    assert page_size(layout) == size
    assert_tidy(layout, pdf)


def test_the_users_text_prints_as_typed(project, pdf):
    layers = analysed(plot(block=["[% 2+2 %]"] * 144), BLOCK_FIELD="block")
    project.addMapLayers(layers)
    layers[1].setName("[% 3+3 %]")
    report_map(layers, pdf, TITLE=AWKWARD, NOTE="<i>[%[% 5 %]%]", ATLAS=True)
    text = pdf_text(pdf)
    for typed in (AWKWARD, "<i>[%[% 5 %]%]", "Block [% 2+2 %] –", "[% 3+3 %]"):
        assert typed in text


@pytest.mark.parametrize("title", ["Ganoderma census of the northern division " * 6, "W" * 150])
def test_a_long_title_is_neither_cut_nor_overprinted(title, pdf):
    layout = report_map(analysed(plot()), pdf, TITLE=title)
    assert title.replace(" ", "") in pdf_text(pdf).replace(" ", "")
    assert_tidy(layout, pdf)


def test_an_atlas_has_a_page_for_each_block_with_its_own_verdict(estate, pdf):
    layout = report_map([estate["OUTPUT"], estate["SUMMARY"]], pdf, ATLAS=True)
    blocks = records(estate["SUMMARY"])
    for page, block in enumerate(blocks, 1):
        verdict = {"clustered": "Clustered: ", "random": "Could be chance"}[block["verdict"]]
        assert f"Block {block['block']} – {verdict}" in pdf_text(pdf, page)
        assert f"{block['affected']} of its {block['trees']} trees are affected" in pdf_text(pdf, page)
        assert f"Affected ({block['affected']})" in pdf_text(pdf, page)
        assert re.search(r"Scale 1:(1,500|2,000|2,500|3,000)\b", pdf_text(pdf, page))
    info = subprocess.run([program("pdfinfo"), str(pdf)], capture_output=True, text=True, check=True).stdout
    assert re.search(rf"Pages: +{len(blocks)}\n", info)
    assert_tidy(layout, pdf)


@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:3857"])
def test_shapes_symbols_and_the_scale_bar_are_true_on_the_ground(crs, pdf):
    far_north = plot(shift=(0, 6_000_000))
    moved = processing.run("native:reprojectlayer", {"INPUT": far_north, "TARGET_CRS": crs, "OUTPUT": "memory:"})
    layers = analysed(moved["OUTPUT"])
    layout = report_map(layers, pdf)
    map_item, bar = layout.itemById("map"), layout.itemById("scale bar")
    assert map_item.crs().authid() == CRS
    assert crs in pdf_text(pdf).replace(": ", ":")  # a line may break after the colon
    assert map_item.extent().contains(far_north.extent())
    assert map_item.extent().width() < 2 * far_north.extent().width()
    ticks = [box for word, box in words(pdf) if word in ("0", f"{bar.unitsPerSegment():g}")][-2:]
    length = abs(sum(ticks[1][::2]) - sum(ticks[0][::2])) / 2
    assert length * map_item.scale() / 1000 == pytest.approx(bar.unitsPerSegment(), rel=0.02)
    assert layers[1].renderer().categories()[0].symbol().size() == pytest.approx(0.9 * 3, rel=0.02)


@pytest.mark.parametrize(("crs", "suffix"), [("", ""), ("", ".gpkg"), ("", ".shp"), ("EPSG:4326", "")])
def test_a_layer_with_no_crs_or_a_false_one_gets_no_north_and_no_metres(crs, suffix, tmp_path, pdf):
    files = {name: str(tmp_path / f"{name}{suffix}") for name in ("OUTPUT", "SUMMARY") if suffix}
    layout = report_map(analysed(plot(crs=crs, shift=-ORIGIN), **files), pdf)
    assert layout.itemById("north arrow") is None
    assert "No usable CRS" in pdf_text(pdf)
    assert " m " not in pdf_text(pdf)
    assert_tidy(layout, pdf)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_saved_files_bring_their_style_and_finding(suffix, tmp_path, pdf):
    files = analysed(plot(), OUTPUT=str(tmp_path / f"a{suffix}"), SUMMARY=str(tmp_path / f"b{suffix}"))
    report_map(files, pdf)
    for part in ("Affected trees are clustered", "Tree roles", "Unaffected, no affected neighbour", "144 trees"):
        assert part in pdf_text(pdf)


def test_the_oil_palms_print_tidily(pdf):
    result = run("clustering", data_layer("oilpalm_health.csv", CRS), FIELD="health", PRESENT="Unhealthy")
    layout = report_map([result["OUTPUT"], result["SUMMARY"]], pdf)
    assert "160 of 2,511 trees are affected" in pdf_text(pdf)
    assert_tidy(layout, pdf)


def test_a_raster_has_its_classes_in_the_legend(pdf):
    raster = QgsRasterLayer(run("rasterise", plot(), FIELD="sick", **NUMBERED)["OUTPUT"], "raster")
    layout = report_map([raster], pdf)
    assert "Lattice raster Affected Unaffected" in pdf_text(pdf)
    assert_tidy(layout, pdf)


def test_the_classes_differ_in_grey(estate):
    """Any two classes of one layer differ in shape, hatching, edge or lightness."""
    for layer in (estate["SUMMARY"], estate["OUTPUT"]):
        icons = {}
        for category in layer.renderer().categories():
            symbol = category.symbol().clone()
            if layer is estate["OUTPUT"]:
                symbol.setSizeUnit(QgsUnitTypes.RenderUnit.RenderMillimeters)
            preview = QgsSymbolLayerUtils.symbolPreviewPixmap(symbol, QSize(60, 60), 8)
            page = QImage(60, 60, QImage.Format.Format_RGB32)
            page.fill(0xFFFFFF)
            painter = QPainter(page)
            painter.drawPixmap(0, 0, preview)
            painter.end()
            icons[category.label()] = np.array([[qGray(page.pixel(x, y)) for x in range(60)] for y in range(60)])
        for label, other in itertools.combinations(icons, 2):
            assert (abs(icons[label] - icons[other]) > 30).sum() > 20, (label, other)


def colour_at(layout, image, point):
    """What a PNG of the page shows at a place on the ground."""
    item = layout.itemById("map")
    extent, box, dots = item.extent(), item.mapRectToScene(item.rect()), image.width() / page_size(layout)[0]
    x = box.left() + box.width() * (point.x() - extent.xMinimum()) / extent.width()
    y = box.top() + box.height() * (extent.yMaximum() - point.y()) / extent.height()
    return image.pixelColor(round(x * dots), round(y * dots))


def test_cells_keep_their_colours_and_hide_no_blocks_verdict(tmp_path):
    spots = run("hotspots", plot(), FIELD="sick", **NUMBERED)
    cells, blocks = spots["CELLS"], spots["SUMMARY"]
    before = blocks.renderer().dump()
    layout = report_map([cells, spots["FOCI"], blocks], tmp_path / "map.png")
    image = QImage(str(tmp_path / "map.png"))
    off_the_grid = QgsVector(0.15, 0.15)
    shown = [
        colour_at(layout, image, cell.geometry().centroid().asPoint() + off_the_grid).name()
        == (INK if cell["value"] else SIG_COLOURS[cell["sig"]])
        for cell in cells.getFeatures()
    ]
    assert sum(shown) >= len(shown) - 3  # the focus's name covers some
    corner = blocks.extent()
    edge = [QgsPointXY(corner.center().x() + x, corner.yMaximum() - 0.01) for x in np.arange(9, 11, 0.1)]
    # The block's line is faint, but red beside the grey cells.
    assert max(colour.red() - colour.green() for colour in (colour_at(layout, image, point) for point in edge)) > 30
    assert blocks.renderer().dump() == before


def test_a_page_of_an_atlas_leaves_out_the_block_that_touches_it(tmp_path, pdf):
    row, _ = grid_sites(12, 12)
    blocks, trees = analysed(plot(block=np.where(row < 6, "south", "north")), BLOCK_FIELD="block")
    layout = report_map([trees, blocks], pdf, ATLAS=True)
    atlas = layout.atlas()
    assert atlas.beginRender()
    assert atlas.seekTo(next(block for block in blocks.getFeatures() if block["block"] == "north"))
    image = QgsLayoutExporter(layout).renderPageToImage(0, QSize(), 100)
    # The clustered south would be pink, and its last row of trees green, just beyond the shared edge.
    beyond = [QgsPointXY(ORIGIN[0] + x, ORIGIN[1] + 16) for x in np.arange(0, 33, 0.5)]
    assert {colour_at(layout, image, point).saturation() < 12 for point in beyond} == {True}
    atlas.endRender()


def test_blocks_and_foci_are_named_on_the_map(pdf):
    trees = run("simulate", None, EXAMPLE=True)["OUTPUT"]
    spots = run("hotspots", trees, FIELD="health", PRESENT="Sick")
    report_map([spots["OUTPUT"], spots["FOCI"], spots["SUMMARY"]], pdf)
    on_map = pdf_text(pdf).replace(spots["FINDING"], "")
    names = [f"Focus {focus['focus']}" for focus in records(spots["FOCI"])]
    names += [f"Block {block['block']}" for block in records(spots["SUMMARY"])]
    assert len(names) > 6
    assert [name for name in names if name not in on_map] == []


def test_a_png_is_the_page_at_200_dots_an_inch(tmp_path):
    report_map(analysed(plot(8, 20)), tmp_path / "map.png")
    image = QImage(str(tmp_path / "map.png"))
    assert (image.width(), image.height()) == pytest.approx((297 / 25.4 * 200, 210 / 25.4 * 200), abs=1)
    assert any(image.pixelColor(x, y).name() == "#3d1152" for x in range(0, 2300, 9) for y in range(0, 1600, 9))


def test_the_layout_outlives_its_layers_and_a_saved_project(project, tmp_path, pdf):
    files = analysed(plot(), OUTPUT=str(tmp_path / "a.gpkg"), SUMMARY=str(tmp_path / "b.gpkg"))
    name = report_map(files, pdf, TITLE="Survey").name()
    gc.collect()
    assert project.write(str(tmp_path / "saved.qgs"))
    assert project.read(str(tmp_path / "saved.qgs"))
    layout = project.layoutManager().layoutByName(name)
    assert len(layout.itemById("map").layers()) == 2
    QgsLayoutExporter(layout).exportToPdf(str(tmp_path / "again.pdf"), pdf_settings())
    again = unicodedata.normalize("NFKC", pdf_text(tmp_path / "again.pdf"))
    assert sorted(again.replace(":", ": ").split()) == sorted(pdf_text(pdf).replace(":", ": ").split())


def test_a_second_run_replaces_no_layout_and_keep_off_adds_nothing(project):
    layers = analysed(plot())
    assert report_map(layers, None, KEEP=False) is None
    assert not project.mapLayers()
    project.addMapLayers(layers)
    assert [report_map(layers, None, TITLE="Survey").name() for _ in range(2)] == ["Survey", "Survey (2)"]
    assert len(project.mapLayers()) == 2


def test_a_layer_with_nothing_to_draw_still_gives_its_finding(pdf):
    row, col = grid_sites(12, 12)
    spots = run("hotspots", plot(even=(row + col) % 2), FIELD="even", **NUMBERED)
    log = Log()
    report_map([*analysed(plot()), spots["FOCI"]], pdf, log)
    assert 'Layer "Foci" has nothing to draw' in log.text
    assert spots["FINDING"] in pdf_text(pdf)


def test_what_cannot_be_printed_is_refused_with_its_remedy(project, tmp_path, pdf):
    blocks, trees = analysed(plot())
    pdf.write_text("an earlier map")
    for layers, path, parameters, message in [
        ([trees], pdf, {"ATLAS": True}, "Add the Blocks output"),
        ([blocks], tmp_path / "map.png", {"ATLAS": True}, "Choose a PDF"),
        ([blocks], tmp_path / "map.docx", {}, r"must end in \.pdf or \.png"),
        ([blocks], tmp_path / "absent" / "map.pdf", {}, "a folder that exists"),
        ([make_layer({"a": [1]})], pdf, {}, "nothing to draw"),
        ([blocks, plot(crs="")], pdf, {}, "has no usable CRS"),
        ([plot(crs="EPSG:4326")], pdf, {}, "do not fit their CRS"),
        ([blocks], pdf, {"NOTE": "word " * 3000}, "too long for the page"),
    ]:
        with pytest.raises(QgsProcessingException, match=message) as refusal:
            report_map(layers, path, **parameters)
        assert "Traceback" not in str(refusal.value)
    assert pdf.read_text() == "an earlier map"
    assert not project.layoutManager().layouts()
    assert not project.mapLayers()


def test_the_map_never_replaces_one_of_its_layers(tmp_path):
    raster = run("rasterise", plot(), FIELD="sick", **NUMBERED)["OUTPUT"]
    picture = tmp_path / "background.png"
    gdal.Translate(str(picture), raster, outputType=gdal.GDT_Byte)
    before = picture.read_bytes()
    with pytest.raises(QgsProcessingException, match="would overwrite the input layer"):
        report_map([QgsRasterLayer(str(picture), "background")], picture)
    assert picture.read_bytes() == before


def test_a_cancel_keeps_the_earlier_map(tmp_path, pdf):
    pdf.write_text("an earlier map")
    log = Log()
    log.progressChanged.connect(log.cancel)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        report_map(analysed(plot()), pdf, log, ATLAS=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"map.pdf": "an earlier map"}
