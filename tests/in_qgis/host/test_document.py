"""The document and the map panel on which every printed page is built."""

import itertools

import pytest
from installing import pdf_text
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsLayoutItem,
    QgsMarkerSymbol,
    QgsProject,
    QgsRendererCategory,
)
from running import make_layer, turned

from plantation_lattice.core.errors import InputError
from plantation_lattice.core.progress import SILENT
from plantation_lattice.host.layout.document import Document
from plantation_lattice.host.layout.export import export
from plantation_lattice.host.layout.legend import LegendEntry, MapLegend
from plantation_lattice.host.layout.map_panel import MapPanel
from plantation_lattice.host.layout.view import view_of
from plantation_lattice.host.style.text import TextStyle
from plantation_lattice.report.findings import Table
from support import grid_sites

LETTER = (215.9, 279.4)


@pytest.fixture
def project():
    project = QgsProject()
    yield project
    project.clear()


def add_map(document, classes, height):
    project = document.layout.project()
    layer = project.addMapLayer(make_layer({"kind": range(100)}, turned(*grid_sites(10, 10))))
    categories = [QgsRendererCategory(kind, QgsMarkerSymbol(), f"Kind {kind}") for kind in range(classes)]
    layer.setRenderer(QgsCategorizedSymbolRenderer("kind", categories))
    view = view_of([layer], project.transformContext())
    panel = MapPanel(document, view, height, 1)
    panel.complete(MapLegend(panel.map, [LegendEntry(layer, "Kinds")], 1), locator=view)


def test_a_long_table_repeats_its_header_and_loses_no_row(project, tmp_path):
    document, names = Document(project, LETTER), [f"tree{number}" for number in range(120)]
    document.table("list", Table(("Name", "Found"), [(name, "") for name in names]), 0)
    document.footers("North")
    export(document.layout, tmp_path / "list.pdf", SILENT)
    pages = [pdf_text(tmp_path / "list.pdf", page) for page in (1, 2, 3)]
    assert all(page.startswith("Name Found") for page in pages)
    assert [page.partition("North ")[2] for page in pages] == ["Page 1 of 3", "Page 2 of 3", "Page 3 of 3"]
    assert [word for word in " ".join(pages).split() if word.startswith("tree")] == names


def test_an_editable_document_has_undo_and_renumbers_its_pages(project):
    document = Document(project)
    document.new_page()
    document.footers("North")
    document.make_editable()
    assert not document.layout.undoStack().isBlocked()
    document.layout.pageCollection().extendByNewPage()
    assert document.layout.itemById("page number").currentText().endswith("of 3")


@pytest.mark.parametrize("classes", [3, 40])
def test_a_panels_items_keep_to_its_room_and_apart(project, classes):
    document = Document(project, LETTER, margin=20)
    add_map(document, classes, 180)
    items = [item for item in document.layout.items() if isinstance(item, QgsLayoutItem) and item.id()]
    assert {item.id() for item in items} == {"map", "legend", "locator", "north arrow", "scale bar", "scale"}
    boxes = [item.mapRectToScene(item.rect()) for item in items]
    assert document.y == 200
    assert all(min(box.left(), box.top()) >= 20 and box.right() < 196 and box.bottom() < 200.1 for box in boxes)
    assert not any(box.intersects(other) for box, other in itertools.combinations(boxes, 2))


def test_only_a_strict_document_refuses_what_does_not_fit(project):
    strict, lenient = Document(project, strict=True), Document(project)
    with pytest.raises(InputError, match="too long for the page"):
        strict.text("note", "word " * 500, TextStyle(9), 0, 10)
    with pytest.raises(InputError, match="legend does not fit"):
        add_map(strict, 100, 60)
    assert lenient.text("note", "word " * 500, TextStyle(9), 0, 10).text().endswith("…")
    add_map(lenient, 100, 60)
    assert lenient.layout.itemById("map").rect().height() > 0
