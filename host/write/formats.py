"""What each vector format needs so that it loses nothing: changes to the features, then checks of the written file."""

from __future__ import annotations

import glob
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsField, QgsFields
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.text import tr
from ...report.findings import Layer
from ...report.staging import incomplete, unwritable
from ...survey.fields.cells import readings
from ..crs import crs_name
from ..run import Run
from ..versions import field_kind, is_null, writes_json
from .gdal_files import in_memory, opened, quietly, reference_of, table_of
from .places import DATABASES, Place

SHEETS = (".csv", ".tsv", ".xlsx", ".ods")  # they hold no geometry
_FINITE_ONLY = (".shp", ".kml", ".kmz", ".tab", ".mif", ".gml")  # they hold no coordinate that is not a number
_WITH_LISTS = (".geojson", ".json", ".geojsonl", ".geojsons", ".gml")
_LONGEST_TEXT = 254  # bytes, in a shapefile
# Formats whose count of features can be trusted, and those whose features must be read one by one.
_COUNTED = (*DATABASES, ".csv", ".tsv", ".geojson", ".json", ".shp")
_READ_THROUGH = (".fgb", ".geojsonl", ".geojsons", ".tab", ".mif")
_ALWAYS_DEGREES = (".kml", ".kmz", ".geojsonl", ".geojsons")  # their drivers reproject


def with_coordinates(run: Run, layer: Layer) -> Layer:
    """Return a layer of points with its coordinates as columns, unless the input's fields hold them already."""
    xy = _positions(run, layer)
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
        existing = {name.lower(): name for name in run.reader.features.fields().names()}
        if all(name in existing for name in names):
            cells = np.column_stack(run.reader.columns([existing[name] for name in names]))
            cells = cells if layer.records is None else cells[layer.records]
            if cells.dtype.kind == "f" and np.allclose(cells, xy, 0, 10.0**-digits, equal_nan=True):
                return layer
    return replace(layer, columns={**layer.columns, **dict(zip(names, xy.round(digits).T))})


def count_unplaced(run: Run, layer: Layer) -> int:
    """Return how many points have no position."""
    xy = _positions(run, layer)
    return 0 if xy is None else int((~np.isfinite(xy).all(axis=1)).sum())


def _positions(run: Run, layer: Layer) -> Floats | None:
    """Return the map coordinates of a layer of trees or points, and None for any other layer."""
    points = run.survey.ground.xy if layer.of_trees and run.survey and layer.geometry is None else layer.geometry
    if not isinstance(points, np.ndarray) or points.ndim != 2:
        return None
    return run.survey.ground.to_map(points) if run.survey else points


def needs_text(field: QgsField, suffix: str) -> bool:
    """Return whether a field holds JSON, lists or bytes, and the format has no type for that."""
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


def adapt_batch(batch: list[QgsFeature], fields: QgsFields, suffix: str, run: Run, *, input_geometry: bool) -> None:
    """Change what a format would mishandle in some features, and warn of what it will cut short."""
    if suffix in (".csv", ".tsv"):
        _escape_formulas(batch, run)
    if suffix in _FINITE_ONLY and input_geometry:
        _drop_unknown_coordinates(batch, run)
    if suffix in (".shp", ".dbf"):
        _warn_of_long_text(batch, fields, run)


def _escape_formulas(batch: list[QgsFeature], run: Run) -> None:
    """Put an apostrophe before text that starts like a formula. CSV has no types, so a spreadsheet would run it."""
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


def is_formula(cell: object) -> bool:
    """Return whether a spreadsheet would run a cell of a CSV file."""
    return (
        type(cell) is str
        and len(cell) > 1
        and cell.lstrip()[:1] in tuple("=+-@")
        and readings(cell.strip().lower()) == (None, None)
    )


def _drop_unknown_coordinates(batch: list[QgsFeature], run: Run) -> None:
    """Clear each geometry whose coordinates are not numbers, and set a height that is not a number to 0."""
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


def _warn_of_long_text(batch: list[QgsFeature], fields: QgsFields, run: Run) -> None:
    """Warn of text that a shapefile will cut short, which GDAL tells only the console."""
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


def restore_name(draft: Place) -> None:
    """Rename a draft to which QGIS added the format's usual suffix, as 3.22 does to a ``.geojsonl`` file."""
    if not in_memory(draft.path) and not draft.path.exists():
        for path in draft.path.parent.glob(f"{glob.escape(draft.path.name)}.*json*"):
            path.rename(draft.path)


def drop_null_island(draft: Place, place: object) -> None:
    """Remove the points at longitude and latitude 0, where KML's driver puts the records that have no geometry."""
    point = rb"\s*<Point>\s*<coordinates>\s*0,0(,0)?\s*</coordinates>\s*</Point>"
    try:
        draft.path.write_bytes(re.sub(point, b"", draft.path.read_bytes()))
    except OSError as error:
        raise unwritable(place, error) from None


def warn_of_false_positions(run: Run, suffix: str, unplaced: int) -> None:
    """Warn if a MapInfo file was given records that have no position."""
    if unplaced and suffix in (".tab", ".mif"):
        run.notes.warn(
            tr(
                "In a MapInfo file, QGIS gives a false position to the records that have none ({count:,}). A "
                "GeoPackage keeps them without one.",
                count=unplaced,
            )
        )


def check_written_count(draft: Place, place: object, count: int, unplaced: int) -> None:
    """Refuse a draft from which fewer features can be read than were written. ``unplaced`` have no position."""
    if draft.suffix not in (*_COUNTED, *_READ_THROUGH) or not (count or draft.is_database):
        return
    written = _readable_count(draft)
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


def _readable_count(draft: Place) -> int:
    """Return how many features can be read from a draft, or -1 if it cannot be read."""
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


def ensure_crs(place: Place, crs: QgsCoordinateReferenceSystem) -> bool:
    """Give a closed vector file its CRS if it lacks it. Return whether it has the CRS afterwards."""
    if not crs.isValid() or _has_crs(place, crs):
        return True
    if (reference := reference_of(crs)) is not None and place.suffix in (".gpkg", ".shp"):
        # GDAL can do this from 3.6 on.
        with quietly(), suppress(AttributeError):
            dataset = gdal.OpenEx(place.path.as_posix(), gdal.OF_VECTOR | gdal.OF_UPDATE)
            field = ogr.GeomFieldDefn("", ogr.wkbUnknown)
            field.SetSpatialRef(reference)
            table_of(dataset, place.table).AlterGeomFieldDefn(0, field, ogr.ALTER_GEOM_FIELD_DEFN_SRS_FLAG)
        dataset = None
    return _has_crs(place, crs)


def _has_crs(place: Place, crs: QgsCoordinateReferenceSystem) -> bool:
    if place.suffix in _ALWAYS_DEGREES:
        return True
    dataset = opened(place.path)
    table = None if dataset is None else table_of(dataset, place.table)
    found = None if table is None else table.GetSpatialRef()
    if found is None or (found.GetName() or "").lower().startswith("undefined"):
        return False
    return bool(found.IsGeographic()) == crs.isGeographic()  # GeoJSON with no CRS is read as degrees


def lost_crs_warning(place: object, crs: QgsCoordinateReferenceSystem) -> str:
    """Return the warning for an output that has been saved without its CRS."""
    return tr(
        "{place} was saved without its CRS. Its coordinates are in {crs}: set that when you open it.",
        place=place,
        crs=crs_name(crs),
    )
