"""The outputs and report of the scale-of-pattern analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from ...core.arrays import Array, Floats
from ...core.geometry.polygons import MultiPolygon
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.quadrats import is_gappy
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Item, Layer, Section, Table
from ...report.ground_map import group_map, mean_style
from ...report.presenter import Presenter, clustering_verdicts
from ...report.styles import CHANCE, INK, MUTED, SIG_COLOURS
from ...report.wording import group_words
from ...survey.survey import Survey
from ..request import Request
from .incidence import FEWEST_BLOCKS, FEWEST_QUADRATS, PowerLaw
from .quadrats import between_sd, margin_squares, nested_squares, quadrat_outlines, variance_ratio, variance_shares
from .statistic import BlockScales, PatternScale, chance_variance, pattern_scale

# With fewer quadrats than this along the block, patches cannot be told from a trend.
_FEWEST_FOR_PATCHES = 4
_MARGINS = ("rows", "cols", "total")


def analyse(request: Request) -> Findings:
    """Test for a pattern at any size of quadrat, and find that size."""
    survey, values = request.survey, request.values().data
    result = pattern_scale(survey.lattice, values, request.testing, request.progress)
    quadrats = cache(lambda: _quadrat_layer(result))
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Scale of pattern"),
        test_name=tr("Shuffle test of the variance between nested quadrats"),
        verdicts=clustering_verdicts(
            tr("the pattern is clustered: groups of neighbouring trees differ more than chance would have it"),
            tr("the pattern is regular: groups of neighbouring trees differ less than chance would have it"),
            tr("there is no evidence of patches of any size"),
        ),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result, survey.unit),
        outputs={"OUTPUT": quadrats, "TABLE": lambda: Layer(_size_fields(result, range(len(result.samples))))},
        method=_method(),
        sources=[wording.bartlett()],
        effect=cache(partial(_effect, result)),
        details=list(_details(result, survey.unit)),
        sections=lambda: _sections(survey, result, quadrats()),
        block_items=partial(_block_items, result),
        smooth=False,
    )
    return request.complete(presenter.findings())


def _effect(result: PatternScale, index: int) -> Effect | None:
    """Return the variance ratio at the scale found, or for the smallest quadrats where there is no pattern."""
    scales, sample = result.scales[index], result.samples[index]
    if not scales:
        return None
    level, group = scales.nest.levels[scales.found or 1], _group(scales, scales.found or 1)
    ratio = Effect(*variance_ratio(scales.nest, level))
    clause = tr("groups of {group} vary {ratio} times as much as by chance", group=group, ratio=ratio)
    if scales.found and ratio.value > 1:
        spread = between_sd(level, ratio.value) * sample.values.std(ddof=1) * (100 if sample.presence else 1)
        amount = wording.rough(spread)
        clause = tr(
            "{ratio}, and typically lie {amount} above or below the block's level",
            ratio=clause,
            amount=tr("{amount} percentage points", amount=amount) if sample.presence else amount,
        )
    return ratio.worded(tr("Variance ratio for quadrats of {group}", group=group), clause)


def _details(result: PatternScale, unit: str) -> Iterator[str]:
    """Describe the scale of a single block, or list those of several."""
    patterned = [
        (scales, scales.found, test.sig)
        for scales, test in zip(result.scales, result.test.blocks)
        if scales and scales.found
    ]
    if len(result.scales) == 1 or not patterned:
        yield from (_scale_text(scales, level, unit, result.test.sig > 0) for scales, level, _ in patterned)
        return
    # The list follows the layer's verdict, so it gives the verdict of each scale unless all share the layer's.
    mixed = any(sig * result.test.sig <= 0 for _, _, sig in patterned)
    blocks: dict[tuple[str, str], list[str]] = {}
    for scales, level, sig in patterned:
        side = " " + (tr("(clustered)") if sig > 0 else tr("(regular)")) if mixed else ""
        blocks.setdefault((_group(scales, level), side), []).append(scales.nest.sample.grid.name)
    listed = [
        tr("{group} in {blocks}", group=group, blocks=wording.block_names(names)) + side
        for (group, side), names in sorted(blocks.items(), key=lambda item: -len(item[1]))
    ]
    yield tr("The scale is {scales}.", scales="; ".join(listed[:4]) + ("; …" if len(listed) > 4 else ""))


def _scale_text(scales: BlockScales, level: int, unit: str, clustered: bool) -> str:
    quadrat, whole = scales.nest.levels[level], scales.nest.levels[-1]
    along, across = map(wording.figure, _sides(scales, level))
    sizes = {"group": _group(scales, level), "along": along, "across": across, "unit": unit}
    text = (
        tr("It is strongest in groups (quadrats) of {group}: {along} {unit} along the row.", **sizes)
        if quadrat.rows == 1
        else tr(
            "It is strongest in groups (quadrats) of {group}: {across} {unit} across the rows by {along} {unit} "
            "along them.",
            **sizes,
        )
    )
    # A slope need not peak at the very largest size, whose quadrats may be one whole one and a few slivers.
    if clustered and max(whole.rows / quadrat.rows, whole.positions / quadrat.positions) < _FEWEST_FOR_PATCHES:
        text += " " + tr("So few of those fit that it may be a trend across the block, not patches.")
    return text


def _group(scales: BlockScales, level: int) -> str:
    return group_words(scales.nest.levels[level].word, is_gappy(scales.nest.sample))


def _sides(scales: BlockScales, level: int) -> tuple[float, float]:
    """Return a quadrat's length on the ground, along and across the rows."""
    frame, quadrat = scales.nest.sample.grid.frame, scales.nest.levels[level]
    return quadrat.positions * frame.spacing, quadrat.rows * frame.row_gap


