"""The outputs and report of the lattice-variance analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Callable

import numpy as np

from ...core.arrays import Array, Bools, Floats
from ...core.geometry.polygons import area, joined_cells
from ...core.lattice.quadrats import Tiling
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import group_map, mean_style
from ...report.styles import significance_style
from ...survey.survey import Survey
from ..request import Request
from . import PARTIAL, PRECISION, SHAPE, GroupShape
from .chart import variance_chart
from .effect import claims
from .group_variance import FEWEST_PLOTS, GroupVariances, model_check, plots_needed
from .plan import Plan, checked_precision, margin_base, plan
from .sampling import block_advice, estate_advice, percent, plot_layer
from .statistic import LatticeVariance, lattice_variance

VERDICTS = ("patchy", "competition", "random")
# The margins, in per cent of the mean, for which plots are counted.
MARGINS = (5, 10)


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    precision, values = checked_precision(request[PRECISION]), request.values().data
    result = lattice_variance(
        request.stratified(), values, request[SHAPE], request[PARTIAL], request.testing, request.progress
    )
    return request.complete(findings(request.survey, result, precision))


def findings(survey: Survey, result: LatticeVariance, precision: float) -> Findings:
    """Present a lattice-variance analysis."""
    test = result.test
    style = significance_style(tr("Patchy"), tr("Competition"), test.testing.alpha, "wash")
    groups = cache(lambda: _groups(result))
    shapes = dict.fromkeys(kind.word for kind, _ in result.mapped)
    plans = [plan(result, index, precision) for index, _ in result.progress.over(range(len(result.samples)))]
    return Findings(
        title=tr("Lattice variance and plot size"),
        sentence=claims(result).leading(_sentence(survey, result, plans, precision)),
        outputs={
            "OUTPUT": groups,
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), style, smooth=False),
            "TABLE": lambda: Layer(_table(result, range(len(result.samples)))),
            "PLOTS": lambda: plot_layer(survey, result, plans),
        },
        sections=lambda: _sections(survey, result, groups, precision),
        settings={
            tr("Groups mapped"): ", ".join(shapes),
            tr("Precision"): percent(precision),
            **wording.testing_settings(test.testing),
        },
        method=_method(),
        footnote=wording.footnote(tr("Shuffle test of the variance of group means"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        warnings=list(_unmapped(result)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _sentence(survey: Survey, result: LatticeVariance, plans: Sequence[Plan | None], precision: float) -> str:
    if any(sample.presence for sample in result.samples):
        high = tr("affected trees occur in patches, so plots differ more than chance would have it")
        low = tr("affected trees are evenly spread, so plots differ less than chance would have it")
    else:
        high = tr("the stand is patchy: neighbours are alike, so plots differ more than chance would have it")
        low = tr("neighbours are unlike, as under competition, so plots differ less than chance would have it")
    neither = tr("plots differ as chance would have it, with no evidence of patches or competition")
    finding = wording.layer_sentence(survey.lattice, result.test, high, low, neither)
    if len(result.samples) == 1 and result.variances[0]:
        return " ".join([finding, *_exceptions(result, 0), block_advice(result, 0, precision)])
    return " ".join([finding, *estate_advice(result, plans, precision)])


def _label(name: str) -> str:
    """A tested group in words."""
    return {
        "pair": tr("1x2 and 2x1 together"),
        "forward": tr("pair slanting forward across rows"),
        "back": tr("pair slanting back across rows"),
        "triangle": tr("triangle of three"),
    }.get(name, name)


def _exceptions(result: LatticeVariance, index: int) -> list[str]:
    """Which groups bear a verdict out, if others are significant the opposite way."""
    test, ratios = result.test.blocks[index], result.ratios[index]
    if not ratios or not test.sig or not test.part_sig.min() < 0 < test.part_sig.max():
        return []
    high, low = (int(np.where(test.part_sig * side > 0, side * ratios.observed, -np.inf).argmax()) for side in (1, -1))
    return [
        tr(
            "The verdict follows the strongest shape: full plots vary {more} times as much as by chance for {high}, "
            "but {less} times for {low}, as when the rows themselves differ.",
            more=wording.figures(ratios.observed[high], 1)[0],
            high=_label(ratios.names[high]),
            less=wording.figures(ratios.observed[low], 1)[0],
            low=_label(ratios.names[low]),
        )
    ]


def _unmapped(result: LatticeVariance) -> Iterator[str]:
    """Why the map lacks blocks."""
    unsuited, bare = [], []
    for sample, quadrats, (_, tiling) in zip(result.samples, result.quadrat_grids, result.mapped):
        if quadrats and not tiling:
            unsuited.append(sample.grid.name)
        elif tiling and not result.shown(tiling).any():
            bare.append(sample.grid.name)
    if unsuited:
        yield tr(
            'Groups of shape {shape} do not suit the pattern of {blocks}, so none is mapped there. Set "Groups to map" '
            'to "By pattern".',
            shape=result.shape.word,
            blocks=wording.block_names(unsuited),
        )
    if bare:
        yield tr(
            "No group in {blocks} is complete, so none is mapped. Choose a smaller shape, or map groups with empty "
            "sites.",
            blocks=wording.block_names(bare),
        )


def _groups(result: LatticeVariance) -> Layer:
    labels, rings, trees, means = [], [np.empty((0, 4, 2))], [np.empty(0)], [np.empty(0)]
    for (kind, tiling), _ in result.progress.over(result.mapped):
        if tiling and (shown := result.shown(tiling)).any():
            rings.append(_rings(tiling, shown))
            trees.append(tiling.trees[shown])
            means.append(tiling.mean[shown])
            labels.append((tiling.quadrats.sample.grid.name, kind.word))
    counts = np.array([len(own) for own in means[1:]], dtype=np.int64)
    block, shape = (np.repeat(columns.text(label[part] for label in labels), counts) for part in (0, 1))
    mean = np.concatenate(means)
    fields = {"block": block, "shape": shape, "trees": columns.whole(np.concatenate(trees)), "mean": mean}
    return Layer(fields, joined_cells(rings), mean_style(mean, result.samples[0].presence))


def _rings(tiling: Tiling, shown: Bools) -> Floats:
    """The groups, cut to the block's outline. One that is cut in two keeps its larger part, to stay one polygon."""
    rings = tiling.outlines(shown)
    cut = {at: max(parts, key=lambda part: area([part]))[0] for at, parts in tiling.overhanging(shown).items()}
    corners = np.arange(max([rings.shape[1], *map(len, cut.values())]))
    rings = rings.take(corners, axis=1, mode="clip")
    for at, ring in cut.items():
        rings[at] = ring.take(corners, axis=0, mode="clip")
    return rings


