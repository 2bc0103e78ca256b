"""How far clustering reaches along and across the rows, and whether it favours either."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import stdtr

from ...core.arrays import Floats, Ints
from ...core.graph.lattice_neighbours import neighbour_table
from ...core.graph.neighbour_graph import window
from ...core.lattice.lags import Lags
from ...core.lattice.raster import lay_out
from ...core.options import Neighbours, Pattern

# A first correlation of fewer standard errors than this is noise, and so is any share of it.
_DISCERNIBLE = 1.645
# Pairs further apart than this many steps are taken as independent in the test of direction.
_BANDWIDTH = 3
_FEWEST_PAIRS = 20


@dataclass(frozen=True, eq=False)
class Profile:
    """The correlation at each ground distance on one axis."""

    distance: Floats
    corr: Floats
    pairs: Ints

    @property
    def reach(self) -> float:
        """Where the correlation has fallen to 1/e of its first value, by linear interpolation.

        0 if it starts at nothing, infinite if it has not fallen by the last lag, NaN if there is no lag.
        """
        if not len(self.corr):
            return np.nan
        if self.corr[0] * np.sqrt(self.pairs[0]) < _DISCERNIBLE:
            return 0.0
        level = self.corr[0] / np.e
        fallen = np.flatnonzero(self.corr <= level)
        if not len(fallen):
            return np.inf
        ends = [fallen[0], fallen[0] - 1]
        return float(np.interp(level, self.corr[ends], self.distance[ends]))


def profiles(lags: Lags, corr: Floats) -> tuple[Profile, Profile]:
    """Along the row, and across rows. On a triangular lattice an odd row's two nearest lags are averaged."""
    frame = lags.sample.grid.frame

    def profile(on_axis: Floats, steps: Ints, length: float) -> Profile:
        used = on_axis & np.isfinite(corr)
        pairs = np.bincount(steps[used], lags.pairs[used])
        found = np.flatnonzero(pairs)
        mean = np.bincount(steps[used], (corr * lags.pairs)[used])[found] / pairs[found]
        return Profile(found * length, mean, pairs[found])

    along = profile(lags.row == 0, lags.col, frame.spacing)
    return along, profile(np.abs(lags.along) < 0.75, lags.row, frame.row_gap)


def direction_test(lags: Lags) -> tuple[float, float]:
    """Whether trees covary more along the row (+1) or across rows (-1) at one ground distance, and the p-value.

    Shuffling would destroy the clustering that is taken for granted here. So the standard error comes
    from how the contrast varies from place to place in the block. Both are NaN where there are too few pairs.
    """
    sample = lags.sample
    if sample.grid.layout is Pattern.ROWS:
        return np.nan, np.nan
    contrast, shares, centred = 0.0, np.zeros(len(sample)), sample.values - sample.expected
    for lag, weight in _contrasted(lags):
        beside = neighbour_table(sample.row, sample.col, np.array([lag]))[0]
        tail = np.flatnonzero(beside < len(sample))
        if len(tail) < _FEWEST_PAIRS:
            return np.nan, np.nan
        agree = centred[tail] * centred[beside[tail]]
        contrast += weight * agree.mean()
        for end in (tail, beside[tail]):
            shares[end] += weight * (agree - agree.mean()) / (2 * len(tail))
    footprint = window(sample.grid.layout, Neighbours.BY_PATTERN, _BANDWIDTH)
    raster = lay_out(sample.row, sample.col, 2 * _BANDWIDTH)
    squares, trees = (
        np.sum(ndimage.correlate(raster.paint(own), footprint, mode="wrap") ** 2) / footprint.sum()
        for own in (shares, np.ones(len(sample)))
    )
    # How many windows' worth of independent evidence the block holds.
    windows = len(sample) ** 2 / trees
    if windows < 2:
        return np.nan, np.nan
    error = np.sqrt(squares * windows / (windows - 1))
    score = abs(contrast) / max(error, 1e-12)
    return float(np.sign(contrast)), float(2 * stdtr(1.5 * (windows - 1), -score))


def _contrasted(lags: Lags) -> list[tuple[tuple[int, int], float]]:
    """Lags along the row with positive weights, and lags as long across it with negative ones."""
    grid = lags.sample.grid
    if grid.layout is Pattern.TRIANGULAR:
        along, across = [(0, 1)], [(1, 0), (1, -1)]
        ratio = np.hypot(grid.frame.row_gap / grid.frame.spacing, 0.5)
    else:
        along, across, ratio = [(0, 1)], [(1, 0)], grid.frame.row_gap / grid.frame.spacing
    weighted = []
    # The axis with the shorter step is interpolated at the length of the other's.
    for units, steps, sign in ((along, max(ratio, 1), 1), (across, max(1 / ratio, 1), -1)):
        steps = round(steps, 1)
        for whole, weight in ((int(steps), 1 - steps % 1), (int(steps) + 1, steps % 1)):
            weighted += [((row * whole, col * whole), sign * weight / len(units)) for row, col in units if weight]
    return weighted
