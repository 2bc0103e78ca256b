"""One model, fitted to one block by one method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, NotTestable
from ...core.options import DEFAULT_SEED
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import Method, Model, Terms
from .determinant import MAX_EXACT
from .gaussian import Gaussian
from .laws import Law
from .newton import at_edge
from .observations import Observations
from .regression import Regression, pooled, separated
from .scheme import Scheme, best_side, make_scheme
from .whittle import whittle

# How a fit was made. These are data, so never translated.
LIKELIHOOD, PSEUDO, CODING, WHITTLE = "likelihood", "pseudo-likelihood", "coding", "whittle"


@dataclass(frozen=True)
class Choice:
    """What to fit."""

    model: Model = Model.CONDITIONAL
    method: Method = Method.LIKELIHOOD
    terms: Terms = Terms.ALONG_ACROSS
    trend: bool = False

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
class Coding:
    """The regression on one coding set, whose trees are independent given the rest."""

    trees: int
    weights: Floats
    std_err: Floats
    residual_squares: float
    total_squares: float


@dataclass(frozen=True, eq=False)
class Linear:
    """A model of log odds or of a log mean, on the standard scale of its sample."""

    coefficients: Floats
    covariance: Floats
    sums: Floats  # (terms, trees), over the neighbours


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, in the units of the data. Coefficients run: the sample's regressors, then the scheme's terms."""

    scheme: Scheme
    method: str
    estimate: Floats
    std_err: Floats
    covariance: Floats  # of the weights
    fitted: Floats  # each tree's expected value, given its neighbours
    residual_sd: float = np.nan
    log_likelihood: float = np.nan  # only where it is exact
    codings: tuple[Coding, ...] = ()
    linear: Linear | None = None  # None for a measurement
    dispersion: float = np.nan  # of counts: their variance over the law's
    overdispersed: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.scheme.observations.names + self.scheme.names

    @property
    def weights(self) -> Floats:
        """The neighbours' coefficients."""
        return self.estimate[-len(self.scheme.names) :]


def fit_model(observations: Observations, choice: Choice, seed: int = DEFAULT_SEED, progress: Progress = SILENT) -> Fit:
    """Fit a block, or raise ``NotTestable`` with the reason why no sound fit exists."""
    scheme = (best_side if choice.model == Model.ONE_SIDED else make_scheme)(observations, choice.terms)
    return fit_scheme(scheme, choice, seed, progress)


def fit_scheme(scheme: Scheme, choice: Choice, seed: int = DEFAULT_SEED, progress: Progress = SILENT) -> Fit:
    """``fit_model`` for given neighbours."""
    progress(0)
    if law := scheme.observations.law:
        return _discrete(scheme, law, choice.method == Method.CODING, progress)
    return _normal(scheme, choice, seed, progress)


def _discrete(scheme: Scheme, law: Law, coded: bool, progress: Progress) -> Fit:
    """Bartlett 1975, §2.3.1, and §4.2, equations 12 and 13. An empty site counts as the block's mean, not as 0."""
    observations, size = scheme.observations, len(scheme.names)
    # Without each kind of pair a weight is infinite, though the stand-ins at empty sites would hide that.
    kinds = [observations.values] if law.trials is None else [observations.values, law.trials - observations.values]
    pairs = np.array([[scheme.sums(one) @ other for other in kinds] for one in kinds])
    if not (pairs + pairs.swapaxes(0, 1)).all():
        raise separated()
    given = law.as_neighbours(observations.values)
    sums = scheme.sums(given, given.mean())
    # Large counts would swamp the other regressors in the arithmetic.
    unit = max(float(given.std()), 1)
    design = np.column_stack([observations.design, *sums / unit])
    sets = scheme.codings() if coded else [np.arange(len(observations))]
    coefficients, covariance, fits = pooled(scheme, design, observations.values, sets, progress)
    linear = design @ coefficients
    fitted = law.mean(linear)
    shrink = np.append(np.ones(len(coefficients) - size), np.full(size, 1 / unit))
    coefficients, covariance = shrink * coefficients, np.outer(shrink, shrink) * covariance
    dispersion, over = (
        law.dispersion(observations.values, fitted, len(coefficients)) if observations.counted else (np.nan, False)
    )
    to_units = np.eye(len(coefficients))
    to_units[:-size, :-size] = observations.to_units
    method = CODING if coded else LIKELIHOOD if scheme.side else PSEUDO
    return Fit(
        scheme,
        method,
        to_units @ coefficients,
        np.sqrt(np.diag(to_units @ covariance @ to_units.T)),
        covariance[-size:, -size:],
        fitted,
        residual_sd=float((observations.values - fitted).std()) if observations.counted else np.nan,
        log_likelihood=-law.misfit(observations.values, linear)
        if method == LIKELIHOOD and observations.presence
        else np.nan,
        codings=tuple(
            _coding(scheme, fit, observations.values[own], float(np.fmax(dispersion, 1)), unit)
            for own, fit in zip(sets, fits)
            if coded
        ),
        linear=Linear(coefficients, covariance, sums),
        dispersion=dispersion,
        overdispersed=over,
    )


