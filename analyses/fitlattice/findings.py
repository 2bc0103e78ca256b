"""The outputs and report of a fitted lattice."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array, Floats, run_starts
from ...core.geometry.polygons import Lines, joined_cells
from ...core.graph.neighbour_graph import block_links
from ...core.lattice.addresses import rows_by_address
from ...core.lattice.blocks import AxisChoice, Block, Flag, Grid
from ...core.lattice.rows import Rows
from ...core.options import Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.findings import Chart, Findings, Layer, Section
from ...report.ground_map import point_map
from ...report.styles import AMBER, GREEN, MUTED, PURPLE, TEAL, UNTESTED, Class, Style, unknown_class
from ...survey.lattice.stored import site_keys
from ...survey.survey import Survey
from ..request import Request
from . import AZIMUTH, ROW_GAP, SPACING

# The typical distance from a site, in shortest spacings, up to which trees are rarely put on the wrong one.
_GOOD_FIT = 0.23


def analyse(request: Request) -> Findings:
    """Fit the lattice afresh, with the user's hints."""
    request.refit(request[SPACING] or None, request[ROW_GAP] or None, request[AZIMUTH])
    return request.complete(lattice_findings(request.survey))


def lattice_findings(survey: Survey) -> Findings:
    """Present a survey's lattice, whether it was fitted or stored."""
    lattice = survey.lattice
    return Findings(
        title=tr("Planting lattice"),
        sentence=" ".join(_sentences(survey)),
        outputs={
            "OUTPUT": lambda: Layer(_tree_fields(survey), style=_flag_style(), of_trees=True),
            "SITES": lambda: _sites_layer(survey),
            "ROWS": lambda: rows_layer(survey, rows_by_address(lattice, survey.addresses), lattice.sites),
            "LINKS": lambda: _links_layer(survey),
            "SUMMARY": lambda: columns.summary_layer(survey, columns.fields_of(_summary(survey)), _fit_style()),
        },
        sections=lambda: _sections(survey),
        numbers={"LATTICES": sum(len(block.trusted_grids) for block in lattice.blocks)},
        method=[
            tr(
                "The pattern, spacings and bearing come from the steps between near trees. Rows and positions are "
                "then followed across each block, so that bent rows keep their numbers. Bearings are from true north."
            ),
            tr(
                "The error is each tree's distance from the centre of its site, after allowing for bends. A fit is "
                "good while the typical error is under {share:.0%} of the shorter spacing, and fair above that or "
                "where close rows do not line up.",
                share=_GOOD_FIT,
            ),
            tr(
                "A site is missing if it lies inside the planted outline and has no tree. Straight empty lanes that "
                "run in from the edge are taken as never planted or never surveyed, and are not counted."
            ),
        ],
        footnote=tr("Lattice {origin}.", origin=survey.sited.origin),
    )


def _sentences(survey: Survey) -> Iterator[str]:
    """Describe the blocks as ``SUMMARY`` does, and account for every record."""
    lattice = survey.lattice
    planted = [block for block in lattice.blocks if len(block.trees)]
    yield _planting(survey, len(planted))
    counts = np.bincount(lattice.flag, minlength=len(Flag)).tolist()
    placed = sum(block.on_sites for block in planted)
    loose = sum(len(block.trees) for block in planted) - placed
    strays = counts[Flag.OK] + counts[Flag.OFF_GRID] - placed - loose
    if placed:
        share = {"placed": placed, "count": len(lattice), "share": placed / len(lattice)}
        yield tr("{placed:,} of {count:,} trees ({share:.1%}) have a site.", **share)
    else:
        yield tr("No lattice and no rows were found among the {count:,} trees.", count=loose)
    others = {
        tr("Off the sites: {count:,}."): loose if placed else 0,
        tr("Far from the others, and left out: {count:,}."): strays,
        tr("Recorded twice: {count:,}."): counts[Flag.DUPLICATE],
        tr("Outside every block: {count:,}."): counts[Flag.OUTSIDE],
        tr("With no position: {count:,}."): counts[Flag.NO_GEOMETRY],
    }
    yield from (text.format(count=count) for text, count in others.items() if count)
    if placed:
        yield tr("Trees with an address: {count:,}.", count=int(np.isfinite(survey.addresses[0]).sum()))
        yield tr("Missing trees: {count:,}.", count=sum(len(row) for row, _ in survey.missing))
        yield from _on_blocks(planted)
    if lattice.rounding:
        yield survey.rounding_note(lattice)


