"""Products in pieces equal the plain ones."""

import numpy as np
import pytest

from plantation_lattice.core.arrays import matrix_products, row_dots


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
