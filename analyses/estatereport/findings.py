"""What the report says: its first page, its table of blocks, the blocks' own pages and its appendix.

The finding in a few words, and how sure it is.

The tables of foci and of blocks. Cells are text, ready to print.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, Ints
from ...core.inference.corrections import sig_class
from ...core.text import tr
from ...report import wording
from ...report.additions import all_left_out
from ...report.findings import Findings, Layer, Section, Table
from ...report.ground_map import survey_window, undrawn
from ...report.styles import evidence_words, significance_style
from ...survey.source import listing
from ..request import Request
from . import layers
from .crew import crew_list, gaps_of, has_lonlat
from .statistic import Gathered, Part, gather

# A number as it is printed, and what it counts.
Figure = tuple[str, str]


@dataclass(frozen=True)
class Overview:
    """A page on the whole estate, or on one block."""

    figures: Sequence[Figure]
    headline: str
    finding: Sequence[str]  # paragraphs
    foci: Table  # the strongest first
    block: str = ""


@dataclass(frozen=True, eq=False)
class Contents:
    """Everything but the drawing. ``findings`` has the layers, and the appendix as its sections."""

    findings: Findings
    subject: str  # the layer and the field
    measure: str  # heads the trees in a legend
    level: str  # and the shades of the blocks
    first: Overview
    advice: str
    left_out: str
    blocks: Table
    blocks_note: str
    pages: Sequence[Overview]
    located: bool  # whether the crew's list has longitude and latitude


def analyse(request: Request) -> Findings:
    """Run the analyses, and return the report's finding and layers."""
    return compile_report(request).findings


def compile_report(request: Request) -> Contents:
    """Run the analyses, and put their findings into the words and figures of a report."""
    found = gather(request)
    survey, values, lead = found.survey, found.values, (found.pattern or found.scan).findings
    gaps, blocks = gaps_of(survey, found.missing), layers.blocks_layer(found)
    crew, located = crew_list(found, gaps), has_lonlat(survey)
    pattern = f"{found.pattern.findings.conclusion} {_reach(found)}".strip() if found.pattern else ""
    said = list(dict.fromkeys(filter(None, (pattern, found.scan.findings.conclusion))))
    planted = {name: column[found.planted] for name, column in blocks.columns.items()}
    first = Overview(_figures(found, planted), headline(found), said, foci_table(found))
    left_out = " ".join(_left_out(found))
    warnings = [*dict.fromkeys(warning for part in _main(found) for warning in part.findings.warnings)]
    outputs = {
        "TREES": lambda: layers.trees_layer(found),
        "BLOCKS": lambda: blocks,
        "FOCI": lambda: found.scan.layer("FOCI"),
        "GAPS": lambda: layers.gaps_layer(found, gaps),
        "ROWS": lambda: layers.rows_layer(found),
        "CREW": lambda: crew,
    }
    if len(survey.lattice.blocks) > 1:
        outputs["LEVELS"] = lambda: layers.levels_layer(found, blocks)
        outputs["LOCATOR"] = lambda: layers.locator_layer(found, blocks)
    if found.pattern and not values.presence:
        outputs.update(GROUPS=lambda: lead.outputs["OUTPUT"](), SHAPES=lambda: lead.outputs["TABLE"]())  # type: ignore[arg-type,return-value]
    findings = replace(
        lead,
        title=tr("Estate report"),
        sentence=" ".join([*said, left_out]).strip(),
        outputs=outputs,
        sections=lambda: _appendix(found, warnings),
        warnings=warnings if located else [*warnings, _unlocated()],
        trees=len(found.counted),
    )
    meaning = tr('Affected: "{field}" is {values}', field=values.field, values=values.affected)
    return Contents(
        findings,
        meaning if values.presence else tr('Measurement: "{field}"', field=values.field),
        tr("Trees") if values.presence else values.field,
        tr("Share affected") if values.presence else tr("Mean of {field}", field=values.field),
        first,
        _advice(found, crew, located),
        left_out.removeprefix(tr("Left out") + ": ") or tr("Nothing: every record was used."),
        *blocks_table(found, blocks),
        [_block_page(found, blocks, index) for index in with_findings(blocks)],
        located,
    )


