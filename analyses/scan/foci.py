"""The foci of a block, one after another, each found with the earlier ones taken out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.geometry.hulls import concave_hull
from ...core.geometry.polygons import MultiPolygon
from ...core.lattice.samples import BlockSample
from ...core.progress import Progress
from .likelihood import Remainder
from .plan import Plan
from .trimming import trimmed
from .zones import Family

# Scores that differ by less than this are tied.
TIED = 1e-4
# One look at all zones serves for further foci that score at least this share of its best, among so many zones.
_SHARE_OF_BEST, _MOST_ZONES = 0.5, 20_000
# A find is the fringe of an earlier focus if this share of its trees lie within so many units of that.
_FRINGE, _TOUCHING = 0.15, 1.6


@dataclass(frozen=True, eq=False)
class Focus:
    """Trees that together stand above, or below, the rest of their block."""

    sample: BlockSample
    members: Ints  # index into the census
    around: Ints  # the same for the other trees nearby
    side: int  # 1 for high, -1 for low
    shape: str
    score: float  # of the zone that revealed it, and no higher than that of the block's first
    expected: float  # the sum of its values, had they been like those of the trees in no earlier focus
    p_value: float = np.nan
    q_value: float = np.nan
    sig: float = np.nan

    @property
    def trees(self) -> Ints:
        """Its trees' indices in the layer."""
        return self.sample.trees[self.members]

    @property
    def values(self) -> Floats:
        """Those of its trees."""
        return self.sample.values[self.members]

    def outline(self) -> MultiPolygon:
        """The ground of its trees and of the gaps between them."""
        block, index = self.sample.block, self.sample.members
        return concave_hull(block.xy[index[self.members]], block.xy[index[self.around]], block.step)


class Search:
    """Takes foci out of a block. A zone that spans two is parted if one of them alone scores ``alone``."""

    def __init__(
        self, block: Remainder, plan: Plan, families: Sequence[Family], sides: Sequence[int], most: int, alone: float
    ) -> None:
        self._block, self._plan, self._families, self._sides = block, plan, families, sides
        self._most, self._alone = most, alone
        self._owner = np.full(len(block.left), -1)
        self.foci: list[Focus] = []  # in the order found

    def take(self, least: float, progress: Progress) -> None:
        """Go on until no zone scores ``least``."""
        while self._look(least, progress):
            progress = progress.part(0.3, 1)

    def reaches(self, least: float, progress: Progress) -> bool:
        """Whether any zone of the trees that are left scores so much."""
        return next(self._candidates(least, progress), None) is not None

    def _look(self, least: float, progress: Progress) -> bool:
        """Score every zone, and take the best and those like it that lie elsewhere. False if there is none."""
        block, left = self._block, self._block.left.copy()
        found = False
        for side, bar, family, zone in self._candidates(least, progress):
            progress(0)
            zone = zone[left[zone]]
            if not block.left[zone].all() or (score := side * block.score(zone) - family.penalty) < bar - TIED:
                continue
            trees, shape = trimmed(zone, family.lines, side, block, self._plan, self._most, self._alone)
            if block.sample.presence and side > 0 and block.grades[trees].sum() < 2:
                continue
            self._add(trees, side, shape, min(score, self.foci[0].score) if self.foci else score)
            found = True
        return found

    def _candidates(self, least: float, progress: Progress) -> Iterator[tuple[int, float, Family, Ints]]:
        """The good zones on the side of the best, best first, each with the score that it must still reach."""
        columns = self._block.columns()
        good = np.hstack([self._good(number, columns, least, progress) for number in range(len(self._families))])
        if good.size:
            good = good[:, np.argsort(-good[0].round(6), kind="stable")]
            side, bar = int(good[1, 0]), max(least, _SHARE_OF_BEST * good[0, 0])
            good = good[2:, (good[1] == side) & (good[0] >= bar - TIED)][:, :_MOST_ZONES]
            for number, size, centre in good.T.astype(np.int64).tolist():
                yield side, bar, self._families[number], self._families[number].trees(size, centre)

    def _good(self, number: int, columns: Floats, least: float, progress: Progress) -> Floats:
        """Score, side, family, size and centre of one family's zones that reach the least score."""
        family, baseline = self._families[number], self._block.baseline
        trees, total, expected = family.totals(columns, progress).reshape(3, -1)
        # A bound from Pearson's statistic spares most zones the logarithms.
        variance = baseline.variance or expected * (1 - expected / np.maximum(trees, 1))
        bound = variance * (trees if baseline.variance else 1) * least / 4
        at = np.flatnonzero(((total - expected) ** 2 > bound) & (trees <= self._most))
        signed = baseline.score(trees[at], total[at], expected[at])
        score, side = np.abs(signed) - family.penalty, np.sign(signed)
        found = np.array([score, side, np.full(len(at), number), *np.divmod(at, family.table.shape[1])])
        return found[:, (score >= least - TIED) & np.isin(side, self._sides)]

    def _add(self, trees: Ints, side: int, shape: str, score: float) -> None:
        block = self._block
        distance, near = self._plan.index.query(self._plan.xy[trees], min(13, len(block.left)))
        focus = Focus(block.sample, trees, np.setdiff1d(near, trees), side, shape, score, block.expected(trees))
        number = self._fringe_of(focus, np.where(distance <= _TOUCHING, self._owner[near], -1))
        if number == len(self.foci):
            self.foci.append(focus)
        else:
            old = self.foci[number]
            members = np.union1d(old.members, trees)
            around = np.setdiff1d(np.union1d(old.around, focus.around), members)
            expected = old.expected * len(members) / len(old.members)
            if block.sample.strata is not None:
                expected = old.expected + focus.expected
            self.foci[number] = replace(old, members=members, around=around, expected=expected)
        self._owner[trees] = number
        block.take_out(trees)

    def _fringe_of(self, focus: Focus, beside: Ints) -> int:
        """The earlier focus whose shape left these trees over; or else the number of a new one."""
        for number in np.unique(beside[beside >= 0]).tolist():
            old = self.foci[number]
            fits = old.side == focus.side and len(old.members) + len(focus.members) <= self._most
            if fits and (beside == number).any(axis=1).mean() >= _FRINGE:
                return int(number)
        return len(self.foci)
