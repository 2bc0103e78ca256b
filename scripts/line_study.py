"""False alarms and power of ``linepattern``, and how often the interval of its mean bearing holds the truth."""

from __future__ import annotations

import sys
from typing import Callable

import numpy as np

from plantation_lattice.analyses.linepattern.line_set import LineSet
from plantation_lattice.analyses.linepattern.statistic import direction, line_pattern
from plantation_lattice.core.arrays import Array, Bools, Floats, as_complex
from plantation_lattice.core.options import Testing
from plantation_lattice.survey.points import GroundLines

Rng = np.random.Generator
Shape = Callable[[Floats, Floats], Bools]
TRUTH, SIDE, LINES, STEM = 1.0, 200, 100, 15
SHAPES: dict[str, Shape] = {
    "a square": lambda x, y: x >= 0,
    "an L": lambda x, y: (x < 80) | (y < 80),
    "a strip": lambda x, y: np.abs(x - y) < 60,
    "two parcels": lambda x, y: np.abs(x - 100) > 50,
    "a ring": lambda x, y: np.abs(np.hypot(x - 100, y - 100) - 70) < 30,
}


def bearings(count: int, kappa: float, directed: bool, rng: Rng) -> Floats:
    """Von Mises about the true bearing."""
    return (TRUTH + rng.vonmises(0, kappa, count) / (1 if directed else 2)) % (2 * np.pi if directed else np.pi)


def spots(shape: str, count: int, rng: Rng) -> Array:
    """Uniform in a shape."""
    x, y = rng.uniform(0, SIDE, (2, 10 * count))
    return (x + 1j * y)[SHAPES[shape](x, y)][:count]


def lines_of(middle: Array, bearing: Floats, length: Floats | float = 0.0) -> GroundLines:
    """One block. A tree with no bearing is standing."""
    block, standing = np.zeros(len(middle), dtype=np.int64), np.isnan(bearing)
    return GroundLines(middle, bearing, length + 0.0 * block, block, ["1"], np.flatnonzero(~standing), standing, {})


def stems(foot: Array, bearing: Floats) -> GroundLines:
    """Lines that start in the stand, and may end outside it."""
    return lines_of(foot + 0.5j * STEM * np.exp(-1j * bearing), bearing, STEM)


