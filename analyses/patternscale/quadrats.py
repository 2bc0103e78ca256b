"""Nested quadrats, and the analysis of variance over them (Greig-Smith 1957; Bartlett 1975, section 3.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints, members, run_starts
from ...core.geometry.polygons import MultiPolygon, dissolve
from ...core.lattice.outline import outline
from ...core.lattice.quadrats import QuadratGrid, Tiling, rectangle
from ...core.options import Pattern
from ...core.progress import SILENT, Progress

# Quadrats of up to this many sites are drawn whole, even where they overhang the block's edge.
_NEVER_CLIPPED = 4
# Whole quadrats of up to this many sites are drawn all at once, from one pattern.
_STAMPED = 64


@dataclass(frozen=True, eq=False)
class Level:
    """The quadrats of one size that hold a tree, in nested order."""

    rows: int
    positions: int
    starts: Ints  # where each one's run begins in ``Nest.order``
    trees: Ints
    total: Floats  # of the deviations from the block's mean

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def word(self) -> str:
        """Rows by positions, as in ``4x4``."""
        return f"{self.rows}x{self.positions}"

    def within(self, larger: Level) -> Ints:
        """Which quadrat of a larger size each one lies in."""
        return np.searchsorted(larger.starts, self.starts, side="right") - 1


@dataclass(frozen=True, eq=False)
class Nest:
    """Quadrats that double their sides, from single sites to the whole block."""

    quadrats: QuadratGrid
    order: Ints  # the block's sites, so arranged that every quadrat is one run
    levels: tuple[Level, ...]

    def boxes(self, level: Level) -> tuple[Ints, Ints]:
        """Each quadrat's band of rows, and its column."""
        first = self.order[level.starts]
        return self.quadrats.row[first] // level.rows, self.quadrats.position[first] // level.positions

    def means(self, level: Level) -> Floats:
        """Each quadrat's mean."""
        return np.add.reduceat(self.quadrats.sample.values[self.order], level.starts) / level.trees


def nest(quadrats: QuadratGrid) -> Nest:
    """A side stops doubling once it spans the block, so a transect goes by twos and an area by fours.

    Where positions do not line up between rows, quadrats grow along the row until each is a whole row.
    """
    height, width = quadrats.extent
    by_rows = quadrats.sample.grid.layout is Pattern.ROWS
    doublings = ((width if by_rows else max(height, width)) - 1).bit_length()
    sides = [(1 if by_rows else min(2**step, height), min(2**step, width)) for step in range(doublings + 1)]
    if by_rows:
        key = quadrats.row * 2**doublings + quadrats.position
    else:
        key = np.zeros_like(quadrats.row)
        for step in range(doublings):
            key |= (2 * (quadrats.row >> step & 1) + (quadrats.position >> step & 1)) << 2 * step
    order = np.argsort(key, kind="stable")
    key, deviations = key[order], (quadrats.sample.values - quadrats.sample.values.mean())[order]
    levels: list[Level] = []
    for step, side in enumerate([*sides, (height, width)]):
        box = key >> step * (1 if by_rows else 2) if step <= doublings else 0 * key
        starts = np.flatnonzero(run_starts(box))
        if not levels or len(starts) < len(levels[-1]):
            levels.append(Level(*side, starts, np.diff(starts, append=len(key)), np.add.reduceat(deviations, starts)))
    return Nest(quadrats, order, tuple(levels))


def nested_squares(levels: tuple[Level, ...]) -> tuple[Floats, Ints]:
    """For each size but the last, the sum of squares between its quadrats within the next, and its freedom."""
    between = np.array([level.total @ (level.total / level.trees) for level in levels])
    return np.maximum(-np.diff(between), 0), -np.diff([len(level) for level in levels])


def variance_shares(levels: tuple[Level, ...]) -> Floats:
    """The share of the total sum of squares that is due to each size's own variance component.

    Sums of squares are equated to their expectations, which allow for quadrats of unequal size. The
    shares add up to 1, and one is negative where quadrats differ less than their parts imply.
    """
    count = len(levels) - 1
    # What a unit of variance at the column's size adds to the squares between quadrats of the row's size.
    added = np.full((count + 1, count), float(levels[-1].trees[0]))
    for own, level in enumerate(levels[:-1]):
        for index, larger in enumerate(levels[own + 1 :], own + 1):
            added[index, own] = np.sum(level.trees**2 / larger.trees[level.within(larger)])
    squares = nested_squares(levels)[0]
    return np.linalg.solve(-np.diff(added, axis=0), squares) * (added[0] - added[-1]) / squares.sum()


def margin_squares(nest: Nest, level: Level) -> tuple[Floats, Ints]:
    """Sums of squares, and their freedom: between rows of quadrats, between columns, and between all."""
    squares, freedom = [], []
    for line in (*nest.boxes(level), np.arange(len(level))):
        trees, total = np.bincount(line, level.trees), np.bincount(line, level.total)
        squares.append(total @ (total / np.maximum(trees, 1)))
        freedom.append(np.count_nonzero(trees) - 1)
    if nest.quadrats.sample.grid.layout is Pattern.ROWS and nest.quadrats.extent[0] > 1:
        freedom[1] = 0
    return np.where(freedom, squares, np.nan), np.array(freedom)


def quadrat_outlines(nest: Nest, level: Level, progress: Progress = SILENT) -> list[MultiPolygon]:
    """Each quadrat on the ground, cut to the planted outline."""
    sample, size = nest.quadrats.sample, level.rows * level.positions
    drawn: list[MultiPolygon] = [[] for _ in range(len(level))]
    whole = np.ones(len(level), dtype=bool)
    if size > _NEVER_CLIPPED:
        row, col, quadrat = _ground(nest, level)
        whole = (np.bincount(quadrat, minlength=len(level)) == size) & (size <= _STAMPED)
        sites = members(quadrat, len(level))
        for index, _ in progress.over(np.flatnonzero(~whole).tolist()):
            drawn[index] = dissolve(sample.grid.frame, row[sites[index]], col[sites[index]])
    if whole.any():
        shape = rectangle(level.rows, level.positions)
        rings = Tiling(nest.quadrats, shape, level.trees, level.total, nest.order[level.starts]).outlines(whole)
        for index, ring in zip(np.flatnonzero(whole).tolist(), rings):
            drawn[index] = [[ring]]
    return drawn


def _ground(nest: Nest, level: Level) -> tuple[Ints, Ints, Ints]:
    """The sites inside the outline that lie in a quadrat, with or without a tree, and which quadrat that is."""
    sample = nest.quadrats.sample
    if sample.grid.layout is Pattern.ROWS:
        return sample.row[nest.order], sample.col[nest.order], np.repeat(np.arange(len(level)), level.trees)
    row, col = outline(sample.grid).enclosed
    rows, positions = nest.quadrats.count(row, col)
    band, column = nest.boxes(level)
    # Complex numbers sort by band and then column.
    boxes, wanted = band + 1j * column, rows // level.rows + 1j * (positions // level.positions)
    order = np.argsort(boxes, kind="stable")
    quadrat = order[np.minimum(np.searchsorted(boxes[order], wanted), len(order) - 1)]
    found = boxes[quadrat] == wanted
    return row[found], col[found], quadrat[found]
