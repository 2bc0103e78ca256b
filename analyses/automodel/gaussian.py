"""The likelihood of the normal models: exact (Ord 1975), or by Whittle's (1954) large-lattice approximation.

With d the deviations from the mean and B the weights of each tree's neighbours, the conditional model has
E[d | the rest] = B d, so its precision is I - B. The simultaneous and one-sided models have d = B d + noise, so their
precision is (I - B)'(I - B). The mean and variance are profiled out, and Newton's method finds the weights.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, count
from typing import Callable

import numpy as np
from scipy import fft, sparse
from scipy.linalg.lapack import dpbtrf, dpotrf
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ...core.arrays import Floats, batch_sizes
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import neighbour_table
from ...core.graph.sparse import sparse_matrix
from ...core.lattice.raster import lay_out
from ...core.progress import Progress
from ...core.text import tr
from . import Model
from .design import MIN_PAIRS, Scheme
from .regression import no_convergence

# The power of det(I - B) in each model's likelihood.
_POWER = {Model.CONDITIONAL: 0.5, Model.SIMULTANEOUS: 1.0, Model.ONE_SIDED: 0.0}
# The most trees in a block for which one factorisation still lets a cancel through in about two seconds.
MAX_EXACT = 200_000
# A block of over twice this many trees is first fitted with the determinant of a part of this size.
PART = 8_000
# A band of more cells than this is slower than a sparse factorisation, and larger.
_MAX_BAND = 40_000_000

# Whittle's standard errors come from this many simulated fields.
_REPLICATES = 300
# Simulated fields are periodic, so this many steps part the opposite sides of the block.
_MARGIN = 16
_BATCH_CELLS = 500_000

_MAX_STEPS = 40
# Differences are taken over this share of a standard error. That stays inside the valid range, however near its edge.
_DELTA = 0.003
# Weights that would be invalid if they were greater by this factor are at the edge of their range.
_EDGE = 1.001

_Function = Callable[[Floats], float]


class NormalModel:
    """One normal model of one block, as a function of its weights."""

    def __init__(self, scheme: Scheme, model: Model) -> None:
        self.scheme, self.model, self.trees = scheme, model, len(scheme.data)
        variables = np.column_stack([scheme.data.design, scheme.data.values])
        parts = [variables, *scheme.sums(variables)]
        # The products of these parts are all that the likelihood needs of the data.
        firsts = parts[:1] if model == Model.CONDITIONAL else parts
        self._products = np.array([[first.T @ second for second in parts] for first in firsts]).transpose(2, 3, 0, 1)

    @cached_property
    def log_determinant(self) -> _Function:
        """log det(I - B), which is 0 for a one-sided model."""
        return (lambda _: 0.0) if self.scheme.side else _LogDeterminant(self.scheme)

    def clear_of_edge(self, weights: Floats) -> bool:
        """Return whether the weights are well inside their range, which gaps and borders widen past stationarity."""
        if self.scheme.stationary(weights * _EDGE):
            return True
        if self.trees > MAX_EXACT and self.scheme.data.table is not None:
            return bool(abs(weights[0] * _EDGE) * (self.scheme.table < self.trees).sum() < self.trees)
        return not self.scheme.side and self.trees <= MAX_EXACT and self.log_determinant(weights * _EDGE) > -np.inf

    def mean_coefficients(self, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Return the regressors' generalised least-squares coefficients, and their standard errors in data units.

        The plain standard errors take the weights as known. These allow for the weights' bias, by a step towards the
        restricted likelihood, and for their ``covariance``, after Satterthwaite (1946).
        """
        to_units = self.scheme.data.to_units

        def log_sizes(at: Floats) -> Floats:
            """Return the logarithms of the coefficients' variances, and then of their covariance's determinant."""
            inverse = np.linalg.inv(self._gram(at)[:-1, :-1])
            spread = inverse * self.variance(at) * self.trees / (self.trees - len(inverse) - len(at))
            return np.append(np.log(np.abs(np.diag(to_units @ spread @ to_units.T))), np.linalg.slogdet(spread)[1])

        sizes, directions = np.linalg.eigh(covariance)
        here = log_sizes(weights)
        axes = (directions * np.sqrt(np.abs(sizes))).T
        slopes = np.array([log_sizes(weights + _DELTA * axis) - here for axis in axes]) / _DELTA
        bias, log_variance = slopes[:, -1] @ slopes[:, :-1] / 2, (slopes[:, :-1] ** 2).sum(axis=0)
        # Student's 97.5% point is about 1.96 (1 + 1.2 / d.f.), and the degrees of freedom are 2 / log_variance.
        std_err = np.sqrt(np.exp(here[:-1]) * (1 + np.maximum(bias, 0))) * (1 + 0.6 * log_variance)
        gram = self._gram(weights)
        return np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), std_err

    def variance(self, weights: Floats) -> float:
        """Return the residual variance."""
        gram = self._gram(weights)
        return float(gram[-1, -1] - np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]) @ gram[:-1, -1]) / self.trees

    def likelihood(self, weights: Floats, log_determinant: _Function) -> float:
        """Return the profile log-likelihood of the standardised values."""
        factor, failed = dpotrf(self._gram(weights))
        if failed:
            return -np.inf
        loss = self.trees / 2 * (1 + np.log(2 * np.pi * factor[-1, -1] ** 2 / self.trees))
        return _POWER[self.model] * log_determinant(weights) - loss

    def maximise(self, progress: Progress) -> LikelihoodMaximum:
        """Find the maximum-likelihood weights."""
        calls = count()

        def exact(weights: Floats) -> float:
            progress(1 - 0.9 ** next(calls))
            return self.log_determinant(weights)

        def clear_of_edge(weights: Floats) -> bool:
            progress(1 - 0.9 ** next(calls))
            return self.clear_of_edge(weights)

        weights, axes = np.zeros(len(self.scheme.names)), np.eye(len(self.scheme.names)) / np.sqrt(self.trees)
        if self.trees > 2 * PART and not self.scheme.side:
            weights, axes = self._starting_values(exact, weights, axes, progress.part(0, 0))
        # A step leaves an error of about its square over the root of the trees, so large blocks can stop sooner.
        tolerance = float(np.clip(5e-6 * self.trees, 0.002, 0.5))
        return _maximise(lambda weights: self.likelihood(weights, exact), weights, axes, clear_of_edge, tolerance)

    def _starting_values(
        self, exact: _Function, weights: Floats, axes: Floats, progress: Progress
    ) -> tuple[Floats, Floats]:
        """Maximise with the cheap determinant of the block's middle, and again with its slope corrected."""
        part = _LogDeterminant(self.scheme.middle(PART))
        slope_correction = np.zeros(len(weights))

        def cheap(at: Floats) -> float:
            progress(0)
            return part(at) * self.trees / PART + float(slope_correction @ at)

        with suppress(NotTestable):
            for last in (False, True):
                maximum = _maximise(lambda at: self.likelihood(at, cheap), weights, axes, lambda _: True, 0.05)
                weights, axes = maximum.weights, maximum.axes
                if last or (here := exact(weights)) == -np.inf:
                    break
                shifted = weights + _DELTA * axes.T
                gaps = np.array([exact(at) - cheap(at) for at in shifted]) - (here - cheap(weights))
                if not np.isfinite(gaps).all():
                    break
                slope_correction[:] = np.linalg.solve(_DELTA * axes.T, gaps)
        return weights, axes

    def _gram(self, weights: Floats) -> Floats:
        """Return the products of the regressors and values through the precision."""
        signed = np.concatenate([[1], -weights])
        return self._products @ signed @ signed[: self._products.shape[2]]


