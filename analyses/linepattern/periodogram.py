"""The periodogram of lines in their p, θ form (Bartlett 1975, §3.3, equation 19)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...core.arrays import Array, Floats, matrix_products
from ...core.progress import SILENT, Progress
from .line_set import LineSet

WAVES = np.arange(1, 101)  # Bartlett's q
TURNS = np.arange(-5, 6)  # and his s
BAND = 10  # values of q in each total of his Table XI
_CHUNK = 10_000


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Random lines have a mean ``power`` of 2."""

    power: Floats  # (turns, waves)
    span: float  # the range of p, which is the length of the first wave

    @property
    def totals(self) -> Floats:
        """The power summed over bands of waves."""
        return self.power.reshape(len(TURNS), -1, BAND).sum(axis=2)


def periodogram(line_set: LineSet, progress: Progress = SILENT) -> Periodogram:
    """I = (2/n) |Σ exp i(2π q p / span + s θ)|² of the lines x cos θ + y sin θ = p.

    The origin is the centre of the least circle round the lines. Without a direction p runs from 0 to its radius, as
    Bartlett has it. With one, θ is the direction turned to the left, and p runs over the whole diameter.
    """
    centre, radius = least_circle(line_set.corners)
    normal = 1j * line_set.heading
    offset = ((line_set.middle - centre) * normal.conj()).real
    span = max(2 * radius / line_set.fold, 1e-9)
    if not line_set.directed:
        normal, offset = np.where(offset < 0, -normal, normal), np.abs(offset)
    sums = np.zeros((len(TURNS), len(WAVES)), dtype=complex)
    for start, _ in progress.over(range(0, len(line_set), _CHUNK)):
        part = slice(start, start + _CHUNK)
        first = np.exp(2j * np.pi * offset[part] / span)
        turns, waves = normal[part] ** TURNS[:, None], np.cumprod(np.tile(first[:, None], len(WAVES)), axis=1)
        sums += matrix_products(turns[None], waves[None])[0]
    return Periodogram(2 * np.abs(sums) ** 2 / len(line_set), span)


def least_circle(points: Array) -> tuple[complex, float]:
    """The centre and radius of the least circle round some points. The farthest joins its support until none is out."""
    support, centre, radius = [points[0]], complex(points[0]), 0.0
    while abs((far := points[np.abs(points - centre).argmax()]) - centre) > radius * (1 + 1e-9) + 1e-9:
        known = np.array([*support, far])
        choices = [[far, *own] for size in (1, 2) for own in combinations(support, size)]
        centres = np.array([_centre(*own) for own in choices])
        radii = np.abs(known - centres[:, None]).max(axis=1)
        best = int(radii.argmin())
        if radii[best] <= radius:  # only rounding is left
            break
        support, centre, radius = choices[best], complex(centres[best]), float(radii[best])
    return centre, radius


def _centre(first: complex, second: complex, third: complex | None = None) -> complex:
    a, b = second - first, (second if third is None else third) - first
    twice_area = (a.conjugate() * b).imag
    if abs(twice_area) <= 1e-12 * abs(a * b):
        return first + a / 2
    return first + (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * twice_area)
