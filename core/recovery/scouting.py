"""A short cut for large plantings: extend a few seeds in straight lines, a tile at a time."""

from __future__ import annotations

import numpy as np

from ..progress import Progress
from .basis import belief, evidence, least_squares, moments, total
from .hints import Wanted
from .patches import Patches, leap, spread
from .seeds import Sowing, sow

LARGE = 5000
SCOUTING = Sowing(80, share=0.2, choosy=True)
STRIDES = 8
# A tile is taken if its trees show this share of the evidence that the seed's did.
AS_GOOD = 0.45
# A seed that cannot grow to this many times its size may lie astride two blocks.
THRIVING = 2.5


def scout(patches: Patches, wanted: Wanted, progress: Progress) -> None:
    """Cover what straight lattices can of a large points."""
    if patches.points.group_size.max() > LARGE and sow(patches, SCOUTING, 50, wanted, progress.part(0, 0.4)):
        _extend(patches, progress.part(0.4, 1))


def _extend(patches: Patches, progress: Progress) -> None:
    """Give each patch the adjoining tiles that its straight lattice fits, and drop the patches that gain few.

    A straight lattice cannot creep into a neighbouring block as a flexible one can, so seeds may be far apart.
    """
    points, held, count = patches.points, patches.held, len(patches)
    sown, needed = patches.size, AS_GOOD * patches.mean(patches.score)
    by_tile = np.argsort(points.tile, kind="stable")
    tile_of = points.tile[by_tile]
    owner = np.full(len(points.centre), -1)
    owner[points.tile[held]] = patches.label[held]
    # The seeds' own tiles go first, so that each is taken whole.
    tiles = np.flatnonzero(owner >= 0)
    label, sums = owner[tiles], np.zeros((12, count))
    owner[:], patches.label[:] = -1, -1
    for stride in range(STRIDES):
        progress(stride / STRIDES)
        which, index = spread(tile_of, tiles, len(owner))
        trees, own = by_tile[index], label[which]
        grid = patches.grid[own]
        site, error = grid.nearest(points.point[trees])
        odds = patches.scatter[own].odds(error, grid.area)
        fits = total(which, evidence(odds) - needed[own], len(tiles)) > 0
        owner[tiles[fits]] = label[fits]
        trees, own, site, error, odds = (item[fits[which]] for item in (trees, own, site, error, odds))
        patches.put(trees, own, site, error, odds)
        sums += [total(own, term, count) for term in moments(site, points.point[trees], belief(odds))]
        patches.grid = least_squares(sums, patches.grid, 0.01)
        tiles = np.flatnonzero(owner < 0)
        near = points.tile_near[tiles, 1:7]
        beside = np.where(points.tile_reach[tiles, 1:7] < leap(patches)[owner[near]], owner[near], -1)
        label = beside[np.arange(len(tiles)), (beside >= 0).argmax(axis=1)]
        tiles, label = tiles[label >= 0], label[label >= 0]
    patches.refit()
    patches.keep(patches.size > THRIVING * sown)
