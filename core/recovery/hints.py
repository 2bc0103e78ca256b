"""Which lattices agree with what the user said of the planting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats
from ..options import Hints, PatternChoice
from .basis import Basis, dot, norm

# A hinted distance may be out by this share, and a hinted bearing by this many degrees.
DISTANCE_SLACK = 0.12
BEARING_SLACK = 10.0
# The steps that a row could take on a reduced grid, and for each a step to the next row.
ROW_STEPS = np.array([1, 1j, 1 + 1j, -1 + 1j])
NEXT_ROW = np.array([1j, -1, 1j, -1])


@dataclass(frozen=True, eq=False)
class Wanted:
    """The hints, and each group's ``Stand.unit`` to take them to the ground."""

    hints: Hints
    unit: float
    rounding: float  # the cell to which the points were rounded, or 0

    @property
    def has_distance(self) -> bool:
        """Whether the spacing or the row gap is given."""
        return bool(self.hints.spacing or self.hints.row_gap)

    def spelt_out(self, count: int) -> list[Basis]:
        """The rectangular and the triangular lattice with the hinted spacing and bearing, if both are given."""
        spacing, gap, azimuth = self.hints.spacing, self.hints.row_gap, self.hints.azimuth
        if not spacing or azimuth is None:
            return []
        along = np.full(count, spacing * np.exp(1j * np.radians(90 - azimuth)) / self.unit)
        shapes = (1j, np.exp(1j * np.pi / 3)) if not gap else (1j * gap / spacing, 0.5 + 1j * gap / spacing)
        return [Basis(0 * along, along, along * shape) for shape in shapes]

    def misfit(self, along: Array, gap: Floats) -> Floats:
        """How far rows are from the hinted distances and bearing, where 1 is the most allowed."""
        along, gap = along * self.unit, gap * np.abs(self.unit)
        worst = np.zeros(along.shape)
        for hinted, found in ((self.hints.spacing, np.abs(along)), (self.hints.row_gap, gap)):
            if hinted:
                worst = np.fmax(worst, np.abs(np.log(found / hinted)) / DISTANCE_SLACK)
        if self.hints.azimuth is not None:
            worst = np.fmax(worst, self.turn(along) / BEARING_SLACK)
        return worst

    def turn(self, ground: Array) -> Floats:
        """The degrees between ground vectors and the hinted bearing."""
        return np.abs((180 - np.degrees(np.angle(ground)) - (self.hints.azimuth or 0)) % 180 - 90)

    def row_misfits(self, grid: Basis) -> Floats:
        """The misfit of each of ROW_STEPS as the rows of each reduced grid, the pattern included."""
        along, across = grid[:, None].step(ROW_STEPS), grid[:, None].step(NEXT_ROW)
        misfit = self.misfit(along, grid.area[:, None] / np.abs(along))
        lean = dot(across, along) / norm(along)
        lean = np.abs(lean - np.rint(lean))
        if self.hints.pattern is PatternChoice.RECTANGULAR:
            misfit = np.where(lean > 0.3, np.inf, misfit)
        if self.hints.pattern is PatternChoice.TRIANGULAR:
            # The diagonals of a square planting are staggered rows, but only a distance or bearing can ask for them.
            bare = not self.has_distance and self.hints.azimuth is None
            misfit = np.where((lean < 0.2) | (bare & (lean[:, :1] < 0.2)), np.inf, misfit)
        return misfit

    def allows(self, grid: Basis) -> Bools:
        """Which reduced grids can be numbered as hinted."""
        return self.row_misfits(grid).min(axis=1) <= 1

    def admits(self, grid: Basis) -> Bools:
        """Which rough grids are worth growing.

        Only distances steer the search: some needlessly fine lattice has any pattern and bearing one might ask for.
        """
        if not self.has_distance:
            return np.ones(len(grid.along), dtype=bool)
        return self.row_misfits(grid).min(axis=1) <= 1.5

    def staggered(self, found: Bools) -> Bools:
        """Which lattices to call triangular, given which look it."""
        if self.hints.pattern in (PatternChoice.RECTANGULAR, PatternChoice.TRIANGULAR):
            return np.full(len(found), self.hints.pattern is PatternChoice.TRIANGULAR)
        return found
