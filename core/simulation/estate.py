"""Seeded disease and growth, on any sites or on a whole estate. Triangular cols are axial."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Floats, Ints
from ..errors import InputError
from ..graph.lattice_neighbours import neighbour_lags, neighbour_table
from ..graph.natural_neighbours import natural_links
from ..lattice.blocks import Flag, Grid, Lattice, assemble, plan_xy, regroup
from ..options import DEFAULT_SEED, Neighbours, Pattern
from ..progress import SILENT, Progress
from ..text import tr
from .auto_models import (
    auto_logistic,
    auto_normal,
    link_matrix,
    linked_auto_logistic,
    linked_auto_normal,
    logistic_intercept,
)
from .design import DEFAULT_ROAD, Design, Disease, DiseaseModel, Growth, GrowthModel, RowForm, Stand
from .planting import Planting, plant_estate

GENERATIONS = 10
# The auto-logistic weight at strength 1, by number of neighbours. For four and six it is Bethe's critical
# value, safely below the true one at which a block turns all sick or all healthy. A lone row has none.
_STRONGEST = {2: 3.0, 4: 2 * np.log(2), 6: 2 * np.log(1.5)}
EXAMPLE_SEED = 11

# 1 for each sick tree -> how many sick neighbours each tree has
Exposure = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Estate:
    """Simulated points. A double has its tree's values, and a stray those of a tree taken at random."""

    stands: tuple[Stand, ...]
    planting: Planting
    lattice: Lattice  # the true one
    sick: Floats  # 1 or 0
    sick_later: Floats
    growth: Floats


def simulate(
    stands: Sequence[Stand], seed: int = DEFAULT_SEED, road: float = DEFAULT_ROAD, progress: Progress = SILENT
) -> Estate:
    """Plant an estate and survey it.

    Planting, disease and growth have a random stream each, so that one can change without the others.
    """
    if seed < 0:
        raise InputError(tr("The seed is negative. Enter 0 or more."))
    planting_rng, disease_rng, growth_rng, stray_rng = (np.random.default_rng([seed, stream]) for stream in range(4))
    planting = plant_estate([stand.design for stand in stands], planting_rng, road)
    progress(0.05)
    lattice = _true_lattice(planting, [stand.design for stand in stands])
    values = np.empty((3, len(planting)))
    for (stand, block), part in progress.part(0.1, 1).over(list(zip(stands, lattice.blocks))):
        if stand.design.form is RowForm.STRAIGHT:
            values[:, block.grids[0].trees] = _simulate_on_lattice(block.grids[0], stand, disease_rng, growth_rng, part)
        else:
            values[:, block.trees] = _simulate_on_links(block.xy, stand, disease_rng, growth_rng, part)
    values[:, planting.double] = values[:, originals(planting)]
    values[:, planting.stray] = values[:, stray_rng.choice(np.flatnonzero(planting.real), planting.stray.sum())]
    return Estate(tuple(stands), planting, lattice, values[0], values[1], values[2])


def example_estate() -> Estate:
    """Simulate the example of about 2,500 trees.

    Blocks 1 and 2 have foci, 3 has random disease and 4 has spread between neighbours. Growth is patchy in blocks 1 and
    4, and independent in 2 and 3.
    """
    patchy, even = Growth(GrowthModel.PATCHES, 0.995), Growth(GrowthModel.NORMAL)
    stands = [
        Stand(
            Design(Pattern.TRIANGULAR, 26, 30, 9.0, None, 82.0, error=0.05, empty=0.04, ragged=0.025),
            Disease(DiseaseModel.FOCI, 0.13, 0.85, 2.8, 0.07),
            patchy,
        ),
        Stand(
            Design(Pattern.SQUARE, 25, 28, 8.0, None, 60.0, error=0.05, empty=0.05, ragged=0.025),
            Disease(DiseaseModel.FOCI, 0.11, 0.85, 2.8, 0.07),
            even,
        ),
        Stand(
            Design(Pattern.RECTANGULAR, 17, 39, 7.0, 10.5, 82.0, error=0.05, empty=0.04, ragged=0.025),
            Disease(DiseaseModel.RANDOM, 0.08),
            even,
        ),
        Stand(
            Design(Pattern.TRIANGULAR, 23, 26, 8.5, None, 105.0, error=0.05, empty=0.06, ragged=0.025),
            Disease(DiseaseModel.SPREAD, 0.12, 0.85, new_cases=0.07),
            patchy,
        ),
    ]
    return simulate(stands, EXAMPLE_SEED, road=18.0)


