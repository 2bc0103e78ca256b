"""Find the patches of a stand: sow, grow and join, at one window size after another."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...progress import Progress
from ..grid import evidence, sparseness, total
from ..hints import Wanted
from ..patches import Patches
from ..rows.curve_search import CurveSearch
from ..stand import PointIndex
from .coarsening import coarsen
from .growth import TOLL, around, grow
from .joining import PLAIN, SEAMLESS, join_touching
from .scouting import LARGE, scout
from .seeds import Sowing, sow

# Windows for most plantings, then for noisy ones, then for small or sharply bent ones.
SOWINGS = (Sowing(40, choosy=True), *map(Sowing, (40, 120, 320, 40, 20, 20)))
SWEEPS = 2
MOST_SPURTS = 100
# The evidence that it costs to draw an outline round one tree.
BORDER_COST = 3.0
# The evidence that it costs to have one more lattice.
PATCH_COST = 20.0
MOSTLY_BORDER = 0.1
# The mean evidence a tree of a lattice that is plain to the eye: an error of about 15%.
DISTINCT = 0.9


def find_patches(stand: PointIndex, wanted: Wanted, progress: Progress) -> CurveSearch:
    """Cover as much of the stand as stands on lattices."""
    patches = CurveSearch(stand, wanted)
    judged = np.zeros(len(stand), dtype=bool)
    scout(patches, wanted, progress.part(0, 0.15))
    patches.set_terraces_aside(LARGE, progress.part(0.15, 0.3))
    for attempt, sowing in enumerate(SOWINGS):
        step = progress.part(0.3, 1).part(1 - 0.4**attempt, 1 - 0.4 ** (attempt + 1))
        sow(patches, sowing, attempt, wanted, step.part(0, 0.2), patches.terraced)
        sown = (patches.label >= 0) & ~judged
        if sown.any():
            _spread(patches, sown, wanted, step.part(0.2, 0.9))
            _challenge(patches, step.part(0.9, 1))
            patches.keep(_worthy(patches))
            judged = patches.label >= 0
    patches.keep(_stands_out(patches))
    return patches


def _spread(patches: Patches, sown: Bools, wanted: Wanted, progress: Progress) -> None:
    """Grow and join until the patches stop gaining ground."""
    stand = patches.stand
    tiles = around(patches, np.bincount(stand.tile, sown) > 0)
    new, before = sown | (patches.label < 0), 0
    for spurt in range(MOST_SPURTS):
        step = progress.part(1 - 0.7**spurt, 1 - 0.7 ** (spurt + 1))
        tiles = grow(patches, tiles, SWEEPS, step.part(0, 0.7))
        patches.keep(patches.sum(patches.weight) >= 4)
        coarsen(patches, wanted)
        stalled = not len(tiles) or len(patches.held) - before < 3 + 0.002 * before
        before = len(patches.held)
        # Only when borders are complete can a bend be told from two blocks at nearly one bearing.
        join_touching(patches, SEAMLESS if stalled else PLAIN, step.part(0.7, 1), patches.sum(new) > 0)
        if stalled:
            return


def _challenge(patches: Patches, progress: Progress) -> None:
    """Dissolve each patch that is mostly border if its neighbours explain its trees about as well.

    The last row of one block and the first of the next make a lattice of their own.
    """
    stand = patches.stand
    beside = patches.label[stand.near[:, 1:7]]
    foreign = ((beside != patches.label[:, None]) & (beside >= 0)).mean(axis=1)
    trees = np.flatnonzero(patches.each(patches.mean(foreign) > MOSTLY_BORDER, False))
    if not len(trees):
        return
    label, site, error, odds = patches.label[trees], patches.site[trees], patches.error[trees], patches.odds[trees]
    patches.label[trees] = -1
    grow(patches, np.unique(stand.tile[trees]), 3, progress)
    loss = evidence(odds) - BORDER_COST * foreign[trees] / 2 - patches.score[trees] * (patches.label[trees] >= 0)
    back = (total(label, loss, len(patches)) > PATCH_COST)[label]
    patches.put(trees[back], label[back], site[back], error[back], odds[back])
    patches.refit()


def _worthy(patches: Patches) -> Bools:
    """Which patches have more evidence than chance would give, with their outline free to follow it."""
    stand = patches.stand
    border = (patches.label[stand.near[:, 1:7]] != patches.label[:, None]).mean(axis=1)
    worth = patches.sum(patches.score - BORDER_COST * border) - patches.size * (
        TOLL + sparseness(patches.grid.area, patches.room)
    )
    return worth > least_evidence(stand.group_size[patches.group])


def _stands_out(patches: Patches) -> Bools:
    """Which patches to keep. Among trees that are mostly on no lattice, a faint one is at best a trace of the past."""
    stand = patches.stand
    covered = np.bincount(stand.group, patches.label >= 0) > 0.5 * stand.group_size
    return covered[patches.group] | (patches.mean(patches.score) > DISTINCT)


def least_evidence(trees: Ints) -> Floats:
    """The evidence that a find needs. The more trees are searched, the more chance can offer."""
    return np.minimum(12 + 2.5 * np.log(trees), 1.2 * trees)
