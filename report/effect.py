"""The size of an effect, with its interval: the one place where a ratio is rounded and put into words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.text import tr
from . import wording


@dataclass(frozen=True)
class Effect:
    """An estimate and its 95% interval. ``str(effect)`` is the estimate as every page prints it.

    It is a ratio unless ``chance`` says otherwise. ``Effect(*estimate)`` takes the result of an interval method.
    """

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    chance: float = 1.0  # the value where there is no pattern
    rises: bool = True  # whether clustering raises it
    quantity: str = ""  # what it is in a word, if it is no ratio and its clause quotes another figure
    measure: str = ""  # what it is, for a table
    clause: str = ""  # reads like "a tree next to an affected one is 2.5 times as likely to be affected"

    def __str__(self) -> str:
        return self._rounded(self.value)

    @property
    def interval(self) -> str:
        """The interval in words, such as ``1.6 to 2.3``."""
        if math.isnan(self.low + self.high):
            return "–"
        return tr("{low} to {high}", low=self._rounded(self.low), high=self._rounded(self.high))

    @property
    def with_interval(self) -> str:
        """The clause, followed by the interval if there is one."""
        if math.isnan(self.low + self.high):
            return self.clause
        said = {"effect": self.clause, "ends": self.interval}
        if quantity := tr("ratio") if self.chance == 1 else self.quantity:
            return tr("{effect} (95% interval of the {quantity}: {ends})", quantity=quantity, **said)
        return tr("{effect} (95% interval: {ends})", **said)

    def worded(self, measure: str, clause: str) -> Effect:
        """Return the same effect with its words."""
        return replace(self, measure=measure, clause=clause)

    def as_risk(self, place: str) -> Effect:
        """Word a relative risk. ``place`` reads like "next to an affected one"."""
        return self.worded(
            tr("Times as likely to be affected, {place}", place=place),
            tr("a tree {place} is {ratio} times as likely to be affected as by chance", place=place, ratio=self),
        )

    def agrees(self, sig: float) -> bool:
        """Return whether the effect lies on the side that ``sig`` names. Where ``sig`` is 0, any known effect does."""
        excess = (self.value - self.chance) * (1 if self.rises else -1)
        return excess * sig > 0 if sig else not math.isnan(excess)

    def _rounded(self, number: float) -> str:
        """A ratio has two digits, or three from 1 to 1.2. Any figure gets more if they show its side of chance."""
        if not math.isfinite(number):
            return tr("infinity") if number > 0 else "–"
        if self.chance != 1:
            return "+" * int(self.chance == 0 < number) + wording.figures(number, self.chance)[0]
        if number <= 0:
            return "0"
        digits = 3 if 1 < number < 1.2 else 2
        while digits < 5 and float(f"{number:.{digits}g}") == 1 != number:
            digits += 1
        rounded = float(f"{number:.{digits}g}")
        return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(rounded)), 0)}f}"


def ratio_fields(effects: Sequence[Effect | None]) -> dict[str, Array]:
    """Return the fields ``ratio``, ``ratio_lo`` and ``ratio_hi``, which are NULL where unknown or unbounded."""
    figures = np.array([(effect.value, effect.low, effect.high) if effect else (np.nan,) * 3 for effect in effects]).T
    return dict(zip(("ratio", "ratio_lo", "ratio_hi"), np.where(np.isfinite(figures), figures, np.nan)))