def originals(planting: Planting) -> Ints:
    """Return, for each double detection, the index of its tree."""
    key = (planting.block * (planting.row.max() + 1) + planting.row) * (planting.col.max() + 1) + planting.col
    trees = np.flatnonzero(planting.real)
    return trees[np.searchsorted(key[trees], key[planting.double])]


def _true_lattice(planting: Planting, designs: Sequence[Design]) -> Lattice:
    """Return the lattice with a block for each design. The banks of a stream are a second grid."""
    flag = np.select([planting.double, planting.stray], [Flag.DUPLICATE, Flag.OFF_GRID], Flag.OK)
    names, key = [str(index + 1) for index in range(len(designs))], 2 * planting.block + planting.band
    kinds = np.unique(key[planting.real])
    layouts = [Pattern.ROWS if kind % 2 else designs[kind // 2].layout for kind in kinds]
    sites = (np.searchsorted(kinds, key), planting.row, planting.col)
    lattice = assemble(planting.xy, *sites, flag, [names[kind // 2] for kind in kinds], layouts)
    return regroup(lattice, np.where(planting.real, planting.block, -1), names) if planting.band.any() else lattice


def _simulate_on_lattice(
    grid: Grid, stand: Stand, disease_rng: np.random.Generator, growth_rng: np.random.Generator, progress: Progress
) -> tuple[Floats, Floats, Floats]:
    """Draw disease at both surveys, and growth, with the neighbours of a lattice."""
    sites = (grid.row, grid.col, grid.layout)
    sick = draw_disease(*sites, stand.disease, disease_rng, progress.part(0, 0.5))
    progress(0.5)
    later = draw_later(*sites, sick, stand.disease, disease_rng)
    return sick, later, draw_growth(*sites, stand.growth, growth_rng, progress.part(0.5, 1))


def _simulate_on_links(
    xy: Floats, stand: Stand, disease_rng: np.random.Generator, growth_rng: np.random.Generator, progress: Progress
) -> tuple[Floats, Floats, Floats]:
    """Draw disease and growth with natural neighbours. A step is the side of a square with the area of one site."""
    count, disease = len(xy), stand.disease
    links = natural_links(xy, np.full(count, -1), progress=progress.part(0, 0.5))
    exposure, step = link_matrix(links, count).dot, np.sqrt(stand.design.spacing * stand.design.gap)
    part = progress.part(0.5, 0.75)
    if disease.model != DiseaseModel.AUTO_LOGISTIC or disease.incidence in (0, 1):
        sick = _place_cases(xy / step, exposure, disease, disease_rng, part)
    else:
        sick = linked_auto_logistic(links, count, disease.incidence, disease.strength, disease_rng, part)

    def field(strength: float) -> Floats:
        return linked_auto_normal(links, count, strength, growth_rng, progress.part(0.75, 1))

    later = _add_cases(sick, exposure(sick), disease, disease_rng)
    return sick, later, _measurements(count, field, stand.growth, growth_rng)


def draw_disease(
    row: Ints, col: Ints, layout: Pattern, disease: Disease, rng: np.random.Generator, progress: Progress = SILENT
) -> Floats:
    """Return 1 for each tree affected at the earlier survey. The incidence is exact, unless auto-logistic."""
    if disease.model != DiseaseModel.AUTO_LOGISTIC or disease.incidence in (0, 1):
        return _place_cases(plan_xy(row, col, layout), _lattice_exposure(row, col, layout), disease, rng, progress)
    table = _nearest_table(row, col, layout)
    lags, weight = nearest_lags(layout), disease.strength * _STRONGEST[len(table)]
    # An empty site counts as the incidence, as it does when the model is fitted.
    intercept = logistic_intercept(disease.incidence, weight, len(table))
    intercept += weight * disease.incidence * (table == len(row)).sum(axis=0)
    return auto_logistic(row, col, lags, np.full(len(lags), weight), intercept, rng, progress=progress)


def _place_cases(
    plan: Floats, exposure: Exposure, disease: Disease, rng: np.random.Generator, progress: Progress
) -> Floats:
    """Place an exact number of cases among trees whose positions, in steps, are ``plan``."""
    cases, sick = round(disease.incidence * len(plan)), np.zeros(len(plan))
    if disease.model == DiseaseModel.RANDOM or disease.incidence in (0, 1):
        return _infect(sick, cases, sick, 0, rng)
    if disease.model == DiseaseModel.FOCI:
        foci = max(1, round(disease.strength * cases / (np.pi * disease.radius**2)))
        distance = cKDTree(plan[rng.permutation(len(plan))[:foci]]).query(plan)[0]
        return _infect(sick, cases, np.exp(-((distance / disease.radius) ** 2)), disease.strength, rng)
    totals = np.rint(np.linspace(0, cases, GENERATIONS + 1)).astype(int)
    for count, _ in progress.over(np.diff(totals).tolist()):
        sick = _infect(sick, count, exposure(sick), disease.strength, rng)
    return sick


def draw_later(
    row: Ints, col: Ints, layout: Pattern, sick: Floats, disease: Disease, rng: np.random.Generator
) -> Floats:
    """Draw the later survey, in which no tree recovers.

    New cases favour the neighbours of old ones, unless the model is random.
    """
    return _add_cases(sick, _lattice_exposure(row, col, layout)(sick), disease, rng)


def _add_cases(sick: Floats, exposure: Floats, disease: Disease, rng: np.random.Generator) -> Floats:
    strength = 0 if disease.model == DiseaseModel.RANDOM else disease.strength
    return _infect(sick, round(disease.new_cases * int((sick == 0).sum())), exposure, strength, rng)


def _infect(sick: Floats, count: int, exposure: Floats, strength: float, rng: np.random.Generator) -> Floats:
    """Add ``count`` cases. A share ``strength`` of the hazard follows ``exposure``, and the rest is even."""
    healthy, after = np.flatnonzero(sick == 0), sick.copy()
    if count:
        exposure = exposure[healthy]
        hazard = 1 - strength + strength * exposure / (exposure.mean() or 1) + 1e-12
        after[healthy[np.argpartition(rng.exponential(size=len(healthy)) / hazard, count - 1)[:count]]] = 1
    return after


def draw_growth(
    row: Ints, col: Ints, layout: Pattern, growth: Growth, rng: np.random.Generator, progress: Progress = SILENT
) -> Floats:
    """Draw a measurement for each tree."""
    lags = nearest_lags(layout)

    def field(strength: float) -> Floats:
        return auto_normal(row, col, lags, np.full(len(lags), strength / (2 * len(lags))), rng, progress)

    return _measurements(len(row), field, growth, rng)


def _measurements(count: int, draw: Callable[[float], Floats], growth: Growth, rng: np.random.Generator) -> Floats:
    """Draw by the growth model. ``draw`` gives an auto-normal field whose weights add up to its argument."""
    if growth.model == GrowthModel.COUNTS:
        return rng.negative_binomial(0.25, 1 / 3, count).astype(float)
    if growth.model == GrowthModel.LOG_NORMAL:
        spread = np.log1p(growth.variation**2)
        return growth.mean * rng.lognormal(-spread / 2, np.sqrt(spread), count)
    if growth.model == GrowthModel.NORMAL:
        return growth.mean * (1 + growth.variation * rng.standard_normal(count))
    field = draw(growth.strength * (1 if growth.model == GrowthModel.PATCHES else -1))
    return growth.mean * (1 + growth.variation * field / np.sqrt(np.mean(field**2)))


def nearest_lags(layout: Pattern) -> Ints:
    """Return one lag of each opposite pair to the nearest sites: four, six on a triangular lattice, two in rows."""
    if layout in (Pattern.SQUARE, Pattern.RECTANGULAR):
        return np.split(neighbour_lags(Pattern.RECTANGULAR, Neighbours.FOUR), 2)[0]
    return np.split(neighbour_lags(layout), 2)[0]


def _nearest_table(row: Ints, col: Ints, layout: Pattern) -> Ints:
    lags = nearest_lags(layout)
    return neighbour_table(row, col, np.concatenate([lags, -lags]))


def _lattice_exposure(row: Ints, col: Ints, layout: Pattern) -> Exposure:
    table = _nearest_table(row, col, layout)
    return lambda sick: np.append(sick, 0)[table].sum(axis=0)
