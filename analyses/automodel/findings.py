"""The finding, maps and report of a neighbour model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.text import tr
from ...report import columns, wording
from ...report.additions import SICK
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.presenter import Presenter, Verdict, clustering_verdicts
from ...report.styles import AFFECTED, Class, Style, range_style, significance_style, unknown_class
from ...survey.fields.counts import read_counts
from ...survey.fields.covariates import read_covariates
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import COVARIATES, FAMILY, METHOD, MODEL, TERMS, TREND, TRIALS, Family, Method, Model, Terms, tables
from .fitting import CODING, LIKELIHOOD, PSEUDO, WHITTLE, Choice, Fit, neighbour_effects
from .gaussian import MAX_EXACT
from .regression import Law
from .statistic import MIN_CLASS, AutoModel, automodel

BANDS = ("under 5%", "5 to 10%", "10 to 25%", "25 to 50%", "over 50%")
_BAND_EDGES = (0.05, 0.1, 0.25, 0.5)
# Purples, which keep clear of the red and blue of significance.
_BAND_COLOURS = ("#d5dcd2", "#c3b2d6", "#9a76bd", "#6d3a99", AFFECTED)
_FIRST_ORDER = ("along", "across", "common")


def analyse(request: Request) -> Findings:
    """Fit a model of how strongly each tree depends on its neighbours."""
    survey, choice = request.survey, Choice(request[MODEL], request[METHOD], request[TERMS], request[TREND])
    values, law = _read_values(request)
    covariates = read_covariates(survey, request[COVARIATES])
    result = automodel(survey.lattice, values, choice, covariates, request.testing, request.progress, law)
    opening, qualification = _leading_effect(result)
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Neighbour model"),
        test_name=tr("{model} neighbour model (Bartlett 1975)", model=_model_name(result)),
        verdicts=_verdicts(result),
        # The finding names the excluded classes itself, so they must not be counted again among what was left out.
        used=[
            np.concatenate([sample.trees, *(group.trees for group in result.excluded if group.block == index)])
            for index, sample in enumerate(result.samples)
        ],
        block_columns=partial(_block_columns, result),
        outputs={"OUTPUT": partial(_tree_layer, result), **tables.table_outputs(survey, result)},
        method=_method(result),
        sources=[tr("Bartlett, M. S. (1975). The statistical analysis of spatial pattern.")],
        opening=[opening] if opening else [],
        details=[qualification, *_details(survey, result)],
        sections=partial(_sections, survey, result),
        block_items=partial(tables.block_items, result),
        settings=_settings(result),
        warnings=[*_fit_warnings(result), *_count_warnings(result), *_omission_warnings(result)],
    )
    findings = request.complete(presenter.findings())
    excluded = sum(len(group.trees) for group in result.excluded if result.fits[group.block])
    return replace(findings, trees=findings.trees - excluded)


def _read_values(request: Request) -> tuple[Array, Law | None]:
    """Read the field, with its law if it holds counts. Trials go with the binomial family and with no other."""
    family, trials = request[FAMILY], request[TRIALS]
    if family == Family.BINOMIAL and not trials:
        raise InputError(
            tr('A binomial count needs "Out of" (TRIALS): the field with how many were examined on each tree.')
        )
    if family != Family.BINOMIAL and trials:
        raise InputError(tr('"Out of" (TRIALS) is for a binomial count. Choose that kind of value, or clear it.'))
    if family == Family.BY_FIELD:
        return request.values().data, None
    counts = read_counts(request.survey, request.field, request.meaning, trials)
    return counts.data, Law(counts.trials)


def _verdicts(result: AutoModel) -> tuple[Verdict, Verdict, Verdict]:
    if result.presence:
        return clustering_verdicts(
            tr("a tree is more likely to be affected when its neighbours are"),
            tr("a tree is less likely to be affected when its neighbours are"),
            tr("there is no evidence that a tree's status depends on its neighbours'"),
        )
    if result.counts:
        return clustering_verdicts(
            tr("a tree's count rises and falls with its neighbours'"),
            tr("a tree's count falls as its neighbours' rise"),
            tr("there is no evidence that a tree's count depends on its neighbours'"),
        )
    competition = tr("a tree's value falls as its neighbours' rise, as in competition")
    return (
        Verdict("patchy", tr("a tree's value rises and falls with its neighbours'"), tr("Patchy")),
        Verdict("competition", competition, tr("Competition")),
        Verdict("random", tr("there is no evidence that a tree's value depends on its neighbours'")),
    )


def _leading_effect(result: AutoModel) -> tuple[str, str]:
    """Return the sentence that opens the finding, and one that qualifies the verdict. Either may be blank.

    The effects are the mean over all blocks, unless none of those agrees with the layer's verdict and some block is
    significant: then they are that of the clearest block.
    """
    if not any(result.fits):
        return "", ""
    fits, name, side = [fit for fit in result.fits if fit], None, result.test.sig
    effects = _effects(result, fits)
    if not _agreeing(effects, side) and (clearest := _clearest_block(result)):
        fit, name, side = clearest
        effects = _effects(result, [fit])
    terms, agreeing = [term for term in _FIRST_ORDER if term in effects], _agreeing(effects, side)
    if side and not agreeing:
        return "", tr("The fitted weights do not bear that verdict out: see the report.")
    if side and not set(terms) & set(agreeing):
        terms = agreeing
    amounts = listing([_amount(term, effects[term]) for term in terms])
    effect = tr("{effect} by {amounts}", effect=_effect_meaning(result), amounts=amounts)
    if len(result.samples) == 1:
        opening = wording.sentence(effect)
    elif name is None:
        opening = tr("On average over the blocks fitted, {effect}.", effect=effect)
    else:
        opening = tr("In block {name}, the clearest case, {effect}.", name=name, effect=effect)
    if not side or set(terms) <= set(agreeing):
        return opening, ""
    places = {"along": tr("in the same row"), "across": tr("across rows"), "common": tr("off the lattice")}
    where = listing([places[term] for term in terms if term in agreeing])
    if name is None or len(result.samples) == 1:
        return opening, tr("That verdict holds only {where}.", where=where)
    return opening, tr("The verdict of block {name} holds only {where}.", name=name, where=where)


def _effects(result: AutoModel, fits: Sequence[Fit]) -> dict[str, Effect]:
    """Return the effect of one neighbour in each term, over some blocks."""
    estimates = neighbour_effects(fits, result.step)
    return {term: Effect(*estimate, chance=1 if result.discrete else 0) for term, estimate in estimates.items()}


def _agreeing(effects: Mapping[str, Effect], side: float) -> list[str]:
    return [term for term, effect in effects.items() if side and effect.agrees(side)]


def _clearest_block(result: AutoModel) -> tuple[Fit, str, float] | None:
    """Return the fit, name and side of the clearest significant block, if possible on the layer's side."""

    def clarity(block: tuple[Fit, str, float]) -> tuple[bool, float]:
        fit, _, side = block
        return side * result.test.sig > 0, float((np.sign(side) * fit.weights / fit.weight_errors).max())

    blocks = zip(result.fits, result.samples, result.test.blocks)
    significant = [(fit, sample.grid.name, test.sig) for fit, sample, test in blocks if fit and test.sig]
    return max(significant, key=clarity, default=None)


