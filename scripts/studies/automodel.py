"""The coverage of ``automodel``'s 95% intervals, and how often its residual map colours a tree falsely."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import expit

from plantation_lattice.analyses.automodel import Method, Model, Terms
from plantation_lattice.analyses.automodel.statistic import Choice, Fit, Law, automodel
from plantation_lattice.core.arrays import Array, Floats, Ints
from plantation_lattice.core.graph.lattice_neighbours import adjacency, neighbour_table
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Pattern, Testing
from plantation_lattice.core.simulation.auto_models import auto_logistic, auto_normal, logistic_intercept
from plantation_lattice.core.simulation.design import Growth, GrowthModel
from plantation_lattice.core.simulation.estate import draw_growth, nearest_lags

from . import DATA, Rng, Row, in_parallel, replicate, table

MEAN, SLOPE, INCIDENCE = 50.0, 0.5, 0.25
# Trees that are simulated beyond each side of a block that is cut from a larger field.
BORDER = 12
# The fits do not depend on the shuffles, so few are made unless the verdict is counted.
_FEW_SHUFFLES = Testing(permutations=19)


@dataclass(frozen=True)
class ModelCase:
    """A block with one covariate, and the model that both makes and fits it."""

    choice: Choice = Choice()
    along: float = 0.25
    across: float = 0.15
    presence: bool = False
    layout: Pattern = Pattern.SQUARE
    size: int = 30
    empty: float = 0.05
    cut: bool = False  # the block and its gaps are cut out of a larger field, as Whittle's method supposes


_CODING, _WHITTLE = Choice(method=Method.CODING), Choice(method=Method.WHITTLE)
CASES = {
    "conditional, likelihood": ModelCase(),
    "conditional, likelihood, triangular": ModelCase(along=0.2, across=0.1, layout=Pattern.TRIANGULAR),
    "conditional, likelihood, competition": ModelCase(along=-0.25, across=-0.1),
    "conditional, likelihood, strong": ModelCase(along=0.29, across=0.19),
    "conditional, likelihood, 12 x 12": ModelCase(size=12),
    "conditional, likelihood, second order": ModelCase(Choice(terms=Terms.DIAGONALS)),
    "conditional, likelihood, cut from a field": ModelCase(cut=True),
    "conditional, coding": ModelCase(_CODING),
    "conditional, Whittle": ModelCase(_WHITTLE, cut=True),
    "simultaneous, likelihood": ModelCase(Choice(Model.SIMULTANEOUS), 0.2, 0.1),
    "simultaneous, Whittle": ModelCase(Choice(Model.SIMULTANEOUS, Method.WHITTLE), 0.2, 0.1, cut=True),
    "one-sided, likelihood": ModelCase(Choice(Model.ONE_SIDED), 0.45, 0.2),
    "one-sided, coding": ModelCase(Choice(Model.ONE_SIDED, Method.CODING), 0.45, 0.2),
    "one-sided, Whittle": ModelCase(Choice(Model.ONE_SIDED, Method.WHITTLE), 0.45, 0.2, cut=True),
    "auto-logistic, pseudo-likelihood": ModelCase(along=0.9, across=0.5, presence=True),
    "auto-logistic, pseudo-likelihood, triangular": ModelCase(Choice(), 0.6, 0.4, True, Pattern.TRIANGULAR),
    "auto-logistic, pseudo-likelihood, 15 x 15": ModelCase(along=0.9, across=0.5, presence=True, size=15),
    "auto-logistic, pseudo-likelihood, cut from a field": ModelCase(along=0.9, across=0.5, presence=True, cut=True),
    "auto-logistic, coding": ModelCase(_CODING, 0.9, 0.5, True),
}


def coverage_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the coverage of each model and method."""
    return table(["model and method", "sound fits", "coverage by term"], in_parallel(_coverage_row, CASES, runs))


def _coverage_row(name: str, runs: int) -> Row:
    covered, sound = coverage(CASES[name], runs)
    return [name, sound, _by_term(covered)]


