"""A sample of plots that gives a block's mean to a chosen precision: its size, its description and its layer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.arrays import Array, Floats, Ints, members
from ...core.geometry.polygons import MultiPolygon
from ...core.lattice.quadrats import Tiling, is_gappy, rectangle, tile
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Layer
from ...report.styles import SEQUENTIAL, Class, Style
from ...report.wording import group_words
from ...survey.survey import Survey
from .group_variance import CONFIDENCE, plots_needed
from .statistic import LatticeVariance

SINGLE = "1x1"
# The shares of the trees from which a plan's size is mentioned, and from which it is nearly a census.
_LARGE, _NEARLY_ALL = 0.5, 2 / 3


@dataclass(frozen=True, eq=False)
class SamplePlan:
    """A number of a tiling's groups, to be drawn at random. Those with gaps or cut by the edge are drawn too."""

    shape: str
    tiling: Tiling
    count: int

    @property
    def trees(self) -> float:
        """How many trees such a sample holds on average."""
        return float(self.count * self.tiling.trees.mean())

    def draw(self, seed: int) -> Ints:
        """Draw the groups of one sample, in walking order: band by band of rows, each the opposite way to the last."""
        quadrats = self.tiling.quadrats
        drawn = np.random.default_rng([seed, quadrats.sample.fingerprint]).permutation(len(self.tiling.trees))
        drawn = drawn[: self.count]
        member = self.tiling.member[drawn]
        bands = quadrats.heading[0] * (quadrats.row[member] // len(self.tiling.shape.drawing))
        band = np.unique(bands, return_inverse=True)[1]
        return drawn[np.lexsort((quadrats.heading[1] * quadrats.position[member] * (1 - 2 * (band % 2)), band))]


def sample_plan(result: LatticeVariance, index: int, precision: float) -> SamplePlan | None:
    """Plan plots of the mapped shape if enough of them fit, or else single trees. Return None if neither will do."""
    variances, quadrats, (kind, tiling) = result.variances[index], result.quadrat_grids[index], result.mapped[index]
    if not variances or not quadrats:
        return None
    margin = np.array([precision * margin_base(quadrats.sample.values)])
    if tiling and kind in variances.shapes:
        place = variances.shapes.index(kind)
        predicted = plots_needed(
            variances.variance,
            variances.by_lags[place],
            variances.size[place],
            variances.trees,
            variances.stocking,
            margin,
        )
        count = np.maximum(predicted[0], _plots_for_tiling(tiling, margin[0]))
        if count <= min(variances.room[place], len(tiling.trees)):
            return SamplePlan(kind.word, tiling, int(count))
    count = plots_needed(variances.variance, variances.variance, 1, variances.trees, 1, margin)[0]
    return (
        None
        if np.isnan(count)
        else SamplePlan(SINGLE, tile(quadrats, rectangle(1, 1)), min(int(count), variances.trees))
    )


def margin_base(values: Floats) -> float:
    """Return the size of the mean, or NaN for values of both signs, where a percentage of it has no meaning."""
    return np.nan if values.min() < 0 < values.max() else abs(float(values.mean()))


def _plots_for_tiling(tiling: Tiling, margin: float) -> float:
    """Return the number of plots that this very tiling needs, which may be more than the correlations predict.

    A shape that is not a rectangle leaves some trees out of every plot, and the resulting bias comes off the margin.
    """
    groups, mean = len(tiling.trees), tiling.total.sum() / max(tiling.trees.sum(), 1)
    margin -= abs(mean - tiling.quadrats.sample.values.mean())
    if groups < 2 or not margin > 0:
        return np.nan
    spread = np.var(tiling.total - mean * tiling.trees, ddof=1) / tiling.trees.mean() ** 2
    endless = spread * (special.ndtri((1 + CONFIDENCE) / 2) / margin) ** 2
    return float(np.ceil(endless / (1 + endless / groups)))


def block_advice(result: LatticeVariance, index: int, precision: float) -> str:
    """Describe one block's plan, and what half the margin would take."""
    sample = result.samples[index]
    if np.isnan(margin_base(sample.values)):
        return tr("The values have both signs, so a margin in per cent of their mean has no meaning.")
    plan, mean = sample_plan(result, index, precision), float(sample.values.mean())
    if not plan:
        return tr("The block is too small to sample: measure every tree.")
    aim = tr("the mean ({mean}) to within {margin}", mean=wording.figure(mean), margin=percent(precision))
    if sample.presence:
        low, high = wording.shares(mean * (1 - precision), min(mean * (1 + precision), 1))
        figures = {"mean": f"{mean:.1%}", "margin": percent(precision), "low": low, "high": high}
        aim = tr("the incidence ({mean}) to within {margin} of itself ({low} to {high})", **figures)
    units = tr("{count:,} single trees placed at random, with no overlap", count=plan.count)
    if plan.shape != SINGLE:
        plots = group_words(plan.shape, gappy := is_gappy(sample))
        plots = with_trees(plots, plan.trees / plan.count) if gappy else plots
        units = tr("{count:,} plots of {plots} placed at random, with no overlap", count=plan.count, plots=plots)
    closer, share = sample_plan(result, index, precision / 2), plan.trees / len(sample)
    if closer and share < _LARGE:
        texts = {"sample": units, "margin": percent(precision / 2), "count": closer.count}
        units = (
            tr("{sample}; for {margin}, {count:,}", **texts)
            if closer.shape == plan.shape
            else tr("{sample}; for {margin} too few such plots fit, so measure {count:,} single trees", **texts)
        )
    advice = tr("To know {aim}, 19 times in 20, measure {sample}.", aim=aim, sample=units)
    return " ".join([advice, *_effort_sentences(share), *_single_tree_sentences(result, {index: plan})])


def estate_advice(result: LatticeVariance, plans: Sequence[SamplePlan | None], precision: float) -> Iterator[str]:
    """Describe the plans of several blocks together."""
    planned = {index: plan for index, plan in enumerate(plans) if plan}
    if not planned:
        return
    trees = sum(plan.trees for plan in planned.values())
    yield tr(
        "To know each block's {what} to within {margin} of itself, 19 times in 20, measure {count:,} plots in all, or "
        "about {trees:,.0f} trees.",
        what=tr("incidence") if result.samples[0].presence else tr("mean"),
        margin=percent(precision),
        count=sum(plan.count for plan in planned.values()),
        trees=trees,
    )
    share = trees / sum(len(result.samples[index]) for index in planned)
    yield from _effort_sentences(share)
    names = [sample.grid.name for sample in result.samples]
    full = [names[index] for index, plan in planned.items() if plan.trees >= _NEARLY_ALL * len(result.samples[index])]
    if full and share < _NEARLY_ALL:
        yield tr("In {blocks} that is nearly a census.", blocks=wording.block_names(full))
    yield from _single_tree_sentences(result, planned)
    if unplanned := [name for name, plan in zip(names, plans) if not plan]:
        yield tr("There is no plan for {blocks}.", blocks=wording.block_names(unplanned))


def _single_tree_sentences(result: LatticeVariance, plans: Mapping[int, SamplePlan]) -> Iterator[str]:
    names = [result.samples[index].grid.name for index, plan in plans.items() if plan.shape == SINGLE]
    if names and len(result.samples) == 1:
        plots = group_words(result.mapped[0][0].word, is_gappy(result.samples[0]))
        yield tr("Too few whole plots of {plots} fit to serve instead.", plots=plots)
    elif names:
        yield tr(
            "In {blocks} the plots are single trees, as too few larger ones fit.", blocks=wording.block_names(names)
        )


def _effort_sentences(share: float) -> Iterator[str]:
    if share >= _NEARLY_ALL:
        yield tr(
            "That is {share:.0%} of the trees, nearly a census: assess them all, or accept a wider margin.", share=share
        )
    elif share >= _LARGE:
        yield tr("That is {share:.0%} of the trees.", share=share)


def percent(share: float) -> str:
    """Format a share like ``10%`` or ``2.5%``."""
    return f"{100 * share:.3g}%"


def with_trees(plots: str, trees: float) -> str:
    """Add the mean number of trees to a plot's name: ``3x3 sites (3.4 trees on average)``."""
    return tr("{plots} ({trees:.1f} trees on average)", plots=plots, trees=trees)


def plot_layer(survey: Survey, result: LatticeVariance, plans: Sequence[SamplePlan | None]) -> Layer:
    """Return the layer of each block's plots, numbered from 1 in walking order."""
    nothing = np.empty(0, dtype=np.int64)
    parts = [_plot_columns("", "", nothing, np.empty(0), np.empty((4, 0)))]
    shapes: list[MultiPolygon] = []
    for plan, _ in result.progress.over(plans):
        if plan:
            tiling, drawn = plan.tiling, plan.draw(result.test.testing.seed)
            sample, sites = tiling.quadrats.sample, members(tiling.groups(), len(tiling.trees))
            spans = np.array([_span(survey, sample.trees[sites[group]]) for group in drawn]).T
            parts.append(_plot_columns(sample.grid.name, plan.shape, tiling.trees[drawn], tiling.mean[drawn], spans))
            rings, cut = tiling.outlines(drawn), tiling.overhanging(drawn)
            shapes += [cut.get(place, [[ring]]) for place, ring in enumerate(rings)]
    table = columns.stacked(parts)
    gappy = any(is_gappy(sample) for sample, plan in zip(result.samples, plans) if plan)
    kinds = [
        Class(word, tr("Plot of {plots}", plots=group_words(word, gappy and word != SINGLE)), SEQUENTIAL[3])
        for word in sorted(set(table["shape"]))
    ]
    return Layer(table, shapes, Style("shape", tuple(kinds)))


def _span(survey: Survey, trees: Ints) -> list[str]:
    """Return the first and last row, and the first and last position, as the crew knows them."""
    return [*survey.span(trees, 0), *survey.span(trees, 1)]


def _plot_columns(block: str, shape: str, trees: Ints, mean: Array, spans: Array) -> dict[str, Array]:
    return {
        "block": columns.text([block] * len(trees)),
        "plot": np.arange(1, len(trees) + 1),
        "shape": columns.text([shape] * len(trees)),
        **{
            name: columns.text(labels.tolist())
            for name, labels in zip(("row_from", "row_to", "col_from", "col_to"), spans)
        },
        "trees": trees,
        "mean": mean,
    }
