"""Many shuffles for the price of few: every shuffle of the values crossed with every shuffle of the sites.

Drawing a permutation costs some twenty times as much as applying one. So 1,024 shuffles are made by
composing 32 with 32. Each is uniform and any three are independent, so a p-value has the same mean,
variance and skewness as with shuffles drawn one by one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import isqrt

import numpy as np

from ..arrays import Array, Floats, Ints

# Elements in a batch, which then stays in the processor's cache; and in all the shuffles that are kept.
_BATCH = 100_000
_KEPT = 24_000_000


def standard_scores(values: Floats) -> Floats:
    """Values with mean 0 and variance 1. Those of a large block are rounded to single precision, to shuffle faster."""
    scores = (values - values.mean()) / values.std()
    return scores.astype(np.float32) if len(scores) > _BATCH // 2 else scores


def crossed_shuffles(
    values: Floats, slots: Ints, rng: np.random.Generator, count: int, sets: Sequence[tuple[int, int]] = ()
) -> Iterator[Floats]:
    """``count`` shuffles of ``values``, in double-precision batches shaped (shuffles, slots).

    A slot holds the index of a site, or ``len(values)`` to be left at 0. The draws do not depend on the slots.
    With ``sets``, values stay within runs of sites: each entry gives how many runs come next, and their length.
    """
    sites = len(values)

    def mix(lines: Array) -> None:
        start = 0
        for runs, length in sets or [(1, sites)]:
            view = lines[:, start : start + runs * length].reshape(len(lines), runs, length)
            rng.permuted(view, axis=2, out=view)
            start += runs * length

    wide = max(1, min(isqrt(count - 1) + 1, _KEPT // sites))
    # Small blocks take several shuffles of the sites at a time; large ones, part of the values' shuffles.
    deep, step = max(1, _BATCH // (wide * sites)), max(1, _BATCH // sites)
    kept = np.tile(np.append(values, values.dtype.type(0)), (wide, 1))
    for done in range(0, count, wide * deep):
        orders = np.tile(np.arange(sites + 1), (min(deep, -(-(count - done) // wide)), 1))
        mix(orders)
        orders, left = orders[:, slots], count - done
        for start in range(0, min(wide, left), step):
            some = kept[start : start + step]
            if not done:
                mix(some)
            for batch in _applied(some, orders):
                if left > 0:
                    yield batch[:left]
                    left -= len(batch)


def crossed_within(
    strata: Ints | None, values: Floats, slots: Ints, rng: np.random.Generator, count: int
) -> Iterator[Floats]:
    """``crossed_shuffles`` within any ``strata``."""
    if strata is None:
        return crossed_shuffles(values, slots, rng, count)
    sizes = np.bincount(strata)
    order = np.lexsort((strata, sizes[strata]))
    lengths, runs = np.unique(sizes, return_counts=True)
    moved = np.append(order.argsort(kind="stable"), len(values))[slots]
    return crossed_shuffles(values[order], moved, rng, count, list(zip(runs.tolist(), lengths.tolist())))


def _applied(shuffled: Floats, orders: Ints) -> Iterator[Floats]:
    """Every order applied to every shuffle, in pieces that stay small however many slots are empty."""
    size = max(1, 4 * _BATCH // orders.size)
    for start in range(0, len(shuffled), size):
        # The copy draws the values into the cache in order, before they are read at random.
        taken = shuffled[start : start + size].copy().take(orders, axis=1, mode="clip")
        yield taken.reshape(-1, orders.shape[1]).astype(float, copy=False)
