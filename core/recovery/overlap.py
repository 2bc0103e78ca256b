"""Cheap evidence that trees pile up on one another."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints, run_starts
from ..progress import SILENT
from .stand import NEIGHBOURS, Finder

# Trees overlap when more than this share is crowded. One double detection in twenty trees stays under it.
CROWDED_SHARE = 0.12
# A tree is crowded when its nearest neighbour is within this share of the usual distance round about,
CLOSE = 0.4
# and a twin when within this share of the distance to its eighth.
TWIN = 0.06


def overlap_share(xy: Floats, block: Ints | None = None) -> float:
    """The share of trees that stand on or right beside another of their block."""
    known = np.isfinite(xy).all(axis=1)
    if known.sum() < 2:
        return 0.0
    point = xy[known] @ np.array([1, 1j])
    group = np.zeros(len(point), dtype=int) if block is None else np.asarray(block)[known]
    # Piles of one point are slow to search, and crowded by definition.
    order = np.lexsort((point.imag, point.real, group))
    starts = np.flatnonzero(run_starts(group[order], point[order]))
    copies = np.diff(starts, append=len(order))
    point, group = point[order[starts]], group[order[starts]]
    reach, near = Finder(point, group).nearest(point, group, 1 + NEIGHBOURS, SILENT)
    return float(np.average(crowded(reach, near) | (copies > 1), weights=copies))


def overlaps(xy: Floats, block: Ints | None = None) -> bool:
    """Whether over CROWDED_SHARE of the trees are crowded. Points at random are; a planting is not."""
    return overlap_share(xy, block) > CROWDED_SHARE


def twinned(reach: Floats) -> Bools:
    """Which trees share their spot with another, from the distances to themselves and their neighbours."""
    return reach[:, 1] <= TWIN * np.where(np.isfinite(reach), reach, 0).max(axis=1)


def crowded(reach: Floats, near: Ints) -> Bools:
    """Which trees are far closer to a neighbour than the trees round about are to theirs."""
    usual = np.sort(reach[near, 1], axis=1)[:, -3]
    return twinned(reach) | (reach[:, 1] < CLOSE * usual)
