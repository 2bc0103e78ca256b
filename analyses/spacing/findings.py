"""The outputs and report of the spacing test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array, as_xy
from ...core.errors import NotTestable
from ...core.geometry.polygons import MultiPolygon, hull
from ...core.inference.intervals import jackknife, patch_totals, patches
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report import columns, wording
from ...report.charts import null_histogram
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Item, Layer, Section
from ...report.ground_map import point_map
from ...report.presenter import Presenter, clustering_verdicts
from ...report.styles import CHANCE, INK, MUTED, Class, Style
from ...survey.points import read_points
from ...survey.survey import Survey
from ..request import Request
from .statistic import PATTERNS, PointPattern, PointSpectrum, Spacing, figures, nearest, point_spectrum, spacing


def analyse(request: Request) -> Findings:
    """Test whether the trees stand in clumps, evenly or at random."""
    survey = request.survey
    xy, block, names = read_points(survey)
    result = spacing(xy, block, request.testing, request.progress)
    table = _columns(result, survey.unit)
    fields = columns.fields_of(table)
    patterns = max(0 if pattern.random is None else len(pattern.random) for pattern in result.blocks)
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Spacing of trees"),
        test_name=tr("Nearest-neighbour distances against random points in the outline"),
        verdicts=clustering_verdicts(
            tr("the trees stand in clumps, more than random points in the same outline would"),
            tr("the trees are spaced more evenly than random points in the same outline would be"),
            tr("the trees are spaced like random points in the same outline"),
        ),
        used=[pattern.trees for pattern in result.blocks],
        block_columns=lambda: table,
        outputs={"OUTPUT": lambda: Layer(_trees(result), style=_distance_style(), of_trees=True)},
        method=_method(),
        sources=[wording.bartlett()],
        effect=partial(_effect, result, survey.unit),
        details=list(_details(result, fields)),
        sections=partial(_plan, survey, result),
        block_items=partial(_block_items, survey, names, result),
        featured=wording.featured(result.test.block_p, 4),
        settings={tr("Random patterns made for a block"): f"{patterns:,}"},
        warnings=list(_warnings(result, fields)),
        block_names=names,
        outlines=lambda: [_outline(survey, pattern) for pattern in result.blocks],
    )
    return request.complete(presenter.findings())


def _effect(result: Spacing, unit: str, index: int) -> Effect:
    """Return the mean distance, or Eberhardt's index if that decided a verdict which the mean contradicts."""
    pattern = result.blocks[index]
    points = pattern.points[np.asarray(pattern.counted)]
    apart = pattern.distances if len(points) == len(pattern.points) else nearest(points[None])[0]
    totals = patch_totals(patches(points.real, points.imag), np.ones(len(apart)), apart, apart**2)
    usual_mean, usual_index = np.asarray(pattern.random).mean(axis=0)
    if (usual_mean - apart.mean()) * result.test.blocks[index].sig < 0:
        estimate = jackknife(totals, lambda trees, total, squares: trees * squares / total**2).interval(1)
        found, usual = wording.figures(estimate.value, usual_index)
        clause = tr(
            "the unevenness of the distances to the nearest neighbour (Eberhardt's index) is {index}, against {usual} "
            "by chance",
            index=found,
            usual=usual,
        )
        return Effect(*estimate, usual_index).worded(tr("Eberhardt's index"), clause)
    estimate = jackknife(totals, lambda trees, total, _: total / trees).interval(0)
    found, usual = wording.figures(estimate.value, usual_mean)
    clause = tr(
        "the nearest neighbour is {mean} {unit} away on average, against {expected} {unit} for random points",
        mean=found,
        expected=usual,
        unit=unit,
    )
    measure = tr("Distance to the nearest neighbour ({unit})", unit=unit)
    return Effect(*estimate, usual_mean, rises=False).worded(measure, clause)