def census(shape: str, kappa: float, rng: Rng) -> GroundLines:
    """A planting at 6 m, of which some trees fell."""
    x, y = 6.0 * np.indices((SIDE // 6, SIDE // 6)).reshape(2, -1)
    trees = (x + 1j * y)[SHAPES[shape](x, y)]
    return lines_of(
        trees, np.where(rng.permutation(len(trees)) < LINES, bearings(len(trees), kappa, True, rng), np.nan)
    )


def drains(shape: str, kappa: float, rng: Rng, bundle: int = 1) -> GroundLines:
    """40 lines right across a shape, in bundles about 4 m wide."""
    bearing = np.repeat(bearings(200, kappa, False, rng), bundle)
    offset = np.repeat(rng.uniform(-0.71, 0.71, 200) * SIDE, bundle) + rng.normal(size=len(bearing))
    along, heading = np.linspace(-0.71, 0.71, 300) * SIDE, 1j * np.exp(-1j * bearing)
    path = SIDE * (0.5 + 0.5j) + heading[:, None] * (along + 1j * offset[:, None])
    return _clipped(path, bearing, shape, 40)


def trails(rng: Rng) -> GroundLines:
    """60 aligned lines of 150 m, cut off at the edge of a square."""
    start, bearing = as_complex(rng.uniform(-150, SIDE + 150, (1000, 2))), bearings(1000, 1, False, rng)
    return _clipped(
        start[:, None] + 1j * np.exp(-1j * bearing)[:, None] * np.linspace(0, 150, 60), bearing, "a square", 60
    )


def _clipped(path: Array, bearing: Floats, shape: str, count: int) -> GroundLines:
    """The first ``count`` paths that meet a shape, from where they enter it to where they last leave it."""
    x, y = path.real, path.imag
    inside = SHAPES[shape](x, y) & (np.minimum(x, y) > 0) & (np.maximum(x, y) < SIDE)
    kept = np.flatnonzero(inside.sum(axis=1) > 1)[:count]
    first, last = path[kept, inside[kept].argmax(axis=1)], path[kept, -1 - inside[kept, ::-1].argmax(axis=1)]
    return lines_of((first + last) / 2, bearing[kept], np.abs(last - first))


def gusts(rng: Rng) -> GroundLines:
    """Trees that fell at random places, in 25 patches that each have their own bearing."""
    foot = spots("a square", LINES, rng)
    patch = np.abs(foot[:, None] - spots("a square", 25, rng)).argmin(axis=1)
    return lines_of(foot, (rng.uniform(0, 2 * np.pi, 25)[patch] + rng.vonmises(0, 4, LINES)) % (2 * np.pi))


def clumps(gaps: int, size: int, rng: Rng) -> GroundLines:
    """Stems in gaps about 20 m wide, and any others scattered."""
    foot = np.repeat(spots("a square", gaps, rng), size) + as_complex(rng.normal(0, 5, (gaps * size, 2)))
    return stems(np.append(foot, spots("a square", LINES - len(foot), rng)), bearings(LINES, 2, True, rng))


def cases() -> dict[str, tuple[bool, Callable[[Rng], GroundLines]]]:
    """For each row of the study, whether its lines are directed, and how to make them."""
    return {
        "Points in a square": (True, lambda r: lines_of(spots("a square", LINES, r), bearings(LINES, 0, True, r))),
        "Stems in an L": (True, lambda r: stems(spots("an L", LINES, r), bearings(LINES, 0, True, r))),
        "Drains across a square": (False, lambda r: drains("a square", 0, r)),
        "Aligned points in a ring": (True, lambda r: lines_of(spots("a ring", LINES, r), bearings(LINES, 2, True, r))),
        "Aligned stems in a strip": (True, lambda r: stems(spots("a strip", LINES, r), bearings(LINES, 2, True, r))),
        "Aligned stems in two parcels": (
            True,
            lambda r: stems(spots("two parcels", LINES, r), bearings(LINES, 2, True, r)),
        ),
        "Aligned falls in an L-shaped census": (True, lambda r: census("an L", 2, r)),
        "Aligned drains across an L": (False, lambda r: drains("an L", 4, r)),
        "Aligned drains across a strip": (False, lambda r: drains("a strip", 4, r)),
        "Aligned trails that end inside a square": (False, trails),
        "Patches with their own bearings": (True, gusts),
        "Aligned stems, a quarter of them in one gap": (True, lambda r: clumps(1, 25, r)),
        "Aligned stems in ten gaps": (True, lambda r: clumps(10, 10, r)),
        "Drains in bundles of four": (False, lambda r: drains("a square", 0, r, 4)),
    }


def alarms(case: str, blocks: int) -> Floats:
    """The shares of blocks with p ≤ 0.05: for a bearing, for lying together, and for the layer."""
    (directed, make), rng = cases()[case], np.random.default_rng(0)
    results = (line_pattern(make(rng), directed, Testing(permutations=99, seed=seed)) for seed in range(blocks))
    return np.mean([np.array([*own.question_p[0], own.p_value]) <= 0.05 for own in results], axis=0)


def coverage(count: int, kappa: float, directed: bool, blocks: int) -> float:
    """The share of intervals that hold the true bearing. One with no ends does."""
    rng, turn, held = np.random.default_rng(0), 360 if directed else 180, []
    for _ in range(blocks):
        lines = lines_of(spots("a square", count, rng), bearings(count, kappa, directed, rng))
        found = direction(LineSet(lines.middle, lines.bearing, lines.length, directed, lines.middle[:0]))
        held.append(not abs((found.bearing - np.degrees(TRUTH) + turn / 2) % turn - turn / 2) > found.margin)
    return float(np.mean(held))


if __name__ == "__main__":
    print("| lines | a bearing | together | `P_VALUE` |\n|---|---|---|---|")
    for name in cases():
        rates = alarms(name, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
        print(f"| {name} | {' | '.join(f'{100 * rate:.1f}' for rate in rates)} |", flush=True)
    print("\n| lines | strength 0.24 | 0.45 | 0.70 | 0.95 |\n|---|---|---|---|---|")
    for size, way in ((10, True), (30, False), (100, True)):
        shares = (f"{100 * coverage(size, kappa, way, 1000):.1f}" for kappa in (0.5, 1, 2, 10))
        print(f"| {size}, {'directed' if way else 'undirected'} | {' | '.join(shares)} |")
