"""The outputs and report of spread between two surveys."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from ...core.arrays import Array, Floats, Ints
from ...core.inference.intervals import Estimate
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report import columns, effects, wording
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.styles import HIGH, INK, MUTED, SIG_COLOURS, UNTESTED, Class, Style, significance_style
from ...survey.series.rounds import read_surveys
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import LATER_FIELD
from . import statistic as core
from .risk import DIFFERENT, RAISED, Exposure
from .statistic import BlockSpread, Contrast, Spread, pooled_ratio, spread

VERDICTS = ("spreading", "avoiding", "random")
DIRECTIONS = ("all", "along", "across")
RISK_CLASSES = ("under 10%", "10 to 25%", "25 to 50%", "over 50%", "background", "affected")
_RISK_LIMITS = (0.1, 0.25, 0.5)
RELATIVE_CLASSES = ("under 1.5 times", "1.5 to 2 times", "2 to 3 times", "over 3 times", "background", "affected")
_RELATIVE_LIMITS = (1.5, 2, 3)
_NOBODY = Exposure(*np.zeros((4, 0), dtype=np.int64))
# Each count of the summary, and the changes that it adds up.
_COUNTS = {
    "affected": [core.RECOVERED, core.STILL_AFFECTED, core.AFFECTED_GONE],
    "at_risk": [core.HEALTHY, core.NEW_CASE],
    "new_cases": [core.NEW_CASE],
    "recovered": [core.RECOVERED],
    "vanished": [core.HEALTHY_GONE, core.AFFECTED_GONE],
    "appeared": [core.NEW_HEALTHY, core.NEW_AFFECTED],
}


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    earlier, later = read_surveys(request.survey, request.field, request[LATER_FIELD], request.meaning)
    result = spread(
        request.stratified(), earlier.data, later.data, request.neighbours, request.testing, request.progress
    )
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: Spread) -> Findings:
    """Present a test of spread."""
    test = result.test
    style = significance_style(tr("Spreading"), tr("New cases avoid old ones"), test.testing.alpha, "wash")
    changes = np.sum([block.changes for block in result.blocks], axis=0)
    neighbours = sorted({block.neighbours for block in result.blocks} - {0})
    return Findings(
        title=tr("Spread between two surveys"),
        sentence=_sentence(survey, result, changes),
        outputs={
            "OUTPUT": lambda: Layer(_trees(result), style=_risk_style(), of_trees=True),
            "TABLE": lambda: Layer(_table(survey, result)),
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), style),
        },
        sections=lambda: _sections(survey, result, changes),
        settings={tr("Neighbours"): listing(list(map(str, neighbours))), **wording.testing_settings(test.testing)},
        method=_method(),
        footnote=wording.footnote(tr("New cases shuffled among the trees that were healthy"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        warnings=list(_cautions(changes)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _sentence(survey: Survey, result: Spread, changes: Ints) -> str:
    finding = wording.layer_sentence(
        survey.lattice,
        result.test,
        tr("{trees} fell ill more often than chance would have it", trees=_subject(result, 1)),
        tr("{trees} fell ill less often than chance would have it", trees=_subject(result, -1)),
        tr("there is no evidence of spread between neighbours: new cases lie as chance would place them"),
    )
    counts = {name: int(changes[kinds].sum()) for name, kinds in _COUNTS.items()}
    parts = [tr("{new_cases:,} of {at_risk:,} healthy trees fell ill.", **counts)]
    if len(result.blocks) == 1:
        block = result.blocks[0]
        parts = (_rates(block, result.test.blocks[0]) or parts) + _direction(block)
    lead = [effects.placed(survey.lattice, blocks, clause) for blocks, clause, _ in _effects(result)]
    second = effects.second_sentences(survey.lattice, result.test, result.restricted, *_remaining())
    parts = [*lead, finding, *second, *parts]
    if raised := int(_above(result).sum()):
        parts.append(tr("Healthy trees now at raised risk for their block: {count:,}.", count=raised))
    if counts["recovered"] or counts["vanished"]:
        parts.append(tr("Recovered: {recovered:,}. Vanished or not assessed again: {vanished:,}.", **counts))
    return " ".join(parts)


def _subject(result: Spread, side: int) -> str:
    """The trees of which the verdicts on one side are true."""
    found = [block.contrast for block, test in zip(result.blocks, result.test.blocks) if test.sig * side > 0]
    places = {_place(contrast) for contrast in found if contrast}
    if len(places) > 1:
        return tr("trees beside an affected tree, in one direction at least,")
    return tr("trees beside an affected tree{place}", place="".join(places))


def _place(contrast: Contrast) -> str:
    """Where the neighbours were counted, to follow a noun."""
    if contrast.axis is None:
        return ""
    return " " + (tr("in the same row") if contrast.axis == 0 else tr("on one line across the rows"))


def _quoted(block: BlockSpread) -> Contrast | None:
    """The comparison behind a block's verdict, or else any affected neighbour against none."""
    return block.contrast or block.all_round


