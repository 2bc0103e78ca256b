"""Reading a QGIS layer as a table of trees, or as lines."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsPoint,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from ...core.arrays import Array, Floats, Ints
from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ...survey.fields.cells import show
from ...survey.source import (
    Chords,
    Source,
    Transform,
    check_count,
    check_crowns,
    fields_like,
    lines_error,
    multipoint_error,
)
from ..crs import describe_crs
from ..versions import is_null
from .plain_file import PlainFile, StoredRecords

BATCH = 2000
UNCHECKED = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks  # type: ignore[attr-defined]
_POINTS_AT_ONCE = 100_000


class Reader:
    """A reader of trees. It reads each field at most once, and the geometry in the same pass as the first fields."""

    def __init__(
        self,
        features: QgsProcessingFeatureSource,
        context: QgsProcessingContext,
        progress: Progress,
        plain: PlainFile | None = None,
    ) -> None:
        self.features = features
        self._plain = plain
        self.name = features.sourceName()
        self._context = context
        self._progress = progress
        self._columns: dict[str, Array] = {}
        self._ids: list[int] | None = None

    def source(self, wanted: Sequence[str]) -> Source:
        """Return the table of trees, with the ``wanted`` fields read already."""
        fields = tuple(self.features.fields().names())
        # A name that is wrong is refused when it is used, after a table has been checked for its header.
        names = [match for name in wanted for match in fields_like(fields, name)]
        names += [name for name in fields if name.lower() == "fid"]  # the writer checks it for repeats
        if self.features.featureCount() > 0:
            check_count(self.name, self.features.featureCount())
        kind = QgsWkbTypes.geometryType(self.features.wkbType())
        if kind == QgsWkbTypes.GeometryType.LineGeometry:  # type: ignore[attr-defined]
            raise lines_error(self.name)
        xy = self._read(names, kind != QgsWkbTypes.GeometryType.NullGeometry, self._progress)  # type: ignore[attr-defined]
        crs = describe_crs(self.features.sourceCrs(), self._context)
        maps = value_maps(self.features.fields())
        return Source(self.name, len(self._ids or ()), fields, self.columns, xy, crs, maps, read_wkt=self._read_wkt)

    def columns(self, names: Sequence[str]) -> list[Array]:
        """Return fields by their exact names."""
        unread = [name for name in names if name not in self._columns]
        if unread:
            self._read(unread, False, self._progress.part(1, 1))
        return [self._columns[name] for name in names]

    def attributes(self, names: Sequence[str], records: Ints, progress: Progress) -> list[Array]:
        """Return fields of some records as QGIS holds them, so that a copy is exact. Record -1 is all NULL."""
        fields = self.features.fields()
        indices = [fields.indexOf(name) for name in names]
        request = QgsFeatureRequest().setSubsetOfAttributes(indices)
        request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        place = np.full(len(self._ids or ()), -1)
        place[records[records >= 0]] = np.flatnonzero(records >= 0)
        columns = [np.full(len(records), None) for _ in names]
        for part, batch in self.batches(progress, request) if names and len(records) else ():
            for feature, at in zip(batch, place[part].tolist()):
                if at >= 0:
                    if feature.id() < 0:
                        blank_placeholders(feature, fields)
                    cells = feature.attributes()
                    for column, index in zip(columns, indices):
                        cell = cells[index]
                        column[at] = sys.intern(cell) if type(cell) is str else None if is_null(cell) else cell
        return columns

    def batches(
        self, progress: Progress, request: QgsFeatureRequest | None = None
    ) -> Iterator[tuple[slice, list[QgsFeature]]]:
        """Yield the features in batches, each with its slice of the arrays. Every pass must have the same order."""
        features = self.features.getFeatures(request or QgsFeatureRequest(), UNCHECKED)
        total = max(self.features.featureCount(), 1)
        ids: list[int] = []
        while batch := list(islice(features, BATCH)):
            progress(len(ids) / total)
            part = slice(len(ids), len(ids) + len(batch))
            ids += [feature.id() for feature in batch]
            if self._ids is not None and ids[part] != self._ids[part]:
                break
            yield part, batch
        self._check_order(ids)

    def read_stored(self, names: Sequence[str], geometry: bool, progress: Progress) -> StoredRecords | None:
        """Return fields as they are stored, and the points, if the layer's file can be read directly."""
        found = self._plain.read(names, geometry, progress) if self._plain else None
        if found:
            self._check_order(found.ids.tolist())
        return found

    def _check_order(self, ids: list[int]) -> None:
        if self._ids is not None and ids != self._ids:
            raise InputError(
                tr(
                    'Layer "{layer}" changed, or changed its order, while it was being read. Save a copy of it as a '
                    "GeoPackage and run on that.",
                    layer=self.name,
                )
            )
        self._ids = ids

    def _read(self, names: Sequence[str], geometry: bool, progress: Progress) -> Floats | None:
        """Read fields into the cache, and return the positions if ``geometry`` is set."""
        if found := self.read_stored(names, geometry, progress):
            for name, stored in zip(names, found.columns):
                blank = np.array(None if stored.dtype.kind == "O" else np.nan)
                self._columns[name] = np.where(np.ma.getmaskarray(stored), blank, np.ma.getdata(stored))
            return found.xy
        fields = self.features.fields()
        indices = {name: fields.indexOf(name) for name in names}
        request = QgsFeatureRequest().setSubsetOfAttributes(list(indices.values()))
        if not geometry:
            request.setFlags(request.flags() | QgsFeatureRequest.Flag.NoGeometry)
        cells: dict[str, list[Array]] = {name: [] for name in indices}
        points = [np.empty((0, 2))]
        areas: list[list[float]] = []
        for _, batch in self.batches(progress, request):
            for name, index in indices.items():
                cells[name].append(as_column(batch, fields, index))
            if geometry:
                points.append(self._positions([feature.geometry() for feature in batch], areas))
        check_crowns(self.name, len(self._ids or ()), areas)
        self._columns.update({name: np.concatenate(parts or [np.empty(0)]) for name, parts in cells.items()})
        return np.concatenate(points) if geometry else None

    def _read_wkt(self, texts: Sequence[str]) -> Floats:
        areas: list[list[float]] = []
        points = [
            self._centres([QgsGeometry.fromWkt(text) for text in texts[start : start + BATCH]], areas)
            for start, _ in self._progress.part(1, 1).over(range(0, len(texts), BATCH))
        ]
        check_crowns(self.name, len(texts), areas)
        return np.concatenate(points)

    def _positions(self, geometries: list[QgsGeometry], areas: list[list[float]]) -> Floats:
        if QgsWkbTypes.flatType(self.features.wkbType()) == QgsWkbTypes.Type.Point:
            # As one multipoint, a batch is read without a Python call for each coordinate.
            together = QgsGeometry.collectGeometry(geometries)
            size = 5 + 8 * QgsWkbTypes.coordDimensions(together.wkbType())
            wkb = together.asWkb().data()
            if len(wkb) == 9 + size * len(geometries):
                return np.ndarray((len(geometries), 2), "<f8", wkb, 9 + 5, (size, 8))
        return self._centres(geometries, areas)

    def _centres(self, geometries: list[QgsGeometry], areas: list[list[float]]) -> Floats:
        """Return the centroids. For each shape of several parts, add the areas of its parts to ``areas``."""
        points = [self._centre(geometry, areas) for geometry in geometries]
        return np.array([(np.nan, np.nan) if point is None else (point.x(), point.y()) for point in points])

    def _centre(self, geometry: QgsGeometry, areas: list[list[float]]) -> QgsPoint | None:
        shape = geometry.constGet()
        if shape is None or shape.isEmpty():
            return None
        if geometry.isMultipart() and shape.partCount() > 1:
            if shape.dimension() == 0:
                raise multipoint_error(self.name, shape.partCount())
            areas.append([part.area() for part in geometry.constParts()])
        return shape.centroid()


