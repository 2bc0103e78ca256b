"""The ordinary runs test, in each row and in each block."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Floats, Ints, members
from ...core.errors import NotTestable
from ...core.inference.corrections import correct, sig_class, two_sided
from ...core.inference.restricted_permutation import RestrictedTest, RestrictedTrial, restricted_test
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import count_bits, packed_shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.rows import Rows, rows_of
from ...core.lattice.samples import BlockSample, block_samples
from ...core.options import Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .counts import Pools, Runs, count_runs, pools_of
from .row_tails import change_tails


@dataclass(frozen=True, eq=False)
class RowTests:
    """Each row against shuffles of its own trees. NaN where it was not tested; ``sig`` is positive for few runs."""

    p_value: Floats
    q_value: Floats
    sig: Floats
    reason: Array


@dataclass(frozen=True, eq=False)
class RowRuns:
    """The result for a layer."""

    rows: Rows
    of_rows: Runs
    row_tests: RowTests
    samples: tuple[BlockSample, ...]
    of_blocks: Runs
    test: LayerTest
    restricted: RestrictedTest


def row_runs(lattice: Lattice, affected: Floats, testing: Testing = Testing(), progress: Progress = SILENT) -> RowRuns:
    """Test whether affected trees (1, against 0; NaN at an empty site) follow each other along the rows.

    A row is broken by an empty site, and where one stratum gives way to another.
    """
    lattice.require_grid()
    samples = block_samples(lattice, affected, Neighbours.TWO)
    progress(0.04)
    rows, trees = rows_of(lattice), np.concatenate([sample.trees for sample in samples])
    sick, row, block = np.asarray(affected)[trees] == 1, rows.of_tree[trees], lattice.block[trees]
    strata = np.zeros(len(trees), dtype=np.int64) if lattice.strata is None else lattice.strata[trees]
    links = _links(rows, trees, strata)
    lengths = rows.spacing[row[links[0]]]
    progress(0.07)
    pools = pools_of(row, strata, sick)
    of_rows = count_runs(pools, len(rows), sick, links, lengths)
    progress(0.1)
    of_blocks = count_runs(pools_of(block, strata, sick), len(samples), sick, links, lengths)
    row_tests = _row_tests(pools, links, of_rows, testing, progress.part(0.12, 0.6))
    starts = np.cumsum([0, *map(len, samples)])
    own_links = [links[:, own] - start for own, start in zip(members(block[links[0]], len(samples)), starts)]
    trials: list[Trial | NotTestable] = []
    for (index, sample), _ in progress.part(0.6, 0.62).over(list(enumerate(samples))):
        try:
            trials.append(_trial(sample, own_links[index], of_blocks.changes[index], of_blocks.sd[index]))
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.62, 0.85))
    second = restricted_test(test, lambda index: _look(samples[index], own_links[index]), progress.part(0.85, 1))
    return RowRuns(rows, of_rows, row_tests, tuple(samples), of_blocks, test, second)


def _links(rows: Rows, trees: Ints, strata: Ints) -> Ints:
    """Those between two of ``trees`` in one stratum, as indices into ``trees``."""
    index = np.full(len(rows.lattice), -1)
    index[trees] = np.arange(len(trees))
    links = index[rows.links()]
    links = links[:, (links >= 0).all(axis=0)]
    return links[:, strata[links[0]] == strata[links[1]]]


def _row_tests(pools: Pools, links: Ints, runs: Runs, testing: Testing, progress: Progress) -> RowTests:
    reasons = {
        tr("no tree has a status"): runs.trees == 0,
        tr("fewer than two trees are affected"): runs.affected < 2,
        tr("fewer than two trees are unaffected"): runs.trees - runs.affected < 2,
        tr("every shuffle gives the same number of runs"): runs.sd == 0,
    }
    why = np.select(list(reasons.values()), list(range(len(reasons))), -1)
    lower, upper = change_tails(pools, links, runs, why < 0, progress)
    p_value = two_sided(lower, upper)
    q_value = correct(p_value, testing.correction)
    sig = sig_class(q_value, np.nan_to_num(upper - lower), testing.alpha)
    return RowTests(p_value, q_value, sig, np.array([*reasons, None], dtype=object)[why])


def _trial(sample: BlockSample, links: Ints, changes: int, sd: float) -> Trial:
    if not sample.block.sound:
        raise NotTestable(tr("none of its trees stands in a row"))
    sample.require_testable(one_row=True)
    affected = sample.values == 1
    if affected.sum() == 1:
        raise NotTestable(tr("only one tree is affected"))
    if affected.sum() == len(sample) - 1:
        raise NotTestable(tr("only one tree is unaffected"))
    if not links.size:
        alike = tr("no two trees of one stratum adjoin in a row")
        raise NotTestable(tr("no two trees with a status adjoin in a row") if sample.strata is None else alike)
    if not sd:
        raise NotTestable(tr("every shuffle gives the same number of runs"))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for bits, used in packed_shuffles(affected, rng, count, sample.strata):
            yield -count_bits(bits.take(links[0], axis=0) ^ bits.take(links[1], axis=0))[:used, None]

    return Trial(np.array([-changes]), draw, len(sample), sample.fingerprint)


def _look(sample: BlockSample, links: Ints) -> RestrictedTrial:
    """Linked pairs of the rarer status, which depend least on how many links each tree has."""

    def joins(marked: Array) -> Ints:
        return count_bits(marked.take(links[0], axis=0) & marked.take(links[1], axis=0))

    return RestrictedTrial(sample, sample.values == (sample.values.mean() <= 0.5), joins, slice(None))
