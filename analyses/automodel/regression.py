"""Regressions of each tree on its neighbours: Besag's coding (1974) and pseudo-likelihood (1975).

A measurement is fitted by least squares, and a status or count by its binomial or Poisson law (Bartlett 1975, §2.3.1).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, expit, gammainc, ndtri

from ...core.arrays import Floats, Ints
from ...core.errors import NotTestable
from ...core.progress import SILENT, Progress
from ...core.text import tr

# In the auto-Poisson model a neighbour counts for no more than this quantile of its block.
_CAP_QUANTILE = 0.99
# Overdispersion is reported from this ratio up, if it is significant at this level.
_NOTABLE_DISPERSION, _DISPERSION_ALPHA = 1.1, 0.01
_MAX_STEPS = 25
# Log odds beyond this, in a fit that has not converged, are on their way to infinity.
_SEPARATED_LOG_ODDS = 15
# A regression needs this many more trees than coefficients.
_SPARE_TREES = 10


@dataclass(frozen=True, eq=False)
class Law:
    """The binomial law with a logit link or, with no ``trials``, the Poisson law with a log link.

    A status is binomial with one trial.
    """

    trials: Floats | None = None

    def subset(self, trees: Ints) -> Law:
        """Return the law of some of the trees."""
        return self if self.trials is None else Law(self.trials[trees])

    def shares(self, values: Floats) -> Floats:
        """Divide counts by their trials."""
        return values if self.trials is None else values / self.trials

    def null_predictor(self, values: Floats) -> float:
        """Return the linear predictor if all trees are alike. It is infinite if the counts are all 0 or all full."""
        rest = len(values) if self.trials is None else (self.trials - values).sum()
        return float(np.log(values.sum() / rest)) if values.any() and rest else np.inf

    def mean(self, linear: Floats) -> Floats:
        """Return the expected counts at a linear predictor."""
        return np.exp(np.minimum(linear, 100)) if self.trials is None else self.trials * expit(linear)

    def variance(self, mean: Floats) -> Floats:
        """Return the variance, which is also the slope of the mean against the linear predictor."""
        return mean if self.trials is None else mean * (1 - mean / self.trials)

    def sd(self, mean: Floats) -> Floats:
        """Return the standard deviation, kept above 0 so that it can divide."""
        return np.sqrt(np.maximum(self.variance(mean), 1e-12))

    def negative_log_likelihood(self, values: Floats, linear: Floats) -> float:
        """Return the negated log-likelihood, less a constant that is 0 for a status."""
        if self.trials is None:
            return float((self.mean(linear) - values * linear).sum())
        return float(values @ np.logaddexp(0, -linear) + (self.trials - values) @ np.logaddexp(0, linear))

    def capped(self, values: Floats) -> Floats:
        """Return what each tree adds to its neighbours' sums. With no cap, a positive Poisson weight would run away."""
        if self.trials is not None:
            return values
        return np.minimum(values, max(np.ceil(np.quantile(values, _CAP_QUANTILE)), 1))

    def upper_tail(self, values: Floats, mean: Floats) -> Floats:
        """Return the chance of a count at least as high."""
        some = np.maximum(values, 1)
        if self.trials is None:
            return np.where(values > 0, gammainc(some, mean), 1)
        chance = betainc(some, np.maximum(self.trials - some + 1, 1), mean / self.trials)
        return np.where(values > 0, chance * (values <= self.trials), 1)

    def dispersion(self, values: Floats, mean: Floats, terms: int) -> tuple[float, bool]:
        """Return the squared residuals over what the law expects of them, and whether that is too high for chance."""
        variance = self.variance(mean)
        ratio = float(((values - mean) ** 2).sum() / variance.sum() * len(values) / (len(values) - terms))
        # The variance of a squared residual is twice the squared variance, plus the fourth cumulant.
        cumulant = variance if self.trials is None else variance * (1 - 6 * variance / self.trials)
        std_err = np.sqrt(max((2 * variance**2 + cumulant).sum(), 0)) / variance.sum()
        return ratio, bool(ratio > max(_NOTABLE_DISPERSION, 1 - ndtri(_DISPERSION_ALPHA) * std_err))


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit that takes its trees as independent."""

    coefficients: Floats
    inverse: Floats  # of the information, at unit dispersion
    residuals: Floats
    leverage: Floats


def regress(design: Floats, values: Floats, law: Law | None, progress: Progress = SILENT) -> Regression:
    """Fit by least squares or, with a ``law``, by Newton's method. The first column of ``design`` is 1."""
    if len(design) < design.shape[1] + _SPARE_TREES:
        raise NotTestable(tr("too few trees have all their neighbours for coding; use the likelihood"))
    gram = design.T @ design
    if np.linalg.eigvalsh(gram)[0] < 1e-9 * len(design):
        raise NotTestable(tr("the terms cannot be told apart, since one is constant or repeats the others"))
    if law:
        coefficients = _newton(design, values, law, progress)
        fitted = law.mean(design @ coefficients)
        weighted = design * law.variance(fitted)[:, None]
        inverse = np.linalg.inv(weighted.T @ design)
    else:
        weighted, inverse = design, np.linalg.inv(gram)
        coefficients = inverse @ (values @ design)
        fitted = design @ coefficients
    return Regression(coefficients, inverse, values - fitted, np.einsum("tk,tk->t", weighted @ inverse, design))


