"""Checks on a fitted model: which trees it predicts badly, which terms it needs, and Bartlett's χ² tables."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, expit, lambertw, ndtr

from ...core.arrays import Floats, Ints
from ...core.errors import NotTestable
from ...core.inference.corrections import two_sided
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import Terms
from .design import SIDES, ModelData, Side, make_scheme
from .fitting import LIKELIHOOD, Choice, Fit, fit_scheme
from .regression import Law, regress

# Tukey's h is raised by this over the root of the number of trees, which is about 1.5 of its standard errors.
_H_ALLOWANCE = 1.6
# Student's t grows heavier further out. This factor on h covers it, down to three degrees of freedom.
_H_FACTOR = 1.25
# Three more fits of a larger block would take several times as long as the fit that was asked for.
_MAX_ORDER_TREES = 10_000
_ORDERS = (Terms.COMMON, Terms.ALONG_ACROSS, Terms.DIAGONALS)
_LEAST_EXPECTED = 2


def residual_p_values(fit: Fit, progress: Progress = SILENT) -> Floats:
    """Return a two-sided p-value for each tree's residual. A status has twice the fitted chance of what was seen.

    A normal tail would colour the largest trees of any skewed measurement, and ranks alone could never colour any. So
    each tail of a block's residuals is continued from its shape, as Tukey's h curve: the residual at the normal score z
    is s · z · exp(h z² / 2). That is normal at h = 0, and otherwise falls off as a power, more slowly than a log-normal
    or a count does.
    """
    data = fit.scheme.data
    if data.presence:
        return np.minimum(2 * np.where(data.values == 1, fit.fitted, 1 - fit.fitted), 1)
    if law := data.law:
        # The law's own tails would take overdispersion for outliers, so the curve must agree with them.
        sd, values = law.sd(fit.fitted), data.values
        pearson, gap = ((values - fit.fitted) / sd).round(9), float(np.median(1 / sd))
        exact = (1 - law.upper_tail(values + 1, fit.fitted), law.upper_tail(values, fit.fitted))
        return two_sided(*np.maximum(exact, [_tukey_tail(side * pearson, gap) for side in (-1, 1)]))
    step = float(np.median(np.diff(np.unique(data.values))))
    tails = [
        [_tukey_tail(side * residuals.round(9), step) for side, _ in part.over((-1, 1))]
        for residuals, part in progress.over(_residuals(fit))
    ]
    return two_sided(*np.max(tails, axis=0))


def residual_scores(fit: Fit) -> Floats:
    """Return each tree's distance from its prediction, in standard deviations that a few outliers do not widen."""
    data = fit.scheme.data
    if data.law:
        return (data.values - fit.fitted) / data.law.sd(fit.fitted) / np.sqrt(np.fmax(fit.dispersion, 1))
    plain, winsorised = _residuals(fit)
    residuals = np.where(plain * winsorised > 0, np.sign(plain) * np.minimum(np.abs(plain), np.abs(winsorised)), 0)
    values = data.centre + data.scale * data.values
    if values.min() > -1e-9 * data.scale:
        # An amount varies more where it is large, so compare square roots: √y - √m = (y - m) / (√y + √m).
        roots = np.sqrt(np.maximum(values, 0)) + np.sqrt(np.maximum(fit.fitted, data.centre / 10))
        residuals = residuals / roots
    return residuals / (np.clip(residuals, *np.quantile(residuals, [0.01, 0.99])).std() or residuals.std())


def _residuals(fit: Fit) -> tuple[Floats, Floats]:
    """Return a measurement's residuals as they are, and with outlying neighbours winsorised."""
    scheme, data = fit.scheme, fit.scheme.data
    residuals = data.values - (fit.fitted - data.centre) / data.scale
    deviations = data.detrended(data.values)
    # An outlier must not make its neighbours look wrong, so a tree has to stand out with outliers winsorised too.
    excess = deviations - np.clip(deviations, *np.quantile(deviations, ndtr([-2, 2])))
    winsorised = residuals + fit.weights @ scheme.sums(excess)
    # A tree with missing neighbours is harder to predict.
    missing = np.abs(fit.weights[scheme.term]) @ ((scheme.table == len(data)) & (data.table is None))
    inflation = np.sqrt(1 + missing**2 * deviations.var() / residuals.var())
    return residuals / inflation, winsorised / inflation


