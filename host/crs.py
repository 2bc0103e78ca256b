"""QGIS's coordinate systems: describing them, restoring a definition that QGIS has lost, and transforming arrays."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from qgis.core import (  # type: ignore[attr-defined]
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsMapLayer,
    QgsPointXY,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QThread

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.progress import SILENT, Progress
from ..core.text import tr
from ..survey.source import Crs, Transform

_POINTS_AT_ONCE = 4096


def describe_crs(crs: QgsCoordinateReferenceSystem, context: QgsProcessingContext) -> Crs:
    """Return a CRS as the survey takes it, with its transforms to and from longitude and latitude."""
    if not crs.isValid():
        return Crs()
    name, metres = crs_name(crs), nominal_metres(crs)
    there = [QgsCoordinateTransform(crs, lonlat, context.transformContext()) for lonlat in _lonlats()]
    back = [QgsCoordinateTransform(lonlat, crs, context.transformContext()) for lonlat in _lonlats()]
    if not there[0].isValid():
        return Crs(name, crs.isGeographic(), metres)
    return Crs(name, crs.isGeographic(), metres, _array_transform(*there), _array_transform(*back))


def crs_name(crs: QgsCoordinateReferenceSystem) -> str:
    """Return the name by which a message calls a CRS."""
    return crs.authid() or crs.description() or tr("a custom CRS")


def nominal_metres(crs: QgsCoordinateReferenceSystem) -> float:
    """Return the metres in one map unit, ignoring the projection's distortion."""
    return QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters)  # type: ignore[attr-defined]


def prepare_crs(algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext) -> None:
    """Build on the main thread the CRSs that a run on these layers will use, and restore any that is lost.

    QGIS shares one definition among all copies of a CRS, and frees it when the thread that first built it ends, as a
    task's thread does after 30 s idle. The copies still call themselves valid, but are saved as no CRS at all.
    """
    _lonlats()
    for layer in input_layers(algorithm, parameters, context):
        rebuilt = restored(layer.crs())
        if _is_lost(layer.crs()) and not _is_lost(rebuilt) and layer.thread() == QThread.currentThread():
            _replace_crs(layer, rebuilt)


def input_layers(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> list[QgsMapLayer]:
    """Return the layers of all layer parameters, without those that cannot be opened."""
    layers = []
    for definition in algorithm.parameterDefinitions():
        name = definition.name()
        value = parameters.get(name)
        given = {name: value.source if isinstance(value, QgsProcessingFeatureSourceDefinition) else value}
        if definition.type() == "multilayer":
            layers += algorithm.parameterAsLayerList(given, name, context)
        elif definition.type() in ("source", "vector"):
            layers.append(algorithm.parameterAsVectorLayer(given, name, context))
        elif definition.type() in ("raster", "layer"):
            layers.append(algorithm.parameterAsLayer(given, name, context))
    return [layer for layer in layers if layer is not None]


def named(definition: str) -> QgsCoordinateReferenceSystem:
    """Return the CRS of a code or a ``PROJ:`` string, built anew if QGIS has lost its definition."""
    if _is_lost(QgsCoordinateReferenceSystem(definition)):
        QgsCoordinateReferenceSystem.invalidateCache()
        QgsCoordinateTransform.invalidateCache()
    return QgsCoordinateReferenceSystem(definition)


def restored(crs: QgsCoordinateReferenceSystem) -> QgsCoordinateReferenceSystem:
    """Return the same CRS with its definition, which can be found again only if the CRS has a code."""
    # Outputs are given their CRS by its code, so that is built even if this copy has its definition.
    rebuilt = named(crs.authid()) if crs.authid() else crs
    if not _is_lost(crs) or not rebuilt.isValid():
        return crs
    rebuilt.setCoordinateEpoch(crs.coordinateEpoch())
    return rebuilt


def _is_lost(crs: QgsCoordinateReferenceSystem) -> bool:
    return crs.isValid() and not crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)  # type: ignore[attr-defined]


def _replace_crs(layer: QgsMapLayer, crs: QgsCoordinateReferenceSystem) -> None:
    """Set a layer's CRS with no signal, since it is the same CRS. A layer ignores an equal one, so clear it first."""
    blocked = layer.blockSignals(True)
    layer.setCrs(QgsCoordinateReferenceSystem(), False)
    layer.setCrs(crs, False)
    layer.blockSignals(blocked)


def _lonlats() -> list[QgsCoordinateReferenceSystem]:
    """Return longitude and latitude on WGS 84, and on its ellipsoid with no datum."""
    return [named("EPSG:4326"), named("PROJ:+proj=longlat +ellps=WGS84")]