def _summary(result: LatticeVariance) -> dict[str, Array]:
    figures = np.full((len(result.samples), 8), np.nan)
    for row, sample, found in zip(figures, result.samples, result.variances):
        if found:
            row[:] = found.mean, found.variance, *found.rho, found.smith_b
        elif len(sample) > 1:
            row[:2] = sample.values.mean(), sample.values.var(ddof=1)
    names = ["mean", "variance", *(f"rho_{shell}" for shell in range(1, 6)), "smith_b"]
    return {
        "trees": columns.whole(len(sample) for sample in result.samples),
        **dict(zip(names, figures.T)),
        **columns.block_significance(result.test, VERDICTS),
    }


def _table(result: LatticeVariance, indices: Sequence[int]) -> dict[str, Array]:
    """A row for each shape in each of these blocks."""
    blocks = [(result.samples[index], own) for index in indices if (own := result.variances[index])]
    counts = np.array([len(own.shapes) for _, own in blocks], dtype=np.int64)

    def by_shape(name: str) -> Floats:
        return np.concatenate([np.empty(0), *(getattr(own, name) for _, own in blocks)])

    def by_block(name: str) -> Floats:
        return np.repeat([float(getattr(own, name)) for _, own in blocks], counts)

    size, groups, variance = by_shape("size"), by_shape("groups"), by_block("variance")
    words = {kind: kind.word for kind in GroupShape}
    table = {
        "block": np.repeat(columns.text(sample.grid.name for sample, _ in blocks), counts),
        "shape": columns.text(words[kind] for _, own in blocks for kind in own.shapes),
        "size": columns.whole(size),
        "groups": columns.whole(groups),
        "var_obs": by_shape("observed"),
        "var_shell": by_shape("by_shells"),
        "var_full": by_shape("by_lags"),
        "var_indep": variance / size,
        "var_smith": variance / size ** by_block("smith_b"),
    }
    table["chi2"], table["chi2_p"] = model_check(groups, table["var_obs"], table["var_shell"])
    block = by_block("trees"), by_block("stocking")
    mean = np.repeat([margin_base(sample.values) for sample, _ in blocks], counts)
    for margin in MARGINS:
        needed = plots_needed(variance, table["var_full"], size, *block, mean * margin / 100)
        table[f"plots_{margin}"] = columns.whole(np.where(needed <= by_shape("room"), needed, np.nan))
    return table


