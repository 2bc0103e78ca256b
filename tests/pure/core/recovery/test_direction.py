"""The direction of the rows of a triangular planting."""

import numpy as np
import pytest

from plantation_lattice.core.lattice.blocks import AxisChoice
from plantation_lattice.core.options import Hints
from plantation_lattice.core.recovery import recover
from support import grid_sites, read_data


def planting(rows, cols, lined=None, seed=0):
    """Long rows that run east. Trees keep closer to lines at ``lined`` degrees anticlockwise from those."""
    row, col = grid_sites(rows, cols, triangular=True, empty=0.05, seed=seed)
    error = np.random.default_rng(seed).normal(0, 0.06, (len(row), 2)) @ [1, 1j if lined is None else 0.4j]
    return 9 * (col + row * np.exp(1j * np.pi / 3) + error * np.exp(1j * np.radians(lined or 0)))


def bearings(point, hints=Hints()):
    return [grid.frame.azimuth for grid in recover(np.column_stack([point.real, point.imag]), hints).grids]


@pytest.mark.parametrize("lined, bearing", [(None, 90), (0, 90), (60, 30), (120, 150)])
def test_rows_follow_the_straightest_axis_however_the_map_is_turned_or_sorted(lined, bearing):
    point = planting(15, 40, lined)
    assert bearings(point) == pytest.approx([bearing], abs=1)
    turned = np.random.default_rng(0).permutation(point) * np.exp(-1j * np.radians(17))
    assert bearings(turned) == pytest.approx([bearing + 17], abs=1)


def test_a_hint_overrules_the_evidence():
    assert bearings(planting(15, 40, 60), Hints(azimuth=150)) == pytest.approx([150], abs=1)


@pytest.mark.parametrize("road, bearing", [(13, 30), (400, 90)])
def test_a_lattice_with_no_evidence_follows_only_one_that_adjoins(road, bearing):
    point = np.r_[planting(20, 40, 60), planting(10, 30, seed=1) + 2 + 1j * (19 * 7.8 + road - 1)]
    assert bearings(point) == pytest.approx([30, bearing], abs=1)


@pytest.mark.parametrize("name, bearing", [("oilpalm_hand_lined", 178), ("oilpalm_pixels", 3), ("oilpalm_health", 30)])
def test_the_lattices_of_one_real_field_agree(name, bearing):
    data = read_data(f"{name}.csv")
    found = np.array(bearings(data["x"] + 1j * data["y"]))
    assert np.median(abs((found - bearing + 90) % 180 - 90)) < 5
    assert not np.any(abs(abs((found - bearing + 90) % 180 - 90) - 60) < 8)


def north_south(seed, degrees=0):
    """An even triangular planting round the origin, with an axis turned from north."""
    rng = np.random.default_rng(seed)
    row, col = grid_sites(100, 100, triangular=True)
    point = 9j * (col - 25 + (row - 50) * np.exp(1j * np.pi / 3)) * np.exp(-1j * np.radians(degrees))
    return point + rng.uniform(0, 8) + rng.normal(0, 0.5, (len(row), 2)) @ [1, 1j]


def directions(point, **blocks):
    grids = recover(np.column_stack([point.real, point.imag]), **blocks).grids
    return [(round(grid.frame.azimuth) % 180, grid.axis_choice) for grid in grids]


@pytest.mark.parametrize("degrees", [0, 17])
@pytest.mark.parametrize("seed", range(6))
def test_six_blocks_of_one_planting_have_one_direction_though_their_edges_cut_rows(seed, degrees):
    point = north_south(seed, degrees)
    point = point[(abs(point.real - 15) < 265) & (abs(point.imag) < 155)]
    block = 2 * np.digitize(point.real, [-170, 0]) + (point.imag > -60)
    assert [bearing for bearing, _ in directions(point, block=block, names="abcdef")] == [degrees] * 6


def test_equal_axes_are_told_apart_by_a_side_and_else_by_north():
    point = north_south(0, 17)
    assert directions(point[abs(point) < 200]) == [(17, AxisChoice.NORTH)]
    along = point * np.exp(-1j * np.radians(90 - 77))
    assert directions(point[(abs(along.real) < 250) & (abs(along.imag) < 100)]) == [(77, AxisChoice.SIDE)]