def _on_blocks(blocks: list[Block]) -> Iterator[str]:
    """Say how good the fit is, which blocks have no rows, and whether the direction of the rows was a choice."""
    mains = {block.name: grid for block in blocks if (grid := _main_grid(block))}
    fair = [name for name, grid in mains.items() if _fit(grid) == "fair"]
    if 0 < len(fair) < len(mains):
        yield tr("The fit is fair in {blocks}, and good elsewhere.", blocks=wording.block_names(fair))
    elif mains:
        yield tr("The fit is fair.") if fair else tr("The fit is good.")
    if rowless := [block.name for block in blocks if not block.trusted_grids]:
        yield tr("No rows were found in {blocks}.", blocks=wording.block_names(rowless))
    ways = {AxisChoice.SIDE: tr("along a side of the block"), AxisChoice.NORTH: tr("nearest to north-south")}
    if chosen := {name: grid.axis_choice for name, grid in mains.items() if grid.axis_choice}:
        text = tr("The direction of the rows was a choice: the one {way}.")
        if len(chosen) < len(blocks):
            text = tr("In {blocks} the direction of the rows was a choice: the one {way}.")
        way = tr(", or else ").join(words for choice, words in ways.items() if choice in chosen.values())
        yield text.format(blocks=wording.block_names(list(chosen)), way=way)
        yield tr("To set it, give the bearing of the rows (AZIMUTH) to Fit planting lattice.")


def _planting(survey: Survey, blocks: int) -> str:
    lattice = survey.lattice
    largest = max(lattice.blocks, key=lambda block: len(block.trees))
    planting = wording.planting(largest, survey.unit)
    if survey.has_geometry and (grid := _main_grid(largest)) and not grid.curved:
        azimuth, several = round(grid.frame.azimuth) % 180, np.ptp(grid.row) > 0
        text = (
            tr("{planting}, with rows at a bearing of {azimuth}°") if several else tr("{planting}, bearing {azimuth}°")
        )
        planting = text.format(planting=planting, azimuth=azimuth)
    if blocks > 1:
        return tr("There are {count:,} blocks. The largest is {planting}.", count=blocks, planting=planting)
    return tr("The planting is {planting}.", planting=planting)


def _main_grid(block: Block) -> Grid | None:
    """Return the grid that describes a block: its largest sound one, unless the block is irregular."""
    return None if block.pattern is Pattern.IRREGULAR else block.trusted_grids[0]


def _rms_error(grid: Grid) -> float:
    return float(np.sqrt(np.mean(grid.errors**2)))


def _fit(grid: Grid) -> str:
    if grid.poor_fit:
        return "poor"
    return "good" if _rms_error(grid) <= _GOOD_FIT * grid.frame.shorter and not grid.close_rows else "fair"


def site_fields(sites: Floats) -> dict[str, Array]:
    """Return the fields in which the trees' sites are stored."""
    return dict(zip(("grid_row", "grid_col", "grid_key"), map(columns.whole, (*sites, site_keys(sites)))))


def _tree_fields(survey: Survey) -> dict[str, Array]:
    lattice, sites = survey.lattice, site_fields(survey.lattice.sites)
    distance, part = np.full((2, len(lattice)), np.nan)
    kind = columns.coded([grid.pattern.value for grid in lattice.grids], lattice.grid)
    for block in lattice.blocks:
        for number, grid in enumerate(block.grids, 1):
            distance[grid.trees], part[grid.trees] = grid.errors, number
        if block.pattern is Pattern.IRREGULAR:
            kind[block.trees[lattice.grid[block.trees] < 0]] = Pattern.IRREGULAR.value
    return {
        "grid_block": columns.coded(lattice.block_names, lattice.block),
        "grid_row": sites["grid_row"],
        "grid_col": sites["grid_col"],
        "grid_dist": distance,
        "grid_flag": columns.coded([flag.word for flag in Flag], lattice.flag),
        "grid_type": kind,
        "grid_fit": columns.coded([_fit(grid) for grid in lattice.grids], lattice.grid),
        "grid_part": columns.whole(part),
        "grid_key": sites["grid_key"],
        **columns.address_numbers(survey.addresses),
    }


