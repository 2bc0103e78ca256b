"""The lines of one block: the ground that they span, and their periodogram."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull

from ...core.arrays import Array, Floats, as_xy, matrix_products
from ...core.graph.natural_neighbours import QhullError
from ...core.progress import SILENT, Progress

# Lines cross their stand if the usual one is this share of the way from side to side.
_CROSSING = 0.7
_JUDGED = 200
WAVES = np.arange(1, 101)  # Bartlett's q
TURNS = np.arange(-5, 6)  # and his s
BAND = 10  # values of q in each total of his Table XI
_CHUNK = 10_000


@dataclass(frozen=True, eq=False)
class LineSet:
    """Straight lines. Positions and directions are complex numbers, east + i north."""

    middle: Array
    bearing: Floats  # radians clockwise from north
    length: Floats  # 0 for points
    directed: bool
    standing: Array  # the trees that did not fall, where the layer records them

    def __len__(self) -> int:
        return len(self.middle)

    @property
    def fold(self) -> int:
        """How many times a line comes to lie on itself in one full turn."""
        return 1 if self.directed else 2

    @cached_property
    def heading(self) -> Array:
        """A unit step along each line."""
        return 1j * np.exp(-1j * self.bearing)

    @cached_property
    def corners(self) -> Array:
        """The convex hull of the lines' ends, anticlockwise; only two if they all lie on one line."""
        half = self.heading * self.length / 2
        ends = np.concatenate([self.middle - half, self.middle + half])
        try:
            return ends[ConvexHull(as_xy(ends - ends[0])).vertices]
        except QhullError:
            far = ends[np.abs(ends - ends[0]).argmax()]
            return np.array([far, ends[np.abs(ends - far).argmax()]])

    @cached_property
    def crosses(self) -> bool:
        """Whether the lines run from side to side of their stand, as drains do, and so have no middle of their own."""
        if not self.length.any() or len(self.corners) < 3:
            return False
        inward, shares = 1j * (np.roll(self.corners, -1) - self.corners), []
        for at in np.linspace(0, len(self) - 1, min(len(self), _JUDGED)).astype(int):
            depth, rate = ((step * inward.conj()).real for step in (self.middle[at] - self.corners, self.heading[at]))
            facing = np.abs(rate) > 1e-6 * np.abs(inward)
            reach, rate = np.abs(depth[facing] / rate[facing]), rate[facing]
            width = reach[rate > 0].min(initial=np.inf) + reach[rate < 0].min(initial=np.inf)
            shares.append(self.length[at] >= _CROSSING * width)
        return bool(np.mean(shares) >= 0.5)

    def farthest(self, directions: Array) -> Array:
        """Return the corner of the hull that lies farthest in each direction."""
        outward = np.angle(-1j * (np.roll(self.corners, -1) - self.corners))
        order = np.argsort(outward, kind="stable")
        return self.corners[order[np.searchsorted(outward[order], np.angle(directions)) % len(order)]]


@dataclass(frozen=True, eq=False)
class Periodogram:
    """The periodogram of lines in their p, θ form. Random lines have a mean ``power`` of 2."""

    power: Floats  # (turns, waves)
    span: float  # the range of p, which is the length of the first wave

    @property
    def totals(self) -> Floats:
        """The power summed over bands of waves."""
        return self.power.reshape(len(TURNS), -1, BAND).sum(axis=2)


def periodogram(line_set: LineSet, progress: Progress = SILENT) -> Periodogram:
    """Return I = (2/n) |Σ exp i(2π q p / span + s θ)|² of lines x cos θ + y sin θ = p (Bartlett 1975, §3.3, eq. 19).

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
    for part in progress.batches(len(line_set), _CHUNK):
        first = np.exp(2j * np.pi * offset[part] / span)
        turns, waves = normal[part] ** TURNS[:, None], np.cumprod(np.tile(first[:, None], len(WAVES)), axis=1)
        sums += matrix_products(turns[None], waves[None])[0]
    return Periodogram(2 * np.abs(sums) ** 2 / len(line_set), span)


def least_circle(points: Array) -> tuple[complex, float]:
    """Return the centre and radius of the least circle round some points, found by adding the farthest in turn."""
    support, centre, radius = [points[0]], complex(points[0]), 0.0
    while abs((far := points[np.abs(points - centre).argmax()]) - centre) > radius * (1 + 1e-9) + 1e-9:
        known = np.array([*support, far])
        choices = [[far, *kept] for size in (1, 2) for kept in combinations(support, size)]
        centres = np.array([_centre(*choice) for choice in choices])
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
