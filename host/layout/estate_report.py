"""The estate report's pages: the estate, the table of blocks, the blocks with a finding, and the methods."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Table
from ..style.text import TextStyle
from .document import Document, MeasuredTable
from .report_maps import FIRST_FOCI, ReportMaps
from .report_parts import (
    BODY,
    HEADING,
    NOTE,
    SMALL,
    SUBHEADING,
    Cover,
    PrintedReport,
    add_cover,
    add_figures,
    add_methods,
    start_page,
)

if TYPE_CHECKING:
    from ...analyses.estatereport.findings import Overview, ReportContents

_BLOCK_FOCI = 10  # the rows of a table that shares its page with a map
_MOST_MAPPED = 30  # blocks, since a page with a map takes longer to print than its block takes to test


def estate_report(contents: ReportContents, cover: Cover) -> PrintedReport:
    """Return the estate report, ready to be written to a folder."""
    headings = {
        "TREES": contents.measure,
        "BLOCKS": tr("Blocks"),
        "LEVELS": contents.level,
        "LOCATOR": tr("Locator"),
        "FOCI": tr("Foci"),
        "GAPS": tr("Gaps"),
        "ROWS": tr("Rows"),
        "CREW": tr("Crew's list"),
        "GROUPS": tr("Group means"),
        "SHAPES": tr("Plot shapes"),
    }
    add_pages = partial(_add_pages, contents, cover)
    return PrintedReport(
        tr("Estate report"), contents.findings, cover, headings, add_pages, len(contents.pages), contents.located
    )


def _add_pages(
    contents: ReportContents, cover: Cover, document: Document, maps: ReportMaps, progress: Progress
) -> None:
    _first_page(document, maps, contents, cover)
    if len(contents.blocks.rows) > 1:
        _blocks_page(document, maps, contents)
    for block, _ in progress.part(0, 0.8).over(contents.pages[:_MOST_MAPPED]):
        _block_page(document, maps, block)
    if unmapped := contents.pages[_MOST_MAPPED:]:
        _further_blocks(document, unmapped, progress.part(0.8, 1))
    add_methods(document, contents.findings.sections())


def _first_page(document: Document, maps: ReportMaps, contents: ReportContents, cover: Cover) -> None:
    add_cover(document, cover, contents.subject)
    _summary(document, contents.first)
    if cover.note:
        document.y -= 2
        document.paragraph("note", cover.note, NOTE, 3, 20)

    # The map gets the room that the texts under it leave.
    width, (foci, more) = document.width, _strongest(contents.first.foci, FIRST_FOCI)
    advice = document.fit(f"{more} {contents.advice}".strip(), NOTE, width, 14)
    left_out = document.fit(contents.left_out, NOTE, width, 18)
    below = sum(style.height(text, width) for text, style in (advice, left_out)) + MeasuredTable(foci, width).height
    maps.estate(document.room - below - 2 * (HEADING.height("", width) + 1) - 9)
    document.y += 4
    document.text("inspect heading", tr("Inspect first"), HEADING, 1)
    document.table("foci", foci, 1.5 if foci.rows else 0)
    document.paragraph("advice", *advice, 3)
    document.text("left out heading", tr("Left out"), HEADING, 1)
    document.paragraph("left out", *left_out, 0)


def _summary(document: Document, overview: Overview) -> None:
    """Add the key figures, the headline and the finding."""
    add_figures(document, overview.figures)
    document.paragraph("headline", overview.headline, TextStyle(12, bold=True), 1.5, 15)
    for paragraph in overview.finding:
        document.paragraph("finding", paragraph, BODY, 1.2, 32)
    document.y += 2.3


def _blocks_page(document: Document, maps: ReportMaps, contents: ReportContents) -> None:
    """Add the table of blocks under their map, and as many foci as the table's last page has room for."""
    start_page(document, tr("Blocks, worst first"), 1.5)
    document.paragraph("note", contents.blocks_note, SMALL, 3)
    foci, width = contents.first.foci, document.width
    spare = document.room - MeasuredTable(contents.blocks, width).height - 6
    # A table that must turn the page anyway takes no room from the map.
    maps.levels(170 if spare < 90 else min(max(spare - MeasuredTable(foci, width).height - 26, 90), 150))
    document.y += 5
    document.table("blocks", contents.blocks, 6)
    count = MeasuredTable(Table((), foci.rows[:50]), width).rows_within(document.room - 22)
    if count > FIRST_FOCI:
        document.text("foci heading", tr("Foci, strongest first"), HEADING, 1)
        _foci_table(document, *_strongest(foci, count))


def _block_page(document: Document, maps: ReportMaps, block: Overview) -> None:
    start_page(document, tr("Block {name}", name=block.block), 3, 15)
    _summary(document, block)
    foci, more = _strongest(block.foci, _BLOCK_FOCI)
    below = (MeasuredTable(foci, document.width).height + 5 if foci.rows else 0) + (6 if more else 0)
    maps.block(block.block, document.room - below)
    document.y += 4.5
    _foci_table(document, foci, more)


def _further_blocks(document: Document, blocks: Sequence[Overview], progress: Progress) -> None:
    """List blocks with their figures, their finding and their foci, but no map."""
    start_page(document, tr("Further blocks with a finding"), 1.5)
    note = tr("The {count} worst have a page each. These are mapped in the project.", count=_MOST_MAPPED)
    document.paragraph("note", note, SMALL, 3)
    for block, _ in progress.over(blocks):
        foci, more = _strongest(block.foci, _BLOCK_FOCI)
        figures = ", ".join(" ".join(figure) for figure in block.figures if figure[0] != "–")
        lines = [f"{figures}. {' '.join(block.headline.split())}"]
        for row in foci.rows:
            facts = "; ".join(f"{head.lower()} {cell}" for head, cell in zip(foci.header[2:-1], row[2:-1]))
            lines.append(f"{foci.header[0]} {row[0]}: {row[1]}; {facts}. {row[-1]}.")
        text = "\n".join([*lines, more]).strip()
        document.keep_together(NOTE.height(text, document.width) + 12)
        document.text("block", tr("Block {name}", name=block.block), SUBHEADING, 0.6, 10)
        document.paragraph("finding", text, NOTE, 2.6)


def _foci_table(document: Document, foci: Table, more: str) -> None:
    document.table("foci", foci, 1.5)
    document.paragraph("more", more, SMALL, 0)


def _strongest(foci: Table, most: int) -> tuple[Table, str]:
    """Return the first rows of a table of foci, and a sentence on the others if there are any."""
    note = tr("These are the first {most} of {count:,} foci; the GeoPackage has all.", most=most, count=len(foci.rows))
    return Table(foci.header, foci.rows[:most]), note if len(foci.rows) > most else ""
