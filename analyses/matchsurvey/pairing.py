"""Records to trees, one to one, and which pairs are in doubt. Points are complex numbers, in spacings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Array, Bools, Floats, Ints, as_xy, run_starts
from ...core.matching import match_between
from ...core.progress import Progress
from .targets import HIT, Targets

# A rival counts unless the pair is this many times as likely, under a normal error.
ODDS = 100
NEAREST, FURTHEST = 0.5, 0.75  # the bounds of the default for the greatest distance
_USUAL_ERROR, _USUAL_WEIGHT = 0.15, 3  # what is assumed of very few records, and how many records that is worth
_CHOICES = 4
_TILE = 25  # steps across the ground on which a slip is looked for


@dataclass(frozen=True, eq=False)
class Pairs:
    """Arrays have an element for each record."""

    tree: Ints  # -1 for none
    doubtful: Bools
    misses: Array  # from the record to the nearest tree
    error: float  # on each axis
    limit: float


def pair(targets: Targets, points: Array, limit: float | None, progress: Progress) -> Pairs:
    """Take the shortest pairs first. A record that loses its tree takes another only if that is a fair rival."""
    progress(0)
    distance, tree = targets.finder.query(as_xy(points), np.arange(1, _CHOICES + 1))
    progress(0.5)
    error = _error(distance[distance[:, 0] <= max(limit or 0, 1), 0])
    limit = limit or float(np.clip(4.5 * error, NEAREST, FURTHEST))
    margin = 2 * error**2 * np.log(ODDS)
    record, choice = np.nonzero((distance <= limit) & (distance**2 <= distance[:, :1] ** 2 + margin))
    trees, lengths = tree[record, choice], distance[record, choice]
    taken = match_between(record, trees, lengths, progress.part(0.5, 1))
    rivalled = np.zeros(len(record), dtype=bool)
    for own in (record, trees):
        best_other = np.full(own.max(initial=0) + 1, np.inf)
        np.minimum.at(best_other, own[~taken], lengths[~taken])
        rivalled |= best_other[own] ** 2 < lengths**2 + margin
    found, doubtful = np.full(len(points), -1), np.zeros(len(points), dtype=bool)
    found[record[taken]] = trees[taken]
    doubtful[record[taken]] = (rivalled | (lengths > np.clip(4.5 * error, 0.3, HIT)))[taken]
    # A rival just beyond the limit cannot be taken, but is a rival still.
    doubtful |= (found >= 0) & (distance[:, 1] ** 2 < distance[:, 0] ** 2 + margin)
    return Pairs(found, doubtful, targets.points[tree[:, 0]] - points, error, limit)


def _error(distances: Floats) -> float:
    """The standard deviation on each axis, from the median of Rayleigh's distribution."""
    variance = np.median(distances) ** 2 / np.log(4) if len(distances) else 0
    return float(
        np.sqrt((len(distances) * variance + _USUAL_WEIGHT * _USUAL_ERROR**2) / (len(distances) + _USUAL_WEIGHT))
    )


def slipped(targets: Targets, points: Array, tree: Ints, gone: Bools) -> Bools:
    """Which records lie where the pairs are out by a whole spacing or two, as beyond a seam of the image.

    There each gap of the census has a record on it, and the tree at one and the same offset from it has none.
    """
    spare, size = points[tree < 0], _TILE * targets.step
    out = np.zeros(len(points), dtype=bool)
    if not len(spare) or not gone.any():
        return out
    reach, count = 2.5 * targets.step, 12
    distance, index = cKDTree(as_xy(targets.points[gone])).query(as_xy(spare), count, distance_upper_bound=reach)
    own, choice = np.nonzero(np.isfinite(distance))
    if not len(own):
        return out
    offsets = as_xy(targets.points[gone][index[own, choice]] - spare[own])
    for lag in (0, 0.5 + 0.5j):
        tiles = (np.floor(as_xy(each / size + lag)) @ [2**26, 1] for each in (points, targets.points[gone]))
        tile_of_record, tile_of_gone = tiles
        keys, tile = np.unique(tile_of_record, return_inverse=True)
        spares, records = np.bincount(tile[tree < 0], minlength=len(keys)), np.bincount(tile)
        tile_of_gone.sort()
        lost = np.asarray(np.searchsorted(tile_of_gone, keys, "right") - np.searchsorted(tile_of_gone, keys))
        home = tile[tree < 0][own]
        space = np.column_stack([offsets, 100 * reach * home])
        votes = cKDTree(space).query_ball_point(space, 0.3, return_length=True)
        order = np.lexsort([-votes, home])
        best = order[run_starts(home[order])]
        most, at = votes[best], home[best]
        chance = spares[at] * lost[at] / (lost[at] + records[at] - spares[at] + 1)
        out |= np.isin(tile, at[(most >= 7) & (most >= 0.4 * spares[at]) & (most > chance + 6 * np.sqrt(chance))])
    # A slip seldom ends where a tile does.
    return Targets(points[out]).nearest(points, size / 2)[1] >= 0 if out.any() else out
