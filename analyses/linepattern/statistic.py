"""The two questions asked of each block's lines, and one verdict that allows for having asked both.

Whether they favour a bearing is judged here, by Rayleigh's test. Whether they lie together is measured in
``closeness``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...core.arrays import Array, Bools, Floats, Ints, members
from ...core.errors import NotTestable
from ...core.inference.corrections import correct
from ...core.inference.intervals import TAIL, patch_totals, patches
from ...core.inference.shuffle_test import Trial, shuffle_test
from ...core.options import Correction, Testing
from ...core.progress import SILENT, Progress
from ...survey.points import GroundLines
from .closeness import MIN_FOR_CLOSENESS, BearingCorrelation, ClosenessMeasure, Crowding, null_model
from .line_set import LineSet

# For each way of lying together, the lines to simulate for a whole layer, and for a block of a large layer.
_BUDGETS = ((1_000_000, 10_000), (20_000_000, 200_000))
# Below this p-value for near lines being alike, they are not counted as independent observations of a bearing.
_DEPENDENT = 0.1
MIN_LINES = 5  # to test for a favoured bearing
# The share of the significance level that goes to looking for two bearings that cancel each other.
PAIR_SHARE = 0.2
# Few and large, so that a gust or a bundle seldom spans two of them.
_PATCHES = 6
# Other p-values are scaled by their ratio to these, so none may underflow to 0.
_SMALLEST = 1e-100


@dataclass(frozen=True, eq=False)
class BlockLines:
    """One block. ``reason`` says why it has no measure of lying together."""

    records: Ints
    line_set: LineSet
    crowding: Crowding | None = None
    likeness: BearingCorrelation | None = None
    pieces: int = 1
    reason: str = ""

    @property
    def measures(self) -> tuple[ClosenessMeasure | None, ClosenessMeasure | None]:
        """The ways of lying together, in the order of ``LinePattern.way_p``."""
        return self.crowding, self.likeness


@dataclass(frozen=True, eq=False)
class LinePattern:
    """The result for a layer. NaN marks what was not tested. A q-value allows for all questions and blocks."""

    blocks: list[BlockLines]
    directions: list[MeanBearing]
    way_p: Floats  # (blocks, 2): crowded, and parallel to the neighbours
    way_q: Floats
    question_p: Floats  # (blocks, 2): a favoured bearing, and lying together in either way
    question_q: Floats
    block_p: Floats
    block_q: Floats
    p_value: float
    line_p: Floats  # for each record: whether it lies together with others
    line_q: Floats
    testing: Testing


def line_pattern(
    lines: GroundLines, directed: bool, testing: Testing = Testing(), progress: Progress = SILENT
) -> LinePattern:
    """Test in each block whether the lines favour a bearing, and whether they lie together."""
    count = len(lines.names)
    groups = zip(members(lines.block[lines.used], count), members(np.where(lines.standing, lines.block, -1), count))
    blocks = []
    for (inside, standing), part in progress.part(0, 0.3).over(list(groups)):
        records = lines.used[inside]
        shapes = lines.middle[records], lines.bearing[records], lines.length[records]
        blocks.append(_measured(records, LineSet(*shapes, directed, lines.middle[standing]), testing.seed, part))
    way_p = np.column_stack(
        [_test_way(blocks, way, testing, progress.part(*part)) for way, part in enumerate([(0.3, 0.75), (0.75, 0.85)])]
    )
    directions = [
        direction(block.line_set, bool(p_values[0 if block.line_set.crosses else 1] <= _DEPENDENT))
        for (block, _), p_values in zip(progress.part(0.85, 0.88).over(blocks), way_p)
    ]
    question_p = np.column_stack([[mean.p_value for mean in directions], _either(way_p)])
    block_p = _either(question_p)
    block_q = correct(block_p, testing.correction)
    question_q = _scaled_to(question_p, block_q)
    way_q = _scaled_to(way_p, question_q[:, 1])
    # The least corrected p-value tests the layer as a whole (Simes's test), so the layer agrees with its blocks.
    whole = correct(block_p, Correction.FDR) if testing.correction == Correction.NONE else block_q
    line_p, line_q = np.full((2, len(lines.block)), np.nan)
    for at, part in progress.part(0.88, 1).over(range(count)):
        block = blocks[at]
        line_p[block.records], line_q[block.records] = question_p[at, 1], question_q[at, 1]
        if question_q[at, 1] <= testing.alpha:
            local = _local(block, way_q[at] <= testing.alpha, testing.seed, part)
            line_p[block.records] = local
            line_q[block.records] = np.maximum(correct(local, testing.correction), question_q[at, 1])
    figures = way_p, way_q, question_p, question_q, block_p, block_q, float(np.fmin.reduce(whole))
    return LinePattern(blocks, directions, *figures, line_p, line_q, testing)


def _measured(records: Ints, line_set: LineSet, seed: int, progress: Progress) -> BlockLines:
    try:
        model = null_model(line_set, progress.part(0, 0.8))
    except NotTestable as reason:
        return BlockLines(records, line_set, reason=str(reason))
    block = BlockLines(records, line_set, Crowding(model, seed, progress.part(0.8, 0.9)), pieces=model.pieces)
    if len(model.free) < MIN_FOR_CLOSENESS:
        return block
    try:
        return replace(block, likeness=BearingCorrelation(line_set, model.free, progress.part(0.9, 1)))
    except NotTestable:
        return block


def _fingerprint(measure: ClosenessMeasure) -> int:
    # Blocks of one size must not share their random patterns.
    return len(measure.lines) + (int(abs(measure.observed) * 1000) << 24)


def _test_way(blocks: list[BlockLines], way: int, testing: Testing, progress: Progress) -> Floats:
    layer, least = _BUDGETS[way]
    total = max(sum(len(block.line_set) for block in blocks), 1)
    trials: list[Trial | NotTestable] = []
    for block in blocks:
        if (measure := block.measures[way]) is None:
            trials.append(NotTestable(block.reason))
        else:
            most = min(max(layer // total, least // len(block.line_set)), max(testing.permutations, 99))
            trials.append(measure.trial(most, _fingerprint(measure), progress.part(0, 0)))
    # Each p-value will be multiplied by up to four, so it must be resolved that much finer.
    test = shuffle_test(trials, replace(testing, alpha=testing.alpha / 4), progress)
    measures = (block.measures[way] for block in blocks)
    return np.array(
        [measure.p_value(result.p_value) if measure else np.nan for measure, result in zip(measures, test.blocks)]
    )


def _either(p_values: Floats) -> Floats:
    """Return Bonferroni's p-value of each row, over those of its columns that were tested."""
    return np.minimum(np.fmin.reduce(p_values, axis=1) * np.isfinite(p_values).sum(axis=1), 1)


