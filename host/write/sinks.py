"""Writing one vector output to a Processing sink: its fields, its features, and the checks of its draft."""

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
from .destinations import appends, destination, redirected
from .formats import (
    SHEETS,
    adapt_batch,
    check_written_count,
    count_unplaced,
    drop_null_island,
    ensure_crs,
    lost_crs_warning,
    needs_text,
    put_as_text,
    restore_name,
    warn_of_false_positions,
    with_coordinates,
)
from .gdal_files import exists, in_memory
from .geopackage import MIN_BULK_FEATURES, NO_INDEX, build_index, can_fill, fill, geometry_option, is_slow_to_index
from .places import Place, RemoteTable

_Schema = tuple[QgsFields, "Qgis.WkbType", QgsCoordinateReferenceSystem]

_IN_DEGREES = (".kml", ".kmz", ".geojsonl", ".geojsons")


@dataclass(frozen=True)
class Route:
    """Where a layer is written first, and where it is to end up."""

    place: Place | RemoteTable | None  # None for memory or a temporary file
    draft: Place | None = None  # without a draft, the layer is written straight to its place
    copied: bool = False  # the draft is only to be copied from
    on_sent: Callable[[int, int], None] | None = None  # called with the number of features sent, and their total

    @property
    def suffix(self) -> str:
        """The suffix of the file that is written, or blank if it is not a file."""
        file = self.draft or self.place
        return file.suffix if isinstance(file, Place) else ""


@dataclass(frozen=True, eq=False)
class _FeatureParts:
    """What the features of an output are made from."""

    layer: Layer
    geometry: Geometry | None  # None keeps the input's geometry, if there is any
    reader: Reader | None  # set if the features are the input's records
    kept: list[int]  # the indices of the input's fields that stay


def write_layer(run: Run, name: str, layer: Layer, route: Route, progress: Progress) -> tuple[str, dict[str, str]]:
    """Write a layer. Return Processing's name for what was written, and the field name that each column got."""
    draft, suffix = route.draft, route.suffix
    if suffix in SHEETS:
        layer = with_coordinates(run, layer)
    reader = run.reader if layer.of_trees else None
    fields, kept, names = _fields(run, layer, reader, suffix)
    as_text = [index for index in range(len(fields)) if draft and needs_text(fields.at(index), suffix)]
    fields = _with_text(fields, as_text)
    _rename_reserved_field(run, name, route, fields)
    geometry = run.survey.ground.xy if reader and run.survey and run.survey.needs_points else layer.geometry
    parts = _FeatureParts(layer, geometry, reader, kept)

    kind, count = _wkb_type(parts), _count(layer)
    spatial = kind != QgsWkbTypes.Type.NoGeometry and suffix not in SHEETS
    bulk = _bulk_batches(run, parts, progress) if can_fill(draft) and spatial else None
    index_later = spatial and not route.copied and bool(bulk or is_slow_to_index(draft, count))
    unplaced = count_unplaced(run, layer) if suffix in (".fgb", ".kml", ".tab", ".mif") else 0
    options = [NO_INDEX] if index_later or route.copied or (unplaced and suffix == ".fgb") else []
    if draft and draft.is_database:
        options.append(geometry_option(draft, fields.names()))

    sink, target = _open(run, name, route, (fields, kind, run.crs), options)
    try:
        sent = 0
        for batch in () if bulk else _feature_batches(run, parts, progress.part(0, 0.6 if index_later else 1)):
            put_as_text(batch, as_text)
            adapt_batch(batch, fields, suffix, run, input_geometry=geometry is None)
            added = sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert)
            if not added or (route.on_sent and not sink.flushBuffer()):
                raise _failed(route.place or target, sink.lastError())
            sent += len(batch)
            if route.on_sent:
                route.on_sent(sent, count)
        if not sink.flushBuffer():
            raise _failed(route.place or target, sink.lastError())
    finally:
        # The file closes with the sink, and a traceback must not keep it open.
        del sink
    warn_of_false_positions(run, suffix, unplaced)
    if draft is None:
        return target, names

    restore_name(draft)
    if bulk:
        try:
            fill(draft, fields.names(), *bulk)
        except sqlite3.Error as error:
            raise _failed(route.place, str(error)) from None
    if suffix == ".kml" and unplaced and not in_memory(draft.path):
        drop_null_island(draft, route.place)
    check_written_count(draft, route.place, count, unplaced)
    if spatial and not ensure_crs(draft, run.crs):
        run.notes.warn(lost_crs_warning(route.place, run.crs))
    if index_later:
        build_index(draft, progress.part(0.6, 1))
    return target, names


