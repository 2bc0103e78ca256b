"""The statistics of lines against plain definitions and simulation."""

from itertools import combinations

import numpy as np
import pytest

from plantation_lattice.analyses.linepattern.charts import petals
from plantation_lattice.analyses.linepattern.line_set import LineSet, least_circle
from plantation_lattice.analyses.linepattern.statistic import line_pattern, rayleigh
from plantation_lattice.core.options import Testing
from scripts.studies import lines as line_study


@pytest.mark.parametrize("count", [5, 12, 60])
def test_rayleigh_against_random_walks(count):
    walks = np.exp(2j * np.pi * np.random.default_rng(0).random((40_000, count)))
    ordered = walks[np.argsort(-np.abs(walks.sum(axis=1)))]
    for share in (0.01, 0.05, 0.3):
        assert rayleigh(ordered[int(share * len(walks))]) == pytest.approx(share, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_circle_against_a_search(seed):
    points = np.random.default_rng(seed).normal(size=(25, 2)) @ [1, 1j]
    centre, radius = least_circle(points)
    assert np.abs(points - centre).max() == pytest.approx(radius)
    moves = 1e-4 * np.exp(1j * np.linspace(0, 2 * np.pi, 720))
    assert np.abs(points - (centre + moves)[:, None]).max(axis=1).min() >= radius - 1e-12


def test_crowding_among_a_census_against_enumeration():
    trees = np.random.default_rng(1).uniform(0, 50, (15, 2)) @ [1, 1j]

    picks = (trees[list(fallen)] for fallen in combinations(range(15), 10))  # the first is the one that fell
    apart = np.array([np.sort(np.abs(pick[:, None] - pick), axis=1)[:, 1:7].mean(axis=1) for pick in picks])
    lines = line_study.lines_of(trees, np.where(np.arange(15) < 10, 1.0, np.nan))
    result = line_pattern(lines, True, Testing(permutations=9999))
    crowding = result.blocks[0].crowding
    every = np.log(1 + (crowding.close / apart) ** 10).sum(axis=1)
    assert crowding.close == pytest.approx(0.7 * np.exp(np.log(apart).mean()), rel=0.02)
    assert crowding.share == np.mean(apart[0] < crowding.close)
    assert result.way_p[0, 0] == pytest.approx(np.mean(every >= every[0]), abs=0.02)


def test_points_of_the_compass_each_get_a_petal():
    bearing = np.radians([0, 45, 45, 315])
    assert petals(LineSet(0j * bearing, bearing, 0 * bearing, True, bearing[:0])).tolist() == [1, 2, 0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("count", "kappa", "directed"), [(10, 2, True), (30, 1, False), (100, 0.5, True)])
def test_the_interval_covers(count, kappa, directed):
    assert 0.92 <= line_study.coverage(count, kappa, directed, 1000) <= 0.98


@pytest.mark.parametrize("case", ["Aligned stems in a strip", "Aligned drains across an L"])
def test_a_favoured_bearing_is_not_taken_for_lying_together(case):
    aligned, together, _ = line_study.alarms(case, 100)
    assert aligned == 1
    assert together <= 0.07


def test_an_overwhelming_bearing_does_not_lend_its_significance():
    rng = np.random.default_rng(0)
    lines = line_study.lines_of(line_study.spots("a square", 1500, rng), line_study.bearings(1500, 20, True, rng))
    result = line_pattern(lines, True, Testing(permutations=99))
    assert 0 < result.p_value < 1e-50
    assert result.question_q[0, 1] >= result.question_p[0, 1] > 0.05


def test_one_gap_in_a_large_stand_is_found():
    rng = np.random.default_rng(0)
    foot = line_study.spots("a square", 10_000, rng)
    foot[:200] = 100 + 100j + foot[:200] / 20
    result = line_pattern(
        line_study.lines_of(foot, line_study.bearings(10_000, 2, True, rng)), True, Testing(permutations=19)
    )
    coloured = result.line_q <= 0.05
    assert result.question_q[0, 1] <= 0.05
    gap = np.maximum(np.abs(foot.real - 105), np.abs(foot.imag - 105)) <= 5
    assert coloured[gap].sum() > 0.9 * coloured.sum()
