"""Addresses: the ``row_no`` and ``tree_no`` that a person walking there would count, for trees and for gaps.

Addresses are arrays (2, records) or (2, gaps), with NaN where there is none. They belong to a block and not to a grid:
a row may run through several grids, be counted against ``col``, and take in trees that have no site.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, pair_keys, run_starts
from .blocks import Flag, Lattice
from .missing import MissingSites
from .rows import Rows


@dataclass(frozen=True, eq=False)
class GapAddresses:
    """The addresses of the missing sites, grid after grid. A gap may have a ``row_no`` and no ``tree_no``."""

    numbers: Floats
    beside: Ints  # (2, gaps): the trees before and after it in its row; -1 where there is none


def from_first_site(lattice: Lattice, counted: Floats, missing: MissingSites) -> Floats:
    """Return the addresses of trees that were ``counted`` from each row's first tree, with the gaps before it added."""
    gaps = gap_addresses(lattice, counted, missing)
    leading = gaps.numbers[1] < 1
    if not leading.any():
        return counted
    row = _row_codes(lattice.block, counted)
    shift = np.zeros(row.max() + 2)
    np.maximum.at(shift, row[gaps.beside.max(axis=0)[leading]], 1 - gaps.numbers[1, leading])
    return np.array([counted[0], counted[1] + shift[row]])


def with_added_trees(lattice: Lattice, addresses: Floats, added: Bools, missing: MissingSites) -> Floats:
    """Return the addresses, in which each ``added`` tree has that of the gap it stands on, if that can be told."""
    sites, trees = [], []
    for grid, (row, col) in zip(lattice.grids, missing):
        new = added[grid.trees]
        sites.append((np.append(row, grid.row[new]), np.append(col, grid.col[new])))
        trees += [np.full(len(row), -1), grid.trees[new]]
    tree, numbers = np.concatenate(trees), gap_addresses(lattice, addresses, sites).numbers
    told = (tree >= 0) & (numbers[1] >= 1)
    filled = addresses.copy()
    filled[:, tree[told]] = numbers[:, told]
    return filled


def gap_addresses(lattice: Lattice, addresses: Floats, missing: MissingSites) -> GapAddresses:
    """Address the missing sites by counting on from the trees beside them in their grid's row.

    The count goes in the steps of those trees' numbers, and passes over the numbers of trees that have no site. Between
    two trees of one row, the counts from both must agree. No gap gets the address of a tree or of another gap.
    """
    sizes = [len(row) for row, _ in missing]
    trees = np.concatenate([np.empty(0, dtype=np.int64), *(grid.trees for grid in lattice.grids)])
    trees = trees[~np.isnan(addresses[1, trees])]
    if not sum(sizes) or not len(trees):
        return GapAddresses(np.full((2, sum(sizes)), np.nan), np.full((2, sum(sizes)), -1))
    # Complex numbers sort by the row, and then by the place along it.
    grid, (gap_row, gap_col) = np.repeat(np.arange(len(sizes)), sizes), np.hstack(missing)
    rows = max(lattice.row.max(), gap_row.max()) + 2
    gap = pair_keys(grid, gap_row, rows) + 1j * gap_col
    site = pair_keys(lattice.grid[trees], lattice.row[trees], rows) + 1j * lattice.col[trees]
    keys = _row_codes(lattice.block, addresses) + 1j * np.nan_to_num(addresses[1])
    taken, squeezed = (
        np.sort(keys[(keys.real >= 0) & wanted], kind="stable") for wanted in (True, lattice.flag == Flag.OFF_GRID)
    )
    key, in_order = keys[trees], np.sort(gap, kind="stable")
    joined, steps = _steps(site, key, taken)

    after = np.searchsorted(site, gap)
    before, after = (np.where(np.append(site.real, np.nan)[at] == gap.real, at, -1) for at in (after - 1, after))
    inside = (before >= 0) & joined[before]
    # Where two trees are as many numbers apart as sites, any tree between them has the number of a site.
    even = inside & (np.abs(key[after] - key[before]) == np.abs(site[after] - site[before]))
    usual = _usual_steps(steps, lattice.grid[trees], len(sizes))[grid]

    def count_from(tree: Ints, way: int, outer_step: Floats) -> Floats:
        step = way * np.where(inside, steps[before], np.where(np.isnan(outer_step), usual, outer_step))
        listed = np.abs(np.searchsorted(in_order, gap) - np.searchsorted(in_order, site[tree])) + (way > 0)
        ahead = np.where(even, 0, _steps_to_free(key[tree], np.nan_to_num(step), listed, squeezed))
        return key[tree].imag + step * np.maximum(np.abs(gap.imag - site[tree].imag), ahead)

    forward, backward = count_from(before, 1, steps[before - 1]), count_from(after, -1, steps[after])
    nearer = (before >= 0) & ((after < 0) | (np.abs(gap - site[before]) <= np.abs(gap - site[after])))
    tree, number = np.where(nearer, before, after), np.where(nearer, forward, backward)
    number[(tree < 0) | (inside & (forward != backward))] = np.nan
    told = np.flatnonzero(~np.isnan(number))
    claimed = key[tree[told]].real + 1j * number[told]
    number[told[_are_repeated(claimed) | (_count_within(taken, claimed, claimed) > 0)]] = np.nan
    beside = np.where([inside | nearer, inside | ~nearer], [before, after], -1)
    row_no = np.where(tree < 0, np.nan, addresses[0, trees[tree]])
    return GapAddresses(np.array([row_no, number]), np.where(beside < 0, -1, trees[beside]))


