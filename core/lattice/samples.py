"""Block samples: the trees of each block that have a value, which is what every statistic works on.

``block_samples`` serves statistics that need only neighbours, and ``lattice_samples`` those that need lags. The last
functions take the differences between strata out of a sample's values.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, Floats, Ints, run_starts
from ..errors import NotTestable
from ..options import Neighbours, Pattern
from ..text import tr
from .blocks import Block, Grid, Lattice
from .site_geometry import SQUARE_CELL, Frame

MIN_TREES = 4

_FLIPS = [np.diag([rows, cols]) for rows in (1, -1) for cols in (1, -1)]
_SWAP = np.array([[0, 1], [1, 0]])
_SIXTH_TURNS = [np.linalg.matrix_power([[1, 1], [-1, 0]], turn) for turn in range(6)]
# Every way of renumbering (row, col) that keeps the lattice as it is.
_SYMMETRIES = {
    Pattern.ROWS: np.array(_FLIPS),
    Pattern.RECTANGULAR: np.array(_FLIPS + [flip @ _SWAP for flip in _FLIPS]),
    Pattern.TRIANGULAR: np.array(_SIXTH_TURNS + [turn @ _SWAP for turn in _SIXTH_TURNS]),
}
# Multipliers for hashing.
_ODD = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)
# A lag is the same distance in two lattices if their spacings and row gaps differ by less than this share.
_ALIKE = 0.2


@dataclass(frozen=True, eq=False)
class BlockSample:
    """The trees of one block that have a value.

    Their order, and the ``fingerprint`` that seeds their shuffles, follow from the pattern of sites
    and values alone. So feature order, the map's bearing and the end at which numbering starts all
    leave every p-value exactly as it is.
    """

    block: Block
    grid: Grid  # on which ``row`` and ``col`` count
    trees: Ints  # index into the layer
    row: Ints
    col: Ints
    values: Floats
    presence: bool  # values are 1 for affected and 0 for unaffected
    fingerprint: int
    on_grid: bool = True  # False where neighbours come from the ground too: ``row`` and ``col`` are then 0
    strata: Ints | None = None  # each tree's, from 0 with none unused; None where all trees are alike

    def __len__(self) -> int:
        return len(self.trees)

    @cached_property
    def members(self) -> Ints:
        """Each tree's index in its block."""
        return np.searchsorted(self.block.trees, self.trees)

    @property
    def xy(self) -> Floats:
        """Each tree's position on the ground."""
        return self.block.xy[self.members]

    @property
    def stratum(self) -> Ints:
        """Each tree's stratum, which is 0 where there are none."""
        return np.zeros(len(self), dtype=np.int64) if self.strata is None else self.strata

    @property
    def lined_up(self) -> bool:
        """Whether the trees stand on one grid whose positions line up from row to row."""
        return self.on_grid and self.grid.layout is not Pattern.ROWS

    @cached_property
    def expected(self) -> Floats:
        """Each tree's mean value over all shuffles: that of its stratum."""
        return (np.bincount(self.stratum, self.values) / np.bincount(self.stratum))[self.stratum]

    def require_testable(self, *, one_row: bool = False, second_axis: bool = False) -> None:
        """Raise ``NotTestable`` for the reasons that all statistics share."""
        if self.on_grid and self.grid.poor_fit:
            raise NotTestable(self.grid.poor_fit)
        if len(self) < MIN_TREES:
            raise NotTestable(tr("too few trees with a value ({count})", count=len(self)))
        if self.on_grid and not one_row and np.ptp(self.row) == 0:
            raise NotTestable(tr("it has only one row"))
        if second_axis and self.grid.layout is Pattern.ROWS:
            raise NotTestable(tr("this analysis needs a second axis, and positions do not line up between rows"))
        if np.ptp(self.values) == 0:
            if not self.presence:
                raise NotTestable(tr("every tree has the same value"))
            raise NotTestable(tr("every tree is affected") if self.values[0] else tr("no tree is affected"))
        if self.strata is not None and np.allclose(self.values, self.expected, 1e-12, 0):
            raise NotTestable(tr("within each stratum every tree is alike"))

    def require_variation(self, *, one_row: bool) -> None:
        """Raise ``NotTestable`` as ``require_testable`` does, and also if only one tree differs from the rest."""
        self.require_testable(one_row=one_row)
        values = self.values
        if max((values == values[0]).sum(), (values == values[1]).sum()) < len(self) - 1:
            return
        if not self.presence:
            raise NotTestable(tr("every tree but one has the same value"))
        raise NotTestable(tr("only one tree is affected") if values.sum() == 1 else tr("only one tree is unaffected"))


