"""95% intervals: of a ratio of counts or of risks, of an effect at given lags, and of any figure by a jackknife.

The jackknife leaves out one patch of a block at a time. Unlike shuffles, that keeps the likeness of neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, Floats, Ints, members
from ..lattice.lags import Lags
from ..lattice.quadrats import quadrat_grid
from ..lattice.samples import BlockSample, chance_products

TAIL = 0.025
_PATCHES = 16
Z_95 = 1.959964


class Estimate(NamedTuple):
    """A figure and its 95% interval. They are NaN where there is too little to judge by, and may be infinite."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


def count_ratio(observed: float, expected: float, variance: float) -> Estimate:
    """Return a count over its expectation. The interval is symmetric on the log scale, or Poisson's for a 0."""
    if not expected > 0:
        return Estimate()
    if not observed:
        return Estimate(0.0, 0.0, float(-np.log(TAIL) / expected))
    return _log_interval(observed / expected, variance / observed**2)


def risk_ratio(trees: Array, cases: Array) -> Estimate:
    """Return Mantel and Haenszel's ratio of two groups' risks, with Greenland and Robins's variance.

    Both arrays are (2, strata). If a group has no case, the interval's other end allows each group half a case.
    """
    both = (trees > 0).all(axis=0)
    trees, cases = trees[:, both].astype(float), cases[:, both].astype(float)
    if not cases.any():
        return Estimate()
    seen = cases.any(axis=1)
    if not seen.all():
        share = trees / trees.sum(axis=1, keepdims=True)
        corrected = risk_ratio(trees + share, cases + share / 2)
        return Estimate(np.inf, corrected.low, np.inf) if seen[0] else Estimate(0.0, 0.0, corrected.high)
    total = trees.sum(axis=0)
    first, second = (cases * trees[::-1] / total).sum(axis=1)
    spread = (trees.prod(axis=0) * cases.sum(axis=0) / total**2 - cases.prod(axis=0) / total).sum()
    return _log_interval(first / second, max(spread, 0) / (first * second))


def _log_interval(ratio: float, log_variance: float) -> Estimate:
    reach = np.exp(Z_95 * np.sqrt(log_variance))
    return Estimate(float(ratio), float(ratio / reach), float(ratio * reach))


@dataclass(frozen=True)
class Jackknife:
    """A figure and its jackknife standard error."""

    value: float
    error: float
    reach: float  # Student's t: how many standard errors lie between the figure and each end of its interval

    def interval(self, least: float = -np.inf, most: float = np.inf) -> Estimate:
        """Return the symmetric interval, clipped to the limits of the figure."""
        margin = self.reach * self.error
        return Estimate(*np.clip([self.value, self.value - margin, self.value + margin], least, most))


def jackknife(totals: Floats, figure: Callable[..., Floats]) -> Jackknife:
    """Compute a figure from all patches, and its standard error from leaving out each in turn.

    ``figure`` takes the totals, which are shaped (columns, ..., patches), and keeps their last axis.
    """
    whole, count = totals.sum(axis=-1, keepdims=True), totals.shape[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        value, partial = figure(*whole)[0], figure(*(whole - totals))
        error = np.sqrt((count - 1) * partial.var()) if count > 1 else np.nan
    return Jackknife(float(value), float(error), float(special.stdtrit(max(count - 1, 1), 1 - TAIL)))


def patches(first: Array, second: Array, count: int = _PATCHES) -> Ints:
    """Number compact patches of about equally many trees, from their places on two axes."""
    shape = (np.ptp(first) + 1e-9) / (np.ptp(second) + 1e-9)
    bands = int(np.clip(np.rint(np.sqrt(count * shape)), 1, count))
    patch, parts = np.zeros(len(first), dtype=np.int64), count // bands
    for band, trees in enumerate(members(_equal_classes(first, second, bands), bands)):
        patch[trees] = band * parts + _equal_classes(second[trees], first[trees], parts)
    return np.unique(patch, return_inverse=True)[1]


def _equal_classes(major: Array, minor: Array, count: int) -> Ints:
    return np.lexsort((minor, major)).argsort(kind="stable") * count // max(len(major), 1)


def patch_totals(patch: Ints, *columns: Floats) -> Floats:
    """Return each column's total in each patch, shaped (columns, patches)."""
    return np.array([np.bincount(patch, column) for column in columns])


def sample_patches(sample: BlockSample) -> Ints:
    """Return each tree's patch for the jackknife. The map's bearing does not change the patches."""
    quadrats = quadrat_grid(sample, numbered=False)
    return patches(quadrats.row, quadrats.position)


def lag_risk_ratio(lags: Lags, chosen: Ints) -> Estimate:
    """Return the pairs at the chosen lags that are affected at both ends, over those that chance would give.

    Chance is reckoned from the incidence at each end of the pairs, so the ratio follows the correlation even where the
    edge is diseased. The interval is that of a count, widened or narrowed to the jackknife's variance.
    """

    def ratio(both: Floats, pairs: Floats, products: Floats, tail: Floats, head: Floats, *_: Floats) -> Floats:
        return both.sum(axis=0) / (both - products + tail * head / np.maximum(pairs, 1)).sum(axis=0)

    totals = _pair_totals(lags, chosen)
    both, pairs, products, tail, head = totals.sum(axis=-1)[:5]
    count, expected = both.sum(), (both - products + tail * head / pairs).sum()
    if expected < 1e-6:
        return Estimate()
    found = jackknife(totals, ratio)
    least = max(1 - lags.sample.values.mean(), 1e-3) ** 2
    dispersion = np.fmax((found.error * expected) ** 2 / count, least) if count and found.error < np.inf else 1.0
    area, effective = special.ndtr(-found.reach), count / dispersion
    low, high = special.gammaincinv([max(effective, 1e-9), effective + 1], [area, 1 - area]) * dispersion / expected
    return Estimate(found.value, float(low) if count else 0.0, float(high))


def lag_correlation(lags: Lags, lag: int) -> Estimate:
    """Return ``Lags.within_correlation`` at one lag, with its interval."""

    def pearson(_: Floats, pairs: Floats, products: Floats, tail: Floats, head: Floats, *squares: Floats) -> Floats:
        spread = (squares[0] - tail**2 / pairs) * (squares[1] - head**2 / pairs)
        return ((products - tail * head / pairs) / np.sqrt(spread))[0]

    return jackknife(_pair_totals(lags, np.array([lag])), pearson).interval(-1, 1)


def _pair_totals(lags: Lags, chosen: Ints) -> Floats:
    """Return sums over pairs, shaped (columns, lags, patches). A pair counts by half in the patch of each end."""
    sample, totals = lags.sample, []
    patch, deviation = sample_patches(sample), sample.values - sample.expected
    for heads, chance in zip(lags.heads(chosen), chance_products(sample, lags.heads(chosen))):
        tails = np.flatnonzero(heads < len(sample))
        ends = tails, heads[tails]
        tail, head = (deviation[end] for end in ends)
        both, products = sample.values[ends[0]] * sample.values[ends[1]], tail * head - chance[tails]
        columns = (both, np.ones(len(tails)), products, tail, head, tail**2, head**2)
        # A last, empty pair in the last patch gives every lag the same number of patches.
        owner = np.concatenate([patch[ends[0]], patch[ends[1]], [patch.max()]])
        totals.append(patch_totals(owner, *(np.concatenate([column, column, [0]]) / 2 for column in columns)))
    return np.stack(totals, axis=1)