def _groups(contrast: Contrast) -> dict[str, str]:
    one = contrast.least == 1
    some = tr("an affected neighbour") if one else tr("{count} or more affected neighbours", count=contrast.least)
    return {"some": some, "place": _place(contrast), "rest": tr("none") if one else tr("fewer")}


def _effect(contrast: Contrast, ratio: Estimate) -> str:
    if np.isinf(ratio.value):
        text = tr("trees with {some}{place} fell ill, while no comparable tree with {rest} did")
    else:
        text = tr("a healthy tree with {some}{place} was {times} times as likely to fall ill as one with {rest}")
    return text.format(times=effects.times(ratio.value), **_groups(contrast))


def _effects(result: Spread) -> Iterator[tuple[list[int], str, Estimate]]:
    """For each side, the blocks that share its commonest comparison, and their effect."""
    for side, blocks in effects.leading_blocks(result.test):
        alike: dict[str, dict[int, Contrast]] = {}
        for index in blocks:
            if contrast := _quoted(result.blocks[index]):
                alike.setdefault(str(_groups(contrast)), {})[index] = contrast
        if alike:
            chosen = max(alike.values(), key=len)
            quoted = list(chosen.values())
            # Blocks that are significant only together may owe it to one axis, which this ratio does not show.
            if not np.isnan((ratio := pooled_ratio(quoted)).value) and (not side or (ratio.value - 1) * side > 0):
                yield list(chosen), _effect(quoted[0], ratio), ratio


def _ratio(block: BlockSpread) -> Estimate:
    return contrast.ratio if (contrast := _quoted(block)) else Estimate()


def _remaining() -> tuple[str, str]:
    return tr("new cases still keep close to old ones"), tr("new cases still keep away from old ones")


def _rates(block: BlockSpread, test: BlockTest) -> list[str]:
    """How many fell ill, in the groups that the verdict compares. With strata such plain shares would mislead."""
    contrast, all_round = _quoted(block), block.all_round
    if contrast is None or (block.exposure or _NOBODY).strata is not None:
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
        **_groups(contrast),
    )
    if contrast.axis is None or not all_round or (all_round.rates[0] - all_round.rates[1]) * test.sig > 0:
        return [text]
    doubt = tr(
        "That does not hold for neighbours all round, so check whether the rows themselves differ, as with clones in "
        "alternate rows."
    )
    return [text, doubt]


def _direction(block: BlockSpread) -> list[str]:
    """Said only if the straight line, whose slopes are the figures reported, agrees with the fitted hazards."""
    hazards = block.hazards
    if hazards is None or not hazards.differ_p <= DIFFERENT:
        return []
    figures = _figures(block)
    if not (hazards.along - hazards.across) * (round(figures["along"], 3) - round(figures["across"], 3)) > 0:
        return []
    if hazards.along > hazards.across:
        return [tr("A neighbour in the same row counts for more than one in the next row.")]
    return [tr("A neighbour in the next row counts for more than one in the same row.")]


def _cautions(changes: Ints) -> Iterator[str]:
    new, recovered, gone = (int(changes[kind]) for kind in (core.NEW_CASE, core.RECOVERED, core.HEALTHY_GONE))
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
    return Style(
        "rel_class",
        (
            *reversed(list(raised)),
            Class("background", tr("Healthy, not raised above the average by neighbours"), "#9dbfa0", 0.55),
            Class("affected", tr("Already affected"), "#3d1152", 0.5),
            Class(None, tr("Left out or not tested"), UNTESTED, 0.45),
        ),
    )


def _trees(result: Spread) -> dict[str, Array]:
    affected = np.isin(result.change, (core.NEW_CASE, core.STILL_AFFECTED, core.NEW_AFFECTED))

    def classes(names: tuple[str, ...], band: Ints, raised: Array) -> Array:
        known: list[Any] = [names.index("affected"), band, names.index("background")]
        return columns.coded(names, np.select([affected, raised, ~np.isnan(result.raised)], known, -1))

    return {
        "change": columns.coded(core.CHANGES, result.change),
        "near_then": columns.whole(result.near_then),
        "near_now": columns.whole(result.near_now),
        "risk": result.risk,
        "risk_class": classes(RISK_CLASSES, np.searchsorted(_RISK_LIMITS, result.risk), result.raised == 1),
        "rel_risk": result.relative,
        "rel_class": classes(RELATIVE_CLASSES, np.searchsorted(_RELATIVE_LIMITS, result.relative), _above(result)),
    }


