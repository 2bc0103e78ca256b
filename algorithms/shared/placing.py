"""Putting a plan in metres on the map."""

from __future__ import annotations

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsPointXY,
)

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .crs import on_arrays
from .reader import BATCH
from .run import Run


class Placing:
    """From ground metres about ``CENTRE`` to the run's CRS, whatever its units and distortion."""

    def __init__(self, run: Run) -> None:
        if not run.crs.isValid():
            raise InputError(tr("The CRS is not known to QGIS. Choose another, such as the UTM zone of your estate."))
        degrees = QgsCoordinateReferenceSystem("EPSG:4326")
        if run.parameters.get("CENTRE"):
            given = run.algorithm.parameterAsPoint(run.parameters, "CENTRE", run.context, run.crs)
            try:
                centre = QgsCoordinateTransform(run.crs, degrees, run.context.transformContext()).transform(given)
            except QgsCsException:
                raise _off_the_map() from None
        else:
            centre = _middle(run.crs)
        if not (abs(centre.x()) <= 360 and abs(centre.y()) <= 90):
            raise _off_the_map()
        plan = QgsCoordinateReferenceSystem.fromProj(
            f"+proj=aeqd +lon_0={centre.x():.10f} +lat_0={centre.y():.10f} +datum=WGS84 +units=m"
        )
        transform = QgsCoordinateTransform(plan, run.crs, run.context.transformContext())
        if not transform.isValid():
            raise _off_the_map()
        self._convert = on_arrays(transform)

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


def _middle(crs: QgsCoordinateReferenceSystem) -> QgsPointXY:
    area = crs.bounds()
    if area.width() == 0:
        raise InputError(tr("The CRS does not say which area it is meant for. Enter the centre of the estate."))
    # An area across the date line runs from a greater longitude to a smaller one.
    across = area.xMinimum() > area.xMaximum()
    return QgsPointXY(area.center().x() + 180 * across, area.center().y())


def _off_the_map() -> InputError:
    return InputError(tr("The estate cannot be drawn in this CRS at that centre. Choose another CRS or centre."))
