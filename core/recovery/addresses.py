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
from .basis import Basis, total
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
    if mixed[trees].any():
        kin = np.where(grid < lattices, grid_row, -1)
        trees, row = _join_rows(field, trees, row, kin, mixed & (grid >= 0), progress.part(0.2, 0.8))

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
    along = _counted(np.where(np.diff(grid_row[trees]) == 0, by_sites, by_ground), row, grid[trees] == sites.grid[trees])
    counted[:, trees] = number[row], along - along[np.searchsorted(row, row)] + 1
    return counted


def _counted(steps: Floats, row: Ints, on_site: Bools) -> Floats:
    """Return a rising count for trees that are so many ``steps`` apart along their rows, with empty sites included.

    Trees that were taken in use up the empty sites between two trees ``on_site``. If there are more, the count moves up.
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
    """Put the trees that make no rows of their own on the rows of the nearest grid, at fractional sites."""
    grid, site, lattices = sites.grid.copy(), sites.site.copy(), len(steps.along)
    size = np.append(np.bincount(grid[grid >= 0]), 0)[grid]
    largest = np.zeros(field.group.max() + 1, dtype=int)
    np.maximum.at(largest, field.group, np.where(grid < lattices, size, 0))
    minor = wanted & (size < c.MINOR * largest[field.group] + 1e-9)
    guests, hosts = np.flatnonzero(minor), np.flatnonzero(wanted & ~minor)
    if not len(guests):
        return field, grid, site
    distance, near = Finder(point[hosts], field.group[hosts]).nearest(point[guests], field.group[guests], c.HOSTS)
    found = np.isfinite(distance[:, 0])
    guests, distance, near = guests[found], distance[found], hosts[near[found]]
    host, on_lattice = near[:, 0].copy(), grid[near[:, 0]] < lattices

    # Between traced rows, the tree goes to the one whose line it is nearest.
    step = (point[guests, None] - point[near]) / field.way[near]
    miss = np.where(grid[near] >= lattices, np.abs(step.imag) + c.ALONG_COST * np.abs(step.real), np.inf)
    host[~on_lattice] = near[np.arange(len(near)), miss.argmin(axis=1)][~on_lattice]
    along = field.way[host] * field.spacing[host]
    across = np.where(on_lattice, np.append(steps.across, 0)[np.minimum(grid[host], lattices)], 1j * along)
    local = Basis(point[host], along, across)
    # On a lattice, many trees together say where its sites are.
    weight = np.where(on_lattice[:, None], (grid[near] == grid[host, None]) * np.isfinite(distance), near == host[:, None])
    weight = weight * (1.1 - (np.minimum(distance, 1e12) / np.minimum(distance[:, -1:], 1e12)) ** 2)
    at = ((site[near] + local[:, None].lag(point[guests, None] - point[near])) * weight).sum(axis=1) / weight.sum(axis=1)
    row = np.where(on_lattice, np.rint(at.imag), site.imag[host])

    label, count = grid[guests] + 1, grid.max() + 2
    members = np.maximum(np.bincount(label, minlength=count), 1)
    shift = at.imag - site.imag[guests]
    usual = total(label, shift, count) / members
    # A small lattice in line with the large one keeps its rows whole. Any other grid that is no band keeps its own.
    in_line = (total(label, np.abs(shift - usual[label]), count) < c.IN_LINE * members)[label] & (label > 0) & (label <= lattices) & on_lattice
    row = np.where(in_line, site.imag[guests] + np.rint(usual[label]), row)
    far = total(label, distance[:, 0] > c.BAND * np.abs(across), count) > 0.1 * members
    taken = in_line | ~far[label] | (label == 0)
    # A tree or two beside the rows make no row.
    new, company = np.unique(grid[host] + 1j * row, return_counts=True)
    rows = np.union1d(new[company >= c.SHORTEST_ROW], grid[hosts] + 1j * site.imag[hosts])
    found = Finder(rows.imag + 0j, rows.real).nearest(row + 0.01 * (at.imag - row) + 0j, grid[host], 1)[1]
    row = rows.imag[found[:, 0]]
    at = at.real + (at.imag - row) * (across / along).real + 1j * row

    guests, host, at = guests[taken], host[taken], at[taken]
    centre, way, spacing = field.point.copy(), field.way.copy(), field.spacing.copy()
    centre[guests] = field.point[host] + local[taken].step(at - site[host])
    grid[guests], site[guests], way[guests], spacing[guests] = grid[host], at, way[host], spacing[host]
    return RowField(centre, field.group, way, spacing), grid, site


def _join_rows(field: RowField, trees: Ints, row: Ints, kin: Array, asked: Bools, progress: Progress) -> tuple[Ints, Ints]:
    """Join the rows of the grids, whose ``trees`` are in order. Return the trees in order again, and their rows."""
    long, way = np.bincount(row)[row] > 1, field.way.copy()
    way[trees[long]] = tangents(row, field.point[trees], 4)[long]
    field = replace(field, way=way)
    links = np.array([trees[:-1], trees[1:]])[:, np.diff(row) == 0]
    # A row ends where it would run across other rows, or through their trees.
    length = np.abs(field.steps(links)[0]) * asked[links[0]]
    long = np.flatnonzero(length > c.REACHES[0])
    one, other = crossings(field, links[:, long], links[:, length > 0])
    cut = np.r_[long[one[length[long[one]] > length[length > 0][other]]], long[_overgrown(field, links[:, long], kin, asked)]]
    mate = joined(2 * np.delete(links, cut, axis=1) + [[0], [1]], len(asked))
    ordered, row = chains(field, bridge(field, mate, (*c.REACHES, *c.FAR_REACHES), progress, asked, kin))
    kept = np.isin(ordered, trees)
    return ordered[kept], np.cumsum(run_starts(row[kept])) - 1


def _overgrown(field: RowField, links: Ints, kin: Array, asked: Bools) -> Bools:
    """Return which links have trees of something else on two or more of the empty sites that they span."""
    start, stop = field.point[links]
    steps = np.rint(np.abs(stop - start) / field.spacing[links[0]]).astype(int)
    gap, place = expand_runs(steps - 1)
    trees, first = np.flatnonzero(asked), links[0, gap]
    sites = start[gap] + (place + 1) * ((stop - start) / steps)[gap]
    distance, found = Finder(field.point[trees], field.group[trees]).nearest(sites, field.group[first], 1)
    foreign = (kin[trees[found[:, 0]]].real != kin[first].real) | (kin[first].real < 0)
    return np.bincount(gap, foreign & (distance[:, 0] < c.ASIDE * field.spacing[first]), len(steps)) > 1
