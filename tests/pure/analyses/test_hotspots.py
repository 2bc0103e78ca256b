"""Hot spots on arrays, against SciPy, enumeration and planted foci."""

from itertools import combinations
from math import comb

import numpy as np
import pytest
from hotspots_cases import planted_focus
from scipy.stats import hypergeom

from plantation_lattice.analyses.hotspots.statistic import hotspots
from plantation_lattice.core.inference.tails import SMALLEST_TAIL, graded, sum_tails
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.site_geometry import SQUARE_CELL
from plantation_lattice.core.options import Neighbours, Pattern
from plantation_lattice.report.ground_map import fits_one_map, frame_of
from support import grid_sites

STEPS = {
    (Pattern.SQUARE, Neighbours.BY_PATTERN): lambda rows, cols: np.maximum(abs(rows), abs(cols)),
    (Pattern.SQUARE, Neighbours.FOUR): lambda rows, cols: abs(rows) + abs(cols),
    (Pattern.TRIANGULAR, Neighbours.BY_PATTERN): lambda rows, cols: (abs(rows) + abs(cols) + abs(rows + cols)) // 2,
    (Pattern.ROWS, Neighbours.BY_PATTERN): lambda rows, cols: np.where(rows == 0, abs(cols), 99),
}
DRAWS = {
    "normal": lambda rng, count: rng.normal(100, 10, count),
    "log-normal": lambda rng, count: rng.lognormal(0, 1.5, count),
    "counts": lambda rng, count: rng.negative_binomial(0.1, 0.2, count).astype(float),
    "outlier": lambda rng, count: rng.permutation(np.append(rng.normal(100, 10, count - 1), 1e9)),
}


@pytest.mark.parametrize(("layout", "neighbours"), STEPS)
@pytest.mark.parametrize("radius", [1, 2, 4])
def test_a_presence_is_hypergeometric_at_edges_and_gaps(layout, neighbours, radius):
    row, col = grid_sites(12, 15, layout is Pattern.TRIANGULAR, empty=0.25)
    rng = np.random.default_rng(2)
    values = (rng.random(len(row)) < np.where(row < 4, 0.8, 0.1)).astype(float)
    values[::9] = np.nan
    result = hotspots(from_sites(row, col, layout), values, radius, neighbours)
    known = ~np.isnan(values)
    near = (STEPS[layout, neighbours](row[:, None] - row, col[:, None] - col) <= radius)[known][:, known]
    size, count = near.sum(axis=1), near @ values[known]
    null = hypergeom(known.sum(), int(values[known].sum()), size)
    assert result.win_trees[known].tolist() == size.tolist()
    assert result.win_value[known].tolist() == count.tolist()
    assert result.win_exp[known] == pytest.approx(null.mean())
    expected = np.minimum(2 * np.minimum(null.cdf(count), null.sf(count - 1)), 1)
    assert result.p_value[known] == pytest.approx(expected, rel=1e-9, abs=0)
    assert np.isnan(result.sig[~known]).all()


@pytest.mark.parametrize("kind", DRAWS)
def test_tails_of_a_small_block_equal_enumeration(kind):
    grades = graded(DRAWS[kind](np.random.default_rng(5), 14), 14)
    for size in (1, 3, 7, 10, 14):
        sums = np.array([sum(chosen) for chosen in combinations(grades.tolist(), size)])
        totals, counts = np.unique(sums, return_counts=True)
        lower, upper = sum_tails(grades, np.full(len(totals), size), totals)
        assert lower == pytest.approx(np.cumsum(counts) / len(sums))
        assert upper == pytest.approx(np.cumsum(counts[::-1])[::-1] / len(sums))


@pytest.mark.parametrize("trees", [50, 3000])
@pytest.mark.parametrize("kind", ["log-normal", "counts"])
def test_far_tails_equal_a_count_of_subsets(kind, trees):
    values = np.minimum(np.rint(DRAWS[kind](np.random.default_rng(3), trees)), 60)
    grades = values.astype(int)
    assert np.ptp(graded(values, 25) - grades) == 0
    ways = np.zeros((26, 1501))
    ways[0, 0] = 1
    for grade in grades:
        ways[1:, grade:] += ways[:-1, : 1501 - grade].copy()
    totals = np.flatnonzero(ways[25])
    chance = ways[25, totals] / float(comb(trees, 25))
    found = sum_tails(grades, np.full(len(totals), 25), totals)
    for tail, exact in zip(found, (np.cumsum(chance), np.cumsum(chance[::-1])[::-1])):
        assert tail == pytest.approx(np.maximum(exact, SMALLEST_TAIL), rel=1e-6, abs=1e-13)


def test_a_measurement_agrees_with_random_draws():
    rng = np.random.default_rng(4)
    values = DRAWS["log-normal"](rng, 400)
    result = hotspots(from_sites(*grid_sites(20, 20)), values)
    sums = np.sort(rng.permuted(np.tile(values, (4000, 1)), axis=1).reshape(-1, 25).sum(axis=1))
    full = result.win_trees == 25
    below = np.searchsorted(sums, 25 * result.win_value[full]) / len(sums)
    assert result.p_value[full] == pytest.approx(2 * np.minimum(below, 1 - below), abs=0.03)


@pytest.mark.parametrize("kind", DRAWS)
def test_random_fields_are_rarely_coloured(kind):
    rng, lattice = np.random.default_rng(6), from_sites(*grid_sites(20, 20, empty=0.3))
    assert sum(bool(hotspots(lattice, DRAWS[kind](rng, 280)).foci) for _ in range(200)) <= 14


def test_a_planted_focus_is_outlined():
    rng, found = np.random.default_rng(7), 0
    for _ in range(100):
        row, col, values, inside = planted_focus(rng)
        foci = hotspots(from_sites(row, col), values).foci
        found += bool(foci) and foci[0].side > 0 and inside[foci[0].trees].sum() >= 25
    assert found >= 95


def test_a_focus_joins_across_rows_that_do_not_line_up():
    row, col = grid_sites(20, 40)
    values = ((abs(row - 9) < 3) & (abs(col - 20) < 4)).astype(float)
    (focus,) = hotspots(from_sites(row, col, Pattern.ROWS), values).foci
    assert set(row[focus.trees]) == {7, 8, 9, 10, 11}


@pytest.mark.parametrize(("apart", "fits"), [(0, False), (12, True), (5000, False)])
def test_blocks_that_overlap_or_lie_far_apart_get_a_map_each(apart, fits):
    xy = np.column_stack(grid_sites(10, 10)).astype(float)
    xy, block = np.vstack([xy, xy + np.array([apart, 0])]), np.repeat([0, 1], 100)
    assert fits_one_map(xy, block, frame_of(xy[:, None] + SQUARE_CELL, 0.5), 1.0) == fits
