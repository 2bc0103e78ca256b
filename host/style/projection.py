"""How a layer's coordinates relate to the ground, for sizing symbols and drawing to scale."""

from __future__ import annotations

import math
import re

from qgis.core import (  # type: ignore[attr-defined]
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCoordinateTransformContext,
    QgsCsException,
    QgsDistanceArea,
    QgsFeatureRequest,
    QgsMapLayer,
    QgsPointXY,
    QgsRectangle,
    QgsVectorLayer,
)

from ..crs import nominal_metres
from .caption import PROPERTY, read_caption

_MOST_DISTORTION = 0.01
_MOST_DEGREES = 0.05  # between trees
_FALSE_CRS = PROPERTY + "false_crs"


def check_spacing(layer: QgsMapLayer, spacing: float) -> None:
    """Mark a layer whose tree spacing shows its CRS to be false: metres called degrees, or degrees called metres."""
    false = spacing > _MOST_DEGREES if layer.crs().isGeographic() else 0 < spacing < _MOST_DEGREES / 10
    layer.setCustomProperty(_FALSE_CRS, layer.crs().authid() if false else "")


def is_located(layer: QgsMapLayer) -> bool:
    """Return whether a layer has a usable CRS. One that ``check_spacing`` marked as false counts as none."""
    crs, false = layer.crs(), layer.customProperty(_FALSE_CRS, "")
    # A GeoPackage that was saved with no CRS opens with a placeholder.
    real = crs.isValid() and not re.search("Undefined (geographic |Cartesian )?SRS", crs.toWkt())
    return real and not (false and false == crs.authid())


def framed_extent(layer: QgsMapLayer) -> tuple[QgsRectangle | None, int]:
    """Return a layer's extent without its far-off features, or None if it has no others, and their number."""
    window = _window(layer)
    if window is None or not isinstance(layer, QgsVectorLayer):
        return layer.extent(), 0
    x, y, strays = [], [], 0
    for feature in layer.getFeatures(QgsFeatureRequest().setNoAttributes()):
        if feature.geometry().isEmpty():
            continue
        box = feature.geometry().boundingBox()
        if not window.intersects(box):
            strays += 1
        elif not window.contains(box) and feature.geometry().constGet().dimension() == 1:  # a row through a stray
            near = [point for point in feature.geometry().vertices() if window.contains(QgsPointXY(point))]
            x += [point.x() for point in near]
            y += [point.y() for point in near]
        else:
            x += [box.xMinimum(), box.xMaximum()]
            y += [box.yMinimum(), box.yMaximum()]
    return QgsRectangle(min(x), min(y), max(x), max(y)) if x else None, strays


def _window(layer: QgsMapLayer) -> QgsRectangle | None:
    """Return the ground round the trees that an output was made from, if the layer reaches beyond it."""
    caption = read_caption(layer)
    window = QgsRectangle(*map(float, caption.window.split())) if caption and caption.window else None
    return None if window is None or window.contains(layer.extent()) else window


def _centre(layer: QgsMapLayer) -> QgsPointXY:
    window = _window(layer)
    return (window if window is not None and window.intersects(layer.extent()) else layer.extent()).center()


def ground_metres(layer: QgsMapLayer) -> tuple[float, float]:
    """Return the metres on the ground in a map unit eastward and northward, at the layer's centre."""
    crs, centre = layer.crs(), _centre(layer)
    nominal = nominal_metres(crs)
    ruler = QgsDistanceArea()
    ruler.setSourceCrs(crs, layer.transformContext())
    ruler.setEllipsoid("EPSG:7030")
    step = 1 / nominal
    ends = (QgsPointXY(centre.x() + step, centre.y()), QgsPointXY(centre.x(), centre.y() + step))
    try:
        east, north = (ruler.measureLine(centre, end) / step for end in ends)
    except QgsCsException:
        return nominal, nominal
    return (east, north) if 0 < east * north < math.inf else (nominal, nominal)


def is_true_to_scale(layer: QgsMapLayer) -> bool:
    """Return whether map units are true on the ground. Degrees are not, nor is Web Mercator off the equator."""
    nominal = nominal_metres(layer.crs())
    errors = (abs(metres / nominal - 1) for metres in ground_metres(layer))
    return not layer.crs().isGeographic() and max(errors) <= _MOST_DISTORTION


def page_crs(layer: QgsMapLayer, transforms: QgsCoordinateTransformContext) -> QgsCoordinateReferenceSystem:
    """Return the layer's CRS, or its UTM zone where that would distort shapes and the scale bar."""
    to_lonlat = QgsCoordinateTransform(layer.crs(), QgsCoordinateReferenceSystem("EPSG:4326"), transforms)
    if not to_lonlat.isValid() or is_true_to_scale(layer):
        return layer.crs()
    place = to_lonlat.transform(_centre(layer))
    if not abs(place.y()) <= 90:
        raise QgsCsException
    zone = math.floor((place.x() + 180) / 6) % 60 + 1
    return QgsCoordinateReferenceSystem(f"EPSG:{(32600 if place.y() >= 0 else 32700) + zone}")
