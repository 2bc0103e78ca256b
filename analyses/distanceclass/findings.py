"""The outputs and report of the distance-class analysis."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.samples import per_tree
from ...core.options import Pattern
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.lag_diagram import Diagram, draw_diagram, lag_layer
from ...report.styles import INK, MUTED, SIG_COLOURS, UNTESTED, Class, Style, significance_style
from ...survey.survey import Survey
from ..request import Request
from . import FOLDED, MAX_LAG
from .effect import claims
from .pair_counts import chance_of_flags, strict_level
from .statistic import Cluster, DistanceClasses, Likeness, Pairs, distanceclass

VERDICTS = ("clustered", "regular", "random")
CLASS_VERDICTS = ("excess", "deficit", "random")
DIRECTIONS = ("along rows", "across rows", "neither")
_CLASSES_LISTED = 10


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    affected = request.values(presence=True).data
    result = distanceclass(
        request.stratified(), affected, request[FOLDED], request[MAX_LAG], request.testing, request.progress
    )
    return request.complete(findings(request.survey, result))


def findings(survey: Survey, result: DistanceClasses) -> Findings:
    """Present a distance-class analysis."""
    test = result.test
    wash = significance_style(tr("Clustered"), tr("Regular"), test.testing.alpha, "wash")
    return Findings(
        title=tr("Distance classes of affected trees"),
        sentence=claims(result).leading(_sentence(survey, result)),
        outputs={
            "OUTPUT": lambda: _class_layer(survey, result),
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), wash),
        },
        sections=lambda: _sections(survey, result),
        settings={
            tr("Classes"): tr("folded") if result.folded else tr("signed"),
            tr("Greatest lag"): str(result.max_lag),
            **wording.testing_settings(test.testing),
        },
        method=_method(),
        footnote=wording.footnote(
            tr("Lag diagram, not a map: shuffle test of affected pairs by distance class (Ferrandino 1996)"),
            test.testing,
        ),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        warnings=list(_cautions(result)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _style(result: DistanceClasses) -> Style:
    return significance_style(tr("More affected pairs"), tr("Fewer affected pairs"), result.test.testing.alpha)


def _cautions(result: DistanceClasses) -> Iterator[str]:
    blocks = [sample.grid for sample, pairs in zip(result.samples, result.pairs) if pairs]
    if in_rows := [block.name for block in blocks if block.layout is Pattern.ROWS]:
        yield tr(
            "In {blocks} only the classes along the row are counted: the others need a second axis, and positions do "
            "not line up between rows.",
            blocks=wording.block_names(in_rows),
        )


def _sentence(survey: Survey, result: DistanceClasses) -> str:
    finding = wording.layer_sentence(
        survey.lattice,
        result.test,
        tr("affected trees are clustered"),
        tr("affected trees are spread more evenly than chance would have it"),
        tr("pairs of affected trees are about as common at every distance and direction as chance would make them"),
    )
    blocks = result.test.blocks
    clustered = [index for index, block in enumerate(blocks) if block.sig > 0]
    if not clustered:
        return finding
    index = min(clustered, key=lambda index: (blocks[index].p_value, -len(result.samples[index])))
    shape = _shape(result.clusters[index], survey.unit)
    if len(blocks) > 1 and shape:
        shape = tr(
            "Block {name} has the strongest evidence. {shape}", name=result.samples[index].grid.name, shape=shape
        )
    return f"{finding} {shape}".strip()


def _shape(cluster: Cluster, unit: str) -> str:
    """The reach and direction of a clustered block."""

    def length(reach: float) -> str:
        if math.isinf(reach):
            return tr("beyond the longest lag")
        if reach == 0:
            return tr("no measurable distance")
        return tr("about {reach} {unit}", reach=wording.figure(_rounded(reach)), unit=unit)

    sentences = []
    if cluster.along > 0 or cluster.across > 0:
        axes = []
        if not math.isnan(cluster.along):
            axes.append(tr("{length} along the rows", length=length(cluster.along)))
        if not math.isnan(cluster.across):
            axes.append(tr("{length} across the rows", length=length(cluster.across)))
        sentences.append(tr("The clustering reaches {reach}.", reach=tr(" and ").join(axes)))
    if not math.isnan(cluster.direction):
        sentences.append(_leaning(cluster))
    return " ".join(sentences)


def _rounded(reach: float) -> float:
    return float(f"{reach:.2g}")


def _leaning(cluster: Cluster) -> str:
    """Direction is tested on the nearest trees, so the reach need not bear it out."""
    if not cluster.direction:
        return tr("There is no evidence that it favours either direction.")
    q, along = wording.p_text(cluster.direction_q, "q"), cluster.direction > 0
    if (_rounded(cluster.along) - _rounded(cluster.across)) * cluster.direction > 0:
        if along:
            return tr("It follows the rows ({q}).", q=q)
        return tr("It runs across the rows more than along them ({q}).", q=q)
    return tr(
        "Close trees are more alike {where} ({q}), though the clustering is not seen to reach further that way.",
        where=tr("along the rows") if along else tr("across the rows"),
        q=q,
    )


def _grounds(likeness: Likeness) -> str:
    """The figure that makes a significant block clustered or regular."""
    if likeness.one_axis:
        trees = tr("next trees on the axis where they are most alike")
    else:
        trees = tr("next trees") if likeness.steps == 1 else tr("trees within {steps:.2g} steps", steps=likeness.steps)
    return tr(
        "The block counts as {verdict} because the correlation of {trees} is {corr}.",
        verdict=tr("regular") if likeness.corr < 0 else tr("clustered"),
        trees=trees,
        corr=wording.signed(likeness.corr, "+"),
    )


def _diagram(pairs: Pairs) -> Diagram:
    classes = pairs.classes
    return Diagram(classes.lags.sample.grid, classes.row, classes.along, classes.folded)


def _class_columns(pairs: Pairs, test: BlockTest) -> dict[str, Array]:
    return {
        "pairs": pairs.classes.pairs,
        "affected": pairs.affected,
        "expected": pairs.expected,
        "sd": pairs.sd,
        "scf": pairs.affected / pairs.classes.pairs,
        "corr": pairs.corr,
        "chi2": pairs.chi2,
        "p_hyper": pairs.p_hyper,
        **columns.significance(test.part_p, test.part_q, test.part_sig, CLASS_VERDICTS),
    }


def _class_layer(survey: Survey, result: DistanceClasses) -> Layer:
    blocks = zip(survey.each_block(), result.pairs, result.test.blocks)
    parts = [(_diagram(pairs), _class_columns(pairs, test)) for _, pairs, test in blocks if pairs]
    nothing = np.empty(0)
    blank = {
        **dict.fromkeys(("pairs", "affected"), nothing.astype(np.int64)),
        **dict.fromkeys(("expected", "sd", "scf", "corr", "chi2", "p_hyper"), nothing),
        **columns.significance(nothing, nothing, nothing, CLASS_VERDICTS),
    }
    return lag_layer(parts, blank, _style(result), beside=survey.lattice)


def _published(pairs: Pairs, alpha: float) -> tuple[float, ...]:
    """The number of classes; the flags of eq. 9 and their chance; the level of eq. 10 and its flags."""
    count, flags = len(pairs.classes), int((pairs.p_hyper <= alpha).sum())
    beta = strict_level(count, alpha)
    return count, flags, chance_of_flags(flags, count, alpha), beta, int((pairs.p_hyper <= beta).sum())


def _summary(result: DistanceClasses) -> dict[str, Array]:
    figures = [_published(pairs, result.test.testing.alpha) if pairs else (np.nan,) * 5 for pairs in result.pairs]
    classes, flags, chance, beta, strict = np.array(figures, dtype=float).T
    shapes = np.array([(c.core, c.along, c.across, c.direction, c.direction_q) for c in result.clusters], dtype=float)
    core, along, across, direction, direction_q = np.where(np.isinf(shapes), np.nan, shapes).T
    return {
        "trees": columns.whole(len(sample) for sample in result.samples),
        "affected": columns.whole(sample.values.sum() for sample in result.samples),
        "classes": columns.whole(classes),
        "core_size": columns.whole(core),
        "reach_alng": along,
        "reach_acrs": across,
        "direction": np.where(np.isnan(direction), columns.text([None]), columns.verdicts(direction, DIRECTIONS)),
        "direct_q": direction_q,
        "eq9_flags": columns.whole(flags),
        "eq9_p": chance,
        "eq10_beta": beta,
        "eq10_flags": columns.whole(strict),
        **columns.block_significance(result.test, VERDICTS),
    }


def _sections(survey: Survey, result: DistanceClasses) -> Iterator[Section]:
    yield from claims(result).sections()
    for index in wording.featured([test.p_value for test in result.test.blocks], 4):
        if pairs := result.pairs[index]:
            yield _block_section(survey, result, index, pairs)
    summary = _summary(result)
    header = [
        tr("Block"),
        tr("Trees"),
        tr("Affected"),
        tr("Core classes"),
        tr("Reach along ({unit})", unit=survey.unit),
    ]
    header += [tr("Reach across ({unit})", unit=survey.unit), tr("Direction"), "p", "q", tr("Verdict")]
    names = ("trees", "affected", "core_size", "reach_alng", "reach_acrs", "direction", "p_value", "q_value", "verdict")
    rows = zip([sample.grid.name for sample in result.samples], *(summary[name] for name in names))
    yield Section(tr("Blocks"), [Table(header, sorted(rows, key=lambda row: np.nan_to_num(row[7], nan=2)))])
    classes = (
        Class(1, tr("Affected"), INK, 0.85),
        Class(0, tr("Unaffected"), SIG_COLOURS[0], 0.6),
        Class(None, tr("Left out"), UNTESTED, 0.45),
    )
    status = per_tree(len(survey.lattice), [(sample, sample.values) for sample in result.samples])
    yield Section(tr("Planting plan"), [tree_map(survey, status, Style("", classes), tr("Each tree by its status."))])


def _block_section(survey: Survey, result: DistanceClasses, index: int, pairs: Pairs) -> Section:
    test, cluster, diagram = result.test.blocks[index], result.clusters[index], _diagram(pairs)
    items: list[str | Table | Chart] = [_grounds(pairs.likeness(test.part_sig))] if test.sig else []
    if test.sig > 0:
        core = tr("Classes in the core cluster: {count:,.0f}.", count=cluster.core)
        if not test.part_sig.any():
            core = tr("The classes are significant only when taken together, so none is coloured.")
        items.append(f"{core} {_shape(cluster, survey.unit)}")
    caption = tr(
        "Stand on an affected tree at the dot. Each cell is a place relative to it, and is red where another affected "
        "tree stands there more often than chance allows. The red cells round the dot are the core cluster."
    )
    width, height = np.ptp(diagram.cells(), axis=(0, 1))
    inches = float(np.clip(5.5 * height / width * (1 if result.folded else 2), 1.2, 3.6)) + 0.7

    def draw(figure: Any) -> None:
        draw_diagram(figure.subplots(), diagram, test.part_sig, _style(result), survey.unit)

    items += [Chart(draw, caption, inches), _profile_chart(pairs, cluster, survey.unit), _class_table(pairs, test)]
    count, flags, chance, beta, strict = _published(pairs, result.test.testing.alpha)
    items.append(
        tr(
            "By Ferrandino's own tests, which do not decide the verdict: {flags:,} of {count:,} classes are flagged, "
            "where chance would flag at most {usual:,.1f} on average (equation 9: {p}); {strict:,} pass the stricter "
            "level β = {beta:.2g} (equation 10).",
            flags=flags,
            count=count,
            usual=2 * result.test.testing.alpha * count,
            p=wording.p_text(chance),
            strict=strict,
            beta=beta,
        )
    )
    if pairs.classes.lags.sample.strata is not None:
        items.append(tr("His tests, χ² and p (eq. A2) take no account of the strata."))
    return Section(tr("Block {name}", name=diagram.grid.name), items)


def _profile_chart(pairs: Pairs, cluster: Cluster, unit: str) -> Chart:
    looks = ((tr("Along the row"), INK, "o", cluster.along), (tr("Across rows"), "#c9820a", "s", cluster.across))

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.axhline(0, color=MUTED, linewidth=0.6)
        for profile, (label, colour, marker, reach) in zip(pairs.profiles, looks):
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


def _class_table(pairs: Pairs, test: BlockTest) -> Table:
    """The classes with the strongest evidence."""
    classes, figures = pairs.classes, _class_columns(pairs, test)
    shown = np.lexsort((classes.steps, test.part_q))[:_CLASSES_LISTED]
    header = [tr("Rows apart"), tr("Steps along"), tr("Pairs"), tr("Both affected"), tr("Expected"), "SCF"]
    header += [tr("Correlation"), tr("χ² (eq. 7)"), tr("p (eq. A2)"), "q"]
    names = ("pairs", "affected", "expected", "scf", "corr", "chi2", "p_hyper", "q_value")
    return Table(header, list(zip(classes.row[shown], classes.along[shown], *(figures[name][shown] for name in names))))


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
        tr(
            "Ferrandino, F. J. (1996). Two-dimensional distance class analysis of disease-incidence data: problems and "
            "possible solutions."
        ),
    ]
