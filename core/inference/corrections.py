"""From p-values to corrected q-values and to the classes that the maps colour."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Floats
from ..options import Correction

# A q-value at most ALPHA divided by these gives sig 1, 2 and 3.
DIVISORS = (1, 5, 50)


def correct(p_values: Floats, correction: Correction) -> Floats:
    """Return q-values by Benjamini and Hochberg's (1995) false discovery rate or Holm's (1979) family-wise rate.

    NaN marks what was not tested, and is not counted.
    """
    q_values = np.array(p_values, dtype=float)
    if correction == Correction.NONE:
        return q_values
    tested = np.flatnonzero(~np.isnan(q_values))
    order = tested[np.argsort(q_values[tested], kind="stable")]
    rank = np.arange(1, len(order) + 1)
    if correction == Correction.FWER:
        adjusted = np.maximum.accumulate(q_values[order] * rank[::-1])
    else:
        adjusted = np.minimum.accumulate((q_values[order] * len(order) / rank)[::-1])[::-1]
    q_values[order] = np.minimum(adjusted, 1)
    return q_values


def sig_class(q_values: Array | float, direction: Array | float, alpha: float) -> Floats:
    """Return ``sig``: 0, or 1 to 3 with the sign of ``direction``. It is NaN where nothing was tested."""
    q = np.asarray(q_values, dtype=float)
    # The allowance lets 1/1000 count as 0.05/50, which rounding would deny.
    level = sum(q <= alpha / divisor * (1 + 1e-9) for divisor in DIVISORS)
    return np.where(np.isnan(q), np.nan, level * np.where(np.asarray(direction) < 0, -1, 1))


def two_sided(lower: Array, upper: Array) -> Floats:
    """Return twice the smaller tail, at most 1."""
    return np.minimum(2 * np.minimum(lower, upper), 1.0)
