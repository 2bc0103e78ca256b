"""Pielou's (1964) two-phase model of a transect, as in Bartlett (1975), section 3.1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ...core.arrays import Floats, Ints
from ...core.lattice.rows import Rows
from ...core.options import DEFAULT_LAG

# The correlations at one step among which the fit chooses.
_CANDIDATES = np.arange(1000) / 1000
# Rows whose spacings differ by more than this share have no distances in common.
_ALIKE = 0.2


@dataclass(frozen=True, eq=False)
class TwoPhase:
    """The correlation by distance along the rows, and the exponential that fits it."""

    distance: Floats
    pairs: Ints
    observed: Floats  # NaN where the pairs are all of one status, or there are none
    decay: float  # the distance over which the exponential falls to 1/e; NaN if it shows no likeness
    share: float  # of the trees, that are affected

    def fitted(self, distance: Floats) -> Floats:
        """Bartlett's equation 2."""
        return np.exp(-distance / self.decay)

    @property
    def phases(self) -> tuple[float, float]:
        """The mean lengths of the affected and the unaffected phase, 1 / lambda2 and 1 / lambda1."""
        return (self.decay / (1 - self.share), self.decay / self.share) if self.decay > 0 else (np.nan, np.nan)


def stretch(length: Floats, changes: Floats) -> Floats:
    """The mean length of a stretch, each of which ends in two changes. NaN where no end was seen.

    The end of a row and an empty site hide where a stretch ends, so neither shortens the estimate.
    """
    return 2 * length / np.where(changes > 0, changes, np.nan)


def two_phase(tallies: Ints, step: float) -> TwoPhase:
    """``tallies`` is (3, lags): the pairs with none, one and both affected, at 1, 2, ... times ``step`` apart.

    Each distance uses its own share of affected trees. The fit maximises the likelihood of the tallies as if the pairs
    were independent, which Pielou's were.
    """
    pairs, lags = tallies.sum(axis=0), np.arange(1, tallies.shape[1] + 1)
    cases = tallies[2] + tallies[1] / 2
    share = cases / np.maximum(pairs, 1)
    noise = share * (1 - share)
    observed = 1 - tallies[1] / np.where(noise > 0, 2 * pairs * noise, np.nan)
    unlike = noise * (1 - _CANDIDATES[:, None] ** lags)
    fit = xlogy(tallies[0], 1 - share - unlike) + xlogy(tallies[1], unlike) + xlogy(tallies[2], share - unlike)
    best = int(fit.sum(axis=1).argmax())
    decay = -step / np.log(_CANDIDATES[best]) if 0 < best < len(_CANDIDATES) - 1 else np.nan
    return TwoPhase(step * lags, pairs, observed, float(decay), float(cases.sum() / max(pairs.sum(), 1)))


def along_rows(rows: Rows, trees: Ints, affected: Floats) -> TwoPhase:
    """For the ``trees`` of one block that have a status, in its rows of the usual spacing. A pair may span a gap."""
    spacing = rows.spacing[rows.of_tree[trees]]
    step = float(np.sort(spacing)[len(trees) // 2])
    kept = np.abs(np.log(spacing / step)) < _ALIKE
    row, col = rows.of_tree[trees[kept]], rows.lattice.col
    position, sites = col[trees[kept]] - col[rows.first[row]], col[rows.last[row]] - col[rows.first[row]] + 1
    start = row * (int(sites.max()) + DEFAULT_LAG)
    order = np.argsort(start + position, kind="stable")
    sick, closed = affected[kept][order].astype(np.int64), rows.closed[row[order]]
    start, position, sites = start[order], position[order], sites[order]
    keys, tallies = start + position, []
    for lag in range(1, DEFAULT_LAG + 1):
        wanted = start + np.where(closed, (position + lag) % sites, position + lag)
        other = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        # Past half way round a ring, the two trees are nearer the other way.
        paired = (keys[other] == wanted) & (~closed | (2 * lag < sites))
        tallies.append(np.bincount((sick + sick[other])[paired], minlength=3))
    return two_phase(np.transpose(tallies), step)
