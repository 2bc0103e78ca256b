"""The estate's map and each block's, with their legends, scales and north."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qgis.core import (
    QgsCoordinateTransform,
    QgsExpressionContextUtils,
    QgsLayoutItemMap,
    QgsLayoutMeasurement,
    QgsMapLayer,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QRectF, QSizeF
from qgis.PyQt.QtGui import QColor

from ...report.styles import MUTED
from ..style.renderers import MOST_VECTORS
from ..style.stacking import restyled
from ..style.text import Face
from ..write.report_layers import Layers
from . import scale_and_north as bearings
from .estate_key import BlockCounts, Key
from .estate_styles import CROWDED, FIRST_FOCI, LAST_FOCUS, LEAN, ROWS, VARIABLE
from .flow import GREY, WIDTH, Flow
from .grid import add_grid
from .view import View

_ZOOM = 0.8  # of the key, against that of a map that has a page to itself
_GAP, _LOCATOR = 4.0, 30.0
# More pages of blocks than this go without the background and the halos of labels, which would make the PDF
# too large to send.
_MOST_RICH = 15
_FEW_BLOCKS, _MANY_BLOCKS = 4, 25
_MOST_NAMED = 20  # foci on a block's map


class _Plan(NamedTuple):
    map: QRectF
    legend: QRectF
    bearings: QRectF
    locator: QRectF
    columns: int


class Maps:
    """Draws the maps of one report."""

    def __init__(
        self, flow: Flow, layers: Layers, counts: BlockCounts, view: View, background: QgsMapLayer | None, pages: int
    ) -> None:
        self._flow, self._layers, self._view = flow, layers, view
        self._background = [] if background is None else [background]
        self._lean = pages > _MOST_RICH
        blocks, project = layers["BLOCKS"], flow.layout.project()
        to_page = QgsCoordinateTransform(blocks.crs(), view.crs, project)
        features = [block for block in blocks.getFeatures() if not block.geometry().isEmpty()]
        self._boxes = {own["block"]: to_page.transformBoundingBox(own.geometry().boundingBox()) for own in features}
        self._large = {own["block"] for own in features if own["trees"] > MOST_VECTORS}
        self._foci = sorted((own["focus"], own["block"]) for own in layers["FOCI"].getFeatures())
        # Very many trees go into a map as a picture. Those of a usual block are few enough to stay sharp.
        trees = layers["TREES"]
        self._picture = {trees.id(): restyled(trees, trees.renderer())} if trees.renderer().forceRasterRender() else {}
        trees.renderer().setForceRasterRender(False)
        self._locator = layers.get("LOCATOR")
        self._key = Key(view.layers, _ZOOM, counts)

    def estate(self, height: float) -> None:
        """Fill so much of the page."""
        layers = [*self._view.layers, *self._background]
        item = self._map("map", layers, self._flow.box(height), self._view.extent)
        self._flow.layout.setReferenceMap(item)
        QgsExpressionContextUtils.setLayoutItemVariable(item, ROWS, int(len(self._boxes) <= _FEW_BLOCKS))
        crowded = len(self._boxes) > _MANY_BLOCKS
        QgsExpressionContextUtils.setLayoutItemVariable(item, CROWDED, int(crowded))
        if crowded:
            QgsExpressionContextUtils.setLayoutItemVariable(item, LAST_FOCUS, FIRST_FOCI)
        self._as_picture(item)
        self._arrange(item, self._key, self._view.extent, height)

    def levels(self, height: float) -> None:
        """Fill so much of the page with the blocks, shaded by how they fare."""
        view = replace(self._view, layers=[self._layers["LEVELS"]])
        item = self._map("map", view.layers, self._flow.box(height), view.extent)
        self._arrange(item, Key(view.layers, _ZOOM, {}), view.extent, height)

    def block(self, name: str, height: float) -> None:
        """Fill so much of the page with one block, without its neighbours."""
        extent = QgsRectangle(self._boxes[name])
        extent.grow(0.07 * max(extent.width(), extent.height()) or 10)
        *marks, blocks = self._view.layers
        layers = [*marks, self._layers["ROWS"], blocks, *([] if self._lean else self._background)]
        item = self._map("map", layers, self._flow.box(height), extent, name)
        if named := [number for number, block in self._foci if block == name][:_MOST_NAMED]:
            QgsExpressionContextUtils.setLayoutItemVariable(item, LAST_FOCUS, named[-1])
        if name in self._large:
            self._as_picture(item)
        corner = self._arrange(item, self._key, extent, height, name)
        if self._locator is not None and corner.height() > 10:
            self._map("locator", [self._locator], corner, self._view.extent, name).setFrameEnabled(False)

    def _as_picture(self, item: QgsLayoutItemMap) -> None:
        item.setKeepLayerStyles(bool(self._picture))
        item.setLayerStyleOverrides(self._picture)

    def _map(
        self, kind: str, layers: list[QgsMapLayer], box: QRectF, extent: QgsRectangle, block: str | None = None
    ) -> QgsLayoutItemMap:
        item = QgsLayoutItemMap(self._flow.layout)
        self._flow.put(item, kind, box)
        item.setCrs(self._view.crs)
        item.setLayers(layers)
        item.setKeepLayerSet(True)
        item.setFrameEnabled(True)
        item.setFrameStrokeColor(QColor(MUTED))
        item.setFrameStrokeWidth(QgsLayoutMeasurement(0.2))
        item.zoomToExtent(extent)
        if block is not None:
            QgsExpressionContextUtils.setLayoutItemVariable(item, VARIABLE, block)
            QgsExpressionContextUtils.setLayoutItemVariable(item, LEAN, int(self._lean))
        return item

    def _arrange(
        self, item: QgsLayoutItemMap, key: Key, extent: QgsRectangle, height: float, block: str | None = None
    ) -> QRectF:
        """Put the key beside the map or under it, whichever gives the larger scale. Returns the locator's place."""
        legend, sizes = key.legend(item, block)
        locator = 0 if block is None or self._locator is None else _LOCATOR
        plan = max(self._plans(sizes, height, locator), key=lambda plan: _scale(plan.map, extent))
        self._flow.put(item, "map", plan.map)
        item.zoomToExtent(extent)
        add_grid(item, self._view, _ZOOM)
        for grid in item.grids().asList() if self._lean else ():
            grid.setAnnotationTextFormat(Face(6 * _ZOOM, colour=GREY).text_format())
        legend.setColumnCount(plan.columns)
        self._flow.put(legend, "legend", plan.legend)
        bearings.add_bearings(item, self._view, plan.bearings, _ZOOM)
        self._flow.y += height
        return plan.locator

    def _plans(self, sizes: dict[int, QSizeF], height: float, locator: float) -> Iterator[_Plan]:
        box, wide, high = self._flow.box, bearings.WIDTH * _ZOOM, bearings.HEIGHT * _ZOOM + 1
        tall = sizes[1]
        if tall.height() + high + _GAP <= height:
            left, spare = WIDTH - max(tall.width(), wide), min(locator, height - tall.height() - high - 2 * _GAP)
            yield _Plan(
                box(height, 0, left - _GAP),
                box(tall.height(), left, tall.width()),
                box(high, left, wide, height - high),
                box(spare, left, wide, height - high - _GAP - spare),
                1,
            )
        fitting = [own for own, size in sizes.items() if own == 1 or size.width() + _GAP + wide <= WIDTH]
        columns = min(fitting, key=lambda own: sizes[own].height())
        size, left = sizes[columns], WIDTH - wide
        top = height - max(size.height(), high + 0.7 * locator)
        yield _Plan(
            box(max(top - _GAP, 20)),
            box(size.height(), 0, size.width(), top),
            box(high, left, wide, top),
            box(height - top - high - 2, left, wide, top + high + 2),
            columns,
        )


def _scale(frame: QRectF, extent: QgsRectangle) -> float:
    return min(frame.width() / extent.width(), frame.height() / extent.height())
