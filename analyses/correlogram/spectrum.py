"""The two-dimensional periodogram of a block (Bartlett 1975, §2.1 and §3.2.1), and the test for a periodicity.

A frequency is (cycles a row, cycles a col), with cols axial on a triangular lattice.

A periodicity is a line in the spectrum: a wave that stands out from the smooth background that patches and trends
make. Shuffling cannot test it, since any patchy field differs from its shuffles. Instead a peak is compared with the
frequencies round it, and must also stand out from three things that mimic a line:

- a hill, such as patches raise round frequency zero, which is measured at the nearest and at the longer frequencies;
- a ridge, such as odd rows, long patches or a straight boundary raise, which is measured on lines through the peak;
- the leakage from stronger waves through the pattern of gaps, lanes and edges.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...core.arrays import Array, Bools, Floats
from ...core.errors import NotTestable
from ...core.lattice.raster import CELLS_PER_TREE
from ...core.lattice.samples import BlockSample, within_strata
from ...core.lattice.site_geometry import Frame
from ...core.progress import SILENT, Progress
from ...core.text import tr

# Frequencies cannot skip a gap as lags can, so the whole extent of the block is transformed. These bound its size.
_SPARE_CELLS = 100_000
_MOST_CELLS = 10_000_000
# Above this extent, a grid finer than the Fourier frequencies would take too much memory.
_FINE_CELLS = 2_000_000
_THREE_BY_THREE = np.mgrid[-1:2, -1:2].reshape(2, -1).T

MIN_TREES = 60
# A wave with fewer repeats than this across the block is taken for patches.
MIN_CYCLES = 2.8
_PEAKS = 4
_HARMONICS = 8
# Widths in Fourier steps: of a line itself, and of the neighbourhood that it is compared with.
_LOBE = 0.9
_REACH = 6
_TRANSECT_REACH = 18
# Hills and ridges are taken to cover this many lines of frequencies along each axis.
_BREADTH = 5


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power at one of each opposite pair of Fourier frequencies. It averages 1 where values are independent."""

    shape: tuple[int, int]  # the rows and cols that the block spans
    frequency: Floats  # (frequencies, 2)
    raw: Floats
    smooth: Floats


@dataclass(frozen=True, eq=False)
class Wave:
    """The likeliest periodicity of a block. ``p_value`` allows for the search over all frequencies."""

    frequency: Floats
    period: float  # on the ground
    bearing: float  # on which it repeats; the bands run at right angles
    amplitude: float  # half the difference between crest and trough, in the field's unit
    p_value: float


def spectrum(sample: BlockSample) -> Spectrum:
    """Return the periodogram of the standardised values, and its average over nearby frequencies."""
    shape, values = _extent(sample), within_strata(sample)
    raw = np.abs(_transform(sample, (values - values.mean()) / values.std(), shape)) ** 2 / len(sample)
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


def _extent(sample: BlockSample) -> tuple[int, int]:
    """Return the rows and cols that a block spans, or raise ``NotTestable`` if it can have no spectrum."""
    sample.require_testable(one_row=True, second_axis=bool((sample.row != sample.row[:1]).any()))
    height, width = int(np.ptp(sample.row)) + 1, int(np.ptp(sample.col)) + 1
    if height * width > min(_SPARE_CELLS + CELLS_PER_TREE * len(sample), _MOST_CELLS):
        raise NotTestable(tr("its trees are strewn too widely for a spectrum; part them with a block field"))
    return height, width


def _transform(sample: BlockSample, values: Floats, shape: tuple[int, ...]) -> Array:
    """Return the Fourier transform of values at the block's sites, with 0 at all other sites."""
    image = np.zeros(shape)
    image[sample.row - sample.row.min(), sample.col - sample.col.min()] = values
    return fft.fft2(image)


def on_ground(frame: Frame, frequency: Floats) -> Floats:
    """Convert frequencies to cycles a metre, east and north."""
    return frequency @ np.linalg.inv([frame.across, frame.along]).T