def _steps(site: Array, key: Array, taken: Array) -> tuple[Bools, Floats]:
    """Return whether the next tree is in each tree's row, and the whole step of ``tree_no`` a site on the way to it."""
    joined = (np.diff(site.real) == 0) & (np.diff(key.real) == 0)
    rise = np.diff(key.imag)
    steps = np.where(joined, rise / np.maximum(np.diff(site.imag), 1), np.nan)
    odd = np.flatnonzero(joined & (np.abs(steps) != 1))
    parted = odd[_count_within(taken, key[odd], key[odd + 1]) > 2]
    steps[parted] = np.sign(rise[parted])
    steps[(steps == 0) | (steps != np.rint(steps))] = np.nan
    return np.append(joined, False), np.append(steps, [np.nan, np.nan])


def _usual_steps(steps: Floats, grid: Ints, count: int) -> Floats:
    """Return the step of each grid in which all rows count alike. It serves a row that has only one tree."""
    known = np.flatnonzero(~np.isnan(steps))
    usual = np.full(count, np.nan)
    usual[grid[known]] = steps[known]
    usual[grid[known[steps[known] != usual[grid[known]]]]] = np.nan
    return usual


def _steps_to_free(start: Array, step: Floats, free: Ints, taken: Array) -> Ints:
    """Return how many steps from ``start`` pass so many ``free`` numbers, which are those that are not ``taken``."""
    steps = free
    while True:
        further = free + _count_within(taken, start, start + 1j * step * steps)
        if (further == steps).all():
            return steps
        steps = further


def _count_within(keys: Array, one: Array, other: Array) -> Ints:
    """Count the sorted ``keys`` from ``one`` to the ``other``, both included."""
    return np.searchsorted(keys, np.maximum(one, other), "right") - np.searchsorted(keys, np.minimum(one, other))


def _row_codes(block: Ints, addresses: Floats) -> Ints:
    """Return a code for each record's block and ``row_no``, rising with them; -1 without an address."""
    known, codes = ~np.isnan(addresses[0]), np.full(len(block), -1)
    codes[known] = np.unique(block[known] + 1j * addresses[0, known], return_inverse=True)[1]
    return codes


def _are_repeated(keys: Array) -> Bools:
    _, key, copies = np.unique(keys, return_inverse=True, return_counts=True)
    return copies[key] > 1


def shared_addresses(block: Ints, addresses: Floats) -> Bools:
    """Return which records have the address of another in their block."""
    return ~np.isnan(addresses[0]) & _are_repeated(_row_codes(block, addresses) + 1j * np.nan_to_num(addresses[1]))


def rows_by_address(lattice: Lattice, addresses: Floats) -> Rows:
    """Return a row for each block and ``row_no``, with its trees in the order of ``tree_no``."""
    standing = lattice.trusted | ((lattice.flag == Flag.OFF_GRID) & ~np.isnan(lattice.xy[:, 0]))
    trees = np.flatnonzero(standing & ~np.isnan(addresses[0]))
    trees = trees[np.lexsort((*addresses[::-1, trees], lattice.block[trees]))]
    block, (row, number) = lattice.block[trees], addresses[:, trees]
    # A user's block may hold several blocks of an older fit, each numbered from 1. Their rows stay apart.
    part = np.where(np.isin(block, block[~run_starts(block, row, number)]), lattice.grid[trees], 0)
    order = np.lexsort((part, block))
    starts = np.flatnonzero(run_starts(block[order], part[order], row[order]))
    return Rows(lattice, trees[order], np.append(starts, len(trees)))
