"""Is it the neighbours or the ground? A significant block, shuffled again only within its ``surroundings``.

Small parts of a block within which a broad trend, or the edge, makes little difference.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, pair_keys
from ..lattice.blocks import plan_xy
from ..lattice.samples import BlockSample
from ..options import MAX_PERMUTATIONS, Pattern, Testing
from ..progress import SILENT, Progress
from .shuffle_test import LayerTest
from .shuffles import pack, packed_shuffles

# A block of more than so many trees gets only so many shuffles, unless the significance level needs more.
_LARGE, _FEW_SHUFFLES = 10_000, 127
# The side of a tile, in steps from tree to tree.
TILE = 8
# How many of the outermost lines of trees are kept apart, from each other and from the inner trees.
RINGS = 3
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
    among: Bools | slice  # the trees of the census that take part


@dataclass(frozen=True, eq=False)
class RestrictedTest:
    """Twice the tail on the side of the verdict, uncorrected. NaN where there was no call for it."""

    local_p: Floats  # for each block
    together: float = np.nan  # for all blocks, where only together are they significant


def restricted_test(
    test: LayerTest, look: Callable[[int], RestrictedTrial], progress: Progress = SILENT
) -> RestrictedTest:
    """``look`` is asked for the blocks that need one, by their index."""
    sig = np.array([block.sig for block in test.blocks])
    local_p, chosen = np.full(len(sig), np.nan), np.flatnonzero(np.abs(sig) > 0).tolist()
    for index, part in progress.over(chosen):
        local_p[index] = _p_value([_sample(look(index), test.testing, 0, part)], sig[index])
    if chosen or not abs(test.sig) > 0:
        return RestrictedTest(local_p)
    looks = sorted(map(look, np.flatnonzero(sig == 0).tolist()), key=lambda own: own.sample.fingerprint)
    samples = [_sample(own, test.testing, at, part) for (at, own), part in progress.over(list(enumerate(looks)))]
    return RestrictedTest(local_p, _p_value(samples, test.sig))


def _sample(look: RestrictedTrial, testing: Testing, stream: int, progress: Progress) -> Ints:
    """The observed count, and then that of each shuffle."""
    count = min(testing.permutations, _FEW_SHUFFLES) if len(look.sample) > _LARGE else testing.permutations
    count = min(max(count, round(4 / testing.alpha) - 1), MAX_PERMUTATIONS)
    rng = np.random.default_rng([testing.seed, look.sample.fingerprint, stream, count, 1])
    sample = [look.count(pack(look.marked[None]))[:1]]
    for bits, used in packed_shuffles(look.marked, rng, count, local_strata(look.sample)[look.among]):
        sample.append(look.count(bits)[:used])
        progress(len(sample) * len(sample[1]) / (count + 2 * len(sample[1])))
    return np.concatenate(sample)


def _p_value(samples: Sequence[Ints], side: float) -> float:
    shortest = min(map(len, samples))
    total = np.sign(side) * np.sum([sample[:shortest] for sample in samples], axis=0)
    return min(2 * float(np.mean(total >= total[0])), 1.0)


def tiles(sample: BlockSample) -> Ints:
    """Each tree's tile, from 0 with none unused. Neither feature order nor the map's bearing changes them."""
    return _tiles(_own_plan(sample))


def local_strata(sample: BlockSample) -> Ints:
    """Strata, from 0 with none unused, of trees alike in tile, in distance from the edge and in their own stratum."""
    plan = _own_plan(sample)
    codes = _renumbered(_tiles(plan) * (RINGS + 1) + _rings(plan))
    if sample.strata is None:
        return codes
    return np.unique(pair_keys(codes, sample.strata, sample.strata.max() + 1), return_inverse=True)[1]


def _own_plan(sample: BlockSample) -> Floats:
    """Positions (2, trees) in steps, on axes that follow from the census's own order."""
    lattice = sample.on_grid and sample.grid.layout is not Pattern.ROWS
    if lattice:
        point = _points(plan_xy(sample.row, sample.col, sample.grid.layout))
        steps = np.diff(point)
        axis = steps[np.round(np.abs(steps), 6).argmin()]
    else:
        point = _points(sample.block.xy[sample.members]) / sample.block.step
        axis = point[-1] - point[0]
    point = (point - point[0]) * np.exp(-1j * np.angle(axis))
    side = np.sign(point.imag[(np.abs(point.imag) > 1e-3).argmax()])
    gap = np.sqrt(0.75) if lattice and sample.grid.layout is Pattern.TRIANGULAR else 1.0
    plan = np.array([point.real, point.imag * side / gap])
    return plan - plan.min(axis=1, keepdims=True) + _NUDGE


def _points(xy: Floats) -> Array:
    return xy[:, 0] + 1j * xy[:, 1]


def _renumbered(codes: Ints) -> Ints:
    if codes.max() > 10 * len(codes):
        return np.unique(codes, return_inverse=True)[1]
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def _tiles(plan: Floats) -> Ints:
    def cut(side: float) -> Ints:
        extent = np.round(plan.max(axis=1, keepdims=True) - _NUDGE + 1, 4)
        along, across = (plan * (np.ceil(extent / side) / extent)).astype(np.int64)
        return _renumbered(along * (across.max() + 1) + across)

    codes = cut(TILE)
    # Where trees stand much closer along the row than across it, such a tile holds too many.
    crowding = (np.bincount(codes) ** 2).sum() / len(codes) / TILE**2
    return cut(TILE / np.sqrt(crowding)) if crowding > 1.2 else codes


def _rings(plan: Floats) -> Ints:
    """0 for the outermost trees, 1 for the next, and so on to ``RINGS`` for all the inner ones."""
    margin, cells = _BRIDGE + 1, []
    for own in np.rint(2 * plan).astype(np.int64):
        # Wide open ground is left off the canvas.
        used = np.flatnonzero(np.bincount(own))
        place = np.zeros(used[-1] + 1, dtype=np.int64)
        place[used] = margin + np.cumsum(np.minimum(np.diff(used, prepend=used[0]), 4 * margin))
        cells.append(place[own])
    planted = np.zeros([own.max() + margin + 1 for own in cells], dtype=bool)
    planted[tuple(cells)] = True
    outside = ~_grown(planted, _BRIDGE)
    outside, ring = _grown(outside, _BRIDGE), np.zeros(plan.shape[1], dtype=np.int64)
    for _ in range(RINGS):
        outside = _grown(outside, 2)
        ring += ~outside[tuple(cells)]
    return ring


def _grown(mask: Bools, cells: int) -> Bools:
    """Dilation by an octagon: by a square and a cross in turn."""
    for turn in range(cells):
        grown = mask.copy()
        grown[1:] |= mask[:-1]
        grown[:-1] |= mask[1:]
        source = mask if turn % 2 else grown.copy()
        grown[:, 1:] |= source[:, :-1]
        grown[:, :-1] |= source[:, 1:]
        mask = grown
    return mask
