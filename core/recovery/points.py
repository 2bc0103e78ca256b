"""The index that all stages share: each tree's nearest neighbours, and small tiles of trees.

The tiles follow the trees and not the map, and depend on their positions continuously. So turning the layer or sorting
its records changes no tile, and moving a tree by a centimetre seldom changes one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, Bools, Floats, Ints
from ..graph import sparse
from ..progress import SILENT, Progress
from . import constants as c
from .basis import total

# The user's blocks lie this far apart on a third axis, so that no search crosses from one to another.
_APART = 1e12
_AT_ONCE = 400_000


class Finder:
    """A search for nearest neighbours that keeps to the user's blocks."""

    def __init__(self, point: Array, group: Ints) -> None:
        self._one_group = not group.any()
        self._tree = cKDTree(self._space(point, group), balanced_tree=False, compact_nodes=False)

    def _space(self, point: Array, group: Ints) -> Floats:
        return np.column_stack([point.real, point.imag] + ([] if self._one_group else [group * _APART]))

    def nearest(
        self, point: Array, group: Ints, count: int, progress: Progress = SILENT, reach: float = _APART / 2
    ) -> tuple[Floats, Ints]:
        """Return distances and indices, nearest first. Where too few exist, they are infinity and the nearest again."""
        distance, index = np.empty((len(point), count)), np.empty((len(point), count), dtype=np.int32)
        for part in progress.batches(len(point), _AT_ONCE // max(count, c.NEIGHBOURS)):
            distance[part], index[part] = self._tree.query(
                self._space(point[part], group[part]), np.arange(1, count + 1), distance_upper_bound=reach
            )
        return distance, np.where(np.isfinite(distance), index, np.minimum(index[:, :1], self._tree.n - 1))


@dataclass(frozen=True, eq=False)
class PointIndex:
    """Distinct points, as complex numbers with north up, in an order that does not depend on that of the records."""

    source: Ints  # each tree's index in the input
    point: Array
    group: Ints  # the user's block
    unit: float  # the length on the ground of 1 here
    near: Ints  # (trees, 1 + NEIGHBOURS), the tree itself first
    reach: Floats  # the distances to those
    tile: Ints
    centre: Array  # of each tile
    tile_group: Ints
    tile_mark: Floats  # from 0 to 1: the tiles with the lowest marks serve as a sample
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

    @cached_property
    def area(self) -> Ints:
        """For each tree, the number of its stretch of adjoining tiles."""
        near = self.tile_near[:, :7]
        return linked_parts(near, self.tile_reach[:, :7] < 3 * self.tile_reach[near, 2])[self.tile]

    def tiles_around(self, trees: Ints) -> Ints:
        """Return the tiles of some trees, and the tiles beside those."""
        marked = np.bincount(self.tile[trees], minlength=len(self.centre)) > 0
        return np.flatnonzero(marked[self.tile_near[:, :7]].any(axis=1))


def index_points(ground: Array, group: Ints, progress: Progress) -> PointIndex:
    """Index distinct points that are sorted by position. Groups count from 0, and none is empty."""
    point = ground - np.median(ground.real) - 1j * np.median(ground.imag)
    # A power of two near the spacing, which rounds nothing.
    unit = 2.0 ** np.rint(np.log2(np.median(np.abs(point)) / np.sqrt(len(point) / (2 * np.pi)) or 1))
    point = point / unit
    # Sweeping in strips keeps neighbours close in memory.
    source = np.lexsort((np.floor(point.imag / 8), group))
    # Equal distances would be ranked as the libraries please. A fixed and tiny shift of each point leaves none.
    number = np.arange(len(point))
    point, group = point[source] + 1e-7 * (lots(number) + 1j * lots(-number - 2)), group[source]
    reach, near = Finder(point, group).nearest(point, group, 1 + c.NEIGHBOURS, progress.part(0.1, 0.7))

    # A tile gathers round each tree whose nearest neighbour is closer, against its third, than those of the others.
    mark = np.minimum(reach[:, 1], _APART) / np.minimum(reach[:, 3], _APART)
    # On a nearly exact planting the marks change too smoothly to have many minima, and any tiles will serve.
    around = mark[near[:, : c.TILE_TREES]]
    mark = np.where(np.abs(around - mark[:, None]).mean(axis=1) < c.EXACT, lots(number), mark)
    heads = np.flatnonzero(mark <= mark[near[:, : c.TILE_TREES]].min(axis=1))
    tile = _nearest_head(point, group, near, heads, progress.part(0.7, 0.9))
    # A far stray must not drag its tile away.
    close = np.abs(point - point[heads[tile]]) <= 4 * reach[heads[tile], 3]
    centre, tile_group = total(tile, point * close, len(heads)) / np.bincount(tile, close), group[heads]
    tile_reach, tile_near = Finder(centre, tile_group).nearest(
        centre, tile_group, c.NEARBY_TILES, progress.part(0.9, 1)
    )
    tiles = (tile, centre, tile_group, mark[heads], tile_near, tile_reach)
    return PointIndex(source, point, group, float(unit), near, reach, *tiles)


def _nearest_head(point: Array, group: Ints, near: Ints, heads: Ints, progress: Progress) -> Ints:
    """Return which of the ``heads`` is nearest to each tree. Most have one among their neighbours."""
    number = np.full(len(point), -1, dtype=np.int32)
    number[heads] = np.arange(len(heads))
    beside = number[near]
    head = beside[np.arange(len(point)), (beside >= 0).argmax(axis=1)]
    rest = np.flatnonzero(head < 0)
    head[rest] = Finder(point[heads], group[heads]).nearest(point[rest], group[rest], 1, progress)[1][:, 0]
    return head


def linked_parts(near: Ints, linked: Bools) -> Ints:
    """Number the connected parts, where each item has a row of others ``near`` it and is ``linked`` to some."""
    first, rank = np.nonzero(linked)
    return sparse.components(np.array([first, near[first, rank]]), len(near))


def lots(number: Array) -> Floats:
    """Return a fixed number from 0 to 1 for each whole number, as if drawn at random (the SplitMix64 finaliser)."""
    mixed = (number.astype(np.int64) + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed / 2.0**64
