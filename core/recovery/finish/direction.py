"""Which of a triangular lattice's three directions the planter lined out, where the trees show it."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Bools, Floats, Ints, members
from ...graph.sparse import components
from ..grid import total
from ..hints import ROW_STEPS
from ..patches import Patches, site_keys

# One direction is straighter than another beyond this many standard errors: by chance, in under one block in 100.
SURE = 3.0
# The variance of the log of a mean kink, times their number. Kinks that share trees make it twice that of others.
KINK_VARIANCE = 1.0
# Kinks are counted between these shares of the spacing: less is rounding or a gentle bend, more is a misplaced tree.
LEAST_KINK, MOST_KINK = 0.01, 0.5
# So many trees settle the matter, and more would only find differences too slight to mean anything.
MOST_TREES = 5000
# Lattices adjoin across a road or a stream of up to this many spacings, and share axes within this many degrees.
ADJOINING, PARALLEL = 12, 10


def by_evidence(patches: Patches, placed: Bools, site: Array, steps: Array, offered: Bools, usual: Ints) -> Ints:
    """The index in ROW_STEPS of each patch's rows: the ``usual`` one, unless another that is ``offered`` is shown.

    ``site`` numbers the ``placed`` trees, and ``steps`` (patches, ROW_STEPS) are vectors, on the reduced grids.
    """
    torn = offered.sum(axis=1) > 1
    if not torn.any():
        return usual
    crooked, weight = _crookedness(patches.label[placed], site, patches.stand.point[placed], steps, offered)
    plausible = _plausible(crooked, weight)
    every = np.arange(len(usual))
    choice = np.where(plausible[every, usual], usual, np.where(weight > 0, crooked, np.inf).argmin(axis=1))
    size = patches.size
    for family in _families(patches, steps[every, choice], offered.any(axis=1)):
        # The same axis has the same number in all: its turn, in sixths, from the rows of the largest.
        leader = family[size[family].argmax()]
        axis = np.rint(np.angle(steps[family] / steps[leader, choice[leader]]) * 3 / np.pi).astype(int) % 3
        votes = np.bincount(axis[np.arange(len(family)), choice[family]], size[family], 3)
        follows = (axis == _shared_axis(axis, crooked[family], weight[family], votes)) & offered[family]
        follows &= plausible[family]
        choice[family] = np.where(follows.any(axis=1), follows.argmax(axis=1), choice[family])
    return choice


def _crookedness(label: Ints, site: Array, point: Array, steps: Array, offered: Bools) -> tuple[Floats, Floats]:
    """The log of how far trees stand aside from the line between their two neighbours, and its precision."""
    crooked, weight = np.zeros((2, *offered.shape))
    asked = np.flatnonzero((offered.sum(axis=1) > 1)[label])
    asked = asked[np.argsort(site_keys(label[asked], site[asked] + 2**20 * (1 + 1j)), kind="stable")]
    label, site, point = label[asked], site[asked] + 2**20 * (1 + 1j), point[asked]
    key = site_keys(label, site)
    for index, lag in enumerate(ROW_STEPS):
        own = np.flatnonzero(offered[label, index])
        wanted = np.array([site_keys(label[own], site[own] + side * lag) for side in (1, -1)])
        ends = np.minimum(np.searchsorted(key, wanted), len(key) - 1)
        whole = (key[ends] == wanted).all(axis=0)
        own, ends = own[whole], ends[:, whole]
        step = steps[label[own], index]
        kink = np.abs(((point[own] - point[ends].mean(axis=0)) / step).imag * np.abs(step / steps[label[own], 0]))
        count = np.bincount(label[own], minlength=len(steps))
        mean = total(label[own], np.clip(kink, LEAST_KINK, MOST_KINK), len(steps)) / np.maximum(count, 1)
        crooked[:, index] = np.log(np.maximum(mean, LEAST_KINK))
        # The mean of a very few kinks is too skewed to test.
        weight[:, index] = np.clip(count - 3, 0, MOST_TREES) / KINK_VARIANCE
    return crooked, weight


def _plausible(crooked: Floats, weight: Floats) -> Bools:
    """Which directions, along the last axis, no other is significantly straighter than."""
    own, other = weight[..., :, None], weight[..., None, :]
    excess = (crooked[..., :, None] - crooked[..., None, :]) * np.sqrt(own * other / np.maximum(own + other, 1e-9))
    return excess.max(axis=-1) < SURE


def _shared_axis(axis: Ints, crooked: Floats, weight: Floats, votes: Floats) -> int:
    """The axis of most trees, unless all the lattices together show another to be straighter."""
    level = np.sum(crooked * weight, axis=1, keepdims=True) / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
    precision = np.bincount(axis.ravel(), weight.ravel(), 3)
    pooled = np.bincount(axis.ravel(), ((crooked - level) * weight).ravel(), 3) / np.maximum(precision, 1e-9)
    return int(votes.argmax() if _plausible(pooled, precision)[votes.argmax()] else pooled.argmin())


def _families(patches: Patches, along: Array, triangular: Bools) -> list[Ints]:
    """The sets of two or more triangular patches that adjoin and have the same three axes."""
    if triangular.sum() < 2:
        return []
    stand = patches.stand
    owner = np.full(len(stand.centre), -1)
    np.maximum.at(owner, stand.tile, np.where(patches.each(triangular, False), patches.label, -1))
    beside = owner[stand.tile_near]
    tile, rank = np.nonzero((owner[:, None] >= 0) & (beside >= 0) & (beside != owner[:, None]))
    one, other = links = np.array([owner[tile], beside[tile, rank]])
    near = stand.tile_reach[tile, rank] < ADJOINING * np.abs(along[one])
    parallel = np.abs(np.angle((along[one] / along[other]) ** 6)) < 6 * np.radians(PARALLEL)
    family = components(links[:, near & parallel], len(along))
    return [own for own in members(family, family.max() + 1) if len(own) > 1]
