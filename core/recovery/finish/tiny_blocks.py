"""Place a block that has too few trees for any evidence, if they plainly form a row or a small grid."""

from __future__ import annotations

import numpy as np

from ...arrays import Ints
from ...lattice.blocks import Flag
from ...options import Pattern
from ..grid import Basis, dot, rounded
from ..hints import Wanted
from ..rows.choosing import RowBlock
from ..stand import PointIndex
from .numbering import EASTISH

MOST_TREES = 9
# Every tree must be within this share of a step of its site.
LEEWAY = 0.3


def place_tiny(stand: PointIndex, trees: Ints, wanted: Wanted) -> RowBlock | None:
    """Try a row, a rectangular grid and a triangular one on the shortest step between the trees."""
    point, group = stand.point[trees] - stand.point[trees[0]], stand.group[trees[:1]]
    flag = np.zeros(len(trees), dtype=np.int8)
    if len(trees) == 1:
        return RowBlock(trees, point, flag, Pattern.ROWS)
    steps = (point[:, None] - point)[np.triu_indices(len(trees), 1)]
    shortest = steps[np.abs(steps).argmin()]
    if shortest == 0:
        return None
    alike = steps[np.abs((steps / shortest) ** 2 - 1) < 0.8]
    along = np.mean(alike * np.sign(dot(alike, shortest)))
    along *= 1 if dot(along * stand.unit[group[0]], EASTISH) > 0 else -1
    aside = np.abs((steps / along).imag)
    gap = np.mean(aside[(aside > 0.6) & (aside < 1.4 * aside[aside > 0.6].min())]) if aside.max() > 0.6 else np.nan
    if wanted.misfit(np.array([along]), np.array([gap * abs(along)]), group)[0] > 1:
        return None
    shapes = (
        {Pattern.ROWS: 1j} if np.isnan(gap) else {Pattern.RECTANGULAR: 1j * gap, Pattern.TRIANGULAR: 0.5 + 1j * gap}
    )
    for layout, across in shapes.items():
        grid = Basis(np.array(0j), np.array(along), np.array(along * across))
        site = rounded(grid.lag(point))
        error = point - grid.at(site)
        exact = np.abs(error - error.mean()).max() < LEEWAY * abs(along)
        # Two trees make a row; three make a triangle of any shape, so a grid must be about full.
        full = len(trees) >= 0.6 * (np.ptp(site.imag) + 1) * (np.ptp((grid.at(site) / along).real) + 1)
        if exact and len(np.unique(site)) == len(site) and (full or layout is Pattern.ROWS):
            return RowBlock(trees, site, flag + Flag.OK, layout)
    return None
