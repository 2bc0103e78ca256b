"""How often automodel's 95% intervals cover the truth, and how often its residual map colours a tree falsely.

python -m scripts.automodel_study [RUNS [counts]]
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import cache
from typing import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import expit

from plantation_lattice.analyses.automodel import Method, Model, Terms
from plantation_lattice.analyses.automodel.design import prepare
from plantation_lattice.analyses.automodel.diagnostics import residual_p_values, residual_scores
from plantation_lattice.analyses.automodel.fitting import Choice, Fit, fit_model
from plantation_lattice.analyses.automodel.regression import Law
from plantation_lattice.analyses.automodel.statistic import automodel
from plantation_lattice.core.arrays import Floats, Ints
from plantation_lattice.core.errors import NotTestable
from plantation_lattice.core.graph.lattice_neighbours import adjacency, neighbour_table
from plantation_lattice.core.inference.corrections import correct
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Correction, GrowthModel, Pattern, Testing
from plantation_lattice.core.simulation.auto_models import auto_logistic, auto_normal, logistic_intercept
from plantation_lattice.core.simulation.estate import Growth, draw_growth, nearest_lags

MEAN, SLOPE, INCIDENCE = 50.0, 0.5, 0.25
# Trees that are simulated beyond each side of a block that is cut from a larger field.
BORDER = 12


@dataclass(frozen=True)
class Case:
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
    "conditional, likelihood": Case(),
    "conditional, likelihood, triangular": Case(along=0.2, across=0.1, layout=Pattern.TRIANGULAR),
    "conditional, likelihood, competition": Case(along=-0.25, across=-0.1),
    "conditional, likelihood, strong": Case(along=0.29, across=0.19),
    "conditional, likelihood, 12 x 12": Case(size=12),
    "conditional, likelihood, second order": Case(Choice(terms=Terms.DIAGONALS)),
    "conditional, likelihood, cut from a field": Case(cut=True),
    "conditional, coding": Case(_CODING),
    "conditional, Whittle": Case(_WHITTLE, cut=True),
    "simultaneous, likelihood": Case(Choice(Model.SIMULTANEOUS), 0.2, 0.1),
    "simultaneous, Whittle": Case(Choice(Model.SIMULTANEOUS, Method.WHITTLE), 0.2, 0.1, cut=True),
    "one-sided, likelihood": Case(Choice(Model.ONE_SIDED), 0.45, 0.2),
    "one-sided, coding": Case(Choice(Model.ONE_SIDED, Method.CODING), 0.45, 0.2),
    "one-sided, Whittle": Case(Choice(Model.ONE_SIDED, Method.WHITTLE), 0.45, 0.2, cut=True),
    "auto-logistic, pseudo-likelihood": Case(along=0.9, across=0.5, presence=True),
    "auto-logistic, pseudo-likelihood, triangular": Case(Choice(), 0.6, 0.4, True, Pattern.TRIANGULAR),
    "auto-logistic, pseudo-likelihood, 15 x 15": Case(along=0.9, across=0.5, presence=True, size=15),
    "auto-logistic, pseudo-likelihood, cut from a field": Case(along=0.9, across=0.5, presence=True, cut=True),
    "auto-logistic, coding": Case(_CODING, 0.9, 0.5, True),
}


def coverage(case: Case, runs: int = 1000, seed: int = 0) -> tuple[dict[str, float], int]:
    """For each term, the share of the sound fits whose 95% interval holds the truth; and how many fits were sound."""
    rng = np.random.default_rng(seed)
    truth = {"intercept": MEAN, "soil": SLOPE, "along": case.along, "across": case.across}
    if case.presence:
        truth["intercept"] = _intercept(case)
    hits: dict[str, list[bool]] = {}
    for _ in range(runs):
        row, col, soil, values = _draw(case, rng)
        if fit := _fit(row, col, case.layout, values, case.choice, {"soil": soil}):
            for name, estimate, std_err in zip(fit.names, fit.estimate, fit.std_err):
                hits.setdefault(name, []).append(abs(estimate - truth.get(name, 0)) <= 1.96 * std_err)
    return {name: float(np.mean(own)) for name, own in hits.items()}, len(hits["intercept"])


def _fit(row: Ints, col: Ints, layout: Pattern, values: Floats, choice: Choice, covariates: dict) -> Fit | None:
    try:
        return fit_model(
            prepare(lattice_samples(from_sites(row, col, layout), values)[0], covariates, choice.trend), choice
        )
    except NotTestable:
        return None


@cache
def _sites(case: Case) -> tuple[Ints, Ints, Ints]:
    """The sites that are simulated, and which of them are surveyed."""
    side = case.size + 2 * BORDER * case.cut
    row, position = np.divmod(np.arange(side**2), side)
    col = position - row // 2 * (case.layout is Pattern.TRIANGULAR)
    kept = np.random.default_rng(0).random(side**2) >= case.empty
    if not case.cut:
        return row[kept], col[kept], np.arange(kept.sum())
    inside = (np.minimum(row, position) >= BORDER) & (np.maximum(row, position) < side - BORDER)
    return row, col, np.flatnonzero(kept & inside)


def _weights(case: Case) -> tuple[Ints, Floats]:
    lags = nearest_lags(case.layout)
    return lags, np.where(lags[:, 0] == 0, case.along, case.across)


def _intercept(case: Case) -> float:
    weights = _weights(case)[1]
    return logistic_intercept(INCIDENCE, float(weights.mean()), 2 * len(weights))


@cache
def _filter(case: Case) -> Callable[[Floats], Floats]:
    """From noise to a simultaneous or one-sided field."""
    row, col, _ = _sites(case)
    matrix = sparse.identity(len(row))
    for lag, weight in zip(*_weights(case)):
        lags = np.array([-lag] if case.choice.model == Model.ONE_SIDED else [lag, -lag])
        matrix = matrix - weight * adjacency(neighbour_table(row, col, lags))
    return splu(matrix.tocsc()).solve


def _draw(case: Case, rng: np.random.Generator) -> tuple[Ints, Ints, Floats, Floats]:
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


Field = Callable[[Ints, Ints, np.random.Generator], Floats]


def _grown(model: GrowthModel, variation: float = 1.0) -> Field:
    return lambda row, col, rng: draw_growth(row, col, Pattern.SQUARE, Growth(model, 0.95, 1, variation), rng)


_patches = _grown(GrowthModel.PATCHES)
# Fields in which no tree is an outlier.
FIELDS: dict[str, Field] = {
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


def false_colours(field: Field, runs: int = 1000, seed: int = 0, choice: Choice = Choice(), size: int = 30) -> float:
    """The share of the sound fits whose residual map colours any tree, at a false discovery rate of 0.05."""
    rng, (row, col, _) = np.random.default_rng(seed), _sites(Case(size=size))
    fits = (_fit(row, col, Pattern.SQUARE, field(row, col, rng), choice, {}) for _ in range(runs))
    least = [correct(residual_p_values(fit), Correction.FDR).min() for fit in fits if fit]
    return float(np.mean(np.array(least) <= 0.05))


def planted_ranks(row: Ints, col: Ints, values: Floats, size: float | None, runs: int = 100) -> Ints:
    """The rank on its side of a random tree that is moved by ``size`` standard deviations, or else set to zero."""
    rng, ranks = np.random.default_rng(0), []
    for tree in rng.permutation(len(row))[:runs]:
        planted = values.astype(float)
        planted[tree] = 0 if size is None else values[tree] + size * values.std()
        sample = lattice_samples(from_sites(row, col), planted)[0]
        scores = residual_scores(fit_model(prepare(sample, {}, False), Choice())) * np.sign(size or -1)
        ranks.append((scores >= scores[sample.trees == tree]).sum())
    return np.array(ranks)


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


def draw_counts(case: CountCase, rng: np.random.Generator, size: int = 30) -> dict[str, Floats]:
    """By Gibbs sampling, on the two colours of a chessboard in turn."""
    row, col, _ = _sites(Case(size=size))
    soil, (fewest, most) = rng.standard_normal(len(row)), case.trials or (1, 1)
    trials = fewest + row * (most - fewest) // row.max() if case.banded else rng.integers(fewest, most + 1, len(row))
    table = neighbour_table(row, col, np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]))
    weights, counts = np.repeat([case.along, case.across], 2), np.zeros(len(row))
    for sweep in range(40 if weights.any() else 2):
        own = (row + col) % 2 == sweep % 2
        linear = case.intercept + case.soil * soil[own] + weights @ np.append(counts, counts.mean())[table[:, own]]
        if case.trials:
            chance, firmness = expit(linear), 1 / (case.extra or 1) - 1
            chance = rng.beta(chance * firmness, (1 - chance) * firmness) if case.extra else chance
            counts[own] = rng.binomial(trials[own], chance)
        else:
            frailty = rng.gamma(1 / case.extra, case.extra, own.sum()) if case.extra else 1
            counts[own] = rng.poisson(np.exp(linear) * frailty)
    return {"row": row, "col": col, "soil": soil, "count": counts, "trials": trials}


def count_rates(case: CountCase, runs: int = 1000, seed: int = 0) -> tuple[dict[str, float], int]:
    """Each term's coverage, and the shares of fits with a warning, a verdict and a colour; and how many were sound."""
    rng = np.random.default_rng(seed)
    hits: dict[str, list[bool]] = {}
    truth = {"intercept": case.intercept, "soil": case.soil, "along": case.along, "across": case.across}
    # Only independent counts can raise a false alarm, so the others need few shuffles.
    testing = Testing(permutations=19 if case.along else 99)
    for _ in range(runs):
        trees = draw_counts(case, rng)
        law, soil = Law(1.0 * trees["trials"] if case.trials else None), {"soil": trees["soil"]} if case.soil else {}
        result = automodel(from_sites(trees["row"], trees["col"]), trees["count"], Choice(), soil, testing, counts=law)
        if fit := result.fits[0]:
            found = {
                name: abs(estimate - truth[name]) <= 1.96 * std_err
                for name, estimate, std_err in zip(fit.names, fit.estimate, fit.std_err)
            }
            found.update(warned=fit.overdispersed, verdict=result.test.sig != 0, coloured=result.sig.any())
            for name, hit in found.items():
                hits.setdefault(name, []).append(hit)
    return {name: float(np.mean(own)) for name, own in hits.items()}, len(hits["intercept"])


