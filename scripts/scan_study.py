"""How often ``scan`` cries wolf, and how well it finds and outlines planted foci, as Markdown."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plantation_lattice.analyses.scan.statistic import scan
from plantation_lattice.core.arrays import Bools, Floats
from plantation_lattice.core.lattice.blocks import Lattice, from_sites

from .calibration import INCIDENCES, MEASUREMENTS, SETTINGS, random_field
from .off_lattice_study import GROUNDS, PLANTINGS, ground

SIDE, BACKGROUND = 50, 0.05
ROW, COL = np.divmod(np.arange(SIDE * SIDE), SIDE)


class Planted(NamedTuple):
    """A focus, and how often it must be found."""

    trees: int
    incidence: float
    target: float
    in_row: bool = False


FOCI = [Planted(7, 0.9, 0.8), Planted(20, 0.6, 0.93), Planted(50, 0.3, 0.78), Planted(200, 0.17, 0.83)]
FOCI.append(Planted(20, 0.7, 0.95, in_row=True))


def square() -> Lattice:
    """The block in which foci are planted."""
    return from_sites(ROW, COL)


def disc(centre: Floats, trees: int) -> Bools:
    """The trees nearest to a place."""
    return np.isin(np.arange(len(ROW)), np.argsort(np.hypot(ROW - centre[0], COL - centre[1]), kind="stable")[:trees])


def infected(inside: Bools, incidence: float, rng: np.random.Generator) -> Floats:
    """A status with one rate inside and the background outside."""
    return (rng.random(len(inside)) < np.where(inside, incidence, BACKGROUND)).astype(float)


def power(focus: Planted, blocks: int) -> tuple[float, float, float, float]:
    """How often it is found; and then the share covered, the share of the outlines outside it, and extra foci."""
    rng, lattice, found = np.random.default_rng(FOCI.index(focus)), square(), []
    for _ in range(blocks):
        inside = disc(rng.uniform(8, SIDE - 9, 2), focus.trees)
        if focus.in_row:
            start = rng.integers(SIDE - focus.trees)
            inside = (rng.integers(SIDE) == ROW) & (start <= COL) & (start + focus.trees > COL)
        result = scan(lattice, infected(inside, focus.incidence, rng))
        outlined = result.sig > 0
        if (outlined & inside).any():
            found.append((outlined[inside].mean(), 1 - inside[outlined].mean(), len(result.foci) > 1))
    covered, spilt, extra = np.mean(found, axis=0)
    return len(found) / blocks, covered, spilt, extra


def two_as_two(apart: float, blocks: int) -> float:
    """How often two foci of 20 trees at 70%, so many steps apart, come out as two, one on each."""
    rng, lattice, right = np.random.default_rng(int(apart)), square(), 0
    for _ in range(blocks):
        middle, angle = rng.uniform(20, 29, 2), rng.uniform(0, np.pi)
        both = [disc(middle + way * apart / 2 * np.array([np.cos(angle), np.sin(angle)]), 20) for way in (-1, 1)]
        foci = scan(lattice, infected(both[0] | both[1], 0.7, rng)).foci
        right += sorted([bool(own[focus.trees].any()) for own in both] for focus in foci) == [[0, 1], [1, 0]]
    return right / blocks


QUARTERS = {
    "a corner": (ROW < 25) & (COL < 25),
    "a strip": ROW * SIDE + COL < 625,
    "a disc": disc(np.full(2, 24.3), 625),
}


def called_low(quarter: str, blocks: int) -> tuple[float, float]:
    """With a quarter raised by 2 sd: the share of coloured trees that are ordinary and low, and that of it covered."""
    rng, lattice, raised = np.random.default_rng(list(QUARTERS).index(quarter)), square(), QUARTERS[quarter]
    sig = np.array([scan(lattice, rng.normal(10 + 2 * raised)).sig for _ in range(blocks)])
    return (sig[:, ~raised] < 0).sum() / (sig != 0).sum(), (sig[:, raised] > 0).mean()


def false_alarms(values: str, blocks: int) -> float:
    """The share of random blocks with a focus, over the calibration study's patterns and empty sites in turn."""
    settings = [setting for setting in SETTINGS if setting.values == values]
    rng = np.random.default_rng(SETTINGS.index(settings[0]))
    fields = (random_field(settings[turn % len(settings)], rng) for turn in range(blocks))
    return float(np.mean([bool(scan(field.lattice, field.values).foci) for field in fields]))


def ground_alarms(name: str, blocks: int) -> float:
    """The same off the lattice, at 5% and 30% affected in turn."""
    rng, alarms = np.random.default_rng(GROUNDS.index(name)), 0
    for turn in range(blocks):
        lattice = ground(name, turn // 2 % PLANTINGS)[0]
        alarms += bool(scan(lattice, 1.0 * (rng.random(len(lattice)) < (0.05, 0.3)[turn % 2])).foci)
    return alarms / blocks


def clone_alarms(blocks: int) -> tuple[float, float]:
    """The same for clones of 4% and 16% in plots of 8 by 8, without strata and with them."""
    row, col = np.divmod(np.arange(32 * 32), 32)
    rng, lattice, clone = np.random.default_rng(0), from_sites(row, col), (row // 8 + col // 8) % 2
    surveys = 1.0 * (rng.random((blocks, len(row))) < np.where(clone, 0.16, 0.04))
    both = lattice, replace(lattice, strata=clone)
    plain, stratified = np.mean([[bool(scan(own, sick).foci) for own in both] for sick in surveys], axis=0)
    return plain, stratified


def _tables(blocks: int, fields: int) -> Iterator[str]:
    kinds, few = [*INCIDENCES, *MEASUREMENTS], max(fields // 5, 1)
    with ProcessPoolExecutor() as pool:
        yield "| random blocks | with a focus (%) |\n|---|---|"
        for names, study in ((kinds, false_alarms), (list(GROUNDS), ground_alarms)):
            for name, rate in zip(names, pool.map(partial(study, blocks=blocks), names)):
                yield f"| {name} | {100 * rate:.1f} |"
        for name, rate in zip(("clones in plots", "the same, with `STRATA`"), clone_alarms(blocks)):
            yield f"| {name} | {100 * rate:.1f} |"
        yield "\n| focus | found | target | covered | outline outside it | more than one focus |\n" + "|---" * 6 + "|"
        for focus, (found, *shares) in zip(FOCI, pool.map(partial(power, blocks=fields), FOCI)):
            name = f"{focus.trees} trees{' in one row' * focus.in_row} at {focus.incidence:.0%}"
            yield f"| {name} | {' | '.join(f'{own:.2f}' for own in (found, focus.target, *shares))} |"
        yield "\n| steps between the centres of two foci | come out as two |\n|---|---|"
        for apart, rate in zip((10, 25), pool.map(partial(two_as_two, blocks=fields // 2), (10, 25))):
            yield f"| {apart} | {rate:.2f} |"
        yield "\n| quarter raised by 2 sd | coloured trees that are ordinary and low (%) | covered |\n|---|---|---|"
        for name, (low, covered) in zip(QUARTERS, pool.map(partial(called_low, blocks=few), QUARTERS)):
            yield f"| {name} | {100 * low:.1f} | {covered:.2f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=1000, help="random blocks for each row")
    parser.add_argument("--fields", type=int, default=300, help="blocks for each planted focus")
    options = parser.parse_args()
    for line in _tables(options.blocks, options.fields):
        print(line, flush=True)
