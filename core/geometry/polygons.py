"""Ground polygons round sets of sites, and geometry as well-known binary."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, Union

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from ..arrays import Floats, Ints, as_complex, as_xy
from ..errors import NotTestable
from ..graph.lattice_neighbours import neighbour_table
from ..lattice.outline import as_image
from ..lattice.raster import lay_out
from ..lattice.site_geometry import Frame

# Parts; each is its outer ring and then its holes. A ring is (corners, 2) and is not closed.
MultiPolygon = list[list[Floats]]
_CUTS = 4  # corners of a rounded outline to a step


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines of two or more points each."""

    xy: Floats
    bounds: Ints  # where each line starts in ``xy``, and where the last one ends

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, part: slice) -> Lines:
        bounds = self.bounds[part.start : part.stop + 1]
        return Lines(self.xy[bounds[0] : bounds[-1]], bounds - bounds[0])


# Points (features, 2), NaN for none; polygons of equal length (features, corners, 2); lines; or multipolygons.
Geometry = Union[Floats, Lines, list[MultiPolygon]]


def area(shape: MultiPolygon) -> float:
    """Return the area of a shape's parts, less their holes."""
    total = 0.0
    for part in shape:
        for index, ring in enumerate(part):
            x, y = (ring - ring[0]).T
            total += abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / (-2 if index else 2)
    return total


def hull(xy: Floats, margin: float = 0.0) -> MultiPolygon:
    """Return the convex hull of points, each widened to a square of half-side ``margin``."""
    if margin:
        xy = (xy[:, None] + margin * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])).reshape(-1, 2)
    return [[xy[ConvexHull(xy - xy[0]).vertices]]]


def dissolve(frame: Frame, row: Ints, col: Ints, *, straight: bool = False) -> MultiPolygon:
    """Return the union of the cells of some sites, or their convex hull where rows do not share corners.

    ``straight`` removes the zigzag from an outline of hexagons.
    """
    if not frame.row_wise:
        try:
            return _trace_cells(frame, row, col, straight)
        except NotTestable:
            return hull(frame.locate(row, col), frame.spacing / 2)
    return hull(frame.cells(row, col).reshape(-1, 2))


