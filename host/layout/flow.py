"""A layout of many pages, filled from the top down."""

from __future__ import annotations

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
    QgsLayoutSize,
    QgsPrintLayout,
    QgsProject,
    QgsTableCell,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor

from ...report.findings import Table
from ..style.text import Face, place
from .page import PAPERS

GREY, PANEL = "#55585c", "#f1f3ef"
BODY, SMALL, HEADING = Face(9), Face(8, colour=GREY), Face(11, bold=True)
PAPER_WIDTH, PAPER_HEIGHT = PAPERS[0]
MARGIN = 15.0  # millimetres, as is every length here
WIDTH, FOOT = PAPER_WIDTH - 2 * MARGIN, PAPER_HEIGHT - 18
_CELL, _CELL_HEAD = Face(8.5), Face(8, bold=True, colour=GREY)
_DPI = 250
_PADDING, _RULE = 0.9, 0.15
_NUMBER = re.compile(r"[-–\d,.%() e+]*")


class Flow:
    """``y`` is how far the last page is filled."""

    def __init__(self, project: QgsProject) -> None:
        self.layout = QgsPrintLayout(project)
        self.layout.undoStack().blockCommands(True)
        self.layout.renderContext().setDpi(_DPI)
        self.pages, self.y, self._top = 0, MARGIN, 0.0

    @property
    def room(self) -> float:
        """The height that is left on the page."""
        return FOOT - self.y

    def new_page(self) -> None:
        page, pages = QgsLayoutItemPage(self.layout), self.layout.pageCollection()
        page.setPageSize(QgsLayoutSize(PAPER_WIDTH, PAPER_HEIGHT))
        pages.addPage(page)
        self.pages, self.y, self._top = self.pages + 1, MARGIN, page.pos().y()

    def box(self, height: float, left: float = 0, width: float = WIDTH, down: float = 0) -> QRectF:
        """A place in the layout, measured from the left margin and from ``y``."""
        return QRectF(MARGIN + left, self._top + self.y + down, width, height)

    def name(self, kind: str) -> str:
        """An id for an item of this page."""
        return kind if self.pages == 1 else f"{kind}, page {self.pages}"

    def put(self, item: QgsLayoutItem, kind: str, box: QRectF) -> None:
        place(item, self.name(kind), box)

    def label(self, kind: str, text: str, face: Face, box: QRectF, *, right: bool = False) -> QgsLayoutItemLabel:
        """Text in a box, made smaller or cut short if it would not fit."""
        face, text = squeezed(face, text, box.width(), box.height())
        label = face.label(self.layout, self.name(kind), text, box)
        label.setHAlign(Qt.AlignmentFlag.AlignRight if right else Qt.AlignmentFlag.AlignLeft)
        return label

    def text(self, kind: str, text: str, face: Face, after: float, most: float = 200, width: float = WIDTH) -> None:
        """A paragraph of at most ``most`` millimetres, on a new page if this one is full."""
        if not text:
            return
        face, text = squeezed(face, text, width, most)
        height = face.height(text, width)
        if height > self.room + 0.01:
            self.new_page()
        self.label(kind, text, face, self.box(height, width=width))
        self.y += height + after

    def panel(self, kind: str, box: QRectF) -> None:
        """A tinted rectangle, to lie behind what is added next."""
        shape = QgsLayoutItemShape(self.layout)
        shape.setSymbol(QgsFillSymbol.createSimple({"color": PANEL, "outline_style": "no"}))
        self.put(shape, kind, box)

    def table(self, kind: str, table: Table, after: float) -> None:
        """A table as wide as the page, which goes on over further pages with its header repeated."""
        grid = Grid(table)
        waiting = list(range(len(table.rows)))
        while waiting:
            fitting = sum(grid.head + height <= self.room + 0.01 for height in accumulate(grid.heights[waiting[0] :]))
            if fitting or self.y == MARGIN:
                self._frame(kind, grid, waiting[: fitting or 1])
                waiting = waiting[fitting or 1 :]
            if waiting:
                self.new_page()
        self.y += after

    def _frame(self, kind: str, grid: Grid, rows: list[int]) -> None:
        heights = [*([grid.head] if grid.head else []), *(grid.heights[row] for row in rows)]
        cells = [grid.cells(grid.header, _CELL_HEAD)] if grid.head else []
        table = QgsLayoutItemManualTable.create(self.layout)
        self.layout.addMultiFrame(table)
        table.setContentTextFormat(_CELL.text_format())
        table.setCellMargin(_PADDING)
        table.setVerticalGrid(False)
        table.setGridStrokeWidth(_RULE)
        table.setGridColor(QColor("#d3d5d1"))
        table.setBackgroundColor(QColor(0, 0, 0, 0))
        table.setTableContents([*cells, *(grid.cells(grid.rows[row]) for row in rows)])
        table.setColumnWidths([width - 2 * _PADDING for width in grid.widths])
        table.setRowHeights([height - 2 * _PADDING - _RULE for height in heights])
        frame = QgsLayoutFrame(self.layout, table)
        # QGIS works out the rows that fit as if each had a header above it.
        box = self.box(sum(heights) + 1)
        frame.attemptSetSceneRect(box)
        frame.setId(self.name(kind))
        table.addFrame(frame)
        self.y += sum(heights)


