"""Draws from Besag's (1974) auto-normal and auto-logistic models, on a lattice or among natural neighbours.

On a lattice, ``lags`` are (row, col) steps, one of each opposite pair, and ``weights`` their coefficients. An empty
site or the edge of the block adds nothing to a tree's sum of neighbours. Elsewhere, ``links`` (2, links) are the pairs
of neighbours.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..arrays import Floats, Ints, members
from ..errors import InputError
from ..graph.lattice_neighbours import neighbour_table
from ..graph.sparse import sparse_matrix
from ..progress import SILENT, Progress
from ..text import tr

_SWEEPS = 100


def auto_normal(
    row: Ints, col: Ints, lags: Ints, weights: Floats, rng: np.random.Generator, progress: Progress = SILENT
) -> Floats:
    """Draw exactly, with E[x | the rest] = Σ weight · neighbour and variance 1 (Bartlett 1975, §4.1, equation 2).

    The precision Q is a sum of squares, one for each adjoining pair and each tree. So noise with
    covariance Q is easy to draw, and solving Q x = noise by conjugate gradients gives covariance 1/Q.
    """
    if not 2 * np.abs(weights).sum() < 1:
        raise InputError(tr("The neighbours' weights add up to 1 or more. Enter a strength under 1."))
    count = len(row)
    table, both = neighbour_table(row, col, np.concatenate([lags, -lags])), np.tile(weights, 2)
    noise = rng.standard_normal(count) * np.sqrt(1 - np.abs(both) @ (table < count))
    for weight, beside in zip(weights, table):
        first = np.flatnonzero(beside < count)
        shared = rng.standard_normal(len(first)) * np.sqrt(abs(weight))
        noise[first] += shared
        noise[beside[first]] -= np.sign(weight) * shared
    return _conjugate_gradients(lambda field: both @ np.append(field, 0)[table], noise, progress)


def linked_auto_normal(
    links: Ints, count: int, strength: float, rng: np.random.Generator, progress: Progress
) -> Floats:
    """Draw exactly, as ``auto_normal`` does. A tree's weights add up to at most ``strength``, which may be negative."""
    weights = strength / np.bincount(links.ravel(), minlength=count)[links].max(axis=0)
    matrix = link_matrix(links, count, weights)
    noise = rng.standard_normal(count) * np.sqrt(1 - np.abs(matrix @ np.ones(count)))
    shared = rng.standard_normal(len(weights)) * np.sqrt(np.abs(weights))
    noise += np.bincount(links[0], shared, count) - np.sign(strength) * np.bincount(links[1], shared, count)
    return _conjugate_gradients(lambda field: matrix @ field, noise, progress)


def _conjugate_gradients(weighted_sum: Callable[[Floats], Floats], noise: Floats, progress: Progress) -> Floats:
    """Solve for the field that exceeds the ``weighted_sum`` of its neighbours by ``noise``."""
    field, direction, left = np.zeros(len(noise)), noise.copy(), noise
    size = start = left @ left
    while size > 1e-16 * start:
        progress(np.log(size / start) / np.log(1e-16))
        image = direction - weighted_sum(direction)
        step = size / (direction @ image)
        field += step * direction
        left -= step * image
        size, before = left @ left, size
        direction = left + size / before * direction
    return field


def auto_logistic(
    row: Ints,
    col: Ints,
    lags: Ints,
    weights: Floats,
    intercept: Floats | float,
    rng: np.random.Generator,
    sweeps: int = _SWEEPS,
    progress: Progress = SILENT,
) -> Floats:
    """Draw 0s and 1s with log odds ``intercept`` + Σ weight · neighbour (Bartlett 1975, §4.2, equation 12).

    The Gibbs sampler updates one coding set at a time. Weights near the critical value need more ``sweeps``.
    """
    count, period = len(row), int(np.abs(lags).max()) + 1
    table, both = neighbour_table(row, col, np.concatenate([lags, -lags])), np.tile(weights, 2)
    intercepts = np.broadcast_to(intercept, count)
    coding = row % period * period + col % period
    sets = [(trees, table[:, trees], intercepts[trees]) for trees in members(coding, period**2)]
    state = np.append(rng.random(count) < expit(intercepts), 0.0)
    for _ in progress.over(range(sweeps)):
        for trees, beside, base in sets:
            state[trees] = rng.random(len(trees)) < expit(base + both @ state[beside])
    return state[:-1]


def linked_auto_logistic(
    links: Ints, count: int, incidence: float, strength: float, rng: np.random.Generator, progress: Progress
) -> Floats:
    """Draw 0s and 1s by Gibbs sampling. ``strength`` is a share of Bethe's critical weight."""
    matrix = link_matrix(links, count)
    degree = matrix @ np.ones(count)
    usual = max(float(np.sum(degree**2) / max(degree.sum(), 1)), 3.0)
    # The most crowded places turn all sick first, and trees there have about one neighbour more.
    weight = strength * 2 * np.log((usual + 1) / (usual - 1))
    # A neighbour that a tree lacks counts as the incidence, as an empty site does.
    intercept = logistic_intercept(incidence, weight, usual) + weight * incidence * (usual - degree)
    sets = [(trees, matrix[trees]) for trees in _coding_sets(links, count, rng)]
    state = (rng.random(count) < incidence).astype(float)
    for _ in progress.over(range(_SWEEPS)):
        for trees, beside in sets:
            state[trees] = rng.random(len(trees)) < expit(intercept[trees] + weight * (beside @ state))
    return state


def logistic_intercept(incidence: float, weight: float, neighbours: float) -> float:
    """Return the intercept for about this incidence, by Bethe's approximation: exact where links form no loop."""
    excess = np.expm1(weight)
    # The chance that a given one of an adjoining pair is affected and the other not.
    mixed = 2 * incidence * (1 - incidence) / (1 + np.sqrt(1 + 4 * excess * incidence * (1 - incidence)))
    odds = incidence / (1 - incidence)
    return float((1 - neighbours) * np.log(odds) + neighbours * np.log(mixed / (1 - incidence - mixed)))


def _coding_sets(links: Ints, count: int, rng: np.random.Generator) -> list[Ints]:
    """Split the trees into sets, each of which holds no two neighbours."""
    rank, left, sets = rng.permutation(count), np.ones(count, dtype=bool), []
    while left.any():
        chosen = left.copy()
        chosen[np.where(rank[links[0]] < rank[links[1]], links[0], links[1])] = False
        sets.append(np.flatnonzero(chosen))
        left &= ~chosen
        links = links[:, left[links].all(axis=0)]
    return sets


def link_matrix(links: Ints, count: int, weights: Floats | None = None) -> sparse.csr_matrix:
    """Return the symmetric matrix of some links."""
    one_way = sparse_matrix(np.ones(links.shape[1]) if weights is None else weights, links[0], links[1], (count, count))
    return one_way + one_way.T
