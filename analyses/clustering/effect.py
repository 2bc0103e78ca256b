"""How many times as likely as by chance a neighbour of an affected tree is to be affected."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.inference.intervals import Ratio, count_ratio
from ...core.inference.restricted_permutation import tiles
from ...core.lattice.samples import BlockSample


@dataclass(frozen=True)
class Pairs:
    """A block's adjoining affected pairs, their exact mean over shuffles, and the variance behind the interval."""

    observed: float
    expected: float
    variance: float


def pair_ratio(blocks: Sequence[Pairs]) -> Ratio:
    """Observed over expected, for one block or for several together."""
    return count_ratio(*np.sum([(own.observed, own.expected, own.variance) for own in blocks], axis=0))


def affected_pairs(sample: BlockSample, table: Ints, observed: int) -> Pairs:
    """Clumps make the count vary more than shuffles do, so its variance is also taken from tile to tile."""

    def around(values: Floats) -> Floats:
        padded = np.append(values, 0)
        return sum((padded.take(beside) for beside in table), np.zeros(len(values)))

    sick, share = sample.values, sample.expected
    strata = np.zeros(len(sample), dtype=np.int64) if sample.strata is None else sample.strata
    size, padded = np.bincount(strata), np.append(strata, -1)
    usual, noise = around(share), share * (1 - share)
    alike = sum(padded.take(beside) == strata for beside in table)
    expected = float((share * usual - alike * noise / np.maximum(size - 1, 1)[strata]).sum() / 2)
    if expected < 1e-12:
        return Pairs(observed, 0.0, 0.0)
    ratio, uneven = observed / expected, usual - (np.bincount(strata, usual) / size)[strata]
    by_chance = noise @ (around(noise) / 2 + uneven**2)
    influence = (sick - share) * (around(sick - share) / 2 - (ratio - 1) * usual)
    totals = np.bincount(tiles(sample), influence - influence.mean())
    between = totals @ totals * len(totals) / max(len(totals) - 1, 1)
    return Pairs(observed, expected, float(max(by_chance * ratio, between)))
