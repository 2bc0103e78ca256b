"""False alarms and power where trees are not on one lattice, as Markdown. The blocks are recovered from the points."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Callable

import numpy as np

from plantation_lattice.analyses.automodel import Terms
from plantation_lattice.analyses.automodel.fitting import Choice
from plantation_lattice.analyses.automodel.statistic import automodel
from plantation_lattice.analyses.clustering.statistic import clustering
from plantation_lattice.analyses.hotspots.statistic import hotspots
from plantation_lattice.analyses.spread.statistic import spread
from plantation_lattice.core.arrays import Bools, Floats
from plantation_lattice.core.lattice.blocks import Lattice
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.recovery import recover
from plantation_lattice.core.simulation.planting import Design, Form, plant

DESIGNS = {
    "terraces": Design(Pattern.ROWS, 18, 36, 8.0, 10.0, error=0.06, empty=0.05, form=Form.TERRACES),
    "a grid with a stream": Design(Pattern.TRIANGULAR, 28, 32, 9.0, error=0.05, empty=0.05, form=Form.STREAM),
}
GROUNDS = (*DESIGNS, "irregular")
# Each ground is planted this many times, and each planting given many surveys.
PLANTINGS = 10
TESTS: dict[str, Callable[[Lattice, Floats, Floats], float]] = {
    "clustering": lambda lattice, sick, _: clustering(lattice, sick).test.sig,
    "hotspots": lambda lattice, sick, _: np.nanmax(np.abs(hotspots(lattice, sick).sig)),
    "spread": lambda lattice, sick, later: spread(lattice, sick, later).test.sig,
    "automodel": lambda lattice, sick, _: automodel(lattice, sick, Choice(terms=Terms.COMMON)).test.sig,
}


@cache
def ground(name: str, seed: int) -> tuple[Lattice, Bools]:
    """A recovered planting, and the trees among which a focus may lie: for a stream, those along it."""
    rng = np.random.default_rng([GROUNDS.index(name), seed])
    if name not in DESIGNS:
        return recover(rng.random((600, 2)) * 220), np.ones(600, dtype=bool)
    planting = plant(DESIGNS[name], rng)
    return recover(planting.xy), planting.band | ~planting.band.any()


def false_alarms(test: str, name: str, incidence: float, blocks: int) -> float:
    """The share of random surveys that a test finds significant."""
    rng, alarms = np.random.default_rng([list(TESTS).index(test), GROUNDS.index(name), round(100 * incidence)]), 0
    for run in range(blocks):
        lattice = ground(name, run % PLANTINGS)[0]
        sick, new = rng.random((2, len(lattice))) < [[incidence], [0.15]]
        alarms += abs(TESTS[test](lattice, 1.0 * sick, 1.0 * (sick | new))) > 0
    return alarms / blocks


def focus_found(name: str, blocks: int) -> tuple[float, float]:
    """How often 40 trees at 60%, against 5%, get a hot spot among them; and how often the block is clustered."""
    rng, found = np.random.default_rng(GROUNDS.index(name)), []
    for run in range(blocks):
        lattice, possible = ground(name, run % PLANTINGS)
        trees = np.flatnonzero(possible)
        focus = trees[np.argsort(np.hypot(*(lattice.xy[trees] - lattice.xy[rng.choice(trees)]).T), kind="stable")[:40]]
        sick = 1.0 * (rng.random(len(lattice)) < np.where(np.isin(np.arange(len(lattice)), focus), 0.6, 0.05))
        found.append(((hotspots(lattice, sick).sig[focus] > 0).any(), clustering(lattice, sick).test.sig > 0))
    hot, clustered = np.mean(found, axis=0)
    return hot, clustered


def _rows(name: str, blocks: int) -> str:
    rates = {share: [100 * false_alarms(test, name, share, blocks) for test in TESTS] for share in (0.05, 0.3)}
    return "\n".join(
        f"| {name} | {share:.0%} | {' | '.join(f'{rate:.1f}' for rate in own)} |" for share, own in rates.items()
    )


def _tables(blocks: int) -> Iterator[str]:
    with ProcessPoolExecutor() as pool:
        yield f"| ground | affected | {' | '.join(f'`{test}`' for test in TESTS)} |\n" + "|---" * (2 + len(TESTS)) + "|"
        yield from pool.map(partial(_rows, blocks=blocks), GROUNDS)
        yield "\n| ground | `hotspots` | `clustering` |\n|---|---|---|"
        for name, (hot, clustered) in zip(GROUNDS, pool.map(partial(focus_found, blocks=blocks // 5), GROUNDS)):
            yield f"| {name} | {hot:.2f} | {clustered:.2f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=1000)
    for line in _tables(parser.parse_args().blocks):
        print(line, flush=True)
