"""The three ways to a lattice: the user's own numbers, stored ``grid_*`` fields, or a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ..core.arrays import Array, Bools, Floats, Ints, members, run_starts
from ..core.errors import InputError
from ..core.lattice import Flag, Lattice, assemble, plan_xy, side_by_side
from ..core.numbering import Numbered, Remark, sites_from_numbers, stored_sites
from ..core.options import Hints, Neighbours, Pattern, PatternChoice
from ..core.progress import Progress
from ..core.text import tr
from .cells import distinct
from .fitting import fitted
from .labels import block_codes, label_numbers
from .repeats import first_of_each, repeated_error
from .source import Notes, Source, listing

STORED_FIELDS = ("grid_block", "grid_row", "grid_col", "grid_flag", "grid_type", "grid_fit")
# Above this share of trees on a site that is already taken, the repeats are no accident.
_MOST_REPEATS = 0.1


@dataclass(frozen=True)
class Siting:
    """What the user says of rows and blocks."""

    row_field: str = ""
    col_field: str = ""
    block_field: str = ""
    hints: Hints = Hints()
    refit: bool = False  # ignore stored grid_* fields
    neighbours: Neighbours = Neighbours.BY_PATTERN


@dataclass(frozen=True, eq=False)
class Sited:
    """A lattice, and where it came from."""

    lattice: Lattice
    origin: str  # in words, for the report
    labels: tuple[Array, Array] | None = None  # each tree's row and position as the layer has them
    refused_trees: tuple[Ints, ...] = ()  # for each of the lattice's refused blocks


def site_trees(source: Source, xy: Floats | None, siting: Siting, notes: Notes, progress: Progress) -> Sited:
    """Give each tree its site. ``xy`` is in ground metres, or None for a table."""
    if bool(siting.row_field) != bool(siting.col_field):
        raise InputError(tr("Only one of the row field and the position field is set. Set both, or neither."))
    if xy is None and siting.neighbours == Neighbours.SIX and siting.hints.pattern == PatternChoice.DETECT:
        # A table shows no pattern, and only one pattern has six neighbours.
        siting = replace(siting, hints=Hints(PatternChoice.TRIANGULAR))
    block, names = block_codes(source.column(siting.block_field)) if siting.block_field else (None, ["1"])
    own = np.zeros(source.count, dtype=np.int64) if block is None else block
    if siting.row_field:
        sited = _numbered(source, xy, own, names, siting, notes, progress)
    elif _has_stored(source, siting, xy is None):
        sited = _stored(source, xy, block, names, siting, notes, progress)
    elif xy is None:
        raise InputError(
            tr(
                'Layer "{layer}" has no geometry. Set the row and position fields, or load it with its x and y '
                "fields as points.",
                layer=source.name,
            )
        )
    else:
        sited = Sited(fitted(source, xy, siting.hints, block, names, progress), tr("fitted to the tree positions"))
    groups = dict(zip(names, members(own, len(names)))) if sited.lattice.refused else {}
    refused = tuple(groups.get(name, own[:0]) for name, _ in sited.lattice.refused)
    return replace(sited, refused_trees=refused)


def _stored_name(source: Source, name: str) -> str:
    return next((own for own in source.fields if own.lower() == name), "")


def _has_stored(source: Source, siting: Siting, table: bool) -> bool:
    if not all(_stored_name(source, name) for name in ("grid_row", "grid_col")):
        return False
    if table or (siting.hints.pattern == PatternChoice.DETECT and not siting.refit):
        return True
    if siting.refit or not _stored_name(source, "grid_type"):
        return not siting.refit
    # A pattern that the user insists on overrules a stored lattice of another pattern.
    wanted = (
        {"square", "rectangular"}
        if siting.hints.pattern == PatternChoice.RECTANGULAR
        else {siting.hints.pattern.name.lower()}
    )
    return set(distinct(source.column("grid_type")).keys) <= {"", *wanted}


def _numbered(
    source: Source, xy: Floats | None, block: Ints, names: list[str], siting: Siting, notes: Notes, progress: Progress
) -> Sited:
    fields = (siting.row_field, siting.col_field)
    labels = (source.column(fields[0]), source.column(fields[1]))
    row, position = (2 * label_numbers(column, field) for column, field in zip(labels, fields))

    def number(trees: Ints, row: Ints, position: Ints) -> Numbered:
        return sites_from_numbers(row, position, _positions(xy, trees), siting.hints.pattern)

    lattice = _build(source, xy, (block, row, position), names, number, fields, notes, progress)
    return Sited(
        replace(lattice, numbered=True), tr('from the fields "{row}" and "{col}"', row=fields[0], col=fields[1]), labels
    )


def _stored(
    source: Source,
    xy: Floats | None,
    own: Ints | None,
    names: list[str],
    siting: Siting,
    notes: Notes,
    progress: Progress,
) -> Sited:
    found = {name: source.column(name) for name in STORED_FIELDS if _stored_name(source, name)}
    row, position = (label_numbers(found[name], name) for name in ("grid_row", "grid_col"))
    block, stored_names = block_codes(found.get("grid_block", np.ones(source.count)))
    if own is None:
        placed = np.unique(block[~np.isnan(row + position)])
        names, block = [stored_names[code] for code in placed], np.searchsorted(placed, block)
    else:
        block, names = _crossed(own, names, block, stored_names, ~np.isnan(row + position))
    words = {name: distinct(found[name]) for name in ("grid_flag", "grid_type", "grid_fit") if name in found}

    def word(name: str, tree: int) -> str:
        return words[name].keys[words[name].codes[tree]] if name in words else ""

    def number(trees: Ints, row: Ints, position: Ints) -> Numbered:
        kind = word("grid_type", trees[0])
        if kind not in {pattern.value for pattern in Pattern}:
            return sites_from_numbers(row, position, _positions(xy, trees), siting.hints.pattern)
        return stored_sites(row, position, _positions(xy, trees), Pattern(kind))

    lattice = _build(source, xy, (block, row, position), names, number, ("grid_row", "grid_col"), notes, progress)
    flag = lattice.flag.copy()
    if "grid_flag" in words:
        was = np.array([key == Flag.DUPLICATE.word for key in words["grid_flag"].keys])[words["grid_flag"].codes]
        flag[was & (flag == Flag.OFF_GRID)] = Flag.DUPLICATE
    poor = tr("its stored lattice is marked as a poor fit")
    blocks = tuple(replace(b, doubt=poor) if word("grid_fit", b.trees[0]) == "poor" else b for b in lattice.blocks)
    labels = (found["grid_row"], found["grid_col"])
    return Sited(
        replace(lattice, flag=flag, blocks=blocks), tr("from the layer's grid_row and grid_col fields"), labels
    )


def _crossed(
    own: Ints, names: list[str], stored: Ints, stored_names: list[str], placed: Bools
) -> tuple[Ints, list[str]]:
    """The user's blocks, parted where one of them spans several stored lattices."""
    width = len(stored_names)
    pair = own * width + stored
    lone = np.setdiff1d(np.arange(len(names)), own[placed]) * width
    pairs = np.union1d(pair[placed], lone)
    shares = np.bincount(pairs // width)
    crossed = [
        names[a] if shares[a] == 1 else f"{names[a]} / {stored_names[b]}" for a, b in zip(*np.divmod(pairs, width))
    ]
    return np.searchsorted(pairs, pair), crossed


def _positions(xy: Floats | None, trees: Ints) -> Floats | None:
    return None if xy is None else xy[trees]


def _build(
    source: Source,
    xy: Floats | None,
    keys: tuple[Ints, Floats, Floats],
    names: Sequence[str],
    number: Callable[[Ints, Ints, Ints], Numbered],
    fields: tuple[str, str],
    notes: Notes,
    progress: Progress,
) -> Lattice:
    """The lattice of trees that come with a block, a row and a position."""
    block, row, position = keys
    flag = np.where(np.isnan(row + position), Flag.OFF_GRID, Flag.OK).astype(np.int8)
    if xy is not None:
        flag[np.isnan(xy[:, 0])] = Flag.NO_GEOMETRY
    usable = np.flatnonzero(flag == Flag.OK)
    if not len(usable):
        raise InputError(
            tr('No tree has values in both "{row}" and "{col}". Choose other fields.', row=fields[0], col=fields[1])
        )

    def crowded(extra: Ints) -> bool:
        own = [key[usable] for key in (*keys, extra)]
        order = np.lexsort(own)
        return bool(1 - run_starts(*(key[order] for key in own)).mean() > _MOST_REPEATS)

    if crowded(block):
        cause = tr('Many trees share the same "{row}" and "{col}".', row=fields[0], col=fields[1])
        raise repeated_error(source, cause, crowded)
    flag[usable[first_of_each(source, usable, keys) != usable]] = Flag.DUPLICATE

    sites = np.zeros((2, source.count), dtype=np.int64)
    plan = np.full((source.count, 2), np.nan)
    code = np.full(source.count, -1)
    kept: list[tuple[str, Numbered]] = []
    refused = []
    groups = members(np.where(flag == Flag.OK, block, -1), len(names))
    for (name, trees), _ in progress.over(list(zip(names, groups))):
        if not len(trees):
            refused.append((name, tr("none of its trees has a row and a position")))
            continue
        found = number(trees, row[trees].astype(np.int64), position[trees].astype(np.int64))
        sites[:, trees], code[trees] = (found.row, found.col), len(kept)
        plan[trees] = plan_xy(found.row, found.col, found.layout)
        kept.append((name, found))
    _report_remarks(kept, fields, notes)
    if xy is None:
        plan = side_by_side(plan, code, len(kept))
    layouts = [found.layout for _, found in kept]
    where = plan if xy is None else xy
    kept_names = [name for name, _ in kept]
    return assemble(
        where, code, sites[0], sites[1], flag, kept_names, layouts, refused=refused, measured=xy is not None
    )


def _report_remarks(blocks: list[tuple[str, Numbered]], fields: tuple[str, str], notes: Notes) -> None:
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
