"""Verhagen's (1971) test of clustering, joined with the count of adjoining affected pairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import adjacency, neighbour_lags, torus_table
from ...core.graph.neighbour_graph import Graph, graph_of, lattice_graph
from ...core.graph.sparse import sparse_rows
from ...core.inference.moments import Moments, isolated_moments, join_moments, marked_set_moments, tally_neighbourhoods
from ...core.inference.restricted_permutation import RestrictedTest, RestrictedTrial, restricted_test
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import count_bits, pack, packed_shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import BlockSample, block_samples, lattice_samples
from ...core.options import Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .effect import Pairs, affected_pairs

STATISTICS = ("iso", "core", "join")
AFFECTED, EXPOSED, ISOLATED = range(3)


@dataclass(frozen=True, eq=False)
class Counts:
    """One block's ``STATISTICS`` and their exact null moments.

    ``iso``: unaffected trees with no affected neighbour. ``core``: affected trees with no unaffected
    neighbour. ``join``: adjoining pairs that are both affected. Clustering raises all three.
    """

    graph: Graph
    affected: int
    observed: Ints
    progress: Progress
    sample: BlockSample

    @property
    def neighbours(self) -> int:
        """How many a tree has in the heart of a complete block."""
        return self.graph.usual

    @cached_property
    def pairs(self) -> Pairs:
        """What the effect is worked out from."""
        return affected_pairs(self.sample, self.graph.table, int(self.observed[2]))

    @cached_property
    def moments(self) -> tuple[Moments, ...]:
        """The verdict does not need them, so they are worked out only when asked for. Strata may leave an sd NaN."""
        if self.sample.strata is not None:
            return _moments_within(self.graph.table, self.sample.values == 1, self.sample.strata, self.progress)
        trees, tally = self.graph.table.shape[1], tally_neighbourhoods(self.graph.table, self.progress)
        degree = np.arange(len(tally.singles)) - 1
        joins, paths = tally.singles @ degree / 2, tally.singles @ (degree * (degree - 1))
        mean, sd = join_moments(joins, paths, trees, self.affected)
        iso, core = (isolated_moments(tally, marked) for marked in (self.affected, trees - self.affected))
        return iso, core, Moments(float(mean), float(sd))


@dataclass(frozen=True, eq=False)
class Clustering:
    """The result for a layer. ``censuses``, ``counts`` and ``test.blocks`` have an element for each block."""

    samples: tuple[BlockSample, ...]
    counts: tuple[Counts | None, ...]
    role: Ints  # for each tree AFFECTED, EXPOSED or ISOLATED; -1 if it has none
    torus: bool
    test: LayerTest
    second: RestrictedTest


def clustering(
    lattice: Lattice,
    affected: Floats,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    torus: bool = False,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Clustering:
    """Test whether affected trees (1, against 0; NaN at an empty site) lie closer together than by chance."""
    samples = lattice_samples(lattice, affected) if torus else block_samples(lattice, affected, neighbours)
    role = np.full(len(lattice), -1, dtype=np.int8)
    counts: list[Counts | None] = [None] * len(samples)
    trials: list[Trial | NotTestable] = []
    for (index, sample), _ in progress.part(0, 0.1).over(list(enumerate(samples))):
        try:
            if not len(sample):
                sample.require_testable()
            graph = _on_torus(sample, neighbours) if torus else graph_of(sample, neighbours)
            role[sample.trees] = _roles(sample, graph.table)
            observed = _statistics(pack(sample.values[None] == 1), graph)[0]
            counts[index] = found = Counts(graph, int(sample.values.sum()), observed, progress.part(1, 1), sample)
            sample.require_testable(one_row=neighbours == Neighbours.TWO)
            trials.append(_trial(sample, found))
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.1, 0.7))
    graphs = {index: own.graph for index, own in enumerate(counts) if own}
    second = restricted_test(test, lambda index: _look(samples[index], graphs[index]), progress.part(0.7, 1))
    return Clustering(tuple(samples), tuple(counts), role, torus, test, second)


def _moments_within(table: Ints, affected: Array, strata: Ints, progress: Progress) -> tuple[Moments, ...]:
    trees = np.arange(len(affected), dtype=table.dtype)
    closed = adjacency(np.vstack([table, trees]))
    slot, tree = np.nonzero(table < trees)
    ends = np.column_stack([tree, table[slot, tree]]).ravel()
    pairs = sparse_rows(np.ones_like(ends), ends, np.arange(0, len(ends) + 1, 2), len(trees))
    counted = ((closed, ~affected), (closed, affected), (pairs, affected))
    return tuple(marked_set_moments(sets, marked, strata, progress) for sets, marked in counted)


def _look(sample: BlockSample, graph: Graph) -> RestrictedTrial:
    """Adjoining pairs of the rarer status, which depend least on how many neighbours each tree has."""

    def joins(marked: Array) -> Ints:
        padded = np.concatenate([marked, np.zeros_like(marked[:1])])
        return np.sum(
            [count_bits(padded.take(own, axis=0) & marked) for own in graph.table[: graph.forward or None]], 0
        )

    return RestrictedTrial(sample, sample.values == (sample.values.mean() <= 0.5), joins, slice(None))


def _on_torus(sample: BlockSample, neighbours: Neighbours) -> Graph:
    lags = neighbour_lags(sample.grid.layout, neighbours)
    return lattice_graph(torus_table(sample.grid, sample.row, sample.col, lags))


def _roles(sample: BlockSample, table: Ints) -> Ints:
    exposed = np.append(sample.values == 1, False)[table].any(axis=0)
    return np.where(sample.values == 1, AFFECTED, np.where(exposed, EXPOSED, ISOLATED))


def _trial(sample: BlockSample, counts: Counts) -> Trial:
    affected = sample.values == 1
    if affected.sum() == 1:
        raise NotTestable(tr("only one tree is affected"))
    if affected.sum() == len(sample) - 1:
        raise NotTestable(tr("only one tree is unaffected"))
    if (counts.graph.table == len(sample)).all():
        raise NotTestable(tr("no two trees adjoin"))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for bits, used in packed_shuffles(affected, rng, count, sample.strata):
            yield _statistics(bits, counts.graph)[:used]

    return Trial(counts.observed, draw, len(sample), sample.fingerprint)


def _statistics(affected: Array, graph: Graph) -> Ints:
    """``STATISTICS`` for each packed arrangement."""
    # The extra last row stands for an empty site, which is neither affected nor unaffected.
    nobody = np.zeros_like(affected[:1])
    sick, sound = np.concatenate([affected, nobody]), np.concatenate([~affected, nobody])
    near_sick, near_sound = affected.copy(), ~affected
    joins = np.zeros(64 * affected.shape[1], dtype=np.int64)
    for lag, beside in enumerate(graph.table):
        sick_beside = sick.take(beside, axis=0)
        near_sick |= sick_beside
        near_sound |= sound.take(beside, axis=0)
        if lag < graph.forward or not graph.forward:
            joins += count_bits(sick_beside & affected)
    return np.column_stack([count_bits(~near_sick), count_bits(~near_sound), joins if graph.forward else joins // 2])