def _wkb_type(parts: _FeatureParts) -> Qgis.WkbType:
    if parts.geometry is not None:
        return getattr(QgsWkbTypes.Type, geometry_type(parts.geometry))
    return parts.reader.features.wkbType() if parts.reader else QgsWkbTypes.Type.NoGeometry


def _count(layer: Layer) -> int:
    return len(next(iter(layer.columns.values())))


def _open(run: Run, name: str, route: Route, schema: _Schema, options: list[str]) -> tuple[QgsFeatureSink, str]:
    """Return the sink for an output, and Processing's name for it."""
    if route.draft and route.draft.table and route.draft.is_database:
        return _new_table(run, route.draft, route.place, schema, options), route.draft.source()
    parameters, file = run.parameters, route.draft or route.place
    if isinstance(file, Place):
        parameters = redirected(run, name, file.sink(), load=route.draft is None)
    if appends(run, name):
        run.context.expressionContext().setFields(schema[0])  # QGIS maps the fields by it, but sets it only for files
    try:
        extra = {"layerOptions": options} if options else {}
        return run.algorithm.parameterAsSink(parameters, name, run.context, *schema, **extra)  # type: ignore[arg-type]
    except QgsProcessingException as error:
        # QGIS's message starts with the address, which may hold a password.
        raise _failed(route.place or name, re.sub(r"password=('(?:\\.|[^'])*'|\S+)", "", str(error))) from None


def _new_table(run: Run, draft: Place, place: object, schema: _Schema, options: list[str]) -> QgsVectorFileWriter:
    """Return a writer for a named table of a database.

    Processing would write it through OGR's provider, which moves times to UTC and cuts bytes at a zero.
    """
    settings = QgsVectorFileWriter.SaveVectorOptions()
    settings.driverName = "GPKG" if draft.suffix == ".gpkg" else "SQLite"
    settings.layerName, settings.layerOptions, settings.fileEncoding = draft.table, options, "UTF-8"
    if exists(draft.path):
        settings.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    writer = QgsVectorFileWriter.create(draft.path.as_posix(), *schema, run.context.transformContext(), settings)
    if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
        raise _failed(place, writer.errorMessage())
    return writer


def _failed(place: object, error: str) -> InputError:
    cause = error.strip().rstrip(".") or tr("no cause was given")
    said = [tr("Writing to {target} failed: {error}.", target=place, error=cause)]
    if isinstance(place, Place) and place.suffix in _IN_DEGREES:
        said.append(tr("This format holds longitude and latitude, so one wrong coordinate can cause that."))
    return InputError(" ".join([*said, tr("Check the free disk space, or try a GeoPackage in another folder.")]))


def _fields(run: Run, layer: Layer, reader: Reader | None, suffix: str) -> tuple[QgsFields, list[int], dict[str, str]]:
    """Return the output's fields, the indices of the input's fields that stay, and each new column's field name."""
    inputs = reader.features.fields() if reader else QgsFields()
    copies = _copied_fields(run, layer)
    staying, names = merged_names(
        [*inputs.names(), *(field.name() for field in copies)], list(layer.columns), run.notes
    )
    kept = [index for index in staying if index < len(inputs)]
    fields = QgsFields()
    for index in kept:
        field = QgsField(inputs.at(index))
        field.setName(staying[index])
        # A temporary file is a GeoPackage too.
        if reader and field.name().lower() == "fid" and suffix in (".gpkg", "") and not _is_key(reader, field):
            taken = [*inputs.names(), *names.values(), *(copy.name() for copy in copies)]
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
        fields.append(new_field(names[column], _field_kind(values)))
    return fields, kept, names


def _copied_fields(run: Run, layer: Layer) -> list[QgsField]:
    """Return the second layer's fields without constraints or defaults, since a tree with no record is NULL in all."""
    if not (layer.copied and run.second_reader):
        return []
    originals, copies = run.second_reader.features.fields(), []
    for name, new in layer.copied.names.items():
        field = QgsField(originals.at(originals.indexOf(name)))
        field.setName(new)
        field.setConstraints(QgsFieldConstraints())
        field.setDefaultValueDefinition(QgsDefaultValue())
        copies.append(field)
    return copies


def _is_key(reader: Reader, field: QgsField) -> bool:
    """Return whether a field holds distinct whole numbers, none of them negative or blank."""
    values = reader.columns([field.name()])[0]
    whole = values.dtype.kind == "f" and bool(((values == np.rint(values)) & (values >= 0)).all())
    return whole and len(np.unique(values)) == len(values)


def _field_kind(values: Array) -> str:
    if values.dtype.kind in "iub":
        return "long" if np.abs(np.ma.filled(values, 0).astype(np.int64)).max(initial=0) >= 2**31 else "int"
    return {"f": "float", "M": "date"}.get(values.dtype.kind, "text")


