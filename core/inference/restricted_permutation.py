"""The restricted permutation test, which tells an effect of neighbours from an effect of the ground.

A significant block is shuffled again, but only within local strata. These are small parts of the block, within which a
broad trend or the edge makes little difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, as_complex, pair_keys
from ..lattice.blocks import plan_xy
from ..lattice.samples import BlockSample
from ..options import MAX_PERMUTATIONS, Pattern, Testing
from ..progress import SILENT, Progress
from .shuffle_test import LayerTest
from .shuffles import pack, packed_shuffles

# A block of over _LARGE trees gets only _FEW_SHUFFLES, unless the significance level needs more.
_LARGE, _FEW_SHUFFLES = 10_000, 127
# The side of a tile, in steps from tree to tree.
_TILE = 8
# How many of the outermost lines of trees are kept apart, from each other and from the inner trees.
_RINGS = 3
# The edge is found on cells of half a step. Gaps up to twice this many cells wide are no edge.
_BRIDGE = 4
# Keeps evenly spaced trees off the borders of cells and tiles, where rounding errors would decide.
_NUDGE = 0.0137


@dataclass(frozen=True, eq=False)
class RestrictedTrial:
    """What to shuffle in one block, and a count that rises when neighbours are alike."""

    sample: BlockSample
    marked: Bools  # for each of ``among``
    count: Callable[[Array], Ints]  # of packed arrangements
    among: Bools | slice  # the trees of the sample that take part


@dataclass(frozen=True, eq=False)
class RestrictedTest:
    """P-values that are twice the tail on the side of the verdict, uncorrected. NaN where no test was needed."""

    local_p: Floats  # for each block
    together: float = np.nan  # for all blocks, where they are significant only together


def restricted_test(
    test: LayerTest, trial_of: Callable[[int], RestrictedTrial], progress: Progress = SILENT
) -> RestrictedTest:
    """Test each significant block again, or all blocks together if only the layer is significant.

    ``trial_of`` is called with the index of each block that needs a trial.
    """
    sig = test.block_sig
    local_p, chosen = np.full(len(sig), np.nan), np.flatnonzero(np.abs(sig) > 0).tolist()
    for index, part in progress.over(chosen):
        local_p[index] = _p_value([_counts(trial_of(index), test.testing, 0, part)], sig[index])
    if chosen or not abs(test.sig) > 0:
        return RestrictedTest(local_p)
    trials = sorted(map(trial_of, np.flatnonzero(sig == 0).tolist()), key=lambda trial: trial.sample.fingerprint)
    counts = [_counts(trial, test.testing, at, part) for (at, trial), part in progress.over(list(enumerate(trials)))]
    return RestrictedTest(local_p, _p_value(counts, test.sig))


def _counts(trial: RestrictedTrial, testing: Testing, stream: int, progress: Progress) -> Ints:
    """Return the observed count, and then that of each shuffle."""
    count = min(testing.permutations, _FEW_SHUFFLES) if len(trial.sample) > _LARGE else testing.permutations
    count = min(max(count, round(4 / testing.alpha) - 1), MAX_PERMUTATIONS)
    rng = np.random.default_rng([testing.seed, trial.sample.fingerprint, stream, count, 1])
    counts = [trial.count(pack(trial.marked[None]))[:1]]
    for bits, used in packed_shuffles(trial.marked, rng, count, local_strata(trial.sample)[trial.among]):
        counts.append(trial.count(bits)[:used])
        progress(len(counts) * len(counts[1]) / (count + 2 * len(counts[1])))
    return np.concatenate(counts)


def _p_value(counts: Sequence[Ints], side: float) -> float:
    shortest = min(map(len, counts))
    total = np.sign(side) * np.sum([block[:shortest] for block in counts], axis=0)
    return min(2 * float(np.mean(total >= total[0])), 1.0)


def local_strata(sample: BlockSample) -> Ints:
    """Number the groups of trees that share a tile, a distance from the edge and a stratum, from 0 with none unused."""
    plan = _aligned_plan(sample)
    codes = _renumbered(_tiles(plan) * (_RINGS + 1) + _edge_rings(plan))
    if sample.strata is None:
        return codes
    return np.unique(pair_keys(codes, sample.strata, sample.strata.max() + 1), return_inverse=True)[1]


def tiles(sample: BlockSample) -> Ints:
    """Return each tree's tile, from 0 with none unused. Neither feature order nor the map's bearing changes them."""
    return _tiles(_aligned_plan(sample))


def _aligned_plan(sample: BlockSample) -> Floats:
    """Return positions (2, trees) in steps, on axes that follow from the order of the sample."""
    if sample.lined_up:
        point = as_complex(plan_xy(sample.row, sample.col, sample.grid.layout))
        steps = np.diff(point)
        axis = steps[np.round(np.abs(steps), 6).argmin()]
    else:
        point = as_complex(sample.xy) / sample.block.step
        axis = point[-1] - point[0]
    point = (point - point[0]) * np.exp(-1j * np.angle(axis))
    side = np.sign(point.imag[(np.abs(point.imag) > 1e-3).argmax()])
    gap = np.sqrt(0.75) if sample.lined_up and sample.grid.layout is Pattern.TRIANGULAR else 1.0
    plan = np.array([point.real, point.imag * side / gap])
    return plan - plan.min(axis=1, keepdims=True) + _NUDGE


def _tiles(plan: Floats) -> Ints:
    def cut(side: float) -> Ints:
        extent = np.round(plan.max(axis=1, keepdims=True) - _NUDGE + 1, 4)
        along, across = (plan * (np.ceil(extent / side) / extent)).astype(np.int64)
        return _renumbered(along * (across.max() + 1) + across)

    codes = cut(_TILE)
    # Where trees stand much closer along the row than across it, such a tile holds too many.
    crowding = (np.bincount(codes) ** 2).sum() / len(codes) / _TILE**2
    return cut(_TILE / np.sqrt(crowding)) if crowding > 1.2 else codes


def _renumbered(codes: Ints) -> Ints:
    if codes.max() > 10 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _edge_rings(plan: Floats) -> Ints:
    """Return 0 for the outermost trees, 1 for the next, and so on up to ``_RINGS`` for all the inner ones."""
    margin, cells = _BRIDGE + 1, []
    for axis in np.rint(2 * plan).astype(np.int64):
        # Wide open ground is left off the raster.
        used = np.flatnonzero(np.bincount(axis))
        place = np.zeros(used[-1] + 1, dtype=np.int64)
        place[used] = margin + np.cumsum(np.minimum(np.diff(used, prepend=used[0]), 4 * margin))
        cells.append(place[axis])
    planted = np.zeros([axis.max() + margin + 1 for axis in cells], dtype=bool)
    planted[tuple(cells)] = True
    outside = ~_dilated(planted, _BRIDGE)
    outside, ring = _dilated(outside, _BRIDGE), np.zeros(plan.shape[1], dtype=np.int64)
    for _ in range(_RINGS):
        outside = _dilated(outside, 2)
        ring += ~outside[tuple(cells)]
    return ring


def _dilated(mask: Bools, cells: int) -> Bools:
    """Dilate a mask by an octagon, which is done by a square and a cross in turn."""
    for turn in range(cells):
        grown = mask.copy()
        grown[1:] |= mask[:-1]
        grown[:-1] |= mask[1:]
        source = mask if turn % 2 else grown.copy()
        grown[:, 1:] |= source[:, :-1]
        grown[:, :-1] |= source[:, 1:]
        mask = grown
    return mask
