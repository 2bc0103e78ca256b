"""A map on a page, at a round scale, with its grid, legend, scale bar, north arrow and locator map."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from qgis.core import (
    QgsExpression,
    QgsExpressionContextUtils,
    QgsLayoutItemMap,
    QgsLayoutItemMapGrid,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutMeasurement,
    QgsLineSymbol,
    QgsRectangle,
    QgsScaleBarSettings,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QRectF, QSizeF
from qgis.PyQt.QtGui import QColor

from ...core.errors import InputError
from ...core.text import tr
from ...report.styles import INK, MUTED
from ..crs import nominal_metres
from ..style.text import GREY, TextStyle
from .document import Document
from .legend import MapLegend
from .view import MapView

_GAP, _LEAST_MAP = 4.0, 20.0  # millimetres
# These are millimetres at a zoom of 1.
_SCALE_WIDTH, _SCALE_HEIGHT = 60.0, 13.0  # of the north arrow and the scale bar together
_ARROW_WIDTH = 9.0
_LEAST_LOCATOR, _MOST_LOCATOR = 26.25, 37.5
_STRICT_SHARE = 0.45  # the most of a panel that a strict document gives to what stands beside or under the map
_ROUND_SCALES = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 10)
# A coordinate near a corner would cross the frame, or another coordinate.
_COORDINATE = (
    "if(if(@grid_axis = 'x', abs(@grid_number - x(@map_extent_center)) / @map_extent_width, "
    "abs(@grid_number - y(@map_extent_center)) / @map_extent_height) < 0.42, to_string(round(@grid_number, 2)), '')"
)
_ARROW = (
    f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 80" width="40" height="80" stroke="{INK}" '
    'stroke-linejoin="round"><path d="M14 19V3L26 19V3" fill="none" stroke-width="2.6"/>'
    f'<path d="M20 26L6 77L20 65Z" fill="{INK}" stroke-width="1.5"/>'
    '<path d="M20 26L34 77L20 65Z" fill="#fff" stroke-width="1.5"/></svg>'
)


class _Arrangement(NamedTuple):
    """One way to share a panel between the map and what goes with it."""

    map: QRectF
    legend: QRectF
    scale: QRectF
    locator: QRectF
    columns: int
    split: bool  # whether a layer's classes may run on into the next column
    fits: bool


class MapPanel:
    """A map that is as wide as the page, and takes ``height`` from the document's ``y`` down.

    Make the panel, set up its ``map`` item if need be, and then call ``complete``. ``zoom`` scales the text and the
    symbols round the map, and is 1 for a map that has an A4 page to itself. ``styles`` are by layer id, and replace
    the layers' styles on this map alone. ``variables`` are those that the styles' expressions read.
    """

    def __init__(
        self,
        document: Document,
        view: MapView,
        height: float,
        zoom: float,
        styles: Mapping[str, str] | None = None,
        variables: Mapping[str, object] | None = None,
    ) -> None:
        self._document, self._view, self._zoom = document, view, zoom
        self._box, self._variables = document.box(height), variables or {}
        self.map = self._add_map("map", view, self._box, styles)
        self.map.setFrameEnabled(True)
        self.map.setFrameStrokeColor(QColor(MUTED))
        self.map.setFrameStrokeWidth(QgsLayoutMeasurement(0.2))
        if document.pages == 1:
            document.layout.setReferenceMap(self.map)

    def complete(
        self,
        legend: MapLegend,
        *,
        locator: MapView | None = None,
        locator_styles: Mapping[str, str] | None = None,
        aspect: float | None = None,
        halo: bool = True,
    ) -> None:
        """Arrange the map and all that goes with it, and move the document's ``y`` below them.

        ``locator`` is what a small overview map shows. ``aspect`` is the width over the height of the ground to be
        shown, if it is not that of the view. ``halo`` puts a white edge round the grid's coordinates.
        """
        document, extent = self._document, self._view.extent
        best = self._best_arrangement(legend, aspect or extent.width() / extent.height(), locator is not None)
        document.put(self.map, "map", best.map)
        self.map.zoomToExtent(extent)
        legend.set_columns(best.columns, best.split)
        document.put(legend.item, "legend", best.legend)
        if locator is not None:
            self._add_map("locator", locator, best.locator, locator_styles)
        scale_box = best.scale
        if self._view.located:
            if not self.map.atlasDriven():
                self.map.setScale(round_scale(self.map, self.map.extent()))
            self._add_grid(halo)
            self._add_north_arrow(scale_box)
            scale_box = scale_box.adjusted((_ARROW_WIDTH + 2) * self._zoom, 0, 0, 0)
        self._add_scale_bar(scale_box)
        document.y += self._box.height()

    def _add_map(self, name: str, view: MapView, box: QRectF, styles: Mapping[str, str] | None) -> QgsLayoutItemMap:
        item = QgsLayoutItemMap(self._document.layout)
        self._document.put(item, name, box)
        item.setCrs(view.crs)
        item.setLayers(view.layers)
        item.setKeepLayerSet(True)
        item.zoomToExtent(view.extent)
        if styles:
            item.setKeepLayerStyles(True)
            item.setLayerStyleOverrides(dict(styles))
        for variable, value in self._variables.items():
            QgsExpressionContextUtils.setLayoutItemVariable(item, variable, value)
        return item

    def _best_arrangement(self, legend: MapLegend, aspect: float, locator: bool) -> _Arrangement:
        """Return the arrangement with the largest scale. Splitting a layer's classes over columns is a last resort."""

        def merit(option: _Arrangement) -> tuple[float, ...]:
            width, height = option.map.width(), option.map.height()
            return option.fits, min(width / aspect, height), width * height, -option.legend.height()

        for split in (False, True):
            options = [
                option
                for columns in range(1, 5)
                for option in self._arrangements(legend.size(columns, split), columns, split, locator)
            ]
            if (best := max(options, key=merit)).fits:
                return best
        if self._document.strict:
            raise InputError(tr("The legend does not fit on the page. Choose A3, or layers with fewer classes."))
        return options[0]

    def _arrangements(self, legend: QSizeF, columns: int, split: bool, locator: bool) -> Iterator[_Arrangement]:
        """Yield the arrangement with a legend of this size under the map, and then the one with it beside the map."""
        box, zoom, strict = self._box, self._zoom, self._document.strict
        scale_width, scale_height = _SCALE_WIDTH * zoom, _SCALE_HEIGHT * zoom + 1
        least_locator, most_locator = (_LEAST_LOCATOR * zoom, _MOST_LOCATOR * zoom) if locator else (0, 0)

        def leaves_room(taken: float, whole: float) -> bool:
            return taken <= (_STRICT_SHARE * whole if strict else whole - _GAP - _LEAST_MAP)

        band = max(legend.height(), scale_height + least_locator)
        top, left = box.bottom() - band, box.right() - scale_width
        yield _Arrangement(
            QRectF(box.left(), box.top(), box.width(), max(box.height() - band - _GAP, _LEAST_MAP)),
            QRectF(box.left(), top, legend.width(), legend.height()),
            QRectF(left, top, scale_width, scale_height),
            QRectF(left, top + scale_height + 2, scale_width, band - scale_height - 2),
            columns,
            split,
            legend.width() + _GAP + scale_width <= box.width() and leaves_room(band, box.height()),
        )
        side, spare = max(legend.width(), scale_width), box.height() - legend.height() - scale_height - _GAP
        left, top, locator_height = box.right() - side, box.bottom() - scale_height, min(most_locator, spare - _GAP)
        yield _Arrangement(
            box.adjusted(0, 0, -side - _GAP, 0),
            QRectF(left, box.top(), legend.width(), legend.height()),
            QRectF(left, top, scale_width, scale_height),
            QRectF(left, top - _GAP - locator_height, scale_width, locator_height),
            columns,
            split,
            spare >= (least_locator + _GAP if locator else 0) and leaves_room(side, box.width()),
        )

    def _add_grid(self, halo: bool) -> None:
        """Add the coordinate grid. Its coordinates lie inside the map's frame, so they need no room."""
        kinds, zoom = QgsLayoutItemMapGrid, self._zoom
        grid = kinds("coordinates", self.map)
        if self.map.atlasDriven():  # the grid picks an interval for each page
            grid.setUnits(kinds.GridUnit.DynamicPageSizeBased)
            grid.setMinimumIntervalWidth(30 * zoom)
            grid.setMaximumIntervalWidth(76 * zoom)
        else:
            interval = self._round_length(70 * zoom)
            grid.setIntervalX(interval)
            grid.setIntervalY(interval)
        grid.setLineSymbol(QgsLineSymbol.createSimple({"line_color": "110,114,120,70", "line_width": "0.1"}))
        grid.setAnnotationEnabled(True)
        grid.setAnnotationFormat(kinds.AnnotationFormat.CustomFormat)
        grid.setAnnotationExpression(_COORDINATE)
        grid.setAnnotationTextFormat(TextStyle(6 * zoom, colour=GREY).text_format(halo=0.5 if halo else 0))
        grid.setAnnotationFrameDistance(0.7)
        sides = kinds.BorderSide
        for side in (sides.Left, sides.Bottom):
            grid.setAnnotationPosition(kinds.AnnotationPosition.InsideMapFrame, side)
        for side in (sides.Right, sides.Top):
            grid.setAnnotationDisplay(kinds.DisplayMode.HideAll, side)
        grid.setAnnotationDirection(kinds.AnnotationDirection.Vertical, sides.Left)
        self.map.grids().addGrid(grid)
        self.map.updateBoundingRect()

    def _add_north_arrow(self, box: QRectF) -> None:
        arrow = QgsLayoutItemPicture(self._document.layout)
        arrow.setPicturePath(
            "base64:" + base64.b64encode(_ARROW.encode()).decode(),
            QgsLayoutItemPicture.Format.FormatSVG,  # type: ignore[attr-defined]
        )
        self._document.put(arrow, "north arrow", QRectF(box.x(), box.y(), _ARROW_WIDTH * self._zoom, box.height()))
        arrow.setLinkedMap(self.map)
        arrow.setNorthMode(QgsLayoutItemPicture.NorthMode.TrueNorth)

    def _add_scale_bar(self, box: QRectF) -> None:
        """Add the bar, and the scale as a ratio under it. With no CRS there is only a bar, in the layer's units."""
        document, view, zoom = self._document, self._view, self._zoom
        style, bar = TextStyle(7.5 * zoom), QgsLayoutItemScaleBar(document.layout)
        bar.setLinkedMap(self.map)
        bar.setStyle("Single Box")
        bar.setTextFormat(style.text_format())
        bar.setHeight(1.6 * zoom)
        bar.setLabelBarSpace(1.2 * zoom)
        bar.setBoxContentSpace(0.5)
        units, metres = QgsUnitTypes.DistanceUnit, nominal_metres(view.crs)
        if not view.located:
            unit, label, per_map_unit = units.DistanceUnknownUnit, tr("units"), 1.0  # type: ignore[attr-defined]
        elif self.map.extent().width() * metres > 20_000 and not self.map.atlasDriven():
            unit, label, per_map_unit = units.DistanceKilometers, tr("km"), metres / 1000  # type: ignore[attr-defined]
        else:
            unit, label, per_map_unit = units.DistanceMeters, tr("m"), metres  # type: ignore[attr-defined]
        bar.setUnits(unit)
        bar.setUnitLabel(label)
        bar.setNumberOfSegmentsLeft(0)
        bar.setNumberOfSegments(2)
        if self.map.atlasDriven():  # the bar picks a length for each page
            bar.setSegmentSizeMode(QgsScaleBarSettings.SegmentSizeMode.SegmentSizeFitWidth)  # type: ignore[attr-defined]
            bar.setMinimumBarWidth(20 * zoom)
            bar.setMaximumBarWidth(38 * zoom)
        else:
            bar.setUnitsPerSegment(self._round_length(20 * zoom * per_map_unit))
        size = bar.minimumSize()
        document.put(bar, "scale bar", QRectF(box.x(), box.y(), size.width(), size.height()))
        if view.located:
            top = box.y() + bar.rect().height() + 0.5
            ratio = document.label("scale", "", style, QRectF(box.x() + 1, top, 40 * zoom, box.bottom() - top))
            scale = f"map_get(item_variables({QgsExpression.quotedString(self.map.id())}), 'map_scale')"
            ratio.setText(tr("Scale 1:{number}", number=f"[% format_number({scale}, 0) %]"))

    def _round_length(self, millimetres: float) -> float:
        """Return the greatest of 1, 2, 5, 10, 20 and so on map units that fits into a length on the page."""
        most = millimetres * self.map.extent().width() / self.map.rect().width()
        power = 10.0 ** math.floor(math.log10(most))
        return power * next((step for step in (5, 2) if step * power <= most), 1)


def round_scale(map_item: QgsLayoutItemMap, extent: QgsRectangle) -> float:
    """Return the denominator of the largest round scale at which a map holds an extent."""
    box = map_item.rect()
    exact = 1000 * nominal_metres(map_item.crs()) * max(extent.width() / box.width(), extent.height() / box.height())
    power = 10.0 ** math.floor(math.log10(exact))
    return next(step * power for step in _ROUND_SCALES if step * power >= exact * (1 - 1e-9))
