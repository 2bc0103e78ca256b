"""Neighbours from positions alone: Delaunay links, nearest points, clusters and strays."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import Delaunay, cKDTree

from ..arrays import Array, Bools, Floats, Ints, as_complex, as_xy
from ..errors import NotTestable
from ..progress import SILENT, Progress
from ..text import tr
from .sparse import components

try:
    from scipy.spatial import QhullError
except ImportError:  # SciPy before 1.8
    from scipy.spatial.qhull import QhullError

# The longest link, in radii of the circle round the usual triangle nearby. That is 1.4 spacings on a triangular
# planting and 1.7 on a square one, so that one unplanted row parts them, and it grows with the gap between terraces.
_LONGEST_LINK = 2.45
# The usual triangle nearby is at most this many times the usual one of all the trees.
_SPARSEST = 2.0
# A tree that sees the ends of a side more than this many degrees apart stands between them.
_BETWEEN = 135
# A stray has no other tree within this many times the usual distance to the nearest.
STRAY_SPACINGS = 5
# A far-off group is a planting if it has _PLANTING positions, each within about _REACH spacings of another.
_PLANTING, _REACH = 4, 10
# Where a greater share of the points stands apart, the trees are scattered, and none of them is a stray.
_MOST_STRAYS = 0.25
# How many nearest trees are searched for one of another part, and how many are triangulated round a tree.
_AROUND, _CONTEXT = 9, 25
_CHUNK = 100_000


def natural_links(xy: Floats, part: Ints, near: Ints | None = None, progress: Progress = SILENT) -> Ints:
    """Return the pairs (2, links) of natural neighbours, other than those within one ``part``.

    Links are the sides of the Delaunay triangles, less those that span a road or a clearing. A tree in no part has -1.
    ``near`` holds a few nearest trees of each tree, if they are known.
    """
    wanted = part < 0
    if len(xy) > 1 and part.max() > part[~wanted].min(initial=len(part)):
        near = nearest(xy, xy, _AROUND)[1] if near is None else near
        wanted = wanted | (part[near] != part[:, None]).any(axis=1)
    if len(xy) < 2 or not wanted.any():
        return np.empty((2, 0), dtype=np.int64)
    kept = np.arange(len(xy)) if wanted.mean() > 0.3 else np.unique(nearest(xy, xy[wanted], _CONTEXT)[1])
    # The trees are sorted by position, so that feature order does not choose among equal triangles.
    kept = kept[np.lexsort(xy[kept].T)]
    links = kept[_short_sides(as_complex(xy[kept]), progress)]
    ends = part[links]
    return links[:, wanted[links].any(axis=0) & ((ends[0] != ends[1]) | (ends[0] < 0))]


def _short_sides(point: Array, progress: Progress) -> Ints:
    try:
        corners, beside = triangulate(point, progress)
    except NotTestable:
        order = np.argsort((point * np.conj(point[-1] - point[0])).real, kind="stable")
        steps = np.abs(np.diff(point[order]))
        return np.array([order[:-1], order[1:]])[:, steps <= 1.5 * np.median(steps)]
    # Side k faces corner k.
    tail, head = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    angle = np.abs(np.angle((point[head] - point[corners]) * np.conj(point[tail] - point[corners])))
    length = np.abs(point[head] - point[tail])
    radius = length.max(axis=1) / (2 * np.maximum(np.sin(angle.max(axis=1)), 1e-9))
    triangle, side = np.nonzero(beside < np.arange(len(corners))[:, None])
    links, other = np.array([tail[triangle, side], head[triangle, side]]), beside[triangle, side]
    facing = angle[other, (beside[other] == triangle[:, None]).argmax(axis=1)] * (other >= 0)
    limit = _LONGEST_LINK * _usual_radius(corners, radius, links, len(point))[links].min(axis=0)
    unblocked = np.maximum(angle[triangle, side], facing) < np.radians(_BETWEEN)
    return links[:, (length[triangle, side] <= limit) & unblocked]


def _usual_radius(corners: Ints, radius: Floats, links: Ints, count: int) -> Floats:
    """Return for each tree the circumradius of its smaller triangles, since at a road the larger ones span it."""
    by_size = np.argsort(radius, kind="stable")
    trees = corners[by_size].ravel()
    order, triangles = np.argsort(trees, kind="stable"), np.bincount(trees, minlength=count)
    quantile = np.minimum(np.cumsum(triangles) - triangles + (0.4 * triangles).astype(int), len(order) - 1)
    local = radius[by_size][order[quantile] // 3]
    size = np.log(np.minimum(local, _SPARSEST * np.median(local)))
    for _ in range(2):
        around = np.bincount(links.ravel(), size[links[::-1].ravel()], count)
        size = (size + around) / (1 + np.bincount(links.ravel(), minlength=count))
    return np.exp(size)


def triangulate(points: Array, progress: Progress = SILENT) -> tuple[Ints, Ints]:
    """Return the Delaunay triangles, anticlockwise, and the triangle beyond each side (-1 for none)."""

    def work() -> tuple[Ints, Ints]:
        mesh = Delaunay(as_xy(points - points.mean()))
        return mesh.simplices, mesh.neighbors

    try:
        if len(points) < _CHUNK:
            return work()
        # Qhull cannot be interrupted, so it runs in another thread while this one checks for a cancel.
        pool = ThreadPoolExecutor(1)
        job = pool.submit(work)
        pool.shutdown(wait=False)
        progress.wait_for(job, seconds=len(points) / 80_000)
        return job.result()
    except QhullError:
        raise NotTestable(tr("the trees stand on one line")) from None


def nearest(xy: Floats, asked: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the distances and indices (asked, at most count) of the points of ``xy`` nearest to each ``asked``."""
    finder = cKDTree(xy, balanced_tree=False, compact_nodes=False)
    return finder.query(asked, np.arange(1, min(count, len(xy)) + 1))


