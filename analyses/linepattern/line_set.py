"""The lines of one block, and the ground that they span."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from ...core.arrays import Array, Floats, as_xy
from ...core.graph.natural_neighbours import QhullError

# Lines cross their stand if the usual one is this share of the way from side to side.
_CROSSING = 0.7
_JUDGED = 200


@dataclass(frozen=True, eq=False)
class LineSet:
    """Straight lines. Positions and directions are complex numbers, east + i north."""

    middle: Array
    bearing: Floats  # radians clockwise from north
    length: Floats  # 0 for points
    directed: bool
    standing: Array  # the trees of a census that did not fall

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
            depth, rate = ((own * inward.conj()).real for own in (self.middle[at] - self.corners, self.heading[at]))
            facing = np.abs(rate) > 1e-6 * np.abs(inward)
            reach, rate = np.abs(depth[facing] / rate[facing]), rate[facing]
            width = reach[rate > 0].min(initial=np.inf) + reach[rate < 0].min(initial=np.inf)
            shares.append(self.length[at] >= _CROSSING * width)
        return bool(np.mean(shares) >= 0.5)

    def farthest(self, directions: Array) -> Array:
        """The corner of the hull that lies farthest in each direction."""
        outward = np.angle(-1j * (np.roll(self.corners, -1) - self.corners))
        order = np.argsort(outward, kind="stable")
        return self.corners[order[np.searchsorted(outward[order], np.angle(directions)) % len(order)]]