def _block_columns(result: PatternScale, unit: str) -> Columns:
    figures, words = np.full((len(result.samples), 5), np.nan), columns.text([None] * len(result.samples))
    for index, scales in enumerate(result.scales):
        if scales and scales.found:
            level, share = scales.nest.levels[scales.found], variance_shares(scales.nest.levels)[scales.found]
            mead = result.mead(scales.nest, scales.found)
            figures[index] = level.rows * level.positions, *_sides(scales, scales.found), share, mead.p_value
            words[index] = level.word
    size, along, across, var_share, mead_p = figures.T
    return {
        "mean": columns.block_means(result.samples).values,
        "scale": Column(words, tr("Scale")),
        "size": columns.whole(size),
        "along": Column(along, tr("Along ({unit})", unit=unit)),
        "across": Column(across, tr("Across ({unit})", unit=unit)),
        "var_share": var_share,
        "mead_p": mead_p,
        "power_a": np.full(len(words), result.law.a.value if result.law else np.nan),
        "power_b": np.full(len(words), result.law.b.value if result.law else np.nan),
    }


def _quadrat_layer(result: PatternScale) -> Layer:
    shapes: list[MultiPolygon] = []
    labels, trees, means = [], [np.empty(0)], [np.empty(0)]
    for scales, _ in result.progress.over(result.scales):
        if scales:
            level = scales.nest.levels[scales.found or 1]
            shapes += quadrat_outlines(scales.nest, level, result.progress)
            labels += [(scales.nest.sample.grid.name, level.word, int(scales.found is not None))] * len(level)
            trees.append(level.trees)
            means.append(scales.nest.means(level))
    mean = np.concatenate(means)
    fields = {
        "block": columns.text(label[0] for label in labels),
        "shape": columns.text(label[1] for label in labels),
        "found": columns.whole(label[2] for label in labels),
        "trees": columns.whole(np.concatenate(trees)),
        "mean": mean,
    }
    return Layer(fields, shapes, mean_style(mean, result.presence))


def _size_fields(result: PatternScale, indices: Sequence[int]) -> dict[str, Array]:
    """Return the fields of ``TABLE``, with a row for each size in each of these blocks."""
    blocks = [(scales, result.test.blocks[index]) for index in indices if (scales := result.scales[index])]
    sizes = [(scales.nest.sample.grid.name, level.word) for scales, _ in blocks for level in scales.nest.levels[:-1]]
    rows = [row for scales, test in blocks for row in _size_figures(result, scales, test)]

    def figure(name: str) -> Floats:
        return np.array([row[name] for row in rows], dtype=float)

    fields = {
        "block": columns.text(name for name, _ in sizes),
        "shape": columns.text(word for _, word in sizes),
        "size": columns.whole(figure("size")),
        **{name: figure(name) for name in ("along", "across")},
        **{name: columns.whole(figure(name)) for name in ("quadrats", "df")},
        **{name: figure(name) for name in ("ss", "ms", "var_share", "chi2")},
        "chi2_p": special.chdtrc(figure("df"), figure("chi2")),
        **{name: figure(name) for name in ("mead", "mead_p")},
    }
    for margin in _MARGINS:
        chi2, freedom = figure(f"chi2_{margin}"), figure(f"df_{margin}")
        fields[f"chi2_{margin}"], fields[f"df_{margin}"] = chi2, columns.whole(freedom)
        fields[f"{margin}_p"] = special.chdtrc(np.maximum(freedom, 1), chi2)
    fields["ratio"] = figure("ratio")
    if result.presence:
        fits = [
            (fit.p, fit.theta, fit.p_value) for (scales, _), _ in result.progress.over(blocks) for fit in scales.fits
        ]
        fields["bb_p"], fields["bb_theta"], fields["bb_test_p"] = np.reshape(fits, (-1, 3)).T
    return {**fields, **columns.significance(figure("p_value"), figure("q_value"), figure("sig"), columns.CLUSTERING)}


