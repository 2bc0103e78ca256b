"""Which of the trees that a full survey lacks stand on ground that it covered. Points are complex, in spacings."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from ...core.arrays import Array, Bools, as_xy
from ...core.graph.natural_neighbours import QhullError, clusters
from .targets import Targets

_BARE = 2.5  # steps from the nearest record, beyond which the ground is bare
_LARGEST_HOLE = 200  # trees on bare ground
_AROUND = 96
_VERGE = 0.75


def uncovered(lacking: Array, records: Targets) -> Bools:
    """Beyond the records' convex hull, or on or beside bare ground that is more than a small hole among them."""
    reach = _BARE * records.step
    bare = lacking[records.nearest(lacking, reach)[1] < 0]
    out = _beyond_hull(lacking, records.points)
    if len(bare):
        patch = clusters(as_xy(bare), reach)
        exposed = np.bincount(patch)[patch] > _LARGEST_HOLE
        exposed[~exposed] = ~_surrounded(bare[~exposed], records)
        bare = bare[np.isin(patch, patch[exposed])]
    return out | (Targets(bare).nearest(lacking, reach + 0.5)[1] >= 0) if len(bare) else out


def _surrounded(points: Array, records: Targets) -> Bools:
    """Whether the nearest records leave less than a half circle open."""
    near = records.finder.query(as_xy(points), np.arange(1, min(_AROUND, len(records.points)) + 1))[1]
    bearings = np.sort(np.angle(records.points[near] - points[:, None]), axis=1)
    return np.diff(bearings, append=bearings[:, :1] + 2 * np.pi).max(axis=1) < np.pi


def _beyond_hull(points: Array, records: Array) -> Bools:
    # Each record is widened a little, so that a single row has a hull too.
    try:
        corners = records[ConvexHull(as_xy(records)).vertices]
    except QhullError:
        corners = records
    sides = ConvexHull(as_xy((corners[:, None] + 0.01 * np.array([1, 1j, -1, -1j])).ravel())).equations
    out = np.zeros(len(points), dtype=bool)
    for east, north, offset in sides:
        out |= east * points.real + north * points.imag + offset > _VERGE
    return out
