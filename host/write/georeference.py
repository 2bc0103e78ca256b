"""The CRS of a written file: checked, put back where it was lost, or else reported."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from osgeo import gdal, ogr, osr
from qgis.core import QgsCoordinateReferenceSystem

from ...core.text import tr
from ..crs import crs_name
from .gdal_files import opened, quietly, table_of
from .places import Place

_ALWAYS_DEGREES = (".kml", ".kmz", ".geojsonl", ".geojsons")  # their drivers reproject


def lost_crs(place: object, crs: QgsCoordinateReferenceSystem) -> str:
    """The warning for an output that has been saved without its CRS."""
    return tr(
        "{place} was saved without its CRS. Its coordinates are in {crs}: set that when you open it.",
        place=place,
        crs=crs_name(crs),
    )


def reference_of(crs: QgsCoordinateReferenceSystem) -> Any:
    """A CRS as GDAL's own, or None. Its code serves where QGIS has lost its definition."""
    for text in (crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL), crs.authid()):  # type: ignore[attr-defined]
        reference = osr.SpatialReference()
        with quietly():
            if text and reference.SetFromUserInput(text) == 0:
                return reference
    return None


def secure_crs(place: Place, crs: QgsCoordinateReferenceSystem) -> bool:
    """Give a vector file that has been closed its CRS, if it lacks it. Returns whether it now has it."""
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
