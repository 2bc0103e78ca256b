"""What one neighbour does to a tree, in a manager's units, for a block and for the layer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.text import tr
from ...report import wording
from ...report.findings import Section, Table
from ...survey.source import listing
from .fitting import Fit
from .sections import term_label
from .statistic import AutoModel
from .tables import FIRST_ORDER, REACH


@dataclass(frozen=True)
class Effect:
    """A shift in a measurement, or else the logarithm of a ratio."""

    size: float
    std_err: float


def step_of(result: AutoModel) -> float:
    """How far the neighbour of the finding stands out: a power of ten near the usual spread."""
    if result.presence:
        return 1.0
    spread = np.median([sample.values.std() for sample, fit in zip(result.samples, result.fits) if fit])
    if result.counts:
        return float(10 ** np.floor(np.log10(max(spread, 1))))
    return float(10 ** np.round(np.log10(spread)))


def block_effects(fit: Fit, step: float) -> dict[str, Effect]:
    """Each term's effect. For a status or count it is a ratio of the block's means, with the delta method's error."""
    observations, names = fit.scheme.observations, fit.scheme.names
    linear, law = fit.linear, observations.law
    if linear is None or law is None:
        errors = fit.std_err[-len(names) :]
        return {name: Effect(step * size, step * error) for name, size, error in zip(names, fit.weights, errors)}
    base = np.column_stack(
        [observations.design, *(linear.sums if observations.counted else np.zeros_like(linear.sums))]
    )

    def level(design: Floats) -> tuple[float, Floats]:
        mean = law.mean(design @ linear.coefficients)
        return float(np.log(mean.sum())), law.variance(mean) @ design / mean.sum()

    effects, (low, low_slope) = {}, level(base)
    for name, unit in zip(names, np.eye(base.shape[1])[-len(names) :]):
        high, high_slope = level(base + step * unit)
        slope = high_slope - low_slope
        effects[name] = Effect(high - low, float(np.sqrt(slope @ linear.covariance @ slope)))
    return effects


def mean_effects(fits: Sequence[Fit], step: float) -> dict[str, Effect]:
    """The mean over the blocks that have each term, weighted by their trees."""
    found: dict[str, list[tuple[int, float, float]]] = {}
    for fit in fits:
        for term, own in block_effects(fit, step).items():
            found.setdefault(term, []).append((len(fit.fitted), own.size, own.std_err))
    return {
        term: Effect(trees @ sizes / trees.sum(), float(np.linalg.norm(trees * errors) / trees.sum()))
        for term, rows in found.items()
        for trees, sizes, errors in [np.array(rows).T]
    }


def lead(result: AutoModel) -> tuple[list[str], list[str]]:
    """The sentence that opens the finding, and any that qualifies the verdict after it."""
    fits = [fit for fit in result.fits if fit]
    if not fits:
        return [], []
    step = step_of(result)
    effects, side, name = mean_effects(fits, step), result.test.sig, None
    if not _agreeing(effects, side) and (clearest := _clearest(result)):
        fit, name, side = clearest
        effects = block_effects(fit, step)
    terms, agreeing = [term for term in FIRST_ORDER if term in effects], _agreeing(effects, side)
    if side and not agreeing:
        return [], [tr("The fitted weights do not bear that verdict out: see the report.")]
    terms = agreeing if side and not set(terms) & set(agreeing) else terms
    effect = _clause({term: effects[term] for term in terms}, result, step)
    if len(result.samples) == 1:
        text = f"{effect[0].upper()}{effect[1:]}."
    elif name is None:
        text = tr("On average over the blocks fitted, {effect}.", effect=effect)
    else:
        text = tr("In block {name}, the clearest case, {effect}.", name=name, effect=effect)
    if not side or set(terms) <= set(agreeing):
        return [text], []
    places = {"along": tr("in the same row"), "across": tr("across rows"), "common": tr("off the lattice")}
    where = listing([places[term] for term in terms if term in agreeing])
    if name is None or len(result.samples) == 1:
        return [text], [tr("That verdict holds only {where}.", where=where)]
    return [text], [tr("The verdict of block {name} holds only {where}.", name=name, where=where)]


def _agreeing(effects: Mapping[str, Effect], side: float) -> list[str]:
    return [term for term, own in effects.items() if own.size * side > 0]


def _clearest(result: AutoModel) -> tuple[Fit, str, float] | None:
    """A significant block with its side: if there is one, a block that shares the layer's verdict."""

    def strength(fit: Fit, side: float) -> float:
        return float((np.sign(side) * fit.weights / fit.std_err[-len(fit.weights) :]).max())

    blocks = zip(result.fits, result.samples, result.test.blocks)
    shown = [(fit, sample.grid.name, test.sig) for fit, sample, test in blocks if fit and test.sig]
    return max(shown, key=lambda own: (own[2] * result.test.sig > 0, strength(own[0], own[2])), default=None)


def _figure(size: float, result: AutoModel) -> str:
    if result.discrete:
        return wording.figures(np.exp(min(size, 50)), 1)[0]
    return "+" * int(size > 0) + wording.figure(size)


def _clause(effects: Mapping[str, Effect], result: AutoModel, step: float) -> str:
    def phrase(term: str, size: str) -> str:
        return {
            "along": tr("{size} in the same row", size=size),
            "across": tr("{size} across rows", size=size),
            "common": size,
        }.get(term) or f"{size} ({term_label(term).lower()})"

    amounts = listing([phrase(term, _figure(own.size, result)) for term, own in effects.items()])
    return tr("{effect} by {amounts}", effect=_meaning(result, step), amounts=amounts)


def _meaning(result: AutoModel, step: float) -> str:
    if result.presence:
        return tr("one affected neighbour, against none, multiplies a tree's chance of being affected")
    if result.counts:
        return tr(
            "a count that is {step} higher on one neighbour multiplies a tree's expected count",
            step=wording.figure(step),
        )
    return tr("a neighbour that is {step} above the mean changes a tree's expected value", step=wording.figure(step))


def effect_section(result: AutoModel) -> Section:
    """The effects with their intervals: of all blocks, then of each."""
    step = step_of(result)
    fitted = [(sample.grid.name, fit) for sample, fit in zip(result.samples, result.fits) if fit]

    def rows(name: str, effects: Mapping[str, Effect]) -> Iterator[tuple[str, ...]]:
        for term, own in effects.items():
            size, low, high = (_figure(own.size + side * REACH * own.std_err, result) for side in (0, -1, 1))
            yield name, term_label(term), size, tr("{low} to {high}", low=low, high=high)

    text = tr("By how much {effect}.", effect=_meaning(result, step))
    found = [row for name, fit in fitted for row in rows(name, block_effects(fit, step))]
    if len(fitted) > 1:
        found = [*rows(tr("All blocks"), mean_effects([fit for _, fit in fitted], step)), *found]
        text += " " + tr("The figure for all blocks is the mean of these blocks, weighted by their trees.")
    header = [tr("Block"), tr("Neighbour"), tr("Effect"), tr("95% interval")]
    return Section(tr("How much neighbours matter"), [text, Table(header, found)])
