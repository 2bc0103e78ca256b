"""The shuffle test: several statistics in each of several blocks, judged at a known false-alarm rate.

Within a block, the most extreme of its statistics is ranked among the most extreme of each shuffle
(Westfall and Young 1993), which allows for having tried several. Blocks are then corrected for their
number. A block whose p-value is limited by the number of shuffles gets more of them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Callable, TypeVar

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, NotTestable
from ..options import MAX_PERMUTATIONS, Correction, Testing
from ..progress import SILENT, Progress
from ..text import tr
from .corrections import DIVISORS, correct, sig_class, two_sided

# The most shuffled statistics that one block holds in memory.
_MAX_HELD = 20_000_000
# Site visits that may go on telling "significant" from "highly significant", if the first pass was less.
_SPARE_WORK = 100_000_000
# Shuffles have a limit too, because in small blocks ranking them costs more than the visits.
_SPARE_SHUFFLES = 1_200_000

Item = TypeVar("Item")
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Trial:
    """One block's statistics ("parts") and how to draw them under the null hypothesis.

    Orient each part so that high means clustered. Parts are compared by their tail areas, or, if
    ``scored``, taken as they are: signed scores, centred on 0 and already on one scale. Scores suit
    many parts, where tail areas would tie.
    """

    observed: Floats  # (parts,), finite
    draw: Callable[[np.random.Generator, int], Iterable[Floats]]  # batches (shuffles, parts), that many in all
    trees: int
    fingerprint: int
    scored: bool = False


def _empty() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class BlockTest:
    """One block's outcome. If it could not be tested, ``reason`` says why and the numbers are NaN."""

    reason: str = ""
    p_value: float = np.nan
    q_value: float = np.nan
    sig: float = np.nan
    direction: float = np.nan  # the sign of the most extreme part
    shuffles: int = 0
    part_p: Floats = field(default_factory=_empty)  # two-sided, uncorrected
    part_q: Floats = field(default_factory=_empty)  # corrected over parts and blocks
    part_direction: Floats = field(default_factory=_empty)
    part_sig: Floats = field(default_factory=_empty)
    part_range: Floats = field(default_factory=_empty)  # (2, parts): the middle 1 - alpha of the shuffles
    null: Floats = field(default_factory=_empty)  # some of the shuffles, for a chart, where parts are few


@dataclass(frozen=True, eq=False)
class LayerTest:
    """The outcome for each block, and for the layer as a whole."""

    blocks: tuple[BlockTest, ...]
    p_value: float
    sig: float
    testing: Testing

    @cached_property
    def block_p(self) -> Floats:
        """Each block's p-value."""
        return np.array([block.p_value for block in self.blocks])

    @cached_property
    def block_sig(self) -> Floats:
        """Each block's ``sig``."""
        return np.array([block.sig for block in self.blocks])


def prepare_trials(
    blocks: Sequence[Item], prepare: Callable[[Item, Progress], tuple[Found, Trial]], progress: Progress
) -> tuple[list[Found | None], list[Trial | NotTestable]]:
    """Return what ``prepare`` finds in each block, and the trials. Where it refuses, they are None and its reason."""
    found: list[Found | None] = [None] * len(blocks)
    trials: list[Trial | NotTestable] = []
    for index, (block, part) in enumerate(progress.over(blocks)):
        try:
            found[index], trial = prepare(block, part)
            trials.append(trial)
        except NotTestable as reason:
            trials.append(reason)
    return found, trials


