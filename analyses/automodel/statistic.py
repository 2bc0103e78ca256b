"""A neighbour model for every block of a layer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError, NotTestable
from ...core.inference.corrections import correct, sig_class
from ...core.inference.shuffle_test import LayerTest, Trial, shuffle_test
from ...core.lattice.blocks import Lattice
from ...core.lattice.samples import BlockSample, block_samples, is_presence, lattice_samples, per_tree
from ...core.options import Testing
from ...core.progress import SILENT, Progress
from ...core.text import tr
from ...survey.fields.covariates import Classes, as_numbers
from .classes import Unfit, unfit_classes
from .dependence import dependence_trial
from .fitting import Choice, Fit, fit_model
from .laws import Law
from .observations import prepare
from .orders import Order, compare_orders
from .residuals import residual_p_values, residual_scores

_OWN_TERMS = "intercept trend_row trend_col common along across along_2 across_2 diagonal diag_left diag_right"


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
    unfit: tuple[Unfit, ...]  # the classes that are left out of ``censuses``
    progress: Progress  # at its end: work that is put off until an output needs it can still be cancelled
    _orders: dict[int, list[Order]] = field(default_factory=dict)

    @property
    def discrete(self) -> bool:
        """Whether the values are a status or counts."""
        return self.presence or self.counts is not None

    def orders(self, block: int) -> list[Order]:
        """The comparison of orders in a block; none if it has no fit."""
        if block not in self._orders:
            fit = self.fits[block]
            self._orders[block] = compare_orders(fit, self.choice, self.test.testing.seed, self.progress) if fit else []
        return self._orders[block]


def automodel(
    lattice: Lattice,
    values: Floats,
    choice: Choice = Choice(),
    covariates: Mapping[str, Floats | Classes] | None = None,
    testing: Testing = Testing(),
    progress: Progress = SILENT,
    counts: Law | None = None,
) -> AutoModel:
    """Fit each block on its own. NaN, in the values or a covariate, is an empty site.

    ``counts`` is the law of values that are counts. Without it, or with one trial each, 0 and 1 are a status.
    """
    given = {f"{name}_field" if name in _OWN_TERMS.split() else name: own for name, own in (covariates or {}).items()}
    values = np.asarray(values, dtype=float)
    numbers = [as_numbers(own) for own in given.values()]
    for own in numbers:
        values = np.where(np.isnan(own), np.nan, values)
    if given and np.isnan(values).all():
        raise InputError(tr("No tree has both a value and every covariate. Choose fewer covariates."))
    if max(np.abs(np.nan_to_num(own)).max() for own in (values, *numbers)) > 1e100:
        raise InputError(tr("A value is beyond 10¹⁰⁰. If it means no tree, enter it as an empty value."))
    if counts and counts.trials is not None and (counts.trials[~np.isnan(values)] == 1).all():
        counts = None
    presence = is_presence(values) and not counts
    choice.check(presence or counts is not None)

    gather = lattice_samples if choice.needs_lags else block_samples
    samples = gather(lattice, values)
    classes = {name: own for name, own in given.items() if isinstance(own, Classes)}
    most = np.ones(len(values)) if presence else None
    if counts:
        most = np.full(len(values), np.inf) if counts.trials is None else counts.trials
    unfit = [
        own for index, sample in enumerate(samples) for own in unfit_classes(index, sample.trees, classes, values, most)
    ]
    if unfit:
        values[np.concatenate([own.trees for own in unfit])] = np.nan
        samples = gather(lattice, values)
    fits: list[Fit | None] = [None] * len(samples)
    trials: list[Trial | NotTestable] = []
    expected, chances, scores = [], [], []
    for (index, sample), part in progress.part(0, 0.6).over(list(enumerate(samples))):
        try:
            sample.require_testable(one_row=True)
            fit = fit_model(prepare(sample, given, choice.trend, counts), choice, testing.seed, part.part(0, 0.95))
            part(0.95)
            trials.append(dependence_trial(fit.scheme))
        except NotTestable as reason:
            trials.append(reason)
            continue
        fits[index] = fit
        expected.append((sample, fit.fitted))
        scores.append((sample, residual_scores(fit)))
        part(0.97)
        chances.append((sample, residual_p_values(fit, part.part(0.97, 1))))
        part(1)
    test = shuffle_test(trials, testing, progress.part(0.6, 1))

    fitted, p_value = per_tree(len(lattice), expected), per_tree(len(lattice), chances)
    q_value, residual = correct(p_value, testing.correction), values - fitted
    trees = (
        fitted,
        residual,
        p_value,
        q_value,
        sig_class(q_value, residual, testing.alpha),
        per_tree(len(lattice), scores),
    )
    return AutoModel(
        choice,
        presence,
        counts,
        tuple(given),
        tuple(samples),
        tuple(fits),
        test,
        *trees,
        tuple(unfit),
        progress.part(1, 1),
    )
