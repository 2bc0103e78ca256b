"""The foci of a block, found one after another with the earlier ones taken out.

Each zone that the scan finds is trimmed to the trees that carry its evidence. Many outlines near the best fit almost as
well, so each is weighted by its likelihood, and a tree is kept if most of the weight holds it. The p-value stays that
of the zone, so trimming cannot raise a false alarm.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv, stdtrit

from ...core.arrays import Array, Floats, Ints, as_complex
from ...core.geometry.hulls import concave_hull
from ...core.geometry.polygons import MultiPolygon
from ...core.graph.sparse import components
from ...core.inference.foci import Focus
from ...core.progress import Progress
from .likelihood import Remainder
from .zones import DISC, ELLIPSE, ROW, AxisLines, ScanPlan, ZoneFamily, squared_distance

# Scores that differ by less than this are tied.
TIED = 1e-4
# One scoring of all zones also gives the further foci that reach this share of its best, among this many zones.
_SHARE_OF_BEST, _MOST_ZONES = 0.5, 20_000
# A new focus is the fringe of an earlier one if this share of its trees lie within this distance of it.
_FRINGE, _TOUCHING = 0.15, 1.6
# The forms that are tried, as (angle, elongation, prior weight).
_ANGLE, _ELONGATION, _PRIOR = np.array(
    [(0, 1, 0.6)]
    + [(turn * np.pi / 4, 1.6, 0.06) for turn in range(4)]
    + [(turn * np.pi / 8, 3, 0.02) for turn in range(8)]
    + [(turn * np.pi / 8, 6, 0.004) for turn in range(8)]
).T
# The centres that are tried, in radii of the zone. Each has this many sizes, up to this many times the radius.
_CENTRES = np.array([complex(x, y) / 4 for x in range(-2, 3) for y in range(-2, 3) if x * x + y * y < 8])
_SIZES, _WIDEST = 20, 1.7
# Above this many trees, those near each other are pooled while outlines are scored.
_MOST_POINTS = 700
# Only this many outlines, those with the most weight, decide which trees are kept.
_VOTERS = 40
# The log likelihood that an ordinary stretch across a focus must gain to part it in two.
_PARTING = 5.0
# This many nearest trees tell whether a tree stands in a clump.
_NEAR = 12


@dataclass(frozen=True, eq=False)
class ScanFocus(Focus):
    """A focus that the scan found."""

    around: Ints  # the other trees nearby, as an index into the sample
    shape: str
    score: float  # of the zone that revealed it, and no higher than that of the block's first
    expected: float  # the sum of its values, had they been like those of the trees in no earlier focus
    p_value: float = np.nan
    q_value: float = np.nan
    sig: float = np.nan

    @property
    def destinations(self) -> Ints:
        """Where too many trees are affected, the crew is sent to one of those."""
        return self.trees[self.values == 1] if self.sample.presence and self.side > 0 else self.trees

    def outline(self) -> MultiPolygon:
        """Return the concave hull of its trees, which keeps clear of the others nearby."""
        block, index = self.sample.block, self.sample.members
        return concave_hull(block.xy[index[self.members]], block.xy[index[self.around]], block.step)

    def interval(self) -> tuple[float, float]:
        """Return 95% limits for a status's ratio (Clopper and Pearson), or for a measurement's mean (Student's t)."""
        trees, total = len(self.members), float(self.values.sum())
        if not self.sample.presence:
            half = stdtrit(trees - 1, 0.975) * self.values.std(ddof=1) / np.sqrt(trees) if trees > 1 else np.nan
            return total / trees - half, total / trees + half
        low = betaincinv(total, trees - total + 1, 0.025) if total else 0.0
        high = betaincinv(total + 1, trees - total, 0.975) if total < trees else 1.0
        return low * trees / self.expected, high * trees / self.expected


class FocusSearch:
    """The search of one block. A zone that spans two foci is split if one of them alone scores ``alone``."""

    def __init__(
        self,
        block: Remainder,
        plan: ScanPlan,
        families: Sequence[ZoneFamily],
        sides: Sequence[int],
        most: int,
        alone: float,
    ) -> None:
        self._block, self._plan, self._families, self._sides = block, plan, families, sides
        self._most, self._alone = most, alone
        self._owner = np.full(len(block.left), -1)
        self.foci: list[ScanFocus] = []  # in the order found

    def take(self, least: float, progress: Progress) -> None:
        """Take out foci until no zone scores ``least``."""
        while self._take_best(least, progress):
            progress = progress.part(0.3, 1)

    def reaches(self, least: float, progress: Progress) -> bool:
        """Return whether any zone of the trees that are left scores ``least``."""
        return next(self._candidates(least, progress), None) is not None

    def _take_best(self, least: float, progress: Progress) -> bool:
        """Score every zone, and take out the best and any nearly as good elsewhere. Return whether there was one."""
        block, left = self._block, self._block.left.copy()
        found = False
        for side, threshold, family, zone in self._candidates(least, progress):
            progress(0)
            zone = zone[left[zone]]
            if not block.left[zone].all() or (score := side * block.score(zone) - family.penalty) < threshold - TIED:
                continue
            trees, shape = _trimmed(zone, family.lines, side, block, self._plan, self._most, self._alone)
            if block.sample.presence and side > 0 and block.grades[trees].sum() < 2:
                continue
            self._add(trees, side, shape, min(score, self.foci[0].score) if self.foci else score)
            found = True
        return found

    def _candidates(self, least: float, progress: Progress) -> Iterator[tuple[int, float, ZoneFamily, Ints]]:
        """Yield the zones worth trimming on the side of the best, best first, each with the score that it must keep."""
        columns = self._block.columns()
        numbers = range(len(self._families))
        zones = np.hstack([self._scored_zones(number, columns, least, progress) for number in numbers])
        if zones.size:
            zones = zones[:, np.argsort(-zones[0].round(6), kind="stable")]
            side, threshold = int(zones[1, 0]), max(least, _SHARE_OF_BEST * zones[0, 0])
            zones = zones[2:, (zones[1] == side) & (zones[0] >= threshold - TIED)][:, :_MOST_ZONES]
            for number, size, centre in zones.T.astype(np.int64).tolist():
                yield side, threshold, self._families[number], self._families[number].trees(size, centre)

    def _scored_zones(self, number: int, columns: Floats, least: float, progress: Progress) -> Floats:
        """Return the score, side, family, size and centre of each zone of one family that scores ``least``."""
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
        focus = ScanFocus(block.sample, trees, side, np.setdiff1d(near, trees), shape, score, block.expected(trees))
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

    def _fringe_of(self, focus: ScanFocus, beside: Ints) -> int:
        """Return the number of the earlier focus whose shape left these trees over, or else that of a new focus."""
        for number in np.unique(beside[beside >= 0]).tolist():
            old = self.foci[number]
            fits = old.side == focus.side and len(old.members) + len(focus.members) <= self._most
            if fits and (beside == number).any(axis=1).mean() >= _FRINGE:
                return int(number)
        return len(self.foci)


def _trimmed(
    zone: Ints, lines: AxisLines | None, side: int, block: Remainder, plan: ScanPlan, most: int, least: float
) -> tuple[Ints, str]:
    """Return the trees and the shape of a zone's focus.

    A zone that spans two foci gives the stronger, if that alone scores ``least``.
    """
    for _ in range(4):
        if lines:
            trees, shape = _trim_run(zone, lines, side, block, most), ROW
        else:
            trees, shape = _trim_patch(zone, side, block, plan, most)
        if side * block.score(trees) < side * block.score(zone) / 2:
            trees = zone
        part = _stronger_end(trees, side, block, plan)
        if len(part) == len(trees) and not lines:
            part = _strongest_clump(trees, side, block, plan)
        if len(part) < len(trees) and side * block.score(part) >= least:
            trees = part
        elif 0.7 < len(trees) / len(zone) < 1.4 and _shift(zone, trees, plan) < 0.3:
            break
        zone = trees
    return np.sort(trees), shape


def _radius(trees: Ints) -> float:
    return float(np.sqrt(max(len(trees), 7) / np.pi))


def _shift(zone: Ints, trees: Ints, plan: ScanPlan) -> float:
    """Return how far trimming moved the centre, in radii of the zone."""
    return float(np.hypot(*(plan.xy[zone].mean(axis=0) - plan.xy[trees].mean(axis=0)))) / _radius(zone)


def _weights(sums: Floats, side: int, block: Remainder, most: int) -> Floats:
    """Return the relative likelihood of outlines, from their sums of ``Remainder.columns``."""
    score = np.where((sums[0] >= 1) & (sums[0] <= most), side * block.baseline.score(*sums), -1e9)
    return np.exp(score - score.max())


def _majority(trees: Ints, share: Floats, most: int) -> Ints:
    """Return up to ``most`` trees whose share of the weight is at least half of the largest."""
    order = np.argsort(-share.round(9), kind="stable")[:most]
    return trees[order[share[order] >= 0.5 * share.max()]]


def _trim_run(zone: Ints, lines: AxisLines, side: int, block: Remainder, most: int) -> Ints:
    """Trim a run. The outlines are all the stretches of its line that lie near it."""
    at = int(np.flatnonzero(lines.trees == zone[0])[0])
    first, last = np.searchsorted(lines.line, lines.line[at] + np.arange(2))
    trees = lines.trees[max(first, at - 2 * len(zone)) : min(last, at + 2 * len(zone))]
    trees = trees[block.left[trees]]
    running = np.vstack([np.zeros(3), np.cumsum(block.columns(trees), axis=0)]).T
    start, stop = np.triu_indices(len(trees) + 1, 1)
    weight = _weights(running[:, stop] - running[:, start], side, block, most)
    steps = np.bincount(start, weight, len(trees) + 1) - np.bincount(stop, weight, len(trees) + 1)
    return _majority(trees, np.cumsum(steps)[:-1], most)


def _trim_patch(zone: Ints, side: int, block: Remainder, plan: ScanPlan, most: int) -> tuple[Ints, str]:
    """Trim a disc or an ellipse. The outlines are discs and ellipses of many centres, forms and sizes."""
    centre = plan.xy[zone].mean(axis=0)
    reach = np.hypot(*(plan.xy[zone] - centre).T)
    radius = max(_radius(zone), float(np.quantile(reach, 0.5)))
    trees = plan.within(centre, reach.max() + 1.3 * radius)
    trees = trees[block.left[trees]]
    offset = as_complex(plan.xy[trees] - centre) / radius
    points, columns = _pooled(offset, block.columns(trees))
    ring = _rings(points - _CENTRES[:, None, None], np.arange(len(_ANGLE))).reshape(-1, len(points))
    slot = (ring + (_SIZES + 1) * np.arange(len(ring))[:, None]).ravel()
    sums = np.array([np.bincount(slot, np.tile(column, len(ring)), len(ring) * (_SIZES + 1)) for column in columns])
    sums = np.cumsum(sums.reshape(3, len(_CENTRES), len(_ANGLE), -1), axis=-1)[..., :-1]
    weight = _weights(sums, side, block, most) * _PRIOR[:, None]
    # For each centre and form, the weight of the outlines that reach each ring.
    reaching = np.cumsum(weight[..., ::-1], axis=-1)[..., ::-1].reshape(-1, _SIZES)
    voters = np.argsort(-reaching[:, 0], kind="stable")[:_VOTERS]
    voters = voters[reaching[voters, 0] > 1e-3 * reaching.max()]
    place, form = np.divmod(voters, len(_ANGLE))
    votes = np.pad(reaching[voters], ((0, 0), (0, 1)))
    share = np.zeros(len(trees))
    for some in np.array_split(np.arange(len(trees)), 1 + len(trees) // 10_000):
        share[some] = np.take_along_axis(votes, _rings(offset[some] - _CENTRES[place, None], form), 1).sum(axis=0)
    long = weight[:, _ELONGATION > 1].sum() > weight.sum() / 2
    return _majority(trees, share, most), ELLIPSE if long else DISC


def _rings(offset: Array, forms: Ints) -> Ints:
    """Return the smallest size of each form that holds each offset, or ``_SIZES`` if none does."""
    distance = np.sqrt(squared_distance(offset, _ANGLE[forms, None], _ELONGATION[forms, None]))
    return np.minimum(distance * (_SIZES / _WIDEST), _SIZES).astype(np.int64)


def _pooled(offset: Array, columns: Floats) -> tuple[Array, Floats]:
    """Pool the trees in squares if there are many, and return the positions and the sums of their columns."""
    if len(offset) <= _MOST_POINTS:
        return offset, columns.T
    width = np.sqrt(max(np.ptp(offset.real) * np.ptp(offset.imag), 1) / _MOST_POINTS)
    cell = np.unique(np.floor(offset.real / width) * 1e6 + np.floor(offset.imag / width), return_inverse=True)[1]
    x, y, *sums = (np.bincount(cell, column) for column in (offset.real, offset.imag, *columns.T))
    return (x + 1j * y) / sums[0], np.array(sums)


def _stronger_end(trees: Ints, side: int, block: Remainder, plan: ScanPlan) -> Ints:
    """Return the stronger end if a stretch of ordinary trees lies across the long axis, and otherwise all the trees."""
    if len(trees) < 12:
        return trees
    point = as_complex(plan.xy[trees] - plan.xy[trees].mean(axis=0))
    along = (point * np.exp(-0.5j * np.angle(np.sum(point**2)))).real
    trees = trees[np.argsort(along.round(6), kind="stable")]
    cuts = np.unique(np.linspace(0, len(trees), 25).astype(np.int64))[1:-1]
    running = np.cumsum(block.columns(trees), axis=0).T
    start, stop = (cuts[index] for index in np.triu_indices(len(cuts), 1))
    head, tail = running[:, start - 1], running[:, -1:] - running[:, stop - 1]
    both, first, second = (side * block.baseline.score(*sums) for sums in (head + tail, head, tail))
    best = np.where(np.minimum(first, second) > _PARTING, both, -np.inf).argmax()
    if min(first[best], second[best], both[best] - side * block.score(trees)) <= _PARTING:
        return trees
    return trees[: start[best]] if first[best] >= second[best] else trees[stop[best] :]


def _strongest_clump(trees: Ints, side: int, block: Remainder, plan: ScanPlan) -> Ints:
    """Return the strongest clump if ordinary ground parts the trees into several, and otherwise all the trees.

    A tree is put in a clump by its neighbours alone, so in an even focus the clumps fit no better than the whole.
    """
    if len(trees) < 3 * _NEAR:
        return trees
    trees = np.sort(trees)
    near = plan.index.query(plan.xy[trees], _NEAR + 1)[1][:, 1:]
    columns = block.columns(trees)
    around = block.columns(near.ravel()) @ [0, side, -side]
    dense = around.reshape(near.shape).mean(axis=1) > (columns @ [0, side, -side]).mean()
    at = np.minimum(np.searchsorted(trees, near[:, :8]), len(trees) - 1)
    tree, slot = np.nonzero((trees[at] == near[:, :8]) & dense[:, None] & dense[at])
    clump = components(np.array([tree, at[tree, slot]]), len(trees))
    sums = np.array([np.bincount(clump, column * dense) for column in columns.T])
    score = side * block.baseline.score(*sums)
    strong = score > _PARTING
    gain = side * (block.baseline.score(*sums[:, strong].sum(axis=1)) - block.score(trees))
    return trees[clump == score.argmax()] if strong.sum() > 1 and gain > _PARTING else trees
