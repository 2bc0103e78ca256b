"""Neighbour models on arrays, against the frequency tables of Bartlett (1975, chapter 4)."""

import numpy as np
import pytest

from plantation_lattice.analyses.automodel.diagnostics import independence, logistic_fit
from plantation_lattice.analyses.automodel.regression import Law, regress


def trees_of(frequencies):
    """One element a tree: its status, then its index on each other axis of the table."""
    frequencies = np.array(frequencies)
    return np.repeat(np.indices(frequencies.shape).reshape(frequencies.ndim, -1), frequencies.ravel(), axis=1)


# The paper prints 18.73 and 27.66 for the last two.
@pytest.mark.parametrize(
    ("frequencies", "chi2"),
    [
        ([(13, 17, 15, 19), (10, 20, 24, 22)], 1.92),
        ([(83, 14, 12, 4), (13, 9, 0, 5)], 18.33),
        ([(96, 31, 27, 23), (23, 29, 24, 27)], 27.72),
    ],
)
def test_nettlehead_of_table_21(frequencies, chi2):
    status, across, along = trees_of(np.reshape(frequencies, (2, 2, 2)))
    table = independence(status, {"along": along, "across": across})
    assert (table.chi2, table.freedom) == pytest.approx((chi2, 3), abs=0.005)


def refit(status, *sums):
    return regress(np.column_stack([np.ones(len(status)), *sums]), status, Law(np.ones(len(status)))).coefficients


def test_plantain_of_table_24():
    status, nearest = trees_of([(1798, 847, 329, 101, 25), (176, 195, 161, 89, 31)])
    assert refit(status, nearest) == pytest.approx((-2.254, 0.724), abs=0.0005)
    table = logistic_fit(status, {"nearest": nearest})
    assert table.expected[1] == pytest.approx((187.5, 185.4, 151.3, 91.1, 36.7), abs=0.06)
    # Printed as 4.84, but the printed frequencies give this.
    assert table.chi2 == pytest.approx(4.94, abs=0.01)


def test_plantain_of_table_26():
    absent = [(628, 207, 61, 6, 1), (223, 135, 61, 16, 3), (49, 60, 36, 18, 4), (8, 7, 17, 7, 4), (0, 0, 4, 1, 0)]
    present = [(38, 43, 13, 3, 2), (24, 37, 16, 8, 4), (17, 14, 24, 11, 5), (4, 4, 22, 18, 3), (0, 0, 6, 1, 3)]
    status, diagonal, nearest = trees_of([absent, present])
    assert refit(status, nearest, diagonal) == pytest.approx((-2.534, 0.518, 0.497), abs=0.0005)
    table = logistic_fit(status, {"nearest": nearest, "diagonal": diagonal})
    assert table.expected[1, table.configurations[:, 1] == 0] == pytest.approx((48.9, 29.4, 13.5, 2.5, 1.2), abs=0.06)
    assert table.freedom == 20