class _LogDeterminant:
    """log det(I - B) of a two-sided scheme. It is -inf where I - B is not positive definite, so no model exists."""

    def __init__(self, scheme: Scheme) -> None:
        data = scheme.data
        self._count = count = len(data)
        lag, tree = np.nonzero(scheme.table < np.arange(count))
        self._term, other = scheme.term[lag], scheme.table[lag, tree]
        # Order the trees so that the band of the matrix is narrow.
        orders = [np.lexsort(keys) for keys in ((data.col, data.row), (data.row, data.col))]
        if data.table is not None:
            orders = [reverse_cuthill_mckee(sparse_matrix(np.ones(len(tree)), tree, other, (count, count)))]
        ranks = (np.argsort(order, kind="stable") for order in orders)
        rank = min(ranks, key=lambda rank: np.abs(rank[tree] - rank[other]).max(initial=0))
        self._first, self._apart = np.minimum(rank[tree], rank[other]), np.abs(rank[tree] - rank[other])
        self._width = int(self._apart.max(initial=0)) + 1

    def __call__(self, weights: Floats) -> float:
        entries = -weights[self._term]
        return self._banded(entries) if self._count * self._width <= _MAX_BAND else self._sparse(entries)

    def _banded(self, entries: Floats) -> float:
        band = np.zeros((self._width, self._count), order="F")
        band[0], band[self._apart, self._first] = 1, entries
        factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        return -np.inf if failed else 2 * float(np.log(factor[0]).sum())

    def _sparse(self, entries: Floats) -> float:
        half = sparse_matrix(entries, self._first, self._first + self._apart, (self._count, self._count))
        matrix = (half + half.T + sparse.identity(self._count)).tocsc()
        try:
            # With no pivoting, the diagonal of U has the signs of the eigenvalues.
            factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return -np.inf
        pivots = factor.U.diagonal()
        return float(np.log(pivots).sum()) if (pivots > 0).all() else -np.inf