def typical_spacing(xy: Floats) -> float:
    """Return the median distance to the nearest other point, or infinity if there is none."""
    points = as_xy(np.unique(as_complex(xy)))
    if len(points) < 2:
        return np.inf
    return float(np.median(nearest(points, points[:: max(1, len(points) // 1000)], 2)[0][:, 1]))


def planted_window(xy: Floats, spacing: float) -> Floats:
    """Return the south-west and north-east corners of the plantings' box, grown on each side by its length.

    Only single points, and groups of two or three, can lie beyond it. They are taken for wrong coordinates.
    """
    xy = xy[np.isfinite(xy).all(axis=1)]
    # Usually no point is far from the middle half of them, and there is no need to look for groups.
    if not within(xy, _grown_box(np.quantile(xy, [0.25, 0.75], axis=0), spacing)).all():
        distinct = xy[np.unique(as_complex(xy), return_index=True)[1]]
        group = clusters(distinct, _REACH * spacing)
        planted = np.bincount(group)[group] >= _PLANTING
        xy = distinct[planted] if planted.mean() >= 1 - _MOST_STRAYS else xy
    return _grown_box(xy, spacing)


def within(xy: Floats, window: Floats) -> Bools:
    """Return which points lie in a window. A point with no position does not."""
    return np.asarray(((xy >= window[0]) & (xy <= window[1])).all(axis=-1))


def _grown_box(xy: Floats, spacing: float) -> Floats:
    box = np.array([xy.min(axis=0), xy.max(axis=0)])
    return box + np.array([[-1], [1]]) * (np.ptp(box, axis=0).max() + _REACH * spacing)


def far_strays(xy: Floats, siteless: Bools) -> Bools:
    """Return which of the ``siteless`` trees stand too far from all others to have neighbours."""
    lonely = np.zeros(len(xy), dtype=bool)
    if siteless.any() and len(xy) > 2:
        lonely[siteless] = nearest(xy, xy[siteless], 2)[0][:, 1] > STRAY_SPACINGS * typical_spacing(xy)
    return lonely


def clusters(xy: Floats, width: float) -> Ints:
    """Number the groups of points that are separated by open ground about twice ``width`` across."""
    cells, cell = np.unique(as_complex(np.floor((xy - xy.min(axis=0)) / width)), return_inverse=True)
    asked = cells + np.array([[1j], [1 - 1j], [1], [1 + 1j]])
    found = np.minimum(np.searchsorted(cells, asked), len(cells) - 1)
    way, start = np.nonzero(cells[found] == asked)
    return components(np.array([start, found[way, start]]), len(cells))[cell]
