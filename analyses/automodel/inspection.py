"""The trees furthest below and above what their neighbours predict: a list to inspect, which is no test."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array, Ints
from ...core.text import tr
from ...report import columns, wording
from ...report.findings import Layer, Section, Table
from ...report.styles import Class, Style
from ...survey.survey import Survey
from .statistic import AutoModel

# On each side the report lists this many trees, and the layer this share of them if that is more.
LISTED, SHARE = 10, 0.01
SIDES = ("below", "above")


def ranked(result: AutoModel) -> list[Ints]:
    """The trees below and those above, each with the furthest first. Ties keep their census's order."""
    trees = np.concatenate([sample.trees for sample in result.samples])
    trees = trees[~np.isnan(result.score[trees])]
    order = trees[np.argsort(-np.abs(result.score[trees]).round(8), kind="stable")]
    return [order[side * result.score[order] > 0][: max(LISTED, int(SHARE * len(trees)))] for side in (-1, 1)]


def _values(result: AutoModel, trees: Ints) -> Array:
    return (result.fitted[trees] + result.residual[trees]).round(10) + 0.0


def first_stop(survey: Survey, result: AutoModel) -> list[str]:
    """Where to start, for the finding. Among statuses the first place is usually a tie."""
    below = ranked(result)[0]
    if result.presence or not len(below):
        return []
    return [
        tr(
            "First on the list to inspect is the tree at {place}, with {value} where {fitted} is predicted.",
            place=survey.place(int(below[0])),
            value=wording.figure(_values(result, below)[0]),
            fitted=wording.figure(result.fitted[below[0]]),
        )
    ]


def inspection_layer(survey: Survey, result: AutoModel, verdicts: columns.Verdicts) -> Layer:
    """A point for each listed tree. Its colours keep clear of the red and blue of significance."""
    sides, lattice = ranked(result), survey.lattice
    trees = np.concatenate(sides)
    fields = {
        "side": columns.coded(SIDES, np.repeat([0, 1], [len(own) for own in sides])),
        "rank": columns.whole(np.concatenate([np.arange(len(own)) + 1 for own in sides])),
        "block": columns.text(lattice.blocks[block].name for block in lattice.block[trees]),
        "place": columns.text(map(survey.place, trees.tolist())),
        "value": _values(result, trees),
        "fitted": result.fitted[trees],
        "residual": result.residual[trees],
        "score": result.score[trees],
        **columns.significance(result.p_value[trees], result.q_value[trees], result.sig[trees], verdicts),
    }
    classes = (
        Class(SIDES[0], tr("To inspect: below its prediction"), "#e0a100", 1.1, low=True),
        Class(SIDES[1], tr("To inspect: above its prediction"), "#1b7f5c", 1.1),
    )
    return Layer(fields, lattice.xy[trees], Style("side", classes))


def inspection_section(survey: Survey, result: AutoModel) -> Section:
    """The head of each list."""
    items: list[str | Table] = [
        tr(
            "A list to inspect, not a verdict: some trees must come first even where nothing is amiss. Check the "
            "record, then the tree. The score is the distance from the prediction, in standard deviations."
        )
    ]
    if result.presence:
        items.append(
            tr(
                "Below are unaffected trees among affected ones, and above are affected trees that stand alone. "
                "Many more may tie with the last one listed."
            )
        )
    for title, own in zip((tr("Furthest below"), tr("Furthest above")), ranked(result)):
        trees = own[:LISTED]
        beyond = [tr("yes") if sig else tr("no") for sig in result.sig[trees]]
        figures = (_values(result, trees), result.fitted[trees], result.score[trees], result.q_value[trees])
        rows = list(zip(range(1, LISTED + 1), map(survey.place, trees.tolist()), *figures, beyond))
        header = [tr("Rank"), title, tr("Value"), tr("Predicted"), tr("Score"), "q", tr("Beyond chance")]
        items.append(Table(header, rows))
    return Section(tr("Trees to inspect"), items)
