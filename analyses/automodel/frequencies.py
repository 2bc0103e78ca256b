"""Observed and expected trees by the configuration of their neighbours (Bartlett 1975, §4.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, expit

from ...core.arrays import Floats, Ints
from ...core.errors import NotTestable
from . import Terms
from .laws import Law
from .observations import Observations, Side
from .regression import regress
from .scheme import SIDES, make_scheme

LEAST_EXPECTED = 2


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Trees by their own class (rows) and their neighbours' configuration (columns)."""

    classes: Ints  # 0 and 1 for a status; -1, 0 and 1 for a low, middle and high measurement
    configurations: Ints  # (columns, sums): the sums of the neighbours' classes
    sums: tuple[str, ...]  # which neighbours each sum is over
    observed: Ints
    expected: Floats
    freedom: int
    side: Side | None = None  # one-sided: the steps to the neighbours in row and position, as the block numbers them
    coding: int = 0  # two-sided: the coding set, from 1

    @property
    def chi2(self) -> float:
        """Pearson's χ²."""
        return float(((self.observed - self.expected) ** 2 / self.expected).sum())

    @property
    def p_value(self) -> float:
        """With the rarest configurations pooled until every cell expects ``LEAST_EXPECTED`` trees; NaN if none can."""
        order = np.argsort(self.expected.min(axis=0), kind="stable")
        observed, expected = self.observed[:, order], self.expected[:, order]
        rare = max(
            int((expected.min(axis=0) < LEAST_EXPECTED).sum()),
            int((expected.cumsum(axis=1).min(axis=0) < LEAST_EXPECTED).sum()) + 1,
        )
        freedom = self.freedom - (rare - 1) * (len(self.classes) - 1)
        if freedom <= 0:
            return np.nan
        observed, expected = (np.add.reduceat(own, [0, *range(rare, len(order))], 1) for own in (observed, expected))
        return float(chdtrc(freedom, ((observed - expected) ** 2 / expected).sum()))


def independence(own: Ints, sums: dict[str, Ints], side: Side | None = None) -> Frequencies:
    """The table, with what is expected if neighbours do not matter (Tables XVIII and XXI)."""
    classes, configurations, observed = _tabulate(own, sums)
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    freedom = (len(classes) - 1) * (len(configurations) - 1)
    return Frequencies(classes, configurations, tuple(sums), observed, expected, freedom, side)


def logistic_fit(own: Ints, sums: dict[str, Ints], coding: int = 0) -> Frequencies:
    """The table of one coding set, with what an auto-logistic model of its sums expects (Tables XXIV and XXVI)."""
    fit = regress(np.column_stack([np.ones(len(own)), *sums.values()]), own, Law(np.ones(len(own)))).coefficients
    classes, configurations, observed = _tabulate(own, sums)
    expected = expit(np.outer([-1, 1], fit[0] + configurations @ fit[1:])) * observed.sum(axis=0)
    return Frequencies(
        classes, configurations, tuple(sums), observed, expected, len(configurations) - len(fit), None, coding
    )


def frequency_tables(observations: Observations, terms: Terms) -> list[Frequencies]:
    """A one-sided table from each corner and, for a status, a two-sided one for each coding set that can be fitted."""
    if observations.counted:
        return []
    own = observations.values if observations.presence else _thirds(observations.values)
    tables = []
    for side in SIDES:
        try:
            scheme = make_scheme(observations, Terms.ALONG_ACROSS, side)
        except NotTestable:
            break
        if scheme.interior.any() and (side[0] == 1 or "across" in scheme.names):
            sums = scheme.sums(own)[:, scheme.interior]
            named = dict(zip(scheme.names, sums)) if observations.presence else {"sum": sums.sum(axis=0)}
            tables.append(independence(own[scheme.interior], named, scheme.steps))
    return tables + (_two_sided(observations, terms) if observations.presence and observations.table is None else [])


def _two_sided(observations: Observations, terms: Terms) -> list[Frequencies]:
    try:
        scheme = make_scheme(observations, terms)
    except NotTestable:
        return []
    sums, diagonal = scheme.sums(observations.values), np.array([name.startswith("diag") for name in scheme.names])
    shells = {"nearest": ~diagonal, "diagonal": diagonal}
    named = {name: sums[shell].sum(axis=0) for name, shell in shells.items() if shell.any()}
    tables = []
    for number, own in enumerate(scheme.codings(), 1):
        try:
            tables.append(
                logistic_fit(observations.values[own], {name: sum_[own] for name, sum_ in named.items()}, number)
            )
        except NotTestable:
            continue
    return tables


def _thirds(values: Floats) -> Floats:
    """-1, 0 or 1, cut between the distinct values that come nearest to making three equal classes."""
    levels, counts = np.unique(values, return_counts=True)
    through = np.cumsum(counts)[:-1]
    low, high = (levels[np.abs(3 * through - third * len(values)).argmin()] for third in (1, 2))
    return (values > high).astype(float) - (values <= low)


def _tabulate(own: Ints, sums: dict[str, Ints]) -> tuple[Ints, Ints, Ints]:
    classes, rows = np.unique(own.astype(np.int64), return_inverse=True)
    columns = np.array(list(sums.values()), dtype=np.int64)
    keys = np.ravel_multi_index(tuple(columns - columns.min()), (np.ptp(columns) + 1,) * len(columns))
    _, firsts, cols = np.unique(keys, return_index=True, return_inverse=True)
    observed = np.bincount(rows * len(firsts) + cols, minlength=len(classes) * len(firsts))
    return classes, columns[:, firsts].T, observed.reshape(len(classes), -1)
