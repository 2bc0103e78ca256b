"""The colours, and how an output is to be drawn. Charts and QGIS symbology both follow these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, Floats, as_floats
from ..core.inference.corrections import DIVISORS
from ..core.text import tr

# Red against blue stays distinct in every common colour blindness. In greyscale the two sides are
# alike, so the low side also differs in shape or hatching.
SIG_COLOURS = {3: "#8c0d25", 2: "#d6503e", 1: "#f6a77f", 0: "#dcdcd8", -1: "#8fc3de", -2: "#3f8fc4", -3: "#17508f"}
UNTESTED = "#ffffff"
INK, MUTED = "#26282b", "#8a8d91"
CHANCE = "#c4c6c9"  # of shuffles and random patterns, behind what was observed
# For what is no test result, and so keeps clear of the red and blue of significance.
GREEN, AMBER, TEAL, PURPLE = "#4f8f5b", "#e9a820", "#12a5b8", "#3d1152"
HIGH, AFFECTED = SIG_COLOURS[2], PURPLE
# Each ramp is palest where there is least: one for any measurement, one for a share of affected trees, one for spectra.
SEQUENTIAL = ("#e9edcf", "#bcd9a3", "#82b987", "#44906f", "#175c4c")
INCIDENCE = ("#efeeea", "#d5c6e0", "#ab8cc4", "#77499b", AFFECTED)
POWER = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
_USUAL_ALPHA = 0.05
_PERCENTS = ((1, 2, 5), (5, 10, 20), (10, 25, 50))


@dataclass(frozen=True)
class Class:
    """One entry of a legend."""

    value: object  # a field value, None for all others, or a (low, high) range
    label: str
    colour: str
    size: float = 0.7  # of a point, as a share of the spacing
    low: bool = False  # drawn as a downward triangle, or hatched


@dataclass(frozen=True)
class Style:
    """Classes of one field, in legend order. Earlier classes are drawn on top."""

    field: str
    classes: tuple[Class, ...]
    # How polygons are filled: solid "cells", a "wash" that trees show through, or only an "outline".
    # A layer of lines has thin "lines", or "strokes" that are themselves the result.
    fill: str = "cells"
    key: str = ""  # what the classes' words mean exactly, for a footnote
    sick: str = ""  # a field that is 1 at an affected tree, which then gets a dot
    rows: tuple[str, ...] = ()  # the fields with a row's name at its first tree, and the bearing out of the row
    time_field: str = ""  # the date from which the Temporal Controller shows a feature

    def renamed(self, names: Mapping[str, str]) -> Style:
        """Return the style for a layer whose columns were written under these names."""
        rows = tuple(names[name] for name in self.rows)
        sick, time_field = names.get(self.sick, ""), names.get(self.time_field, "")
        return replace(self, field=names[self.field], sick=sick, rows=rows, time_field=time_field)

    @property
    def ranged(self) -> bool:
        """Whether the classes are ranges."""
        return any(isinstance(entry.value, tuple) for entry in self.classes)


def chosen(style: Style, values: Array) -> list[tuple[Class, Array]]:
    """Return the classes that are in use, each with a mask of its members."""
    data = values if values.dtype.kind == "O" else as_floats(values)
    left = np.ones(len(data), dtype=bool)
    found = []
    for entry in style.classes:
        if isinstance(entry.value, tuple):
            mask = left & (data >= entry.value[0]) & (data <= entry.value[1])
        else:
            mask = left.copy() if entry.value is None else data == entry.value
        left &= ~mask
        if mask.any():
            found.append((entry, mask))
    return found


def unknown_class(label: str) -> Class:
    """Return the class of the trees that no other class takes: small and white."""
    return Class(None, label, UNTESTED, 0.45)


def line_colour(entry: Class) -> str:
    """Return a class's colour for a line. The two palest are darkened, since a line has no rim to show it on white."""
    return {SIG_COLOURS[0]: MUTED, UNTESTED: CHANCE}.get(entry.colour, entry.colour)


