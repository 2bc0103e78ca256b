"""The neighbour graph of a block, and the trees within some steps of a tree.

Neighbours come from the lattice where there is one. Elsewhere, and across the seams between grids, they are natural
neighbours.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, sparse

from ..arrays import Bools, Ints, pair_keys, run_starts
from ..lattice.blocks import Block, Grid
from ..lattice.outline import as_image
from ..lattice.raster import lay_out
from ..lattice.samples import BlockSample
from ..options import Neighbours, Pattern
from ..progress import SILENT, Progress
from .lattice_neighbours import neighbour_lags, neighbour_table
from .sparse import sparse_matrix

# Two trees of one row that are natural neighbours, yet this many positions apart, meet where the row turns back.
_HAIRPIN = 5
# A row is a ring if its ends are within this many spacings.
_RING = 1.5
_REACHED_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Links:
    """The pairs of neighbours in a block, each once."""

    ends: Ints  # (2, links): indices into the block's trees
    along: Bools  # in one row
    ground: Bools  # from the ground, not from a lattice


@dataclass(frozen=True, eq=False)
class Graph:
    """The neighbours of each tree of a block sample."""

    table: Ints  # (slots, trees): a neighbour's index in the sample, or its length where the slot is empty
    axes: tuple[Ints, ...]  # the same slots by direction, those along the row first
    forward: int  # the first so many slots meet each pair once; 0 where no slots do so
    usual: int  # how many neighbours a tree has in the interior of the block


def graph_of(sample: BlockSample, choice: Neighbours = Neighbours.BY_PATTERN) -> Graph:
    """Return a sample's graph. A tree with no value is an empty site: it has no neighbours, and no link spans it."""
    if sample.on_grid:
        return lattice_graph(neighbour_table(sample.row, sample.col, neighbour_lags(sample.grid.layout, choice)))
    return linked_graph(sample, block_links(sample.block, choice))


def lattice_graph(table: Ints) -> Graph:
    """Return the graph of a neighbour table whose second half holds the opposites of the lags in the first."""
    half = len(table) // 2
    return Graph(table, tuple(table[axis::half] for axis in range(half)), half, len(table))


def linked_graph(sample: BlockSample, links: Links) -> Graph:
    """Return a sample's graph from the links of its block."""
    index = np.full(len(sample.block.trees), -1)
    index[sample.members] = np.arange(len(sample))
    ends = index[links.ends]
    kept = (ends >= 0).all(axis=0)
    along, other = (_as_table(ends[:, kept & on_axis], len(sample)) for on_axis in (links.along, ~links.along))
    table = _as_table(ends[:, kept], len(sample))
    return Graph(table, (along, other), 0, int(np.quantile((table < len(sample)).sum(axis=0), 0.7)))


def _as_table(ends: Ints, count: int) -> Ints:
    both = _link_matrix(ends, count)
    degree = np.diff(both.indptr)
    table = np.full((max(degree.max(), 1), count), count, dtype=np.int32)
    tree = np.repeat(np.arange(count), degree)
    table[np.arange(both.nnz) - both.indptr[tree], tree] = both.indices
    return table


def _link_matrix(ends: Ints, count: int) -> sparse.csr_matrix:
    return sparse_matrix(np.ones(ends.size, dtype=bool), ends.ravel(), ends[::-1].ravel(), (count, count))