def _newton(design: Floats, values: Floats, law: Law, progress: Progress) -> Floats:
    def loss(coefficients: Floats) -> float:
        return law.negative_log_likelihood(values, design @ coefficients)

    coefficients = np.zeros(design.shape[1])
    coefficients[0] = law.null_predictor(values)
    if np.isinf(coefficients[0]):
        raise separation()
    least = loss(coefficients)
    for _, part in progress.over(range(_MAX_STEPS)):
        fitted = law.mean(design @ coefficients)
        information = (design.T * law.variance(fitted)) @ design
        sizes = np.linalg.eigvalsh(information)
        if sizes[0] <= 1e-13 * sizes[-1]:
            break
        step = np.linalg.solve(information, (values - fitted) @ design)
        if np.abs(step).max() < 1e-6:
            return coefficients + step
        while (lower := loss(coefficients + step)) > least + 1e-12 * abs(least):
            part(0)
            step /= 2
        coefficients, least = coefficients + step, lower
    raise separation() if np.abs(design @ coefficients).max() > _SEPARATED_LOG_ODDS else no_convergence()


def mean_regression(
    design: Floats, values: Floats, law: Law | None, sets: Sequence[Ints], table: Ints | None, progress: Progress
) -> tuple[Floats, Floats, list[Regression]]:
    """Regress each set of trees, and return the mean coefficients, their covariance and the regressions.

    In a two-sided model each pair of neighbours enters twice, so a regression's standard errors are too small. Under
    the model the scores of two trees are correlated only if they are neighbours in ``table``, which gives the sandwich
    of Guyon (1995). A one-sided model has no such correlation, and passes no table.
    """
    fits = [
        regress(design[trees], values[trees], law and law.subset(trees), part) for trees, part in progress.over(sets)
    ]
    influence = np.zeros((len(design) + 1, design.shape[1]))
    for trees, fit in zip(sets, fits):
        influence[trees] = design[trees] @ fit.inverse * (fit.residuals / np.maximum(1 - fit.leverage, 0.05))[:, None]
    influence /= len(sets)
    covariance = independent = influence.T @ influence
    if table is not None:
        for beside, _ in progress.part(1, 1).over(list(table)):
            covariance = covariance + influence[:-1].T @ influence.take(beside, axis=0)
        covariance = _floored(covariance, independent)
    return np.mean([fit.coefficients for fit in fits], axis=0), covariance, fits


def _floored(covariance: Floats, independent: Floats) -> Floats:
    """Keep the sandwich above a quarter of the covariance of independent trees, in every direction.

    In a small block it can be far too small, or even negative, by chance.
    """
    sizes, directions = np.linalg.eigh(independent)
    root = directions * np.sqrt(np.maximum(sizes, 1e-30))
    whiten = np.linalg.inv(root)
    sizes, directions = np.linalg.eigh(whiten @ covariance @ whiten.T)
    root = root @ directions * np.sqrt(np.maximum(sizes, 0.25))
    return root @ root.T


def separation() -> NotTestable:
    """Return the refusal of a fit with an infinite estimate."""
    return NotTestable(
        tr(
            "the terms separate affected from unaffected trees perfectly, as when no two affected trees adjoin, so "
            "an estimate is infinite; try one common term or fewer covariates"
        )
    )


def no_convergence() -> NotTestable:
    """Return the refusal of a fit that does not converge."""
    return NotTestable(tr("the fit does not converge; try fewer terms or another method"))