def _tukey_tail(residuals: Floats, step: float) -> Floats:
    """Return the chance of a residual as high: by rank up to z = 2, and beyond that by Tukey's h curve.

    ``step`` is the distance between possible values.
    """
    ordered, count = np.sort(residuals), len(residuals)
    chance = 1 - np.searchsorted(ordered, residuals) / count
    middle, at_1, at_2 = np.quantile(ordered, ndtr([0, 1, 2]))
    # The quantiles of a count are known only to half a step. Err towards the heavier tail.
    at_1, at_2 = at_1 - middle - step / 2, at_2 - middle + step / 2
    if at_1 > 0:
        h = _H_FACTOR * max(2 / 3 * np.log(at_2 / (2 * at_1)), 0) + _H_ALLOWANCE / np.sqrt(count)
        beyond = residuals - middle > at_2
        scaled = (residuals[beyond] - middle) / at_2 * 2 * np.exp(2 * h)
        chance[beyond] = ndtr(-np.sqrt(lambertw(h * scaled**2).real / h))
    return np.where(residuals > 0, chance, np.maximum(chance, 0.5))


@dataclass(frozen=True)
class OrderTest:
    """One order of model, and the test of its gain over the order before."""

    terms: Terms | None  # None for the model without neighbours
    trees: int
    weights: int = 0
    log_likelihood: float = np.nan
    aic: float = np.nan
    chi2: float = np.nan
    freedom: int = 0
    reason: str = ""

    @property
    def p_value(self) -> float:
        """The p-value of the gain."""
        return float(chdtrc(self.freedom, self.chi2)) if self.freedom else np.nan


def compare_orders(fit: Fit, choice: Choice, seed: int, progress: Progress) -> list[OrderTest]:
    """Compare no neighbours, one common term, along and across, and second order, by the fit's model and method.

    A gain is judged by the likelihood ratio where the likelihood is exact, and otherwise by Wald's test.
    """
    whole = fit.scheme.data
    data = whole.middle(_MAX_ORDER_TREES)
    fixed = data.design.shape[1] + (not data.presence)
    try:
        base = _null_log_likelihood(data)
    except NotTestable as reason:
        return [OrderTest(terms, len(data), reason=str(reason)) for terms in (None, *_ORDERS)]
    orders, exact = [], False
    before = base
    for terms, part in progress.over(_ORDERS):
        try:
            refit = fit
            if terms != choice.terms or data is not whole:
                refit = fit_scheme(make_scheme(data, terms, fit.scheme.side), choice, seed, part)
        except NotTestable as reason:
            orders.append(OrderTest(terms, len(data), reason=str(reason)))
            before = np.nan
            continue
        contrasts, log_likelihood, size = _contrasts(refit, terms), refit.log_likelihood, len(refit.weights)
        chi2 = max(2 * (log_likelihood - before), 0)
        if np.isnan(chi2):
            gain = contrasts @ refit.weights
            chi2 = float(gain @ np.linalg.solve(contrasts @ refit.covariance @ contrasts.T, gain))
        aic, freedom = 2 * (fixed + size - log_likelihood), len(contrasts)
        orders.append(OrderTest(terms, len(data), size, log_likelihood, aic, chi2 if freedom else np.nan, freedom))
        before, exact = log_likelihood, exact or refit.method == LIKELIHOOD
    base = base if exact else np.nan
    return [OrderTest(None, len(data), 0, base, 2 * (fixed - base)), *orders]


def _contrasts(fit: Fit, terms: Terms) -> Floats:
    """Return the contrasts of the weights that are zero in the order before."""
    identity = np.eye(len(fit.weights))
    if terms == Terms.ALONG_ACROSS:
        return identity[:-1] - identity[1:]
    return identity[[name not in ("along", "across") for name in fit.scheme.names]]


def _null_log_likelihood(data: ModelData) -> float:
    """Return the log-likelihood without neighbours."""
    if data.are_counts:
        return np.nan  # a likelihood ratio would not allow for overdispersion
    residuals = regress(data.design, data.values, data.law).residuals
    if data.presence:
        return float(np.log1p(-np.abs(residuals)).sum())
    if residuals.std() < 1e-6:
        raise NotTestable(tr("the middle of the block has no variation"))
    return float(-len(data) / 2 * (1 + np.log(2 * np.pi * residuals.var() * data.scale**2)))


