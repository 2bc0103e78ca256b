"""Recovered addresses: that every tree has its own, and that they hold still."""

import numpy as np
import pytest

from plantation_lattice.core.lattice.blocks import Flag
from plantation_lattice.core.recovery import recover
from scripts.studies.recovery import DISTURBANCES, addresses, crossings, real_trees, steadiness
from support import data_path, grid_sites

IN_ROWS = [
    "oilpalm_estate",
    "oilpalm_estate_second",
    "oilpalm_health",
    "oilpalm_hand_lined",
    "oilpalm_crowns",
    "oilpalm_pixels",
    "citrus_losses",
    "vineyard",
    "spruce_thinned",
    "radiata_rows",
]


def trees(name):
    data_path(f"{name}.csv")
    return real_trees(name)


@pytest.mark.parametrize("name", IN_ROWS)
def test_real_trees_have_addresses_of_their_own_in_rows_that_do_not_cross(name):
    lattice = recover(trees(name))
    numbers = np.vstack([lattice.block, addresses(lattice)])[:, lattice.flag != Flag.DUPLICATE]
    given = numbers[:, ~np.isnan(numbers[1])]
    assert given.shape[1] >= 0.98 * numbers.shape[1]
    assert np.unique(given, axis=1).shape == given.shape
    assert crossings(lattice) == 0


@pytest.mark.parametrize("change", DISTURBANCES)
@pytest.mark.parametrize("name", ["oilpalm_hand_lined", "oilpalm_pixels", "citrus_losses"])
def test_a_small_change_moves_few_addresses(name, change):
    lost, (same_blocks, links, missing, kept) = steadiness(trees(name), change, 10)
    assert same_blocks.all() and links.min() >= 0.98 and np.median(kept) >= 0.95
    assert np.abs(missing - lost).max() <= max(3, 0.05 * lost)


@pytest.mark.parametrize("name", ["oilpalm_hand_lined", "oilpalm_crowns", "citrus_losses"])
def test_the_order_of_the_records_changes_no_address(name):
    xy = np.unique(trees(name), axis=0)
    order = np.random.default_rng(0).permutation(len(xy))
    one, other = recover(xy), recover(xy[order])
    np.testing.assert_array_equal(one.block[order], other.block)
    np.testing.assert_array_equal(addresses(one)[:, order], addresses(other))


def test_gaps_and_a_squeezed_tree_are_counted_as_a_person_would():
    row, col = grid_sites(12, 20)
    standing = (row != 3) | (col != 9)
    row, col = np.append(row[standing], 6), np.append(col[standing], 10.5)
    xy = np.column_stack([6 * col, 8 * row]) + np.random.default_rng(0).normal(0, 0.1, (len(row), 2))
    row_no, tree_no = addresses(recover(xy))
    assert any(np.array_equal(row_no, counted) for counted in (row + 1, 12 - row))
    from_either_end = (np.ceil(along) + 1 + ((row == 6) & (along > along[-1])) for along in (col, 19 - col))
    assert any(np.array_equal(tree_no, counted) for counted in from_either_end)


def test_rows_that_cross_are_counted():
    lattice = recover(np.column_stack(grid_sites(12, 20)) * [8.0, 6.0])
    assert crossings(lattice) == 0
    lattice.xy[110] += 12, 0
    assert crossings(lattice) == 2
