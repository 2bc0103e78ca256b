"""How many times as much plots vary as they would by chance."""

from __future__ import annotations

import numpy as np

from ...core.lattice.quadrats import is_gappy
from ...core.text import tr
from ...report.claims import Claim, Claims, times
from ...report.wording import group_words
from .sampling import with_trees
from .statistic import LatticeVariance, group_ratio

_USUAL = ("2x2", "triangle", "1x4", "4x1")


def claims(result: LatticeVariance) -> Claims:
    """Each block's effect."""
    names, trees = [own.grid.name for own in result.samples], [len(own) for own in result.samples]
    return Claims(names, trees, result.test, lambda index: _claim(result, index))


def _claim(result: LatticeVariance, index: int) -> Claim | None:
    """For the group that departs furthest on the verdict's side; with no verdict, for one of about four trees."""
    sample, ratios, test = result.samples[index], result.ratios[index], result.test.blocks[index]
    if not ratios:
        return None
    name = next((own for own in _USUAL if own in ratios.names), ratios.names[0])
    if test.sig:
        name = ratios.names[np.lexsort((test.sig * ratios.observed, test.part_sig * test.sig > 0))[-1]]
    (estimate, trees), gappy = group_ratio(sample, name), is_gappy(sample)
    plots = {
        "pair": (tr("two adjoining trees"), tr("two adjoining sites")),
        "forward": (tr("two trees slanting forward across rows"), tr("two sites slanting forward across rows")),
        "back": (tr("two trees slanting back across rows"), tr("two sites slanting back across rows")),
        "triangle": (tr("three trees in a triangle"), tr("three sites in a triangle")),
        "hex7": (tr("seven trees in a hexagon"), tr("seven sites in a hexagon")),
    }.get(name, [group_words(name, gappy)] * 2)[gappy]
    if gappy and trees > 0:
        plots = with_trees(plots, trees)
    clause = tr("plots of {plots} vary {ratio} times as much as by chance", plots=plots, ratio=times(estimate.value))
    # A survey meets the differences between strata too, which this ratio leaves out.
    if test.sig and sample.strata is None and estimate.value > 0.1 and trees > 0:
        worth = f"{trees / estimate.value:.1f}"
        clause = tr("{ratio}, so one plot tells as much as {worth} scattered trees", ratio=clause, worth=worth)
    return Claim(clause, tr("Variance ratio for plots of {plots}", plots=plots), estimate, 1.0)
