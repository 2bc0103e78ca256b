"""The finding, outputs and report of an epidemic over several surveys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ...core.arrays import Array, Ints
from ...core.inference.corrections import correct, sig_class
from ...core.inference.shuffle_test import LayerTest
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns, fields_of, table_of
from ...report.effect import Effect
from ...report.findings import Findings, Layer, Section
from ...report.ground_map import tree_map
from ...report.presenter import Presenter, Verdict
from ...report.styles import SEQUENTIAL, SIG_COLOURS, Class, Style, unknown_class
from ...survey.fields.dates import Clock, Times
from ...survey.series.rounds import History, SeriesFields, read_history
from ...survey.source import listing
from ..request import Request
from ..spread.findings import VERDICTS
from . import DATE_FIELD, FIELDS, ONSET_FIELD, TIMES, charts
from .risk import RAISED, WORTH, expected_of, is_better, marked_ratio, pooled
from .statistic import FEW, MODELS, BlockCurves, Epidemic, epidemic

_RING_VERDICTS = ("raised", "lowered", "random")
# The counts that belong to an interval, and so are NULL at the first survey.
_OF_INTERVALS = ("at_risk", "new_cases", "late_cases", "recovered")


def analyse(request: Request) -> Findings:
    """Follow an epidemic over several surveys."""
    form = SeriesFields(request[FIELDS], request[TIMES], request.field, request[DATE_FIELD], request[ONSET_FIELD])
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
    times = history.times
    _note_disorder(history, result)
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Disease progress over surveys"),
        test_name=tr("Each interval's new cases shuffled among its healthy trees"),
        verdicts=(
            Verdict(
                VERDICTS[0],
                tr("new cases arose beside earlier ones more often than chance would have it"),
                tr("Spreading"),
            ),
            Verdict(
                VERDICTS[1],
                tr("new cases arose beside earlier ones less often than chance would have it"),
                tr("New cases avoid old ones"),
            ),
            Verdict(VERDICTS[2], tr("there is no evidence of spread between neighbours")),
        ),
        used=result.used,
        block_columns=partial(_block_columns, times, result),
        outputs={
            "OUTPUT": lambda: Layer(
                _onset_fields(times, result), style=_onset_style(times), of_trees=True, records=history.records
            ),
            "TABLE": lambda: Layer(fields_of(_survey_columns(history, result))),
            "KERNEL": lambda: Layer(fields_of(_ring_columns(result, survey.unit))),
            "FORECAST": lambda: Layer(fields_of(_forecast_columns(times, result))),
        },
        method=_method(),
        pooled=(),
        opening=[_amount(times, result), *_speed(history, result)],
        details=list(_details(history, result)),
        table_notes=lambda: [tr("The verdict is that of spread between neighbours, over all intervals.")],
        sections=partial(_sections, history, result),
        settings={tr("Surveys"): listing(times.labels, 30)},
        warnings=list(_warnings(times, result)),
        untested_left_out=False,  # A block with no test still has its incidence.
    )
    return request.complete(presenter.findings())


def _amount(times: Times, result: Epidemic) -> str:
    """Compare the first and the last of the surveys that cover the most blocks, in the blocks that both cover."""
    known = ~np.isnan(result.incidence)
    surveys = np.flatnonzero(known.any(axis=0) & (2 * known.sum(axis=0) >= known.sum(axis=0).max()))
    ends = surveys[[0, -1]] if len(surveys) > 1 else surveys[:0]
    blocks = known[:, ends].all(axis=1)
    if not len(ends) or not blocks.any():
        return tr("No two surveys assessed enough of the same trees to compare their incidence.")
    affected, trees = (result.counts[name][blocks][:, ends].sum(axis=0) for name in ("affected", "trees"))
    first, last = wording.shares(*affected / trees)
    text = tr(
        "Incidence went from {first} ({start}) to {last} ({end}), or {affected:,} of {trees:,} trees.",
        first=first,
        start=times.labels[ends[0]],
        last=last,
        end=times.labels[ends[1]],
        affected=affected[1],
        trees=trees[1],
    )
    if (blocks | ~known.any(axis=1)).all():
        return text
    return f"{text} {tr('That counts only the blocks that were surveyed both times.')}"


def _speed(history: History, result: Epidemic) -> Iterator[str]:
    """Say how fast incidence rose. Rates of different curves do not compare, so blocks are ranked by the logistic's."""
    unit, blocks = history.times.unit, history.survey.lattice.blocks
    fitted = [(block.name, fit) for block, fit in zip(blocks, result.progress_curves) if fit.curves]
    if len(fitted) > 1:
        rate, name = max(
            (curve.rate, name) for name, fit in fitted for curve in fit.curves if curve.model == "logistic"
        )
        text = tr("It rose fastest in block {name}, at a logistic rate of {rate} a {unit}.")
        yield text.format(name=name, rate=wording.figure(rate), unit=unit)
    elif fitted:
        name, fit = fitted[0]
        note = _curve_note(fit)
        yield tr(
            "The {model} curve{place} has a rate of {rate} a {unit}{note}.",
            model=fit.curves[0].name,
            place=" " + tr("of block {name}", name=name) if len(blocks) > 1 else "",
            rate=wording.figure(fit.curves[0].rate),
            unit=unit,
            note=f"; {note}" if note else "",
        )


