"""The report's pages: the estate, the table of blocks, the blocks with a finding, and the appendix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING

from qgis.core import QgsLayout, QgsLayoutItem, QgsLayoutItemLabel, QgsLayoutItemPicture
from qgis.PyQt.QtCore import QRectF

from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Table
from ..style.text import Face
from .estate_maps import Maps
from .estate_styles import FIRST_FOCI
from .flow import BODY, FOOT, GREY, HEADING, MARGIN, SMALL, WIDTH, Flow, Grid, squeezed
from .page import unbroken

if TYPE_CHECKING:
    from ...analyses.estatereport.findings import Contents, Overview

_BLOCK_FOCI = 10  # the rows of a table that shares its page with a map
# A mapped page takes longer to print than its block takes to test.
_MOST_MAPPED = 30
_NUMBER = "page number"
_LOGO = (42.0, 17.0)
_TITLE, _NOTE = Face(16, bold=True), Face(8.5)


@dataclass(frozen=True)
class Cover:
    """What the user chose."""

    title: str
    author: str
    date: str
    note: str
    logo: str  # as a layout embeds it; blank for none


def fill(flow: Flow, maps: Maps, contents: Contents, cover: Cover, progress: Progress) -> None:
    """Write every page."""
    _first_page(flow, maps, contents, cover)
    if len(contents.blocks.rows) > 1:
        _blocks_page(flow, maps, contents)
    for page, _ in progress.part(0, 0.8).over(contents.pages[:_MOST_MAPPED]):
        _block_page(flow, maps, page)
    _further_blocks(flow, contents.pages[_MOST_MAPPED:], progress.part(0.8, 1))
    _appendix(flow, contents)
    _footers(flow, cover)


def _first_page(flow: Flow, maps: Maps, contents: Contents, cover: Cover) -> None:
    flow.new_page()
    width = WIDTH - _LOGO[0] - 5 if cover.logo else WIDTH
    if cover.logo:
        logo = QgsLayoutItemPicture(flow.layout)
        logo.setPicturePath(cover.logo, QgsLayoutItemPicture.Format.FormatRaster)  # type: ignore[attr-defined]
        logo.setPictureAnchor(QgsLayoutItem.ReferencePoint.UpperRight)
        flow.put(logo, "logo", flow.box(_LOGO[1], WIDTH - _LOGO[0], _LOGO[0]))
    flow.text("title", cover.title, Face(21, bold=True), 0.8, 19, width)
    byline = "  ·  ".join(filter(None, (cover.author, cover.date, contents.subject)))
    flow.text("byline", byline, Face(9, colour=GREY), 3.5, 9, width)
    flow.y = max(flow.y, MARGIN + _LOGO[1] + 2.5 if cover.logo else 0)
    _lead(flow, contents.first)
    if cover.note:
        flow.y -= 2
        flow.text("note", unbroken(cover.note), _NOTE, 3, 20)

    foci, more = _strongest(contents.first.foci, FIRST_FOCI)
    advice = squeezed(_NOTE, f"{more} {contents.advice}".strip(), WIDTH, 14)
    left_out = squeezed(_NOTE, contents.left_out, WIDTH, 18)
    below = sum(face.height(text, WIDTH) for face, text in (advice, left_out)) + _height(foci)
    maps.estate(flow.room - below - 2 * (HEADING.height("", WIDTH) + 1) - 9)
    flow.y += 4
    flow.text("inspect heading", tr("Inspect first"), HEADING, 1)
    flow.table("foci", foci, 1.5 if foci.rows else 0)
    flow.text("advice", advice[1], advice[0], 3)
    flow.text("left out heading", tr("Left out"), HEADING, 1)
    flow.text("left out", left_out[1], left_out[0], 0)


def _lead(flow: Flow, page: Overview) -> None:
    """The figures, and the finding."""
    flow.panel("figures", flow.box(17.5))
    width = WIDTH / len(page.figures)
    for index, (number, meaning) in enumerate(page.figures):
        left = index * width + 4
        flow.label(f"figure {index + 1}", number, Face(19, bold=True), flow.box(9.5, left, width - 6, 2))
        flow.label(f"meaning {index + 1}", meaning, Face(9, colour=GREY), flow.box(6.2, left, width - 6, 10.8))
    flow.y += 21.5
    flow.text("headline", page.headline, Face(12, bold=True), 1.5, 15)
    for paragraph in page.finding:
        flow.text("finding", unbroken(paragraph), BODY, 1.2, 32)
    flow.y += 2.3


def _blocks_page(flow: Flow, maps: Maps, contents: Contents) -> None:
    """The table of blocks under their map, and as many foci as the last page has room for."""
    flow.new_page()
    flow.text("heading", tr("Blocks, worst first"), _TITLE, 1.5)
    flow.text("note", contents.blocks_note, SMALL, 3)
    spare = flow.room - _height(contents.blocks) - 6
    # A table that must turn the page anyway takes no room from the map.
    maps.levels(170 if spare < 90 else min(max(spare - _height(contents.first.foci) - 26, 90), 150))
    flow.y += 5
    flow.table("blocks", contents.blocks, 6)
    heights = accumulate(Grid(Table((), contents.first.foci.rows[:50])).heights)
    if (fitting := sum(height < flow.room - 22 for height in heights)) > FIRST_FOCI:
        foci, more = _strongest(contents.first.foci, fitting)
        flow.text("foci heading", tr("Foci, strongest first"), HEADING, 1)
        flow.table("foci", foci, 1.5)
        flow.text("more", more, SMALL, 0)


def _block_page(flow: Flow, maps: Maps, page: Overview) -> None:
    flow.new_page()
    flow.text("heading", tr("Block {name}", name=page.block), _TITLE, 3, 15)
    _lead(flow, page)
    foci, more = _strongest(page.foci, _BLOCK_FOCI)
    maps.block(page.block, flow.room - (_height(foci) + 5 if foci.rows else 0) - (6 if more else 0))
    flow.y += 4.5
    flow.table("foci", foci, 1.5)
    flow.text("more", more, SMALL, 0)


def _further_blocks(flow: Flow, pages: Sequence[Overview], progress: Progress) -> None:
    """Each with its figures, its finding and its foci, but no map."""
    if not pages:
        return
    flow.new_page()
    flow.text("heading", tr("Further blocks with a finding"), _TITLE, 1.5)
    note = tr("The {count} worst have a page each. These are mapped in the project.", count=_MOST_MAPPED)
    flow.text("note", note, SMALL, 3)
    for page, _ in progress.over(pages):
        foci, more = _strongest(page.foci, _BLOCK_FOCI)
        figures = ", ".join(" ".join(figure) for figure in page.figures if figure[0] != "–")
        lines = [f"{figures}. {' '.join(page.headline.split())}"]
        for row in foci.rows:
            facts = "; ".join(f"{head.lower()} {cell}" for head, cell in zip(foci.header[2:-1], row[2:-1]))
            lines.append(f"{foci.header[0]} {row[0]}: {row[1]}; {facts}. {row[-1]}.")
        text = "\n".join([*lines, more]).strip()
        if flow.room < _NOTE.height(text, WIDTH) + 12:
            flow.new_page()
        flow.text("block", tr("Block {name}", name=page.block), Face(10, bold=True), 0.6, 10)
        flow.text("finding", text, _NOTE, 2.6)


def _strongest(foci: Table, most: int) -> tuple[Table, str]:
    """The first rows, and a word on the others."""
    note = tr("These are the first {most} of {count:,} foci; the GeoPackage has all.", most=most, count=len(foci.rows))
    return Table(foci.header, foci.rows[:most]), note if len(foci.rows) > most else ""


def _height(table: Table) -> float:
    grid = Grid(table)
    return grid.head + sum(grid.heights)


def _appendix(flow: Flow, contents: Contents) -> None:
    flow.new_page()
    flow.text("heading", tr("Methods and settings"), _TITLE, 3)
    for section in contents.findings.sections():
        # A short section is not broken, so that the last page never holds a stray paragraph.
        paragraphs = [unbroken(item) for item in section.items if isinstance(item, str)]
        if flow.room < min(max(sum(_NOTE.height(text, WIDTH) + 1.2 for text in paragraphs) + 8, 30), 90):
            flow.new_page()
        flow.text("section", section.title, Face(10, bold=True), 1.2)
        for item in section.items:
            if isinstance(item, Table):
                flow.table("settings", item, 1.2)
            elif isinstance(item, str):
                flow.text("paragraph", unbroken(item), _NOTE, 1.2)
        flow.y += 2.5


def _footers(flow: Flow, cover: Cover) -> None:
    face, pages = Face(7.5, colour=GREY), flow.layout.pageCollection().pages()
    running = "  ·  ".join(filter(None, (" ".join(cover.title.split()), cover.author, cover.date)))
    for number, page in enumerate(pages, 1):
        top, text = page.pos().y() + FOOT + 5, tr("Page {page} of {pages}", page=number, pages=len(pages))
        flow.label("footer", running, face, QRectF(MARGIN, top, WIDTH - 35, 4)).setId("footer")
        flow.label(_NUMBER, text, face, QRectF(MARGIN + WIDTH - 30, top, 30, 4), right=True).setId(_NUMBER)


def let_numbers_follow(layout: QgsLayout) -> None:
    """Make page numbers stay right when the user adds or removes a page.

    Call it after printing: newer QGIS would count only the page that it is printing.
    """
    for item in layout.items():
        if isinstance(item, QgsLayoutItemLabel) and item.id() == _NUMBER:
            item.setText(tr("Page {page} of {pages}", page="[% @layout_page %]", pages="[% @layout_numpages %]"))