def _details(result: Spacing, fields: dict[str, Array]) -> Iterator[str]:
    test = result.test.blocks[0]
    if len(result.blocks) > 1 or test.reason:
        return
    if test.part_sig[0] > 0 > test.part_sig[1]:
        yield tr("The distances are short but alike, as in close-planted rows that lie far apart.")
    elif test.part_sig[0] < 0 < test.part_sig[1]:
        yield tr("The distances are long but unequal, as in a planting with doubles or lone trees.")
    if fields["pieces"][0] > 1:
        yield tr("The ground between its {count} separate parcels is not counted.", count=fields["pieces"][0])


def _warnings(result: Spacing, fields: dict[str, Array]) -> Iterator[str]:
    if repeats := int(fields["duplicates"].sum()):
        yield tr(
            "Records that repeat another's position: {count:,}. Their nn_dist is 0, and the statistics count each "
            "position once.",
            count=repeats,
        )
    if strays := int(fields["strays"].sum()):
        yield tr("Trees far outside the outline, left out of the statistics: {count:,}.", count=strays)
    if blank := len(result.distance) - int(fields["trees"].sum()):
        yield tr("Records with no position, left out of the statistics: {count:,}.", count=blank)


def _distance_style() -> Style:
    """Distances are no test result, so they keep clear of the red and blue of significance."""
    classes = (
        Class((0.0, 0.5), tr("Under half the usual distance"), "#542788", 0.8),
        Class((0.5, 0.8), tr("Half to 0.8 of it"), "#a79bcb", 0.7),
        Class((0.8, 1.25), tr("The usual distance"), "#8a9a8b", 0.55),
        Class((1.25, 2.0), tr("1.25 to 2 times it"), "#f1a340", 0.7),
        Class((2.0, 1e15), tr("Over twice the usual distance"), "#a14d05", 0.8),
    )
    return Style("nn_rel", classes)


def _trees(result: Spacing) -> dict[str, Array]:
    usual = np.full(len(result.distance), np.nan)
    for pattern in result.blocks:
        usual[pattern.trees] = np.median(pattern.distances) if len(pattern.distances) else np.nan
    return {"nn_dist": result.distance, "nn_rel": result.distance / usual}


def _outline(survey: Survey, pattern: PointPattern) -> MultiPolygon:
    if pattern.region:
        return pattern.region.outline()
    margin = survey.spacing / 2 if np.isfinite(survey.spacing) else 1.0
    return hull(as_xy(pattern.points), margin) if len(pattern.points) else []


def _columns(result: Spacing, unit: str) -> Columns:
    blocks, unknown = result.blocks, (np.nan, np.nan)
    mean, index = np.array([figures(block.distances) if len(block.distances) else unknown for block in blocks]).T
    mean_exp, index_exp = np.array(
        [unknown if block.random is None else block.random.mean(axis=0) for block in blocks]
    ).T
    mean_p, index_p = np.array([unknown if test.reason else test.part_p for test in result.test.blocks]).T
    return {
        "trees": Column(columns.whole(len(block.trees) for block in blocks), tr("Trees")),
        "duplicates": columns.whole(len(block.trees) - len(block.points) for block in blocks),
        "strays": columns.whole(0 if block.counted is None else int(np.sum(~block.counted)) for block in blocks),
        "pieces": columns.whole(block.region.pieces if block.region else np.nan for block in blocks),
        "per_ha": np.array([10_000 * block.region.density if block.region else np.nan for block in blocks]),
        "nn_mean": Column(mean, tr("Mean distance ({unit})", unit=unit)),
        "nn_exp": Column(mean_exp, tr("By chance")),
        "nn_ratio": columns.ratio_column(mean / mean_exp, tr("Ratio")),
        "nn_p": mean_p,
        "eberhardt": Column(index, tr("Eberhardt's index"), ".3f"),  # It matters in its third decimal.
        "eber_exp": Column(index_exp, tr("By chance"), ".3f"),
        "eber_p": index_p,
    }


def _plan(survey: Survey, result: Spacing) -> Iterator[Section]:
    if np.isfinite(survey.spacing):
        caption = tr("Each tree's distance to its nearest neighbour, against the median of its block.")
        relative = _trees(result)["nn_rel"]
        plan = point_map(survey.ground.xy, relative, _distance_style(), 1.3 * survey.spacing, survey.unit, caption)
        yield Section(tr("Plan"), [plan])


