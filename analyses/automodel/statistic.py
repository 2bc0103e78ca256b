"""A neighbour model for every block of a layer, and the test of whether neighbours matter at all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Callable

import numpy as np

from ...core.arrays import Floats, Ints, batch_sizes
from ...core.errors import InputError
from ...core.inference.corrections import correct, sig_class
from ...core.inference.shuffle_test import LayerTest, Trial, prepare_trials, shuffle_test
from ...core.inference.shuffles import BATCH, shuffles
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import BlockSample, block_samples, is_presence, lattice_samples
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from ...survey.fields.covariates import CovariateClasses, as_numbers
from .design import ModelData, Scheme, prepare
from .diagnostics import FrequencyTable, OrderTest, compare_orders, frequency_tables, residual_p_values, residual_scores
from .fitting import Choice, Fit, fit_model
from .regression import Law, regress

# A covariate with the name of one of the model's terms gets a suffix.
_TERM_NAMES = "intercept trend_row trend_col common along across along_2 across_2 diagonal diag_left diag_right"
# The fewest trees of a covariate's class that give it an estimate in a block.
MIN_CLASS = 5
# Counts are shuffled within at most this many groups of like variance, of about this many trees or more.
_GROUPS, _GROUP_TREES = 12, 20


@dataclass(frozen=True, eq=False)
class ExcludedClass:
    """A class of a covariate for which one block can give no estimate."""

    block: int
    field: str
    name: str
    trees: Ints
    rare: bool  # or else wholly affected or unaffected, so that its estimate would be infinite


@dataclass(frozen=True, eq=False)
class AutoModel:
    """The result for a layer. Tuples have an element for each block, and arrays one for each tree."""

    choice: Choice
    presence: bool
    counts: Law | None  # None unless the values are counts
    covariates: tuple[str, ...]
    samples: tuple[BlockSample, ...]
    fits: tuple[Fit | None, ...]  # None where ``test.blocks`` gives a reason
    test: LayerTest  # of whether neighbours matter at all
    fitted: Floats
    residual: Floats
    p_value: Floats
    q_value: Floats
    sig: Floats
    score: Floats  # by which trees are ranked for inspection
    excluded: tuple[ExcludedClass, ...]  # the classes that are left out of ``samples``
    progress: Progress  # stays at 100%, so that work put off until an output needs it can still be cancelled
    _orders: dict[int, list[OrderTest]] = field(default_factory=dict)

    @property
    def discrete(self) -> bool:
        """Whether the values are a status or counts."""
        return self.presence or self.counts is not None

    @property
    def named_fits(self) -> list[tuple[str, Fit]]:
        """The name and fit of each block that has a fit."""
        return [(sample.grid.name, fit) for sample, fit in zip(self.samples, self.fits) if fit]

    @cached_property
    def step(self) -> float:
        """The difference in one neighbour at which effects are quoted: a power of ten near the usual spread."""
        if self.presence:
            return 1.0
        spread = np.median([sample.values.std() for sample, fit in zip(self.samples, self.fits) if fit])
        return float(10 ** (np.floor(np.log10(max(spread, 1))) if self.counts else np.round(np.log10(spread))))

    def orders(self, block: int) -> list[OrderTest]:
        """Return the comparison of orders in a block, or none if it has no fit."""
        if block not in self._orders:
            fit = self.fits[block]
            self._orders[block] = compare_orders(fit, self.choice, self.test.testing.seed, self.progress) if fit else []
        return self._orders[block]

    def frequencies(self, block: int) -> list[FrequencyTable]:
        """Return a block's χ² tables, or none if it has no fit."""
        self.progress(1)
        fit = self.fits[block]
        return frequency_tables(fit.scheme.data, self.choice.terms) if fit else []


def automodel(
    lattice: Lattice,
    values: Floats,
    choice: Choice = Choice(),
    covariates: Mapping[str, Floats | CovariateClasses] | None = None,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
    counts: Law | None = None,
) -> AutoModel:
    """Fit and test each block separately. NaN, in the values or a covariate, is an empty site.

    ``counts`` is the law of values that are counts. Without it, or with one trial each, 0 and 1 are a status.
    """
    covariates = {
        f"{name}_field" if name in _TERM_NAMES.split() else name: column for name, column in (covariates or {}).items()
    }
    values = _complete_cases(values, covariates)
    if counts and counts.trials is not None and (counts.trials[~np.isnan(values)] == 1).all():
        counts = None
    presence = is_presence(values) and not counts
    choice.check(discrete=presence or counts is not None)

    gather = lattice_samples if choice.needs_lags else block_samples
    samples = gather(lattice, values)
    classes = {name: column for name, column in covariates.items() if isinstance(column, CovariateClasses)}
    most = np.ones(len(values)) if presence else None
    if counts:
        most = np.full(len(values), np.inf) if counts.trials is None else counts.trials
    excluded: list[ExcludedClass] = []
    for index, sample in enumerate(samples):
        excluded += _excluded_classes(index, sample.trees, classes, values, most)
    if excluded:
        values[np.concatenate([group.trees for group in excluded])] = np.nan
        samples = gather(lattice, values)

    def fit_block(sample: BlockSample, part: Progress) -> tuple[Fit, Trial]:
        sample.require_testable(one_row=True)
        fit = fit_model(prepare(sample, covariates, choice.trend, counts), choice, testing.seed, part)
        part(1)
        return fit, _dependence_trial(fit.scheme)

    fits, trials = prepare_trials(samples, fit_block, progress.part(0, 0.57))
    fitted, score, p_value = np.full((3, len(lattice)), np.nan)
    for (sample, fit), part in progress.part(0.57, 0.6).over(list(zip(samples, fits))):
        if fit:
            fitted[sample.trees], score[sample.trees] = fit.fitted, residual_scores(fit)
            p_value[sample.trees] = residual_p_values(fit, part)
    test = shuffle_test(trials, testing, progress.part(0.6, 1))
    q_value, residual = correct(p_value, testing.correction), values - fitted
    return AutoModel(
        choice=choice,
        presence=presence,
        counts=counts,
        covariates=tuple(covariates),
        samples=tuple(samples),
        fits=tuple(fits),
        test=test,
        fitted=fitted,
        residual=residual,
        p_value=p_value,
        q_value=q_value,
        sig=sig_class(q_value, residual, testing.alpha),
        score=score,
        excluded=tuple(excluded),
        progress=progress.part(1, 1),
    )


