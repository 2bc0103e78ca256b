"""Sites laid out on a dense array, so that a lag is a shift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Ints
from ..errors import NotTestable
from ..text import tr

# A raster may have this many cells, plus this many for each tree.
SPARE_CELLS = 10_000_000
CELLS_PER_TREE = 30


@dataclass(frozen=True, eq=False)
class SiteRaster:
    """Where each site falls on an array. Lags within the ``reach`` given to ``lay_out`` are kept exact.

    Longer runs of empty rows or columns are cut short, so memory follows the trees and not their
    extent. ``reach`` empty rows and columns follow the last, so that no lag wraps round onto a tree,
    whether in a circular FFT or in a shift of the flattened array.
    """

    i: Ints
    j: Ints
    shape: tuple[int, int]

    @property
    def flat(self) -> Ints:
        """Each site's index in the flattened array."""
        return self.i * self.shape[1] + self.j

    def shift(self, lag_row: int, lag_col: int) -> int:
        """Return what a lag adds to a flat index."""
        return lag_row * self.shape[1] + lag_col

    def paint(self, values: Array, empty: float = 0) -> Array:
        """Return values of shape (..., sites) as images of shape (..., rows, cols)."""
        image = np.full((*values.shape[:-1], self.shape[0] * self.shape[1]), empty, dtype=values.dtype)
        image[..., self.flat] = values
        return image.reshape(*values.shape[:-1], *self.shape)

    def sums(self, values: Array, window: Bools) -> Array:
        """Return, for each site, the sum of the values under an image of lags that is centred on it."""
        flat, shifts = self.flat, np.argwhere(window) @ [self.shape[1], 1]
        length, middle = int(flat.max()) + 1, self.shift(len(window) // 2, len(window) // 2)
        laid, total = np.zeros(length + 2 * middle, dtype=values.dtype), np.zeros(length, dtype=values.dtype)
        laid[flat + middle] = values
        for shift in shifts.tolist():
            total += laid[shift : shift + length]
        return total[flat]


def lay_out(row: Ints, col: Ints, reach: int) -> SiteRaster:
    """Return the raster of some sites. Raise ``NotTestable`` if they are too sparse for one."""
    i, j = _squeeze(row, reach + 1), _squeeze(col, reach + 1)
    shape = (int(i.max()) + 1 + reach, int(j.max()) + 1 + reach)
    if shape[0] * shape[1] > SPARE_CELLS + CELLS_PER_TREE * len(row):
        raise NotTestable(
            tr(
                "{trees:,} trees are strewn over {rows:,} rows and {cols:,} positions; check the "
                "numbering, or part them with a block field",
                trees=len(row),
                rows=shape[0] - reach,
                cols=shape[1] - reach,
            )
        )
    return SiteRaster(i, j, shape)


def _squeeze(numbers: Ints, longest: int) -> Ints:
    """Renumber from 0, cutting each step between numbers in use down to ``longest``."""
    shifted = numbers - numbers.min()
    if shifted.max() <= 4 * len(numbers):
        used = np.flatnonzero(np.bincount(shifted))
        if len(used) == 1 or np.diff(used).max() <= longest:
            return shifted
    used, inverse = np.unique(shifted, return_inverse=True)
    return np.concatenate([[0], np.cumsum(np.minimum(np.diff(used), longest))])[inverse]