def longest_alias(frame: Frame, frequency: Floats) -> Floats:
    """Return the longest of the waves that look alike at the sites, which differ by whole cycles a step."""
    wrapped = frequency - np.rint(frequency)
    shifts = on_ground(frame, _THREE_BY_THREE)
    lengths = 2 * on_ground(frame, wrapped) @ shifts.T + np.sum(shifts**2, axis=1)
    return wrapped + _THREE_BY_THREE[lengths.argmin(axis=-1)]


def period_and_bearing(frame: Frame, frequency: Floats) -> tuple[Floats, Floats]:
    """Return the distance from crest to crest, and the bearing on which it is measured, from 0 up to 180 degrees."""
    east, north = on_ground(frame, frequency).T
    return 1 / np.hypot(east, north), np.round(np.degrees(np.arctan2(east, north)), 6) % 180


def periodicity(sample: BlockSample, alpha: float, progress: Progress = SILENT) -> Wave:
    """Return the strongest wave that is significant at ``alpha``, or else the wave that comes nearest to it."""
    search = _prepare_search(sample, progress.part(0, 0.3))
    progress(0.3)
    waves = [_tested_wave(search, frequency) for frequency, _ in progress.part(0.3, 1).over(_candidates(search))]
    if not waves:
        raise NotTestable(tr("it is too small for a pattern to repeat three times"))
    clear = [wave for wave in waves if wave.p_value <= alpha]
    if not clear:
        return min(waves, key=lambda wave: (wave.p_value, -wave.amplitude))
    strongest = max(clear, key=lambda wave: wave.amplitude)
    # Narrow bands, such as one row in six, have overtones as strong as the wave itself.
    orders = np.arange(1, _HARMONICS + 1)[:, None]
    fundamentals = [
        wave for wave in clear if (search.apart(orders * wave.frequency, strongest.frequency) < _LOBE).any()
    ]
    return max(fundamentals, key=lambda wave: wave.period)


@dataclass(frozen=True, eq=False)
class _PeakSearch:
    """A block's detrended periodogram, on a grid finer than the Fourier frequencies."""

    sample: BlockSample
    sites: Floats  # (trees, 2), from their centre
    values: Floats
    power: Floats
    window: Floats  # the share of a wave's power that the gaps and edges leak to each distance from it
    metric: Floats  # a frequency's squared length in Fourier steps, which are one cycle across the block

    @property
    def shape(self) -> Array:
        return np.array(self.power.shape)

    @property
    def reach(self) -> int:
        return _REACH if self.shape.min() > 1 else _TRANSECT_REACH

    def at(self, image: Floats, frequency: Floats) -> Floats:
        """Read an image of this grid at the points nearest to some frequencies."""
        return image[tuple((np.rint(frequency * self.shape).astype(np.int64) % self.shape).T)]

    def steps(self, frequency: Floats) -> Floats:
        """Return the length of frequencies in Fourier steps."""
        return np.sqrt(np.sum(frequency @ self.metric * frequency, axis=-1))

    def apart(self, frequency: Floats, other: Floats) -> Floats:
        """Return the Fourier steps to the nearer of ``other`` and its opposite."""
        gaps = np.array([frequency - other, frequency + other])
        return self.steps(gaps - np.rint(gaps)).min(axis=0)


def _prepare_search(sample: BlockSample, progress: Progress) -> _PeakSearch:
    spans = _extent(sample)
    if len(sample) < MIN_TREES:
        raise NotTestable(tr("it has too few trees to show a periodicity"))
    sites = np.column_stack([sample.row - sample.row.mean(), sample.col - sample.col.mean()])
    u, v = (sites / spans).T
    deviations = within_strata(sample)
    values = _residual(deviations - deviations.mean(), np.array([np.ones(len(u)), u, v, u * u, u * v, v * v]))
    if values.std() < 1e-6 * deviations.std():
        raise NotTestable(tr("its values are a smooth trend and nothing else"))
    progress(0.3)
    fine = 2 if spans[0] * spans[1] <= _FINE_CELLS else 1
    height, width = (fft.next_fast_len(fine * span) if span > 1 else 1 for span in spans)
    power, window = (
        np.abs(_transform(sample, series, (height, width))) ** 2 for series in (values, np.ones(len(sample)))
    )
    metric = 12 * sites.T @ sites / len(sample) + np.eye(2)
    return _PeakSearch(sample, sites, values, power, window / len(sample) ** 2, metric)


