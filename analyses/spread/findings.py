"""The finding, outputs and report of spread between two surveys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...core.arrays import Array, Floats, Ints
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.effect import Effect, ratio_fields
from ...report.findings import Chart, Findings, Item, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.presenter import Presenter, Verdict, leading_blocks
from ...report.styles import AFFECTED, HIGH, INK, MUTED, SIG_COLOURS, Class, Style, unknown_class
from ...survey.series.rounds import read_surveys
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import LATER_FIELD, statistic
from .risk import DIFFERENT, RAISED, Exposure
from .statistic import BlockSpread, Contrast, Spread, pooled_ratio, spread

VERDICTS = ("spreading", "avoiding", "random")
DIRECTIONS = ("all", "along", "across")
RISK_CLASSES = ("under 10%", "10 to 25%", "25 to 50%", "over 50%", "background", "affected")
_RISK_LIMITS = (0.1, 0.25, 0.5)
RELATIVE_CLASSES = ("under 1.5 times", "1.5 to 2 times", "2 to 3 times", "over 3 times", "background", "affected")
_RELATIVE_LIMITS = (1.5, 2, 3)
_NO_EXPOSURE = Exposure(*np.zeros((4, 0), dtype=np.int64))
# Each count of the summary, and the changes that it adds up.
_COUNTS = {
    "affected": [statistic.RECOVERED, statistic.STILL_AFFECTED, statistic.AFFECTED_GONE],
    "at_risk": [statistic.HEALTHY, statistic.NEW_CASE],
    "new_cases": [statistic.NEW_CASE],
    "recovered": [statistic.RECOVERED],
    "vanished": [statistic.HEALTHY_GONE, statistic.AFFECTED_GONE],
    "appeared": [statistic.NEW_HEALTHY, statistic.NEW_AFFECTED],
}


def analyse(request: Request) -> Findings:
    """Test whether new cases arose beside old ones."""
    survey = request.survey
    earlier, later = read_surveys(survey, request.field, request[LATER_FIELD], request.meaning)
    result = spread(
        request.stratified(), earlier.data, later.data, request.neighbours, request.testing, request.progress
    )
    changes = np.sum([block.changes for block in result.blocks], axis=0)
    neighbours = sorted({block.neighbours for block in result.blocks} - {0})
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Spread between two surveys"),
        test_name=tr("New cases shuffled among the trees that were healthy"),
        verdicts=_verdicts(result),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result),
        outputs={
            "OUTPUT": lambda: Layer(_tree_fields(result), style=_risk_style(), of_trees=True),
            "TABLE": lambda: Layer(_table_fields(survey, result)),
        },
        method=_method(),
        sources=[wording.bartlett()],
        effect=lambda index: _block_effect(result.blocks[index]),
        pooled=list(_pooled_effects(result)),
        restricted=result.restricted,
        details=list(_details(result, changes)),
        effect_columns=partial(_effect_columns, result),
        sections=partial(_sections, survey, result, changes),
        block_items=lambda index: _block_items(result.blocks[index], result.test.blocks[index]),
        settings={tr("Neighbours"): listing(list(map(str, neighbours)))},
        warnings=list(_warnings(changes)),
    )
    return request.complete(presenter.findings())


def _verdicts(result: Spread) -> tuple[Verdict, Verdict, Verdict]:
    return (
        Verdict(
            VERDICTS[0],
            tr("{trees} fell ill more often than chance would have it", trees=_subject(result, 1)),
            tr("Spreading"),
            tr("new cases still keep close to old ones"),
        ),
        Verdict(
            VERDICTS[1],
            tr("{trees} fell ill less often than chance would have it", trees=_subject(result, -1)),
            tr("New cases avoid old ones"),
            tr("new cases still keep away from old ones"),
        ),
        Verdict(
            VERDICTS[2],
            tr("there is no evidence of spread between neighbours: new cases lie as chance would place them"),
        ),
    )


def _subject(result: Spread, side: int) -> str:
    """Return a phrase for the trees of which the verdicts on one side are true."""
    found = [block.contrast for block, test in zip(result.blocks, result.test.blocks) if test.sig * side > 0]
    places = {_place(contrast) for contrast in found if contrast}
    if len(places) > 1:
        return tr("trees beside an affected tree, in one direction at least,")
    return tr("trees beside an affected tree{place}", place="".join(places))


def _place(contrast: Contrast) -> str:
    """Return where the neighbours were counted, as words to follow a noun."""
    if contrast.axis is None:
        return ""
    return " " + (tr("in the same row") if contrast.axis == 0 else tr("on one line across the rows"))


def _quoted(block: BlockSpread) -> Contrast | None:
    """Return the comparison behind a block's verdict, or else any affected neighbour against none."""
    return block.contrast or block.all_round