def _above(result: Spread) -> Array:
    """Raised by neighbours, and also above today's average, which rises as the disease spreads."""
    return (result.raised == 1) & (result.relative >= RAISED)


def _by_count(block: BlockSpread, direction: str) -> dict[str, Array]:
    """Table XXII: a row for each number of affected neighbours that some healthy tree had."""
    own = block.exposure or _NOBODY
    count = {"all": own.along + own.across, "along": own.along, "across": own.across}[direction]
    levels, group = np.unique(count, return_inverse=True)
    risk = block.hazards.risk(own.along, own.across, own.strata) if block.hazards else np.nan
    trees, cases, modelled = (np.bincount(group, weights) for weights in (own.trees, own.cases, risk * own.trees))
    line = own.expected + own.slopes(count)[0][0] * (count - own.usual(count))
    return {
        "neighbours": levels,
        "trees": trees.astype(np.int64),
        "new_cases": cases.astype(np.int64),
        "rate": cases / trees,
        "expected": np.bincount(group, own.trees * own.expected).astype(float),
        "linear": np.bincount(group, own.trees * line).astype(float),
        "risk": modelled / trees,
    }


def _directions(block: BlockSpread) -> tuple[str, ...]:
    return DIRECTIONS if block.neighbours > 2 and block.has_rows else DIRECTIONS[:1]


def _table(survey: Survey, result: Spread) -> dict[str, Array]:
    parts = []
    for place, block in zip(survey.each_block(), result.blocks):
        for direction in _directions(block):
            rows = _by_count(block, direction)
            keys = {"block": place.name, "direction": direction}
            parts.append({**{key: columns.text([word] * len(rows["trees"])) for key, word in keys.items()}, **rows})
    return columns.stacked(parts)


def _figures(block: BlockSpread) -> dict[str, float]:
    own = block.exposure or _NOBODY
    near = own.along + own.across
    (slope,), (slope_se,) = own.slopes(near)
    (along, across), (along_se, across_se) = own.slopes(own.along, own.across)
    return {
        "rate": own.rate,
        "mean_near": near @ own.trees / own.trees.sum() if len(near) else np.nan,
        "slope": slope,
        "slope_se": slope_se,
        "along": along,
        "along_se": along_se,
        "across": across,
        "across_se": across_se,
        "differ_p": block.hazards.differ_p if block.hazards else np.nan,
    }


def _summary(result: Spread) -> dict[str, Array]:
    changes = np.array([block.changes for block in result.blocks])
    figures, quoted = [_figures(block) for block in result.blocks], [_quoted(block) for block in result.blocks]
    return {
        "trees": changes.sum(axis=1),
        **{name: changes[:, kinds].sum(axis=1) for name, kinds in _COUNTS.items()},
        **{name: np.array([own[name] for own in figures]) for name in figures[0]},
        **columns.block_significance(result.test, VERDICTS),
        **effects.ratio_columns([_ratio(block) for block in result.blocks]),
        "ratio_dir": columns.text(
            DIRECTIONS[0 if own.axis is None else 1 + (own.axis > 0)] if own else None for own in quoted
        ),
        "ratio_near": columns.whole(own.least if own else np.nan for own in quoted),
        "local_p": result.restricted.local_p,
    }


