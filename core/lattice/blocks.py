"""The central types: the block of each tree, its site if it has one, and the way from a site back to the ground.

A ``Block`` is what the user manages, and what a test compares within. Its trees stand on one ``Grid``, on several,
or on none. The ``Lattice`` holds all the blocks of a layer.

A site is ``(row, col)``. In every pattern it lies near ``origin + col * along + row * across``, so a
lag is the same pair of numbers everywhere in a grid. On a triangular lattice ``across`` therefore
leans half a step forward, and the six neighbours are (0, ±1), (±1, 0), (1, -1) and (-1, 1). The outputs
count *positions* instead, with every second row shifted: see ``Grid.position``. A crew counts *addresses*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, auto
from functools import cached_property
from itertools import islice

import numpy as np

from ..arrays import Bools, Floats, Ints, members
from ..errors import InputError
from ..graph.natural_neighbours import far_strays, natural_links
from ..options import Pattern
from ..text import tr
from .site_geometry import Frame, are_curved, fit_frame

# Spacings that differ by less than this share count as equal.
EQUAL_SPACING = 0.05


class Flag(IntEnum):
    """Whether a tree has a site, and if not, why."""

    OK = 0
    DUPLICATE = 1
    OFF_GRID = 2
    NO_GEOMETRY = 3
    OUTSIDE = 4  # of every block that the user drew

    @property
    def word(self) -> str:
        """The value of ``grid_flag``."""
        return ("ok", "duplicate", "off-grid", "no geometry", "outside")[self]


class AxisChoice(Enum):
    """Why the rows of a lattice follow one of its axes, where the trees show no difference between them."""

    SIDE = auto()  # it runs along a side of the block
    NORTH = auto()  # it is the nearest to north-south


@dataclass(frozen=True, eq=False)
class Grid:
    """The trees on one lattice or one set of rows. ``trees`` indexes the layer; ``row``, ``col``, ``xy`` match it."""

    name: str  # of its block
    layout: Pattern  # RECTANGULAR here covers square too
    trees: Ints  # sorted by row, then col
    row: Ints
    col: Ints
    xy: Floats
    stagger: int = 0  # triangular: 0 if odd rows lie half a step forward of even ones, 1 if behind
    poor_fit: str = ""  # why the fit is too poor to trust, if it is
    rows_before: int = 0  # in the block's earlier grids: ``grid_row`` is ``row`` plus this
    known_frame: Frame | None = None  # where a fit to the trees would not give it
    close_rows: bool = False  # rows only, but so close that each tree neighbours those of the next rows too
    axis_choice: AxisChoice | None = None  # set if recovery had to choose the direction of the rows

    @cached_property
    def frame(self) -> Frame:
        """The mapping from a site to the ground."""
        return self.known_frame or fit_frame(self.row, self.col, self.xy, self.layout)

    @property
    def pattern(self) -> Pattern:
        """The layout, with square told from rectangular."""
        if self.layout is not Pattern.RECTANGULAR:
            return self.layout
        equal = abs(np.log(self.frame.spacing / self.frame.row_gap)) < EQUAL_SPACING
        return Pattern.SQUARE if equal else Pattern.RECTANGULAR

    @cached_property
    def curved(self) -> bool:
        """Whether its rows follow the ground, as terraces do."""
        return self.layout is Pattern.ROWS and are_curved(self.row, self.xy)

    def position(self, row: Ints, col: Ints) -> Ints:
        """Return a site's ``grid_col``, which does not lean on a triangular lattice as ``col`` does."""
        return col + (row - self.stagger) // 2 if self.layout is Pattern.TRIANGULAR else col

    @cached_property
    def errors(self) -> Floats:
        """Each tree's distance from the centre of its site."""
        return np.hypot(*(self.xy - self.frame.locate(self.row, self.col)).T)


