"""The outputs and report of the scan."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.lattice.samples import per_tree
from ...core.options import Correction
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import Outlined, focus_maps
from ...report.styles import INK, Class, Style, significance_style
from ...survey.survey import Survey
from ..request import Request
from . import MAX_SHARE, SIDE
from .foci import Focus
from .focus_list import VERDICTS, Register, scale
from .statistic import Scan, scan

# Added to ``sig`` in ``map_class``.
_AFFECTED = 10


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    values = request.values().data
    result = scan(request.stratified(), values, request[SIDE], request[MAX_SHARE], request.testing, request.progress)
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: Scan) -> Findings:
    """Present the foci."""
    testing, register = result.test.testing, Register(survey, result)
    wash = significance_style(tr("Has a high focus"), tr("Strongest focus is low"), testing.alpha, "wash")
    sides = {(1,): tr("high"), (-1,): tr("low"), (1, -1): tr("high and low")}
    return Findings(
        title=tr("Foci of affected trees") if result.presence else tr("Foci of high and low values"),
        sentence=_sentence(survey, result, register),
        outputs={
            "OUTPUT": lambda: _tree_layer(result),
            "FOCI": register.layer,
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), wash),
        },
        sections=lambda: _sections(survey, result, register),
        settings={
            tr("Foci looked for"): sides[result.sides],
            tr("Largest share of a block"): f"{result.max_share:g}",
            **wording.testing_settings(testing),
        },
        method=_method(),
        footnote=wording.footnote(tr("Scan of discs, ellipses and rows in each block (Kulldorff 1997)"), testing),
        p_value=result.test.p_value,
        verdict=str(columns.verdicts(result.test.sig, VERDICTS)),
        warnings=list(_cautions(result)),
        reasons=[block.reason for block in result.test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _sentence(survey: Survey, result: Scan, register: Register) -> str:
    if math.isnan(result.test.p_value):
        return wording.layer_sentence(survey.lattice, result.test, "", "", "")
    if not result.foci:
        return _no_focus(result)
    first, hectares = result.foci[0], register.hectares(0)
    size = tr("{count:,} trees", count=len(first.members))
    if not math.isnan(hectares):
        size = tr("{trees} on {area} ha", trees=size, area=f"{hectares:,.0f}" if hectares >= 10 else f"{hectares:.2g}")
    name = tr("One focus") if len(result.foci) == 1 else tr("The strongest focus")
    sure = wording.p_text(first.q_value, "p" if first.q_value == first.p_value else "q")
    parts = [_effect(first, name, size), tr("Walk to {place} ({p}).", place=survey.place(register.middle(0)), p=sure)]
    if len(result.foci) > 1:
        parts.append(_all_foci(result))
    if result.test.sig == 0:
        chance = wording.p_text(result.test.p_value)
        parts.append(tr("With no correction for the many blocks, chance alone could do that ({p}).", p=chance))
    return " ".join(parts)


def _effect(focus: Focus, name: str, size: str) -> str:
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
    ratio = total / focus.expected
    if focus.side > 0:
        text = tr(
            "{name} has {ratio} times as many affected trees as expected: {count:,} against {usual}, among {size}."
        )
    else:
        text = tr("{name} has fewer affected trees than expected: {count:,} against {usual}, among {size}.")
    times = f"{ratio:.{0 if ratio >= 10 else 1 if ratio >= 1.2 else 2}f}"
    return text.format(name=name, ratio=times, count=int(total), usual=wording.figure(focus.expected), size=size)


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


def _cautions(result: Scan) -> Iterator[str]:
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


def _values(result: Scan) -> Array:
    return per_tree(len(result.sig), [(sample, sample.values) for sample in result.samples])


def _tree_layer(result: Scan) -> Layer:
    p_value, q_value = np.full((2, len(result.sig)), np.nan)
    for focus in result.foci:
        p_value[focus.trees], q_value[focus.trees] = focus.p_value, focus.q_value
    table = {"focus": columns.whole(result.rank), **columns.significance(p_value, q_value, result.sig, VERDICTS)}
    if not result.presence:
        return Layer(table, style=scale(result), of_trees=True)
    # An affected tree has a class of its own, so that it shows in a focus and outside one.
    affected = _values(result) == 1
    marks = np.where(affected, _AFFECTED + np.nan_to_num(result.sig).clip(0), result.sig)
    return Layer({**table, "map_class": columns.whole(marks)}, style=_marked(result, marks), of_trees=True)


def _marked(result: Scan, marks: Array) -> Style:
    """The scale of ``sig``, with affected trees large and the others small."""
    alpha = result.test.testing.alpha
    plain, untested = (own for own in scale(result).classes if not own.value)
    sick = significance_style(tr("Affected, in a focus"), "", alpha).classes[:3]
    well = significance_style(tr("Unaffected, in a focus"), tr("Unaffected, in a low focus"), alpha).classes
    classes = (
        *(replace(own, value=_AFFECTED + sig) for sig, own in zip((3, 2, 1), sick)),
        Class(_AFFECTED, tr("Affected, elsewhere") if result.foci else tr("Affected"), INK, 0.7),
        *(replace(own, size=0.5) for own in well[:3]),
        replace(plain, label=tr("Unaffected, elsewhere") if result.foci else tr("Unaffected")),
        *(own for own in well if own.low),
        untested,
    )
    return Style("map_class", tuple(own for own in classes if not own.value or (marks == own.value).any()))


def _summary(result: Scan) -> dict[str, Array]:
    samples = result.samples
    untested = np.array([np.nan if test.reason else 0 for test in result.test.blocks])
    foci = Counter(id(focus.sample) for focus in result.foci)
    return {
        "trees": columns.whole(len(sample) for sample in samples),
        "affected": columns.whole(sample.values.sum() if sample.presence else np.nan for sample in samples),
        "mean": np.array([sample.values.mean() if len(sample) else np.nan for sample in samples]),
        "foci": columns.whole(untested + [foci[id(sample)] for sample in samples]),
        "in_foci": columns.whole(untested + [np.isfinite(result.rank[sample.trees]).sum() for sample in samples]),
        **columns.block_significance(result.test, VERDICTS),
    }


def _sections(survey: Survey, result: Scan, register: Register) -> Iterator[Section]:
    if result.foci:
        note = tr(
            "Expected is what the same trees would have if they were like their block, without the foci found before. "
            "The intervals take each outline as given. It was drawn round the most striking trees, so a weak focus's "
            "true effect is likely to lie towards the modest end."
        )
        yield Section(tr("Foci"), [register.table(), note])
    caption = tr(
        "Each cell is one tree. Foci are outlined and numbered by rank. A tree in a focus may itself be ordinary."
    )
    foci = Outlined(register.outlines, survey.lattice.xy[register.middles], survey.lattice.block[register.middles])
    values = _values(result)
    yield Section(tr("Map"), focus_maps(survey, result.test, values, result.sig, scale(result), foci, caption))
    summary = _summary(result)
    names = ("trees", "affected" if result.presence else "mean", "foci", "in_foci", "p_value", "q_value", "verdict")
    header = [tr("Block"), tr("Trees"), tr("Affected") if result.presence else tr("Mean"), tr("Foci")]
    header += [tr("Trees in foci"), "p", "q", tr("Verdict")]
    rows = zip([block.name for block in survey.lattice.blocks], *(summary[name] for name in names))
    yield Section(tr("Blocks"), [Table(header, sorted(rows, key=lambda row: np.nan_to_num(row[5], nan=2)))])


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
        tr("Kulldorff, M. (1997). A spatial scan statistic."),
    ]