def _size_figures(result: PatternScale, scales: BlockScales, test: BlockTest) -> Iterator[dict[str, float]]:
    """Yield the figures of each size in one block, under the names of their fields."""
    nest = scales.nest
    divisor, shares = chance_variance(nest.sample)[0], variance_shares(nest.levels)
    tested = [(1.0, np.nan, np.nan, np.nan), *zip(scales.ratios, test.part_p, test.part_q, test.part_sig)]
    for index, (level, squares, freedom) in enumerate(zip(nest.levels, *nested_squares(nest.levels))):
        mead, (margins, margin_freedom) = result.mead(nest, index), margin_squares(nest, level)
        result.progress(1)
        yield {
            "size": level.rows * level.positions,
            **dict(zip(("along", "across"), _sides(scales, index))),
            "quadrats": len(level),
            "df": freedom,
            "ss": squares,
            "ms": squares / freedom,
            "var_share": shares[index],
            "chi2": squares / divisor,
            "mead": mead.total,
            "mead_p": mead.p_value,
            **{f"chi2_{margin}": chi2 for margin, chi2 in zip(_MARGINS, margins / divisor)},
            **{f"df_{margin}": count for margin, count in zip(_MARGINS, margin_freedom)},
            **dict(zip(("ratio", "p_value", "q_value", "sig"), tested[index])),
        }


def _sections(survey: Survey, result: PatternScale, quadrats: Layer) -> Iterator[Section]:
    if len(quadrats.columns["mean"]):
        caption = tr(
            "Each quadrat by the mean of its trees; for a status, the share affected. These colours are no test, and a "
            "quadrat with few trees, as at an edge, is often extreme by chance."
        )
        if not quadrats.columns["found"].all():
            caption += " " + tr("A block with no pattern shows its smallest quadrats, whose differences may be chance.")
        yield Section(tr("Quadrats at the scale found"), [group_map(survey, quadrats, caption)])
    if result.presence and len(result.samples) > 1:
        yield Section(tr("Binary power law"), list(_power_law_items(result.law)))


def _power_law_items(law: PowerLaw | None) -> Iterator[Item]:
    if law is None:
        yield tr(
            "It needs {blocks} or more blocks that differ in incidence, each with {quadrats} complete quadrats.",
            blocks=FEWEST_BLOCKS,
            quadrats=FEWEST_QUADRATS,
        )
        return
    if law.b.low > 1:
        reading = tr("Here b is above 1: the clustering grows as the incidence nears 50%.")
    elif law.b.high < 1:
        reading = tr("Here b is below 1: the clustering weakens as the incidence nears 50%.")
    else:
        reading = tr("Here there is no evidence that the clustering changes with the incidence.")
    text = tr(
        "Over {blocks:,} blocks, the variance of the share affected in quadrats of {shape} trees is A times the "
        "binomial variance to the power b. Both are 1 by chance.",
        blocks=law.blocks,
        shape=law.shape,
    )
    yield f"{text} {reading}"
    yield Table(["", tr("Estimate"), tr("95% from"), tr("To")], [("A", *law.a), ("b", *law.b)])


def _block_items(result: PatternScale, index: int) -> Iterator[Item]:
    if scales := result.scales[index]:
        fields = _size_fields(result, [index])
        yield _chart(scales, result.test.blocks[index], fields)
        yield from _variance_items(fields)
        yield from _chi2_items(scales, fields)
        if result.presence:
            yield from _beta_binomial_items(fields)


