"""The outputs and report of the scale-of-pattern analysis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, Callable

import numpy as np
from scipy import special

from ...core.arrays import Array, Floats
from ...core.geometry.polygons import MultiPolygon
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.quadrats import is_gappy
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.ground_map import group_map, mean_style
from ...report.styles import INK, MUTED, SIG_COLOURS, significance_style
from ...report.wording import group_words
from ...survey.survey import Survey
from ..request import Request
from .effect import claims
from .incidence_report import fit_items, law_section
from .quadrats import margin_squares, nested_squares, quadrat_outlines, variance_shares
from .statistic import PatternScale, Scales, chance_variance, pattern_scale

VERDICTS = ("clustered", "regular", "random")
# With fewer quadrats than this along the block, patches cannot be told from a trend.
_FEW_QUADRATS = 4
_MARGINS = ("rows", "cols", "total")
_FIGURES = (
    *("size", "along", "across", "quadrats", "df", "ss", "ms", "var_share", "chi2", "mead", "mead_p"),
    *(f"{kind}_{margin}" for kind in ("chi2", "df") for margin in _MARGINS),
    *("ratio", "p_value", "q_value", "sig"),
)


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    values = request.values().data
    result = pattern_scale(request.survey.lattice, values, request.testing, request.progress)
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: PatternScale) -> Findings:
    """Present a scale-of-pattern analysis."""
    test = result.test
    style = significance_style(tr("Clustered"), tr("Regular"), test.testing.alpha, "wash")
    quadrats = cache(lambda: _quadrats(result))
    return Findings(
        title=tr("Scale of pattern"),
        sentence=claims(result).leading(_sentence(survey, result)),
        outputs={
            "OUTPUT": quadrats,
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), style, smooth=False),
            "TABLE": lambda: Layer(_table(result, range(len(result.samples)))),
        },
        sections=lambda: _sections(survey, result, quadrats),
        settings=wording.testing_settings(test.testing),
        method=_method(),
        footnote=wording.footnote(tr("Shuffle test of the variance between nested quadrats"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _sentence(survey: Survey, result: PatternScale) -> str:
    finding = wording.layer_sentence(
        survey.lattice,
        result.test,
        tr("the pattern is clustered: groups of neighbouring trees differ more than chance would have it"),
        tr("the pattern is regular: groups of neighbouring trees differ less than chance would have it"),
        tr("there is no evidence of patches of any size"),
    )
    found = [(own, own.found, test.sig) for own, test in zip(result.scales, result.test.blocks) if own and own.found]
    if found and len(result.scales) > 1:
        # The list follows the layer's verdict, so it says which each scale is unless all share that verdict.
        mixed = any(sig * result.test.sig <= 0 for _, _, sig in found)
        blocks: dict[tuple[str, str], list[str]] = {}
        for own, level, sig in found:
            side = " " + (tr("(clustered)") if sig > 0 else tr("(regular)")) if mixed else ""
            blocks.setdefault((_group(own, level), side), []).append(own.nest.quadrats.sample.grid.name)
        scales = [
            tr("{group} in {blocks}", group=group, blocks=wording.block_names(names)) + side
            for (group, side), names in sorted(blocks.items(), key=lambda item: -len(item[1]))
        ]
        listed = "; ".join(scales[:4]) + ("; …" if len(scales) > 4 else "")
        return finding + " " + tr("The scale is {scales}.", scales=listed)
    for own, level, _ in found:
        finding += " " + _scale_text(own, level, survey.unit, result.test.sig > 0)
    return finding


def _group(scales: Scales, level: int) -> str:
    return group_words(scales.nest.levels[level].word, is_gappy(scales.nest.quadrats.sample))


def _scale_text(scales: Scales, level: int, unit: str, clustered: bool) -> str:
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
    if clustered and max(whole.rows / quadrat.rows, whole.positions / quadrat.positions) < _FEW_QUADRATS:
        text += " " + tr("So few of those fit that it may be a trend across the block, not patches.")
    return text


def _sides(scales: Scales, level: int) -> tuple[float, float]:
    """A quadrat's length on the ground, along and across the rows."""
    frame, quadrat = scales.nest.quadrats.sample.grid.frame, scales.nest.levels[level]
    return quadrat.positions * frame.spacing, quadrat.rows * frame.row_gap


