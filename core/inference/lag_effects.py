"""The risk ratio and the correlation between trees at given lags, with jackknife intervals."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..lattice.lags import Lags
from ..lattice.quadrats import quadrat_grid
from ..lattice.samples import BlockSample, chance_products
from .intervals import Estimate, jackknife, patch_totals, patches


def sample_patches(sample: BlockSample) -> Ints:
    """Return each tree's patch for the jackknife. The map's bearing does not change the patches."""
    quadrats = quadrat_grid(sample, numbered=False)
    return patches(quadrats.row, quadrats.position)


def lag_risk_ratio(lags: Lags, chosen: Ints) -> Estimate:
    """Return the pairs at the chosen lags that are affected at both ends, over those that chance would give.

    Chance is reckoned from the incidence at each end of the pairs, so the ratio follows the correlation even where the
    edge is diseased. The interval is that of a count, widened or narrowed to the jackknife's variance.
    """

    def ratio(both: Floats, pairs: Floats, products: Floats, tail: Floats, head: Floats, *_: Floats) -> Floats:
        return both.sum(axis=0) / (both - products + tail * head / np.maximum(pairs, 1)).sum(axis=0)

    totals = _pair_totals(lags, chosen)
    both, pairs, products, tail, head = totals.sum(axis=-1)[:5]
    count, expected = both.sum(), (both - products + tail * head / pairs).sum()
    if expected < 1e-6:
        return Estimate()
    found = jackknife(totals, ratio)
    least = max(1 - lags.sample.values.mean(), 1e-3) ** 2
    dispersion = np.fmax((found.error * expected) ** 2 / count, least) if count and found.error < np.inf else 1.0
    area, effective = special.ndtr(-found.reach), count / dispersion
    low, high = special.gammaincinv([max(effective, 1e-9), effective + 1], [area, 1 - area]) * dispersion / expected
    return Estimate(found.value, float(low) if count else 0.0, float(high))


def lag_correlation(lags: Lags, lag: int) -> Estimate:
    """Return ``Lags.within_correlation`` at one lag, with its interval."""

    def pearson(_: Floats, pairs: Floats, products: Floats, tail: Floats, head: Floats, *squares: Floats) -> Floats:
        spread = (squares[0] - tail**2 / pairs) * (squares[1] - head**2 / pairs)
        return ((products - tail * head / pairs) / np.sqrt(spread))[0]

    return jackknife(_pair_totals(lags, np.array([lag])), pearson).interval(-1, 1)


def _pair_totals(lags: Lags, chosen: Ints) -> Floats:
    """Return sums over pairs, shaped (columns, lags, patches). A pair counts by half in the patch of each end."""
    sample, totals = lags.sample, []
    patch, deviation = sample_patches(sample), sample.values - sample.expected
    for heads, chance in zip(lags.heads(chosen), chance_products(sample, lags.heads(chosen))):
        tails = np.flatnonzero(heads < len(sample))
        ends = tails, heads[tails]
        tail, head = (deviation[end] for end in ends)
        both, products = sample.values[ends[0]] * sample.values[ends[1]], tail * head - chance[tails]
        columns = (both, np.ones(len(tails)), products, tail, head, tail**2, head**2)
        # A last, empty pair in the last patch gives every lag the same number of patches.
        owner = np.concatenate([patch[ends[0]], patch[ends[1]], [patch.max()]])
        totals.append(patch_totals(owner, *(np.concatenate([column, column, [0]]) / 2 for column in columns)))
    return np.stack(totals, axis=1)
