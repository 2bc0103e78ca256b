"""The outputs and report of the lattice-variance analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ...core.arrays import Array, Bools, Floats, as_floats
from ...core.errors import InputError
from ...core.geometry.polygons import area, joined_cells
from ...core.lattice.quadrats import Tiling, is_gappy
from ...core.lattice.samples import BlockSample
from ...core.text import tr
from ...report import columns, wording
from ...report.charts import log_scale, size_axis
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Item, Layer, Section, Table
from ...report.ground_map import group_map, mean_style
from ...report.presenter import Presenter, Verdict
from ...report.styles import INK, MUTED, SEQUENTIAL
from ...report.wording import group_words
from ...survey.survey import Survey
from ..request import Request
from . import PARTIAL, PRECISION, SHAPE, GroupShape
from .group_variance import FEWEST_PLOTS, GroupVariances, model_check, plots_needed
from .sampling import SamplePlan, block_advice, estate_advice, margin_base, percent, plot_layer, sample_plan, with_trees
from .statistic import LatticeVariance, group_ratio, lattice_variance

VERDICTS = ("patchy", "competition", "random")
# The margins, in per cent of the mean, for which plots are counted.
MARGINS = (5, 10)
# With no verdict, the effect is quoted for the first of these groups that was tested.
_USUAL_GROUPS = ("2x2", "triangle", "1x4", "4x1")


def analyse(request: Request) -> Findings:
    """Test whether plots vary more or less than by chance, and plan a sample of them."""
    survey, precision = request.survey, request[PRECISION]
    if not 0 < precision < 1:
        raise InputError(
            tr("The precision is {value:g}. Enter a share above 0 and below 1, such as 0.1 for 10%.", value=precision)
        )
    values = request.values().data
    result = lattice_variance(
        request.stratified(), values, request[SHAPE], request[PARTIAL], request.testing, request.progress
    )
    blocks, groups = range(len(result.samples)), cache(lambda: _group_layer(result))
    shapes = dict.fromkeys(kind.word for kind, _ in result.mapped)
    plans = [sample_plan(result, index, precision) for index, _ in result.progress.over(blocks)]
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Lattice variance and plot size"),
        test_name=tr("Shuffle test of the variance of group means"),
        verdicts=_verdicts(any(sample.presence for sample in result.samples)),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result),
        outputs={
            "OUTPUT": groups,
            "TABLE": lambda: Layer(columns.fields_of(_shape_columns(result, blocks))),
            "PLOTS": partial(plot_layer, survey, result, plans),
        },
        method=_method(),
        effect=cache(partial(_effect, result)),
        details=_details(result, plans, precision),
        table_notes=partial(_table_notes, result),
        sections=lambda: _map_section(survey, groups()),
        block_items=partial(_block_items, result, precision),
        settings={tr("Groups mapped"): ", ".join(shapes), tr("Precision"): percent(precision)},
        warnings=list(_unmapped(result)),
        smooth=False,
    )
    return request.complete(presenter.findings())


def _verdicts(presence: bool) -> tuple[Verdict, Verdict, Verdict]:
    if presence:
        high = tr("affected trees occur in patches, so plots differ more than chance would have it")
        low = tr("affected trees are evenly spread, so plots differ less than chance would have it")
    else:
        high = tr("the stand is patchy: neighbours are alike, so plots differ more than chance would have it")
        low = tr("neighbours are unlike, as under competition, so plots differ less than chance would have it")
    neither = tr("plots differ as chance would have it, with no evidence of patches or competition")
    return (
        Verdict(VERDICTS[0], high, tr("Patchy")),
        Verdict(VERDICTS[1], low, tr("Competition")),
        Verdict(VERDICTS[2], neither),
    )


def _effect(result: LatticeVariance, index: int) -> Effect | None:
    """Return the ratio of the group that departs furthest on the verdict's side, or else of one of about 4 trees."""
    sample, ratios, test = result.samples[index], result.ratios[index], result.test.blocks[index]
    if not ratios:
        return None
    name = next((usual for usual in _USUAL_GROUPS if usual in ratios.names), ratios.names[0])
    if test.sig:
        name = ratios.names[np.lexsort((test.sig * ratios.observed, test.part_sig * test.sig > 0))[-1]]
    (estimate, trees), gappy = group_ratio(sample, name), is_gappy(sample)
    plots = {
        "pair": (tr("two adjoining trees"), tr("two adjoining sites")),
        "forward": (tr("two trees slanting forward across rows"), tr("two sites slanting forward across rows")),
        "back": (tr("two trees slanting back across rows"), tr("two sites slanting back across rows")),
        "triangle": (tr("three trees in a triangle"), tr("three sites in a triangle")),
        "hex7": (tr("seven trees in a hexagon"), tr("seven sites in a hexagon")),
    }.get(name, [group_words(name, gappy)] * 2)[gappy]
    if gappy and trees > 0:
        plots = with_trees(plots, trees)
    ratio = Effect(*estimate)
    clause = tr("plots of {plots} vary {ratio} times as much as by chance", plots=plots, ratio=ratio)
    # A survey meets the differences between strata too, which this ratio leaves out.
    if test.sig and sample.strata is None and estimate.value > 0.1 and trees > 0:
        worth = f"{trees / estimate.value:.1f}"
        clause = tr("{ratio}, so one plot tells as much as {worth} scattered trees", ratio=clause, worth=worth)
    return ratio.worded(tr("Variance ratio for plots of {plots}", plots=plots), clause)


