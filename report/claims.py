"""The effect that leads a finding, and the report's table of each block's effect with its interval."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable

from ..core.inference.intervals import Estimate
from ..core.inference.shuffle_test import LayerTest
from ..core.text import tr
from . import wording
from .findings import Section, Table


@dataclass(frozen=True)
class Claim:
    """One block's effect."""

    clause: str  # reads like "a tree next to an affected one is twice as likely to be affected"
    measure: str  # what the estimate is, for the table
    estimate: Estimate
    chance: float  # its value where there is no pattern
    rises: bool = True  # with clustering


@dataclass(frozen=True)
class Claims:
    """The effects of a layer. ``of_block`` is asked only about blocks that were tested, and only when needed."""

    names: Sequence[str]
    trees: Sequence[int]
    test: LayerTest
    of_block: Callable[[int], Claim | None]

    def leading(self, finding: str) -> str:
        """A finding, led by the effect in the block with the strongest evidence; if none has any, the largest."""
        for index in self._ranked():
            claim, sig = self.of_block(index), self.test.blocks[index].sig
            if claim and math.isfinite(claim.estimate.value) and _agrees(claim, sig or self.test.sig):
                return f"{self._sentence(index, claim.clause)} {finding}"
        return finding

    def sections(self) -> list[Section]:
        """The table, if any block has an effect."""
        claims = ((self.names[index], self.of_block(index)) for index in self._ranked())
        rows = [(name, own.measure, own.estimate.value, _span(own.estimate), own.chance) for name, own in claims if own]
        header = [tr("Block"), tr("Effect"), tr("Estimate"), tr("95% interval"), tr("By chance")]
        note = tr(
            "An interval shows how the estimate varies from one part of the block to another. It does not decide the "
            "verdict, and does not allow for picking the clearest of several distances, sizes or blocks, which "
            "flatters a weak effect."
        )
        return [Section(tr("How much"), [Table(header, rows), note])] if rows else []

    def _ranked(self) -> list[int]:
        def rank(index: int) -> tuple:
            own = self.test.blocks[index]
            return not own.sig, own.sig * self.test.sig < 0, own.p_value if own.sig else 1, -self.trees[index]

        return sorted((index for index, own in enumerate(self.test.blocks) if not own.reason), key=rank)

    def _sentence(self, index: int, clause: str) -> str:
        significant = self.test.blocks[index].sig
        if not significant:
            clause = tr("{effect}, but that may be chance", effect=clause)
        if len(self.names) == 1:
            return f"{clause[0].upper()}{clause[1:]}."
        if significant and index == self._ranked()[0]:
            return tr("In block {name}, the clearest case, {effect}.", name=self.names[index], effect=clause)
        return tr("In block {name}, for example, {effect}.", name=self.names[index], effect=clause)


def times(ratio: float) -> str:
    """A ratio to two digits, or as many as show on which side of 1 it lies."""
    rounded = float(f"{ratio:.2g}")
    return wording.figures(ratio, 1)[0] if rounded == 1 else wording.figure(rounded)


def risk_claim(estimate: Estimate, place: str) -> Claim:
    """``place`` reads like "next to an affected one"."""
    clause = tr(
        "a tree {place} is {ratio} times as likely to be affected as by chance",
        place=place,
        ratio=times(estimate.value),
    )
    return Claim(clause, tr("Times as likely to be affected, {place}", place=place), estimate, 1.0)


def _agrees(claim: Claim, sig: float) -> bool:
    return not sig or (claim.estimate.value - claim.chance) * sig * (1 if claim.rises else -1) > 0


def _span(estimate: Estimate) -> str | None:
    if not math.isfinite(estimate.high):
        return None
    low, high = wording.figures(estimate.low, estimate.high)
    return tr("{low} to {high}", low=low, high=high)
