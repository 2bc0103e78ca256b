"""The outputs and report of an epidemic over several surveys."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ...core.arrays import Array
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.styles import significance_style
from ...survey.series.rounds import Form, History, read_history
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from ..spread.findings import VERDICTS
from . import DATE_FIELD, FIELDS, ONSET_FIELD, TIMES, charts, sentences, tables
from .forecasts import WORTH
from .statistic import Epidemic, epidemic


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    form = Form(request[FIELDS], request[TIMES], request.field, request[DATE_FIELD], request[ONSET_FIELD])
    history = read_history(request.survey, form, request.meaning, request.progress.part(0, 0.2))
    request.survey = survey = history.survey  # It has one record a tree, even if the layer has one a visit.
    lattice = request.stratified()
    survey.fields = [history.ever]  # A tree is left out only if no survey assessed it.
    result = epidemic(
        lattice,
        history.status,
        history.times.values,
        survey.spacing,
        request.neighbours,
        request.testing,
        request.progress.part(0.2, 1),
    )
    return request.complete(findings(survey, history, result))


def findings(survey: Survey, history: History, result: Epidemic) -> Findings:
    """Present an epidemic."""
    test, times = result.test, history.times
    style = significance_style(tr("Spreading"), tr("New cases avoid old ones"), test.testing.alpha, "wash")
    untested = wording.untested(
        [block.name for block in survey.lattice.blocks], [block.reason for block in test.blocks]
    )
    sentences.note_disorder(history, result)
    return Findings(
        title=tr("Disease progress over surveys"),
        sentence=sentences.finding(history, result),
        outputs={
            "OUTPUT": lambda: Layer(
                tables.trees(times, result), style=tables.onset_style(times), of_trees=True, records=history.records
            ),
            "TABLE": lambda: Layer(tables.by_survey(history, result)),
            "SUMMARY": lambda: columns.summary_layer(survey, tables.summary(result), style),
            "KERNEL": lambda: Layer(tables.kernel(result)),
            "FORECAST": lambda: Layer(tables.forecasts(times, result)),
        },
        sections=lambda: _sections(survey, history, result),
        settings={tr("Surveys"): listing(times.labels, 30), **wording.testing_settings(test.testing)},
        method=_method(),
        footnote=wording.footnote(tr("Each interval's new cases shuffled among its healthy trees"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        # A block with no test still has its incidence, so its trees do not count as left out.
        warnings=[*untested, *sentences.cautions(times, result)],
        used=result.used,
    )


def _table(cells: Mapping[str, Array], **header: str) -> Table:
    """Some columns of an output, under headings for the reader."""
    return Table(list(header.values()), list(zip(*(cells[name].tolist() for name in header))))


def _sections(survey: Survey, history: History, result: Epidemic) -> Iterator[Section]:
    times = history.times
    if any(map(len, result.used)):
        caption = tr("The survey at which each tree was first found affected.")
        onsets = tree_map(survey, tables.trees(times, result)["onset_no"], tables.onset_style(times), caption)
        yield Section(tr("Maps"), [*charts.small_maps(history, result), onsets])
    blocks = _table(
        {"block": columns.text(block.name for block in survey.lattice.blocks), **tables.summary(result)},
        block=tr("Block"),
        model=tr("Curve"),
        rate=tr("Rate a {unit}", unit=times.unit),
        audpc=tr("Area under it"),
        curve_note=tr("Note"),
        q_value="q",
        verdict=tr("Over all intervals"),
    )
    yield Section(tr("Progress curves"), [*charts.curves(history, result), blocks])
    surveys = _table(
        tables.by_survey(history, result),
        block=tr("Block"),
        time=tr("Time"),
        trees=tr("Trees"),
        affected=tr("Affected"),
        new_cases=tr("New cases"),
        recovered=tr("Recovered"),
        incidence=tr("Incidence"),
        cluster=tr("Pattern"),
        cluster_q="q",
        spread=tr("Since the survey before"),
        spread_q="q",
    )
    yield Section(tr("Survey by survey"), [surveys])
    if not result.rings.excess.test.reason:
        yield _distance_section(survey.unit, result)
    if len(times) > 2:
        yield _forecast_section(history, result)


def _distance_section(unit: str, result: Epidemic) -> Section:
    rings = _table(
        tables.kernel(result),
        dist_from=tr("From ({unit})", unit=unit),
        dist_to=tr("To"),
        at_risk=tr("Healthy trees, over all intervals"),
        new_cases=tr("New cases"),
        expected=tr("Expected by chance"),
        ratio=tr("Ratio"),
        q_value="q",
        verdict=tr("Verdict"),
    )
    return Section(tr("Risk by distance"), [sentences.ring(result, unit), charts.risk_by_distance(result, unit), rings])


def _forecast_section(history: History, result: Epidemic) -> Section:
    scores = _table(
        tables.forecasts(history.times, result),
        time=tr("Survey foretold"),
        at_risk=tr("Healthy trees"),
        foretold=tr("Cases foretold"),
        new_cases=tr("Cases found"),
        marked=tr("Trees marked"),
        caught=tr("Cases among them"),
        expected=tr("Expected by chance"),
        auc=tr("AUC"),
    )
    note = tr(
        "Each row scores the map that Spread between two surveys draws from the two surveys before. AUC is the chance "
        "that it ranked a new case above a tree of the same block that stayed healthy: 0.5 is guessing, and 1 is "
        "perfect. Worth following means that the marked trees fell ill at least {worth:g} times as often as others.",
        worth=WORTH,
    )
    return Section(tr("Was the risk map worth following?"), [sentences.hindsight(result), scores, note])


def _method() -> list[str]:
    return [
        tr(
            "Incidence is the share of a block's trees that are affected, with felled cases kept among them. The "
            "monomolecular, logistic and Gompertz curves make −ln(1 − y), ln(y / (1 − y)) and −ln(−ln y) straight "
            "lines in time. Each is fitted by binomial likelihood, and its slope is its rate, so rates compare only "
            "within one kind of curve. The area is that under the straight lines from survey to survey."
        ),
        tr(
            "Each survey is tested as in Clustering of affected trees, and each interval as in Spread between two "
            "surveys. The verdict joins the intervals' p-values by Fisher's method. A patch of poor soil also puts new "
            "cases beside old ones, so neither this nor the shape of a curve proves contagion."
        ),
        tr(
            "For risk by distance, each healthy tree is classed by the nearest case in its block at the survey before. "
            "Each interval's new cases are shuffled among the block's healthy trees, and the rings are added up."
        ),
    ]