def _details(result: LatticeVariance, plans: Sequence[SamplePlan | None], precision: float) -> list[str]:
    if len(result.samples) == 1 and result.variances[0]:
        return [*_exceptions(result, 0), block_advice(result, 0, precision)]
    return list(estate_advice(result, plans, precision))


def _exceptions(result: LatticeVariance, index: int) -> list[str]:
    """Say which group bears out the verdict, if another is significant the opposite way."""
    test, ratios = result.test.blocks[index], result.ratios[index]
    if not ratios or not test.sig or not test.part_sig.min() < 0 < test.part_sig.max():
        return []
    high, low = (int(np.where(test.part_sig * side > 0, side * ratios.observed, -np.inf).argmax()) for side in (1, -1))
    return [
        tr(
            "The verdict follows the strongest shape: full plots vary {more} times as much as by chance for {high}, "
            "but {less} times for {low}, as when the rows themselves differ.",
            more=Effect(ratios.observed[high]),
            high=_group_name(ratios.names[high]),
            less=Effect(ratios.observed[low]),
            low=_group_name(ratios.names[low]),
        )
    ]


def _group_name(name: str) -> str:
    return {
        "pair": tr("1x2 and 2x1 together"),
        "forward": tr("pair slanting forward across rows"),
        "back": tr("pair slanting back across rows"),
        "triangle": tr("triangle of three"),
    }.get(name, name)


def _unmapped(result: LatticeVariance) -> Iterator[str]:
    """Say why the map lacks some blocks."""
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


def _block_columns(result: LatticeVariance) -> Columns:
    figures = np.full((len(result.samples), 8), np.nan)
    for row, sample, variances in zip(figures, result.samples, result.variances):
        if variances:
            row[:] = variances.mean, variances.variance, *variances.rho, variances.smith_b
        elif len(sample) > 1:
            row[:2] = sample.values.mean(), sample.values.var(ddof=1)
    mean, variance, *rho, smith_b = figures.T
    return {
        "mean": columns.block_means(result.samples)._replace(values=mean),
        "variance": Column(variance, tr("Variance")),
        "rho_1": Column(rho[0], tr("Shell 1")),
        "rho_2": Column(rho[1], tr("Shell 2")),
        **{f"rho_{shell}": rho[shell - 1] for shell in (3, 4, 5)},
        "smith_b": Column(smith_b, tr("Smith's b")),
    }


def _group_layer(result: LatticeVariance) -> Layer:
    labels, rings, trees, means = [], [np.empty((0, 4, 2))], [np.empty(0)], [np.empty(0)]
    for (kind, tiling), _ in result.progress.over(result.mapped):
        if tiling and (shown := result.shown(tiling)).any():
            rings.append(_rings(tiling, shown))
            trees.append(tiling.trees[shown])
            means.append(tiling.mean[shown])
            labels.append((tiling.quadrats.sample.grid.name, kind.word))
    counts = np.array([len(block) for block in means[1:]], dtype=np.int64)
    block, shape = (np.repeat(columns.text(label[part] for label in labels), counts) for part in (0, 1))
    mean = np.concatenate(means)
    fields = {"block": block, "shape": shape, "trees": columns.whole(np.concatenate(trees)), "mean": mean}
    return Layer(fields, joined_cells(rings), mean_style(mean, result.samples[0].presence))


