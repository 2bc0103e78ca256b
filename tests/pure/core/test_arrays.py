"""The array helpers equal their plain forms."""

import numpy as np
import pytest

from plantation_lattice.core.arrays import as_complex, as_xy, expand_runs, matrix_products, row_dots


@pytest.mark.parametrize("rows, inner, columns", [(3, 5, 4), (41, 80, 61), (5, 20_000, 3)])
def test_matrix_products(rows, inner, columns):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, rows, inner, 2)) @ [1, 1j], rng.normal(size=(2, inner, columns))
    assert np.allclose(matrix_products(left, right), np.einsum("wik,wkj->wij", left, right))


@pytest.mark.parametrize("length", [0, 7, 8192, 30_001])
def test_row_dots(length):
    table = np.random.default_rng(0).normal(size=(3, length + 2))
    left, right = table[:, :-2], table[:, 2:]
    assert np.allclose(row_dots(left, right), (left * right).sum(axis=1))


def test_points_of_any_shape_go_to_complex_numbers_and_back():
    xy = np.arange(12.0).reshape(2, 3, 2)
    assert as_complex(xy)[1, 2] == 10 + 11j
    assert np.array_equal(as_xy(as_complex(xy)), xy)


def test_runs_are_expanded_past_empty_ones():
    run, place = expand_runs(np.array([2, 0, 3]))
    assert (run.tolist(), place.tolist()) == ([0, 0, 2, 2, 2], [0, 1, 0, 1, 2])
