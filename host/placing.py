"""Putting a plan in metres on the map."""

from __future__ import annotations

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsPointXY, QgsProcessingContext

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.progress import SILENT, Progress
from ..core.text import tr
from .crs import describe_crs, named, on_arrays
from .read.reader import BATCH


class Placing:
    """From ground metres about a centre to a CRS, whatever its units and distortion."""

    def __init__(
        self, crs: QgsCoordinateReferenceSystem, centre: QgsPointXY | None, context: QgsProcessingContext
    ) -> None:
        if not crs.isValid():
            raise InputError(tr("The CRS is not known to QGIS. Choose another, such as the UTM zone of your estate."))
        lon, lat = _middle(crs) if centre is None else _in_degrees(centre, crs, context)
        if not (abs(lon) <= 360 and abs(lat) <= 90):
            raise _off_the_map()
        plan = f"PROJ:+proj=aeqd +lon_0={lon:.10f} +lat_0={lat:.10f} +units=m"
        transform, unshifted = (
            QgsCoordinateTransform(named(f"{plan} {earth}"), crs, context.transformContext())
            for earth in ("+datum=WGS84", "+ellps=WGS84")
        )
        if not transform.isValid():
            raise _off_the_map()
        self._convert = on_arrays(transform, unshifted)

    def to_map(self, xy: Floats, progress: Progress = SILENT) -> Floats:
        """The map coordinates of a plan whose middle is put at the centre."""
        xy = xy - (xy.min(axis=0) + xy.max(axis=0)) / 2
        for start, _ in progress.over(range(0, len(xy), BATCH)):
            xy[start : start + BATCH] = self._convert(xy[start : start + BATCH])
        if not np.isfinite(xy).all():
            raise _off_the_map()
        return xy

    def in_map_units(self, metres: float) -> float:
        """A northward distance at the centre."""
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