def _rings(tiling: Tiling, shown: Bools) -> Floats:
    """Return the groups cut to the block's outline. One that is cut in two keeps its larger part, as one polygon."""
    rings = tiling.outlines(shown)
    cut = {at: max(parts, key=lambda part: area([part]))[0] for at, parts in tiling.overhanging(shown).items()}
    corners = np.arange(max([rings.shape[1], *map(len, cut.values())]))
    rings = rings.take(corners, axis=1, mode="clip")
    for at, ring in cut.items():
        rings[at] = ring.take(corners, axis=0, mode="clip")
    return rings


def _shape_columns(result: LatticeVariance, indices: Sequence[int]) -> Columns:
    """Return the columns of ``TABLE``, with a row for each shape in each of these blocks."""
    blocks = [(result.samples[index], variances) for index in indices if (variances := result.variances[index])]
    counts = np.array([len(variances.shapes) for _, variances in blocks], dtype=np.int64)

    def by_shape(name: str) -> Floats:
        return np.concatenate([np.empty(0), *(getattr(variances, name) for _, variances in blocks)])

    def by_block(name: str) -> Floats:
        return np.repeat([float(getattr(variances, name)) for _, variances in blocks], counts)

    size, groups, observed, by_shells, by_lags = map(by_shape, ("size", "groups", "observed", "by_shells", "by_lags"))
    variance, trees, stocking, smith_b = map(by_block, ("variance", "trees", "stocking", "smith_b"))
    chi2, chi2_p = model_check(groups, observed, by_shells)
    mean = np.repeat([margin_base(sample.values) for sample, _ in blocks], counts)
    plots = {}
    for margin in MARGINS:
        needed = plots_needed(variance, by_lags, size, trees, stocking, mean * margin / 100)
        plots[f"plots_{margin}"] = columns.whole(np.where(needed <= by_shape("room"), needed, np.nan))
    words = {kind: kind.word for kind in GroupShape}
    return {
        "block": np.repeat(columns.text(sample.grid.name for sample, _ in blocks), counts),
        "shape": Column(columns.text(words[kind] for _, variances in blocks for kind in variances.shapes), tr("Shape")),
        "size": Column(columns.whole(size), tr("Trees")),
        "groups": Column(columns.whole(groups), tr("Complete groups")),
        "var_obs": Column(observed, tr("Observed")),
        "var_shell": Column(by_shells, tr("From two shells")),
        "var_full": Column(by_lags, tr("From every lag")),
        "var_indep": Column(variance / size, tr("If independent")),
        "var_smith": Column(variance / size**smith_b, tr("By Smith's law")),
        "chi2": Column(chi2, "χ²"),
        "chi2_p": chi2_p,
        **plots,
    }


def _table_notes(result: LatticeVariance) -> Iterator[str]:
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
    yield key
    # Patches usually put b below 1, and competition above.
    if unusual := [
        sample.grid.name
        for sample, variances, test in zip(result.samples, result.variances, result.test.blocks)
        if variances and (variances.smith_b - 1) * test.sig > 0
    ]:
        yield tr(
            "In {blocks} b lies on the other side of 1 than is usual for the verdict. Go by the verdict, which tests "
            "small groups in every place: b is no test.",
            blocks=wording.block_names(unusual),
        )


def _map_section(survey: Survey, groups: Layer) -> Iterator[Section]:
    if len(groups.columns["mean"]):
        caption = tr(
            "Each group by its mean, or its share affected. Groups with few trees reach the extremes more easily."
        )
        yield Section(tr("Group means"), [group_map(survey, groups, caption)])


def _block_items(result: LatticeVariance, precision: float, index: int) -> Iterator[Item]:
    variances = result.variances[index]
    if variances and variances.shapes:
        shapes = _shape_columns(result, [index])
        yield block_advice(result, index, precision)
        yield from _plot_count_items(result.samples[index], variances, columns.fields_of(shapes))
        yield from _variance_items(variances, shapes)
        yield from _test_items(result, index)


def _plot_count_items(sample: BlockSample, variances: GroupVariances, table: dict[str, Array]) -> list[Item]:
    rows = _plot_counts(sample, variances, table)
    if not rows:
        return []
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
            share=variances.stocking,
            fewest=FEWEST_PLOTS,
        )
    ]
    if sample.presence:
        notes.append(tr("The margin is a share of the incidence: 10% of an incidence of 20% is 18% to 22%."))
    return [Table(header, rows), " ".join(notes)]


