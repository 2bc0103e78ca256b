"""False alarms: how often each test finds a pattern in values that were placed at random."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Callable

import numpy as np

from plantation_lattice.analyses.automodel import Terms
from plantation_lattice.analyses.automodel.statistic import Choice, automodel
from plantation_lattice.analyses.clustering.statistic import clustering
from plantation_lattice.analyses.correlogram.statistic import correlogram
from plantation_lattice.analyses.distanceclass.statistic import distanceclass
from plantation_lattice.analyses.hotspots.statistic import hotspots
from plantation_lattice.analyses.latticevariance.statistic import lattice_variance
from plantation_lattice.analyses.patternscale.statistic import pattern_scale
from plantation_lattice.analyses.rowruns.statistic import row_runs
from plantation_lattice.analyses.scan.statistic import scan
from plantation_lattice.analyses.spacing.statistic import spacing
from plantation_lattice.analyses.spread.statistic import spread
from plantation_lattice.core.arrays import Bools, Floats, Ints
from plantation_lattice.core.lattice.blocks import Lattice, from_sites
from plantation_lattice.core.options import Pattern, Testing
from plantation_lattice.core.recovery import recover
from plantation_lattice.core.simulation.design import Design, Disease, DiseaseModel, Growth, GrowthModel, RowForm
from plantation_lattice.core.simulation.estate import draw_disease, draw_growth, draw_later
from plantation_lattice.core.simulation.planting import plant

from . import Rng, Row, in_parallel, percentages, replicate, table

SIDE = 20
INCIDENCES = {f"{share:.0%} affected": share for share in (0.05, 0.2, 0.5, 0.8)}
MEASUREMENTS = {"normal": GrowthModel.NORMAL, "log-normal": GrowthModel.LOG_NORMAL, "mostly zero": GrowthModel.COUNTS}


@dataclass(frozen=True)
class BlockSetting:
    """One kind of random block."""

    values: str
    pattern: Pattern
    empty: float


@dataclass(frozen=True, eq=False)
class RandomBlock:
    """A block whose values do not depend on position, with a later survey of it."""

    lattice: Lattice
    values: Floats
    later: Floats


SETTINGS = [
    BlockSetting(*choice)
    for choice in product([*INCIDENCES, *MEASUREMENTS], (Pattern.SQUARE, Pattern.TRIANGULAR), (0, 0.3))
]
# Each test with its default settings. It returns the layer's ``sig``; for hot spots, the greatest of any tree.
TESTS: dict[str, Callable[[RandomBlock], float]] = {
    "clustering": lambda block: clustering(block.lattice, block.values).test.sig,
    "latticevariance": lambda block: lattice_variance(block.lattice, block.values).test.sig,
    "distanceclass": lambda block: distanceclass(block.lattice, block.values).test.sig,
    "hotspots": lambda block: np.nanmax(np.abs(hotspots(block.lattice, block.values).sig)),
    "correlogram": lambda block: correlogram(block.lattice, block.values).test.sig,
    "patternscale": lambda block: pattern_scale(block.lattice, block.values).test.sig,
    "automodel": lambda block: automodel(block.lattice, block.values).test.sig,
    "spread": lambda block: spread(block.lattice, block.values, block.later).test.sig,
}
STATUS_ONLY = ("clustering", "distanceclass", "spread")


def lattice_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the false alarms of each test on square and triangular lattices."""
    columns = ["values", "pattern", "empty", *(f"`{test}`" for test in TESTS)]
    return table(columns, in_parallel(_lattice_row, SETTINGS, runs))


def _lattice_row(setting: BlockSetting, runs: int) -> Row:
    rates = (
        f"{100 * lattice_alarms(test, setting, runs):.1f}" if setting in settings_for(test) else "" for test in TESTS
    )
    return [setting.values, setting.pattern.value, f"{setting.empty:.0%}", *rates]


def settings_for(test: str) -> list[BlockSetting]:
    """Return the settings whose kind of value a test takes."""
    return [setting for setting in SETTINGS if setting.values in INCIDENCES or test not in STATUS_ONLY]


def lattice_alarms(test: str, setting: BlockSetting, runs: int) -> float:
    """Return the share of random blocks that a test finds significant."""
    seed = [list(TESTS).index(test), SETTINGS.index(setting)]
    return _significant(replicate(_random_block, TESTS[test], [setting], runs, seed))


def _random_block(setting: BlockSetting, rng: Rng) -> RandomBlock:
    planting = plant(Design(setting.pattern, SIDE, SIDE, empty=setting.empty), rng)
    sites = (planting.row, planting.col, setting.pattern)
    if setting.values in MEASUREMENTS:
        growth = draw_growth(*sites, Growth(MEASUREMENTS[setting.values], variation=1.3), rng)
        return RandomBlock(from_sites(*sites), growth, growth)
    disease = Disease(DiseaseModel.RANDOM, INCIDENCES[setting.values], new_cases=0.15)
    sick = draw_disease(*sites, disease, rng)
    return RandomBlock(from_sites(*sites), sick, draw_later(*sites, sick, disease, rng))