def _curve_note(fit: BlockCurves) -> str:
    """Say why a block has no curve, or why to doubt the one that it has."""
    if not fit.curves:
        return tr("incidence did not rise through two surveys with both affected and healthy trees")
    if fit.surveys == 2:
        return tr("two surveys cannot tell one curve from another")
    if fit.poor:
        return tr("no curve fits well, so the rate is only a rough average")
    return tr("the {model} curve fits about as well", model=fit.curves[1].name) if fit.close else ""


def _details(history: History, result: Epidemic) -> Iterator[str]:
    if result.rings.to_inspect or result.test.sig > 0:
        yield _ring_sentence(result, history.survey.unit)
    if len(history.times) > 2 and not np.isnan(result.test.p_value):
        yield forecast_sentence(result)


def _ring_sentence(result: Epidemic, unit: str) -> str:
    """Say how wide a ring to inspect, and what that would have found."""
    excess, rings = result.rings.excess, result.rings.to_inspect
    if not rings:
        return tr("No ring round earlier cases held a clear enough excess of new ones to be worth inspecting first.")
    return tr(
        "Inspect within {width} {unit} of a case: that ring held {trees:.0%} of the healthy trees and {cases:.0%} of "
        "the new cases, {ratio} times as many as chance would put there.",
        width=wording.figure(result.rings.edges[rings]),
        unit=unit,
        trees=excess.trees[:rings].sum() / excess.trees.sum(),
        cases=excess.cases[:rings].sum() / excess.cases.sum(),
        ratio=Effect(excess.cases[:rings].sum() / excess.expected[:rings].sum()),
    )


def forecast_sentence(result: Epidemic) -> str:
    """Say whether the risk maps were worth following."""
    marked = result.marked
    if not marked.trees.any():
        return tr("The risk maps singled out no trees ahead of a survey, so there was nothing to follow.")
    if marked.test.reason:
        return tr("The risk maps could not be scored, since none or all of their healthy trees then fell ill.")
    ratio, p_text = marked_ratio(pooled(result.forecasts)), wording.p_text(marked.test.p_value)
    if not is_better(marked):
        text = tr(
            "The risk map was not shown to be worth following: it foretold new cases no better than chance ({p})."
        )
        return text.format(p=p_text)
    if np.isinf(ratio):
        return tr("The risk map was worth following: only trees that it marked then fell ill ({p}).", p=p_text)
    return tr(
        "The risk map was {worth}: the trees that it marked then fell ill {ratio} times as often as the others ({p}).",
        worth=tr("worth following") if ratio >= WORTH else tr("only a weak guide"),
        # The ratio of a weak guide must not be rounded up to the threshold.
        ratio=Effect(ratio if ratio >= WORTH else min(ratio, WORTH - 0.1)),
        p=p_text,
    )


