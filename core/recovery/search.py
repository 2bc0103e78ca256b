"""Find the patches of a stand: sow, grow and join, at one window size after another."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..progress import Progress
from .grid import sparseness
from .growth import TOLL, around, grow
from .hints import Wanted
from .joining import SEAMLESS, join_touching
from .patches import Patches
from .seeds import sow
from .stand import Stand

# Trees in a window: for most plantings, for noisy ones, and for small or sharply bent ones.
WINDOWS = (40, 40, 120, 320, 40, 20, 20)
SWEEPS = 3
MOST_SPURTS = 40
# The evidence that it costs to draw an outline round one tree.
BORDER_COST = 3.0
# The mean evidence a tree of a lattice that is plain to the eye: an error of about 15%.
DISTINCT = 0.9


def find_patches(stand: Stand, wanted: Wanted, progress: Progress) -> Patches:
    """Cover as much of the stand as stands on lattices."""
    patches = Patches(stand)
    for attempt, size in enumerate(WINDOWS):
        step = progress.part(1 - 0.4**attempt, 1 - 0.4 ** (attempt + 1))
        free = patches.label < 0
        if sow(patches, size, attempt, wanted, step.part(0, 0.4)):
            _spread(patches, free & (patches.label >= 0), step.part(0.4, 1))
            patches.keep(_worthy(patches))
    patches.keep(_stands_out(patches))
    return patches


def _spread(patches: Patches, sown: Bools, progress: Progress) -> None:
    """Grow and join until the patches stop gaining ground."""
    stand = patches.stand
    tiles = around(patches, np.bincount(stand.tile, sown) > 0)
    for spurt in range(MOST_SPURTS):
        step = progress.part(1 - 0.5**spurt, 1 - 0.5 ** (spurt + 1))
        before = len(patches.held)
        tiles = grow(patches, tiles, SWEEPS, step.part(0, 0.8))
        patches.keep(patches.sum(patches.weight) >= 4)
        joined = join_touching(patches, SEAMLESS, step.part(0.8, 1))
        if not joined and len(patches.held) - before < 3 + 0.001 * before:
            break


def _worthy(patches: Patches) -> Bools:
    """Which patches have more evidence than chance would give, with their outline free to follow it."""
    stand = patches.stand
    border = (patches.label[stand.near[:, 1:7]] != patches.label[:, None]).mean(axis=1)
    count = np.maximum(patches.sum(np.ones(len(stand))), 1)
    room = np.exp(patches.sum(np.log(stand.room)) / count)
    worth = patches.sum(patches.score - BORDER_COST * border) - count * (TOLL + sparseness(patches.grid.area, room))
    return worth > least_evidence(np.bincount(stand.group)[patches.group])


def _stands_out(patches: Patches) -> Bools:
    """Which patches to keep. Among trees that are mostly on no lattice, a faint one is at best a trace of the past."""
    stand = patches.stand
    covered = np.bincount(stand.group, patches.label >= 0) > 0.5 * np.bincount(stand.group)
    return covered[patches.group] | (patches.sum(patches.score - DISTINCT) > 0)


def least_evidence(trees: Ints) -> Floats:
    """The evidence that a find needs. The more trees are searched, the more chance can offer."""
    return np.minimum(12 + 2.5 * np.log(trees), 1.2 * trees)