def _quadrats(result: PatternScale) -> Layer:
    shapes: list[MultiPolygon] = []
    labels, trees, means = [], [np.empty(0)], [np.empty(0)]
    for own, _ in result.progress.over(result.scales):
        if own:
            level = own.nest.levels[own.found or 1]
            shapes += quadrat_outlines(own.nest, level, result.progress)
            labels += [(own.nest.quadrats.sample.grid.name, level.word, int(own.found is not None))] * len(level)
            trees.append(level.trees)
            means.append(own.nest.means(level))
    mean = np.concatenate(means)
    fields = {
        "block": columns.text(label[0] for label in labels),
        "shape": columns.text(label[1] for label in labels),
        "found": columns.whole(label[2] for label in labels),
        "trees": columns.whole(np.concatenate(trees)),
        "mean": mean,
    }
    return Layer(fields, shapes, mean_style(mean, result.presence))


def _summary(result: PatternScale) -> dict[str, Array]:
    figures, words = np.full((len(result.samples), 5), np.nan), columns.text([None] * len(result.samples))
    for index, own in enumerate(result.scales):
        if own and own.found:
            level, share = own.nest.levels[own.found], variance_shares(own.nest.levels)[own.found]
            mead = result.mead(own.nest, own.found)
            figures[index] = level.rows * level.positions, *_sides(own, own.found), share, mead.p_value
            words[index] = level.word
    return {
        "trees": columns.whole(len(sample) for sample in result.samples),
        "mean": np.array([sample.values.mean() if len(sample) else np.nan for sample in result.samples]),
        "scale": words,
        "size": columns.whole(figures[:, 0]),
        **dict(zip(("along", "across", "var_share", "mead_p"), figures.T[1:])),
        "power_a": np.full(len(words), result.law.a.value if result.law else np.nan),
        "power_b": np.full(len(words), result.law.b.value if result.law else np.nan),
        **columns.block_significance(result.test, VERDICTS),
    }


def _rows(result: PatternScale, scales: Scales, test: BlockTest) -> Iterator[tuple]:
    """``_FIGURES`` for each size of one block."""
    nest = scales.nest
    divisor, shares = chance_variance(nest.quadrats.sample)[0], variance_shares(nest.levels)
    tested = [(1.0, np.nan, np.nan, np.nan), *zip(scales.ratios, test.part_p, test.part_q, test.part_sig)]
    for index, (level, squares, freedom) in enumerate(zip(nest.levels, *nested_squares(nest.levels))):
        mead, (margins, margin_freedom) = result.mead(nest, index), margin_squares(nest, level)
        result.progress(1)
        yield (
            *(level.rows * level.positions, *_sides(scales, index), len(level)),
            *(freedom, squares, squares / freedom, shares[index], squares / divisor, mead.total, mead.p_value),
            *(*margins / divisor, *margin_freedom, *tested[index]),
        )


def _table(result: PatternScale, indices: Sequence[int]) -> dict[str, Array]:
    """A row for each size in each of these blocks."""
    blocks = [(own, result.test.blocks[index]) for index in indices if (own := result.scales[index])]
    rows = [row for own, test in blocks for row in _rows(result, own, test)]
    found = dict(zip(_FIGURES, np.array(rows, dtype=float).reshape(-1, len(_FIGURES)).T))
    levels = [(own.nest.quadrats.sample.grid.name, level.word) for own, _ in blocks for level in own.nest.levels[:-1]]
    table = {"block": columns.text(name for name, _ in levels), "shape": columns.text(word for _, word in levels)}
    for name in _FIGURES[:9]:
        table[name] = columns.whole(found[name]) if name in ("size", "quadrats", "df") else found[name]
    table.update(chi2_p=special.chdtrc(found["df"], found["chi2"]), mead=found["mead"], mead_p=found["mead_p"])
    for margin in _MARGINS:
        chi2, freedom = found[f"chi2_{margin}"], found[f"df_{margin}"]
        table[f"chi2_{margin}"], table[f"df_{margin}"] = chi2, columns.whole(freedom)
        table[f"{margin}_p"] = special.chdtrc(np.maximum(freedom, 1), chi2)
    table["ratio"] = found["ratio"]
    if result.presence:
        fits = [(fit.p, fit.theta, fit.p_value) for (own, _), _ in result.progress.over(blocks) for fit in own.fits]
        table["bb_p"], table["bb_theta"], table["bb_test_p"] = np.reshape(fits, (-1, 3)).T
    return {**table, **columns.significance(found["p_value"], found["q_value"], found["sig"], VERDICTS)}


