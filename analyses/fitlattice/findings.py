"""The outputs and report of a fitted lattice."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array, Ints
from ...core.geometry.polygons import Lines, joined_cells
from ...core.graph.neighbour_graph import block_links
from ...core.lattice.blocks import Block, Flag, Grid, Lattice
from ...core.lattice.missing import missing_sites
from ...core.lattice.rows import rows_of
from ...core.options import Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.additions import UNSAID
from ...report.columns import Column, Columns
from ...report.findings import Chart, Findings, Layer, Section
from ...report.ground_map import point_map
from ...report.styles import AMBER, GREEN, MUTED, PURPLE, TEAL, UNTESTED, Class, Style, unknown_class
from ...survey.survey import Survey
from ..request import Request
from . import AZIMUTH, ROW_GAP, SPACING

# The typical distance from a site, in shortest spacings, up to which trees are rarely put on the wrong one.
_GOOD_FIT = 0.23
# The row and col of the missing sites of each grid.
MissingSites = list[tuple[Ints, Ints]]


def analyse(request: Request) -> Findings:
    """Fit the lattice afresh, with the user's hints."""
    request.refit(request[SPACING] or None, request[ROW_GAP] or None, request[AZIMUTH])
    missing = missing_sites(request.survey.lattice, request.progress)
    return request.complete(lattice_findings(request.survey, missing))


def lattice_findings(survey: Survey, missing: MissingSites) -> Findings:
    """Present a survey's lattice, whether it was fitted or stored."""
    lattice = survey.lattice
    return Findings(
        title=tr("Planting lattice"),
        sentence=_sentence(survey, missing),
        outputs={
            "OUTPUT": lambda: Layer(_tree_fields(lattice), style=_flag_style(), of_trees=True),
            "SITES": lambda: _sites_layer(survey, missing),
            "ROWS": lambda: _rows_layer(survey),
            "LINKS": lambda: _links_layer(survey),
            "SUMMARY": lambda: columns.summary_layer(
                survey, columns.fields_of(_summary(survey, missing)), _fit_style()
            ),
        },
        sections=lambda: _sections(survey, missing),
        numbers={"LATTICES": sum(len(block.trusted_grids) for block in lattice.blocks)},
        method=[
            tr(
                "The pattern, spacings and bearing come from the steps between near trees. Rows and positions are "
                "then followed across each block, so that bent rows keep their numbers. Bearings are from true north."
            ),
            tr(
                "The error is each tree's distance from the centre of its site, after allowing for bends. A fit is "
                "good while the typical error is under {share:.0%} of the shorter spacing, and fair above that. A poor "
                "fit is numbered and mapped, but its trees are tested as if they had no site.",
                share=_GOOD_FIT,
            ),
            tr(
                "A site is missing if it lies inside the planted outline and has no tree. Straight empty lanes that "
                "run in from the edge are taken as never planted or never surveyed, and are not counted."
            ),
        ],
        footnote=tr("Lattice {origin}.", origin=survey.sited.origin),
    )


def _sentence(survey: Survey, missing: MissingSites) -> str:
    lattice = survey.lattice
    largest = max(lattice.blocks, key=lambda block: len(block.trees))
    planting = wording.planting(largest, survey.unit)
    if survey.has_geometry and largest.pattern is not Pattern.IRREGULAR and not largest.trusted_grids[0].curved:
        azimuth = round(largest.trusted_grids[0].frame.azimuth) % 180
        several = np.ptp(largest.trusted_grids[0].row) > 0
        text = (
            tr("{planting}, with rows at a bearing of {azimuth}°") if several else tr("{planting}, bearing {azimuth}°")
        )
        planting = text.format(planting=planting, azimuth=azimuth)
    parts = [tr("The planting is {planting}.", planting=planting)]
    if (planted := sum(len(block.trees) > 0 for block in lattice.blocks)) > 1:
        parts = [tr("There are {count:,} blocks. The largest is {planting}.", count=planted, planting=planting)]
    counts = np.bincount(lattice.flag, minlength=len(Flag)).tolist()
    if not lattice.grids:
        parts.append(tr("No lattice and no rows were found among the {count:,} trees.", count=len(lattice)))
    else:
        placed = counts[Flag.OK]
        share = {"placed": placed, "count": len(lattice), "share": placed / len(lattice)}
        parts.append(tr("{placed:,} of {count:,} trees ({share:.1%}) have a site.", **share))
        fits = {_fit(grid) for grid in lattice.grids}
        quality = tr("poor") if "poor" in fits else tr("fair") if "fair" in fits else tr("good")
        text = tr("The fit is {quality}.") if len(fits) == 1 else tr("The worst fit is {quality}.")
        parts.append(text.format(quality=quality))
        parts.append(tr("Missing trees: {count:,}.", count=sum(len(row) for row, _ in missing)))
    if loose := sum(len(block.trees) - block.on_sites for block in lattice.blocks):
        parts.append(tr("Trees that are tested with their nearest neighbours instead: {count:,}.", count=loose))
    if counts[Flag.DUPLICATE] > UNSAID * len(lattice):
        parts.append(tr("Recorded twice: {count:,}.", count=counts[Flag.DUPLICATE]))
    if counts[Flag.OUTSIDE]:
        parts.append(tr("Outside every block: {count:,}.", count=counts[Flag.OUTSIDE]))
    return " ".join(parts)


def _rms_error(grid: Grid) -> float:
    return float(np.sqrt(np.mean(grid.errors**2)))


