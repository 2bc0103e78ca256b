"""Text on a printed page: its font, how much room it takes, and keeping it as typed."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cache

from qgis.core import (
    QgsLayout,
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsTextFormat,
)
from qgis.PyQt.QtCore import QRectF
from qgis.PyQt.QtGui import QColor, QFont, QFontInfo, QFontMetricsF

from ...core.errors import InputError
from ...core.text import tr
from ...report.styles import INK
from ..versions import set_label_format

_MM_A_POINT = 25.4 / 72
_SMALLEST = 6.0  # points
_MEASURED_AT = 200  # pixels: large, so that hinting does not alter the widths
_SLACK = 0.97  # of a line's width, since versions of QGIS break lines a little differently


@cache
def _family() -> str:
    wanted = ("Arial", "Helvetica", "Liberation Sans", "Noto Sans", "DejaVu Sans")
    # A name that is only an alias draws well, but QGIS warns of it whenever the project is opened.
    installed = (family for family in wanted if QFontInfo(QFont(family)).family() == family)
    return next(installed, QFontInfo(QFont()).family())


def literal(text: str) -> str:
    """Text that a layout prints as it stands. Left alone, it would evaluate ``[% %]`` and ``$CURRENT_DATE``."""
    return re.sub(r"\[(?=%)|\$(?=CURRENT_DATE)", lambda match: f"[%'{match[0]}'%]", text)


def place(item: QgsLayoutItem, name: str, box: QRectF) -> None:
    """Put an item on its layout's page. ``name`` is its id there, and ``box`` is in millimetres."""
    item.setId(name)
    item.attemptResize(QgsLayoutSize(box.width(), box.height()))
    item.attemptMove(QgsLayoutPoint(box.x(), box.y()))
    if item.scene() is None:
        item.layout().addLayoutItem(item)


@dataclass(frozen=True)
class Face:
    """A size in points, a weight and a colour."""

    size: float
    bold: bool = False
    colour: str = INK

    def text_format(self, halo: float = 0.0) -> QgsTextFormat:
        """The face as QGIS takes it, with a white ``halo`` of so many millimetres."""
        text_format = QgsTextFormat()
        text_format.setFont(self._font())
        text_format.setSize(self.size)
        text_format.setColor(QColor(self.colour))
        if halo:
            buffer = text_format.buffer()
            buffer.setEnabled(True)
            buffer.setSize(halo)
            buffer.setOpacity(0.95)
            text_format.setBuffer(buffer)
        return text_format

    def lines(self, text: str, width: float) -> list[str]:
        """The text broken into lines of at most ``width`` millimetres."""
        lines = []
        for paragraph in self._long_words_broken(text, width).split("\n"):
            line, *words = paragraph.split(" ")
            for word in words:
                if self.width(f"{line} {word}") > _SLACK * width:
                    lines.append(line)
                    line = word
                else:
                    line = f"{line} {word}"
            lines.append(line)
        return lines

    def height(self, text: str, width: float) -> float:
        """The millimetres that the text takes when wrapped."""
        return (len(self.lines(text, width)) + 0.15) * self._millimetres(self._metrics().lineSpacing())

    def fitted(self, text: str, width: float, height: float) -> Face:
        """This face, made smaller if the text would not fit otherwise."""
        face = self
        while face.height(text, width) > height:
            if face.size <= _SMALLEST:
                raise InputError(
                    tr(
                        'The text that starts "{start}" is too long for the page. Shorten it, or map fewer layers.',
                        start=text[:40],
                    )
                )
            face = replace(face, size=face.size - 0.5)
        return face

    def label(self, layout: QgsLayout, name: str, text: str, box: QRectF) -> QgsLayoutItemLabel:
        """Add a label that prints the text as typed. It wraps by itself, so it stays easy to edit."""
        label = QgsLayoutItemLabel(layout)
        label.setText(literal(self._long_words_broken(text, box.width())))
        label.setMargin(0)
        set_label_format(label, self.text_format())
        place(label, name, box)
        return label

    def _long_words_broken(self, text: str, width: float) -> str:
        """A label breaks lines only at spaces."""

        def broken(match: re.Match[str]) -> str:
            pieces = [""]
            for letter in match[0]:
                if self.width(pieces[-1] + letter) > _SLACK * width:
                    pieces.append("")
                pieces[-1] += letter
            return "\n".join(pieces)

        return re.sub(r"\S{12,}", broken, text)

    def _font(self) -> QFont:
        font = QFont(_family())
        font.setBold(self.bold)
        # Any spacing switches ligatures off, so that a search of the PDF finds "affected".
        font.setLetterSpacing(QFont.SpacingType.AbsoluteSpacing, 1 / 64)
        return font

    def _metrics(self) -> QFontMetricsF:
        font = self._font()
        font.setPixelSize(_MEASURED_AT)
        return QFontMetricsF(font)

    def _millimetres(self, pixels: float) -> float:
        return pixels / _MEASURED_AT * self.size * _MM_A_POINT

    def width(self, text: str) -> float:
        """The millimetres that the text takes on one line."""
        return self._millimetres(self._metrics().horizontalAdvance(text))
