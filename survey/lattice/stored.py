"""The lattice that an earlier fit left in the ``grid_*`` fields, checked against the map, and its addresses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints, members
from ...core.errors import InputError
from ...core.graph.natural_neighbours import nearest
from ...core.lattice.addresses import from_first_site, shared_addresses
from ...core.lattice.blocks import Flag, Grid, Lattice, regroup
from ...core.lattice.missing import missing_sites
from ...core.lattice.numbering import NumberedSites, check_sites, nearest_sites, sites_from_numbers, stored_sites
from ...core.options import Hints, Pattern, PatternChoice
from ...core.progress import Progress
from ...core.recovery import NoLattice, Overlap, recover
from ...core.recovery.blocks import gather
from ...core.recovery.constants import SAME_TREE, WIDEST_DOUBLE
from ...core.text import tr
from ..fields.cells import distinct
from ..fields.labels import block_codes, label_numbers
from ..source import Notes, Source, listing
from .cache import cached_recover
from .numbered import build_lattice
from .user_blocks import UserBlocks

STORED_SITE = ("grid_row", "grid_col")
STORED_FIELDS = ("grid_block", *STORED_SITE, "grid_flag", "grid_type", "grid_fit", "grid_part", "grid_key")
STORED_ADDRESS = ("row_no", "tree_no")
# In a layer that nobody has edited, fewer than this share of the duplicates stand far from every other record.
_MANY_GONE = 0.05


@dataclass(eq=False)
class StoredFields:
    """What the fields say of each tree."""

    block: Ints  # a code for each lattice of each block
    names: list[str]  # for each code its block's, blank for the trees that have none
    row: Floats  # NaN where there is none
    position: Floats
    flag: Array  # these three are words, blank where the layer has none
    kind: Array
    fit: Array
    addresses: Floats | None = None  # None in a layer that was fitted before there were any
    edited: frozenset[str] = frozenset()  # the blocks whose grid_row and grid_col are not those of the fit

    @property
    def numbered(self) -> Bools:
        """Which trees have a site."""
        return ~np.isnan(self.row + self.position)

    def sites(self, trees: Ints, xy: Floats | None, pattern: PatternChoice) -> NumberedSites:
        """Return the sites of some trees of one block."""
        row, position = self.row[trees].astype(np.int64), self.position[trees].astype(np.int64)
        kind, where = self.kind[trees].max(), None if xy is None else xy[trees]
        if kind not in {known.value for known in Pattern}:
            return sites_from_numbers(row, position, where, pattern)
        return stored_sites(row, position, where, Pattern(kind))


def has_stored(source: Source) -> bool:
    """Return whether the layer has stored sites."""
    return all(_has(source, name) for name in STORED_SITE)


def has_addresses(source: Source) -> bool:
    """Return whether the layer has a fit's addresses. With no ``grid_key``, fields of those names are the user's."""
    return all(_has(source, name) for name in (*STORED_ADDRESS, "grid_key"))


def site_keys(sites: Floats) -> Floats:
    """Return ``grid_key``, by which a later run knows whether ``grid_row`` and ``grid_col`` were edited."""
    return 10_000 * sites[0] + sites[1]


def stored_as(source: Source, pattern: PatternChoice) -> bool:
    """Return whether the stored patterns agree with the one that the user chose."""
    if pattern in (PatternChoice.DETECT, PatternChoice.IRREGULAR) or not _has(source, "grid_type"):
        return pattern != PatternChoice.IRREGULAR
    wanted = {"square", "rectangular"} if pattern == PatternChoice.RECTANGULAR else {pattern.name.lower()}
    return set(distinct(source.column("grid_type")).keys) <= {"", *wanted}


def _has(source: Source, name: str) -> bool:
    return any(field.lower() == name for field in source.fields)


def read_stored(
    source: Source,
    xy: Floats | None,
    blocks: UserBlocks | None,
    pattern: PatternChoice,
    notes: Notes,
    progress: Progress,
) -> StoredFields | None:
    """Read the stored sites, and find new ones for trees that were added or moved. Return None if no site holds."""

    def words(name: str) -> Array:
        found = distinct(source.column(name) if _has(source, name) else np.full(source.count, np.nan))
        return np.array(found.keys, dtype=object)[found.codes]

    row, position = (label_numbers(source.column(name), name).copy() for name in STORED_SITE)
    block, names = block_codes(source.column("grid_block") if _has(source, "grid_block") else np.ones(source.count))
    if _has(source, "grid_block"):
        block = np.where((words("grid_block") == "") & np.isnan(row + position), len(names), block)
    # A tree that was numbered by hand has no part, and is taken to be on its block's first lattice.
    part = (
        label_numbers(source.column("grid_part"), "grid_part") if _has(source, "grid_part") else np.ones(source.count)
    )
    pairs, code = np.unique(block + 1j * np.nan_to_num(part, nan=1), return_inverse=True)
    names = [[*names, ""][int(pair.real)] for pair in pairs]
    stored = StoredFields(code, names, row, position, words("grid_flag"), words("grid_type"), words("grid_fit"))
    if has_addresses(source):
        _read_addresses(source, stored, notes)
    if xy is None:
        return stored
    located = ~np.isnan(xy[:, 0])
    if blocks is not None:
        stored.flag[(stored.flag == Flag.OUTSIDE.word) & (blocks.codes >= 0)] = ""
    stored.flag[_lone_duplicates(stored, xy, progress.part(0, 0.2))] = ""
    added = (
        located & ~stored.numbered & ~np.isin(stored.flag, [Flag.DUPLICATE.word, Flag.OFF_GRID.word, Flag.OUTSIDE.word])
    )
    astray = _astray(stored, xy, notes, progress.part(0.2, 0.3))
    if not (added | astray).any():
        return stored
    stored.row[astray], stored.flag[astray] = np.nan, ""
    if stored.addresses is not None:
        stored.addresses[:, astray] = np.nan
    stored.block[~stored.numbered] = len(stored.names)
    # These have just lost their blocks, and must not pass for trees that the fit left out of every block.
    stored.flag[stored.flag == Flag.OFF_GRID.word] = ""
    stored.names.append("")
    kept = int((stored.numbered & located).sum())
    notes.warn(
        tr(
            "The grid fields are out of date, as after trees are added, moved or deleted, or blocks added: {added:,} "
            "trees have no stored site, and {astray:,} do not stand at theirs. They were sited afresh for this run, "
            "and {kept:,} keep their numbers. To renew the fields, run Fit planting lattice.",
            added=int(added.sum()),
            astray=int(astray.sum()),
            kept=kept,
        )
    )
    if not kept:
        return None
    rest = _join_blocks(stored, xy, np.flatnonzero(added | astray), progress.part(0.3, 0.5))
    _add_blocks(stored, xy, rest, pattern, progress.part(0.5, 1))
    return stored


def _read_addresses(source: Source, stored: StoredFields, notes: Notes) -> None:
    """Read the addresses, and drop those of the blocks whose sites were edited."""
    *numbers, key = (label_numbers(source.column(name), name) for name in (*STORED_ADDRESS, "grid_key"))
    changed = stored.numbered & (key != site_keys(np.array([stored.row, stored.position])))
    stored.edited = frozenset(stored.names[code] for code in np.unique(stored.block[changed]))
    dropped = _in_edited_blocks(stored)
    stored.addresses = np.where(dropped, np.nan, numbers)
    if names := [stored.names[code] for code in np.unique(stored.block[dropped & ~np.isnan(numbers[0])])]:
        notes.warn(
            tr(
                "In block {blocks}, grid_row or grid_col was edited after the fit, so those two are cited as the row "
                "and position, and row_no and tree_no are not used. To correct an address, edit row_no and tree_no "
                "instead.",
                blocks=listing(list(dict.fromkeys(names)), 5),
            )
        )


def _in_edited_blocks(stored: StoredFields) -> Bools:
    return np.array([name in stored.edited for name in stored.names])[stored.block]


def stored_addresses(stored: StoredFields, sites: Floats, lattice: Lattice, notes: Notes) -> Floats:
    """Return each record's address as the layer has it. An older layer or an edited block cites its ``sites``."""
    if stored.addresses is None:
        return sites
    addresses = np.where(_in_edited_blocks(stored) & (lattice.flag == Flag.OK), sites, stored.addresses)
    standing = np.isin(lattice.flag, (Flag.OK, Flag.OFF_GRID)) & (lattice.block >= 0)
    addresses[:, ~standing | np.isnan(addresses).any(axis=0)] = np.nan
    shared = shared_addresses(lattice.block, addresses)
    on_sites = shared & (lattice.flag == Flag.OK)
    pairs = np.unique(np.column_stack([lattice.block, stored.block])[on_sites], axis=0)
    blocks = [block for block, _ in {(block, stored.names[code]) for block, code in pairs}]
    if len(joined := np.flatnonzero(np.bincount(np.array(blocks, dtype=int)) > 1)):
        notes.warn(
            tr(
                "Block {blocks} holds several blocks of the fit, whose addresses repeat. Its rows were numbered afresh "
                "for this run. To keep such numbers, run Fit planting lattice with these blocks.",
                blocks=listing([lattice.blocks[block].name for block in joined], 5),
            )
        )
        afresh = np.isin(lattice.block, joined)
        addresses, shared = np.where(afresh, lattice.sites, addresses), shared & ~afresh
    if shared.any():
        row, number = min(addresses[:, shared].T.tolist())
        notes.warn(
            tr(
                "Trees that share their row_no and tree_no with another: {count:,}, as at row {row:g}, position "
                "{position:g}. Those numbers are not used. Correct them, or run Fit planting lattice again.",
                count=int(shared.sum()),
                row=row,
                position=number,
            )
        )
    return np.where(shared, np.nan, addresses)