def coverage(case: ModelCase, runs: int) -> tuple[dict[str, float], int]:
    """Return for each term the share of sound fits whose interval holds the truth, and the number of sound fits."""
    intercept = _intercept(case) if case.presence else MEAN
    truth = {"intercept": intercept, "soil": SLOPE, "along": case.along, "across": case.across}

    def test(block: tuple[Ints, Ints, Floats, Floats]) -> dict[str, bool] | None:
        row, col, soil, values = block
        fit = automodel(from_sites(row, col, case.layout), values, case.choice, {"soil": soil}, _FEW_SHUFFLES).fits[0]
        return _covered(fit, truth) if fit else None

    return _means(replicate(_draw, test, [case], runs, 0))


def _covered(fit: Fit, truth: dict[str, float]) -> dict[str, bool]:
    terms = zip(fit.names, fit.estimate, fit.std_err)
    return {name: abs(estimate - truth.get(name, 0)) <= 1.96 * std_err for name, estimate, std_err in terms}


def _means(outcomes: Array) -> tuple[dict[str, float], int]:
    """Return the mean of each key over an array of dicts, and their number."""
    return {key: float(np.mean([outcome[key] for outcome in outcomes])) for key in outcomes[0]}, len(outcomes)


def _by_term(covered: dict[str, float]) -> str:
    return ", ".join(f"{term} {share:.1%}" for term, share in covered.items())


@cache
def _sites(case: ModelCase) -> tuple[Ints, Ints, Ints]:
    """Return the sites that are simulated, and which of them are surveyed."""
    side = case.size + 2 * BORDER * case.cut
    row, position = np.divmod(np.arange(side**2), side)
    col = position - row // 2 * (case.layout is Pattern.TRIANGULAR)
    kept = np.random.default_rng(0).random(side**2) >= case.empty
    if not case.cut:
        return row[kept], col[kept], np.arange(kept.sum())
    inside = (np.minimum(row, position) >= BORDER) & (np.maximum(row, position) < side - BORDER)
    return row, col, np.flatnonzero(kept & inside)


def _weights(case: ModelCase) -> tuple[Ints, Floats]:
    lags = nearest_lags(case.layout)
    return lags, np.where(lags[:, 0] == 0, case.along, case.across)


def _intercept(case: ModelCase) -> float:
    weights = _weights(case)[1]
    return logistic_intercept(INCIDENCE, float(weights.mean()), 2 * len(weights))


@cache
def _filter(case: ModelCase) -> Callable[[Floats], Floats]:
    """Return the function that turns noise into a simultaneous or one-sided field."""
    row, col, _ = _sites(case)
    matrix = sparse.identity(len(row))
    for lag, weight in zip(*_weights(case)):
        lags = np.array([-lag] if case.choice.model == Model.ONE_SIDED else [lag, -lag])
        matrix = matrix - weight * adjacency(neighbour_table(row, col, lags))
    return splu(matrix.tocsc()).solve


def _draw(case: ModelCase, rng: Rng) -> tuple[Ints, Ints, Floats, Floats]:
    (row, col, seen), (lags, weights) = _sites(case), _weights(case)
    soil = rng.standard_normal(len(row))
    if case.presence:
        missing = np.tile(weights, 2) @ (neighbour_table(row, col, np.concatenate([lags, -lags])) == len(row))
        values = auto_logistic(row, col, lags, weights, _intercept(case) + SLOPE * soil + INCIDENCE * missing, rng, 40)
    elif case.choice.model == Model.CONDITIONAL:
        values = MEAN + SLOPE * soil + auto_normal(row, col, lags, weights, rng)
    else:
        values = MEAN + SLOPE * soil + _filter(case)(rng.standard_normal(len(row)))
    return row[seen], col[seen], soil[seen], values[seen]


DrawValues = Callable[[Ints, Ints, Rng], Floats]


def _grown(model: GrowthModel, variation: float = 1.0) -> DrawValues:
    return lambda row, col, rng: draw_growth(row, col, Pattern.SQUARE, Growth(model, 0.95, 1, variation), rng)


