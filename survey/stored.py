"""The lattice that an earlier fit left in the ``grid_*`` fields."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.lattice import Flag, Lattice
from ..core.numbering import Numbered, sites_from_numbers, stored_sites
from ..core.options import Pattern, PatternChoice
from ..core.progress import Progress
from ..core.text import tr
from .cells import distinct
from .labels import block_codes, label_numbers
from .numbered import build_lattice
from .source import Notes, Source

STORED_SITE = ("grid_row", "grid_col")
STORED_FIELDS = ("grid_block", *STORED_SITE, "grid_flag", "grid_type", "grid_fit")


def _has(source: Source, name: str) -> bool:
    return any(own.lower() == name for own in source.fields)


def has_stored(source: Source) -> bool:
    """Whether the layer has stored sites."""
    return all(_has(source, name) for name in STORED_SITE)


def stored_as(source: Source, pattern: PatternChoice) -> bool:
    """Whether nothing stored contradicts the pattern that the user insists on."""
    if pattern == PatternChoice.DETECT or not _has(source, "grid_type"):
        return True
    wanted = {"square", "rectangular"} if pattern == PatternChoice.RECTANGULAR else {pattern.name.lower()}
    return set(distinct(source.column("grid_type")).keys) <= {"", *wanted}


def stored_lattice(
    source: Source,
    xy: Floats | None,
    own: Ints | None,
    names: list[str],
    pattern: PatternChoice,
    notes: Notes,
    progress: Progress,
) -> Lattice:
    """The stored lattice, within the user's ``own`` blocks if there are any."""
    found = {name: source.column(name) for name in STORED_FIELDS if _has(source, name)}
    row, position = (label_numbers(found[name], name) for name in STORED_SITE)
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
        kind, where = word("grid_type", trees[0]), None if xy is None else xy[trees]
        if kind not in {known.value for known in Pattern}:
            return sites_from_numbers(row, position, where, pattern)
        return stored_sites(row, position, where, Pattern(kind))

    lattice = build_lattice(source, xy, (block, row, position), names, number, STORED_SITE, notes, progress)
    flag = lattice.flag.copy()
    if "grid_flag" in words:
        was = np.array([key == Flag.DUPLICATE.word for key in words["grid_flag"].keys])[words["grid_flag"].codes]
        flag[was & (flag == Flag.OFF_GRID)] = Flag.DUPLICATE
    poor = tr("its stored lattice is marked as a poor fit")
    blocks = tuple(replace(b, doubt=poor) if word("grid_fit", b.trees[0]) == "poor" else b for b in lattice.blocks)
    return replace(lattice, flag=flag, blocks=blocks)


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
