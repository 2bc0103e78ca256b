"""The ground that some points stand on, and random points in it.

The region is what a rolling disc cannot reach without touching a point (the alpha hull of Edelsbrunner,
Kirkpatrick and Seidel 1983). It follows bays and clearings, and leaves strays outside. Only the points on its rim
decide its shape. So if points are random, those inside are still random within it, however closely it was drawn,
and a fair imitation keeps the rim and scatters the rest.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..arrays import Array, Bools, Floats, Ints, as_complex, as_xy, pair_keys
from ..errors import NotTestable
from ..graph.natural_neighbours import triangulate
from ..graph.sparse import sparse_rows
from ..progress import SILENT, Progress
from ..text import tr
from .polygons import MultiPolygon, join_rings

MIN_TREES = 10
# The disc would cover at least this many points, so that random ones leave it no room between them.
_DISC_POINTS = 12
# A separate piece is a parcel, not a clump, if it has this share of the points, or this many.
_PARCEL_SHARE, _PARCEL_POINTS = 0.25, 500
# The disc grows until parcels hold this share of the points. Otherwise the region would hug clumps and hide them.
_HELD = 0.9
_CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Region:
    """The alpha hull of some points, which are complex numbers: east + i north."""

    points: Array
    triangles: Ints  # (triangles, 3), in an order that the order of the points decides
    edges: Ints  # (edges, 2): the rim, with the region on its left
    edge_piece: Ints
    radius: float  # of the disc

    @cached_property
    def inner(self) -> Bools:
        """Which points are inside and off the rim."""
        inner = np.bincount(self.triangles.ravel(), minlength=len(self.points)) > 0
        inner[self.edges] = False
        return inner

    @property
    def pieces(self) -> int:
        """How many separate parcels there are."""
        return len(np.unique(self.edge_piece))

    @property
    def density(self) -> float:
        """The number of points in a unit of area. There are two triangles to a point."""
        return len(self.triangles) / 2 / float(self._areas[-1])

    def scatter(self, count: int, rng: np.random.Generator, progress: Progress = SILENT) -> Array:
        """Draw ``count`` independent points, uniform over the region."""
        found, have, tried = [], 0, 0
        while have < count:
            progress(have / count)
            size = min(int(1.2 * (count - have) * (tried + 10) / (have + 10)) + 10, _CHUNK)
            # Sorted picks keep the look-ups in cache.
            picks = np.sort(rng.random(size)) * self._areas[-1]
            a, b, c = self.points[self.triangles[np.searchsorted(self._areas, picks)]].T
            u, v = rng.random((2, size))
            spots = a + np.sqrt(u) * (b - a + v * (c - b))
            # The disc bulges in between the points of the rim.
            reached = self._discs.query(as_xy(spots), distance_upper_bound=self.radius)[0] < np.inf
            found.append(spots[~reached])
            have, tried = have + len(found[-1]), tried + size
        return rng.permutation(np.concatenate(found))[:count]

    def outline(self) -> MultiPolygon:
        """Return the rim as polygons."""
        tail, head = self.edges.T
        step = self.points[head] - self.points[tail]
        leaving = np.argsort(tail, kind="stable")
        first, last = (np.searchsorted(tail[leaving], head, side) for side in ("left", "right"))
        following = leaving[first]
        corner = self.points[head]
        for edge in np.flatnonzero(last - first > 1):
            # Where the rim touches itself, keep to the same corner of the region and draw it just apart.
            ways = leaving[first[edge] : last[edge]]
            turns = np.angle(-step[edge] / step[ways]) % (2 * np.pi)
            following[edge] = ways[turns.argmin()]
            corner[edge] -= 1e-3 * step[edge] * np.exp(-0.5j * turns.min())
        return join_rings(as_xy(corner), following, self.edge_piece)

    @cached_property
    def _areas(self) -> Floats:
        return np.cumsum(np.abs(_signed_area(*self.points[self.triangles].T)))

    @cached_property
    def _discs(self) -> cKDTree:
        """The disc's centre as it rests on each edge of the rim."""
        tail, head = self.points[self.edges].T
        rise = np.sqrt(np.maximum((self.radius / np.abs(head - tail)) ** 2 - 0.25, 0))
        return cKDTree(as_xy((tail + head) / 2 - 1j * (head - tail) * rise))


