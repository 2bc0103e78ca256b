"""One-to-one matching, against an enumeration of all the matchings of small cases."""

from itertools import combinations

import numpy as np
import pytest

from plantation_lattice.core.errors import Cancelled
from plantation_lattice.core.matching import match_between, match_for_gain, match_nearest, match_within
from plantation_lattice.core.progress import Progress


def all_matchings(pairs):
    """Yield each set of candidates in which no item occurs twice."""
    for size in range(len(pairs) + 1):
        for chosen in combinations(range(len(pairs)), size):
            if len({item for index in chosen for item in pairs[index]}) == 2 * size:
                yield list(chosen)


def stable_matching(pairs, costs):
    """Return the only matching in which each candidate left out shares an item with a better one that is in."""

    def is_stable(chosen):
        return all(
            any(set(pair) & set(pairs[rival]) and (costs[rival], rival) <= (costs[index], index) for rival in chosen)
            for index, pair in enumerate(pairs)
        )

    (matching,) = filter(is_stable, all_matchings(pairs))
    return matching


def random_cases(tied):
    """Yield up to nine candidates among seven items, some of them repeated, with their costs."""
    rng = np.random.default_rng(0)
    for size in list(range(10)) * 15:
        first = rng.integers(0, 7, size)
        second = (first + rng.integers(1, 7, size)) % 7
        yield np.array([first, second]), rng.integers(0, 3, size) if tied else rng.normal(size=size)


@pytest.mark.parametrize("tied", [False, True])
def test_pairs_within_one_set(tied):
    for pairs, costs in random_cases(tied):
        assert np.flatnonzero(match_within(pairs, costs)).tolist() == stable_matching(pairs.T.tolist(), costs)


@pytest.mark.parametrize("tied", [False, True])
def test_pairs_between_two_sets(tied):
    for pairs, costs in random_cases(tied):
        records, trees = pairs % 4
        named = [(f"record {record}", f"tree {tree}") for record, tree in zip(records, trees)]
        assert np.flatnonzero(match_between(records, trees, costs)).tolist() == stable_matching(named, costs)


def test_points_and_their_nearest_targets():
    rng = np.random.default_rng(0)
    for _ in range(150):
        points, targets = (rng.random((rng.integers(5), 2)) for _ in range(2))
        distance = np.linalg.norm(points[:, None] - targets, axis=2)
        near = np.argwhere(distance < 0.5)
        named = [(f"point {point}", f"target {target}") for point, target in near]
        expected = dict(near[stable_matching(named, distance[distance < 0.5])].tolist())
        assert match_nearest(points, targets, 0.5).tolist() == [expected.get(point, -1) for point in range(len(points))]


@pytest.mark.parametrize(("widen", "last"), [(0, -1), (2, -1), (3, 2)])
def test_the_reach_widens_with_the_usual_distance(widen, last):
    points, targets = np.array([[0.5], [10.5], [21.2]]), np.array([[0.0], [10], [20]])
    assert match_nearest(points, targets, 1, widen=widen).tolist() == [0, 1, last]


def test_the_closest_pair_is_kept_though_two_others_would_cost_less_in_all():
    taken = match_between(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.array([1.0, 2, 2, 9]))
    assert taken.tolist() == [True, False, False, True]


@pytest.mark.parametrize(("passes", "expected"), [(0, []), (1, [0]), (3, [0, 2, 4]), (None, [0, 2, 4, 6, 8])])
def test_a_chain_of_rising_costs_gives_one_pair_in_each_pass(passes, expected):
    chain = np.array([np.arange(9), np.arange(1, 10)])
    assert np.flatnonzero(match_within(chain, np.arange(9.0), passes=passes)).tolist() == expected


def test_a_matching_can_be_cancelled():
    def cancel(_):
        raise Cancelled

    with pytest.raises(Cancelled):
        match_between(np.arange(3), np.arange(3), np.ones(3), Progress(cancel))


@pytest.mark.parametrize("seed", range(20))
def test_matching_for_gain_is_the_best_where_the_candidates_form_no_loop(seed):
    rng = np.random.default_rng(seed)
    pairs, gains = [(item, int(rng.integers(item))) for item in range(1, 11)], rng.uniform(0.3, 1, 10)
    best = max(all_matchings(pairs), key=lambda chosen: gains[chosen].sum())
    assert np.flatnonzero(match_for_gain(np.transpose(pairs), gains, 60)).tolist() == best