def _fit(grid: Grid) -> str:
    if grid.poor_fit:
        return "poor"
    return "good" if _rms_error(grid) <= _GOOD_FIT * grid.frame.shorter else "fair"


def _tree_fields(lattice: Lattice) -> dict[str, Array]:
    distance, part = np.full((2, len(lattice)), np.nan)
    kind = columns.coded([grid.pattern.value for grid in lattice.grids], lattice.grid)
    for block in lattice.blocks:
        for number, grid in enumerate(block.grids, 1):
            distance[grid.trees], part[grid.trees] = grid.errors, number
        if block.pattern is Pattern.IRREGULAR:
            kind[block.trees[lattice.grid[block.trees] < 0]] = Pattern.IRREGULAR.value
    return {
        "grid_block": columns.coded(lattice.block_names, lattice.block),
        "grid_row": columns.whole(lattice.sites[0]),
        "grid_col": columns.whole(lattice.sites[1]),
        "grid_dist": distance,
        "grid_flag": columns.coded([flag.word for flag in Flag], lattice.flag),
        "grid_type": kind,
        "grid_fit": columns.coded([_fit(grid) for grid in lattice.grids], lattice.grid),
        "grid_part": columns.whole(part),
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


def _sites_layer(survey: Survey, missing: MissingSites) -> Layer:
    nothing = np.empty(0, dtype=np.int64)
    parts = [{"grid_block": columns.text([]), "grid_row": nothing, "grid_col": nothing, "state": columns.text([])}]
    cells = [np.empty((0, 4, 2))]
    for grid, (lost_row, lost_col) in zip(survey.lattice.grids, missing):
        survey.check_cancelled()
        row, col = np.concatenate([grid.row, lost_row]), np.concatenate([grid.col, lost_col])
        cells.append(grid.frame.cells(row, col))
        parts.append(
            {
                "grid_block": np.full(len(row), grid.name, dtype=object),
                "grid_row": row + grid.rows_before,
                "grid_col": grid.position(row, col),
                "state": columns.coded(("planted", "missing"), (np.arange(len(row)) >= len(grid.row)).astype(int)),
            }
        )
    style = Style("state", (Class("missing", tr("Missing"), AMBER), Class("planted", tr("Planted"), "#dfe9dc")))
    return Layer(columns.stacked(parts), joined_cells(cells), style)


def _rows_layer(survey: Survey) -> Layer:
    """Return a line through the trees of each row of a sound grid. A lone tree has a line of no length."""
    lattice = survey.lattice
    rows = rows_of(lattice)
    first = rows.first
    curved = np.array([grid.curved for grid in lattice.grids], dtype=int)
    table = {
        "grid_block": columns.coded(lattice.block_names, lattice.block[first]),
        "grid_row": columns.whole(lattice.sites[0, first]),
        "trees": rows.counts,
        "kind": columns.coded(("straight", "curved"), curved[lattice.grid[first]]),
    }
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


def _summary(survey: Survey, missing: MissingSites) -> Columns:
    """Return the columns of ``SUMMARY``. A block's spacings, bearing and fit are those of its largest sound grid."""
    lattice, blocks, unit = survey.lattice, survey.lattice.blocks, survey.unit
    owner = [index for index, block in enumerate(blocks) for _ in block.grids]
    lost = np.bincount(np.array(owner, dtype=int), [len(row) for row, _ in missing], len(blocks)).astype(np.int64)
    mains = [None if block.pattern is Pattern.IRREGULAR else block.trusted_grids[0] for block in blocks]
    # A table has no ground to measure.
    spacing, gap, azimuth, error = np.array([_measures(grid if lattice.measured else None) for grid in mains]).T
    trees, on_sites = np.array([(len(block.trees), block.on_sites) for block in blocks]).T
    rows = np.array([sum(len(np.unique(grid.row)) for grid in block.trusted_grids) for block in blocks])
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


def _sections(survey: Survey, missing: MissingSites) -> Iterator[Section]:
    lattice, unit = survey.lattice, survey.unit
    gaps = np.concatenate(
        [np.empty((0, 2)), *(grid.frame.locate(*sites) for grid, sites in zip(lattice.grids, missing))]
    )
    words = columns.coded(
        [*(flag.word for flag in Flag), "missing"], np.append(lattice.flag, [len(Flag)] * len(gaps)).astype(int)
    )
    style = Style("", (Class("missing", tr("Missing site"), AMBER, 0.7), *_flag_style().classes[:3]))
    caption = tr("Trees and the missing sites between them.")
    plan = point_map(np.concatenate([lattice.xy, gaps]), words, style, survey.spacing, unit, caption)
    yield Section(tr("Planting plan"), [plan])

    names = Column(columns.text(lattice.block_names), tr("Block"))
    yield Section(tr("Blocks"), [columns.table_of({"block": names, **_summary(survey, missing)})])

    errors = [grid.errors / grid.frame.shorter for grid in lattice.grids if grid.layout is not Pattern.ROWS]
    if errors and lattice.measured:

        def draw(figure: Any) -> None:
            axes = figure.subplots()
            axes.hist(np.minimum(np.concatenate(errors), 0.7), bins=np.linspace(0, 0.7, 36), color=GREEN)
            axes.axvline(0.5, color=MUTED, linestyle="--")
            axes.set(xlabel=tr("Distance from the site, as a share of the shorter spacing"), ylabel=tr("Trees"))

        caption = tr("Beyond the dashed line a tree may be as near to another site as to its own.")
        yield Section(tr("How sure the fit is"), [Chart(draw, caption, 2.3)])
