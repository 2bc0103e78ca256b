"""Saving a layer's style with its file, without replacing a style that the plugin did not save."""

from __future__ import annotations

import os
from contextlib import nullcontext
from itertools import chain, count
from pathlib import Path

from qgis.core import QgsMapLayer, QgsVectorLayer

from ...core.errors import InputError
from ...core.text import tr
from ...report.staging import Staging
from ..write.gdal_files import configured, has_table
from .caption import PROPERTY

_MARK = "Plantation Lattice"  # the description by which a later run knows the style in a database
_OWNER = PROPERTY + "format"
_DATABASES = (".gpkg", ".sqlite", ".db", ".spatialite")
_LAYER_FILES = (".shp", ".tif", ".tiff", ".csv", ".geojson", ".fgb", ".gml", ".kml", ".tab", ".xlsx", ".ods", ".vrt")


def save_default_style(layer: QgsMapLayer) -> str:
    """Make the style the one that the layer's file opens with. Return what went wrong, if anything."""
    path = Path(layer.source().partition("|")[0])
    if layer.providerType() not in ("ogr", "gdal") or not layer.isSpatial():
        return ""
    if path.suffix.lower() in _DATABASES:
        # QGIS would switch the file to write-ahead logging, which it cannot undo while a layer is open on it. In that
        # mode a file does not open from a read-only folder, and is not safe on a network drive.
        with nullcontext() if os.path.exists(f"{path}-wal") else configured("OGR_SQLITE_JOURNAL", "DELETE"):
            return _save_in_database(layer, path)  # type: ignore[arg-type]
    try:
        return _save_beside(layer, path) if path.is_file() else ""
    except (InputError, OSError) as error:
        return str(error)


def _save_in_database(layer: QgsVectorLayer, path: Path) -> str:
    """Save under a free name. A taken one would replace the user's style, after a modal question on QGIS 3.22."""
    taken = []
    # QGIS logs a warning when asked for the styles of a file that has none.
    if has_table(path, "layer_styles"):
        related, ids, names, descriptions, _ = layer.listStylesInDatabase()
        for key, name, description in list(zip(ids, names, descriptions))[: max(related, 0)]:
            if description == _MARK:
                layer.deleteStyleFromDatabase(key)
            else:
                taken.append(name)
    first = layer.name() or "default"
    name = next(name for name in chain([first], (f"{first} ({n})" for n in count(2))) if name not in taken)
    if hasattr(layer, "saveStyleToDatabaseV2"):
        return layer.saveStyleToDatabaseV2(name, _MARK, True, "")[1] or ""
    return layer.saveStyleToDatabase(name, _MARK, True, "") or ""


def _save_beside(layer: QgsMapLayer, path: Path) -> str:
    """Save a QML file, unless it belongs to another layer: files that differ only in their suffix share one."""
    style = path.with_suffix(".qml")
    if style.exists() and not _is_style_of(style.read_bytes(), path):
        return tr("{path} holds another style, and was kept. Delete it, or choose another name.", path=style)
    layer.setCustomProperty(_OWNER, _OWNER + path.suffix.lower())
    with Staging() as staging:
        message, saved = layer.saveNamedStyle(str(staging.draft(style)))
        if saved:
            staging.place()
    return "" if saved else message


def _is_style_of(style: bytes, path: Path) -> bool:
    """Return whether the plugin saved a style for this file. One that names no format may be any namesake's."""
    if _OWNER.encode() in style:
        return f'"{_OWNER}{path.suffix.lower()}"'.encode() in style
    shared = any(path.with_suffix(suffix).exists() for suffix in _LAYER_FILES if suffix != path.suffix.lower())
    return PROPERTY.encode() in style and not shared
