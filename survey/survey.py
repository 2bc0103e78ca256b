"""The survey: how a layer of trees is read, both for the Processing algorithms and for GeoDataFrames."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.graph.natural_neighbours import typical_spacing
from ..core.lattice.addresses import GapAddresses, from_first_site, gap_addresses, with_added_trees
from ..core.lattice.blocks import Block, Flag, Lattice
from ..core.lattice.missing import MissingSites, missing_sites
from ..core.progress import SILENT, Progress
from ..core.text import tr
from .fields.cells import show
from .fields.values import Meaning, Values, read_values
from .ground import Ground, locate
from .lattice.duplicates import check_agreement, gather_piles, pile_sizes
from .lattice.siting import Sited, Siting, site_trees
from .lattice.user_blocks import UserBlocks, from_boundaries, from_field
from .source import Notes, Source, check_count, listing
from .tables import check_header, with_coordinates


class Survey:
    """A layer of trees with its ground positions, values, blocks and lattice.

    Each part is worked out when first asked for. Ask for values before the lattice, which checks them.
    """

    def __init__(
        self, source: Source, siting: Siting = Siting(), notes: Notes | None = None, progress: Progress = SILENT
    ) -> None:
        check_count(source.name, source.count)
        self.siting = siting
        self.notes = notes or Notes()
        if source.xy is None:
            check_header(source)
            source = source if siting.row_field else with_coordinates(source, self.notes, siting.block_field)
        self.source = source
        self.fields: list[Values] = []
        self._progress = progress

    def values(self, field: str, meaning: Meaning = Meaning(), *, presence: bool = False) -> Values:
        """Read a field. With ``presence``, insist that it says affected or not."""
        if not field:
            raise InputError(tr("No field is chosen. Choose the field with each tree's status or measurement."))
        column, labels = self.source.column(field), self.source.labels(field)
        values = read_values(column, field, meaning, self.notes, labels, presence=presence)
        blank = int(np.isnan(values.data).sum())
        if blank:
            self.notes.remark(
                tr('Records with no value in "{field}", left out as empty sites: {count:,}.', field=field, count=blank)
            )
        self.fields.append(values)
        return values

    @property
    def has_geometry(self) -> bool:
        """False for a table, and for a layer whose every geometry is empty but whose rows are numbered."""
        xy = self.source.xy
        return xy is not None and not (self.siting.row_field and np.isnan(xy).all())

    @property
    def needs_points(self) -> bool:
        """Whether the outputs need new points, because the layer has no geometry to pass on."""
        return bool(self.source.xy_fields) or not self.has_geometry

    @cached_property
    def ground(self) -> Ground:
        """The trees in ground metres. A table has only the plan drawn from its rows and positions."""
        return locate(self.source, self.notes) if self.has_geometry else Ground(self.lattice.xy)

    @property
    def unit(self) -> str:
        """The word for the unit of distance."""
        if not self.has_geometry:
            return tr("steps")
        return tr("m") if self.ground.in_metres else tr("map units")

    @cached_property
    def user_blocks(self) -> UserBlocks | None:
        """The user's blocks, if there are any."""
        field, boundaries = self.siting.block_field, self.siting.boundaries
        if field and boundaries:
            raise InputError(tr("Both a block field and a layer of blocks are set. Clear one of them."))
        if boundaries:
            return from_boundaries(self.source, boundaries(self.source), self.notes)
        if not field:
            return None
        return from_field(
            self.source, field, ~np.isnan(self.ground.xy[:, 0]) if self.has_geometry else None, self.notes
        )

    @cached_property
    def sited(self) -> Sited:
        """The lattice and its origin."""
        self.check_cancelled()
        xy: Floats | None = gather_piles(self.ground.xy) if self.has_geometry else None
        self.check_cancelled()
        sited = site_trees(self.source, xy, self.user_blocks, self.siting, self.notes, self._progress)
        self.check_cancelled()
        sited = sited.with_values(self.source, self.fields)
        _note_lattice(sited, self.notes)
        if sited.lattice.rounding:
            self.notes.remark(self.rounding_note(sited.lattice))
        if xy is not None:
            self._note_piles(xy, sited.lattice)
        for values in self.fields:
            check_agreement(self.source, values, sited.holder, self.notes)
        return sited

    def rounding_note(self, lattice: Lattice) -> str:
        """Return the sentence that names the step to which the coordinates were rounded."""
        step = float(f"{lattice.rounding:.2g}")
        return tr("The coordinates are rounded to about {step:g} {unit}.", step=step, unit=self.unit)

    def _note_piles(self, xy: Floats, lattice: Lattice) -> None:
        sizes = pile_sizes(xy)
        if not sizes.any():
            return
        piles = np.unique(xy[sizes > 0], axis=0)
        largest = self.coordinates(np.unique(xy[sizes == sizes.max()], axis=0)[0])
        said = [tr("{count:,} records have one position ({place}).", count=int(sizes.max()), place=largest)]
        if len(piles) > 1:
            rest = int(np.count_nonzero(sizes) - sizes.max())
            said.append(tr("Another {count:,} are piled up likewise.", count=rest))
        remedy = tr("A GPS receiver that loses its signal does that. Record the positions of those trees again.")
        if lattice.numbered and np.sum(lattice.flag[sizes > 0] == Flag.OK) > len(piles):
            said.append(tr("They were placed by their row and position."))
        else:
            said.append(tr("They count as one tree."))
            remedy += " " + tr("Or, if the layer has row and position fields, choose them.")
        self.notes.caveat(" ".join(said), remedy)

    def coordinates(self, ground: Floats) -> str:
        """Return a point on the ground as text, in the coordinates of the map."""
        x, y = self.ground.to_map(ground[None])[0]
        return f"x {x:.5f}, y {y:.5f}" if self.source.crs.geographic else f"x {x:.0f}, y {y:.0f}"

    @property
    def is_sited(self) -> bool:
        """Whether the analysis has asked for a lattice."""
        return "sited" in vars(self)

    @property
    def lattice(self) -> Lattice:
        """Which site each tree stands on."""
        return self.sited.lattice

    @cached_property
    def spacing(self) -> float:
        """The usual distance between nearest trees, by which symbols are sized."""
        if not self.is_sited or 2 * np.sum(self.lattice.flag == Flag.OK) < np.sum(self.lattice.flag == Flag.OFF_GRID):
            usual = typical_spacing(self.ground.xy[~np.isnan(self.ground.xy[:, 0])])
            return usual if np.isfinite(usual) else 1.0
        largest = sorted(self.lattice.grids, key=lambda grid: -len(grid.trees))[:9]
        largest = [grid for grid in largest if len(grid.trees) > 1] or largest  # a lone tree has no spacing
        return float(np.median([grid.frame.shorter for grid in largest]))

    def check_cancelled(self) -> None:
        """Raise ``Cancelled`` if the user has asked to stop. It is for work that has no share of the progress bar."""
        self._progress(0)

    def each_block(self) -> Iterator[Block]:
        """Yield the blocks, checking for a cancel before each."""
        for block in self.lattice.blocks:
            self.check_cancelled()
            yield block

    @property
    def sites(self) -> Floats:
        """Each record's ``grid_row`` and ``grid_col``; NaN without a site."""
        return self.lattice.sites if self.sited.stored is None else self.sited.stored

    @cached_property
    def missing(self) -> MissingSites:
        """The missing sites of each grid."""
        return missing_sites(self.lattice, self._progress.part(1, 1))

    @cached_property
    def addresses(self) -> Floats:
        """Each record's ``row_no`` and ``tree_no``; NaN without an address."""
        lattice, numbers = self.lattice, self.sited.numbers
        if self.sited.given is None:
            return from_first_site(lattice, numbers, self.missing)
        added = lattice.trusted & np.isnan(numbers[0])
        return with_added_trees(lattice, numbers, added, self.missing) if added.any() else numbers

    @cached_property
    def gap_addresses(self) -> GapAddresses:
        """The addresses of the missing sites."""
        return gap_addresses(self.lattice, self.addresses, self.missing)

    def row_name(self, tree: int) -> str:
        """Return a tree's row as the crew knows it, or a blank. Unlike its position, that seldom needs the gaps."""
        row = self.sited.numbers[0, tree]
        return show(row) if self.sited.labels is None and not np.isnan(row) else self.address(tree)[0]

    def address(self, tree: int) -> tuple[str, str]:
        """Return a tree's row and position as the crew knows them, or blanks if it has no address."""
        if np.isnan(self.addresses[0, tree]):
            return "", ""
        row, position = (self.addresses if self.sited.labels is None else self.sited.labels)[:, tree]
        return show(row), show(position)

    def span(self, trees: Ints, axis: int) -> tuple[str, str]:
        """Return the lowest and highest row (axis 0) or position (axis 1) of some trees, or blanks if none has one."""
        numbers = self.addresses[axis, trees]
        if np.isnan(numbers).all():
            return "", ""
        return self.address(trees[np.nanargmin(numbers)])[axis], self.address(trees[np.nanargmax(numbers)])[axis]

    def place(self, tree: int) -> str:
        """Say where a tree stands: its block if there are several, and its row and position or else its coordinates."""
        row, position = self.address(tree)
        where = tr("row {row}, position {position}", row=row, position=position)
        if not row:
            where = self.coordinates(self.lattice.xy[tree])
        if len(self.lattice.blocks) == 1:
            return where
        return tr("block {name}, {place}", name=self.lattice.blocks[self.lattice.block[tree]].name, place=where)


def _note_lattice(sited: Sited, notes: Notes) -> None:
    lattice = sited.lattice
    counts = np.bincount(lattice.flag, minlength=len(Flag)).tolist()
    notes.remark(
        tr(
            "Lattice {origin}: {placed:,} of {count:,} trees placed. Blocks: {blocks:,}.",
            origin=sited.origin,
            placed=counts[Flag.OK],
            count=len(lattice),
            blocks=len(lattice.blocks),
        )
    )
    if counts[Flag.OK] < len(lattice):
        notes.remark(
            tr(
                "Kept in the output, with no site: {duplicate:,} duplicate, {stray:,} off-grid, {blank:,} with no "
                "geometry.",
                duplicate=counts[Flag.DUPLICATE],
                stray=counts[Flag.OFF_GRID],
                blank=counts[Flag.NO_GEOMETRY],
            )
        )
    poor_fits = [f"{grid.name} ({grid.poor_fit})" for grid in lattice.grids if grid.poor_fit]
    if poor_fits:
        notes.remark(
            tr(
                "A lattice is too poor to trust, and is not used, in block {blocks}.",
                blocks=listing(list(dict.fromkeys(poor_fits)), 5),
            )
        )
