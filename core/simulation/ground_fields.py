"""The auto-normal and auto-logistic models among trees whose neighbours come from the ground."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import expit

from ..arrays import Floats, Ints
from ..progress import Progress
from ..sparse import sparse_matrix
from .auto_fields import SWEEPS, logistic_intercept, solve


def adjacency(links: Ints, count: int, weights: Floats | None = None) -> sparse.csr_matrix:
    """The symmetric matrix of ``links`` (2, links)."""
    one_way = sparse_matrix(np.ones(links.shape[1]) if weights is None else weights, links[0], links[1], (count, count))
    return one_way + one_way.T


def ground_normal(links: Ints, count: int, strength: float, rng: np.random.Generator, progress: Progress) -> Floats:
    """An exact draw, as by ``auto_normal``. A tree's weights add up to at most ``strength``, which may be negative."""
    weights = strength / np.bincount(links.ravel(), minlength=count)[links].max(axis=0)
    matrix = adjacency(links, count, weights)
    noise = rng.standard_normal(count) * np.sqrt(1 - np.abs(matrix @ np.ones(count)))
    shared = rng.standard_normal(len(weights)) * np.sqrt(np.abs(weights))
    noise += np.bincount(links[0], shared, count) - np.sign(strength) * np.bincount(links[1], shared, count)
    return solve(lambda field: matrix @ field, noise, progress)


def ground_logistic(
    links: Ints, count: int, incidence: float, strength: float, rng: np.random.Generator, progress: Progress
) -> Floats:
    """0s and 1s by Gibbs sampling. ``strength`` is a share of Bethe's critical weight."""
    matrix = adjacency(links, count)
    degree = matrix @ np.ones(count)
    usual = max(float(np.sum(degree**2) / max(degree.sum(), 1)), 3.0)
    # The most crowded places turn all sick first, and trees there have about one neighbour more.
    weight = strength * 2 * np.log((usual + 1) / (usual - 1))
    # A neighbour that a tree lacks counts as the incidence, as an empty site does.
    intercept = logistic_intercept(incidence, weight, usual) + weight * incidence * (usual - degree)
    sets = [(own, matrix[own]) for own in _coding_sets(links, count, rng)]
    state = (rng.random(count) < incidence).astype(float)
    for _ in progress.over(range(SWEEPS)):
        for own, beside in sets:
            state[own] = rng.random(len(own)) < expit(intercept[own] + weight * (beside @ state))
    return state


def _coding_sets(links: Ints, count: int, rng: np.random.Generator) -> list[Ints]:
    """Sets of trees, no two of them neighbours, that hold every tree once."""
    rank, left, sets = rng.permutation(count), np.ones(count, dtype=bool), []
    while left.any():
        chosen = left.copy()
        chosen[np.where(rank[links[0]] < rank[links[1]], links[0], links[1])] = False
        sets.append(np.flatnonzero(chosen))
        left &= ~chosen
        links = links[:, left[links].all(axis=0)]
    return sets
