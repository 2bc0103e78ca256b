"""The counts of affected pairs in each distance class, and how far they lie from chance.

Ferrandino's (1996) tests are given as he published them. The verdict rests instead on the scores of ``ClassScorer``,
which put all the classes of a block on one scale for the shuffle test.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc

from ...core.arrays import Array, Floats, Ints
from ...core.inference.moments import join_moments
from ...core.lattice.lags import Lags
from ...core.lattice.samples import stratum_variance
from ...core.options import Pattern
from ...core.progress import SILENT, Progress

# The classes within each of these radii, in steps, are also scored together as a disc, to find weak, wide clustering.
DISCS = (1.0, 1.5, 3.0, 6.0)
# This weight leaves about three quarters of the allowed false alarms to the single classes.
_DISC_WEIGHT = 1.1
# The score near which a class becomes significant.
_CRITICAL_SCORE = 3.0
# The most array elements that are worked on at a time, which bounds the memory.
_TAIL_CHUNK, _DEGREE_CHUNK = 1_000_000, 4_000_000


@dataclass(frozen=True, eq=False)
class LagClasses:
    """A block's distance classes. Each is one lag or, if ``folded``, a lag and its mirror image (eq. 6)."""

    lags: Lags
    folded: bool
    row: Ints
    along: Floats  # in spacings
    of_lag: Ints  # each lag's class
    members: Ints  # (2, classes): each class's lags; the same one twice if it has only one

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def steps(self) -> Floats:
        """Each class's length on a lattice whose nearest trees are all one step apart."""
        squared_gap = 0.75 if self.lags.sample.grid.layout is Pattern.TRIANGULAR else 1.0
        return np.sqrt(self.along**2 + squared_gap * self.row**2)

    @cached_property
    def pairs(self) -> Ints:
        """The number of pairs of trees in each class."""
        return self.total(self.lags.pairs)

    def total(self, by_lag: Array) -> Array:
        """Add up figures shaped (..., lags) into (..., classes)."""
        if not self.folded:
            return by_lag
        first, last = self.members
        return by_lag[..., first] + by_lag[..., last] * (first != last)

    def count(self, affected: Array) -> Ints:
        """Count the pairs that are affected at both ends, for statuses shaped (..., sites)."""
        return self.total(np.rint(self.lags.products(affected)).astype(np.int64))


def classify(lags: Lags, folded: bool) -> LagClasses:
    """Group lags into classes, ordered by row and then along the row."""
    along = np.abs(lags.along) if folded else lags.along
    keys = lags.row * (4 * np.abs(along).max() + 1) + 2 * along
    _, first, of_lag = np.unique(keys, return_index=True, return_inverse=True)
    last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    return LagClasses(lags, folded, lags.row[first], along[first], of_lag, np.array([first, last]))