class Grid:
    """A table measured for the page: its columns' widths, its cells broken into lines, and its rows' heights."""

    def __init__(self, table: Table) -> None:
        rows = [[str(cell) for cell in row] for row in table.rows]
        columns = list(zip(*rows))
        # The first column names its row, even where the name is a number.
        self._right = [index > 0 and all(map(_NUMBER.fullmatch, own)) for index, own in enumerate(columns)]
        self._indents = [
            "    " if index and self._right[index - 1] and not right else "" for index, right in enumerate(self._right)
        ]
        heads = table.header or [""] * len(columns)
        needs = [
            max(_CELL_HEAD.width(indent + head), *(_CELL.width(indent + cell) for cell in set(own))) * 1.05 + 3
            for head, own, indent in zip(heads, columns, self._indents)
        ]
        self.widths = _shared(needs, WIDTH - 1)
        self.header, self.rows = self._broken(heads, _CELL_HEAD), [self._broken(row, _CELL) for row in rows]
        self.head = self._height(self.header) if table.header and rows else 0.0
        self.heights = [self._height(row) for row in self.rows]

    def cells(self, texts: Sequence[str], face: Face | None = None) -> list[QgsTableCell]:
        cells = [QgsTableCell(text) for text in texts]
        for cell, right in zip(cells, self._right):
            cell.setHorizontalAlignment(Qt.AlignmentFlag.AlignRight if right else Qt.AlignmentFlag.AlignLeft)
            if face:
                cell.setTextFormat(face.text_format())
                cell.setBackgroundColor(QColor(PANEL))
        return cells

    def _broken(self, texts: Sequence[str], face: Face) -> list[str]:
        broken = []
        for text, width, indent in zip(texts, self.widths, self._indents):
            room = width - 2 * _PADDING - face.width(indent)
            broken.append("\n".join(indent + line for line in _cut(face.lines(text, room), 4)))
        return broken

    def _height(self, texts: Sequence[str]) -> float:
        lines = 1 + max((text.count("\n") for text in texts), default=0)
        return lines * _CELL.size * 0.42 + 2 * _PADDING + _RULE


def squeezed(face: Face, text: str, width: float, height: float) -> tuple[Face, str]:
    """The face, up to a third smaller, in which a text fits a box. What is too long even then is cut short."""
    smallest = max(6.5, face.size * 0.66)
    while face.height(text, width) > height + 0.01:
        if face.size - 0.5 < smallest:
            most = max(int(height / face.height("", width) * 1.15 - 0.15), 1)
            return face, "\n".join(_cut(face.lines(text, width - 4), most))
        face = Face(face.size - 0.5, face.bold, face.colour)
    return face, text


def _cut(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1][:-1] + "…"]


def _shared(needs: list[float], total: float) -> list[float]:
    """Widths that fill ``total``. Where there is too little room, the widest columns give way."""
    if sum(needs) <= total:
        return [need + (total - sum(needs)) / len(needs) for need in needs]
    ordered = sorted(needs)
    cap = max((total - sum(ordered[:index])) / (len(needs) - index) for index in range(len(needs)))
    return [min(need, cap) for need in needs]