def _flag_style() -> Style:
    classes = (
        Class(Flag.OFF_GRID.word, tr("Off the lattice"), PURPLE, 0.55, low=True),
        Class(Flag.DUPLICATE.word, tr("Duplicate"), TEAL, 0.8),
        Class(Flag.OK.word, tr("On a site"), GREEN, 0.55),
        unknown_class(tr("No usable position, or outside the blocks")),
    )
    return Style("grid_flag", classes)


def _fit_style() -> Style:
    classes = (
        Class("good", tr("Good fit"), GREEN),
        Class("fair", tr("Fair fit"), AMBER),
        Class("poor", tr("Too poor to trust"), PURPLE, low=True),
        Class(None, tr("No lattice"), UNTESTED),
    )
    return Style("fit", classes, "wash")


def _sites_layer(survey: Survey) -> Layer:
    nothing = np.empty(0, dtype=np.int64)
    parts = [{"grid_block": columns.text([]), "grid_row": nothing, "grid_col": nothing, "state": columns.text([])}]
    cells = [np.empty((0, 4, 2))]
    addresses = [np.empty((2, 0))]
    of_gaps = np.split(survey.gap_addresses.numbers, np.cumsum([len(row) for row, _ in survey.missing], dtype=int), 1)
    for grid, (lost_row, lost_col), lost in zip(survey.lattice.grids, survey.missing, of_gaps):
        survey.check_cancelled()
        row, col = np.concatenate([grid.row, lost_row]), np.concatenate([grid.col, lost_col])
        cells.append(grid.frame.cells(row, col))
        addresses += [survey.addresses[:, grid.trees], lost]
        parts.append(
            {
                "grid_block": np.full(len(row), grid.name, dtype=object),
                "grid_row": row + grid.rows_before,
                "grid_col": grid.position(row, col),
                "state": columns.coded(("planted", "missing"), (np.arange(len(row)) >= len(grid.row)).astype(int)),
            }
        )
    style = Style("state", (Class("missing", tr("Missing"), AMBER), Class("planted", tr("Planted"), "#dfe9dc")))
    return Layer(
        {**columns.stacked(parts), **columns.address_numbers(np.hstack(addresses))}, joined_cells(cells), style
    )


def rows_layer(survey: Survey, rows: Rows, sites: Floats) -> Layer:
    """Return a line through the trees of each row. Its ``grid_row`` and ``kind`` are those of its first site."""
    lattice, first = survey.lattice, rows.first
    sited = first.copy()
    trees = rows.trees[lattice.grid[rows.trees] >= 0]
    trees = trees[run_starts(rows.of_tree[trees])]
    sited[rows.of_tree[trees]] = trees
    curved = np.array([*(grid.curved for grid in lattice.grids), False], dtype=int)
    table = {
        "grid_block": columns.coded(lattice.block_names, lattice.block[first]),
        "grid_row": columns.whole(sites[0, sited]),
        "trees": rows.counts,
        "kind": columns.coded(("straight", "curved"), curved[lattice.grid[sited]]),
        **columns.address_numbers(survey.addresses[:1, first]),
    }
    if survey.sited.labels is not None:
        table["row_name"] = columns.text(map(survey.row_name, first))
    classes = (Class("straight", tr("Row"), "#7d9b84"), Class("curved", tr("Curved row"), "#a5763b"))
    return Layer(table, rows.lines(), Style("kind", classes, "lines"))


def _links_layer(survey: Survey) -> Layer:
    """Return a line from tree to tree for each pair of neighbours."""
    lattice = survey.lattice
    found = [(block, block_links(block)) for block in survey.each_block()]
    ends = np.hstack([block.trees[links.ends] for block, links in found])
    table = {
        "grid_block": columns.coded(lattice.block_names, lattice.block[ends[0]]),
        "kind": columns.coded(("lattice", "ground"), np.concatenate([links.ground for _, links in found]).astype(int)),
        "length": np.hypot(*np.subtract(*lattice.xy[ends]).T),
    }
    classes = (
        Class("ground", tr("Neighbours on the ground"), "#a5763b"),
        Class("lattice", tr("Neighbours on the lattice"), MUTED, 0.5),
    )
    return Layer(
        table, Lines(lattice.xy[ends.T.ravel()], 2 * np.arange(ends.shape[1] + 1)), Style("kind", classes, "lines")
    )