def _sections(
    survey: Survey, result: LatticeVariance, groups: Callable[[], Layer], precision: float
) -> Iterator[Section]:
    summary = _summary(result)
    names = [block.name for block in survey.lattice.blocks]
    plantings = [wording.planting(block, survey.unit) for block in survey.each_block()]
    shown = [summary[name] for name in ("trees", "mean", "variance", "rho_1", "rho_2", "smith_b", "p_value", "q_value")]
    header = [tr("Block"), tr("Planting"), tr("Trees"), tr("Mean"), tr("Variance"), tr("Shell 1"), tr("Shell 2")]
    if result.samples[0].presence:
        header[3], shown[1] = tr("Affected"), columns.text(None if np.isnan(own) else f"{own:.1%}" for own in shown[1])
    header += [tr("Smith's b"), "p", "q", tr("Verdict")]
    rows = sorted(zip(names, plantings, *shown, summary["verdict"]), key=lambda row: np.nan_to_num(row[8], nan=2))
    key = tr(
        "Shells 1 and 2 are the correlations of nearest and second-nearest trees. Smith's b says how fast the variance "
        "falls as plots grow, and is about 1 for independent trees. It is one rough slope through shapes of every size "
        "and direction. None of the three decides the verdict."
    )
    if any(sample.strata is not None for sample in result.samples):
        key += " " + tr(
            "Only the verdict and its variance ratios allow for the strata. The other figures and the numbers of plots "
            "describe the block as a survey would meet it, strata and all."
        )
    yield Section(tr("Blocks"), [Table(header, rows), key, *_against_smith(names, summary["smith_b"], result)])
    yield from claims(result).sections()
    if len(groups().columns["mean"]):
        caption = tr(
            "Each group by its mean, or its share affected. Groups with few trees reach the extremes more easily."
        )
        yield Section(tr("Group means"), [group_map(survey, groups(), caption)])
    for index in wording.featured([test.p_value for test in result.test.blocks]):
        if (found := result.variances[index]) and found.shapes:
            yield Section(
                tr("Block {name}: how many plots", name=names[index]), _advice(result, index, found, precision)
            )
            yield Section(tr("Block {name}: variances", name=names[index]), _evidence(result, index, found))


def _against_smith(names: list[str], smith_b: Floats, result: LatticeVariance) -> Iterator[str]:
    """Patches usually put b below 1, and competition above."""
    if odd := [name for name, b, test in zip(names, smith_b, result.test.blocks) if (b - 1) * test.sig > 0]:
        yield tr(
            "In {blocks} b lies on the other side of 1 than is usual for the verdict. Go by the verdict, which tests "
            "small groups in every place: b is no test.",
            blocks=wording.block_names(odd),
        )


def _plans(result: LatticeVariance, index: int, found: GroupVariances) -> list[tuple]:
    """For single trees and each shape: its name and trees, then the plots and trees needed for each margin.

    Both are None for a margin that would take more plots than fit.
    """
    table, margins = _table(result, [index]), margin_base(result.samples[index].values) * np.array(MARGINS) / 100
    singles = plots_needed(found.variance, found.variance, 1, found.trees, 1, margins)
    needed = [np.ma.filled(table[f"plots_{margin}"].astype(float), np.nan) for margin in MARGINS]
    plans = [("1x1", 1.0, *singles), *zip(table["shape"], found.size * found.stocking, *needed)]

    def whole(count: float) -> int | None:
        return None if np.isnan(count) else min(round(count), found.trees)

    return [
        (shape, round(trees, 1), *(whole(n) for count in counts for n in (count, count * trees)))
        for shape, trees, *counts in plans
        if not np.isnan(counts).all()
    ]


