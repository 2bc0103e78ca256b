"""Put linked items in order: the trees of a curved row, or the pieces of a contour."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints, run_starts
from ..sparse import components


def in_order(after: Ints, cut: Floats) -> tuple[Ints, Ints]:
    """The items chain by chain, and each item's chain. ``after`` is the next item, or -1.

    A ring ends at the item whose ``cut`` is highest.
    """
    count, linked = len(after), np.flatnonzero(after >= 0)
    chain = components(np.array([linked, after[linked]]), count)
    rings = np.flatnonzero((np.bincount(chain, after < 0) == 0)[chain])
    rings = rings[np.lexsort((-cut[rings], chain[rings]))]
    ahead = after.copy()
    ahead[rings[run_starts(chain[rings])]] = -1
    # Each pass doubles how far an item looks ahead.
    to_end, moving = (ahead >= 0).astype(np.int64), np.flatnonzero(ahead >= 0)
    while len(moving):
        to_end[moving] += to_end[ahead[moving]]
        ahead[moving] = ahead[ahead[moving]]
        moving = moving[ahead[moving] >= 0]
    order = np.empty(count, dtype=np.int64)
    order[np.cumsum(np.bincount(chain))[chain] - 1 - to_end] = np.arange(count)
    return order, chain
