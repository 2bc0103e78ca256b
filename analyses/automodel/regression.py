"""Regressions of each tree on its neighbours: Besag's coding (1974) and pseudo-likelihood (1975)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import NotTestable
from ...core.progress import SILENT, Progress
from ...core.text import tr
from .laws import Law
from .newton import no_convergence
from .scheme import Scheme

MAX_STEPS = 25
# Log odds beyond this, in a fit that keeps moving, are on their way to infinity.
CERTAIN = 15
SPARE_TREES = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """A fit that takes its trees as independent."""

    coefficients: Floats
    inverse: Floats  # of the information, at unit dispersion
    residuals: Floats
    leverage: Floats


def separated() -> NotTestable:
    """Why such a fit is refused."""
    return NotTestable(
        tr(
            "the terms separate affected from unaffected trees perfectly, as when no two affected trees adjoin, so "
            "an estimate is infinite; try one common term or fewer covariates"
        )
    )


def regress(design: Floats, values: Floats, law: Law | None, progress: Progress = SILENT) -> Regression:
    """Least squares, or with a ``law`` its regression by Newton's method. The first column of ``design`` is 1."""
    if len(design) < design.shape[1] + SPARE_TREES:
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
    def deviance(coefficients: Floats) -> float:
        return law.misfit(values, design @ coefficients)

    coefficients = np.zeros(design.shape[1])
    coefficients[0] = law.start(values)
    if np.isinf(coefficients[0]):
        raise separated()
    least = deviance(coefficients)
    for _, part in progress.over(range(MAX_STEPS)):
        fitted = law.mean(design @ coefficients)
        information = (design.T * law.variance(fitted)) @ design
        sizes = np.linalg.eigvalsh(information)
        if sizes[0] <= 1e-13 * sizes[-1]:
            break
        step = np.linalg.solve(information, (values - fitted) @ design)
        if np.abs(step).max() < 1e-6:
            return coefficients + step
        while (lower := deviance(coefficients + step)) > least + 1e-12 * abs(least):
            part(0)
            step /= 2
        coefficients, least = coefficients + step, lower
    raise separated() if np.abs(design @ coefficients).max() > CERTAIN else no_convergence()


def pooled(
    scheme: Scheme, design: Floats, values: Floats, sets: Sequence[Ints], progress: Progress
) -> tuple[Floats, Floats, list[Regression]]:
    """The mean of a regression on each set of trees, its covariance, and the regressions.

    Each pair of neighbours enters twice, so the regressions' own standard errors are too small. Under
    the model the scores of two trees are correlated only if they are neighbours, which gives the
    sandwich of Guyon (1995).
    """
    law = scheme.observations.law
    fits = [regress(design[own], values[own], law and law.of(own), part) for own, part in progress.over(sets)]
    influence = np.zeros((len(design) + 1, design.shape[1]))
    for own, fit in zip(sets, fits):
        influence[own] = design[own] @ fit.inverse * (fit.residuals / np.maximum(1 - fit.leverage, 0.05))[:, None]
    influence /= len(sets)
    covariance = alone = influence.T @ influence
    if not scheme.side:
        for beside, _ in progress.part(1, 1).over(list(scheme.table)):
            covariance = covariance + influence[:-1].T @ influence.take(beside, axis=0)
        covariance = _floored(covariance, alone)
    return np.mean([fit.coefficients for fit in fits], axis=0), covariance, fits


def _floored(covariance: Floats, alone: Floats) -> Floats:
    """In a small block the sandwich can be far too thin in some direction, or even negative, by chance."""
    sizes, directions = np.linalg.eigh(alone)
    root = directions * np.sqrt(np.maximum(sizes, 1e-30))
    whiten = np.linalg.inv(root)
    sizes, directions = np.linalg.eigh(whiten @ covariance @ whiten.T)
    root = root @ directions * np.sqrt(np.maximum(sizes, 0.25))
    return root @ root.T