def _significant(sig: Floats) -> float:
    """Return the share that is significant. A block that was not tested has NaN, and raises no alarm."""
    return float(np.mean(np.abs(sig) > 0))


def _random_status(lattice: Lattice, chance: Floats | float, rng: Rng) -> RandomBlock:
    sick = 1.0 * (rng.random(len(lattice)) < chance)
    return RandomBlock(lattice, sick, sick)


OUTLINES: dict[str, Callable[[Floats], Floats]] = {
    "a square": lambda xy: xy,
    "a strip, 10 by 1": lambda xy: xy * (10, 1),
    "a disc": lambda xy: xy[np.hypot(*(xy - 0.5).T) < 0.5],
    "an L": lambda xy: xy[(xy < 0.5).any(axis=1)],
}


def spacing_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the false alarms of ``spacing`` in outlines that it is not given."""
    return table(["outline", "`spacing`"], in_parallel(_spacing_row, OUTLINES, runs))


def _spacing_row(outline: str, runs: int) -> Row:
    return [outline, *percentages([spacing_alarms(outline, runs)])]


def spacing_alarms(outline: str, runs: int, trees: int = 200) -> float:
    """Return the share of sets of uniform points that ``spacing`` finds significant."""

    def draw(clip: Callable[[Floats], Floats], rng: Rng) -> Floats:
        return 100 * clip(rng.random((2 * trees, 2)))[:trees]

    def test(xy: Floats) -> float:
        return spacing(xy, np.zeros(len(xy), dtype=int), Testing(permutations=199)).test.sig

    return _significant(replicate(draw, test, [OUTLINES[outline]], runs, list(OUTLINES).index(outline)))


DESIGNS = {
    "terraces": Design(Pattern.ROWS, 18, 36, 8.0, 10.0, error=0.06, empty=0.05, form=RowForm.TERRACES),
    "a grid with a stream": Design(Pattern.TRIANGULAR, 28, 32, 9.0, error=0.05, empty=0.05, form=RowForm.STREAM),
}
GROUNDS = (*DESIGNS, "irregular")
# Recovery is slow, so each ground is planted only with these seeds, and each planting is surveyed many times.
PLANTINGS = range(10)
OFF_LATTICE_INCIDENCES = (0.05, 0.3)
OFF_LATTICE_TESTS: dict[str, Callable[[RandomBlock], float]] = {
    **{test: TESTS[test] for test in ("clustering", "hotspots", "spread")},
    "automodel": lambda block: automodel(block.lattice, block.values, Choice(terms=Terms.COMMON)).test.sig,
}


def off_lattice_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the false alarms where the trees are not on one lattice."""
    columns = ["ground", "affected", *(f"`{test}`" for test in OFF_LATTICE_TESTS)]
    return table(columns, in_parallel(_off_lattice_row, product(GROUNDS, OFF_LATTICE_INCIDENCES), runs))


def _off_lattice_row(setting: tuple[str, float], runs: int) -> Row:
    ground, incidence = setting
    rates = (off_lattice_alarms(test, ground, incidence, runs) for test in OFF_LATTICE_TESTS)
    return [ground, f"{incidence:.0%}", *percentages(rates)]


def off_lattice_alarms(test: str, ground: str, incidence: float, runs: int) -> float:
    """Return the share of random surveys of a ground that a test finds significant."""

    def draw(planting: int, rng: Rng) -> RandomBlock:
        lattice = recovered(ground, planting)[0]
        sick, new = rng.random((2, len(lattice))) < [[incidence], [0.15]]
        return RandomBlock(lattice, 1.0 * sick, 1.0 * (sick | new))

    seed = [list(OFF_LATTICE_TESTS).index(test), GROUNDS.index(ground), round(100 * incidence)]
    return _significant(replicate(draw, OFF_LATTICE_TESTS[test], PLANTINGS, runs, seed))


@cache
def recovered(ground: str, planting: int) -> tuple[Lattice, Bools]:
    """Return a planting as recovered from its points, and the trees that may hold a focus: by a stream, its banks."""
    rng = np.random.default_rng([GROUNDS.index(ground), planting])
    if ground not in DESIGNS:
        return recover(rng.random((600, 2)) * 220), np.ones(600, dtype=bool)
    trees = plant(DESIGNS[ground], rng)
    return recover(trees.xy), trees.band | ~trees.band.any()


# Whether the clones are given as strata.
CLONES = {"clones in plots": False, "the same, with `STRATA`": True}


