"""An epidemic over several surveys: its counts, the tests of each survey and interval, and its progress curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...core.arrays import Floats, Ints
from ...core.inference.corrections import correct, sig_class, two_sided
from ...core.inference.shuffle_test import BlockTest, LayerTest
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import block_samples
from ...core.options import Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from ..clustering.statistic import clustering
from ..spread.statistic import spread
from .risk import Excess, Forecast, Rings, excess_of, pooled, ring_tally, score

COUNTS = ("trees", "affected", "at_risk", "new_cases", "late_cases", "recovered", "assessed", "gone_cases", "missed")
# The share of a survey's trees that may be missed, or carried forward, with only the table to say so.
FEW = 0.1
# Each curve, and its inverse. The logistic comes first, since it is chosen where all fit equally well.
_SHAPES = {
    "logistic": (special.expit, special.logit),
    "monomolecular": (lambda line: -np.expm1(-np.maximum(line, 0)), lambda share: -np.log1p(-share)),
    "gompertz": (lambda line: np.exp(-np.exp(-np.maximum(line, -30))), lambda share: -np.log(-np.log(share))),
}
MODELS = tuple(_SHAPES)
_TIED, _CLOSE = 1e-4, 2.0  # differences of deviance
# A curve fits poorly if it misses a survey by this much incidence, and by more than chance at this level.
_MISS, _MISS_LEVEL = 0.05, 0.01


@dataclass(frozen=True, eq=False)
class Epidemic:
    """The result for a layer."""

    used: list[Ints]  # each block's trees
    filled: Floats  # (surveys, trees): the statuses with their gaps filled; NaN where not known or not used
    counts: dict[str, Ints]  # ``COUNTS``, each (blocks, surveys)
    incidence: Floats  # (blocks, surveys); NaN where too few trees were assessed
    progress_curves: list[BlockCurves]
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
    """Analyse the surveys at rising ``times``. ``status`` has a row for each: 1 affected, 0 not, NaN not assessed."""
    used = [sample.trees for sample in block_samples(lattice, np.fmax.reduce(status), neighbours)]
    filled, trees = np.full_like(status, np.nan), np.concatenate(used)
    filled[:, trees] = fill_gaps(status[:, trees])
    tallies = np.array([_counts(status[:, block], filled[:, block]) for block in used])
    counts = dict(zip(COUNTS, tallies.swapaxes(0, 1)))
    incidence = _incidence(counts)
    fits = progress.part(0, 0.05).over(list(zip(incidence, counts["trees"])))
    progress_curves = [fit_curves(times, *series) for series, _ in fits]
    clustered = [
        clustering(lattice, survey, neighbours, False, testing, part).test
        for survey, part in progress.part(0.05, 0.6).over(list(status))
    ]
    strata = np.zeros(len(lattice), dtype=np.int64) if lattice.strata is None else lattice.strata
    spreading, forecasts, rings = [], [], []
    for at, part in progress.part(0.6, 0.9).over(range(1, len(times))):
        result = spread(lattice, status[at - 1], status[at], neighbours, testing, part)
        spreading.append(result.test)
        at_risk, ill = (status[at - 1] == 0) & ~np.isnan(status[at]), status[at] == 1
        for block, _ in part.part(1, 1).over(used):
            sources = filled[at - 1, block] == 1
            rings.append(ring_tally(lattice.xy[block] / spacing, sources, at_risk[block], ill[block], strata[block]))
        if at + 1 < len(times):
            scored = np.flatnonzero(~np.isnan(result.risk + status[at + 1]))
            stretch = (times[at + 1] - times[at]) / (times[at] - times[at - 1])
            places, fell = (lattice.block[scored], strata[scored]), status[at + 1, scored] == 1
            forecasts.append(score(at + 1, result.risk[scored], result.raised[scored], fell, places, stretch))
    kernel = Rings(spacing, excess_of(np.concatenate(rings), testing, progress.part(0.9, 0.97)))
    marked = excess_of(pooled(forecasts), testing, progress.part(0.97, 1))
    test = combined(spreading, testing)
    return Epidemic(
        used, filled, counts, incidence, progress_curves, clustered, spreading, test, kernel, forecasts, marked
    )


def fill_gaps(status: Floats) -> Floats:
    """Fill in missing statuses. A felled or missed case stays a case. A tree seen healthy before and after was so."""
    before, after = status.copy(), status.copy()
    for at in range(1, len(status)):
        np.copyto(before[at], before[at - 1], where=np.isnan(before[at]))
        np.copyto(after[-1 - at], after[-at], where=np.isnan(after[-1 - at]))
    return np.where((before == 1) | (after == 0), before, status)


def _counts(status: Floats, filled: Floats) -> Ints:
    """Return the ``COUNTS`` of one block. New cases and recoveries are counted as ``spread`` counts them."""
    unknown = np.full_like(status[:1], np.nan)
    earlier, filled_earlier = (np.concatenate([unknown, surveys[:-1]]) for surveys in (status, filled))
    absent = np.isnan(status)
    late = (status == 1) & np.isnan(earlier) & (filled_earlier != 1)
    late[0] = False
    masks = (
        ~np.isnan(filled),
        filled == 1,
        (earlier == 0) & ~absent,
        (earlier == 0) & (status == 1),
        late,
        (earlier == 1) & (status == 0),
        ~absent,
        absent & (filled == 1),
        absent & (filled != 1) & np.logical_or.accumulate(~absent),
    )
    return np.array([mask.sum(axis=1) for mask in masks])


def _incidence(counts: dict[str, Ints]) -> Floats:
    """Return the share affected, or NaN if most trees, or all healthy ones, were missed: old cases would swell it."""
    trees, affected, missed = counts["trees"], counts["affected"], counts["missed"]
    known = (counts["assessed"] >= np.maximum(missed, 1)) & ((affected < trees) | (missed <= FEW * trees))
    return np.where(known, affected / np.maximum(trees, 1), np.nan)


def combined(tests: Sequence[LayerTest], testing: Testing) -> LayerTest:
    """Combine the intervals by Fisher's method. Each is tested given the survey before, so they are independent."""
    p_values, sides = np.array([[(block.p_value, block.direction) for block in test.blocks] for test in tests]).T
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
    layer = np.array([(test.p_value, np.sign(test.sig or lean)) for test, lean in zip(tests, leaning)]).T
    whole, direction = _fisher(*layer)
    return LayerTest(tuple(blocks), float(whole), float(sig_class(whole, direction, testing.alpha)), testing)