def _residual(values: Floats, terms: Floats) -> Floats:
    return values - np.linalg.lstsq(terms @ terms.T, terms @ values, rcond=1e-9)[0] @ terms


def _candidates(search: _PeakSearch) -> list[Floats]:
    """Return the peaks that stand highest above their background, and strong waves of which they may be overtones."""
    power, frame = search.power, search.sample.grid.frame
    peaks = np.argwhere((power == ndimage.maximum_filter(power, 3, mode="wrap")) & (power > 0))
    around = ndimage.uniform_filter(power, np.minimum(4 * search.reach + 1, search.shape), mode="wrap")
    prominence = power[tuple(peaks.T)] / np.maximum(around[tuple(peaks.T)], 1e-12 * power.mean())
    found: list[Floats] = []

    def add(frequency: Floats) -> None:
        frequency = longest_alias(frame, _interpolated_peak(search, frequency))
        if search.steps(frequency) >= MIN_CYCLES and all(search.apart(frequency, other) > _LOBE for other in found):
            found.append(frequency)

    for peak in peaks[np.argsort(-prominence, kind="stable")[: 10 * _PEAKS]]:
        if len(found) < _PEAKS:
            add(peak / search.shape)
    for frequency in found.copy():
        fundamentals = frequency / np.arange(2, _HARMONICS + 1)[:, None]
        for fundamental in fundamentals[
            search.at(search.power, fundamentals) >= 0.4 * search.at(search.power, frequency)
        ]:
            if len(found) < 2 * _PEAKS:
                add(fundamental)
    return found


def _interpolated_peak(search: _PeakSearch, frequency: Floats) -> Floats:
    """Return the top of a quadratic through the heights at the nine nearest points of the grid."""
    centre = np.rint(frequency * search.shape)
    height = np.sqrt(search.at(search.power, (centre + _THREE_BY_THREE) / search.shape)).reshape(3, 3)
    slope = np.array([height[2, 1] - height[0, 1], height[1, 2] - height[1, 0]]) / 2
    twist = (height[0, 0] + height[2, 2] - height[0, 2] - height[2, 0]) / 4
    bend = np.array([[height[:, 1] @ (1, -2, 1), twist], [twist, height[1] @ (1, -2, 1)]])
    return (centre - np.clip(np.linalg.lstsq(bend, slope, rcond=1e-9)[0], -0.7, 0.7)) / search.shape


def _tested_wave(search: _PeakSearch, frequency: Floats) -> Wave:
    phase = 2 * np.pi * search.sites @ frequency
    rest = _residual(search.values, np.array([np.cos(phase), np.sin(phase)]))
    explained = float(search.values @ search.values - rest @ rest)
    # In the periodogram's unit: cosine and sine each take one share of the noise, as its two parts do.
    height = explained * len(rest) / 2
    background = np.abs(_transform(search.sample, rest, search.power.shape)) ** 2
    p_value = 0.0
    for chance in _peak_p_values(search, frequency, height, background):
        p_value = max(p_value, chance)
        if p_value >= 1:
            break
    period, bearing = period_and_bearing(search.sample.grid.frame, frequency)
    amplitude = float(np.ptp(search.values - rest) / 2)
    return Wave(frequency, float(period), float(bearing), amplitude, float(min(p_value, 1)))


def _peak_p_values(search: _PeakSearch, frequency: Floats, height: float, background: Floats) -> Iterator[float]:
    """Yield, for each thing that may mimic a line, the chance that it raises so high a peak somewhere."""
    around, *sides = _local_backgrounds(search, frequency, background)
    lengths = search.metric - np.eye(2)
    line, area = np.sqrt(np.diag(lengths)).sum(), np.sqrt(max(np.linalg.det(lengths), 0))
    yield _expected_peaks(_ordinate_tail(height, *around), line, area)
    # Hills, ridges and leakage take up little of the spectrum, so fewer frequencies can be mistaken for them.
    broad = min(_BREADTH * line, line + area)
    for side in sides:
        yield _expected_peaks(_ordinate_tail(height, *side), broad)
    for direction in (frequency, *np.eye(2)[np.diag(lengths) > _REACH**2]):
        yield _expected_peaks(
            _ordinate_tail(height, *_ridge_background(search, frequency, direction, background)), broad
        )
    yield _expected_peaks(np.exp(-height / _leakage(search, frequency)), line)


