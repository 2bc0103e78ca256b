"""Where new cases arose: by distance from the nearest earlier case, and among the trees that a risk map marked.

Both class the healthy trees into kinds, and compare each kind's new cases with chance. The counts are pooled over the
groups of trees within which the cases could be shuffled.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...core.arrays import Bools, Floats, Ints, batch_sizes, pair_keys
from ...core.errors import NotTestable
from ...core.inference.shuffle_test import BlockTest, Trial, shuffle_test
from ...core.options import Testing
from ...core.progress import Progress

_BATCH = 200
# In spacings. Each lies between the distances at which a square or triangular planting has trees.
_EDGES = np.array([0, 1.5, 2.5, 3.3, 4.3, 5.55, 7.4, 10.5, np.inf])
# The least multiple of chance that the new cases within a ring must reach, for it to save the crew any work.
_USEFUL = 1.2
RINGS = len(_EDGES) - 1
# The map is worth following if the trees that it marks fall ill at least this many times as often as the others.
WORTH = 2.0
RAISED = 1  # the kind of those trees in a tally


@dataclass(frozen=True, eq=False)
class Excess:
    """New cases against chance. Arrays have an element for each kind of tree, and so do the parts of ``test``."""

    trees: Ints
    cases: Ints
    expected: Floats
    test: BlockTest

    @property
    def ratio(self) -> Floats:
        """Cases over those expected."""
        return self.cases / np.where(self.expected > 0, self.expected, np.nan)

    def part(self, values: Floats) -> Floats:
        """Return one of the test's arrays with NaN for what was not tested. A test with a ``reason`` has no parts."""
        return np.where(self.expected > 0, values if len(values) else np.nan, np.nan)


def tally(group: Ints, kind: Ints, ill: Bools, kinds: int) -> Ints:
    """Count the trees and the new cases (groups, 2, kinds) of each kind, in each group that occurs."""
    groups, group = np.unique(group, return_inverse=True)
    cells = group * kinds + kind
    counts = [np.bincount(keys, minlength=len(groups) * kinds).reshape(-1, kinds) for keys in (cells, cells[ill])]
    return np.stack(counts, axis=1)


def expected_of(tallies: Ints) -> Floats:
    """Return the new cases expected of each kind, if each group's fell at random."""
    return np.asarray(tallies[:, 1].sum(axis=1) / tallies[:, 0].sum(axis=1) @ tallies[:, 0])


def excess_of(tallies: Ints, testing: Testing, progress: Progress) -> Excess:
    """Test the kinds together, with each group's cases shuffled among its trees."""
    trees, cases = tallies.sum(axis=0)
    sizes, ill = tallies.sum(axis=2).T
    free = (ill > 0) & (ill < sizes) & (tallies[:, 0].max(axis=1) < sizes)
    # Sorted, so that the order of the blocks does not change the shuffles.
    groups = sorted(zip(tallies[free, 0].tolist(), ill[free].tolist()))
    fixed = tallies[~free, 1].sum(axis=0)

    def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
        for size in batch_sizes(count, _BATCH):
            yield fixed + sum(rng.multivariate_hypergeometric(*group, size) for group in groups)

    trial = Trial(cases, draw, int(trees.sum()), int(cases.sum())) if groups else NotTestable("nothing can differ")
    return Excess(trees, cases, expected_of(tallies), shuffle_test([trial], testing, progress).blocks[0])


@dataclass(frozen=True, eq=False)
class Rings:
    """Healthy trees by ring round the nearest case, over all intervals."""

    spacing: float
    excess: Excess

    @property
    def edges(self) -> Floats:
        """Ring ``k`` lies between edges ``k`` and ``k + 1``."""
        return _EDGES * self.spacing

    @property
    def to_inspect(self) -> int:
        """How many rings to inspect: out to the last with a significant excess, and through none with a deficit."""
        excess = self.excess
        raised = (excess.part(excess.test.part_sig) > 0) & (np.cumsum(excess.cases < excess.expected) == 0)
        raised &= np.cumsum(excess.cases) >= _USEFUL * np.cumsum(excess.expected)
        return int(np.flatnonzero(raised[:-1]).max(initial=-1)) + 1


def ring_tally(xy: Floats, sources: Bools, at_risk: Bools, ill: Bools, strata: Ints) -> Ints:
    """Return the ``tally`` of one block and interval, which is empty without an earlier case. ``xy`` is in spacings."""
    if not sources.any() or not at_risk.any():
        return np.zeros((0, 2, RINGS), dtype=np.int64)
    distance = cKDTree(xy[sources]).query(xy[at_risk], distance_upper_bound=_EDGES[-2] + 1)[0]
    return tally(strata[at_risk], np.searchsorted(_EDGES[1:-1], np.round(distance, 6)), ill[at_risk], RINGS)


@dataclass(frozen=True, eq=False)
class Forecast:
    """One interval's risk map, scored against the next survey."""

    survey: int  # the one that it foretold, from 0
    foretold: float  # new cases in all
    auc: float  # the chance that a new case had a higher risk than a tree of its block that stayed healthy
    tallies: Ints  # by block and stratum, of the trees not marked and marked


def score(survey: int, risk: Floats, raised: Floats, ill: Bools, places: tuple[Ints, Ints], stretch: float) -> Forecast:
    """Score healthy trees that had a ``risk``, over ``stretch`` times as long. ``places`` are blocks and strata."""
    block, stratum = places
    foretold = float(np.sum(1 - (1 - risk) ** stretch))
    groups = block * (stratum.max(initial=0) + 1) + stratum
    return Forecast(survey, foretold, auc_within(block, risk, ill), tally(groups, raised.astype(np.int64), ill, 2))


def auc_within(block: Ints, risk: Floats, ill: Bools) -> float:
    """Return the area under the ROC curve, over the pairs of trees that share a block. Ties count a half."""
    levels, rank = np.unique(risk, return_inverse=True)
    keys, first = pair_keys(block, rank, len(levels)), pair_keys(block[ill], 0, len(levels))
    well = np.sort(keys[~ill])
    start, stop, below = (np.searchsorted(well, key) for key in (first, first + len(levels), keys[ill]))
    wins = np.sum((below + np.searchsorted(well, keys[ill], "right")) / 2 - start)
    return float(wins / np.sum(stop - start)) if (stop > start).any() else np.nan


def pooled(forecasts: Sequence[Forecast]) -> Ints:
    """Return the tallies of the blocks in which a map marked some trees and not others."""
    tallies = np.concatenate([np.zeros((0, 2, 2), dtype=np.int64), *(forecast.tallies for forecast in forecasts)])
    return tallies[(tallies[:, 0] > 0).all(axis=1)]


def marked_ratio(tallies: Ints) -> float:
    """Return Mantel and Haenszel's ratio of the risk of the marked trees to that of the others."""
    weighted = (tallies[:, 1] * tallies[:, 0, ::-1] / tallies[:, 0].sum(axis=1, keepdims=True)).sum(axis=0)
    return float(weighted[RAISED] / weighted[0]) if weighted[0] else np.inf if weighted[RAISED] else np.nan


def is_better(marked: Excess) -> bool:
    """Return whether the marked trees fell ill more often than chance would have it."""
    return bool(marked.part(marked.test.part_sig)[RAISED] > 0)
