"""Intervals from leaving out one patch of a block at a time. Unlike shuffles, that keeps the likeness of neighbours.

How many times as likely, with a 95% interval.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, Floats, Ints, members

TAIL = 0.025
_PATCHES = 16
_Z = 1.959964


class Estimate(NamedTuple):
    """A figure and its 95% interval. They are NaN where there is too little to judge by, and may be infinite."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


@dataclass(frozen=True)
class Jackknife:
    """A figure, its standard error, and how many of those reach the end of its interval."""

    value: float
    error: float
    reach: float

    def interval(self, least: float = -np.inf, most: float = np.inf) -> Estimate:
        """The symmetric interval, within the figure's own limits."""
        margin = self.reach * self.error
        return Estimate(*np.clip([self.value, self.value - margin, self.value + margin], least, most))


def patches(first: Array, second: Array, count: int = _PATCHES) -> Ints:
    """Number compact patches of about equally many trees, from their places on two axes."""
    shape = (np.ptp(first) + 1e-9) / (np.ptp(second) + 1e-9)
    bands = int(np.clip(np.rint(np.sqrt(count * shape)), 1, count))
    patch, parts = np.zeros(len(first), dtype=np.int64), count // bands
    for band, own in enumerate(members(_shares(first, second, bands), bands)):
        patch[own] = band * parts + _shares(second[own], first[own], parts)
    return np.unique(patch, return_inverse=True)[1]


def _shares(major: Array, minor: Array, count: int) -> Ints:
    return np.lexsort((minor, major)).argsort(kind="stable") * count // max(len(major), 1)


def patch_totals(patch: Ints, *columns: Floats) -> Floats:
    """Each column's total in each patch, shaped (columns, patches)."""
    return np.array([np.bincount(patch, column) for column in columns])


def jackknife(totals: Floats, figure: Callable[..., Floats]) -> Jackknife:
    """``figure`` takes the totals, which are shaped (columns, ..., patches), and keeps their last axis."""
    whole, count = totals.sum(axis=-1, keepdims=True), totals.shape[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        value, partial = figure(*whole)[0], figure(*(whole - totals))
        error = np.sqrt((count - 1) * partial.var()) if count > 1 else np.nan
    return Jackknife(float(value), float(error), float(special.stdtrit(max(count - 1, 1), 1 - TAIL)))


def count_ratio(observed: float, expected: float, variance: float) -> Estimate:
    """A count over what chance would give. The interval is even on the log scale, or for a count of 0 Poisson's."""
    if not expected > 0:
        return Estimate()
    if not observed:
        return Estimate(0.0, 0.0, float(-np.log(0.025) / expected))
    return _around(observed / expected, variance / observed**2)


def risk_ratio(trees: Array, cases: Array) -> Estimate:
    """Mantel and Haenszel's ratio of two groups' risks, with Greenland and Robins's variance.

    Both arrays are (2, strata). If a group has no case, the interval's other end allows each group half a case.
    """
    both = (trees > 0).all(axis=0)
    trees, cases = trees[:, both].astype(float), cases[:, both].astype(float)
    if not cases.any():
        return Estimate()
    seen = cases.any(axis=1)
    if not seen.all():
        share = trees / trees.sum(axis=1, keepdims=True)
        eased = risk_ratio(trees + share, cases + share / 2)
        return Estimate(np.inf, eased.low, np.inf) if seen[0] else Estimate(0.0, 0.0, eased.high)
    total = trees.sum(axis=0)
    first, second = (cases * trees[::-1] / total).sum(axis=1)
    spread = (trees.prod(axis=0) * cases.sum(axis=0) / total**2 - cases.prod(axis=0) / total).sum()
    return _around(first / second, max(spread, 0) / (first * second))


def _around(ratio: float, log_variance: float) -> Estimate:
    reach = np.exp(_Z * np.sqrt(log_variance))
    return Estimate(float(ratio), float(ratio / reach), float(ratio * reach))
