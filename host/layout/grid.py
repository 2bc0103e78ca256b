"""A round scale, and the coordinate grid."""

from __future__ import annotations

import math

from qgis.core import QgsLayoutItemMap, QgsLayoutItemMapGrid, QgsLineSymbol, QgsRectangle

from ..crs import nominal_metres
from ..style.text import Face
from .view import View

_ROUND = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 10)
# A figure near a corner would cross the frame, or another figure.
_FIGURE = (
    "if(if(@grid_axis = 'x', abs(@grid_number - x(@map_extent_center)) / @map_extent_width, "
    "abs(@grid_number - y(@map_extent_center)) / @map_extent_height) < 0.42, to_string(round(@grid_number, 2)), '')"
)


def round_length(most: float) -> float:
    """The greatest of 1, 2, 5, 10, 20 and so on that is at most ``most``."""
    power = 10.0 ** math.floor(math.log10(most))
    return power * next((step for step in (5, 2) if step * power <= most), 1)


def round_scale(map_item: QgsLayoutItemMap, extent: QgsRectangle) -> float:
    """The denominator of the largest round scale at which the map holds an extent."""
    box = map_item.rect()
    exact = 1000 * nominal_metres(map_item.crs()) * max(extent.width() / box.width(), extent.height() / box.height())
    power = 10.0 ** math.floor(math.log10(exact))
    return next(step * power for step in _ROUND if step * power >= exact * (1 - 1e-9))


def add_grid(map_item: QgsLayoutItemMap, view: View, zoom: float) -> None:
    """Widen a placed map to a round scale, and rule it. The figures lie inside its frame, so they need no room."""
    if not view.located:
        return
    if not map_item.atlasDriven():
        map_item.setScale(round_scale(map_item, map_item.extent()))
    if map_item.grids().size():
        return
    kinds = QgsLayoutItemMapGrid
    grid = kinds("coordinates", map_item)
    if map_item.atlasDriven():  # it picks its own interval for each page
        grid.setUnits(kinds.GridUnit.DynamicPageSizeBased)
        grid.setMinimumIntervalWidth(30 * zoom)
        grid.setMaximumIntervalWidth(76 * zoom)
    else:
        interval = round_length(70 * zoom * map_item.extent().width() / map_item.rect().width())
        grid.setIntervalX(interval)
        grid.setIntervalY(interval)
    grid.setLineSymbol(QgsLineSymbol.createSimple({"line_color": "110,114,120,70", "line_width": "0.1"}))
    grid.setAnnotationEnabled(True)
    grid.setAnnotationFormat(kinds.AnnotationFormat.CustomFormat)
    grid.setAnnotationExpression(_FIGURE)
    grid.setAnnotationTextFormat(Face(6 * zoom, colour="#55585c").text_format(halo=0.5))
    grid.setAnnotationFrameDistance(0.7)
    sides = kinds.BorderSide
    for side in (sides.Left, sides.Bottom):
        grid.setAnnotationPosition(kinds.AnnotationPosition.InsideMapFrame, side)
    for side in (sides.Right, sides.Top):
        grid.setAnnotationDisplay(kinds.DisplayMode.HideAll, side)
    grid.setAnnotationDirection(kinds.AnnotationDirection.Vertical, sides.Left)
    map_item.grids().addGrid(grid)
    map_item.updateBoundingRect()
