"""Intervals from leaving out one patch of a block at a time. Unlike shuffles, that keeps the likeness of neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy import special

from ..arrays import Array, Floats, Ints, members

TAIL = 0.025
_PATCHES = 16


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval, which is NaN where there is too little to judge by."""

    value: float
    low: float
    high: float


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
