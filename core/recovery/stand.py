"""The trees in a standard frame and order, with their neighbours and small tiles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, Bools, Floats, Ints, run_starts
from ..graph import sparse
from ..progress import Progress
from .grid import total

NEIGHBOURS = 8
# A tile holds about this many trees.
TILE_TREES = 7
NEARBY_TILES = 16
# The user's blocks lie this far apart on a third axis, so that no search crosses from one to another.
APART = 1e12
CHUNK = 50_000


class Finder:
    """Nearest-neighbour search that keeps to the user's blocks."""

    def __init__(self, point: Array, group: Ints) -> None:
        self._one_group = not group.any()
        self._tree = cKDTree(self._space(point, group), balanced_tree=False, compact_nodes=False)

    def _space(self, point: Array, group: Ints) -> Floats:
        return np.column_stack([point.real, point.imag] + ([] if self._one_group else [group * APART]))

    def nearest(self, point: Array, group: Ints, count: int, progress: Progress) -> tuple[Floats, Ints]:
        """Distances and indices, nearest first. Where too few exist: infinity, and the nearest again."""
        distance, index = np.empty((len(point), count)), np.empty((len(point), count), dtype=np.int32)
        size = max(CHUNK * NEIGHBOURS // max(count, NEIGHBOURS), 1)
        for start in range(0, len(point), size):
            progress(start / len(point))
            part = slice(start, start + size)
            distance[part], index[part] = self._tree.query(
                self._space(point[part], group[part]), np.arange(1, count + 1), distance_upper_bound=APART / 2
            )
        return distance, np.where(np.isfinite(distance), index, index[:, :1])


@dataclass(frozen=True, eq=False)
class PointIndex:
    """Trees whose coordinates and order do not depend on how the layer was turned, scaled or sorted."""

    source: Ints  # each tree's index in the input
    point: Array
    group: Ints  # the user's block
    unit: Array  # for each group, the ground vector of 1 + 0j
    near: Ints  # (trees, 1 + NEIGHBOURS), the tree itself first
    reach: Floats  # the distances to those
    tile: Ints
    centre: Array  # of each tile
    tile_group: Ints
    tile_mark: Ints  # what a tile's ``lots`` are drawn from
    tile_near: Ints  # (tiles, NEARBY_TILES), the tile itself first
    tile_reach: Floats

    def __len__(self) -> int:
        return len(self.point)

    @cached_property
    def group_size(self) -> Ints:
        """How many trees each group has."""
        return np.bincount(self.group)

    @cached_property
    def room(self) -> Floats:
        """The ground that each tree has to itself, from the distance to its farthest neighbour."""
        exists = np.isfinite(self.reach)
        return np.pi * np.where(exists, self.reach, 0).max(axis=1) ** 2 / exists.sum(axis=1) + 1e-12


def survey(ground: Array, group: Ints, progress: Progress) -> PointIndex:
    """The stand of points on the ground. Groups count from 0 and none is empty."""
    point, unit = _standard_frame(ground, group)
    progress(0.05)
    # Sweeping in strips keeps neighbours close in memory.
    source = np.lexsort((np.round(point.real, 7), np.floor(point.imag / 8 + 0.37), group))
    point, group = point[source], group[source]
    progress(0.1)
    reach, near = Finder(point, group).nearest(point, group, 1 + NEIGHBOURS, progress.part(0.15, 0.7))

    marks = _marks(reach, group)
    draw = lots(marks) + 1e-12 * lots(np.arange(len(point)))
    heads = np.flatnonzero(draw <= draw[near[:, :TILE_TREES]].min(axis=1))
    tile = _nearest_head(point, group, near, heads, progress.part(0.7, 0.9))
    used, tile = np.unique(tile, return_inverse=True)
    head = heads[used]
    # A far stray must not drag its tile away.
    close = np.abs(point - point[head[tile]]) <= 4 * reach[head[tile], 3]
    centre, tile_group = total(tile, point * close, len(used)) / np.bincount(tile, close), group[head]
    tile_reach, tile_near = Finder(centre, tile_group).nearest(centre, tile_group, NEARBY_TILES, progress.part(0.9, 1))
    tiles = (tile, centre, tile_group, marks[head], tile_near, tile_reach)
    return PointIndex(source, point, group, unit, near, reach, *tiles)


def _nearest_head(point: Array, group: Ints, near: Ints, heads: Ints, progress: Progress) -> Ints:
    """For each tree, which of the ``heads`` is nearest. Most have one among their neighbours."""
    number = np.full(len(point), -1, dtype=np.int32)
    number[heads] = np.arange(len(heads))
    beside = number[near]
    head = beside[np.arange(len(point)), (beside >= 0).argmax(axis=1)]
    rest = np.flatnonzero(head < 0)
    head[rest] = Finder(point[heads], group[heads]).nearest(point[rest], group[rest], 1, progress)[1][:, 0]
    return head


def _marks(reach: Floats, group: Ints) -> Ints:
    """A number for each tree from the shape of its own surroundings, so that a tree added far off changes nothing.

    Where the shapes repeat, as on an exact grid, the tree's place in the standard order serves.
    """
    first, second, third = np.minimum(reach[:, 1:4], APART).T + 1e-12
    exact = (second - first < 1e-6 * second) | (third - second < 1e-6 * third)
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    return np.where(exact, rank, np.rint(first / second * 3001) * 4096 + np.rint(second / third * 3001)).astype(int)


def components(near: Ints, linked: Bools) -> Ints:
    """Number the connected parts, where each item has a row of others ``near`` it and is ``linked`` to some."""
    first, rank = np.nonzero(linked)
    return sparse.components(np.array([first, near[first, rank]]), len(near))


def lots(number: Ints, salt: int = 0) -> Floats:
    """A fixed number from 0 to 1 for each integer, as if drawn at random (the SplitMix64 finaliser)."""
    mixed = (number + 1 + salt * 2**32).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed / 2.0**64


def _standard_frame(ground: Array, group: Ints) -> tuple[Array, Array]:
    """Centre each group on its middle tree, and turn and scale it by the tree at the median distance."""
    count = np.bincount(group)
    first = np.cumsum(count) - count
    ground = ground - ground[np.unique(group, return_index=True)[1]][group]
    from_mean = np.abs(ground - (total(group, ground, len(count)) / count)[group])
    order = np.lexsort((from_mean, group))
    ground = ground - ground[order[run_starts(group[order])]][group]
    arm = ground[np.lexsort((np.abs(ground), group))[first + count // 2]]
    unit = np.where(arm == 0, 1, arm) / np.sqrt(count / (2 * np.pi))
    return ground / unit[group], unit
