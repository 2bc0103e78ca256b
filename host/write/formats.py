"""What some file formats need, so that they lose nothing."""

from __future__ import annotations

import glob
import json
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from osgeo import gdal
from qgis.core import QgsFeature, QgsField, QgsFields
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.text import tr
from ...report.columns import free_names
from ...report.findings import Layer
from ...report.staging import incomplete, unwritable
from ...survey.fields.cells import readings
from ..crs import crs_name
from ..run import Run
from ..versions import field_kind, is_null, writes_json
from .gdal_files import in_memory, opened, quietly, table_of
from .places import DATABASES, Place

SHEETS = (".csv", ".tsv", ".xlsx", ".ods")  # they hold no geometry
FINITE = (".shp", ".kml", ".kmz", ".tab", ".mif", ".gml")  # they hold no coordinate that is not a number
_WITH_LISTS = (".geojson", ".json", ".geojsonl", ".geojsons", ".gml")
_LONGEST_TEXT = 254  # bytes, in a shapefile
# Formats whose count of features can be trusted, and those whose features must be read one by one.
_COUNTED = (*DATABASES, ".csv", ".tsv", ".geojson", ".json", ".shp")
_WALKED = (".fgb", ".geojsonl", ".geojsons", ".tab", ".mif")


def positions(run: Run, layer: Layer) -> Floats | None:
    """The map coordinates of a layer of trees or points; None for any other."""
    points = run.survey.ground.xy if layer.of_trees and run.survey and layer.geometry is None else layer.geometry
    if not isinstance(points, np.ndarray) or points.ndim != 2:
        return None
    return run.survey.ground.to_map(points) if run.survey else points


def with_coordinates(run: Run, layer: Layer) -> Layer:
    """A layer of points with its coordinates as columns, unless its own fields hold them."""
    xy = positions(run, layer)
    if xy is None:
        return layer
    names, digits = (("lon", "lat"), 9) if run.crs.isGeographic() else (("x", "y"), 4)
    if run.crs.isValid():
        run.notes.warn(
            tr("A CSV file or a spreadsheet holds no CRS. The coordinates are in {crs}.", crs=crs_name(run.crs))
        )
    if layer.of_trees and run.survey and run.survey.source.xy_fields:
        return layer
    if layer.of_trees and run.reader:
        own = {name.lower(): name for name in run.reader.features.fields().names()}
        if all(name in own for name in names):
            cells = np.column_stack(run.reader.columns([own[name] for name in names]))
            cells = cells if layer.records is None else cells[layer.records]
            if cells.dtype.kind == "f" and np.allclose(cells, xy, 0, 10.0**-digits, equal_nan=True):
                return layer
    return replace(layer, columns={**layer.columns, **dict(zip(names, xy.round(digits).T))})


def count_unplaced(run: Run, layer: Layer) -> int:
    """How many points have no position."""
    xy = positions(run, layer)
    return 0 if xy is None else int((~np.isfinite(xy).all(axis=1)).sum())


def restore_name(draft: Place) -> None:
    """QGIS adds a format's usual suffix to a name that has another of its suffixes, as 3.22 does to ``.geojsonl``."""
    if not in_memory(draft.path) and not draft.path.exists():
        for path in draft.path.parent.glob(f"{glob.escape(draft.path.name)}.*json*"):
            path.rename(draft.path)


def check_count(draft: Place, place: object, count: int, unplaced: int) -> None:
    """Refuse a draft from which fewer features can be read than were written. ``unplaced`` have no position."""
    if draft.suffix not in (*_COUNTED, *_WALKED) or not (count or draft.is_database):
        return
    written = _readable(draft)
    if written >= count:
        return
    if draft.suffix == ".fgb" and written >= max(count - unplaced, 0):  # older GDAL skips them without a word
        raise InputError(
            tr(
                "FlatGeobuf would drop the records that have no position ({lost} of {count}). Choose a GeoPackage.",
                lost=f"{count - written:,}",
                count=f"{count:,}",
            )
        )
    raise incomplete(place)


def _readable(draft: Place) -> int:
    """-1 if the file cannot be read."""
    with quietly():
        dataset = opened(draft.path)
        table = None if dataset is None else table_of(dataset, draft.table)
        if table is not None and draft.suffix in _COUNTED:
            return int(table.GetFeatureCount())
        if table is not None:
            gdal.ErrorReset()
            count = sum(1 for _ in iter(table.GetNextFeature, None))
            return count if gdal.GetLastErrorType() < gdal.CE_Failure else -1
    return -1


