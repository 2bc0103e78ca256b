"""One model fitted to one block by one method, and what its weights mean for a tree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, NotTestable
from ...core.inference.intervals import Z_95, Estimate
from ...core.options import DEFAULT_SEED
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import METHOD, MODEL, TERMS, TREND, Method, Model, Terms
from .design import ModelData, Scheme, best_one_sided_scheme, make_scheme
from .gaussian import MAX_EXACT, NormalModel, at_edge, whittle
from .regression import Law, Regression, mean_regression, separation

# How a fit was made. These are data, so never translated.
LIKELIHOOD, PSEUDO, CODING, WHITTLE = "likelihood", "pseudo-likelihood", "coding", "whittle"
# The normal distribution's 97.5% point.


@dataclass(frozen=True)
class Choice:
    """The user's choice of what to fit, and how."""

    model: Model = MODEL.default
    method: Method = METHOD.default
    terms: Terms = TERMS.default
    trend: bool = TREND.default

    @property
    def needs_lags(self) -> bool:
        """Whether it can be fitted only to trees on a lattice."""
        return self.terms != Terms.COMMON or self.model == Model.ONE_SIDED or self.method != Method.LIKELIHOOD

    def check(self, discrete: bool) -> None:
        """Refuse a combination that has no meaning."""
        if discrete and self.model == Model.SIMULTANEOUS:
            raise InputError(
                tr("The simultaneous model is for measurements. For this field, choose conditional or one-sided.")
            )
        if discrete and self.method == Method.WHITTLE:
            raise InputError(
                tr("Whittle's method is for measurements. For a status or a count, choose likelihood or coding.")
            )
        if self.model == Model.SIMULTANEOUS and self.method == Method.CODING:
            raise InputError(
                tr("Coding would give wrong estimates of the simultaneous model. Choose likelihood or Whittle.")
            )


@dataclass(frozen=True, eq=False)
class CodingFit:
    """The regression on one coding set, whose trees are independent given the rest."""

    trees: int
    weights: Floats
    std_err: Floats
    residual_squares: float
    total_squares: float


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """A model of log odds or of a log mean, on the standard scale of its ``ModelData``."""

    coefficients: Floats
    covariance: Floats
    sums: Floats  # (terms, trees), over the neighbours


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, in the units of the data. The regressors' coefficients come first, and then the weights."""

    scheme: Scheme
    method: str
    estimate: Floats
    std_err: Floats
    covariance: Floats  # of the weights
    fitted: Floats  # each tree's expected value, given its neighbours
    residual_sd: float = np.nan
    log_likelihood: float = np.nan  # only where it is exact
    codings: tuple[CodingFit, ...] = ()
    linear: LinearPredictor | None = None  # None for a measurement
    dispersion: float = np.nan  # of counts: their variance over the law's
    overdispersed: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.scheme.data.names + self.scheme.names

    @property
    def weights(self) -> Floats:
        """The neighbours' coefficients."""
        return self.estimate[-len(self.scheme.names) :]

    @property
    def weight_errors(self) -> Floats:
        """The standard errors of the weights."""
        return self.std_err[-len(self.scheme.names) :]


def fit_model(data: ModelData, choice: Choice, seed: int = DEFAULT_SEED, progress: Progress = SILENT) -> Fit:
    """Fit a block, or raise ``NotTestable`` with the reason why no sound fit exists."""
    scheme = (best_one_sided_scheme if choice.model == Model.ONE_SIDED else make_scheme)(data, choice.terms)
    return fit_scheme(scheme, choice, seed, progress)


def fit_scheme(scheme: Scheme, choice: Choice, seed: int = DEFAULT_SEED, progress: Progress = SILENT) -> Fit:
    """Fit a block with a given scheme of neighbours."""
    progress(0)
    if law := scheme.data.law:
        return _fit_discrete(scheme, law, choice.method == Method.CODING, progress)
    return _fit_normal(scheme, choice, seed, progress)


