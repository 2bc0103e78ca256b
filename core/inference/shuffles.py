"""Random draws under the null hypothesis, above all shuffles of a block's values over its occupied sites.

``shuffles`` draws them one by one. ``packed_shuffles`` is the fast way for a presence, and ``crossed_shuffles`` for a
measurement. ``predicted`` extends a few simulated patterns where more would take too long.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import isqrt

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, batch_sizes, members

# Elements in one batch of shuffles: small enough to stay in cache and to notice a cancel promptly.
BATCH = 500_000
# Below this many sites, picking them one by one is quicker than tossing a coin for each.
_FEW_SITES = 600
_DIGITS = 10  # binary digits in the odds of that coin
# Above this many strata the small ones are drawn together, _PICKS picks at a time.
_FEW_STRATA, _PICKS = 8, 32_768
# For crossed shuffles: the elements in a batch, which then stays in cache, and in all the shuffles that are kept.
_CROSSED_BATCH = 100_000
_KEPT = 24_000_000


def shuffles(values: Array, rng: np.random.Generator, count: int, strata: Ints | None = None) -> Iterator[Array]:
    """Yield ``count`` shuffles of ``values``, within any ``strata``, in batches shaped (shuffles, sites)."""
    groups = [] if strata is None else _by_size(strata)
    for size in batch_sizes(count, max(1, BATCH // len(values))):
        batch = np.tile(values, (size, 1))
        if strata is None:
            rng.permuted(batch, axis=1, out=batch)
        for sites in groups:
            batch[:, sites] = rng.permuted(batch[:, sites], axis=2)
        yield batch


def _by_size(strata: Ints) -> list[Ints]:
    """Return the sites as an array (strata, sites) for each size of stratum, so that many small ones go together."""
    size = np.bincount(strata)[strata]
    order = np.lexsort((strata, size))
    return [sites.reshape(-1, size[sites[0]]) for sites in np.split(order, np.flatnonzero(np.diff(size[order])) + 1)]


def packed_shuffles(
    affected: Bools, rng: np.random.Generator, count: int, strata: Ints | None = None
) -> Iterator[tuple[Array, int]]:
    """Yield shuffles of a presence within any ``strata``, one to a bit: arrays (sites, words) and the bits in use.

    One bitwise operation on such an array serves 64 shuffles.
    """
    size = 64 * max(1, BATCH // max(len(affected), 2000))
    small, groups = np.zeros(len(affected), dtype=bool), []
    if strata is not None:
        sizes = np.bincount(strata)
        small = (sizes < _FEW_SITES)[strata] & (len(sizes) > _FEW_STRATA)
        if not small.all():
            groups = [sites for sites in members(np.where(small, -1, strata), len(sizes)) if len(sites)]
    for used in batch_sizes(count, size):
        words = -(-used // 64)
        bits = _subsets(affected, words, rng) if strata is None else np.empty((len(affected), words), dtype="<u8")
        for sites in groups:
            bits[sites] = _subsets(affected[sites], words, rng)
        if strata is not None and small.any():
            bits[small] = _many_subsets(affected[small], strata[small], words, rng)
        yield bits, used


def pack(arrangements: Bools) -> Array:
    """Return presences shaped (arrangements, sites) in the form of ``packed_shuffles``."""
    padded = np.zeros((arrangements.shape[1], -(-len(arrangements) // 64) * 64), dtype=bool)
    padded[:, : len(arrangements)] = arrangements.T
    return np.packbits(padded, axis=1, bitorder="little").view("<u8")


def count_bits(bits: Array) -> Ints:
    """Return, for each packed arrangement, how many sites have their bit set."""
    if bits.size <= 6000 or len(bits) < 3:
        unpacked = np.unpackbits(np.ascontiguousarray(bits).view(np.uint8), axis=1, bitorder="little")
        return unpacked.sum(axis=0, dtype=np.uint16).astype(np.int64)
    # A full adder turns three rows of ones into a row of ones and a row of twos.
    third = len(bits) // 3
    a, b, c, rest = np.split(bits, [third, 2 * third, 3 * third])
    odd = a ^ b
    return count_bits(np.concatenate([odd ^ c, rest])) + 2 * count_bits((a & b) | (odd & c))


def _subsets(affected: Bools, words: int, rng: np.random.Generator) -> Array:
    sites, total = len(affected), int(affected.sum())
    draw = _picked_subsets if sites < _FEW_SITES else _tossed_subsets
    bits = draw(sites, min(total, sites - total), words, rng)
    return ~bits if 2 * total > sites else bits


def _picked_subsets(sites: int, chosen: int, words: int, rng: np.random.Generator) -> Array:
    """Draw uniform subsets of exactly ``chosen`` sites, by Floyd's algorithm."""
    width = 64 * words
    taken, lanes = np.zeros(sites * width, dtype=bool), np.arange(width)
    for last in range(sites - chosen, sites):
        pick = rng.integers(last + 1, size=width) * width + lanes
        taken[last * width : (last + 1) * width] = taken[pick]
        taken[pick] = True
    return np.packbits(taken, bitorder="little").view("<u8").reshape(sites, words)