class LineReader(Reader):
    """A reader that takes lines as the ends of their parts, and any other layer as trees."""

    def source(self, wanted: Sequence[str]) -> Source:
        if QgsWkbTypes.geometryType(self.features.wkbType()) != QgsWkbTypes.GeometryType.LineGeometry:  # type: ignore[attr-defined]
            return super().source(wanted)
        if self.features.featureCount() > 0:
            check_count(self.name, self.features.featureCount())
        found, count = [np.empty((0, 5))], 0
        for part, batch in self.batches(self._progress, QgsFeatureRequest().setNoAttributes()):
            rows = [(at, *ends) for at, line in enumerate(batch, part.start) for ends in _ends(line.geometry())]
            found.append(np.array(rows, dtype=float).reshape(-1, 5))
            count = part.stop
        table = np.concatenate(found)
        chords = Chords(table[:, 1:].reshape(-1, 2, 2), table[:, 0].astype(np.int64))
        fields, crs = tuple(self.features.fields().names()), describe_crs(self.features.sourceCrs(), self._context)
        crs = replace(crs, to_lonlat=crs.to_lonlat and partial(self._in_steps, crs.to_lonlat))
        return Source(self.name, count, fields, self.columns, chords.middles(count), crs, chords=chords)

    def _in_steps(self, transform: Transform, xy: Floats) -> Floats:
        """Apply a transform in steps, between which the run can be cancelled."""
        steps = np.array_split(xy, 1 + len(xy) // _POINTS_AT_ONCE)
        return np.concatenate([transform(step) for step, _ in self._progress.part(1, 1).over(steps)])


def _ends(geometry: QgsGeometry) -> Iterator[tuple[float, float, float, float]]:
    shape = geometry.constGet()
    if shape is None or shape.dimension() != 1:
        return
    parts: Any = map(shape.geometryN, range(shape.partCount())) if geometry.isMultipart() else [shape]  # type: ignore[attr-defined]
    for part in parts:
        if not part.isEmpty():
            first, last = part.startPoint(), part.endPoint()
            yield first.x(), first.y(), last.x(), last.y()


def read_column(
    snapshot: QgsVectorLayerFeatureSource, fields: QgsFields, name: str, total: int, progress: Progress
) -> Array:
    """Return one field of a layer's snapshot, as the algorithms will read it."""
    index = fields.indexOf(name)
    request = QgsFeatureRequest().setSubsetOfAttributes([index]).setFlags(QgsFeatureRequest.Flag.NoGeometry)
    features, parts = snapshot.getFeatures(request), [np.empty(0)]
    while batch := list(islice(features, BATCH)):
        progress(len(parts) * BATCH / max(total, 1))
        parts.append(as_column(batch, fields, index))
    return np.concatenate(parts)


def blank_placeholders(feature: QgsFeature, fields: QgsFields) -> None:
    """Blank the words, such as "Autogenerate", that an unsaved feature has where its database will put a number."""
    for index, cell in enumerate(feature.attributes()):
        if fields.at(index).isNumeric() and not isinstance(cell, (int, float)):
            feature.setAttribute(index, None)


def value_maps(fields: QgsFields) -> dict[str, dict[str, str]]:
    """Return the label of each code, for each field whose form is a value map."""
    found = {}
    for field in fields:  # type: ignore[attr-defined]
        setup = field.editorWidgetSetup()
        if setup.type() == "ValueMap":
            entries = setup.config().get("map") or []
            pairs = (pair for entry in ([entries] if isinstance(entries, dict) else entries) for pair in entry.items())
            found[field.name()] = {show(_plain(code)): str(label) for label, code in pairs}
    return found


def as_column(features: list[QgsFeature], fields: QgsFields, index: int) -> Array:
    """Return one field of some features as a ``Source`` holds it: floats with NaN, or else objects with None."""
    cells = [feature.attribute(index) for feature in features]
    if fields.at(index).isNumeric():
        # An expression field can yield text whatever type it declares.
        with suppress(TypeError, ValueError):
            return np.array([np.nan if is_null(cell) else cell for cell in cells], dtype=float)
    column = np.empty(len(cells), dtype=object)
    column[:] = [cell if type(cell) is str else _plain(cell) for cell in cells]
    return column


def _plain(cell: Any) -> object:
    if is_null(cell):
        return None
    if isinstance(cell, (QDate, QDateTime, QTime)):
        return cell.toString(Qt.DateFormat.ISODate)
    return cell if isinstance(cell, (int, float)) else show(cell)