def _advice(result: LatticeVariance, index: int, found: GroupVariances, precision: float) -> list[str | Table]:
    rows = _plans(result, index, found)
    lead = block_advice(result, index, precision)
    if not rows:
        return [lead]
    header = [tr("Plot (rows x sites)"), tr("Trees in a plot")]
    for margin in MARGINS:
        header += [tr("Plots for {margin}%", margin=margin), tr("Trees to measure")]
    notes = [
        tr(
            "Plots may not overlap: rule the block into plots of one shape, and draw from those. The counts allow for "
            "the block's size and its gaps ({share:.0%} of sites have a value). A count is left out if so many plots "
            "do not fit, and a shape if the block holds fewer than {fewest} such plots. With skewed values, a count "
            "under 10 is too hopeful. The plan above may exceed the table, if the mapped plots vary more than "
            "predicted.",
            share=found.stocking,
            fewest=FEWEST_PLOTS,
        )
    ]
    if result.samples[index].presence:
        notes.append(tr("The margin is a share of the incidence: 10% of an incidence of 20% is 18% to 22%."))
    return [lead, Table(header, rows), " ".join(notes)]


def _evidence(result: LatticeVariance, index: int, found: GroupVariances) -> list:
    table = _table(result, [index])
    header = [tr("Shape"), tr("Trees"), tr("Complete groups"), tr("Observed"), tr("From two shells")]
    header += [tr("From every lag"), tr("If independent"), tr("By Smith's law"), "χ²", tr("p of χ²")]
    names = ("shape", "size", "groups", "var_obs", "var_shell", "var_full", "var_indep", "var_smith", "chi2")
    p_values = [_small(p_value) for p_value in table["chi2_p"]]
    items: list = [variance_chart(found, table), Table(header, list(zip(*(table[name] for name in names), p_values)))]
    items.append(
        tr(
            "χ² checks the prediction from two shells. A small p says that the likeness of trees reaches further, or "
            "differs along and across rows. It is not the verdict."
        )
    )
    if found.stocking < 0.95:
        items.append(
            tr(
                "The observed variances and Smith's b come from complete groups alone. This block has gaps, so those "
                "groups may be untypical, as when sick trees stand beside felled ones. The predictions use every tree."
            )
        )
    test, ratios = result.test.blocks[index], result.ratios[index]
    if ratios:
        spans = [tr("{low:.3f} to {high:.3f}", low=low, high=high) for low, high in test.part_range.T]
        header = [tr("Group tested"), tr("Variance ratio"), tr("Range by chance"), "q", tr("Verdict")]
        tested = [_label(name) for name in ratios.names]
        rows = list(zip(tested, ratios.observed, spans, test.part_q, columns.verdicts(test.part_sig, VERDICTS)))
        items += [
            tr(
                "The verdict rests on these groups, laid in every place. The ratio is that of a group with no gaps, "
                "and is 1 for independent trees."
            ),
            Table(header, rows),
            *_exceptions(result, index),
        ]
    return items


def _small(p_value: float) -> float | str:
    return "< 0.0001" if p_value < 0.0001 else p_value


def _method() -> list[str]:
    return [
        tr(
            "The mean of n trees has the variance σ²/n × (1 + (2/n) Σ l ρ), where l pairs of the group stand at a "
            "distance at which trees have the correlation ρ. One prediction uses the two nearest distances (shells), "
            "as in the lattice-sampling paper; the other uses every lag within the shape. The observed variance is "
            "that of complete groups that do not overlap. Fairfield Smith's (1938) law, σ²/n to the power b, is fitted "
            "to the rectangles."
        ),
        tr(
            "The verdict comes from shuffling the values over the block's occupied sites. A few shapes are laid in "
            "every place, so gaps cost little. The most extreme of them is compared with the most extreme in each "
            "shuffle, so trying several raises no extra false alarms. q is the p-value corrected for the number of "
            "blocks. The test shows a pattern, not its cause: a fertility trend is patchy, and rows of two varieties "
            "in turn look like competition."
        ),
        tr(
            "The numbers of plots use the prediction from every lag, Student's t at 95% and the correction for a "
            "finite block, which holds only if no two plots overlap."
        ),
    ]
