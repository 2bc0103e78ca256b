"""The tables of a neighbour model, both as outputs and in the report.

They hold each block's estimates, coding sets, orders and χ² tables, and the layer's list of trees to inspect.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Callable

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.inference.intervals import Z_95
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Item, Layer, Section, Table
from ...report.styles import INK, MUTED, Class, Style
from ...survey.survey import Survey
from . import Terms
from .design import Side
from .diagnostics import FrequencyTable
from .fitting import Fit
from .statistic import AutoModel

# These are data, so never translated.
TREE_VERDICTS = ("high", "low", "as predicted")
_ORDERS = {None: "none", Terms.COMMON: "common", Terms.ALONG_ACROSS: "along and across", Terms.DIAGONALS: "second"}
_CLASSES = {True: {0: "unaffected", 1: "affected"}, False: {-1: "low", 0: "middle", 1: "high"}}
_SIDES = ("below", "above")
# On each side the report lists this many trees to inspect, and the layer this share of all trees if that is more.
_LISTED, _LISTED_SHARE = 10, 0.01
_CALIBRATION_BINS = 12


def table_outputs(survey: Survey, result: AutoModel) -> dict[str, Callable[[], Layer]]:
    """Return the outputs that are tables or lists."""
    return {
        "TABLE": lambda: Layer(_estimate_fields(result)),
        "ORDERS": lambda: Layer(_order_fields(result, range(len(result.samples)))),
        "CODINGS": lambda: Layer(_coding_fields(result)),
        "COUNTS": lambda: Layer(_frequency_fields(result)),
        "INSPECT": partial(_inspection_layer, survey, result),
    }


def block_items(result: AutoModel, block: int) -> Iterator[Item]:
    """Yield the report's tables and chart for one block."""
    if fit := result.fits[block]:
        yield from _estimate_items(fit)
        yield _calibration_chart(fit, result.samples[block].values)
        yield from _coding_items(fit)
        yield from _order_items(result, block)
        yield from _frequency_items(result.frequencies(block), result.presence)


def term_label(name: str) -> str:
    """Return a coefficient's name in words. A covariate keeps its name."""
    return {
        "intercept": tr("Intercept"),
        "trend_row": tr("Trend, for each row"),
        "trend_col": tr("Trend, for each step along the row"),
        "common": tr("Each nearest neighbour"),
        "along": tr("Each neighbour in the same row"),
        "across": tr("Each neighbour across rows"),
        "along_2": tr("The tree two steps along the row"),
        "across_2": tr("The tree two rows away"),
        "diagonal": tr("Each second-nearest neighbour"),
        "diag_left": tr("Diagonal: ahead left and behind right"),
        "diag_right": tr("Diagonal: ahead right and behind left"),
    }.get(name, name)


def order_label(terms: Terms | None) -> str:
    """Return an order of model in words."""
    return {
        None: tr("No neighbours"),
        Terms.COMMON: tr("One common term"),
        Terms.ALONG_ACROSS: tr("Along and across"),
        Terms.DIAGONALS: tr("Second order"),
    }[terms]


def side_name(side: Side) -> str:
    """Say where a one-sided model's neighbours are, as in ``row-1 col+1``."""
    return f"row{side[0]:+d} col{side[1]:+d}" if side[0] else f"col{side[1]:+d}"


def _fields(kinds: Mapping[str, type], rows: Iterable[Sequence[object]]) -> dict[str, Array]:
    """Turn rows into fields of the given types, which they keep even if there are no rows."""
    makers: dict[type, Callable] = {str: columns.text, int: columns.whole, float: partial(np.array, dtype=float)}
    cells = list(zip(*rows)) or [()] * len(kinds)
    return {name: makers[kind](column) for (name, kind), column in zip(kinds.items(), cells)}


def _estimate_fields(result: AutoModel) -> dict[str, Array]:
    return _fields(
        {"block": str, "term": str, "estimate": float, "std_err": float, "low_95": float, "high_95": float},
        ((name, *row) for name, fit in result.named_fits for row in _estimate_rows(fit)),
    )


def _estimate_rows(fit: Fit) -> Iterator[tuple[str, float, float, float, float]]:
    margin = Z_95 * fit.std_err
    return zip(fit.names, fit.estimate, fit.std_err, fit.estimate - margin, fit.estimate + margin)


