"""Spread between two surveys: new cases against earlier affected neighbours (Bartlett 1975, Table XXII)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, batch_sizes, members
from ...core.errors import NotTestable
from ...core.graph.neighbour_graph import Graph, graph_of
from ...core.inference.intervals import Estimate, risk_ratio
from ...core.inference.restricted_permutation import RestrictedTest, RestrictedTrial, restricted_test
from ...core.inference.shuffle_test import BlockTest, LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import count_bits
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import BlockSample, block_samples, layer_values
from ...core.options import Neighbours, Pattern, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .risk import Exposure, Hazards, fit_hazards, flat_hazard, is_raised

# What became of a tree, indexed by 3 * earlier + later, where 0 is healthy, 1 affected and 2 empty.
CHANGES = ("healthy", "new case", "vanished", "recovered", "affected", "vanished", "appeared", "appeared")
HEALTHY, NEW_CASE, HEALTHY_GONE, RECOVERED, STILL_AFFECTED, AFFECTED_GONE, NEW_HEALTHY, NEW_AFFECTED = range(8)
# The restricted permutation test keeps to one axis if the excess there is this many times as clear as that all round.
_CLEARER = 1.2
# A comparison is quoted last if fewer than this share of the trees are left to compare with.
_FEW = 0.1


@dataclass(frozen=True)
class Contrast:
    """Healthy trees with at least ``least`` affected neighbours, and the rest: the comparison behind a verdict."""

    axis: int | None  # where the neighbours are counted: 0 in the row, more on an axis across rows, None all round
    least: int
    trees: tuple[int, int]
    cases: tuple[int, int]
    by_stratum: Ints = field(compare=False)  # (2, 2, strata): ``trees`` and ``cases`` in each

    @property
    def rates(self) -> tuple[float, float]:
        """The share of each group that fell ill."""
        return self.cases[0] / self.trees[0], self.cases[1] / self.trees[1]

    @property
    def ratio(self) -> Estimate:
        """How many times as likely the first group was to fall ill, like for like."""
        return pooled_ratio([self])


def pooled_ratio(contrasts: Sequence[Contrast]) -> Estimate:
    """Return Mantel and Haenszel's risk ratio over several blocks. It compares only within a block and a stratum."""
    return risk_ratio(*np.concatenate([contrast.by_stratum for contrast in contrasts], axis=2))


@dataclass(frozen=True, eq=False)
class _NeighbourTally:
    """Healthy trees grouped by their affected neighbours, counted as each part of the test counts them."""

    axes: tuple[int | None, ...]
    counts: Ints  # (parts, groups)
    trees: Ints
    cases: Ints
    stratum: Ints

    def contrast(self, part: int, least: int) -> Contrast:
        """Compare the trees that have at least ``least`` in one part's count with the rest."""
        near = self.counts[part] >= least
        table = np.array(
            [[np.bincount(self.stratum, count * side) for side in (near, ~near)] for count in (self.trees, self.cases)]
        )
        trees, cases = ((int(sides[0].sum()), int(sides[1].sum())) for sides in table)
        return Contrast(self.axes[part], least, trees, cases, table)


@dataclass(frozen=True, eq=False)
class BlockSpread:
    """One block. It has no ``exposure`` where neighbours are undefined, and no ``hazards`` unless it was tested."""

    changes: Ints  # how many trees had each of ``CHANGES``
    neighbours: int
    exposure: Exposure | None
    hazards: Hazards | None
    has_rows: bool
    contrast: Contrast | None = None  # only where the verdict is significant
    all_round: Contrast | None = None  # any affected neighbour against none, where a tested block has both


@dataclass(frozen=True, eq=False)
class Spread:
    """The result for a layer. Arrays have an element for each tree."""

    samples: tuple[BlockSample, ...]
    blocks: tuple[BlockSpread, ...]
    change: Ints  # index into ``CHANGES``; -1 for a tree with no site, or with no status in either survey
    near_then: Floats  # affected neighbours in the earlier survey
    near_now: Floats  # and in the later one
    risk: Floats  # of falling ill over another interval as long; NaN unless the tree is now healthy
    raised: Floats  # 1 where neighbours raise that risk clearly above the block's average
    test: LayerTest
    restricted: RestrictedTest
    relative: Floats  # ``risk`` over its mean among the block's healthy trees


