"""The outputs and report of the distance-class analysis."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core.inference.intervals import lag_risk_ratio
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.samples import layer_values
from ...core.options import Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.columns import Column, Columns
from ...report.effect import Effect
from ...report.findings import Chart, Findings, Item, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.lag_diagram import Diagram, draw_diagram, lag_layer
from ...report.presenter import Presenter, clustering_verdicts
from ...report.styles import INK, MUTED, SIG_COLOURS, Class, Style, significance_style, unknown_class
from ...survey.survey import Survey
from ..request import Request
from . import FOLDED, MAX_LAG
from .pair_counts import chance_of_flags, strict_level
from .statistic import ClassCounts, ClusterShape, DistanceClasses, NearCorrelation, distanceclass

CLASS_VERDICTS = ("excess", "deficit", "random")
DIRECTIONS = ("along rows", "across rows", "neither")
_CLASSES_LISTED = 10


def analyse(request: Request) -> Findings:
    """Measure how far clustering reaches along and across the rows."""
    survey, affected = request.survey, request.values(presence=True).data
    result = distanceclass(
        request.stratified(), affected, request[FOLDED], request[MAX_LAG], request.testing, request.progress
    )
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Distance classes of affected trees"),
        test_name=tr("Lag diagram, not a map: shuffle test of affected pairs by distance class (Ferrandino 1996)"),
        verdicts=clustering_verdicts(
            tr("affected trees are clustered"),
            tr("affected trees are spread more evenly than chance would have it"),
            tr("pairs of affected trees are about as common at every distance and direction as chance would make them"),
        ),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_block_columns, result, survey.unit),
        outputs={"OUTPUT": partial(_class_layer, survey, result)},
        method=_method(),
        sources=[
            tr(
                "Ferrandino, F. J. (1996). Two-dimensional distance class analysis of disease-incidence data: problems "
                "and possible solutions."
            )
        ],
        effect=partial(_effect, result),
        details=[_clearest_shape(result, survey.unit)],
        sections=partial(_plan, survey, result),
        block_items=partial(_block_items, result, survey.unit),
        featured=wording.featured(result.test.block_p, 4),
        settings={
            tr("Classes"): tr("folded") if request[FOLDED] else tr("signed"),
            tr("Greatest lag"): str(request[MAX_LAG]),
        },
        warnings=list(_warnings(result)),
    )
    return request.complete(presenter.findings())


def _effect(result: DistanceClasses, index: int) -> Effect | None:
    """Return the relative risk at the lags that gave a significant block its side, or else at the nearest lags."""
    counts, test = result.counts[index], result.test.blocks[index]
    if not counts:
        return None
    lags, steps = counts.classes.lags, counts.classes.steps[counts.classes.of_lag]
    near = counts.near_correlation(test.part_sig)
    radius = max(near.steps if test.sig else 1, steps.min())
    chosen = np.flatnonzero(steps <= radius)
    place = tr("within {steps:.2g} planting steps of an affected one", steps=radius)
    if radius == 1:
        place = tr("next to an affected one")
    if test.sig and near.one_axis:
        chosen = chosen[[np.argmax(np.nan_to_num(counts.lag_corr[chosen]) * np.sqrt(lags.pairs[chosen]))]]
        if not lags.row[chosen[0]]:
            place = tr("next to an affected one in its row")
        elif lags.sample.grid.layout is Pattern.TRIANGULAR:
            place = tr("next to an affected one on one slant across the rows")
        else:
            place = tr("next to an affected one across the rows")
    return Effect(*lag_risk_ratio(lags, chosen)).as_risk(place)


def _clearest_shape(result: DistanceClasses, unit: str) -> str:
    """Describe the clustered block with the strongest evidence, if there is one."""
    blocks = result.test.blocks
    clustered = [index for index, block in enumerate(blocks) if block.sig > 0]
    if not clustered:
        return ""
    index = min(clustered, key=lambda index: (blocks[index].p_value, -len(result.samples[index])))
    shape = _shape_sentences(result.clusters[index], unit)
    if len(blocks) == 1 or not shape:
        return shape
    return tr("Block {name} has the strongest evidence. {shape}", name=result.samples[index].grid.name, shape=shape)


def _shape_sentences(cluster: ClusterShape, unit: str) -> str:
    """Describe the reach and direction of a clustered block."""

    def length(reach: float) -> str:
        if math.isinf(reach):
            return tr("beyond the longest lag")
        if reach == 0:
            return tr("no measurable distance")
        return tr("about {reach} {unit}", reach=wording.rough(reach), unit=unit)

    sentences = []
    if cluster.along > 0 or cluster.across > 0:
        axes = []
        if not math.isnan(cluster.along):
            axes.append(tr("{length} along the rows", length=length(cluster.along)))
        if not math.isnan(cluster.across):
            axes.append(tr("{length} across the rows", length=length(cluster.across)))
        sentences.append(tr("The clustering reaches {reach}.", reach=tr(" and ").join(axes)))
    if not math.isnan(cluster.direction):
        sentences.append(_direction_sentence(cluster))
    return " ".join(sentences)


def _two_digits(reach: float) -> float:
    return float(f"{reach:.2g}")


def _direction_sentence(cluster: ClusterShape) -> str:
    """Describe the direction. It is tested on the nearest trees, so the reach need not agree with it."""
    if not cluster.direction:
        return tr("There is no evidence that it favours either direction.")
    q, along = wording.p_text(cluster.direction_q, "q"), cluster.direction > 0
    if (_two_digits(cluster.along) - _two_digits(cluster.across)) * cluster.direction > 0:
        if along:
            return tr("It follows the rows ({q}).", q=q)
        return tr("It runs across the rows more than along them ({q}).", q=q)
    return tr(
        "Close trees are more alike {where} ({q}), though the clustering is not seen to reach further that way.",
        where=tr("along the rows") if along else tr("across the rows"),
        q=q,
    )


def _warnings(result: DistanceClasses) -> Iterator[str]:
    blocks = [sample.grid for sample, counts in zip(result.samples, result.counts) if counts]
    if in_rows := [block.name for block in blocks if block.layout is Pattern.ROWS]:
        yield tr(
            "In {blocks} only the classes along the row are counted: the others need a second axis, and positions do "
            "not line up between rows.",
            blocks=wording.block_names(in_rows),
        )


def _block_columns(result: DistanceClasses, unit: str) -> Columns:
    alpha = result.test.testing.alpha
    published = [_ferrandino_tests(counts, alpha) if counts else (np.nan,) * 5 for counts in result.counts]
    classes, flags, chance, beta, strict = np.array(published, dtype=float).T
    shapes = np.array(result.clusters, dtype=float)
    core, along, across, direction, direction_q = np.where(np.isinf(shapes), np.nan, shapes).T
    directions = np.where(np.isnan(direction), columns.text([None]), columns.verdicts(direction, DIRECTIONS))
    return {
        "affected": columns.affected_counts(result.samples),
        "classes": columns.whole(classes),
        "core_size": Column(columns.whole(core), tr("Core classes")),
        "reach_alng": Column(along, tr("Reach along ({unit})", unit=unit)),
        "reach_acrs": Column(across, tr("Reach across ({unit})", unit=unit)),
        "direction": Column(directions, tr("Direction")),
        "direct_q": direction_q,
        "eq9_flags": columns.whole(flags),
        "eq9_p": chance,
        "eq10_beta": beta,
        "eq10_flags": columns.whole(strict),
    }


def _ferrandino_tests(counts: ClassCounts, alpha: float) -> tuple[float, ...]:
    """Return the number of classes, the flags of eq. 9 and their chance, and the level of eq. 10 and its flags."""
    count, flags = len(counts.classes), int((counts.p_hyper <= alpha).sum())
    beta = strict_level(count, alpha)
    return count, flags, chance_of_flags(flags, count, alpha), beta, int((counts.p_hyper <= beta).sum())


def _class_layer(survey: Survey, result: DistanceClasses) -> Layer:
    blocks = zip(survey.each_block(), result.counts, result.test.blocks)
    parts = [
        (_diagram(counts), columns.fields_of(_class_columns(counts, test))) for _, counts, test in blocks if counts
    ]
    nothing = np.empty(0)
    blank = {
        **dict.fromkeys(("pairs", "affected"), nothing.astype(np.int64)),
        **dict.fromkeys(("expected", "sd", "scf", "corr", "chi2", "p_hyper"), nothing),
        **columns.significance(nothing, nothing, nothing, CLASS_VERDICTS),
    }
    return lag_layer(parts, blank, _style(result), beside=survey.lattice)


def _class_columns(counts: ClassCounts, test: BlockTest) -> Columns:
    return {
        "pairs": Column(counts.classes.pairs, tr("Pairs")),
        "affected": Column(counts.affected, tr("Both affected")),
        "expected": Column(counts.expected, tr("Expected")),
        "sd": counts.sd,
        "scf": Column(counts.affected / counts.classes.pairs, "SCF"),
        "corr": Column(counts.corr, tr("Correlation")),
        "chi2": Column(counts.chi2, tr("χ² (eq. 7)")),
        "p_hyper": Column(counts.p_hyper, tr("p (eq. A2)")),
        **columns.significance(test.part_p, test.part_q, test.part_sig, CLASS_VERDICTS),
        "q_value": Column(test.part_q, "q"),
    }


def _diagram(counts: ClassCounts) -> Diagram:
    classes = counts.classes
    return Diagram(classes.lags.sample.grid, classes.row, classes.along, classes.folded)


def _style(result: DistanceClasses) -> Style:
    return significance_style(tr("More affected pairs"), tr("Fewer affected pairs"), result.test.testing.alpha)


def _plan(survey: Survey, result: DistanceClasses) -> Iterator[Section]:
    classes = (
        Class(1, tr("Affected"), INK, 0.85),
        Class(0, tr("Unaffected"), SIG_COLOURS[0], 0.6),
        unknown_class(tr("Left out")),
    )
    status = layer_values(result.samples, len(survey.lattice))
    yield Section(tr("Planting plan"), [tree_map(survey, status, Style("", classes), tr("Each tree by its status."))])


def _block_items(result: DistanceClasses, unit: str, index: int) -> Iterator[Item]:
    counts, test, cluster = result.counts[index], result.test.blocks[index], result.clusters[index]
    if counts is None:
        return
    if test.sig:
        yield _side_sentence(counts.near_correlation(test.part_sig))
    if test.sig > 0:
        core = tr("Classes in the core cluster: {count:,.0f}.", count=cluster.core)
        if not test.part_sig.any():
            core = tr("The classes are significant only when taken together, so none is coloured.")
        yield f"{core} {_shape_sentences(cluster, unit)}"
    yield _diagram_chart(_diagram(counts), test, _style(result), unit)
    yield _profile_chart(counts, cluster, unit)
    yield _class_table(counts, test)
    classes, flags, chance, beta, strict = _ferrandino_tests(counts, result.test.testing.alpha)
    yield tr(
        "By Ferrandino's own tests, which do not decide the verdict: {flags:,} of {count:,} classes are flagged, "
        "where chance would flag at most {usual:,.1f} on average (equation 9: {p}); {strict:,} pass the stricter "
        "level β = {beta:.2g} (equation 10).",
        flags=flags,
        count=classes,
        usual=2 * result.test.testing.alpha * classes,
        p=wording.p_text(chance),
        strict=strict,
        beta=beta,
    )
    if result.samples[index].strata is not None:
        yield tr("His tests, χ² and p (eq. A2) take no account of the strata.")


def _side_sentence(near: NearCorrelation) -> str:
    """Quote the correlation that makes a significant block clustered or regular."""
    if near.one_axis:
        trees = tr("next trees on the axis where they are most alike")
    else:
        trees = tr("next trees") if near.steps == 1 else tr("trees within {steps:.2g} steps", steps=near.steps)
    return tr(
        "The block counts as {verdict} because the correlation of {trees} is {corr}.",
        verdict=tr("regular") if near.corr < 0 else tr("clustered"),
        trees=trees,
        corr=wording.signed(near.corr, "+"),
    )


def _diagram_chart(diagram: Diagram, test: BlockTest, style: Style, unit: str) -> Chart:
    caption = tr(
        "Stand on an affected tree at the dot. Each cell is a place relative to it, and is red where another affected "
        "tree stands there more often than chance allows. The red cells round the dot are the core cluster."
    )
    width, height = np.ptp(diagram.cells(), axis=(0, 1))
    inches = float(np.clip(5.5 * height / width * (1 if diagram.folded else 2), 1.2, 3.6)) + 0.7
    return Chart(lambda figure: draw_diagram(figure.subplots(), diagram, test.part_sig, style, unit), caption, inches)


def _profile_chart(counts: ClassCounts, cluster: ClusterShape, unit: str) -> Chart:
    looks = ((tr("Along the row"), INK, "o", cluster.along), (tr("Across rows"), "#c9820a", "s", cluster.across))

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.axhline(0, color=MUTED, linewidth=0.6)
        for profile, (label, colour, marker, reach) in zip(counts.profiles, looks):
            if len(profile.corr):
                axes.plot(profile.distance, profile.corr, marker=marker, markersize=4, color=colour, label=label)
                axes.legend(frameon=False, fontsize=8.5)
            if 0 < reach < np.inf:
                axes.axvline(reach, color=colour, linestyle=":", linewidth=1.2)
        axes.set(xlabel=tr("Distance ({unit})", unit=unit), ylabel=tr("Correlation"), xlim=(0, None))

    caption = tr(
        "How alike two trees are, by the distance between them. In a clustered block a dotted line marks the reach: "
        "where the correlation has fallen to 37% of its first value."
    )
    return Chart(draw, caption, 2.4)


def _class_table(counts: ClassCounts, test: BlockTest) -> Table:
    """List the classes with the strongest evidence."""
    classes = counts.classes
    lags = {"row": Column(classes.row, tr("Rows apart")), "along": Column(classes.along, tr("Steps along"))}
    strongest = np.lexsort((classes.steps, test.part_q))[:_CLASSES_LISTED]
    return columns.table_of({**lags, **_class_columns(counts, test)}, strongest)


def _method() -> list[str]:
    return [
        tr(
            "A class holds the pairs of trees that lie so many rows apart and so many steps along the row. Its "
            "standardised count frequency (SCF) is the share of them in which both are affected. Ferrandino's tests "
            "take that count as hypergeometric and the classes as independent. Pairs share trees, so neither holds, "
            "and his figures are given for comparison only. Each block's table lists its strongest classes."
        ),
        tr(
            "The colours and verdict come from shuffling the statuses over the block's occupied sites. Each class is "
            "scored by its standard deviation, with more weight on near classes than far ones, and the near "
            "classes are also scored together. Scores are compared with the largest in each shuffle, so trying "
            "hundreds of classes raises no extra false alarms. Whether a significant block is clustered or regular "
            "is read from the correlation of near trees, since diseased edges leave near classes short of pairs."
        ),
        tr(
            "The core cluster grows with the number of trees, as any count of significant classes does. The reach does "
            "not, but it is rough where correlations are weak. Direction compares how alike two trees are along "
            "and across the rows at the same distance on the ground. Clustering does not prove contagion: soil, "
            "drainage or planting stock can cause it too."
        ),
    ]
