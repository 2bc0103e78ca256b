"""Nested quadrats, and the analysis of variance over them (Greig-Smith 1957; Bartlett 1975, section 3.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.arrays import Floats, Ints, members, run_starts
from ...core.geometry.polygons import MultiPolygon, dissolve
from ...core.inference.intervals import TAIL, Estimate, jackknife, patch_totals, patches
from ...core.lattice.outline import enclosed_sites
from ...core.lattice.quadrats import QuadratGrid, Tiling, rectangle
from ...core.lattice.samples import BlockSample
from ...core.options import Pattern
from ...core.progress import SILENT, Progress

# Quadrats of up to this many sites are drawn whole, even where they overhang the block's edge.
_NEVER_CLIPPED = 4
# Whole quadrats of up to this many sites are drawn all at once, as copies of one outline.
_LARGEST_REPEATED = 64
# Fewer quadrats than this are taken as independent and normal, and get the interval of chi-square.
_FEWEST_FOR_JACKKNIFE = 32


@dataclass(frozen=True, eq=False)
class QuadratLevel:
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

    def within(self, larger: QuadratLevel) -> Ints:
        """Return the quadrat of a larger size in which each of these lies."""
        return np.searchsorted(larger.starts, self.starts, side="right") - 1


@dataclass(frozen=True, eq=False)
class Nest:
    """Quadrats that double their sides, from single sites to the whole block."""

    quadrats: QuadratGrid
    order: Ints  # the block's sites, so arranged that every quadrat is one run
    levels: tuple[QuadratLevel, ...]

    @property
    def sample(self) -> BlockSample:
        """The block's trees."""
        return self.quadrats.sample

    def boxes(self, level: QuadratLevel) -> tuple[Ints, Ints]:
        """Return each quadrat's band of rows, and its column."""
        first = self.order[level.starts]
        return self.quadrats.row[first] // level.rows, self.quadrats.position[first] // level.positions

    def means(self, level: QuadratLevel) -> Floats:
        """Return each quadrat's mean."""
        return np.add.reduceat(self.sample.values[self.order], level.starts) / level.trees


