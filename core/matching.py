"""One-to-one matching: from candidate pairs and their costs, a choice of pairs in which no item occurs twice.

Except in ``match_for_gain``, the rule is greedy: the cheapest pair is taken, then the cheapest of those whose items are
both still free, and so on. This does not minimise the total cost. It never breaks up a close pair to find partners for
two other items, so a missing or spurious point cannot displace a whole chain of good pairs.
"""

from __future__ import annotations

from itertools import count, islice

import numpy as np
from scipy.spatial import cKDTree

from .arrays import Bools, Floats, Ints, run_starts
from .progress import SILENT, Progress


def match_between(first: Ints, second: Ints, costs: Floats, progress: Progress = SILENT) -> Bools:
    """Return which candidate pairs are taken between two sets, such as records and trees.

    Candidate ``i`` joins item ``first[i]`` of one set to item ``second[i]`` of the other. Each set is numbered from 0.
    Of candidates with equal costs, the earlier is preferred.
    """
    return match_within(np.array([first, second + first.max(initial=0) + 1]), costs, progress)


def match_within(pairs: Ints, costs: Floats, progress: Progress = SILENT, *, passes: int | None = None) -> Bools:
    """Return which candidate pairs are taken within one set, such as the loose ends of rows.

    ``pairs`` has the shape (2, candidates), and holds items numbered from 0. Of candidates with equal costs, the
    earlier is preferred. Each pass takes all candidates that are the cheapest left for both their items, which in
    the end gives the same pairs as taking them one at a time. A limit on the ``passes`` gives a subset of those pairs.
    """
    taken, matched = np.zeros(len(costs), dtype=bool), np.zeros(pairs.max(initial=0) + 1, dtype=bool)
    cheapest = np.zeros(len(matched), dtype=np.int64)
    # The dearest come first, because the last value that is assigned to a repeated index is the one that stays.
    left = np.argsort(costs, kind="stable")[::-1]
    for _ in islice(count(), passes):
        if not len(left):
            break
        progress(1 - len(left) / len(costs))
        items = pairs[:, left]
        cheapest[items.T.ravel()] = np.repeat(left, 2)
        mutual = (cheapest[items] == left).all(axis=0)
        taken[left[mutual]] = matched[items[:, mutual]] = True
        left = left[~matched[items].any(axis=0)]
    return taken


def match_for_gain(pairs: Ints, gains: Floats, rounds: int) -> Bools:
    """Return which candidate pairs are taken within one set, so that their total gain is about the greatest.

    Unlike the greedy rule, this breaks up a pair where both its items then get partners. Each candidate is charged
    with what its items could gain elsewhere, by max-product belief propagation (Bayati, Shah and Sharma 2008), and the
    greedy rule is applied to what is left. Each of the ``rounds`` looks one pair further along a chain of changes.
    """
    if not len(gains):
        return np.zeros(0, dtype=bool)
    order = np.argsort(pairs.ravel(), kind="stable")
    firsts = run_starts(pairs.ravel()[order])
    starts, item = np.flatnonzero(firsts), np.cumsum(firsts) - 1
    elsewhere = np.zeros(pairs.shape)
    for _ in range(rounds):
        offer = (gains - elsewhere[::-1]).ravel()[order]
        best = np.maximum.reduceat(offer, starts)[item]
        second = np.maximum.reduceat(np.where(offer == best, 0, offer), starts)[item]
        # Half steps keep the charges from swinging to and fro.
        elsewhere.ravel()[order] += np.maximum(np.where(offer == best, second, best), 0)
        elsewhere /= 2
    return match_within(pairs, elsewhere.sum(axis=0) - gains)


def match_nearest(points: Floats, targets: Floats, reach: float, *, widen: float = 0) -> Ints:
    """Return each point's target, or -1, where the candidates are all pairs within ``reach`` and cost their distance.

    The candidates are never listed: each pass takes the free points and targets that are each other's nearest. Of
    equal distances, the k-d tree picks one. If most points have a target within reach, the reach grows after the first
    pass to at least ``widen`` times the median of their distances.
    """
    found, free = np.full(len(points), -1), np.ones(len(targets), dtype=bool)
    while (found < 0).any() and free.any():
        waiting, left = np.flatnonzero(found < 0), np.flatnonzero(free)
        distance, nearest = cKDTree(targets[left]).query(points[waiting], distance_upper_bound=reach)
        near = np.isfinite(distance)
        waiting, wanted = waiting[near], left[nearest[near]]
        if not len(waiting):
            break
        mutual = cKDTree(points[waiting]).query(targets[wanted])[1] == np.arange(len(waiting))
        if not mutual.any():
            break
        if free.all() and 2 * near.sum() > len(points):
            reach = max(reach, widen * float(np.median(distance[near])))
        found[waiting[mutual]], free[wanted[mutual]] = wanted[mutual], False
    return found
