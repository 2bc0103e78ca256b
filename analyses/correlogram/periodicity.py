"""A line in the spectrum: a wave that stands out from the smooth background, which patches and trends make.

Shuffling cannot test this, since any patchy field differs from its shuffles. Instead a peak is compared with
the frequencies round it, and must also outdo three things that mimic a line:

- a hill, such as patches raise round frequency zero: so the nearest frequencies, and the longer ones;
- a ridge, such as odd rows, long patches or a straight boundary raise: so the lines through it;
- the echo of stronger waves in the pattern of gaps, lanes and edges.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...core.arrays import Array, Bools, Floats
from ...core.errors import NotTestable
from ...core.lattice.samples import BlockSample, within_strata
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .spectrum import extent, longest, on_ground, period_and_bearing, transform

MIN_TREES = 60
# Fewer repeats than this across the block are patches.
MIN_CYCLES = 2.8
_PEAKS = 4
_HARMONICS = 8
# Widths in Fourier steps: of a line itself, and of the neighbourhood that it is compared with.
_LOBE = 0.9
_REACH = 6
_TRANSECT_REACH = 18
# Hills and ridges are taken to cover this many lines of frequencies along each axis.
_BREADTH = 5
# Above this extent, a finer grid would take too much memory.
_FINE_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Wave:
    """The likeliest periodicity of a block. ``p_value`` allows for the search over all frequencies."""

    frequency: Floats
    period: float  # on the ground
    bearing: float  # on which it repeats; the bands run at right angles
    amplitude: float  # half the difference between crest and trough, in the field's unit
    p_value: float


@dataclass(frozen=True, eq=False)
class _Search:
    """A block's detrended periodogram, on a grid finer than the Fourier frequencies."""

    sample: BlockSample
    sites: Floats  # (trees, 2), from their centre
    values: Floats
    power: Floats
    window: Floats  # the share of a wave's power that the gaps and edges echo at each distance from it
    metric: Floats  # a frequency's squared length in Fourier steps, which are one cycle across the block

    @property
    def shape(self) -> Array:
        return np.array(self.power.shape)

    @property
    def reach(self) -> int:
        return _REACH if self.shape.min() > 1 else _TRANSECT_REACH

    def at(self, image: Floats, frequency: Floats) -> Floats:
        return image[tuple((np.rint(frequency * self.shape).astype(np.int64) % self.shape).T)]

    def steps(self, frequency: Floats) -> Floats:
        return np.sqrt(np.sum(frequency @ self.metric * frequency, axis=-1))

    def apart(self, frequency: Floats, other: Floats) -> Floats:
        """Fourier steps to the nearer of ``other`` and its opposite."""
        gaps = np.array([frequency - other, frequency + other])
        return self.steps(gaps - np.rint(gaps)).min(axis=0)


def periodicity(sample: BlockSample, alpha: float, progress: Progress = SILENT) -> Wave:
    """The strongest wave that stands out at level ``alpha``, or else the one that comes nearest to it."""
    search = _search(sample, progress.part(0, 0.3))
    progress(0.3)
    waves = [_wave(search, frequency) for frequency, _ in progress.part(0.3, 1).over(_candidates(search))]
    if not waves:
        raise NotTestable(tr("it is too small for a pattern to repeat three times"))
    clear = [wave for wave in waves if wave.p_value <= alpha]
    if not clear:
        return min(waves, key=lambda wave: (wave.p_value, -wave.amplitude))
    strongest = max(clear, key=lambda wave: wave.amplitude)
    # Narrow bands, such as one row in six, have overtones as strong as the wave itself.
    orders = np.arange(1, _HARMONICS + 1)[:, None]
    roots = [wave for wave in clear if (search.apart(orders * wave.frequency, strongest.frequency) < _LOBE).any()]
    return max(roots, key=lambda wave: wave.period)