def _amount(term: str, effect: Effect) -> str:
    return {
        "along": tr("{size} in the same row", size=effect),
        "across": tr("{size} across rows", size=effect),
        "common": str(effect),
    }.get(term, f"{effect} ({tables.term_label(term).lower()})")


def _effect_meaning(result: AutoModel) -> str:
    if result.presence:
        return tr("one affected neighbour, against none, multiplies a tree's chance of being affected")
    step = wording.figure(result.step)
    if result.counts:
        return tr("a count that is {step} higher on one neighbour multiplies a tree's expected count", step=step)
    return tr("a neighbour that is {step} above the mean changes a tree's expected value", step=step)


def _details(survey: Survey, result: AutoModel) -> Iterator[str]:
    high, low = int((result.sig > 0).sum()), int((result.sig < 0).sum())
    if high or low:
        yield tr("Trees far from what their neighbours predict: {low:,} lower, {high:,} higher.", low=low, high=high)
    elif any(result.fits) and not result.presence:
        yield tr("No single tree differs from what its neighbours predict by more than chance allows.")
    yield tables.first_to_inspect(survey, result)
    if any(fit and fit.overdispersed for fit in result.fits):
        yield tr("Counts vary more from tree to tree than the model expects; the intervals allow for that.")
    if result.excluded:
        yield tr(
            "Trees in classes too rare or too one-sided to fit were set aside: {count:,}, of {names}.",
            count=sum(len(group.trees) for group in result.excluded),
            names=listing(sorted({group.name for group in result.excluded}), 4),
        )


