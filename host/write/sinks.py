"""One vector output, written to a Processing sink."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from qgis.core import (  # type: ignore[attr-defined]
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsDefaultValue,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFieldConstraints,
    QgsFields,
    QgsGeometry,
    QgsProcessingException,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate

from ...core.arrays import Array, Ints
from ...core.errors import InputError
from ...core.geometry.polygons import Geometry, geometry_type, to_wkb
from ...core.progress import Progress
from ...core.text import tr
from ...report.columns import free_names, merged_names
from ...report.findings import Layer
from ..read.reader import BATCH, Reader, blank_placeholders
from ..run import Run
from ..versions import new_field
from . import bulk
from .destinations import appends, destination, redirected
from .formats import (
    FINITE,
    SHEETS,
    check_count,
    count_unplaced,
    disarm,
    drop_null_island,
    drop_unknown_coordinates,
    geometry_option,
    needs_text,
    put_as_text,
    restore_name,
    warn_of_long_text,
    with_coordinates,
)
from .gdal_files import exists, in_memory
from .georeference import lost_crs, secure_crs
from .indexing import NO_INDEX, build_index, is_slow
from .places import Place, Remote


@dataclass(frozen=True)
class Route:
    """The way by which a layer is written."""

    place: Place | Remote | None  # where it is to end up
    draft: Place | None = None  # without one, it is written straight there
    copied: bool = False  # the draft is only to be copied from
    tally: Callable[[int, int], None] | None = None  # told how many features of how many have been sent


def write_layer(run: Run, name: str, layer: Layer, route: Route, progress: Progress) -> tuple[str, dict[str, str]]:
    """Write a layer. Returns Processing's name for what was written, and the field name that each column got."""
    file = route.draft or route.place
    suffix = file.suffix if isinstance(file, Place) else ""
    if suffix in SHEETS:
        layer = with_coordinates(run, layer)
    reader = run.reader if layer.of_trees else None
    fields, kept, names = _fields(run, layer, reader, suffix)
    as_text = [index for index in range(len(fields)) if route.draft and needs_text(fields.at(index), suffix)]
    fields = _with_text(fields, as_text)
    if isinstance(file, Remote) and not appends(run, name):
        _give_way(run, fields, QgsDataSourceUri(destination(run, name)).geometryColumn())
    elif route.draft and isinstance(route.place, Place) and route.place.is_database and route.place.suffix != ".gpkg":
        _give_way(run, fields, "ogc_fid")  # GDAL takes it for the key of a SQLite table, and hides it
    geometry = layer.geometry
    if reader and run.survey and run.survey.needs_points:
        geometry = run.survey.ground.xy
    if geometry is not None:
        kind = getattr(QgsWkbTypes.Type, geometry_type(geometry))
    else:
        kind = reader.features.wkbType() if reader else QgsWkbTypes.Type.NoGeometry
    spatial = kind != QgsWkbTypes.Type.NoGeometry and suffix not in SHEETS
    in_bulk = bulk.can_fill(route.draft) and spatial and _bulk(run, layer, geometry, reader, kept, progress)
    late = spatial and not route.copied and bool(in_bulk or is_slow(route.draft, _count(layer)))
    unplaced = count_unplaced(run, layer) if suffix in (".fgb", ".kml", ".tab", ".mif") else 0
    options = [NO_INDEX] if late or route.copied or (unplaced and suffix == ".fgb") else []
    if route.draft and route.draft.is_database:
        options.append(geometry_option(route.draft, fields.names()))
    sink, target = _open(run, name, route, (fields, kind, run.crs), options)
    try:
        sent = 0
        part = progress.part(0, 0.6 if late else 1)
        for batch in () if in_bulk else _features(run, layer, geometry, reader, kept, part):
            put_as_text(batch, as_text)
            if suffix in (".csv", ".tsv"):
                disarm(batch, run)
            if suffix in FINITE and geometry is None:
                drop_unknown_coordinates(batch, run)
            if suffix in (".shp", ".dbf"):
                warn_of_long_text(batch, fields, run)
            if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert) or (route.tally and not sink.flushBuffer()):
                raise _failed(route.place or target, sink.lastError())
            sent += len(batch)
            if route.tally:
                route.tally(sent, _count(layer))
        if not sink.flushBuffer():
            raise _failed(route.place or target, sink.lastError())
    finally:
        # The file closes with the sink, and a traceback must not keep it open.
        del sink
    if route.draft:
        restore_name(route.draft)
    if route.draft and in_bulk:
        try:
            bulk.fill(route.draft, fields.names(), *in_bulk)
        except sqlite3.Error as error:
            raise _failed(route.place, str(error)) from None
    if route.draft and suffix == ".kml" and unplaced and not in_memory(route.draft.path):
        drop_null_island(route.draft, route.place)
    if unplaced and suffix in (".tab", ".mif"):
        run.notes.warn(
            tr(
                "In a MapInfo file, QGIS gives a false position to the records that have none ({count:,}). A "
                "GeoPackage keeps them without one.",
                count=unplaced,
            )
        )
    if route.draft:
        check_count(route.draft, route.place, _count(layer), unplaced)
    if route.draft and spatial and not secure_crs(route.draft, run.crs):
        run.notes.warn(lost_crs(route.place, run.crs))
    if route.draft and late:
        build_index(route.draft, progress.part(0.6, 1))
    return target, names


