"""A print layout of one or more pages, filled with text and tables from the top down.

Lengths are in millimetres. Everything is an ordinary layout item, which the user can edit.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import accumulate

from qgis.core import (
    QgsFillSymbol,
    QgsLayoutFrame,
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutItemManualTable,
    QgsLayoutItemPage,
    QgsLayoutItemShape,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsTableCell,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor

from ...core.errors import InputError
from ...core.text import tr
from ...report.findings import Table
from ...report.wording import are_figures
from ..style.text import GREY, TextStyle
from ..versions import set_label_format

A4, A3 = (210.0, 297.0), (297.0, 420.0)
_TINT = "#f1f3ef"
_CELL, _CELL_HEAD = TextStyle(8.5), TextStyle(8, bold=True, colour=GREY)
_PADDING, _RULE = 0.9, 0.15
# Items that have the same id on every page. From the second page on, other ids end in the page's number.
_UNNUMBERED = ("north arrow", "scale bar", "scale", "footer", "page number")


class Document:
    """A layout that is being filled. ``y`` is how far down its last page is filled.

    ``foot`` is the bottom margin. A ``strict`` document raises ``InputError`` where text or a legend does not fit.
    Any other makes do, by cutting the text short or shrinking the map.
    """

    def __init__(
        self,
        project: QgsProject,
        size: tuple[float, float] = A4,
        *,
        margin: float = 15,
        foot: float = 18,
        dpi: int = 250,
        strict: bool = False,
    ) -> None:
        self.layout = QgsPrintLayout(project)
        self.layout.undoStack().blockCommands(True)
        self.layout.renderContext().setDpi(dpi)
        self.margin, self.width, self.strict = margin, size[0] - 2 * margin, strict
        self._size, self._foot = size, size[1] - foot
        self._page_numbers: list[QgsLayoutItemLabel] = []
        self.pages = 0
        self.new_page()

    def new_page(self) -> None:
        """Add a page, and go on at its top."""
        page = QgsLayoutItemPage(self.layout)
        page.setPageSize(QgsLayoutSize(*self._size))
        self.layout.pageCollection().addPage(page)
        self.pages += 1
        self.y, self._bottom, self._page_top = self.margin, self._foot, page.pos().y()

    @property
    def room(self) -> float:
        """The height that is left on the page."""
        return self._bottom - self.y

    def keep_together(self, height: float) -> None:
        """Start a new page unless this one has so much room left."""
        if self.room < height - 0.01:
            self.new_page()

    def box(self, height: float, left: float = 0, width: float | None = None, down: float = 0) -> QRectF:
        """Return a rectangle of the layout, measured from the left margin and from ``y``."""
        return QRectF(self.margin + left, self._page_top + self.y + down, width or self.width, height)

    def put(self, item: QgsLayoutItem, name: str, box: QRectF) -> None:
        """Add an item to the layout, or move it if it is there already. Its id is made from ``name``."""
        item.setId(self._item_id(name))
        item.attemptResize(QgsLayoutSize(box.width(), box.height()))
        item.attemptMove(QgsLayoutPoint(box.x(), box.y()))
        if item.scene() is None:
            self.layout.addLayoutItem(item)

    def label(self, name: str, text: str, style: TextStyle, box: QRectF) -> QgsLayoutItemLabel:
        """Add text in a box, without moving ``y``. It prints as typed, and wraps by itself so as to be easy to edit."""
        if text:
            text, style = self.fit(text, style, box.width(), box.height())
        label = QgsLayoutItemLabel(self.layout)
        label.setText(_literal(style.break_long_words(text, box.width())))
        label.setMargin(0)
        label.setHAlign(Qt.AlignmentFlag.AlignLeft)
        set_label_format(label, style.text_format())
        self.put(label, name, box)
        return label

    def text(
        self, name: str, text: str, style: TextStyle, after: float, most: float = 200, width: float | None = None
    ) -> QgsLayoutItemLabel:
        """Add text of a height of at ``most``, on a new page if this one is full, and leave a gap ``after`` it."""
        width = width or self.width
        text, style = self.fit(text, style, width, most)
        height = style.height(text, width)
        self.keep_together(height)
        label = self.label(name, text, style, self.box(height, width=width))
        self.y += height + after
        return label

    def paragraph(self, name: str, text: str, style: TextStyle, after: float, most: float = 200) -> None:
        """Add sentences as ``text`` does, but add nothing if there are none."""
        if text:
            self.text(name, _unbroken(text), style, after, most)

    def footnote(self, name: str, text: str, style: TextStyle, before: float, most: float) -> None:
        """Add sentences at the bottom of the room that is left, and leave a gap ``before`` them."""
        text, style = self.fit(_unbroken(text), style, self.width, most)
        height = style.height(text, self.width)
        self.label(name, text, style, self.box(height, down=self.room - height))
        self._bottom -= height + before

    def fit(self, text: str, style: TextStyle, width: float, height: float) -> tuple[str, TextStyle]:
        """Return the text and the style in which it fits a box.

        A strict document goes down to 6 points. Any other goes a third smaller at most, and then cuts the text short.
        """
        smallest = 6 if self.strict else max(6.5, math.ceil(2 * 0.66 * style.size) / 2)
        style = style.shrunk(text, width, height, smallest)
        if style.fits(text, width, height):
            return text, style
        if self.strict:
            raise InputError(
                tr(
                    'The text that starts "{start}" is too long for the page. Shorten it, or map fewer layers.',
                    start=text[:40],
                )
            )
        lines = max(int(height / style.height("", width) * 1.15 - 0.15), 1)
        return "\n".join(_cut(style.lines(text, width - 4), lines)), style

    def tint(self, name: str, box: QRectF) -> None:
        """Add a tinted rectangle, to lie behind what is added next."""
        shape = QgsLayoutItemShape(self.layout)
        shape.setSymbol(QgsFillSymbol.createSimple({"color": _TINT, "outline_style": "no"}))
        self.put(shape, name, box)

    def table(self, name: str, table: Table, after: float) -> None:
        """Add a table as wide as the page. It goes on over further pages, with its header repeated."""
        measured, done = MeasuredTable(table, self.width), 0
        while done < len(table.rows):
            count = measured.rows_within(self.room, done)
            if count or self.y == self.margin:
                rows = slice(done, done + (count or 1))
                self._table_frame(name, measured, rows)
                done = rows.stop
            if done < len(table.rows):
                self.new_page()
        self.y += after

    def footers(self, text: str) -> None:
        """Put a line of text and the page number at the foot of every page. Call it after the last page is added."""
        style, right = TextStyle(7.5, colour=GREY), self.margin + self.width
        for number, page in enumerate(self.layout.pageCollection().pages(), 1):
            top = page.pos().y() + self._foot + 5
            self.label("footer", text, style, QRectF(self.margin, top, self.width - 35, 4))
            label = self.label("page number", _page_of(number, self.pages), style, QRectF(right - 30, top, 30, 4))
            label.setHAlign(Qt.AlignmentFlag.AlignRight)
            self._page_numbers.append(label)

    def make_editable(self) -> None:
        """Switch undo on, and make the page numbers stay right when the user adds or removes a page.

        Call it after exporting: newer QGIS would count only the page that it is printing.
        """
        for label in self._page_numbers:
            label.setText(_page_of("[% @layout_page %]", "[% @layout_numpages %]"))
        self.layout.undoStack().blockCommands(False)
        self.layout.undoStack().stack().clear()

    def _item_id(self, name: str) -> str:
        return name if self.pages == 1 or name in _UNNUMBERED else f"{name}, page {self.pages}"

    def _table_frame(self, name: str, measured: MeasuredTable, rows: slice) -> None:
        cells, heights = [measured.cells(row) for row in measured.rows[rows]], measured.row_heights[rows]
        if measured.header_height:
            cells, heights = [measured.cells(measured.header, header=True), *cells], [measured.header_height, *heights]
        table = QgsLayoutItemManualTable.create(self.layout)
        self.layout.addMultiFrame(table)
        table.setContentTextFormat(_CELL.text_format())
        table.setCellMargin(_PADDING)
        table.setVerticalGrid(False)
        table.setGridStrokeWidth(_RULE)
        table.setGridColor(QColor("#d3d5d1"))
        table.setBackgroundColor(QColor(0, 0, 0, 0))
        table.setTableContents(cells)
        table.setColumnWidths([width - 2 * _PADDING for width in measured.widths])
        table.setRowHeights([height - 2 * _PADDING - _RULE for height in heights])
        frame = QgsLayoutFrame(self.layout, table)
        # QGIS works out the rows that fit as if each had a header above it.
        frame.attemptSetSceneRect(self.box(sum(heights) + 1))
        frame.setId(self._item_id(name))
        table.addFrame(frame)
        self.y += sum(heights)


class MeasuredTable:
    """A table laid out to a width: its columns' widths, its cells broken into lines, and its rows' heights."""

    def __init__(self, table: Table, width: float) -> None:
        rows = [[str(cell) for cell in row] for row in table.rows]
        columns = list(zip(*rows))
        # The first column names its row, even where the name is a number.
        self._right = [index > 0 and are_figures(cells) for index, cells in enumerate(columns)]
        self._indents = [
            "    " if index and self._right[index - 1] and not right else "" for index, right in enumerate(self._right)
        ]
        heads = table.header or [""] * len(columns)
        needs = [
            max(_CELL_HEAD.width(indent + head), *(_CELL.width(indent + cell) for cell in set(cells))) * 1.05 + 3
            for head, cells, indent in zip(heads, columns, self._indents)
        ]
        self.widths = _column_widths(needs, width - 1)
        self.header, self.rows = self._wrapped(heads, _CELL_HEAD), [self._wrapped(row, _CELL) for row in rows]
        self.header_height = _row_height(self.header) if table.header and rows else 0.0
        self.row_heights = [_row_height(row) for row in self.rows]
        self.height = self.header_height + sum(self.row_heights)

    def rows_within(self, room: float, first: int = 0) -> int:
        """Count the rows, from ``first`` on, that fit under the header in a height of ``room``."""
        return sum(self.header_height + height <= room + 0.01 for height in accumulate(self.row_heights[first:]))

    def cells(self, texts: Sequence[str], *, header: bool = False) -> list[QgsTableCell]:
        """Return one row as QGIS takes it, with numbers aligned to the right."""
        cells = [QgsTableCell(text) for text in texts]
        for cell, right in zip(cells, self._right):
            cell.setHorizontalAlignment(Qt.AlignmentFlag.AlignRight if right else Qt.AlignmentFlag.AlignLeft)
            if header:
                cell.setTextFormat(_CELL_HEAD.text_format())
                cell.setBackgroundColor(QColor(_TINT))
        return cells

    def _wrapped(self, texts: Sequence[str], style: TextStyle) -> list[str]:
        wrapped = []
        for text, width, indent in zip(texts, self.widths, self._indents):
            room = width - 2 * _PADDING - style.width(indent)
            wrapped.append("\n".join(indent + line for line in _cut(style.lines(text, room), 4)))
        return wrapped


def _row_height(texts: Sequence[str]) -> float:
    lines = 1 + max((text.count("\n") for text in texts), default=0)
    return lines * _CELL.size * 0.42 + 2 * _PADDING + _RULE


def _column_widths(needs: list[float], total: float) -> list[float]:
    """Return widths that fill ``total``. Where there is too little room, the widest columns are narrowed."""
    if sum(needs) <= total:
        return [need + (total - sum(needs)) / len(needs) for need in needs]
    ordered = sorted(needs)
    cap = max((total - sum(ordered[:index])) / (len(needs) - index) for index in range(len(needs)))
    return [min(need, cap) for need in needs]


def _cut(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1][:-1] + "…"]


def _page_of(page: object, pages: object) -> str:
    return tr("Page {page} of {pages}", page=page, pages=pages)


def _literal(text: str) -> str:
    """Escape ``[% %]`` and ``$CURRENT_DATE``, which a label would evaluate."""
    return re.sub(r"\[(?=%)|\$(?=CURRENT_DATE)", lambda match: f"[%'{match[0]}'%]", text)


def _unbroken(text: str) -> str:
    """Keep a line from ending in the middle of "p = 0.001"."""
    return re.sub(r"\b([pq]) ([=<≤]) (?=\d)", "\\1\N{NO-BREAK SPACE}\\2\N{NO-BREAK SPACE}", text)
