"""The tables of a neighbour model, as columns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...core.arrays import Array
from ...report import columns
from . import Terms
from .frequencies import Frequencies, frequency_tables
from .statistic import AutoModel

# These are data, so never translated.
ORDERS = {None: "none", Terms.COMMON: "common", Terms.ALONG_ACROSS: "along and across", Terms.DIAGONALS: "second"}
_CLASSES = {True: {0: "unaffected", 1: "affected"}, False: {-1: "low", 0: "middle", 1: "high"}}
FIRST_ORDER = ("along", "across", "common")
# The normal distribution's 97.5% point.
REACH = 1.959964


def _table(kinds: Mapping[str, type], rows: Iterable[Sequence[object]]) -> dict[str, Array]:
    cells = list(zip(*rows)) or [()] * len(kinds)
    makers = {str: columns.text, int: columns.whole, float: lambda own: np.array(own, dtype=float)}
    return {name: makers[kind](own) for (name, kind), own in zip(kinds.items(), cells)}  # type: ignore[operator]


def estimates(result: AutoModel) -> dict[str, Array]:
    """A row for each coefficient of each block that has a sound fit."""
    return _table(
        {"block": str, "term": str, "estimate": float, "std_err": float, "low_95": float, "high_95": float},
        (
            (sample.grid.name, name, estimate, std_err, estimate - REACH * std_err, estimate + REACH * std_err)
            for sample, fit in zip(result.samples, result.fits)
            if fit
            for name, estimate, std_err in zip(fit.names, fit.estimate, fit.std_err)
        ),
    )


def codings(result: AutoModel) -> dict[str, Array]:
    """A row for each weight of each coding set."""
    kinds = {"block": str, "coding": int, "trees": int, "term": str}
    return _table(
        {**kinds, **dict.fromkeys(("estimate", "std_err", "ss_resid", "ss_total"), float)},
        (
            (sample.grid.name, number, own.trees, *weight, own.residual_squares, own.total_squares)
            for sample, fit in zip(result.samples, result.fits)
            if fit
            for number, own in enumerate(fit.codings, 1)
            for weight in zip(fit.scheme.names, own.weights, own.std_err)
        ),
    )


def orders(result: AutoModel) -> dict[str, Array]:
    """A row for each order of model in each block that has a sound fit."""
    kinds = {"block": str, "order": str, "trees": int, "weights": int, "log_lik": float, "aic": float}
    return _table(
        {**kinds, "chi2": float, "df": int, "chi2_p": float, "reason": str},
        (
            (
                sample.grid.name,
                ORDERS[own.terms],
                own.trees,
                np.nan if own.reason else own.weights,
                own.log_likelihood,
                own.aic,
                own.chi2,
                own.freedom or np.nan,
                own.p_value,
                own.reason or None,
            )
            for index, sample in enumerate(result.samples)
            for own in result.orders(index)
        ),
    )


def counts(result: AutoModel) -> dict[str, Array]:
    """A row for each cell of each χ² table."""
    kinds = {"block": str, "table": str, "neighbours": str, "class": str, "observed": int, "expected": float}
    return _table(
        {**kinds, "chi2": float, "df": int, "chi2_p": float},
        (
            (sample.grid.name, table_name(table), configuration, own, seen, expected, *test)
            for index, sample in enumerate(result.samples)
            for table in block_tables(result, index)
            for test in [(table.chi2, table.freedom, table.p_value)]
            for configuration, *cells in zip(configurations(table), table.observed.T, table.expected.T)
            for own, seen, expected in zip(class_names(table, result.presence), *cells)
        ),
    )


def block_tables(result: AutoModel, block: int) -> list[Frequencies]:
    """A block's χ² tables; none if it has no fit."""
    result.progress(1)
    fit = result.fits[block]
    return frequency_tables(fit.scheme.observations, result.choice.terms) if fit else []


def side_name(side: tuple[int, int]) -> str:
    """``row-1 col+1``: where a one-sided model's neighbours are."""
    return f"row{side[0]:+d} col{side[1]:+d}" if side[0] else f"col{side[1]:+d}"


def table_name(table: Frequencies) -> str:
    """``one-sided row-1 col-1`` or ``two-sided coding 2``."""
    return f"one-sided {side_name(table.side)}" if table.side else f"two-sided coding {table.coding}"


def configurations(table: Frequencies) -> list[str]:
    """``along 1, across 0`` for each column."""
    return [", ".join(f"{name} {total}" for name, total in zip(table.sums, own)) for own in table.configurations]


def class_names(table: Frequencies, presence: bool) -> list[str]:
    """A word for each row."""
    return [_CLASSES[presence][own] for own in table.classes]
