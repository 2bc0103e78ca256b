"""Trace curved rows among some trees, and keep those that stand where the evidence for rows is clear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Array, Bools, Floats, Ints, members, run_starts
from ...lattice.site_geometry import flanks, tangents, usual_gap
from ...progress import Progress
from ..finish.placing import SAME_TREE
from ..grid import evidence, total
from ..stand import NEIGHBOURS, Finder, PointIndex, components
from .bearings import STEP_ERROR, averaging, first_axes, linked_axes, row_spacing
from .linking import along_rows, bridge, chains, link, links_of, near_pairs
from .ordering import order_rows
from .tracing import normal_odds

FEWEST_TREES = 40
SHORTEST_ROW = 3
# The evidence of a side on which a tree has no next, and the cost of each empty site that a link spans.
LOOSE_END, EMPTY_COST = -1.0, 0.1
# The mean evidence a tree that a neighbourhood needs, and a whole set of rows. Rows with an error of 10% have 0.45.
# Free as they are to turn, chains through evenly spread random points have about 0.
LOCALLY, CLEAR = 0.15, 0.22
# A row is judged over this many trees each way, and with this mean evidence needs no others beside it.
STRETCH, ALONE = 10, 0.3
# The evidence that chance can add to that in a set of rows, over the root of its size.
LUCK = 2.0
# One tree in this many is asked what lies beside it.
FLANK_STRIDE = 3


@dataclass(frozen=True, eq=False)
class Curves:
    """One set of adjoining rows. The first arrays have an element for each placed tree, sorted by row and col."""

    trees: Ints
    row: Ints
    col: Ints
    lean: Array  # where the next rows' trees fall in the step, as a wave; 0 for a tree that was not asked
    doubles: Ints  # second records of those trees
    spacing: float
    gap: float


def trace_curves(stand: PointIndex, trees: Ints, progress: Progress) -> list[Curves]:
    """The sets of rows among ``trees``, all of one group, that have their commonest spacing."""
    near = _neighbours(stand, trees, progress.part(0, 0.05))
    spacing = row_spacing(stand.point[trees], near)
    if spacing is None:
        return []
    twin = _twins(stand, trees, near, spacing)
    doubles, twin = trees[twin >= 0], trees[twin[twin >= 0]]
    if len(doubles):
        trees = np.setdiff1d(trees, doubles, assume_unique=True)
        near = _neighbours(stand, trees, progress.part(0.05, 0.1))
    if len(trees) < FEWEST_TREES:
        return []
    point, mean = stand.point[trees] / spacing, averaging(near)
    way, mate = _follow(point, near, mean, progress.part(0.1, 0.6))
    score = _score(point, way, links_of(mate))
    unit = stand.unit[stand.group[trees[0]]]
    order, chain = chains(point, mate, abs(unit) / unit)
    progress(0.7)
    part = _clear_parts(score, near, mean, order, chain)[order]
    found = []
    for own, step in progress.part(0.75, 1).over(members(part, part.max() + 1)):
        placed = trees[order[own]]
        found.append(_numbered(stand.point[placed], placed, chain[own], doubles[np.isin(twin, placed)], step))
    return found


def _neighbours(stand: PointIndex, trees: Ints, progress: Progress) -> Ints:
    """The nearest among the trees themselves."""
    index = np.full(len(stand), -1)
    index[trees] = np.arange(len(trees))
    near, point = index[stand.near[trees]], stand.point[trees]
    short, group = np.flatnonzero((near < 0).any(axis=1)), np.zeros(len(trees), dtype=int)
    if len(short):
        near[short] = Finder(point, group).nearest(point[short], group[short], 1 + NEIGHBOURS, progress)[1]
    return near


def _twins(stand: PointIndex, trees: Ints, near: Ints, spacing: float) -> Ints:
    """The tree of which each is a second record, or -1. Of exact twins the first in the input stays."""
    own, point = np.arange(len(trees))[:, None], stand.point[trees]
    others = near[:, :4]
    apart = np.abs(point[others] - point[own])
    earlier = np.where(apart == 0, stand.source[trees[others]] < stand.source[trees[own]], others < own)
    same = earlier & (apart < SAME_TREE * spacing)
    twin = np.where(same.any(axis=1), others[own[:, 0], same.argmax(axis=1)], -1)
    return np.where((twin >= 0) & (twin[twin] >= 0), twin[twin], twin)


def _follow(point: Array, near: Ints, mean: sparse.csr_matrix, progress: Progress) -> tuple[Array, Ints]:
    """Each tree's direction and its links. Each sharpens the other."""
    axis, pairs = first_axes(point, near, mean, progress.part(0, 0.4)), near_pairs(point, near[:, :7])
    for _ in progress.part(0.4, 0.7).over(range(2)):
        mate = link(point, np.sqrt(axis), pairs)
        axis = linked_axes(point, links_of(mate), mean, axis)
    way = np.sqrt(axis)
    return way, bridge(point, way, link(point, way, pairs), progress.part(0.7, 1))