_patches = _grown(GrowthModel.PATCHES)
# Fields in which no tree is an outlier.
FIELDS: dict[str, DrawValues] = {
    "normal": _grown(GrowthModel.NORMAL),
    "log-normal": _grown(GrowthModel.LOG_NORMAL),
    "very skewed": _grown(GrowthModel.LOG_NORMAL, 4.0),
    "skewed to the left": lambda row, col, rng: -rng.exponential(size=len(row)),
    "heavy tails": lambda row, col, rng: rng.standard_t(3, len(row)),
    "counts, mostly zero": _grown(GrowthModel.COUNTS),
    "small counts": lambda row, col, rng: rng.poisson(1, len(row)).astype(float),
    "patches": _patches,
    "competition": _grown(GrowthModel.COMPETITION),
    "log-normal patches": lambda row, col, rng: np.exp(_patches(row, col, rng)),
    "counts in patches": lambda row, col, rng: rng.poisson(np.exp(_patches(row, col, rng) - 2)).astype(float),
    "patches with skewed noise": lambda row, col, rng: _patches(row, col, rng) + rng.exponential(0.7, len(row)),
    "a gradient": lambda row, col, rng: 4 * row / row.max() + rng.standard_normal(len(row)),
    "a gradient with skewed noise": lambda row, col, rng: 3 * row / row.max() + rng.exponential(size=len(row)),
    "a status": lambda row, col, rng: (rng.random(len(row)) < 0.1).astype(float),
}


def residual_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate how often the residual map colours a tree in a field that has no outlier."""
    return table(["field", "maps with a colour", "with the trend"], in_parallel(_residual_row, FIELDS, runs))


def _residual_row(name: str, runs: int) -> Row:
    return [name, *(f"{false_colours(FIELDS[name], runs, Choice(trend=trend)):.1%}" for trend in (False, True))]


def false_colours(field: DrawValues, runs: int, choice: Choice = Choice()) -> float:
    """Return the share of sound fits whose residual map colours any tree, at a false discovery rate of 0.05."""
    row, col, _ = _sites(ModelCase())

    def test(values: Floats) -> bool | None:
        result = automodel(from_sites(row, col), values, choice, None, _FEW_SHUFFLES)
        return bool(result.sig.any()) if result.fits[0] else None

    return float(replicate(lambda draw, rng: draw(row, col, rng), test, [field], runs, 0).mean())


def outlier_study(runs: int = 100) -> Iterator[str]:
    """Tabulate how near the top of the list of trees to inspect a planted outlier comes."""
    row, col = np.divmod(np.sort(np.random.default_rng(0).permutation(900)[72:]), 30)
    growth = draw_growth(row, col, Pattern.SQUARE, Growth(strength=0.6), np.random.default_rng(0))
    blocks = {"simulated 30 × 30": (row, col, growth)}
    if DATA.is_dir():
        for name, file in (
            ("1,000 orange trees", "orange_yield"),
            ("Mercer and Hall's 500 plots", "wheat_mercer_hall"),
        ):
            row, col, harvest = np.loadtxt(DATA / f"{file}.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
            blocks[name] = row.astype(int), col.astype(int), harvest
    else:
        yield f"The rows for real trials need their files in {DATA}.\n"

    def rows() -> Iterator[Row]:
        for name, block in blocks.items():
            for change, size in (("set to zero", None), ("4 sd down", -4), ("4 sd up", 4)):
                ranks = planted_ranks(*block, size, runs)
                yield name, change, (ranks == 1).sum(), (ranks <= 10).sum()

    yield from table(["block", "change", "first on its side", "in the first 10"], rows())


def planted_ranks(row: Ints, col: Ints, values: Floats, size: float | None, runs: int) -> Ints:
    """Return the ranks, on their side, of random trees that are each moved by ``size`` sds, or else set to zero."""

    def plant(tree: int, _: Rng) -> tuple[int, Floats]:
        planted = values.astype(float)
        planted[tree] = 0 if size is None else values[tree] + size * values.std()
        return tree, planted

    def rank(outlier: tuple[int, Floats]) -> int:
        tree, planted = outlier
        scores = automodel(from_sites(row, col), planted, testing=_FEW_SHUFFLES).score * np.sign(size or -1)
        return (scores >= scores[tree]).sum()

    return replicate(plant, rank, np.random.default_rng(0).permutation(len(row)), runs, 0)


@dataclass(frozen=True)
class CountCase:
    """A square block of counts with one covariate."""

    intercept: float
    along: float = 0.0
    across: float = 0.0
    trials: tuple[int, int] | None = None  # the fewest and the most; None for Poisson counts
    banded: bool = False  # trials rise across the block, as with age, instead of varying at random
    extra: float = 0.0  # overdispersion: the correlation within a tree, or the squared variation of its Poisson mean
    soil: float = SLOPE  # at 0 the covariate is not fitted either


COUNT_CASES = {
    "binomial, 10 trials": CountCase(-2, 0.12, 0.06, (10, 10)),
    "binomial, 2 to 20 trials": CountCase(-2, 0.08, 0.04, (2, 20)),
    "binomial, overdispersed": CountCase(-2, 0.08, 0.04, (10, 10), extra=0.2),
    "Poisson, competition": CountCase(1.5, -0.1, -0.05),
    "Poisson, competition, overdispersed": CountCase(1.5, -0.06, -0.03, extra=0.5),
    "independent binomial, 10 trials": CountCase(-1, trials=(10, 10), soil=0),
    "independent binomial, 1 to 40 trials in bands": CountCase(-2.5, trials=(1, 40), banded=True, soil=0),
    "the same, overdispersed": CountCase(-1.5, trials=(1, 40), banded=True, extra=0.2, soil=0),
    "independent binomial, 2 to 20 trials, overdispersed": CountCase(-1, trials=(2, 20), extra=0.2),
    "independent Poisson, mostly zero": CountCase(-1),
    "independent Poisson, overdispersed": CountCase(1, extra=1),
}


def count_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the coverage, false alarms and warnings of the models for counts."""
    rates = ["false alarms", "maps with a colour", "warned of overdispersion"]
    return table(["counts", "sound fits", "coverage by term", *rates], in_parallel(_count_row, COUNT_CASES, runs))


