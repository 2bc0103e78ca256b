"""The foci of a block, one after another, each found with the earlier ones taken out.

From the zone that the scan found to the trees that carry its evidence.

Many outlines near the best fit almost as well. Each is weighted by its likelihood, and a tree is kept if most of
the weight holds it. The p-value stays that of the zone, so no search here can raise a false alarm.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, Floats, Ints, as_complex
from ...core.geometry.hulls import concave_hull
from ...core.geometry.polygons import MultiPolygon
from ...core.graph.sparse import components
from ...core.lattice.samples import BlockSample
from ...core.progress import Progress
from .likelihood import Remainder
from .zones import DISC, ELLIPSE, ROW, Family, Lines, Plan, squared_distance

# Scores that differ by less than this are tied.
TIED = 1e-4
# One look at all zones serves for further foci that score at least this share of its best, among so many zones.
_SHARE_OF_BEST, _MOST_ZONES = 0.5, 20_000
# A find is the fringe of an earlier focus if this share of its trees lie within so many units of that.
_FRINGE, _TOUCHING = 0.15, 1.6
# The forms that are tried, as (angle, elongation, prior weight).
_ANGLE, _ELONGATION, _PRIOR = np.array(
    [(0, 1, 0.6)]
    + [(turn * np.pi / 4, 1.6, 0.06) for turn in range(4)]
    + [(turn * np.pi / 8, 3, 0.02) for turn in range(8)]
    + [(turn * np.pi / 8, 6, 0.004) for turn in range(8)]
).T
# Centres, in radii of the zone; and how many sizes there are, up to how many times its radius.
_CENTRES = np.array([complex(x, y) / 4 for x in range(-2, 3) for y in range(-2, 3) if x * x + y * y < 8])
_SIZES, _WIDEST = 20, 1.7
# Above this many trees, those near each other are pooled while outlines are scored.
_MOST_POINTS = 700
# The outlines with the most weight, which alone vote.
_VOTERS = 40
# The log likelihood that an ordinary stretch across a focus must gain to part it in two.
_PARTING = 5.0
# The nearest trees that tell whether a tree stands in a clump.
_NEAR = 12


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


def trimmed(
    zone: Ints, lines: Lines | None, side: int, block: Remainder, plan: Plan, most: int, least: float
) -> tuple[Ints, str]:
    """A zone's focus and its shape. A zone that spans two foci gives the stronger, if that alone scores ``least``."""
    for _ in range(4):
        trees, shape = (_run(zone, lines, side, block, most), ROW) if lines else _patch(zone, side, block, plan, most)
        if side * block.score(trees) < side * block.score(zone) / 2:
            trees = zone
        part = _stronger_end(trees, side, block, plan)
        if len(part) == len(trees) and not lines:
            part = _strongest_clump(trees, side, block, plan)
        if len(part) < len(trees) and side * block.score(part) >= least:
            trees = part
        elif 0.7 < len(trees) / len(zone) < 1.4 and _moved(zone, trees, plan) < 0.3:
            break
        zone = trees
    return np.sort(trees), shape


def _radius(trees: Ints) -> float:
    return float(np.sqrt(max(len(trees), 7) / np.pi))


def _moved(zone: Ints, trees: Ints, plan: Plan) -> float:
    return float(np.hypot(*(plan.xy[zone].mean(axis=0) - plan.xy[trees].mean(axis=0)))) / _radius(zone)


def _weights(sums: Floats, side: int, block: Remainder, most: int) -> Floats:
    """The relative likelihood of outlines, from their sums of ``Remainder.columns``."""
    score = np.where((sums[0] >= 1) & (sums[0] <= most), side * block.baseline.score(*sums), -1e9)
    return np.exp(score - score.max())


def _kept(trees: Ints, share: Floats, most: int) -> Ints:
    order = np.argsort(-share.round(9), kind="stable")[:most]
    return trees[order[share[order] >= 0.5 * share.max()]]


def _run(zone: Ints, lines: Lines, side: int, block: Remainder, most: int) -> Ints:
    """Outlines are all the stretches of the zone's own line that lie near it."""
    at = int(np.flatnonzero(lines.trees == zone[0])[0])
    first, last = np.searchsorted(lines.line, lines.line[at] + np.arange(2))
    trees = lines.trees[max(first, at - 2 * len(zone)) : min(last, at + 2 * len(zone))]
    trees = trees[block.left[trees]]
    running = np.vstack([np.zeros(3), np.cumsum(block.columns(trees), axis=0)]).T
    start, stop = np.triu_indices(len(trees) + 1, 1)
    weight = _weights(running[:, stop] - running[:, start], side, block, most)
    steps = np.bincount(start, weight, len(trees) + 1) - np.bincount(stop, weight, len(trees) + 1)
    return _kept(trees, np.cumsum(steps)[:-1], most)


