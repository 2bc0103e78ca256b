"""Part a patch that has grown over a road into a block whose sites are out of step with its own."""

from __future__ import annotations

import numpy as np

from ..arrays import Ints
from ..progress import Progress
from .hints import ROW_STEPS
from .patches import Patches, site_keys
from .joining import join_apart
from .growth import fit_locally
from .constants import OVER_GAPS
from .points import Finder, components

# An island can stand alone if it has this many trees, with on average this many of the eight sites round each filled.
FEWEST_TREES = 20
DENSE = 4.5


def part_at_roads(patches: Patches, progress: Progress) -> None:
    """Make a patch of each island of adjoining sites, then join again those that continue one another."""
    island = _islands(patches, progress.part(0, 0.4))
    core = np.flatnonzero(island >= 0)
    if not len(core):
        return
    point, label = patches.points.point, patches.label
    parent = label[core[np.unique(island[core], return_index=True)[1]]]
    rest = np.flatnonzero(np.isin(label, parent) & (island < 0))
    nearest = Finder(point[core], label[core]).nearest(point[rest], label[rest], 1, progress.part(0.4, 0.5))[1]
    island[rest] = island[core[nearest[:, 0]]]

    whole = ~np.isin(np.arange(len(patches)), parent)
    patches.label = np.where(island >= 0, len(patches) + island, label)
    patches.add(patches.grid[parent])
    patches.refit()
    patches.keep(np.r_[whole, np.ones(len(parent), dtype=bool)])
    fit_locally(patches, np.flatnonzero(island >= 0), progress.part(0.5, 0.6))


def _islands(patches: Patches, progress: Progress) -> Ints:
    """Each tree's island, in the patches that have several that can stand alone; else -1."""
    trees = np.flatnonzero((patches.label >= 0) & (patches.weight > 0.5))
    key = site_keys(patches.label[trees], patches.site[trees])
    order = np.argsort(key, kind="stable")
    key, trees = key[order], trees[order]
    label, site = patches.label[trees], patches.site[trees]
    near, linked = np.zeros((len(trees), len(ROW_STEPS)), dtype=int), np.zeros((len(trees), len(ROW_STEPS)), dtype=bool)
    for index, lag in enumerate(ROW_STEPS):
        progress(index / len(ROW_STEPS))
        asked = site_keys(label, site + lag)
        near[:, index] = np.minimum(np.searchsorted(key, asked), len(key) - 1)
        linked[:, index] = key[near[:, index]] == asked
    part = components(near, linked)
    size, owner = np.bincount(part), label[np.unique(part, return_index=True)[1]]
    alone = (size >= FEWEST_TREES) & (2 * np.bincount(part, linked.sum(axis=1)) >= DENSE * size)
    alone &= np.bincount(owner, alone)[owner] > 1
    island = np.full(len(patches.points), -1)
    island[trees] = np.where(alone, np.cumsum(alone) - 1, -1)[part]
    return island
