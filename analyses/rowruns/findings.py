"""The finding, outputs and report of the runs test."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import Any, Callable

import numpy as np

from ...core.arrays import Array, Floats, Ints, run_starts
from ...core.graph.natural_neighbours import within
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.blocks import Block
from ...core.lattice.rows import Rows
from ...core.options import Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.charts import null_histogram
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Item, Layer, Section
from ...report.ground_map import GroundView, affected_layer, frame_of, ground_chart, line_layer, survey_window, undrawn
from ...report.presenter import Presenter, Verdict, leading_blocks
from ...report.styles import INK, MUTED, Style, as_lines, significance_style
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from .runs import Runs
from .statistic import RowRuns, TwoPhase, along_rows, row_runs, stretch

_NAMED_ROWS, _LISTED_ROWS = 5, 30
# More dots than this would hide the rows.
_MOST_DOTS = 6000


def analyse(request: Request) -> Findings:
    """Test whether affected trees follow each other along the rows."""
    survey, affected = request.survey, request.values(presence=True).data
    result = row_runs(request.stratified(), affected, request.testing, request.progress)
    verdicts = _verdicts()
    style = as_lines(significance_style(verdicts[0].legend, verdicts[1].legend, request.testing.alpha))

    @cache
    def model(index: int) -> TwoPhase | None:
        survey.check_cancelled()
        sample = result.samples[index]
        return None if result.test.blocks[index].reason else along_rows(result.rows, sample.trees, sample.values)

    def row_layer() -> Layer:
        return Layer(columns.fields_of(_row_columns(survey, result)), result.rows.lines(close_rings=True), style)

    loose = sum(len(block.trees) - block.on_sites for block in survey.lattice.blocks)
    notes = [tr("Trees that stand in no row, and are left out: {count:,}.", count=loose)] if loose else []
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Runs along the rows"),
        test_name=tr("Runs test: exact in each row, and by shuffles in each block"),
        verdicts=verdicts,
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, survey, result, model),
        outputs={"OUTPUT": row_layer},
        method=_method(),
        sources=[
            tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern, section 3.1, after Pielou (1964).")
        ],
        pooled=[
            (blocks, _effect(result.of_blocks, blocks, side, survey.unit))
            for side, blocks in leading_blocks(result.test)
        ],
        restricted=result.restricted,
        details=[*_row_sentences(survey, result), *_bearing_sentence(survey, result)],
        table_notes=lambda: notes,
        sections=partial(_sections, survey, result, style),
        block_items=lambda index: _block_items(survey, result, index, model(index)),
    )
    return request.complete(presenter.findings())


def _verdicts() -> tuple[Verdict, Verdict, Verdict]:
    return (
        Verdict(
            columns.CLUSTERING[0],
            tr("affected trees follow each other along the rows more than chance would have it"),
            tr("Long stretches"),
            tr("neighbours in a row remain alike"),
        ),
        Verdict(
            columns.CLUSTERING[1],
            tr("affected and unaffected trees alternate along the rows more than chance would have it"),
            tr("Alternating"),
            tr("neighbours in a row remain unlike"),
        ),
        Verdict(columns.CLUSTERING[2], tr("there is no evidence that affected trees follow each other along the rows")),
    )


def _effect(runs: Runs, blocks: list[int], side: float, unit: str) -> Effect:
    """Return the mean affected stretch of some blocks, or their runs if it would contradict the verdict's ``side``."""
    lengths = np.array([runs.sick_length, runs.sick_length_exp, runs.well_length])[:, blocks].sum(axis=1)
    changes = np.array([runs.changes, runs.changes_exp, runs.changes])[:, blocks].sum(axis=1)
    sick, by_chance, well = stretch(lengths, changes)
    if not Effect(sick, chance=by_chance).agrees(side):
        observed, expected = int(runs.observed[blocks].sum()), runs.expected[blocks].sum()
        seen, usual = wording.figures(observed, expected)
        clause = tr("the rows break into {seen} runs of like trees, against {usual} by chance", seen=seen, usual=usual)
        return Effect(observed, chance=expected, rises=False, clause=clause)
    seen, usual = wording.figures(sick, by_chance)
    clause = tr(
        "a stretch of affected trees along a row averages {seen} {unit}, against {usual} {unit} by chance, and an "
        "unaffected stretch {well} {unit}",
        seen=seen,
        usual=usual,
        well=wording.figure(well),
        unit=unit,
    )
    return Effect(sick, chance=by_chance, clause=clause)