def _patch(zone: Ints, side: int, block: Remainder, plan: Plan, most: int) -> tuple[Ints, str]:
    """Outlines are discs and ellipses of many centres, forms and sizes."""
    centre = plan.xy[zone].mean(axis=0)
    reach = np.hypot(*(plan.xy[zone] - centre).T)
    radius = max(_radius(zone), float(np.quantile(reach, 0.5)))
    trees = plan.within(centre, reach.max() + 1.3 * radius)
    trees = trees[block.left[trees]]
    offset = as_complex(plan.xy[trees] - centre) / radius
    points, columns = _pooled(offset, block.columns(trees))
    ring = _rings(points - _CENTRES[:, None, None], np.arange(len(_ANGLE))).reshape(-1, len(points))
    slot = (ring + (_SIZES + 1) * np.arange(len(ring))[:, None]).ravel()
    sums = np.array([np.bincount(slot, np.tile(own, len(ring)), len(ring) * (_SIZES + 1)) for own in columns])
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
    return _kept(trees, share, most), ELLIPSE if long else DISC


def _rings(offset: Array, forms: Ints) -> Ints:
    """The smallest size of each form that holds each offset; ``_SIZES`` if none does."""
    distance = np.sqrt(squared_distance(offset, _ANGLE[forms, None], _ELONGATION[forms, None]))
    return np.minimum(distance * (_SIZES / _WIDEST), _SIZES).astype(np.int64)


def _pooled(offset: Array, columns: Floats) -> tuple[Array, Floats]:
    if len(offset) <= _MOST_POINTS:
        return offset, columns.T
    width = np.sqrt(max(np.ptp(offset.real) * np.ptp(offset.imag), 1) / _MOST_POINTS)
    cell = np.unique(np.floor(offset.real / width) * 1e6 + np.floor(offset.imag / width), return_inverse=True)[1]
    x, y, *sums = (np.bincount(cell, own) for own in (offset.real, offset.imag, *columns.T))
    return (x + 1j * y) / sums[0], np.array(sums)


def _stronger_end(trees: Ints, side: int, block: Remainder, plan: Plan) -> Ints:
    """The stronger end, if a stretch of ordinary trees lies across the long axis; otherwise all."""
    if len(trees) < 12:
        return trees
    point = as_complex(plan.xy[trees] - plan.xy[trees].mean(axis=0))
    along = (point * np.exp(-0.5j * np.angle(np.sum(point**2)))).real
    trees = trees[np.argsort(along.round(6), kind="stable")]
    cuts = np.unique(np.linspace(0, len(trees), 25).astype(np.int64))[1:-1]
    running = np.cumsum(block.columns(trees), axis=0).T
    start, stop = (cuts[own] for own in np.triu_indices(len(cuts), 1))
    head, tail = running[:, start - 1], running[:, -1:] - running[:, stop - 1]
    both, first, second = (side * block.baseline.score(*own) for own in (head + tail, head, tail))
    best = np.where(np.minimum(first, second) > _PARTING, both, -np.inf).argmax()
    if min(first[best], second[best], both[best] - side * block.score(trees)) <= _PARTING:
        return trees
    return trees[: start[best]] if first[best] >= second[best] else trees[stop[best] :]


def _strongest_clump(trees: Ints, side: int, block: Remainder, plan: Plan) -> Ints:
    """The strongest, if the trees are several clumps with ordinary ground between; otherwise all.

    A tree is put in a clump by its neighbours alone, so in an even focus the clumps fit no better than the whole.
    """
    if len(trees) < 3 * _NEAR:
        return trees
    trees = np.sort(trees)
    near = plan.index.query(plan.xy[trees], _NEAR + 1)[1][:, 1:]
    own = block.columns(trees)
    around = block.columns(near.ravel()) @ [0, side, -side]
    dense = around.reshape(near.shape).mean(axis=1) > (own @ [0, side, -side]).mean()
    at = np.minimum(np.searchsorted(trees, near[:, :8]), len(trees) - 1)
    tree, slot = np.nonzero((trees[at] == near[:, :8]) & dense[:, None] & dense[at])
    clump = components(np.array([tree, at[tree, slot]]), len(trees))
    sums = np.array([np.bincount(clump, column * dense) for column in own.T])
    score = side * block.baseline.score(*sums)
    strong = score > _PARTING
    gain = side * (block.baseline.score(*sums[:, strong].sum(axis=1)) - block.score(trees))
    return trees[clump == score.argmax()] if strong.sum() > 1 and gain > _PARTING else trees
