"""Cheap evidence that trees pile up on one another."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, run_starts
from ..progress import SILENT
from .patches import Patches
from .stand import NEIGHBOURS, Finder, Stand

# Trees overlap when more than this share is crowded. One double detection in twenty trees stays under it.
CROWDED_SHARE = 0.12
# A tree is crowded when its nearest neighbour is within this share of the usual distance round about,
CLOSE = 0.4
# and a twin when within this share of the distance to its eighth.
TWIN = 0.06
# With more than this share of twins, the layer holds repeated records and not stray double detections.
PILED_SHARE = 0.4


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


def mostly_copies(point: Array, group: Ints) -> bool:
    """Whether so many points repeat another exactly that searching among them would be slow and pointless."""
    distinct = np.count_nonzero(run_starts(np.sort(point.real + np.pi * point.imag + np.e * group)))
    return (
        distinct < (1 - PILED_SHARE / 2) * len(point)
        and overlap_share(np.column_stack([point.real, point.imag]), group) > PILED_SHARE
    )


def mostly_twins(stand: Stand) -> bool:
    """Whether the trees were recorded more than once, each time in about the same spot."""
    return bool(twinned(stand.reach).mean() > PILED_SHARE)


def superposed(patches: Patches) -> bool:
    """Whether the ground of the lattices found is crowded with the trees of another planting."""
    stand = patches.stand
    covered = (patches.label[stand.near] >= 0).any(axis=1)
    if covered.mean() < 0.25:
        return False
    clean = np.append(patches.noise < 0.12, False)[patches.label[stand.near].max(axis=1)]
    return bool((crowded(stand.reach, stand.near) & covered & clean).mean() > CROWDED_SHARE)


def twinned(reach: Floats) -> Bools:
    """Which trees share their spot with another, from the distances to themselves and their neighbours."""
    return reach[:, 1] <= TWIN * np.where(np.isfinite(reach), reach, 0).max(axis=1)


def crowded(reach: Floats, near: Ints) -> Bools:
    """Which trees are far closer to a neighbour than the trees round about are to theirs."""
    usual = np.sort(reach[near, 1], axis=1)[:, -3]
    return twinned(reach) | (reach[:, 1] < CLOSE * usual)
