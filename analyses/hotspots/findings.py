"""The outputs and report of the hot-spot test."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...core.arrays import Array, Bools, Floats, Ints
from ...core.graph.neighbour_graph import window
from ...core.inference.foci import Focus
from ...core.lattice.samples import BlockSample
from ...core.options import Correction, Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.findings import Findings, Layer, Section
from ...report.foci import FocusTable, foci_per_block, focus_columns, tree_style, trees_per_block
from ...report.ground_map import all_cells
from ...report.presenter import Presenter, Verdict
from ...report.styles import significance_style
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import RADIUS
from .statistic import HotSpots, hotspots

VERDICTS = ("hot spot", "cold spot", "not significant")


def analyse(request: Request) -> Findings:
    """Find the hot and cold spots."""
    survey, values, radius = request.survey, request.values().data, request[RADIUS]
    result = hotspots(survey.lattice, values, radius, request.neighbours, request.testing, request.progress)
    table, (hot, cold, neither) = FocusTable(survey, result), VERDICTS
    tested = [sample for sample, block in zip(result.samples, result.test.blocks) if not block.reason]
    sizes = sorted({_full_window(sample, result) for sample in tested})
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Hot spots of affected trees") if result.presence else tr("Hot and cold spots"),
        test_name=tr("Exact test of the trees within {radius} steps of each tree, against its block", radius=radius),
        verdicts=(
            Verdict(hot, legend=tr("Has a hot spot")),
            Verdict(cold, legend=tr("Has only cold spots")),
            Verdict(neither),
        ),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result),
        outputs={
            "OUTPUT": lambda: Layer(_tree_fields(result), style=tree_style(result), of_trees=True),
            "CELLS": partial(_cell_layer, survey, result),
            "FOCI": partial(_foci_layer, result, table),
        },
        method=_method(result.presence),
        finding=_finding(survey, result, table) if tested else "",
        sections=partial(_sections, survey, result, table),
        settings={
            tr("Radius in steps"): str(radius),
            tr("Trees in a full window"): listing([str(size) for size in sizes]),
        },
        warnings=list(_warnings(survey, result, tested)),
        shuffled=False,
    )
    return request.complete(presenter.findings())


def _full_window(sample: BlockSample, result: HotSpots) -> int:
    """Return the number of trees in a window away from edges and gaps. Off the lattice it is a typical number."""
    if sample.on_grid:
        return int(window(sample.grid.layout, result.neighbours, result.radius).sum())
    return int(np.quantile(result.win_trees[sample.trees], 0.7))


def _peaks(result: HotSpots) -> Ints:
    """Return the tree with the smallest p-value in each focus. Its window is the focus's strongest."""
    return np.array([focus.trees[result.p_value[focus.trees].argmin()] for focus in result.foci], dtype=np.int64)


def _p_family(result: HotSpots) -> Floats:
    """Return each focus's smallest p-value times the number of trees tested (Bonferroni)."""
    return np.minimum(result.p_value[_peaks(result)] * np.isfinite(result.p_value).sum(), 1)


def _tentative(result: HotSpots) -> Bools:
    return _p_family(result) > result.test.testing.alpha


def _finding(survey: Survey, result: HotSpots, table: FocusTable) -> str:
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
        if tentative := int(_tentative(result).sum()):
            lead += " " + tr("The evidence is only tentative for {count:,} of them.", count=tentative)
    return f"{lead} {_first_focus(survey, result, table)}"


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


def _first_focus(survey: Survey, result: HotSpots, table: FocusTable) -> str:
    focus, peak = result.foci[0], _peaks(result)[0]
    trees, total, middle = len(focus.members), focus.values.sum(), table.walk_to(focus)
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
    if (total / trees - usual) * focus.side <= 0:  # An outlier elsewhere has pulled the block's mean past it.
        return tr("Focus 1 is at {place}.", place=place)
    mean, block = wording.figures(total / trees, usual)
    return tr(
        "Focus 1 is at {place}, where {trees:,} trees have a mean of {mean}, against {usual} in the block.",
        place=place,
        trees=trees,
        mean=mean,
        usual=block,
    )


def _warnings(survey: Survey, result: HotSpots, tested: list[BlockSample]) -> Iterator[str]:
    if in_rows := [sample.block.name for sample in tested if sample.on_grid and sample.grid.layout is Pattern.ROWS]:
        yield tr(
            "In {blocks} positions do not line up between rows, so each window runs along its own row only. A larger "
            "radius finds weaker foci.",
            blocks=wording.block_names(in_rows),
        )
    if len(outliers := np.flatnonzero(result.outlier)):
        yield tr(
            "Values far beyond all the others: {count:,}, such as {value:g} at {place}. The test took them as less "
            "extreme, so that they hide no real patch; the means still include them. If they are errors or codes, "
            "enter them among the values that mean no tree.",
            count=len(outliers),
            value=result.values[outliers[0]],
            place=survey.place(outliers[0]),
        )
    if tested and result.test.testing.correction == Correction.NONE:
        yield tr("With no correction, chance alone colours some trees of almost any large planting.")


