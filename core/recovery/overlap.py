"""Evidence that trees pile up on one another: repeated surveys, or several plantings in the same coordinates."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, as_complex, run_starts
from ..progress import SILENT, Progress
from .finish.seams import seam_pairs
from .patches import Patches
from .stand import NEIGHBOURS, Finder, PointIndex

# Trees overlap when more than this share is crowded. One double detection in fifty trees stays under it.
CROWDED_SHARE = 0.06
# A tree is crowded when its nearest neighbour is within this share of the upper quartile of such distances.
CLOSE = 0.45
# Trees are twins when the next neighbour beyond them is this many times as far.
TWIN_JUMP = 3.5
# With more than this share of twins, the layer holds repeated records and not stray double detections.
PILED_SHARE = 0.4
# How many of the largest lattices are followed into the others, and the share of the trees they must find there.
FOLLOWED = 3
INTRUDING_SHARE = 0.02


def overlap_share(xy: Floats, block: Ints | None = None) -> float:
    """The share of trees that stand on or right beside another of their block.

    Of several fields that might part overlapping trees, the right one gives the lowest share.
    """
    known = np.isfinite(xy).all(axis=1)
    if not known.any():
        return 0.0
    group = np.zeros(len(xy), dtype=int) if block is None else np.unique(block, return_inverse=True)[1]
    first, copies = distinct_points(as_complex(xy[known]), group[known])
    point, group = as_complex(xy[known][first]), group[known][first]
    reach = Finder(point, group).nearest(point, group, 1 + NEIGHBOURS, SILENT)[0]
    return float(np.average(_crowded(reach, group) | (copies > 1), weights=copies))


def overlaps(xy: Floats, block: Ints | None = None) -> bool:
    """Whether over CROWDED_SHARE of the trees are crowded. Points at random are too; a planting is not."""
    return overlap_share(xy, block) > CROWDED_SHARE


def distinct_points(point: Array, group: Ints) -> tuple[Ints, Ints]:
    """The first record at each point of each group, and how many records that point has.

    They come from west to east, so that the order of the records breaks no later tie.
    """
    order = np.lexsort((point.imag, point.real, group))
    starts = np.flatnonzero(run_starts(group[order], point[order]))
    return order[starts], np.diff(starts, append=len(order))


def twin_share(stand: PointIndex, copies: Ints) -> float:
    """The share of records that have another in about the same spot. Each point stands for ``copies`` records."""
    return float(np.average(_twinned(stand.reach) | (copies > 1), weights=copies))


def superposed_share(patches: Patches, progress: Progress) -> float:
    """The share of crowded trees, if a lattice runs on through ground that is crowded with others; else 0."""
    stand = patches.stand
    # A denser block on the same grid is no overlap: it fills a lattice of its own.
    filled = patches.grid.area > 0.6 * patches.room
    mixed = ~patches.each(filled & (patches.mean(patches.weight) > 0.8), False)
    if mixed.mean() < INTRUDING_SHARE:
        return 0.0
    for label in np.argsort(-patches.size, kind="stable")[:FOLLOWED]:
        progress(0)
        grid, scatter = patches.grid[label], patches.scatter[label]
        own = stand.group == patches.group[label]
        trees = np.flatnonzero(mixed & own & (stand.reach[:, 1] < 0.6 * abs(grid.along)))
        on_site = np.count_nonzero(scatter.distance(grid.nearest(stand.point[trees])[1]) < 4)
        by_chance = len(trees) * 2 * np.pi * np.sqrt(scatter.size**2 - abs(scatter.skew) ** 2) / grid.area
        if on_site - 1.5 * by_chance > max(INTRUDING_SHARE * own.sum(), 30) and on_site < 0.8 * len(trees):
            crowded = _crowded(stand.reach, stand.group)
            # Trees doubled along the seams of an image are no second planting.
            crowded[seam_pairs(stand, (patches.label < 0) | (patches.weight < 0.5)).ravel()] = False
            return float(crowded.mean())
    return 0.0


def _twinned(reach: Floats) -> Bools:
    """From the distances to each tree itself and to its neighbours. A small plot far from the rest is no pile."""
    jump = np.isfinite(reach[:, 2:6]) & (reach[:, 2:6] >= TWIN_JUMP * reach[:, 1:5])
    return jump.any(axis=1) & np.isfinite(reach[:, -1]) | (reach[:, 1] == 0)


def _crowded(reach: Floats, group: Ints) -> Bools:
    count = np.bincount(group)
    ordered = reach[np.lexsort((reach[:, 1], group)), 1]
    usual = ordered[np.minimum(np.cumsum(count) - count + 3 * count // 4, len(group) - 1)]
    return _twinned(reach) | (reach[:, 1] < CLOSE * usual[group])