def _open(
    run: Run,
    name: str,
    route: Route,
    shape: tuple[QgsFields, Qgis.WkbType, QgsCoordinateReferenceSystem],
    options: list[str],
) -> tuple[QgsFeatureSink, str]:
    if route.draft and route.draft.table and route.draft.is_database:
        return _new_table(run, route.draft, route.place, shape, options), route.draft.source()
    parameters, file = run.parameters, route.draft or route.place
    if isinstance(file, Place):
        parameters = redirected(run, name, file.sink(), load=route.draft is None)
    if appends(run, name):
        run.context.expressionContext().setFields(shape[0])  # QGIS maps the fields by it, but sets it only for files
    try:
        extra = {"layerOptions": options} if options else {}
        return run.algorithm.parameterAsSink(parameters, name, run.context, *shape, **extra)  # type: ignore[arg-type]
    except QgsProcessingException as error:
        # QGIS's message starts with the address, which may hold a password.
        raise _failed(route.place or name, re.sub(r"password=('(?:\\.|[^'])*'|\S+)", "", str(error))) from None


def _new_table(
    run: Run,
    draft: Place,
    place: object,
    shape: tuple[QgsFields, Qgis.WkbType, QgsCoordinateReferenceSystem],
    options: list[str],
) -> QgsVectorFileWriter:
    """Processing writes a named table through OGR's provider, which moves times to UTC and cuts bytes at a zero."""
    settings = QgsVectorFileWriter.SaveVectorOptions()
    settings.driverName = "GPKG" if draft.suffix == ".gpkg" else "SQLite"
    settings.layerName, settings.layerOptions, settings.fileEncoding = draft.table, options, "UTF-8"
    if exists(draft.path):
        settings.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    writer = QgsVectorFileWriter.create(draft.path.as_posix(), *shape, run.context.transformContext(), settings)
    if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
        raise _failed(place, writer.errorMessage())
    return writer


def _failed(place: object, error: str) -> InputError:
    return InputError(
        tr(
            "Writing to {target} failed: {error}. Check the free disk space, or try a GeoPackage in another folder.",
            target=place,
            error=error.strip().rstrip("."),
        )
    )


def _fields(run: Run, layer: Layer, reader: Reader | None, suffix: str) -> tuple[QgsFields, list[int], dict[str, str]]:
    own = reader.features.fields() if reader else QgsFields()
    copies = _copied_fields(run, layer)
    staying, names = merged_names([*own.names(), *(field.name() for field in copies)], list(layer.columns), run.notes)
    kept = [index for index in staying if index < len(own)]
    fields = QgsFields()
    for index in kept:
        field = QgsField(own.at(index))
        field.setName(staying[index])
        # A temporary file is a GeoPackage too.
        if reader and field.name().lower() == "fid" and suffix in (".gpkg", "") and not _is_key(reader, field):
            taken = [*own.names(), *names.values(), *(copy.name() for copy in copies)]
            field.setName(free_names(taken, [field.name()])[field.name()])
            run.notes.warn(
                tr(
                    'Field "fid" has repeats or blanks, which a GeoPackage forbids. It is saved as "{name}".',
                    name=field.name(),
                )
            )
        fields.append(field)
    for field in copies:
        fields.append(field)
    for column, values in layer.columns.items():
        fields.append(new_field(names[column], _kind(values)))
    return fields, kept, names


def _with_text(fields: QgsFields, indices: list[int]) -> QgsFields:
    changed = QgsFields()
    for index, name in enumerate(fields.names()):
        changed.append(new_field(name, "text") if index in indices else fields.at(index))
    return changed


def _give_way(run: Run, fields: QgsFields, column: str) -> None:
    """Rename a field that has the name of a column that the database needs."""
    for index, name in enumerate(fields.names()):
        if name.lower() == column.lower():
            new = free_names(fields.names(), [name])[name]
            fields.rename(index, new)
            run.notes.warn(
                tr('The database needs the name "{name}", so that field is saved as "{new}".', name=name, new=new)
            )


def _copied_fields(run: Run, layer: Layer) -> list[QgsField]:
    """Without their constraints and defaults, since a tree that has no record is NULL in them all."""
    if not (layer.copied and run.second_reader):
        return []
    own, copies = run.second_reader.features.fields(), []
    for name, new in layer.copied.names.items():
        field = QgsField(own.at(own.indexOf(name)))
        field.setName(new)
        field.setConstraints(QgsFieldConstraints())
        field.setDefaultValueDefinition(QgsDefaultValue())
        copies.append(field)
    return copies