def _group_words(contrast: Contrast) -> dict[str, str]:
    """Return the phrases for the two groups of trees that are compared."""
    if contrast.least == 1:
        return {"some": tr("an affected neighbour"), "place": _place(contrast), "rest": tr("none")}
    some = tr("{count} or more affected neighbours", count=contrast.least)
    return {"some": some, "place": _place(contrast), "rest": tr("fewer")}


def _effect(contrasts: Sequence[Contrast]) -> Effect:
    """Return the risk ratio over blocks that make the same comparison."""
    ratio, words = Effect(*pooled_ratio(contrasts)), _group_words(contrasts[0])
    if np.isinf(ratio.value):
        text = tr("trees with {some}{place} fell ill, while no comparable tree with {rest} did")
    else:
        text = tr("a healthy tree with {some}{place} was {times} times as likely to fall ill as one with {rest}")
    measure = tr("Times as likely to fall ill, with {some}{place}", **words)
    return ratio.worded(measure, text.format(times=ratio, **words))


def _block_effect(block: BlockSpread) -> Effect | None:
    return _effect([contrast]) if (contrast := _quoted(block)) else None


def _pooled_effects(result: Spread) -> Iterator[tuple[list[int], Effect]]:
    """Yield for each side the blocks that share its commonest comparison, and their effect."""
    for side, blocks in leading_blocks(result.test):
        alike: dict[str, dict[int, Contrast]] = {}
        for index in blocks:
            if contrast := _quoted(result.blocks[index]):
                alike.setdefault(str(_group_words(contrast)), {})[index] = contrast
        if alike:
            commonest = max(alike.values(), key=len)
            # Blocks that are significant only together may owe it to one axis, which this ratio does not show.
            if (effect := _effect(list(commonest.values()))).agrees(side):
                yield list(commonest), effect


def _details(result: Spread, changes: Ints) -> Iterator[str]:
    counts = {name: int(changes[kinds].sum()) for name, kinds in _COUNTS.items()}
    single = len(result.blocks) == 1
    rates = _rates(result.blocks[0], result.test.blocks[0]) if single else []
    yield from rates or [tr("{new_cases:,} of {at_risk:,} healthy trees fell ill.", **counts)]
    if single:
        yield from _direction(result.blocks[0])
    if raised := int(_above_average(result).sum()):
        yield tr("Healthy trees now at raised risk for their block: {count:,}.", count=raised)
    if counts["recovered"] or counts["vanished"]:
        yield tr("Recovered: {recovered:,}. Vanished or not assessed again: {vanished:,}.", **counts)


def _rates(block: BlockSpread, test: BlockTest) -> list[str]:
    """Say how many fell ill in the groups that the verdict compares. With strata such plain shares would mislead."""
    contrast, all_round = _quoted(block), block.all_round
    if contrast is None or (block.exposure or _NO_EXPOSURE).strata is not None:
        return []
    near, far = wording.shares(*contrast.rates)
    text = tr(
        "{new_cases:,} of {at_risk:,} healthy trees fell ill: {near} of the {beside:,} with {some}{place}, and {far} "
        "of the {apart:,} with {rest}.",
        new_cases=sum(contrast.cases),
        at_risk=sum(contrast.trees),
        near=near,
        beside=contrast.trees[0],
        far=far,
        apart=contrast.trees[1],
        **_group_words(contrast),
    )
    if contrast.axis is None or not all_round or (all_round.rates[0] - all_round.rates[1]) * test.sig > 0:
        return [text]
    doubt = tr(
        "That does not hold for neighbours all round, so check whether the rows themselves differ, as with clones in "
        "alternate rows."
    )
    return [text, doubt]


