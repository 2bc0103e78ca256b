"""A canvas for charts that draws each letter in an installed font that has it.

matplotlib's own font has no Thai, Chinese or Tamil. Before version 3.6 it takes one font for a whole text, and a font
for Thai may have no digits. So a text is cut into runs of one font each, which are drawn one after the other.
"""

from __future__ import annotations

import cmath
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

from matplotlib import font_manager, ft2font
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.textpath import TextPath

# From version 3.11 matplotlib joins and orders the letters of a script itself.
_SHAPES_TEXT = hasattr(ft2font, "__libraqm_version__")
# Tamil's vowel signs e, ee and ai are stored after their consonant, and written before it.
_TAMIL_SYLLABLE = re.compile("([\u0b95-\u0bb9])([\u0bc6-\u0bc8])")
_TAMIL_TWO_PARTS = {code: unicodedata.normalize("NFD", chr(code)) for code in range(0x0BCA, 0x0BCD)}
# A Thai tone mark that stands over a vowel sign.
_THAI_HIGH_TONE = re.compile("(?<=[\u0e31\u0e34-\u0e37])[\u0e48-\u0e4c]|[\u0e48-\u0e4b](?=\u0e33)")
# The plain fonts of Windows, macOS and Linux, by the start of their family's name. Any other font comes after these.
_PREFERRED = ("Leelawadee", "Nirmala", "Microsoft YaHei", "Malgun", "PingFang", "Thonburi", "Noto Sans")


class FontFallbackCanvas(FigureCanvasAgg):
    """matplotlib's canvas for pixels, with the renderer below."""

    def get_renderer(self, *_: Any, **__: Any) -> RendererAgg:
        """Return the same renderer each time, since a chart is drawn once and at one size."""
        if not isinstance(getattr(self, "renderer", None), _FontFallbackRenderer):
            self.renderer = _FontFallbackRenderer(*self.get_width_height(), self.figure.dpi)
        return self.renderer


class _TextRun(NamedTuple):
    text: str
    font: Any
    width: float  # in pixels
    rise: float


class _FontFallbackRenderer(RendererAgg):
    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> tuple[float, float, float]:
        measure = super().get_text_width_height_descent
        if ismath or not (runs := self._runs(s, prop)):
            return measure(s, prop, ismath)
        sizes = [(*measure(run.text, run.font, False), run.rise) for run in runs]
        descent = max(below for _, _, below, _ in sizes)
        ascent = max(height - below + rise for _, height, below, rise in sizes)
        return sum(run.width for run in runs), ascent + descent, descent

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        if ismath or not (runs := self._runs(s, prop)):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        # Here y runs down the picture.
        pen, ahead = complex(x, y), cmath.rect(1, -math.radians(angle))
        for run in runs:
            start = pen - 1j * run.rise * ahead
            # This draws outlines. Before matplotlib 3.11, the bitmaps of turned runs do not line up.
            if any(unicodedata.category(letter)[0] not in "ZC" for letter in run.text):  # 3.3 fails on a blank one
                RendererBase.draw_text(self, gc, start.real, start.imag, run.text, run.font, angle)
            pen += run.width * ahead

    def _runs(self, text: str, prop: Any) -> list[_TextRun]:
        """Cut a text into runs of one font each. Return none if it needs, or can find, no font but its usual one."""
        usual = str(font_manager.findfont(prop))
        if text.isascii() or set(_paths(text, usual)) == {usual}:
            return []
        if not _SHAPES_TEXT:
            text = _TAMIL_SYLLABLE.sub(r"\2\1", text.translate(_TAMIL_TWO_PARTS))
        paths, rises, runs = list(_paths(text, usual)), [0.0] * len(text), []
        for tone in () if _SHAPES_TEXT else _THAI_HIGH_TONE.finditer(text):
            rises[tone.start()] = _rise(paths[tone.start()], tone[0]) * prop.get_size_in_points() * self.dpi / 72
        for (path, rise), letters in groupby(zip(paths, rises, text), key=lambda letter: letter[:2]):
            font, run = prop.copy(), "".join(letter for *_, letter in letters)
            font.set_file(path)
            runs.append(_TextRun(run, font, self._advance(run, font), rise))
        return runs

    def _advance(self, run: str, font: Any) -> float:
        """Return how far the pen moves. matplotlib may measure only the ink, which a second copy lengthens as much."""
        once, twice = (RendererBase.get_text_width_height_descent(self, text, font, False) for text in (run, run + run))
        return float(twice[0] - once[0])


def _paths(text: str, usual: str) -> Iterator[str]:
    """Yield the font of each letter. A word keeps to one font if it can, since only then are its letters joined."""
    for known, letters in groupby(text, key=lambda letter: _has(usual, letter)):
        word = "".join(letters)
        whole = usual if known else _font_with(word)
        yield from (whole or _font_with(letter) or usual for letter in word)


@cache
def _has(path: str, letter: str) -> bool:
    return bool(ft2font.FT2Font(path).get_char_index(ord(letter)))


@cache
def _font_with(word: str) -> str:
    return next((path for path in _installed() if all(_has(path, letter) for letter in word)), "")


@cache
def _rise(path: str, tone: str) -> float:
    """Return how far a Thai tone mark must be raised to clear a vowel sign, in sizes of the font."""
    font = font_manager.FontProperties(fname=path)
    mark, vowel = (TextPath((0, 0), sign, 1, font).get_extents() for sign in (tone, "\u0e35"))
    return max(float(vowel.y1 - mark.y0) + 0.05, 0)


@cache
def _installed() -> list[str]:
    """Return the system's fonts, the plainest first. matplotlib's stored list would lack newly installed ones."""
    ranked = []
    for path in font_manager.findSystemFonts():
        with suppress(OSError, RuntimeError, ValueError):  # a damaged file, or a kind that FreeType does not read
            font = ft2font.FT2Font(path)
            name = font.family_name
            # The last resort of macOS has a box for every letter, and matplotlib cannot draw coloured pictures.
            if font.scalable and not re.search("Last ?Resort|Color Emoji", name):
                rank = next((at for at, start in enumerate(_PREFERRED) if name.startswith(start)), len(_PREFERRED))
                ranked.append((font.style_name != "Regular", rank, name, path))
    return [path for *_, path in sorted(ranked)]
