"""Giving each tree its site, in one of three ways: by the user's numbers, by stored ``grid_*`` fields, or by a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ...core.arrays import Array, Floats, Ints, pair_keys
from ...core.errors import InputError
from ...core.lattice.blocks import Flag, Lattice
from ...core.options import Hints, Neighbours, OffGrid, PatternChoice
from ...core.progress import Progress
from ...core.recovery import NoLattice, Overlap, overlaps
from ...core.text import tr
from ..fields.labels import label_numbers
from ..fields.values import Values
from ..source import Notes, Source
from ..tables import no_positions_error
from .cache import cached_recover
from .duplicates import better_records, first_of_each, nearest_holders, repeated_error, swap_records
from .numbered import numbered_lattice
from .stored import has_stored, read_stored, stored_addresses, stored_as, stored_lattice
from .user_blocks import Boundaries, UserBlocks, one_block

_FEWEST_TREES = 4


@dataclass(frozen=True)
class Siting:
    """What the user says of rows and blocks."""

    row_field: str = ""
    col_field: str = ""
    block_field: str = ""
    hints: Hints = Hints()
    refit: bool = False  # ignore stored grid_* fields
    neighbours: Neighbours = Neighbours.BY_PATTERN
    off_grid: OffGrid = OffGrid.TEST
    boundaries: Callable[[Source], Boundaries] | None = None  # asked for once the trees' CRS is known


@dataclass(frozen=True, eq=False)
class Sited:
    """A lattice, and where it came from."""

    lattice: Lattice
    origin: str  # in words, for the report
    holder: Ints  # for each duplicate, the record that has its site; -1 for all others
    labels: Array | None = None  # (2, records): the cells of the user's row and position fields
    stored: Floats | None = None  # (2, records): the grid_row and grid_col of an earlier fit
    given: Floats | None = None  # (2, records): the addresses in the user's fields, or those of an earlier fit

    @property
    def numbers(self) -> Floats:
        """Each record's ``row_no``, and a number that rises along the row. Unlike addresses, they need no gaps."""
        numbers = self.lattice.counted if self.given is None else self.given
        return np.full((2, len(self.lattice)), np.nan) if numbers is None else numbers

    def with_values(self, source: Source, fields: Sequence[Values]) -> Sited:
        """Give each site to a record that has values in the analysed ``fields``, where its holder has none."""
        holders, doubles = better_records(source, fields, self.lattice.xy, self.holder)
        if not len(holders):
            return self
        swap = np.arange(len(self.holder))
        swap[holders], swap[doubles] = doubles, holders
        holder = np.where(self.holder < 0, -1, swap[self.holder])[swap]
        labels, stored, given = (None if of is None else of[:, swap] for of in (self.labels, self.stored, self.given))
        return Sited(swap_records(self.lattice, holders, doubles), self.origin, holder, labels, stored, given)