def _normal(scheme: Scheme, choice: Choice, seed: int, progress: Progress) -> Fit:
    observations, gaussian = scheme.observations, Gaussian(scheme, choice.model)
    method = (LIKELIHOOD, CODING, WHITTLE)[choice.method]
    if method == LIKELIHOOD and len(observations) > MAX_EXACT and not scheme.side:
        method = PSEUDO if choice.model == Model.CONDITIONAL else WHITTLE
    if method == WHITTLE and observations.table is not None:
        raise NotTestable(tr("it is too large for the simultaneous model off a lattice; choose the conditional one"))
    codings: tuple[Coding, ...] = ()
    log_likelihood = np.nan
    if method == LIKELIHOOD:
        summit = gaussian.maximise(progress)
        weights, covariance = summit.weights, summit.covariance
        log_likelihood = summit.height - len(observations) * np.log(observations.scale)
    elif method == WHITTLE:
        rng = np.random.default_rng([seed, observations.fingerprint])
        weights, covariance, spread = whittle(scheme, choice.model, rng, progress)
    else:
        values = observations.detrended(observations.values)
        sets = scheme.codings() if method == CODING else [np.arange(len(observations))]
        design = np.column_stack([np.ones(len(observations)), *scheme.sums(values)])
        coefficients, covariance, fits = pooled(scheme, design, values, sets, progress)
        weights, covariance = coefficients[1:], covariance[1:, 1:]
        codings = tuple(_coding(scheme, fit, values[own]) for own, fit in zip(sets, fits) if method == CODING)
        if not gaussian.inside(weights):
            raise at_edge()

    if (variance := gaussian.variance(weights)) < 1e-12:
        raise NotTestable(tr("the neighbours give every value exactly, so nothing is left to chance"))
    if method == WHITTLE:
        coefficients = observations.regressed(observations.values)
        std_err = np.sqrt(np.diag(observations.to_units @ spread @ observations.to_units.T))
    else:
        coefficients, std_err = gaussian.mean(weights, covariance)
    mean = observations.design @ coefficients
    fitted = mean + weights @ scheme.sums(observations.values - mean)
    estimate = np.append(observations.to_units @ coefficients, weights)
    estimate[0] += observations.centre
    return Fit(
        scheme,
        method,
        estimate,
        np.append(std_err, np.sqrt(np.diag(covariance))),
        covariance,
        observations.centre + observations.scale * fitted,
        observations.scale * variance**0.5,
        log_likelihood,
        codings,
    )


def _coding(scheme: Scheme, fit: Regression, values: Floats, dispersion: float = 0, unit: float = 1) -> Coding:
    size, units = len(scheme.names), scheme.observations.scale**2
    squares = float(fit.residuals @ fit.residuals)
    dispersion = dispersion or squares / (len(values) - len(fit.coefficients))
    std_err = np.sqrt(dispersion * np.diag(fit.inverse))[-size:]
    return Coding(
        len(values),
        fit.coefficients[-size:] / unit,
        std_err / unit,
        squares * units,
        values.var() * len(values) * units,
    )