def evidence_words(alpha: float) -> list[str]:
    """Return the words for the strength of evidence at a ``sig`` of 1, 2 and 3."""
    words = [tr("weak evidence"), tr("some evidence"), tr("strong evidence"), tr("very strong evidence")]
    # At a level above the usual one, each class is weaker evidence, and so gets weaker words.
    return words[:3] if alpha > _USUAL_ALPHA else words[1:]


def significance_style(high: str, low: str, alpha: float, fill: str = "cells") -> Style:
    """Return the one scale for ``sig``. ``high`` and ``low`` name its sides, as in "Clustered" and "Regular"."""
    words = evidence_words(alpha)
    key = "; ".join(tr("{side}, q ≤ {level:.3g}", side=word, level=alpha / by) for word, by in zip(words, DIVISORS))

    def entry(sig: int) -> Class:
        label = tr("{side}: {evidence}", side=high if sig > 0 else low, evidence=words[abs(sig) - 1])
        return Class(sig, label, SIG_COLOURS[sig], 0.75 + 0.07 * abs(sig), sig < 0)

    plain = Class(0, tr("Could be chance"), SIG_COLOURS[0], 0.55)
    classes = (*map(entry, (3, 2, 1)), plain, *map(entry, (-1, -2, -3)), unknown_class(tr("Not tested")))
    return Style("sig", classes, fill, tr("Classes: {levels}.", levels=key))


def as_lines(style: Style) -> Style:
    """Adapt a ``significance_style`` to lines: bold where significant, and a hairline where white would not show."""

    def drawn(entry: Class) -> Class:
        if entry.colour == UNTESTED:
            return replace(entry, colour=MUTED, size=0.5)
        return replace(entry, size=4 * entry.size)

    return replace(style, classes=tuple(map(drawn, style.classes)), fill="lines")


def incidence_style(field: str, shares: Floats) -> Style:
    """Return round classes of the percentage of trees affected, the highest first. The last is for none at all."""
    most = 100 * float(np.fmax.reduce(shares, initial=0))
    tops = next(tops for tops in _PERCENTS if most <= 2 * tops[-1])
    labels = [tr("Up to {high}%", high=tops[0])]
    labels += [tr("Over {low}% to {high}%", low=low, high=high) for low, high in zip(tops, tops[1:])]
    labels = [tr("None affected"), *labels, tr("Over {low}%", low=tops[-1])]
    edges = [-1e-9, *(top / 100 + 1e-9 for top in (0, *tops, 100))]
    return Style(field, tuple(map(Class, zip(edges, edges[1:]), labels, INCIDENCE))[::-1])


def range_style(field: str, values: Floats, colours: Sequence[str] = SEQUENTIAL, unit: str = "") -> Style:
    """Return classes that hold about as many values each, the highest first."""
    known = values[np.isfinite(values)]
    edges = np.unique(np.quantile(known, np.linspace(0, 1, len(colours) + 1))) if len(known) else np.zeros(1)
    levels = np.unique(known)
    if 0 < len(levels) <= len(colours):
        middles = (levels[1:] + levels[:-1]) / 2
        edges = np.concatenate([levels[:1], middles, levels[-1:]])
        labels = [f"{level:,.4g}" for level in levels]
    else:
        edges = edges if len(edges) > 1 else np.repeat(edges, 2)
        digits = max(0, 1 - int(np.floor(np.log10(np.diff(edges).min() or 1))))
        labels = [f"{low:,.{digits}f} – {high:,.{digits}f}" for low, high in zip(edges, edges[1:])]
    # A format that rounds must not leave the extremes outside their classes.
    edges = edges + np.concatenate([[-1], np.zeros(len(edges) - 2), [1]]) * 1e-9 * (1 + np.abs(edges))
    picks = np.linspace(0, len(colours) - 1, len(labels)).round().astype(int)
    ranges = zip(edges.tolist(), edges[1:].tolist(), labels, picks)
    classes = [Class((low, high), f"{label} {unit}".strip(), colours[pick]) for low, high, label, pick in ranges]
    return Style(field, tuple(reversed(classes)))
