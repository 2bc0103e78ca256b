"""The lags of a block, and sums over the pairs of trees at each of them.

A pair is counted once, so of a lag and its opposite only the forward one is kept: to a later row, or
forward in the same row. Its first tree is the *tail* and its second the *head*.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..arrays import Array, Floats, Ints
from ..errors import InputError, NotTestable
from ..options import DEFAULT_LAG, MAX_LAG, Pattern
from ..text import tr
from .raster import lay_out
from .samples import BlockSample, chance_products, within_strata

# Raster cells transformed at a time, which keeps the work in cache.
_CHUNK = 150_000


@dataclass(frozen=True, eq=False)
class Lags:
    """Every forward lag at which a block has a pair, by row and then col.

    Methods take values shaped (..., sites), in the block's order, and give (..., lags).
    """

    sample: BlockSample
    row: Ints
    col: Ints  # axial on a triangular lattice, like ``Grid.col``
    shape: tuple[int, int]  # of the padded raster
    flat: Ints  # each site's index in the flattened raster

    def __len__(self) -> int:
        return len(self.row)

    @property
    def along(self) -> Floats:
        """Each lag's part along the row, in spacings. It has a half on odd rows of a triangular lattice."""
        return self.col + self.row * self.sample.grid.layout.lean

    @property
    def distance(self) -> Floats:
        """Each lag's length on the ground."""
        return np.hypot(*self.sample.grid.frame.step(self.row, self.col).T)

    @cached_property
    def pairs(self) -> Ints:
        """How many pairs of trees lie at each lag (Ferrandino 1996, eqs 4 and A5)."""
        return np.rint(self._inverse_at_lags(np.abs(self._occupied) ** 2)).astype(np.int64)

    def products(self, values: Array) -> Floats:
        """Return the sum of tail times head. For a presence, round it to get the count of affected pairs."""
        lines = values.reshape(-1, values.shape[-1])
        size = max(1, _CHUNK // (self.shape[0] * self.shape[1]))
        sums = np.empty((len(lines), len(self)))
        for start in range(0, len(lines), size):
            spectrum = self._transform(lines[start : start + size])
            sums[start : start + size] = self._inverse_at_lags(spectrum.real**2 + spectrum.imag**2)
        return sums.reshape(*values.shape[:-1], len(self))

    def sums(self, values: Array) -> tuple[Floats, Floats]:
        """Return the sum over the tails, and that over the heads."""
        image = fft.irfft2(self._transform(values) * self._occupied.conj(), self.shape)
        return image[..., -self.row, -self.col], image[..., self.row, self.col]

    def heads(self, chosen: Ints, side: int = 1) -> Iterator[Ints]:
        """Yield each tree's head at each chosen lag, or with a ``side`` of -1 its tail. ``len(sample)`` means none."""
        trees = np.full(self.shape[0] * self.shape[1], len(self.flat))
        trees[self.flat] = np.arange(len(self.flat))
        shifts = side * (self.row[chosen] * self.shape[1] + self.col[chosen])
        return (trees.take(self.flat + shift, mode="wrap") for shift in shifts)

    @cached_property
    def chance(self) -> Floats:
        """The mean of the ``products`` of deviations from the strata's means, over all shuffles. 0 without strata."""
        if self.sample.strata is None:
            return np.zeros(len(self))
        return np.array([products.sum() for products in chance_products(self.sample, self.heads(np.arange(len(self))))])

    def within_correlation(self) -> Floats:
        """Return the ``correlation`` of the sample's values, less what its strata account for."""
        return self.correlation(within_strata(self.sample), self.chance)

    def correlation(self, values: Array, chance: Floats | float = 0.0) -> Floats:
        """Return Pearson's correlation of tails with heads, each about its mean. It is NaN where either is constant."""
        centred = values - values.mean(axis=-1, keepdims=True)
        tail, head = self.sums(centred)
        tail_squares, head_squares = self.sums(centred**2)
        spreads = np.array([tail_squares - tail**2 / self.pairs, head_squares - head**2 / self.pairs])
        # The transform's rounding error is a share of the whole block's sum of squares.
        varies = (spreads > 1e-11 * np.sum(centred**2, axis=-1, keepdims=True)).all(axis=0)
        scale = np.sqrt(np.where(varies, spreads[0] * spreads[1], np.nan))
        return np.clip((self.products(centred) - chance - tail * head / self.pairs) / scale, -1, 1)

    @cached_property
    def _occupied(self) -> Array:
        return self._transform(np.ones(len(self.flat)))

    def _transform(self, values: Array) -> Array:
        height = int(self.flat.max()) // self.shape[1] + 1
        image = np.zeros((*values.shape[:-1], height * self.shape[1]))
        image[..., self.flat] = values
        return fft.fft(fft.rfft(image.reshape(*values.shape[:-1], height, -1)), self.shape[0], axis=-2)

    def _inverse_at_lags(self, power: Floats) -> Floats:
        """Return the inverse transform of a real spectrum at each lag, computing only the rows that hold one."""
        rows = fft.ihfft(power, axis=-2)[..., : self.row[-1] + 1, :]
        return fft.irfft(rows, self.shape[1])[..., self.row, self.col]


def checked_lag(max_lag: float | None) -> int:
    """Return the parameter ``MAX_LAG``, or its default for None. Refuse a value outside its limits."""
    if max_lag is None:
        return DEFAULT_LAG
    if not 1 <= max_lag <= MAX_LAG:
        raise InputError(tr("The greatest lag is {lag:g}. Enter from 1 to {limit} steps.", lag=max_lag, limit=MAX_LAG))
    return int(max_lag)


def sample_lags(sample: BlockSample, max_lag: int = DEFAULT_LAG) -> Lags:
    """Return the lags of at most ``max_lag`` rows and as many spacings along the row.

    Where positions do not line up between rows, there are only the lags within a row.
    """
    layout = sample.grid.layout
    rows = 0 if layout is Pattern.ROWS else min(max_lag, int(np.ptp(sample.row)))
    cols = min(max_lag + int(layout.lean * rows), int(np.ptp(sample.col)))
    row, col = np.mgrid[: rows + 1, -cols : cols + 1].reshape(2, -1)
    wanted = ((row > 0) | (col > 0)) & (np.abs(col + layout.lean * row) <= max_lag)
    if wanted.any():
        raster = lay_out(sample.row, sample.col, max(rows, cols))
        height = fft.next_fast_len(max(int(raster.i.max()), rows) + 1 + rows, real=True)
        width = fft.next_fast_len(max(int(raster.j.max()), cols) + 1 + cols, real=True)
        lags = Lags(sample, row[wanted], col[wanted], (height, width), raster.i * width + raster.j)
        found = lags.pairs > 0
        if found.any():
            return lags if found.all() else replace(lags, row=lags.row[found], col=lags.col[found])
    raise NotTestable(tr("no two trees lie within the greatest lag of each other"))