def _note_disorder(history: History, result: Epidemic) -> None:
    """Warn if recoveries outnumber new cases, as they do when the surveys are out of order."""
    new, recovered = (result.counts[name].sum(axis=0) for name in ("new_cases", "recovered"))
    if not (recovered > new).any():
        return
    z_score = (recovered - new) / np.sqrt(np.maximum(recovered + new, 1))
    at, labels, notes = int(z_score.argmax()), history.times.labels, history.survey.notes
    cause = tr(
        "From {start} to {end} more trees recovered ({recovered:,}) than fell ill ({new:,}).",
        start=labels[at - 1],
        end=labels[at],
        recovered=recovered[at],
        new=new[at],
    )
    text = f"{cause} {tr('Check that the surveys are in the right order, and that they use the same words.')}"
    (notes.caveat if z_score[at] > 2 or not new[at] else notes.warn)(text)


def _warnings(times: Times, result: Epidemic) -> Iterator[str]:
    """Say what the counts assume, where it matters."""
    counts = {name: by_block.sum(axis=0) for name, by_block in result.counts.items()}
    labels = np.array(times.labels)
    if (thin := (np.isnan(result.incidence) & (result.counts["missed"] > 0)).any(axis=0)).any():
        yield tr(
            "At {times} too few trees of a block were assessed, so it has no incidence then. If only the sick "
            "trees were recorded, put them on a census of all trees with plantation:matchsurvey.",
            times=listing(labels[thin].tolist()),
        )
    if (many := ~thin & (counts["missed"] > FEW * counts["trees"])).any():
        yield tr(
            "Many healthy trees have no status at {times}. Those that were not seen healthy later are left out there "
            "while earlier cases stay, which raises incidence. If they were felled because they fell ill, count their "
            "value as affected.",
            times=listing(labels[many].tolist()),
        )
    if counts["gone_cases"].max() > FEW * counts["affected"].max():
        yield tr(
            "Up to {count:,} earlier cases were felled or not assessed at a survey. They stay among the cases in "
            "incidence, but are empty sites to the tests of clustering and spread.",
            count=counts["gone_cases"].max(),
        )
    if counts["recovered"].sum() > FEW * counts["new_cases"].sum():
        yield tr(
            "Affected trees were found healthy at the next survey {count:,} times. They count as healthy then, and as "
            "new cases if they fall ill again. Their onset stays the first.",
            count=counts["recovered"].sum(),
        )


def _onset_fields(times: Times, result: Epidemic) -> dict[str, Array]:
    cases = result.filled == 1
    first = np.where(cases.any(axis=0), cases.argmax(axis=0), -1)
    found = {
        "onset": _picked(times.cells, first),
        "onset_no": columns.whole(np.where(np.isnan(result.filled).all(axis=0), np.nan, first + 1)),
    }
    dates = times.dates
    return {**found, "onset_date": _picked(dates, first)} if times.clock is Clock.YEARS and dates is not None else found


def _picked(cells: Array, which: Ints) -> Array:
    return np.append(cells, np.array([None], dtype=cells.dtype))[which]


def _onset_style(times: Times) -> Style:
    """Return a class for each survey, with the earliest cases darkest."""
    ramp = np.array([list(bytes.fromhex(colour[1:])) for colour in reversed(SEQUENTIAL)])
    steps = np.linspace(0, len(ramp) - 1, len(times))
    shades = np.column_stack([np.interp(steps, np.arange(len(ramp)), band) for band in ramp.T]).round().astype(int)
    labels = [tr("Affected by {time}", time=times.labels[0])]
    labels += [tr("First found: {time}", time=label) for label in times.labels[1:]]
    cases = [Class(at + 1, label, f"#{bytes(shades[at].tolist()).hex()}", 0.85) for at, label in enumerate(labels)]
    rest = Class(0, tr("Never found affected"), SIG_COLOURS[0], 0.55), unknown_class(tr("Left out"))
    time_field = {Clock.DATES: "onset", Clock.YEARS: "onset_date"}.get(times.clock, "")
    return Style("onset_no", (*cases, *rest), time_field=time_field)


