"""Which lattices and rows agree with what the user said of the planting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats
from ..options import Hints, PatternChoice
from . import constants as c
from .basis import Basis

# The steps that a row could take on a reduced basis, and for each a step to the next row.
ROW_STEPS = np.array([1, 1j, 1 + 1j, -1 + 1j])
NEXT_ROW = np.array([1j, -1, 1j, -1])


def stagger(along: Array, across: Array) -> Floats:
    """Return by how much of a step, from 0 to a half, each row is shifted against the next."""
    lean = (across / along).real
    return np.abs(lean - np.rint(lean))


@dataclass(frozen=True, eq=False)
class Wanted:
    """What is known of the planting beforehand."""

    hints: Hints
    unit: float  # the length on the ground of 1 among the points
    rounding: float  # the cell to which the points were rounded, or 0

    @property
    def has_distance(self) -> bool:
        """Whether the spacing or the row gap is given."""
        return bool(self.hints.spacing or self.hints.row_gap)

    @property
    def way(self) -> complex:
        """The hinted direction of the rows, or 0."""
        return 0 if self.hints.azimuth is None else complex(np.exp(1j * np.radians(90 - self.hints.azimuth)))

    def spelt_out(self, count: int) -> list[Basis]:
        """Return ``count`` copies of the two lattices with the hinted spacing and bearing, if both are given."""
        spacing, gap = self.hints.spacing, self.hints.row_gap
        if not spacing or not self.way:
            return []
        along = np.full(count, spacing * self.way / self.unit)
        shapes = (1j, np.exp(1j * np.pi / 3)) if not gap else (1j * gap / spacing, 0.5 + 1j * gap / spacing)
        return [Basis(0 * along, along, along * shape) for shape in shapes]

    def misfit(self, along: Array, gap: Floats) -> Floats:
        """Return how far rows are from the hinted distances and bearing, where 1 is the most allowed."""
        worst = np.zeros(along.shape)
        for hinted, found in ((self.hints.spacing, np.abs(along)), (self.hints.row_gap, gap)):
            if hinted:
                worst = np.fmax(worst, np.abs(np.log(found * self.unit / hinted)) / c.HINT_DISTANCE)
        if self.way:
            worst = np.fmax(worst, np.abs(np.angle((along / self.way) ** 2, deg=True)) / 2 / c.HINT_DEGREES)
        return worst

    def row_misfits(self, basis: Basis) -> Floats:
        """Return the misfit of each of ``ROW_STEPS`` as the rows of each reduced basis, the pattern included."""
        along = basis[:, None].step(ROW_STEPS)
        misfit, shift = (
            self.misfit(along, basis.area[:, None] / np.abs(along)),
            stagger(along, basis[:, None].step(NEXT_ROW)),
        )
        if self.hints.pattern is PatternChoice.RECTANGULAR:
            misfit = np.where(shift > c.STAGGERED + c.ALIKE, np.inf, misfit)
        if self.hints.pattern is PatternChoice.TRIANGULAR:
            # The diagonals of a square planting are staggered rows, but only a distance or bearing can ask for them.
            square = shift < c.STAGGERED - c.ALIKE
            misfit = np.where(square | (square[:, :1] & (not self.has_distance and not self.way)), np.inf, misfit)
        return misfit

    def allows(self, basis: Basis) -> Bools:
        """Return which reduced bases can be numbered as hinted."""
        return self.row_misfits(basis).min(axis=1) <= 1

    def admits(self, basis: Basis) -> Bools:
        """Return which rough bases are worth growing.

        Only distances steer the search, since some needlessly fine lattice has any pattern and bearing. The grid of a
        rounding is no planting.
        """
        coarse = np.abs(basis.along) * c.NYQUIST >= self.rounding
        return coarse & (self.row_misfits(basis).min(axis=1) <= 1.5) if self.has_distance else coarse

    def staggered(self, found: Bools) -> Bools:
        """Return which lattices to call triangular, given which look it."""
        if self.hints.pattern in (PatternChoice.RECTANGULAR, PatternChoice.TRIANGULAR):
            return np.full(len(found), self.hints.pattern is PatternChoice.TRIANGULAR)
        return found
