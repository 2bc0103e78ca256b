"""Drop the sites of a lattice that is finer than its trees need, as one seeded astride two blocks can be."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Ints
from .basis import Basis, dot, rounded, total
from .hints import Wanted
from .patches import Patches
from .points import lots

# The share of a patch's trees, or of its pairs of neighbours, that must stand on the coarser lattice.
MOST = 0.88
FEWEST = 15
# A patch is looked at if its sites are smaller than this share of the room that its trees have.
ROOMY = 0.7
MOST_SAMPLED = 500
# Each thinning keeps every second or third of the lines on which the scalar product with a form is constant.
# Here are that number, the form, and the two steps that are left.
THINNINGS = (
    (2, 1 + 0j, 2, 1j),
    (2, 1j, 1, 2j),
    (2, 1 + 1j, 1 - 1j, 1 + 1j),
    (3, 1 + 0j, 3, 1j),
    (3, 1j, 1, 3j),
    (3, 1 + 1j, 1 - 1j, 1 + 2j),
    (3, 1 - 1j, 1 + 1j, -1 + 2j),
)


def coarsen(patches: Patches, wanted: Wanted) -> None:
    """Thin every lattice whose trees keep to every second or third site, and keep each on its shortest steps."""
    old = patches.grid
    change = _thinning(patches, wanted)
    new = Basis(old.at(change.origin), old.step(change.along), old.step(change.across))
    short = new.reduced()
    changed = (np.abs(short.across) < 0.9 * np.abs(new.across)) | (change.area > 1)
    if not changed.any():
        return
    trees = np.flatnonzero(patches.each(changed, False))
    label = patches.label[trees]
    site = short[label].lag(old[label].at(patches.site[trees]) - short.origin[label])
    patches.site[trees] = rounded(site)
    patches.label[trees[np.abs(site - rounded(site)) > 0.1]] = -1
    patches.grid = short.where(changed, old)
    patches.refit()


def _thinning(patches: Patches, wanted: Wanted) -> Basis:
    """The sites that each patch should keep, in its own numbering.

    Two blocks half a step apart fill both halves of a fine lattice, but neighbours are still in the same half.
    """
    count, group = len(patches), patches.group
    change = Basis.unchanged(count)
    share = (patches.grid.area < ROOMY * patches.room) * MOST_SAMPLED / patches.size
    trees = np.flatnonzero(patches.each(share > 0, False) & (patches.weight > 0.5))
    trees = trees[lots(trees) < share[patches.label[trees]]]
    if not len(trees):
        return change
    label, site = patches.label[trees], patches.site[trees]
    size = np.bincount(label, minlength=count)
    paired, lag = _neighbour_lags(patches, trees)
    for period, form, along, across in THINNINGS:
        line, apart = (dot(item, np.array(form)).astype(int) for item in (site, lag))
        kinds = np.bincount(label * period + line % period, minlength=count * period).reshape(count, period)
        # Trees on a single line say nothing of the lines beside it.
        middle = total(label, line, count) / np.maximum(size, 1)
        wide = total(label, (line - middle[label]) ** 2, count) > 0.2 * period**2 * size
        thin = wide & (size > FEWEST) & (kinds.max(axis=1) > MOST * size)
        crossing = total(paired, apart != 0, count)
        thin |= (crossing > 4 * FEWEST) & (total(paired, apart % period != 0, count) < (1 - MOST) * crossing)
        if thin.any():
            coarser = Basis(kinds.argmax(axis=1) * (1 + 0j if form.real else 1j), np.array(along), np.array(across))
            steps = Basis(coarser.origin, patches.grid.step(coarser.along), patches.grid.step(coarser.across))
            change = coarser.where(thin & wanted.admits(steps.reduced()), change)
    return change


def _neighbour_lags(patches: Patches, trees: Ints) -> tuple[Ints, Array]:
    """The patch and the lag of each pair of a tree and a neighbour in the same patch."""
    near = patches.points.near[trees, 1:]
    which, rank = np.nonzero((patches.label[near] == patches.label[trees, None]) & (patches.weight[near] > 0.5))
    return patches.label[trees[which]], patches.site[near[which, rank]] - patches.site[trees[which]]
