"""The matching that makes rows: each tree is linked to the next on both sides, and no two links cross.

A tree has two ends: ``2 * tree`` points along its direction, and ``2 * tree + 1`` against it. Free ends are matched
so that the links together keep closest to the line and to whole steps. Short links are made before long ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, Floats, Ints, distinct_pairs, expand_runs
from ..graph.sparse import in_order
from ..matching import match_for_gain
from ..progress import Progress
from . import constants as c
from .basis import cross, dot
from .points import Finder


@dataclass(frozen=True, eq=False)
class RowField:
    """Where a row would run at each tree."""

    point: Array
    group: Ints  # no link joins two groups
    way: Array  # the unit direction, either way along the row
    spacing: Floats

    def __getitem__(self, trees: Ints) -> RowField:
        return RowField(self.point[trees], self.group[trees], self.way[trees], self.spacing[trees])

    def steps(self, pairs: Ints) -> tuple[Array, Floats]:
        """Return each pair's step in spacings with its real part along the row, and the angle that the row turns."""
        first, second = self.way[pairs[0]], self.way[pairs[1]]
        middle = first + second * np.where(dot(first, second) < 0, -1, 1)
        size, step = np.abs(middle), self.point[pairs[1]] - self.point[pairs[0]]
        spacing = (self.spacing[pairs[0]] + self.spacing[pairs[1]]) / 2
        return step * middle.conjugate() / (size * spacing), 2 * np.arccos(np.minimum(size / 2, 1))

    def ends(self, pairs: Ints) -> Ints:
        """Return the ends (2, pairs) at which the trees of each pair face each other."""
        step = self.point[pairs[1]] - self.point[pairs[0]]
        return 2 * pairs + [dot(self.way[pairs[0]], step) < 0, dot(self.way[pairs[1]], step) > 0]


def joined(ends: Ints, trees: int) -> Ints:
    """Return the mate of each end, or -1, from the pairs (2, links) of joined ends."""
    mate = np.full(2 * trees, -1)
    mate[ends] = ends[::-1]
    return mate


def links_of(mate: Ints) -> Ints:
    """Return the pairs (2, links) of joined trees."""
    ends = np.flatnonzero(mate > np.arange(len(mate)))
    return np.array([ends, mate[ends]]) // 2


def link(field: RowField, mate: Ints, pairs: Ints) -> Ints:
    """Return ``mate`` with links added among some ``pairs`` of trees."""
    ends = field.ends(pairs)
    free = (mate[ends] < 0).all(axis=0)
    ends, (step, turn) = ends[:, free], field.steps(pairs[:, free])
    ahead, aside = np.abs(step.real), np.abs(step.imag)
    miss = (aside / (1 + c.SPLAY * ahead)) ** 2 + (ahead - np.maximum(np.rint(ahead), 1)) ** 2 / 2
    fit = np.flatnonzero((miss < c.WORST_LINK) & (aside < c.ASLANT * ahead) & (turn < c.SHARPEST))
    fit = np.delete(fit, crossings(field, ends[:, fit] // 2, links_of(mate))[0])
    gain = c.LINK_GAIN - miss - c.STEP_COST * np.log(ahead + 1)
    fit = fit[match_for_gain(ends[:, fit], gain[fit], c.MATCH_ROUNDS)]
    one, other = crossings(field, ends[:, fit] // 2, ends[:, fit] // 2)
    fit = np.delete(fit, one[gain[fit[one]] <= gain[fit[other]]])
    return np.maximum(mate, joined(ends[:, fit], len(field.point)))


def bridge(field: RowField, mate: Ints, reaches: Sequence[float], progress: Progress, kin: Array | None = None) -> Ints:
    """Join the loose ends that face each other, within each number of steps in turn.

    ``kin`` is a tree's lattice + i its row there, or -1. Two rows of one lattice are never joined.
    """
    for reach, _ in progress.over(reaches):
        loose = np.flatnonzero((mate[::2] < 0) | (mate[1::2] < 0))
        if len(loose) < 2:
            break
        point, group, limit = field.point[loose], field.group[loose], reach * field.spacing[loose]
        distance, other = Finder(point, group).nearest(point, group, c.LOOSE_ENDS, reach=limit.max())
        one, rank = np.nonzero(distance < limit[:, None])
        pairs = loose[distinct_pairs(np.array([one, other[one, rank]]), len(loose))]
        if kin is not None:
            first, second = kin[pairs]
            pairs = pairs[:, (first.real < 0) | (first.real != second.real) | (first == second)]
        mate = link(field, mate, pairs)
    return mate


def crossings(field: RowField, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Return the index in each of two sets of links (2, links) of every two that cross."""
    if not first.size or not second.size:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    # Links are cut into short pieces, since only pieces whose middles are close can cross.
    piece = 1.3 * np.quantile(field.spacing[first[0]], 0.2)
    finders, owners = [], []
    for links in (first, second):
        start, stop = field.point[links]
        count = np.ceil(np.abs(stop - start) / piece).astype(int)
        owner, place = expand_runs(count)
        middle = start[owner] + (place + 0.5) * ((stop - start) / count)[owner]
        space = np.column_stack([middle.real, middle.imag, 2 * piece * field.group[links[0, owner]]])
        finders.append(cKDTree(space, balanced_tree=False, compact_nodes=False))
        owners.append(owner)
    close = finders[0].sparse_distance_matrix(finders[1], piece, output_type="ndarray")
    one, other = owners[0][close["i"]], owners[1][close["j"]]
    (start, stop), (tail, head) = field.point[first[:, one]], field.point[second[:, other]]
    crossed = cross(stop - start, tail - start) * cross(stop - start, head - start) < 0
    crossed &= cross(head - tail, start - tail) * cross(head - tail, stop - tail) < 0
    return one[crossed], other[crossed]


def chains(field: RowField, mate: Ints) -> tuple[Ints, Ints]:
    """Return the trees in order along their chains, and the chain of each of those. A ring is cut in the east."""
    # Leaving by one end and entering by its mate walks each chain twice, once each way.
    tree = np.arange(len(mate)) // 2
    middle = (field.point[tree] + field.point[mate // 2]) / 2
    # A cut at a gap would hide its empty sites.
    at_gap = np.abs(field.point[tree] - middle) > 0.75 * field.spacing[tree]
    order, walk = in_order(np.where(mate < 0, -1, mate ^ 1), middle.real - 10 * field.spacing[tree] * at_gap)
    order = order[walk[order] < walk[order ^ 1]]
    return order // 2, np.unique(walk[order], return_inverse=True)[1]