def _score(point: Array, way: Array, links: Ints) -> Floats:
    """Each tree's evidence for a row: how near its next trees are to the line, and to a whole number of steps."""
    step = along_rows(point, way, links)[0]
    steps = np.maximum(np.rint(np.abs(step.real)), 1)
    worth = sum(evidence(normal_odds(miss, STEP_ERROR, 1.0)) for miss in (step.imag, np.abs(step.real) - steps)) / 2
    worth = np.maximum(worth - EMPTY_COST * (steps - 1), LOOSE_END)
    return LOOSE_END + total(links.ravel(), np.tile(worth - LOOSE_END, 2), len(point)) / 2


def _clear_parts(score: Floats, near: Ints, mean: sparse.csr_matrix, order: Ints, chain: Ints) -> Ints:
    """The set of rows that each tree is in, or -1."""
    around = mean @ (mean @ (mean @ score))
    # A row is followed through a short bad stretch, and a short row is judged by the rows beside it.
    index = np.arange(len(order))
    low = np.maximum(index - STRETCH, np.searchsorted(chain, chain))
    high = np.minimum(index + STRETCH + 1, np.searchsorted(chain, chain, side="right"))
    own, others = ((running[high] - running[low]) / (high - low) for running in _running(score[order], around[order]))
    good: Bools = np.zeros(len(score), dtype=bool)
    good[order] = ((own + others) / 2 > LOCALLY) & (high - low >= SHORTEST_ROW)
    # On the bank of a stream, a long row has to speak for itself.
    good[order] |= (own > ALONE) & (high - low > STRETCH)
    # Amid clear rows, a stretch with little evidence is a tight turn or a saddle.
    good[order] |= (mean @ (mean @ (mean @ good.astype(float))) > 0.5)[order] & (high - low >= SHORTEST_ROW)
    next_tree = np.arange(len(score))
    next_tree[order[:-1]] = np.where(np.diff(chain) == 0, order[1:], order[:-1])
    wide = np.column_stack([near[:, 1:], next_tree])
    part = components(wide, good[:, None] & good[wide])
    size = np.bincount(part)
    clear = (size >= FEWEST_TREES) & (np.bincount(part, score) > CLEAR * size + LUCK * np.sqrt(size))
    return np.where(clear, np.cumsum(clear) - 1, -1)[part]


def _running(*values: Floats) -> list[Floats]:
    return [np.r_[0, np.cumsum(own)] for own in values]


def _numbered(point: Array, trees: Ints, chain: Ints, doubles: Ints, progress: Progress) -> Curves:
    """Rows and positions for trees in order along their chains."""
    row = np.cumsum(run_starts(chain)) - 1
    length, inside = np.abs(np.diff(point)), np.diff(row) == 0
    spacing = float(np.median(length[inside]))
    col = np.r_[0, np.cumsum(np.maximum(np.rint(length / spacing), 1) * inside)].astype(int)
    tangent, asked = tangents(row, point), np.arange(0, len(row), FLANK_STRIDE)
    beside, way = flanks(row, point, tangent, spacing, asked, progress)
    lean = np.zeros(len(row), dtype=complex)
    lean[asked] = np.nan_to_num(np.exp(2j * np.pi * way.real / spacing * [[1], [-1]])).mean(axis=0)
    number, backward = order_rows(row, tangent, asked, beside)
    first, last = col[np.searchsorted(row, row)], col[np.searchsorted(row, row, side="right") - 1]
    row, col = number[row], np.where(backward[row], last - col, col - first)
    order = np.lexsort((col, row))
    return Curves(trees[order], row[order], col[order], lean[order], doubles, spacing, usual_gap(way, spacing))
