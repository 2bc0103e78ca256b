"""Patches: sets of trees that share one numbering, and the lattice that they follow from tile to tile."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, Bools, Floats, Ints
from .grid import Grid, Scatter, belief, evidence, least_squares, moments, norm, total
from .stand import Stand

# The steps of a real lattice vary from place to place by about this share.
FLEX = 0.04


class Patches:
    """The state of the search. A patch's ground holds its strays too; they have little ``weight``."""

    def __init__(self, stand: Stand) -> None:
        self.stand = stand
        self.label = np.full(len(stand), -1)  # each tree's patch
        self.site = np.zeros(len(stand), dtype=complex)
        self.error = np.zeros(len(stand), dtype=complex)  # from the site to the tree
        self.weight = np.zeros(len(stand))
        self.score = np.zeros(len(stand))  # each tree's evidence for its patch
        nothing = np.zeros(0, dtype=complex)
        self.grid = Grid(nothing, nothing, nothing)  # each patch's best straight lattice
        self.scatter = Scatter(nothing.real, nothing)

    def __len__(self) -> int:
        return len(self.grid.origin)

    @property
    def held(self) -> Ints:
        """The trees that are in a patch."""
        return np.flatnonzero(self.label >= 0)

    @property
    def group(self) -> Ints:
        """The user's block that each patch lies in."""
        group = np.zeros(len(self) + 1, dtype=int)
        group[self.label] = self.stand.group
        return group[:-1]

    def sum(self, values: Array) -> Array:
        """The sum over each patch of a value for each tree."""
        return total(self.label + 1, values, len(self) + 1)[1:]

    def put(self, trees: Ints, label: Ints, site: Array, error: Array, odds: Floats) -> None:
        """Give trees their sites."""
        self.label[trees], self.site[trees], self.error[trees] = label, site, error
        self.weight[trees], self.score[trees] = belief(odds), evidence(odds)

    def add(self, grid: Grid) -> None:
        """Append patches, whose trees must be ``put`` before the next ``refit``."""
        old = self.grid
        self.grid = Grid(np.r_[old.origin, grid.origin], np.r_[old.along, grid.along], np.r_[old.across, grid.across])

    def keep(self, wanted: Bools) -> None:
        """Free the trees of all other patches, and close up the labels."""
        self.label = np.append(np.where(wanted, np.cumsum(wanted) - 1, -1), -1)[self.label]
        self.grid, self.scatter = self.grid[wanted], self.scatter[wanted]

    def refit(self) -> None:
        """Bring each patch's straight lattice and scatter up to date with its trees."""
        sums = np.array([self.sum(term) for term in moments(self.site, self.stand.point, self.weight)])
        self.grid = least_squares(sums, self.grid, 0.01)
        size, skew = self.sum(self.weight * norm(self.error)), self.sum(self.weight * self.error**2)
        self.scatter = Scatter.about(self.grid, sums[0], size, skew)

    @property
    def noise(self) -> Floats:
        """Each patch's error along its shortest step, as a share of that step."""
        return self.scatter.sd(self.grid.along) / np.abs(self.grid.along)


@dataclass(frozen=True, eq=False)
class Local:
    """A straight lattice for each tile and each patch near it, sorted by tile."""

    tile: Ints
    label: Ints
    grid: Grid
    own: Floats  # the weight of the patch's trees in the tile itself


def local_grids(patches: Patches, tiles: Ints, width: float = 1.0) -> Local:
    """Fit each patch around each of the sorted ``tiles``, by least squares with a Gaussian kernel.

    The kernel widens with the patch's noise: a clean planting may bend sharply, a noisy one needs many trees.
    """
    stand, count = patches.stand, len(patches)
    wanted = np.zeros(len(stand.centre), dtype=bool)
    wanted[stand.tile_near[tiles]] = True
    trees = np.flatnonzero(wanted[stand.tile] & (patches.label >= 0))
    keys, part = np.unique(stand.tile[trees] * count + patches.label[trees], return_inverse=True)
    terms = moments(patches.site[trees], stand.point[trees], patches.weight[trees])
    sums = np.column_stack([total(part, term, len(keys)) for term in terms])

    reach = stand.tile_reach[tiles]
    exists = np.isfinite(reach)
    pair, source = spread(keys // count, stand.tile_near[tiles][exists], len(stand.centre))
    slot, rank = (index[pair] for index in np.nonzero(exists))
    label = keys[source] % count
    radius = np.where(exists[:, -1], reach[:, -1], 2 * np.where(exists, reach, 0).max(axis=1)) + 1e-9
    noise = patches.noise
    kernel = np.exp(-((reach[slot, rank] / (width * radius[slot] * np.clip(5 * noise, 0.45, 1.2)[label])) ** 2))
    targets, target = np.unique(tiles[slot] * count + label, return_inverse=True)
    kernel /= np.minimum(total(target, kernel, len(targets)), 1)[target]
    pooled = sparse.coo_matrix((kernel, (target, source)), (len(targets), len(keys))).tocsr() @ sums

    weight = sums[source, 0]
    close = total(target, weight * (rank < 6), len(targets)) > 0.5
    sound = close & (total(target, weight, len(targets)) >= 3)
    tile, label = np.divmod(targets[sound], count)
    grid = least_squares(pooled[sound].T, patches.grid[label], (noise[label] / FLEX) ** 2)
    return Local(tile, label, grid, total(target, weight * (rank == 0), len(targets))[sound])


def spread(codes: Ints, asked: Ints, count: int) -> tuple[Ints, Ints]:
    """Every match of an ``asked`` code among the sorted ``codes``, as an index into each."""
    sizes = np.bincount(codes, minlength=count)
    matches = sizes[asked]
    which = np.repeat(np.arange(len(asked)), matches)
    shift = (np.cumsum(sizes) - sizes)[asked] - (np.cumsum(matches) - matches)
    return which, np.arange(len(which)) + shift[which]


def best_of(code: Ints, score: Floats) -> Ints:
    """For each value of the sorted ``code``, the index of its first highest score."""
    if not len(code):
        return np.zeros(0, dtype=int)
    starts = np.flatnonzero(np.diff(code, prepend=code[0] - 1))
    top = np.flatnonzero(score == np.repeat(np.maximum.reduceat(score, starts), np.diff(starts, append=len(code))))
    return top[np.diff(code[top], prepend=code[0] - 1) > 0]
