"""Surveys whose true trees are known, matched on arrays."""

import numpy as np
import pytest
from resurveys import PLANTINGS, SPACING, flight, judged, matched, noise, planted, waypoints

from plantation_lattice.analyses.matchsurvey import SurveyKind
from plantation_lattice.analyses.matchsurvey.statistic import Outcome, ShiftSearch, Unmatched


def assert_matched(trees, records, truth):
    match = matched(trees, records)
    right, sure = judged(match, truth)
    assert right.sum() >= 0.995 * max(len(right), (truth >= 0).sum())
    assert sure.mean() > 0.97
    assert sorted([*match.record[match.record >= 0], *np.flatnonzero(match.unmatched >= 0)]) == list(
        range(len(records))
    )


@pytest.mark.parametrize("flaws", [{}, {"error": 0, "empty": 0}], ids=["gaps", "only an outline"])
@pytest.mark.parametrize("name", PLANTINGS)
def test_a_second_flight(name, flaws):
    trees = planted(name, 11, **flaws)
    assert_matched(trees, *flight(trees, 11))


@pytest.mark.parametrize("movement", [{"shift": 9}, {"warp": 0.4}], ids=str)
def test_a_long_shift_and_a_warp(movement):
    trees = planted("triangular", 4, 60, 60)
    assert_matched(trees, *flight(trees, 4, **movement))


def test_the_shift_and_turn_are_reported():
    trees = planted("square", 1)
    point = (trees - trees.mean(axis=0)) @ [1, 1j] * np.exp(-1j * np.radians(0.4)) + (13 - 5j)
    alignment = matched(trees, np.column_stack([point.real, point.imag]) + trees.mean(axis=0)).alignment
    assert (alignment.shift, alignment.turn, alignment.warp) == pytest.approx((13 - 5j, 0.4, 0), abs=0.01)


@pytest.mark.parametrize("name", PLANTINGS)
def test_waypoints(name):
    right = 0
    for seed in range(5):
        trees = planted(name, seed)
        records, truth = waypoints(trees, seed)
        right += judged(matched(trees, records, SurveyKind.CASES), truth)[0].sum() / len(truth) / 5
    assert right >= 0.98


def test_waypoints_on_the_wrong_tree_are_mostly_doubtful():
    trees = planted("triangular", 0, 150, 150, error=0.1)
    records, truth = trees[::3] + noise(np.random.default_rng(0), len(trees[::3]), 0.15), np.arange(len(trees))[::3]
    right, sure = judged(matched(trees, records, SurveyKind.CASES, align=False), truth)
    assert (~right).sum() > 20
    assert sure[~right].mean() < 0.3 < 0.85 < sure[right].mean()


def test_a_shift_that_cannot_be_told_is_not_made_and_no_match_is_sure():
    trees = planted("square", 0, error=0, empty=0)
    records = trees[np.hypot(*(trees - trees.mean(axis=0)).T) < 5 * SPACING] + 0.8 * (trees[1] - trees[0])
    match = matched(trees, records)
    assert match.alignment.search is ShiftSearch.AMBIGUOUS
    assert match.xy == pytest.approx(records)
    assert set(match.outcome[match.record >= 0]) == {Outcome.DOUBTFUL}


def test_matches_beyond_a_seam_are_doubtful():
    trees = planted("square", 0, 60, 90, error=0.01)
    records, truth = flight(trees, 0)
    records[records[:, 1] > np.quantile(records[:, 1], 0.7)] += trees[1] - trees[0]
    right, sure = judged(matched(trees, records), truth)
    assert (~right).sum() > 1000
    assert sure[~right].mean() < 0.05 < 0.3 < sure[right].mean()


def test_a_second_waypoint_of_a_tree_does_not_make_a_case_of_its_neighbour():
    trees = planted("square", 0, error=0, empty=0)
    records = np.vstack([trees[::40], trees[80] + 0.28 * (trees[81] - trees[80])])
    match = matched(trees, records, SurveyKind.CASES)
    assert np.flatnonzero(match.record >= 0).tolist() == list(range(0, len(trees), 40))
    assert match.unmatched[-1] == Unmatched.DUPLICATE


def test_feature_order_changes_nothing():
    trees = planted("terraces", 2)
    records = flight(trees, 2)[0]
    forward, backward = matched(trees, records), matched(trees[::-1], records[::-1])
    assert np.array_equal(forward.outcome, backward.outcome[::-1])
    assert np.array_equal(forward.distance, backward.distance[::-1], equal_nan=True)
