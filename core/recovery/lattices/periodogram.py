"""Lattices that might fit a window of trees, from the peaks of its periodogram (Bartlett 1964)."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, Floats, Ints, matrix_products
from .. import constants as c
from ..basis import Basis, cross

# Frequencies are in cycles per standard deviation of the window, on each of its principal axes.
_STEP = 0.115
# Below this frequency lies the window's own outline.
_LOWEST = 0.4
# Windows are gathered by how many frequencies they need, to be transformed together.
_SIZES = np.array([16, 20, 24, 28, 32, 40, 48, 64, 96, 128, 192])
_CELLS_AT_ONCE = 100_000
_CROSS = np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]])[:, :, None]


def candidates(point: Array, inside: Bools, closest: Floats, rounding: float) -> tuple[Basis, Bools]:
    """Return reduced bases, shaped (windows, candidates), and which of them exist.

    ``point`` is (windows, trees) about each window's mean, and ``closest`` a short distance between its trees.
    """
    count = inside.sum(axis=1)
    size, skew = (np.abs(point) ** 2 * inside).sum(axis=1) / count, (point**2 * inside).sum(axis=1) / count
    axis = np.exp(0.5j * np.angle(skew))
    long = np.sqrt((size + np.abs(skew)) / 2)
    short = np.sqrt(np.maximum((size - np.abs(skew)) / 2, (0.3 * closest) ** 2))
    turned = point / axis[:, None]
    white = turned.real / long[:, None] + 1j * turned.imag / short[:, None]

    peak, found = np.zeros((len(point), c.PEAKS), dtype=complex), np.zeros((len(point), c.PEAKS), dtype=bool)
    steps = _SIZES[np.minimum(np.searchsorted(_SIZES, c.HIGHEST_FREQUENCY * long / closest / _STEP), len(_SIZES) - 1)]
    steps = np.minimum(steps, _SIZES[min(np.searchsorted(_SIZES, 10 * np.sqrt(point.shape[1])), len(_SIZES) - 1)])
    for half in np.unique(steps):
        windows = np.flatnonzero(steps == half)
        for part in np.array_split(windows, 1 + len(windows) * 2 * half**2 // _CELLS_AT_ONCE):
            if len(part):
                peak[part], found[part] = _peaks(white[part], inside[part], half, long[part] / short[part])

    wave = (peak.real / long[:, None] + 1j * peak.imag / short[:, None]) * axis[:, None]
    # Rounding makes waves of its own, and repeats each true one at a higher frequency.
    found &= np.abs(wave) * rounding < c.NYQUIST
    order = np.argsort(~found, axis=1, kind="stable")
    peak, wave, found = (np.take_along_axis(item, order, axis=1) for item in (peak, wave, found))
    first, second, exists = _pairs(peak, found)
    first_wave = np.where(exists, np.take_along_axis(wave, first, axis=1), 1)
    second_wave = np.where(exists, np.take_along_axis(wave, second, axis=1), 1j)
    area = cross(first_wave, second_wave)
    return Basis(np.zeros_like(first_wave), -1j * second_wave / area, 1j * first_wave / area).reduced(), exists


def in_phase(basis: Basis, point: Array, inside: Bools) -> Basis:
    """Return each window's bases, shifted to where its trees are."""
    turns = basis[:, :, None].lag(point[:, None, :])
    phase = [np.angle((_wave(part) * inside[:, None, :]).sum(axis=2)) for part in (turns.real, turns.imag)]
    return Basis(basis.step((phase[0] + 1j * phase[1]) / (2 * np.pi)), basis.along, basis.across)


def _wave(cycles: Floats) -> Array:
    angle = np.float32(2 * np.pi) * cycles.astype(np.float32, copy=False)
    wave = np.empty(angle.shape, dtype=np.complex64)
    wave.real, wave.imag = np.cos(angle), np.sin(angle)
    return wave


def _peaks(white: Array, inside: Bools, half: int, stretch: Floats) -> tuple[Array, Bools]:
    """Return the strongest local maxima on half the plane, strongest first."""
    u, v = _STEP * np.arange(-1, half + 1, dtype=np.float32), _STEP * np.arange(-half, half + 1, dtype=np.float32)
    by_u = _wave(u[:, None] * white.real[:, None, :].astype(np.float32)) * inside[:, None, :]
    by_v = _wave(white.imag[:, :, None].astype(np.float32) * v)
    sums = matrix_products(by_u, by_v)
    power = sums.real**2 + sums.imag**2
    core = power[:, 1:-1, 1:-1]
    count = inside.sum(axis=1)
    top = core > np.minimum(2.5, 0.4 * count).astype(np.float32)[:, None, None]
    top &= (core >= power[:, :-2, 1:-1]) & (core > power[:, 2:, 1:-1])
    top &= (core >= power[:, 1:-1, :-2]) & (core > power[:, 1:-1, 2:])
    top[:, 0, :half] = False
    window, i, j = np.nonzero(top)
    i, j = i + 1, j + 1
    middle, west, east, south, north = np.sqrt(power[window, i + _CROSS[0], j + _CROSS[1]])
    shift_u, gain_u = _summit(west, middle, east)
    shift_v, gain_v = _summit(south, middle, north)
    frequency = u[i] + _STEP * shift_u + 1j * (v[j] + _STEP * shift_v)
    # Of a wave and its harmonics, which are as strong on an exact grid, the longest comes first.
    pace = np.hypot(frequency.real, frequency.imag * stretch[window]) / np.sqrt(count[window])
    strength = (middle + gain_u + gain_v) / (1 + 0.5 * pace) * (np.abs(frequency) > _LOWEST)
    order = np.argsort(window - strength / (2 * white.shape[1]), kind="stable")
    window, frequency, strength = window[order], frequency[order], strength[order]
    rank = np.arange(len(window)) - np.searchsorted(window, window)
    keep = (rank < c.PEAKS) & (strength > 0)
    peak = np.zeros((len(white), c.PEAKS), dtype=complex)
    peak[window[keep], rank[keep]] = frequency[keep]
    return peak, peak != 0


def _summit(before: Floats, middle: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Return where the parabola through three heights peaks, and by how much it tops the middle one."""
    shift = (after - before) / (2 * ((middle - before) + (middle - after)) + 1e-9)
    return shift, shift * (after - before) / 4


def _pairs(peak: Array, found: Bools) -> tuple[Ints, Ints, Bools]:
    """Return the indices of pairs of peaks that point different ways."""
    lead = peak[:, : c.PAIRED_PEAKS, None]
    longer = np.maximum(np.abs(lead), np.abs(peak[:, None, :]))
    crossing = found[:, None, :] & (np.abs(cross(lead, peak[:, None, :])) > 0.25 * longer)
    crossing &= np.arange(c.PEAKS) > np.arange(c.PAIRED_PEAKS)[:, None]
    second = np.argsort(~crossing, axis=2, kind="stable")[:, :, : c.PAIRED_PEAKS]
    exists = np.take_along_axis(crossing, second, axis=2).reshape(len(peak), -1)
    return (
        np.broadcast_to(np.repeat(np.arange(c.PAIRED_PEAKS), c.PAIRED_PEAKS), exists.shape),
        second.reshape(len(peak), -1),
        exists,
    )
