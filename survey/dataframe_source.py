"""A GeoDataFrame, or a plain DataFrame, as a table of trees. Never imported inside QGIS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas
import numpy as np
import pandas
import pyproj
import shapely

from ..core.arrays import Array, Floats, run_starts
from .lattice.user_blocks import Boundaries, named_polygons, no_polygons_error
from .source import Chords, Crs, Source, Transform, check_crowns, find_field, lines_error, multipoint_error


def geometry_of(frame: Any) -> Any:
    """Return the active geometry column, or None."""
    spatial = isinstance(frame, geopandas.GeoDataFrame)
    return getattr(frame, "geometry", None) if spatial else None


def source_of(frame: Any) -> Source:
    """Describe a frame to the reader. Its name in messages is ``frame.attrs["name"]``, or "trees"."""
    name = str(frame.attrs.get("name", "trees"))
    geometry = geometry_of(frame)
    places = {str(label): at for at, label in enumerate(frame.columns) if geometry is None or label != geometry.name}

    def read(names: Sequence[str]) -> list[Array]:
        return [_column(frame.iloc[:, places[field]]) for field in names]

    def read_wkt(texts: Sequence[str]) -> Floats:
        return _positions(shapely.from_wkt(np.array(texts, dtype=object), on_invalid="ignore"), name)

    if geometry is None:
        return Source(name, len(frame), tuple(places), read, read_wkt=read_wkt)
    return Source(name, len(frame), tuple(places), read, _positions(geometry.to_numpy(), name), _crs(geometry.crs))


def lines_of(frame: Any) -> Source:
    """Describe a frame that may hold lines, as ``source_of`` does one of trees."""
    geometry = geometry_of(frame)
    if geometry is None or not (is_line := shapely.get_dimensions(geometry.to_numpy()) == 1).any():
        return source_of(frame)
    parts, record = shapely.get_parts(np.where(is_line, geometry.to_numpy(), np.array(None)), return_index=True)
    xy, part = shapely.get_coordinates(parts, return_index=True)
    first, last = run_starts(part), run_starts(part[::-1])[::-1]
    chords = Chords(np.stack([xy[first], xy[last]], axis=1), record[part[first]])
    table = source_of(frame.drop(columns=geometry.name))
    name = str(frame.attrs.get("name", "lines"))
    return replace(table, name=name, xy=chords.middles(len(frame)), crs=_crs(geometry.crs), chords=chords)


def boundaries_of(frame: Any, field: str, trees: Any, source: Source) -> Boundaries:
    """Read a frame of block polygons, in the CRS of the trees."""
    geometry, name = geometry_of(frame), str(frame.attrs.get("name", "blocks"))
    if geometry is None or not (shapely.get_dimensions(geometry.to_numpy()) == 2).any():
        raise no_polygons_error(name)
    crs = source.crs.name if geometry_of(trees) is None else trees.crs
    shapes = shapely.make_valid((geometry.to_crs(crs) if crs and geometry.crs else geometry).to_numpy())
    cells = _column(frame[find_field(name, list(map(str, frame.columns)), field)]) if field else None
    codes, names = named_polygons(cells, len(frame))
    joined = [shapely.union_all(shapes[codes == code]) for code in range(len(names))]

    def difference(code: int, others: list[int]) -> list[list[Floats]]:
        return _rings(shapely.difference(joined[code], shapely.union_all([joined[other] for other in others])))

    return Boundaries(name, names, [_rings(shape) for shape in joined], difference)


def _rings(shape: Any) -> list[list[Floats]]:
    parts = (shapely.get_rings(part) for part in shapely.get_parts(shape))
    return [[shapely.get_coordinates(ring)[:-1] for ring in part] for part in parts if len(part) and part[0].length]


def _column(series: Any) -> Array:
    if pandas.api.types.is_numeric_dtype(series) and not pandas.api.types.is_bool_dtype(series):
        return series.to_numpy(dtype=float, na_value=np.nan)
    return np.where(series.isna().to_numpy(), np.array(None), series.to_numpy(dtype=object))


def _positions(shapes: Array, name: str) -> Floats:
    dimension = np.where(shapely.is_empty(shapes), -1, shapely.get_dimensions(shapes))
    if (dimension == 1).any():
        raise lines_error(name)
    parts = shapely.get_num_geometries(shapes)[dimension == 0].max(initial=0)
    if parts > 1:
        raise multipoint_error(name, int(parts))
    multipart = shapes[(dimension == 2) & (shapely.get_num_geometries(shapes) > 1)]
    check_crowns(name, len(shapes), [shapely.area(shapely.get_parts(shape)).tolist() for shape in multipart])
    xy = np.full((len(shapes), 2), np.nan)
    centres = shapely.centroid(shapes) if (dimension == 2).any() else shapes
    coordinates, index = shapely.get_coordinates(centres, return_index=True)
    xy[index] = coordinates
    return xy


def _crs(crs: Any) -> Crs:
    if crs is None:
        return Crs()
    name = ":".join(crs.to_authority() or [crs.name])
    metres = 1.0 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    if crs.geodetic_crs is None:
        return Crs(name, False, metres)
    return Crs(name, crs.is_geographic, metres, _transform(crs, "EPSG:4326"), _transform("EPSG:4326", crs))


def _transform(start: Any, end: Any) -> Transform:
    transformer = pyproj.Transformer.from_crs(start, end, always_xy=True)
    return lambda xy: np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))