def _expected_peaks(tail: float, line: float, area: float = 0.0) -> float:
    """Convert the chance at one frequency to the expected number of such peaks on a line and an area of them.

    This is Rice's formula, which counts the peaks between the Fourier frequencies too.
    """
    level = -np.log(max(tail, 1e-300))
    return float(tail * (1 + line / 2 * np.sqrt(np.pi * level / 3) + area * np.pi / 12 * max(2 * level - 1, 0)))


def _ordinate_tail(height: float, mean: float, count: float) -> float:
    """Return the chance that an exponential ordinate stands so high above the mean of ``count`` others."""
    return float((1 + height / max(mean * count, 1e-12 * height)) ** -count) if count and height > 0 else 1.0


def _effective_count(search: _PeakSearch, points: float) -> float:
    """Return the number of independent Fourier frequencies that some points of the grid amount to."""
    return float(points * np.sqrt(np.linalg.det(search.metric)) / search.power.size)


def _clear_of_wave(search: _PeakSearch, frequency: Floats, others: Floats, harmonics: int) -> Bools:
    """Return which frequencies are clear of the wave, of its overtones and of the trend that was taken out."""
    lines = np.arange(harmonics + 1)[:, None, None] * frequency
    return search.apart(others, lines).min(axis=0) > _LOBE


def _local_backgrounds(search: _PeakSearch, frequency: Floats, background: Floats) -> list[tuple[float, float]]:
    """Return the mean power and effective count round a wave: of all frequencies, the longer ones and the nearest."""
    half = np.ceil(search.reach * np.sqrt(np.diag(np.linalg.inv(search.metric))) * search.shape)
    rows, cols = np.minimum(half, (search.shape - 1) // 2).astype(np.int64)
    offsets = np.mgrid[-rows : rows + 1, -cols : cols + 1].reshape(2, -1).T / search.shape
    others = frequency + offsets[search.steps(offsets) <= search.reach]
    others = others[_clear_of_wave(search, frequency, others, 1)]
    # A frequency and its opposite are one and the same, should both be in reach.
    mirrored = others + frequency
    weight = np.where(search.steps(mirrored - np.rint(mirrored)) <= search.reach, 0.5, 1)
    frame = search.sample.grid.frame
    inner = np.hypot(*on_ground(frame, longest_alias(frame, others)).T) < np.hypot(*on_ground(frame, frequency))
    near = search.steps(others - frequency) <= search.reach / 2.5
    levels = search.at(background, others)
    return [
        (levels @ weights / max(weights.sum(), 1), _effective_count(search, weights.sum()))
        for weights in (weight, weight * inner, weight * near)
    ]


def _ridge_background(
    search: _PeakSearch, frequency: Floats, direction: Floats, background: Floats
) -> tuple[float, float]:
    """Return the mean power and effective count of the frequencies on a line through a wave."""
    reach = max(1.5 * search.reach, float(search.steps(frequency)) / 2)
    offsets = np.outer(np.arange(-reach, reach, 0.5), direction / search.steps(direction))
    others = frequency + offsets[np.abs(offsets).max(axis=1) < 0.5]
    others = others[_clear_of_wave(search, frequency, others, 3)]
    return (float(search.at(background, others).mean()), len(others) / 2) if len(others) else (0.0, 0.0)


def _leakage(search: _PeakSearch, frequency: Floats) -> float:
    """Return the power that gaps and edges carry to a frequency from waves about as strong or stronger."""
    peak = search.at(search.power, frequency)
    strong = np.argwhere(search.power >= peak / 2)
    sources = strong / search.shape
    outside = search.apart(sources, frequency) > 2 * _LOBE
    carried = search.power[tuple(strong[outside].T)] @ search.at(search.window, frequency - sources[outside])
    return float(_effective_count(search, carried) + 1e-9 * peak)
