"""Lattice variance on arrays, against published figures and plain definitions."""

from itertools import permutations

import numpy as np
import pytest
from latticevariance_cases import WORDS, smooth
from scipy import stats

from plantation_lattice.analyses.latticevariance import GroupShape
from plantation_lattice.analyses.latticevariance.group_variance import SHAPES, predicted_variance, shell_pairs
from plantation_lattice.analyses.latticevariance.statistic import lattice_variance
from plantation_lattice.core.inference.shuffles import crossed_shuffles
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Correction, Pattern, Testing
from support import grid_sites


def test_the_order_of_shapes_is_frozen():
    assert [shape.word for shape in GroupShape] == ["", *WORDS]


@pytest.mark.parametrize(
    ("variance", "rho", "expected"),
    [
        (0.302, (-0.0236, -0.0211), (0.1474, 0.0961, 0.0703, 0.0560, 0.0461, 0.0395, 0.0341)),
        (0.746, (0.0694, -0.2254), (0.3989, 0.2343, 0.1703, 0.1296, 0.1071, 0.0892, 0.0726)),
    ],
)
def test_table_1_of_the_lattice_sampling_paper(variance, rho, expected):
    shapes = [SHAPES[WORDS.index(word) + 1] for word in ("1x2", "L3", "2x2", "2x2+1", "2x3", "2x3+1", "3x3-1")]
    pairs = np.array([shell_pairs(shape, Pattern.RECTANGULAR)[:2] for shape in shapes])
    assert predicted_variance(variance, np.arange(2, 9), pairs, np.array(rho)) == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize("presence", [False, True])
def test_the_numbering_does_not_change_the_p_value(presence):
    row, col = grid_sites(9, 14, empty=0.3)
    values = smooth(row, col, weight=0.2)
    values = (values > 21).astype(float) if presence else values
    for layout, numberings in (
        (Pattern.SQUARE, [(row, col), (-row, col), (col, row), (-col, -row)]),
        (Pattern.TRIANGULAR, [(row, col), (row + col, -row), (col, row), (-row, row + col)]),
        (Pattern.ROWS, [(row, col), (-row, col + 3 * row), (row, -col)]),
    ):
        (p_value,) = {lattice_variance(from_sites(*sites, layout), values).test.p_value for sites in numberings}
        assert 0.005 < p_value < 1


def test_a_thin_slanting_block_gives_the_ratio_of_its_pairs():
    row, col = grid_sites(300, 3)
    values = smooth(row, col)
    ratios = lattice_variance(from_sites(row, col + row), values).ratios[0]
    scores = stats.zscore(values).reshape(300, 3)
    expected = [1 + np.mean(scores[:, 1:] * scores[:, :-1]), 1 + np.mean(scores[:-1, 1:] * scores[1:, :-1])]
    assert ratios.observed[:2] == pytest.approx(expected)


@pytest.mark.parametrize(("sites", "count"), [(5, 19), (5, 30_001), (700, 999), (30_000, 50), (120_000, 7)])
def test_crossed_shuffles_are_as_many_as_asked_and_leave_gaps_empty(sites, count):
    values, slots = np.arange(1.0, sites + 1), np.insert(np.arange(sites), 2, sites)
    drawn = np.concatenate(list(crossed_shuffles(values, slots, np.random.default_rng(0), count)))
    assert drawn.shape == (count, sites + 1)
    assert not drawn[:, 2].any()
    assert (np.sort(drawn, axis=1) == np.arange(sites + 1)).all()
    assert sites == 5 or len(np.unique(drawn[:, :9], axis=0)) == count


def test_a_tail_of_crossed_shuffles_is_as_steady_as_a_binomial():
    values, rng = np.array([0.0, 1, 3, 7, 12, 20]), np.random.default_rng(0)

    def extreme(rows):
        return np.sum(rows[:, 1:] * rows[:, :-1], axis=1) > 340

    chance = extreme(np.array(list(permutations(values)))).mean()
    counts = [
        sum(extreme(batch).sum() for batch in crossed_shuffles(values, np.arange(6), rng, 999)) for _ in range(600)
    ]
    assert np.mean(counts) == pytest.approx(999 * chance, rel=0.02)
    assert np.var(counts) == pytest.approx(999 * chance * (1 - chance), rel=0.2)


@pytest.mark.parametrize(("layout", "kind"), [(Pattern.SQUARE, "sick"), (Pattern.TRIANGULAR, "skewed")])
def test_false_alarms(layout, kind):
    row, col = grid_sites(15, 15, layout is Pattern.TRIANGULAR, 0.3)
    rng, blocks = np.random.default_rng(2), 600
    size = blocks * len(row)
    values = (rng.random(size) < 0.05).astype(float) if kind == "sick" else rng.lognormal(size=size)
    lattice = from_sites(np.tile(row, blocks), np.tile(col, blocks), layout, np.repeat(np.arange(blocks), len(row)))
    test = lattice_variance(lattice, values, testing=Testing(correction=Correction.NONE, permutations=199)).test
    assert 0.025 < np.mean([block.p_value <= 0.05 for block in test.blocks]) < 0.07
