"""From the patches that the search found to numbered lattices and rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Ints, members
from ..lattice.blocks import Flag
from ..options import Pattern, PatternChoice
from ..progress import Progress
from .finish.doubts import patch_doubts
from .finish.numbering import number
from .finish.parting import part_at_roads
from .finish.placing import place, take_stragglers
from .finish.tiny_blocks import MOST_TREES, place_tiny
from .hints import Wanted
from .rows.choosing import RowBlock, find_rows
from .rows.curve_search import CurveSearch
from .rows.suspects import suspects
from .rows.terraces import take_curves
from .search.joining import FORCED, LOOSE, OVER_GAPS, join_apart, join_touching
from .stand import PointIndex

# What rows leave of a patch is kept if it is half of it, or has this many trees.
SMALLEST_REMNANT = 40


@dataclass(eq=False)
class Fits:
    """The lattices and rows that were found. Arrays follow the stand's trees, lists the fits."""

    label: Ints  # the fit whose ground a tree is on, or -1
    site: Array
    flag: Ints
    layouts: list[Pattern]
    doubts: list[str]

    def add(self, block: RowBlock) -> None:
        """Take in a block of rows."""
        self.label[block.trees], self.site[block.trees] = len(self.layouts), block.site
        self.flag[block.trees] = block.flag
        self.layouts.append(block.layout)
        self.doubts.append("")

    @property
    def placed(self) -> Ints:
        """How many trees each fit gives a site."""
        return np.bincount(self.label[self.flag == Flag.OK], minlength=len(self.layouts))


def finish(patches: CurveSearch, wanted: Wanted, given: bool, progress: Progress) -> Fits:
    """Make lattices of the patches and of any rows, with a site for each tree. ``given`` groups span roads."""
    stand = patches.stand
    if not given:
        part_at_roads(patches, progress.part(0, 0.05))
    take_stragglers(patches, progress.part(0.05, 0.1))
    join_touching(patches, LOOSE, progress.part(0.1, 0.2))
    signs, size = suspects(patches, progress.part(0.2, 0.3)), patches.size
    slid = patches.each(signs.adrift, False) & (wanted.hints.pattern is PatternChoice.DETECT)
    traced = find_rows(patches, signs, wanted, progress.part(0.3, 0.4))
    traced = take_curves(patches, signs, slid, traced, progress.part(0.4, 0.5))
    patches.keep(((patches.size > size / 2) | (patches.size > SMALLEST_REMNANT)) & ~signs.one_row)
    join_apart(patches, FORCED if given else OVER_GAPS, progress.part(0.5, 0.6), patches.group)
    patches.keep(wanted.allows(patches.grid.reduced(), patches.group))
    flag = place(patches, progress.part(0.6, 0.8))
    placed = flag == Flag.OK
    site = np.zeros(len(stand), dtype=complex)
    progress(0.8)
    site[placed], triangular = number(patches, placed, wanted)
    progress(0.9)
    layouts = [Pattern.TRIANGULAR if staggered else Pattern.RECTANGULAR for staggered in triangular]
    fits = Fits(patches.label.copy(), site, flag, layouts, patch_doubts(patches, slid))
    for block in traced:
        fits.add(block)
    for block in _tiny_blocks(stand, fits, wanted):
        fits.add(block)
    if wanted.hints.pattern is PatternChoice.ROWS:
        leaning = np.array([layout is Pattern.TRIANGULAR for layout in fits.layouts] + [False])[fits.label]
        fits.site += leaning * (fits.site.imag // 2)
        fits.layouts = [Pattern.ROWS] * len(fits.layouts)
    return fits


def _tiny_blocks(stand: PointIndex, fits: Fits, wanted: Wanted) -> list[RowBlock]:
    bare = (np.bincount(stand.group) <= MOST_TREES) & (np.bincount(stand.group, fits.label >= 0) == 0)
    groups = members(np.where(bare, np.cumsum(bare) - 1, -1)[stand.group], int(bare.sum()))
    return [block for trees in groups if (block := place_tiny(stand, trees, wanted)) is not None]
