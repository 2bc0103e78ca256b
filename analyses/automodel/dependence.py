"""The test of whether neighbours matter at all."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.inference.shuffle_test import Trial
from ...core.inference.shuffles import BATCH, shuffles
from .laws import Law
from .observations import Observations
from .regression import regress
from .scheme import Scheme

# Counts are shuffled within at most this many groups of like variance, of about this many trees or more.
GROUPS, GROUP_TREES = 12, 20


def dependence_trial(scheme: Scheme) -> Trial:
    """For each term, the sum of products of neighbours' residuals from the trend and covariates.

    That is the score for its weight at zero in every one of the models. The residuals are shuffled and
    regressed afresh (Freedman and Lane 1983). A status with regressors is drawn from its fitted chances
    instead, since the variance of its residuals differs from tree to tree.
    """
    observations = scheme.observations
    forward = slice(None) if scheme.side or observations.table is not None else slice(len(scheme.lags) // 2)
    regressed = observations.design.shape[1] > 1

    def statistics(residuals: Floats) -> Floats:
        padded = np.concatenate([residuals, np.zeros((len(residuals), 1))], axis=1)
        sums = np.zeros((len(residuals), len(scheme.names)))
        for term, beside in zip(scheme.term[forward], scheme.table[forward]):
            sums[:, term] += np.einsum("st,st->s", residuals, padded.take(beside, axis=1))
        return sums / np.einsum("st,st->s", residuals, residuals)[:, None]

    if observations.presence and regressed:
        null = regress(observations.design, observations.values, observations.law)
        residuals, chance = null.residuals, observations.values - null.residuals
        refit = null.inverse @ (observations.design.T * (chance * (1 - chance)))

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            size = max(1, BATCH // len(observations))
            for done in range(0, count, size):
                errors = (rng.random((min(size, count - done), len(observations))) < chance) - chance
                # One Newton step stands in for a new fit.
                yield statistics(errors - errors @ observations.design @ refit)

    elif observations.law and observations.counted:
        residuals, groups, refitted = _count_residuals(observations, observations.law)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            for batch in shuffles(residuals, rng, count, groups):
                yield statistics(refitted(batch))

    else:
        residuals = observations.detrended(observations.values)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            for batch in shuffles(residuals, rng, count):
                yield statistics(observations.detrended(batch) if regressed else batch)

    return Trial(statistics(residuals[None])[0], draw, len(observations), observations.fingerprint)


def _count_residuals(observations: Observations, law: Law) -> tuple[Floats, Ints, Callable[[Floats], Floats]]:
    """Pearson's residuals without neighbours, the groups to shuffle them in, and how to regress them afresh.

    Overdispersion widens the residuals of trees with many trials most, so only like trees change places.
    """
    null = regress(observations.design, observations.values, law)
    sd = law.sd(observations.values - null.residuals)
    size = (sd / sd.max()).round(9)
    count = int(np.clip(len(observations) // GROUP_TREES, 1, GROUPS))
    groups = np.searchsorted(np.sort(size), size) * count // len(observations)
    basis = np.linalg.qr(observations.design * sd[:, None])[0]
    return null.residuals / sd, groups, lambda batch: batch - batch @ basis @ basis.T
