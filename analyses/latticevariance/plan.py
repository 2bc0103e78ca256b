"""A sample of plots that gives a block's mean to a chosen precision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.lattice.quadrats import Tiling, rectangle, tile
from ...core.text import tr
from .group_variance import CONFIDENCE, plots_needed
from .statistic import LatticeVariance

SINGLE = "1x1"


@dataclass(frozen=True, eq=False)
class Plan:
    """So many of a tiling's groups, drawn at random. Those with gaps and those cut by the edge are drawn too."""

    shape: str
    tiling: Tiling
    count: int

    @property
    def trees(self) -> float:
        """How many trees such a sample holds on average."""
        return float(self.count * self.tiling.trees.mean())

    def draw(self, seed: int) -> Ints:
        """The groups of one sample, band by band of rows, each band the opposite way to the last."""
        quadrats = self.tiling.quadrats
        drawn = np.random.default_rng([seed, quadrats.sample.fingerprint]).permutation(len(self.tiling.trees))
        drawn = drawn[: self.count]
        member = self.tiling.member[drawn]
        bands = quadrats.heading[0] * (quadrats.row[member] // len(self.tiling.shape.drawing))
        band = np.unique(bands, return_inverse=True)[1]
        return drawn[np.lexsort((quadrats.heading[1] * quadrats.position[member] * (1 - 2 * (band % 2)), band))]


def checked_precision(precision: float) -> float:
    """``PRECISION`` within its limits."""
    if not 0 < precision < 1:
        raise InputError(
            tr("The precision is {value:g}. Enter a share above 0 and below 1, such as 0.1 for 10%.", value=precision)
        )
    return precision


def margin_base(values: Floats) -> float:
    """The mean, where a percentage of it has a meaning: not for values of both signs."""
    return np.nan if values.min() < 0 < values.max() else abs(float(values.mean()))


def plan(result: LatticeVariance, index: int, precision: float) -> Plan | None:
    """Plots of the mapped shape if enough of them fit, or else single trees. None if neither will do."""
    found, quadrats, (kind, tiling) = result.variances[index], result.quadrat_grids[index], result.mapped[index]
    if not found or not quadrats:
        return None
    margin = np.array([precision * margin_base(quadrats.sample.values)])
    if tiling and kind in found.shapes:
        at = found.shapes.index(kind)
        predicted = plots_needed(found.variance, found.by_lags[at], found.size[at], found.trees, found.stocking, margin)
        count = np.maximum(predicted[0], _borne_out(tiling, margin[0]))
        if count <= min(found.room[at], len(tiling.trees)):
            return Plan(kind.word, tiling, int(count))
    count = plots_needed(found.variance, found.variance, 1, found.trees, 1, margin)[0]
    return None if np.isnan(count) else Plan(SINGLE, tile(quadrats, rectangle(1, 1)), min(int(count), found.trees))


def _borne_out(tiling: Tiling, margin: float) -> float:
    """The plots that this very tiling needs, which may be more than the correlations predict.

    A shape that is no rectangle leaves trees out of every plot, and the bias of that comes off the margin.
    """
    groups, mean = len(tiling.trees), tiling.total.sum() / max(tiling.trees.sum(), 1)
    margin -= abs(mean - tiling.quadrats.sample.values.mean())
    if groups < 2 or not margin > 0:
        return np.nan
    spread = np.var(tiling.total - mean * tiling.trees, ddof=1) / tiling.trees.mean() ** 2
    endless = spread * (special.ndtri((1 + CONFIDENCE) / 2) / margin) ** 2
    return float(np.ceil(endless / (1 + endless / groups)))
