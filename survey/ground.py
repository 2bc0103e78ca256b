"""Map coordinates in any CRS to ground metres, x east and y north, and back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Bools, Floats
from ..core.errors import InputError
from ..core.graph.natural_neighbours import typical_spacing
from ..core.text import tr
from .source import Crs, Notes, Source, Transform

# WGS 84. Other ellipsoids differ by parts in 100,000.
_RADIUS, _ECCENTRICITY = 6378137.0, 0.0818191908426215
# No planting has a spacing this small in metres or feet, or this large in degrees.
_DEGREE_SPACING = 0.005


@dataclass(frozen=True, eq=False)
class Ground:
    """Where the trees stand."""

    xy: Floats  # NaN for a tree with no usable geometry
    to_map: Transform = np.asarray
    in_metres: bool = False  # False where the layer does not tell its unit
    from_map: Transform = np.asarray


def locate(source: Source, notes: Notes) -> Ground:
    """Convert the coordinates of a layer that has geometry to ground metres, and note a CRS that cannot be right."""
    xy = np.array(source.xy, dtype=float)
    xy[~np.isfinite(xy).all(axis=1)] = np.nan
    failed = _failed_fixes(xy)
    if failed.any():
        xy[failed] = np.nan
        notes.warn(
            tr(
                "Trees at 0, 0, far from all others: {count:,}. They are taken as failed GPS fixes with no geometry.",
                count=int(failed.sum()),
            )
        )
    known = xy[~np.isnan(xy[:, 0])]
    if not len(known):
        raise InputError(
            tr(
                'No feature of layer "{layer}" has a position. Choose a layer with geometry, or set the row '
                "and position fields.",
                layer=source.name,
            )
        )
    crs = source.crs
    in_range = np.mean((np.abs(known) <= (360, 90)).all(axis=1)) > 0.5
    spacing = typical_spacing(known) if in_range else np.inf
    if not crs.geographic and spacing < _DEGREE_SPACING:
        notes.warn(
            tr(
                'The coordinates of layer "{layer}" are degrees, but its CRS is {crs}. They are read as longitude '
                "and latitude. Assign the layer its true CRS, such as EPSG:4326, to see the results in place.",
                layer=source.name,
                crs=crs.name or tr("not set"),
            )
        )
        crs = Crs(to_lonlat=np.asarray, from_lonlat=np.asarray)
    elif crs.geographic and (not in_range or np.inf > spacing > 10 * _DEGREE_SPACING):
        notes.warn(
            tr(
                'The CRS of layer "{layer}" is {crs}, but its coordinates, such as {x:g}, {y:g}, cannot be trees in '
                "degrees. They are read as metres. Assign the layer its true CRS, and check that x and y are "
                "not swapped.",
                layer=source.name,
                crs=crs.name,
                x=known[0, 0],
                y=known[0, 1],
            )
        )
        if spacing == np.inf and typical_spacing(known) < _DEGREE_SPACING:
            raise InputError(
                tr('Layer "{layer}" has latitudes beyond 90°. Swap its x and y coordinates.', layer=source.name)
            )
        return Ground(xy)
    elif not crs.name:
        notes.remark(tr("The layer has no CRS. Distances are in its own units, and areas take those as metres."))
    return _project(xy, crs)


def in_degrees(xy: Floats) -> bool:
    """Return whether coordinates that come with no CRS can only be longitude and latitude."""
    return bool(np.mean((np.abs(xy) <= (360, 90)).all(axis=1)) > 0.5) and typical_spacing(xy) < _DEGREE_SPACING


def _failed_fixes(xy: Floats) -> Bools:
    """Return the trees at 0, 0 if no other stands near. A local grid may well have a tree at its origin."""
    zero = (xy == 0).all(axis=1)
    others = xy[~zero & ~np.isnan(xy[:, 0])] if zero.any() else xy[:0]
    if len(others) < 2 or np.hypot(*others.T).min() <= 20 * typical_spacing(others):
        return np.zeros(len(xy), dtype=bool)
    return zero


def _project(xy: Floats, crs: Crs) -> Ground:
    """Project the ellipsoid stereographically about the middle tree, which is true to 0.01% within 100 km."""
    lonlat = np.radians(crs.to_lonlat(xy)) if crs.to_lonlat else np.full_like(xy, np.nan)
    lonlat[~(np.abs(lonlat[:, 1]) < np.pi / 2) | ~np.isfinite(lonlat[:, 0])] = np.nan
    known = lonlat[~np.isnan(lonlat[:, 0])]
    to_lonlat, from_lonlat = crs.to_lonlat, crs.from_lonlat
    if to_lonlat is None or from_lonlat is None or 2 * len(known) < np.sum(~np.isnan(xy[:, 0])):
        metres = crs.metres_per_unit
        return Ground(xy * metres, lambda ground: ground / metres, bool(crs.name), lambda points: points * metres)
    lon, lat = np.partition(known, len(known) // 2, axis=0)[len(known) // 2]
    centre = np.exp(-_isometric(lat))
    scale = _RADIUS * np.cos(lat) / np.sqrt(1 - (_ECCENTRICITY * np.sin(lat)) ** 2) * (1 + centre**2) / centre

    def project(lonlat: Floats) -> Floats:
        # The polar projection as a complex number, then the rotation of the sphere that brings the centre to 0.
        with np.errstate(invalid="ignore"):
            polar = np.exp(-_isometric(lonlat[:, 1]) + 1j * (lonlat[:, 0] - lon))
            local = (polar - centre) / (1 + centre * polar) * scale
        return np.column_stack([local.imag, -local.real])

    def to_map(ground: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            local = (1j * ground[:, 0] - ground[:, 1]) / scale
            polar = (local + centre) / (1 - centre * local)
        isometric, sine = -np.log(np.abs(polar)), np.sin(lat)
        for _ in range(5):
            sine = np.tanh(isometric + _ECCENTRICITY * np.arctanh(_ECCENTRICITY * sine))
        return from_lonlat(np.degrees(np.column_stack([lon + np.angle(polar), np.arcsin(sine)])))

    return Ground(project(lonlat), to_map, True, lambda points: project(np.radians(to_lonlat(points))))


def _isometric(lat: Floats) -> Floats:
    return np.arcsinh(np.tan(lat)) - _ECCENTRICITY * np.arctanh(_ECCENTRICITY * np.sin(lat))
