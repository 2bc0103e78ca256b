"""95% intervals: of a ratio of counts or of risks, and of any figure by a spatial jackknife.

The jackknife leaves out one patch of a block at a time. Unlike shuffles, that keeps the likeness of neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, Floats, Ints, members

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