def _row_sentences(survey: Survey, result: RowRuns) -> Iterator[str]:
    """Name the rows that are significant on their own."""
    sig = result.row_tests.sig
    tested = int(np.isfinite(sig).sum())
    if len(sig) < 2 or not tested:
        return
    if not (np.abs(sig) > 0).any():
        yield tr("No row stands out on its own, of {tested:,} tested.", tested=tested)
    wordings = (
        (1, tr("Stretches are unusually long in {count:,} of {tested:,} rows tested: {rows}.")),
        (-1, tr("Stretches are unusually short in {count:,} of {tested:,} rows tested: {rows}.")),
    )
    for side, text in wordings:
        if len(rows := _by_p_value(result, np.flatnonzero(sig * side > 0))):
            named = zip(_row_addresses(survey, result.rows)[1][rows], result.rows.first[rows[:_NAMED_ROWS]])
            names = listing(list(dict.fromkeys(_row_place(survey, *row) for row in named)), _NAMED_ROWS)
            names = names if len(rows) <= _NAMED_ROWS else tr("most clearly {rows}", rows=names)
            yield text.format(count=len(rows), tested=tested, rows=names)


def _by_p_value(result: RowRuns, rows: Ints) -> Ints:
    # The rounding keeps equal p-values in the order of their rows.
    return rows[np.argsort(np.log(result.row_tests.p_value[rows]).round(3), kind="stable")]


def _row_addresses(survey: Survey, rows: Rows) -> tuple[Floats, Array]:
    """Return the first ``row_no`` in each row of a grid, and its name, such as ``12+40`` if it has several."""
    row_no = survey.sited.numbers[0]
    trees = rows.trees[~np.isnan(row_no[rows.trees])]
    first, names = np.full(len(rows), np.nan), np.full(len(rows), None, dtype=object)
    for tree in trees[run_starts(rows.of_tree[trees], row_no[trees])]:
        row, name = rows.of_tree[tree], survey.row_name(tree)
        if names[row] is None:
            first[row], names[row] = row_no[tree], name
        elif name not in names[row].split("+"):
            names[row] += f"+{name}"
    return first, names


def _row_place(survey: Survey, row: str | None, tree: int) -> str:
    lattice = survey.lattice
    if row is None:
        return survey.place(tree)
    if len(lattice.blocks) == 1:
        return tr("row {row}", row=row)
    return tr("row {row} of block {name}", row=row, name=lattice.blocks[lattice.block[tree]].name)


def _bearing_sentence(survey: Survey, result: RowRuns) -> Iterator[str]:
    """Give the rows' bearing where the spacing is the same several ways, and so they may not be the planter's rows."""
    lattice = survey.lattice
    tested = [block for block, test in zip(lattice.blocks, result.test.blocks) if not test.reason]
    even = [block for block in tested if block.pattern in (Pattern.SQUARE, Pattern.TRIANGULAR)]
    if even and lattice.measured and not survey.siting.row_field:
        bearings = [f"{degrees}°" for degrees in sorted({round(_bearing(block)) % 180 for block in even})]
        yield tr("Rows were taken to run at {bearings} from north.", bearings=listing(bearings, 3))


