"""Does each further set of terms earn its place?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ...core.arrays import Floats
from ...core.errors import NotTestable
from ...core.options import DEFAULT_SEED
from ...core.progress import SILENT, Progress
from ...core.text import tr
from . import Terms
from .fitting import LIKELIHOOD, Choice, Fit, fit_scheme
from .observations import Observations
from .regression import regress
from .scheme import make_scheme

# Three more fits of a larger block would take several times as long as the fit that was asked for.
MAX_TREES = 10_000
ORDERS = (Terms.COMMON, Terms.ALONG_ACROSS, Terms.DIAGONALS)


@dataclass(frozen=True)
class Order:
    """One model of the series, and the test of its gain over the one before."""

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
        """Of the gain."""
        return float(chdtrc(self.freedom, self.chi2)) if self.freedom else np.nan


def compare_orders(fit: Fit, choice: Choice, seed: int = DEFAULT_SEED, progress: Progress = SILENT) -> list[Order]:
    """No neighbours, one common term, along and across, and second order, by the fit's own model and method.

    A gain is judged by the likelihood ratio where the likelihood is exact, and otherwise by Wald's test.
    """
    whole = fit.scheme.observations
    observations = whole.middle(MAX_TREES)
    fixed = observations.design.shape[1] + (not observations.presence)
    try:
        base = _independent(observations)
    except NotTestable as reason:
        return [Order(terms, len(observations), reason=str(reason)) for terms in (None, *ORDERS)]
    orders, exact = [], False
    before = base
    for terms, part in progress.over(ORDERS):
        try:
            own = fit
            if terms != choice.terms or observations is not whole:
                own = fit_scheme(make_scheme(observations, terms, fit.scheme.side), choice, seed, part)
        except NotTestable as reason:
            orders.append(Order(terms, len(observations), reason=str(reason)))
            before = np.nan
            continue
        contrasts, height, size = _gain(own, terms), own.log_likelihood, len(own.weights)
        chi2 = max(2 * (height - before), 0)
        if np.isnan(chi2):
            gain = contrasts @ own.weights
            chi2 = float(gain @ np.linalg.solve(contrasts @ own.covariance @ contrasts.T, gain))
        aic = 2 * (fixed + size - height)
        orders.append(
            Order(terms, len(observations), size, height, aic, chi2 if len(contrasts) else np.nan, len(contrasts))
        )
        before, exact = height, exact or own.method == LIKELIHOOD
    base = base if exact else np.nan
    return [Order(None, len(observations), 0, base, 2 * (fixed - base)), *orders]


def _gain(fit: Fit, terms: Terms) -> Floats:
    """The contrasts of the weights that are zero in the order before."""
    each = np.eye(len(fit.weights))
    if terms == Terms.ALONG_ACROSS:
        return each[:-1] - each[1:]
    return each[[name not in ("along", "across") for name in fit.scheme.names]]


def _independent(observations: Observations) -> float:
    """The log-likelihood without neighbours."""
    if observations.counted:
        return np.nan  # a likelihood ratio would not allow for overdispersion
    residuals = regress(observations.design, observations.values, observations.law).residuals
    if observations.presence:
        return float(np.log1p(-np.abs(residuals)).sum())
    if residuals.std() < 1e-6:
        raise NotTestable(tr("the middle of the block has no variation"))
    return float(-len(observations) / 2 * (1 + np.log(2 * np.pi * residuals.var() * observations.scale**2)))
