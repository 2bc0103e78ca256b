"""The outputs and report of the spacing test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...core.arrays import Array, as_xy
from ...core.errors import NotTestable
from ...core.geometry.polygons import MultiPolygon, hull
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report import columns, wording
from ...report.charts import null_histogram, point_map
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.styles import INK, MUTED, Class, Style, significance_style
from ...survey.survey import Survey
from .effect import claims
from .point_spectrum import PATTERNS, PointSpectrum, point_spectrum
from .statistic import Spacing, Stand, figures

VERDICTS = ("clustered", "regular", "random")


def findings(survey: Survey, names: Sequence[str], result: Spacing) -> Findings:
    """Present a spacing test. ``names`` are those of the blocks."""
    test = result.test
    style = significance_style(tr("Clustered"), tr("Regular"), test.testing.alpha, "wash")
    summary = _summary(names, result)
    patterns = max(0 if stand.random is None else len(stand.random) for stand in result.stands)
    return Findings(
        title=tr("Spacing of trees"),
        sentence=claims(names, result, survey.unit).leading(" ".join(_sentences(names, result, summary))),
        outputs={
            "OUTPUT": lambda: Layer(_trees(result), style=_distance_style(), of_trees=True),
            "SUMMARY": lambda: Layer(summary, [_outline(survey, stand) for stand in result.stands], style),
        },
        sections=lambda: _sections(survey, result, summary),
        settings={**wording.testing_settings(test.testing), tr("Random patterns made for a block"): f"{patterns:,}"},
        method=_method(),
        footnote=wording.footnote(tr("Nearest-neighbour distances against random points in the outline"), test.testing),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        warnings=[
            *_cautions(result, summary),
            *wording.untested(_named(names), [block.reason for block in test.blocks]),
        ],
    )


def _named(names: Sequence[str]) -> Any:
    """As much of a lattice as the shared wording reads."""
    return SimpleNamespace(blocks=[SimpleNamespace(name=name) for name in names])


def _sentences(names: Sequence[str], result: Spacing, summary: dict[str, Array]) -> Iterator[str]:
    yield wording.layer_sentence(
        _named(names),
        result.test,
        tr("the trees stand in clumps, more than random points in the same outline would"),
        tr("the trees are spaced more evenly than random points in the same outline would be"),
        tr("the trees are spaced like random points in the same outline"),
    )
    test = result.test.blocks[0]
    if len(names) > 1 or test.reason:
        return
    if test.part_sig[0] > 0 > test.part_sig[1]:
        yield tr("The distances are short but alike, as in close-planted rows that lie far apart.")
    elif test.part_sig[0] < 0 < test.part_sig[1]:
        yield tr("The distances are long but unequal, as in a planting with doubles or lone trees.")
    if summary["pieces"][0] > 1:
        yield tr("The ground between its {count} separate parcels is not counted.", count=summary["pieces"][0])


def _cautions(result: Spacing, summary: dict[str, Array]) -> Iterator[str]:
    if repeats := int(summary["duplicates"].sum()):
        yield tr(
            "Records that repeat another's position: {count:,}. Their nn_dist is 0, and the statistics count each "
            "position once.",
            count=repeats,
        )
    if strays := int(summary["strays"].sum()):
        yield tr("Trees far outside the outline, left out of the statistics: {count:,}.", count=strays)
    if blank := len(result.distance) - int(summary["trees"].sum()):
        yield tr("Records with no position, left out of the statistics: {count:,}.", count=blank)


def _distance_style() -> Style:
    """Distances are no test result, so they keep clear of the red and blue of significance."""
    return Style(
        "nn_rel",
        (
            Class((0.0, 0.5), tr("Under half the usual distance"), "#542788", 0.8),
            Class((0.5, 0.8), tr("Half to 0.8 of it"), "#a79bcb", 0.7),
            Class((0.8, 1.25), tr("The usual distance"), "#8a9a8b", 0.55),
            Class((1.25, 2.0), tr("1.25 to 2 times it"), "#f1a340", 0.7),
            Class((2.0, 1e15), tr("Over twice the usual distance"), "#a14d05", 0.8),
        ),
    )


def _trees(result: Spacing) -> dict[str, Array]:
    usual = np.full(len(result.distance), np.nan)
    for stand in result.stands:
        usual[stand.trees] = np.median(stand.distances) if len(stand.distances) else np.nan
    return {"nn_dist": result.distance, "nn_rel": result.distance / usual}


def _outline(survey: Survey, stand: Stand) -> MultiPolygon:
    if stand.region:
        return stand.region.outline()
    margin = survey.spacing / 2 if np.isfinite(survey.spacing) else 1.0
    return hull(as_xy(stand.points), margin) if len(stand.points) else []


def _row(stand: Stand, test: BlockTest) -> dict[str, float]:
    mean, index = figures(stand.distances) if len(stand.distances) else (np.nan, np.nan)
    mean_exp, index_exp = (np.nan, np.nan) if stand.random is None else stand.random.mean(axis=0)
    mean_p, index_p = (np.nan, np.nan) if test.reason else test.part_p
    return {
        "per_ha": 10_000 * stand.region.density if stand.region else np.nan,
        "nn_mean": mean,
        "nn_exp": mean_exp,
        "nn_ratio": mean / mean_exp,
        "nn_p": mean_p,
        "eberhardt": index,
        "eber_exp": index_exp,
        "eber_p": index_p,
    }


def _summary(names: Sequence[str], result: Spacing) -> dict[str, Array]:
    stands = result.stands
    rows = [_row(stand, test) for stand, test in zip(stands, result.test.blocks)]
    return {
        "block": columns.text(names),
        "trees": columns.whole(len(stand.trees) for stand in stands),
        "duplicates": columns.whole(len(stand.trees) - len(stand.points) for stand in stands),
        "strays": columns.whole(0 if stand.counted is None else int(np.sum(~stand.counted)) for stand in stands),
        "pieces": columns.whole(stand.region.pieces if stand.region else np.nan for stand in stands),
        **{name: np.array([row[name] for row in rows]) for name in rows[0]},
        **columns.block_significance(result.test, VERDICTS),
    }


def _sections(survey: Survey, result: Spacing, summary: dict[str, Array]) -> Iterator[Section]:
    if np.isfinite(survey.spacing):
        caption = tr("Each tree's distance to its nearest neighbour, against the median of its block.")
        relative = _trees(result)["nn_rel"]
        plan = point_map(survey.ground.xy, relative, _distance_style(), 1.3 * survey.spacing, survey.unit, caption)
        yield Section(tr("Plan"), [plan])
    shown = ("block", "trees", "nn_mean", "nn_exp", "nn_ratio", "eberhardt", "eber_exp", "p_value", "q_value")
    header = [tr("Block"), tr("Trees"), tr("Mean distance ({unit})", unit=survey.unit), tr("By chance"), tr("Ratio")]
    header += [tr("Eberhardt's index"), tr("By chance"), "p", "q", tr("Verdict")]
    # The index matters in its third decimal, which a table's usual rounding would drop.
    cells = {**summary, "eberhardt": [None if np.isnan(index) else f"{index:.3f}" for index in summary["eberhardt"]]}
    rows = sorted(zip(*(cells[name] for name in (*shown, "verdict"))), key=lambda row: np.nan_to_num(row[7], nan=2))
    yield Section(tr("Blocks"), [Table(header, rows)])
    yield from claims(summary["block"].tolist(), result, survey.unit).sections()
    for index in wording.featured(summary["p_value"].tolist(), 4):
        stand, items = result.stands[index], []
        items.append(_distance_chart(stand, result.test.blocks[index], survey.unit))
        try:
            items.append(_spectrum_chart(point_spectrum(stand, result.test.testing.seed), survey.unit))
        except NotTestable as reason:
            survey.notes.remark(
                tr("No spectrum for block {name}: {reason}.", name=summary["block"][index], reason=reason)
            )
        yield Section(tr("Block {name}", name=summary["block"][index]), items)


def _distance_chart(stand: Stand, test: BlockTest, unit: str) -> Chart:
    def draw(figure: Any) -> None:
        panels = figure.subplots(1, 3)
        sample, random = np.asarray(stand.sample), np.asarray(stand.random)
        bins = np.linspace(0, 1.1 * max(np.quantile(own, 0.995) for own in (stand.distances, sample)), 26)
        panels[0].hist(sample, bins, weights=np.full(len(sample), len(stand.distances) / len(sample)), color="#c4c6c9")
        panels[0].hist(stand.distances, bins, histtype="step", color=INK, linewidth=1.5)
        panels[0].set(xlabel=tr("Nearest neighbour ({unit})", unit=unit), ylabel=tr("Trees"))
        labels = tr("Mean distance ({unit})", unit=unit), tr("Eberhardt's index")
        for part, observed in enumerate(figures(stand.distances)):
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
        for own in (found.frequency, -found.frequency):
            shown = plane.pcolormesh(own.real, own.imag, np.maximum(found.power, 1), **look)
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
        tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern."),
    ]
