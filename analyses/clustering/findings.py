"""The outputs and report of the clustering test."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.inference.moments import Moments, large_lattice_moments
from ...core.inference.shuffle_test import BlockTest
from ...core.text import tr
from ...report import columns, wording
from ...report.charts import null_histogram
from ...report.columns import Column, Columns
from ...report.effect import Effect, ratio_fields
from ...report.findings import Chart, Findings, Item, Layer, Section, Table
from ...report.ground_map import tree_map
from ...report.presenter import Presenter, clustering_verdicts, leading_blocks
from ...report.styles import AFFECTED, AMBER, Class, Style, unknown_class
from ...survey.source import listing
from ..request import Request
from . import TORUS
from .statistic import STATISTICS, ClusterCounts, Clustering, clustering, pair_ratio

ROLES = ("affected", "exposed", "isolated")


def analyse(request: Request) -> Findings:
    """Test whether the affected trees are clustered."""
    survey, affected = request.survey, request.values(presence=True).data
    result = clustering(
        request.stratified(), affected, request.neighbours, request[TORUS], request.testing, request.progress
    )
    roles, plan = columns.coded(ROLES, result.role), tr("Each tree by its role.")
    pooled = [
        (side, blocks, effect) for side, blocks in leading_blocks(result.test) if (effect := _effect(result, blocks))
    ]
    neighbours = sorted({counts.neighbours for counts in result.counts if counts})
    presenter = Presenter(
        survey,
        result.test,
        title=tr("Clustering of affected trees"),
        test_name=tr("Shuffle test of isolated, core and adjoining trees (Verhagen 1971)"),
        verdicts=clustering_verdicts(
            tr("affected trees are clustered: they stand together more than chance would have it"),
            tr("affected trees are spread more evenly than chance would have it"),
            tr("affected trees are scattered as chance would scatter them, with no evidence of clustering"),
            local=(tr("trees close together remain alike"), tr("trees close together remain unlike")),
        ),
        used=[sample.trees for sample in result.samples],
        block_columns=partial(_columns, result),
        outputs={"OUTPUT": lambda: Layer({"role": roles}, style=_role_style(), of_trees=True)},
        method=_method(),
        sources=[tr("Verhagen, A. M. W. (1971). Clustering of attributes on regular point lattices.")],
        effect=lambda index: _effect(result, [index]),
        pooled=[(blocks, effect) for _, blocks, effect in pooled],
        restricted=result.restricted,
        details=list(_details(result, all(effect.agrees(side) for side, _, effect in pooled))),
        effect_columns=lambda: ratio_fields([_effect(result, [index]) for index in range(len(result.samples))]),
        sections=lambda: [Section(tr("Planting plan"), [tree_map(survey, roles, _role_style(), plan)])],
        block_items=lambda index: _block_items(result.counts[index], result.test.blocks[index]),
        settings={
            tr("Neighbours"): listing([str(count) for count in neighbours]),
            tr("Boundary"): tr("wrapped on a torus") if request[TORUS] else tr("the real one"),
        },
    )
    return request.complete(presenter.findings())


def _effect(result: Clustering, blocks: Sequence[int]) -> Effect | None:
    """Return how many times as likely a neighbour of an affected tree is to be affected, over some blocks."""
    tested = [counts for index in blocks if (counts := result.counts[index]) and not result.test.blocks[index].reason]
    ratio = Effect(*pair_ratio([counts.pairs for counts in tested])) if tested else Effect()
    if np.isnan(ratio.value):
        return None
    clause = tr(
        "a tree beside an affected one is {times} times as likely to be affected as it would be by chance", times=ratio
    )
    none = tr("no tree beside an affected one is affected")
    return ratio.worded(tr("Times as likely to be affected, beside an affected one"), clause if ratio.value else none)


def _details(result: Clustering, effect_agrees: bool) -> Iterator[str]:
    if not effect_agrees:
        yield tr("The verdict rests not on adjoining pairs, but on the trees whose neighbours all share their status.")
    trees, affected = sum(map(len, result.samples)), int(sum(sample.values.sum() for sample in result.samples))
    yield tr(
        "{affected:,} of {trees:,} trees are affected ({share:.1%}).",
        affected=affected,
        trees=trees,
        share=affected / max(trees, 1),
    )


def _role_style() -> Style:
    """Roles are no test result, so they keep clear of the red and blue of significance."""
    classes = (
        Class("affected", tr("Affected"), AFFECTED, 0.9),
        Class("exposed", tr("Unaffected, next to an affected tree"), AMBER, 0.62),
        Class("isolated", tr("Unaffected, no affected neighbour"), "#74a37d", 0.48),
        unknown_class(tr("Left out")),
    )
    return Style("role", classes)


def _moments(counts: ClusterCounts, test: BlockTest) -> list[Moments]:
    """Return each count's mean and sd. Where the strata allow no exact sd, it is that of the shuffles."""
    return [
        Moments(exact.mean, float(test.null[:, part].std(dtype=float)))
        if np.isnan(exact.sd) and test.shuffles
        else exact
        for part, exact in enumerate(counts.moments)
    ]


