"""The exact likelihood of the normal models, with the mean and variance profiled out (Ord 1975).

With d the deviations from the mean, the conditional model has E[d | the rest] = B d, so precision I - B.
The simultaneous and one-sided models have d = B d + noise, so precision (I - B)'(I - B).
"""

from __future__ import annotations

from functools import cached_property
from itertools import count

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...core.arrays import Floats
from ...core.errors import NotTestable
from ...core.progress import Progress
from . import Model
from .determinant import MAX_EXACT, LogDeterminant
from .newton import EDGE, NUDGE, Function, Summit, climb
from .scheme import Scheme

# The power of det(I - B) in each model's likelihood.
POWER = {Model.CONDITIONAL: 0.5, Model.SIMULTANEOUS: 1.0, Model.ONE_SIDED: 0.0}
# A block of over twice this many trees is first fitted with the determinant of a part of this size.
PART = 8_000


class Gaussian:
    """One normal model of one block, as a function of its weights."""

    def __init__(self, scheme: Scheme, model: Model) -> None:
        self.scheme, self.model, self.trees = scheme, model, len(scheme.observations)
        own = np.column_stack([scheme.observations.design, scheme.observations.values])
        parts = [own, *scheme.sums(own)]
        # The products of these parts are all that the likelihood needs of the data.
        firsts = parts[:1] if model == Model.CONDITIONAL else parts
        self._products = np.array([[first.T @ second for second in parts] for first in firsts]).transpose(2, 3, 0, 1)

    @cached_property
    def log_determinant(self) -> Function:
        """log det(I - B), which is 0 for a one-sided model."""
        return (lambda _: 0.0) if self.scheme.side else LogDeterminant(self.scheme)

    def inside(self, weights: Floats) -> bool:
        """Whether the weights are clear of the edge. Gaps and borders widen the range beyond the stationary one."""
        if self.scheme.stationary(weights * EDGE):
            return True
        if self.trees > MAX_EXACT and self.scheme.observations.table is not None:
            return bool(abs(weights[0] * EDGE) * (self.scheme.table < self.trees).sum() < self.trees)
        return not self.scheme.side and self.trees <= MAX_EXACT and self.log_determinant(weights * EDGE) > -np.inf

    def mean(self, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The regressors' coefficients by generalised least squares, and their standard errors in the data's units.

        The plain standard errors take the weights as known. These allow for the weights' bias, by a
        step towards the restricted likelihood, and for their ``covariance``, after Satterthwaite (1946).
        """
        to_units = self.scheme.observations.to_units

        def log_sizes(at: Floats) -> Floats:
            """Of the coefficients' variances, and last of their covariance's determinant."""
            inverse = np.linalg.inv(self._gram(at)[:-1, :-1])
            spread = inverse * self.variance(at) * self.trees / (self.trees - len(inverse) - len(at))
            return np.append(np.log(np.abs(np.diag(to_units @ spread @ to_units.T))), np.linalg.slogdet(spread)[1])

        sizes, directions = np.linalg.eigh(covariance)
        here = log_sizes(weights)
        axes = (directions * np.sqrt(np.abs(sizes))).T
        slopes = np.array([log_sizes(weights + NUDGE * axis) - here for axis in axes]) / NUDGE
        bias, doubt = slopes[:, -1] @ slopes[:, :-1] / 2, (slopes[:, :-1] ** 2).sum(axis=0)
        # Student's 97.5% point is about 1.96 (1 + 1.2 / d.f.), and the degrees of freedom are 2 / doubt.
        std_err = np.sqrt(np.exp(here[:-1]) * (1 + np.maximum(bias, 0))) * (1 + 0.6 * doubt)
        gram = self._gram(weights)
        return np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), std_err

    def variance(self, weights: Floats) -> float:
        """The residual variance."""
        gram = self._gram(weights)
        return float(gram[-1, -1] - np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]) @ gram[:-1, -1]) / self.trees

    def likelihood(self, weights: Floats, log_determinant: Function) -> float:
        """The profile log-likelihood of the standardised values."""
        factor, failed = dpotrf(self._gram(weights))
        if failed:
            return -np.inf
        misfit = self.trees / 2 * (1 + np.log(2 * np.pi * factor[-1, -1] ** 2 / self.trees))
        return POWER[self.model] * log_determinant(weights) - misfit

    def maximise(self, progress: Progress) -> Summit:
        """The maximum-likelihood weights."""
        calls = count()

        def exact(weights: Floats) -> float:
            progress(1 - 0.9 ** next(calls))
            return self.log_determinant(weights)

        def inside(weights: Floats) -> bool:
            progress(1 - 0.9 ** next(calls))
            return self.inside(weights)

        weights, axes = np.zeros(len(self.scheme.names)), np.eye(len(self.scheme.names)) / np.sqrt(self.trees)
        if self.trees > 2 * PART and not self.scheme.side:
            weights, axes = self._head_start(exact, weights, axes, progress.part(0, 0))
        # A step leaves an error of about its square over the root of the trees, so large blocks can stop sooner.
        tolerance = float(np.clip(5e-6 * self.trees, 0.002, 0.5))
        return climb(lambda weights: self.likelihood(weights, exact), weights, axes, inside, tolerance)

    def _head_start(self, exact: Function, weights: Floats, axes: Floats, progress: Progress) -> tuple[Floats, Floats]:
        """Climb on the cheap determinant of the block's middle, then again with its slope put right."""
        part = LogDeterminant(self.scheme.middle(PART))
        tilt = np.zeros(len(weights))

        def cheap(at: Floats) -> float:
            progress(0)
            return part(at) * self.trees / PART + float(tilt @ at)

        try:
            for last in (False, True):
                summit = climb(lambda at: self.likelihood(at, cheap), weights, axes, lambda _: True, 0.05)
                weights, axes = summit.weights, summit.axes
                if last or (here := exact(weights)) == -np.inf:
                    break
                nudged = weights + NUDGE * axes.T
                gaps = np.array([exact(at) - cheap(at) for at in nudged]) - (here - cheap(weights))
                if not np.isfinite(gaps).all():
                    break
                tilt[:] = np.linalg.solve(NUDGE * axes.T, gaps)
        except NotTestable:
            return weights, axes
        return weights, axes

    def _gram(self, weights: Floats) -> Floats:
        """The regressors and values, multiplied through the precision."""
        signed = np.concatenate([[1], -weights])
        return self._products @ signed @ signed[: self._products.shape[2]]
