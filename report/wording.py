"""Numbers and test results in words."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Floats
from ..core.options import Correction, Pattern, Testing
from ..core.text import tr
from ..survey.source import listing

if TYPE_CHECKING:
    from ..core.lattice.blocks import Block

_MOST_DIGITS = 12


def figure(value: object) -> str:
    """Return a value as a table prints it: with about three significant digits, or as a dash if it is missing."""
    if value is None or value is np.ma.masked or (isinstance(value, Real) and not math.isfinite(value)):
        return "–"
    if not isinstance(value, Real):
        return str(value)
    size = abs(float(value))
    if isinstance(value, Integral) or 1000 <= size < 1e12 or (100 <= size < 1000 and size.is_integer()):
        return f"{float(value):,.0f}"
    return f"{float(value):.1f}" if 100 <= size < 1000 else f"{float(value):.3g}"


def rough(value: float) -> str:
    """Return a figure to two significant digits."""
    return figure(float(f"{value:.2g}"))


def span(low: float, high: float) -> str:
    """Return two figures in the form ``1.6 to 2.3``."""
    return tr("{low} to {high}", low=figure(low), high=figure(high))


def are_figures(cells: Iterable[object]) -> bool:
    """Return whether a column of a table holds only figures, and so is aligned to the right."""
    return all(isinstance(cell, Real) or re.fullmatch(r"[-–\d,.%() e+<]*", figure(cell)) for cell in cells)


def p_text(p_value: float, symbol: str = "p") -> str:
    """Return a p-value in the form ``p = 0.012``."""
    return f"{symbol} < 0.0001" if p_value < 0.0001 else f"{symbol} = {p_value:.{2 if p_value < 0.045 else 3}g}"


def p_cell(p_value: float) -> float | str:
    """Return a p-value for a table, where one from a formula may be smaller than is worth printing."""
    return "< 0.0001" if p_value < 0.0001 else p_value


def correction_name(testing: Testing) -> str:
    """Return the name of the correction for many tests."""
    return {
        Correction.FDR: tr("false discovery rate"),
        Correction.FWER: tr("family-wise error rate"),
        Correction.NONE: tr("none"),
    }[testing.correction]


def testing_settings(testing: Testing, *, shuffled: bool = True) -> dict[str, str]:
    """Return the rows that a test adds to the report's settings."""
    rows = {tr("Significance level"): f"{testing.alpha:g}", tr("Correction"): correction_name(testing)}
    if shuffled:
        rows[tr("Permutations")] = tr("{count:,}, and more where the result needs them", count=testing.permutations)
        rows[tr("Seed")] = str(testing.seed)
    return rows


def footnote(test_name: str, testing: Testing) -> str:
    """Name the test and its correction, for the footnote of a map."""
    return tr(
        "{test}. Significance level {alpha:g}; correction for many tests: {correction}.",
        test=test_name,
        alpha=testing.alpha,
        correction=correction_name(testing),
    )


def bartlett() -> str:
    """Return the reference to the book that several methods follow."""
    return tr("Bartlett, M. S. (1975). The Statistical Analysis of Spatial Pattern.")


def group_words(shape: str, gappy: bool) -> str:
    """Return ``3x3 trees``, or ``3x3 sites`` where there are many gaps."""
    return tr("{shape} sites", shape=shape) if gappy else tr("{shape} trees", shape=shape)


def sentence(clause: str) -> str:
    """Return a clause with a capital letter and a full stop."""
    return f"{clause[0].upper()}{clause[1:]}."


def block_names(names: Sequence[str]) -> str:
    """Return ``block 3`` or ``blocks 1, 2 and 5``."""
    if len(names) == 1:
        return tr("block {name}", name=names[0])
    return tr("blocks {names}", names=listing(names, 6))


def untested(names: Sequence[str], reasons: Sequence[str]) -> list[str]:
    """Return one warning for each reason why blocks were not tested. ``reasons`` has "" for a block that was."""
    groups: dict[str, list[str]] = {}
    for name, reason in zip(names, reasons):
        if reason:
            groups.setdefault(reason, []).append(name)
    return [
        tr("Not testable in {blocks}: {reason}.", blocks=block_names(blocks), reason=reason)
        for reason, blocks in list(groups.items())[:20]
    ]


def found_in(names: Sequence[str], tested: int, clause: str) -> str:
    """Return the sentence that says in which of the tested blocks a clause holds."""
    text = tr("In {count:,} of {tested:,} blocks tested ({names}), {clause}.")
    return text.format(count=len(names), tested=tested, names=listing(names, 6), clause=clause)


def planting(block: Block, unit: str) -> str:
    """Describe how a block was planted, as in ``triangular at 8.7 m``."""
    if block.pattern is Pattern.IRREGULAR:
        return tr("irregular")
    if unit == tr("steps"):  # a table has no lengths
        shapes = {Pattern.SQUARE: tr("square"), Pattern.TRIANGULAR: tr("triangular")}
        return tr("taken as {pattern}", pattern=shapes.get(block.pattern, tr("rows and positions")))
    frame = block.trusted_grids[0].frame
    sizes = {"along": figure(frame.spacing), "across": figure(frame.row_gap), "unit": unit}
    if len(block.trees) == 1:
        return tr("a single tree")
    if block.trusted_grids[0].row.max() == block.trusted_grids[0].row.min():
        return tr("a single row of trees {along} {unit} apart", **sizes)
    if block.trusted_grids[0].curved:
        return tr("in curved rows about {across} {unit} apart, at {along} {unit} along the row", **sizes)
    if block.pattern is Pattern.SQUARE:
        return tr("square at {along} {unit}", **sizes)
    if block.pattern is Pattern.RECTANGULAR:
        return tr("rectangular at {along} × {across} {unit}", **sizes)
    if block.pattern is Pattern.TRIANGULAR:
        return tr("triangular at {along} {unit}, in rows {across} {unit} apart", **sizes)
    return tr("in rows {across} {unit} apart, at {along} {unit} along the row", **sizes)


def featured(p_values: Sequence[float] | Floats, most: int = 6) -> list[int]:
    """Return the blocks that get charts of their own: all that were tested, or the most significant."""
    tested = [index for index, p_value in enumerate(p_values) if not math.isnan(p_value)]
    return sorted(sorted(tested, key=lambda index: p_values[index])[:most])


def figures(first: float, second: float) -> tuple[str, str]:
    """Round two numbers as in a table, or with more digits if that rounding would hide their difference."""
    texts = figure(first), figure(second)
    for digits in range(4, _MOST_DIGITS):
        if _ordered(texts, first, second):
            break
        texts = f"{first:,.{digits}g}", f"{second:,.{digits}g}"
    return texts


def shares(first: float, second: float, decimals: int = 1) -> tuple[str, str]:
    """Put two shares in per cent, with enough digits to show which is greater. The first has at least ``decimals``."""
    for digits in range(decimals, _MOST_DIGITS):
        texts = f"{first:.{digits}%}", f"{second:.{max(digits, 1)}%}"
        if _ordered(texts, first, second):
            break
    return texts


def signed(value: float, sign: str = "") -> str:
    """Round to two decimals, or to four if it takes them to show the sign. ``sign`` may be "+"."""
    return f"{value:{sign}.4f}" if 0.00005 < abs(value) <= 0.005 else f"{value:{sign}.2f}"


def _ordered(texts: tuple[str, str], first: float, second: float) -> bool:
    if not abs(first - second) > 1e-9 * abs(second):
        return True
    one, other = (float(text.replace(",", "").rstrip("%")) for text in texts)
    return (one - other) * (first - second) > 0