def _chart(scales: BlockScales, test: BlockTest, fields: dict[str, Array]) -> Chart:
    at, shares = np.arange(len(fields["shape"])), 100 * fields["var_share"]

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        colours = [SIG_COLOURS[int(test.sig)] if level == scales.found else CHANCE for level in at[1:]]
        left.bar(at[1:], shares[1:], color=colours)
        left.axhline(0, color=MUTED, linewidth=0.8)
        left.set(ylabel=tr("Share of the variance (%)"))
        left.set_title(tr("Single trees account for {share:.0f}%", share=shares[0]))
        relative: Floats = fields["ms"] / scales.nest.sample.values.var(ddof=1)
        right.axhline(1, color=MUTED, linestyle="--", linewidth=1)
        right.plot(at, relative, "o-", color=INK)
        right.set(ylabel=tr("Mean square ÷ variance"), title=tr("Greig-Smith's curve"), ylim=(0, None))
        for axes, first in ((left, 1), (right, 0)):
            axes.set_xticks(at[first:])
            axes.set_xticklabels(fields["shape"][first:], rotation=45 if len(at) > 6 else 0)
            axes.set_xlabel(tr("Quadrat (rows x sites)"))

    caption = tr(
        "Left: the variation that arises at each size; a coloured bar is the scale found. Right: the nested mean "
        "squares, which are near the dashed line by chance. Their last few points rest on few quadrats."
    )
    return Chart(draw, caption, 3.0)


def _variance_items(fields: dict[str, Array]) -> Iterator[Item]:
    yield _size_table(
        {**fields, "verdict": columns.text([None, *fields["verdict"][1:]])},  # Single trees are never tested.
        quadrats=tr("Quadrats"),
        var_share=tr("Share of variance"),
        ratio=tr("Variance ratio"),
        q_value="q",
        verdict=tr("Verdict"),
        mead=tr("Mead's total"),
        mead_p=tr("Mead's p"),
    )
    yield tr(
        "Patches of one size raise the variance ratio at that size and at all larger ones. A small Mead's p says "
        "that a size has a clustering of its own. It is not corrected for the number of sizes."
    )


def _chi2_items(scales: BlockScales, fields: dict[str, Array]) -> Iterator[Item]:
    margins = {}
    for margin, heading in zip(_MARGINS, (tr("Rows χ²"), tr("Columns χ²"), tr("Total χ²"))):
        margins.update({f"chi2_{margin}": heading, f"df_{margin}": tr("d.f.")})
    yield _size_table(fields, df=tr("d.f."), ms=tr("Mean square"), chi2=tr("Nested χ²"), **margins)
    yield {
        "presence": tr("By chance each χ² is about its degrees of freedom (d.f.), taking the counts as binomial."),
        "measurement": tr("By chance each χ² is about its degrees of freedom (d.f.)."),
        "count": tr(
            "The values are whole numbers, so χ² takes them as counts, whose variance by chance is their mean. If they "
            "are measurements, such as girths in millimetres, disregard χ². The verdict holds either way."
        ),
    }[chance_variance(scales.nest.sample)[1]]


def _size_table(fields: dict[str, Array], **headings: str) -> Table:
    """Return a table of some fields, each under its heading, after the name of the quadrat."""
    headings = {"shape": tr("Quadrat"), **headings}
    kinds = {"ratio": columns.ratio_column}
    return columns.table_of({name: kinds.get(name, Column)(fields[name], text) for name, text in headings.items()})


def _beta_binomial_items(fields: dict[str, Array]) -> Iterator[Item]:
    fits = zip(fields["shape"], fields["bb_p"], fields["bb_theta"], fields["bb_test_p"])
    rows = [
        (shape, f"{p:.1%}", theta, theta / (1 + theta), wording.p_cell(p_value))
        for shape, p, theta, p_value in fits
        if not np.isnan(p)
    ]
    yield Table([tr("Quadrat"), tr("Incidence"), "θ", tr("Correlation within"), tr("p against the binomial")], rows)
    yield tr(
        "The beta-binomial lets the incidence differ between quadrats: θ is 0 where it does not, and grows with the "
        "clustering. Its p is not corrected for the number of sizes, and does not decide the verdict."
    )


def _method() -> list[str]:
    return [
        tr(
            "Quadrats double their sides from single trees to the whole block, and the variation is split among the "
            "sizes (Greig-Smith 1957). A quadrat at an edge or with gaps counts by the trees that it has. The χ² "
            "analyses follow Bartlett (1975, section 3.2), and do not decide the verdict."
        ),
        tr(
            "The verdict comes from shuffling the values over the block's occupied sites. The variance between "
            "quadrats at the most extreme size is compared with the most extreme in each shuffle, so trying several "
            "sizes raises no extra false alarms. Of the significant sizes, the scale is the one with the largest "
            "share of the variance (the smallest, for a regular pattern). It is right to a factor of about two."
        ),
        tr(
            "Mead's (1974) test deals the parts of the quadrats afresh within each quadrat of the next size up. That "
            "leaves the pattern at all other sizes as it is."
        ),
    ]