def _columns(result: Clustering) -> Columns:
    neighbours = columns.whole(counts.neighbours if counts else np.nan for counts in result.counts)
    table: dict[str, Array | Column] = {
        "affected": columns.affected_counts(result.samples),
        "neighbours": Column(neighbours, tr("Neighbours")),
    }
    figures = np.full((len(STATISTICS), 4, len(result.counts)), np.nan)
    for index, (counts, test) in enumerate(zip(result.counts, result.test.blocks)):
        if counts:
            figures[:, :3, index] = np.column_stack([counts.observed, _moments(counts, test)])
        if not test.reason:
            figures[:, 3, index] = test.part_p
    for name, (observed, mean, sd, p_value) in zip(STATISTICS, figures):
        table.update(
            {f"{name}_obs": columns.whole(observed), f"{name}_exp": mean, f"{name}_sd": sd, f"{name}_p": p_value}
        )
    return table


def _block_items(counts: ClusterCounts | None, test: BlockTest) -> Iterator[Item]:
    if counts is None:
        return
    sample, found = counts.sample, counts.observed
    labels = (tr("Isolated unaffected trees"), tr("Core affected trees"), tr("Adjoining affected pairs"))

    def draw(figure: Any) -> None:
        for part, axes in enumerate(figure.subplots(1, 3)):
            null_histogram(axes, test.null[:, part], found[part], labels[part], test.part_sig[part])

    caption = tr(
        "Grey: the counts when the same trees are shuffled. Line: the count in the field. A line to the right of the "
        "grey means clustering."
    )
    yield Chart(draw, caption, 2.4)

    plain = sample.on_grid and sample.strata is None
    large = [
        large_lattice_moments(len(sample), marked, counts.neighbours) if plain else (None, None)
        for marked in (counts.affected, len(sample) - counts.affected)
    ]
    rows = []
    for label, observed, exact, p_value, rough in zip(
        labels, found, _moments(counts, test), test.part_p, [*large, (None, None)]
    ):
        usual = wording.span(max(exact.mean - 2 * exact.sd, 0), exact.mean + 2 * exact.sd)
        rows.append((label, observed, *exact, usual, p_value, *rough))
    header = [tr("Count"), tr("Observed"), tr("Expected"), tr("SD"), tr("Expected ± 2 SD"), "p"]
    yield Table([*header, tr("Large-lattice mean"), tr("Large-lattice SD")], rows)
    if any(np.isnan(exact.sd) for exact in counts.moments):
        yield tr("With so many strata, standard deviations are estimated from the shuffles.")
    if any((observed - exact.mean) * test.sig < 0 for observed, exact in zip(found, counts.moments)):
        deciding = listing([label.lower() for label, sig in zip(labels, test.part_sig) if sig * test.sig > 0])
        yield tr("The counts do not all point one way. The verdict rests on {counts}.", counts=deciding)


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
    ]
