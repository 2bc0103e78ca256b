"""What the estate report says: its first page, its table of blocks, a page for each block, and its appendix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Callable

import numpy as np

from ...core.arrays import Array, Bools, Ints, as_floats
from ...core.inference.corrections import sig_class
from ...core.text import tr
from ...report import columns, wording
from ...report.additions import all_left_out
from ...report.columns import Column, Columns
from ...report.findings import Findings, Layer, Raster, Section, Table
from ...report.foci import focus_columns, hectares_text
from ...report.ground_map import survey_window, undrawn
from ...report.styles import evidence_words, significance_style
from ...survey.source import listing
from ..request import Request
from . import layers
from .crew import crew_list, has_lonlat, missing_trees
from .statistic import AnalysisResult, EstateResults, run_analyses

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
class ReportContents:
    """The words, figures and tables of a report. ``findings`` has the layers, and the appendix as its sections."""

    findings: Findings
    subject: str  # the field and what it means
    measure: str  # the legend's heading for the trees
    level: str  # the legend's heading for the shades of the blocks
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


def compile_report(request: Request) -> ReportContents:
    """Run the analyses, and put their findings into the words and figures of a report."""
    results = run_analyses(request)
    survey, values, lead = results.survey, results.values, (results.pattern or results.scan).findings
    gaps, blocks = missing_trees(survey), layers.blocks_layer(results)
    crew, located = crew_list(results, gaps), has_lonlat(survey)
    pattern = f"{results.pattern.findings.conclusion} {_reach(results)}".strip() if results.pattern else ""
    said = list(dict.fromkeys(filter(None, (pattern, results.scan.findings.conclusion))))
    first = Overview(_figures(results, blocks.columns, results.planted), _headline(results), said, _foci_table(results))
    left_out = " ".join(_left_out(results))
    warnings = [*dict.fromkeys(warning for part in results.main_parts for warning in part.findings.warnings)]
    outputs: dict[str, Callable[[], Layer | Raster]] = {
        "TREES": lambda: layers.trees_layer(results),
        "BLOCKS": lambda: blocks,
        "FOCI": lambda: results.scan.layer("FOCI"),
        "GAPS": lambda: layers.gaps_layer(results, gaps),
        "ROWS": lambda: layers.rows_layer(results),
        "CREW": lambda: crew,
    }
    if len(survey.lattice.blocks) > 1:
        outputs["LEVELS"] = lambda: layers.levels_layer(results, blocks)
        outputs["LOCATOR"] = lambda: layers.locator_layer(results, blocks)
    if results.pattern and not values.presence:
        outputs.update(GROUPS=lead.outputs["OUTPUT"], SHAPES=lead.outputs["TABLE"])
    findings = replace(
        lead,
        title=tr("Estate report"),
        sentence=" ".join([*said, left_out]).strip(),
        outputs=outputs,
        sections=lambda: _appendix(results, warnings),
        warnings=warnings if located else [*warnings, _unlocated()],
        trees=len(results.counted),
    )
    meaning = tr('Affected: "{field}" is {values}', field=values.field, values=values.affected)
    return ReportContents(
        findings=findings,
        subject=meaning if values.presence else tr('Measurement: "{field}"', field=values.field),
        measure=tr("Trees") if values.presence else values.field,
        level=tr("Share affected") if values.presence else tr("Mean of {field}", field=values.field),
        first=first,
        advice=_advice(results, crew, located),
        left_out=left_out.removeprefix(tr("Left out") + ": ") or tr("Nothing: every record was used."),
        blocks=_blocks_table(results, blocks),
        blocks_note=_blocks_note(values.presence),
        pages=[_block_page(results, blocks, index) for index in _blocks_with_findings(blocks)],
        located=located,
    )


def _headline(results: EstateResults, block: int | None = None) -> str:
    """Return the finding in two short lines, for the whole estate or for the block of that index."""
    foci = results.scan.column("FOCI", "sig")
    sig = np.full(1, np.nan) if results.pattern is None else results.pattern.column("SUMMARY", "sig")
    if block is not None:
        foci = foci[results.foci["block"] == results.survey.lattice.blocks[block].name]
        pattern = _pattern_sentence(results, sig[block] if results.pattern else np.nan)
    elif results.planted.sum() > 1 and np.any(sig > 0):
        counts = {"count": int(np.sum(sig > 0)), "blocks": int(results.planted.sum())}
        pattern = (
            tr("Affected trees are clustered in {count:,} of {blocks:,} blocks.", **counts)
            if results.values.presence
            else tr("The stand is patchy in {count:,} of {blocks:,} blocks.", **counts)
        )
    else:
        pattern = _pattern_sentence(results, _layer_sig(results))
    if not len(foci):
        searched = not np.isnan(results.scan.column("SUMMARY", "sig")[slice(None) if block is None else block]).all()
        none = tr("No focus stands out.") if searched else ""
        return f"{pattern}\n{none}".strip() or tr("Nothing could be tested.")
    stand_out = (
        tr("One focus stands out, with {evidence}.")
        if len(foci) == 1
        else tr("{count:,} foci stand out, the first with {evidence}.")
    )
    return f"{pattern}\n{stand_out.format(count=len(foci), evidence=_evidence(results, foci[0]))}".strip()


def _layer_sig(results: EstateResults) -> float:
    if results.pattern is None or results.pattern.findings.p_value is None:
        return np.nan
    side = {"clustered": 1, "patchy": 1, "regular": -1, "competition": -1}.get(str(results.pattern.findings.verdict), 0)
    return abs(side) * float(sig_class(results.pattern.findings.p_value, side, results.testing.alpha))


def _pattern_sentence(results: EstateResults, sig: float) -> str:
    presence = results.values.presence
    if np.isnan(sig):
        return ""
    if not sig:
        return tr("No evidence of general clustering.") if presence else tr("No evidence of general patchiness.")
    if sig > 0:
        claim = tr("Affected trees are clustered") if presence else tr("The stand is patchy")
    else:
        claim = tr("Affected trees are evenly spread") if presence else tr("Neighbours are unlike each other")
    return tr("{claim}, with {evidence}.", claim=claim, evidence=_evidence(results, sig))


def _pattern_word(results: EstateResults, sig: float) -> str:
    """Return a block's verdict in a few words, for a table."""
    if np.isnan(sig) or results.pattern is None:
        return tr("Not tested")
    if not sig:
        return tr("Could be chance")
    high, low = (tr("Clustered"), tr("Evenly spread")) if results.values.presence else (tr("Patchy"), tr("Competition"))
    return f"{high if sig > 0 else low}: {_evidence(results, sig)}"


