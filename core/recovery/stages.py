"""From coordinates to a ``Lattice``: the stages of recovery in order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array, Floats, Ints, as_complex, ranks
from ..lattice.blocks import Flag, Lattice, assemble, regroup
from ..options import Hints, PatternChoice
from ..progress import SILENT, Progress
from . import refusals
from .finish.doubles import doubled
from .finish.doubts import placing_doubt
from .finish.gathering import gather
from .finish.halving import undo_halving
from .fits import Fits, finish
from .grid import total
from .hints import Wanted
from .overlap import CROWDED_SHARE, PILED_SHARE, distinct_points, superposed_share, twin_share
from .search.rounds import find_patches
from .stand import survey

NO_HINTS = Hints()


def _recover(
    xy: Floats,
    hints: Hints = NO_HINTS,
    block: Ints | None = None,
    names: Sequence[str] = (),
    progress: Progress = SILENT,
) -> Lattice:
    """The blocks and sites of trees at ``xy``: (n, 2) ground coordinates in any unit, NaN without geometry.

    ``block``, if given, indexes ``names``, with -1 for a record in none. Otherwise the blocks are found, and named
    "1", "2", ... from the largest down. Raises ``Overlap`` if the trees pile up, and ``NoLattice`` if no lattice
    agrees with the hints.
    """
    located = np.isfinite(xy).all(axis=1)
    known = np.flatnonzero(located if block is None else located & (block >= 0))
    if not len(known):
        raise refusals.no_trees()
    group = np.unique(np.zeros(len(known), int) if block is None else block[known], return_inverse=True)[1]
    ground = as_complex(xy[known])
    # Records at the very same point count once, since a pile of them would be each other's only neighbours.
    first, copies = distinct_points(ground, group)
    _refuse_overlap(float(np.average(copies > 1, weights=copies)), PILED_SHARE)
    repeats, known, group = np.delete(known, first), known[first], group[first]
    stand = survey(ground[first], group, progress.part(0.02, 0.2))
    _refuse_overlap(twin_share(stand, copies[stand.source]), PILED_SHARE)
    if hints.pattern is PatternChoice.IRREGULAR:
        fits = Fits(np.full(len(stand), -1), np.zeros(len(stand), complex), np.full(len(stand), Flag.OFF_GRID), [], [])
    else:
        wanted = Wanted(hints, stand.unit)
        patches = find_patches(stand, wanted, progress.part(0.2, 0.72))
        undo_halving(patches, wanted)
        _refuse_overlap(superposed_share(patches, progress.part(0.72, 0.73)), CROWDED_SHARE)
        fits = finish(patches, wanted, block is not None, progress.part(0.73, 0.92))
        if not fits.placed.any() and hints != NO_HINTS:
            raise refusals.no_lattice(len(known))

    source = known[stand.source]
    lattice = _lattice_of(fits, xy, source)
    lattice.flag[source[doubled(stand, lattice.flag[source])]] = Flag.DUPLICATE
    lattice.flag[repeats] = Flag.DUPLICATE
    progress(0.94)
    if block is not None:
        return regroup(lattice, block, names)
    near = np.zeros((len(xy), stand.near.shape[1]), dtype=np.int32)
    near[source] = source[stand.near]
    found = gather(lattice, merge=True, near=near, progress=progress.part(0.94, 1))
    size = np.bincount(found[found >= 0])
    rank = ranks(-size)
    return regroup(lattice, np.append(rank, -1)[found], [str(own + 1) for own in range(np.count_nonzero(size))])


def _lattice_of(fits: Fits, xy: Floats, source: Ints) -> Lattice:
    """A block for each fit, the largest first. ``source`` is the record of each of the stand's trees."""
    chosen = _largest_first(fits, as_complex(xy[source]))
    index = np.full(len(fits.layouts) + 1, -1)
    index[chosen] = np.arange(len(chosen))
    index = index[fits.label]
    flag = np.where(np.isfinite(xy).all(axis=1), Flag.OFF_GRID, Flag.NO_GEOMETRY).astype(np.int8)
    flag[source[index >= 0]] = fits.flag[index >= 0]
    numbers = np.zeros((3, len(xy)), dtype=np.int64)
    numbers[:, source] = index, fits.site.imag, fits.site.real
    # Doubles say nothing against a lattice.
    trees, fitting = (
        np.bincount(index[(index >= 0) & own], minlength=len(chosen)) for own in (True, fits.flag != Flag.OFF_GRID)
    )
    doubts = [fits.doubts[fit] or placing_doubt(*counts) for fit, *counts in zip(chosen, fitting, trees)]
    layouts = [fits.layouts[fit] for fit in chosen]
    return assemble(xy, numbers[0], numbers[1], numbers[2], flag, [""] * len(chosen), layouts, poor_fits=doubts)


def _refuse_overlap(share: float, limit: float) -> None:
    if share > limit:
        raise refusals.overlap(share)


def _largest_first(fits: Fits, ground: Array) -> Ints:
    """The fits that place any tree, by size, then from the middle of the layer outward, then from the north-west."""
    placed, size = fits.flag == Flag.OK, fits.placed
    if not placed.any():
        return np.zeros(0, dtype=int)
    point = ground[placed] - ground[placed].mean()
    centre = total(fits.label[placed], point, len(size)) / np.maximum(size, 1) / (np.abs(point).max() or 1)
    order = np.lexsort((centre.real, -np.round(centre.imag, 6), np.round(np.abs(centre), 6), -size))
    return order[size[order] > 0]


def recover(
    xy: Floats,
    hints: Hints = NO_HINTS,
    block: Ints | None = None,
    names: Sequence[str] = (),
    progress: Progress = SILENT,
) -> Lattice:
    """Return the lattice, with each row counted from its first tree."""
    lattice = _recover(xy, hints, block, names, progress)
    counted = np.full((2, len(xy)), np.nan)
    for grid in lattice.grids:
        first = grid.col[np.searchsorted(grid.row, grid.row)]
        counted[:, grid.trees] = grid.row + grid.rows_before, grid.col - first + 1
    return replace(lattice, counted=counted)
