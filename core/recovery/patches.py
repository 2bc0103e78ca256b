"""Patches: sets of trees that share one numbering, and the lattice that they follow from tile to tile."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, pair_keys
from ..graph.sparse import sparse_matrix
from .basis import Basis, Scatter, belief, evidence, least_squares, moments, norm, total
from . import constants as c
from .points import PointIndex

# The steps of a real lattice vary from place to place by about this share.
FLEX = 0.04
LEAST_DRIFT = 0.03
NOISY = 0.14
# A patch crosses no wider gap than this many steps without a seed on the far side.
LEAP = 8


class Patches:
    """The state of the search. A patch's ground holds its strays too; they have little ``weight``."""

    def __init__(self, points: PointIndex) -> None:
        self.points = points
        self.label = np.full(len(points), -1)  # each tree's patch
        self.site = np.zeros(len(points), dtype=complex)
        self.error = np.zeros(len(points), dtype=complex)  # from the site to the tree
        self.weight = np.zeros(len(points))
        self.odds = np.zeros(len(points))  # see ``Scatter.odds``; ``weight`` and ``score`` follow from it
        self.score = np.zeros(len(points))  # each tree's evidence for its patch
        nothing = np.zeros(0, dtype=complex)
        self.grid = Basis(nothing, nothing, nothing)  # each patch's best straight lattice
        self.scatter = Scatter(nothing.real, nothing)
        self.drift = nothing.real  # if noisy, the mean square distance of its sites from that straight lattice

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
        group[self.label] = self.points.group
        return group[:-1]

    def sum(self, values: Array) -> Array:
        """The sum over each patch of a value for each tree."""
        return total(self.label + 1, values, len(self) + 1)[1:]

    @property
    def size(self) -> Ints:
        """How many trees each patch has, counting an empty one as 1."""
        return np.maximum(np.bincount(self.label + 1, minlength=len(self) + 1)[1:], 1)

    def mean(self, values: Array) -> Array:
        """The mean over each patch of a value for each tree."""
        return self.sum(values) / self.size

    @property
    def room(self) -> Floats:
        """The ground that a tree of each patch usually has to itself."""
        return np.exp(self.mean(np.log(self.points.room)))

    @property
    def width(self) -> Floats:
        """About how many rows each patch is across at its narrowest, from the spread of its sites."""
        weight = np.maximum(self.sum(self.weight), 1e-9)
        site = self.site - np.append(self.sum(self.weight * self.site) / weight, 0)[self.label]
        size, skew = (self.sum(self.weight * term) / weight for term in (norm(site), site**2))
        return np.sqrt(6 * np.maximum(size - np.abs(skew), 0) + 1)

    def each(self, values: Array, free: float) -> Array:
        """A value for each patch as a value for each tree, with ``free`` for the trees in none."""
        return np.append(values, free)[self.label]

    def put(self, trees: Ints, label: Ints, site: Array, error: Array, odds: Floats) -> None:
        """Give trees their sites."""
        self.label[trees], self.site[trees], self.error[trees] = label, site, error
        self.odds[trees], self.weight[trees], self.score[trees] = odds, belief(odds), evidence(odds)

    def add(self, grid: Basis) -> None:
        """Append patches, whose trees must be ``put`` before the next ``refit``."""
        old = self.grid
        self.grid = Basis(np.r_[old.origin, grid.origin], np.r_[old.along, grid.along], np.r_[old.across, grid.across])

    def keep(self, wanted: Bools) -> None:
        """Free the trees of all other patches, and close up the labels."""
        self.label = np.append(np.where(wanted, np.cumsum(wanted) - 1, -1), -1)[self.label]
        self.grid, self.scatter, self.drift = self.grid[wanted], self.scatter[wanted], self.drift[wanted]

    def refit(self) -> None:
        """Bring each patch's straight lattice and scatter up to date with its trees."""
        held, count = self.held, len(self)
        label, site, point, error, weight = (
            item[held] for item in (self.label, self.site, self.points.point, self.error, self.weight)
        )
        sums = np.array([total(label, term, count) for term in moments(site, point, weight)])
        self.grid = least_squares(sums, self.grid, 0.01)
        size, skew = total(label, weight * norm(error), count), total(label, weight * error**2, count)
        self.scatter = Scatter.about(self.grid, sums[0], size, skew)
        noisy = np.flatnonzero((self.noise > NOISY)[label])
        off = point[noisy] - error[noisy] - self.grid[label[noisy]].at(site[noisy])
        self.drift = total(label[noisy], weight[noisy] * norm(off), count) / (sums[0] + 1e-9)

    @property
    def noise(self) -> Floats:
        """Each patch's error along its shortest step, as a share of that step."""
        return self.scatter.sd(self.grid.along) / np.abs(self.grid.along)