def _sections(survey: Survey, result: Spread, changes: Ints) -> Iterator[Section]:
    caption = tr(
        "Each healthy tree's risk against the average of its block's healthy trees, if spread goes on as it did. A "
        "tree is coloured only in a block with evidence of spread, and only if its neighbours put it at least a tenth "
        "above that average. Use the map to choose where to look first, not as a forecast: the overall rate can change "
        "severalfold from one interval to the next, and green does not mean safe."
    )
    yield Section(tr("Relative risk"), [tree_map(survey, _trees(result)["rel_class"], _risk_style(), caption)])
    states = [tr("Healthy"), tr("Affected"), tr("Empty")]
    counts = [*changes, None]
    moves = Table([tr("Earlier ↓ later →"), *states], [(states[at], *counts[3 * at : 3 * at + 3]) for at in range(3)])
    yield Section(tr("What became of the trees"), [moves])
    summary = _summary(result)
    shown = ("at_risk", "new_cases", "recovered", "vanished", "slope", "p_value", "q_value", "verdict")
    header = [tr("Block"), tr("Were healthy"), tr("New cases"), tr("Recovered"), tr("Vanished")]
    header += [tr("Added chance per neighbour"), "p", "q", tr("Verdict")]
    header += [tr("Times as likely"), tr("95% interval"), tr("Local p")]
    more = (summary["ratio"], [effects.interval(_ratio(block)) for block in result.blocks], summary["local_p"])
    rows = list(zip((block.name for block in survey.lattice.blocks), *(summary[name] for name in shown), *more))
    together = [
        effects.placed(survey.lattice, own, effects.bounded(clause, ratio))
        for own, clause, ratio in _effects(result)
        if len(own) > 1
    ]
    yield Section(tr("Blocks"), [*together, Table(header, sorted(rows, key=lambda row: np.nan_to_num(row[6], nan=2)))])
    for index in wording.featured([test.p_value for test in result.test.blocks]):
        block, test = result.blocks[index], result.test.blocks[index]
        lead = effects.block_second(summary["local_p"][index], test.sig, result.test.testing.alpha, *_remaining())
        if (contrast := _quoted(block)) and contrast.ratio.value >= 0:
            lead.insert(0, effects.with_interval(_effect(contrast, contrast.ratio), contrast.ratio))
        yield _block_section(survey.lattice.blocks[index].name, block, test, lead)


def _block_section(name: str, block: BlockSpread, test: BlockTest, lead: list[str]) -> Section:
    stratified = (block.exposure or _NOBODY).strata is not None
    tables = [_by_count(block, direction) for direction in _directions(block)]
    labels = (tr("Affected neighbours"), tr("Those in the same row"), tr("Those in the next rows"))
    figures = _figures(block)

    def draw(figure: Any) -> None:
        panels = figure.subplots(1, len(tables), sharey=True, squeeze=False)[0]
        for axes, rows, label in zip(panels, tables, labels):
            axes.plot(rows["neighbours"], 100 * rows["expected"] / rows["trees"], color=MUTED, linestyle=":")
            if test.sig > 0:
                axes.plot(rows["neighbours"], 100 * rows["risk"], color=HIGH)
            axes.vlines(rows["neighbours"], *100 * _interval(rows["new_cases"], rows["trees"]), SIG_COLOURS[0], lw=4)
            axes.plot(rows["neighbours"], 100 * rows["rate"], "o", color=INK, markersize=5)
            axes.set(xlabel=label, xticks=rows["neighbours"], xmargin=0.1)
        panels[0].set_ylabel(tr("Fell ill (%)"))

    caption = tr(
        "Dots: the share of healthy trees that fell ill, with 95% intervals. Dotted line: as by chance. A red "
        "line is the fitted risk, drawn only where there is evidence of spread."
    )
    header = [labels[0], tr("Were healthy"), tr("New cases"), tr("Share"), tr("Expected by chance")]
    header += [tr("Expected on the straight line"), tr("Fitted risk")]
    items: list[str | Table | Chart] = [*lead, Chart(draw, caption, 2.8), Table(header, list(zip(*tables[0].values())))]
    if block.contrast and not stratified:
        items.append(" ".join(_rates(block, test)))
    if not np.isnan(figures["slope"]) and not stratified:
        chi2, freedom = _chi_square(tables[0], figures["rate"])
        items.append(
            tr(
                "Bartlett's straight line for x affected neighbours is p = {rate:.4f} {slope:+.4f} (x − "
                "{mean_near:.3f}). His χ² for no dependence is {chi2:.1f} on {freedom} degrees of freedom.",
                chi2=chi2,
                freedom=freedom,
                **figures,
            )
        )
    if not np.isnan(figures["along"] + figures["across"]):
        text = tr(
            "With the other held fixed, an affected neighbour changes the chance by {along:+.3f} (standard error "
            "{along_se:.3f}) in the same row, and by {across:+.3f} ({across_se:.3f}) in the next rows.",
            **figures,
        )
        items.append(" ".join([text, *_direction(block)]))
    return Section(tr("Block {name}", name=name), items)


def _interval(cases: Ints, trees: Ints) -> Floats:
    """Jeffreys's 95% interval for a share."""
    low, high = special.betaincinv(cases + 0.5, trees - cases + 0.5, [[0.025], [0.975]])
    return np.array([np.where(cases > 0, low, 0), np.where(cases < trees, high, 1)])


def _chi_square(rows: dict[str, Array], rate: float) -> tuple[float, int]:
    """The last groups are pooled until they expect a case."""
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
        effects.second_method(),
        tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern."),
    ]
