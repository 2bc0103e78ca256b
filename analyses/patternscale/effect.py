"""How much the quadrats of the scale found differ."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...core.arrays import Floats
from ...core.inference.intervals import TAIL, Estimate, jackknife, patch_totals, patches
from ...core.lattice.quadrats import is_gappy
from ...core.text import tr
from ...report import wording
from ...report.claims import Claim, Claims, times
from ...report.wording import group_words
from .quadrats import Level, Nest
from .statistic import PatternScale

# Fewer quadrats than this are too few for the jackknife, and are taken as independent and normal.
_FEW_QUADRATS = 32


def claims(result: PatternScale) -> Claims:
    """Each block's effect."""
    names, trees = [own.grid.name for own in result.samples], [len(own) for own in result.samples]
    return Claims(names, trees, result.test, lambda index: _claim(result, index))


def _claim(result: PatternScale, index: int) -> Claim | None:
    scales, sample = result.scales[index], result.samples[index]
    if not scales:
        return None
    level = scales.nest.levels[scales.found or 1]
    estimate, group = variance_ratio(scales.nest, level), group_words(level.word, is_gappy(sample))
    clause = tr("groups of {group} vary {ratio} times as much as by chance", group=group, ratio=times(estimate.value))
    if scales.found and estimate.value > 1:
        spread = _spread(level, estimate.value) * sample.values.std(ddof=1) * (100 if sample.presence else 1)
        amount = wording.figure(float(f"{spread:.2g}"))
        clause = tr(
            "{ratio}, and typically lie {amount} above or below the block's level",
            ratio=clause,
            amount=tr("{amount} percentage points", amount=amount) if sample.presence else amount,
        )
    return Claim(clause, tr("Variance ratio for quadrats of {group}", group=group), estimate, 1.0)


def _spread(level: Level, ratio: float) -> float:
    """The root of the variance component between quadrats, in standard deviations of single trees."""
    trees, freedom = level.trees.sum(), len(level) - 1
    within = (trees - 1 - ratio * freedom) / (trees - len(level))
    return float(np.sqrt((ratio - within) * freedom / (trees - level.trees @ level.trees / trees)))


def variance_ratio(nest: Nest, level: Level) -> Estimate:
    """The mean square between quadrats over the variance of single trees."""

    def ratio(between: Floats, quadrats: Floats, squares: Floats, trees: Floats, total: Floats) -> Floats:
        return (between - total**2 / trees) / (quadrats - 1) / (squares - total**2 / trees) * (trees - 1)

    values = nest.quadrats.sample.values
    squares = np.add.reduceat((values - values.mean())[nest.order] ** 2, level.starts)
    columns = level.total**2 / level.trees, np.ones(len(level)), squares, level.trees, level.total
    found = jackknife(patch_totals(patches(*nest.boxes(level)), *columns), ratio)
    freedom = len(level) - 1
    if len(level) < _FEW_QUADRATS or not found.value > 0:
        factors = freedom / special.chdtri(freedom, [TAIL, 1 - TAIL])
    else:
        factors = np.exp(found.reach * found.error / found.value * np.array([-1, 1]))
    return Estimate(found.value, *np.minimum(found.value * factors, (len(values) - 1) / freedom))
