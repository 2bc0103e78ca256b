"""How many times as likely a tree near an affected one is to be affected."""

from __future__ import annotations

import numpy as np

from ...core.inference.lag_effects import lag_risk_ratio
from ...core.options import Pattern
from ...core.text import tr
from ...report.claims import Claim, Claims, risk_claim
from .statistic import DistanceClasses


def claims(result: DistanceClasses) -> Claims:
    """Each block's effect."""
    names, trees = [own.grid.name for own in result.samples], [len(own) for own in result.samples]
    return Claims(names, trees, result.test, lambda index: _claim(result, index))


def _claim(result: DistanceClasses, index: int) -> Claim | None:
    """At the lags that gave a significant block its side; in any other block, at the nearest."""
    pairs, test = result.pairs[index], result.test.blocks[index]
    if not pairs:
        return None
    lags, steps = pairs.classes.lags, pairs.classes.steps[pairs.classes.of_lag]
    likeness = pairs.likeness(test.part_sig)
    radius = max(likeness.steps if test.sig else 1, steps.min())
    chosen = np.flatnonzero(steps <= radius)
    place = tr("within {steps:.2g} planting steps of an affected one", steps=radius)
    if radius == 1:
        place = tr("next to an affected one")
    if test.sig and likeness.one_axis:
        chosen = chosen[[np.argmax(np.nan_to_num(pairs.lag_corr[chosen]) * np.sqrt(lags.pairs[chosen]))]]
        if not lags.row[chosen[0]]:
            place = tr("next to an affected one in its row")
        elif lags.sample.grid.layout is Pattern.TRIANGULAR:
            place = tr("next to an affected one on one slant across the rows")
        else:
            place = tr("next to an affected one across the rows")
    return risk_claim(lag_risk_ratio(lags, chosen), place)