def _summary(survey: Survey) -> Columns:
    """Return the columns of ``SUMMARY``. A block's spacings, bearing and fit are those of its largest sound grid."""
    lattice, blocks, unit = survey.lattice, survey.lattice.blocks, survey.unit
    owner = [index for index, block in enumerate(blocks) for _ in block.grids]
    lost = np.bincount(np.array(owner, dtype=int), [len(row) for row, _ in survey.missing], len(blocks)).astype(
        np.int64
    )
    mains = [_main_grid(block) for block in blocks]
    # A table has no ground to measure.
    spacing, gap, azimuth, error = np.array([_measures(grid if lattice.measured else None) for grid in mains]).T
    trees, on_sites = np.array([(len(block.trees), block.on_sites) for block in blocks]).T
    rows = np.bincount(lattice.block[rows_by_address(lattice, survey.addresses).first], minlength=len(blocks))
    fits = (_fit(grid) if grid else "poor" if _doubt(block) else None for block, grid in zip(blocks, mains))
    sites_ha = 10_000 / (spacing * gap)
    return {
        "pattern": Column(columns.text(block.pattern.value for block in blocks), tr("Pattern")),
        "spacing": Column(spacing, tr("Spacing ({unit})", unit=unit)),
        "row_gap": Column(gap, tr("Row gap ({unit})", unit=unit)),
        "azimuth": Column(azimuth, tr("Bearing (°)")),
        "rows": Column(rows, tr("Rows")),
        "trees": Column(trees, tr("Trees")),
        "missing": Column(lost, tr("Missing")),
        "per_ha": Column(sites_ha * on_sites / np.maximum(on_sites + lost, 1), tr("Trees a hectare")),
        "sites_ha": sites_ha,
        "rms_error": Column(error, tr("Error ({unit})", unit=unit)),
        "fit": Column(columns.text(fits), tr("Fit")),
        "reason": columns.text(_doubt(block) for block in blocks),
        "lattices": np.array([len(block.trusted_grids) for block in blocks]),
        "off_grid": Column(trees - on_sites, tr("With no site")),
    }


def _measures(grid: Grid | None) -> tuple[float, ...]:
    """Return a grid's spacing, row gap, bearing and error, with NaN for any that it does not have."""
    if grid is None or len(grid.trees) == 1:
        return (np.nan,) * 4
    frame = grid.frame
    return (
        frame.spacing,
        frame.row_gap if grid.row.max() > 1 else np.nan,
        np.nan if grid.curved else frame.azimuth,
        _rms_error(grid),
    )


def _doubt(block: Block) -> str | None:
    """Return why the lattice that most of a block's trees were given cannot be trusted, if it cannot."""
    return next(
        (grid.poor_fit for grid in block.grids if grid.poor_fit and 2 * len(grid.trees) > len(block.trees)), None
    )


def _sections(survey: Survey) -> Iterator[Section]:
    lattice, unit = survey.lattice, survey.unit
    gaps = np.concatenate(
        [np.empty((0, 2)), *(grid.frame.locate(*sites) for grid, sites in zip(lattice.grids, survey.missing))]
    )
    words = columns.coded(
        [*(flag.word for flag in Flag), "missing"], np.append(lattice.flag, [len(Flag)] * len(gaps)).astype(int)
    )
    style = Style("", (Class("missing", tr("Missing site"), AMBER, 0.7), *_flag_style().classes[:3]))
    caption = tr("Trees and the missing sites between them.")
    plan = point_map(np.concatenate([lattice.xy, gaps]), words, style, survey.spacing, unit, caption)
    yield Section(tr("Planting plan"), [plan])

    names = Column(columns.text(lattice.block_names), tr("Block"))
    yield Section(tr("Blocks"), [columns.table_of({"block": names, **_summary(survey)})])

    errors = [grid.errors / grid.frame.shorter for grid in lattice.grids if grid.layout is not Pattern.ROWS]
    if errors and lattice.measured:

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            axes.hist(np.minimum(np.concatenate(errors), 0.7), bins=np.linspace(0, 0.7, 36), color=GREEN)
            axes.axvline(0.5, color=MUTED, linestyle="--")
            axes.set(xlabel=tr("Distance from the site, as a share of the shorter spacing"), ylabel=tr("Trees"))

        caption = tr("Beyond the dashed line a tree may be as near to another site as to its own.")
        yield Section(tr("How sure the fit is"), [Chart(draw, caption, 2.3)])
