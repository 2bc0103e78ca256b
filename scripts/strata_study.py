"""False alarms and power of the analyses of lags where clones differ, with and without ``STRATA``, as Markdown."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import Callable

import numpy as np
from scipy import ndimage

from plantation_lattice.analyses.correlogram.statistic import correlogram
from plantation_lattice.analyses.distanceclass.statistic import distanceclass
from plantation_lattice.analyses.latticevariance.statistic import lattice_variance
from plantation_lattice.core.arrays import Floats, Ints
from plantation_lattice.core.lattice.blocks import Lattice, from_sites
from plantation_lattice.core.options import Correction, Pattern, Testing

SIDE = 24
ROW, COL = np.indices((SIDE, SIDE)).reshape(2, -1)
LAYOUTS = {"alternate rows": ROW % 2, "plots of 6 × 6": (ROW // 6 + COL // 6) % 2}
COLUMNS = ("`distanceclass`", "`correlogram`", "its periodicity", "`latticevariance`")
Survey = Callable[[Ints, np.random.Generator], Floats]


def _patches(_: Ints, rng: np.random.Generator) -> Floats:
    risk = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 1.5).ravel()
    return 1.0 * (rng.random(len(risk)) < np.where(risk > np.quantile(risk, 0.75), 0.32, 0.06))


SURVEYS: dict[str, Survey] = {
    "clones at 4% and 24%": lambda clone, rng: 1.0 * (rng.random(len(clone)) < 0.04 + 0.2 * clone),
    "patches, clones alike": _patches,
}


def significant(lattice: Lattice, sick: Floats, permutations: int) -> list[bool]:
    """Which of ``COLUMNS`` find a pattern."""
    testing = Testing(permutations=permutations)
    lags = correlogram(lattice, sick, testing=testing)
    classes = distanceclass(lattice, sick, testing=replace(testing, correction=Correction.FWER))
    plots = lattice_variance(lattice, sick, testing=testing)
    return [abs(classes.test.sig) > 0, abs(lags.test.sig) > 0, bool(lags.period(0)), abs(plots.test.sig) > 0]


def rates(layout: str, survey: str, stratified: bool, blocks: int, permutations: int = 99) -> Floats:
    """The share of blocks that each of ``COLUMNS`` finds significant. The blocks do not depend on ``stratified``."""
    rng, clone = np.random.default_rng([list(LAYOUTS).index(layout), list(SURVEYS).index(survey)]), LAYOUTS[layout]
    lattice = replace(from_sites(ROW, COL, Pattern.SQUARE), strata=clone if stratified else None)
    return np.mean([significant(lattice, SURVEYS[survey](clone, rng), permutations) for _ in range(blocks)], axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=300)
    count = parser.parse_args().blocks
    print(f"| disease | clones in | `STRATA` | blocks | {' | '.join(COLUMNS)} |\n" + "|---" * (4 + len(COLUMNS)) + "|")
    for disease in SURVEYS:
        for clones in LAYOUTS:
            for given in (False, True):
                size = count if given and SURVEYS[disease] is not _patches else count // 3
                cells = " | ".join(f"{100 * rate:.1f}" for rate in rates(clones, disease, given, size))
                print(f"| {disease} | {clones} | {'yes' if given else 'no'} | {size} | {cells} |", flush=True)
