"""Stage 7: the rows that a person would walk in each block, and each tree's place along its row.

A tree with no site is counted in the row that passes nearest. So are the trees of a narrow band in a far larger
lattice, such as the bank of a stream, since to end the lattice's rows there would renumber much of the block. The rows
of the other grids are joined through seams and across gaps by the same matching that traced the rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, Bools, Floats, Ints, expand_runs, run_starts
from ..lattice.site_geometry import tangents
from ..progress import Progress
from . import constants as c
from .basis import Basis
from .links import RowField, bridge, chains, crossings, joined
from .ordering import order_rows
from .points import Finder
from .sites import Sites


def count_trees(field: RowField, point: Array, sites: Sites, steps: Basis, wanted: Bools, progress: Progress) -> Floats:
    """Return each ``wanted`` tree's row in its group, and its place from the first tree of that row; else NaN.

    The trees stand at ``point``, and the ``field`` has the centres of their sites. The first grids of ``sites`` are
    lattices with these ``steps``.
    """
    counted, lattices = np.full((2, len(wanted)), np.nan), len(steps.along)
    if (sites.grid < 0).all():
        return counted
    field, grid, site = _take_in(field, point, sites, steps, wanted)
    trees = np.flatnonzero(grid >= 0)
    trees = trees[np.lexsort((site.real[trees], site.imag[trees], grid[trees]))]
    grid_row = grid + 1j * site.imag
    starts = run_starts(grid_row[trees])
    row, firsts = np.cumsum(starts) - 1, trees[starts & (grid[trees] < lattices)]
    # In a block of one lattice there is nothing to match.
    heads = trees[run_starts(grid[trees])]
    mixed = (np.bincount(field.group[heads], 1 + (grid[heads] >= lattices), field.group.max() + 1) > 1)[field.group]
    if (asked := np.flatnonzero(mixed[trees])).size:
        some = trees[asked]
        kin = np.where(grid[some] < lattices, grid_row[some], -1)
        order, chain = _join_rows(field[some], row[asked], kin, progress.part(0.2, 0.8))
        trees = np.r_[np.delete(trees, asked), some[order]]
        row = np.cumsum(run_starts(np.r_[np.delete(row, asked), -1 - chain])) - 1

    place = np.empty(len(wanted), dtype=np.int64)
    place[trees] = np.arange(len(trees))
    apart = np.diff(site.imag[firsts])
    follows = np.flatnonzero((np.diff(grid[firsts]) == 0) & (~mixed[firsts[1:]] | (apart > 1)))
    known = np.array([place[firsts[follows]], place[firsts[follows + 1]], apart[follows]], dtype=np.int64)
    number, backward = order_rows(field, trees, row, mixed[trees], known)
    if backward.any():
        trees = trees[np.lexsort((np.arange(len(row)) * np.where(backward[row], -1, 1), row))]

    by_ground = np.rint(np.abs(np.diff(field.point[trees])) / field.spacing[trees[1:]])
    by_sites = np.abs(np.diff(np.rint(site.real[trees])))
    between = np.where(np.diff(grid_row[trees]) == 0, by_sites, by_ground)
    along = _counted(between, row, grid[trees] == sites.grid[trees])
    counted[:, trees] = number[row], along - along[np.searchsorted(row, row)] + 1
    return counted


def _counted(steps: Floats, row: Ints, on_site: Bools) -> Floats:
    """Return a rising count for trees that are so many ``steps`` apart along their rows, with empty sites included.

    Trees that were taken in use up the empty sites between two trees ``on_site``. Any more move the count up.
    """
    site, index = np.r_[0, np.cumsum(steps)], np.arange(len(row))
    anchor = on_site | run_starts(row) | np.r_[np.diff(row) != 0, True]
    anchors, before = np.flatnonzero(anchor), np.cumsum(anchor) - 1
    count = np.r_[0, np.cumsum(np.maximum(np.diff(site[anchors]), np.diff(anchors)))]
    # Less its index, the count may not fall, and may not pass that of the next anchor.
    spare = count - anchors
    wanted = count[before] + site - site[anchors[before]] - index
    return np.maximum.accumulate(np.minimum(wanted, spare[np.minimum(before + ~anchor, len(anchors) - 1)])) + index


def _take_in(field: RowField, point: Array, sites: Sites, steps: Basis, wanted: Bools) -> tuple[RowField, Ints, Array]:
    """Put the trees that make no rows of their own on the rows of the nearest grid, at fractional sites.

    Those trees are the guests, and all others are hosts. Return the field, the grids and the sites with the guests in.
    """
    grid, site, lattices = sites.grid.copy(), sites.site.copy(), len(steps.along)
    size, largest = np.append(np.bincount(grid[grid >= 0]), 0)[grid], np.zeros(field.group.max() + 1, dtype=int)
    np.maximum.at(largest, field.group, np.where(grid < lattices, size, 0))
    minor = size <= c.MINOR * largest[field.group]
    guests, hosts = np.flatnonzero(wanted & minor), np.flatnonzero(wanted & ~minor)
    if not len(guests):
        return field, grid, site
    distance, near = Finder(point[hosts], field.group[hosts]).nearest(point[guests], field.group[guests], c.HOSTS)
    host, local, at = _sites_of_guests(field, point, sites, steps, guests, hosts[near], distance)
    on_lattice, label = grid[host] < lattices, grid[guests] + 1

    def mean_over_grid(values: Floats) -> Floats:
        return (np.bincount(label, values) / np.maximum(np.bincount(label), 1))[label]

    # A small lattice in line with the large one keeps its rows whole. Any other grid that is no band keeps its own.
    shift = at.imag - site.imag[guests]
    in_line = mean_over_grid(np.abs(shift - mean_over_grid(shift))) < c.IN_LINE
    in_line &= on_lattice & (label > 0) & (label <= lattices)
    taken = in_line | (label == 0) | (mean_over_grid(distance[:, 0] > c.BAND * np.abs(local.across)) < 0.1)
    # But a tree that is well on the way to the next row would make the two cross.
    in_line &= np.abs(shift - np.rint(mean_over_grid(shift))) < 1 - 2 * c.IN_LINE
    row = np.where(in_line, site.imag[guests] + np.rint(mean_over_grid(shift)), np.rint(at.imag))
    row = np.where(on_lattice, row, site.imag[host])

    # A few trees beside the rows make no row, and go to the nearest that there is. The larger the grid, the more trees
    # a new row would renumber, and the more it needs.
    new, company = np.unique((grid[host] + 1j * row)[taken], return_counts=True)
    needed = np.maximum(c.SHORTEST_ROW, c.MINOR * np.sqrt(np.bincount(grid[hosts])[new.real.astype(int)]))
    rows = np.union1d(new[company >= needed], grid[hosts] + 1j * site.imag[hosts])
    leaning = row + (at.imag - row) / 100
    row = rows.imag[Finder(rows.imag + 0j, rows.real).nearest(leaning + 0j, grid[host], 1)[1][:, 0]]
    at = at.real + (at.imag - row) * (local.across / local.along).real + 1j * row

    guests, host, at = guests[taken], host[taken], at[taken]
    centre, way, spacing = field.point.copy(), field.way.copy(), field.spacing.copy()
    centre[guests] = field.point[host] + local[taken].step(at - site[host])
    grid[guests], site[guests], way[guests], spacing[guests] = grid[host], at, way[host], spacing[host]
    return RowField(centre, field.group, way, spacing), grid, site


def _sites_of_guests(
    field: RowField, point: Array, sites: Sites, steps: Basis, guests: Ints, near: Ints, distance: Floats
) -> tuple[Ints, Basis, Array]:
    """Return each guest's host among the trees ``near`` it, the steps there, and its site in the host's numbering."""
    grid, lattices = sites.grid[near], len(steps.along)
    on_lattice, step = grid[:, 0] < lattices, point[guests, None] - point[near]
    # Between traced rows, the tree goes to the one whose line it is nearest.
    turned = step / field.way[near]
    miss = np.where(grid >= lattices, np.abs(turned.imag) + c.ALONG_COST * np.abs(turned.real), np.inf)
    host = near[np.arange(len(near)), np.where(on_lattice, 0, miss.argmin(axis=1))]
    along = field.way[host] * field.spacing[host]
    across = np.where(on_lattice, np.append(steps.across, 0)[np.minimum(grid[:, 0], lattices)], 1j * along)
    local = Basis(point[host], along, across)
    # On a lattice, many trees together say where its sites are.
    weight = np.where(on_lattice[:, None], (grid == grid[:, :1]) & np.isfinite(distance), near == host[:, None])
    weight = weight * (1.1 - (distance.clip(max=1e12) / distance[:, -1:].clip(max=1e12)) ** 2)
    return host, local, ((sites.site[near] + local[:, None].lag(step)) * weight).sum(axis=1) / weight.sum(axis=1)


def _join_rows(field: RowField, row: Ints, kin: Array, progress: Progress) -> tuple[Ints, Ints]:
    """Join the rows of the grids, whose trees are in order. Return the trees in order again, and their new rows."""
    # A lattice may bend, so the direction is taken from each row itself.
    field = replace(field, way=np.where(np.bincount(row)[row] > 1, tangents(row, field.point, 4), field.way))
    links = np.flatnonzero(np.diff(row) == 0) + np.array([[0], [1]])
    # A row ends where it would run across other rows, or through their trees.
    length = np.abs(field.steps(links)[0])
    long = np.flatnonzero(length > 1.5)
    one, other = crossings(field, links[:, long], links)
    cut = np.r_[long[one[length[long[one]] > length[other]]], long[_overgrown(field, links[:, long], kin)]]
    mate = joined(2 * np.delete(links, cut, axis=1) + [[0], [1]], len(row))
    return chains(field, bridge(field, mate, (*c.REACHES, *c.FAR_REACHES), progress, kin))


def _overgrown(field: RowField, links: Ints, kin: Array) -> Bools:
    """Return which links have trees of something else on two or more of the empty sites that they span."""
    start, stop = field.point[links]
    steps = np.maximum(np.rint(np.abs(stop - start) / field.spacing[links[0]]).astype(int), 1)
    gap, place = expand_runs(steps - 1)
    first, sites = links[0, gap], start[gap] + (place + 1) * ((stop - start) / steps)[gap]
    distance, found = (
        column[:, 0] for column in Finder(field.point, field.group).nearest(sites, field.group[first], 1)
    )
    foreign = (kin[found].real != kin[first].real) | (kin[first].real < 0)
    return np.bincount(gap, foreign & (distance < field.spacing[first] / 2), len(steps)) > 1
