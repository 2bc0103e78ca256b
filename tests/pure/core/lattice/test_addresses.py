"""Addresses of trees and gaps, against rows that are drawn as text and counted by walking along them."""

from dataclasses import replace

import numpy as np
import pytest

from plantation_lattice.core.lattice.addresses import from_first_site, gap_addresses, rows_by_address, with_added_trees
from plantation_lattice.core.lattice.blocks import Flag, assemble, regroup
from plantation_lattice.core.options import Pattern
from plantation_lattice.survey.lattice.duplicates import swap_records


def drawn(*lines, backward=()):
    """Return a lattice, its missing sites, and the true addresses of its trees and gaps.

    T is a tree and _ a gap. A tree with no site is squeezed in (s), or stands on an empty one (o). An empty site that
    is not listed is a dot. Every mark takes a number. From a bar onward the line is another row.
    """
    trees, gaps = [], []
    for row, line in enumerate(lines, 1):
        col = 0
        for part, marks in enumerate(line.split("|")):
            for at, mark in enumerate(marks):
                col += mark != "s"
                address = (row + 100 * part, len(marks) - at if row in backward else at + 1)
                if mark != ".":
                    (gaps if mark == "_" else trees).append((row, col, mark != "T", *address))
    (row, col, loose, *addresses), (gap_row, gap_col, _, *of_gaps) = np.array(trees).T, np.array(gaps).T
    xy, flag, zero = np.column_stack([col + 0.4 * loose, row]), np.where(loose, Flag.OFF_GRID, Flag.OK), 0 * row
    lattice = regroup(assemble(xy, zero, row, col, flag, ["1"], [Pattern.SQUARE]), zero, ["1"])
    return lattice, [(gap_row, gap_col - col[loose == 0].min() + 1)], np.array(addresses, float), np.array(of_gaps)


def counted(addresses):
    """The addresses as recovery gives them, from each row's first tree."""
    row, number = addresses
    return np.array([row, [at - number[row == line].min() + 1 for line, at in zip(row, number)]])


@pytest.mark.parametrize("backward", [(), (2,), (1, 2)])
@pytest.mark.parametrize(
    "line",
    [
        *("__TT_T__TT_", "TTsT_TT", "TT_sTT", "TTs_s_sTT", "TTos_TT", "__sTsTT_", "_oTT", "TT_..._TT", "_..TT"),
        *("TT_|_TT", "TT_|TT_TT", "_TssT_"),
    ],
)
def test_every_site_and_every_squeezed_tree_is_counted(line, backward):
    lattice, missing, trees, gaps = drawn("TTTTTT", line, backward=backward)
    addresses = from_first_site(lattice, counted(trees), missing)
    assert addresses.tolist() == trees.tolist()
    assert gap_addresses(lattice, addresses, missing).numbers.tolist() == gaps.tolist()


def test_a_lone_tree_counts_as_the_other_rows_do_if_they_agree():
    lattice, missing, trees, gaps = drawn("TTT", "TTT", "_T_", backward=(1, 2, 3))
    assert gap_addresses(lattice, trees, missing).numbers.tolist() == gaps.tolist()
    lattice, missing, trees, _ = drawn("TTT", "TTT", "_T_", backward=(1,))
    assert np.isnan(gap_addresses(lattice, trees, missing).numbers[1]).all()


@pytest.mark.parametrize(
    ("line", "numbers", "expected"),
    [
        ("_TT_T", [20, 30, 50], [10, 40]),
        ("_TT_T", [1.5, 2.5, 4.5], [0.5, 3.5]),
        ("TT_TT", [1, 2, 3, 4], [np.nan]),  # the gap was not counted
        ("TT_T_T", [1, 2, 4, 3], [np.nan, np.nan]),  # a tree has the number
        ("TT_TT_T", [1, 2, 4, 4.5, 2.5], [3, 3.5]),
        ("T_TT_T", [1, 3, 4, 2], [np.nan, np.nan]),
    ],
)
def test_a_users_numbers(line, numbers, expected):
    lattice, missing, trees, _ = drawn(line)
    found = gap_addresses(lattice, np.array([trees[0], numbers]), missing).numbers
    np.testing.assert_array_equal(found, [np.ones(len(expected)), expected])


def test_a_row_runs_on_through_a_second_grid():
    col, grid = np.array([2, 3, 4, 6, 7, 9]), np.repeat([0, 1], 3)
    one, xy = np.ones(6, int), np.column_stack([col, 0.0 * col])
    lattice = regroup(assemble(xy, grid, one, col * (1 - 2 * grid), 0 * one, "12", [Pattern.ROWS] * 2), 0 * one, "1")
    missing = [(one[:1], np.array([0])), (one[:2], np.array([2, 5]))]
    addresses = from_first_site(lattice, np.array([one, col - 1.0]), missing)
    assert addresses[1].tolist() == col.tolist()
    assert gap_addresses(lattice, addresses, missing).numbers[1].tolist() == [1, 8, 5]
    missing[0] = (one[:1], np.array([4]))  # both grids now claim the site between them
    np.testing.assert_array_equal(gap_addresses(lattice, addresses, missing).numbers[1], [np.nan, 8, np.nan])
    assert rows_by_address(lattice, addresses).trees.tolist() == list(range(6))
    assert len(rows_by_address(lattice, addresses)) == 1


def test_an_added_tree_takes_its_gaps_address_and_none_before_the_first_site():
    lattice, missing, trees, _ = drawn("TTTs_TTT")
    added, stored = np.array([1, 0, 0, 0, 1, 0, 0], bool), trees - [[0], [1]]
    found = with_added_trees(lattice, np.where(added, np.nan, stored), added, missing)
    np.testing.assert_array_equal(found[1], [np.nan, 1, 2, 3, 5, 6, 7])


def test_a_record_that_takes_a_site_takes_its_count():
    lattice, _, trees, _ = drawn("T_Ts")
    trees[:, 2] = np.nan
    swapped = swap_records(replace(lattice, counted=trees), np.array([1]), np.array([2]))
    np.testing.assert_array_equal(swapped.counted[1], [1, np.nan, 3])
