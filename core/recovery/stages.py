"""From coordinates to a ``Lattice``: the stages of recovery in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Bools, Floats, Ints, as_complex, ranks
from ..errors import InputError
from ..lattice.blocks import Flag, Lattice, assemble, regroup
from ..options import Hints, Pattern, PatternChoice
from ..progress import SILENT, Progress
from ..text import tr
from . import constants as c
from .addresses import count_trees
from .basis import total
from .blocks import gather
from .direction import Lattices, choose_rows
from .duplicates import DistinctTrees, distinct_trees, keep_best_records, refuse_superposed, second_parts
from .hints import Wanted
from .lattices.placing import place
from .lattices.search import find_patches, keep_lattices
from .sites import Sites, give_sites
from .tracing import Traced, trace_rows

NO_HINTS = Hints()


class NoLattice(InputError):
    """No block of the layer stands on a lattice or in rows."""


@dataclass(frozen=True, eq=False)
class Stages:
    """What the stages found, up to the sites. Arrays have an element for each of ``trees.points``."""

    trees: DistinctTrees
    record: Ints  # that stands for each tree
    periodic: Bools  # it seemed to stand on a lattice, sound or not
    lattices: Lattices
    traced: Traced
    sites: Sites
    twice: Bools  # it proved to be a second record of another tree


def run_stages(xy: Floats, hints: Hints, block: Ints | None, progress: Progress) -> Stages:
    """Run the stages that give the trees at ``xy`` their sites. All of them have a position and, if given, a block."""
    group = np.zeros(len(xy), dtype=int) if block is None else np.unique(block, return_inverse=True)[1]
    trees = distinct_trees(as_complex(xy), group, progress.part(0, 0.25))
    points = trees.points
    wanted = Wanted(hints, points.unit, trees.rounding / points.unit)

    patches = find_patches(points, wanted, progress.part(0.25, 0.65))
    refuse_superposed(patches)
    periodic = keep_lattices(patches, wanted, block is not None, progress.part(0.65, 0.8))
    record = keep_best_records(trees, patches)
    flag = place(patches)
    lattices = choose_rows(patches, flag == Flag.OK, wanted)

    free = (flag == Flag.OFF_GRID) & (hints.pattern is not PatternChoice.IRREGULAR)
    traced = trace_rows(points, lattices, free, periodic, wanted, progress.part(0.85, 1))
    sites = give_sites(lattices, traced, wanted)
    # In a stand that was not planted, trees may grow as close as they like.
    planted = (np.bincount(points.group, sites.grid >= 0) > points.group_size / 2)[points.group]
    twice = (flag == Flag.DUPLICATE) | (traced.twice & planted)
    twice |= second_parts(trees, sites.grid < 0, flag == Flag.OK, traced.field.spacing)
    return Stages(trees, record, periodic, lattices, traced, sites, twice)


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
    found = run_stages(xy[known], hints, None if block is None else block[known], progress.part(0, 0.85))
    points, record, sites = found.trees.points, known[found.record], found.sites
    if (sites.grid < 0).all() and hints != NO_HINTS and hints.pattern is not PatternChoice.IRREGULAR:
        raise NoLattice(
            tr(
                "No lattice with the pattern, spacing or bearing given fits the {trees:,} trees. Check them "
                "(metres, and degrees clockwise from north), or leave them blank to have them detected.",
                trees=len(known),
            )
        )
    flag = np.where(located, Flag.OFF_GRID, Flag.NO_GEOMETRY).astype(np.int8)
    flag[known], flag[record[~found.twice]] = Flag.DUPLICATE, Flag.OFF_GRID

    lattice = _lattice_of(sites, found.lattices, xy, flag, record, hints)
    if block is None:
        near = np.zeros((len(xy), points.near.shape[1]), dtype=np.int32)
        near[record] = record[points.near]
        block = gather(lattice, merge=True, near=near, progress=progress.part(0.87, 0.93))
        size = np.bincount(block[block >= 0])
        block, names = np.append(ranks(-size), -1)[block], [str(number + 1) for number in range(np.count_nonzero(size))]
    # A few trees in line among many that are not make no rows.
    on_site, group = sites.grid >= 0, block[record] + 1
    in_rows = (2 * np.bincount(group, on_site) > np.bincount(group, ~found.twice))[group]
    large = (np.bincount(sites.grid + 1)[sites.grid + 1] >= c.AREA_TREES) & (sites.grid < len(found.lattices.choice))
    scrap = on_site & ~in_rows & ~large
    if scrap.any():
        sites = replace(sites, grid=np.where(scrap, -1, sites.grid))
        lattice = _lattice_of(sites, found.lattices, xy, flag, record, hints)
    lattice = regroup(lattice, block, names)

    standing, counted = np.zeros(len(xy), dtype=bool), np.full((2, len(xy)), np.nan)
    standing[np.concatenate([each.trees for each in lattice.blocks])] = True
    field, wanted = (
        replace(found.traced.field, way=sites.way, group=group),
        standing[record] & (in_rows | (sites.grid >= 0)),
    )
    # A tree amid others that are on no lattice may fit one by chance, and must not say where its rows pass.
    on_lattice = (sites.grid >= 0) & (sites.grid < len(found.lattices.choice))
    doubtful = large & (on_lattice[points.near].mean(axis=1) < c.HOST_COMPANY)
    sites = replace(sites, grid=np.where(doubtful, -1, sites.grid))
    counted[:, record] = count_trees(field, points.point, sites, found.lattices.steps, wanted, progress.part(0.93, 1))
    # Rounding would have moved the trees off their sites.
    exact = np.abs(found.lattices.centre - points.point) * points.unit < c.LEAST_ERROR * found.trees.rounding
    exact &= found.lattices.label >= 0
    return replace(lattice, counted=counted, rounding=found.trees.rounding * (exact.mean() < c.COVERED))


def _lattice_of(sites: Sites, lattices: Lattices, xy: Floats, flag: Ints, record: Ints, hints: Hints) -> Lattice:
    """Return a block for each grid: by size, then from the middle of the layer outward, then from the north-west."""
    placed, count = sites.grid >= 0, len(sites.layouts)
    size, point = np.bincount(sites.grid[placed], minlength=count), as_complex(xy[record[placed]])
    centre = total(sites.grid[placed], point - point.sum() / max(len(point), 1), count) / np.maximum(size, 1)
    centre /= np.abs(centre).max(initial=0) or 1
    order = np.lexsort((centre.real, -np.round(centre.imag, 6), np.round(np.abs(centre), 6), -size))
    order, index = order[size[order] > 0], np.full(count + 1, -1)
    index[order] = np.arange(len(order))
    numbers, flag = np.zeros((3, len(xy)), dtype=np.int64), flag.copy()
    numbers[:, record], flag[record[placed]] = (index[sites.grid], sites.site.imag, sites.site.real), Flag.OK
    layouts = [sites.layouts[grid] for grid in order]
    lattice = assemble(xy, numbers[0], numbers[1], numbers[2], flag, [""] * len(order), layouts)

    grids = list(lattice.grids)
    for at, (grid, found) in enumerate(zip(grids, order)):
        if found < len(lattices.choice):
            grids[at] = replace(grid, axis_choice=lattices.choice[found])
        elif grid.layout is Pattern.ROWS and hints.pattern is PatternChoice.DETECT and not grid.curved:
            close = grid.row.max() > 1 and grid.frame.row_gap < c.CLOSE_ROWS * grid.frame.spacing
            grids[at] = replace(grid, close_rows=close)
    return lattice.with_grids(grids)