def _survey_columns(history: History, result: Epidemic) -> Columns:
    """Return a row for each block and survey."""
    names, count = history.survey.lattice.block_names, len(history.times)
    number = np.tile(np.arange(count), len(names))
    counts = {
        name: columns.whole(np.where((number == 0) & (name in _OF_INTERVALS), np.nan, values.ravel()))
        for name, values in result.counts.items()
    }
    cluster_p, cluster_q, cluster = _survey_tests(result.clustered, count, columns.CLUSTERING)
    spread_p, spread_q, spread = _survey_tests(result.spreading, count, VERDICTS)
    return {
        "block": Column(np.repeat(columns.text(names), count), tr("Block")),
        "survey": number + 1,
        "time": _time_column(history.times, number, tr("Time")),
        **counts,
        "trees": Column(counts["trees"], tr("Trees")),
        "affected": Column(counts["affected"], tr("Affected")),
        "new_cases": Column(counts["new_cases"], tr("New cases")),
        "recovered": Column(counts["recovered"], tr("Recovered")),
        "incidence": Column(result.incidence.ravel(), tr("Incidence")),
        "cluster_p": cluster_p,
        "cluster_q": Column(cluster_q, tr("q for the pattern")),
        "cluster": Column(cluster, tr("Pattern")),
        "spread_p": spread_p,
        "spread_q": Column(spread_q, tr("q for spread")),
        "spread": Column(spread, tr("Since the survey before")),
    }


def _time_column(times: Times, surveys: Ints, heading: str) -> Column:
    """Return the times of some surveys. A year is printed with no comma."""
    return Column(times.cells[surveys], heading, ".0f" if times.clock is Clock.YEARS else "")


def _survey_tests(tests: Sequence[LayerTest], surveys: int, words: columns.Verdicts) -> tuple[Array, Array, Array]:
    """Return the p-values, q-values and verdicts of the last surveys, corrected over all blocks and surveys."""
    cells = np.full((len(tests[0].blocks), surveys, 2), np.nan)
    cells[:, -len(tests) :] = np.swapaxes([[(b.p_value, b.direction) for b in test.blocks] for test in tests], 0, 1)
    (p_value, side), testing = cells.reshape(-1, 2).T, tests[0].testing
    q_value = correct(p_value, testing.correction)
    verdict = columns.verdicts(sig_class(q_value, side, testing.alpha), words)
    verdict[np.arange(len(verdict)) % surveys < surveys - len(tests)] = None
    return p_value, q_value, verdict


def _block_columns(times: Times, result: Epidemic) -> Columns:
    fits = result.progress_curves
    best = [fit.curves[0] if fit.curves else None for fit in fits]
    rates = [{curve.model: curve.rate for curve in fit.curves} for fit in fits]
    return {
        "trees": np.array([len(trees) for trees in result.used]),
        "surveys": np.array([fit.surveys for fit in fits]),
        "inc_first": np.array([shares[np.isnan(shares).argmin()] for shares in result.incidence]),
        "inc_last": np.array([shares[np.isnan(shares).argmin()] for shares in result.incidence[:, ::-1]]),
        "model": Column(columns.text(curve.model if curve else None for curve in best), tr("Curve")),
        "rate": Column(
            np.array([curve.rate if curve else np.nan for curve in best]), tr("Rate a {unit}", unit=times.unit)
        ),
        "audpc": Column(np.array([fit.audpc for fit in fits]), tr("Area under it")),
        **{f"rate_{model[:4]}": np.array([by_model.get(model, np.nan) for by_model in rates]) for model in MODELS},
        "curve_note": Column(columns.text(_curve_note(fit) or None for fit in fits), tr("Note")),
    }


