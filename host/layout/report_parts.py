"""What all reports of many pages have: a cover, a strip of key figures, and sections of methods."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Callable

from qgis.core import QgsLayoutItem, QgsLayoutItemPicture
from qgis.PyQt.QtCore import QBuffer, Qt
from qgis.PyQt.QtGui import QImageReader

from ...core.errors import InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Findings, Section, Table
from ..style.text import GREY, TextStyle
from .document import Document
from .report_maps import ReportMaps

HEADING, SUBHEADING = TextStyle(11, bold=True), TextStyle(10, bold=True)
BODY, NOTE, SMALL = TextStyle(9), TextStyle(8.5), TextStyle(8, colour=GREY)
_LOGO_WIDTH, _LOGO_HEIGHT = 42.0, 17.0  # millimetres
_LOGO_PIXELS = 700


@dataclass(frozen=True)
class Cover:
    """The texts and the logo that the user chose for a report."""

    title: str
    author: str
    date: str
    note: str
    logo: str  # from read_logo, or blank


@dataclass(frozen=True, eq=False)
class PrintedReport:
    """All that differs from one kind of report to another. ``write_folder`` makes the files from it."""

    name: str  # of the layout in the project
    findings: Findings  # its outputs are the layers: CREW, those that ``report_maps`` needs, and any others
    cover: Cover
    headings: Mapping[str, str]  # the layers' names in the project and in legends, by output
    add_pages: Callable[[Document, ReportMaps, Progress], None]
    block_pages: int  # how many blocks the pages deal with one by one
    waypoints: bool  # whether the crew's list has longitude and latitude


def read_logo(path: str) -> str:
    """Return a picture as the text with which a layout embeds it, so that the project does not need the file."""
    reader = QImageReader(path)
    reader.setAutoTransform(True)
    if reader.size().isValid():
        reader.setScaledSize(reader.size().scaled(_LOGO_PIXELS, _LOGO_PIXELS, Qt.AspectRatioMode.KeepAspectRatio))
    image, data = reader.read(), QBuffer()
    if image.isNull() or not image.save(data, "PNG"):
        raise InputError(tr("The logo {path} cannot be read as a picture. Choose a PNG, JPEG or SVG file.", path=path))
    return "base64:" + base64.b64encode(data.data().data()).decode()


def add_cover(document: Document, cover: Cover, subject: str) -> None:
    """Head the first page with the title, the logo, and a line with the author, the date and the subject."""
    width, bottom = document.width, document.y
    if cover.logo:
        logo = QgsLayoutItemPicture(document.layout)
        logo.setPicturePath(cover.logo, QgsLayoutItemPicture.Format.FormatRaster)  # type: ignore[attr-defined]
        logo.setPictureAnchor(QgsLayoutItem.ReferencePoint.UpperRight)
        document.put(logo, "logo", document.box(_LOGO_HEIGHT, width - _LOGO_WIDTH, _LOGO_WIDTH))
        width, bottom = width - _LOGO_WIDTH - 5, bottom + _LOGO_HEIGHT + 2.5
    document.text("title", cover.title, TextStyle(21, bold=True), 0.8, 19, width)
    document.text("byline", _dotted(cover.author, cover.date, subject), TextStyle(9, colour=GREY), 3.5, 9, width)
    document.y = max(document.y, bottom)


def add_footers(document: Document, cover: Cover) -> None:
    """Put the title, the author, the date and the page number at the foot of every page."""
    document.footers(_dotted(" ".join(cover.title.split()), cover.author, cover.date))


def start_page(document: Document, heading: str, after: float, most: float = 200) -> None:
    """Start a new page with a heading."""
    document.new_page()
    document.text("heading", heading, TextStyle(16, bold=True), after, most)


def add_figures(document: Document, figures: Sequence[tuple[str, str]]) -> None:
    """Add a tinted strip of large numbers, each with its meaning under it."""
    document.tint("figures", document.box(17.5))
    width = document.width / len(figures)
    for place, (number, meaning) in enumerate(figures, 1):
        left = (place - 1) * width + 4
        document.label(f"figure {place}", number, TextStyle(19, bold=True), document.box(9.5, left, width - 6, 2))
        document.label(f"meaning {place}", meaning, TextStyle(9, colour=GREY), document.box(6.2, left, width - 6, 10.8))
    document.y += 21.5


def add_methods(document: Document, sections: Iterable[Section]) -> None:
    """Add the appendix, with the paragraphs and the tables of each section. Charts are left out."""
    start_page(document, tr("Methods and settings"), 3)
    for section in sections:
        # A short section is not broken, so that the last page never holds a stray paragraph.
        height = sum(NOTE.height(item, document.width) + 1.2 for item in section.items if isinstance(item, str))
        document.keep_together(min(max(height + 8, 30), 90))
        document.paragraph("section", section.title, SUBHEADING, 1.2)
        for item in section.items:
            if isinstance(item, Table):
                document.table("settings", item, 1.2)
            elif isinstance(item, str):
                document.paragraph("paragraph", item, NOTE, 1.2)
        document.y += 2.5


def _dotted(*texts: str) -> str:
    return "  ·  ".join(filter(None, texts))
