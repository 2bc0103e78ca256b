"""Which trees differ from what their neighbours predict by more than chance allows.

A normal tail would colour the largest trees of any skewed measurement, and ranks alone could never
colour any. So each tail of a block's residuals is continued from its own shape, as Tukey's h curve:
the residual at the normal score z is s · z · exp(h z² / 2). That is normal at h = 0, and otherwise
falls off as a power, more slowly than a log-normal or a count does.
"""

from __future__ import annotations

import numpy as np
from scipy.special import lambertw, ndtr

from ...core.arrays import Floats
from ...core.inference.corrections import two_sided
from ...core.progress import SILENT, Progress
from .fitting import Fit

# h is raised by this over the root of the number of trees, which is about 1.5 of its standard errors.
ALLOWANCE = 1.6
# Student's t grows heavier further out. This factor on h covers it, down to three degrees of freedom.
STEEPENING = 1.25


def residual_p_values(fit: Fit, progress: Progress = SILENT) -> Floats:
    """A two-sided p-value for each tree. A status has twice the fitted chance of what was seen."""
    observations = fit.scheme.observations
    if observations.presence:
        return np.minimum(2 * np.where(observations.values == 1, fit.fitted, 1 - fit.fitted), 1)
    if law := observations.law:
        # The law's own tails would take overdispersion for outliers, so the curve must agree with them.
        sd, values = law.sd(fit.fitted), observations.values
        pearson, gap = ((values - fit.fitted) / sd).round(9), float(np.median(1 / sd))
        exact = (1 - law.at_least(values + 1, fit.fitted), law.at_least(values, fit.fitted))
        return two_sided(*np.maximum(exact, [_upper_tail(side * pearson, gap) for side in (-1, 1)]))
    step = float(np.median(np.diff(np.unique(observations.values))))
    tails = [
        [_upper_tail(side * own.round(9), step) for side, _ in part.over((-1, 1))]
        for own, part in progress.over(_residuals(fit))
    ]
    return two_sided(*np.max(tails, axis=0))


def residual_scores(fit: Fit) -> Floats:
    """How far each tree lies from its prediction, in standard deviations that a few wild values do not widen."""
    observations = fit.scheme.observations
    if observations.law:
        return (
            (observations.values - fit.fitted) / observations.law.sd(fit.fitted) / np.sqrt(np.fmax(fit.dispersion, 1))
        )
    plain, calmed = _residuals(fit)
    residuals = np.where(plain * calmed > 0, np.sign(plain) * np.minimum(np.abs(plain), np.abs(calmed)), 0)
    values = observations.centre + observations.scale * observations.values
    if values.min() > -1e-9 * observations.scale:
        # An amount varies more where it is large, so compare square roots: √y - √m = (y - m) / (√y + √m).
        roots = np.sqrt(np.maximum(values, 0)) + np.sqrt(np.maximum(fit.fitted, observations.centre / 10))
        residuals = residuals / roots
    return residuals / (np.clip(residuals, *np.quantile(residuals, [0.01, 0.99])).std() or residuals.std())


def _residuals(fit: Fit) -> tuple[Floats, Floats]:
    """A measurement's residuals, as they are and with wild neighbours pulled in."""
    scheme, observations = fit.scheme, fit.scheme.observations
    residuals = observations.values - (fit.fitted - observations.centre) / observations.scale
    deviations = observations.detrended(observations.values)
    # One wild value must not make its neighbours look wrong: a tree has to stand out with such values pulled in, too.
    calmed = residuals + fit.weights @ scheme.sums(
        deviations - np.clip(deviations, *np.quantile(deviations, ndtr([-2, 2])))
    )
    # A tree with missing neighbours is harder to predict.
    missing = np.abs(fit.weights[scheme.term]) @ ((scheme.table == len(observations)) & (observations.table is None))
    doubt = np.sqrt(1 + missing**2 * deviations.var() / residuals.var())
    return residuals / doubt, calmed / doubt


def _upper_tail(residuals: Floats, step: float) -> Floats:
    """The chance of a residual as high: by rank up to z = 2, then by the curve. ``step`` parts the possible values."""
    ordered, count = np.sort(residuals), len(residuals)
    chance = 1 - np.searchsorted(ordered, residuals) / count
    middle, one, two = np.quantile(ordered, ndtr([0, 1, 2]))
    # The quantiles of a count are known only to half a step. Err towards the heavier tail.
    one, two = one - middle - step / 2, two - middle + step / 2
    if one > 0:
        h = STEEPENING * max(2 / 3 * np.log(two / (2 * one)), 0) + ALLOWANCE / np.sqrt(count)
        beyond = residuals - middle > two
        scaled = (residuals[beyond] - middle) / two * 2 * np.exp(2 * h)
        chance[beyond] = ndtr(-np.sqrt(lambertw(h * scaled**2).real / h))
    return np.where(residuals > 0, chance, np.maximum(chance, 0.5))
