"""How often ``rowruns`` cries wolf on random blocks, and how well it measures known stretches, as Markdown."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import cache

import numpy as np

from plantation_lattice.analyses.rowruns.statistic import row_runs, stretch
from plantation_lattice.core.arrays import Floats
from plantation_lattice.core.lattice.blocks import Lattice, from_sites
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.recovery import recover
from plantation_lattice.core.simulation.planting import Design, Form, plant

INCIDENCES = (0.02, 0.05, 0.2, 0.5)
DESIGNS = {
    "terraces": Design(Pattern.ROWS, 18, 36, 8.0, 10.0, error=0.06, empty=0.05, form=Form.TERRACES),
    "rings": Design(cols=36, error=0.04, form=Form.PIVOT),
}
GROUNDS = ("20 × 20", "20 × 20, 30% empty", "4 × 200, 10% empty", *DESIGNS, "two clones as strata")
_SHAPE = (20, 60)


@cache
def ground(name: str) -> Lattice:
    """Curved rows are recovered from their points. The clones stand in bands of five trees across the rows."""
    rng = np.random.default_rng(GROUNDS.index(name))
    if name in DESIGNS:
        return recover(plant(DESIGNS[name], rng).xy)
    sites = np.indices((4, 200) if name.startswith("4") else (20, 20)).reshape(2, -1)
    empty = 0.3 if "30%" in name else 0.1 if "10%" in name else 0
    lattice = from_sites(*sites[:, rng.random(sites.shape[1]) >= empty])
    return replace(lattice, strata=sites[1] // 5 % 2) if "strata" in name else lattice


def false_alarms(name: str, incidence: float, blocks: int) -> Floats:
    """The shares of tested blocks that are significant, of tested rows with p <= 0.05, and of maps with a colour."""
    lattice, rng = ground(name), np.random.default_rng([GROUNDS.index(name), round(100 * incidence)])
    chance = incidence if lattice.strata is None else incidence * (0.4 + 1.2 * lattice.strata)
    results = [row_runs(lattice, 1.0 * (rng.random(len(lattice)) < chance)) for _ in range(blocks)]
    of_blocks = np.array([own.test.p_value for own in results])
    of_rows = np.concatenate([own.row_tests.p_value for own in results])
    alarms = [np.mean(p_values[~np.isnan(p_values)] <= 0.05) for p_values in (of_blocks, of_rows)]
    return np.array([*alarms, np.mean([(np.abs(own.row_tests.sig) > 0).any() for own in results])])


def known_stretches(sick: float, well: float, blocks: int) -> Floats:
    """On rows that switch status at random: the share of blocks found, and the means of the two estimates."""
    lattice, rng, found = from_sites(*np.indices(_SHAPE).reshape(2, -1)), np.random.default_rng(0), []
    for _ in range(blocks):
        status = [rng.random(_SHAPE[0]) < sick / (sick + well)]
        for luck in rng.random((_SHAPE[1] - 1, _SHAPE[0])):
            status.append(status[-1] ^ (luck < np.where(status[-1], 1 / sick, 1 / well)))
        result = row_runs(lattice, np.where(rng.random(len(lattice)) < 0.2, np.nan, np.transpose(status).ravel()))
        runs = result.of_blocks
        found.append([result.test.sig > 0, *stretch(np.append(runs.sick_length, runs.well_length), runs.changes)])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=1000)
    count = parser.parse_args().blocks
    print(f"| ground | {' | '.join(f'{share:.0%} affected' for share in INCIDENCES)} |\n{'|---' * 5}|")
    for own in GROUNDS:
        cells = (" / ".join(f"{100 * rate:.1f}" for rate in false_alarms(own, share, count)) for share in INCIDENCES)
        print(f"| {own} | {' | '.join(cells)} |", flush=True)
    print("\n| true stretches | blocks found | `len_sick` | `len_well` |\n|---|---|---|---|")
    for sick, well in ((1.3, 12), (2, 18), (5, 10)):
        power, *means = known_stretches(sick, well, 50)
        print(f"| {sick} and {well} | {power:.0%} | {means[0]:.2f} | {means[1]:.1f} |")
