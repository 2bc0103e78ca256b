"""The risk map of each interval, scored against the next survey."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints, pair_keys
from .excess import Excess, tally

# The map is worth following if the trees that it marks fall ill at least this many times as often as the others.
WORTH = 2.0
RAISED = 1  # the kind of those trees in a tally


@dataclass(frozen=True, eq=False)
class Forecast:
    """One map against what then happened."""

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
    """The area under the ROC curve, over the pairs of trees that share a block. Ties count a half."""
    levels, rank = np.unique(risk, return_inverse=True)
    keys, first = pair_keys(block, rank, len(levels)), pair_keys(block[ill], 0, len(levels))
    well = np.sort(keys[~ill])
    start, stop, below = (np.searchsorted(well, own) for own in (first, first + len(levels), keys[ill]))
    wins = np.sum((below + np.searchsorted(well, keys[ill], "right")) / 2 - start)
    return float(wins / np.sum(stop - start)) if (stop > start).any() else np.nan


def pooled(forecasts: Sequence[Forecast]) -> Ints:
    """The tallies of the blocks in which a map marked some trees and not others."""
    tallies = np.concatenate([np.zeros((0, 2, 2), dtype=np.int64), *(own.tallies for own in forecasts)])
    return tallies[(tallies[:, 0] > 0).all(axis=1)]


def risk_ratio(tallies: Ints) -> float:
    """Mantel and Haenszel's ratio of the risk of the marked trees to that of the others."""
    weighted = (tallies[:, 1] * tallies[:, 0, ::-1] / tallies[:, 0].sum(axis=1, keepdims=True)).sum(axis=0)
    return float(weighted[RAISED] / weighted[0]) if weighted[0] else np.inf if weighted[RAISED] else np.nan


def is_better(marked: Excess) -> bool:
    """Whether the marked trees fell ill more often than chance would have it."""
    return bool(marked.part(marked.test.part_sig)[RAISED] > 0)
