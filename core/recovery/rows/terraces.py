"""Where to trace curved rows, and what ground they take from lattices and straight rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Bools, Ints, as_xy, members, pair_keys, run_starts
from ...lattice.blocks import Flag
from ...lattice.site_geometry import are_curved, chord_turns
from ...options import Pattern
from ...progress import SILENT, Progress
from ..finish.doubts import patch_doubts
from ..stand import Finder, PointIndex
from .choosing import RowBlock
from .curve_search import CurveSearch, wide_patches
from .curves import FEWEST_TREES, Curves
from .suspects import Suspects, rows_across

# A small lattice or a set of rows is a piece of the terraces if its rows run on outside it, by this share of its size,
# and this share of its trees are on such rows. Less will do against a strip of lattice, or rows that are few or bent.
RUNS_ON, THROUGH = 0.6, 0.8
STRIP_ROWS, FEW_TREES = 6.0, 100
# Rows were laid out with a line if they have this many trees, and keep within this many degrees of one bearing.
RULED_TREES, RULED = 400, 4.0
# Bent rows give way if their numbers part over this share of the trees that follow one another on a curve.
MUDDLED = 0.05
# A tree of a lattice goes to a curved row only if one of this many trees on each side of it is on no lattice.
COMPANY = 3
# It is tried if this many of it and its eight neighbours are on none.
EDGE = 5


def take_curves(
    search: CurveSearch, signs: Suspects, slid: Bools, traced: list[RowBlock], progress: Progress
) -> list[RowBlock]:
    """The ``traced`` rows that stand, and then the curved ones, whose trees leave their patches."""
    stand = search.stand
    firm = search.each(wide_patches(search) & ~signs.adrift & ~signs.hollow, False)
    on_site = firm & (search.weight > 0.5)
    pool = ~firm
    if pool.sum() < FEWEST_TREES:
        return traced
    doubted = np.array([bool(doubt) for doubt in patch_doubts(search, slid)], dtype=bool)
    # Claimants hold their ground unless they prove to be pieces of the terraces: first patches, then straight rows.
    claimant = np.where(firm | search.each(doubted | signs.one_row, True), -1, search.label)
    site = np.zeros(len(stand), dtype=complex)
    for index, block in enumerate(traced):
        claimant[block.trees], site[block.trees] = len(search) + index, block.site
        pool[block.trees] = not _ruled(stand, block)
    # A lattice that fills the user's block leaves no ground for rows to run on over.
    filling = np.bincount(claimant + 1, minlength=len(search) + 1)[1 : len(search) + 1]
    filled = search.group[filling >= (1 - MUDDLED) * stand.group_size[search.group]]
    pool &= ~np.isin(stand.group, filled)
    # The edge of a lattice holds some trees of the rows beside it, which fall near its sites by chance.
    beside = np.flatnonzero(pool[stand.near].any(axis=1) & firm)
    pool[beside] = (~on_site[stand.near[beside]]).sum(axis=1) >= EDGE
    found = search.trace(pool, progress)
    if not found:
        return traced
    yields = _yielding(found, claimant, _solid(search, traced))
    yields[len(search) :] |= _muddled(stand, found, claimant, site, len(yields))[len(search) :]
    held = ~np.append(yields, True)[claimant] | ~pool
    finder = Finder(stand.point, stand.group)
    blocks = [_block(stand, finder, curves, held, on_site) for curves in found]
    taken = np.zeros(len(stand), dtype=bool)
    for block in filter(None, blocks):
        taken[block.trees] = True
    search.label[taken] = -1
    return [block for block in traced if not taken[block.trees].any()] + list(filter(None, blocks))


def _placed(stand: PointIndex, block: RowBlock) -> tuple[Ints, Ints]:
    """The rows and coordinates of a block's placed trees, in order."""
    own = np.flatnonzero(block.flag == Flag.OK)
    own = own[np.lexsort((block.site.real[own], block.site.imag[own]))]
    return block.site.imag[own], as_xy(stand.point[block.trees[own]])


def _ruled(stand: PointIndex, block: RowBlock) -> bool:
    return len(block.trees) >= RULED_TREES and chord_turns(*_placed(stand, block)) < RULED


def _solid(search: CurveSearch, traced: list[RowBlock]) -> Bools:
    """Which claimants could well be plantings of their own."""
    rows = [len(block.trees) >= FEW_TREES and not are_curved(*_placed(search.stand, block)) for block in traced]
    return np.r_[rows_across(search) >= STRIP_ROWS, np.array(rows, dtype=bool)]