@dataclass(frozen=True, eq=False)
class FrequencyTable:
    """Trees by their class (rows) and their neighbours' configuration (columns), as in Bartlett 1975, §4.2."""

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
        """The p-value once rare configurations are pooled so that every cell expects enough trees, or else NaN."""
        order = np.argsort(self.expected.min(axis=0), kind="stable")
        observed, expected = self.observed[:, order], self.expected[:, order]
        rare = max(
            int((expected.min(axis=0) < _LEAST_EXPECTED).sum()),
            int((expected.cumsum(axis=1).min(axis=0) < _LEAST_EXPECTED).sum()) + 1,
        )
        freedom = self.freedom - (rare - 1) * (len(self.classes) - 1)
        if freedom <= 0:
            return np.nan
        observed, expected = (
            np.add.reduceat(cells, [0, *range(rare, len(order))], 1) for cells in (observed, expected)
        )
        return float(chdtrc(freedom, ((observed - expected) ** 2 / expected).sum()))


def frequency_tables(data: ModelData, terms: Terms) -> list[FrequencyTable]:
    """Return a one-sided table from each corner and, for a status, a two-sided table for each coding set that fits."""
    if data.are_counts:
        return []
    tree_class = data.values if data.presence else _thirds(data.values)
    tables = []
    for side in SIDES:
        try:
            scheme = make_scheme(data, Terms.ALONG_ACROSS, side)
        except NotTestable:
            break
        if scheme.interior.any() and (side[0] == 1 or "across" in scheme.names):
            sums = scheme.sums(tree_class)[:, scheme.interior]
            named = dict(zip(scheme.names, sums)) if data.presence else {"sum": sums.sum(axis=0)}
            tables.append(independence(tree_class[scheme.interior], named, scheme.steps))
    return tables + (_two_sided_tables(data, terms) if data.presence and data.table is None else [])


def _two_sided_tables(data: ModelData, terms: Terms) -> list[FrequencyTable]:
    try:
        scheme = make_scheme(data, terms)
    except NotTestable:
        return []
    sums, diagonal = scheme.sums(data.values), np.array([name.startswith("diag") for name in scheme.names])
    shells = {"nearest": ~diagonal, "diagonal": diagonal}
    named = {name: sums[shell].sum(axis=0) for name, shell in shells.items() if shell.any()}
    tables = []
    for number, trees in enumerate(scheme.codings(), 1):
        coding_sums = {name: total[trees] for name, total in named.items()}
        with suppress(NotTestable):
            tables.append(logistic_fit(data.values[trees], coding_sums, number))
    return tables


def independence(tree_class: Ints, sums: dict[str, Ints], side: Side | None = None) -> FrequencyTable:
    """Tabulate the trees, with what is expected if neighbours do not matter (Tables XVIII and XXI)."""
    classes, configurations, observed = _tabulate(tree_class, sums)
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
    freedom = (len(classes) - 1) * (len(configurations) - 1)
    return FrequencyTable(classes, configurations, tuple(sums), observed, expected, freedom, side)


def logistic_fit(tree_class: Ints, sums: dict[str, Ints], coding: int = 0) -> FrequencyTable:
    """Tabulate one coding set, with what an auto-logistic model of its sums expects (Tables XXIV and XXVI)."""
    ones = np.ones(len(tree_class))
    fit = regress(np.column_stack([ones, *sums.values()]), tree_class, Law(ones)).coefficients
    classes, configurations, observed = _tabulate(tree_class, sums)
    expected = expit(np.outer([-1, 1], fit[0] + configurations @ fit[1:])) * observed.sum(axis=0)
    freedom = len(configurations) - len(fit)
    return FrequencyTable(classes, configurations, tuple(sums), observed, expected, freedom, coding=coding)


def _thirds(values: Floats) -> Floats:
    """Score values -1, 0 or 1, cut between the distinct values that come nearest to making three equal classes."""
    levels, counts = np.unique(values, return_counts=True)
    through = np.cumsum(counts)[:-1]
    low, high = (levels[np.abs(3 * through - third * len(values)).argmin()] for third in (1, 2))
    return (values > high).astype(float) - (values <= low)


def _tabulate(tree_class: Ints, sums: dict[str, Ints]) -> tuple[Ints, Ints, Ints]:
    classes, rows = np.unique(tree_class.astype(np.int64), return_inverse=True)
    columns = np.array(list(sums.values()), dtype=np.int64)
    keys = np.ravel_multi_index(tuple(columns - columns.min()), (np.ptp(columns) + 1,) * len(columns))
    _, firsts, cols = np.unique(keys, return_index=True, return_inverse=True)
    observed = np.bincount(rows * len(firsts) + cols, minlength=len(classes) * len(firsts))
    return classes, columns[:, firsts].T, observed.reshape(len(classes), -1)