def _fit_discrete(scheme: Scheme, law: Law, coded: bool, progress: Progress) -> Fit:
    """Fit a status or counts (Bartlett 1975, §2.3.1, and §4.2, equations 12 and 13).

    An empty site counts as the block's mean, not as 0.
    """
    data, size = scheme.data, len(scheme.names)
    # Without each kind of pair a weight is infinite, though the stand-ins at empty sites would hide that.
    kinds = [data.values] if law.trials is None else [data.values, law.trials - data.values]
    pairs = np.array([[scheme.sums(first) @ second for second in kinds] for first in kinds])
    if not (pairs + pairs.swapaxes(0, 1)).all():
        raise separation()
    given = law.capped(data.values)
    sums = scheme.sums(given, given.mean())
    # Large counts would swamp the other regressors in the arithmetic.
    unit = max(float(given.std()), 1)
    design = np.column_stack([data.design, *sums / unit])
    sets = scheme.codings() if coded else [np.arange(len(data))]
    table = None if scheme.side else scheme.table
    coefficients, covariance, fits = mean_regression(design, data.values, law, sets, table, progress)
    linear = design @ coefficients
    fitted = law.mean(linear)
    shrink = np.append(np.ones(len(coefficients) - size), np.full(size, 1 / unit))
    coefficients, covariance = shrink * coefficients, np.outer(shrink, shrink) * covariance
    dispersion, overdispersed = np.nan, False
    if data.are_counts:
        dispersion, overdispersed = law.dispersion(data.values, fitted, len(coefficients))
    to_units = np.eye(len(coefficients))
    to_units[:-size, :-size] = data.to_units
    method = CODING if coded else LIKELIHOOD if scheme.side else PSEUDO
    exact = method == LIKELIHOOD and data.presence
    return Fit(
        scheme,
        method,
        to_units @ coefficients,
        np.sqrt(np.diag(to_units @ covariance @ to_units.T)),
        covariance[-size:, -size:],
        fitted,
        residual_sd=float((data.values - fitted).std()) if data.are_counts else np.nan,
        log_likelihood=-law.negative_log_likelihood(data.values, linear) if exact else np.nan,
        codings=tuple(
            _coding_fit(scheme, fit, data.values[trees], float(np.fmax(dispersion, 1)), unit)
            for trees, fit in zip(sets, fits)
            if coded
        ),
        linear=LinearPredictor(coefficients, covariance, sums),
        dispersion=dispersion,
        overdispersed=overdispersed,
    )


def _fit_normal(scheme: Scheme, choice: Choice, seed: int, progress: Progress) -> Fit:
    """Fit a measurement. In a block too large for the exact likelihood, an approximate method takes its place."""
    data, model = scheme.data, NormalModel(scheme, choice.model)
    method = (LIKELIHOOD, CODING, WHITTLE)[choice.method]
    if method == LIKELIHOOD and len(data) > MAX_EXACT and not scheme.side:
        method = PSEUDO if choice.model == Model.CONDITIONAL else WHITTLE
    if method == WHITTLE and data.table is not None:
        raise NotTestable(tr("it is too large for the simultaneous model off a lattice; choose the conditional one"))
    codings: tuple[CodingFit, ...] = ()
    log_likelihood = np.nan
    if method == LIKELIHOOD:
        maximum = model.maximise(progress)
        weights, covariance = maximum.weights, maximum.covariance
        log_likelihood = maximum.log_likelihood - len(data) * np.log(data.scale)
    elif method == WHITTLE:
        rng = np.random.default_rng([seed, data.fingerprint])
        weights, covariance, mean_covariance = whittle(scheme, choice.model, rng, progress)
    else:
        values = data.detrended(data.values)
        sets = scheme.codings() if method == CODING else [np.arange(len(data))]
        design = np.column_stack([np.ones(len(data)), *scheme.sums(values)])
        table = None if scheme.side else scheme.table
        coefficients, covariance, fits = mean_regression(design, values, None, sets, table, progress)
        weights, covariance = coefficients[1:], covariance[1:, 1:]
        codings = tuple(_coding_fit(scheme, fit, values[trees]) for trees, fit in zip(sets, fits) if method == CODING)
        if not model.clear_of_edge(weights):
            raise at_edge()

    if (variance := model.variance(weights)) < 1e-12:
        raise NotTestable(tr("the neighbours give every value exactly, so nothing is left to chance"))
    if method == WHITTLE:
        coefficients = data.least_squares(data.values)
        std_err = np.sqrt(np.diag(data.to_units @ mean_covariance @ data.to_units.T))
    else:
        coefficients, std_err = model.mean_coefficients(weights, covariance)
    mean = data.design @ coefficients
    fitted = mean + weights @ scheme.sums(data.values - mean)
    estimate = np.append(data.to_units @ coefficients, weights)
    estimate[0] += data.centre
    return Fit(
        scheme,
        method,
        estimate,
        np.append(std_err, np.sqrt(np.diag(covariance))),
        covariance,
        data.centre + data.scale * fitted,
        data.scale * variance**0.5,
        log_likelihood,
        codings,
    )