def _fisher(p_values: Floats, sides: Floats) -> tuple[Floats, Floats]:
    """Return the joint p-value over the last axis, skipping NaN, and the side on which the evidence lies.

    Two-sided p-values alone would let opposite results add up. Their halves alone would flatter intervals with
    few cases, which can be extreme on one side only. So the larger of the two results stands.
    """
    count = (~np.isnan(p_values)).sum(axis=-1)

    def joint(tails: Floats) -> Floats:
        return np.asarray(special.chdtrc(2 * np.maximum(count, 1), -2 * np.nansum(np.log(tails), axis=-1)))

    high, low = (joint(np.where(sides * side > 0, p_values / 2, 1 - p_values / 2)) for side in (1, -1))
    p_value = np.maximum(joint(p_values), two_sided(low, high))
    return np.where(count > 1, p_value, np.fmin.reduce(p_values, axis=-1)), low - high


@dataclass(frozen=True)
class Curve:
    """A disease progress curve: incidence as a function of a straight line in time."""

    model: str
    start: float  # a time
    level: float  # the line's height then
    rate: float  # and its slope
    deviance: float

    @property
    def name(self) -> str:
        """The model as a sentence names it."""
        return dict(zip(MODELS, (tr("logistic"), tr("monomolecular"), tr("Gompertz"))))[self.model]

    def at(self, times: Floats) -> Floats:
        """Return the incidence at some times."""
        return np.asarray(_SHAPES[self.model][0](self.level + self.rate * (times - self.start)))


@dataclass(frozen=True)
class BlockCurves:
    """One block's incidence over time. It has no ``curves`` unless that rose through two values between 0 and 1."""

    curves: tuple[Curve, ...]  # the best first
    audpc: float
    surveys: int
    poor: bool = False

    @property
    def close(self) -> bool:
        """Whether the second curve fits about as well as the best."""
        return bool(self.curves) and self.curves[1].deviance - self.curves[0].deviance < _CLOSE


def fit_curves(times: Floats, incidence: Floats, trees: Floats) -> BlockCurves:
    """Fit each curve by binomial likelihood, and take the area by trapezia. Surveys with NaN are skipped."""
    times, share, trees = (values[~np.isnan(incidence)] for values in (times, incidence, trees))
    area = float(np.diff(times) @ (share[1:] + share[:-1]) / 2) if len(times) > 1 else np.nan
    if ((share > 0) & (share < 1)).sum() < 2 or share[-1] <= share[0]:
        return BlockCurves((), area, len(times))
    curves = [_fit(model, times, share, trees) for model in MODELS]
    curves.sort(key=lambda curve: max(curve.deviance, _TIED))
    best = curves[0]
    unlikely = len(times) > 2 and special.chdtrc(len(times) - 2, best.deviance) < _MISS_LEVEL
    return BlockCurves(tuple(curves), area, len(times), bool(unlikely and np.abs(best.at(times) - share).max() > _MISS))


def _fit(model: str, times: Floats, share: Floats, trees: Floats) -> Curve:
    shape, inverse = _SHAPES[model]
    span = times[-1] - times[0]
    elapsed = (times - times[0]) / span

    def deviance(line: Floats) -> float:
        fitted = np.clip(shape(line[0] + line[1] * elapsed), 1e-300, 1 - 1e-15)
        return float(2 * trees @ (special.rel_entr(share, fitted) + special.rel_entr(1 - share, 1 - fitted)))

    rough = inverse((share * trees + 0.5) / (trees + 1))
    start = np.array([rough[0], rough[-1] - rough[0]])
    options = {"xatol": 1e-6, "fatol": 1e-7, "initial_simplex": start + np.array([[0, 0], [0.1, 0], [0, 0.1]])}
    found = optimize.minimize(deviance, start, method="Nelder-Mead", options=options)
    return Curve(model, float(times[0]), float(found.x[0]), float(found.x[1] / span), float(found.fun))