def _estimate_items(fit: Fit) -> Iterator[Item]:
    header = [tr("Term"), tr("Estimate"), tr("Standard error"), tr("95% interval")]
    rows: list[list[object]] = []
    law = fit.scheme.data.law
    for name, estimate, std_err, low, high in _estimate_rows(fit):
        rows.append([term_label(name), estimate, std_err, wording.span(low, high)])
        if law:
            rows[-1].append(None if name == "intercept" or abs(estimate) > 50 else str(Effect(np.exp(estimate))))
    if law:
        header.append(tr("Mean multiplied by") if law.trials is None else tr("Odds multiplied by"))
    yield Table(header, rows)
    if fit.scheme.data.are_counts:
        yield tr("The counts vary {ratio} times as much as the model expects.", ratio=Effect(fit.dispersion))
    if side := fit.scheme.steps:
        yield tr("Each tree is predicted from its neighbours at {side}, the side that fits best.", side=side_name(side))


def _calibration_chart(fit: Fit, values: Floats) -> Chart:
    presence = fit.scheme.data.presence
    edges = np.unique(np.quantile(fit.fitted, np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1]))
    group = np.unique(np.searchsorted(edges, fit.fitted), return_inverse=True)[1]
    sizes = np.bincount(group)
    predicted, seen = (np.bincount(group, series) / sizes for series in (fit.fitted, values))
    spread = np.sqrt(predicted * (1 - predicted) / sizes) if presence else fit.residual_sd / np.sqrt(sizes)

    def draw(figure: Any) -> None:
        weights, check = figure.subplots(1, 2)
        places = -np.arange(len(fit.weights))
        weights.axvline(0, color=MUTED, linewidth=0.8)
        weights.errorbar(fit.weights, places, xerr=Z_95 * fit.weight_errors, fmt="o", color=INK)
        weights.set_yticks(places)
        weights.set_yticklabels([term_label(name) for name in fit.scheme.names])
        weights.set(ylim=(places[-1] - 0.6, 0.6), xlabel=tr("Log odds") if presence else tr("Weight"))
        check.plot(predicted, predicted, color=MUTED, linewidth=0.8)
        check.errorbar(predicted, seen, yerr=2 * spread, fmt="o", color=INK, markersize=3.5, linewidth=0.8)
        check.set(xlabel=tr("Predicted"), ylabel=tr("Share affected") if presence else tr("Mean value"))

    caption = tr(
        "Left: the neighbours' effects, with 95% intervals. Right: trees grouped by what the model predicts for "
        "them. Where the model suits the block, the points follow the line."
    )
    return Chart(draw, caption, 2.5)


def _coding_fields(result: AutoModel) -> dict[str, Array]:
    kinds = {"block": str, "coding": int, "trees": int, "term": str}
    return _fields(
        {**kinds, **dict.fromkeys(("estimate", "std_err", "ss_resid", "ss_total"), float)},
        (
            (name, number, coding.trees, *weight, coding.residual_squares, coding.total_squares)
            for name, fit in result.named_fits
            for number, coding in enumerate(fit.codings, 1)
            for weight in zip(fit.scheme.names, coding.weights, coding.std_err)
        ),
    )


def _coding_items(fit: Fit) -> Iterator[Item]:
    if len(fit.codings) < 2:
        return
    yield tr("The estimates are the mean over these coding sets. Each set's own standard error is in brackets.")
    header = [tr("Coding"), tr("Trees"), *map(term_label, fit.scheme.names), tr("Residual SS"), tr("Total SS")]
    rows = [
        (
            number,
            coding.trees,
            *(f"{weight:.3f} ({std_err:.3f})" for weight, std_err in zip(coding.weights, coding.std_err)),
            coding.residual_squares,
            coding.total_squares,
        )
        for number, coding in enumerate(fit.codings, 1)
    ]
    yield Table(header, rows)