def _coding_fit(scheme: Scheme, fit: Regression, values: Floats, dispersion: float = 0, unit: float = 1) -> CodingFit:
    """Summarise one coding set's regression. With no ``dispersion``, that of its residuals is used."""
    size, units = len(scheme.names), scheme.data.scale**2
    squares = float(fit.residuals @ fit.residuals)
    dispersion = dispersion or squares / (len(values) - len(fit.coefficients))
    std_err = np.sqrt(dispersion * np.diag(fit.inverse))[-size:]
    return CodingFit(
        len(values),
        fit.coefficients[-size:] / unit,
        std_err / unit,
        squares * units,
        values.var() * len(values) * units,
    )


def neighbour_effects(fits: Sequence[Fit], step: float) -> dict[str, Estimate]:
    """Return, for each term, what a neighbour that is ``step`` higher does to a tree's expected value.

    That is a shift in a measurement, and a ratio for a status or count. Over several blocks it is the mean of those
    that have the term, weighted by their trees. Ratios are averaged as logarithms.
    """
    by_term: dict[str, list[tuple[int, float, float]]] = {}
    for fit in fits:
        for term, size, std_err in zip(fit.scheme.names, *_block_effects(fit, step)):
            by_term.setdefault(term, []).append((len(fit.fitted), size, std_err))
    effects = {}
    for term, blocks in by_term.items():
        trees, sizes, errors = np.array(blocks).T
        figures = (trees @ sizes + np.array([0, -Z_95, Z_95]) * np.linalg.norm(trees * errors)) / trees.sum()
        with np.errstate(over="ignore"):
            effects[term] = Estimate(*(np.exp(figures) if fits[0].linear else figures))
    return effects


def _block_effects(fit: Fit, step: float) -> tuple[Floats, Floats]:
    """Return each term's shift, or log ratio of the block's means, and its standard error by the delta method."""
    data, linear, law = fit.scheme.data, fit.linear, fit.scheme.data.law
    if linear is None or law is None:
        return step * fit.weights, step * fit.weight_errors
    # A status is compared with having no affected neighbour, and a count with its neighbours as they are.
    base = np.column_stack([data.design, *(linear.sums if data.are_counts else np.zeros_like(linear.sums))])

    def log_total(design: Floats) -> tuple[float, Floats]:
        mean = law.mean(design @ linear.coefficients)
        return float(np.log(mean.sum())), law.variance(mean) @ design / mean.sum()

    sizes, errors = np.empty((2, len(fit.weights)))
    low, low_slope = log_total(base)
    for term, unit in enumerate(np.eye(base.shape[1])[-len(sizes) :]):
        high, high_slope = log_total(base + step * unit)
        slope = high_slope - low_slope
        sizes[term], errors[term] = high - low, np.sqrt(slope @ linear.covariance @ slope)
    return sizes, errors
