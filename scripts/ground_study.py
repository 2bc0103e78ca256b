"""Neighbours or the ground? Strata, the second look and the effects' intervals, as Markdown."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from plantation_lattice.analyses.clustering.statistic import clustering, pair_ratio
from plantation_lattice.analyses.spread.statistic import spread
from plantation_lattice.core.arrays import Floats, Ints
from plantation_lattice.core.inference.intervals import Estimate
from plantation_lattice.core.lattice.blocks import Lattice, from_sites
from plantation_lattice.core.options import Pattern, Testing
from plantation_lattice.core.recovery import recover
from plantation_lattice.core.simulation.planting import Design, Form, plant

GROUNDS = ("square", "triangular", "terraces", "irregular")
CLONES = ("clones in alternate rows", "clones in plots")
CAUSES = ("gradient", "edges", "contagion")


@cache
def ground(name: str) -> tuple[Lattice, Floats]:
    """About 1,600 trees in one block, and their positions in spacings."""
    rng = np.random.default_rng(GROUNDS.index(name))
    row, col = np.indices((40, 40)).reshape(2, -1)
    if name == "terraces":
        lattice = recover(plant(Design(Pattern.ROWS, 32, 50, 8.0, 10.0, error=0.06, form=Form.TERRACES), rng).xy)
        return lattice, lattice.xy / 9
    if name == "irregular":
        lattice = recover(rng.random((1600, 2)) * 360)
        return lattice, lattice.xy / 9
    lattice = from_sites(row, col - row // 2, Pattern.TRIANGULAR) if name == "triangular" else from_sites(row, col)
    return lattice, lattice.xy


def surveys(name: str, cause: str, rng: np.random.Generator) -> tuple[Floats, Floats, Ints | None]:
    """Two surveys, and each tree's clone where clones are the cause."""
    lattice, xy = ground(name)
    if cause == "contagion":
        near = cKDTree(xy).query(xy, 7)[1][:, 1:]
        states = [rng.random(len(xy)) < 0.04]
        for _ in range(2):
            states.append(states[-1] | (rng.random(len(xy)) > 0.99 * 0.8 ** states[-1][near].sum(axis=1)))
        return 1.0 * states[1], 1.0 * states[2], None
    clone = None
    if cause == "gradient":
        angle = rng.uniform(0, 2 * np.pi)
        along = xy @ [np.cos(angle), np.sin(angle)]
        chance = 0.03 + 0.22 * (along - along.min()) / np.ptp(along)
    elif cause == "edges":
        sides = ConvexHull(xy).equations
        chance = np.where((xy @ sides[:, :2].T + sides[:, 2]).max(axis=1) > -1.6, 0.25, 0.07)
    else:
        clone = lattice.row % 2 if cause == CLONES[0] else ((xy - xy.min(axis=0)) // 8).sum(axis=1).astype(int) % 2
        chance = np.where(clone, 0.04, 0.16)
    earlier, new = rng.random((2, len(xy))) < chance
    return 1.0 * earlier, 1.0 * (earlier | new), clone


def rates(name: str, cause: str, blocks: int, testing: Testing = Testing()) -> Floats:
    """For each test, the share significant, also significant locally, and covered. Clones are strata.

    A block is covered if its interval holds the mean ratio of all the blocks.
    """
    rng = np.random.default_rng([GROUNDS.index(name), (*CLONES, *CAUSES).index(cause)])
    found = []
    for _ in range(blocks):
        earlier, later, clone = surveys(name, cause, rng)
        lattice = replace(ground(name)[0], strata=clone)
        one, two = clustering(lattice, earlier, testing=testing), spread(lattice, earlier, later, testing=testing)
        counts, contrast = one.counts[0], two.blocks[0].all_round
        ratios = pair_ratio([counts.pairs]) if counts else Estimate(), contrast.ratio if contrast else Estimate()
        tests = ((one.test.sig, one.restricted.local_p[0]), (two.test.sig, two.restricted.local_p[0]))
        found.append([(*test, own.value, own.low, own.high) for test, own in zip(tests, ratios)])
    sig, local_p, ratio, low, high = np.transpose(found)
    truth = ratio.mean(axis=1, keepdims=True)
    return np.mean([np.abs(sig) > 0, local_p <= testing.alpha, (low <= truth) & (truth <= high)], axis=2).T


def main(blocks: int) -> None:
    """Print the table."""
    print("| ground | cause | `clustering` | and `local_p` | covered | `spread` | and `local_p` | covered |")
    print("|---" * 8 + "|")
    for name in GROUNDS:
        for cause in (*CLONES, *CAUSES) if name == "square" else CAUSES:
            label = f"{cause}, as `STRATA`" if cause in CLONES else cause
            cells = " | ".join(f"{100 * rate:.1f}" for rate in rates(name, cause, blocks).ravel())
            print(f"| {name} | {label} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=1000)
    main(parser.parse_args().blocks)
