"""Whittle's (1954) large-lattice likelihood, from the correlations alone (Bartlett 1975, §4.1, equations 3 to 6)."""

from __future__ import annotations

import numpy as np
from scipy import fft

from ...core.arrays import Floats
from ...core.errors import NotTestable
from ...core.graph.lattice_neighbours import neighbour_table
from ...core.lattice.raster import lay_out
from ...core.progress import Progress
from ...core.text import tr
from . import Model
from .gaussian import POWER
from .newton import EDGE, climb
from .scheme import MIN_PAIRS, Scheme

REPLICATES = 300
# Simulated fields are periodic, so this many steps part the opposite sides of the block.
MARGIN = 16
_BATCH_CELLS = 500_000


class _Correlations:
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
        observations = scheme.observations
        table = neighbour_table(observations.row, observations.col, np.array(distinct[1:]))
        self._pairs = [
            (np.flatnonzero(found), beside[found]) for beside in table for found in [beside < len(observations)]
        ]
        if min(len(first) for first, _ in self._pairs) < MIN_PAIRS:
            raise NotTestable(tr("it is too narrow or has too many gaps for Whittle's method; use the likelihood"))

    def products(self, fields: Floats, progress: Progress) -> Floats:
        """For fields shaped (fields, trees), the mean products of a tree and its terms' sums."""
        correlations = np.ones((len(fields), len(self._uses)))
        for (lag, pair), _ in progress.over(list(enumerate(self._pairs, 1))):
            one, other = (fields.take(end, axis=1) for end in pair)
            one -= one.mean(axis=1, keepdims=True)
            other -= other.mean(axis=1, keepdims=True)
            cross, *squares = (np.einsum("ft,ft->f", *ends) for ends in ((one, other), (one, one), (other, other)))
            correlations[:, lag] = cross / np.maximum(np.sqrt(squares[0] * squares[1]), 1e-12)
        return np.tensordot(correlations, self._uses, 1)


def whittle(
    scheme: Scheme, model: Model, rng: np.random.Generator, progress: Progress
) -> tuple[Floats, Floats, Floats]:
    """The weights that minimise kU, their covariance, and that of the mean's least-squares coefficients.

    A large-lattice formula for these would ignore borders and gaps. So the variance of the
    likelihood's slope is taken from fields that are simulated from the fit and read at the same sites.
    """
    observations, correlations = scheme.observations, _Correlations(scheme, model)
    values = observations.detrended(observations.values)
    products = correlations.products(values[None], progress.part(0, 0.02))[0]

    def likelihood(weights: Floats) -> float:
        signed = np.append(1, -weights)
        variance, spectrum = signed[: len(products)] @ products @ signed, scheme.spectrum(weights)
        if variance <= 0 or spectrum.min() <= 0:
            return -np.inf
        return len(observations) * float(POWER[model] * np.log(spectrum).mean() - np.log(variance) / 2)

    size = len(scheme.names)
    summit = climb(
        likelihood, np.zeros(size), np.eye(size) / len(observations) ** 0.5, lambda at: scheme.stationary(at * EDGE)
    )

    raster = lay_out(observations.row, observations.col, MARGIN)
    shape = tuple(fft.next_fast_len(side, real=True) for side in raster.shape)
    kernel = np.zeros(shape)
    kernel[0, 0], kernel[tuple(scheme.lags.T)] = 1, -summit.weights[scheme.term]
    gain = np.abs(fft.rfft2(kernel)) ** (-0.5 if model == Model.CONDITIONAL else -1)
    signed, batch = np.append(1, -summit.weights), max(1, _BATCH_CELLS // kernel.size)
    slopes, means = [], []
    for done, part in progress.part(0.02, 1).over(range(0, REPLICATES, batch)):
        noise = rng.standard_normal((min(batch, REPLICATES - done), *shape))
        fields = fft.irfft2(fft.rfft2(noise) * gain, shape)[:, raster.i, raster.j]
        left = observations.detrended(fields)
        means.append(observations.regressed(fields) / left.std(axis=1, keepdims=True) * values.std())
        drawn = signed[: len(products)] @ correlations.products(left, part)
        slopes.append(drawn[:, 1:] / (drawn @ signed)[:, None] * len(observations) * (0.5 if len(products) == 1 else 1))
    errors = np.concatenate(means)
    covariance = np.atleast_2d(np.cov(summit.covariance @ np.concatenate(slopes).T))
    return summit.weights, covariance, errors.T @ errors / REPLICATES
