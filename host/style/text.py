"""Text on a map or a page: its font, and how much room it takes."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cache

from qgis.core import QgsTextFormat
from qgis.PyQt.QtGui import QColor, QFont, QFontInfo, QFontMetricsF

from ...report.styles import INK

GREY = "#55585c"  # for text of lesser importance
_MM_A_POINT = 25.4 / 72
_MEASURED_AT = 200  # pixels: large, so that hinting does not alter the widths
_SLACK = 0.97  # of a line's width, since versions of QGIS break lines a little differently


@cache
def _family() -> str:
    wanted = ("Arial", "Helvetica", "Liberation Sans", "Noto Sans", "DejaVu Sans")
    # A name that is only an alias draws well, but QGIS warns of it whenever the project is opened.
    installed = (family for family in wanted if QFontInfo(QFont(family)).family() == family)
    return next(installed, QFontInfo(QFont()).family())


@dataclass(frozen=True)
class TextStyle:
    """A size in points, a weight and a colour."""

    size: float
    bold: bool = False
    colour: str = INK

    def text_format(self, halo: float = 0.0) -> QgsTextFormat:
        """Return the style as QGIS takes it, with a white ``halo`` of so many millimetres."""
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
        """Return the text broken into lines of at most ``width`` millimetres."""
        lines = []
        for paragraph in self.break_long_words(text, width).split("\n"):
            line, *words = paragraph.split(" ")
            for word in words:
                if self.width(f"{line} {word}") > _SLACK * width:
                    lines.append(line)
                    line = word
                else:
                    line = f"{line} {word}"
            lines.append(line)
        return lines

    def width(self, text: str) -> float:
        """Return the millimetres that the text takes on one line."""
        return self._millimetres(self._metrics().horizontalAdvance(text))

    def height(self, text: str, width: float) -> float:
        """Return the millimetres that the text takes when wrapped."""
        return (len(self.lines(text, width)) + 0.15) * self._millimetres(self._metrics().lineSpacing())

    def fits(self, text: str, width: float, height: float) -> bool:
        """Return whether the wrapped text fits a box."""
        return self.height(text, width) <= height + 0.01

    def shrunk(self, text: str, width: float, height: float, smallest: float) -> TextStyle:
        """Return this style, made smaller by half points until the text fits a box or the size reaches ``smallest``."""
        style = self
        while style.size > smallest and not style.fits(text, width, height):
            style = replace(style, size=style.size - 0.5)
        return style

    def break_long_words(self, text: str, width: float) -> str:
        """Put line breaks into words that are wider than ``width``, since a label breaks lines only at spaces."""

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