def scan_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate how often ``scan`` finds a focus in a random block."""
    kinds = [*INCIDENCES, *MEASUREMENTS, *GROUNDS, *CLONES]
    return table(["random blocks", "with a focus (%)"], in_parallel(_scan_row, kinds, runs))


def _scan_row(kind: str, runs: int) -> Row:
    def has_focus(block: RandomBlock) -> bool:
        return bool(scan(block.lattice, block.values).foci)

    def on_ground(setting: tuple[int, float], rng: Rng) -> RandomBlock:
        planting, incidence = setting
        return _random_status(recovered(kind, planting)[0], incidence, rng)

    if kind in GROUNDS:
        found = replicate(on_ground, has_focus, product(PLANTINGS, OFF_LATTICE_INCIDENCES), runs, GROUNDS.index(kind))
    elif kind in CLONES:
        found = replicate(_clones_in_plots, has_focus, [CLONES[kind]], runs, 0)
    else:
        settings = [setting for setting in SETTINGS if setting.values == kind]
        found = replicate(_random_block, has_focus, settings, runs, SETTINGS.index(settings[0]))
    return [kind, *percentages([found.mean()])]


def _clones_in_plots(stratified: bool, rng: Rng) -> RandomBlock:
    row, col = np.divmod(np.arange(32 * 32), 32)
    clone = (row // 8 + col // 8) % 2
    lattice = replace(from_sites(row, col), strata=clone if stratified else None)
    return _random_status(lattice, np.where(clone, 0.16, 0.04), rng)


def quadrat_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the false alarms of the beta-binomial test, and the coverage of the power law's intervals."""
    # Neither depends on the shuffles, so few are made.
    rng, testing = np.random.default_rng(0), Testing(permutations=19)

    def draw(incidences: Floats, rng: Rng) -> tuple[Lattice, Floats]:
        block, row, col = np.indices((len(incidences), SIDE, SIDE)).reshape(3, -1)
        sick, empty = np.hstack([rng.random((2, SIDE**2)) < [[incidence], [0.1]] for incidence in incidences])
        return from_sites(row, col, block=block), np.where(empty, np.nan, sick)

    def rejects(survey: tuple[Lattice, Floats]) -> list[bool] | None:
        (scales,) = pattern_scale(*survey, testing).scales
        return [fit.p_value <= 0.05 for fit in scales.fits[1:4]] if scales else None

    def covers(survey: tuple[Lattice, Floats]) -> list[bool] | None:
        law = pattern_scale(*survey, testing).law
        return [estimate.low < 1 < estimate.high for estimate in (law.a, law.b)] if law else None

    rows = (
        [f"{incidence:.0%}", *percentages(replicate(draw, rejects, [np.array([incidence])], runs, rng).mean(axis=0))]
        for incidence in (0.05, 0.2, 0.5)
    )
    yield from table(["affected", "2x2", "4x4", "8x8"], rows)
    a, b = replicate(draw, covers, [np.linspace(0.04, 0.4, 8)], runs, rng).mean(axis=0)
    yield f"The power law's intervals hold A in {a:.1%} of estates, and b in {b:.1%}.\n"


ROW_INCIDENCES = (0.02, 0.05, 0.2, 0.5)
# Curved rows are a design. Straight ones are rows, positions, and the share of sites that are empty.
ROW_GROUNDS: dict[str, Design | tuple[int, int, float]] = {
    "20 × 20": (20, 20, 0),
    "20 × 20, 30% empty": (20, 20, 0.3),
    "4 × 200, 10% empty": (4, 200, 0.1),
    "terraces": DESIGNS["terraces"],
    "rings": Design(cols=36, error=0.04, form=RowForm.PIVOT),
    "two clones as strata": (20, 20, 0),
}


def runs_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the false alarms of ``rowruns`` in blocks, in rows and on maps."""
    columns = ["ground", *(f"{incidence:.0%} affected" for incidence in ROW_INCIDENCES)]
    return table(columns, in_parallel(_runs_row, ROW_GROUNDS, runs))


def _runs_row(ground: str, runs: int) -> Row:
    return [ground, *(" / ".join(percentages(runs_alarms(ground, incidence, runs))) for incidence in ROW_INCIDENCES)]


def runs_alarms(ground: str, incidence: float, runs: int) -> Floats:
    """Return the shares of tested blocks and of tested rows with p <= 0.05, and of maps with a coloured row."""

    def count(block: RandomBlock) -> Ints:
        result = row_runs(block.lattice, block.values)
        p_values = np.array([result.test.p_value]), result.row_tests.p_value
        alarms = [*((p <= 0.05).sum() for p in p_values), (np.abs(result.row_tests.sig) > 0).any()]
        return np.array([alarms, [*(np.isfinite(p).sum() for p in p_values), 1]])

    lattice, seed = _rows_on(ground), [list(ROW_GROUNDS).index(ground), round(100 * incidence)]
    chance = incidence if lattice.strata is None else incidence * (0.4 + 1.2 * lattice.strata)
    alarms, tested = replicate(partial(_random_status, lattice), count, [chance], runs, seed).sum(axis=0)
    return alarms / tested


@cache
def _rows_on(ground: str) -> Lattice:
    """Return a ground's lattice. The clones stand in bands of five trees across the rows."""
    rng, design = np.random.default_rng(list(ROW_GROUNDS).index(ground)), ROW_GROUNDS[ground]
    if isinstance(design, Design):
        return recover(plant(design, rng).xy)
    rows, positions, empty = design
    sites = np.indices((rows, positions)).reshape(2, -1)
    lattice = from_sites(*sites[:, rng.random(rows * positions) >= empty])
    return replace(lattice, strata=sites[1] // 5 % 2) if "strata" in ground else lattice
