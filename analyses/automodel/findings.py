"""The outputs and finding of a neighbour model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.text import tr
from ...report import columns, wording
from ...report.additions import SICK
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.styles import UNTESTED, Class, Style, range_style, significance_style
from ...survey.fields.counts import read_counts
from ...survey.fields.covariates import read_covariates
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import COVARIATES, FAMILY, METHOD, MODEL, TERMS, TREND, TRIALS, Family, Method, Model, Terms, tables
from .classes import MIN_CLASS
from .determinant import MAX_EXACT
from .effects import effect_section, lead
from .fitting import CODING, LIKELIHOOD, PSEUDO, WHITTLE, Choice, Fit
from .inspection import first_stop, inspection_layer, inspection_section
from .laws import Law
from .sections import block_sections, order_label
from .statistic import AutoModel, automodel

VERDICTS = {True: ("clustered", "regular", "random"), False: ("patchy", "competition", "random")}
TREE_VERDICTS = ("high", "low", "as predicted")
BANDS = ("under 5%", "5 to 10%", "10 to 25%", "25 to 50%", "over 50%")
_BAND_EDGES = (0.05, 0.1, 0.25, 0.5)
# Purples, which keep clear of the red and blue of significance.
_BAND_COLOURS = ("#d5dcd2", "#c3b2d6", "#9a76bd", "#6d3a99", "#3d1152")


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    choice, law = Choice(request[MODEL], request[METHOD], request[TERMS], request[TREND]), None
    _check_family(request[FAMILY], request[TRIALS])
    if request[FAMILY] == Family.BY_FIELD:
        values = request.values().data
    else:
        counts = read_counts(request.survey, request.field, request.meaning, request[TRIALS])
        values, law = counts.data, Law(counts.trials)
    known = read_covariates(request.survey, request[COVARIATES])
    result = automodel(request.survey.lattice, values, choice, known, request.testing, request.progress, law)
    found = request.complete(findings(request.survey, result))
    return replace(found, trees=found.trees - sum(len(own.trees) for own in result.unfit if result.fits[own.block]))


def _check_family(family: Family, trials: str) -> None:
    """Trials go with the binomial family, and with no other."""
    if family == Family.BINOMIAL and not trials:
        raise InputError(
            tr('A binomial count needs "Out of" (TRIALS): the field with how many were examined on each tree.')
        )
    if family != Family.BINOMIAL and trials:
        raise InputError(tr('"Out of" (TRIALS) is for a binomial count. Choose that kind of value, or clear it.'))


def findings(survey: Survey, result: AutoModel) -> Findings:
    """Present a neighbour model."""
    test = result.test
    sides = (tr("Clustered"), tr("Regular")) if result.discrete else (tr("Patchy"), tr("Competition"))
    wash = significance_style(*sides, test.testing.alpha, "wash")
    names = {
        LIKELIHOOD: tr("exact likelihood"),
        PSEUDO: tr("pseudo-likelihood"),
        CODING: tr("coding"),
        WHITTLE: tr("Whittle's method"),
    }
    return Findings(
        title=tr("Neighbour model"),
        sentence=_sentence(survey, result),
        outputs={
            "OUTPUT": lambda: Layer(_tree_columns(result), style=_style(result), of_trees=True),
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), wash),
            "TABLE": lambda: Layer(tables.estimates(result)),
            "ORDERS": lambda: Layer(tables.orders(result)),
            "CODINGS": lambda: Layer(tables.codings(result)),
            "COUNTS": lambda: Layer(tables.counts(result)),
            "INSPECT": lambda: inspection_layer(survey, result, TREE_VERDICTS),
        },
        sections=lambda: _sections(survey, result),
        settings={
            tr("Model"): _model_name(result),
            tr("Fitted by"): listing(sorted({names[fit.method] for fit in result.fits if fit})) or tr("none"),
            tr("Terms"): order_label(result.choice.terms),
            tr("Trend"): tr("by row and position") if result.choice.trend else tr("none"),
            tr("Covariates"): listing(result.covariates, 20) or tr("none"),
            **wording.testing_settings(test.testing),
        },
        method=_method(result),
        footnote=wording.footnote(
            tr("{model} neighbour model (Bartlett 1975)", model=_model_name(result)), test.testing
        ),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS[result.discrete])),
        warnings=[*_cautions(result), *_count_cautions(result), *_unfit(result), *_off_lattice(result)],
        reasons=[block.reason for block in test.blocks],
        used=[
            np.concatenate([sample.trees, *(own.trees for own in result.unfit if own.block == index)])
            for index, sample in enumerate(result.samples)
        ],
    )


def _model_name(result: AutoModel) -> str:
    if result.counts and result.choice.model == Model.ONE_SIDED:
        return tr("One-sided Poisson") if result.counts.trials is None else tr("One-sided binomial")
    if result.counts:
        return tr("Auto-Poisson") if result.counts.trials is None else tr("Auto-binomial")
    if result.presence:
        return tr("One-sided logistic") if result.choice.model == Model.ONE_SIDED else tr("Auto-logistic")
    return (tr("Conditional"), tr("Simultaneous"), tr("One-sided"))[result.choice.model]


def _style(result: AutoModel) -> Style:
    # One tree's status is hardly ever beyond chance, so a map of significance would say nothing.
    if result.presence:
        labels = (tr("under 5%"), tr("5 to 10%"), tr("10 to 25%"), tr("25 to 50%"), tr("over 50%"))
        classes = [
            Class(band, tr("Predicted chance {band}", band=label), colour, 0.55 + 0.08 * rank)
            for rank, (band, label, colour) in enumerate(zip(BANDS, labels, _BAND_COLOURS))
        ]
        return Style("chance", (*reversed(classes), Class(None, tr("Not fitted"), UNTESTED, 0.45)), sick=SICK)
    return significance_style(tr("Higher than predicted"), tr("Lower than predicted"), result.test.testing.alpha)


def _tree_columns(result: AutoModel) -> dict[str, Array]:
    tested = columns.significance(result.p_value, result.q_value, result.sig, TREE_VERDICTS)
    bands = {"chance": _bands(result)} if result.presence else {}
    return {"fitted": result.fitted, "residual": result.residual, **bands, **tested}


def _bands(result: AutoModel) -> Array:
    return columns.coded(BANDS, np.where(np.isnan(result.fitted), -1, np.searchsorted(_BAND_EDGES, result.fitted)))


def _summary(result: AutoModel) -> dict[str, Array]:
    def figures(fit: Fit | None) -> list[float]:
        found = dict(zip(fit.names, zip(fit.estimate, fit.std_err))) if fit else {}
        weights = [number for name in tables.FIRST_ORDER for number in found.get(name, (np.nan, np.nan))]
        return [*weights, *((fit.residual_sd, fit.log_likelihood) if fit else (np.nan, np.nan))]

    names = [*(name + suffix for name in tables.FIRST_ORDER for suffix in ("", "_se")), "resid_sd", "log_lik"]
    pairs = list(zip(result.samples, result.fits))
    return {
        "trees": columns.whole(len(sample) for sample in result.samples),
        "method": columns.text(fit.method if fit else None for fit in result.fits),
        "side": columns.text(tables.side_name(f.scheme.steps) if f and f.scheme.steps else None for f in result.fits),
        **dict(zip(names, np.array([figures(fit) for fit in result.fits]).T)),
        **({"dispersion": np.array([f.dispersion if f else np.nan for f in result.fits])} if result.counts else {}),
        "high": columns.whole((result.sig[sample.trees] > 0).sum() if fit else np.nan for sample, fit in pairs),
        "low": columns.whole((result.sig[sample.trees] < 0).sum() if fit else np.nan for sample, fit in pairs),
        **columns.block_significance(result.test, VERDICTS[result.discrete]),
    }


def _sentence(survey: Survey, result: AutoModel) -> str:
    if result.presence:
        clauses = (
            tr("a tree is more likely to be affected when its neighbours are"),
            tr("a tree is less likely to be affected when its neighbours are"),
            tr("there is no evidence that a tree's status depends on its neighbours'"),
        )
    elif result.counts:
        clauses = (
            tr("a tree's count rises and falls with its neighbours'"),
            tr("a tree's count falls as its neighbours' rise"),
            tr("there is no evidence that a tree's count depends on its neighbours'"),
        )
    else:
        clauses = (
            tr("a tree's value rises and falls with its neighbours'"),
            tr("a tree's value falls as its neighbours' rise, as in competition"),
            tr("there is no evidence that a tree's value depends on its neighbours'"),
        )
    effect, limits = lead(result)
    parts = [*effect, wording.layer_sentence(survey.lattice, result.test, *clauses), *limits]
    high, low = int((result.sig > 0).sum()), int((result.sig < 0).sum())
    if high or low:
        parts.append(
            tr("Trees far from what their neighbours predict: {low:,} lower, {high:,} higher.", low=low, high=high)
        )
    elif any(result.fits) and not result.presence:
        parts.append(tr("No single tree differs from what its neighbours predict by more than chance allows."))
    parts += first_stop(survey, result)
    if any(fit and fit.overdispersed for fit in result.fits):
        parts.append(tr("Counts vary more from tree to tree than the model expects; the intervals allow for that."))
    if result.unfit:
        parts.append(
            tr(
                "Trees in classes too rare or too one-sided to fit were set aside: {count:,}, of {names}.",
                count=sum(len(own.trees) for own in result.unfit),
                names=listing(sorted({own.name for own in result.unfit}), 4),
            )
        )
    return " ".join(parts)


def _count_cautions(result: AutoModel) -> Iterator[str]:
    blocks = [
        (sample.grid.name, fit, test)
        for sample, fit, test in zip(result.samples, result.fits, result.test.blocks)
        if fit
    ]
    if over := {name: fit.dispersion for name, fit, _ in blocks if fit.overdispersed}:
        yield tr(
            "Overdispersion in {blocks}: counts vary up to {ratio} times as much as the model expects. The standard "
            "errors and tests allow for it. A covariate such as variety or age may explain it.",
            blocks=wording.block_names(list(over)),
            ratio=wording.figure(max(over.values())),
        )
    poisson = result.counts and result.counts.trials is None and result.choice.model == Model.CONDITIONAL
    if poisson and (alike := [name for name, fit, test in blocks if test.sig and (fit.weights > 0).any()]):
        yield tr(
            "In {blocks} a weight is positive, but the auto-Poisson model exists only for competition. Read it as a "
            "description of how counts go with their neighbours', and do not carry it to higher counts.",
            blocks=wording.block_names(alike),
        )


def _unfit(result: AutoModel) -> Iterator[str]:
    groups: dict[tuple[str, str, bool], list[int]] = {}
    for own in result.unfit:
        groups.setdefault((own.field, own.name, own.rare), []).append(own.block)
    for (field, name, rare), blocks in groups.items():
        yield tr(
            'In {blocks}, class {name} of "{field}" {cause}, so its trees count as empty sites. To keep them, merge '
            "it with a class like it.",
            blocks=wording.block_names([result.samples[block].grid.name for block in blocks]),
            name=name,
            field=field,
            cause=tr("has under {count} trees", count=MIN_CLASS) if rare else tr("is wholly affected or unaffected"),
        )


def _off_lattice(result: AutoModel) -> list[str]:
    lost = sum(len(sample.block.trees) - len(sample.grid.trees) for sample in result.samples)
    if not (lost and result.choice.needs_lags):
        return []
    return [
        tr("To take in the {count:,} trees that are off the lattice, fit one common term by likelihood.", count=lost)
    ]


def _cautions(result: AutoModel) -> Iterator[str]:
    fitted = [(sample.grid.name, fit) for sample, fit in zip(result.samples, result.fits) if fit]
    large = [name for name, fit in fitted if fit.method != LIKELIHOOD]
    if large and not result.discrete and result.choice.method == Method.LIKELIHOOD:
        yield tr(
            "Exact likelihood takes at most {most:,} trees in a block, so in {blocks} {method} is used instead.",
            most=MAX_EXACT,
            blocks=wording.block_names(large),
            method=tr("pseudo-likelihood") if result.choice.model == Model.CONDITIONAL else tr("Whittle's method"),
        )
    if lone := [name for name, fit in fitted if fit.scheme.lags.any() and not fit.scheme.lags[:, 0].any()]:
        yield tr(
            "In {blocks} no tree has a neighbour across rows, or positions do not line up, so only the effect along "
            "the row is fitted.",
            blocks=wording.block_names(lone),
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


def _sections(survey: Survey, result: AutoModel) -> Iterator[Section]:
    summary = _summary(result)
    if any(result.fits):
        yield Section(tr("Map"), [_map(survey, result)])
        yield effect_section(result)
        yield inspection_section(survey, result)
    labels = {"along": tr("Weight in the same row"), "across": tr("Weight across rows")}
    labels = {"common": tr("Weight of a neighbour")} if result.choice.terms == Terms.COMMON else labels
    labels = {"trees": tr("Trees"), **labels, "p_value": "p", "q_value": "q", "verdict": tr("Verdict")}
    rows = list(zip((sample.grid.name for sample in result.samples), *(summary[name] for name in labels)))
    rows.sort(key=lambda row: np.nan_to_num(row[-3], nan=2))
    yield Section(tr("Blocks"), [Table([tr("Block"), *labels.values()], rows)])
    yield from block_sections(result)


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
        tr("Bartlett, M. S. (1975). The statistical analysis of spatial pattern."),
    ]