def _main(found: Gathered) -> list[Part]:
    return [part for part in found.parts if part is not found.reach]


def _reach(found: Gathered) -> str:
    """Only where it could be measured both ways. The appendix has the rest."""
    if found.reach is None:
        return ""
    along, across, sig = (found.reach.column("SUMMARY", name)[0] for name in ("reach_alng", "reach_acrs", "sig"))
    if not (sig > 0 and along > 0 and across > 0):
        return ""
    return tr(
        "The clustering reaches about {along} {unit} along the rows and {across} {unit} across them.",
        along=wording.figure(float(f"{along:.2g}")),
        across=wording.figure(float(f"{across:.2g}")),
        unit=found.survey.unit,
    )


def _figures(found: Gathered, blocks: dict[str, Array]) -> list[Figure]:
    """The four numbers at the head of a page, summed over these blocks."""
    trees, hectares, missing = int(blocks["trees"].sum()), float(blocks["hectares"].sum()), blocks["missing"]
    count = len(blocks["trees"])
    if found.values.presence:
        affected = int(blocks["affected"].sum())
        level = f"{affected:,}", tr("affected ({share:.1%})", share=affected / max(trees, 1))
    else:
        mean = np.nansum(blocks["mean"] * blocks["trees"]) / trees if trees else np.nan
        level = wording.figure(mean), tr("mean of {field}", field=found.values.field)
    return [
        (f"{trees:,}", tr("trees in {count:,} blocks", count=count) if count > 1 else tr("trees")),
        (hectares(hectares), tr("hectares") if np.isfinite(hectares) else tr("hectares: no map scale")),
        level,
        (f"{missing.sum():,}", tr("missing")) if missing.count() else ("–", tr("missing: no rows found")),  # type: ignore[attr-defined]
    ]


def _block_page(found: Gathered, blocks: Layer, index: int) -> Overview:
    own, block = {name: column[[index]] for name, column in blocks.columns.items()}, found.survey.lattice.blocks[index]
    parts = [block_result(found, blocks, index)]
    parts.append(tr("The planting is {planting}.", planting=wording.planting(block, found.survey.unit)))
    if left_out := int(own["left_out"][0]):
        parts.append(tr("Records left out: {count:,}.", count=left_out))
    foci = foci_table(found, block.name)
    return Overview(_figures(found, own), headline(found, index), [" ".join(parts).strip()], foci, block.name)


def _advice(found: Gathered, crew: Layer, located: bool) -> str:
    tasks = crew.columns["task"]
    counts = {"inspect": int(np.sum(tasks == "inspect")), "replant": int(np.sum(tasks == "replant"))}
    parts = [] if len(found.foci["focus"]) else [tr("No focus was found, so no one spot comes first.")]
    if not len(tasks):
        return " ".join([*parts, tr("The crew's list is empty.")])
    parts.append(
        tr("On the crew's list, in walking order: {inspect:,} to inspect and {replant:,} to replant.", **counts)
    )
    if counts["replant"]:
        parts.append(tr("Check each gap first: a tree that the survey missed looks the same."))
    return " ".join(parts if located else [*parts, _unlocated()])


def _unlocated() -> str:
    return tr(
        "The trees have no place on the Earth, so the list has no longitude or latitude and there is no GPX file."
    )


def _left_out(found: Gathered) -> list[str]:
    parts = [*all_left_out(found.scan.findings, found.survey), *found.survey.notes.caveats]
    parts += undrawn(found.survey.ground.xy, survey_window(found.survey))
    if bare := [block.name for block, planted in zip(found.survey.lattice.blocks, found.planted) if not planted]:
        parts.append(tr("Blocks with no tree, which are not counted: {names}.", names=listing(bare)))
    if found.pattern is None:
        parts.append(tr("No planting lattice was found, so patchiness and plot sizes were not worked out."))
    elif (fewer := found.scan.findings.trees - found.pattern.findings.trees) > 0:
        test = tr("clustering") if found.values.presence else tr("patchiness")
        parts.append(tr("Trees searched for foci but not tested for {test}: {count:,}.", test=test, count=fewer))
    return parts


