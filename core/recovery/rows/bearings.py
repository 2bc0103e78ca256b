"""The spacing of curved rows, and their direction at each tree.

An axis is a direction squared, so that it is the same both ways along a row.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse

from ...arrays import Array, Floats, Ints
from ...graph.sparse import sparse_rows
from ...progress import Progress
from ..finish.placing import SAME_TREE
from ..grid import norm, total

AXES = 16
# Three trees are in line if the middle one is within this share of a step of halfway.
IN_LINE = 0.2
MOST_SAMPLED = 5000
# The step to the next tree errs by about this sd, in spacings, and ends at an empty site this often.
STEP_ERROR, EMPTY = 0.16, 0.2
# How often neighbours confer, and how much they count against a tree's own view. Where rows are no farther apart than
# trees, this carries the direction in from where it is plain.
ROUNDS, CONFORMITY = 15, 7.0
# They stop sooner when the mean change in belief is under this.
SETTLED = 0.02


def row_spacing(point: Array, near: Ints) -> float | None:
    """The commonest step of three trees evenly in line."""
    some = slice(None, None, 1 + len(point) // MOST_SAMPLED)
    step = point[near[some, 1:7]] - point[some, None]
    one, two = (step[:, index] for index in np.triu_indices(step.shape[1], 1))
    length = np.where((np.abs(one + two) < IN_LINE * np.abs(one - two)) & (one != 0), np.abs(one - two) / 2, np.inf)
    # A tree also lies midway between the next but one on each side, and often between trees of the next rows.
    for apart in np.abs(step[:, :3]).T:
        length[(apart[:, None] > SAME_TREE * length) & (apart[:, None] < 0.62 * length)] = np.inf
    length = np.log(length[np.isfinite(length) & (length < 1.5 * length.min(axis=1, keepdims=True))])
    if len(length) < 10:
        return None
    counts = ndimage.gaussian_filter1d(
        np.bincount(((length - length.min()) * 100).astype(int)) * 1.0, 4, mode="constant"
    )
    return float(np.exp(length.min() + (counts.argmax() + 0.5) / 100))


def averaging(near: Ints) -> sparse.csr_matrix:
    """The matrix that takes the mean over each tree and its neighbours."""
    count, width = near.shape
    weights = np.full(near.size, 1 / width, dtype=np.float32)
    return sparse_rows(weights, near.ravel(), np.arange(count + 1) * width, count)


def first_axes(point: Array, near: Ints, mean: sparse.csr_matrix, progress: Progress) -> Array:
    """The axis along which each tree and its neighbours have a tree one step away on both sides."""
    own, axes = _likelihoods(point, near), np.exp(2j * np.pi * np.arange(AXES) / AXES)
    alike = np.exp(-((np.angle(axes[:, None] / axes) / 0.7) ** 2) / 2).astype(np.float32)
    own = mean @ own
    view = 2 * (mean @ own)
    belief = np.zeros_like(view)
    for _ in progress.over(range(ROUNDS)):
        before, belief = belief[::7], np.exp(view)
        belief /= (belief @ np.ones(AXES, dtype=np.float32))[:, None]
        if np.abs(belief[::7] - before).mean() * AXES < SETTLED:
            break
        view = 2 * own + CONFORMITY * (mean @ (belief @ alike))
    belief = np.exp(2 * view.astype(float))
    return np.exp(1j * np.arctan2(belief @ axes.imag, belief @ axes.real))


def _likelihoods(point: Array, near: Ints) -> Floats:
    """The log odds (trees, AXES) of a row through each tree. ``point`` is in spacings."""
    step, bins = (point[near[:, 1:7]] - point[:, None]).astype(np.complex64), 2 * AXES
    cell = np.arange(len(point))[:, None] * bins + np.rint(np.angle(step) / np.pi * AXES).astype(int) % bins
    weight = np.exp(-np.minimum(((np.abs(step) - 1) / STEP_ERROR) ** 2, 40) / 2)
    votes = np.bincount(cell.ravel(), weight.ravel(), len(point) * bins).astype(np.float32).reshape(-1, bins)
    ways = np.exp(1j * np.pi * np.arange(bins) / AXES)
    spread = np.minimum((np.angle(ways[:, None] / ways) / STEP_ERROR) ** 2, 40)
    odds = EMPTY + votes @ (np.exp(-spread / 2) * (1 - EMPTY) / (2 * np.pi * STEP_ERROR**2)).astype(np.float32)
    return np.log(odds[:, :AXES] * odds[:, AXES:])


def linked_axes(point: Array, links: Ints, mean: sparse.csr_matrix, before: Array) -> Array:
    """The axes afresh, from the links at each tree and its neighbours."""
    step = point[links[1]] - point[links[0]]
    own = total(links.ravel(), np.tile(step**2 / norm(step), 2), len(point))
    return np.exp(1j * np.angle(mean @ own + 0.15 * own + 0.05 * before))
