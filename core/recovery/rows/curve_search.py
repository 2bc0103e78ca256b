"""The state of the search together with its curved rows, which are traced once however often they are asked for."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Floats, Ints, members
from ...lattice.site_geometry import tangents
from ...options import PatternChoice
from ...progress import Progress
from ..grid import total
from ..hints import Wanted
from ..patches import Patches
from ..stand import PointIndex, components
from .curves import FEWEST_TREES, Curves, trace_curves
from .suspects import rows_across

# On terraces, chance lines up hardly any lattice of this many trees that is this many rows across.
WIDE_TREES, WIDE_ROWS = 400, 7.0
# Rows may be straight where their bearing varies from tile to tile by under this sd, in degrees.
STEADY = 1.5
# The rows of an area serve for a part of it that has this share of its trees.
NEARLY_ALL = 0.9
# How many spacings are tried in one area, the commonest first.
SPACINGS = 3
# Positions may line up where the mean wave of the next rows' trees is this high. A lattice with 10% error has 0.67.
LINED_UP = 0.55
# The same over some hundreds of trees, where chance gives less, and a lattice with many flaws still shows.
# Amid terraces, chance reaches twice this here and there.
WIDELY_LINED_UP = 0.2
# A lattice with flaws has scattered tiles that do not line up. On terraces over this share do not.
MOSTLY = 0.6


class CurveSearch(Patches):
    """Patches, and the trees that are so plainly on terraces that no lattice or straight row is sought among them."""

    def __init__(self, stand: PointIndex, wanted: Wanted) -> None:
        super().__init__(stand)
        self.wanted = wanted
        self.terraced = np.zeros(len(stand), dtype=bool)
        self._traced: list[tuple[Ints, list[Curves]]] = []

    def trace(self, pool: Bools, progress: Progress, fewest: int = FEWEST_TREES) -> list[Curves]:
        """The rows that agree with the hints, in each area of at least ``fewest`` pooled trees."""
        hints = self.wanted.hints
        if hints.azimuth is not None or hints.pattern not in (PatternChoice.DETECT, PatternChoice.ROWS):
            return []
        found, earlier = [], list(self._traced)
        for trees, step in progress.over(_areas(self.stand, pool, fewest)):
            known = [own for area, own in earlier if len(trees) > NEARLY_ALL * len(area) and np.isin(trees, area).all()]
            self._traced.append((trees, known[0] if known else _at_each_spacing(self.stand, trees, step)))
            found += self._traced[-1][1]
        return [curves for curves in found if self._agrees(curves)]

    def set_terraces_aside(self, fewest: int, progress: Progress) -> None:
        """Mark the large terraces, and drop the chance lattices on them."""
        stand, wide = self.stand, wide_patches(self)
        for curves in self.trace(~self.each(wide, False), progress, fewest):
            plain, widely = (own[stand.tile] for own in _plain_tiles(stand, curves))
            if np.mean((plain & (widely < WIDELY_LINED_UP))[curves.trees]) > MOSTLY:
                self.terraced |= plain & (widely < 2 * WIDELY_LINED_UP)
        if self.terraced.any():
            self.keep(wide | (self.mean(self.terraced) < 0.5))

    def _agrees(self, curves: Curves) -> bool:
        group = self.stand.group[curves.trees[:1]]
        return bool(self.wanted.misfit(np.array([curves.spacing]), np.array([curves.gap]), group)[0] <= 1)


def wide_patches(patches: Patches) -> Bools:
    """Which patches are too large every way to have lined up by chance."""
    return (patches.size >= WIDE_TREES) & (rows_across(patches) >= WIDE_ROWS)


def _plain_tiles(stand: PointIndex, curves: Curves) -> tuple[Bools, Floats]:
    """The tiles on which rows neither line up, as on a lattice, nor run straight; and how they line up more widely."""
    tile, count, near = stand.tile[curves.trees], len(stand.centre), stand.tile_near
    wave, asked = (total(tile, term, count)[near].sum(axis=1) for term in (curves.lean, curves.lean != 0))
    axis = total(tile, tangents(curves.row, stand.point[curves.trees], 3) ** 2, count)
    straight = np.abs(axis[near].sum(axis=1)) > np.cos(np.radians(2 * STEADY)) * np.abs(axis)[near].sum(axis=1)
    widely = np.abs(wave[near].sum(axis=1)) / np.maximum(asked[near].sum(axis=1), 1)
    sliding = np.abs(wave) < LINED_UP * asked
    return (axis != 0) & sliding & (sliding[near].mean(axis=1) > MOSTLY) & ~straight[near].any(axis=1), widely


def _at_each_spacing(stand: PointIndex, trees: Ints, progress: Progress) -> list[Curves]:
    found: list[Curves] = []
    areas = [trees]
    for attempt in range(SPACINGS):
        step = progress.part(1 - 0.1**attempt, 1 - 0.1 ** (attempt + 1))
        new = [curves for area, part in step.over(areas) for curves in trace_curves(stand, area, part)]
        found += new
        trees = np.setdiff1d(trees, np.concatenate([trees[:0], *(np.r_[own.trees, own.doubles] for own in new)]), True)
        if not new or len(trees) < FEWEST_TREES:
            break
        areas = _areas(stand, np.bincount(trees, minlength=len(stand)) > 0, FEWEST_TREES)
    return found


def _areas(stand: PointIndex, pool: Bools, fewest: int) -> list[Ints]:
    """The pooled trees of adjoining tiles."""
    if pool.sum() < fewest:
        return []
    is_open = np.bincount(stand.tile, pool) > 0
    # Scattered strays must not string areas together.
    full = np.bincount(stand.tile, pool) > 0.3 * np.bincount(stand.tile)
    near = stand.tile_near[:, :7]
    area = components(near, full[:, None] & is_open[near])[stand.tile]
    large = np.bincount(area, pool) >= fewest
    return members(np.where(pool & large[area], (np.cumsum(large) - 1)[area], -1), int(large.sum()))