@dataclass(frozen=True, eq=False)
class Block:
    """The trees that are compared with each other. ``trees`` indexes the layer, in rising order; ``xy`` matches it."""

    name: str
    trees: Ints  # without duplicates and far strays
    xy: Floats
    grids: tuple[Grid, ...]

    @cached_property
    def trusted_grids(self) -> tuple[Grid, ...]:
        """The grids that can be trusted, the largest first."""
        return tuple(sorted((grid for grid in self.grids if not grid.poor_fit), key=lambda grid: -len(grid.trees)))

    @property
    def on_sites(self) -> int:
        """The number of trees on grids that can be trusted."""
        return sum(len(grid.trees) for grid in self.trusted_grids)

    @property
    def pattern(self) -> Pattern:
        """The pattern of its largest trusted grid, or irregular unless most of its trees are on such grids."""
        return self.trusted_grids[0].pattern if 2 * self.on_sites > len(self.trees) else Pattern.IRREGULAR

    @property
    def lone_grid(self) -> Grid | None:
        """The one straight grid on which all its trees stand, if there is one."""
        whole = len(self.trusted_grids) == 1 and self.on_sites == len(self.trees)
        return self.trusted_grids[0] if whole and not self.takes_ground_links(self.trusted_grids[0]) else None

    @cached_property
    def ground_links(self) -> Ints:
        """The natural neighbours (2, links) that no lattice accounts for, as indices into ``trees``."""
        part = np.full(len(self.trees), -1)
        for index, grid in enumerate(self.trusted_grids):
            if not self.takes_ground_links(grid):
                part[np.searchsorted(self.trees, grid.trees)] = index
        return natural_links(self.xy, part)

    @cached_property
    def step(self) -> float:
        """The usual distance from a tree to the next, in whichever direction that is the longer."""
        lengths = np.hypot(*np.subtract(*self.xy[self.ground_links]).T)
        if self.trusted_grids and len(lengths) < 1.5 * len(self.trees):
            return max(self.trusted_grids[0].frame.spacing, self.trusted_grids[0].frame.row_gap)
        return float(np.quantile(lengths, 0.6)) if len(lengths) else 1.0

    def takes_ground_links(self, grid: Grid) -> bool:
        """Return whether natural neighbours link a grid's rows: if they curve, are close, or have others beside."""
        return grid.layout is Pattern.ROWS and (grid.curved or grid.close_rows or len(self.trusted_grids) > 1)


@dataclass(frozen=True, eq=False)
class Lattice:
    """All the blocks of a layer. Arrays have an element for each record, placed or not."""

    blocks: tuple[Block, ...]
    flag: Ints
    xy: Floats  # ground metres, x east and y north; NaN without geometry
    block: Ints  # index into ``blocks``; -1 for a record in none
    grid: Ints  # index into ``grids``; -1 unless the flag is OK
    row: Ints  # from 1 in each grid; 0 unless the flag is OK
    col: Ints
    measured: bool = True  # False where ``xy`` is only a plan drawn from row and position numbers
    numbered: bool = False  # True where the user's own numbers gave the sites
    strata: Ints | None = None  # values are shuffled only among the trees of a block that share one of these codes
    # From recovery: each record's ``row_no``, and its place counted from the first tree of that row; NaN in no row.
    counted: Floats | None = None
    rounding: float = 0.0  # from recovery: the step to which the coordinates were rounded, if that is coarse

    def __len__(self) -> int:
        return len(self.flag)

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """The grids of all blocks, in order."""
        return tuple(grid for block in self.blocks for grid in block.grids)

    @property
    def block_names(self) -> list[str]:
        """The name of each block."""
        return [block.name for block in self.blocks]

    @property
    def trusted(self) -> Bools:
        """Which records have a site on a grid that can be trusted."""
        return np.array([*(not grid.poor_fit for grid in self.grids), False])[self.grid]

    @cached_property
    def sites(self) -> Floats:
        """Each record's ``grid_row`` and ``grid_col`` (2, records); NaN without a site."""
        found = np.full((2, len(self)), np.nan)
        for grid in self.grids:
            found[:, grid.trees] = grid.row + grid.rows_before, grid.position(grid.row, grid.col)
        return found

    def require_grid(self) -> None:
        """Refuse a layer in which no tree has a site."""
        if not self.grids:
            raise InputError(
                tr(
                    "No planting lattice was found: the {trees:,} trees stand on no square, rectangular or triangular "
                    "grid, and in no rows, which this run needs. If they were planted on one, choose their row and "
                    'position fields, or give the spacing and bearing to "Fit planting lattice". If not, use '
                    '"Clustering of affected trees", "Hot spots and foci" or a neighbour model with one common term, '
                    'which can test trees with no site, or "Spacing of trees" (plantation:spacing).',
                    trees=len(self),
                )
            )

    def with_grids(self, grids: Sequence[Grid]) -> Lattice:
        """Return the lattice with each of its ``grids`` replaced by one that has the same trees."""
        new = iter(grids)
        blocks = tuple(replace(block, grids=tuple(islice(new, len(block.grids)))) for block in self.blocks)
        return replace(self, blocks=blocks)

    def on_sites_only(self) -> Lattice:
        """Return the same blocks, without the trees that stand on no trusted grid."""
        blocks = []
        for block in self.blocks:
            trees = np.sort(np.concatenate([block.trees[:0], *(grid.trees for grid in block.trusted_grids)]))
            blocks.append(block if len(trees) == len(block.trees) else replace(block, trees=trees, xy=self.xy[trees]))
        return replace(self, blocks=tuple(blocks))