def block_samples(
    lattice: Lattice, values: Floats, neighbours: Neighbours = Neighbours.BY_PATTERN
) -> list[BlockSample]:
    """Return a sample of all the trees of each block, or of those in rows if only neighbours in the row count."""
    values = np.asarray(values, dtype=float)
    presence, found = is_presence(values), []
    for block in (lattice.on_sites_only() if neighbours == Neighbours.TWO else lattice).blocks:
        trees = block.trees[~np.isnan(values[block.trees])]
        grid = block.trusted_grids[0] if block.trusted_grids else _pooled_grid(block, 0)
        on_one_grid = (
            len(block.trusted_grids) == 1
            and not block.takes_ground_links(grid)
            and (~np.isnan(values[grid.trees])).sum() == len(trees)
        )
        if on_one_grid or not len(trees):
            found.append(_grid_sample(block, grid, values, presence))
            continue
        # Outward from the middle: an order that neither the features' nor the map's bearing can change.
        xy = lattice.xy[trees]
        distance = np.hypot(*(xy - xy.mean(axis=0)).T)
        trees = trees[np.lexsort((*xy.T, np.round(distance / (distance.max() or 1), 9)))]
        ranks = np.unique(values[trees], return_inverse=True)[1].astype(np.uint64)
        fingerprint = int(((ranks + np.uint64(1)) * np.arange(1, len(trees) + 1, dtype=np.uint64) ** 2 * _ODD[0]).sum())
        row = col = np.zeros(len(trees), dtype=np.int64)
        found.append(BlockSample(block, grid, trees, row, col, values[trees], presence, fingerprint, on_grid=False))
    return _stratified(found, lattice)


def lattice_samples(lattice: Lattice, values: Floats, reach: int = 8) -> list[BlockSample]:
    """Return a sample of the trees on each block's lattices, for a statistic of lags up to ``reach``.

    ``values`` has an element for each tree, NaN where its site is empty.
    """
    values = np.asarray(values, dtype=float)
    presence = is_presence(values)
    lattice.require_grid()
    samples = [_grid_sample(block, _pooled_grid(block, reach), values, presence) for block in lattice.blocks]
    return _stratified(samples, lattice)


def is_presence(values: Floats) -> bool:
    """Return whether values are all 0, 1 or NaN."""
    return bool(np.all((values == 0) | (values == 1) | np.isnan(values)))


def layer_values(samples: Iterable[BlockSample], count: int) -> Floats:
    """Return the value of each of a layer's ``count`` records, or NaN for one that is in no sample."""
    values = np.full(count, np.nan)
    for sample in samples:
        values[sample.trees] = sample.values
    return values


def _grid_sample(block: Block, grid: Grid, values: Floats, presence: bool) -> BlockSample:
    kept, fingerprint = np.flatnonzero(~np.isnan(values[grid.trees])), 0
    if len(kept):
        known = values[grid.trees[kept]]
        ranks = known if presence else np.unique(known, return_inverse=True)[1]
        order, fingerprint = _canonical_order(grid.row[kept], grid.col[kept], ranks, grid.layout)
        kept = kept[order]
    trees = grid.trees[kept]
    return BlockSample(block, grid, trees, grid.row[kept], grid.col[kept], values[trees], presence, fingerprint)


def _canonical_order(row: Ints, col: Ints, ranks: Floats, layout: Pattern) -> tuple[Ints, int]:
    """Return the sites' order, row by row, in the equivalent numbering with the smallest hash, and that hash."""
    if layout is Pattern.ROWS:
        starts = np.flatnonzero(run_starts(row))
        lengths = np.diff(np.append(starts, len(row)))
        col = 2 * col - np.repeat(col[starts] + col[starts + lengths - 1], lengths)
    symmetries = _SYMMETRIES[layout]
    centred = [(axis * len(row) - axis.sum()).astype(np.uint64) for axis in (row, col)]
    weights = _ODD[:2] @ symmetries.astype(np.uint64)
    salt = (ranks.astype(np.uint64) + np.uint64(1)) * _ODD[2]
    hashes = np.zeros(len(symmetries), dtype=np.uint64)
    for start in range(0, len(row), 4096):
        part = slice(start, start + 4096)
        mixed = weights[:, :1] * centred[0][part] + weights[:, 1:] * centred[1][part] + salt[part]
        mixed ^= mixed >> np.uint64(29)
        mixed *= mixed >> np.uint64(7)
        hashes += mixed.sum(axis=1)
    major, minor = (by_row * row + by_col * col for by_row, by_col in symmetries[hashes.argmin()])
    return np.lexsort((minor, major)), int(hashes.min())


