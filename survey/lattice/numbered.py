"""The lattice of trees that come with row and position numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Callable

import numpy as np

from ...core.arrays import Floats, Ints, as_complex, members, run_starts
from ...core.errors import InputError
from ...core.lattice.blocks import Flag, Lattice, assemble, plan_xy, regroup, side_by_side
from ...core.lattice.numbering import NumberedSites, Remark, sites_from_numbers
from ...core.options import PatternChoice
from ...core.progress import Progress
from ...core.text import tr
from ..fields.cells import show
from ..fields.labels import label_numbers
from ..source import Notes, Source, listing
from .duplicates import first_of_each, pile_sizes, repeated_error
from .user_blocks import UserBlocks

# Above this share of trees on a site that is already taken, the repeats are no accident.
_MOST_REPEATS = 0.1
# In a table, labels beyond a long jump are strays if under _FEW_STRAYS of the trees have them. They are put _STRAY_GAP
# steps from the rest.
_FEW_STRAYS, _STRAY_GAP = 0.05, 10


def numbered_lattice(
    source: Source,
    xy: Floats | None,
    blocks: UserBlocks,
    fields: tuple[str, str],
    pattern: PatternChoice,
    notes: Notes,
    progress: Progress,
) -> tuple[Lattice, Ints]:
    """Build the lattice from the user's row and position ``fields``. Also return each duplicate's holder."""
    row, position = (2 * label_numbers(source.column(field), field) for field in fields)
    if xy is not None:
        xy = _spread_piles(xy, blocks.codes, row, position)

    def number(trees: Ints, row: Ints, position: Ints) -> NumberedSites:
        if xy is not None:
            return sites_from_numbers(row, position, xy[trees], pattern)
        row, position = (_pull_in_strays(source, *named, trees, notes) for named in zip(fields, (row, position)))
        return sites_from_numbers(row, position, None, pattern)

    keys = (blocks.codes, np.where(blocks.codes < 0, np.nan, row), position)
    lattice, holder = build_lattice(source, xy, keys, blocks.names, number, fields, notes, progress)
    if not lattice.grids:
        raise InputError(
            tr('No tree has values in both "{row}" and "{col}". Choose other fields.', row=fields[0], col=fields[1])
        )
    return replace(regroup(lattice, blocks.codes, blocks.names), numbered=True), holder


def _spread_piles(xy: Floats, block: Ints, row: Floats, position: Floats) -> Floats:
    """Return the positions, with records that share a point but not a site moved to where their numbers put them."""
    piled = pile_sizes(xy, 2) > 0
    if not piled.any():
        return xy
    sites = np.unique(np.column_stack([xy, row, position])[piled & ~np.isnan(row + position)], axis=0)
    piled &= np.isin(as_complex(xy), as_complex(sites[pile_sizes(sites[:, :2], 2) > 0, :2]))
    xy, usable = xy.copy(), ~np.isnan(row + position + xy[:, 0])
    for code in np.unique(block[piled & usable]):
        trees = np.flatnonzero(usable & (block == code))
        line = np.unique(row[trees], return_inverse=True)[1]
        terms = np.column_stack(
            [np.ones(len(trees)), row[trees] - row[trees].mean(), position[trees] - position[trees].mean()]
        )
        # Alternate rows are fitted apart, since they may be staggered or counted from the other end.
        for alike in (line % 2 == 0, line % 2 == 1):
            known, lost = alike & ~piled[trees], alike & piled[trees]
            if known.sum() > lost.sum() > 0:
                fitted = terms @ np.linalg.lstsq(terms[known], xy[trees[known]], rcond=None)[0]
                shift = np.zeros((line.max() + 1, 2))
                np.add.at(shift, line[known], (xy[trees] - fitted)[known] / np.bincount(line[known])[line[known], None])
                xy[trees[lost]] = fitted[lost] + shift[line[lost]]
    return xy


def _pull_in_strays(source: Source, field: str, numbers: Ints, trees: Ints, notes: Notes) -> Ints:
    """Return a table's rows or positions, with the few far beyond the rest brought near enough to share a map."""
    used, index = np.unique(numbers, return_inverse=True)
    if len(used) < 3:
        return numbers
    jumps = np.diff(used)
    step, below = int(np.quantile(jumps, 0.25)), np.cumsum(np.bincount(index))[:-1] / len(numbers)
    wide = (jumps > step * max(2 * _STRAY_GAP, len(used) / 2)) & (np.minimum(below, 1 - below) < _FEW_STRAYS)
    if not wide.any():
        return numbers
    first = np.flatnonzero(wide)[0]
    label = show(source.column(field)[trees[index == first + (below[first] > 0.5)][0]])
    text = tr(
        'The label {label} in "{field}" lies far beyond all others. Its trees are drawn and tested {gap} steps from '
        "the rest. If it is a slip or stands for unknown, correct it or leave it blank.",
        label=label,
        field=field,
        gap=_STRAY_GAP,
    )
    notes.warn(text)
    return np.append(0, np.cumsum(np.where(wide, step * _STRAY_GAP, jumps)))[index]