def _scaled_to(p_values: Floats, q_values: Floats) -> Floats:
    """Multiply each row of p-values by the factor that turns its least into its q-value."""
    return np.minimum(p_values * (q_values / np.fmin.reduce(p_values, axis=1))[:, None], 1)


def _local(block: BlockLines, found: Bools, seed: int, progress: Progress) -> Floats:
    """Return each line's p-value, in the ways in which its block was ``found`` to lie together."""
    p_values = np.full((len(block.line_set), 2), np.nan)
    for way, part in progress.over(np.flatnonzero(found).tolist()):
        if measure := block.measures[way]:
            p_values[measure.lines, way] = measure.local_p(np.random.default_rng([seed, _fingerprint(measure)]), part)
    return _either(p_values)


@dataclass(frozen=True)
class MeanBearing:
    """A block's mean bearing and its test, in degrees. Lines with no direction have bearings under 180."""

    bearing: float = np.nan
    margin: float = np.nan  # from the bearing to either end of its 95% interval; NaN if that has no ends
    strength: float = np.nan  # the mean resultant length: 0 for no preference, 1 for parallel lines
    p_value: float = np.nan  # for one favoured bearing or a pair
    single_p: float = np.nan  # for one alone, on the same scale
    pair: float = np.nan  # the first of two opposite bearings, or of two axes at right angles
    pair_strength: float = np.nan


def direction(line_set: LineSet, dependent: bool = False) -> MeanBearing:
    """Test whether a bearing is favoured. If near lines are ``dependent``, each patch counts as one observation."""
    if not len(line_set):
        return MeanBearing()
    turn, unit = 360 / line_set.fold, np.exp(1j * line_set.fold * line_set.bearing)
    mean, second = unit.mean(), np.mean(unit**2)
    bearing = _degrees(mean, turn) if abs(mean) > 1e-9 else np.nan
    if len(line_set) < MIN_LINES:
        return MeanBearing(bearing, strength=abs(mean))
    patch = _patches(line_set.middle) if dependent else None
    observations = [unit] if patch is None else [unit, _summed(unit, patch)]
    single, paired = (
        max(rayleigh(steps), 0 if patch is None else _f_test(_summed(steps, patch))) / share
        for steps, share in ((unit, 1 - PAIR_SHARE), (unit**2, PAIR_SHARE))
    )
    if not line_set.length.any() and np.allclose(unit**2, 1):
        paired = 1  # a crew that writes only N, E, S and W makes every bearing one of a pair
    margin = float(np.max([half_interval(steps) for steps in observations])) * turn / (2 * np.pi)
    single, paired = max(single, _SMALLEST), max(paired, _SMALLEST)
    p_value = min(single, paired, 1)
    return MeanBearing(bearing, margin, abs(mean), p_value, min(single, 1), _degrees(second, turn / 2), abs(second))


def rayleigh(steps: Array) -> float:
    """Approximate Rayleigh's p: the chance that as many unit steps, turned at random, end as far from the start."""
    count = len(steps)
    return float(np.exp(np.sqrt(1 + 4 * count + 4 * max(count**2 - abs(steps.sum()) ** 2, 0)) - 1 - 2 * count))


def _f_test(sums: Array) -> float:
    """Return the p-value for a few sums of many steps, which are nearly normal, by an F test of their mean."""
    squares = np.sum(np.abs(sums) ** 2)
    return float(max(1 - abs(sums.sum()) ** 2 / squares / len(sums), 0) ** (len(sums) - 1)) if squares > 1e-12 else 1.0


def half_interval(steps: Array) -> float:
    """Return how many radians the direction of the steps' sum may be turned before they lean to one side of it.

    It is the arcsine of the margin that Student's t gives their sum across that direction, over its length.
    """
    count, total = len(steps), steps.sum()
    if abs(total) < 1e-9:
        return np.nan
    across = (steps * total.conjugate()).imag / abs(total)
    sine = special.stdtrit(count - 1, 1 - TAIL) * np.sqrt(np.sum(across**2) * count / (count - 1)) / abs(total)
    return float(np.arcsin(sine)) if sine < 1 else np.nan


def _degrees(mean: complex, turn: float) -> float:
    return round(float(np.angle(mean)) / (2 * np.pi) * turn, 9) % turn


def _patches(middle: Array) -> Ints:
    """Cut the block into patches along its long axis, so that they do not depend on where north is."""
    centred = middle - middle.mean()
    turned = centred * np.exp(-0.5j * np.angle(np.sum(centred**2)))
    return patches(turned.real, turned.imag, _PATCHES)


def _summed(steps: Array, patch: Ints) -> Array:
    real, imaginary = patch_totals(patch, steps.real, steps.imag)
    return real + 1j * imaginary