def hypergeometric_tail(count: Ints, pairs: Ints, affected: int, trees: int) -> Floats:
    """Return the smaller tail of Ferrandino's eq. A2, for ``count`` affected pairs among ``pairs``.

    Each term is computed from the one before, because a large block's pairs overflow SciPy's own function.
    """
    sick_pairs, all_pairs = float(comb(affected, 2)), float(comb(trees, 2))
    mean = pairs * sick_pairs / all_pairs
    # No term further from the mean than this is above 1e-200.
    margin = np.ceil(40 * np.sqrt(mean) + 200)
    low = np.maximum(np.maximum(pairs - (all_pairs - sick_pairs), np.floor(mean - margin)), 0)
    high = np.minimum(np.minimum(pairs, sick_pairs), np.floor(mean + margin))
    steps = np.arange(int((high - low).max()) + 1)
    tails = np.empty(len(count))
    size = max(1, _TAIL_CHUNK // len(steps))
    for start in range(0, len(count), size):
        first, last, drawn, seen = (column[start : start + size, None] for column in (low, high, pairs, count))
        k = first + steps
        ratio = (sick_pairs - k + 1) * (drawn - k + 1) / np.maximum(k * (all_pairs - sick_pairs - drawn + k), 1)
        logs = np.cumsum(np.log(np.where((k > first) & (k <= last), ratio, 1)), axis=1)
        terms = np.exp(logs - logs.max(axis=1, keepdims=True)) * (k <= last)
        lower, upper = (terms * (k <= seen)).sum(axis=1), (terms * (k >= seen)).sum(axis=1)
        tails[start : start + size] = np.minimum(lower, upper) / terms.sum(axis=1)
    return tails


def chi_square(count: Ints, pairs: Ints, affected: int, trees: int) -> Floats:
    """Return the χ² of Ferrandino's eq. 7. Yates's adjustment stops at zero."""
    sick_pairs, all_pairs = float(comb(affected, 2)), float(comb(trees, 2))
    excess = np.maximum(np.abs(count * all_pairs - pairs * sick_pairs) - all_pairs / 2, 0)
    return excess**2 * all_pairs / (sick_pairs * (all_pairs - sick_pairs) * pairs * (all_pairs - pairs))


def chance_of_flags(flags: int, classes: int, alpha: float) -> float:
    """Return the chance of at least so many flags in independent classes, with each tail at ``alpha`` (eq. 9)."""
    return float(bdtrc(flags - 1, classes, 2 * alpha)) if flags else 1.0


def strict_level(classes: int, alpha: float) -> float:
    """Return the level β at which one flag among independent classes has the chance ``alpha`` (eq. 10)."""
    return float(-np.expm1(np.log1p(-alpha) / classes))


class ClassScorer:
    """Signed scores, positive for an excess: one for each class, and then the strongest of any class or disc."""

    def __init__(self, classes: LagClasses, progress: Progress = SILENT) -> None:
        sample = classes.lags.sample
        trees, affected = len(sample), int(sample.values.sum())
        self._classes = classes
        self._discs = (classes.steps[:, None] <= np.array(DISCS)).astype(float)
        self._null = (_plain_null if sample.strata is None else _stratified_null)(classes, self._discs, progress)
        self.expected, self.sd = self._null.expected, self._null.sd
        # A stratum with no affected tree, or no other, leaves some classes with a fixed count.
        self._centre = np.clip(self.expected, 1e-9, classes.pairs * (1 - 1e-9))
        binomial = np.sqrt(self._centre * (1 - self._centre / classes.pairs))
        self._stretch = binomial / np.where(self.sd > 0, self.sd, np.inf)
        # A class's share of the false alarms falls as the square of its length, so each doubling of
        # distance gets the same share, and the many far classes do not drown the few near ones.
        self._weight = _CRITICAL_SCORE / np.sqrt(_CRITICAL_SCORE**2 + 4 * np.log(classes.steps))
        # A disc's sum is skewed by a rare status, and by the triangles that its pairs form. A rough figure
        # serves, since it shares out the false alarms and the shuffles fix their total.
        root = np.sqrt(np.maximum(classes.pairs @ self._discs, 1))
        self._skew = (trees - 2 * affected) ** 2 / (affected * (trees - affected) * root) + 2.4 * root / trees

    def __call__(self, affected: Array) -> Floats:
        """Score statuses shaped (arrangements, sites)."""
        counts = self._classes.count(affected)
        if counts.max() < len(counts):
            table = self._deviance(np.arange(counts.max() + 1)[:, None])
            scores = table.take(counts * len(self._classes) + np.arange(len(self._classes)))
        else:
            scores = self._deviance(counts)
        discs = self.disc_scores(affected, counts)
        # Wilson and Hilferty's (1931) cube root makes the long upper tail about normal.
        discs = np.where(discs > 0, 6 / self._skew * (np.cbrt(1 + self._skew * discs / 2) - 1), discs)
        candidates = np.column_stack([scores.max(axis=1), scores.min(axis=1), _DISC_WEIGHT * discs])
        strongest = np.take_along_axis(candidates, np.abs(candidates).argmax(axis=1)[:, None], axis=1)
        # With few affected trees the strongest score often ties, which would make the test too cautious.
        return np.hstack([scores, strongest * (1 + 1e-4 * np.abs(candidates).sum(axis=1, keepdims=True))])

    def disc_scores(self, affected: Array, counts: Ints) -> Floats:
        """Return the standardised sum, over each disc's pairs, of the products of deviations from the incidence."""
        return (counts @ self._discs - affected @ self._null.exposure - self._null.disc_mean) / self._null.disc_sd

    def _deviance(self, counts: Ints) -> Floats:
        """Return the signed root of the binomial deviance, after scaling a count's deviation to the binomial's sd."""
        pairs, expected = self._classes.pairs, self._centre
        deviation = (counts - expected) * self._stretch
        count = np.clip(expected + deviation, 1e-12, pairs * (1 - 1e-12))
        half = count * np.log(count / expected) + (pairs - count) * np.log((pairs - count) / (pairs - expected))
        # A deviation stretched past the end of the binomial's range still has to rank above a smaller one.
        beyond = 1e-3 * (expected + deviation - count)
        return (np.sign(deviation) * np.sqrt(2 * np.maximum(half, 0)) + beyond) * self._weight


@dataclass(frozen=True, eq=False)
class _NullMoments:
    """The means and standard deviations under shuffling, for each class and each disc."""

    expected: Floats
    sd: Floats
    exposure: Floats  # (trees, discs): how many of a tree's partners are expected to be affected
    disc_mean: Floats  # of a disc's count less the exposure of the affected trees
    disc_sd: Floats  # infinite where that cannot vary


def _plain_null(classes: LagClasses, discs: Floats, progress: Progress) -> _NullMoments:
    sample = classes.lags.sample
    affected, incidence = int(sample.values.sum()), sample.values.mean()
    paths, degrees = _degrees(classes, discs, progress)
    mean, sd = _product_moments(degrees, affected)
    moments = join_moments(classes.pairs, paths, len(sample), affected)
    return _NullMoments(*moments, incidence * degrees, mean - incidence**2 * (classes.pairs @ discs), sd)


def _degrees(classes: LagClasses, discs: Floats, progress: Progress) -> tuple[Floats, Floats]:
    """Return each class's sum over trees of d(d - 1), for a tree in d of its pairs, and each tree's d in each disc."""
    lags = classes.lags
    cells, shifts = lags.shape[0] * lags.shape[1], lags.row * lags.shape[1] + lags.col
    occupied = np.zeros(cells, dtype=np.int8)
    occupied[lags.flat] = 1
    shifted = sliding_window_view(np.tile(occupied, 2), cells)
    paths, degrees = np.empty(len(classes)), np.zeros((len(lags.flat), discs.shape[1]))
    for part in progress.batches(len(classes), max(1, _DEGREE_CHUNK // cells)):
        first, last = shifts[classes.members[:, part]]
        degree = shifted[first] + shifted[cells - first]
        if classes.folded:
            degree += (shifted[last] + shifted[cells - last]) * (first != last)[:, None]
        paths[part] = (degree * (degree - 1) * occupied).sum(axis=1, dtype=np.int32)
        near = discs[part].any(axis=1)
        if near.any():
            degrees += degree[near][:, lags.flat].T @ discs[part][near]
    return paths, degrees


def _product_moments(degrees: Floats, affected: int) -> tuple[Floats, Floats]:
    """Return the mean and sd, under shuffling, of the numerator of Moran's I for each column of ``degrees``.

    The sd is infinite where the numerator cannot vary, which makes its score 0.
    """
    n = float(len(degrees))
    variance = affected / n * (1 - affected / n)
    kurtosis = 1 / variance - 3
    s0 = degrees.sum(axis=0)
    s1, s2 = 2 * s0, 4 * (degrees**2).sum(axis=0)
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * (
        (n * n - n) * s1 - 2 * n * s2 + 6 * s0**2
    )
    spread = square / ((n - 1) * (n - 2) * (n - 3)) - (s0 / (n - 1)) ** 2
    sd = np.sqrt(np.where(spread > 1e-9 * s0, spread, np.inf))
    return -variance / 2 * s0 / (n - 1), variance / 2 * sd


def _stratified_null(classes: LagClasses, discs: Floats, progress: Progress) -> _NullMoments:
    """Return the moments when statuses are shuffled within strata.

    A count is a constant, plus each tree's deviation from its stratum times its exposure, plus the products of the
    deviations in each pair. The means are exact. The variances take the products of two pairs as uncorrelated.
    """
    lags, sample = classes.lags, classes.lags.sample
    strata, variance, incidence = np.asarray(sample.strata), stratum_variance(sample), np.append(sample.expected, 0)
    sizes, linear, exposure = np.bincount(strata), np.empty(len(classes)), np.zeros((len(sample), discs.shape[1]))
    for index, _ in progress.over(range(len(classes))):
        chosen = np.unique(classes.members[:, index])
        partners = np.sum([incidence[ends] for side in (1, -1) for ends in lags.heads(chosen, side)], axis=0)
        linear[index] = variance @ (partners - (np.bincount(strata, partners) / sizes)[strata]) ** 2
        if discs[index].any():
            exposure += np.outer(partners, discs[index])
    independent, chance = classes.total(lags.products(sample.expected)), classes.total(lags.chance)
    quadratic = classes.total(lags.products(variance))
    quadratic[quadratic < 1e-11 * (variance @ variance)] = 0
    expected = np.clip(np.round(independent + chance, 9), 0, classes.pairs)
    sd, disc_sd = np.sqrt(np.round(linear, 12) + quadratic), np.sqrt(quadratic @ discs)
    return _NullMoments(expected, sd, exposure, (chance - independent) @ discs, np.where(disc_sd > 0, disc_sd, np.inf))
