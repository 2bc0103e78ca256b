"""The print layout: title, finding, map, legend, scale, north and footnote on one page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutMeasurement,
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor

from ...core.errors import InputError
from ...core.text import tr
from ...report.styles import MUTED
from ..style.caption import read_caption
from ..style.renderers import read_key
from ..style.stacking import receded, restyled
from ..style.text import Face, place
from . import atlas
from . import scale_and_north as bearings
from .blank_map import tie_to_map
from .block_text import block_texts
from .grid import add_grid
from .legend import make_legend, measure
from .view import View

PAPERS = ((210.0, 297.0), (297.0, 420.0))  # A4 and A3
_MARGIN, _GAP, _LOCATOR = 13.0, 4.0, 32.0  # millimetres, on A4
_WIDE = 1.1  # width over height, from which the page is turned on its side
_GREY = "#55585c"


@dataclass(frozen=True)
class Sheet:
    """What the user chose."""

    title: str
    note: str
    paper: tuple[float, float]
    blocks: QgsVectorLayer | None = None  # a layer, for one page a block


@dataclass(frozen=True)
class _Plan:
    """One way to share the room between the map and its key."""

    map: QRectF
    legend: QRectF
    bearings: QRectF
    locator: QRectF
    columns: int
    split: bool


def build_layout(project: QgsProject, view: View, sheet: Sheet, headings: Mapping[str, str]) -> QgsPrintLayout:
    """A layout that no project owns yet. ``headings`` name the layers in the legend, by id."""
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    shape = view.extent.width() / view.extent.height() if sheet.blocks is None else atlas.usual_shape(sheet.blocks)
    width, height = sorted(sheet.paper, reverse=shape > _WIDE)
    layout.pageCollection().page(0).setPageSize(QgsLayoutSize(width, height))
    # Lettering grows by less than the paper does, which leaves more of a large sheet to the map.
    zoom = (sheet.paper[0] / PAPERS[0][0]) ** 0.6
    margin = _MARGIN * zoom
    room = _add_texts(layout, view, sheet, QRectF(margin, margin, width - 2 * margin, height - 2 * margin), zoom)

    map_item = QgsLayoutItemMap(layout)
    place(map_item, "map", room)
    map_item.setCrs(view.crs)
    map_item.setLayers(view.layers)
    map_item.setKeepLayerSet(True)
    map_item.setFrameEnabled(True)
    map_item.setFrameStrokeColor(QColor(MUTED))
    map_item.setFrameStrokeWidth(QgsLayoutMeasurement(0.2))
    map_item.zoomToExtent(view.extent)
    layout.setReferenceMap(map_item)

    _restyle(map_item, view, sheet)
    legend = make_legend(map_item, view, headings, zoom, blocks=sheet.blocks)
    plans = list(_plans(legend, room, zoom, 0 if sheet.blocks is None else _LOCATOR * zoom))
    if not plans:
        raise InputError(tr("The legend does not fit on the page. Choose A3, or layers with fewer classes."))
    # The largest scale wins. Splitting a layer's classes over columns is a last resort.
    plan = max(plans, key=lambda plan: (not plan.split, min(plan.map.width() / shape, plan.map.height())))
    place(map_item, "map", plan.map)
    map_item.zoomToExtent(view.extent)
    measure(legend, plan.columns, plan.split)
    place(legend, "legend", plan.legend)
    if sheet.blocks is not None:
        atlas.turn_pages(map_item, legend, sheet.blocks)
        if view.located:
            atlas.round_scales(map_item, sheet.blocks)
        atlas.add_locator(map_item, view, sheet.blocks, plan.locator)
    add_grid(map_item, view, zoom)
    bearings.add_bearings(map_item, view, plan.bearings, zoom)
    results = [layer for layer in view.layers if read_caption(layer)]
    for item in layout.items():
        if results and isinstance(item, QgsLayoutItemLabel) and item.id() == "finding":
            tie_to_map(item, results)
    layout.undoStack().stack().clear()
    return layout


def _restyle(map_item: QgsLayoutItemMap, view: View, sheet: Sheet) -> None:
    """Where the page draws a layer differently from the project, the map keeps that style to itself."""
    bare = receded(view.layers)
    styles = {layer.id(): restyled(layer, bare[layer.id()]) for layer in view.layers if layer.id() in bare}  # type: ignore[arg-type]
    if (blocks := sheet.blocks) is not None:
        renderer = atlas.own_block_only(bare.get(blocks.id(), blocks.renderer()))
        styles[blocks.id()] = restyled(blocks, renderer, labelled=False)
    map_item.setKeepLayerStyles(bool(styles))
    map_item.setLayerStyleOverrides(styles)


def _add_texts(layout: QgsPrintLayout, view: View, sheet: Sheet, page: QRectF, zoom: float) -> QRectF:
    """Write the head and the foot of the page, and return the room between them."""
    room = QRectF(page)

    def write(name: str, text: str, face: Face, share: float, *, foot: bool = False) -> QgsLayoutItemLabel:
        face = face.fitted(text, page.width(), share * page.height())
        height = face.height(text, page.width())
        box = QRectF(page.x(), room.bottom() - height if foot else room.top(), page.width(), height)
        if foot:
            room.setBottom(box.top() - _GAP * zoom)
        else:
            room.setTop(box.bottom() + 1.5 * zoom)
        label = face.label(layout, name, text, box)
        label.setHAlign(Qt.AlignmentFlag.AlignLeft)
        return label

    write("title", sheet.title, Face(18 * zoom, bold=True), 0.1)
    finding = unbroken(" ".join(dict.fromkeys(caption.sentence for caption in view.captions)))
    if finding and sheet.blocks is None:
        write("finding", finding, Face(10 * zoom), 0.16)
    if sheet.note:
        write("note", unbroken(sheet.note), Face(10 * zoom), 0.12)
    if sheet.blocks is not None:
        names = sheet.blocks.uniqueValues(sheet.blocks.fields().indexOf("block"))
        longest = tr("Block {name}", name=max(map(str, names), key=len)) + ": " + "n " * 27
        room.setTop(room.top() + 1.5 * zoom)
        write("block", longest, Face(13 * zoom, bold=True), 0.08).setText(atlas.page_heading(sheet.blocks))
        texts = block_texts(sheet.blocks, view.layers)
        if any(texts.values()):
            own = write("block finding", max(texts.values(), key=len) + " n" * 8, Face(10 * zoom), 0.12)
            own.setText(f"[% {atlas.by_block(texts)} %]")
    room.setTop(room.top() + 1.5 * zoom)
    write("footnote", unbroken(_footnote(view)), Face(7 * zoom, colour=_GREY), 0.12, foot=True)
    if finding and sheet.blocks is not None:
        room.setBottom(room.bottom() + 0.75 * _GAP * zoom)
        whole = tr("The whole survey: {finding}", finding=finding)
        write("finding", whole, Face(7 * zoom, colour=_GREY), 0.16, foot=True)
    return room


def unbroken(text: str) -> str:
    """A line must not end in the middle of "p = 0.001"."""
    return re.sub(r"\b([pq]) ([=<≤]) (?=\d)", "\\1\N{NO-BREAK SPACE}\\2\N{NO-BREAK SPACE}", text)


def _footnote(view: View) -> str:
    notes = [*dict.fromkeys(caption.subject for caption in view.captions if caption.subject)]
    notes += _each_once([caption.footnote for caption in view.captions])
    notes += dict.fromkeys(sentence for layer in view.layers for sentence in read_key(layer))
    counts = dict.fromkeys(f"{caption.trees:,}" for caption in view.captions if caption.trees)
    if counts:
        notes.append(tr("{count} trees analysed.", count=" / ".join(counts)))
    if view.strays:
        notes.append(tr("Far-off features not drawn: {count:,}.", count=view.strays))
    if not view.located:
        notes.append(tr("No usable CRS: north is unknown, and the scale is in the layer's own units."))
    elif view.crs == view.data_crs:
        notes.append(tr("CRS: {crs}.", crs=_crs_name(view.crs)))
    else:
        notes.append(tr("CRS: {crs}, drawn in {drawn}.", crs=_crs_name(view.data_crs), drawn=_crs_name(view.crs)))
    return " ".join(notes)


def _each_once(footnotes: list[str]) -> list[str]:
    """Tests that end on the same sentence of settings share it."""
    parts = [footnote.rpartition(". ") for footnote in dict.fromkeys(footnotes) if footnote]
    if len(parts) > 1 and len({last for _, _, last in parts}) == 1:
        return [*(f"{first}." for first, _, _ in parts if first), parts[0][2]]
    return ["".join(part) for part in parts]


def _crs_name(crs: QgsCoordinateReferenceSystem) -> str:
    name = crs.description() or tr("a custom CRS")
    return f"{name} ({crs.authid()})" if crs.authid() else name


def _plans(legend: QgsLayoutItemLegend, room: QRectF, zoom: float, locator: float) -> Iterator[_Plan]:
    """Each arrangement that fits: the key beside the map or under it, in one or more columns."""
    gap, wide, high = _GAP * zoom, bearings.WIDTH * zoom, bearings.HEIGHT * zoom
    for columns, split in ((columns, split) for split in (False, True) for columns in range(1, 5)):
        size = measure(legend, columns, split)
        side = max(size.width(), wide)
        if size.height() + locator + high + 2 * gap <= room.height() and side <= 0.45 * room.width():
            left = room.right() - side
            yield _Plan(
                room.adjusted(0, 0, -side - 1.5 * gap, 0),
                QRectF(left, room.top(), size.width(), size.height()),
                QRectF(left, room.bottom() - high, wide, high),
                QRectF(left, room.bottom() - high - gap - locator, wide, locator),
                columns,
                split,
            )
        band = max(size.height(), high + locator)
        if size.width() + gap + wide <= room.width() and band <= 0.45 * room.height():
            top, left = room.bottom() - band, room.right() - wide
            yield _Plan(
                room.adjusted(0, 0, 0, -band - gap),
                QRectF(room.left(), top, size.width(), size.height()),
                QRectF(left, top, wide, high),
                QRectF(left, top + high + gap / 2, wide, locator - gap / 2),
                columns,
                split,
            )
