"""Trees off the lattice that were recorded twice."""

from __future__ import annotations

import numpy as np

from ...arrays import Bools, Ints
from ...lattice.blocks import Flag
from ..stand import PointIndex
from .placing import SAME_TREE
from .seams import seam_pairs


def doubled(stand: PointIndex, flag: Ints) -> Bools:
    """Which siteless trees are a second record of another. Tested as two, they would be neighbours that always agree.

    Planted trees keep their distance. In a stand that was not planted, only the very same point is one tree.
    """
    loose = np.flatnonzero(flag == Flag.OFF_GRID)
    twin, apart = stand.near[loose, 1], stand.reach[loose, 1]
    twin = np.where(twin == loose, stand.near[loose, 0], twin)
    planted = np.bincount(stand.group, flag == Flag.OK) > 0.5 * stand.group_size
    spacing = np.median(stand.reach[stand.near[loose], 2], axis=1) if len(loose) else apart
    # Two strays far out are near each other only by the standard of other strays.
    spacing = np.minimum(spacing, 1.5 * np.median(stand.reach[:, 2]))
    same = apart <= np.where(planted[stand.group[loose]], SAME_TREE, 1e-6) * spacing
    found = np.zeros(len(stand), dtype=bool)
    found[loose] = (
        same & np.isfinite(apart) & ((flag[twin] == Flag.OK) | ((flag[twin] == Flag.OFF_GRID) & (twin < loose)))
    )
    # Duplicates help to show the seams, but none displaces a tree.
    second, first = seam_pairs(stand, (flag == Flag.OFF_GRID) | (flag == Flag.DUPLICATE))
    gone = found | (flag == Flag.DUPLICATE)
    found[second[~gone[first] & (flag[second] == Flag.OFF_GRID)]] = True
    return found