def _evidence(results: EstateResults, sig: float) -> str:
    """Say how sure a significant result is."""
    return evidence_words(results.testing.alpha)[int(abs(sig)) - 1]


def _reach(results: EstateResults) -> str:
    """Say how far the clustering reaches, if that could be measured both along and across the rows."""
    if results.reach is None:
        return ""
    along, across, sig = (results.reach.column("SUMMARY", name)[0] for name in ("reach_alng", "reach_acrs", "sig"))
    if not (sig > 0 and along > 0 and across > 0):
        return ""
    return tr(
        "The clustering reaches about {along} {unit} along the rows and {across} {unit} across them.",
        along=wording.rough(along),
        across=wording.rough(across),
        unit=results.survey.unit,
    )


def _figures(results: EstateResults, blocks: dict[str, Array], planted: Bools | slice = slice(None)) -> list[Figure]:
    """Return the four numbers at the head of a page. All these blocks add their trees, and the planted their ground."""
    trees, areas, missing = int(blocks["trees"].sum()), blocks["hectares"][planted], blocks["missing"][planted]
    hectares, count = float(areas.sum()), len(areas)
    if results.values.presence:
        affected = int(blocks["affected"].sum())
        level = f"{affected:,}", tr("affected ({share:.1%})", share=affected / max(trees, 1))
    else:
        mean = np.nansum(blocks["mean"] * blocks["trees"]) / trees if trees else np.nan
        level = wording.figure(mean), tr("mean of {field}", field=results.values.field)
    return [
        (f"{trees:,}", tr("trees in {count:,} blocks", count=count) if count > 1 else tr("trees")),
        (hectares_text(hectares), tr("hectares") if np.isfinite(hectares) else tr("hectares: no map scale")),
        level,
        (f"{missing.sum():,}", tr("missing")) if missing.count() else ("–", tr("missing: no rows found")),  # type: ignore[attr-defined]
    ]