def _lone_duplicates(stored: StoredFields, xy: Floats, progress: Progress) -> Ints:
    """Return the records flagged as duplicates whose twin has since been deleted or moved."""
    located, flagged = ~np.isnan(xy[:, 0]), (stored.flag == Flag.DUPLICATE.word) & ~stored.numbered
    doubles, others = np.flatnonzero(located & flagged), np.flatnonzero(located & ~flagged)
    if not len(doubles) or len(others) < 2:
        return doubles
    distance, near = nearest(xy[others], xy[doubles], 12)
    clearance = nearest(xy[others], xy[others[near.ravel()]], 2)[0][:, 1].reshape(near.shape)
    apart = distance[:, 0] / np.maximum(np.quantile(clearance, 0.75, axis=1), 1e-9)
    # Twins on a seam between image tiles stand well apart, so those are doubted only where many have gone.
    lone = apart > (SAME_TREE if np.mean(apart > WIDEST_DOUBLE) > _MANY_GONE else WIDEST_DOUBLE)
    if not lone.any():
        return doubles[lone]
    try:
        twinned = cached_recover(xy, Hints(), None, (), progress).flag == Flag.DUPLICATE
    except (NoLattice, Overlap):
        return doubles[apart > WIDEST_DOUBLE]
    return doubles[lone & ~twinned[doubles] & ~twinned[others[near[:, 0]]]]


