"""The two-dimensional periodogram of a block (Bartlett 1975, §2.1 and §3.2.1).

A frequency is (cycles a row, cycles a col), with cols axial on a triangular lattice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...core.arrays import Array, Floats
from ...core.errors import NotTestable
from ...core.lattice.raster import CELLS_PER_TREE
from ...core.lattice.samples import BlockSample, within_strata
from ...core.lattice.site_geometry import Frame
from ...core.text import tr

# Frequencies cannot skip a gap as lags can, so the whole extent of the block is transformed.
_SPARE_CELLS = 100_000
_MOST_CELLS = 10_000_000
_ALIASES = np.mgrid[-1:2, -1:2].reshape(2, -1).T


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One of each opposite pair of Fourier frequencies. Power averages 1 where values are independent."""

    shape: tuple[int, int]  # the rows and cols that the block spans
    frequency: Floats  # (frequencies, 2)
    raw: Floats
    smooth: Floats


def extent(sample: BlockSample) -> tuple[int, int]:
    """The rows and cols that a block spans, if it can have a spectrum."""
    sample.require_testable(one_row=True, second_axis=bool((sample.row != sample.row[:1]).any()))
    height, width = int(np.ptp(sample.row)) + 1, int(np.ptp(sample.col)) + 1
    if height * width > min(_SPARE_CELLS + CELLS_PER_TREE * len(sample), _MOST_CELLS):
        raise NotTestable(tr("its trees are strewn too widely for a spectrum; part them with a block field"))
    return height, width


def transform(sample: BlockSample, values: Floats, shape: tuple[int, int]) -> Array:
    """The Fourier transform of values at the block's sites, with nothing at the others."""
    image = np.zeros(shape)
    image[sample.row - sample.row.min(), sample.col - sample.col.min()] = values
    return fft.fft2(image)


def spectrum(sample: BlockSample) -> Spectrum:
    """The periodogram of the standardised values, and its average over nearby frequencies."""
    shape, values = extent(sample), within_strata(sample)
    raw = np.abs(transform(sample, (values - values.mean()) / values.std(), shape)) ** 2 / len(sample)
    # The mean was taken out, so frequency zero holds nothing and must not pull its neighbours down.
    known = np.ones(shape)
    known[0, 0] = 0
    width = np.sqrt(shape) / 4
    smooth, weight = (ndimage.gaussian_filter(image, width, mode="wrap") for image in (raw, known))
    index = np.arange(raw.size)
    row, col = np.unravel_index(index, shape)
    kept = (index > 0) & (index <= np.ravel_multi_index((-row, -col), shape, mode="wrap"))
    frequency = np.column_stack([row[kept], col[kept]]) / shape
    return Spectrum(shape, frequency, raw.ravel()[kept], (smooth / weight).ravel()[kept])


def on_ground(frame: Frame, frequency: Floats) -> Floats:
    """Frequencies as cycles a metre, east and north."""
    return frequency @ np.linalg.inv([frame.across, frame.along]).T


def longest(frame: Frame, frequency: Floats) -> Floats:
    """Waves that differ by whole cycles a step look alike at the sites. Take the longest of each."""
    wrapped = frequency - np.rint(frequency)
    shifts = on_ground(frame, _ALIASES)
    lengths = 2 * on_ground(frame, wrapped) @ shifts.T + np.sum(shifts**2, axis=1)
    return wrapped + _ALIASES[lengths.argmin(axis=-1)]


def period_and_bearing(frame: Frame, frequency: Floats) -> tuple[Floats, Floats]:
    """The distance from crest to crest, and the bearing on which it is measured, from 0 up to 180 degrees."""
    east, north = on_ground(frame, frequency).T
    return 1 / np.hypot(east, north), np.round(np.degrees(np.arctan2(east, north)), 6) % 180