def _count_row(name: str, runs: int) -> Row:
    rates, sound = count_rates(COUNT_CASES[name], runs)
    alarms, coloured, warned = (f"{rates.pop(key):.1%}" for key in ("verdict", "coloured", "warned"))
    return [name, sound, _by_term(rates), "–" if COUNT_CASES[name].along else alarms, coloured, warned]


def count_rates(case: CountCase, runs: int) -> tuple[dict[str, float], int]:
    """Return each term's coverage and the shares with a warning, a verdict or a colour, and the count of sound fits."""
    truth = {"intercept": case.intercept, "soil": case.soil, "along": case.along, "across": case.across}
    # Only independent counts can raise a false alarm.
    testing = _FEW_SHUFFLES if case.along else Testing(permutations=99)

    def test(trees: dict[str, Floats]) -> dict[str, bool] | None:
        law, soil = Law(1.0 * trees["trials"] if case.trials else None), {"soil": trees["soil"]} if case.soil else {}
        result = automodel(from_sites(trees["row"], trees["col"]), trees["count"], Choice(), soil, testing, counts=law)
        if not (fit := result.fits[0]):
            return None
        flags = {"warned": fit.overdispersed, "verdict": result.test.sig != 0, "coloured": bool(result.sig.any())}
        return {**_covered(fit, truth), **flags}

    return _means(replicate(draw_counts, test, [case], runs, 0))


def draw_counts(case: CountCase, rng: Rng, size: int = 30) -> dict[str, Floats]:
    """Draw counts by Gibbs sampling, on the two colours of a chessboard in turn."""
    row, col, _ = _sites(ModelCase(size=size))
    soil, (fewest, most) = rng.standard_normal(len(row)), case.trials or (1, 1)
    trials = fewest + row * (most - fewest) // row.max() if case.banded else rng.integers(fewest, most + 1, len(row))
    neighbours = neighbour_table(row, col, np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]))
    weights, counts = np.repeat([case.along, case.across], 2), np.zeros(len(row))
    for sweep in range(40 if weights.any() else 2):
        colour = (row + col) % 2 == sweep % 2
        nearby = weights @ np.append(counts, counts.mean())[neighbours[:, colour]]
        linear = case.intercept + case.soil * soil[colour] + nearby
        if case.trials:
            chance, precision = expit(linear), 1 / (case.extra or 1) - 1
            chance = rng.beta(chance * precision, (1 - chance) * precision) if case.extra else chance
            counts[colour] = rng.binomial(trials[colour], chance)
        else:
            frailty = rng.gamma(1 / case.extra, case.extra, colour.sum()) if case.extra else 1
            counts[colour] = rng.poisson(np.exp(linear) * frailty)
    return {"row": row, "col": col, "soil": soil, "count": counts, "trials": trials}