def planted_region(
    points: Array, distances: Floats, progress: Progress = SILENT, least: float = 0.0
) -> tuple[Region, Ints]:
    """Return the region of some points, and the order in which it holds them.

    Neither feature order nor the map's bearing changes that order. ``distances`` are those between neighbours, and
    ``least`` is the smallest radius that the disc may have.
    """
    if len(points) < MIN_TREES:
        raise NotTestable(tr("too few trees ({count})", count=len(points)))
    centred = points - points.mean()
    order = np.argsort(np.abs(centred), kind="stable")
    # Exact rows and circles make triangulation slow and arbitrary, so the points are jittered very slightly.
    turn = np.exp(1j * np.angle(centred[order[-1]]))
    jitter = as_complex(np.random.default_rng(0).normal(size=(len(points), 2))) * turn
    return _alpha_hull(points[order] + 1e-5 * np.median(distances) * jitter, progress, least), order


def _alpha_hull(points: Array, progress: Progress, least: float) -> Region:
    """Return the region of distinct points, for a disc whose radius is ``least`` or more."""
    corners, beside = triangulate(points, progress.part(0, 0.6))
    progress(0.6)
    a, b, c = points[corners].T
    area = _signed_area(a, b, c)
    radii = np.abs((a - b) * (b - c) * (c - a)) / np.maximum(4 * area, 1e-100)
    del a, b, c
    cover = max(_DISC_POINTS, np.log(len(points)) + 4) / np.pi
    radius = max(float(np.sqrt(cover * 2 * np.median(area))), float(np.quantile(radii, 0.3)) * 1.01, least)
    if radius > 1e3 * np.ptp(as_xy(points), axis=0).max():
        raise NotTestable(tr("the trees stand on one line"))
    while True:
        progress(0.8)
        kept = radii <= radius
        fitting = float(np.sqrt(cover * 2 * area[kept].mean()))
        if fitting > 1.02 * radius:
            radius = fitting
            continue
        piece = _label_pieces(kept, beside)
        progress(0.8)
        owner = np.full(len(points), -1)
        owner[corners[kept]] = piece[kept, None]
        sizes = np.bincount(owner[owner >= 0], minlength=len(corners))
        parcel = sizes >= min(_PARCEL_SHARE * len(points), _PARCEL_POINTS)
        if sizes[parcel].sum() >= min(_HELD * len(points), len(points) - 2) or kept.all():
            break
        radius = max(1.25 * radius, float(radii[~kept].min()))
    progress(0.9)
    kept &= parcel[piece]
    # Side k faces corner k.
    triangle, side = np.nonzero(kept[:, None] & ~np.append(kept, False)[beside])
    edges = np.column_stack([corners[triangle, (side + 1) % 3], corners[triangle, (side + 2) % 3]])
    triangles = np.sort(corners[kept], axis=1)
    progress(0.95)
    key = pair_keys(triangles[:, 0], triangles[:, 1], len(points)) * 2 + (_signed_area(*points[triangles].T) > 0)
    return Region(points, triangles[np.argsort(key, kind="stable")], edges, piece[triangle], radius)


def _signed_area(a: Array, b: Array, c: Array) -> Floats:
    return ((b - a).conj() * (c - a)).imag / 2


def _label_pieces(kept: Bools, beside: Ints) -> Ints:
    """Return a label for each triangle, shared by the kept ones that join side to side."""
    joined = kept[:, None] & np.append(kept, False)[beside]
    starts = np.concatenate([[0], np.cumsum(joined.sum(axis=1))])
    links = sparse_rows(np.ones(starts[-1]), beside[joined], starts, len(kept))
    return connected_components(links, connection="strong")[1]