def _tree_fields(result: HotSpots) -> dict[str, Array]:
    return {
        "win_trees": columns.whole(result.win_trees),
        "win_value": result.win_value,
        "win_exp": result.win_exp,
        **columns.significance(result.p_value, result.q_value, result.sig, VERDICTS),
        "focus": columns.whole(result.rank),
    }


def _cell_layer(survey: Survey, result: HotSpots) -> Layer:
    trees, cells = all_cells(survey)
    site = {
        "grid_block": columns.coded(survey.lattice.block_names, survey.lattice.block[trees]),
        "grid_row": columns.whole(survey.sites[0, trees]),
        "grid_col": columns.whole(survey.sites[1, trees]),
        **columns.address_numbers(survey.addresses[:, trees]),
        "value": result.values[trees],
    }
    fields = {**site, **{name: column[trees] for name, column in _tree_fields(result).items()}}
    return Layer(fields, cells, tree_style(result), trees=trees)


def _foci_layer(result: HotSpots, table: FocusTable) -> Layer:
    peaks = _peaks(result)
    means = {sample: sample.values.mean() for sample in result.samples if len(sample)}
    fields = {
        **table.pick("focus", "block", "trees", "affected", "incidence", "mean"),
        "block_mean": np.array([means[focus.sample] for focus in result.foci], dtype=float),
        **table.pick("area", "centre_x", "centre_y", "centre_row", "centre_col"),
        "win_trees": columns.whole(result.win_trees[peaks]),
        "win_value": result.win_value[peaks],
        **columns.significance(result.p_value[peaks], result.q_value[peaks], result.sig[peaks], VERDICTS),
        "p_family": _p_family(result),
    }
    return table.layer(fields, significance_style(tr("Hot spot"), tr("Cold spot"), result.test.testing.alpha))


def _block_columns(result: HotSpots) -> Columns:
    return {
        "affected": columns.affected_counts(result.samples),
        "mean": columns.block_means(result.samples),
        "hot_foci": Column(foci_per_block(result, [1]), tr("Hot spots")),
        "hot_trees": trees_per_block(result, result.sig > 0),
        "cold_foci": Column(foci_per_block(result, [-1]), tr("Cold spots")),
        "cold_trees": trees_per_block(result, result.sig < 0),
    }


def _sections(survey: Survey, result: HotSpots, table: FocusTable) -> Iterator[Section]:
    caption = tr(
        "Each cell is one tree. Its colour describes the trees round it and not the tree itself, so a focus can reach "
        "up to {radius} steps beyond the trees that cause it. Foci are outlined and numbered by rank.",
        radius=result.radius,
    )
    yield Section(tr("Map"), table.maps(caption))
    shown, tentative = _focus_columns(survey, result, table), _tentative(result)
    note = tr("* Tentative: not significant by the stricter family-wise rule. Look before acting on it.")
    for side, title in ((1, tr("Hot spots")), (-1, tr("Cold spots"))):
        if len(rows := np.flatnonzero([focus.side == side for focus in result.foci])):
            yield Section(title, [columns.table_of(shown, rows), *([note] if tentative[rows].any() else [])])


def _focus_columns(survey: Survey, result: HotSpots, table: FocusTable) -> Columns:
    peaks, fields = _peaks(result), table.fields
    ranks = [f"{rank}{'*' if tentative else ''}" for rank, tentative in zip(fields["focus"], _tentative(result))]
    strongest = result.win_value[peaks]
    if result.presence:
        windows = zip(strongest, result.win_trees[peaks])
        strongest = columns.text(tr("{count:.0f} of {trees}", count=count, trees=int(size)) for count, size in windows)
    no_hectares = np.isnan(fields["hectares"]).any()
    return {
        **focus_columns(fields, result.presence),
        "focus": Column(columns.text(ranks), tr("Focus")),
        "rows": Column(columns.text(_span(survey, focus, 0) for focus in result.foci), tr("Rows")),
        "positions": Column(columns.text(_span(survey, focus, 1) for focus in result.foci), tr("Positions")),
        "win_value": Column(strongest, tr("Strongest window")),
        "area": Column(fields["area"], tr("Area ({unit}²)", unit=survey.unit) if no_hectares else ""),
        "q": Column(columns.text(map(wording.p_cell, result.q_value[peaks])), tr("Smallest q")),
    }


def _span(survey: Survey, focus: Focus, axis: int) -> str:
    """Return a focus's first and last rows (axis 0) or positions (axis 1), such as ``13–21``."""
    low, high = survey.span(focus.trees, axis)
    return (low or "–") if low == high else f"{low}–{high}"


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