def spread(
    lattice: Lattice,
    earlier: Floats,
    later: Floats,
    neighbours: Neighbours = Neighbours.BY_PATTERN,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
) -> Spread:
    """Test whether new cases arose beside old ones. Each survey is 1 for affected, 0 for not, NaN for empty."""
    states = 3.0 * np.nan_to_num(earlier, nan=2) + np.nan_to_num(later, nan=2)
    states[states == len(CHANGES)] = np.nan
    samples = block_samples(lattice, states, neighbours)
    then, now = np.full((2, 2, len(lattice)), np.nan)
    sizes = [0] * len(samples)
    exposures: list[Exposure | None] = [None] * len(samples)
    tallies: dict[int, _NeighbourTally] = {}
    beside: dict[int, Ints] = {}
    trials: list[Trial | NotTestable] = []
    for (index, sample), _ in progress.part(0, 0.3).over(list(enumerate(samples))):
        try:
            if not len(sample):
                sample.require_testable()
            graph = graph_of(sample, neighbours)
            sizes[index] = graph.usual
            before, after = (_by_axis(graph, survey[sample.trees]) for survey in (earlier, later))
            for counts, axes in ((then, before), (now, after)):
                counts[:, sample.trees] = axes[0], axes[1:].sum(axis=0)
            at_risk = sample.values <= NEW_CASE
            beside[index], ill = before[:, at_risk].astype(np.int16), sample.values[at_risk] == NEW_CASE
            strata = None if sample.strata is None else sample.strata[at_risk]
            groups, exposure = _exposure(before[:, at_risk], ill, strata)
            exposures[index] = exposure
            tallies[index], trial = _trial(sample, graph, groups, exposure)
            trials.append(trial)
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.3, 0.6))

    risk, raised, relative = np.full((3, len(lattice)), np.nan)
    blocks = []
    for (index, sample), _ in progress.part(0.6, 0.7).over(list(enumerate(samples))):
        found, hazards, all_round = exposures[index], None, None
        if found and not test.blocks[index].reason:
            spreading = test.blocks[index].sig > 0
            hazards = fit_hazards(found) if spreading else flat_hazard(found)
            well = later[sample.trees] == 0
            healthy, strata = sample.trees[well], None if sample.strata is None else sample.strata[well]
            along, across = now[:, healthy]
            risk[healthy] = hazards.risk(along, across, strata)
            relative[healthy] = risk[healthy] / risk[healthy].mean()
            usual = found.rate if strata is None else flat_hazard(found).risk(along, across, strata)
            raised[healthy] = spreading & is_raised(risk[healthy], usual) & (along + across > 0)
            all_round = tallies[index].contrast(0, 1)
            all_round = all_round if all(all_round.trees) else None
        changes = np.bincount(sample.values.astype(np.int64), minlength=len(CHANGES))
        contrast = _contrast(tallies[index], test.blocks[index]) if abs(test.blocks[index].sig) > 0 else None
        blocks.append(
            BlockSpread(changes, sizes[index], found, hazards, bool(sample.block.trusted_grids), contrast, all_round)
        )

    def restricted_trial(at: int) -> RestrictedTrial:
        return _restricted_trial(
            samples[at], beside[at], _clearest_axis(tallies[at], test.blocks[at], blocks[at].contrast)
        )

    restricted = restricted_test(test, restricted_trial, progress.part(0.7, 1))
    change = np.nan_to_num(layer_values(samples, len(lattice)), nan=-1).astype(np.int8)
    return Spread(
        tuple(samples),
        tuple(blocks),
        change,
        then.sum(axis=0),
        now.sum(axis=0),
        risk,
        raised,
        test,
        restricted,
        relative,
    )


def _by_axis(graph: Graph, survey: Floats) -> Ints:
    """Count each tree's affected neighbours on each axis through it, the row first."""
    affected = np.append(survey == 1, False)
    return np.array([affected[axis].sum(axis=0) for axis in graph.axes])


def _exposure(counts: Ints, ill: Bools, strata: Ints | None) -> tuple[Ints, Exposure]:
    """Return the distinct columns of ``counts`` in each stratum, with the trees and the new cases that each has."""
    keys = np.vstack([counts, np.zeros(len(ill), dtype=np.int64) if strata is None else strata])
    shape = tuple(keys.max(axis=1, initial=0) + 1)
    codes = np.ravel_multi_index(tuple(keys), shape)
    trees, cases = (np.bincount(subset, minlength=int(np.prod(shape))) for subset in (codes, codes[ill]))
    used = np.flatnonzero(trees)
    groups, stratum = np.split(np.array(np.unravel_index(used, shape)), [-1])
    along, across = groups[0], groups[1:].sum(axis=0)
    return groups, Exposure(along, across, trees[used], cases[used], None if strata is None else stratum[0])