def _astray(stored: StoredFields, xy: Floats, notes: Notes, progress: Progress) -> Bools:
    astray, beside = np.zeros((2, len(xy)), dtype=bool)
    for trees, _ in progress.over(_blocks(stored, xy)):
        in_line = stored.kind[trees].max() != Pattern.ROWS.value
        checked = check_sites(stored.row[trees], stored.position[trees], xy[trees], in_line)
        # Where few trees agree with each other, they may do so by chance.
        astray[trees] = checked.astray | (checked.astray.mean() > 0.6)
        # Traced rows may be so uneven that a tree seems a site away, so there only edited numbers are remarked on.
        beside[trees] = checked.beside & (in_line or stored.addresses is None or _in_edited_blocks(stored)[trees[0]])
    if (beside := beside & ~astray).any():
        notes.warn(
            tr(
                "Trees that stand about one site away from their grid_row and grid_col: {count:,}. The numbers are "
                "kept, since they may be corrected by hand. If the trees were moved, run Fit planting lattice again.",
                count=int(beside.sum()),
            )
        )
    return astray


def _blocks(stored: StoredFields, xy: Floats) -> list[Ints]:
    usable = stored.numbered & ~np.isnan(xy[:, 0])
    return [trees for trees in members(np.where(usable, stored.block, -1), len(stored.names)) if len(trees)]