def _fit_warnings(result: AutoModel) -> Iterator[str]:
    fitted = result.named_fits
    large = [name for name, fit in fitted if fit.method != LIKELIHOOD]
    if large and not result.discrete and result.choice.method == Method.LIKELIHOOD:
        yield tr(
            "Exact likelihood takes at most {most:,} trees in a block, so in {blocks} {method} is used instead.",
            most=MAX_EXACT,
            blocks=wording.block_names(large),
            method=tr("pseudo-likelihood") if result.choice.model == Model.CONDITIONAL else tr("Whittle's method"),
        )
    if along_only := [name for name, fit in fitted if fit.scheme.lags.any() and not fit.scheme.lags[:, 0].any()]:
        yield tr(
            "In {blocks} no tree has a neighbour across rows, or positions do not line up, so only the effect along "
            "the row is fitted.",
            blocks=wording.block_names(along_only),
        )
    for covariate in result.covariates:
        if constant := [
            name for name, fit in fitted if not any(f"{term}: ".startswith(f"{covariate}: ") for term in fit.names)
        ]:
            yield tr(
                'Covariate "{field}" is the same for every tree in {blocks}, so it is left out there.',
                field=covariate,
                blocks=wording.block_names(constant),
            )


def _count_warnings(result: AutoModel) -> Iterator[str]:
    if over := {name: fit.dispersion for name, fit in result.named_fits if fit.overdispersed}:
        yield tr(
            "Overdispersion in {blocks}: counts vary up to {ratio} times as much as the model expects. The standard "
            "errors and tests allow for it. A covariate such as variety or age may explain it.",
            blocks=wording.block_names(list(over)),
            ratio=Effect(max(over.values())),
        )
    poisson = result.counts and result.counts.trials is None and result.choice.model == Model.CONDITIONAL
    blocks = zip(result.samples, result.fits, result.test.blocks)
    positive = [sample.grid.name for sample, fit, test in blocks if fit and test.sig and (fit.weights > 0).any()]
    if poisson and positive:
        yield tr(
            "In {blocks} a weight is positive, but the auto-Poisson model exists only for competition. Read it as a "
            "description of how counts go with their neighbours', and do not carry it to higher counts.",
            blocks=wording.block_names(positive),
        )


def _omission_warnings(result: AutoModel) -> Iterator[str]:
    blocks_of_class: dict[tuple[str, str, bool], list[int]] = {}
    for group in result.excluded:
        blocks_of_class.setdefault((group.field, group.name, group.rare), []).append(group.block)
    for (field, name, rare), blocks in blocks_of_class.items():
        yield tr(
            'In {blocks}, class {name} of "{field}" {cause}, so its trees count as empty sites. To keep them, merge '
            "it with a class like it.",
            blocks=wording.block_names([result.samples[block].grid.name for block in blocks]),
            name=name,
            field=field,
            cause=tr("has under {count} trees", count=MIN_CLASS) if rare else tr("is wholly affected or unaffected"),
        )
    lost = sum(len(sample.block.trees) - len(sample.grid.trees) for sample in result.samples)
    if lost and result.choice.needs_lags:
        yield tr(
            "To take in the {count:,} trees that are off the lattice, fit one common term by likelihood.", count=lost
        )


