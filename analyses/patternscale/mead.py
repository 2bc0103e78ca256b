"""Mead's (1974) test of pattern at one scale, whatever the pattern at the others (Bartlett 1975, section 3.2).

The parts of the quadrats are dealt afresh within each *set*: the quadrat of the next size up. That
keeps all smaller and larger pattern as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ...core.arrays import Floats, Ints, run_starts
from ...core.inference.shuffles import crossed_shuffles
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from .quadrats import Nest

# Up to this many sets of at most four parts have all their arrangements listed: three for each.
_EXACT_SETS = 10


@dataclass(frozen=True)
class Mead:
    """The statistic, and the share of arrangements that reach it. NaN where no part can change quadrat."""

    total: float = np.nan
    p_value: float = np.nan


def mead_test(nest: Nest, index: int, testing: Testing, progress: Progress = SILENT) -> Mead:
    """Test the size ``nest.levels[index]``, which is neither the first nor the last.

    The statistic adds up how far each quadrat's total is from its share of its set's. On a complete
    transect that is Mead's sum of differences between pairs.
    """
    parts, quadrat, in_set = _parts(nest, index)
    quadrats, sets = np.flatnonzero(run_starts(quadrat)), np.flatnonzero(run_starts(in_set))
    lengths, split = np.diff(sets, append=len(parts)), np.add.reduceat(run_starts(quadrat), sets, dtype=np.int64)
    if not ((split > 1) & (split < lengths)).any():
        return Mead()
    total = float(_totals(parts[None], quadrats)[0])
    reach = total - 1e-9 * np.abs(parts).sum()
    if len(sets) <= _EXACT_SETS and lengths.max() <= 4:
        values, chances = _every_total(np.split(parts, sets[1:]), np.split(quadrat, sets[1:]))
        return Mead(total, min(float(chances[values >= reach].sum()), 1.0))
    rng = np.random.default_rng([testing.seed, nest.quadrats.sample.fingerprint, index])
    runs = [(int(count), int(length)) for length, count in zip(*np.unique(lengths, return_counts=True))]
    reached = 1
    for batch in crossed_shuffles(parts, np.arange(len(parts)), rng, testing.permutations, runs):
        reached += int((_totals(batch, quadrats) >= reach).sum())
        progress(1)
    return Mead(total, reached / (testing.permutations + 1))


def _parts(nest: Nest, index: int) -> tuple[Floats, Ints, Ints]:
    """Each part's deviation from its set's mean, with its quadrat and set. Sets with fewest parts come first."""
    part, level, larger = nest.levels[index - 1 : index + 2]
    quadrat, in_set = part.within(level), part.within(larger)
    length = np.bincount(in_set)
    deviation = part.total - part.trees * (larger.total / larger.trees)[in_set]
    # Gaps give parts unequal numbers of trees. Only at one variance can they stand in for each other.
    deviation *= np.sqrt((larger.trees / length)[in_set] / part.trees)
    # Following the census's own order keeps the draws the same whichever way the map is turned.
    first = [np.minimum.reduceat(nest.order, own.starts) for own in (part, level, larger)]
    order = np.lexsort((first[0], first[1][quadrat], first[2][in_set], length[in_set]))
    return deviation[order], quadrat[order], in_set[order]


def _totals(arrangements: Floats, quadrats: Ints) -> Floats:
    return np.abs(np.add.reduceat(arrangements, quadrats, axis=1)).sum(axis=1)


def _every_total(sets: list[Floats], quadrats: list[Ints]) -> tuple[Floats, Floats]:
    """The totals that the sets can give together, and the chance of each."""
    values, chances = np.zeros(1), np.ones(1)
    for parts, quadrat in zip(sets, quadrats):
        totals = _totals(np.array(list(permutations(parts))), np.flatnonzero(run_starts(quadrat)))
        rounded = np.round(totals / (totals.max() or 1), 11)
        _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
        values, chances = np.add.outer(values, totals[first]).ravel(), np.outer(chances, counts / len(totals)).ravel()
    return values, chances