def _method(found: Gathered, part: Part) -> list[str]:
    """Of the reach, which gives the report one sentence, only the source."""
    return list(part.findings.method[-1:] if part is found.reach else part.findings.method)


def _appendix(found: Gathered, warnings: list[str]) -> list[Section]:
    survey = found.survey
    rows = {
        tr("Layer"): tr("{name}, {count:,} records", name=survey.source.name, count=survey.source.count),
        tr("CRS"): survey.source.crs.name or tr("none"),
        **({tr("Block field"): survey.siting.block_field} if survey.siting.block_field else {}),
        **{name: value for part in _main(found) for name, value in part.findings.settings.items()},
    }
    rows[tr("Evidence")] = significance_style("", "", found.testing.alpha).key
    notes = [*dict.fromkeys([*survey.notes.warnings, *warnings, *survey.notes.remarks])]
    return [
        Section(tr("How the records were read"), notes),
        Section(tr("Settings"), [Table((), list(rows.items()))]),
        *(
            Section(
                part.findings.title,
                [*([part.findings.conclusion] if part in (found.fit, found.reach) else []), *_method(found, part)],
            )
            for part in found.parts
        ),
    ]


def evidence(found: Gathered, sig: float) -> str:
    """How sure a significant result is."""
    return evidence_words(found.testing.alpha)[int(abs(sig)) - 1]


def pattern_word(found: Gathered, sig: float) -> str:
    """A block's verdict, for a table."""
    if np.isnan(sig) or found.pattern is None:
        return tr("Not tested")
    if not sig:
        return tr("Could be chance")
    high, low = (tr("Clustered"), tr("Evenly spread")) if found.values.presence else (tr("Patchy"), tr("Competition"))
    return f"{high if sig > 0 else low}: {evidence(found, sig)}"


def headline(found: Gathered, block: int | None = None) -> str:
    """On the whole estate, or on the block of that index."""
    foci = found.scan.column("FOCI", "sig")
    sig = np.full(1, np.nan) if found.pattern is None else found.pattern.column("SUMMARY", "sig")
    if block is not None:
        foci = foci[found.foci["block"] == found.survey.lattice.blocks[block].name]
        pattern = _pattern(found, sig[block] if found.pattern else np.nan)
    elif found.planted.sum() > 1 and np.any(sig > 0):
        counts = {"count": int(np.sum(sig > 0)), "blocks": int(found.planted.sum())}
        pattern = (
            tr("Affected trees are clustered in {count:,} of {blocks:,} blocks.", **counts)
            if found.values.presence
            else tr("The stand is patchy in {count:,} of {blocks:,} blocks.", **counts)
        )
    else:
        pattern = _pattern(found, _layer_sig(found))
    if not len(foci):
        searched = not np.isnan(found.scan.column("SUMMARY", "sig")[slice(None) if block is None else block]).all()
        none = tr("No focus stands out.") if searched else ""
        return f"{pattern}\n{none}".strip() or tr("Nothing could be tested.")
    stand_out = (
        tr("One focus stands out, with {evidence}.")
        if len(foci) == 1
        else tr("{count:,} foci stand out, the first with {evidence}.")
    )
    return f"{pattern}\n{stand_out.format(count=len(foci), evidence=evidence(found, foci[0]))}".strip()


def _layer_sig(found: Gathered) -> float:
    if found.pattern is None or found.pattern.findings.p_value is None:
        return np.nan
    side = {"clustered": 1, "patchy": 1, "regular": -1, "competition": -1}.get(str(found.pattern.findings.verdict), 0)
    return abs(side) * float(sig_class(found.pattern.findings.p_value, side, found.testing.alpha))


def _pattern(found: Gathered, sig: float) -> str:
    presence = found.values.presence
    if np.isnan(sig):
        return ""
    if not sig:
        return tr("No evidence of general clustering.") if presence else tr("No evidence of general patchiness.")
    if sig > 0:
        claim = tr("Affected trees are clustered") if presence else tr("The stand is patchy")
    else:
        claim = tr("Affected trees are evenly spread") if presence else tr("Neighbours are unlike each other")
    return tr("{claim}, with {evidence}.", claim=claim, evidence=evidence(found, sig))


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
