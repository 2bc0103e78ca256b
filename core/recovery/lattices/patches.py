"""Patches: sets of trees that share one numbering of sites, and the lattice that they follow from tile to tile."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Bools, Floats, Ints, expand_runs, pair_keys
from ...graph.sparse import sparse_matrix
from .. import constants as c
from ..basis import Basis, Scatter, belief, evidence, least_squares, moments, norm, total
from ..points import PointIndex


class Patches:
    """The state of the search. A patch holds the strays on its ground too, but they have little ``weight``."""

    def __init__(self, points: PointIndex) -> None:
        self.points = points
        self.label = np.full(len(points), -1)  # each tree's patch
        self.site = np.zeros(len(points), dtype=complex)
        self.error = np.zeros(len(points), dtype=complex)  # from the site to the tree
        self.odds = np.zeros(len(points))  # see ``Scatter.odds``; the next two follow from it
        self.weight = np.zeros(len(points))
        self.score = np.zeros(len(points))  # each tree's evidence for its patch
        nothing = np.zeros(0, dtype=complex)
        self.basis = Basis(nothing, nothing, nothing)  # each patch's best straight lattice
        self.scatter = Scatter(nothing.real, nothing)
        self.drift = nothing.real  # if it is noisy, the mean square distance of its sites from that lattice
        # The sums behind those, and the state of the trees when they were summed.
        self._sums = np.zeros((15, 0))
        self._summed = [values.copy() for values in (self.label, self.site, self.error, self.weight)]

    def __len__(self) -> int:
        return len(self.basis.origin)

    @property
    def held(self) -> Ints:
        """The trees that are in a patch."""
        return np.flatnonzero(self.label >= 0)

    @property
    def foreign(self) -> Floats:
        """The share of each tree's six nearest that are not in its patch."""
        return np.count_nonzero(self.label[self.points.near[:, 1:7]] != self.label[:, None], axis=1) / 6

    @property
    def group(self) -> Ints:
        """The user's block that each patch lies in."""
        return self.of_any_tree(self.points.group)

    @property
    def size(self) -> Ints:
        """How many trees each patch has, counting an empty one as 1."""
        return np.maximum(np.bincount(self.label + 1, minlength=len(self) + 1)[1:], 1)

    @property
    def room(self) -> Floats:
        """The ground that a tree of each patch usually has to itself."""
        return np.exp(self.mean(np.log(self.points.room)))

    @property
    def width(self) -> Floats:
        """About how many rows each patch is across at its narrowest, from the spread of its sites."""
        weight = np.maximum(self.sum(self.weight), 1e-9)
        site = self.site - self.each(self.sum(self.weight * self.site) / weight, 0)
        size, skew = (self.sum(self.weight * term) / weight for term in (norm(site), site**2))
        return np.sqrt(6 * np.maximum(size - np.abs(skew), 0) + 1)

    @property
    def noise(self) -> Floats:
        """Each patch's error along its shortest step, as a share of that step."""
        return self.scatter.sd(self.basis.along) / np.abs(self.basis.along)

    @property
    def leap(self) -> Floats:
        """How far each patch can reach over empty ground."""
        return c.LEAP * np.abs(self.basis.across)

    def sum(self, values: Array) -> Array:
        """Return the sum over each patch of a value for each tree."""
        return total(self.label + 1, values, len(self) + 1)[1:]

    def mean(self, values: Array) -> Array:
        """Return the mean over each patch of a value for each tree."""
        return self.sum(values) / self.size

    def of_any_tree(self, values: Array) -> Array:
        """Return for each patch the value of its last tree."""
        found = np.zeros(len(self) + 1, dtype=values.dtype)
        found[self.label] = values
        return found[:-1]

    def each(self, values: Array, free: float) -> Array:
        """Return a value for each patch as a value for each tree, with ``free`` for the trees in none."""
        return np.append(values, free)[self.label]

    def put(self, trees: Ints, label: Ints, site: Array, error: Array, odds: Floats) -> None:
        """Give trees their sites."""
        self.label[trees], self.site[trees], self.error[trees] = label, site, error
        self.odds[trees], self.weight[trees], self.score[trees] = odds, belief(odds), evidence(odds)

    def nearest(self, trees: Ints, label: Ints, basis: Basis) -> tuple[Array, Array, Floats]:
        """Return the site, the error and the odds that trees would have in some patches, each on its own ``basis``."""
        site, error = basis.nearest(self.points.point[trees])
        return site, error, self.scatter[label].odds(error, basis.area)

    def add(self, basis: Basis) -> None:
        """Append patches, whose trees must be ``put`` before the next ``refit``."""
        self.basis = Basis(*map(np.append, self.basis.parts, basis.parts))

    def keep(self, wanted: Bools) -> None:
        """Free the trees of all other patches, and close up the labels."""
        if not wanted.all():
            new = np.append(np.where(wanted, np.cumsum(wanted) - 1, -1), -1)
            self.label, self._summed[0], self._sums = new[self.label], new[self._summed[0]], self._sums[:, wanted]
            self.basis, self.scatter, self.drift = self.basis[wanted], self.scatter[wanted], self.drift[wanted]

    def refit(self) -> None:
        """Bring each patch's straight lattice and scatter up to date with the trees that have changed."""
        point, now = self.points.point, [self.label, self.site, self.error, self.weight]
        changed = np.flatnonzero(np.any([new != old for new, old in zip(now, self._summed)], axis=0))
        self._sums = np.pad(self._sums, [(0, 0), (0, len(self) - self._sums.shape[1])])
        for sign, state in ((-1, self._summed), (1, now)):
            trees = changed[state[0][changed] >= 0]
            label, site, error, weight = (values[trees] for values in state)
            skew = weight * error**2
            terms = [*moments(site, point[trees], weight), np.abs(skew), skew.real, skew.imag]
            self._sums += sign * np.array([total(label, term, len(self)) for term in terms])
        self._summed = [values.copy() for values in now]
        # What rounding leaves of the sums of a patch that has lost all its trees must not be fitted.
        self._sums *= self._sums[0] > 1e-6
        weight, size, skew = self._sums[0], self._sums[12], self._sums[13] + 1j * self._sums[14]
        self.basis = least_squares(self._sums[:12], self.basis)
        self.scatter = Scatter.about(self.basis, weight, size, skew)
        noisy = np.flatnonzero(self.each(self.noise > c.NOISY, False))
        off = point[noisy] - self.error[noisy] - self.basis[self.label[noisy]].at(self.site[noisy])
        self.drift = total(self.label[noisy], self.weight[noisy] * norm(off), len(self)) / (weight + 1e-9)


