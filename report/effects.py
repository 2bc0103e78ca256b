"""How much, and what the second look found: the parts that the findings of clustering and spread share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.inference.intervals import Estimate
from ..core.inference.restricted_permutation import RestrictedTest
from ..core.inference.shuffle_test import LayerTest
from ..core.lattice.blocks import Lattice
from ..core.text import tr
from . import wording


def times(ratio: float) -> str:
    """A ratio to two digits, or with as many more as show on which side of 1 it lies."""
    if not np.isfinite(ratio):
        return tr("infinity") if ratio > 0 else "–"
    if ratio >= 10 or ratio == 0:
        return f"{ratio:,.0f}"
    decimals = 2 if ratio < 1.2 else 1
    while decimals < 4 and round(ratio, decimals) in (0, 1) and ratio != 1:
        decimals += 1
    return f"{ratio:.{decimals}f}"


def interval(ratio: Estimate) -> str:
    """``1.6 to 2.3``."""
    return "–" if np.isnan(ratio.value) else tr("{low} to {high}", low=times(ratio.low), high=times(ratio.high))


def bounded(clause: str, ratio: Estimate) -> str:
    """An effect's clause with its interval."""
    return tr("{effect} (95% interval of the ratio: {interval})", effect=clause, interval=interval(ratio))


def with_interval(clause: str, ratio: Estimate) -> str:
    """The same as a sentence."""
    return f"{_capital(bounded(clause, ratio))}."


def ratio_columns(ratios: Sequence[Estimate]) -> dict[str, Array]:
    """For the summary: NULL where a figure is unknown or unbounded."""
    figures = np.array([(own.value, own.low, own.high) for own in ratios]).T
    return dict(zip(("ratio", "ratio_lo", "ratio_hi"), np.where(np.isfinite(figures), figures, np.nan)))


def leading_blocks(test: LayerTest) -> list[tuple[int, list[int]]]:
    """The blocks whose effect is quoted, each group with its side: the significant ones, or else all those tested."""
    sig = np.array([block.sig for block in test.blocks])
    groups = [(side, np.flatnonzero(sig * side > 0).tolist()) for side in (1, -1) if (sig * side > 0).any()]
    if groups or np.isnan(test.sig):
        return groups
    return [(int(np.sign(test.sig)), np.flatnonzero(sig == 0).tolist())]


def placed(lattice: Lattice, blocks: Sequence[int], clause: str) -> str:
    """A clause as a sentence that says of which blocks it is true."""
    if len(lattice.blocks) == 1:
        return f"{_capital(clause)}."
    if len(blocks) == len(lattice.blocks):
        return tr("Over all {count:,} blocks, {clause}.", count=len(blocks), clause=clause)
    names = wording.block_names([lattice.blocks[index].name for index in blocks])
    text = tr("In {blocks}, {clause}.") if len(blocks) == 1 else tr("Over {blocks}, {clause}.")
    return text.format(blocks=names, clause=clause)


def second_sentences(lattice: Lattice, test: LayerTest, second: RestrictedTest, high: str, low: str) -> list[str]:
    """What the second look found. The two clauses read like "trees close together remain alike"."""
    alpha, single = test.testing.alpha, len(lattice.blocks) == 1
    if single or not np.isnan(second.together):
        return block_second(second.local_p[0] if single else second.together, test.sig, alpha, high, low)
    sig = np.array([block.sig for block in test.blocks])
    holds = _holds(second.local_p, alpha)
    outcomes = (
        (holds & (sig > 0), _remains(high)),
        (holds & (sig < 0), _remains(low)),
        (~holds & ~np.isnan(second.local_p), _explained()),
    )
    return [
        tr("In {blocks}, {clause}.", blocks=wording.block_names(names), clause=clause)
        for chosen, clause in outcomes
        if (names := [lattice.blocks[index].name for index in np.flatnonzero(chosen)])
    ]


def block_second(local_p: float, sig: float, alpha: float, high: str, low: str) -> list[str]:
    """The same for one block: a sentence, or none if it had no second look."""
    if np.isnan(local_p):
        return []
    clause = _remains(high if sig > 0 else low) if _holds(local_p, alpha) else _explained()
    return [tr("{clause} (local {p}).", clause=_capital(clause), p=wording.p_text(local_p))]


def second_method() -> str:
    """For the report's account of the method."""
    return tr(
        "A significant block is tested again, with trees shuffled only within tiles of about 8 by 8, and each of the "
        "three outermost lines of trees kept apart. That gives the local p, which a broad trend or the edge seldom "
        "makes small. It cannot tell one broad focus from a trend, nor contagion from small patches of poor soil or "
        "from clones in alternate rows. A large local p does not rule contagion out."
    )


def _holds(local_p: Array | float, alpha: float) -> Array:
    return np.asarray(local_p) <= alpha * (1 + 1e-9)


def _remains(clause: str) -> str:
    return tr("{clause} once broad trends and the edge are allowed for", clause=clause)


def _explained() -> str:
    return tr("a broad patch, a trend or the edge could explain the pattern")


def _capital(clause: str) -> str:
    return clause[0].upper() + clause[1:]