def _join_blocks(stored: StoredFields, xy: Floats, rest: Ints, progress: Progress) -> Ints:
    """Number the trees that stand at a site of a stored block, and return the others."""
    for trees, _ in progress.over(sorted(_blocks(stored, xy), key=len, reverse=True)):
        if not len(rest) or len(trees) < 4 or not stored.kind[trees].max():
            continue
        trees = trees[np.unique(stored.row[trees] + 1j * stored.position[trees], return_index=True)[1]]
        sites = stored.sites(trees, xy, PatternChoice.DETECT)
        layout = Pattern.RECTANGULAR if sites.layout is Pattern.SQUARE else sites.layout
        stagger = int((stored.position[trees] != sites.col + sites.row // 2).any())
        grid = Grid("", layout, trees, sites.row, sites.col, xy[trees], stagger)
        row, col, placed = nearest_sites(grid, xy[rest])
        new, rest = rest[placed], rest[~placed]
        stored.block[new], stored.row[new] = stored.block[trees[0]], row[placed]
        stored.position[new] = grid.position(row, col)[placed]
    return rest


def _add_blocks(stored: StoredFields, xy: Floats, rest: Ints, pattern: PatternChoice, progress: Progress) -> None:
    """Fit the trees that stand in no stored block. Their blocks take the next free numbers."""
    if not len(rest):
        return
    try:
        lattice = recover(xy[rest], Hints(pattern), progress=progress)
    except (NoLattice, Overlap):
        return
    stored.flag[rest[lattice.flag == Flag.DUPLICATE]] = Flag.DUPLICATE.word
    if stored.addresses is not None and lattice.counted is not None:
        # Any two trees make a row and any three a grid, so those get no address.
        planted = np.array([*(len(grid.trees) > 3 for grid in lattice.grids), False])[lattice.grid]
        stored.addresses[:, rest[planted]] = from_first_site(lattice, lattice.counted, missing_sites(lattice))[
            :, planted
        ]
    before = len(stored.names)
    for grid in lattice.grids:
        trees = rest[grid.trees]
        stored.block[trees], stored.row[trees] = len(stored.names), grid.row + grid.rows_before
        stored.position[trees] = grid.position(grid.row, grid.col)
        stored.kind[trees], stored.fit[trees] = grid.pattern.value, "fair" if grid.close_rows else ""
        stored.names.append(str(_last_number(stored.names[:before]) + int(grid.name)))


def _last_number(names: list[str]) -> int:
    return max((int(name) for name in names if name.isdecimal()), default=0)


def stored_lattice(
    source: Source,
    stored: StoredFields,
    xy: Floats | None,
    user_blocks: UserBlocks | None,
    pattern: PatternChoice,
    notes: Notes,
    progress: Progress,
) -> tuple[Lattice, Ints]:
    """Build the stored lattice, within the user's blocks if there are any. Also return each duplicate's holder."""
    outside = (stored.flag == Flag.OUTSIDE.word) & ~stored.numbered if user_blocks is None else user_blocks.codes < 0
    pairs, grid = np.unique(stored.block + 1j * (0 if user_blocks is None else user_blocks.codes), return_inverse=True)

    def number(trees: Ints, *_: Ints) -> NumberedSites:
        return stored.sites(trees, xy, pattern)

    keys = (grid, np.where(outside, np.nan, stored.row), stored.position)
    names = [stored.names[int(pair.real)] for pair in pairs]
    lattice, holder = build_lattice(source, xy, keys, names, number, STORED_SITE, notes, progress)
    siteless = lattice.flag == Flag.OFF_GRID
    lattice.flag[siteless & (stored.flag == Flag.DUPLICATE.word)] = Flag.DUPLICATE
    lattice.flag[siteless & outside] = Flag.OUTSIDE
    lattice = lattice.with_grids([_as_fitted(grid, stored.fit[grid.trees]) for grid in lattice.grids])
    return regroup(lattice, user_blocks.codes, user_blocks.names) if user_blocks else _as_named(lattice, stored), holder


def _as_fitted(grid: Grid, fit: Array) -> Grid:
    """Return a grid with what its trees' ``grid_fit`` says of it. Traced rows are only fair where they are close."""
    if np.mean(fit == "poor") > 0.5:
        return replace(grid, poor_fit=tr("its stored lattice is marked as a poor fit"))
    return replace(grid, close_rows=True) if grid.layout is Pattern.ROWS and np.mean(fit == "fair") > 0.5 else grid


def _as_named(lattice: Lattice, stored: StoredFields) -> Lattice:
    """Group the grids into the stored blocks. Trees that have none join the block beside them, or make new ones."""
    standing = np.isin(lattice.flag, (Flag.OK, Flag.OFF_GRID))
    names = list(dict.fromkeys(stored.names[code] for code in np.unique(stored.block[standing]) if stored.names[code]))
    index = {name: at for at, name in enumerate(names)}
    block = np.where(
        lattice.flag == Flag.OUTSIDE, -1, np.array([index.get(name, -1) for name in stored.names])[stored.block]
    )
    # A fit that gave addresses has already found that its trees with no block are too far from any.
    if stored.addresses is not None:
        standing &= (block >= 0) | (stored.flag != Flag.OFF_GRID.word)
    if (standing & (block < 0)).any() and lattice.measured:
        block = np.where(standing, gather(regroup(lattice, block, names), merge=False), block)
        names += [str(_last_number(names) + 1 + more) for more in range(block.max() + 1 - len(names))]
    if not names:
        raise InputError(tr("No tree has a grid_row and a grid_col. Run Fit planting lattice on the trees' positions."))
    return regroup(lattice, block, names)
