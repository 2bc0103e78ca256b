"""A QGIS feature source that may hold lines."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry, QgsWkbTypes

from ...core.arrays import Floats
from ...survey.source import Chords, Source, Transform, check_count
from ..crs import describe_crs
from .reader import Reader

_AT_ONCE = 100_000


class LineReader(Reader):
    """Reads lines as the ends of their parts, and any other layer as trees."""

    def source(self, wanted: Sequence[str]) -> Source:
        if QgsWkbTypes.geometryType(self.features.wkbType()) != QgsWkbTypes.GeometryType.LineGeometry:  # type: ignore[attr-defined]
            return super().source(wanted)
        if self.features.featureCount() > 0:
            check_count(self.name, self.features.featureCount())
        found, count = [np.empty((0, 5))], 0
        for part, batch in self.batches(self._progress, QgsFeatureRequest().setNoAttributes()):
            rows = [(at, *ends) for at, own in enumerate(batch, part.start) for ends in _ends(own.geometry())]
            found.append(np.array(rows, dtype=float).reshape(-1, 5))
            count = part.stop
        table = np.concatenate(found)
        chords = Chords(table[:, 1:].reshape(-1, 2, 2), table[:, 0].astype(np.int64))
        fields, crs = tuple(self.features.fields().names()), describe_crs(self.features.sourceCrs(), self._context)
        crs = replace(crs, to_lonlat=crs.to_lonlat and partial(self._in_steps, crs.to_lonlat))
        return Source(self.name, count, fields, self.columns, chords.middles(count), crs, chords=chords)

    def _in_steps(self, transform: Transform, xy: Floats) -> Floats:
        """The transform, with a chance to cancel on the way."""
        steps = np.array_split(xy, 1 + len(xy) // _AT_ONCE)
        return np.concatenate([transform(own) for own, _ in self._progress.part(1, 1).over(steps)])


def _ends(geometry: QgsGeometry) -> Iterator[tuple[float, float, float, float]]:
    shape = geometry.constGet()
    if shape is None or shape.dimension() != 1:
        return
    parts: Any = map(shape.geometryN, range(shape.partCount())) if geometry.isMultipart() else [shape]  # type: ignore[attr-defined]
    for part in parts:
        if not part.isEmpty():
            first, last = part.startPoint(), part.endPoint()
            yield first.x(), first.y(), last.x(), last.y()
