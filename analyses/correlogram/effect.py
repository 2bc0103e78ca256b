"""How much a tree tells of the one at the clearest lag."""

from __future__ import annotations

import numpy as np

from ...core.inference.lag_effects import lag_correlation, lag_risk_ratio
from ...core.lattice.samples import within_strata
from ...core.text import tr
from ...report import wording
from ...report.claims import Claim, Claims, risk_claim
from .statistic import Correlogram


def claims(result: Correlogram, unit: str) -> Claims:
    """Each block's effect."""
    names, trees = [own.grid.name for own in result.samples], [len(own) for own in result.samples]
    return Claims(names, trees, result.test, lambda index: _claim(result, index, unit))


def _claim(result: Correlogram, index: int, unit: str) -> Claim | None:
    """At the lag that leads the verdict; where no lag is significant, at the first."""
    own, test = result.blocks[index], result.test.blocks[index]
    if not own:
        return None
    lags, sample = own.lags, own.lags.sample
    lag = int(np.flatnonzero(own.tested)[own.clearest(test) if test.sig else 0])
    if np.isnan(own.corr[lag]):
        return None
    distance = f"{lags.distance[lag]:,.1f} {unit}"
    where = tr("in another row") if lags.row[lag] else tr("in the same row")
    if sample.presence:
        place = tr("{distance} from an affected one {where}", distance=distance, where=where)
        return risk_claim(lag_risk_ratio(lags, np.array([lag])), place)
    estimate, step = lag_correlation(lags, lag), float(f"{within_strata(sample).std():.1g}")
    clause = tr(
        "where a tree is {step} above average, the one {distance} away {where} tends to be {amount} {side} average",
        step=wording.figure(step),
        distance=distance,
        where=where,
        amount=wording.figure(float(f"{abs(estimate.value) * step:.2g}")),
        side=tr("below") if estimate.value < 0 else tr("above"),
    )
    measure = tr("Share of a tree's lead seen {distance} away {where} (correlation)", distance=distance, where=where)
    return Claim(clause, measure, estimate, 0.0)