def block_links(block: Block, choice: Neighbours = Neighbours.BY_PATTERN, *, diagonals: bool = True) -> Links:
    """Return the pairs of neighbours in a block.

    A stated ``choice`` holds on every lattice. Trees with no site take their natural neighbours.
    """
    parts = []
    row, col = np.full((2, len(block.trees)), np.nan)
    for grid in block.trusted_grids:
        orthogonal = not diagonals and grid.layout is Pattern.RECTANGULAR
        in_block = np.searchsorted(block.trees, grid.trees)
        lags = neighbour_lags(grid.layout, Neighbours.FOUR if orthogonal else choice)
        row[in_block], col[in_block] = grid.row + grid.rows_before, grid.col
        table = neighbour_table(grid.row, grid.col, lags[: len(lags) // 2])
        lag, tree = np.nonzero(table < len(in_block))
        rings = in_block[ring_ends(grid)]
        parts += [
            (in_block[np.array([tree, table[lag, tree]])], lag == 0, False),
            (rings, np.ones(rings.shape[1], bool), False),
        ]
    if choice != Neighbours.TWO:
        tail, head = ends = block.ground_links
        # As on a lattice, no link spans an empty site.
        ends = ends[:, (row[tail] != row[head]) | (np.abs(col[tail] - col[head]) >= _HAIRPIN)]
        parts.append((ends, np.zeros(ends.shape[1], dtype=bool), True))
    ends = np.hstack([np.empty((2, 0), dtype=np.int64), *(part[0] for part in parts)])
    along = np.concatenate([np.empty(0, dtype=bool), *(part[1] for part in parts)])
    ground = np.repeat(np.array([part[2] for part in parts], dtype=bool), [len(part[1]) for part in parts])
    if any(grid.curved for grid in block.trusted_grids):
        once = np.sort(np.unique(pair_keys(ends.min(axis=0), ends.max(axis=0), len(row)), return_index=True)[1])
        return Links(ends[:, once], along[once], ground[once])
    return Links(ends, along, ground)


def ring_ends(grid: Grid) -> Ints:
    """Return the first and last tree (2, rings) of each row that closes on itself, as indices into the grid."""
    first = np.flatnonzero(run_starts(grid.row)) if grid.curved else np.empty(0, dtype=np.int64)
    last = np.append(first[1:], len(grid.row))[: len(first)] - 1
    closed = (last - first >= _HAIRPIN) & (np.hypot(*(grid.xy[last] - grid.xy[first]).T) < _RING * grid.frame.spacing)
    return np.array([first[closed], last[closed]])


@cache
def window(layout: Pattern, neighbours: Neighbours, radius: int) -> Bools:
    """Return the sites within ``radius`` neighbour steps of the middle one, as an image of rows and cols."""
    middle = np.pad([[True]], radius)
    return ndimage.binary_dilation(middle, as_image(neighbour_lags(layout, neighbours)), iterations=radius)


def within_steps(
    sample: BlockSample, choice: Neighbours, steps: int, trees: Ints | None = None, progress: Progress = SILENT
) -> Iterator[sparse.csr_matrix]:
    """Yield, as batches of rows of a matrix, which trees of a sample lie within ``steps`` of each of ``trees``.

    This is for a sample that is not on one grid. Steps lead through trees with no value, and on a lattice through empty
    sites too.
    """
    block = sample.block
    count, asked = len(block.trees), sample.members if trees is None else sample.members[trees]
    closed = _link_matrix(block_links(block, choice).ends, count) + sparse.identity(count, dtype=bool, format="csr")
    index = np.full(count + 1, -1)
    index[sample.members] = np.arange(len(sample))
    windows = [_GridWindows(block, grid, choice, steps) for grid in block.trusted_grids]
    for part in progress.batches(len(asked), max(1, _REACHED_AT_ONCE // (2 * steps + 1) ** 2)):
        batch = asked[part]
        reached = closed[batch]
        for _ in range(steps - 1):
            reached = reached @ closed
        found = reached.tocoo()
        line, tree = np.hstack([np.array([found.row, found.col]), *(grid.around(batch) for grid in windows)])
        kept = index[tree] >= 0
        yield sparse_matrix(np.ones(kept.sum(), dtype=bool), line[kept], index[tree[kept]], (len(batch), len(sample)))


class _GridWindows:
    """The window round each tree of one grid. Trees are indices into the block."""

    def __init__(self, block: Block, grid: Grid, choice: Neighbours, steps: int) -> None:
        in_block, raster = np.searchsorted(block.trees, grid.trees), lay_out(grid.row, grid.col, steps)
        self._shifts = (np.argwhere(window(grid.layout, choice, steps)) - steps) @ [raster.shape[1], 1]
        self._image = raster.paint(in_block, -1).ravel()
        order = np.argsort(in_block, kind="stable")
        self._trees, self._flat = in_block[order], raster.flat[order]

    def around(self, trees: Ints) -> Ints:
        """Return pairs (2, pairs) of an index into ``trees`` and a tree in its window, or -1 for an empty site."""
        at = np.minimum(np.searchsorted(self._trees, trees), len(self._trees) - 1)
        line = np.flatnonzero(self._trees[at] == trees)
        found = self._image.take(self._flat[at[line], None] + self._shifts, mode="wrap")
        return np.array([np.repeat(line, len(self._shifts)), found.ravel()])
