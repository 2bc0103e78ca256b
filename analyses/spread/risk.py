"""The chance that a healthy tree falls ill, fitted to its numbers of affected neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ...core.arrays import Bools, Floats, Ints

# Neighbours along and across the rows get separate hazards only on evidence this strong.
DIFFERENT = 0.01
# A risk counts as raised only if its odds are at least this many times those of the block's rate.
RAISED = 1.1
# Turns of fitting the hazards and the strata's factors, each given the other.
_TURNS = 6


@dataclass(frozen=True, eq=False)
class Exposure:
    """The trees that were healthy, grouped by their affected neighbours."""

    along: Ints  # affected neighbours in the same row
    across: Ints  # and in the next rows
    trees: Ints
    cases: Ints  # those of ``trees`` that fell ill
    strata: Ints | None = None  # each group's, where the block has several

    @property
    def stratum(self) -> Ints:
        """Each group's stratum, which is 0 where there are none."""
        return np.zeros(len(self.trees), dtype=np.int64) if self.strata is None else self.strata

    @property
    def expected(self) -> Floats:
        """Each group's share of new cases over all shuffles: that of its stratum."""
        return self.usual(self.cases / self.trees)

    def usual(self, values: Floats) -> Floats:
        """Return for each group the mean of ``values`` over the trees of its stratum."""
        total, size = (np.bincount(self.stratum, weights) for weights in (values * self.trees, self.trees))
        return total[self.stratum] / size[self.stratum]

    @property
    def rate(self) -> float:
        """The share that fell ill."""
        return float(self.cases.sum() / self.trees.sum()) if self.trees.any() else np.nan

    def slopes(self, *counts: Ints) -> tuple[Floats, Floats]:
        """Regress falling ill on ``counts`` (Bartlett 1975, Table XXII). Return the slopes and their sandwich errors.

        Each stratum has its own intercept. A count that does not vary, or that the others determine, has NaN.
        """
        slope, error = np.full((2, len(counts)), np.nan)
        x = np.array([count - self.usual(count) for count in counts])
        varies = (np.abs(x) > 1e-9).any(axis=1)
        if varies.any():
            x = x[varies]
            moments = (x * self.trees) @ x.T
            if np.linalg.det(moments) > 1e-9 * np.prod(np.diag(moments)):
                influence = np.linalg.solve(moments, x)
                slope[varies] = influence @ self.cases
                fitted = self.expected + slope[varies] @ x
                squares = self.cases * (1 - fitted) ** 2 + (self.trees - self.cases) * fitted**2
                error[varies] = np.sqrt(influence**2 @ squares)
        return slope, error


@dataclass(frozen=True)
class Hazards:
    """A tree stays healthy only if it escapes the background and each affected neighbour in turn.

    So risk = 1 - exp(-(background + along * a + across * c)). While small, that is Bartlett's straight line.
    """

    background: float
    along: float = 0.0
    across: float = 0.0
    ceiling: float = np.inf  # the highest hazard that the data held; the curve is not extended beyond it
    differ_p: float = np.nan  # likelihood-ratio test of ``along`` against ``across``
    factors: tuple[float, ...] = ()  # with strata, what the whole hazard is multiplied by in each

    def risk(self, along: Ints, across: Ints, strata: Ints | None = None) -> Floats:
        """Return the chance of falling ill with these numbers of affected neighbours, in these strata of the block."""
        hazard = np.minimum(self.background + self.along * along + self.across * across, self.ceiling)
        if strata is not None and self.factors:
            # A stratum that had no healthy tree takes the block's hazard.
            hazard = hazard * np.append(self.factors, 1).take(strata, mode="clip")
        return -np.expm1(-hazard)


def is_raised(risk: Floats, rate: Floats | float) -> Bools:
    """Return whether a risk is far enough above the block's rate to act on."""
    return risk * (1 - rate) >= RAISED * rate * (1 - risk)


def flat_hazard(exposure: Exposure) -> Hazards:
    """Return hazards that give the same risk to every tree of a stratum."""
    return _with_factors(Hazards(float(-np.log1p(-exposure.rate))), exposure)


def fit_hazards(exposure: Exposure) -> Hazards:
    """Fit the hazards by maximum likelihood, with no hazard below zero."""
    if exposure.strata is None:
        return _fit_hazards(exposure, 1.0)
    hazards = flat_hazard(exposure)
    for _ in range(_TURNS):
        hazards = _with_factors(_fit_hazards(exposure, np.take(hazards.factors, exposure.strata)), exposure)
    return hazards


def _with_factors(hazards: Hazards, exposure: Exposure) -> Hazards:
    """Scale each stratum's hazard to its new cases. One imagined tree at the block's rate steadies a small one."""
    if exposure.strata is None:
        return hazards
    hazard = hazards.background + hazards.along * exposure.along + hazards.across * exposure.across
    trees, cases = (np.bincount(exposure.strata, weights) for weights in (exposure.trees, exposure.cases))
    wanted, factors = -np.log1p(-(cases + exposure.rate) / (trees + 1)), np.ones(len(trees))
    for _ in range(_TURNS):
        spared = np.bincount(exposure.strata, exposure.trees * np.exp(-factors[exposure.strata] * hazard))
        factors[trees > 0] *= wanted[trees > 0] / np.log(trees[trees > 0] / spared[trees > 0])
    return replace(hazards, factors=tuple(factors.tolist()))


def _fit_hazards(exposure: Exposure, factor: Floats | float) -> Hazards:
    (background, along), likelihood = _fit(exposure, factor, exposure.along + exposure.across)
    across, differ_p = along, np.nan
    if np.ptp(exposure.along) and np.ptp(exposure.across):
        apart, better = _fit(exposure, factor, exposure.along, exposure.across)
        differ_p = float(special.chdtrc(1, max(2 * (better - likelihood), 0)))
        if differ_p <= DIFFERENT:
            background, along, across = apart
    ceiling = float(np.max(background + along * exposure.along + across * exposure.across))
    return Hazards(float(background), float(along), float(across), ceiling, differ_p)


def _fit(exposure: Exposure, factor: Floats | float, *counts: Ints) -> tuple[Floats, float]:
    # One imagined tree at the average rate, shared among the groups, keeps every risk off 0 and 1.
    trees, cases = exposure.trees + 1 / len(exposure.trees), exposure.cases + exposure.rate / len(exposure.trees)
    unit, weight = flat_hazard(exposure).background, cases.sum()
    design = unit * factor * np.array([np.ones(len(trees)), *counts])

    def loss(terms: Floats) -> tuple[float, Floats]:
        hazard = terms @ design
        risk = -np.expm1(-hazard)
        return ((trees - cases) @ hazard - cases @ np.log(risk)) / weight, design @ (trees - cases / risk) / weight

    bounds = [(1e-9, None)] + [(0, None)] * len(counts)
    found = optimize.minimize(loss, np.full(len(design), 0.5), jac=True, bounds=bounds, tol=1e-12)
    return found.x * unit, -float(found.fun) * weight
