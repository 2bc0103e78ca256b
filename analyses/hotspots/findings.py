"""The outputs and report of the hot-spot test."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Array, Floats
from ...core.graph.neighbour_graph import window
from ...core.lattice.samples import BlockSample, per_tree
from ...core.options import Correction, Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import Outlined, all_cells, focus_maps
from ...report.styles import Style, significance_style
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import RADIUS
from .focus_list import VERDICTS, Register
from .statistic import HotSpots, hotspots


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    values = request.values().data
    result = hotspots(
        request.survey.lattice, values, request[RADIUS], request.neighbours, request.testing, request.progress
    )
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: HotSpots) -> Findings:
    """Present the hot and cold spots."""
    testing, register = result.test.testing, Register(survey, result)
    wash = significance_style(tr("Has a hot spot"), tr("Has only cold spots"), testing.alpha, "wash")
    tested = [sample for sample, test in zip(result.samples, result.test.blocks) if not test.reason]
    sizes = sorted({_full_window(sample, result) for sample in tested})
    return Findings(
        title=tr("Hot spots of affected trees") if result.presence else tr("Hot and cold spots"),
        sentence=_sentence(survey, result, register),
        outputs={
            "OUTPUT": lambda: Layer(_tree_columns(result), style=_style(result), of_trees=True),
            "CELLS": lambda: _cell_layer(survey, result),
            "FOCI": register.layer,
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), wash),
        },
        sections=lambda: _sections(survey, result, register),
        settings={
            tr("Radius in steps"): str(result.radius),
            tr("Trees in a full window"): listing([str(size) for size in sizes]),
            **wording.testing_settings(testing, shuffled=False),
        },
        method=_method(result.presence),
        footnote=wording.footnote(
            tr("Exact test of the trees within {radius} steps of each tree, against its block", radius=result.radius),
            testing,
        ),
        p_value=result.test.p_value,
        verdict=str(columns.verdicts(result.test.sig, VERDICTS)),
        warnings=list(_cautions(survey, result)),
        reasons=[block.reason for block in result.test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _full_window(sample: BlockSample, result: HotSpots) -> int:
    if sample.on_grid:
        return int(window(sample.grid.layout, result.neighbours, result.radius).sum())
    return int(np.quantile(result.win_trees[sample.trees], 0.7))


def _style(result: HotSpots) -> Style:
    sides = (tr("Many affected"), tr("Few affected")) if result.presence else (tr("High values"), tr("Low values"))
    return significance_style(*sides, result.test.testing.alpha)


def _sentence(survey: Survey, result: HotSpots, register: Register) -> str:
    if math.isnan(result.test.p_value):
        return wording.layer_sentence(survey.lattice, result.test, "", "", "")
    p = wording.p_text(result.test.p_value)
    if not result.foci:
        advice = tr('For broad patches and runs along a row, use "Foci of any size and shape" (plantation:scan).')
        return f"{_no_focus(result, p)} {advice}"
    hot = sum(focus.side > 0 for focus in result.foci)
    cold = len(result.foci) - hot
    hot_spots = tr("1 hot spot") if hot == 1 else tr("{count:,} hot spots", count=hot)
    cold_spots = tr("1 cold spot") if cold == 1 else tr("{count:,} cold spots", count=cold)
    if result.presence:
        high = tr("{spots} with more affected trees than chance allows", spots=hot_spots)
        low = (
            tr("{spots} with fewer", spots=cold_spots)
            if hot
            else tr("{spots} with few affected trees", spots=cold_spots)
        )
    else:
        high, low = tr("{spots} of high values", spots=hot_spots), tr("{spots} of low values", spots=cold_spots)
    found = tr("{high} and {low}", high=high, low=low) if hot and cold else high if hot else low
    if result.test.sig == 0:
        lead = tr("Without correction the map shows {found}, but chance alone could do that ({p}).", found=found, p=p)
    else:
        lead = tr("Found {found} ({p}).", found=found, p=p)
        if tentative := int((register.p_family > result.test.testing.alpha).sum()):
            lead += " " + tr("The evidence is only tentative for {count:,} of them.", count=tentative)
    return f"{lead} {_first_focus(survey, result, register)}"


def _no_focus(result: HotSpots, p: str) -> str:
    if (result.sig > 0).any():
        return tr(
            "Some trees have more affected trees round them than expected ({p}), but none of them is affected itself, "
            "so no focus is named.",
            p=p,
        )
    if result.presence:
        return tr(
            "No single patch stands out as a hot or cold spot ({p}), which does not rule out many small clusters.", p=p
        )
    return tr("No single patch has higher or lower values than chance could give it ({p}).", p=p)


def _first_focus(survey: Survey, result: HotSpots, register: Register) -> str:
    focus, peak = result.foci[0], register.peaks[0]
    trees, total = len(focus.members), focus.sample.values[focus.members].sum()
    middle = register.middle(0)
    usual = focus.sample.values.mean()
    if trees < result.win_trees[peak] or (total / trees - usual) * focus.side <= 0:
        # The evidence for a small focus, or one whose own trees are ordinary, lies outside it, in its strongest window.
        trees, middle = int(result.win_trees[peak]), int(peak)
        total = result.win_value[peak] * (1 if result.presence else trees)
    place = survey.place(middle)
    if result.presence:
        share, block = wording.shares(total / trees, usual, 0)
        return tr(
            "Focus 1 is at {place}, where {affected:,} of {trees:,} trees are affected ({share}, against {usual} in "
            "the block).",
            place=place,
            affected=int(total),
            trees=trees,
            share=share,
            usual=block,
        )
    if (total / trees - usual) * focus.side <= 0:  # A wild value elsewhere has dragged the block's mean past it.
        return tr("Focus 1 is at {place}.", place=place)
    mean, block = wording.figures(total / trees, usual)
    return tr(
        "Focus 1 is at {place}, where {trees:,} trees have a mean of {mean}, against {usual} in the block.",
        place=place,
        trees=trees,
        mean=mean,
        usual=block,
    )


def _cautions(survey: Survey, result: HotSpots) -> Iterator[str]:
    tested = [sample for sample, test in zip(result.samples, result.test.blocks) if not test.reason]
    if in_rows := [own.block.name for own in tested if own.on_grid and own.grid.layout is Pattern.ROWS]:
        yield tr(
            "In {blocks} positions do not line up between rows, so each window runs along its own row only. A larger "
            "radius finds weaker foci.",
            blocks=wording.block_names(in_rows),
        )
    if len(wild := np.flatnonzero(result.wild)):
        yield tr(
            "Values far beyond all the others: {count:,}, such as {value:g} at {place}. The test took them as less "
            "extreme, so that they hide no real patch; the means still include them. If they are errors or codes, "
            "enter them among the values that mean no tree.",
            count=len(wild),
            value=_values(result)[wild[0]],
            place=survey.place(wild[0]),
        )
    if tested and result.test.testing.correction == Correction.NONE:
        yield tr("With no correction, chance alone colours some trees of almost any large planting.")


def _values(result: HotSpots) -> Floats:
    return per_tree(len(result.sig), [(sample, sample.values) for sample in result.samples])


def _tree_columns(result: HotSpots) -> dict[str, Array]:
    ranks = np.full(len(result.sig), np.nan)
    for rank, focus in enumerate(result.foci, 1):
        ranks[focus.trees] = rank
    return {
        "win_trees": columns.whole(result.win_trees),
        "win_value": result.win_value,
        "win_exp": result.win_exp,
        **columns.significance(result.p_value, result.q_value, result.sig, VERDICTS),
        "focus": columns.whole(ranks),
    }


def _cell_layer(survey: Survey, result: HotSpots) -> Layer:
    blocks = survey.lattice.blocks
    trees, cells = all_cells(survey)
    site = {
        "grid_block": columns.coded([block.name for block in blocks], survey.lattice.block[trees]),
        "grid_row": columns.whole(survey.addresses[0, trees]),
        "grid_col": columns.whole(survey.addresses[1, trees]),
        "value": _values(result)[trees],
    }
    table = {**site, **{name: own[trees] for name, own in _tree_columns(result).items()}}
    return Layer(table, cells, _style(result), trees=trees)


def _summary(result: HotSpots) -> dict[str, Array]:
    table = {
        "trees": columns.whole(len(sample) for sample in result.samples),
        "affected": columns.whole(sample.values.sum() if sample.presence else np.nan for sample in result.samples),
        "mean": np.array([sample.values.mean() if len(sample) else np.nan for sample in result.samples]),
    }
    untested = np.array([np.nan if test.reason else 0 for test in result.test.blocks])
    for name, side in (("hot", 1), ("cold", -1)):
        foci = Counter(id(focus.sample) for focus in result.foci if focus.side == side)
        trees = [np.count_nonzero(result.sig[sample.trees] * side > 0) for sample in result.samples]
        table[f"{name}_foci"] = columns.whole(untested + np.array([foci[id(sample)] for sample in result.samples]))
        table[f"{name}_trees"] = columns.whole(untested + trees)
    return {**table, **columns.block_significance(result.test, VERDICTS)}


def _sections(survey: Survey, result: HotSpots, register: Register) -> Iterator[Section]:
    yield _map_section(survey, result, register)
    tentative = register.p_family > result.test.testing.alpha
    advice = tr("* Tentative: not significant by the stricter family-wise rule. Look before acting on it.")
    for side, title in ((1, tr("Hot spots")), (-1, tr("Cold spots"))):
        if listed := [index for index, focus in enumerate(result.foci) if focus.side == side]:
            yield Section(title, [register.table(side), *([advice] if tentative[listed].any() else [])])
    summary = _summary(result)
    if result.presence:
        summary["mean"] = columns.text(f"{share:.1%}" if share >= 0 else None for share in summary["mean"])
    names = ("trees", "mean", "hot_foci", "cold_foci", "p_value", "q_value", "verdict")
    header = [tr("Block"), tr("Trees"), tr("Affected") if result.presence else tr("Mean")]
    header += [tr("Hot spots"), tr("Cold spots"), "p", "q", tr("Verdict")]
    rows = zip([block.name for block in survey.lattice.blocks], *(summary[name] for name in names))
    yield Section(tr("Blocks"), [Table(header, sorted(rows, key=lambda row: np.nan_to_num(row[5], nan=2)))])


def _map_section(survey: Survey, result: HotSpots, register: Register) -> Section:
    caption = tr(
        "Each cell is one tree. Its colour describes the trees round it and not the tree itself, so a focus can reach "
        "up to {radius} steps beyond the trees that cause it. Foci are outlined and numbered by rank.",
        radius=result.radius,
    )
    foci = Outlined(register.outlines, register.centres, survey.lattice.block[register.peaks])
    charts = focus_maps(survey, result.test, _values(result), result.sig, _style(result), foci, caption)
    return Section(tr("Map"), charts)


def _method(presence: bool) -> list[str]:
    exact = tr(
        "If the statuses were shuffled over the block's trees, the number affected in a window would be hypergeometric."
    )
    summed = tr(
        "The window's sum is compared with the sums of all sets of as many trees from the same block. That "
        "distribution is computed from the block's own values, so it holds for skewed yields and for counts."
    )
    return [
        tr("A tree's window is the tree and all others within the radius. Empty sites count for nothing.")
        + f" {exact if presence else summed} "
        + tr("p is twice the smaller tail, and q is p corrected for all the trees tested. Nothing is simulated."),
        tr(
            "A focus is a patch of significant trees, none more than three steps from the next. Each tree is "
            "compared with its own block, so a block that is evenly bad has no hot spot: compare the blocks in their "
            "table. No hot spot does not mean no clustering, since many small clusters can each be too weak to show. "
            "A hot spot does not prove contagion: soil, drainage or planting stock can cause one too."
        ),
    ]