def geometry_option(place: Place, names: Sequence[str]) -> str:
    """GDAL's option that gives a new table's geometry a name that no field has."""
    name = place.geometry or ("geom" if place.suffix == ".gpkg" else "GEOMETRY")
    return f"GEOMETRY_NAME={free_names(names, [name])[name]}"


def needs_text(field: QgsField, suffix: str) -> bool:
    """Whether a file has no type for a field of JSON, lists or bytes."""
    kind = field_kind(field)
    if kind == "bytes":
        return suffix in (".shp", ".dbf", ".tab", ".mif", ".gml")
    held = (suffix == ".gpkg" and writes_json()) or (kind == "list" and suffix in _WITH_LISTS)
    return bool(kind and suffix) and not held


def put_as_text(batch: list[QgsFeature], indices: Sequence[int]) -> None:
    """Turn the cells of some fields into JSON, or bytes into hexadecimal digits."""
    for feature in batch:
        for index in indices:
            cell = _plain(feature.attribute(index))
            if cell is not None and not isinstance(cell, str):
                cell = json.dumps(cell, ensure_ascii=False, default=_plain_or_text)
            feature.setAttribute(index, cell)


def _plain(cell: object) -> object:
    if isinstance(cell, QByteArray):
        return cell.data().hex().upper()
    if isinstance(cell, (QDate, QDateTime, QTime)):
        return cell.toString(Qt.DateFormat.ISODate)
    return None if is_null(cell) else cell


def _plain_or_text(cell: object) -> object:
    plain = _plain(cell)
    return str(cell) if plain is cell else plain


def warn_of_long_text(batch: list[QgsFeature], fields: QgsFields, run: Run) -> None:
    """A shapefile cuts text short, and GDAL tells only the console."""
    for index in range(len(fields)):
        field = fields.at(index)
        if field.isNumeric() or 0 < field.length() <= _LONGEST_TEXT // 4:
            continue
        cells = (feature.attribute(index) for feature in batch)
        if any(type(cell) is str and len(cell.encode(errors="replace")) > _LONGEST_TEXT for cell in cells):
            run.notes.warn(
                tr(
                    'A shapefile holds {most} bytes of text, so some values of "{name}" are cut short. A GeoPackage '
                    "keeps them whole.",
                    most=_LONGEST_TEXT,
                    name=field.name(),
                )
            )


def drop_unknown_coordinates(batch: list[QgsFeature], run: Run) -> None:
    """For the formats that have no way to write NaN: such a record keeps its fields, and has no geometry."""
    for feature in batch:
        shape = feature.geometry()
        if shape.isNull():
            continue
        corners = list(shape.vertices())
        if not corners or not all(math.isfinite(corner.x() + corner.y()) for corner in corners):
            feature.clearGeometry()
            run.notes.remark(tr("Records whose coordinates are not numbers are saved with no geometry."))
        elif corners[0].is3D() and not all(math.isfinite(corner.z()) for corner in corners):
            for index, corner in enumerate(corners):
                if not math.isfinite(corner.z()):
                    corner.setZ(0)
                    shape.moveVertex(corner, index)
            feature.setGeometry(shape)
            run.notes.warn(tr("Heights that are not numbers are saved as 0. A GeoPackage keeps them as they are."))


def drop_null_island(draft: Place, place: object) -> None:
    """QGIS gives a record with no geometry an empty point, which KML's driver puts at longitude and latitude 0."""
    point = rb"\s*<Point>\s*<coordinates>\s*0,0(,0)?\s*</coordinates>\s*</Point>"
    try:
        draft.path.write_bytes(re.sub(point, b"", draft.path.read_bytes()))
    except OSError as error:
        raise unwritable(place, error) from None


def is_formula(cell: object) -> bool:
    """Whether a spreadsheet would run a cell of a CSV file."""
    return (
        type(cell) is str
        and len(cell) > 1
        and cell.lstrip()[:1] in tuple("=+-@")
        and readings(cell.strip().lower()) == (None, None)
    )


def disarm(batch: list[QgsFeature], run: Run) -> None:
    """A CSV file has no types, so a spreadsheet would run text that starts like a formula."""
    for feature in batch:
        for index, cell in enumerate(feature.attributes()):
            if is_formula(cell):
                feature.setAttribute(index, f"'{cell}")
                run.notes.warn(
                    tr(
                        "In the CSV output, text that starts like a formula has an apostrophe put before it, to keep "
                        "it text."
                    )
                )