def _pooled_grid(block: Block, reach: int) -> Grid:
    """Join a block's largest trusted grid and those like it into one grid.

    Over ``reach`` empty rows lie between them, so that no pair spans two. A block with no trusted grid gets one with no
    trees, whose ``poor_fit`` says why.
    """
    if not block.trusted_grids:
        none, frame = block.trees[:0], Frame(np.zeros(2), np.array([1.0, 0]), np.array([0, 1.0]), SQUARE_CELL)
        poor_fit = (
            tr("its trees stand on no lattice that can be trusted") if len(block.trees) else tr("it has no trees")
        )
        return Grid(
            block.name, Pattern.RECTANGULAR, none, none, none, block.xy[:0], poor_fit=poor_fit, known_frame=frame
        )
    main = block.trusted_grids[0]
    grids = [main, *(grid for grid in block.trusted_grids[1:] if _alike(main, grid))]
    if len(grids) == 1:
        return main
    down = np.cumsum([0] + [int(grid.row.max()) + reach + 1 for grid in grids[:-1]])
    back = np.zeros(len(grids), dtype=np.int64)
    if main.layout is Pattern.TRIANGULAR:
        # Each keeps its positions, and takes the stagger of the first.
        stagger = np.array([grid.stagger - main.stagger for grid in grids])
        down += (down + stagger) % 2
        back = (down + stagger) // 2

    def drift(row: Array, to_row: Floats, to_col: Floats) -> Floats:
        owner = np.maximum(np.searchsorted(down - reach // 2, row, side="right") - 1, 0)
        xy = np.empty((*to_row.shape, 2))
        for index, (grid, rows, cols) in enumerate(zip(grids, down, back)):
            inside = owner == index
            xy[inside] = grid.frame.at(row[inside] - rows, to_row[inside] - rows, to_col[inside] + cols)
        return xy - main.frame.origin - main.frame.step(to_row, to_col)

    straight = (main.frame.origin, main.frame.along, main.frame.across, main.frame.corners)
    frame = Frame(*straight, drift, any(grid.frame.row_wise for grid in grids))
    parts = [(grid.trees, grid.row + rows, grid.col - cols, grid.xy) for grid, rows, cols in zip(grids, down, back)]
    trees, row, col, xy = map(np.concatenate, zip(*parts))
    return Grid(block.name, main.layout, trees, row, col, xy, main.stagger, known_frame=frame)


def _alike(main: Grid, other: Grid) -> bool:
    ratios = other.frame.spacing / main.frame.spacing, other.frame.row_gap / main.frame.row_gap
    axes = 1 if main.layout is Pattern.ROWS else 2  # in rows only, lags run along the row
    return main.layout is other.layout and np.abs(np.log(ratios[:axes])).max() < _ALIKE


def _stratified(samples: list[BlockSample], lattice: Lattice) -> list[BlockSample]:
    if lattice.strata is None:
        return samples
    codes = (np.unique(lattice.strata[sample.trees], return_inverse=True)[1] for sample in samples)
    return [replace(sample, strata=strata) if strata.any() else sample for sample, strata in zip(samples, codes)]


def within_strata(sample: BlockSample) -> Floats:
    """Return each value less its stratum's mean. Without strata, return the values as they are."""
    return sample.values if sample.strata is None else sample.values - sample.expected


def stratum_variance(sample: BlockSample) -> Floats:
    """Return, for each tree, the sample variance of its stratum, or 0 in a stratum of one."""
    strata = sample.stratum
    squares = np.bincount(strata, (sample.values - sample.expected) ** 2)
    return (squares / np.maximum(np.bincount(strata) - 1, 1))[strata]


def chance_products(sample: BlockSample, heads: Iterable[Ints]) -> Iterator[Floats]:
    """Yield, for each lag, each tree's mean product of ``within_strata`` with its head's, over all shuffles.

    The deviations in a stratum add up to 0, so in a small one they are negatively correlated. ``heads`` gives
    each tree's partner at each lag, or ``len(sample)``. Without strata there is nothing to allow for.
    """
    if sample.strata is None:
        return (np.zeros(len(sample)) for _ in heads)
    covariance = -stratum_variance(sample) / np.bincount(sample.strata)[sample.strata]
    strata = np.append(sample.strata, -1)
    return (covariance * (strata[head] == sample.strata) for head in heads)
