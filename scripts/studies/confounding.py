"""Confounding: whether strata and the restricted permutation test tell contagion from clones, gradients and edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, cKDTree

from plantation_lattice.analyses.clustering.statistic import clustering, pair_ratio
from plantation_lattice.analyses.correlogram.statistic import correlogram
from plantation_lattice.analyses.distanceclass.statistic import distanceclass
from plantation_lattice.analyses.latticevariance.statistic import lattice_variance
from plantation_lattice.analyses.spread.statistic import spread
from plantation_lattice.core.arrays import Floats, Ints
from plantation_lattice.core.inference.intervals import Estimate
from plantation_lattice.core.lattice.blocks import Lattice, from_sites
from plantation_lattice.core.options import Correction, Pattern, Testing
from plantation_lattice.core.recovery import recover
from plantation_lattice.core.simulation.design import Design, RowForm
from plantation_lattice.core.simulation.planting import plant

from . import Rng, Row, in_parallel, percentages, replicate, table

GROUNDS = ("square", "triangular", "terraces", "irregular")
CLONES = ("clones in alternate rows", "clones in plots")
CAUSES = ("gradient", "edges", "contagion")


def ground_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the verdicts, ``local_p`` and the coverage of the effects' intervals under each cause of a pattern."""
    columns = ["ground", "cause", "`clustering`", "and `local_p`", "covered", "`spread`", "and `local_p`", "covered"]
    return table(columns, in_parallel(_ground_row, [*product(["square"], CLONES), *product(GROUNDS, CAUSES)], runs))


def _ground_row(setting: tuple[str, str], runs: int) -> Row:
    name, cause = setting
    return [name, f"{cause}, as `STRATA`" if cause in CLONES else cause, *percentages(rates(name, cause, runs).ravel())]


def rates(name: str, cause: str, runs: int, testing: Testing = Testing()) -> Floats:
    """Return the shares significant, also significant by ``local_p``, and covered, for ``clustering`` and ``spread``.

    Clones are strata. A block is covered if its interval holds the mean ratio of all the blocks.
    """

    def test(survey: tuple[Floats, Floats, Ints | None]) -> list[tuple[float, ...]]:
        earlier, later, clone = survey
        lattice = replace(ground(name)[0], strata=clone)
        pairs, cases = clustering(lattice, earlier, testing=testing), spread(lattice, earlier, later, testing=testing)
        counts, contrast = pairs.counts[0], cases.blocks[0].all_round
        ratios = pair_ratio([counts.pairs]) if counts else Estimate(), contrast.ratio if contrast else Estimate()
        tests = (pairs.test.sig, pairs.restricted.local_p[0]), (cases.test.sig, cases.restricted.local_p[0])
        return [(*figures, ratio.value, ratio.low, ratio.high) for figures, ratio in zip(tests, ratios)]

    seed = [GROUNDS.index(name), (*CLONES, *CAUSES).index(cause)]
    sig, local_p, ratio, low, high = replicate(partial(surveys, name), test, [cause], runs, seed).T
    truth = ratio.mean(axis=1, keepdims=True)
    return np.mean([np.abs(sig) > 0, local_p <= testing.alpha, (low <= truth) & (truth <= high)], axis=2).T