def _bearing(block: Block) -> float:
    """Return the bearing of the rows of a block's largest grid, or NaN if they are curved or there are none."""
    return block.trusted_grids[0].frame.azimuth if block.trusted_grids and not block.trusted_grids[0].curved else np.nan


def _run_columns(runs: Runs, unit: str) -> Columns:
    return {
        "trees": Column(columns.whole(runs.trees), tr("Trees")),
        "affected": Column(columns.whole(runs.affected), tr("Affected")),
        "runs_obs": Column(columns.whole(runs.observed), tr("Runs")),
        "runs_exp": Column(runs.expected, tr("Expected")),
        "runs_sd": Column(runs.sd, tr("SD")),
        "len_sick": Column(stretch(runs.sick_length, runs.changes), tr("Affected stretch ({unit})", unit=unit)),
        "len_well": Column(stretch(runs.well_length, runs.changes), tr("Unaffected stretch ({unit})", unit=unit)),
    }


def _row_columns(survey: Survey, result: RowRuns) -> Columns:
    lattice, first, tests = survey.lattice, result.rows.first, result.row_tests
    numbers, names = _row_addresses(survey, result.rows)
    return {
        "block": Column(columns.coded(lattice.block_names, lattice.block[first]), tr("Block")),
        "grid_row": columns.whole(survey.sites[0, first]),
        **columns.address_numbers(numbers[None]),
        "row_name": Column(names, tr("Row")),
        **_run_columns(result.of_rows, survey.unit),
        **columns.with_test_headings(columns.significance(tests.p_value, tests.q_value, tests.sig, columns.CLUSTERING)),
        "reason": tests.reason,
    }


def _block_columns(survey: Survey, result: RowRuns, model: Callable[[int], TwoPhase | None]) -> Columns:
    runs, lattice, count = result.of_blocks, survey.lattice, len(result.samples)
    row_block = lattice.block[result.rows.first]
    fits = np.array([(fit.decay, *fit.phases) if fit else (np.nan,) * 3 for fit in map(model, range(count))])
    return {
        **_run_columns(runs, survey.unit),
        "len_chance": stretch(runs.sick_length_exp, runs.changes_exp),
        **dict(zip(("decay", "phase_sick", "phase_well"), fits.T)),
        "azimuth": np.array([_bearing(block) if lattice.measured else np.nan for block in lattice.blocks]),
        "rows": columns.whole(np.bincount(row_block, minlength=count)),
        "rows_long": columns.whole(np.bincount(row_block[result.row_tests.sig > 0], minlength=count)),
    }


def _sections(survey: Survey, result: RowRuns, style: Style) -> Iterator[Section]:
    if len(result.rows):
        yield Section(tr("Map of the rows"), [_row_map(survey, result, style)])
    if len(rows := _by_p_value(result, np.flatnonzero(np.isfinite(result.row_tests.sig)))[:_LISTED_ROWS]):
        yield Section(tr("Rows with the smallest p-values"), [columns.table_of(_row_columns(survey, result), rows)])


def _row_map(survey: Survey, result: RowRuns, style: Style) -> Chart:
    lines = result.rows.lines(close_rings=True)
    layers = [line_layer(np.split(lines.xy, lines.bounds[1:-1]), result.row_tests.sig, style)]
    cases = np.concatenate([sample.trees[sample.values == 1] for sample in result.samples])
    if len(cases) <= _MOST_DOTS:
        layers.append(affected_layer(survey.lattice.xy[cases]))
    window = survey_window(survey)
    near = within(lines.xy, window)
    view = GroundView(frame_of(lines.xy[near] if near.any() else lines.xy, survey.spacing), layers)
    caption = tr(
        "Each row against shuffles of its own trees. A row with few cases can hardly stand out alone, so a block may "
        "be significant while none of its rows is."
    )
    caption = " ".join([caption, *undrawn(survey.lattice.xy, window)])
    return ground_chart([view], survey.spacing, survey.unit, caption)