def _order_fields(result: AutoModel, blocks: Iterable[int]) -> dict[str, Array]:
    kinds = {"block": str, "order": str, "trees": int, "weights": int, "log_lik": float, "aic": float}
    return _fields(
        {**kinds, "chi2": float, "df": int, "chi2_p": float, "reason": str},
        (
            (
                result.samples[block].grid.name,
                _ORDERS[order.terms],
                order.trees,
                np.nan if order.reason else order.weights,
                order.log_likelihood,
                order.aic,
                order.chi2,
                order.freedom or np.nan,
                order.p_value,
                order.reason or None,
            )
            for block in blocks
            for order in result.orders(block)
        ),
    )


def _order_items(result: AutoModel, block: int) -> Iterator[Item]:
    orders, fields = result.orders(block), _order_fields(result, [block])
    exact = np.isfinite(orders[0].aic)
    if gains := [order.terms for order in orders if order.p_value <= result.test.testing.alpha]:
        text = tr(
            "Which terms are needed? Each line is tested against the one above. The last with a clear gain is "
            '"{order}".',
            order=order_label(gains[-1]),
        )
    else:
        text = tr("Which terms are needed? No line shows a clear gain over the one above.")
    if orders[0].trees < len(result.samples[block]):
        text += " " + tr("This compares the {count:,} trees in the middle of the block.", count=orders[0].trees)
    if exact:
        text += " " + tr("A lower AIC is a better model, allowing for its number of terms.")
    yield text
    reasons = columns.text(order.reason for order in orders)
    yield columns.table_of(
        {
            "order": Column(columns.text(order_label(order.terms) for order in orders), tr("Model")),
            "log_lik": Column(fields["log_lik"], tr("Log-likelihood") if exact else ""),
            "aic": Column(fields["aic"], tr("AIC") if exact else ""),
            "chi2": Column(fields["chi2"], tr("χ² of the gain")),
            "df": Column(fields["df"], tr("d.f.")),
            "chi2_p": Column(columns.text(map(_p_cell, fields["chi2_p"])), "p"),
            "reason": Column(reasons, tr("Reason") if any(reasons) else ""),
        }
    )


def _p_cell(p_value: float) -> str | None:
    return None if np.isnan(p_value) else wording.p_text(p_value, "").strip(" =")


def _frequency_fields(result: AutoModel) -> dict[str, Array]:
    rows: list[tuple] = []
    for block, sample in enumerate(result.samples):
        for table in result.frequencies(block):
            names, test = (sample.grid.name, _table_name(table)), (table.chi2, table.freedom, table.p_value)
            classes = _class_names(table, result.presence)
            for configuration, *cells in zip(_configuration_names(table), table.observed.T, table.expected.T):
                rows += [(*names, configuration, *cell, *test) for cell in zip(classes, *cells)]
    kinds = {"block": str, "table": str, "neighbours": str, "class": str, "observed": int, "expected": float}
    return _fields({**kinds, "chi2": float, "df": int, "chi2_p": float}, rows)


def _frequency_items(tables: list[FrequencyTable], presence: bool) -> Iterator[Item]:
    if not tables:
        return
    text = tr(
        "Trees by their neighbours, with the number expected in brackets. A one-sided table counts the neighbours on "
        "one side only (row-1 col-1 is the row before and the position before), and expects what it would if "
        "neighbours did not matter."
    )
    more = (
        tr(
            "A two-sided table counts them all, for one coding set: trees of which no two adjoin. It expects what the "
            "model gives, so there a small p means a poor fit."
        )
        if presence
        else tr("Values are scored -1, 0 and 1 for the low, middle and high third.")
    )
    yield f"{text} {more} " + tr("The tables ignore any trend or covariates.")
    tests = [
        (_table_name(table), table.observed.sum(), table.chi2, table.freedom, _p_cell(table.p_value))
        for table in tables
    ]
    yield Table([tr("Table"), tr("Trees"), "χ²", tr("d.f."), tr("p, with rare cells pooled")], tests)
    for table in [tables[0], *(table for table in tables[1:] if table.coding == 1)]:
        cells = [
            [f"{seen:,} ({expected:,.1f})" for seen, expected in zip(*column)]
            for column in zip(table.observed.T, table.expected.T)
        ]
        rows = [[name, *column] for name, column in zip(_configuration_names(table), cells)]
        yield Table([_table_name(table), *_class_names(table, presence)], rows)


def _table_name(table: FrequencyTable) -> str:
    """Return a name such as ``one-sided row-1 col-1`` or ``two-sided coding 2``."""
    return f"one-sided {side_name(table.side)}" if table.side else f"two-sided coding {table.coding}"