def _block_columns(result: AutoModel) -> Columns:
    def figures(read: Callable[[Fit], float]) -> Array:
        return np.array([read(fit) if fit else np.nan for fit in result.fits])

    def coloured(side: int) -> Array:
        blocks = zip(result.samples, result.fits)
        return columns.whole((side * result.sig[sample.trees] > 0).sum() if fit else np.nan for sample, fit in blocks)

    headings = {"along": tr("Weight in the same row"), "across": tr("Weight across rows")}
    if result.choice.terms == Terms.COMMON:
        headings = {"common": tr("Weight of a neighbour")}
    by_term = [dict(zip(fit.names, zip(fit.estimate, fit.std_err))) if fit else {} for fit in result.fits]
    weights: dict[str, Array | Column] = {}
    for term in _FIRST_ORDER:
        estimate, std_err = np.array([block.get(term, (np.nan, np.nan)) for block in by_term]).T
        weights.update({term: Column(estimate, headings.get(term, "")), f"{term}_se": std_err})
    steps = (fit.scheme.steps if fit else None for fit in result.fits)
    return {
        "trees": Column(columns.whole(map(len, result.samples)), tr("Trees")),
        "method": columns.text(fit.method if fit else None for fit in result.fits),
        "side": columns.text(tables.side_name(side) if side else None for side in steps),
        **weights,
        "resid_sd": figures(lambda fit: fit.residual_sd),
        "log_lik": figures(lambda fit: fit.log_likelihood),
        **({"dispersion": figures(lambda fit: fit.dispersion)} if result.counts else {}),
        "high": coloured(1),
        "low": coloured(-1),
    }


def _tree_layer(result: AutoModel) -> Layer:
    significance = columns.significance(result.p_value, result.q_value, result.sig, tables.TREE_VERDICTS)
    bands = {"chance": _bands(result)} if result.presence else {}
    fields = {"fitted": result.fitted, "residual": result.residual, **bands, **significance}
    return Layer(fields, style=_style(result), of_trees=True)


def _bands(result: AutoModel) -> Array:
    return columns.coded(BANDS, np.where(np.isnan(result.fitted), -1, np.searchsorted(_BAND_EDGES, result.fitted)))


def _style(result: AutoModel) -> Style:
    # One tree's status is hardly ever beyond chance, so a map of significance would say nothing.
    if result.presence:
        labels = (tr("under 5%"), tr("5 to 10%"), tr("10 to 25%"), tr("25 to 50%"), tr("over 50%"))
        classes = [
            Class(band, tr("Predicted chance {band}", band=label), colour, 0.55 + 0.08 * rank)
            for rank, (band, label, colour) in enumerate(zip(BANDS, labels, _BAND_COLOURS))
        ]
        return Style("chance", (*reversed(classes), unknown_class(tr("Not fitted"))), sick=SICK)
    return significance_style(tr("Higher than predicted"), tr("Lower than predicted"), result.test.testing.alpha)


def _sections(survey: Survey, result: AutoModel) -> Iterator[Section]:
    if any(result.fits):
        yield Section(tr("Map"), [_map(survey, result)])
        yield _effect_section(result)
        yield tables.inspection_section(survey, result)


