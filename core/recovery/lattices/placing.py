"""One tree to a site: which keeps it, which moves next door, and which is a duplicate or off the grid."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, Ints, run_starts
from ...lattice.blocks import Flag
from .. import constants as c
from ..basis import norm
from ..hints import ROW_STEPS
from .patches import Patches, SiteTable, best_of, site_keys

_AROUND = np.r_[ROW_STEPS, -ROW_STEPS]


def place(patches: Patches) -> Ints:
    """Return each tree's flag. A tree that loses its site to another is moved, if a free site is near enough."""
    flag, held = np.full(len(patches.points), Flag.OFF_GRID, dtype=np.int8), patches.held
    trees = held[_plausible(patches, held, patches.error[held], c.FARTHEST)]
    winner = _winners(patches, trees)
    loser, rival = trees[winner != trees], winner[winner != trees]
    flag[trees[winner == trees]] = Flag.OK
    point, label = patches.points.point, patches.label[loser]
    apart = np.abs((point[loser] - point[rival]) / patches.basis.along[label])
    flag[loser[apart < c.SAME_TREE]] = Flag.DUPLICATE
    # The noisier the planting, the closer two real trees can stand.
    two = apart > np.clip(1 - c.FARTHEST * patches.noise[label], 0.15, c.SAME_TREE)
    if two.any():
        _move_over(patches, loser[two], rival[two], flag)
    return flag


def _plausible(patches: Patches, trees: Ints, error: Array, farthest: float) -> Bools:
    """Return which trees could stand so far from their sites. ``farthest`` is in standard deviations."""
    basis, scatter, label = patches.basis, patches.scatter, patches.label[trees]
    in_steps = error / basis.along[label]
    # Where rows stand well apart, a tree on the line of one belongs to it, however it was paced.
    distinct = basis.area > c.DISTINCT_ROWS * norm(basis.along)
    leeway = 2.5 * scatter.sd(1j * basis.along) / np.abs(basis.along) * distinct
    in_row = (np.abs(in_steps.imag) < leeway[label]) & (np.abs(in_steps.real) < 0.5)
    return (norm(in_steps) < c.NEAR_ENOUGH**2) | in_row | (scatter[label].distance(error) < farthest**2)


def _winners(patches: Patches, trees: Ints) -> Ints:
    """Return for each tree the one that keeps its site: the nearest, and of two as near the western."""
    key = site_keys(patches.label[trees], patches.site[trees])
    order = np.argsort(key, kind="stable")
    alone = run_starts(key[order])
    shared = order[~(alone & np.append(alone[1:], True))]
    miss = np.round(np.abs(patches.error[trees[shared]]), 5)
    shared = shared[np.lexsort((patches.points.source[trees[shared]], miss, key[shared]))]
    starts = run_starts(key[shared])
    winner = trees.copy()
    winner[shared] = trees[shared[starts]][np.cumsum(starts) - 1]
    return winner


def _move_over(patches: Patches, loser: Ints, rival: Ints, flag: Ints) -> None:
    """Of two trees on a site, move the one that loses less by it to a free site next door."""
    taken = SiteTable(patches.label[flag == Flag.OK], patches.site[flag == Flag.OK])
    mover, lag = np.repeat(np.column_stack([loser, rival]).ravel(), len(_AROUND)), np.tile(_AROUND, 2 * len(loser))
    pair, label = np.arange(len(mover)) // (2 * len(_AROUND)), patches.label[mover]
    site, error = patches.site[mover] + lag, patches.error[mover] - patches.basis[label].step(lag)
    fit = np.flatnonzero((taken.find(label, site) < 0) & _plausible(patches, mover, error, c.FARTHEST - 0.5))
    cost = patches.scatter[label].distance(error) - patches.scatter[label].distance(patches.error[mover])
    fit = fit[best_of(pair[fit], -cost[fit])]
    fit = fit[np.argsort(cost[fit], kind="stable")]
    for once in (site_keys(label, site), rival[pair]):
        fit = fit[np.sort(np.unique(once[fit], return_index=True)[1])]
    patches.site[mover[fit]], patches.error[mover[fit]] = site[fit], error[fit]
    flag[loser[pair[fit]]] = Flag.OK
