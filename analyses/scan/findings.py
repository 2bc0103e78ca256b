"""The outputs and report of the scan."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ...core.options import Correction
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Findings, Layer, Section
from ...report.foci import FocusTable, foci_per_block, focus_columns, hectares_text, tree_style, trees_per_block
from ...report.presenter import Presenter, Verdict
from ...report.styles import INK, Class, Style, significance_style
from ...survey.survey import Survey
from ..request import Request
from . import MAX_SHARE, SIDE
from .foci import ScanFocus
from .statistic import Scan, scan
from .zones import DISC, ELLIPSE, ROW

VERDICTS = ("high focus", "low focus", "no focus")
# In the field ``map_class``, this is added to the ``sig`` of an affected tree.
_AFFECTED = 10


def analyse(request: Request) -> Findings:
    """Scan each block for foci."""
    survey, values = request.survey, request.values().data
    result = scan(request.stratified(), values, request[SIDE], request[MAX_SHARE], request.testing, request.progress)
    table, (high, low, neither) = FocusTable(survey, result, centre_on_tree=True), VERDICTS
    sides = {(1,): tr("high"), (-1,): tr("low"), (1, -1): tr("high and low")}
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Foci of affected trees") if result.presence else tr("Foci of high and low values"),
        test_name=tr("Scan of discs, ellipses and rows in each block (Kulldorff 1997)"),
        verdicts=(
            Verdict(high, legend=tr("Has a high focus")),
            Verdict(low, legend=tr("Strongest focus is low")),
            Verdict(neither),
        ),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result),
        outputs={
            "OUTPUT": partial(_tree_layer, result),
            "FOCI": lambda: table.layer(_focus_fields(result, table), tree_style(result), result.sides),
        },
        method=_method(),
        sources=[tr("Kulldorff, M. (1997). A spatial scan statistic.")],
        finding="" if math.isnan(result.test.p_value) else _finding(survey, result, table),
        sections=partial(_sections, result, table),
        settings={tr("Foci looked for"): sides[result.sides], tr("Largest share of a block"): f"{result.max_share:g}"},
        warnings=list(_warnings(result)),
    )
    return request.complete(presenter.findings())


def _finding(survey: Survey, result: Scan, table: FocusTable) -> str:
    if not result.foci:
        return _no_focus(result)
    first = result.foci[0]
    size = tr("{count:,} trees", count=len(first.members))
    if not math.isnan(hectares := table.hectares(first)):
        size = tr("{trees} on {area} ha", trees=size, area=hectares_text(hectares))
    name = tr("One focus") if len(result.foci) == 1 else tr("The strongest focus")
    sure = wording.p_text(first.q_value, "p" if first.q_value == first.p_value else "q")
    place = survey.place(table.walk_to(first))
    parts = [_effect_sentence(first, name, size), tr("Walk to {place} ({p}).", place=place, p=sure)]
    if len(result.foci) > 1:
        parts.append(_all_foci(result))
    if result.test.sig == 0:
        chance = wording.p_text(result.test.p_value)
        parts.append(tr("With no correction for the many blocks, chance alone could do that ({p}).", p=chance))
    return " ".join(parts)


def _effect_sentence(focus: ScanFocus, name: str, size: str) -> str:
    total, trees = float(focus.values.sum()), len(focus.members)
    if not focus.sample.presence:
        mean, usual = wording.figures(total / trees, focus.expected / trees)
        if (total - focus.expected) * focus.side <= 0:
            text = tr(
                "{name} holds mostly {side} values among {size}, though a few far out bring its mean to {mean}, where "
                "{usual} would be expected."
            )
        else:
            text = tr("{name} of {side} values has a mean of {mean} where {usual} would be expected, among {size}.")
        return text.format(
            name=name, side=tr("high") if focus.side > 0 else tr("low"), mean=mean, usual=usual, size=size
        )
    ratio = Effect(total / focus.expected)
    if focus.side > 0:
        text = tr(
            "{name} has {ratio} times as many affected trees as expected: {count:,} against {usual}, among {size}."
        )
    else:
        text = tr("{name} has fewer affected trees than expected: {count:,} against {usual}, among {size}.")
    return text.format(name=name, ratio=ratio, count=int(total), usual=wording.figure(focus.expected), size=size)


def _all_foci(result: Scan) -> str:
    high, count = sum(focus.side > 0 for focus in result.foci), len(result.foci)
    trees = sum(len(focus.members) for focus in result.foci)
    if not result.presence or high < count:
        text = tr("There are {count:,} foci in all, {high:,} high and {low:,} low, with {trees:,} trees.")
        return text.format(count=count, high=high, low=count - high, trees=trees)
    return tr(
        "There are {count:,} foci in all, whose {trees:,} trees include {inside:,} of the {affected:,} affected.",
        count=count,
        trees=trees,
        inside=int(sum(focus.values.sum() for focus in result.foci)),
        affected=int(sum(sample.values.sum() for sample in result.samples)),
    )


def _no_focus(result: Scan) -> str:
    p = wording.p_text(result.test.p_value)
    if not result.presence:
        sides = {(1,): tr("higher"), (-1,): tr("lower"), (1, -1): tr("higher or lower")}
        return tr(
            "No patch or stretch of row has {side} values than chance could give it ({p}).",
            side=sides[result.sides],
            p=p,
        )
    return tr(
        "No patch or stretch of row has {side} affected trees than chance could give it ({p}). That does not rule out "
        "many small clusters among the {affected:,} affected of {trees:,} trees.",
        side={(1,): tr("more"), (-1,): tr("fewer"), (1, -1): tr("more or fewer")}[result.sides],
        p=p,
        affected=int(sum(sample.values.sum() for sample in result.samples)),
        trees=sum(map(len, result.samples)),
    )


def _warnings(result: Scan) -> Iterator[str]:
    full = [
        focus.sample.block.name
        for focus in result.foci
        if len(focus.members) > 0.9 * result.max_share * len(focus.sample)
    ]
    if full:
        yield tr(
            "In {blocks} a focus is about as large as is allowed, so it may be part of a wider patch or of a trend.",
            blocks=wording.block_names(list(dict.fromkeys(full))),
        )
    if len(result.samples) > 1 and result.test.testing.correction == Correction.NONE:
        yield tr("With no correction, chance alone gives a focus to some of many blocks.")


def _tree_layer(result: Scan) -> Layer:
    p_value, q_value = np.full((2, len(result.sig)), np.nan)
    for focus in result.foci:
        p_value[focus.trees], q_value[focus.trees] = focus.p_value, focus.q_value
    fields = {"focus": columns.whole(result.rank), **columns.significance(p_value, q_value, result.sig, VERDICTS)}
    if not result.presence:
        return Layer(fields, style=tree_style(result), of_trees=True)
    # An affected tree has a class of its own, so that it shows in a focus and outside one.
    affected = result.values == 1
    marks = np.where(affected, _AFFECTED + np.nan_to_num(result.sig).clip(0), result.sig)
    return Layer({**fields, "map_class": columns.whole(marks)}, style=_status_style(result, marks), of_trees=True)


def _status_style(result: Scan, marks: Array) -> Style:
    """Return the colour scale of ``sig``, with affected trees large and the others small."""
    alpha = result.test.testing.alpha
    plain, untested = (entry for entry in tree_style(result).classes if not entry.value)
    sick = significance_style(tr("Affected, in a focus"), "", alpha).classes[:3]
    well = significance_style(tr("Unaffected, in a focus"), tr("Unaffected, in a low focus"), alpha).classes
    classes = (
        *(replace(entry, value=_AFFECTED + sig) for sig, entry in zip((3, 2, 1), sick)),
        Class(_AFFECTED, tr("Affected, elsewhere") if result.foci else tr("Affected"), INK, 0.7),
        *(replace(entry, size=0.5) for entry in well[:3]),
        replace(plain, label=tr("Unaffected, elsewhere") if result.foci else tr("Unaffected")),
        *(entry for entry in well if entry.low),
        untested,
    )
    return Style("map_class", tuple(entry for entry in classes if not entry.value or (marks == entry.value).any()))


def _focus_fields(result: Scan, table: FocusTable) -> dict[str, Array]:
    rows = [
        (focus.values.sum(), focus.expected, *focus.interval(), focus.p_value, focus.q_value, focus.sig)
        for focus in result.foci
    ]
    total, expected, low, high, p_value, q_value, sig = np.reshape(rows, (-1, 7)).T.astype(float)
    # A ratio means nothing on a scale that runs below zero.
    signed = any(sample.values.min(initial=0) < 0 for sample in result.samples)
    return {
        **table.pick("focus", "block"),
        "shape": columns.text(focus.shape for focus in result.foci),
        **table.pick("trees", "affected", "mean"),
        "expected": expected if result.presence else expected / [len(focus.members) for focus in result.foci],
        "ratio": total / np.where((expected > 0) & (not signed), expected, np.nan),
        "ci_low": low,
        "ci_high": high,
        **table.pick("area", "hectares", "place", "centre_x", "centre_y", "centre_row", "centre_col"),
        **columns.significance(p_value, q_value, sig, VERDICTS),
    }


def _block_columns(result: Scan) -> Columns:
    return {
        "affected": columns.affected_counts(result.samples),
        "mean": columns.block_means(result.samples),
        "foci": Column(foci_per_block(result), tr("Foci")),
        "in_foci": Column(trees_per_block(result, np.isfinite(result.rank)), tr("Trees in foci")),
    }


def _sections(result: Scan, table: FocusTable) -> Iterator[Section]:
    if result.foci:
        note = tr(
            "Expected is what the same trees would have if they were like their block, without the foci found before. "
            "The intervals take each outline as given. It was drawn round the most striking trees, so a weak focus's "
            "true effect is likely to lie towards the modest end."
        )
        shown = _focus_columns(_focus_fields(result, table), result.presence)
        yield Section(tr("Foci"), [columns.table_of(shown), note])
    caption = tr(
        "Each cell is one tree. Foci are outlined and numbered by rank. A tree in a focus may itself be ordinary."
    )
    yield Section(tr("Map"), table.maps(caption))


def _focus_columns(fields: dict[str, Array], presence: bool) -> Columns:
    """Return the report's columns. The interval is that of the ratio for a status, and otherwise that of the mean."""
    shapes = {DISC: tr("round"), ELLIPSE: tr("long"), ROW: tr("along a row")}
    ratios = list(map(Effect, fields["ratio"], fields["ci_low"], fields["ci_high"]))
    intervals = (ratio.interval if presence else wording.span(ratio.low, ratio.high) for ratio in ratios)
    return {
        **focus_columns(fields, presence),
        "ratio": Column(columns.text(map(str, ratios)), tr("Ratio") if presence else ""),
        "interval": Column(columns.text(intervals), tr("95% interval") if presence else tr("95% interval of the mean")),
        "shape": Column(columns.text(shapes[shape] for shape in fields["shape"]), tr("Shape")),
        "q_value": Column(fields["q_value"], "q"),
    }


def _method() -> list[str]:
    return [
        tr(
            "Discs, ellipses and stretches of row of many sizes are tried all over each block. Each is scored by how "
            "much better one level inside and another outside fits than one level for all. A measurement is scored "
            "by its ranks, so that no single wild value makes a focus. The best score is compared with the best in "
            "each shuffle of the block's values, so trying so many zones raises no extra false alarms. q is the "
            "p-value corrected for the number of blocks."
        ),
        tr(
            "A significant zone is trimmed to the trees that carry its evidence and taken out, and the rest of the "
            "block is searched again. The edge of a focus is an estimate. A block that is evenly bad has no focus: "
            "compare the blocks in their table. A focus does not prove contagion: soil, drainage or planting stock "
            "can cause one too."
        ),
    ]
