"""A block cut into groups of sites that do not overlap, and their outlines on the ground."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..geometry.polygons import MultiPolygon, dissolve
from ..options import Pattern
from .outline import enclosed_sites
from .samples import BlockSample
from .site_geometry import HEXAGON_CELL, SQUARE_CELL, Frame

# From this share of its sites with a tree, a group of 3 x 3 sites may be called one of 3 x 3 trees.
_FULL = 0.9


@dataclass(frozen=True)
class Shape:
    """A group's sites, drawn row by row with ``#`` for a site and ``.`` for none.

    On a triangular lattice every second row of the drawing lies half a step forward.
    """

    drawing: tuple[str, ...]

    @cached_property
    def mask(self) -> Bools:
        """The drawing as (rows, positions)."""
        return np.array([list(line) for line in self.drawing]) == "#"

    @cached_property
    def size(self) -> int:
        """How many sites it has."""
        return int(self.mask.sum())

    def sites(self, lean: int) -> tuple[Ints, Ints]:
        """Return each site's row, and its place along the row in half steps. A ``lean`` of -1 mirrors the shape."""
        row, position = np.nonzero(self.mask[:, ::-1] if lean < 0 else self.mask)
        return row, 2 * position + lean * (row % 2)


def rectangle(rows: int, positions: int) -> Shape:
    """Return the shape of a full rectangle."""
    return Shape(("#" * positions,) * rows)


@dataclass(frozen=True, eq=False)
class QuadratGrid:
    """A block's sites counted in rows and positions, from 0, from the corner where its tilings start."""

    sample: BlockSample
    row: Ints
    position: Ints
    lean: int  # triangular: 1 if odd rows lie half a step forward, -1 if behind; otherwise 0
    heading: tuple[int, int]  # 1 or -1: whether rows, and positions, count the same way as the block's

    @cached_property
    def extent(self) -> tuple[int, int]:
        """How many rows and positions it spans."""
        return int(self.row.max()) + 1, int(self.position.max()) + 1

    def count(self, row: Ints, col: Ints) -> tuple[Ints, Ints]:
        """Return the row and position of any site of the block. This is not for a planting in rows only."""
        rows, cols = row - self.sample.row[0], col - self.sample.col[0]
        first = 2 * self.position[0] + self.lean * (self.row[0] % 2)
        halves = first + self.heading[1] * (2 * cols + rows * abs(self.lean))
        rows = self.row[0] + self.heading[0] * rows
        return rows, (halves - self.lean * (rows % 2)) // 2


