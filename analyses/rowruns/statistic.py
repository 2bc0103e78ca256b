"""The ordinary runs test, in each row and in each block, and the two-phase model of the stretches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ...core.arrays import Array, Floats, Ints, members
from ...core.errors import NotTestable
from ...core.inference.corrections import correct, sig_class, two_sided
from ...core.inference.restricted_permutation import RestrictedTest, RestrictedTrial, restricted_test
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.inference.shuffles import count_bits, packed_shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.rows import Rows, rows_of
from ...core.lattice.samples import BlockSample, block_samples
from ...core.options import DEFAULT_LAG, Neighbours, Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .runs import Pools, Runs, change_tails, count_runs, pools_of

# The correlations at one step among which the fit chooses.
_CANDIDATES = np.arange(1000) / 1000
# Rows whose spacings differ by more than this share have no distances in common.
_ALIKE = 0.2


@dataclass(frozen=True, eq=False)
class RowTests:
    """Each row's test against shuffles of its trees. NaN marks an untested row; ``sig`` is positive for few runs."""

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
    block_links = [links[:, inside] - start for inside, start in zip(members(block[links[0]], len(samples)), starts)]
    trials: list[Trial | NotTestable] = []
    for (index, sample), _ in progress.part(0.6, 0.62).over(list(enumerate(samples))):
        try:
            trials.append(_trial(sample, block_links[index], of_blocks.changes[index], of_blocks.sd[index]))
        except NotTestable as reason:
            trials.append(reason)
    test = shuffle_test(trials, testing, progress.part(0.62, 0.85))
    restricted = restricted_test(
        test, lambda index: _restricted_trial(samples[index], block_links[index]), progress.part(0.85, 1)
    )
    return RowRuns(rows, of_rows, row_tests, tuple(samples), of_blocks, test, restricted)


def _links(rows: Rows, trees: Ints, strata: Ints) -> Ints:
    """Return the links between two of ``trees`` in one stratum, as indices into ``trees``."""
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
    if not sample.block.trusted_grids:
        raise NotTestable(tr("none of its trees stands in a row"))
    sample.require_variation(one_row=True)
    affected = sample.values == 1
    if not links.size:
        alike = tr("no two trees of one stratum adjoin in a row")
        raise NotTestable(tr("no two trees with a status adjoin in a row") if sample.strata is None else alike)
    if not sd:
        raise NotTestable(tr("every shuffle gives the same number of runs"))

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for bits, used in packed_shuffles(affected, rng, count, sample.strata):
            yield -count_bits(bits.take(links[0], axis=0) ^ bits.take(links[1], axis=0))[:used, None]

    return Trial(np.array([-changes]), draw, len(sample), sample.fingerprint)


def _restricted_trial(sample: BlockSample, links: Ints) -> RestrictedTrial:
    """Count the linked pairs of the rarer status, which depend least on how many links each tree has."""

    def joins(marked: Array) -> Ints:
        return count_bits(marked.take(links[0], axis=0) & marked.take(links[1], axis=0))

    return RestrictedTrial(sample, sample.values == (sample.values.mean() <= 0.5), joins, slice(None))


@dataclass(frozen=True, eq=False)
class TwoPhase:
    """Pielou's (1964) two-phase model: the correlation by distance along the rows, and the exponential that fits it."""

    distance: Floats
    pairs: Ints
    observed: Floats  # NaN where the pairs are all of one status, or there are none
    decay: float  # the distance over which the exponential falls to 1/e; NaN if it shows no likeness
    share: float  # of the trees, that are affected

    def fitted(self, distance: Floats) -> Floats:
        """Return the model's correlation at some distances (Bartlett 1975, section 3.1, equation 2)."""
        return np.exp(-distance / self.decay)

    @property
    def phases(self) -> tuple[float, float]:
        """The mean lengths of the affected and the unaffected phase, 1 / lambda2 and 1 / lambda1."""
        return (self.decay / (1 - self.share), self.decay / self.share) if self.decay > 0 else (np.nan, np.nan)


def stretch(length: Floats, changes: Floats) -> Floats:
    """Return the mean length of a stretch, which has a change at either end. It is NaN where no end was seen.

    The end of a row and an empty site hide where a stretch ends, so neither shortens the estimate.
    """
    return 2 * length / np.where(changes > 0, changes, np.nan)


def two_phase(tallies: Ints, step: float) -> TwoPhase:
    """Fit the model to ``tallies`` (3, lags): the pairs with none, one and both affected, 1, 2, ... steps apart.

    Each distance uses its own share of affected trees. The fit maximises the likelihood of the tallies as if the pairs
    were independent, which Pielou's were.
    """
    pairs, lags = tallies.sum(axis=0), np.arange(1, tallies.shape[1] + 1)
    cases = tallies[2] + tallies[1] / 2
    share = cases / np.maximum(pairs, 1)
    noise = share * (1 - share)
    observed = 1 - tallies[1] / np.where(noise > 0, 2 * pairs * noise, np.nan)
    unlike = noise * (1 - _CANDIDATES[:, None] ** lags)
    fit = xlogy(tallies[0], 1 - share - unlike) + xlogy(tallies[1], unlike) + xlogy(tallies[2], share - unlike)
    best = int(fit.sum(axis=1).argmax())
    decay = -step / np.log(_CANDIDATES[best]) if 0 < best < len(_CANDIDATES) - 1 else np.nan
    return TwoPhase(step * lags, pairs, observed, float(decay), float(cases.sum() / max(pairs.sum(), 1)))


def along_rows(rows: Rows, trees: Ints, affected: Floats) -> TwoPhase:
    """Fit the two-phase model to the ``trees`` of one block, in rows of the usual spacing. A pair may span a gap."""
    spacing = rows.spacing[rows.of_tree[trees]]
    step = float(np.sort(spacing)[len(trees) // 2])
    kept = np.abs(np.log(spacing / step)) < _ALIKE
    row, col = rows.of_tree[trees[kept]], rows.lattice.col
    position, sites = col[trees[kept]] - col[rows.first[row]], col[rows.last[row]] - col[rows.first[row]] + 1
    start = row * (int(sites.max()) + DEFAULT_LAG)
    order = np.argsort(start + position, kind="stable")
    sick, closed = affected[kept][order].astype(np.int64), rows.closed[row[order]]
    start, position, sites = start[order], position[order], sites[order]
    keys, tallies = start + position, []
    for lag in range(1, DEFAULT_LAG + 1):
        wanted = start + np.where(closed, (position + lag) % sites, position + lag)
        other = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        # Past half way round a ring, the two trees are nearer the other way.
        paired = (keys[other] == wanted) & (~closed | (2 * lag < sites))
        tallies.append(np.bincount((sick + sick[other])[paired], minlength=3))
    return two_phase(np.transpose(tallies), step)
