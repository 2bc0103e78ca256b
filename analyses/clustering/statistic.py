"""Verhagen's (1971) test of clustering, joined with the count of adjoining affected pairs, and its effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import adjacency, neighbour_lags, torus_table
from ...core.graph.neighbour_graph import Graph, graph_of, lattice_graph
from ...core.graph.sparse import sparse_rows
from ...core.inference.intervals import Estimate, count_ratio
from ...core.inference.moments import Moments, isolated_moments, join_moments, marked_set_moments, tally_neighbourhoods
from ...core.inference.restricted_permutation import RestrictedTest, RestrictedTrial, restricted_test, tiles
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import count_bits, pack, packed_shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import BlockSample, block_samples, lattice_samples
from ...core.options import Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import TORUS

STATISTICS = ("iso", "core", "join")
AFFECTED, EXPOSED, ISOLATED = range(3)


@dataclass(frozen=True, eq=False)
class ClusterCounts:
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
        """The number of neighbours of a tree inside a complete block."""
        return self.graph.usual

    @cached_property
    def pairs(self) -> AffectedPairs:
        """The counts from which the effect is computed."""
        return affected_pairs(self.sample, self.graph.table, int(self.observed[2]))

    @cached_property
    def moments(self) -> tuple[Moments, ...]:
        """The exact moments of each count, which the verdict does not need. With strata an sd may be NaN."""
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
    """The result for a layer. ``samples``, ``counts`` and ``test.blocks`` have an element for each block."""

    samples: tuple[BlockSample, ...]
    counts: tuple[ClusterCounts | None, ...]
    role: Ints  # for each tree AFFECTED, EXPOSED or ISOLATED; -1 if it has none
    test: LayerTest
    restricted: RestrictedTest


def clustering(
    lattice: Lattice,
    affected: Floats,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    torus: bool = TORUS.default,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Clustering:
    """Test whether affected trees (1, against 0; NaN at an empty site) lie closer together than by chance."""
    samples = lattice_samples(lattice, affected) if torus else block_samples(lattice, affected, neighbours)
    role = np.full(len(lattice), -1, dtype=np.int8)
    counts: list[ClusterCounts | None] = [None] * len(samples)
    trials: list[Trial | NotTestable] = []
    for (index, sample), _ in progress.part(0, 0.1).over(list(enumerate(samples))):
        try:
            if not len(sample):
                sample.require_testable()
            graph = _on_torus(sample, neighbours) if torus else graph_of(sample, neighbours)
            role[sample.trees] = _roles(sample, graph.table)
            observed = _statistics(pack(sample.values[None] == 1), graph)[0]
            counts[index] = found = ClusterCounts(
                graph, int(sample.values.sum()), observed, progress.part(1, 1), sample
            )
            sample.require_variation(one_row=neighbours == Neighbours.TWO)
            trials.append(_trial(sample, found))
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.1, 0.7))
    graphs = {index: block.graph for index, block in enumerate(counts) if block}
    restricted = restricted_test(
        test, lambda index: _restricted_trial(samples[index], graphs[index]), progress.part(0.7, 1)
    )
    return Clustering(tuple(samples), tuple(counts), role, test, restricted)


def _moments_within(table: Ints, affected: Array, strata: Ints, progress: Progress) -> tuple[Moments, ...]:
    trees = np.arange(len(affected), dtype=table.dtype)
    closed = adjacency(np.vstack([table, trees]))
    slot, tree = np.nonzero(table < trees)
    ends = np.column_stack([tree, table[slot, tree]]).ravel()
    pairs = sparse_rows(np.ones_like(ends), ends, np.arange(0, len(ends) + 1, 2), len(trees))
    counted = ((closed, ~affected), (closed, affected), (pairs, affected))
    return tuple(marked_set_moments(sets, marked, strata, progress) for sets, marked in counted)


def _restricted_trial(sample: BlockSample, graph: Graph) -> RestrictedTrial:
    """Count adjoining pairs of the rarer status, which depend least on how many neighbours each tree has."""

    def joins(marked: Array) -> Ints:
        padded = np.concatenate([marked, np.zeros_like(marked[:1])])
        return np.sum(
            [count_bits(padded.take(beside, axis=0) & marked) for beside in graph.table[: graph.forward or None]], 0
        )

    return RestrictedTrial(sample, sample.values == (sample.values.mean() <= 0.5), joins, slice(None))


def _on_torus(sample: BlockSample, neighbours: Neighbours) -> Graph:
    lags = neighbour_lags(sample.grid.layout, neighbours)
    return lattice_graph(torus_table(sample.grid, sample.row, sample.col, lags))


def _roles(sample: BlockSample, table: Ints) -> Ints:
    exposed = np.append(sample.values == 1, False)[table].any(axis=0)
    return np.where(sample.values == 1, AFFECTED, np.where(exposed, EXPOSED, ISOLATED))


def _trial(sample: BlockSample, counts: ClusterCounts) -> Trial:
    affected = sample.values == 1
    if (counts.graph.table == len(sample)).all():
        raise NotTestable(tr("no two trees adjoin"))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for bits, used in packed_shuffles(affected, rng, count, sample.strata):
            yield _statistics(bits, counts.graph)[:used]

    return Trial(counts.observed, draw, len(sample), sample.fingerprint)


def _statistics(affected: Array, graph: Graph) -> Ints:
    """Return the ``STATISTICS`` of each packed arrangement."""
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


@dataclass(frozen=True)
class AffectedPairs:
    """A block's adjoining affected pairs, their exact mean over shuffles, and the variance behind the interval."""

    observed: float
    expected: float
    variance: float


def pair_ratio(blocks: Sequence[AffectedPairs]) -> Estimate:
    """Return the observed pairs over those expected, for one block or for several together."""
    return count_ratio(*np.sum([(pairs.observed, pairs.expected, pairs.variance) for pairs in blocks], axis=0))


def affected_pairs(sample: BlockSample, table: Ints, observed: int) -> AffectedPairs:
    """Compute the mean and variance of the count of pairs.

    Clumps make the count vary more than shuffles do, so the variance between tiles is taken where it is larger.
    """

    def around(values: Floats) -> Floats:
        padded = np.append(values, 0)
        return sum((padded.take(beside) for beside in table), np.zeros(len(values)))

    sick, share, strata = sample.values, sample.expected, sample.stratum
    size, padded = np.bincount(strata), np.append(strata, -1)
    usual, noise = around(share), share * (1 - share)
    alike = sum(padded.take(beside) == strata for beside in table)
    expected = float((share * usual - alike * noise / np.maximum(size - 1, 1)[strata]).sum() / 2)
    if expected < 1e-12:
        return AffectedPairs(observed, 0.0, 0.0)
    ratio, uneven = observed / expected, usual - (np.bincount(strata, usual) / size)[strata]
    by_chance = noise @ (around(noise) / 2 + uneven**2)
    influence = (sick - share) * (around(sick - share) / 2 - (ratio - 1) * usual)
    totals = np.bincount(tiles(sample), influence - influence.mean())
    between = totals @ totals * len(totals) / max(len(totals) - 1, 1)
    return AffectedPairs(observed, expected, float(max(by_chance * ratio, between)))