def _sections(survey: Survey, result: PatternScale, quadrats: Callable[[], Layer]) -> Iterator[Section]:
    summary = _summary(result)
    names = [block.name for block in survey.lattice.blocks]
    plantings = [wording.planting(block, survey.unit) for block in survey.each_block()]
    shown = [summary[name] for name in ("trees", "scale", "across", "along", "p_value", "q_value", "verdict")]
    header = [tr("Block"), tr("Planting"), tr("Trees"), tr("Scale"), tr("Across ({unit})", unit=survey.unit)]
    header += [tr("Along ({unit})", unit=survey.unit), "p", "q", tr("Verdict")]
    rows = sorted(zip(names, plantings, *shown), key=lambda row: np.nan_to_num(row[6], nan=2))
    yield Section(tr("Blocks"), [Table(header, rows)])
    yield from claims(result).sections()
    if result.presence and len(names) > 1:
        yield law_section(result.law)
    if len(quadrats().columns["mean"]):
        caption = tr(
            "Each quadrat by the mean of its trees; for a status, the share affected. These colours are no test, and a "
            "quadrat with few trees, as at an edge, is often extreme by chance."
        )
        if not quadrats().columns["found"].all():
            caption += " " + tr("A block with no pattern shows its smallest quadrats, whose differences may be chance.")
        yield Section(tr("Quadrats at the scale found"), [group_map(survey, quadrats(), caption)])
    for index in wording.featured([test.p_value for test in result.test.blocks]):
        if own := result.scales[index]:
            table = _table(result, [index])
            items = [_chart(own, result.test.blocks[index], table), *_tables(own, table)]
            if result.presence:
                items += fit_items(table)
            yield Section(tr("Block {name}", name=names[index]), items)


def _tables(scales: Scales, table: dict[str, Array]) -> Iterator[Any]:
    def rows(*names: str) -> list[tuple]:
        return list(zip(table["shape"], *(table[name] for name in names)))

    header = [tr("Quadrat"), tr("Quadrats"), tr("Share of variance"), tr("Variance ratio"), "q", tr("Verdict")]
    shown = rows("quadrats", "var_share", "ratio", "q_value", "verdict", "mead", "mead_p")
    shown[0] = (*shown[0][:5], None, None, None)
    yield Table([*header, tr("Mead's total"), tr("Mead's p")], shown)
    yield tr(
        "Patches of one size raise the variance ratio at that size and at all larger ones. A small Mead's p says "
        "that a size has a clustering of its own. It is not corrected for the number of sizes."
    )
    header = [tr("Quadrat"), tr("d.f."), tr("Mean square"), tr("Nested χ²")]
    header += [tr("Rows χ²"), tr("d.f."), tr("Columns χ²"), tr("d.f."), tr("Total χ²"), tr("d.f.")]
    yield Table(header, rows("df", "ms", "chi2", *(f"{kind}_{own}" for own in _MARGINS for kind in ("chi2", "df"))))
    yield {
        "presence": tr("By chance each χ² is about its degrees of freedom (d.f.), taking the counts as binomial."),
        "measurement": tr("By chance each χ² is about its degrees of freedom (d.f.)."),
        "count": tr(
            "The values are whole numbers, so χ² takes them as counts, whose variance by chance is their mean. If they "
            "are measurements, such as girths in millimetres, disregard χ². The verdict holds either way."
        ),
    }[chance_variance(scales.nest.quadrats.sample)[1]]


def _chart(scales: Scales, test: BlockTest, table: dict[str, Array]) -> Chart:
    at, shares = np.arange(len(table["shape"])), 100 * table["var_share"]

    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        colours = [SIG_COLOURS[int(test.sig)] if level == scales.found else "#c4c6c9" for level in at[1:]]
        left.bar(at[1:], shares[1:], color=colours)
        left.axhline(0, color=MUTED, linewidth=0.8)
        left.set(ylabel=tr("Share of the variance (%)"))
        left.set_title(tr("Single trees account for {share:.0f}%", share=shares[0]))
        relative: Floats = table["ms"] / scales.nest.quadrats.sample.values.var(ddof=1)
        right.axhline(1, color=MUTED, linestyle="--", linewidth=1)
        right.plot(at, relative, "o-", color=INK)
        right.set(ylabel=tr("Mean square ÷ variance"), title=tr("Greig-Smith's curve"), ylim=(0, None))
        for axes, first in ((left, 1), (right, 0)):
            axes.set_xticks(at[first:])
            axes.set_xticklabels(table["shape"][first:], rotation=45 if len(at) > 6 else 0)
            axes.set_xlabel(tr("Quadrat (rows x sites)"))

    caption = tr(
        "Left: the variation that arises at each size; a coloured bar is the scale found. Right: the nested mean "
        "squares, which are near the dashed line by chance. Their last few points rest on few quadrats."
    )
    return Chart(draw, caption, 3.0)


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
        tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern."),
    ]