def build_lattice(
    source: Source,
    xy: Floats | None,
    keys: tuple[Ints, Floats, Floats],
    names: Sequence[str],
    number: Callable[[Ints, Ints, Ints], NumberedSites],
    fields: tuple[str, str],
    notes: Notes,
    progress: Progress,
) -> tuple[Lattice, Ints]:
    """Build a lattice with a block for each grid. Also return each duplicate's holder.

    ``keys`` are each tree's grid, row and position. ``number`` turns those of one grid into sites.
    """
    block, row, position = keys
    flag = np.where(np.isnan(row + position), Flag.OFF_GRID, Flag.OK).astype(np.int8)
    if xy is not None:
        flag[np.isnan(xy[:, 0])] = Flag.NO_GEOMETRY
    usable = np.flatnonzero(flag == Flag.OK)

    def crowded(extra: Ints) -> bool:
        columns = [key[usable] for key in (*keys, extra)]
        order = np.lexsort(columns)
        return bool((~run_starts(*(key[order] for key in columns))).sum() > _MOST_REPEATS * len(usable))

    if crowded(block):
        cause = tr('Many trees share the same "{row}" and "{col}".', row=fields[0], col=fields[1])
        raise repeated_error(source, cause, crowded, np.column_stack([position, row, block])[usable])
    holder, first = np.full(source.count, -1), first_of_each(source, usable, keys)
    holder[usable] = np.where(first == usable, -1, first)
    flag[holder >= 0] = Flag.DUPLICATE

    sites = np.zeros((2, source.count), dtype=np.int64)
    plan = np.full((source.count, 2), np.nan)
    code = np.full(source.count, -1)
    kept: list[tuple[str, NumberedSites]] = []
    groups = members(np.where(flag == Flag.OK, block, -1), len(names))
    for (name, trees), _ in progress.over(list(zip(names, groups))):
        if not len(trees):
            continue
        found = number(trees, row[trees].astype(np.int64), position[trees].astype(np.int64))
        sites[:, trees], code[trees] = (found.row, found.col), len(kept)
        plan[trees] = plan_xy(found.row, found.col, found.layout)
        kept.append((name, found))
    _report_remarks(kept, fields, notes)
    if xy is None and kept:
        plan = side_by_side(plan, code, len(kept))
    layouts = [found.layout for _, found in kept]
    where = plan if xy is None else xy
    kept_names = [name for name, _ in kept]
    lattice = assemble(where, code, sites[0], sites[1], flag, kept_names, layouts, measured=xy is not None)
    return lattice, holder


def _report_remarks(blocks: list[tuple[str, NumberedSites]], fields: tuple[str, str], notes: Notes) -> None:
    texts = {
        Remark.UNRELATED: tr("trees with consecutive positions do not stand in rows. Check the two fields."),
        Remark.SERPENTINE: tr(
            "some rows are counted from the other end, as on a serpentine walk. They were turned round."
        ),
        Remark.SKIPPED: tr("some numbers are skipped where the ground has no gap. They were closed up."),
        Remark.SHIFTED: tr("the rows start their count at different places. They were lined up by the map."),
        Remark.UNCOUNTED: tr(
            "the numbers do not count an alley or gap, so the trees on its two sides are taken as neighbours."
        ),
        Remark.NOT_IN_LINE: tr(
            "equal positions do not line up between rows, so only neighbours along the row are used."
        ),
        Remark.OTHER_PATTERN: tr(
            "the trees do not stand in the chosen pattern. The numbers and the pattern are used as given."
        ),
    }
    for remark in Remark:
        names = [name for name, found in blocks if remark in found.remarks]
        if not names:
            continue
        if remark is Remark.STAGGER_ASSUMED:
            notes.warn(tr("The second, fourth and further even rows are taken as shifted half a step forward."))
            continue
        text = tr(
            'The numbering in "{row}" and "{col}" disagrees with the geometry in block {blocks}: {how} To go by the '
            "map alone, clear the row and position fields, or run Fit planting lattice.",
            row=fields[0],
            col=fields[1],
            blocks=listing(names),
            how=texts[remark],
        )
        if remark is Remark.UNRELATED:
            raise InputError(text)
        notes.warn(text)