def _plot_counts(sample: BlockSample, variances: GroupVariances, table: dict[str, Array]) -> list[tuple]:
    """Return rows for single trees and each shape: the name, the trees, and the plots and trees for each margin.

    Both counts are None for a margin that would take more plots than fit.
    """
    margins = margin_base(sample.values) * np.array(MARGINS) / 100
    singles = plots_needed(variances.variance, variances.variance, 1, variances.trees, 1, margins)
    needed = [as_floats(table[f"plots_{margin}"]) for margin in MARGINS]
    plans = [("1x1", 1.0, *singles), *zip(table["shape"], variances.size * variances.stocking, *needed)]

    def whole(count: float) -> int | None:
        return None if np.isnan(count) else min(round(count), variances.trees)

    return [
        (shape, round(trees, 1), *(whole(n) for count in counts for n in (count, count * trees)))
        for shape, trees, *counts in plans
        if not np.isnan(counts).all()
    ]


def _variance_items(variances: GroupVariances, shapes: Columns) -> Iterator[Item]:
    fields = columns.fields_of(shapes)
    p_values = columns.text(map(wording.p_cell, fields["chi2_p"]))
    yield _variance_chart(variances, fields)
    yield columns.table_of({**shapes, "chi2_p": Column(p_values, tr("p of χ²"))})
    yield tr(
        "χ² checks the prediction from two shells. A small p says that the likeness of trees reaches further, or "
        "differs along and across rows. It is not the verdict."
    )
    if variances.stocking < 0.95:
        yield tr(
            "The observed variances and Smith's b come from complete groups alone. This block has gaps, so those "
            "groups may be untypical, as when sick trees stand beside felled ones. The predictions use every tree."
        )


def _variance_chart(variances: GroupVariances, table: dict[str, Array]) -> Chart:

    def draw(figure: Any) -> None:
        axes, ends = figure.subplots(), np.array([1.0, variances.size.max()])
        axes.plot(ends, variances.variance / ends, "--", color=MUTED, label=tr("Independent trees"))
        if not np.isnan(variances.smith_b):
            label = tr("Smith's law, b = {b:.2f}", b=variances.smith_b)
            axes.plot(ends, variances.variance / ends**variances.smith_b, color=MUTED, linewidth=1, label=label)
        for name, label, look in (
            ("var_shell", tr("Predicted from two shells"), {"marker": "x", "color": "#c9820a"}),
            (
                "var_full",
                tr("Predicted from every lag"),
                {"marker": "o", "color": SEQUENTIAL[2], "mfc": "none", "ms": 8},
            ),
            ("var_obs", tr("Observed"), {"marker": "o", "color": INK, "ms": 4}),
        ):
            drawn = table[name] > 1e-6 * variances.variance
            axes.plot(variances.size[drawn], table[name][drawn], linestyle="", label=label, **look)
        size_axis(axes, variances.size, tr("Trees in a group"))
        log_scale(axes)
        axes.set_ylabel(tr("Variance of the group mean"))
        axes.legend(frameon=False, fontsize=8.5, loc="center left", bbox_to_anchor=(1, 0.5))

    caption = tr(
        "Each dot is one shape. Above the dashed line, neighbours are alike and a larger plot gains less than its "
        "size promises. Below it, they offset each other. The dots are no test: chance scatters them about the line, "
        "and the large shapes most."
    )
    return Chart(draw, caption, 3.6)


def _test_items(result: LatticeVariance, index: int) -> Iterator[Item]:
    test, ratios = result.test.blocks[index], result.ratios[index]
    if not ratios:
        return
    yield tr(
        "The verdict rests on these groups, laid in every place. The ratio is that of a group with no gaps, and is 1 "
        "for independent trees."
    )
    spans = (Effect(low=low, high=high).interval for low, high in test.part_range.T)
    yield columns.table_of(
        {
            "group": Column(columns.text(map(_group_name, ratios.names)), tr("Group tested")),
            "ratio": columns.ratio_column(ratios.observed, tr("Variance ratio")),
            "range": Column(columns.text(spans), tr("Range by chance")),
            **columns.with_test_headings(
                {"q_value": test.part_q, "verdict": columns.verdicts(test.part_sig, VERDICTS)}
            ),
        }
    )
    yield from _exceptions(result, index)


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
