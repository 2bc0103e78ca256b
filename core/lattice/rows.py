"""The rows of a layer, each with its trees in order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, run_starts
from ..geometry.polygons import Lines
from ..graph.neighbour_graph import ring_ends
from .blocks import Lattice


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of trees, block by block: those of the trusted grids, or those that the addresses make."""

    lattice: Lattice
    trees: Ints  # index into the layer, row after row
    bounds: Ints  # where each row starts in ``trees``, and where the last one ends

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def counts(self) -> Ints:
        """The number of trees in each row."""
        return np.diff(self.bounds)

    @cached_property
    def first(self) -> Ints:
        """The tree from which each row is counted."""
        return self.trees[self.bounds[:-1]]

    @cached_property
    def last(self) -> Ints:
        """The tree at the other end of each row."""
        return self.trees[self.bounds[1:] - 1]

    @cached_property
    def of_tree(self) -> Ints:
        """Each record's row; -1 if it is in none."""
        found = np.full(len(self.lattice), -1)
        found[self.trees] = np.repeat(np.arange(len(self)), self.counts)
        return found

    @cached_property
    def closed(self) -> Bools:
        """Whether each row is a ring, whose last tree adjoins its first."""
        starts = [grid.trees[ring_ends(grid)[0]] for block in self.lattice.blocks for grid in block.trusted_grids]
        return np.isin(self.first, np.concatenate([self.trees[:0], *starts]))

    @cached_property
    def spacing(self) -> Floats:
        """The usual distance from one site to the next in each row."""
        by_grid = [np.nan if grid.poor_fit else grid.frame.spacing for grid in self.lattice.grids]
        return np.array(by_grid)[self.lattice.grid[self.first]]

    def links(self) -> Ints:
        """Return the pairs of trees (2, links) on consecutive sites of a row, with rings closed."""
        at = np.flatnonzero((np.diff(self.of_tree[self.trees]) == 0) & (np.diff(self.lattice.col[self.trees]) == 1))
        return np.hstack([self.trees[np.array([at, at + 1])], np.array([self.last, self.first])[:, self.closed]])

    def lines(self, *, close_rings: bool = False) -> Lines:
        """Return a line through the trees of each row. A lone tree has a line of no length."""
        returning = (self.counts == 1) | (self.closed if close_rings else False)
        points = np.insert(self.trees, self.bounds[1:][returning], self.first[returning])
        return Lines(self.lattice.xy[points], np.append(0, np.cumsum(self.counts + returning)))


def rows_of(lattice: Lattice) -> Rows:
    """Return a lattice's rows. Trees with no site, and those of a grid that cannot be trusted, are in no row."""
    parts = (grid.trees for block in lattice.blocks for grid in block.trusted_grids)
    trees = np.concatenate([np.empty(0, dtype=np.int64), *parts])
    starts = np.flatnonzero(run_starts(lattice.grid[trees], lattice.row[trees]))
    return Rows(lattice, trees, np.append(starts, len(trees)))