class LocalProjection:
    """A transform from ground metres about a centre to a CRS, whatever its units and distortion."""

    def __init__(
        self, crs: QgsCoordinateReferenceSystem, centre: QgsPointXY | None, context: QgsProcessingContext
    ) -> None:
        if not crs.isValid():
            raise InputError(tr("The CRS is not known to QGIS. Choose another, such as the UTM zone of your estate."))
        lon, lat = _middle(crs) if centre is None else _in_degrees(centre, crs, context)
        if not (abs(lon) <= 360 and abs(lat) <= 90):
            raise _off_the_map()
        azimuthal = f"PROJ:+proj=aeqd +lon_0={lon:.10f} +lat_0={lat:.10f} +units=m"
        transform, unshifted = (
            QgsCoordinateTransform(named(f"{azimuthal} {earth}"), crs, context.transformContext())
            for earth in ("+datum=WGS84", "+ellps=WGS84")
        )
        if not transform.isValid():
            raise _off_the_map()
        self._convert = _array_transform(transform, unshifted)

    def to_map(self, xy: Floats, progress: Progress = SILENT) -> Floats:
        """Return the map coordinates of points whose bounding box is centred on the centre."""
        xy = xy - (xy.min(axis=0) + xy.max(axis=0)) / 2
        for start, _ in progress.over(range(0, len(xy), _POINTS_AT_ONCE)):
            part = slice(start, start + _POINTS_AT_ONCE)
            xy[part] = self._convert(xy[part])
        if not np.isfinite(xy).all():
            raise _off_the_map()
        return xy

    def in_map_units(self, metres: float) -> float:
        """Return a northward distance at the centre in map units."""
        return float(np.hypot(*np.ptp(self.to_map(np.array([[0, 0], [0, metres]], dtype=float)), axis=0)))


def _in_degrees(
    point: QgsPointXY, crs: QgsCoordinateReferenceSystem, context: QgsProcessingContext
) -> tuple[float, float]:
    to_lonlat = describe_crs(crs, context).to_lonlat
    if to_lonlat is None:
        raise _off_the_map()
    lon, lat = to_lonlat(np.array([[point.x(), point.y()]]))[0]
    return lon, lat


def _middle(crs: QgsCoordinateReferenceSystem) -> tuple[float, float]:
    area = crs.bounds()
    if area.width() == 0:
        raise InputError(tr("The CRS does not say which area it is meant for. Enter the centre of the estate."))
    # An area across the date line runs from a greater longitude to a smaller one.
    across = area.xMinimum() > area.xMaximum()
    return area.center().x() + 180 * across, area.center().y()


def _off_the_map() -> InputError:
    return InputError(tr("The estate cannot be drawn in this CRS at that centre. Choose another CRS or centre."))


def _array_transform(transform: QgsCoordinateTransform, unshifted: QgsCoordinateTransform) -> Transform:
    """Return a function that transforms arrays, and gives NaN for a point that fails.

    A shift of datum may need a grid that PROJ tries to download, and then fails for every point when offline.
    ``unshifted`` takes over for good in that case: it moves the whole estate a little, and keeps its shape.
    """
    for candidate in (transform, unshifted):
        candidate.setBallparkTransformsAreAppropriate(True)

    def apply(xy: Floats) -> Floats:
        nonlocal transform
        result = np.full(xy.shape, np.nan)
        known = np.flatnonzero(np.isfinite(xy).all(axis=1))
        if len(known) and transform is not unshifted:
            middle = np.median(xy[known[:: 1 + len(known) // 99]], axis=0, keepdims=True)
            if not _converts(transform, middle) and _converts(unshifted, middle):
                transform = unshifted
        for start in range(0, len(known), _POINTS_AT_ONCE):
            part = known[start : start + _POINTS_AT_ONCE]
            result[part] = _convert(transform, xy[part])
        return result

    return apply


def _converts(transform: QgsCoordinateTransform, xy: Floats) -> bool:
    return bool(np.isfinite(_convert(transform, xy)).all())


def _convert(transform: QgsCoordinateTransform, xy: Floats, tries: int = 12) -> Floats:
    """Transform points as the vertices of one line, which saves a Python call for each."""
    line = QgsGeometry()
    line.fromWkb(struct.pack("<BII", 1, 2, len(xy)) + np.ascontiguousarray(xy, dtype="<f8").tobytes())
    try:
        line.transform(transform)
    except QgsCsException:
        # One point outside the projection fails the whole line: find it by halving.
        if len(xy) == 1 or not tries:
            return np.full_like(xy, np.nan)
        return np.concatenate([_convert(transform, half, tries - 1) for half in np.array_split(xy, 2)])
    return np.frombuffer(bytes(line.asWkb()), dtype="<f8", offset=9).reshape(-1, 2)
