"""The outputs and report of the runs test."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Callable, Optional

import numpy as np

from ...core.arrays import Array
from ...core.text import tr
from ...report import columns, effects, wording
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.styles import Style, as_lines, significance_style
from ...survey.survey import Survey
from ..request import Request
from . import charts, sentences
from .counts import Runs
from .statistic import RowRuns, row_runs
from .two_phase import TwoPhase, along_rows, stretch

VERDICTS = ("clustered", "regular", "random")
_LISTED_ROWS = 30
# For each block that was tested, its two-phase model.
Models = Callable[[], list[Optional[TwoPhase]]]


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    affected = request.values(presence=True).data
    result = row_runs(request.stratified(), affected, request.testing, request.progress)
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: RowRuns) -> Findings:
    """Present a runs test."""
    test = result.test
    style = significance_style(tr("Long stretches"), tr("Alternating"), test.testing.alpha, "wash")

    @cache
    def models() -> list[TwoPhase | None]:
        return [
            None if own.reason else along_rows(result.rows, sample.trees, sample.values)
            for _, sample, own in zip(survey.each_block(), result.samples, test.blocks)
        ]

    return Findings(
        title=tr("Runs along the rows"),
        sentence=sentences.finding(survey, result),
        outputs={
            "OUTPUT": lambda: Layer(_row_columns(survey, result), result.rows.lines(close_rings=True), as_lines(style)),
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result, models), style),
        },
        sections=lambda: _sections(survey, result, models, as_lines(style)),
        settings=wording.testing_settings(test.testing),
        method=_method(),
        footnote=wording.footnote(tr("Runs test: exact in each row, and by shuffles in each block"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _run_columns(runs: Runs) -> dict[str, Array]:
    return {
        "trees": columns.whole(runs.trees),
        "affected": columns.whole(runs.affected),
        "runs_obs": columns.whole(runs.observed),
        "runs_exp": runs.expected,
        "runs_sd": runs.sd,
        "len_sick": stretch(runs.sick_length, runs.changes),
        "len_well": stretch(runs.well_length, runs.changes),
    }


def _row_columns(survey: Survey, result: RowRuns) -> dict[str, Array]:
    lattice, first, tests = survey.lattice, result.rows.first, result.row_tests
    return {
        "block": columns.coded([block.name for block in lattice.blocks], lattice.block[first]),
        "grid_row": columns.whole(survey.addresses[0, first]),
        "row_name": columns.text(survey.address(tree)[0] for tree in first),
        **_run_columns(result.of_rows),
        **columns.significance(tests.p_value, tests.q_value, tests.sig, VERDICTS),
        "reason": tests.reason,
    }


def _summary(result: RowRuns, models: Models) -> dict[str, Array]:
    runs, lattice = result.of_blocks, result.rows.lattice
    block = lattice.block[result.rows.first]
    fits = np.array([(own.decay, *own.phases) if own else (np.nan,) * 3 for own in models()])
    return {
        **_run_columns(runs),
        "len_chance": stretch(runs.sick_length_exp, runs.changes_exp),
        **dict(zip(("decay", "phase_sick", "phase_well"), fits.T)),
        "azimuth": np.array([sentences.bearing(own) if lattice.measured else np.nan for own in lattice.blocks]),
        "rows": columns.whole(np.bincount(block, minlength=len(fits))),
        "rows_long": columns.whole(np.bincount(block[result.row_tests.sig > 0], minlength=len(fits))),
        **columns.block_significance(result.test, VERDICTS),
        "local_p": result.restricted.local_p,
    }


def _sections(survey: Survey, result: RowRuns, models: Models, style: Style) -> Iterator[Section]:
    if len(result.rows):
        cases = survey.lattice.xy[np.concatenate([sample.trees[sample.values == 1] for sample in result.samples])]
        lines = result.rows.lines(close_rings=True)
        yield Section(tr("Map of the rows"), [charts.row_map(survey, lines, result.row_tests.sig, style, cases)])
    blocks, p_values = survey.lattice.blocks, [own.p_value for own in result.test.blocks]
    summary = {"block": columns.text(block.name for block in blocks), **_summary(result, models)}
    table = _table(summary, np.argsort(p_values, kind="stable"), survey.unit)
    loose = sum(len(block.trees) - block.on_sites for block in blocks)
    note = [tr("Trees that stand in no row, and are left out: {count:,}.", count=loose)] if loose else []
    yield Section(tr("Blocks"), [table, *note])
    if len(rows := sentences.clearest(result, np.flatnonzero(np.isfinite(result.row_tests.sig)))[:_LISTED_ROWS]):
        yield Section(tr("Rows with the smallest p-values"), [_table(_row_columns(survey, result), rows, survey.unit)])
    for index in wording.featured(p_values):
        if model := models()[index]:
            yield _block_section(survey, result, index, model)


def _table(fields: dict[str, Array], order: Array, unit: str) -> Table:
    headings = {
        "block": tr("Block"),
        "row_name": tr("Row"),
        "trees": tr("Trees"),
        "affected": tr("Affected"),
        "runs_obs": tr("Runs"),
        "runs_exp": tr("Expected"),
        "runs_sd": tr("SD"),
        "len_sick": tr("Affected stretch ({unit})", unit=unit),
        "len_well": tr("Unaffected stretch ({unit})", unit=unit),
        "p_value": "p",
        "q_value": "q",
        "verdict": tr("Verdict"),
    }
    shown = [name for name in headings if name in fields]
    return Table([headings[name] for name in shown], list(zip(*(fields[name][order] for name in shown))))


def _block_section(survey: Survey, result: RowRuns, index: int, model: TwoPhase) -> Section:
    block, runs, test = survey.lattice.blocks[index], result.of_blocks, result.test.blocks[index]
    effect = sentences.effect(runs, [index], test.sig, survey.unit)
    lead = [
        tr("The planting is {planting}. Here {effect}.", planting=wording.planting(block, survey.unit), effect=effect)
    ]
    lead += effects.block_second(
        result.restricted.local_p[index], test.sig, result.test.testing.alpha, *sentences.remaining()
    )
    chart = charts.block_chart(runs.observed[index], runs.changes[index], test, model, survey.unit)
    by_distance = list(zip(model.distance, model.pairs, model.observed, model.fitted(model.distance)))
    header = [tr("Distance ({unit})", unit=survey.unit), tr("Pairs"), tr("Correlation"), tr("Exponential")]
    items: list[str | Table | Chart] = [" ".join(lead), chart, _model_text(model, test.sig, survey.unit)]
    return Section(tr("Block {name}", name=block.name), [*items, Table(header, [own for own in by_distance if own[1]])])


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
        effects.second_method(),
        tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern, section 3.1, after Pielou (1964)."),
    ]
