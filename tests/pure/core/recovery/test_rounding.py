"""Coordinates that were rounded coarsely, and exact plantings that only look so."""

import numpy as np
import pytest

from plantation_lattice.core.lattice.missing import missing_sites
from plantation_lattice.core.recovery import recover
from support import grid_sites

TRIANGULAR = np.exp(1j * np.pi / 3)


def planting(spacing, to_next_row, degrees, empty=0.0):
    row, col = grid_sites(22, 30, triangular=to_next_row.real > 0, empty=empty)
    point = (spacing * col + to_next_row * row) * np.exp(1j * np.radians(degrees))
    return np.column_stack([point.real + 500_000.3, point.imag + 200_000.2])


@pytest.mark.parametrize(
    "spacing, to_next_row, degrees",
    [(2, 3j, 63), (2.5, 2.5j, 0), (2.5, 4j, 0), (3, 3j, 17), (9, 9 * TRIANGULAR, 10)],
)
def test_tree_tops_on_metre_pixels_get_their_planting(spacing, to_next_row, degrees):
    lattice = recover(np.round(planting(spacing, to_next_row, degrees)))
    (grid,) = lattice.grids
    assert lattice.rounding == pytest.approx(1, rel=0.05)
    assert (grid.frame.spacing, grid.frame.row_gap) == pytest.approx((spacing, to_next_row.imag), rel=0.02)
    assert len(grid.trees) == 660 and not len(missing_sites(lattice)[0][0])


@pytest.mark.parametrize("degrees", [3, 10, 17, 88])
def test_pixels_are_never_taken_for_a_planting_that_is_nearly_as_fine(degrees):
    lattice = recover(np.round(planting(1.5, 3.5j, degrees)))
    assert lattice.rounding == pytest.approx(1, rel=0.05)
    assert all(grid.frame.spacing > 1.4 for grid in lattice.grids)


@pytest.mark.parametrize("degrees, empty", [(0, 0), (17, 0.1), (0, 0.5)])
@pytest.mark.parametrize("spacing, to_next_row", [(2, 5j), (1.5, 3.5j), (1, 3j), (3, 3j), (9, 9 * TRIANGULAR)])
def test_an_exact_planting_is_not_called_rounded(spacing, to_next_row, degrees, empty):
    lattice = recover(np.round(planting(spacing, to_next_row, degrees, empty), 3))
    assert lattice.rounding == 0
    assert [grid.frame.spacing for grid in lattice.grids] == pytest.approx([spacing], rel=0.01)
