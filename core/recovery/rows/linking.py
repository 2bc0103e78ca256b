"""Link each tree to the next on both sides along curved rows. Points are in spacings.

A tree has two ends: ``2 * tree`` points along its direction, and ``2 * tree + 1`` against it.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Array, Floats, Ints, as_xy
from ...graph.sparse import in_order
from ...matching import match_within
from ...progress import Progress
from ..grid import dot

# The next tree is no farther aside than this, which is over halfway to the closest next row, and no nearer than this.
ASIDE, NEAREST = 0.55, 0.5
# Rows are followed over gaps of these many steps in turn, so that a long link skips no tree.
BRIDGES = (2.5, 4.5, 8.5)
# What a link costs for each step that it spans and for a radian of turning, against 1 for being a spacing aside.
STEP_COST, TURN_COST = 0.12, 0.1
# The sharpest turn from one tree to the next, in radians, as round a summit.
SHARPEST = 1.25
_LOOSE_ENDS = 12


def near_pairs(point: Array, near: Ints) -> Ints:
    """The pairs (2, pairs) of trees that may be next to each other, each once."""
    tree, other = np.repeat(np.arange(len(point)), near.shape[1] - 1), near[:, 1:].ravel()
    length = np.abs(point[other] - point[tree])
    return np.array([tree, other])[:, (tree < other) & (length > NEAREST) & (length < 1.55)]


def link(point: Array, way: Array, pairs: Ints, mate: Ints | None = None) -> Ints:
    """The end that each end is joined to, or -1. Free ends join where each is the other's best."""
    mate = np.full(2 * len(point), -1) if mate is None else mate.copy()
    ends, cost = _offers(point, way, pairs)
    free = np.flatnonzero((mate[ends] < 0).all(axis=0))[::-1]  # Of equal offers, the later is taken.
    one, two = ends[:, free[match_within(ends[:, free], cost[free], passes=3)]]
    mate[one], mate[two] = two, one
    return mate


def bridge(point: Array, way: Array, mate: Ints, progress: Progress) -> Ints:
    """Join the loose ends that face each other over empty sites."""
    for reach, _ in progress.over(BRIDGES):
        loose = np.unique(np.flatnonzero(mate < 0) // 2)
        if len(loose) < 2:
            break
        xy = as_xy(point[loose])
        distance, other = cKDTree(xy, balanced_tree=False).query(xy, _LOOSE_ENDS, distance_upper_bound=reach)
        one, rank = np.nonzero(np.isfinite(distance) & (distance > NEAREST) & (other > np.arange(len(xy))[:, None]))
        pairs = loose[np.array([one, other[one, rank]])]
        joined = link(point, way, pairs, mate)
        new = np.flatnonzero((mate < 0) & (joined > np.arange(len(mate))))
        new = new[_blocked(point, new // 2, joined[new] // 2)] if reach > BRIDGES[0] else new[:0]
        joined[joined[new]] = joined[new] = -1
        mate = joined
    return mate


def _blocked(point: Array, one: Ints, two: Ints) -> Array:
    """Which long links run through other trees, and so over no empty sites."""
    if not len(one):
        return np.zeros(0, dtype=bool)
    on_way = point[one] + np.array([[0.3], [0.5], [0.7]]) * (point[two] - point[one])
    finder = cKDTree(as_xy(point), balanced_tree=False, compact_nodes=False)
    return (finder.query(as_xy(on_way.ravel()))[0].reshape(3, -1) < 0.45).sum(axis=0) > 1


def links_of(mate: Ints) -> Ints:
    """The pairs (2, links) of joined trees."""
    ends = np.flatnonzero(mate > np.arange(len(mate)))
    return np.array([ends, mate[ends]]) // 2


def along_rows(point: Array, way: Array, pairs: Ints) -> tuple[Array, Floats]:
    """The step of each pair with its real part along the row, and the angle through which the row turns."""
    first, second = way[pairs[0]], way[pairs[1]]
    middle = first + second * np.where(dot(first, second) < 0, -1, 1)
    size = np.abs(middle)
    return (point[pairs[1]] - point[pairs[0]]) * middle.conjugate() / size, 2 * np.arccos(np.minimum(size / 2, 1))


def _offers(point: Array, way: Array, pairs: Ints) -> tuple[Ints, Floats]:
    """The ends (2, offers) that could be joined, and what each link would cost."""
    step, turn = along_rows(point, way, pairs)
    ahead, aside = np.abs(step.real), np.abs(step.imag)
    fit = np.flatnonzero((aside < ASIDE + 0.03 * ahead) & (aside < ahead) & (ahead > NEAREST) & (turn < SHARPEST))
    ahead, aside, turn, pairs = ahead[fit], aside[fit], turn[fit], pairs[:, fit]
    cost = aside**2 + 0.5 * (ahead - np.rint(ahead)) ** 2 + STEP_COST * ahead + TURN_COST * turn**2
    back = step.real[fit] < 0
    return 2 * pairs + [back, back == (dot(way[pairs[0]], way[pairs[1]]) < 0)], cost


def chains(point: Array, mate: Ints, east: complex) -> tuple[Ints, Ints]:
    """The trees in order along their chains, and the chain of each of those. A ring is cut on the ``east``."""
    # Leaving by one end and entering by its mate walks each chain twice, once each way.
    tree = np.arange(len(mate)) // 2
    middle = (point[tree] + point[mate // 2]) / 2
    # A cut at a gap would hide its empty sites.
    cut = dot(middle, np.array(east)) - 10 * (np.abs(point[tree] - middle) > 0.75)
    order, walk = in_order(np.where(mate < 0, -1, mate ^ 1), cut)
    order = order[walk[order] < walk[order ^ 1]]
    return order // 2, np.unique(walk[order], return_inverse=True)[1]
