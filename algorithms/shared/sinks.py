"""One vector output, written to a Processing sink."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from qgis.core import QgsFeature, QgsFeatureSink, QgsField, QgsFields, QgsGeometry, QgsWkbTypes

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.progress import Progress
from ...core.shapes import Geometry, geometry_type, to_wkb
from ...core.text import tr
from ...report.columns import merged_names
from ...report.findings import Layer
from ...survey.cells import readings
from .compat import new_field
from .destinations import place_of
from .indexing import NO_INDEX, build_index, is_slow
from .reader import BATCH, Reader
from .run import Run


def write_layer(run: Run, name: str, layer: Layer, progress: Progress) -> tuple[str, dict[str, str]]:
    """Write a layer. Returns its destination, and the field name that each column got."""
    place = place_of(run, name)
    suffix = place.path.suffix.lower() if place else ""
    reader = run.reader if layer.of_trees else None
    own = reader.features.fields() if reader else QgsFields()
    kept, names = merged_names(own.names(), list(layer.columns), run.notes)
    fields = QgsFields()
    for index in kept:
        field = QgsField(own.at(index))
        # A temporary file is a GeoPackage too.
        if reader and field.name().lower() == "fid" and suffix in (".gpkg", "") and not _is_key(reader, field):
            field.setName(merged_names([*own.names(), *names.values()], [field.name()])[1][field.name()])
            run.notes.warn(
                tr(
                    'Field "fid" has repeats or blanks, which a GeoPackage forbids. It is saved as "{name}".',
                    name=field.name(),
                )
            )
        fields.append(field)
    for column, values in layer.columns.items():
        fields.append(new_field(names[column], _kind(values)))

    geometry = layer.geometry
    if reader and run.survey and not run.survey.has_geometry:
        geometry = run.survey.ground.xy
    if geometry is not None:
        kind = getattr(QgsWkbTypes.Type, geometry_type(geometry))
    else:
        kind = reader.features.wkbType() if reader else QgsWkbTypes.Type.NoGeometry
    late = kind != QgsWkbTypes.Type.NoGeometry and is_slow(place, _count(layer))
    options = {"layerOptions": [NO_INDEX]} if late else {}
    sink, target = run.algorithm.parameterAsSink(run.parameters, name, run.context, fields, kind, run.crs, **options)
    try:
        for batch in _features(run, layer, geometry, reader, kept, progress.part(0, 0.6 if late else 1)):
            if suffix in (".csv", ".tsv"):
                _disarm(batch, run)
            if not sink.addFeatures(batch, QgsFeatureSink.Flag.FastInsert):
                raise InputError(
                    tr(
                        "Writing to {target} failed: {error} Try a GeoPackage in another folder.",
                        target=target,
                        error=sink.lastError(),
                    )
                )
        sink.flushBuffer()
    finally:
        # The file closes with the sink, and a traceback must not keep it open.
        del sink
    if late and place:
        build_index(place, progress.part(0.6, 1))
    return target, names


def _count(layer: Layer) -> int:
    return len(next(iter(layer.columns.values())))


def _is_key(reader: Reader, field: Any) -> bool:
    values = reader.columns([field.name()])[0]
    whole = values.dtype.kind == "f" and bool(((values == np.rint(values)) & (values >= 0)).all())
    return whole and len(np.unique(values)) == len(values)


def _kind(values: Array) -> str:
    if values.dtype.kind in "iub":
        return "long" if np.abs(np.ma.filled(values, 0).astype(np.int64)).max(initial=0) >= 2**31 else "int"
    return "float" if values.dtype.kind == "f" else "text"


def _cells(values: Array) -> list[Any]:
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return (values.astype(np.int64) if values.dtype.kind == "b" else values).tolist()


def _features(
    run: Run, layer: Layer, geometry: Geometry | None, reader: Reader | None, kept: list[int], progress: Progress
) -> Iterator[list[Any]]:
    to_map = run.survey.ground.to_map if run.survey else np.asarray
    own = len(reader.features.fields()) if reader else 0
    replaced = sorted(set(range(own)) - set(kept), reverse=True)
    for part, batch in reader.batches(progress) if reader else _new_batches(layer, progress):
        # The input's attributes never pass through Python, which keeps them exact and is twice as quick.
        for feature in batch:
            for index in replaced:
                feature.deleteAttribute(index)
            feature.resizeAttributes(len(kept) + len(layer.columns))
        for index, values in enumerate(layer.columns.values(), len(kept)):
            for feature, cell in zip(batch, _cells(values[part])):
                feature.setAttribute(index, cell)
        for feature, wkb in zip(batch, () if geometry is None else to_wkb(geometry[part], to_map)):
            if wkb is not None:
                shape = QgsGeometry()
                shape.fromWkb(wkb)
                feature.setGeometry(shape)
        yield batch


def _new_batches(layer: Layer, progress: Progress) -> Iterator[tuple[slice, list[Any]]]:
    count = _count(layer)
    for start, _ in progress.over(range(0, count, BATCH)):
        yield slice(start, start + BATCH), [QgsFeature() for _ in range(min(BATCH, count - start))]


def _disarm(batch: list[Any], run: Run) -> None:
    """A CSV file has no types, so a spreadsheet would run text that starts like a formula."""
    for feature in batch:
        for index, cell in enumerate(feature.attributes()):
            if (
                type(cell) is str
                and len(cell) > 1
                and cell.lstrip()[:1] in tuple("=+-@")
                and readings(cell.strip().lower()) == (None, None)
            ):
                feature.setAttribute(index, f"'{cell}")
                run.notes.warn(
                    tr(
                        "In the CSV output, text that starts like a formula has an apostrophe put before it, to keep "
                        "it text."
                    )
                )