def _count(layer: Layer) -> int:
    return len(next(iter(layer.columns.values())))


def _is_key(reader: Reader, field: QgsField) -> bool:
    values = reader.columns([field.name()])[0]
    whole = values.dtype.kind == "f" and bool(((values == np.rint(values)) & (values >= 0)).all())
    return whole and len(np.unique(values)) == len(values)


def _kind(values: Array) -> str:
    if values.dtype.kind in "iub":
        return "long" if np.abs(np.ma.filled(values, 0).astype(np.int64)).max(initial=0) >= 2**31 else "int"
    return {"f": "float", "M": "date"}.get(values.dtype.kind, "text")


def _cells(values: Array) -> list[Any]:
    if values.dtype.kind == "M":
        return [day and QDate(day.year, day.month, day.day) for day in values.tolist()]
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return (values.astype(np.int64) if values.dtype.kind == "b" else values).tolist()


def _bulk(
    run: Run, layer: Layer, geometry: Geometry | None, reader: Reader | None, kept: list[int], progress: Progress
) -> tuple[Iterator[tuple[list[Any], ...]], Array] | None:
    """The batches and corners for ``bulk.fill``; None where the features must go through QGIS."""
    own: list[Array] = []
    dated = any(values.dtype.kind == "M" for values in layer.columns.values())
    if _count(layer) < bulk.FEWEST or dated or layer.copied or layer.records is not None:
        return None
    if reader and geometry is not None:
        return None
    if reader:
        found = reader.whole([reader.features.fields().at(index).name() for index in kept], True, progress.part(0, 0.1))
        if found is None:
            return None
        own, geometry = found.columns, found.xy
    if not isinstance(geometry, np.ndarray):
        return None
    to_map = run.survey.ground.to_map if run.survey and not reader else np.asarray
    placed, corners = geometry, np.array([[np.inf] * 2, [-np.inf] * 2])

    def batches() -> Iterator[tuple[list[Any], ...]]:
        for start, _ in progress.part(0.1, 0.6).over(range(0, len(placed), 10 * BATCH)):
            part = slice(start, start + 10 * BATCH)
            xy = to_map(placed[part].reshape(-1, 2))
            corners[:] = np.fmin(corners[0], np.fmin.reduce(xy)), np.fmax(corners[1], np.fmax.reduce(xy))
            cells = [values[part].tolist() for values in own] + [
                _cells(values[part]) for values in layer.columns.values()
            ]
            yield to_wkb(xy.reshape(placed[part].shape), np.asarray), *cells

    return batches(), corners


def _features(
    run: Run, layer: Layer, geometry: Geometry | None, reader: Reader | None, kept: list[int], progress: Progress
) -> Iterator[list[QgsFeature]]:
    to_map = run.survey.ground.to_map if run.survey else np.asarray
    own = len(reader.features.fields()) if reader else 0
    replaced = sorted(set(range(own)) - set(kept), reverse=True)
    columns = list(layer.columns.values())
    if layer.copied and run.second_reader:
        columns[:0] = run.second_reader.attributes(
            list(layer.copied.names), layer.copied.records, progress.part(0, 0.3)
        )
        progress = progress.part(0.3, 1)
    for part, batch in _own_batches(reader, layer.records, progress) if reader else _new_batches(layer, progress):
        # The input's attributes never pass through Python, which keeps them exact and is twice as quick.
        for feature in batch:
            if reader and feature.id() < 0:
                blank_placeholders(feature, reader.features.fields())
            for index in replaced:
                feature.deleteAttribute(index)
            feature.resizeAttributes(len(kept) + len(columns))
        for index, values in enumerate(columns, len(kept)):
            for feature, cell in zip(batch, _cells(values[part])):
                feature.setAttribute(index, cell)
        for feature, wkb in zip(batch, () if geometry is None else to_wkb(geometry[part], to_map)):
            if wkb is not None:
                shape = QgsGeometry()
                shape.fromWkb(wkb)
                feature.setGeometry(shape)
        yield batch


def _own_batches(reader: Reader, records: Ints | None, progress: Progress) -> Iterator[tuple[slice, list[QgsFeature]]]:
    for part, batch in reader.batches(progress):
        if records is None:
            yield part, batch
        elif len(own := range(*np.searchsorted(records, [part.start, part.stop]))):
            yield slice(own.start, own.stop), [batch[records[at] - part.start] for at in own]


def _new_batches(layer: Layer, progress: Progress) -> Iterator[tuple[slice, list[QgsFeature]]]:
    count = _count(layer)
    for start, _ in progress.over(range(0, count, BATCH)):
        yield slice(start, start + BATCH), [QgsFeature() for _ in range(min(BATCH, count - start))]