def _configuration_names(table: FrequencyTable) -> list[str]:
    """Return a name such as ``along 1, across 0`` for each column."""
    return [", ".join(f"{name} {total}" for name, total in zip(table.sums, totals)) for totals in table.configurations]


def _class_names(table: FrequencyTable, presence: bool) -> list[str]:
    return [_CLASSES[presence][code] for code in table.classes]


def _ranked_trees(result: AutoModel) -> list[Ints]:
    """Return the trees below their prediction and those above, the furthest first. Ties keep their sample's order."""
    trees = np.concatenate([sample.trees for sample in result.samples])
    trees = trees[~np.isnan(result.score[trees])]
    order = trees[np.argsort(-np.abs(result.score[trees]).round(8), kind="stable")]
    return [order[side * result.score[order] > 0][: max(_LISTED, int(_LISTED_SHARE * len(trees)))] for side in (-1, 1)]


def first_to_inspect(survey: Survey, result: AutoModel) -> str:
    """Return the finding's sentence on where to start. A status has none, since its first place is usually a tie."""
    below = _ranked_trees(result)[0]
    if result.presence or not len(below):
        return ""
    return tr(
        "First on the list to inspect is the tree at {place}, with {value} where {fitted} is predicted.",
        place=survey.place(int(below[0])),
        value=wording.figure(_values(result, below)[0]),
        fitted=wording.figure(result.fitted[below[0]]),
    )


def _inspection_layer(survey: Survey, result: AutoModel) -> Layer:
    """Return a point for each listed tree, in colours that keep clear of the red and blue of significance."""
    sides, lattice = _ranked_trees(result), survey.lattice
    parts = [columns.fields_of(_inspection_columns(survey, result, side, trees)) for side, trees in enumerate(sides)]
    classes = (
        Class(_SIDES[0], tr("To inspect: below its prediction"), "#e0a100", 1.1, low=True),
        Class(_SIDES[1], tr("To inspect: above its prediction"), "#1b7f5c", 1.1),
    )
    return Layer(columns.stacked(parts), lattice.xy[np.concatenate(sides)], Style("side", classes))


def _inspection_columns(survey: Survey, result: AutoModel, side: int, trees: Ints) -> Columns:
    lattice, title = survey.lattice, (tr("Furthest below"), tr("Furthest above"))[side]
    return {
        "side": columns.text([_SIDES[side]] * len(trees)),
        "rank": Column(columns.whole(np.arange(len(trees)) + 1), tr("Rank")),
        "block": columns.coded(lattice.block_names, lattice.block[trees]),
        "place": Column(columns.text(map(survey.place, trees.tolist())), title),
        "value": Column(_values(result, trees), tr("Value")),
        "fitted": Column(result.fitted[trees], tr("Predicted")),
        "residual": result.residual[trees],
        "score": Column(result.score[trees], tr("Score")),
        **columns.significance(result.p_value[trees], result.q_value[trees], result.sig[trees], TREE_VERDICTS),
        "q_value": Column(result.q_value[trees], "q"),
    }


def _values(result: AutoModel, trees: Ints) -> Array:
    """Recover the trees' values, without the noise of rounding or a negative zero."""
    return (result.fitted[trees] + result.residual[trees]).round(10) + 0.0


def inspection_section(survey: Survey, result: AutoModel) -> Section:
    """Return the report's section with the first trees on each side."""
    items: list[Item] = [
        tr(
            "A list to inspect, not a verdict: some trees must come first even where nothing is amiss. Check the "
            "record, then the tree. The score is the distance from the prediction, in standard deviations."
        )
    ]
    if result.presence:
        items.append(
            tr(
                "Below are unaffected trees among affected ones, and above are affected trees that stand alone. "
                "Many more may tie with the last one listed."
            )
        )
    for side, trees in enumerate(_ranked_trees(result)):
        beyond = columns.text(tr("yes") if sig else tr("no") for sig in result.sig[trees[:_LISTED]])
        table = _inspection_columns(survey, result, side, trees[:_LISTED])
        items.append(columns.table_of({**table, "beyond": Column(beyond, tr("Beyond chance"))}))
    return Section(tr("Trees to inspect"), items)