def _map(survey: Survey, result: AutoModel) -> Chart:
    if result.presence:
        caption = tr("The chance that the model gives each tree, from its neighbours. It is no forecast and no test.")
        return tree_map(survey, _bands(result), _style(result), caption)
    if (np.abs(result.sig) > 0).any():
        caption = tr("Coloured trees differ from what their neighbours predict by more than chance allows.")
        return tree_map(survey, result.sig, _style(result), caption)
    caption = tr(
        "No tree stands out from its neighbours, so this shows the value that they predict for each. These colours "
        "are no test."
    )
    return tree_map(survey, result.fitted, range_style("fitted", result.fitted), caption)


def _effect_section(result: AutoModel) -> Section:
    """List the effects with their intervals, for all blocks together and then for each."""
    text = tr("By how much {effect}.", effect=_effect_meaning(result))
    groups = [(name, [fit]) for name, fit in result.named_fits]
    if len(groups) > 1:
        groups.insert(0, (tr("All blocks"), [fit for _, fit in result.named_fits]))
        text += " " + tr("The figure for all blocks is the mean of these blocks, weighted by their trees.")
    rows = [
        (name, tables.term_label(term), str(effect), effect.interval)
        for name, fits in groups
        for term, effect in _effects(result, fits).items()
    ]
    header = [tr("Block"), tr("Neighbour"), tr("Effect"), tr("95% interval")]
    return Section(tr("How much neighbours matter"), [text, Table(header, rows)])


def _settings(result: AutoModel) -> dict[str, str]:
    methods = {
        LIKELIHOOD: tr("exact likelihood"),
        PSEUDO: tr("pseudo-likelihood"),
        CODING: tr("coding"),
        WHITTLE: tr("Whittle's method"),
    }
    return {
        tr("Model"): _model_name(result),
        tr("Fitted by"): listing(sorted({methods[fit.method] for fit in result.fits if fit})) or tr("none"),
        tr("Terms"): tables.order_label(result.choice.terms),
        tr("Trend"): tr("by row and position") if result.choice.trend else tr("none"),
        tr("Covariates"): listing(result.covariates, 20) or tr("none"),
    }


def _model_name(result: AutoModel) -> str:
    if result.counts and result.choice.model == Model.ONE_SIDED:
        return tr("One-sided Poisson") if result.counts.trials is None else tr("One-sided binomial")
    if result.counts:
        return tr("Auto-Poisson") if result.counts.trials is None else tr("Auto-binomial")
    if result.presence:
        return tr("One-sided logistic") if result.choice.model == Model.ONE_SIDED else tr("Auto-logistic")
    return (tr("Conditional"), tr("Simultaneous"), tr("One-sided"))[result.choice.model]


def _method(result: AutoModel) -> list[str]:
    if result.presence:
        model = tr(
            "The log odds that a tree is affected rise by a fixed amount for each affected neighbour (Bartlett 1975, "
            "section 4.2). An empty site counts as the block's share of affected trees. Standard errors allow for "
            "each pair of neighbours entering the fit twice."
        )
    elif result.counts:
        model = tr(
            "The log odds of a binomial count, or the logarithm of a Poisson count's mean, change by a fixed amount "
            "for each one counted on a neighbour (Bartlett 1975, section 2.3.1). An empty site counts as the block's "
            "mean. In the Poisson model a neighbour counts for no more than the block's 99th percentile. Standard "
            "errors come from the residuals themselves, so they widen with overdispersion."
        )
    else:
        model = tr(
            "A tree's difference from the mean is predicted by a weighted sum of its neighbours' differences "
            "(Bartlett 1975, section 4.1). An empty site adds nothing. The weights of the conditional, simultaneous "
            "and one-sided models are on different scales. A tree is coloured only if its residual lies beyond what "
            "the shape of its block's other residuals leads one to expect, so skewness raises no extra false alarms."
        )
    return [
        model,
        tr(
            "The verdict compares the products of neighbours' values with those of shuffled values, after any trend "
            "and covariates are taken out. Dependence does not prove contagion or competition: a gradient in soil or "
            "water looks the same, so try the trend as well."
        ),
    ]