def shuffle_test(trials: Sequence[Trial | NotTestable], testing: Testing, progress: Progress = SILENT) -> LayerTest:
    """Test every block, and the layer. A block that cannot be tested is given as the ``NotTestable`` that says why."""
    live = {index: trial for index, trial in enumerate(trials) if isinstance(trial, Trial)}
    tests = [BlockTest("" if index in live else str(trial)) for index, trial in enumerate(trials)]
    if not live:
        return LayerTest(tuple(tests), np.nan, np.nan, testing)
    seeds = _seeds(live, testing.seed)

    def run(index: int, count: int, part: Progress) -> Floats:
        rng = np.random.default_rng([*seeds[index], count])
        tests[index], lead = _judge(_sample(live[index], rng, count, part), live[index].scored, testing)
        return lead

    # For the layer: the blocks' evidence added up, and that of the one strongest block.
    pooled, votes = np.zeros((testing.permutations + 1, 2)), {}
    for index, part in _split_progress(live, list(live), progress.part(0, 0.85)):
        lead = run(index, testing.permutations, part)
        votes[index] = abs(lead[0])
        pooled[:, 0] += lead * np.sqrt(live[index].trees)
        pooled[:, 1] = np.where(np.abs(lead) > np.abs(pooled[:, 1]), lead, pooled[:, 1])

    visits = testing.permutations * sum(trial.trees for trial in live.values())
    spare = np.array([max(_SPARE_WORK, 2 * visits), _SPARE_SHUFFLES])
    stage = progress.part(0.85, 1)
    while True:
        again, spare = _unresolved(live, tests, testing, spare)
        if not again:
            break
        for index, part in _split_progress(live, again, stage.part(0, 0.6)):
            run(index, _next_count(tests[index].shuffles), part)
        stage = stage.part(0.6, 1)

    q_values = correct(np.array([test.p_value for test in tests]), testing.correction)
    for index in live:
        tests[index] = _corrected(tests[index], q_values[index], testing)
    whole = tests[next(iter(live))] if len(live) == 1 else _judge(pooled, False, testing)[0]
    evidence = np.array([(votes[index] * tests[index].direction, live[index].trees) for index in live]).T
    direction = whole.direction if len(live) == 1 else _layer_direction(whole, *evidence)
    return LayerTest(tuple(tests), whole.p_value, float(sig_class(whole.p_value, direction, testing.alpha)), testing)


def _layer_direction(whole: BlockTest, votes: Floats, trees: Floats) -> float:
    """Return the sign of the summed evidence, or of the strongest block if that decided the test.

    Each block votes with the sign of its extreme part, because the sum of its parts may lean the other way.
    """
    summed = np.where(whole.part_direction == whole.direction, whole.part_p, np.inf).argmin() == 0
    return float(np.sign(votes @ np.sqrt(trees) if summed else votes[np.abs(votes).argmax()])) or whole.direction


def _seeds(live: dict[int, Trial], seed: int) -> dict[int, tuple[int, int, int]]:
    """Return seeds for each block that depend on what it holds, not on where it comes in the list."""
    seen: Counter[int] = Counter()
    seeds = {}
    for index, trial in live.items():
        seeds[index] = (seed, trial.fingerprint, seen[trial.fingerprint])
        seen[trial.fingerprint] += 1
    return seeds


def _split_progress(live: dict[int, Trial], indices: list[int], progress: Progress) -> Iterable[tuple[int, Progress]]:
    edges = np.cumsum([0] + [live[index].trees for index in indices])
    return [(index, progress.part(*(edges[at : at + 2] / edges[-1]))) for at, index in enumerate(indices)]


def _sample(trial: Trial, rng: np.random.Generator, count: int, progress: Progress) -> Floats:
    """Return the observed statistics in row 0, and those of a shuffle in each other row."""
    if (count + 1) * len(trial.observed) > 3 * _MAX_HELD:
        raise InputError(
            tr(
                "{count:,} permutations of {parts:,} statistics would not fit in memory. Enter at most {most:,} "
                "permutations, or a shorter greatest lag.",
                count=count,
                parts=len(trial.observed),
                most=3 * _MAX_HELD // len(trial.observed) - 1,
            )
        )
    # Column order makes the sums and sorts over each part several times as quick.
    sample = np.empty((count + 1, len(trial.observed)), order="F")
    sample[0], done = trial.observed, 1
    for batch in trial.draw(rng, count):
        sample[done : done + len(batch)] = batch
        done += len(batch)
        progress(done / len(sample))
    return sample


def _standardised(sample: Floats) -> Floats:
    mean = sample.sum(axis=0) / len(sample)
    centred = sample - mean
    spread = np.sqrt(np.einsum("sp,sp->p", centred, centred) / len(sample))
    centred /= np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    return centred