def _block_items(survey: Survey, names: Sequence[str], result: Spacing, index: int) -> Iterator[Item]:
    yield _distance_chart(result.blocks[index], result.test.blocks[index], survey.unit)
    try:
        yield _spectrum_chart(point_spectrum(result.blocks[index], result.test.testing.seed), survey.unit)
    except NotTestable as reason:
        survey.notes.remark(tr("No spectrum for block {name}: {reason}.", name=names[index], reason=reason))


def _distance_chart(pattern: PointPattern, test: BlockTest, unit: str) -> Chart:
    def draw(figure: Any) -> None:
        panels = figure.subplots(1, 3)
        sample, random = np.asarray(pattern.sample), np.asarray(pattern.random)
        bins = np.linspace(0, 1.1 * max(np.quantile(distances, 0.995) for distances in (pattern.distances, sample)), 26)
        panels[0].hist(sample, bins, weights=np.full(len(sample), len(pattern.distances) / len(sample)), color=CHANCE)
        panels[0].hist(pattern.distances, bins, histtype="step", color=INK, linewidth=1.5)
        panels[0].set(xlabel=tr("Nearest neighbour ({unit})", unit=unit), ylabel=tr("Trees"))
        labels = tr("Mean distance ({unit})", unit=unit), tr("Eberhardt's index")
        for part, observed in enumerate(figures(pattern.distances)):
            null_histogram(
                panels[part + 1], random[:, part], float(f"{observed:.4g}"), labels[part], test.part_sig[part]
            )

    caption = tr(
        "Grey: random points in the same outline. Lines: the trees. Clumps give a short mean distance and a high "
        "index; even spacing gives a long one and an index near 1."
    )
    return Chart(draw, caption, 2.5)


def _spectrum_chart(found: PointSpectrum, unit: str) -> Chart:
    def draw(figure: Any) -> None:
        from matplotlib.colors import LogNorm

        plane, rings = figure.subplots(1, 2)
        look = {"cmap": "viridis_r", "norm": LogNorm(1, max(20, found.power.max() / 4)), "shading": "gouraud"}
        for half in (found.frequency, -found.frequency):
            shown = plane.pcolormesh(half.real, half.imag, np.maximum(found.power, 1), **look)
        figure.colorbar(shown, ax=plane, shrink=0.7, format="%g")
        plane.set(aspect="equal", xlabel=tr("East (cycles / {unit})", unit=unit))
        plane.set_ylabel(tr("North (cycles / {unit})", unit=unit))
        rings.fill_between(found.ring_frequency, found.rings[1:].min(0), found.rings[1:].max(0), color="#dcdcd8")
        rings.axhline(2, color=MUTED, linestyle=":")
        rings.plot(found.ring_frequency, found.rings[0], "o-", color=INK, markersize=4)
        rings.set(xlabel=tr("Frequency (cycles / {unit})", unit=unit), ylabel=tr("Mean power"), ylim=(0, None))

    caption = tr(
        "The periodogram of {trees:,} trees, and its mean over all directions beside the range of {patterns} random "
        "patterns ({p} for a difference). Random points average 2. Clumps raise the low frequencies and even spacing "
        "lowers them; dark spots mean rows.",
        trees=found.trees,
        patterns=PATTERNS,
        p=wording.p_text(found.p_value),
    )
    return Chart(draw, caption, 3.6)


def _method() -> list[str]:
    return [
        tr(
            "Each tree's distance r to its nearest neighbour is measured. Clumps lower the mean of r and raise "
            "Eberhardt's index, n Σr² / (Σr)², which is about 1.27 for random points and 1 for a perfect planting. The "
            "more extreme of the two is compared with the more extreme in each random pattern."
        ),
        tr(
            "The outline is drawn by rolling a disc, at least four mean spacings wide, round the trees. Bays and "
            "clearings that it enters are not counted as ground. In a random pattern the trees on the outline stay, "
            "and the others are scattered inside it. Where making every pattern would take too long, the rest are "
            "predicted from those made by Student's t. The periodogram has a test of its own, outside the verdict."
        ),
    ]
