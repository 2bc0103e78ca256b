"""The fast path for a GeoPackage of points that QGIS shows just as it is stored: GDAL's Arrow stream.

It is some twenty times as fast as reading feature by feature. It gives the same values, or else declines.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import ogr
from qgis.core import QgsProviderRegistry, QgsVectorLayer, QgsWkbTypes

from ...core.arrays import Array, Floats, Ints
from ...core.progress import Progress
from ..write.gdal_files import opened, quietly, table_of

_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("xy", "<f8", 2)])
_PLAIN_TYPES = (ogr.OFTInteger, ogr.OFTInteger64, ogr.OFTReal, ogr.OFTString)


def plain_file(layer: QgsVectorLayer | None) -> PlainFile | None:
    """Return the layer's file, unless an edit, filter, join or expression field makes the layer differ from it.

    Call it on the layer's thread.
    """
    if layer is None or layer.providerType() != "ogr" or layer.wkbType() != QgsWkbTypes.Type.Point:
        return None
    parts = QgsProviderRegistry.instance().decodeUri("ogr", layer.source())
    stated = {name for name, value in parts.items() if value and name not in ("path", "layerName", "databaseName")}
    changed = (
        layer.isEditable() or layer.subsetString() or layer.fields().count() != layer.dataProvider().fields().count()
    )
    path = Path(parts.get("path") or "")
    if stated or changed or path.suffix.lower() != ".gpkg" or not os.path.isfile(path):
        return None
    return PlainFile(path, parts.get("layerName") or "")


@dataclass(frozen=True)
class PlainFile:
    """A table of a GeoPackage that can be read without QGIS."""

    path: Path
    table: str

    def read(self, names: Sequence[str], geometry: bool, progress: Progress) -> StoredRecords | None:
        """Read the table. Return None if a field is neither a number nor text, or if a feature has no point."""
        with quietly():
            dataset = opened(self.path)
            table = None if dataset is None else table_of(dataset, self.table)
            if hasattr(table, "GetArrowStreamAsNumPy"):  # from GDAL 3.6
                return _stream(table, names, geometry, progress)
        return None


@dataclass(frozen=True, eq=False)
class StoredRecords:
    """The records of a table, in the order of their ids."""

    ids: Ints
    columns: list[Array]  # masked where NULL; text as objects
    xy: Floats | None


def _stream(table: Any, names: Sequence[str], geometry: bool, progress: Progress) -> StoredRecords | None:
    key, shape = table.GetFIDColumn(), table.GetGeometryColumn()
    if not key or not set(names) <= {key, *(field.GetName() for field in table.schema if _is_plain(field))}:
        return None
    unwanted = [field.GetName() for field in table.schema if field.GetName() not in names]
    table.SetIgnoredFields(unwanted + ([] if geometry else ["OGR_GEOMETRY"]))
    parts: dict[str, list[Array]] = {name: [] for name in (key, *names, *([shape] if geometry else ()))}
    total, done = max(table.GetFeatureCount(), 1), 0
    for batch in table.GetArrowStreamAsNumPy():
        for name, arrays in parts.items():
            arrays.append(_points(batch[name]) if name == shape else _cells(batch[name]))
        done += len(batch[key])
        progress(done / total)
    if done != total or any(part is None for arrays in parts.values() for part in arrays):
        return None
    whole = {name: np.ma.concatenate(arrays) for name, arrays in parts.items()}
    return StoredRecords(whole[key].data, [whole[name] for name in names], whole[shape].data if geometry else None)


def _is_plain(field: Any) -> bool:
    return field.GetType() in _PLAIN_TYPES and field.GetSubType() == ogr.OFSTNone and not field.GetDomainName()


def _cells(values: Array) -> Array:
    """Return a masked copy with its text decoded. It must be a copy, since the stream reuses its memory."""
    data, blank = np.ma.getdata(values), np.ma.getmaskarray(values).copy()
    if data.dtype.kind not in "OS":
        return np.ma.masked_array(data.copy(), blank)
    raw = data.tolist()
    words = {cell: cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in set(raw)}
    texts = np.array([words[cell] for cell in raw], dtype=object)
    return np.ma.masked_array(texts, blank | np.equal(texts, np.array(None)))


def _points(shapes: Array) -> Any:
    """Return the coordinates, or None unless every shape is a finite point in two dimensions."""
    raw = np.ma.getdata(shapes).tolist()
    if np.ma.getmaskarray(shapes).any() or None in raw or set(map(len, raw)) != {_POINT.itemsize}:
        return None
    points = np.frombuffer(b"".join(raw), _POINT)
    plain = (points["order"] == 1).all() and (points["kind"] == 1).all() and np.isfinite(points["xy"]).all()
    return points["xy"].copy() if plain else None