def _judge(sample: Floats, scored: bool, testing: Testing) -> tuple[BlockTest, Floats]:
    """Return the test of one block, and for each row of the sample one signed score that sums up its parts."""
    rows = len(sample)
    # Rounding keeps ties as ties, whatever order the terms of a statistic were added in.
    score = np.round(sample if scored else _standardised(sample), 7)
    if scored:
        extreme, side = np.abs(score), np.sign(score[0])
        part_p = (extreme >= extreme[0]).mean(axis=0)
        lead = np.take_along_axis(score, extreme.argmax(axis=1)[:, None], axis=1)[:, 0]
    else:
        lower, upper = (score <= score[0]).sum(axis=0) / rows, (score >= score[0]).sum(axis=0) / rows
        part_p = two_sided(lower, upper)
        # Tail areas come in steps of a half. Distance from the mean, squeezed below that, breaks their ties.
        distance = np.abs(score) + np.abs(score).sum(axis=1, keepdims=True)
        extreme, side = 0.4 * distance / (1 + distance) - _tail_ranks(score), np.sign(lower - upper)
        extreme, lead = np.round(extreme, 8), score.sum(axis=1)
    family = (extreme.max(axis=1) >= extreme[0, :, None]).sum(axis=1) / rows
    within = family if testing.correction == Correction.FWER else np.minimum(family, _false_discovery_rates(extreme))
    cut = int(rows * testing.alpha / 2)
    ends = [cut, rows - 1 - cut]
    test = BlockTest(
        p_value=float(family.min()),
        direction=float(side[extreme[0].argmax()]),
        shuffles=rows - 1,
        part_p=part_p,
        part_q=np.maximum(within, family.min()),
        part_direction=side,
        part_range=np.partition(sample, ends, axis=0)[ends],
        null=sample[1:1000].astype(np.float32) if sample.shape[1] <= 4 else _empty(),
    )
    return test, _standardised(lead[:, None])[:, 0]


def _tail_ranks(score: Floats) -> Floats:
    """Return each element's mid-rank from the nearer end of its column."""
    tails, steps = np.empty_like(score), np.ones(len(score) + 1, dtype=bool)
    for part, column in enumerate(score.T):
        order = _quick_argsort(column)
        ordered = column[order]
        np.not_equal(ordered[1:], ordered[:-1], out=steps[1:-1])
        edges = steps.nonzero()[0]
        below = (edges[1:] + edges[:-1]) / 2
        tails[order, part] = np.minimum(below, len(score) - below).repeat(edges[1:] - edges[:-1])
    return tails


def _quick_argsort(values: Floats) -> Ints:
    """Return ``argsort``, three times as fast: a radix sort on 16 bits leaves little for the exact sort to do."""
    rough = (values * (32_000 / (np.abs(values).max() or 1))).astype(np.int16).argsort(kind="stable")
    return rough[values[rough].argsort(kind="stable")]


def _false_discovery_rates(extreme: Floats) -> Floats:
    """Return for each observed part the mean number of shuffled parts as extreme, over the number observed."""
    order = np.argsort(extreme[0], kind="stable")
    levels = extreme[0, order]
    reached = np.bincount(np.searchsorted(levels, extreme.ravel("K"), side="right"))
    by_chance = np.cumsum(reached[:0:-1])[::-1] / len(extreme)
    found = len(levels) - np.searchsorted(levels, levels)
    share = np.empty(len(levels))
    share[order] = np.minimum.accumulate(by_chance / found)
    return share


def _next_count(shuffles: int) -> int:
    return min(10 * shuffles + 9, MAX_PERMUTATIONS)


def _unresolved(
    live: dict[int, Trial], tests: list[BlockTest], testing: Testing, spare: Ints
) -> tuple[list[int], Ints]:
    """Return the blocks whose class could change with more shuffles, and the spare work that is left after them."""
    q_values = correct(np.array([test.p_value for test in tests]), testing.correction)
    family = 1 if testing.correction == Correction.NONE else len(live)
    needed, finer, left = [], [], spare.copy()
    for index in sorted(live, key=lambda index: (live[index].trees, live[index].fingerprint)):
        test, count = tests[index], _next_count(tests[index].shuffles)
        rank = round(test.p_value * (test.shuffles + 1))
        if rank >= 10 or count == test.shuffles or count * len(test.part_p) > _MAX_HELD:
            continue
        sig, visits = sig_class(q_values[index], 1, testing.alpha), count * live[index].trees
        # There must be room for five ranks under the level that a lone significant block has to reach.
        if sig < 2 and test.shuffles + 1 < round(5 * family / testing.alpha):
            needed.append(index)
        elif 0 < sig < len(DIVISORS) and rank <= 3 and visits <= left[0]:
            finer.append(index)
            left -= visits, count
    # If there are too many to refine, none is: blocks that are alike should be coloured alike.
    return (needed + finer, left) if left[1] >= 0 else (needed, spare)


def _corrected(test: BlockTest, q_value: float, testing: Testing) -> BlockTest:
    """Correct a block's parts by the same factor as the block, so that none is significant unless the block is."""
    uncorrected = testing.correction == Correction.NONE
    part_q = test.part_p if uncorrected else np.clip(test.part_q * q_value / test.p_value, test.part_p, 1)
    return replace(
        test,
        q_value=float(q_value),
        sig=float(sig_class(q_value, test.direction, testing.alpha)),
        part_q=part_q,
        part_sig=sig_class(part_q, test.part_direction, testing.alpha),
    )
