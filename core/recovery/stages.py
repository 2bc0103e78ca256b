"""From coordinates to a ``Lattice``: the stages of recovery in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, Floats, Ints, as_complex, as_xy, ranks, run_starts
from ..errors import InputError
from ..lattice.blocks import Flag, Lattice, assemble, regroup
from ..options import Hints, PatternChoice
from ..progress import SILENT, Progress
from ..text import tr
from . import constants as c
from .addresses import count_trees
from .basis import total
from .blocks import gather
from .direction import choose_rows
from .duplicates import distinct_trees, keep_best_records
from .placing import place
from .hints import Wanted
from .lattices import find_lattices
from .sites import Sites, give_sites
from .tracing import trace_rows

NO_HINTS = Hints()


class NoLattice(InputError):
    """No block of the layer stands on a lattice or in rows."""


def recover(
    xy: Floats,
    hints: Hints = NO_HINTS,
    block: Ints | None = None,
    names: Sequence[str] = (),
    progress: Progress = SILENT,
) -> Lattice:
    """Return the blocks, sites and rows of trees at ``xy``: ground coordinates in any unit, NaN without geometry.

    ``block``, if given, indexes ``names``, with -1 for a record in none. Otherwise the blocks are found, and named
    "1", "2", ... from the largest down. Raises ``Overlap`` if the trees pile up, and ``NoLattice`` if no lattice
    agrees with the hints.
    """
    located = np.isfinite(xy).all(axis=1)
    known = np.flatnonzero(located if block is None else located & (block >= 0))
    if not len(known):
        raise NoLattice(tr("No tree has a position. Choose a layer with geometry, or the row and position fields."))
    group = np.zeros(len(known), int) if block is None else np.unique(block[known], return_inverse=True)[1]
    trees = distinct_trees(as_complex(xy[known]), group, progress.part(0, 0.2))
    points = trees.points
    wanted = Wanted(hints, points.unit, trees.rounding / points.unit)
    patches, periodic = find_lattices(points, wanted, block is not None, progress.part(0.2, 0.68))
    holder = keep_best_records(trees, patches)
    flag = place(patches, progress.part(0.68, 0.7))
    lattices = choose_rows(patches, flag == Flag.OK, wanted)
    traced = trace_rows(points, lattices, flag == Flag.OFF_GRID, periodic, wanted, progress.part(0.72, 0.85))
    sites = give_sites(lattices, traced, wanted)
    if (sites.grid < 0).all() and hints != NO_HINTS and hints.pattern is not PatternChoice.IRREGULAR:
        raise NoLattice(
            tr(
                "No lattice with the pattern, spacing or bearing given fits the {trees:,} trees. Check them "
                "(metres, and degrees clockwise from north), or leave them blank to have them detected.",
                trees=len(known),
            )
        )
    # In a stand that was not planted, trees may grow as close as they like.
    planted = np.bincount(points.group, sites.grid >= 0) > points.group_size / 2
    twice = (flag == Flag.DUPLICATE) | ((traced.twin >= 0) & planted[points.group])
    if trees.shift.any():
        # What is left between the sites of a layer with seams, close beside a tree, is a part of its crown too.
        loose = np.flatnonzero(sites.grid < 0)
        near = points.near[loose, 1:]
        close = np.abs(points.point[near] - points.point[loose, None]) < c.WIDEST_DOUBLE * traced.field.spacing[loose, None]
        twice[loose] |= (close & (flag[near] == Flag.OK)).any(axis=1)
    source = known[holder]
    flags = np.where(located, Flag.OFF_GRID, Flag.NO_GEOMETRY).astype(np.int8)
    flags[known], flags[source] = Flag.DUPLICATE, np.where(twice, Flag.DUPLICATE, Flag.OFF_GRID)
    progress(0.87)

    def on_grids(sites: Sites) -> Lattice:
        return _lattice_of(sites, [*lattices.choice, *[None] * len(sites.layouts)], xy, flags, source)

    lattice = on_grids(sites)
    if block is None:
        near = np.zeros((len(xy), points.near.shape[1]), dtype=np.int32)
        near[source] = source[points.near]
        block = gather(lattice, merge=True, near=near, progress=progress.part(0.87, 0.93))
        size = np.bincount(block[block >= 0])
        block, names = np.append(ranks(-size), -1)[block], [str(number + 1) for number in range(np.count_nonzero(size))]
    # A few trees in line among many that are not make no rows.
    in_rows = np.bincount(block[source] + 1, 2 * (sites.grid >= 0) - 1 * ~twice)[block[source] + 1] > 0
    scrap = ~in_rows & (sites.grid >= 0) & (np.bincount(sites.grid + 1)[sites.grid + 1] < c.AREA_TREES)
    if scrap.any():
        sites = replace(sites, grid=np.where(scrap, -1, sites.grid))
        lattice = on_grids(sites)
    lattice = regroup(lattice, block, names)

    standing = np.zeros(len(xy), dtype=bool)
    for each in lattice.blocks:
        standing[each.trees] = True
    field = replace(traced.field, way=sites.way, group=np.maximum(block[source], 0))
    counted = np.full((2, len(xy)), np.nan)
    wanted_trees = standing[source] & (in_rows | (sites.grid >= 0))
    counted[:, source] = count_trees(field, points.point, sites, lattices.steps, wanted_trees, progress.part(0.93, 1))
    return replace(lattice, counted=counted, rounding=trees.rounding)


def _lattice_of(sites: Sites, choices: list, xy: Floats, flag: Ints, source: Ints) -> Lattice:
    """Return a block for each grid, by size, then from the middle outward, then from the north-west. ``source`` is each tree's record."""
    placed, count = sites.grid >= 0, len(sites.layouts)
    size = np.bincount(sites.grid[placed], minlength=count)
    point = as_complex(xy[source[placed]])
    centre = total(sites.grid[placed], point - point.sum() / max(len(point), 1), count) / np.maximum(size, 1)
    centre = np.round(centre / (np.abs(centre).max(initial=0) or 1), 9)
    order = np.lexsort((centre.real, -np.round(centre.imag, 6), np.round(np.abs(centre), 6), -size))[: np.count_nonzero(size)]
    index = np.full(count + 1, -1)
    index[order] = np.arange(len(order))
    numbers, flag = np.zeros((3, len(xy)), dtype=np.int64), flag.copy()
    numbers[:, source], flag[source[placed]] = (index[sites.grid], sites.site.imag, sites.site.real), Flag.OK
    layouts = [sites.layouts[grid] for grid in order]
    return assemble(xy, *numbers, flag, [""] * len(order), layouts, axis_choices=[choices[grid] for grid in order])
