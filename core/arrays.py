"""Array type names, and the small array operations that all folders share.

``matrix_products`` and ``row_dots`` work in pieces so small that BLAS keeps each on one thread. On a busy machine every
threaded call waits for a core, and a run makes thousands of short ones. The number of threads is the user's to set, and
is left alone.
"""

from __future__ import annotations

from math import isqrt
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    # NumPy has no NDArray before 1.21.
    Array = np.ndarray

# Named for the reader. NumPy's stubs differ too much between 1.x and 2.x to check element types.
Floats = Array
Ints = Array
Bools = Array
# OpenBLAS starts its threads above 32,768 complex multiplications, and for vectors longer than 10,000.
_MULTIPLICATIONS, _LENGTH = 32_768, 8192


def as_complex(xy: Array) -> Array:
    """Return points shaped (..., 2) as x + iy."""
    return np.array(xy, dtype=float, order="C").view(complex)[..., 0]


def as_xy(points: Array) -> Floats:
    """Return complex points as (..., 2)."""
    return np.stack([points.real, points.imag], axis=-1)


def as_floats(column: Array) -> Floats:
    """Return a numeric column as floats, with NaN where it is masked."""
    return np.ma.filled(column.astype(float), np.nan)


def pair_keys(first: Ints, second: Ints | int, count: int) -> Ints:
    """Return a distinct 64-bit number for each pair, where ``second`` is below ``count``.

    SciPy's labels have 32 bits, as do NumPy 1's integers on Windows, and 46,341 squared overflows those.
    """
    return first.astype(np.int64) * int(count) + second


def distinct_pairs(pairs: Ints, count: int) -> Ints:
    """Return each of the ``pairs`` (2, pairs) of two different numbers below ``count`` once, the lower first."""
    pairs = pairs[:, pairs[0] != pairs[1]]
    return np.array(np.divmod(np.unique(pair_keys(pairs.min(axis=0), pairs.max(axis=0), count)), count))


def members(codes: Ints, count: int) -> list[Ints]:
    """Return, for each code from 0 to ``count - 1``, the indices that hold it. Negative codes are skipped."""
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(count + 1))
    return [order[start:stop] for start, stop in zip(bounds[:-1], bounds[1:])]


def ranks(values: Array) -> Ints:
    """Return the place of each value in rising order, from 0. Equal values keep their order."""
    return np.argsort(np.argsort(values, kind="stable"), kind="stable")


def run_starts(*keys: Array) -> Bools:
    """Return True where any of the sorted ``keys`` differs from the element before."""
    starts = np.zeros(len(keys[0]), dtype=bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def expand_runs(lengths: Ints) -> tuple[Ints, Ints]:
    """Lay runs of these lengths end to end, and return each element's run and its place in that run, from 0."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def batch_sizes(count: int, most: int) -> list[int]:
    """Return the sizes of the batches that take ``count`` items, ``most`` at a time."""
    return [min(most, count - done) for done in range(0, count, most)]


def matrix_products(left: Array, right: Array) -> Array:
    """Return ``left @ right`` for two stacks of equally many matrices."""
    side = max(isqrt(_MULTIPLICATIONS // left.shape[2]), 2)
    products = np.empty((*left.shape[:2], right.shape[2]), dtype=np.result_type(left, right))
    for top in range(0, left.shape[1], side):
        for start in range(0, right.shape[2], side):
            rows, columns = slice(top, top + side), slice(start, start + side)
            products[:, rows, columns] = left[:, rows] @ right[:, :, columns]
    return products


def row_dots(left: Array, right: Array) -> Array:
    """Return the scalar product of each row of one table with the same row of the other."""
    pieces, rest = divmod(left.shape[1], _LENGTH)
    dots = (left[:, None, :rest] @ right[:, :rest, None])[:, 0, 0]
    if pieces:
        shape = (len(left), pieces)
        parts = left[:, rest:].reshape(*shape, 1, _LENGTH) @ right[:, rest:].reshape(*shape, _LENGTH, 1)
        dots += parts.sum(axis=(1, 2, 3))
    return dots