def quadrat_grid(sample: BlockSample, numbered: bool) -> QuadratGrid:
    """Count sites from the user's first row and position, or else from a corner that the sample's order picks.

    That order does not depend on the map's bearing, so neither does the tiling.
    """
    grid = sample.grid
    triangular = grid.layout is Pattern.TRIANGULAR
    if numbered:
        lean = (2 * grid.stagger - 1) * triangular
        return QuadratGrid(sample, sample.row - 1, grid.position(sample.row, sample.col) - 1, lean, (1, 1))
    halves = 2 * sample.col + sample.row * triangular
    down = _heading(sample.row)
    row = down * sample.row - (down * sample.row).min()
    if grid.layout is Pattern.ROWS:
        # Positions do not line up, so each row starts at its own end. The sample lists its rows one by one.
        starts = np.flatnonzero(np.diff(row, prepend=-1))
        steps = np.diff(sample.col)[np.diff(row) == 0]
        forward = -1 if len(steps) and steps[0] < 0 else 1
        first = np.repeat(sample.col[starts], np.diff(starts, append=len(row)))
        return QuadratGrid(sample, row, forward * (sample.col - first), 0, (down, forward))
    forward = _heading(halves)
    halves = forward * halves - (forward * halves).min()
    lean = (1 - 2 * int((halves[0] + row[0]) % 2)) * triangular
    return QuadratGrid(sample, row, halves // 2, lean, (down, forward))


def _heading(numbers: Ints) -> int:
    """Return the direction of counting, 1 or -1, in which the first site that is off the centre comes before it."""
    off_centre = numbers * len(numbers) - numbers.sum()
    return -1 if off_centre[(off_centre != 0).argmax()] > 0 else 1


@dataclass(frozen=True, eq=False)
class Tiling:
    """The groups of one shape that hold a tree. Each has a box of its own, and the boxes lie edge to edge."""

    quadrats: QuadratGrid
    shape: Shape
    trees: Ints
    total: Floats  # of the block's values
    member: Ints  # one of the group's sites, as an index into the sample

    @property
    def mean(self) -> Floats:
        """Each group's mean."""
        return self.total / self.trees

    @property
    def complete(self) -> Bools:
        """Which groups have no empty site."""
        return self.trees == self.shape.size

    def groups(self) -> Ints:
        """Return the group of each of the sample's trees, or -1 for a tree in none."""
        quadrats, (height, width) = self.quadrats, self.shape.mask.shape
        band, column, row, position = _boxed(quadrats.row, quadrats.position, quadrats.lean, height, width)
        box = _box_numbers(band, column)
        inside = self.shape.mask[row, width - 1 - position if quadrats.lean < 0 else position]
        return np.where(inside, np.searchsorted(box[self.member], box), -1)

    def outlines(self, chosen: Bools | Ints) -> Floats:
        """Return the corners of the chosen groups on the ground, shaped (groups, corners, 2)."""
        sites, offset = _ring(self.shape, self.quadrats.lean, *self.quadrats.heading)
        return self.quadrats.sample.grid.frame.locate(*self._sites(chosen, sites), offset)

    def overhanging(self, chosen: Bools | Ints) -> dict[int, MultiPolygon]:
        """Return the part inside the block's outline of each group that crosses it, by its place among the chosen."""
        partial = np.flatnonzero(~self.complete[chosen])
        if not len(partial):
            return {}
        grid, lags = self.quadrats.sample.grid, _site_lags(self.shape, self.quadrats.lean, *self.quadrats.heading)
        row, col = self._sites(np.arange(len(self.trees))[chosen][partial], lags)
        planted_row, planted_col = enclosed_sites(grid)
        inside = np.isin(row * 2**32 + col, planted_row * 2**32 + planted_col)
        return {
            int(partial[at]): dissolve(grid.frame, row[at, inside[at]], col[at, inside[at]])
            for at in np.flatnonzero(~inside.all(axis=1))
        }

    def _sites(self, chosen: Bools | Ints, lags: Ints) -> tuple[Ints, Ints]:
        """Return the rows and cols (groups, lags) at some lags from the first site of each chosen group's box."""
        quadrats, member = self.quadrats, self.member[chosen]
        sample, (down, forward) = quadrats.sample, quadrats.heading
        _, _, row, position = _boxed(
            quadrats.row[member], quadrats.position[member], quadrats.lean, *self.shape.mask.shape
        )
        lag_row, lag_col = _lag(down * row, forward * (2 * position + quadrats.lean * (row % 2)), quadrats.lean)
        first_row, first_col = sample.row[member] - lag_row, sample.col[member] - lag_col
        return first_row[:, None] + lags[:, 0], first_col[:, None] + lags[:, 1]


def tile(quadrats: QuadratGrid, shape: Shape) -> Tiling:
    """Lay boxes of the shape's height and width from the quadrat grid's corner, with one group in each."""
    height, width = shape.mask.shape
    band, column, row, position = _boxed(quadrats.row, quadrats.position, quadrats.lean, height, width)
    box, sites, values = _box_numbers(band, column), np.arange(len(band)), quadrats.sample.values
    if shape.size < height * width:
        sites = np.flatnonzero(shape.mask[row, width - 1 - position if quadrats.lean < 0 else position])
        box, values = box[sites], values[sites]
    trees = np.bincount(box)
    member = np.zeros(len(trees), dtype=np.int64)
    member[box] = sites
    used = np.flatnonzero(trees)
    return Tiling(quadrats, shape, trees[used], np.bincount(box, values)[used], member[used])


def _box_numbers(band: Ints, column: Ints) -> Ints:
    """Return a number for each box that rises row by row, and stays small however far apart the boxes are."""
    box = band * (int(column.max()) + 2) + column + 1
    return box if box.max() < 8 * len(box) else np.unique(box, return_inverse=True)[1]


def _boxed(row: Ints, position: Ints, lean: int, height: int, width: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the band and column of each site's box, and its row and position in that box."""
    band = row // height
    row = row - band * height
    if lean and height % 2:
        # A band that starts on a shifted row would hold the shape's mirror image.
        position = position - lean * (band & row & 1)
    column = position // width
    return band, column, row, position - column * width


def _lag(rows: Ints, halves: Ints, lean: int) -> tuple[Ints, Ints]:
    """Convert rows, and half steps along them, to the lattice's (row, col)."""
    return rows, (halves - rows * abs(lean)) // 2


def _site_lags(shape: Shape, lean: int, down: int, forward: int) -> Ints:
    row, halves = shape.sites(lean)
    return np.column_stack(_lag(down * row, forward * halves, lean))


@cache
def _ring(shape: Shape, lean: int, down: int, forward: int) -> tuple[Ints, Floats]:
    """Return each corner of a shape's outline, as a site (a lag from the box's first) and an offset from it."""
    sites = _site_lags(shape, lean, down, forward)
    plain = Frame(np.zeros(2), np.array([0.0, 1.0]), np.array([1.0, 0.0]), HEXAGON_CELL if lean else SQUARE_CELL)
    ring = dissolve(plain, sites[:, 0], sites[:, 1])[0][0]
    owner = sites[np.linalg.norm(ring[:, None] - sites, axis=2).argmin(axis=1)]
    return owner, ring - owner


def is_gappy(sample: BlockSample) -> bool:
    """Return whether too many sites lack a tree with a value for a group's size to be given in trees."""
    return len(sample) < _FULL * len(enclosed_sites(sample.grid)[0])