def _with_text(fields: QgsFields, indices: list[int]) -> QgsFields:
    changed = QgsFields()
    for index, name in enumerate(fields.names()):
        changed.append(new_field(name, "text") if index in indices else fields.at(index))
    return changed


def _rename_reserved_field(run: Run, output: str, route: Route, fields: QgsFields) -> None:
    """Rename a field that has the name of a column that the database needs."""
    place = route.place
    if isinstance(place, RemoteTable) and not appends(run, output):
        reserved = QgsDataSourceUri(destination(run, output)).geometryColumn()
    elif route.draft and isinstance(place, Place) and place.is_database and place.suffix != ".gpkg":
        reserved = "ogc_fid"  # GDAL takes it for the key of a SQLite table, and hides it
    else:
        return
    for index, name in enumerate(fields.names()):
        if name.lower() == reserved.lower():
            new = free_names(fields.names(), [name])[name]
            fields.rename(index, new)
            run.notes.warn(
                tr('The database needs the name "{name}", so that field is saved as "{new}".', name=name, new=new)
            )


def _feature_batches(run: Run, parts: _FeatureParts, progress: Progress) -> Iterator[list[QgsFeature]]:
    layer, geometry, reader, kept = parts.layer, parts.geometry, parts.reader, parts.kept
    to_map = run.survey.ground.to_map if run.survey else np.asarray
    input_fields = len(reader.features.fields()) if reader else 0
    replaced = sorted(set(range(input_fields)) - set(kept), reverse=True)
    columns = list(layer.columns.values())
    if layer.copied and run.second_reader:
        columns[:0] = run.second_reader.attributes(
            list(layer.copied.names), layer.copied.records, progress.part(0, 0.3)
        )
        progress = progress.part(0.3, 1)
    for part, batch in _input_batches(reader, layer.records, progress) if reader else _new_batches(layer, progress):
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


def _input_batches(
    reader: Reader, records: Ints | None, progress: Progress
) -> Iterator[tuple[slice, list[QgsFeature]]]:
    """Yield the input's features, or only those of the sorted ``records``, with their slices of the columns."""
    for part, batch in reader.batches(progress):
        if records is None:
            yield part, batch
        elif len(chosen := range(*np.searchsorted(records, [part.start, part.stop]))):
            yield slice(chosen.start, chosen.stop), [batch[records[at] - part.start] for at in chosen]


def _new_batches(layer: Layer, progress: Progress) -> Iterator[tuple[slice, list[QgsFeature]]]:
    count = _count(layer)
    for start, _ in progress.over(range(0, count, BATCH)):
        yield slice(start, start + BATCH), [QgsFeature() for _ in range(min(BATCH, count - start))]


def _bulk_batches(
    run: Run, parts: _FeatureParts, progress: Progress
) -> tuple[Iterator[tuple[list[Any], ...]], Array] | None:
    """Return the batches and corners that ``fill`` takes, or None if the features must go through QGIS."""
    layer, geometry, reader = parts.layer, parts.geometry, parts.reader
    stored: list[Array] = []
    dated = any(values.dtype.kind == "M" for values in layer.columns.values())
    if _count(layer) < MIN_BULK_FEATURES or dated or layer.copied or layer.records is not None:
        return None
    if reader and geometry is not None:
        return None
    if reader:
        fields = reader.features.fields()
        found = reader.read_stored([fields.at(index).name() for index in parts.kept], True, progress.part(0, 0.1))
        if found is None:
            return None
        stored, geometry = found.columns, found.xy
    if not isinstance(geometry, np.ndarray):
        return None
    to_map = run.survey.ground.to_map if run.survey and not reader else np.asarray
    placed, corners = geometry, np.array([[np.inf] * 2, [-np.inf] * 2])

    def batches() -> Iterator[tuple[list[Any], ...]]:
        for start, _ in progress.part(0.1, 0.6).over(range(0, len(placed), 10 * BATCH)):
            part = slice(start, start + 10 * BATCH)
            xy = to_map(placed[part].reshape(-1, 2))
            corners[:] = np.fmin(corners[0], np.fmin.reduce(xy)), np.fmax(corners[1], np.fmax.reduce(xy))
            cells = [values[part].tolist() for values in stored]
            cells += [_cells(values[part]) for values in layer.columns.values()]
            yield to_wkb(xy.reshape(placed[part].shape), np.asarray), *cells

    return batches(), corners


def _cells(values: Array) -> list[Any]:
    if values.dtype.kind == "M":
        return [day and QDate(day.year, day.month, day.day) for day in values.tolist()]
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return (values.astype(np.int64) if values.dtype.kind == "b" else values).tolist()