def nest(quadrats: QuadratGrid) -> Nest:
    """Cut a block into quadrats that double their sides.

    A side stops doubling once it spans the block, so a transect goes by twos and an area by fours. Where positions do
    not line up between rows, quadrats grow along the row until each is a whole row.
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
    levels: list[QuadratLevel] = []
    for step, side in enumerate([*sides, (height, width)]):
        box = key >> step * (1 if by_rows else 2) if step <= doublings else 0 * key
        starts = np.flatnonzero(run_starts(box))
        if not levels or len(starts) < len(levels[-1]):
            levels.append(
                QuadratLevel(*side, starts, np.diff(starts, append=len(key)), np.add.reduceat(deviations, starts))
            )
    return Nest(quadrats, order, tuple(levels))


def nested_squares(levels: tuple[QuadratLevel, ...]) -> tuple[Floats, Ints]:
    """Return for each size but the last the sum of squares between its quadrats within the next, and its freedom."""
    between = np.array([level.total @ (level.total / level.trees) for level in levels])
    return np.maximum(-np.diff(between), 0), -np.diff([len(level) for level in levels])


def variance_shares(levels: tuple[QuadratLevel, ...]) -> Floats:
    """Return the share of the total sum of squares that is due to each size's variance component.

    Sums of squares are equated to their expectations, which allow for quadrats of unequal size. The shares add up to
    1, and one is negative where quadrats differ less than their parts imply.
    """
    count = len(levels) - 1
    # What a unit of variance at the column's size adds to the squares between quadrats of the row's size.
    added = np.full((count + 1, count), float(levels[-1].trees[0]))
    for column, level in enumerate(levels[:-1]):
        for row, larger in enumerate(levels[column + 1 :], column + 1):
            added[row, column] = np.sum(level.trees**2 / larger.trees[level.within(larger)])
    squares = nested_squares(levels)[0]
    return np.linalg.solve(-np.diff(added, axis=0), squares) * (added[0] - added[-1]) / squares.sum()


def margin_squares(nest: Nest, level: QuadratLevel) -> tuple[Floats, Ints]:
    """Return the sums of squares between rows of quadrats, between columns and between all, and their freedom."""
    squares, freedom = [], []
    for line in (*nest.boxes(level), np.arange(len(level))):
        trees, total = np.bincount(line, level.trees), np.bincount(line, level.total)
        squares.append(total @ (total / np.maximum(trees, 1)))
        freedom.append(np.count_nonzero(trees) - 1)
    if nest.sample.grid.layout is Pattern.ROWS and nest.quadrats.extent[0] > 1:
        freedom[1] = 0
    return np.where(freedom, squares, np.nan), np.array(freedom)


def variance_ratio(nest: Nest, level: QuadratLevel) -> Estimate:
    """Return the mean square between quadrats over the variance of single trees, with its interval."""

    def ratio(between: Floats, quadrats: Floats, squares: Floats, trees: Floats, total: Floats) -> Floats:
        return (between - total**2 / trees) / (quadrats - 1) / (squares - total**2 / trees) * (trees - 1)

    values = nest.sample.values
    squares = np.add.reduceat((values - values.mean())[nest.order] ** 2, level.starts)
    columns = level.total**2 / level.trees, np.ones(len(level)), squares, level.trees, level.total
    found = jackknife(patch_totals(patches(*nest.boxes(level)), *columns), ratio)
    freedom = len(level) - 1
    if len(level) < _FEWEST_FOR_JACKKNIFE or not found.value > 0:
        factors = freedom / special.chdtri(freedom, [TAIL, 1 - TAIL])
    else:
        factors = np.exp(found.reach * found.error / found.value * np.array([-1, 1]))
    return Estimate(found.value, *np.minimum(found.value * factors, (len(values) - 1) / freedom))


def between_sd(level: QuadratLevel, ratio: float) -> float:
    """Return the root of the variance component between quadrats, in standard deviations of single trees."""
    trees, freedom = level.trees.sum(), len(level) - 1
    within = (trees - 1 - ratio * freedom) / (trees - len(level))
    return float(np.sqrt((ratio - within) * freedom / (trees - level.trees @ level.trees / trees)))


def quadrat_outlines(nest: Nest, level: QuadratLevel, progress: Progress = SILENT) -> list[MultiPolygon]:
    """Return each quadrat's polygon on the ground, cut to the planted outline."""
    sample, size = nest.sample, level.rows * level.positions
    drawn: list[MultiPolygon] = [[] for _ in range(len(level))]
    whole = np.ones(len(level), dtype=bool)
    if size > _NEVER_CLIPPED:
        row, col, quadrat = _quadrat_sites(nest, level)
        whole = (np.bincount(quadrat, minlength=len(level)) == size) & (size <= _LARGEST_REPEATED)
        sites = members(quadrat, len(level))
        for index, _ in progress.over(np.flatnonzero(~whole).tolist()):
            drawn[index] = dissolve(sample.grid.frame, row[sites[index]], col[sites[index]])
    if whole.any():
        shape = rectangle(level.rows, level.positions)
        rings = Tiling(nest.quadrats, shape, level.trees, level.total, nest.order[level.starts]).outlines(whole)
        for index, ring in zip(np.flatnonzero(whole).tolist(), rings):
            drawn[index] = [[ring]]
    return drawn


def _quadrat_sites(nest: Nest, level: QuadratLevel) -> tuple[Ints, Ints, Ints]:
    """Return the row, column and quadrat of each site inside the outline that is in a quadrat, tree or no tree."""
    sample = nest.sample
    if sample.grid.layout is Pattern.ROWS:
        return sample.row[nest.order], sample.col[nest.order], np.repeat(np.arange(len(level)), level.trees)
    row, col = enclosed_sites(sample.grid)
    rows, positions = nest.quadrats.count(row, col)
    band, column = nest.boxes(level)
    # Complex numbers sort by band and then column.
    boxes, wanted = band + 1j * column, rows // level.rows + 1j * (positions // level.positions)
    order = np.argsort(boxes, kind="stable")
    quadrat = order[np.minimum(np.searchsorted(boxes[order], wanted), len(order) - 1)]
    found = boxes[quadrat] == wanted
    return row[found], col[found], quadrat[found]