def _clearest_axis(tally: _NeighbourTally, test: BlockTest, contrast: Contrast | None) -> int | None:
    """Return the axis to test again, or None for all. Spread along one would be lost among the neighbours all round."""
    if contrast is None or contrast.axis is not None:
        return contrast.axis if contrast else None
    low, high = test.part_range
    excess = np.sign(test.sig) * (tally.counts @ tally.cases - (low + high) / 2) / np.maximum(high - low, 1)
    excess[0] *= _CLEARER
    return tally.axes[int(excess.argmax())]


def _restricted_trial(sample: BlockSample, beside: Ints, axis: int | None) -> RestrictedTrial:
    """Count the affected neighbours of the new cases, on one axis or all round."""
    near = beside.sum(axis=0) if axis is None else beside[axis]
    at_risk, levels = sample.values <= NEW_CASE, [np.flatnonzero(near > least) for least in range(near.max())]

    def count(ill: Array) -> Ints:
        return sum(
            (count_bits(ill.take(trees, axis=0)) for trees in levels), np.zeros(64 * ill.shape[1], dtype=np.int64)
        )

    return RestrictedTrial(sample, sample.values[at_risk] == NEW_CASE, count, at_risk)


def _trial(sample: BlockSample, graph: Graph, groups: Ints, exposure: Exposure) -> tuple[_NeighbourTally, Trial]:
    """Count the affected neighbours of the new cases: in all, and on each main axis, where spread may keep to one."""
    trees, cases = exposure.trees, exposure.cases
    if not trees.any():
        raise NotTestable(tr("no tree that was healthy was assessed again"))
    if not cases.any():
        raise NotTestable(tr("there are no new cases"))
    if cases.sum() == trees.sum():
        raise NotTestable(tr("every healthy tree fell ill"))
    if not groups.any():
        raise NotTestable(tr("no healthy tree had an affected neighbour in the earlier survey"))
    sample.require_testable(one_row=True)
    if len(trees) == 1:
        raise NotTestable(tr("every healthy tree had the same affected neighbours"))
    mixed = (exposure.expected > 1e-12) & (exposure.expected < 1 - 1e-12)
    if not (np.bincount(exposure.stratum[mixed]) > 1).any():
        raise NotTestable(tr("within each stratum, the healthy trees all fared alike or had the same neighbours"))
    order = _main_axes(sample, graph)
    keys = np.vstack([exposure.stratum, groups.sum(axis=0), groups[order]])
    keys, merged = np.unique(keys.T, axis=0, return_inverse=True)
    stratum, scores = keys[:, 0], keys[:, 1:]
    strata = [inside for inside in members(stratum, stratum.max() + 1) if len(inside)]
    sizes, observed = (np.bincount(merged.ravel(), count).astype(np.int64) for count in (trees, cases))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        # A shuffle matters only by how many cases it puts in each group, and that can be drawn outright.
        for size in batch_sizes(count, 20_000):
            drawn = (rng.multivariate_hypergeometric(sizes[at], observed[at].sum(), size) @ scores[at] for at in strata)
            yield sum(drawn, np.zeros((size, scores.shape[1])))

    tally = _NeighbourTally((None, *order.tolist()), scores.T, sizes, observed, stratum)
    return tally, Trial(observed @ scores, draw, int(trees.sum()), sample.fingerprint)


def _main_axes(sample: BlockSample, graph: Graph) -> Ints:
    """Return the axes to test. Trees that are not on a single grid have only the row, if they have rows at all."""
    if not sample.on_grid:
        return np.flatnonzero([(graph.axes[0] < len(sample)).any()])
    # The axes go in the block sample's order, so that it makes no difference which of them is called the row.
    axes = np.array([axis.min(axis=0) for axis in graph.axes[: 3 if sample.grid.layout is Pattern.TRIANGULAR else 2]])
    return np.argsort(np.maximum(np.arange(len(sample)) - axes, 0).sum(axis=1), kind="stable")


def _contrast(tally: _NeighbourTally, test: BlockTest) -> Contrast | None:
    """Return a comparison that supports the verdict: of neighbours all round if one does, or else on one axis.

    A part sums, over each number of neighbours, the new cases with at least that many. So where it is high,
    the trees with at least some number fell ill more often than the rest, though that number need not be 1.
    """
    parts = np.flatnonzero(test.part_sig * test.sig > 0)
    for part in sorted(parts.tolist(), key=lambda part: (part > 0, test.part_p[part])):
        found = [tally.contrast(part, least) for least in np.unique(tally.counts[part])[1:].tolist()]
        for contrast in sorted(found, key=lambda split: split.trees[1] < _FEW * sum(split.trees)):
            if (contrast.ratio.value - 1) * test.sig > 1e-12:
                return contrast
    return None