def assemble(
    xy: Floats,
    grid: Ints,
    row: Ints,
    col: Ints,
    flag: Ints,
    names: Sequence[str],
    layouts: Sequence[Pattern],
    *,
    measured: bool = True,
    numbered: bool = False,
) -> Lattice:
    """Build a lattice with a block for each grid, renumbering rows and positions to start at 1.

    Trees whose flag is OK must have a site each to themselves, and each grid at least one of them.
    """
    grid = np.where(flag == Flag.OK, grid, -1)
    new_row, new_col = np.zeros((2, len(flag)), dtype=np.int64)
    blocks = []
    for index, in_grid in enumerate(members(grid, len(names))):
        layout = Pattern.RECTANGULAR if layouts[index] is Pattern.SQUARE else layouts[index]
        trees = in_grid[np.lexsort((col[in_grid], row[in_grid]))]
        rows = row[trees].astype(np.int64) - row[trees[0]] + 1
        cols = col[trees].astype(np.int64)
        stagger, positions = 0, cols
        if layout is Pattern.TRIANGULAR:
            # Of the two ways to pair off the rows, a crew takes the one that needs fewer positions.
            stagger = int(np.ptp(cols + (rows - 1) // 2) <= np.ptp(cols + rows // 2))
            positions = cols + (rows - stagger) // 2
        cols = cols - positions.min() + 1
        new_row[trees], new_col[trees] = rows, cols
        made = Grid(names[index], layout, trees, rows, cols, xy[trees], stagger)
        blocks.append(Block(names[index], in_grid, xy[in_grid], (made,)))
    return Lattice(tuple(blocks), flag, xy, grid, grid, new_row, new_col, measured, numbered)


def regroup(lattice: Lattice, block: Ints, names: Sequence[str]) -> Lattice:
    """Return the same grids in other blocks. ``block`` indexes ``names`` for each record, and keeps each grid whole."""
    grids: list[list[Grid]] = [[] for _ in names]
    for grid in lattice.grids:
        index = block[grid.trees[0]]
        before = grids[index][-1].rows_before + int(grids[index][-1].row.max()) if grids[index] else 0
        grids[index].append(replace(grid, name=names[index], rows_before=before))
    standing = np.isin(lattice.flag, (Flag.OK, Flag.OFF_GRID)) & ~np.isnan(lattice.xy[:, 0])
    blocks = []
    for name, trees, block_grids in zip(names, members(np.where(standing, block, -1), len(names)), grids):
        trees = trees[~far_strays(lattice.xy[trees], lattice.flag[trees] != Flag.OK)]
        blocks.append(Block(name, trees, lattice.xy[trees], tuple(block_grids)))
    number = np.full(len(lattice), -1)
    for index, grid in enumerate(grid for block_grids in grids for grid in block_grids):
        number[grid.trees] = index
    return replace(lattice, blocks=tuple(blocks), block=block, grid=number)


def plan_xy(row: Ints, col: Ints, layout: Pattern) -> Floats:
    """Return sites on a plan with unit spacing: rows run east, and row numbers rise northward."""
    if layout is Pattern.TRIANGULAR:
        return np.column_stack([col + row / 2, row * np.sqrt(0.75)])
    return np.column_stack([col, row]).astype(float)


def from_sites(row: Ints, col: Ints, layout: Pattern = Pattern.SQUARE, block: Ints | None = None) -> Lattice:
    """Build the lattice of trees whose sites are known, on a plan with the blocks side by side."""
    row, col = np.asarray(row), np.asarray(col)
    block = np.zeros(len(row), dtype=np.int64) if block is None else np.asarray(block)
    names = [str(number + 1) for number in range(block.max() + 1)]
    xy = side_by_side(plan_xy(row, col, layout), block, len(names))
    flag = np.zeros(len(row), dtype=np.int8)
    return assemble(xy, block, row, col, flag, names, [layout] * len(names), measured=False, numbered=True)


def side_by_side(xy: Floats, block: Ints, count: int) -> Floats:
    """Move the plans of several blocks into a grid, so that none overlaps another."""
    if count == 1:
        return xy
    groups = members(block, count)
    pitch = np.max([np.ptp(xy[trees], axis=0) for trees in groups], axis=0) + 4
    per_line = int(np.ceil(np.sqrt(count)))
    moved = xy.copy()
    for index, trees in enumerate(groups):
        moved[trees] += pitch * (index % per_line, -(index // per_line)) - xy[trees].min(axis=0) + 1
    return moved
