"""Verhagen's (1971) test of clustering, joined with the count of adjoining affected pairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.errors import NotTestable
from ...core.inference.moments import Moments, isolated_moments, join_moments, tally_neighbourhoods
from ...core.inference.second_look import Look, SecondLook, second_look
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import count_bits, pack, packed_shuffles
from ...core.inference.stratified_moments import marked_set_moments
from ...core.lattice.blocks import Lattice
from ...core.lattice.census import Census, censuses, whole_censuses
from ...core.lattice.graph import Graph, graph_of, lattice_graph
from ...core.lattice.neighbours import adjacency, neighbour_lags, torus_table
from ...core.options import Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.sparse import sparse_rows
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
    census: Census

    @property
    def neighbours(self) -> int:
        """How many a tree has in the heart of a complete block."""
        return self.graph.usual

    @cached_property
    def pairs(self) -> Pairs:
        """What the effect is worked out from."""
        return affected_pairs(self.census, self.graph.table, int(self.observed[2]))

    @cached_property
    def moments(self) -> tuple[Moments, ...]:
        """The verdict does not need them, so they are worked out only when asked for. Strata may leave an sd NaN."""
        if self.census.strata is not None:
            return _moments_within(self.graph.table, self.census.values == 1, self.census.strata, self.progress)
        trees, tally = self.graph.table.shape[1], tally_neighbourhoods(self.graph.table, self.progress)
        degree = np.arange(len(tally.singles)) - 1
        joins, paths = tally.singles @ degree / 2, tally.singles @ (degree * (degree - 1))
        mean, sd = join_moments(joins, paths, trees, self.affected)
        iso, core = (isolated_moments(tally, marked) for marked in (self.affected, trees - self.affected))
        return iso, core, Moments(float(mean), float(sd))


@dataclass(frozen=True, eq=False)
class Clustering:
    """The result for a layer. ``censuses``, ``counts`` and ``test.blocks`` have an element for each block."""

    censuses: tuple[Census, ...]
    counts: tuple[Counts | None, ...]
    role: Ints  # for each tree AFFECTED, EXPOSED or ISOLATED; -1 if it has none
    torus: bool
    test: LayerTest
    second: SecondLook


def clustering(
    lattice: Lattice,
    affected: Floats,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    torus: bool = False,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Clustering:
    """Test whether affected trees (1, against 0; NaN at an empty site) lie closer together than by chance."""
    all_censuses = censuses(lattice, affected) if torus else whole_censuses(lattice, affected, neighbours)
    role = np.full(len(lattice), -1, dtype=np.int8)
    counts: list[Counts | None] = [None] * len(all_censuses)
    trials: list[Trial | NotTestable] = []
    for (index, census), _ in progress.part(0, 0.1).over(list(enumerate(all_censuses))):
        try:
            if not len(census):
                census.require_testable()
            graph = _on_torus(census, neighbours) if torus else graph_of(census, neighbours)
            role[census.trees] = _roles(census, graph.table)
            observed = _statistics(pack(census.values[None] == 1), graph)[0]
            counts[index] = found = Counts(graph, int(census.values.sum()), observed, progress.part(1, 1), census)
            census.require_testable(one_row=neighbours == Neighbours.TWO)
            trials.append(_trial(census, found))
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.1, 0.7))
    graphs = {index: own.graph for index, own in enumerate(counts) if own}
    second = second_look(test, lambda index: _look(all_censuses[index], graphs[index]), progress.part(0.7, 1))
    return Clustering(tuple(all_censuses), tuple(counts), role, torus, test, second)


def _moments_within(table: Ints, affected: Array, strata: Ints, progress: Progress) -> tuple[Moments, ...]:
    trees = np.arange(len(affected), dtype=table.dtype)
    closed = adjacency(np.vstack([table, trees]))
    slot, tree = np.nonzero(table < trees)
    ends = np.column_stack([tree, table[slot, tree]]).ravel()
    pairs = sparse_rows(np.ones_like(ends), ends, np.arange(0, len(ends) + 1, 2), len(trees))
    counted = ((closed, ~affected), (closed, affected), (pairs, affected))
    return tuple(marked_set_moments(sets, marked, strata, progress) for sets, marked in counted)


def _look(census: Census, graph: Graph) -> Look:
    """Adjoining pairs of the rarer status, which depend least on how many neighbours each tree has."""

    def joins(marked: Array) -> Ints:
        padded = np.concatenate([marked, np.zeros_like(marked[:1])])
        return np.sum(
            [count_bits(padded.take(own, axis=0) & marked) for own in graph.table[: graph.forward or None]], 0
        )

    return Look(census, census.values == (census.values.mean() <= 0.5), joins, slice(None))


def _on_torus(census: Census, neighbours: Neighbours) -> Graph:
    lags = neighbour_lags(census.grid.layout, neighbours)
    return lattice_graph(torus_table(census.grid, census.row, census.col, lags))


def _roles(census: Census, table: Ints) -> Ints:
    exposed = np.append(census.values == 1, False)[table].any(axis=0)
    return np.where(census.values == 1, AFFECTED, np.where(exposed, EXPOSED, ISOLATED))


def _trial(census: Census, counts: Counts) -> Trial:
    affected = census.values == 1
    if affected.sum() == 1:
        raise NotTestable(tr("only one tree is affected"))
    if affected.sum() == len(census) - 1:
        raise NotTestable(tr("only one tree is unaffected"))
    if (counts.graph.table == len(census)).all():
        raise NotTestable(tr("no two trees adjoin"))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for bits, used in packed_shuffles(affected, rng, count, census.strata):
            yield _statistics(bits, counts.graph)[:used]

    return Trial(counts.observed, draw, len(census), census.fingerprint)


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
