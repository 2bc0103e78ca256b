"""From coordinates to a ``Lattice``: the stages of recovery in order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..lattice import Flag, Lattice, assemble
from ..options import Hints, Pattern, PatternChoice
from ..progress import SILENT, Progress
from . import refusals
from .hints import Wanted
from .joining import FORCED, LOOSE, OVER_GAPS, join_apart, join_touching
from .numbering import number
from .overlap import overlap_share, twinned
from .patches import best_of
from .placing import place, take_stragglers
from .search import find_patches
from .stand import survey

NO_HINTS = Hints()


def recover(
    xy: Floats,
    hints: Hints = NO_HINTS,
    block: Ints | None = None,
    names: Sequence[str] = (),
    progress: Progress = SILENT,
) -> Lattice:
    """The lattice of trees at ``xy``, with one block for each of the user's ``names`` if ``block`` is given."""
    known = np.flatnonzero(np.isfinite(xy).all(axis=1))
    if not len(known):
        raise refusals.no_lattice(0, hints)
    codes, group = np.unique(np.zeros(len(known), int) if block is None else block[known], return_inverse=True)
    stand = survey(xy[known] @ np.array([1, 1j]), group, progress.part(0, 0.2))
    if twinned(stand.reach).mean() > 0.4:
        raise refusals.overlap(overlap_share(xy, block))
    wanted = Wanted(hints, stand.unit)
    patches = find_patches(stand, wanted, progress.part(0.2, 0.8))
    if not len(patches):
        raise refusals.no_lattice(len(known), hints)
    take_stragglers(patches, progress.part(0.8, 0.8))
    join_touching(patches, LOOSE, progress.part(0.8, 0.8))
    join_apart(patches, OVER_GAPS if block is None else FORCED, progress.part(0.8, 0.8))
    owner = np.zeros(len(patches), dtype=int)
    owner[patches.label[patches.held]] = stand.group[patches.held]
    if block is not None:
        order = np.argsort(owner)
        keep = np.isin(np.arange(len(patches)), order[best_of(owner[order], patches.sum(patches.weight)[order])])
        patches.keep(keep)
        owner = owner[keep]
    flags = place(patches, progress.part(0.8, 0.9))
    ok = flags == Flag.OK
    label = patches.label[ok]
    site, triangular = number(patches.grid, owner, label, patches.site[ok], wanted)
    order = np.argsort(-np.bincount(label) if block is None else owner, kind="stable")
    layouts = [Pattern.TRIANGULAR if flag else Pattern.RECTANGULAR for flag in triangular[order]]
    if hints.pattern is PatternChoice.ROWS:
        layouts = [Pattern.ROWS] * len(order)
    flag = np.full(len(xy), Flag.NO_GEOMETRY, dtype=np.int8)
    flag[known[stand.source]] = flags
    numbers = np.zeros((3, len(xy)), dtype=np.int64)
    numbers[:, known[stand.source[ok]]] = np.argsort(order)[label], site.imag, site.real
    if block is None:
        return assemble(xy, *numbers, flag, [str(index + 1) for index in range(len(order))], layouts)
    sizes = np.bincount(block[known], minlength=len(names))
    lost = np.setdiff1d(np.arange(len(names)), codes[owner])
    refused = [(names[code], refusals.reason(sizes[code], hints)) for code in lost]
    return assemble(xy, *numbers, flag, [names[code] for code in codes[owner[order]]], layouts, refused=refused)