def _ring_columns(result: Epidemic, unit: str) -> Columns:
    """Return a row for each ring that held a healthy tree."""
    rings, excess, test = result.rings, result.rings.excess, result.rings.excess.test
    held = np.flatnonzero(excess.trees)
    p_value, q_value, sig = (excess.part(values)[held] for values in (test.part_p, test.part_q, test.part_sig))
    return {
        "dist_from": Column(rings.edges[held], tr("From ({unit})", unit=unit)),
        "dist_to": Column(np.append(rings.edges[1:-1], np.nan)[held], tr("To")),
        "at_risk": Column(excess.trees[held], tr("Healthy trees, over all intervals")),
        "new_cases": Column(excess.cases[held], tr("New cases")),
        "risk": excess.cases[held] / excess.trees[held],
        "expected": Column(excess.expected[held], tr("Expected by chance")),
        "ratio": columns.ratio_column(excess.ratio[held], tr("Ratio")),
        "inspect": (held < rings.to_inspect).astype(np.int64),
        **columns.with_test_headings(columns.significance(p_value, q_value, sig, _RING_VERDICTS)),
    }


def _forecast_columns(times: Times, result: Epidemic) -> Columns:
    """Return a row for each survey that a risk map foretold."""
    scored = [forecast for forecast in result.forecasts if len(forecast.tallies)]
    number = np.array([forecast.survey for forecast in scored], dtype=np.int64)
    totals = np.array([forecast.tallies.sum(axis=0) for forecast in scored], dtype=np.int64).reshape(-1, 2, 2)
    expected = np.array([expected_of(forecast.tallies)[RAISED] for forecast in scored])
    return {
        "survey": number + 1,
        "time": _time_column(times, number, tr("Survey foretold")),
        "at_risk": Column(totals[:, 0].sum(axis=1), tr("Healthy trees")),
        "foretold": Column(np.array([forecast.foretold for forecast in scored]), tr("Cases foretold")),
        "new_cases": Column(totals[:, 1].sum(axis=1), tr("Cases found")),
        "marked": Column(totals[:, 0, RAISED], tr("Trees marked")),
        "caught": Column(totals[:, 1, RAISED], tr("Cases among them")),
        "expected": Column(expected, tr("Expected by chance")),
        "auc": Column(np.array([forecast.auc for forecast in scored]), tr("AUC")),
    }


def _sections(history: History, result: Epidemic) -> Iterator[Section]:
    survey, times, unit = history.survey, history.times, history.survey.unit
    if any(map(len, result.used)):
        caption = tr("The survey at which each tree was first found affected.")
        onsets = tree_map(survey, _onset_fields(times, result)["onset_no"], _onset_style(times), caption)
        yield Section(tr("Maps"), [*charts.small_maps(history, result), onsets])
    if curves := charts.curves(history, result):
        yield Section(tr("Progress curves"), curves)
    yield Section(tr("Survey by survey"), [table_of(_survey_columns(history, result))])
    if not result.rings.excess.test.reason:
        chart, table = charts.risk_by_distance(result, unit), table_of(_ring_columns(result, unit))
        yield Section(tr("Risk by distance"), [_ring_sentence(result, unit), chart, table])
    if len(times) > 2:
        note = tr(
            "Each row scores the map that Spread between two surveys draws from the two surveys before. AUC is the "
            "chance that it ranked a new case above a tree of the same block that stayed healthy: 0.5 is guessing, and "
            "1 is perfect. Worth following means that the marked trees fell ill at least {worth:g} times as often as "
            "others.",
            worth=WORTH,
        )
        table = table_of(_forecast_columns(times, result))
        yield Section(tr("Was the risk map worth following?"), [forecast_sentence(result), table, note])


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
