"""Array type names, points as complex numbers, and grouping by an integer code."""

from __future__ import annotations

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


def as_complex(xy: Array) -> Array:
    """Points shaped (..., 2) as x + iy."""
    return np.array(xy, dtype=float, order="C").view(complex)[..., 0]


def as_xy(points: Array) -> Floats:
    """Complex points as (points, 2)."""
    return np.column_stack([points.real, points.imag])


def pair_keys(first: Ints, second: Ints | int, count: int) -> Ints:
    """One number for each pair, where ``second`` is below ``count``.

    It has 64 bits. SciPy's labels have 32, as do NumPy 1's integers on Windows, and 46,341 squared overflows those.
    """
    return first.astype(np.int64) * int(count) + second


def members(codes: Ints, count: int) -> list[Ints]:
    """For each code from 0 to ``count - 1``, the indices that hold it. Negative codes are skipped."""
    order = np.argsort(codes, kind="stable")
    bounds = np.searchsorted(codes[order], np.arange(count + 1))
    return [order[start:stop] for start, stop in zip(bounds[:-1], bounds[1:])]


def ranks(values: Array) -> Ints:
    """The place of each value in rising order, from 0. Equal values keep their order."""
    return np.argsort(np.argsort(values, kind="stable"), kind="stable")


def run_starts(*keys: Array) -> Bools:
    """True where any of the sorted ``keys`` differs from the element before."""
    starts = np.zeros(len(keys[0]), dtype=bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts
