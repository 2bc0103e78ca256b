"""How far apart the trees stand, against chance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.inference.intervals import jackknife, patch_totals, patches
from ...core.text import tr
from ...report import wording
from ...report.claims import Claim, Claims
from .statistic import Spacing, nearest


def claims(names: Sequence[str], result: Spacing, unit: str) -> Claims:
    """Each block's effect."""
    trees = [len(stand.points) for stand in result.stands]
    return Claims(names, trees, result.test, lambda index: _claim(result, index, unit))


def _claim(result: Spacing, index: int, unit: str) -> Claim:
    """The mean distance, unless it points away from a verdict that Eberhardt's index decided."""
    stand = result.stands[index]
    points = stand.points[np.asarray(stand.counted)]
    apart = stand.distances if len(points) == len(stand.points) else nearest(points[None])[0]
    totals = patch_totals(patches(points.real, points.imag), np.ones(len(apart)), apart, apart**2)
    usual_mean, usual_index = np.asarray(stand.random).mean(axis=0)
    if (usual_mean - apart.mean()) * result.test.blocks[index].sig < 0:
        estimate = jackknife(totals, lambda trees, total, squares: trees * squares / total**2).interval(1)
        found, usual = wording.figures(estimate.value, usual_index)
        clause = tr(
            "the unevenness of the distances to the nearest neighbour (Eberhardt's index) is {index}, against {usual} "
            "by chance",
            index=found,
            usual=usual,
        )
        return Claim(clause, tr("Eberhardt's index"), estimate, usual_index)
    estimate = jackknife(totals, lambda trees, total, _: total / trees).interval(0)
    found, usual = wording.figures(estimate.value, usual_mean)
    clause = tr(
        "the nearest neighbour is {mean} {unit} away on average, against {expected} {unit} for random points",
        mean=found,
        expected=usual,
        unit=unit,
    )
    return Claim(clause, tr("Distance to the nearest neighbour ({unit})", unit=unit), estimate, usual_mean, rises=False)
