"""An epidemic over several surveys: its counts, its curves, and the tests of each survey and interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.arrays import Floats, Ints
from ...core.inference.corrections import correct, sig_class, two_sided
from ...core.inference.shuffle_test import BlockTest, LayerTest
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import block_samples
from ...core.options import Neighbours, Testing
from ...core.progress import SILENT, Progress
from ..clustering.statistic import clustering
from ..spread.statistic import spread
from .curves import Course, course_of
from .excess import Excess, excess_of
from .forecasts import Forecast, pooled, score
from .rings import Rings, ring_tally

COUNTS = ("trees", "affected", "at_risk", "new_cases", "late_cases", "recovered", "assessed", "gone_cases", "missed")
# The share of a survey's trees that may be missed, or carried forward, with only the table to say so.
FEW = 0.1


@dataclass(frozen=True, eq=False)
class Epidemic:
    """The result for a layer."""

    used: list[Ints]  # each block's trees
    standing: Floats  # (surveys, trees): the statuses with their gaps filled; NaN where not known or not used
    counts: dict[str, Ints]  # ``COUNTS``, each (blocks, surveys)
    incidence: Floats  # (blocks, surveys); NaN where too few trees were assessed
    courses: list[Course]
    clustered: list[LayerTest]  # for each survey
    spreading: list[LayerTest]  # for each interval
    test: LayerTest  # of spread, over all intervals
    rings: Rings
    forecasts: list[Forecast]
    marked: Excess  # the trees that the forecasts marked, and the others


def epidemic(
    lattice: Lattice,
    status: Floats,
    times: Floats,
    spacing: float = 1.0,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Epidemic:
    """``status`` has a row for each of the rising ``times``: 1 for affected, 0 for not, NaN for not assessed."""
    used = [sample.trees for sample in block_samples(lattice, np.fmax.reduce(status), neighbours)]
    standing, trees = np.full_like(status, np.nan), np.concatenate(used)
    standing[:, trees] = filled(status[:, trees])
    tallies = np.array([_counts(status[:, own], standing[:, own]) for own in used])
    counts = dict(zip(COUNTS, tallies.swapaxes(0, 1)))
    incidence = _incidence(counts)
    fits = progress.part(0, 0.05).over(list(zip(incidence, counts["trees"])))
    courses = [course_of(times, *own) for own, _ in fits]
    clustered = [
        clustering(lattice, own, neighbours, False, testing, part).test
        for own, part in progress.part(0.05, 0.6).over(list(status))
    ]
    strata = np.zeros(len(lattice), dtype=np.int64) if lattice.strata is None else lattice.strata
    spreading, forecasts, rings = [], [], []
    for at, part in progress.part(0.6, 0.9).over(range(1, len(times))):
        result = spread(lattice, status[at - 1], status[at], neighbours, testing, part)
        spreading.append(result.test)
        at_risk, ill = (status[at - 1] == 0) & ~np.isnan(status[at]), status[at] == 1
        for own, _ in part.part(1, 1).over(used):
            sources = standing[at - 1, own] == 1
            rings.append(ring_tally(lattice.xy[own] / spacing, sources, at_risk[own], ill[own], strata[own]))
        if at + 1 < len(times):
            own = np.flatnonzero(~np.isnan(result.risk + status[at + 1]))
            stretch = (times[at + 1] - times[at]) / (times[at] - times[at - 1])
            places, fell = (lattice.block[own], strata[own]), status[at + 1, own] == 1
            forecasts.append(score(at + 1, result.risk[own], result.raised[own], fell, places, stretch))
    kernel = Rings(spacing, excess_of(np.concatenate(rings), testing, progress.part(0.9, 0.97)))
    marked = excess_of(pooled(forecasts), testing, progress.part(0.97, 1))
    test = combined(spreading, testing)
    return Epidemic(used, standing, counts, incidence, courses, clustered, spreading, test, kernel, forecasts, marked)


def filled(status: Floats) -> Floats:
    """A case that is felled or missed stays a case. A healthy tree that is missed was so if it still is when seen."""
    before, after = status.copy(), status.copy()
    for at in range(1, len(status)):
        np.copyto(before[at], before[at - 1], where=np.isnan(before[at]))
        np.copyto(after[-1 - at], after[-at], where=np.isnan(after[-1 - at]))
    return np.where((before == 1) | (after == 0), before, status)


def _counts(status: Floats, standing: Floats) -> Ints:
    """``COUNTS`` of one block. New cases and recoveries are counted as ``spread`` counts them."""
    unknown = np.full_like(status[:1], np.nan)
    earlier, stood = (np.concatenate([unknown, own[:-1]]) for own in (status, standing))
    absent = np.isnan(status)
    late = (status == 1) & np.isnan(earlier) & (stood != 1)
    late[0] = False
    masks = (
        ~np.isnan(standing),
        standing == 1,
        (earlier == 0) & ~absent,
        (earlier == 0) & (status == 1),
        late,
        (earlier == 1) & (status == 0),
        ~absent,
        absent & (standing == 1),
        absent & (standing != 1) & np.logical_or.accumulate(~absent),
    )
    return np.array([mask.sum(axis=1) for mask in masks])


def _incidence(counts: dict[str, Ints]) -> Floats:
    """None where most trees, or all the healthy ones, were missed: the earlier cases would pass for the block."""
    trees, affected, missed = counts["trees"], counts["affected"], counts["missed"]
    known = (counts["assessed"] >= np.maximum(missed, 1)) & ((affected < trees) | (missed <= FEW * trees))
    return np.where(known, affected / np.maximum(trees, 1), np.nan)


def combined(tests: Sequence[LayerTest], testing: Testing) -> LayerTest:
    """Fisher's combination over intervals. Each is tested given the survey before it, so they are independent."""
    p_values, sides = np.array([[(own.p_value, own.direction) for own in test.blocks] for test in tests]).T
    p_value, side = _fisher(p_values, sides)
    q_value = correct(p_value, testing.correction)
    sig = sig_class(q_value, side, testing.alpha)
    blocks = [
        BlockTest("; ".join(dict.fromkeys(test.blocks[at].reason for test in tests)))
        if np.isnan(p_value[at])
        else BlockTest("", p_value[at], q_value[at], sig[at], np.sign(side[at]))
        for at in range(len(p_value))
    ]
    leaning = _fisher(p_values.T, sides.T)[1]
    layer = np.array([(test.p_value, np.sign(test.sig or own)) for test, own in zip(tests, leaning)]).T
    whole, direction = _fisher(*layer)
    return LayerTest(tuple(blocks), float(whole), float(sig_class(whole, direction, testing.alpha)), testing)


def _fisher(p_values: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Over the last axis: the joint p-value of those that are not NaN, and the side on which the evidence lies.

    Two-sided p-values alone would let opposite results add up. Their halves alone would flatter intervals with
    few cases, which can be extreme on one side only. So the larger of the two results stands.
    """
    count = (~np.isnan(p_values)).sum(axis=-1)

    def joint(own: Floats) -> Floats:
        return np.asarray(special.chdtrc(2 * np.maximum(count, 1), -2 * np.nansum(np.log(own), axis=-1)))

    high, low = (joint(np.where(sides * side > 0, p_values / 2, 1 - p_values / 2)) for side in (1, -1))
    p_value = np.maximum(joint(p_values), two_sided(low, high))
    return np.where(count > 1, p_value, np.fmin.reduce(p_values, axis=-1)), low - high