def _complete_cases(values: Floats, covariates: Mapping[str, Floats | CovariateClasses]) -> Floats:
    """Return the values with NaN for each tree that lacks a covariate, and refuse any that cannot be fitted."""
    values = np.asarray(values, dtype=float)
    numbers = [as_numbers(covariate) for covariate in covariates.values()]
    for column in numbers:
        values = np.where(np.isnan(column), np.nan, values)
    if covariates and np.isnan(values).all():
        raise InputError(tr("No tree has both a value and every covariate. Choose fewer covariates."))
    if max(np.abs(np.nan_to_num(column)).max() for column in (values, *numbers)) > 1e100:
        raise InputError(tr("A value is beyond 10¹⁰⁰. If it means no tree, enter it as an empty value."))
    return values


def _excluded_classes(
    block: int, trees: Ints, covariates: Mapping[str, CovariateClasses], values: Floats, most: Floats | None
) -> list[ExcludedClass]:
    """Return the classes to leave out. ``most`` is each tree's highest possible value, or None for a measurement.

    They are not merged with another class, since a resistant clone would then pass for a patch of health.
    """
    excluded: list[ExcludedClass] = []
    while True:
        before = len(excluded)
        for name, classes in covariates.items():
            for code in np.unique(classes.codes[trees]):
                inside = classes.codes[trees] == code
                members = trees[inside]
                uniform = most is not None and (not values[members].any() or (values[members] == most[members]).all())
                if len(members) < MIN_CLASS or uniform:
                    excluded.append(ExcludedClass(block, name, classes.names[code], members, len(members) < MIN_CLASS))
                    trees = trees[~inside]
        if not len(trees):
            return []  # the fit itself will give the better reason
        if len(excluded) == before:
            return excluded


def _dependence_trial(scheme: Scheme) -> Trial:
    """Score each term by the sum of products of neighbours' residuals from the trend and covariates.

    That is the score for its weight at zero in every one of the models. The residuals are shuffled and regressed afresh
    (Freedman and Lane 1983). A status with regressors is drawn from its fitted chances instead, since the variance of
    its residuals differs from tree to tree.
    """
    data = scheme.data
    forward = slice(None) if scheme.side or data.table is not None else slice(len(scheme.lags) // 2)
    has_regressors = data.design.shape[1] > 1

    def statistics(residuals: Floats) -> Floats:
        padded = np.concatenate([residuals, np.zeros((len(residuals), 1))], axis=1)
        sums = np.zeros((len(residuals), len(scheme.names)))
        for term, beside in zip(scheme.term[forward], scheme.table[forward]):
            sums[:, term] += np.einsum("st,st->s", residuals, padded.take(beside, axis=1))
        return sums / np.einsum("st,st->s", residuals, residuals)[:, None]

    if data.presence and has_regressors:
        null = regress(data.design, data.values, data.law)
        residuals, chance = null.residuals, data.values - null.residuals
        refit = null.inverse @ (data.design.T * (chance * (1 - chance)))

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            for size in batch_sizes(count, max(1, BATCH // len(data))):
                errors = (rng.random((size, len(data))) < chance) - chance
                # One Newton step stands in for a new fit.
                yield statistics(errors - errors @ data.design @ refit)

    elif data.law and data.are_counts:
        residuals, groups, refitted = _count_residuals(data, data.law)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            for batch in shuffles(residuals, rng, count, groups):
                yield statistics(refitted(batch))

    else:
        residuals = data.detrended(data.values)

        def draw(rng: np.random.Generator, count: int) -> Iterator[Floats]:
            for batch in shuffles(residuals, rng, count):
                yield statistics(data.detrended(batch) if has_regressors else batch)

    return Trial(statistics(residuals[None])[0], draw, len(data), data.fingerprint)


def _count_residuals(data: ModelData, law: Law) -> tuple[Floats, Ints, Callable[[Floats], Floats]]:
    """Return Pearson's residuals without neighbours, the groups to shuffle them in, and how to regress them afresh.

    Overdispersion widens the residuals of trees with many trials most, so only like trees change places.
    """
    null = regress(data.design, data.values, law)
    sd = law.sd(data.values - null.residuals)
    size = (sd / sd.max()).round(9)
    count = int(np.clip(len(data) // _GROUP_TREES, 1, _GROUPS))
    groups = np.searchsorted(np.sort(size), size) * count // len(data)
    basis = np.linalg.qr(data.design * sd[:, None])[0]
    return null.residuals / sd, groups, lambda batch: batch - batch @ basis @ basis.T
