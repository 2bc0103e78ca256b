"""The beta-binomial fit to the affected trees in quadrats, and the binary power law over blocks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...core.arrays import Floats, Ints
from ...core.inference.intervals import TAIL, Estimate
from .quadrats import Nest, QuadratLevel

FEWEST_BLOCKS = 3
FEWEST_QUADRATS = 10
_MOST_STEPS = 60
# Theta is first sought on this grid, because unequal quadrats can give the likelihood more than one maximum.
_THETAS = np.append(0, np.logspace(-6, 5, 23))


@dataclass(frozen=True)
class BetaBinomial:
    """The mean incidence, theta = 1 / (alpha + beta), and the p-value of theta = 0, which is the binomial."""

    p: float = np.nan
    theta: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True)
class PowerLaw:
    """Observed variance = ``a`` times binomial variance to the power ``b``, for the shares affected in quadrats."""

    shape: str
    blocks: int
    a: Estimate
    b: Estimate


def affected_counts(nest: Nest, level: QuadratLevel) -> Ints:
    """Count the affected trees in each quadrat."""
    return np.rint(nest.means(level) * level.trees).astype(np.int64)


def beta_binomial(affected: Ints, trees: Ints) -> BetaBinomial:
    """Fit the beta-binomial by maximum likelihood, to quadrats of any sizes.

    Theta is NaN if it has no bound, which is when every quadrat has all its trees affected or none. The binomial lies
    on the edge of the model, so the likelihood ratio has half the tail of chi-square.
    """
    if trees.max() < 2 or not 0 < affected.sum() < trees.sum():
        return BetaBinomial()
    # The likelihood is a product of factors p + j theta, 1 - p + j theta and 1 / (1 + j theta), so many of each.
    step, overall = np.arange(trees.max()), affected.sum() / trees.sum()
    sick, healthy, both = (
        len(trees) - np.bincount(counts, minlength=len(step)).cumsum()[: len(step)]
        for counts in (affected, trees - affected, trees)
    )

    def profile(thetas: Floats) -> tuple[Floats, Floats]:
        """Return for each theta the best p, found by Newton's method, and minus its log-likelihood."""
        shift, p = np.outer(thetas, step), np.full((len(thetas), 1), overall)
        for _ in range(_MOST_STEPS):
            up, down = 1 / (p + shift), 1 / (1 - p + shift)
            move = ((up @ sick - down @ healthy) / (up**2 @ sick + down**2 @ healthy))[:, None]
            p = p + np.maximum(np.minimum(move, (1 - p) / 2), -p / 2)
            if (np.abs(move) < 1e-5 * p * (1 - p)).all():
                break
        return p[:, 0], np.log1p(shift) @ both - np.log(p + shift) @ sick - np.log(1 - p + shift) @ healthy

    def cost(theta: float) -> float:
        return float(profile(np.array([theta]))[1][0])

    costs = profile(_THETAS)[1]
    best = int(costs.argmin())
    theta, least = _THETAS[best], costs[best]
    if best < len(_THETAS) - 1:
        bounds = _THETAS[max(best - 1, 0)], _THETAS[best + 1]
        found = optimize.minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-6 * bounds[1]})
        theta, least = found.x, found.fun
    if costs[0] - least < 1e-8:
        return BetaBinomial(float(overall), 0.0, 1.0)
    p_value = float(special.chdtrc(1, 2 * (costs[0] - least)) / 2)
    return BetaBinomial(
        float(profile(np.array([theta]))[0][0]), float(theta) if best < len(_THETAS) - 1 else np.nan, p_value
    )


def power_law(nests: Sequence[Nest]) -> PowerLaw | None:
    """Fit the law by least squares on logarithms, to complete quadrats of the smallest shape of most blocks."""
    shapes = Counter(nest.levels[1].word for nest in nests)
    shape = max(sorted(shapes), key=shapes.__getitem__, default="")
    points = [point for nest in nests if nest.levels[1].word == shape and (point := _variances(nest, nest.levels[1]))]
    if len(points) < FEWEST_BLOCKS:
        return None
    binomial, observed = np.log(points).T
    if np.ptp(binomial) < 1e-9:
        return None
    terms, freedom = np.column_stack([np.ones(len(points)), binomial]), len(points) - 2
    inverse = np.linalg.inv(terms.T @ terms)
    fitted = inverse @ terms.T @ observed
    error = np.sqrt(np.diag(inverse) * np.sum((observed - terms @ fitted) ** 2) / freedom)
    intercept, slope = fitted[:, None] + np.outer(error * special.stdtrit(freedom, 1 - TAIL), [0, -1, 1])
    with np.errstate(over="ignore"):
        return PowerLaw(shape, len(points), Estimate(*np.exp(intercept)), Estimate(*slope))


def _variances(nest: Nest, level: QuadratLevel) -> tuple[float, float] | None:
    """Return the binomial and the observed variance of the share affected in a complete quadrat."""
    size = level.rows * level.positions
    shares: Floats = nest.means(level)[level.trees == size]
    if len(shares) < FEWEST_QUADRATS or not np.ptp(shares):
        return None
    return shares.mean() * (1 - shares.mean()) / size, shares.var(ddof=1)