def _trace_cells(frame: Frame, row: Ints, col: Ints, straight: bool) -> MultiPolygon:
    corners, count = frame.corners, len(row)
    sides = len(corners)
    # Side k runs from corner k to corner k + 1 and faces the neighbour at their sum.
    facing = np.rint(corners + np.roll(corners, -1, axis=0)).astype(np.int64)
    table = neighbour_table(row, col, facing)
    side, site = np.nonzero(table == count)
    # The outline goes on along the next open side round the same corner.
    next_side, next_site = (side + 1) % sides, site
    for _ in range(2):
        beyond = table[next_side, next_site]
        next_side = np.where(beyond < count, (next_side + sides // 2 + 1) % sides, next_side)
        next_site = np.where(beyond < count, beyond, next_site)
    following = np.searchsorted(side * count + site, next_side * count + next_site)

    offset = corners[(side + 1) % sides]
    if sides == 4:
        # Cells that meet only at a corner are drawn just apart, as valid polygons must be.
        diagonal = neighbour_table(row, col, np.rint(2 * corners).astype(np.int64))
        offset[(next_site == site) & (diagonal[next_side, site] < count)] *= 0.98
    elif straight:
        offset = facing[side] / 2
    xy = frame.locate(row[site], col[site], offset)
    raster = lay_out(row, col, 1)
    patch = ndimage.label(raster.paint(np.ones(count, dtype=bool)), as_image(facing))[0][raster.i, raster.j][site]
    return join_rings(xy, following, patch)


def rounded(shape: MultiPolygon, step: float) -> MultiPolygon:
    """Round off the corners of an outline of cells that are ``step`` wide. Every ring keeps its area."""
    return [[_rounded_ring(ring, step) for ring in part] for part in shape]


def _rounded_ring(ring: Floats, step: float) -> Floats:
    def cross(first: Floats, second: Floats) -> float:
        return float((first.conj() * np.roll(second, -1)).imag.sum())

    corners = as_complex(ring - ring[0])
    closed = np.append(corners, 0)
    along = np.append(0, np.cumsum(np.abs(np.diff(closed))))
    # Each side is cut alike, so that the result does not depend on the corner at which the ring starts.
    cuts = np.maximum(np.ceil(np.diff(along) / step * _CUTS - 0.01), 1).astype(np.int64)
    spots = np.interp(np.arange(cuts.sum()), np.append(0, np.cumsum(cuts)), closed)
    spots = as_complex(ndimage.gaussian_filter1d(as_xy(spots), 0.4 * _CUTS, 0, mode="wrap"))
    normal = 1j * np.exp(1j * np.angle(np.roll(spots, -1) - np.roll(spots, 1)))
    # The area is quadratic in the distance by which the ring is moved along its normals.
    a, b = cross(normal, normal), cross(spots, normal) + cross(normal, spots)
    c = cross(spots, spots) - cross(corners, corners)
    spots = spots - normal * 2 * c / (b + np.copysign(np.sqrt(max(b * b - 4 * a * c, 0)), b))
    return as_xy(spots) + ring[0]


def join_rings(xy: Floats, following: Ints, part: Ints) -> MultiPolygon:
    """Join corners into polygons, given the corner that follows each and the part that it belongs to."""
    parts: dict[int, list[Floats]] = {}
    after = following.tolist()
    for at in range(len(after)):
        ring = []
        while after[at] >= 0:
            ring.append(at)
            after[at], at = -1, after[at]
        if ring:
            parts.setdefault(part[ring[0]], []).append(xy[ring])
    # The widest ring of a part is its outer one.
    return [sorted(rings, key=lambda ring: -np.ptp(ring, axis=0).sum()) for rings in parts.values()]


def geometry_type(geometry: Geometry) -> str:
    """Return ``Point``, ``LineString``, ``Polygon`` or ``MultiPolygon``."""
    if isinstance(geometry, Lines):
        return "LineString"
    if isinstance(geometry, list):
        return "MultiPolygon"
    return "Point" if geometry.ndim == 2 else "Polygon"


def to_wkb(geometry: Geometry, to_map: Callable[[Floats], Floats]) -> list[bytes | None]:
    """Return each feature's geometry as well-known binary in map coordinates, or None where it has none."""
    if isinstance(geometry, list):
        return _multipolygon_wkb(geometry, to_map)
    if not len(geometry):
        return []
    if isinstance(geometry, Lines):
        points, bounds = to_map(geometry.xy).astype("<f8").tobytes(), geometry.bounds.tolist()
        return [struct.pack("<BII", 1, 2, b - a) + points[16 * a : 16 * b] for a, b in zip(bounds, bounds[1:])]
    xy = to_map(geometry.reshape(-1, 2)).reshape(geometry.shape)
    if xy.ndim == 2:
        header = struct.pack("<BI", 1, 1)
    else:
        xy = np.concatenate([xy, xy[:, :1]], axis=1)
        header = struct.pack("<BIII", 1, 3, 1, xy.shape[1])
    flat = np.ascontiguousarray(xy.reshape(len(xy), -1), dtype="<f8")
    raw, size = flat.tobytes(), flat[0].nbytes
    finite = np.isfinite(flat).all(axis=1).tolist()
    return [header + raw[at * size : (at + 1) * size] if valid else None for at, valid in enumerate(finite)]


def _multipolygon_wkb(features: list[MultiPolygon], to_map: Callable[[Floats], Floats]) -> list[bytes | None]:
    rings = [ring for parts in features for part in parts for ring in part]
    if not rings:
        return [None] * len(features)
    mapped = iter(np.split(to_map(np.concatenate(rings)).astype("<f8"), np.cumsum([len(ring) for ring in rings])))
    result: list[bytes | None] = []
    for parts in features:
        pieces = [struct.pack("<BII", 1, 6, len(parts))]
        for part in parts:
            pieces.append(struct.pack("<BII", 1, 3, len(part)))
            for ring in (next(mapped) for _ in part):
                pieces += [struct.pack("<I", len(ring) + 1), ring.tobytes(), ring[0].tobytes()]
        result.append(b"".join(pieces) if parts else None)
    return result


def joined_cells(cells: Sequence[Floats]) -> Floats:
    """Join the cells of several blocks in one array. Among hexagons, a square repeats its last corner."""
    most = max(part.shape[1] for part in cells)
    return np.concatenate([part[:, np.minimum(np.arange(most), part.shape[1] - 1)] for part in cells])
