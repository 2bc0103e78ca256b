"""QGIS's coordinate systems, applied to arrays."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCsException, QgsGeometry, QgsUnitTypes

from ...core.arrays import Floats
from ...core.text import tr
from ...survey.source import Crs, Transform


def describe_crs(crs: Any, context: Any) -> Crs:
    """A QGIS coordinate system, for the reader."""
    if not crs.isValid():
        return Crs()
    name = crs.authid() or crs.description() or tr("a custom CRS")
    metres = QgsUnitTypes.fromUnitToUnitFactor(crs.mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters)
    lonlat = QgsCoordinateReferenceSystem("EPSG:4326")
    there, back = (QgsCoordinateTransform(*ends, context.transformContext()) for ends in ((crs, lonlat), (lonlat, crs)))
    if not there.isValid():
        return Crs(name, crs.isGeographic(), metres)
    return Crs(name, crs.isGeographic(), metres, on_arrays(there), on_arrays(back))


def on_arrays(transform: Any) -> Transform:
    """Points go through QGIS as the vertices of a line, with no Python call for each. A failure gives NaN."""
    transform.setBallparkTransformsAreAppropriate(True)

    def convert(xy: Floats, tries: int = 12) -> Floats:
        line = QgsGeometry()
        line.fromWkb(struct.pack("<BII", 1, 2, len(xy)) + np.ascontiguousarray(xy, dtype="<f8").tobytes())
        try:
            line.transform(transform)
        except QgsCsException:
            # One point outside the projection fails the whole line: find it by halving.
            if len(xy) == 1 or not tries:
                return np.full_like(xy, np.nan)
            return np.concatenate([convert(half, tries - 1) for half in np.array_split(xy, 2)])
        return np.frombuffer(bytes(line.asWkb()), dtype="<f8", offset=9).reshape(-1, 2)

    def apply(xy: Floats) -> Floats:
        result = np.full(xy.shape, np.nan)
        known = np.flatnonzero(np.isfinite(xy).all(axis=1))
        for start in range(0, len(known), 4096):
            result[known[start : start + 4096]] = convert(xy[known[start : start + 4096]])
        return result

    return apply