def _search(sample: BlockSample, progress: Progress) -> _Search:
    spans = extent(sample)
    if len(sample) < MIN_TREES:
        raise NotTestable(tr("it has too few trees to show a periodicity"))
    sites = np.column_stack([sample.row - sample.row.mean(), sample.col - sample.col.mean()])
    u, v = (sites / spans).T
    own = within_strata(sample)
    values = _residual(own - own.mean(), np.array([np.ones(len(u)), u, v, u * u, u * v, v * v]))
    if values.std() < 1e-6 * own.std():
        raise NotTestable(tr("its values are a smooth trend and nothing else"))
    progress(0.3)
    fine = 2 if spans[0] * spans[1] <= _FINE_CELLS else 1
    height, width = (fft.next_fast_len(fine * span) if span > 1 else 1 for span in spans)
    power, window = (np.abs(transform(sample, one, (height, width))) ** 2 for one in (values, np.ones(len(sample))))
    metric = 12 * sites.T @ sites / len(sample) + np.eye(2)
    return _Search(sample, sites, values, power, window / len(sample) ** 2, metric)


def _residual(values: Floats, terms: Floats) -> Floats:
    return values - np.linalg.lstsq(terms @ terms.T, terms @ values, rcond=1e-9)[0] @ terms


def _candidates(search: _Search) -> list[Floats]:
    """The peaks that stand highest above their surroundings, and strong waves of which they may be overtones."""
    power, frame = search.power, search.sample.grid.frame
    peaks = np.argwhere((power == ndimage.maximum_filter(power, 3, mode="wrap")) & (power > 0))
    around = ndimage.uniform_filter(power, np.minimum(4 * search.reach + 1, search.shape), mode="wrap")
    prominence = power[tuple(peaks.T)] / np.maximum(around[tuple(peaks.T)], 1e-12 * power.mean())
    found: list[Floats] = []

    def add(frequency: Floats) -> None:
        frequency = longest(frame, _summit(search, frequency))
        if search.steps(frequency) >= MIN_CYCLES and all(search.apart(frequency, own) > _LOBE for own in found):
            found.append(frequency)

    for peak in peaks[np.argsort(-prominence, kind="stable")[: 10 * _PEAKS]]:
        if len(found) < _PEAKS:
            add(peak / search.shape)
    for frequency in found.copy():
        roots = frequency / np.arange(2, _HARMONICS + 1)[:, None]
        for root in roots[search.at(search.power, roots) >= 0.4 * search.at(search.power, frequency)]:
            if len(found) < 2 * _PEAKS:
                add(root)
    return found


def _summit(search: _Search, frequency: Floats) -> Floats:
    """The top of a quadratic through the heights at the nine nearest points of the grid."""
    centre = np.rint(frequency * search.shape)
    offsets = np.mgrid[-1:2, -1:2].reshape(2, -1).T
    height = np.sqrt(search.at(search.power, (centre + offsets) / search.shape)).reshape(3, 3)
    slope = np.array([height[2, 1] - height[0, 1], height[1, 2] - height[1, 0]]) / 2
    twist = (height[0, 0] + height[2, 2] - height[0, 2] - height[2, 0]) / 4
    bend = np.array([[height[:, 1] @ (1, -2, 1), twist], [twist, height[1] @ (1, -2, 1)]])
    return (centre - np.clip(np.linalg.lstsq(bend, slope, rcond=1e-9)[0], -0.7, 0.7)) / search.shape


def _wave(search: _Search, frequency: Floats) -> Wave:
    phase = 2 * np.pi * search.sites @ frequency
    rest = _residual(search.values, np.array([np.cos(phase), np.sin(phase)]))
    explained = float(search.values @ search.values - rest @ rest)
    # In the periodogram's unit: cosine and sine each take one share of the noise, as its two parts do.
    height = explained * len(rest) / 2
    background = np.abs(transform(search.sample, rest, (search.shape[0], search.shape[1]))) ** 2
    p_value = 0.0
    for chance in _chances(search, frequency, height, background):
        p_value = max(p_value, chance)
        if p_value >= 1:
            break
    period, bearing = period_and_bearing(search.sample.grid.frame, frequency)
    amplitude = float(np.ptp(search.values - rest) / 2)
    return Wave(frequency, float(period), float(bearing), amplitude, float(min(p_value, 1)))


