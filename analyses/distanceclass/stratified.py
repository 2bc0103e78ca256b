"""The counts of affected pairs when statuses are shuffled within strata."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.lattice.samples import stratum_variance
from ...core.progress import Progress
from .pair_counts import Classes


@dataclass(frozen=True, eq=False)
class Null:
    """What shuffling gives, for each class and each disc of classes."""

    expected: Floats
    sd: Floats
    exposure: Floats  # (trees, discs): how many of a tree's partners are expected to be affected
    disc_mean: Floats  # of a disc's count less the exposure of the affected trees
    disc_sd: Floats  # infinite where that cannot vary


def stratified_null(classes: Classes, discs: Floats, progress: Progress) -> Null:
    """The means are exact. The variances take two pairs' products of deviations as uncorrelated.

    A count is a constant, plus each tree's deviation from its stratum times its exposure, plus those products.
    """
    lags, sample = classes.lags, classes.lags.sample
    strata, variance, incidence = np.asarray(sample.strata), stratum_variance(sample), np.append(sample.expected, 0)
    sizes, linear, exposure = np.bincount(strata), np.empty(len(classes)), np.zeros((len(sample), discs.shape[1]))
    for index, _ in progress.over(range(len(classes))):
        chosen = np.unique(classes.members[:, index])
        own = np.sum([incidence[ends] for side in (1, -1) for ends in lags.heads(chosen, side)], axis=0)
        linear[index] = variance @ (own - (np.bincount(strata, own) / sizes)[strata]) ** 2
        if discs[index].any():
            exposure += np.outer(own, discs[index])
    independent, chance = classes.total(lags.products(sample.expected)), classes.total(lags.chance)
    quadratic = classes.total(lags.products(variance))
    quadratic[quadratic < 1e-11 * (variance @ variance)] = 0
    expected = np.clip(np.round(independent + chance, 9), 0, classes.pairs)
    sd, disc_sd = np.sqrt(np.round(linear, 12) + quadratic), np.sqrt(quadratic @ discs)
    return Null(expected, sd, exposure, (chance - independent) @ discs, np.where(disc_sd > 0, disc_sd, np.inf))