def _direction(block: BlockSpread) -> list[str]:
    """Say which neighbours count for more, if the reported slopes of the straight line agree with the hazards."""
    hazards = block.hazards
    if hazards is None or not hazards.differ_p <= DIFFERENT:
        return []
    figures = _regression(block)
    if not (hazards.along - hazards.across) * (round(figures["along"], 3) - round(figures["across"], 3)) > 0:
        return []
    if hazards.along > hazards.across:
        return [tr("A neighbour in the same row counts for more than one in the next row.")]
    return [tr("A neighbour in the next row counts for more than one in the same row.")]


def _warnings(changes: Ints) -> Iterator[str]:
    new, recovered, gone = (
        int(changes[kind]) for kind in (statistic.NEW_CASE, statistic.RECOVERED, statistic.HEALTHY_GONE)
    )
    if recovered > new:
        yield tr(
            "More trees recovered ({recovered:,}) than fell ill ({new:,}). Check that the two surveys are in the right "
            "order, and that they use the same words.",
            recovered=recovered,
            new=new,
        )
    if gone > new / 4:
        yield tr(
            "Healthy trees with no status in the later survey: {count:,}. They are left out. If they were felled "
            "because they fell ill, count their value as affected.",
            count=gone,
        )


def _risk_style() -> Style:
    labels = (
        tr("Up to 1.5 times the block's average risk"),
        tr("1.5 to 2 times the block's average risk"),
        tr("2 to 3 times the block's average risk"),
        tr("Over 3 times the block's average risk"),
    )
    raised = map(Class, RELATIVE_CLASSES, labels, ("#fbd96b", "#f5a23a", "#e2601c", "#b5121b"), (0.7, 0.76, 0.83, 0.9))
    classes = (
        *reversed(list(raised)),
        Class("background", tr("Healthy, not raised above the average by neighbours"), "#9dbfa0", 0.55),
        Class("affected", tr("Already affected"), AFFECTED, 0.5),
        unknown_class(tr("Left out or not tested")),
    )
    return Style("rel_class", classes)


def _tree_fields(result: Spread) -> dict[str, Array]:
    affected = np.isin(result.change, (statistic.NEW_CASE, statistic.STILL_AFFECTED, statistic.NEW_AFFECTED))

    def classes(names: tuple[str, ...], band: Ints, raised: Array) -> Array:
        known: list[Any] = [names.index("affected"), band, names.index("background")]
        return columns.coded(names, np.select([affected, raised, ~np.isnan(result.raised)], known, -1))

    return {
        "change": columns.coded(statistic.CHANGES, result.change),
        "near_then": columns.whole(result.near_then),
        "near_now": columns.whole(result.near_now),
        "risk": result.risk,
        "risk_class": classes(RISK_CLASSES, np.searchsorted(_RISK_LIMITS, result.risk), result.raised == 1),
        "rel_risk": result.relative,
        "rel_class": classes(
            RELATIVE_CLASSES, np.searchsorted(_RELATIVE_LIMITS, result.relative), _above_average(result)
        ),
    }


def _above_average(result: Spread) -> Array:
    """Return the trees whose risk is raised by neighbours, and also above the later survey's average risk."""
    return (result.raised == 1) & (result.relative >= RAISED)


def _by_count(block: BlockSpread, direction: str) -> Columns:
    """Return Bartlett's (1975) Table XXII: a row for each number of affected neighbours that some healthy tree had."""
    exposure = block.exposure or _NO_EXPOSURE
    along, across, sizes = exposure.along, exposure.across, exposure.trees
    count = {"all": along + across, "along": along, "across": across}[direction]
    levels, group = np.unique(count, return_inverse=True)
    risk = block.hazards.risk(along, across, exposure.strata) if block.hazards else np.nan
    line = exposure.expected + exposure.slopes(count)[0][0] * (count - exposure.usual(count))
    trees, cases, expected, linear, modelled = (
        np.bincount(group, weights).astype(float)
        for weights in (sizes, exposure.cases, sizes * exposure.expected, sizes * line, sizes * risk)
    )
    return {
        "neighbours": Column(levels, tr("Affected neighbours")),
        "trees": Column(trees.astype(np.int64), tr("Were healthy")),
        "new_cases": Column(cases.astype(np.int64), tr("New cases")),
        "rate": Column(cases / trees, tr("Share")),
        "expected": Column(expected, tr("Expected by chance")),
        "linear": Column(linear, tr("Expected on the straight line")),
        "risk": Column(modelled / trees, tr("Fitted risk")),
    }


