"""The two questions asked of each block's lines, and one verdict that allows for having asked both."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Bools, Floats, Ints, members
from ...core.errors import NotTestable
from ...core.inference.corrections import correct
from ...core.inference.shuffle_test import Trial, shuffle_test
from ...core.options import Correction, Testing
from ...core.progress import SILENT, Progress
from ...survey.points import GroundLines
from .closeness import Crowding, Likeness, Measure
from .direction import Direction, direction
from .line_set import LineSet
from .placing import MIN_LINES, placing

# For each way of lying together, the lines to simulate for a whole layer, and for a block of a large layer.
_BUDGETS = ((1_000_000, 10_000), (20_000_000, 200_000))
# Below this p-value for near lines being alike, they are not counted as independent witnesses of a bearing.
_DEPENDENT = 0.1


@dataclass(frozen=True, eq=False)
class Stand:
    """One block. ``reason`` says why it has no measure of lying together."""

    records: Ints
    line_set: LineSet
    crowding: Crowding | None = None
    likeness: Likeness | None = None
    pieces: int = 1
    reason: str = ""

    @property
    def measures(self) -> tuple[Measure | None, Measure | None]:
        """The ways of lying together, in the order of ``LinePattern.way_p``."""
        return self.crowding, self.likeness


@dataclass(frozen=True, eq=False)
class LinePattern:
    """The result for a layer. NaN marks what was not tested. A q-value allows for all questions and blocks."""

    stands: list[Stand]
    directions: list[Direction]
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
    """Test every block."""
    count = len(lines.names)
    blocks = zip(members(lines.block[lines.used], count), members(np.where(lines.standing, lines.block, -1), count))
    stands = []
    for (own, standing), part in progress.part(0, 0.3).over(list(blocks)):
        records = lines.used[own]
        shapes = lines.middle[records], lines.bearing[records], lines.length[records]
        stands.append(_measured(records, LineSet(*shapes, directed, lines.middle[standing]), testing.seed, part))
    way_p = np.column_stack(
        [_test_way(stands, way, testing, progress.part(*part)) for way, part in enumerate([(0.3, 0.75), (0.75, 0.85)])]
    )
    directions = [
        direction(stand.line_set, bool(own[0 if stand.line_set.crosses else 1] <= _DEPENDENT))
        for (stand, _), own in zip(progress.part(0.85, 0.88).over(stands), way_p)
    ]
    question_p = np.column_stack([[own.p_value for own in directions], _either(way_p)])
    block_p = _either(question_p)
    block_q = correct(block_p, testing.correction)
    question_q = _shared(question_p, block_q)
    way_q = _shared(way_p, question_q[:, 1])
    # The least corrected p-value tests the layer as a whole (Simes's test), so the layer agrees with its blocks.
    whole = correct(block_p, Correction.FDR) if testing.correction == Correction.NONE else block_q
    line_p, line_q = np.full((2, len(lines.block)), np.nan)
    for at, part in progress.part(0.88, 1).over(range(count)):
        stand = stands[at]
        line_p[stand.records], line_q[stand.records] = question_p[at, 1], question_q[at, 1]
        if question_q[at, 1] <= testing.alpha:
            local = _local(stand, way_q[at] <= testing.alpha, testing.seed, part)
            line_p[stand.records] = local
            line_q[stand.records] = np.maximum(correct(local, testing.correction), question_q[at, 1])
    figures = way_p, way_q, question_p, question_q, block_p, block_q, float(np.fmin.reduce(whole))
    return LinePattern(stands, directions, *figures, line_p, line_q, testing)


def _measured(records: Ints, line_set: LineSet, seed: int, progress: Progress) -> Stand:
    try:
        places = placing(line_set, progress.part(0, 0.8))
    except NotTestable as reason:
        return Stand(records, line_set, reason=str(reason))
    stand = Stand(records, line_set, Crowding(places, seed, progress.part(0.8, 0.9)), pieces=places.pieces)
    if len(places.free) < MIN_LINES:
        return stand
    try:
        return replace(stand, likeness=Likeness(line_set, places.free, progress.part(0.9, 1)))
    except NotTestable:
        return stand


def _fingerprint(measure: Measure) -> int:
    """Blocks of one size must not share their random patterns."""
    return len(measure.lines) + (int(abs(measure.observed) * 1000) << 24)


def _test_way(stands: list[Stand], way: int, testing: Testing, progress: Progress) -> Floats:
    layer, least = _BUDGETS[way]
    total = max(sum(len(stand.line_set) for stand in stands), 1)
    trials: list[Trial | NotTestable] = []
    for stand in stands:
        if (measure := stand.measures[way]) is None:
            trials.append(NotTestable(stand.reason))
        else:
            most = min(max(layer // total, least // len(stand.line_set)), max(testing.permutations, 99))
            trials.append(measure.trial(most, _fingerprint(measure), progress.part(0, 0)))
    # Each p-value will be multiplied by up to four, so it must be resolved that much finer.
    test = shuffle_test(trials, replace(testing, alpha=testing.alpha / 4), progress)
    measures = (stand.measures[way] for stand in stands)
    return np.array([own.p_value(block.p_value) if own else np.nan for own, block in zip(measures, test.blocks)])


def _either(p_values: Floats) -> Floats:
    """Bonferroni's p-value of each row, over those of its columns that were tested."""
    return np.minimum(np.fmin.reduce(p_values, axis=1) * np.isfinite(p_values).sum(axis=1), 1)


def _shared(p_values: Floats, q_values: Floats) -> Floats:
    """The columns of a row pay the same factor as its least did to become ``q_values``."""
    return np.minimum(p_values * (q_values / np.fmin.reduce(p_values, axis=1))[:, None], 1)


def _local(stand: Stand, found: Bools, seed: int, progress: Progress) -> Floats:
    """Each line's p-value, in the ways in which its block was ``found`` to lie together."""
    p_values = np.full((len(stand.line_set), 2), np.nan)
    for way, part in progress.over(np.flatnonzero(found).tolist()):
        if measure := stand.measures[way]:
            p_values[measure.lines, way] = measure.local_p(np.random.default_rng([seed, _fingerprint(measure)]), part)
    return _either(p_values)
