"""The sites where a tree could be replanted: empty, inside the planting, and on ground that nothing else uses."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, ranks
from ..progress import SILENT, Progress
from .blocks import Flag, Grid, Lattice
from .outline import empty_sites

# A record within this share of the spacing stands on the site.
OCCUPIED = 0.5
# A tree of another lattice within this share of the spacing leaves no room for one more.
CRAMPED = 0.75
# Ground is planted in another way if this many of the nearest trees are not the grid's. Strays seldom come in threes.
FOREIGN, AROUND = 3, 6
# Blocks share their coordinates, as trials on local axes do, if this share of a grid's trees is nearest to another's.
SUPERPOSED = 0.3
# Random losses leave more steps of one site along a row than of two. Losses do not explain this many times fewer.
ALTERNATE = 4
_SAMPLE = 200
_CHUNK = 100_000
# Large leaves are quick to build, and there are few searches for each record.
_LEAF = 64
# The row and col of the missing sites of each grid.
MissingSites = list[tuple[Ints, Ints]]


class _RecordFinder:
    """Some of a layer's records, to be searched by position."""

    def __init__(self, lattice: Lattice, wanted: Bools) -> None:
        self.index = np.flatnonzero(wanted & np.isfinite(lattice.xy).all(axis=1))
        self._finder = cKDTree(lattice.xy[self.index], _LEAF, balanced_tree=False, compact_nodes=False)

    def nearest(self, xy: Floats, count: int) -> tuple[Floats, Ints]:
        """Return the distances to the nearest records, and their indices in the layer."""
        distance, found = self._finder.query(xy, np.arange(1, min(count, len(self.index)) + 1))
        return distance, self.index[found]


def missing_sites(lattice: Lattice, progress: Progress = SILENT) -> MissingSites:
    """Return the (row, col) of the missing sites of each of ``lattice.grids``, in order. A poor grid has none."""
    everything = _RecordFinder(lattice, np.ones(len(lattice), dtype=bool))
    sites, shared = [], []
    for index, (grid, part) in enumerate(progress.over(lattice.grids)):
        row, col = (grid.row[:0], grid.col[:0]) if grid.poor_fit or _alternates(grid) else empty_sites(grid)
        if len(row):
            records = everything
            if _superposed(lattice, grid, everything):
                records = _RecordFinder(lattice, lattice.block == lattice.block[grid.trees[0]])
            else:
                shared.append(index)
            chunks = np.array_split(grid.frame.locate(row, col), 1 + len(row) // _CHUNK)
            free = np.concatenate([_are_free(lattice, index, xy, records) for xy, _ in part.part(0.5, 1).over(chunks)])
            row, col = row[free], col[free]
        sites.append((row, col))
    for index, once in zip(shared, _keep_once([lattice.grids[i] for i in shared], [sites[i] for i in shared])):
        sites[index] = sites[index][0][once], sites[index][1][once]
    return sites


def _alternates(grid: Grid) -> bool:
    """Return whether the trees keep to every second site of their rows, so that the others were never planted."""
    steps = np.diff(grid.col)[np.diff(grid.row) == 0]
    return bool(np.sum(steps == 2) > ALTERNATE * (np.sum(steps == 1) + 3))


def _least_spacing(grid: Grid) -> float:
    """Return the distance from a site to the nearest other, which need not be in its row."""
    frame = grid.frame
    if frame.row_wise:
        return frame.spacing
    return float(np.hypot(*frame.step(np.array([0, 1, 1]), np.array([1, 0, -1])).T).min())


def _superposed(lattice: Lattice, grid: Grid, records: _RecordFinder) -> bool:
    near = records.nearest(grid.xy[:: 1 + len(grid.xy) // _SAMPLE], 2)[1]
    other = (lattice.block[near] != lattice.block[grid.trees[0]]) & (lattice.block[near] >= 0)
    return bool(other.any(axis=1).mean() > SUPERPOSED)


def _are_free(lattice: Lattice, index: int, xy: Floats, records: _RecordFinder) -> Bools:
    """Return which sites of a grid have no record on them, and are not among trees planted in another way."""
    distance, near = records.nearest(xy, AROUND)
    distance = distance / _least_spacing(lattice.grids[index])
    foreign = (lattice.grid[near] != index) & (lattice.flag[near] != Flag.DUPLICATE)
    cramped = foreign & (lattice.grid[near] >= 0) & (distance < CRAMPED)
    return (distance[:, 0] > OCCUPIED) & ~cramped.any(axis=1) & (foreign.sum(axis=1) < FOREIGN)


def _keep_once(grids: list[Grid], sites: list[tuple[Ints, Ints]]) -> list[Bools]:
    """Return which sites each grid keeps, when ground that two of them claim goes to the larger."""
    counts = [len(row) for row, _ in sites]
    kept = np.ones(sum(counts), dtype=bool)
    if len(grids) > 1 and len(kept):
        xy = np.concatenate([grid.frame.locate(row, col) for grid, (row, col) in zip(grids, sites)])
        rank = np.repeat(ranks(np.array([-len(grid.trees) for grid in grids])), counts)
        room = np.repeat([CRAMPED * _least_spacing(grid) for grid in grids], counts)
        distance, near = cKDTree(xy).query(xy, np.arange(1, min(3, len(xy)) + 1))
        kept = ~((distance < room[:, None]) & (rank[near] < rank[:, None])).any(axis=1)
    return np.split(kept, np.cumsum(counts)[:-1])
