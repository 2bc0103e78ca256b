"""Trees that a detector found twice, once on each side of a seam between image tiles.

Each record is the middle of a part of the crown, so the two may be half a spacing apart: as far as an interplanted
tree. But they face each other across the seam, and other such pairs lie along it.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, Floats, Ints
from ...progress import SILENT
from ..stand import Finder, PointIndex

# The parts of one crown are at most this share of the spacing apart, and this many degrees off square to the seam.
WIDEST, ASKEW = 0.62, 25
# Parts that do not face each other must be closer, to be told from a tree between two others.
WIDEST_ASKEW = 0.55
# Pairs are on one line within this share of the spacing, and this share of the distance between them.
ON_LINE, SPLAY = 0.25, 0.03
# How many of the nearest pairs are looked at: enough to reach along a seam past those of the next.
NEARBY = 12
# Pairs show seams if they line up side by side this many times as often as end to end, as interplanted trees do not.
SIDE_BY_SIDE = 3
FEWEST_PAIRS = 12


def seam_pairs(stand: PointIndex, loose: Bools) -> Ints:
    """Pairs (2, pairs) of records of one tree, the first of them ``loose``. There are none unless they show seams."""
    pairs, spacing = _close_pairs(stand, loose)
    if len(spacing) < FEWEST_PAIRS:
        return pairs[:, :0]
    group = stand.group[pairs[0]]
    ends, spacing = stand.point[pairs] * stand.unit[group], spacing * np.abs(stand.unit[group])
    heading = np.exp(1j * np.angle(ends[1] - ends[0]))
    axis = np.exp(1j * np.angle(np.sum(heading**4)) / 4)
    close = np.abs(ends[1] - ends[0]) < WIDEST_ASKEW * spacing
    found, shown = np.zeros(len(spacing), dtype=bool), False
    for normal in (axis, 1j * axis):
        own = np.flatnonzero(np.abs((heading / normal).real) > np.cos(np.radians(ASKEW)))
        if len(own) < FEWEST_PAIRS:
            continue
        beside, ahead = _in_line(ends.mean(axis=0) / normal, group, spacing, own)
        # Chance lines up fewer than one for each pair.
        if beside[own].mean() > max(1, ahead[own].mean()):
            found[own[beside[own] > 0]] = True
            # Where seams cross, a crown is cut into parts that face any way.
            found |= (beside > 1) & close
            # Tiles have seams both ways, so plain ones in either direction vouch for those in the other.
            shown |= bool(beside[own].sum() > SIDE_BY_SIDE * ahead[own].sum() + FEWEST_PAIRS)
    return pairs[:, found & shown]


def _close_pairs(stand: PointIndex, loose: Bools) -> tuple[Ints, Floats]:
    """Each pair with a loose record that is too close for two planted trees, once, and the spacing there."""
    trees = np.flatnonzero(loose)
    # The upper quartile of the distances between nearest neighbours some way off, since doubles shorten many.
    around = stand.near[stand.near[trees, -3:]].reshape(len(trees), 3 * stand.near.shape[1])
    spacing = np.sort(_clearance(stand, loose)[around], axis=1)[:, 3 * around.shape[1] // 4]
    other = stand.near[trees, 1:4]
    close = (stand.reach[trees, 1:4] < WIDEST * spacing[:, None]) & (~loose[other] | (other < trees[:, None]))
    which, rank = np.nonzero(close)
    return np.array([trees[which], other[which, rank]]), spacing[which]


def _clearance(stand: PointIndex, loose: Bools) -> Floats:
    """The distance to each tree's nearest neighbour. One that is on a site overlooks those that are not."""
    rank = np.where(loose, 0, (~loose[stand.near[:, 1:5]]).argmax(axis=1))
    return stand.reach[np.arange(len(stand)), 1 + rank]


def _in_line(middle: Array, group: Ints, spacing: Floats, facing: Ints) -> tuple[Ints, Ints]:
    """For each pair, how many of the nearest that are ``facing`` along the real axis lie beside it, and ahead of it."""
    distance, near = Finder(middle[facing], group[facing]).nearest(middle, group, NEARBY, SILENT)
    step = middle[facing[np.minimum(near, len(facing) - 1)]] - middle[:, None]
    slack = ON_LINE * spacing[:, None] + SPLAY * np.abs(step)
    apart = np.isfinite(distance) & (distance > WIDEST * spacing[:, None])
    return np.sum(apart & (np.abs(step.real) < slack), axis=1), np.sum(apart & (np.abs(step.imag) < slack), axis=1)