@cache
def ground(name: str) -> tuple[Lattice, Floats]:
    """Return about 1,600 trees in one block, and their positions in spacings."""
    rng = np.random.default_rng(GROUNDS.index(name))
    row, col = np.indices((40, 40)).reshape(2, -1)
    if name == "terraces":
        lattice = recover(plant(Design(Pattern.ROWS, 32, 50, 8.0, 10.0, error=0.06, form=RowForm.TERRACES), rng).xy)
        return lattice, lattice.xy / 9
    if name == "irregular":
        lattice = recover(rng.random((1600, 2)) * 360)
        return lattice, lattice.xy / 9
    lattice = from_sites(row, col - row // 2, Pattern.TRIANGULAR) if name == "triangular" else from_sites(row, col)
    return lattice, lattice.xy


def surveys(name: str, cause: str, rng: Rng) -> tuple[Floats, Floats, Ints | None]:
    """Draw two surveys. Also return each tree's clone where clones are the cause."""
    lattice, xy = ground(name)
    if cause == "contagion":
        near = cKDTree(xy).query(xy, 7)[1][:, 1:]
        states = [rng.random(len(xy)) < 0.04]
        for _ in range(2):
            states.append(states[-1] | (rng.random(len(xy)) > 0.99 * 0.8 ** states[-1][near].sum(axis=1)))
        return 1.0 * states[1], 1.0 * states[2], None
    clone = None
    if cause == "gradient":
        angle = rng.uniform(0, 2 * np.pi)
        along = xy @ [np.cos(angle), np.sin(angle)]
        chance = 0.03 + 0.22 * (along - along.min()) / np.ptp(along)
    elif cause == "edges":
        sides = ConvexHull(xy).equations
        chance = np.where((xy @ sides[:, :2].T + sides[:, 2]).max(axis=1) > -1.6, 0.25, 0.07)
    else:
        clone = lattice.row % 2 if cause == CLONES[0] else ((xy - xy.min(axis=0)) // 8).sum(axis=1).astype(int) % 2
        chance = np.where(clone, 0.04, 0.16)
    earlier, new = rng.random((2, len(xy))) < chance
    return 1.0 * earlier, 1.0 * (earlier | new), clone


SIDE = 24
ROW, COL = np.indices((SIDE, SIDE)).reshape(2, -1)
LAYOUTS = {"alternate rows": ROW % 2, "plots of 6 × 6": (ROW // 6 + COL // 6) % 2}


def _patches(_: Ints, rng: Rng) -> Floats:
    risk = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 1.5).ravel()
    return 1.0 * (rng.random(len(risk)) < np.where(risk > np.quantile(risk, 0.75), 0.32, 0.06))


DISEASES: dict[str, Callable[[Ints, Rng], Floats]] = {
    "clones at 4% and 24%": lambda clone, rng: 1.0 * (rng.random(len(clone)) < 0.04 + 0.2 * clone),
    "patches, clones alike": _patches,
}


def strata_study(runs: int = 300) -> Iterator[str]:
    """Tabulate the false alarms and power of the analyses of lags where clones differ, with and without strata."""
    tests = ["`distanceclass`", "`correlogram`", "its periodicity", "`latticevariance`"]
    rows = in_parallel(_strata_row, product(DISEASES, LAYOUTS, (False, True)), runs)
    return table(["disease", "clones in", "`STRATA`", "blocks", *tests], rows)


def _strata_row(setting: tuple[str, str, bool], runs: int) -> Row:
    disease, layout, stratified = setting
    lattice = replace(from_sites(ROW, COL), strata=LAYOUTS[layout] if stratified else None)
    testing = Testing(permutations=99)

    def test(sick: Floats) -> list[bool]:
        lags = correlogram(lattice, sick, testing=testing)
        classes = distanceclass(lattice, sick, testing=replace(testing, correction=Correction.FWER))
        plots = lattice_variance(lattice, sick, testing=testing)
        return [abs(classes.test.sig) > 0, abs(lags.test.sig) > 0, bool(lags.period(0)), abs(plots.test.sig) > 0]

    # Only the rates of false alarms, which are small, need the full number of blocks.
    blocks = runs if stratified and DISEASES[disease] is not _patches else max(runs // 3, 1)
    # The seed does not depend on ``stratified``, so both rows test the same blocks.
    seed = [list(LAYOUTS).index(layout), list(DISEASES).index(disease)]
    found = replicate(DISEASES[disease], test, [LAYOUTS[layout]], blocks, seed)
    return [disease, layout, "yes" if stratified else "no", blocks, *percentages(found.mean(axis=0))]