def whittle(
    scheme: Scheme, model: Model, rng: np.random.Generator, progress: Progress
) -> tuple[Floats, Floats, Floats]:
    """Minimise Whittle's kU, which needs only the correlations (Bartlett 1975, §4.1, equations 3 to 6).

    Return the weights, their covariance, and that of the mean's least-squares coefficients. A large-lattice formula for
    the covariances would ignore borders and gaps. So the variance of the likelihood's slope is taken from fields that
    are simulated from the fit and read at the same sites.
    """
    data, correlations = scheme.data, _WhittleCorrelations(scheme, model)
    values = data.detrended(data.values)
    products = correlations.products(values[None], progress.part(0, 0.02))[0]

    def likelihood(weights: Floats) -> float:
        signed = np.append(1, -weights)
        variance, spectrum = signed[: len(products)] @ products @ signed, scheme.spectrum(weights)
        if variance <= 0 or spectrum.min() <= 0:
            return -np.inf
        return len(data) * float(_POWER[model] * np.log(spectrum).mean() - np.log(variance) / 2)

    size = len(scheme.names)
    maximum = _maximise(
        likelihood, np.zeros(size), np.eye(size) / len(data) ** 0.5, lambda at: scheme.stationary(at * _EDGE)
    )

    raster = lay_out(data.row, data.col, _MARGIN)
    shape = tuple(fft.next_fast_len(side, real=True) for side in raster.shape)
    kernel = np.zeros(shape)
    kernel[0, 0], kernel[tuple(scheme.lags.T)] = 1, -maximum.weights[scheme.term]
    gain = np.abs(fft.rfft2(kernel)) ** (-0.5 if model == Model.CONDITIONAL else -1)
    signed, batch = np.append(1, -maximum.weights), max(1, _BATCH_CELLS // kernel.size)
    slopes, means = [], []
    for replicates, part in progress.part(0.02, 1).over(batch_sizes(_REPLICATES, batch)):
        noise = rng.standard_normal((replicates, *shape))
        fields = fft.irfft2(fft.rfft2(noise) * gain, shape)[:, raster.i, raster.j]
        residuals = data.detrended(fields)
        means.append(data.least_squares(fields) / residuals.std(axis=1, keepdims=True) * values.std())
        drawn = signed[: len(products)] @ correlations.products(residuals, part)
        slopes.append(drawn[:, 1:] / (drawn @ signed)[:, None] * len(data) * (0.5 if len(products) == 1 else 1))
    errors = np.concatenate(means)
    covariance = np.atleast_2d(np.cov(maximum.covariance @ np.concatenate(slopes).T))
    return maximum.weights, covariance, errors.T @ errors / _REPLICATES


class _WhittleCorrelations:
    """Pearson's correlation at every lag that the model's residual variance involves."""

    def __init__(self, scheme: Scheme, model: Model) -> None:
        lags, term = np.vstack([[0, 0], scheme.lags]), np.append(0, scheme.term + 1)
        firsts = 1 if model == Model.CONDITIONAL else len(lags)
        apart = (lags[:firsts, None] - lags).reshape(-1, 2).tolist()
        folded = [max((row, col), (-row, -col)) for row, col in apart]
        distinct = sorted(set(folded))
        # How often each correlation enters the product of two terms' sums.
        self._uses = np.zeros((len(distinct), term[:firsts].max() + 1, term.max() + 1))
        cells = np.repeat(term[:firsts], len(lags)), np.tile(term, firsts)
        np.add.at(self._uses, ([distinct.index(lag) for lag in folded], *cells), 1)  # type: ignore[arg-type]
        data = scheme.data
        table = neighbour_table(data.row, data.col, np.array(distinct[1:]))
        self._pairs = [(np.flatnonzero(found), beside[found]) for beside, found in zip(table, table < len(data))]
        if min(len(first) for first, _ in self._pairs) < MIN_PAIRS:
            raise NotTestable(tr("it is too narrow or has too many gaps for Whittle's method; use the likelihood"))

    def products(self, fields: Floats, progress: Progress) -> Floats:
        """Return the mean products of a tree and its terms' sums, for fields shaped (fields, trees)."""
        correlations = np.ones((len(fields), len(self._uses)))
        for (lag, pair), _ in progress.over(list(enumerate(self._pairs, 1))):
            tail, head = (fields.take(end, axis=1) for end in pair)
            tail -= tail.mean(axis=1, keepdims=True)
            head -= head.mean(axis=1, keepdims=True)
            cross, *squares = (np.einsum("ft,ft->f", *ends) for ends in ((tail, head), (tail, tail), (head, head)))
            correlations[:, lag] = cross / np.maximum(np.sqrt(squares[0] * squares[1]), 1e-12)
        return np.tensordot(correlations, self._uses, 1)


@dataclass(frozen=True, eq=False)
class LikelihoodMaximum:
    """The weights at which a likelihood is highest."""

    weights: Floats
    log_likelihood: float
    axes: Floats  # columns one standard error long, in uncorrelated directions

    @property
    def covariance(self) -> Floats:
        """The inverse of the observed information."""
        return self.axes @ self.axes.T


def _maximise(
    function: _Function,
    weights: Floats,
    axes: Floats,
    clear_of_edge: Callable[[Floats], bool],
    tolerance: float = 0.002,
) -> LikelihoodMaximum:
    """Take Newton steps from ``weights``, until a step is under ``tolerance`` standard errors.

    ``axes`` is a first guess at the standard errors. ``function`` is minus infinity outside the valid range. It may be
    costly, and so is called sparingly.
    """
    value, shrinkage = function(weights), 0.002
    while value == -np.inf and shrinkage < 1:
        weights, shrinkage = weights * (1 - shrinkage), 3 * shrinkage
        value = function(weights)
    for _ in range(_MAX_STEPS):
        if not np.isfinite(value):
            break
        slope, curvature = _derivatives(function, weights, value, axes)
        if not np.isfinite(curvature).all():
            axes = axes / 10
            continue
        sizes, directions = np.linalg.eigh(curvature)
        whiten = directions / np.sqrt(np.maximum(np.abs(sizes), 1e-4))
        slope, axes = slope @ whiten, axes @ whiten
        step = axes @ slope
        if np.linalg.norm(slope) < tolerance and sizes.min() > 1e-4:
            if not clear_of_edge(weights + step):
                raise at_edge()
            return LikelihoodMaximum(weights + step, value + slope @ slope / 2, axes)
        if slope @ np.linalg.solve(axes, weights) > 0 and not clear_of_edge(weights):
            raise at_edge()
        for share in 0.5 ** np.arange(30):
            if (higher := function(weights + share * step)) > value:
                weights, value = weights + share * step, higher
                break
        else:
            break
    raise no_convergence() if clear_of_edge(weights) else at_edge()


def _derivatives(function: _Function, weights: Floats, value: float, axes: Floats) -> tuple[Floats, Floats]:
    """Return the slope and the negated second derivatives along the axes, by finite differences."""
    deltas = _DELTA * axes.T
    ahead, behind = (np.array([function(weights + sign * delta) - value for delta in deltas]) for sign in (1, -1))
    second = np.diag(ahead + behind)
    if not np.isfinite(second).all():
        return ahead, second
    for i, j in combinations(range(len(deltas)), 2):
        both = function(weights + deltas[i] + deltas[j]) - value
        second[i, j] = second[j, i] = both - ahead[i] - ahead[j]
    return (ahead - behind) / (2 * _DELTA), -second / _DELTA**2


def at_edge() -> NotTestable:
    """Return the refusal of a fit that ends at the edge of the valid range."""
    return NotTestable(
        tr(
            "the fit ends at the edge of the valid range, as it does where values vary more smoothly than the model "
            "allows; add the trend or covariates, or try another model (the simultaneous one allows smoother patches)"
        )
    )