@dataclass(frozen=True, eq=False)
class LocalFits:
    """A straight lattice for each of some trees and each patch near it, sorted by tree."""

    tree: Ints
    label: Ints
    basis: Basis


def local_fits(patches: Patches, trees: Ints) -> LocalFits:
    """Fit each patch round the tile of each of some trees, by least squares with a Gaussian kernel.

    The kernel widens with the patch's noise, since a clean planting may bend sharply and a noisy one needs many trees.
    """
    points, count, noise = patches.points, len(patches), patches.noise
    tiles = np.flatnonzero(np.bincount(points.tile[trees]))
    wanted = np.bincount(points.tile_near[tiles].ravel(), minlength=len(points.centre)) > 0
    known = np.flatnonzero(wanted[points.tile] & (patches.label >= 0))
    keys, part = np.unique(pair_keys(points.tile[known], patches.label[known], count), return_inverse=True)
    terms = moments(patches.site[known], points.point[known], patches.weight[known])
    sums = np.column_stack([total(part, term, len(keys)) for term in terms])

    reach = points.tile_reach[tiles]
    exists = np.isfinite(reach)
    pair, source = matches(keys // count, points.tile_near[tiles][exists], len(points.centre))
    slot, rank = (index[pair] for index in np.nonzero(exists))
    label = keys[source] % count
    radius = np.where(exists[:, -1], reach[:, -1], 2 * np.where(exists, reach, 0).max(axis=1)) + 1e-9
    kernel = np.exp(-((reach[slot, rank] / (radius[slot] * np.clip(5 * noise, 0.45, 1.2)[label])) ** 2))
    targets, target = np.unique(pair_keys(tiles[slot], label, count), return_inverse=True)
    kernel /= np.minimum(total(target, kernel, len(targets)), 1)[target]
    pooled = sparse_matrix(kernel, target, source, (len(targets), len(keys))) @ sums

    # A fit needs three trees, and one of them in an adjoining tile.
    weight, adjoining = sums[source, 0], (rank < 6) & (reach[slot, rank] < patches.leap[label])
    sound = (total(target, weight * adjoining, len(targets)) > 0.5) & (total(target, weight, len(targets)) >= 3)
    tile, label = np.divmod(targets[sound], count)
    straight = patches.basis[label]
    local = least_squares(pooled[sound].T, straight, (noise[label] / c.FLEX) ** 2)
    # Where a patch shows little drift and much noise, its straight lattice is the better guide (empirical Bayes).
    doubt = 3 * patches.scatter.size[label] / pooled[sound, 0].clip(1e-9)
    pull = doubt / (doubt + patches.drift[label] + c.LEAST_ERROR**2 * norm(straight.along)) * (noise[label] > c.NOISY)
    local = Basis(*(fitted + pull * (other - fitted) for fitted, other in zip(local.parts, straight.parts)))
    which, fit = matches(tile, points.tile[trees], len(points.centre))
    return LocalFits(trees[which], label[fit], local[fit])


class SiteTable:
    """The sites of some trees, to be looked up. ``order`` sorts those trees by patch, row and col."""

    def __init__(self, label: Ints, site: Array) -> None:
        keys = site_keys(label, site)
        self.order = np.argsort(keys, kind="stable")
        self._keys = keys[self.order]

    def find(self, label: Ints, site: Array) -> Ints:
        """Return where each site comes in ``order``, or -1 if it is empty."""
        asked = site_keys(label, site)
        found = np.minimum(np.searchsorted(self._keys, asked), len(self._keys) - 1)
        return np.where(self._keys[found] == asked, found, -1)


def site_keys(label: Ints, site: Array) -> Ints:
    """Return one integer for each site of each patch. No patch reaches 2²⁰ steps from its origin."""
    return (label.astype(np.int64) << 42) + (site.imag.astype(np.int64) << 21) + site.real.astype(np.int64)


def matches(codes: Ints, asked: Ints, count: int) -> tuple[Ints, Ints]:
    """Return every match of an ``asked`` code among the sorted ``codes``, as an index into each."""
    sizes = np.bincount(codes, minlength=count)
    which, place = expand_runs(sizes[asked])
    return which, (np.cumsum(sizes) - sizes)[asked[which]] + place


def best_of(code: Ints, score: Floats) -> Ints:
    """Return, for each value of the sorted ``code``, the index of its first highest score."""
    if not len(code):
        return np.zeros(0, dtype=int)
    starts = np.flatnonzero(np.diff(code, prepend=code[0] - 1))
    top = np.flatnonzero(score == np.repeat(np.maximum.reduceat(score, starts), np.diff(starts, append=len(code))))
    return top[np.diff(code[top], prepend=code[0] - 1) > 0]
