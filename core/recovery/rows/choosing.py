"""Find the areas that are better told as rows than as lattices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Bools, Floats, Ints
from ...lattice.blocks import Flag
from ...options import Pattern, PatternChoice
from ...progress import Progress
from ..finish.numbering import EASTISH
from ..grid import dot
from ..hints import Wanted
from ..patches import Patches
from ..search.rounds import PATCH_COST, least_evidence
from ..stand import PointIndex
from .areas import find_areas
from .curve_search import CurveSearch
from .positions import count_positions
from .suspects import Suspects
from .tracing import trace

# Rows claim less than a lattice does, so against one that is adrift they need only this share of its evidence.
FAVOUR = 0.8
# The mean evidence a tree that rows need across them alone: an error of about 16% of the gap.
PLAIN_ROWS = 0.35
HINTED = {PatternChoice.RECTANGULAR: Pattern.RECTANGULAR, PatternChoice.TRIANGULAR: Pattern.TRIANGULAR}


@dataclass(frozen=True, eq=False)
class RowBlock:
    """The trees of one traced area."""

    trees: Ints
    site: Array
    flag: Ints
    layout: Pattern


def find_rows(patches: CurveSearch, signs: Suspects, wanted: Wanted, progress: Progress) -> list[RowBlock]:
    """Trace rows among the free trees and suspect patches, and take from the patches what rows explain better."""
    stand = patches.stand
    # What each tree is worth to its patch, less its share of the cost of having one.
    claim = patches.score - patches.each(PATCH_COST / patches.size, 0)
    claim *= patches.each(np.where(signs.adrift, FAVOUR, 1) * ~signs.one_row, 0)
    # Only a hinted distance can vouch for sites that are never filled.
    claim *= ~patches.each(signs.hollow & (not wanted.has_distance), False)
    # Sound patches beside suspect ones may be part of the same rows, so they are tried with them first.
    wider = signs.any | _beside(patches, signs.any)
    found, tried, left = [], set(), ~patches.terraced
    for (pooled, whole), step in progress.over([(wider, True), (wider, False), (signs.any, False)]):
        areas = find_areas(stand, patches.each(pooled, True) & left, whole, wanted, step.part(0, 0.3))
        for (trees, headings), part in step.part(0.3, 1).over(areas):
            if (trees[0], len(trees)) in tried:
                continue
            tried.add((trees[0], len(trees)))
            block = _fit(stand, trees, headings, claim, wanted, part)
            if block is not None:
                found.append(block)
                patches.label[block.trees], left[block.trees] = -1, False
    return found


def _beside(patches: Patches, marked: Bools) -> Bools:
    """Which patches have a fair part of their trees in or next to the tiles of a marked one."""
    stand = patches.stand
    has_marked = np.bincount(stand.tile, patches.each(marked, False)) > 0
    return patches.mean(has_marked[stand.tile_near[:, :5]].any(axis=1)[stand.tile]) > 0.02


def _fit(
    stand: PointIndex, trees: Ints, headings: Array, claim: Floats, wanted: Wanted, progress: Progress
) -> RowBlock | None:
    """The rows of an area, if they have more evidence than the ``claim`` of its patches and agree with the hints."""
    group = stand.group[trees[:1]]
    unit = stand.unit[group[0]]
    spacing = (wanted.hints.spacing or 0) / abs(unit)
    eastward = list(headings * np.where(dot(headings * unit, EASTISH) > 0, 1, -1))
    tries = [(trace(stand.point[trees], way, spacing, step), way) for way, step in progress.part(0, 0.5).over(eastward)]
    rows, heading = max(tries, key=lambda each: each[0].evidence if each[0] else -np.inf, default=(None, 1))
    if rows is None:
        return None
    follows = _follows(stand, trees, rows.score)
    if 0.5 < follows.mean() < 1:
        trees = trees[follows]
        rows = trace(stand.point[trees], heading, spacing, progress.part(0.5, 0.8))
    if rows is None or rows.evidence < PLAIN_ROWS * len(trees) or (rows.row >= 0).mean() < 0.8:
        return None
    progress(0.8)
    along = count_positions(rows, stand.source[trees])
    needed = max(claim[trees].sum() + PATCH_COST * claim[trees].any(), least_evidence(stand.group_size[group])[0])
    if rows.evidence + along.evidence < needed or (along.flag == Flag.OK).mean() < 0.75:
        return None
    if rows.gap and HINTED.get(wanted.hints.pattern, along.layout) is not along.layout:
        return None
    if wanted.misfit(np.array([along.spacing * heading]), np.array([rows.gap or np.nan]), group)[0] > 1:
        return None
    return RowBlock(trees, along.col + 1j * rows.row, along.flag, along.layout)


def _follows(stand: PointIndex, trees: Ints, score: Floats) -> Bools:
    """Which trees are in a neighbourhood that keeps to the rows. The others belong to something else."""
    tiles, tile = np.unique(stand.tile[trees], return_inverse=True)
    near = stand.tile_near[tiles, :4]
    found = np.minimum(np.searchsorted(tiles, near), len(tiles) - 1)
    return ((np.bincount(tile, score)[found] * (tiles[found] == near)).sum(axis=1) > 0)[tile]