def _directions(block: BlockSpread) -> tuple[str, ...]:
    return DIRECTIONS if block.neighbours > 2 and block.has_rows else DIRECTIONS[:1]


def _table_fields(survey: Survey, result: Spread) -> dict[str, Array]:
    parts = []
    for place, block in zip(survey.each_block(), result.blocks):
        for direction in _directions(block):
            rows = columns.fields_of(_by_count(block, direction))
            keys = {"block": place.name, "direction": direction}
            parts.append({**{key: columns.text([word] * len(rows["trees"])) for key, word in keys.items()}, **rows})
    return columns.stacked(parts)


def _regression(block: BlockSpread) -> dict[str, float]:
    exposure = block.exposure or _NO_EXPOSURE
    near = exposure.along + exposure.across
    (slope,), (slope_se,) = exposure.slopes(near)
    (along, across), (along_se, across_se) = exposure.slopes(exposure.along, exposure.across)
    return {
        "rate": exposure.rate,
        "mean_near": near @ exposure.trees / exposure.trees.sum() if len(near) else np.nan,
        "slope": slope,
        "slope_se": slope_se,
        "along": along,
        "along_se": along_se,
        "across": across,
        "across_se": across_se,
        "differ_p": block.hazards.differ_p if block.hazards else np.nan,
    }


def _block_columns(result: Spread) -> Columns:
    changes = np.array([block.changes for block in result.blocks])
    figures = [_regression(block) for block in result.blocks]
    fields = {
        "trees": changes.sum(axis=1),
        **{name: changes[:, kinds].sum(axis=1) for name, kinds in _COUNTS.items()},
        **{name: np.array([block[name] for block in figures]) for name in figures[0]},
    }
    return {
        **fields,
        "at_risk": Column(fields["at_risk"], tr("Were healthy")),
        "new_cases": Column(fields["new_cases"], tr("New cases")),
        "recovered": Column(fields["recovered"], tr("Recovered")),
        "vanished": Column(fields["vanished"], tr("Vanished")),
        "slope": Column(fields["slope"], tr("Added chance per neighbour")),
    }


def _effect_columns(result: Spread) -> Columns:
    quoted = [_quoted(block) for block in result.blocks]
    return {
        **ratio_fields([_block_effect(block) for block in result.blocks]),
        "ratio_dir": columns.text(
            DIRECTIONS[0 if contrast.axis is None else 1 + (contrast.axis > 0)] if contrast else None
            for contrast in quoted
        ),
        "ratio_near": columns.whole(contrast.least if contrast else np.nan for contrast in quoted),
    }


def _sections(survey: Survey, result: Spread, changes: Ints) -> Iterator[Section]:
    caption = tr(
        "Each healthy tree's risk against the average of its block's healthy trees, if spread goes on as it did. A "
        "tree is coloured only in a block with evidence of spread, and only if its neighbours put it at least a tenth "
        "above that average. Use the map to choose where to look first, not as a forecast: the overall rate can change "
        "severalfold from one interval to the next, and green does not mean safe."
    )
    yield Section(tr("Relative risk"), [tree_map(survey, _tree_fields(result)["rel_class"], _risk_style(), caption)])
    states = [tr("Healthy"), tr("Affected"), tr("Empty")]
    counts = [*changes, None]
    moves = Table([tr("Earlier ↓ later →"), *states], [(states[at], *counts[3 * at : 3 * at + 3]) for at in range(3)])
    yield Section(tr("What became of the trees"), [moves])


