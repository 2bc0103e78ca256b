"""Ferrandino's (1996) distance classes, and the tests of them as he published them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy.special import bdtrc

from ...core.arrays import Array, Floats, Ints
from ...core.lattice.lags import Lags
from ...core.options import Pattern

_CHUNK = 1_000_000


@dataclass(frozen=True, eq=False)
class Classes:
    """A block's lags, each a class of its own or, if ``folded``, together with its mirror image (eq. 6)."""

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
        """How many pairs of trees each class holds."""
        return self.total(self.lags.pairs)

    def total(self, by_lag: Array) -> Array:
        """Add up figures shaped (..., lags) into (..., classes)."""
        if not self.folded:
            return by_lag
        first, last = self.members
        return by_lag[..., first] + by_lag[..., last] * (first != last)

    def count(self, affected: Array) -> Ints:
        """The pairs affected at both ends, for presences shaped (..., sites)."""
        return self.total(np.rint(self.lags.products(affected)).astype(np.int64))


def classify(lags: Lags, folded: bool) -> Classes:
    """The classes of some lags, by row and then along the row."""
    along = np.abs(lags.along) if folded else lags.along
    keys = lags.row * (4 * np.abs(along).max() + 1) + 2 * along
    _, first, of_lag = np.unique(keys, return_index=True, return_inverse=True)
    last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    return Classes(lags, folded, lags.row[first], along[first], of_lag, np.array([first, last]))


def hypergeometric_tail(count: Ints, pairs: Ints, affected: int, trees: int) -> Floats:
    """The smaller tail of eq. A2 for ``count`` affected pairs among ``pairs``.

    Each term follows from the one before, because a large block's pairs overflow SciPy's own function.
    """
    sick, every = float(comb(affected, 2)), float(comb(trees, 2))
    mean = pairs * sick / every
    # No term further from the mean than this is above 1e-200.
    reach = np.ceil(40 * np.sqrt(mean) + 200)
    low = np.maximum(np.maximum(pairs - (every - sick), np.floor(mean - reach)), 0)
    high = np.minimum(np.minimum(pairs, sick), np.floor(mean + reach))
    steps = np.arange(int((high - low).max()) + 1)
    tails = np.empty(len(count))
    size = max(1, _CHUNK // len(steps))
    for start in range(0, len(count), size):
        own_low, own_high, drawn, seen = (figure[start : start + size, None] for figure in (low, high, pairs, count))
        k = own_low + steps
        ratio = (sick - k + 1) * (drawn - k + 1) / np.maximum(k * (every - sick - drawn + k), 1)
        logs = np.cumsum(np.log(np.where((k > own_low) & (k <= own_high), ratio, 1)), axis=1)
        terms = np.exp(logs - logs.max(axis=1, keepdims=True)) * (k <= own_high)
        lower, upper = (terms * (k <= seen)).sum(axis=1), (terms * (k >= seen)).sum(axis=1)
        tails[start : start + size] = np.minimum(lower, upper) / terms.sum(axis=1)
    return tails


def chi_square(count: Ints, pairs: Ints, affected: int, trees: int) -> Floats:
    """Eq. 7. Yates's adjustment stops at zero."""
    sick, every = float(comb(affected, 2)), float(comb(trees, 2))
    excess = np.maximum(np.abs(count * every - pairs * sick) - every / 2, 0)
    return excess**2 * every / (sick * (every - sick) * pairs * (every - pairs))


def chance_of_flags(flags: int, classes: int, alpha: float) -> float:
    """Eq. 9: the chance of so many flags or more, were the classes independent and each tail tested at ``alpha``."""
    return float(bdtrc(flags - 1, classes, 2 * alpha)) if flags else 1.0


def strict_level(classes: int, alpha: float) -> float:
    """Eq. 10: the level beta at which one flag among independent classes has chance ``alpha``."""
    return float(-np.expm1(np.log1p(-alpha) / classes))
