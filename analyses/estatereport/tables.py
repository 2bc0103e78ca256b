"""The tables of foci and of blocks. Cells are text, ready to print."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Ints
from ...core.text import tr
from ...report import wording
from ...report.findings import Layer, Table
from .gathering import Gathered
from .verdict import evidence, pattern_word


def hectares(area: float) -> str:
    """An area, with a dash where there is no scale."""
    if not area >= 0.005:
        return "–" if np.isnan(area) else f"{area:.4f}"
    return f"{area:,.{2 if area < 10 else 1}f}"


def foci_table(found: Gathered, block: str | None = None) -> Table:
    """All foci by rank, or those of one block."""
    foci, presence = found.foci, found.values.presence
    level = [tr("Affected"), tr("Expected")] if presence else [tr("Mean"), tr("Expected")]
    rows = []
    for index in range(len(foci["focus"])) if block is None else np.flatnonzero(foci["block"] == block):
        own = {name: column[index] for name, column in foci.items()}
        if presence:
            figures = [f"{own['affected']:,} ({own['affected'] / own['trees']:.0%})", f"{own['expected']:,.1f}"]
        else:
            figures = list(wording.figures(own["mean"], own["expected"]))
        place = own["place"][:1].upper() + own["place"][1:]
        sure = evidence(found, own["sig"])
        sure = sure.capitalize() if presence else f"{tr('High') if own['sig'] > 0 else tr('Low')}: {sure}"
        rows.append([str(own["focus"]), place, f"{own['trees']:,}", hectares(own["hectares"]), *figures, sure])
    return _filled([tr("Focus"), tr("Walk to"), tr("Trees"), tr("Hectares"), *level, tr("How sure")], rows)


def blocks_table(found: Gathered, blocks: Layer) -> tuple[Table, str]:
    """Every block that has trees, the worst first, and a note on how to read them."""
    own, presence = blocks.columns, found.values.presence
    sig, rows = np.ma.filled(own["sig"].astype(float), np.nan), []
    order = np.argsort(own["rank"], kind="stable")
    for index in order[found.planted[order]]:
        if presence:
            share = own["incidence"][index]
            level = [f"{own['affected'][index]:,}", "–" if np.isnan(share) else f"{share:.1%}"]
        else:
            level = [wording.figure(own["mean"][index])]
        size = [f"{own['trees'][index]:,}", hectares(own["hectares"][index])]
        counts = [wording.figure(own[name][index]) for name in ("missing", "foci")]
        rows.append([own["block"][index], *size, *level, *counts, pattern_word(found, sig[index])])
    level = [tr("Affected"), tr("Share")] if presence else [tr("Mean")]
    header = [tr("Block"), tr("Trees"), tr("Hectares"), *level, tr("Missing"), tr("Foci"), tr("Pattern")]
    note = (
        tr("The highest share of affected trees comes first. A block can be badly affected without being clustered.")
        if presence
        else tr("The lowest mean comes first. A block can be poor without being patchy.")
    )
    return _filled(header, rows), note


def _filled(header: list[str], rows: list[list[str]]) -> Table:
    """Without the columns that have nothing but dashes."""
    kept = [index for index in range(len(header)) if any(row[index] != "–" for row in rows)]
    return Table([header[index] for index in kept], [[row[index] for index in kept] for row in rows])


def with_findings(blocks: Layer) -> Ints:
    """The blocks that differ from chance or have a focus, the worst first."""
    order = np.argsort(blocks.columns["rank"], kind="stable")
    return order[((np.ma.filled(blocks.columns["sig"], 0) != 0) | (blocks.columns["foci"] > 0))[order]]


def block_result(found: Gathered, blocks: Layer, index: int) -> str:
    """How a block stands among the others, and what its own test gave."""
    own, data, parts = {name: column[index] for name, column in blocks.columns.items()}, found.values.data, []
    if (count := int(found.planted.sum())) > 1:
        facts = {"rank": own["rank"], "count": count, "mean": data[found.counted].mean()}
        parts.append(
            tr("It ranks {rank:,} of {count:,} by share affected; the whole estate has {mean:.1%}.", **facts)
            if found.values.presence
            else tr(
                "It ranks {rank:,} of {count:,} from the lowest mean; the whole estate has {mean}.",
                **{**facts, "mean": wording.figure(facts["mean"])},
            )
        )
    if found.pattern and own["reason"]:
        parts.append(tr("Its pattern could not be tested: {reason}.", reason=own["reason"]))
    elif found.pattern:
        test = tr("clustering") if found.values.presence else tr("patchiness")
        parts.append(tr("Its test of {test} gives {q}.", test=test, q=wording.p_text(own["q_value"], "q")))
    return " ".join(parts)