def _tossed_subsets(sites: int, chosen: int, words: int, rng: np.random.Generator) -> Array:
    """Draw uniform subsets of exactly ``chosen`` sites, at most half of them.

    Toss a coin at each site for somewhat too few, then add random sites one by one. Neither step
    favours any site, so every subset of that size is equally likely.
    """
    odds = int(max(chosen - 3 * np.sqrt(chosen * (1 - chosen / sites)), 0) / sites * 2**_DIGITS)
    bits = np.zeros((sites, words), dtype="<u8")
    for digit in range(_DIGITS):
        if odds % 2 ** (digit + 1):
            coin = rng.bit_generator.random_raw(bits.shape)
            (np.bitwise_or if odds >> digit & 1 else np.bitwise_and)(bits, coin, out=bits)
    lacking = chosen - count_bits(bits)
    bits &= pack((lacking >= 0)[:, None])
    lacking[lacking < 0] = chosen
    octets, width = bits.view(np.uint8).ravel(), 64 * words
    while lacking.any():
        spots = np.sort(rng.integers(sites, size=lacking.sum()) * width + np.repeat(np.arange(width), lacking))
        masks = np.left_shift(1, spots & 7).astype(np.uint8)
        fresh = (octets[spots >> 3] & masks == 0) & (np.diff(spots, prepend=-1) != 0)
        spots, masks = spots[fresh], masks[fresh]
        firsts = np.flatnonzero(np.diff(spots >> 3, prepend=-1))
        octets[spots[firsts] >> 3] |= np.bitwise_or.reduceat(masks, firsts)
        lacking -= np.bincount(spots % width, minlength=width)
    return bits


def _many_subsets(affected: Bools, strata: Ints, words: int, rng: np.random.Generator) -> Array:
    """Draw packed subsets by Floyd's algorithm, in many small strata side by side."""
    sizes, totals = np.bincount(strata), np.bincount(strata, affected).astype(np.int64)
    chosen, ends, width = np.minimum(totals, sizes - totals), np.cumsum(sizes), 64 * words
    taken, lanes = np.zeros((len(strata), width), dtype=bool), np.arange(width)
    flat = taken.ravel()
    for start in range(0, len(sizes), step := max(1, _PICKS // width)):
        picks = chosen[start : start + step]
        for left in range(picks.max(), 0, -1):
            live = start + np.flatnonzero(picks >= left)
            pick = (rng.random((len(live), width)) * (sizes[live, None] - left + 1)).astype(np.int64)
            pick *= width
            pick += (ends - sizes)[live, None] * width + lanes
            taken[ends[live] - left] = flat[pick]
            flat[pick] = True
    bits = np.empty((len(strata), words), dtype="<u8")
    bits[np.argsort(strata, kind="stable")] = np.packbits(flat, bitorder="little").view("<u8").reshape(-1, words)
    bits[(2 * totals > sizes)[strata]] ^= ~np.uint64(0)
    return bits


def crossed_shuffles(
    values: Floats, slots: Ints, rng: np.random.Generator, count: int, sets: Sequence[tuple[int, int]] = ()
) -> Iterator[Floats]:
    """Yield ``count`` shuffles of ``values``, in double-precision batches shaped (shuffles, slots).

    Drawing a permutation costs some twenty times as much as applying one. So every shuffle of the values is crossed
    with every shuffle of the sites, and 32 of each make 1,024. Each is uniform and any three are independent, so a
    p-value has the same mean, variance and skewness as with shuffles drawn one by one.

    A slot holds the index of a site, or ``len(values)`` to be left at 0. The draws do not depend on the slots. With
    ``sets``, values stay within runs of sites: each entry gives how many runs come next, and their length.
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
    deep, step = max(1, _CROSSED_BATCH // (wide * sites)), max(1, _CROSSED_BATCH // sites)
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
    """Yield ``crossed_shuffles`` within any ``strata``."""
    if strata is None:
        return crossed_shuffles(values, slots, rng, count)
    sizes = np.bincount(strata)
    order = np.lexsort((strata, sizes[strata]))
    lengths, runs = np.unique(sizes, return_counts=True)
    moved = np.append(order.argsort(kind="stable"), len(values))[slots]
    return crossed_shuffles(values[order], moved, rng, count, list(zip(runs.tolist(), lengths.tolist())))


def _applied(shuffled: Floats, orders: Ints) -> Iterator[Floats]:
    """Yield every order applied to every shuffle, in pieces that stay small however many slots are empty."""
    size = max(1, 4 * _CROSSED_BATCH // orders.size)
    for start in range(0, len(shuffled), size):
        # The copy draws the values into the cache in order, before they are read at random.
        taken = shuffled[start : start + size].copy().take(orders, axis=1, mode="clip")
        yield taken.reshape(-1, orders.shape[1]).astype(float, copy=False)


def standard_scores(values: Floats) -> Floats:
    """Scale values to mean 0 and variance 1. A large block gets single precision, which shuffles faster."""
    scores = (values - values.mean()) / values.std()
    return scores.astype(np.float32) if len(scores) > _CROSSED_BATCH // 2 else scores


def predicted(simulated: Floats, rng: np.random.Generator, count: int) -> Floats:
    """Return ``count`` draws like those ``simulated`` (patterns, parts). Student's t allows for how few those are."""
    size, parts = simulated.shape
    mixed = rng.normal(size=(count, parts))
    mixed = mixed @ np.linalg.cholesky(np.cov(simulated.T)).T if parts > 1 else mixed * simulated.std(ddof=1)
    return simulated.mean(axis=0) + mixed * np.sqrt((size - 1 / size) / rng.chisquare(size - 1, (count, 1)))