def _chances(search: _Search, frequency: Floats, height: float, background: Floats) -> Iterator[float]:
    """For each thing that may mimic a line, the chance that it raises so high a peak somewhere."""
    around, *sides = _around(search, frequency, background)
    lengths = search.metric - np.eye(2)
    line, area = np.sqrt(np.diag(lengths)).sum(), np.sqrt(max(np.linalg.det(lengths), 0))
    yield _anywhere(_tail(height, *around), line, area)
    # Hills, ridges and echoes take up little of the spectrum, so fewer frequencies can be mistaken for them.
    broad = min(_BREADTH * line, line + area)
    for side in sides:
        yield _anywhere(_tail(height, *side), broad)
    for direction in (frequency, *np.eye(2)[np.diag(lengths) > _REACH**2]):
        yield _anywhere(_tail(height, *_ridge(search, frequency, direction, background)), broad)
    yield _anywhere(np.exp(-height / _echo(search, frequency)), line)


def _anywhere(tail: float, line: float, area: float = 0.0) -> float:
    """From the chance at one frequency to the expected number of such peaks on a line and an area of them.

    This is Rice's formula, which counts the peaks between the Fourier frequencies too.
    """
    level = -np.log(max(tail, 1e-300))
    return float(tail * (1 + line / 2 * np.sqrt(np.pi * level / 3) + area * np.pi / 12 * max(2 * level - 1, 0)))


def _tail(height: float, mean: float, count: float) -> float:
    """The chance that an exponential ordinate stands so high above the mean of ``count`` others."""
    return float((1 + height / max(mean * count, 1e-12 * height)) ** -count) if count and height > 0 else 1.0


def _independent(search: _Search, points: float) -> float:
    """How many Fourier frequencies some points of the grid are worth."""
    return float(points * np.sqrt(np.linalg.det(search.metric)) / search.power.size)


def _free(search: _Search, frequency: Floats, others: Floats, harmonics: int) -> Bools:
    """Which frequencies are clear of the wave, of its overtones and of the trend that was taken out."""
    lines = np.arange(harmonics + 1)[:, None, None] * frequency
    return search.apart(others, lines).min(axis=0) > _LOBE


def _around(search: _Search, frequency: Floats, background: Floats) -> list[tuple[float, float]]:
    """The mean and the worth of the frequencies round a wave: all of them, the longer ones and the nearest."""
    half = np.ceil(search.reach * np.sqrt(np.diag(np.linalg.inv(search.metric))) * search.shape)
    rows, cols = np.minimum(half, (search.shape - 1) // 2).astype(np.int64)
    offsets = np.mgrid[-rows : rows + 1, -cols : cols + 1].reshape(2, -1).T / search.shape
    others = frequency + offsets[search.steps(offsets) <= search.reach]
    others = others[_free(search, frequency, others, 1)]
    # A frequency and its opposite are one and the same, should both be in reach.
    mirrored = others + frequency
    weight = np.where(search.steps(mirrored - np.rint(mirrored)) <= search.reach, 0.5, 1)
    frame = search.sample.grid.frame
    inner = np.hypot(*on_ground(frame, longest(frame, others)).T) < np.hypot(*on_ground(frame, frequency))
    near = search.steps(others - frequency) <= search.reach / 2.5
    levels = search.at(background, others)
    return [
        (levels @ own / max(own.sum(), 1), _independent(search, own.sum()))
        for own in (weight, weight * inner, weight * near)
    ]


def _ridge(search: _Search, frequency: Floats, direction: Floats, background: Floats) -> tuple[float, float]:
    """The mean and the worth of the frequencies on a line through a wave."""
    reach = max(1.5 * search.reach, float(search.steps(frequency)) / 2)
    offsets = np.outer(np.arange(-reach, reach, 0.5), direction / search.steps(direction))
    others = frequency + offsets[np.abs(offsets).max(axis=1) < 0.5]
    others = others[_free(search, frequency, others, 3)]
    return (float(search.at(background, others).mean()), len(others) / 2) if len(others) else (0.0, 0.0)


def _echo(search: _Search, frequency: Floats) -> float:
    """The power that gaps and edges carry to a frequency from waves about as strong or stronger."""
    own = search.at(search.power, frequency)
    strong = np.argwhere(search.power >= own / 2)
    sources = strong / search.shape
    outside = search.apart(sources, frequency) > 2 * _LOBE
    carried = search.power[tuple(strong[outside].T)] @ search.at(search.window, frequency - sources[outside])
    return float(_independent(search, carried) + 1e-9 * own)