def count_table(runs: int) -> None:
    """Print the table of counts in Markdown."""
    print("| counts | sound fits | coverage by term | false alarms | maps with a colour | warned of overdispersion |")
    print("|---|---|---|---|---|---|")
    for name, case in COUNT_CASES.items():
        shares, sound = count_rates(case, runs)
        alarms, coloured, warned = (f"{shares.pop(rate):.1%}" for rate in ("verdict", "coloured", "warned"))
        covered = ", ".join(f"{term} {share:.1%}" for term, share in shares.items())
        print(f"| {name} | {sound} | {covered} | {'–' if case.along else alarms} | {coloured} | {warned} |", flush=True)


def main(runs: int = 1000, only_counts: bool = False) -> None:
    """Print the tables in Markdown."""
    count_table(runs)
    if only_counts:
        return
    print()
    print("| model and method | sound fits | coverage by term |\n|---|---|---|")
    for name, case in CASES.items():
        shares, sound = coverage(case, runs)
        print(
            f"| {name} | {sound} | {', '.join(f'{term} {share:.1%}' for term, share in shares.items())} |", flush=True
        )
    print("\n| field | maps with a colour | with the trend |\n|---|---|---|")
    for name, field in FIELDS.items():
        plain, trend = (false_colours(field, runs, choice=Choice(trend=trend)) for trend in (False, True))
        print(f"| {name} | {plain:.1%} | {trend:.1%} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, "counts" in sys.argv[2:])