def _foci_table(results: EstateResults, block: str | None = None) -> Table:
    """Return the table of all foci by rank, or of those in one block."""
    rows = slice(None) if block is None else results.foci["block"] == block
    foci, presence = {name: column[rows] for name, column in results.foci.items()}, results.values.presence

    def how_sure(sig: float) -> str:
        words = _evidence(results, sig)
        return words.capitalize() if presence else f"{tr('High') if sig > 0 else tr('Low')}: {words}"

    sure = Column(columns.text(map(how_sure, foci["sig"])), tr("How sure"))
    return _printable({**focus_columns(foci, presence), "sig": sure})


def _blocks_table(results: EstateResults, blocks: Layer) -> Table:
    """Return the table of the blocks that have trees, the worst first."""
    fields = blocks.columns
    if results.values.presence:
        level = {
            "affected": Column(fields["affected"], tr("Affected")),
            "incidence": Column(fields["incidence"], tr("Share"), ".1%"),
        }
    else:
        level = {"mean": Column(fields["mean"], tr("Mean"))}
    patterns = (_pattern_word(results, sig) for sig in as_floats(fields["sig"]))
    shown = {
        "block": Column(fields["block"], tr("Block")),
        "trees": Column(fields["trees"], tr("Trees")),
        "hectares": Column(columns.text(map(hectares_text, fields["hectares"])), tr("Hectares")),
        **level,
        "missing": Column(fields["missing"], tr("Missing")),
        "foci": Column(fields["foci"], tr("Foci")),
        "sig": Column(columns.text(patterns), tr("Pattern")),
    }
    order = np.argsort(fields["rank"], kind="stable")
    return _printable(shown, order[results.planted[order]])


def _blocks_note(presence: bool) -> str:
    return (
        tr("The highest share of affected trees comes first. A block can be badly affected without being clustered.")
        if presence
        else tr("The lowest mean comes first. A block can be poor without being patchy.")
    )


def _printable(shown: Columns, order: Ints | slice = slice(None)) -> Table:
    """Return a table whose cells are text, without the columns that have nothing but dashes."""
    table = columns.table_of(shown, order)
    rows = [[wording.figure(cell) for cell in row] for row in table.rows]
    kept = [index for index in range(len(table.header)) if any(row[index] != "–" for row in rows)]
    return Table([table.header[index] for index in kept], [[row[index] for index in kept] for row in rows])


def _blocks_with_findings(blocks: Layer) -> Ints:
    """Return the blocks that differ from chance or have a focus, the worst first."""
    order = np.argsort(blocks.columns["rank"], kind="stable")
    return order[((np.ma.filled(blocks.columns["sig"], 0) != 0) | (blocks.columns["foci"] > 0))[order]]


def _block_page(results: EstateResults, blocks: Layer, index: int) -> Overview:
    fields = {name: column[[index]] for name, column in blocks.columns.items()}
    block = results.survey.lattice.blocks[index]
    parts = [_block_result(results, blocks, index)]
    parts.append(tr("The planting is {planting}.", planting=wording.planting(block, results.survey.unit)))
    if left_out := int(fields["left_out"][0]):
        parts.append(tr("Records left out: {count:,}.", count=left_out))
    foci = _foci_table(results, block.name)
    return Overview(_figures(results, fields), _headline(results, index), [" ".join(parts).strip()], foci, block.name)