def site_trees(
    source: Source, xy: Floats | None, user_blocks: UserBlocks | None, siting: Siting, notes: Notes, progress: Progress
) -> Sited:
    """Give each tree its site. ``xy`` is in ground metres, or None for a table."""
    if bool(siting.row_field) != bool(siting.col_field):
        raise InputError(tr("Only one of the row field and the position field is set. Set both, or neither."))
    if xy is None and siting.neighbours == Neighbours.SIX and siting.hints.pattern == PatternChoice.DETECT:
        # A table shows no pattern, and only one pattern has six neighbours.
        siting = replace(siting, hints=Hints(PatternChoice.TRIANGULAR))
    blocks = user_blocks or one_block(source.count)
    pattern, stored = siting.hints.pattern, None
    if pattern == PatternChoice.IRREGULAR and xy is None:
        raise InputError(tr("A table of rows and positions is a lattice, so it cannot be irregular. Choose Detect."))
    if (
        not siting.row_field
        and has_stored(source)
        and (xy is None or (not siting.refit and stored_as(source, pattern)))
    ):
        stored = read_stored(source, xy, user_blocks, pattern, notes, progress)
    if siting.row_field and pattern != PatternChoice.IRREGULAR:
        row, col = fields = siting.row_field, siting.col_field
        lattice, holder = numbered_lattice(source, xy, blocks, fields, pattern, notes, progress)
        origin = tr('from the fields "{row}" and "{col}"', row=row, col=col)
        given = np.where(lattice.flag == Flag.OK, [label_numbers(source.column(name), name) for name in fields], np.nan)
        sited = Sited(lattice, origin, holder, np.array([source.column(name) for name in fields]), given=given)
    elif stored is not None:
        lattice, holder = stored_lattice(source, stored, xy, user_blocks, pattern, notes, progress)
        origin = tr("from the layer's grid_row and grid_col fields")
        holder = np.where(holder < 0, nearest_holders(lattice, blocks.codes), holder)
        sites = np.where(lattice.flag == Flag.OK, [stored.row, stored.position], np.nan)
        sited = Sited(lattice, origin, holder, stored=sites, given=stored_addresses(stored, sites, lattice, notes))
    elif xy is None:
        raise no_positions_error(source)
    else:
        lattice = _fit_lattice(source, xy, siting.hints, user_blocks, progress)
        sited = Sited(lattice, tr("fitted to the tree positions"), nearest_holders(lattice, blocks.codes))
    flag = np.where((blocks.codes < 0) & (lattice.flag != Flag.NO_GEOMETRY), Flag.OUTSIDE, lattice.flag)
    lattice = replace(lattice, flag=flag, block=np.where(sited.holder < 0, lattice.block, lattice.block[sited.holder]))
    if xy is not None:
        _check_enough_trees(source.name, lattice)
    if siting.off_grid == OffGrid.LEAVE_OUT:
        lattice.require_grid()
        lattice = lattice.on_sites_only()
    return replace(sited, lattice=lattice)


def _fit_lattice(source: Source, xy: Floats, hints: Hints, blocks: UserBlocks | None, progress: Progress) -> Lattice:
    """Fit the lattice to ground coordinates. If that fails, word the error in terms of the layer and its fields."""
    block = np.zeros(len(xy), dtype=np.int64) if blocks is None else blocks.codes
    try:
        lattice = cached_recover(xy, hints, None if blocks is None else block, blocks.names if blocks else (), progress)
    except Overlap:
        cause = tr(
            'The trees of layer "{layer}" overlap: many sites are recorded twice or more, or several plantings lie '
            "on top of one another.",
            layer=source.name,
        )

        def crowded(codes: Ints) -> bool:
            progress(0)
            return overlaps(xy, np.unique(pair_keys(block, codes, codes.max() + 1), return_inverse=True)[1])

        raise repeated_error(source, cause, crowded, np.column_stack([xy, block])) from None
    except NoLattice as error:
        raise InputError(tr('Layer "{layer}": {message}', layer=source.name, message=error)) from None
    return _settle_ties(source, lattice, block)


def _settle_ties(source: Source, lattice: Lattice, block: Ints) -> Lattice:
    """Choose among records at exactly one point by their attributes, where the fit kept whichever came first."""
    if not lattice.flag.any():
        return lattice
    located = np.flatnonzero(~np.isnan(lattice.xy[:, 0]))
    chosen = first_of_each(source, located, (*lattice.xy.T, block))
    holders = (lattice.flag[located] != Flag.DUPLICATE) & (lattice.flag[chosen] == Flag.DUPLICATE) & (chosen != located)
    return swap_records(lattice, located[holders], chosen[holders])


def _check_enough_trees(layer: str, lattice: Lattice) -> None:
    """Refuse a layer in which every block is tiny, since any two trees make a row and any three a grid."""
    sizes = [len(block.trees) for block in lattice.blocks]
    if max(sizes, default=0) >= _FEWEST_TREES:
        return
    if sum(sizes) < _FEWEST_TREES:
        text = tr(
            'Layer "{layer}" has too few trees to show a planting: {count} can be used, and {fewest} or more are '
            "needed. Check its filter and selection. If one feature holds many trees, run Multipart to singleparts "
            "on it first."
        )
    else:
        text = tr(
            'No block of layer "{layer}" has {fewest} trees or more, which are needed to show a planting. Clear the '
            "block field or layer, or choose one that groups the trees. If one feature holds many trees, run "
            "Multipart to singleparts on it first."
        )
    raise InputError(text.format(layer=layer, count=sum(sizes), fewest=_FEWEST_TREES))
