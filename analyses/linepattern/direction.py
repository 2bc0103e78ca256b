"""The mean bearing, its strength and interval, and Rayleigh's test of whether any bearing is favoured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.arrays import Array, Ints
from ...core.inference.intervals import TAIL, patch_totals, patches
from .line_set import LineSet

MIN_LINES = 5
# The share of the significance level that goes to looking for two bearings that cancel each other.
PAIR_SHARE = 0.2
# Few and large, so that a gust or a bundle seldom spans two of them.
_PATCHES = 6
# Other p-values are scaled by their ratio to these, so none may underflow to 0.
_SMALLEST = 1e-100


@dataclass(frozen=True)
class Direction:
    """Angles are in degrees. Lines with no direction have bearings under 180."""

    bearing: float = np.nan
    margin: float = np.nan  # from the bearing to either end of its 95% interval; NaN if that has no ends
    strength: float = np.nan  # the mean resultant length: 0 for no preference, 1 for parallel lines
    p_value: float = np.nan  # for one favoured bearing or a pair
    single_p: float = np.nan  # for one alone, on the same scale
    pair: float = np.nan  # the first of two opposite bearings, or of two axes at right angles
    pair_strength: float = np.nan


def direction(line_set: LineSet, dependent: bool = False) -> Direction:
    """With ``dependent``, near lines are alike, and each patch of them counts as one witness."""
    if not len(line_set):
        return Direction()
    turn, unit = 360 / line_set.fold, np.exp(1j * line_set.fold * line_set.bearing)
    mean, second = unit.mean(), np.mean(unit**2)
    bearing = _degrees(mean, turn) if abs(mean) > 1e-9 else np.nan
    if len(line_set) < MIN_LINES:
        return Direction(bearing, strength=abs(mean))
    patch = _patches(line_set.middle) if dependent else None
    witnesses = [unit] if patch is None else [unit, _summed(unit, patch)]
    single, paired = (
        max(rayleigh(own), 0 if patch is None else agreement(_summed(own, patch))) / share
        for own, share in ((unit, 1 - PAIR_SHARE), (unit**2, PAIR_SHARE))
    )
    if not line_set.length.any() and np.allclose(unit**2, 1):
        paired = 1  # a crew that writes only N, E, S and W makes every bearing one of a pair
    margin = float(np.max([half_interval(own) for own in witnesses])) * turn / (2 * np.pi)
    single, paired = max(single, _SMALLEST), max(paired, _SMALLEST)
    p_value = min(single, paired, 1)
    return Direction(bearing, margin, abs(mean), p_value, min(single, 1), _degrees(second, turn / 2), abs(second))


def rayleigh(steps: Array) -> float:
    """The chance that as many unit steps, each turned at random, end as far from the start: a close approximation."""
    count = len(steps)
    return float(np.exp(np.sqrt(1 + 4 * count + 4 * max(count**2 - abs(steps.sum()) ** 2, 0)) - 1 - 2 * count))


def agreement(sums: Array) -> float:
    """The same for a few sums of many steps, which are nearly normal: the F test of their mean against their spread."""
    squares = np.sum(np.abs(sums) ** 2)
    return float(max(1 - abs(sums.sum()) ** 2 / squares / len(sums), 0) ** (len(sums) - 1)) if squares > 1e-12 else 1.0


def half_interval(steps: Array) -> float:
    """In radians: how far the direction of the steps' sum may be turned before they lean to one side of it.

    It is the arcsine of the margin that Student's t gives their sum across that direction, over its length.
    """
    count, total = len(steps), steps.sum()
    if abs(total) < 1e-9:
        return np.nan
    across = (steps * total.conjugate()).imag / abs(total)
    sine = special.stdtrit(count - 1, 1 - TAIL) * np.sqrt(np.sum(across**2) * count / (count - 1)) / abs(total)
    return float(np.arcsin(sine)) if sine < 1 else np.nan


def _degrees(mean: complex, turn: float) -> float:
    return round(float(np.angle(mean)) / (2 * np.pi) * turn, 9) % turn


def _patches(middle: Array) -> Ints:
    """Along the block's own long axis, so that north has no say."""
    centred = middle - middle.mean()
    turned = centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))
    return patches(turned.real, turned.imag, _PATCHES)


def _summed(steps: Array, patch: Ints) -> Array:
    real, imaginary = patch_totals(patch, steps.real, steps.imag)
    return real + 1j * imaginary