def _block_items(block: BlockSpread, test: BlockTest) -> Iterator[Item]:
    stratified, figures = (block.exposure or _NO_EXPOSURE).strata is not None, _regression(block)
    tables = [_by_count(block, direction) for direction in _directions(block)]
    yield _rate_chart([columns.fields_of(table) for table in tables], test.sig > 0)
    yield columns.table_of(tables[0])
    if block.contrast and not stratified:
        yield " ".join(_rates(block, test))
    if not np.isnan(figures["slope"]) and not stratified:
        chi2, freedom = _chi_square(columns.fields_of(tables[0]), figures["rate"])
        yield tr(
            "Bartlett's straight line for x affected neighbours is p = {rate:.4f} {slope:+.4f} (x − "
            "{mean_near:.3f}). His χ² for no dependence is {chi2:.1f} on {freedom} degrees of freedom.",
            chi2=chi2,
            freedom=freedom,
            **figures,
        )
    if not np.isnan(figures["along"] + figures["across"]):
        text = tr(
            "With the other held fixed, an affected neighbour changes the chance by {along:+.3f} (standard error "
            "{along_se:.3f}) in the same row, and by {across:+.3f} ({across_se:.3f}) in the next rows.",
            **figures,
        )
        yield " ".join([text, *_direction(block)])


def _rate_chart(tables: Sequence[dict[str, Array]], spreading: bool) -> Chart:
    labels = (tr("Affected neighbours"), tr("Those in the same row"), tr("Those in the next rows"))

    def draw(figure: Any) -> None:
        panels = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
        for axes, rows, label in zip(panels, tables, labels):
            axes.plot(rows["neighbours"], 100 * rows["expected"] / rows["trees"], color=MUTED, linestyle=":")
            if spreading:
                axes.plot(rows["neighbours"], 100 * rows["risk"], color=HIGH)
            axes.vlines(
                rows["neighbours"], *100 * _jeffreys_interval(rows["new_cases"], rows["trees"]), SIG_COLOURS[0], lw=4
            )
            axes.plot(rows["neighbours"], 100 * rows["rate"], "o", color=INK, markersize=5)
            axes.set(xlabel=label, xticks=rows["neighbours"], xmargin=0.1)
        panels[0].set_ylabel(tr("Fell ill (%)"))

    caption = tr(
        "Dots: the share of healthy trees that fell ill, with 95% intervals. Dotted line: as by chance. A red "
        "line is the fitted risk, drawn only where there is evidence of spread."
    )
    return Chart(draw, caption, 2.8)


def _jeffreys_interval(cases: Ints, trees: Ints) -> Floats:
    """Return Jeffreys's 95% interval for a share."""
    low, high = special.betaincinv(cases + 0.5, trees - cases + 0.5, [[0.025], [0.975]])
    return np.array([np.where(cases > 0, low, 0), np.where(cases < trees, high, 1)])


def _chi_square(rows: dict[str, Array], rate: float) -> tuple[float, int]:
    """Return Bartlett's χ² and its degrees of freedom. The last groups are pooled until they expect a case."""
    groups = max(int((np.cumsum(rows["expected"][::-1]) >= 1).sum()), 2)
    cases, expected = (np.add.reduceat(rows[name], np.arange(groups)) for name in ("new_cases", "expected"))
    return float(np.sum((cases - expected) ** 2 / expected) / (1 - rate)), groups - 1


def _method() -> list[str]:
    return [
        tr(
            "Each tree that was healthy in the earlier survey, and was assessed again, is classed by how many of its "
            "neighbours were then affected (Bartlett 1975, Table XXII). The new cases are shuffled among those trees. "
            "Their affected neighbours are counted in all and on each main axis of the lattice, and the most extreme "
            "count is compared with the most extreme of each shuffle."
        ),
        tr(
            "Where that shows spread, a tree's risk is 1 − exp(−(b + h·x)) for x affected neighbours in the later "
            "survey, with b and h fitted to the interval between the surveys. Neighbours in the row and in the next "
            "rows get separate h where they clearly differ. Elsewhere every healthy tree has its block's average risk. "
            "The map divides that by its mean over the block's healthy trees. "
            "A patch of poor soil also puts new cases beside old ones, so this does not prove contagion."
        ),
        tr(
            "How many times as likely is Mantel and Haenszel's risk ratio, which compares trees only within a block "
            "and a stratum. With strata, each has its own intercept in the straight line and its own factor on the "
            "hazard."
        ),
    ]
