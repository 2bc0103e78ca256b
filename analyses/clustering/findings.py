"""The outputs and report of the clustering test."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.inference.intervals import Ratio
from ...core.inference.moments import Moments, large_lattice_moments
from ...core.inference.shuffle_test import BlockTest
from ...core.lattice.samples import BlockSample
from ...core.text import tr
from ...report import columns, effects, wording
from ...report.charts import null_histogram, tree_map
from ...report.findings import Chart, Findings, Layer, Section, Table
from ...report.styles import UNTESTED, Class, Style, significance_style
from ...survey.source import listing
from ...survey.survey import Survey
from .effect import pair_ratio
from .statistic import STATISTICS, Clustering, Counts

VERDICTS = ("clustered", "regular", "random")
ROLES = ("affected", "exposed", "isolated")


def findings(survey: Survey, result: Clustering) -> Findings:
    """Present a clustering test."""
    test = result.test
    neighbours = sorted({counts.neighbours for counts in result.counts if counts})
    style = significance_style(tr("Clustered"), tr("Regular"), test.testing.alpha, "wash")
    return Findings(
        title=tr("Clustering of affected trees"),
        sentence=_sentence(survey, result),
        outputs={
            "OUTPUT": lambda: Layer({"role": columns.coded(ROLES, result.role)}, style=_role_style(), of_trees=True),
            "SUMMARY": lambda: columns.summary_layer(survey, _summary(result), style),
        },
        sections=lambda: _sections(survey, result),
        settings={
            tr("Neighbours"): listing([str(count) for count in neighbours]),
            tr("Boundary"): tr("wrapped on a torus") if result.torus else tr("the real one"),
            **wording.testing_settings(test.testing),
        },
        method=_method(),
        footnote=wording.footnote(
            tr("Shuffle test of isolated, core and adjoining trees (Verhagen 1971)"), test.testing
        ),
        p_value=test.p_value,
        verdict=str(columns.verdicts(test.sig, VERDICTS)),
        reasons=[block.reason for block in test.blocks],
        used=[sample.trees for sample in result.samples],
    )


def _role_style() -> Style:
    """Roles are no test result, so they keep clear of the red and blue of significance."""
    return Style(
        "role",
        (
            Class("affected", tr("Affected"), "#3d1152", 0.9),
            Class("exposed", tr("Unaffected, next to an affected tree"), "#e9a820", 0.62),
            Class("isolated", tr("Unaffected, no affected neighbour"), "#74a37d", 0.48),
            Class(None, tr("Left out"), UNTESTED, 0.45),
        ),
    )


def _sentence(survey: Survey, result: Clustering) -> str:
    finding = wording.layer_sentence(
        survey.lattice,
        result.test,
        tr("affected trees are clustered: they stand together more than chance would have it"),
        tr("affected trees are spread more evenly than chance would have it"),
        tr("affected trees are scattered as chance would scatter them, with no evidence of clustering"),
    )
    trees, affected = sum(map(len, result.samples)), int(sum(sample.values.sum() for sample in result.samples))
    share = tr(
        "{affected:,} of {trees:,} trees are affected ({share:.1%}).",
        affected=affected,
        trees=trees,
        share=affected / max(trees, 1),
    )
    second = effects.second_sentences(survey.lattice, result.test, result.second, *_remaining())
    return " ".join([*_effects(survey, result), finding, *second, share])


def _effects(survey: Survey, result: Clustering) -> Iterator[str]:
    for side, blocks in effects.leading_blocks(result.test):
        ratio = _ratio(result, blocks)
        if not np.isnan(ratio.value):
            yield effects.placed(survey.lattice, blocks, _effect(ratio))
            if side and (ratio.value - 1) * side <= 0:
                yield tr("The verdict rests instead on the trees whose neighbours all share their status.")


def _ratio(result: Clustering, blocks: list[int]) -> Ratio:
    pairs = [own.pairs for at in blocks if (own := result.counts[at]) and not result.test.blocks[at].reason]
    return pair_ratio(pairs) if pairs else Ratio()


def _effect(ratio: Ratio) -> str:
    if not ratio.value:
        return tr("no tree beside an affected one is affected")
    return tr(
        "a tree beside an affected one is {times} times as likely to be affected as it would be by chance",
        times=effects.times(ratio.value),
    )


def _remaining() -> tuple[str, str]:
    return tr("trees close together remain alike"), tr("trees close together remain unlike")


def _moments(counts: Counts, test: BlockTest) -> list[Moments]:
    """Where the strata allow no exact sd, that of the shuffles."""
    return [
        Moments(own.mean, float(test.null[:, part].std(dtype=float))) if np.isnan(own.sd) and test.shuffles else own
        for part, own in enumerate(counts.moments)
    ]


def _summary(result: Clustering) -> dict[str, Array]:
    table = {
        "trees": columns.whole(len(sample) for sample in result.samples),
        "affected": columns.whole(sample.values.sum() for sample in result.samples),
        "neighbours": columns.whole(counts.neighbours if counts else np.nan for counts in result.counts),
    }
    moments = [_moments(own, test) if own else [] for own, test in zip(result.counts, result.test.blocks)]
    for part, name in enumerate(STATISTICS):
        rows = [
            (counts.observed[part], own[part].mean, own[part].sd) if counts else (np.nan,) * 3
            for counts, own in zip(result.counts, moments)
        ]
        observed, table[f"{name}_exp"], table[f"{name}_sd"] = np.array(rows, dtype=float).T
        table[f"{name}_obs"] = columns.whole(observed)
        table[f"{name}_p"] = np.array([np.nan if test.reason else test.part_p[part] for test in result.test.blocks])
    order = ["trees", "affected", "neighbours"]
    order += [f"{name}_{suffix}" for name in STATISTICS for suffix in ("obs", "exp", "sd", "p")]
    return {
        **{name: table[name] for name in order},
        **columns.block_significance(result.test, VERDICTS),
        **effects.ratio_columns([_ratio(result, [index]) for index in range(len(result.counts))]),
        "local_p": result.second.local_p,
    }


def _sections(survey: Survey, result: Clustering) -> Iterator[Section]:
    roles = columns.coded(ROLES, result.role)
    yield Section(tr("Planting plan"), [tree_map(survey, roles, _role_style(), tr("Each tree by its role."))])
    summary = _summary(result)
    names = [block.name for block in survey.lattice.blocks]
    plantings = [wording.planting(block, survey.unit) for block in survey.lattice.blocks]
    shown = [summary[name] for name in ("trees", "affected", "neighbours", "p_value", "q_value", "verdict")]
    header = [tr("Block"), tr("Planting"), tr("Trees"), tr("Affected"), tr("Neighbours"), "p", "q", tr("Verdict")]
    header += [tr("Times as likely"), tr("95% interval"), tr("Local p")]
    ratios = [_ratio(result, [index]) for index in range(len(names))]
    shown += [summary["ratio"], columns.text(map(effects.interval, ratios)), summary["local_p"]]
    rows = sorted(zip(names, plantings, *shown), key=lambda row: np.nan_to_num(row[5], nan=2))
    pooled = [(blocks, _ratio(result, blocks)) for _, blocks in effects.leading_blocks(result.test) if len(blocks) > 1]
    together = [
        effects.placed(survey.lattice, own, effects.bounded(_effect(ratio), ratio))
        for own, ratio in pooled
        if ratio.value >= 0
    ]
    yield Section(tr("Blocks"), [*together, Table(header, rows)])
    for index in wording.featured([test.p_value for test in result.test.blocks]):
        if counts := result.counts[index]:
            test, ratio = result.test.blocks[index], ratios[index]
            lead = [effects.with_interval(_effect(ratio), ratio)] if ratio.value >= 0 else []
            lead += effects.block_second(summary["local_p"][index], test.sig, result.test.testing.alpha, *_remaining())
            yield _block_section(result.samples[index], counts, test, " ".join(lead))


def _block_section(sample: BlockSample, counts: Counts, test: BlockTest, lead: str) -> Section:
    labels = (tr("Isolated unaffected trees"), tr("Core affected trees"), tr("Adjoining affected pairs"))

    def draw(figure: Any) -> None:
        for part, axes in enumerate(figure.subplots(1, 3)):
            null_histogram(axes, test.null[:, part], counts.observed[part], labels[part], test.part_sig[part])

    affected = int(sample.values.sum())
    large = [
        large_lattice_moments(len(sample), marked, counts.neighbours)
        if sample.on_grid and sample.strata is None
        else None
        for marked in (affected, len(sample) - affected)
    ]
    rows = []
    for label, observed, exact, p_value, rough in zip(
        labels, counts.observed, _moments(counts, test), test.part_p, [*large, None]
    ):
        low, high = (wording.figure(max(exact.mean + side * 2 * exact.sd, 0)) for side in (-1, 1))
        approximate = (rough.mean, rough.sd) if rough else (None, None)
        rows.append(
            (label, observed, exact.mean, exact.sd, tr("{low} to {high}", low=low, high=high), p_value, *approximate)
        )
    header = [tr("Count"), tr("Observed"), tr("Expected"), tr("SD"), tr("Expected ± 2 SD"), "p"]
    header += [tr("Large-lattice mean"), tr("Large-lattice SD")]
    caption = tr(
        "Grey: the counts when the same trees are shuffled. Line: the count in the field. A line to the right of the "
        "grey means clustering."
    )
    items: list[str | Table | Chart] = [lead, Chart(draw, caption, 2.4), Table(header, rows)]
    if any(np.isnan(own.sd) for own in counts.moments):
        items.append(tr("With so many strata, standard deviations are estimated from the shuffles."))
    sides = [(observed - exact.mean) * test.sig for observed, exact in zip(counts.observed, counts.moments)]
    if min(sides) < 0:
        deciding = listing([label.lower() for label, sig in zip(labels, test.part_sig) if sig * test.sig > 0])
        items.append(tr("The counts do not all point one way. The verdict rests on {counts}.", counts=deciding))
    return Section(tr("Block {name}", name=sample.block.name), items)


def _method() -> list[str]:
    return [
        tr(
            "Three counts rise when affected trees cluster: unaffected trees with no affected neighbour (isolated), "
            "affected trees with no unaffected neighbour (core), and adjoining pairs of affected trees. Their "
            "expected values and standard deviations are exact for the block's boundary and empty sites (Verhagen "
            "1971, equations 4 to 8). The large-lattice figures are that paper's shortcuts, which ignore edges and "
            "gaps, and the range of two standard deviations is its rule of thumb. Neither decides the verdict."
        ),
        tr(
            "The verdict comes from shuffling the statuses over the block's occupied sites. The smallest of the three "
            "p-values is compared with the smallest in each shuffle, so trying three counts raises no extra false "
            "alarms. q is the p-value corrected for the number of blocks. Clustering does not prove contagion: "
            "soil, drainage or planting stock can cause it too."
        ),
        tr(
            "How many times as likely is the number of adjoining affected pairs over the number expected. Its "
            "interval is approximate, and widens where the pairs gather in a few parts of the block."
        ),
        effects.second_method(),
        tr("Verhagen, A. M. W. (1971). Clustering of attributes on regular point lattices."),
    ]
