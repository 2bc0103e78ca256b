"""What a printed map shows: its layers in drawing order, its projection and its extent."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsPointXY,
    QgsRectangle,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..core.errors import InputError
from ..core.text import tr
from .symbology import Caption, read_caption, read_fill

_MOST_DISTORTION = 0.01


@dataclass(frozen=True, eq=False)
class View:
    """Layers, ready to draw."""

    layers: list[Any]  # the first on top
    captions: list[Caption]  # one for each analysis, in the order in which the layers were given
    data_crs: Any
    crs: Any  # of the page
    extent: Any

    @property
    def located(self) -> bool:
        """Whether the data has a place on the Earth."""
        return _is_real(self.crs)


def view_of(layers: Sequence[Any], transforms: Any) -> View:
    """Frame our own outputs; other layers, such as roads or a photograph, are their background."""
    drawn = [layer for layer in layers if not _is_empty(layer)]
    if not drawn:
        raise InputError(tr("There is nothing to draw. Choose at least one layer that has features on the map."))
    vectors = [layer for layer in drawn if isinstance(layer, QgsVectorLayer)]
    subjects = [layer for layer in drawn if read_caption(layer)] or vectors or drawn
    lost = [layer for layer in drawn if not _is_real(layer.crs())]
    if 0 < len(lost) < len(drawn):
        raise InputError(
            tr(
                'Layer "{layer}" has no CRS, so it cannot be lined up with the others. Set its CRS, or leave it out.',
                layer=lost[0].name(),
            )
        )
    try:
        crs = subjects[0].crs() if lost else _true_to_scale(subjects[0], transforms)
        boxes = [
            QgsCoordinateTransform(layer.crs(), crs, transforms).transformBoundingBox(layer.extent())
            for layer in subjects
        ]
    except QgsCsException:
        raise InputError(
            tr("The layers' coordinates do not fit their CRS. Set the right CRS in each layer's properties.")
        ) from None
    extent = QgsRectangle(boxes[0])
    for box in boxes[1:]:
        extent.combineExtentWith(box)
    extent.grow(0.04 * max(extent.width(), extent.height()) or 10)
    captions = dict.fromkeys(caption for caption in map(read_caption, layers) if caption)
    return View(stacked(drawn), list(captions), subjects[0].crs(), crs, extent)


def stacked(layers: Sequence[Any]) -> list[Any]:
    """The layers from top to bottom, so that none hides another needlessly or tints its colours."""

    def depth(layer: Any) -> int:
        if not isinstance(layer, QgsVectorLayer):
            return 2 if read_caption(layer) else 5
        if layer.geometryType() != QgsWkbTypes.GeometryType.PolygonGeometry:
            return 1
        return {"outline": 0, "cells": 2, "wash": 3}.get(read_fill(layer), 4)

    return sorted(layers, key=depth)


def _is_real(crs: Any) -> bool:
    """A GeoPackage that was saved with no CRS opens with a placeholder."""
    return crs.isValid() and not re.search("Undefined (geographic |Cartesian )?SRS", crs.toWkt())


def _is_empty(layer: Any) -> bool:
    if not layer.isSpatial():
        return True
    return isinstance(layer, QgsVectorLayer) and (layer.featureCount() == 0 or layer.extent().isNull())


def _true_to_scale(layer: Any, transforms: Any) -> Any:
    """The layer's own CRS, or its UTM zone where degrees or Web Mercator would distort shapes and the scale bar."""
    crs, centre = layer.crs(), layer.extent().center()
    to_lonlat = QgsCoordinateTransform(crs, QgsCoordinateReferenceSystem("EPSG:4326"), transforms)
    if not to_lonlat.isValid():
        return crs
    if not crs.isGeographic():
        ruler = QgsDistanceArea()
        ruler.setSourceCrs(crs, transforms)
        ruler.setEllipsoid("EPSG:7030")
        metres = QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters)
        ends = [QgsPointXY(centre.x() + 1, centre.y()), QgsPointXY(centre.x(), centre.y() + 1)]
        if all(abs(ruler.measureLine(centre, end) / metres - 1) <= _MOST_DISTORTION for end in ends):
            return crs
    place = to_lonlat.transform(centre)
    if not abs(place.y()) <= 90:
        raise QgsCsException
    zone = math.floor((place.x() + 180) / 6) % 60 + 1
    return QgsCoordinateReferenceSystem(f"EPSG:{(32600 if place.y() >= 0 else 32700) + zone}")