def _block_items(survey: Survey, result: RowRuns, index: int, model: TwoPhase | None) -> Iterator[Item]:
    if model is None:
        return
    runs, test, unit = result.of_blocks, result.test.blocks[index], survey.unit
    planting, effect = wording.planting(survey.lattice.blocks[index], unit), _effect(runs, [index], test.sig, unit)
    yield tr("The planting is {planting}. Here {effect}.", planting=planting, effect=effect.clause)
    yield _block_chart(runs.observed[index], runs.changes[index], test, model, unit)
    yield _model_text(model, test.sig, unit)
    by_distance = {
        "distance": Column(model.distance, tr("Distance ({unit})", unit=unit)),
        "pairs": Column(model.pairs, tr("Pairs")),
        "observed": Column(model.observed, tr("Correlation")),
        "fitted": Column(model.fitted(model.distance), tr("Exponential")),
    }
    yield columns.table_of(by_distance, np.flatnonzero(model.pairs))


def _block_chart(runs: int, changes: int, test: BlockTest, model: TwoPhase, unit: str) -> Chart:
    """Return a chart of the runs among those of the shuffles, beside the correlation by distance."""

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2, gridspec_kw={"width_ratios": (2, 3)})
        # The shuffles hold the changes, negated.
        null_histogram(left, runs - changes - test.null[:, 0], runs, tr("Runs"), test.sig)
        right.axhline(0, color=MUTED, linewidth=0.6)
        right.plot(model.distance, model.observed, "o", color=INK, ms=4.5, zorder=3, label=tr("Observed"))
        if model.decay > 0:
            distance = np.linspace(model.distance[0], model.distance[-1], 200)
            right.plot(distance, model.fitted(distance), color=MUTED, label=tr("Two-phase model"))
        right.set(xlabel=tr("Distance along the row ({unit})", unit=unit), ylabel=tr("Correlation"), xlim=(0, None))
        right.legend(frameon=False, fontsize=8.5)

    caption = tr(
        "Left: the runs in the field (line) and when the block's trees are shuffled (grey). Fewer runs mean longer "
        "stretches. Right: how alike two trees of a row are. Dots that stay above the curve at long distances point "
        "to broad patches, or to rows that differ as wholes."
    )
    return Chart(draw, caption, 2.8)


def _model_text(model: TwoPhase, sig: float, unit: str) -> str:
    if np.isnan(model.decay):
        return tr("The correlation does not fall away from a positive value, so the two-phase model is not drawn.")
    sick, well = map(wording.figure, model.phases)
    text = tr(
        "In the two-phase model the correlation falls to 37% over {decay} {unit}, and the phases average {sick} {unit} "
        "affected and {well} {unit} unaffected. They count patches that fall between two trees, so they are not the "
        "stretches of trees above.",
        decay=wording.figure(model.decay),
        sick=sick,
        well=well,
        unit=unit,
    )
    return text if sig > 0 else f"{text} {tr('The runs give no evidence for this model over chance.')}"


def _method() -> list[str]:
    return [
        tr(
            "A run is an unbroken series of affected trees, or of unaffected ones, along a row. An empty site or a "
            "change of stratum breaks the row, and the two ends of a ring are joined. Few runs mean that affected "
            "trees follow each other. Expected values and standard deviations are exact for the real gaps."
        ),
        tr(
            "A row is compared with all orders of its own trees, and its q is corrected for the number of rows "
            "tested. A block is compared with shuffles of all its trees, so it also notices rows that differ as "
            "wholes. Round patches give few runs too: to compare along the rows with across them, run "
            "the distance classes (plantation:distanceclass)."
        ),
        tr(
            "A stretch is measured as its trees times their spacing. Its mean comes from how often the status changes "
            "between adjoining trees, so gaps and row ends do not shorten it. In the two-phase model the status "
            "switches at random along the row, which makes the correlation fall exponentially with distance."
        ),
    ]