def _yielding(found: list[Curves], claimant: Ints, solid: Bools) -> Bools:
    """Which claimants lie on curved rows that run on over ground that no other ``solid`` one holds."""
    count = len(solid)
    yields, size = np.zeros(count, dtype=bool), np.bincount(claimant[claimant >= 0], minlength=count)
    for curves in found:
        own = claimant[curves.trees]
        keys, inside = np.unique(pair_keys(curves.row, own, count)[own >= 0], return_counts=True)
        rows, owner = np.divmod(keys, max(count, 1))
        # One that yields gives away the next.
        for _ in range(4):
            is_open = yields | ~solid
            beyond = np.bincount(curves.row, np.append(is_open, True)[own])[rows] - inside * is_open[owner]
            through = np.bincount(owner, inside * (beyond > COMPANY), count) > np.where(solid, THROUGH, 0.5) * size
            yields |= through & (np.bincount(owner, beyond, count) > np.where(solid, RUNS_ON, MUDDLED) * size)
    return yields


def _muddled(stand: PointIndex, found: list[Curves], claimant: Ints, site: Ints, count: int) -> Bools:
    """Which claimants are curved, and part many trees that follow one another."""
    pairs, parted, curved = np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
    for curves in found:
        own = claimant[curves.trees]
        inside = np.flatnonzero((np.diff(curves.row) == 0) & (np.diff(curves.col) == 1) & (own[:-1] >= 0))
        step = np.diff(site[curves.trees])[inside]
        pairs += np.bincount(own[inside], minlength=count)
        parted += np.bincount(own[inside], (step != 1) & (step != -1), count)
        present, code = np.unique(own, return_inverse=True)
        for index, trees in zip(present, members(code, len(present))):
            if index >= 0 and parted[index] > MUDDLED * pairs[index]:
                curved[index] |= are_curved(curves.row[trees], as_xy(stand.point[curves.trees[trees]]))
    return curved & (parted > MUDDLED * pairs)


def _parted(stand: PointIndex, finder: Finder, curves: Curves) -> Curves:
    """End each row where other trees stand on two or more of the sites of a gap, and drop the stubs."""
    point, steps = stand.point[curves.trees], np.diff(curves.col) * (np.diff(curves.row) == 0)
    gap = np.repeat(np.arange(len(steps)), np.where(steps > 2, steps - 1, 0))
    share = (np.arange(len(gap)) - np.searchsorted(gap, gap) + 1) / steps[gap]
    sites, group = point[gap] + share * (point[gap + 1] - point[gap]), stand.group[curves.trees[gap]]
    distance, other = (own[:, 0] for own in finder.nearest(sites, group, 1, SILENT))
    taken = (distance < curves.spacing / 2) & ~np.isin(other, curves.trees)
    row = np.cumsum(run_starts(curves.row) | (np.bincount(gap + 1, taken, len(point)) > 1))
    kept = np.bincount(row)[row] >= COMPANY
    col = curves.col - curves.col[np.searchsorted(row, row)]
    return replace(curves, trees=curves.trees[kept], row=row[kept], col=col[kept])


def _block(stand: PointIndex, finder: Finder, curves: Curves, held: Bools, on_site: Bools) -> RowBlock | None:
    """The rows without the trees that others keep, if enough is left and it curves."""
    index, row = np.arange(len(curves.row)), curves.row
    low = np.maximum(index - COMPANY, np.searchsorted(row, row))
    high = np.minimum(index + COMPANY + 1, np.searchsorted(row, row, side="right"))
    free = np.r_[0, np.cumsum(~on_site[curves.trees])]
    amid = (free[index] > free[low]) & (free[high] > free[index + 1])
    kept = ~held[curves.trees] & (~on_site[curves.trees] | amid)
    curves = _parted(stand, finder, replace(curves, trees=curves.trees[kept], row=row[kept], col=curves.col[kept]))
    if len(curves.trees) < FEWEST_TREES or not are_curved(curves.row, as_xy(stand.point[curves.trees])):
        return None
    doubles = curves.doubles[np.isin(stand.near[curves.doubles, :2], curves.trees).any(axis=1) & ~held[curves.doubles]]
    site = np.r_[curves.col + 1j * np.unique(curves.row, return_inverse=True)[1], np.zeros(len(doubles))]
    flag = np.repeat([Flag.OK, Flag.DUPLICATE], [len(curves.trees), len(doubles)])
    return RowBlock(np.r_[curves.trees, doubles], site, flag, Pattern.ROWS)