def _block_result(results: EstateResults, blocks: Layer, index: int) -> str:
    """Say how a block ranks among the others, and what its test gave."""
    block = {name: column[index] for name, column in blocks.columns.items()}
    data, parts = results.values.data, []
    if (count := int(results.planted.sum())) > 1:
        facts = {"rank": block["rank"], "count": count, "mean": data[results.counted].mean()}
        parts.append(
            tr("It ranks {rank:,} of {count:,} by share affected; the whole estate has {mean:.1%}.", **facts)
            if results.values.presence
            else tr(
                "It ranks {rank:,} of {count:,} from the lowest mean; the whole estate has {mean}.",
                **{**facts, "mean": wording.figure(facts["mean"])},
            )
        )
    if results.pattern and block["reason"]:
        parts.append(tr("Its pattern could not be tested: {reason}.", reason=block["reason"]))
    elif results.pattern:
        test = tr("clustering") if results.values.presence else tr("patchiness")
        parts.append(tr("Its test of {test} gives {q}.", test=test, q=wording.p_text(block["q_value"], "q")))
    return " ".join(parts)


def _advice(results: EstateResults, crew: Layer, located: bool) -> str:
    tasks = crew.columns["task"]
    counts = {"inspect": int(np.sum(tasks == "inspect")), "replant": int(np.sum(tasks == "replant"))}
    parts = [] if len(results.foci["focus"]) else [tr("No focus was found, so no one spot comes first.")]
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


def _left_out(results: EstateResults) -> list[str]:
    parts = [*all_left_out(results.scan.findings, results.survey), *results.survey.notes.caveats]
    parts += undrawn(results.survey.ground.xy, survey_window(results.survey))
    if bare := [block.name for block, planted in zip(results.survey.lattice.blocks, results.planted) if not planted]:
        parts.append(tr("Blocks with no tree, or only strays, which are not counted: {names}.", names=listing(bare)))
    if results.pattern is None:
        parts.append(tr("No planting lattice was found, so patchiness and plot sizes were not worked out."))
    elif (fewer := results.scan.findings.trees - results.pattern.findings.trees) > 0:
        test = tr("clustering") if results.values.presence else tr("patchiness")
        parts.append(tr("Trees searched for foci but not tested for {test}: {count:,}.", test=test, count=fewer))
    return parts


def _method(results: EstateResults, part: AnalysisResult) -> list[str]:
    """Return an analysis's method. Of the reach, which gives the report one sentence, return only the source."""
    return list(part.findings.method[-1:] if part is results.reach else part.findings.method)


def _appendix(results: EstateResults, warnings: list[str]) -> list[Section]:
    survey = results.survey
    rows = {
        tr("Layer"): tr("{name}, {count:,} records", name=survey.source.name, count=survey.source.count),
        tr("CRS"): survey.source.crs.name or tr("none"),
        **({tr("Block field"): survey.siting.block_field} if survey.siting.block_field else {}),
        **{name: value for part in results.main_parts for name, value in part.findings.settings.items()},
    }
    rows[tr("Evidence")] = significance_style("", "", results.testing.alpha).key
    notes = [*dict.fromkeys([*survey.notes.warnings, *warnings, *survey.notes.remarks])]
    return [
        Section(tr("How the records were read"), notes),
        Section(tr("Settings"), [Table((), list(rows.items()))]),
        *(
            Section(
                part.findings.title,
                [
                    *([part.findings.conclusion] if part in (results.fit, results.reach) else []),
                    *_method(results, part),
                ],
            )
            for part in results.parts
        ),
    ]
