"""The body of a neighbour model's report."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...core.text import tr
from ...report import wording
from ...report.findings import Chart, Section, Table
from ...report.styles import INK, MUTED
from . import Terms, tables
from .fitting import Fit
from .frequencies import Frequencies
from .orders import Order
from .statistic import AutoModel

_BINS = 12


def term_label(name: str) -> str:
    """A coefficient in words. A covariate keeps its name."""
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
    """An order of model in words."""
    return {
        None: tr("No neighbours"),
        Terms.COMMON: tr("One common term"),
        Terms.ALONG_ACROSS: tr("Along and across"),
        Terms.DIAGONALS: tr("Second order"),
    }[terms]


def block_sections(result: AutoModel) -> Iterator[Section]:
    """Estimates, orders and tables for the featured blocks."""
    for index in wording.featured([test.p_value for test in result.test.blocks]):
        if fit := result.fits[index]:
            items = [*_estimates(fit), _calibration(fit, result.samples[index].values), *_codings(fit)]
            items += [*_orders(result, index), *_frequencies(tables.block_tables(result, index), result.presence)]
            yield Section(tr("Block {name}", name=result.samples[index].grid.name), items)


def _estimates(fit: Fit) -> Iterator[str | Table | Chart]:
    header = [tr("Term"), tr("Estimate"), tr("Standard error"), tr("95% interval")]
    rows: list[list[object]] = []
    law = fit.scheme.observations.law
    for name, estimate, std_err in zip(fit.names, fit.estimate, fit.std_err):
        ends = estimate + np.array([-1, 1]) * tables.REACH * std_err
        interval = tr("{low} to {high}", low=wording.figure(ends[0]), high=wording.figure(ends[1]))
        rows.append([term_label(name), estimate, std_err, interval])
        if law:
            rows[-1].append(None if name == "intercept" or abs(estimate) > 50 else np.exp(estimate))
    if law:
        header.append(tr("Mean multiplied by") if law.trials is None else tr("Odds multiplied by"))
    yield Table(header, rows)
    if fit.scheme.observations.counted:
        yield tr("The counts vary {ratio} times as much as the model expects.", ratio=wording.figure(fit.dispersion))
    if side := fit.scheme.steps:
        yield tr(
            "Each tree is predicted from its neighbours at {side}, the side that fits best.",
            side=tables.side_name(side),
        )


def _calibration(fit: Fit, values: Floats) -> Chart:
    presence = fit.scheme.observations.presence
    edges = np.unique(np.quantile(fit.fitted, np.linspace(0, 1, _BINS + 1)[1:-1]))
    group = np.unique(np.searchsorted(edges, fit.fitted), return_inverse=True)[1]
    sizes = np.bincount(group)
    predicted, seen = (np.bincount(group, own) / sizes for own in (fit.fitted, values))
    spread = np.sqrt(predicted * (1 - predicted) / sizes) if presence else fit.residual_sd / np.sqrt(sizes)

    def draw(figure: Any) -> None:
        weights, check = figure.subplots(1, 2)
        places = -np.arange(len(fit.weights))
        weights.axvline(0, color=MUTED, linewidth=0.8)
        weights.errorbar(fit.weights, places, xerr=tables.REACH * fit.std_err[-len(places) :], fmt="o", color=INK)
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


def _codings(fit: Fit) -> Iterator[str | Table | Chart]:
    if len(fit.codings) < 2:
        return
    yield tr("The estimates are the mean over these coding sets. Each set's own standard error is in brackets.")
    header = [tr("Coding"), tr("Trees"), *map(term_label, fit.scheme.names), tr("Residual SS"), tr("Total SS")]
    rows = [
        (
            number,
            own.trees,
            *(f"{weight:.3f} ({std_err:.3f})" for weight, std_err in zip(own.weights, own.std_err)),
            own.residual_squares,
            own.total_squares,
        )
        for number, own in enumerate(fit.codings, 1)
    ]
    yield Table(header, rows)


def _orders(result: AutoModel, block: int) -> Iterator[str | Table | Chart]:
    orders: list[Order] = result.orders(block)
    gains = [order.terms for order in orders if order.p_value <= result.test.testing.alpha]
    text = (
        tr(
            "Which terms are needed? Each line is tested against the one above. The last with a clear gain is "
            '"{order}".',
            order=order_label(gains[-1]),
        )
        if gains
        else tr("Which terms are needed? No line shows a clear gain over the one above.")
    )
    if orders[0].trees < len(result.samples[block]):
        text += " " + tr("This compares the {count:,} trees in the middle of the block.", count=orders[0].trees)
    if np.isfinite(orders[0].aic):
        text += " " + tr("A lower AIC is a better model, allowing for its number of terms.")
    yield text
    header = [tr("Model"), tr("Log-likelihood"), tr("AIC"), tr("χ² of the gain"), tr("d.f."), "p", ""]
    rows = [
        (order_label(o.terms), o.log_likelihood, o.aic, o.chi2, o.freedom or None, _p(o.p_value), o.reason)
        for o in orders
    ]
    shown = [
        0,
        *([1, 2] if np.isfinite(orders[0].aic) else []),
        3,
        4,
        5,
        *([6] if any(o.reason for o in orders) else []),
    ]
    yield Table([header[column] for column in shown], [[row[column] for column in shown] for row in rows])


def _p(p_value: float) -> str | None:
    return None if np.isnan(p_value) else wording.p_text(p_value, "").strip(" =")


def _frequencies(found: list[Frequencies], presence: bool) -> Iterator[str | Table | Chart]:
    if not found:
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
    yield Table(
        [tr("Table"), tr("Trees"), "χ²", tr("d.f."), tr("p, with rare cells pooled")],
        [(tables.table_name(own), int(own.observed.sum()), own.chi2, own.freedom, _p(own.p_value)) for own in found],
    )
    for own in (own for own in found if own is found[0] or own.coding == 1):
        cells = [
            [f"{seen:,} ({expected:,.1f})" for seen, expected in zip(*column)]
            for column in zip(own.observed.T, own.expected.T)
        ]
        rows = [[name, *column] for name, column in zip(tables.configurations(own), cells)]
        yield Table([tables.table_name(own), *tables.class_names(own, presence)], rows)
