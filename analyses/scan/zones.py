"""The zones that the scan tries: discs, ellipses and runs along a row, from a few trees up.

Zones are laid out on a plan of the block that depends neither on the map's bearing nor on feature order. A small disc
is a tree and its nearest neighbours. Larger zones are made of cells, which double in width as the zones do, so that the
work grows only in step with the number of trees.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...core.arrays import Array, Floats, Ints, as_complex, run_starts
from ...core.graph.sparse import sparse_matrix
from ...core.lattice.blocks import Grid, plan_xy
from ...core.lattice.samples import BlockSample
from ...core.options import Pattern
from ...core.progress import Progress

DISC, ELLIPSE, ROW = "disc", "ellipse", "row"
# This is subtracted from the score of ellipses and runs, so that their great number costs a round focus little power.
_PENALTY = 1.0

_NEAREST = (5, 7, 9, 13, 21, 29)
# In cells: squared radii of discs, and products of the half-axes of ellipses.
_DISCS, _ELLIPSES = (2, 4, 5, 8), (3.4, 6.8)
_ELONGATION = 3.0
# Trees in a stretch of row, and stretches in a run.
_RUNS = {3: (2, 3, 5, 7, 10, 14), 12: (5, 8, 12, 20)}
# Bytes of sums that are worked on at once, to stay in cache.
_AT_ONCE = 200_000
# A line ends where the next tree is more than this many positions on.
_LONGEST_GAP = 6


@dataclass(frozen=True, eq=False)
class AxisLines:
    """The trees along one axis of a planting, line after line."""

    trees: Ints  # index into the sample
    line: Ints  # rising from 0


@dataclass(frozen=True, eq=False)
class ScanPlan:
    """The positions of a sample's trees, in units in which a tree has about one square of ground."""

    xy: Floats
    axes: tuple[AxisLines, ...]

    @cached_property
    def index(self) -> cKDTree:
        """A k-d tree of the positions."""
        return cKDTree(self.xy, balanced_tree=False)

    def within(self, centre: Floats, radius: float) -> Ints:
        """Return the trees in a circle, in rising order."""
        return np.array(self.index.query_ball_point(centre, radius, return_sorted=True), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class ZoneCells:
    """The groups of trees of which zones are made. A last cell is always empty, and stands for no cell."""

    matrix: sparse.csr_matrix  # (cells + 1, trees)

    @cached_property
    def largest(self) -> int:
        """The number of trees in the fullest cell."""
        return int(np.diff(self.matrix.indptr).max())

    def sums(self, columns: Array) -> Array:
        """Sum an array (trees, columns) over each cell.

        Whole numbers are added eight bytes at a time, so their sums must not overflow their type.
        """
        if columns.dtype.kind == "f":
            return self.matrix @ columns
        return (self.matrix @ columns.view(np.uint64)).view(columns.dtype)


@dataclass(frozen=True, eq=False)
class ZoneFamily:
    """Zones of one shape. Round each centre, zone k is the first ``ends[k]`` cells in that column of ``table``."""

    shape: str
    cells: ZoneCells
    table: Ints  # (slots, centres)
    ends: tuple[int, ...]
    lines: AxisLines | None = None  # along which runs lie

    @property
    def penalty(self) -> float:
        """The amount that is subtracted from the score of each zone."""
        return 0.0 if self.shape == DISC else _PENALTY

    def sums(self, in_cells: Array) -> Iterator[tuple[int, slice, Array]]:
        """Yield a size of zone, a slice of centres and their sums (centres, columns). The next step overwrites them."""
        step = max(16, _AT_ONCE // in_cells[0].nbytes)
        for start in range(0, self.table.shape[1], step):
            centres = slice(start, start + step)
            table = self.table[:, centres]
            total = in_cells.take(table[0], axis=0)
            for size, (first, last) in enumerate(zip((1, *self.ends), self.ends)):
                for slot in table[first:last]:
                    total += in_cells.take(slot, axis=0)
                yield size, centres, total

    def totals(self, columns: Floats, progress: Progress) -> Floats:
        """Return the sums of a few columns in every zone, shaped (columns, sizes, centres)."""
        found = np.empty((columns.shape[1], len(self.ends), self.table.shape[1]), dtype=np.float32)
        for size, centres, total in self.sums(self.cells.sums(columns)):
            found[:, size, centres] = total.T
        progress(0)
        return found

    def trees(self, size: int, centre: int) -> Ints:
        """Return the trees of one zone."""
        starts, trees = self.cells.matrix.indptr, self.cells.matrix.indices
        return np.concatenate([trees[starts[at] : starts[at + 1]] for at in self.table[: self.ends[size], centre]])


def scan_plan(sample: BlockSample) -> ScanPlan:
    """Lay out a sample. On one lattice the sites stand for the trees, so that errors of position do not blur a zone."""
    if sample.lined_up:
        point = _sites(sample)
        steps, counts = np.unique(np.diff(point[:2000]).round(6), return_counts=True)
        heading = steps[counts.argmax()]
    else:
        xy = sample.xy
        point = as_complex(xy - xy.mean(axis=0)) / _unit(xy)
        heading = point[np.abs(point).round(6).argmax()]
    point = (point - point[0]) * np.exp(-1j * np.angle(heading))
    aside = np.append(point.imag[np.abs(point.imag) > 0.01], 1)
    xy = np.column_stack([point.real, point.imag * np.sign(aside[0])]).round(4)
    return ScanPlan(xy - xy.min(axis=0), tuple(_axes(sample)))


def zone_families(plan: ScanPlan, most: int, progress: Progress) -> list[ZoneFamily]:
    """Return all the zones of a block, except the sizes that would usually hold over ``most`` trees."""
    found = [_nearest(plan, most, progress)]
    for lines, _ in progress.part(1, 1).over(plan.axes):
        found += _runs(lines, len(plan.xy), most)
    width = 2
    while 5 * width**2 <= most:
        found += _patches(plan, width, progress)
        width *= 2
    return found


def squared_distance(offset: Array, angle: Floats | float, elongation: Floats | float) -> Floats:
    """Return the product of the half-axes of the ellipse through each complex offset."""
    squared, turn = offset * offset, np.exp(2j * np.asarray(angle)) * (1 / elongation - elongation) / 2
    return np.abs(squared) * ((1 / elongation + elongation) / 2) + squared.real * turn.real + squared.imag * turn.imag


def _sites(sample: BlockSample) -> Floats:
    """Return the trees' sites as complex numbers."""
    frame = sample.grid.frame
    xy = plan_xy(sample.row, sample.col, sample.grid.layout)
    regular = np.sqrt(0.75) if sample.grid.layout is Pattern.TRIANGULAR else 1.0
    # Rounded, so that a planting that is nearly regular counts as regular.
    stretch = np.exp(np.round(4 * np.log(frame.row_gap / frame.spacing / regular)) / 4)
    return xy @ [1, 1j * stretch] / np.sqrt(stretch * regular)


def _unit(xy: Floats) -> float:
    """Estimate the side of a tree's share of the ground from the circle that holds its 12 nearest neighbours."""
    others = min(12, len(xy) - 1)
    reach = cKDTree(xy, balanced_tree=False).query(xy[:: 1 + len(xy) // 2000], [others + 1])[0]
    return float(np.median(reach) * np.sqrt(np.pi / (others + 0.5))) or 1.0


def _axes(sample: BlockSample) -> Iterator[AxisLines]:
    """Yield the lines along every axis of a lattice, since the map cannot tell along which of them the crew walks."""
    index = np.full(len(sample.block.trees), -1)
    index[sample.members] = np.arange(len(sample))
    found: list[list[Ints]] = [[], [], []]
    for number, grid in enumerate(sample.block.trusted_grids):
        members = index[np.searchsorted(sample.block.trees, grid.trees)]
        for axis, (line, position) in zip(found, _numberings(grid)):
            axis.append(np.array([members, np.full(len(members), number), line, position])[:, members >= 0])
    for axis in filter(None, found):
        if (joined := np.hstack(axis)).size:
            yield _lines(*joined)


def _numberings(grid: Grid) -> list[tuple[Ints, Ints]]:
    """Return each tree's line and its position in that line, for each axis of a grid."""
    every = [(grid.row, grid.col), (grid.col, grid.row), (grid.row + grid.col, grid.row)]
    return every[: {Pattern.ROWS: 1, Pattern.TRIANGULAR: 3}.get(grid.layout, 2)]


def _lines(trees: Ints, grid: Ints, line: Ints, position: Ints) -> AxisLines:
    order = np.lexsort((position, line, grid))
    trees, position = trees[order], position[order]
    begins = run_starts(grid[order], line[order]) | (np.diff(position, prepend=position[0]) > _LONGEST_GAP)
    line, first = np.cumsum(begins) - 1, np.flatnonzero(begins)
    last = np.append(first[1:], len(trees)) - 1
    # Each line starts from the end that comes first in the sample.
    backward = (trees[first] > trees[last])[line]
    return AxisLines(
        trees[np.where(backward, (first + last)[line] - np.arange(len(trees)), np.arange(len(trees)))], line
    )


def _cells(cell: Ints, trees: Ints, count: int) -> ZoneCells:
    return ZoneCells(sparse_matrix(np.ones(len(cell), dtype=np.uint64), cell, trees, (cell.max() + 2, count)))


def _nearest(plan: ScanPlan, most: int, progress: Progress) -> ZoneFamily:
    """Return the small discs, each of which is a tree and its nearest neighbours."""
    ends = tuple(size for size in _NEAREST if size <= most) or (most,)
    trees = np.arange(len(plan.xy))
    table = np.empty((ends[-1], len(trees)), dtype=np.int32)
    for part in progress.batches(len(trees), 30_000):
        table[:, part] = plan.index.query(plan.xy[part], ends[-1])[1].T
    return ZoneFamily(DISC, _cells(trees, trees, len(trees)), table, ends)


def _runs(lines: AxisLines, count: int, most: int) -> Iterator[ZoneFamily]:
    along = np.arange(len(lines.line)) - np.searchsorted(lines.line, lines.line)
    for length, counts in _RUNS.items():
        # Each size must reach further along the longest line than the last.
        shorter = (0 if length == min(_RUNS) else 3, *counts)
        ends = tuple(end for end, last in zip(counts, shorter) if end * length <= most and last * length <= along.max())
        if ends:
            begins = run_starts(lines.line, along // length)
            line = lines.line[begins]
            ahead = np.minimum(np.arange(len(line)) + np.arange(ends[-1])[:, None], len(line))
            table = np.where(np.append(line, -1)[ahead] == line, ahead, len(line)).astype(np.int32)
            yield ZoneFamily(ROW, _cells(np.cumsum(begins) - 1, lines.trees, count), table, ends, lines)


def _patches(plan: ScanPlan, width: int, progress: Progress) -> Iterator[ZoneFamily]:
    """Yield the discs and ellipses that are made of square cells of one width."""
    x, y = np.floor((plan.xy + 0.45) / width).astype(np.int64).T
    pitch = int(x.max()) + 8
    keys, cell = np.unique(y * pitch + x, return_inverse=True)
    cells = _cells(cell, np.arange(len(cell)), len(cell))
    shapes = [(DISC, 0.0, 1.0, _DISCS), *((ELLIPSE, turn * np.pi / 4, _ELONGATION, _ELLIPSES) for turn in range(4))]
    for shape, angle, elongation, sizes in shapes:
        progress(1)
        offsets, ends = _offsets(angle, elongation, sizes)
        wanted = keys + (offsets @ [1, pitch])[:, None]
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        yield ZoneFamily(shape, cells, np.where(keys[at] == wanted, at, len(keys)).astype(np.int32), ends)


@lru_cache(None)
def _offsets(angle: float, elongation: float, sizes: Sequence[float]) -> tuple[Ints, tuple[int, ...]]:
    """Return the cells of the largest zone from its centre outward, and how many of them each size has."""
    offsets = np.mgrid[-5:6, -5:6].reshape(2, -1).T
    distance = squared_distance(as_complex(offsets), angle, elongation).round(6)
    ends = tuple(int((distance <= size).sum()) for size in sizes)
    return offsets[np.argsort(distance, kind="stable")[: ends[-1]]], ends
