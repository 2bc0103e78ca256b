"""The scale bar and the north arrow."""

from __future__ import annotations

import base64

from qgis.core import (
    QgsExpression,
    QgsLayoutItemMap,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutPoint,
    QgsScaleBarSettings,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QRectF

from ...core.text import tr
from ...report.styles import INK
from ..crs import nominal_metres
from ..style.text import Face, place
from .grid import round_length
from .view import View

WIDTH, HEIGHT = 60.0, 13.0  # millimetres that the two take on A4
_ARROW_WIDTH = 9.0
_ARROW = (
    f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 40 80" width="40" height="80" stroke="{INK}" '
    'stroke-linejoin="round"><path d="M14 19V3L26 19V3" fill="none" stroke-width="2.6"/>'
    f'<path d="M20 26L6 77L20 65Z" fill="{INK}" stroke-width="1.5"/>'
    '<path d="M20 26L34 77L20 65Z" fill="#fff" stroke-width="1.5"/></svg>'
)


def add_bearings(map_item: QgsLayoutItemMap, view: View, box: QRectF, zoom: float) -> None:
    """Fill ``box``. Data with no CRS has no north, and its scale is in its own units."""
    layout = map_item.layout()
    left = box.x()
    if view.located:
        arrow = QgsLayoutItemPicture(layout)
        arrow.setPicturePath(
            "base64:" + base64.b64encode(_ARROW.encode()).decode(),
            QgsLayoutItemPicture.Format.FormatSVG,  # type: ignore[attr-defined]
        )
        place(arrow, "north arrow", QRectF(left, box.y(), _ARROW_WIDTH * zoom, box.height()))
        arrow.setLinkedMap(map_item)
        arrow.setNorthMode(QgsLayoutItemPicture.NorthMode.TrueNorth)
        left += (_ARROW_WIDTH + 2) * zoom

    bar = QgsLayoutItemScaleBar(layout)
    bar.setId("scale bar")
    bar.setLinkedMap(map_item)
    bar.setStyle("Single Box")
    bar.setTextFormat(Face(7.5 * zoom).text_format())
    bar.setHeight(1.6 * zoom)
    bar.setLabelBarSpace(1.2 * zoom)
    bar.setBoxContentSpace(0.5)
    units = QgsUnitTypes.DistanceUnit
    if not view.located:
        bar.setUnits(units.DistanceUnknownUnit)  # type: ignore[attr-defined]
        bar.setUnitLabel(tr("units"))
    else:
        far = map_item.extent().width() * nominal_metres(view.crs) > 20_000 and not map_item.atlasDriven()
        bar.setUnits(units.DistanceKilometers if far else units.DistanceMeters)  # type: ignore[attr-defined]
        bar.setUnitLabel(tr("km") if far else tr("m"))
    bar.setNumberOfSegmentsLeft(0)
    bar.setNumberOfSegments(2)
    if map_item.atlasDriven():  # it picks its own length for each page
        bar.setSegmentSizeMode(QgsScaleBarSettings.SegmentSizeMode.SegmentSizeFitWidth)  # type: ignore[attr-defined]
        bar.setMinimumBarWidth(20 * zoom)
        bar.setMaximumBarWidth(38 * zoom)
    else:
        unit = nominal_metres(view.crs) / (1000 if far else 1) if view.located else 1
        bar.setUnitsPerSegment(round_length(20 * zoom * unit * map_item.extent().width() / map_item.rect().width()))
    layout.addLayoutItem(bar)
    bar.attemptResize(bar.minimumSize())
    bar.attemptMove(QgsLayoutPoint(left, box.y()))
    if view.located:
        top = box.y() + bar.rect().height() + 0.5
        ratio = Face(7.5 * zoom).label(layout, "scale", "", QRectF(left + 1, top, 40 * zoom, box.bottom() - top))
        scale = f"map_get(item_variables({QgsExpression.quotedString(map_item.id())}), 'map_scale')"
        ratio.setText(tr("Scale 1:{number}", number=f"[% format_number({scale}, 0) %]"))
