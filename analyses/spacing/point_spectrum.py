"""The periodogram of a pattern of points (Bartlett 1975, §3.2.1), against random points in the same outline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Floats
from ...core.geometry.region import planted_region
from .statistic import Stand, nearest

# A larger stand is represented by this many trees round its middle.
MOST_TREES = 1500
PATTERNS = 99
# The highest frequency, in cycles to a mean spacing, and the most frequencies on each side of zero.
_HIGHEST, _MOST_STEPS = 1.6, 70
_RINGS = 16


@dataclass(frozen=True, eq=False)
class PointSpectrum:
    """Power averages 2 for random points, as in Bartlett's equation 15."""

    trees: int
    frequency: Array  # cycles a metre, east + i north, on a grid over half of the plane
    power: Floats
    ring_frequency: Floats
    rings: Floats  # (1 + PATTERNS, rings): the mean power on each ring, for the trees and then for each random pattern
    p_value: float


def periodogram(points: Array, first: Floats, second: Floats) -> Array:
    """Bartlett's J without its factor, for complex points, on the grid of two axes' frequencies."""
    along, across = (
        (2 * np.pi * np.outer(own, axis)).astype(np.float32)
        for own, axis in ((first, points.real), (second, points.imag))
    )
    return (np.cos(along) + 1j * np.sin(along)) @ (np.cos(across) + 1j * np.sin(across)).T


def point_spectrum(stand: Stand, seed: int) -> PointSpectrum:
    """The periodogram of the trees inside the rim, less what the outline alone would give.

    ``p_value`` ranks the most extreme ring, or single frequency, among those of the random patterns.
    """
    points = stand.points[stand.counted]
    middle = points[np.abs(points - points.mean()).argmin()]
    points = points[np.argsort(np.abs(points - middle), kind="stable")[:MOST_TREES]]
    ground, _ = planted_region(points, nearest(points[None])[0])
    inner = ground.points[ground.inner] - middle
    rng = np.random.default_rng([seed, len(inner)])
    random = ground.scatter(PATTERNS * len(inner), rng).reshape(PATTERNS, -1) - middle

    # The grid lies along the stand's own axes.
    rim = ground.points[ground.edges[:, 0]] - middle
    turn = np.exp(0.5j * np.angle(np.sum((rim - rim.mean()) ** 2)))
    lengths = np.ptp((rim / turn).real), np.ptp((rim / turn).imag)
    highest = _HIGHEST * np.sqrt(ground.density)
    steps = [int(np.clip(highest * length, 2, _MOST_STEPS)) for length in lengths]
    first, second = np.linspace(0, highest, steps[0] + 1), np.linspace(-highest, highest, 2 * steps[1] + 1)
    sums = np.array([periodogram(pattern / turn, first, second) for pattern in (inner, *random)])
    power = 2 * np.abs(sums - sums.mean(axis=0)) ** 2 / len(inner)

    frequency = (first[:, None] + 1j * second) * turn
    ring = np.ceil(np.abs(frequency) / highest * _RINGS - 1e-6).astype(np.int64)
    used = [level for level in np.unique(ring) if 0 < level <= _RINGS]
    rings = np.column_stack([power[:, ring == level].mean(axis=1) for level in used])
    logs = np.log(np.column_stack([rings, power.max(axis=(1, 2))]))
    extreme = np.abs((logs - logs.mean(axis=0)) / logs.std(axis=0)).max(axis=1)
    centres = np.array([np.abs(frequency[ring == level]).mean() for level in used])
    return PointSpectrum(len(points), frequency, power[0], centres, rings, float(np.mean(extreme >= extreme[0])))
