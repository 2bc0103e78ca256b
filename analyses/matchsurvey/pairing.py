"""Pair records with trees, and find the doubtful pairs and the trees on ground that the survey did not cover.

Points are complex numbers, in spacings. A step is about the longer of a planting's two spacings.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from ...core.arrays import Array, Bools, Floats, Ints, as_xy, run_starts
from ...core.graph.natural_neighbours import QhullError, clusters
from ...core.matching import match_between
from ...core.progress import Progress
from .alignment import ON_TREE, PointSet

# A rival counts unless the pair is this many times as likely, under a normal error.
ODDS = 100
NEAREST, FURTHEST = 0.5, 0.75  # the bounds of the default for the greatest distance
_USUAL_ERROR, _USUAL_WEIGHT = 0.15, 3  # what is assumed of very few records, and how many records that is worth
_CHOICES = 4  # the nearest trees that are candidates for each record
_TILE = 25  # steps across the ground on which a slip is looked for
_BARE = 2.5  # steps from the nearest record, beyond which the ground is bare
_LARGEST_HOLE = 200  # trees on bare ground
_SURROUNDING_RECORDS = 96  # the nearest records by which a point is judged to be surrounded
_HULL_MARGIN = 0.75  # spacings beyond the records' hull that still count as covered


@dataclass(frozen=True, eq=False)
class RecordPairs:
    """The tree of each record. Arrays have an element for each record."""

    tree: Ints  # -1 for none
    doubtful: Bools
    misses: Array  # from the record to the nearest tree
    error: float  # on each axis
    limit: float


def pair_records(targets: PointSet, points: Array, limit: float | None, progress: Progress) -> RecordPairs:
    """Take the shortest pairs first. A record that loses its tree takes another only if that is nearly as likely."""
    progress(0)
    distance, tree = targets.kdtree.query(as_xy(points), np.arange(1, _CHOICES + 1))
    progress(0.5)
    error = _error(distance[distance[:, 0] <= max(limit or 0, 1), 0])
    limit = limit or float(np.clip(4.5 * error, NEAREST, FURTHEST))
    margin = 2 * error**2 * np.log(ODDS)
    record, choice = np.nonzero((distance <= limit) & (distance**2 <= distance[:, :1] ** 2 + margin))
    trees, lengths = tree[record, choice], distance[record, choice]
    taken = match_between(record, trees, lengths, progress.part(0.5, 1))
    rivalled = np.zeros(len(record), dtype=bool)
    for side in (record, trees):
        best_other = np.full(side.max(initial=0) + 1, np.inf)
        np.minimum.at(best_other, side[~taken], lengths[~taken])
        rivalled |= best_other[side] ** 2 < lengths**2 + margin
    found, doubtful = np.full(len(points), -1), np.zeros(len(points), dtype=bool)
    found[record[taken]] = trees[taken]
    doubtful[record[taken]] = (rivalled | (lengths > np.clip(4.5 * error, 0.3, ON_TREE)))[taken]
    # A rival just beyond the limit cannot be taken, but still makes the pair doubtful.
    doubtful |= (found >= 0) & (distance[:, 1] ** 2 < distance[:, 0] ** 2 + margin)
    return RecordPairs(found, doubtful, targets.points[tree[:, 0]] - points, error, limit)


def _error(distances: Floats) -> float:
    """Estimate the standard deviation on each axis, from the median of Rayleigh's distribution."""
    variance = np.median(distances) ** 2 / np.log(4) if len(distances) else 0
    return float(
        np.sqrt((len(distances) * variance + _USUAL_WEIGHT * _USUAL_ERROR**2) / (len(distances) + _USUAL_WEIGHT))
    )


def slipped(targets: PointSet, points: Array, tree: Ints, gone: Bools) -> Bools:
    """Mark the records in places where the pairs are out by a whole spacing or two, as beyond a seam of the image.

    In such a place each gap of the census has a record on it, and the tree at one fixed offset from the gap has none.
    """
    unpaired, size = points[tree < 0], _TILE * targets.step
    out = np.zeros(len(points), dtype=bool)
    if not len(unpaired) or not gone.any():
        return out
    reach, count = 2.5 * targets.step, 12
    distance, index = cKDTree(as_xy(targets.points[gone])).query(as_xy(unpaired), count, distance_upper_bound=reach)
    record, choice = np.nonzero(np.isfinite(distance))
    if not len(record):
        return out
    offsets = as_xy(targets.points[gone][index[record, choice]] - unpaired[record])
    for lag in (0, 0.5 + 0.5j):
        tiles = (np.floor(as_xy(positions / size + lag)) @ [2**26, 1] for positions in (points, targets.points[gone]))
        tile_of_record, tile_of_gone = tiles
        keys, tile = np.unique(tile_of_record, return_inverse=True)
        unpaired_count, records = np.bincount(tile[tree < 0], minlength=len(keys)), np.bincount(tile)
        tile_of_gone.sort()
        lost = np.asarray(np.searchsorted(tile_of_gone, keys, "right") - np.searchsorted(tile_of_gone, keys))
        home = tile[tree < 0][record]
        space = np.column_stack([offsets, 100 * reach * home])
        votes = cKDTree(space).query_ball_point(space, 0.3, return_length=True)
        order = np.lexsort([-votes, home])
        best = order[run_starts(home[order])]
        most, at = votes[best], home[best]
        chance = unpaired_count[at] * lost[at] / (lost[at] + records[at] - unpaired_count[at] + 1)
        out |= np.isin(
            tile, at[(most >= 7) & (most >= 0.4 * unpaired_count[at]) & (most > chance + 6 * np.sqrt(chance))]
        )
    # A slip seldom ends where a tile does.
    return PointSet(points[out]).nearest(points, size / 2)[1] >= 0 if out.any() else out


def uncovered(lacking: Array, records: PointSet) -> Bools:
    """Mark the trees with no record that stand on ground which the survey did not cover.

    They are beyond the records' convex hull, or on or beside bare ground that is more than a small hole among them.
    """
    reach = _BARE * records.step
    bare = lacking[records.nearest(lacking, reach)[1] < 0]
    out = _beyond_hull(lacking, records.points)
    if len(bare):
        patch = clusters(as_xy(bare), reach)
        exposed = np.bincount(patch)[patch] > _LARGEST_HOLE
        exposed[~exposed] = ~_surrounded(bare[~exposed], records)
        bare = bare[np.isin(patch, patch[exposed])]
    return out | (PointSet(bare).nearest(lacking, reach + 0.5)[1] >= 0) if len(bare) else out


def _surrounded(points: Array, records: PointSet) -> Bools:
    """Mark the points round which the nearest records leave less than a half circle open."""
    near = records.kdtree.query(as_xy(points), np.arange(1, min(_SURROUNDING_RECORDS, len(records.points)) + 1))[1]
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
        out |= east * points.real + north * points.imag + offset > _HULL_MARGIN
    return out
