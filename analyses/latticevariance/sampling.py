"""The sample plan in words, and as a layer of plots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import Array, Ints, members
from ...core.geometry.polygons import MultiPolygon
from ...core.lattice.quadrats import is_gappy
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Layer
from ...report.styles import SEQUENTIAL, Class, Style
from ...report.wording import group_words
from ...survey.survey import Survey
from .plan import SINGLE, Plan, margin_base, plan
from .statistic import LatticeVariance

# The shares of the trees from which a plan's size is mentioned, and from which it is nearly a census.
_LARGE, _NEARLY_ALL = 0.5, 2 / 3


def percent(share: float) -> str:
    """``10%`` or ``2.5%``."""
    return f"{100 * share:.3g}%"


def with_trees(plots: str, trees: float) -> str:
    """``3x3 sites (3.4 trees on average)``."""
    return tr("{plots} ({trees:.1f} trees on average)", plots=plots, trees=trees)


def block_advice(result: LatticeVariance, index: int, precision: float) -> str:
    """One block's plan, and what twice the precision would take."""
    sample = result.samples[index]
    if np.isnan(margin_base(sample.values)):
        return tr("The values have both signs, so a margin in per cent of their mean has no meaning.")
    own, mean = plan(result, index, precision), float(sample.values.mean())
    if not own:
        return tr("The block is too small to sample: measure every tree.")
    aim = tr("the mean ({mean}) to within {margin}", mean=wording.figure(mean), margin=percent(precision))
    if sample.presence:
        low, high = wording.shares(mean * (1 - precision), min(mean * (1 + precision), 1))
        figures = {"mean": f"{mean:.1%}", "margin": percent(precision), "low": low, "high": high}
        aim = tr("the incidence ({mean}) to within {margin} of itself ({low} to {high})", **figures)
    advice = tr("{count:,} single trees placed at random, with no overlap", count=own.count)
    if own.shape != SINGLE:
        plots = group_words(own.shape, gappy := is_gappy(sample))
        plots = with_trees(plots, own.trees / own.count) if gappy else plots
        advice = tr("{count:,} plots of {plots} placed at random, with no overlap", count=own.count, plots=plots)
    closer, share = plan(result, index, precision / 2), own.trees / len(sample)
    if closer and share < _LARGE:
        texts = {"sample": advice, "margin": percent(precision / 2), "count": closer.count}
        advice = (
            tr("{sample}; for {margin}, {count:,}", **texts)
            if closer.shape == own.shape
            else tr("{sample}; for {margin} too few such plots fit, so measure {count:,} single trees", **texts)
        )
    advice = tr("To know {aim}, 19 times in 20, measure {advice}.", aim=aim, advice=advice)
    return " ".join([advice, *_size(share), *_replaced(result, [own], [index])])


def estate_advice(result: LatticeVariance, plans: Sequence[Plan | None], precision: float) -> Iterator[str]:
    """The plans of several blocks together."""
    planned = {index: own for index, own in enumerate(plans) if own}
    if not planned:
        return
    trees = sum(own.trees for own in planned.values())
    yield tr(
        "To know each block's {what} to within {margin} of itself, 19 times in 20, measure {count:,} plots in all, or "
        "about {trees:,.0f} trees.",
        what=tr("incidence") if result.samples[0].presence else tr("mean"),
        margin=percent(precision),
        count=sum(own.count for own in planned.values()),
        trees=trees,
    )
    share = trees / sum(len(result.samples[index]) for index in planned)
    yield from _size(share)
    names = [sample.grid.name for sample in result.samples]
    full = [names[index] for index, own in planned.items() if own.trees >= _NEARLY_ALL * len(result.samples[index])]
    if full and share < _NEARLY_ALL:
        yield tr("In {blocks} that is nearly a census.", blocks=wording.block_names(full))
    yield from _replaced(result, list(planned.values()), list(planned))
    if unplanned := [name for name, own in zip(names, plans) if not own]:
        yield tr("There is no plan for {blocks}.", blocks=wording.block_names(unplanned))


def _replaced(result: LatticeVariance, plans: Sequence[Plan], indices: Sequence[int]) -> Iterator[str]:
    names = [result.samples[index].grid.name for index, own in zip(indices, plans) if own.shape == SINGLE]
    if names and len(result.samples) == 1:
        plots = group_words(result.mapped[0][0].word, is_gappy(result.samples[0]))
        yield tr("Too few whole plots of {plots} fit to serve instead.", plots=plots)
    elif names:
        yield tr(
            "In {blocks} the plots are single trees, as too few larger ones fit.", blocks=wording.block_names(names)
        )


def _size(share: float) -> Iterator[str]:
    if share >= _NEARLY_ALL:
        yield tr(
            "That is {share:.0%} of the trees, nearly a census: assess them all, or accept a wider margin.", share=share
        )
    elif share >= _LARGE:
        yield tr("That is {share:.0%} of the trees.", share=share)


def plot_layer(survey: Survey, result: LatticeVariance, plans: Sequence[Plan | None]) -> Layer:
    """The plots of each block, numbered from 1 in walking order."""
    nothing = np.empty(0, dtype=np.int64)
    parts = [_columns("", "", nothing, np.empty(0), np.empty((4, 0)))]
    shapes: list[MultiPolygon] = []
    for own, _ in result.progress.over(plans):
        if own:
            tiling, drawn = own.tiling, own.draw(result.test.testing.seed)
            sample, sites = tiling.quadrats.sample, members(tiling.groups(), len(tiling.trees))
            spans = np.array([_span(survey, sample.trees[sites[group]]) for group in drawn]).T
            parts.append(_columns(sample.grid.name, own.shape, tiling.trees[drawn], tiling.mean[drawn], spans))
            rings, cut = tiling.outlines(drawn), tiling.overhanging(drawn)
            shapes += [cut.get(place, [[ring]]) for place, ring in enumerate(rings)]
    table = columns.stacked(parts)
    gappy = any(is_gappy(sample) for sample, planned in zip(result.samples, plans) if planned)
    kinds = [
        Class(word, tr("Plot of {plots}", plots=group_words(word, gappy and word != SINGLE)), SEQUENTIAL[3])
        for word in sorted(set(table["shape"]))
    ]
    return Layer(table, shapes, Style("shape", tuple(kinds)))


def _span(survey: Survey, trees: Ints) -> list[str]:
    """The first and last row, and the first and last position, as the crew knows them."""
    ends = [
        (axis, trees[end])
        for axis, own in enumerate(survey.lattice.addresses[:, trees])
        for end in (own.argmin(), own.argmax())
    ]
    return [survey.address(int(tree))[axis] for axis, tree in ends]


def _columns(block: str, shape: str, trees: Ints, mean: Array, spans: Array) -> dict[str, Array]:
    return {
        "block": columns.text([block] * len(trees)),
        "plot": np.arange(1, len(trees) + 1),
        "shape": columns.text([shape] * len(trees)),
        **{name: columns.text(own.tolist()) for name, own in zip(("row_from", "row_to", "col_from", "col_to"), spans)},
        "trees": trees,
        "mean": mean,
    }