@dataclass(frozen=True, eq=False)
class Local:
    """A straight lattice for each tile and each patch near it, sorted by tile."""

    tile: Ints
    label: Ints
    grid: Basis
    own: Floats  # the weight of the patch's trees in the tile itself


def local_grids(patches: Patches, tiles: Ints, width: float = 1.0) -> Local:
    """Fit each patch around each of the sorted ``tiles``, by least squares with a Gaussian kernel.

    The kernel widens with the patch's noise: a clean planting may bend sharply, a noisy one needs many trees.
    """
    points, count = patches.points, len(patches)
    wanted = np.zeros(len(points.centre), dtype=bool)
    wanted[points.tile_near[tiles]] = True
    trees = np.flatnonzero(wanted[points.tile] & (patches.label >= 0))
    keys, part = np.unique(pair_keys(points.tile[trees], patches.label[trees], count), return_inverse=True)
    terms = moments(patches.site[trees], points.point[trees], patches.weight[trees])
    sums = np.column_stack([total(part, term, len(keys)) for term in terms])

    reach = points.tile_reach[tiles]
    exists = np.isfinite(reach)
    pair, source = spread(keys // count, points.tile_near[tiles][exists], len(points.centre))
    slot, rank = (index[pair] for index in np.nonzero(exists))
    label = keys[source] % count
    radius = np.where(exists[:, -1], reach[:, -1], 2 * np.where(exists, reach, 0).max(axis=1)) + 1e-9
    noise = patches.noise
    kernel = np.exp(-((reach[slot, rank] / (width * radius[slot] * np.clip(5 * noise, 0.45, 1.2)[label])) ** 2))
    targets, target = np.unique(pair_keys(tiles[slot], label, count), return_inverse=True)
    kernel /= np.minimum(total(target, kernel, len(targets)), 1)[target]
    pooled = sparse_matrix(kernel, target, source, (len(targets), len(keys))) @ sums

    weight = sums[source, 0]
    close = total(target, weight * ((rank < 6) & (reach[slot, rank] < leap(patches)[label])), len(targets)) > 0.5
    sound = close & (total(target, weight, len(targets)) >= 3)
    tile, label = np.divmod(targets[sound], count)
    grid = least_squares(pooled[sound].T, patches.grid[label], (noise[label] / FLEX) ** 2)
    # Where a patch shows little drift and much noise, its straight lattice is the better guide (empirical Bayes).
    straight = patches.grid[label]
    doubt = 3 * patches.scatter.size[label] / pooled[sound, 0].clip(1e-9)
    pull = doubt / (doubt + patches.drift[label] + LEAST_DRIFT**2 * norm(straight.along)) * (noise[label] > NOISY) * ('pull' not in c.OFF)
    grid = Basis(*(own + pull * (other - own) for own, other in zip(grid.parts, straight.parts)))
    return Local(tile, label, grid, total(target, weight * (rank == 0), len(targets))[sound])


def leap(patches: Patches) -> Floats:
    """How far each patch can reach over empty ground."""
    return LEAP * np.abs(patches.grid.across)


def site_keys(label: Ints, site: Array) -> Ints:
    """One integer for each site of each patch. Sites 2²¹ steps apart, which no patch spans, share it."""
    return (label.astype(np.int64) << 42) + ((site.imag.astype(np.int64) + 2**20) << 21) + (site.real.astype(np.int64) + 2**20)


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


class SiteTable:
    """The occupied sites of all patches, to be looked up. ``order`` sorts them by patch, row and col."""

    def __init__(self, label: Ints, site: Array) -> None:
        keys = site_keys(label, site)
        self.order = np.argsort(keys, kind="stable")
        self._keys = keys[self.order]

    def find(self, label: Ints, site: Array) -> Ints:
        """Return where each site comes in ``order``, or -1 if it is empty."""
        asked = site_keys(label, site)
        found = np.minimum(np.searchsorted(self._keys, asked), len(self._keys) - 1)
        return np.where(self._keys[found] == asked, found, -1)
