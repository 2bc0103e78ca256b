"""The false alarms and power of ``linepattern``, and the coverage of the interval of its mean bearing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable

import numpy as np

from plantation_lattice.analyses.linepattern.statistic import LineSet, direction, line_pattern
from plantation_lattice.core.arrays import Array, Bools, Floats, as_complex
from plantation_lattice.core.options import Testing
from plantation_lattice.survey.points import GroundLines

from . import Rng, Row, in_parallel, percentages, replicate, table

Shape = Callable[[Floats, Floats], Bools]
TRUTH, SIDE, LINES, STEM = 1.0, 200, 100, 15
SHAPES: dict[str, Shape] = {
    "a square": lambda x, y: x >= 0,
    "an L": lambda x, y: (x < 80) | (y < 80),
    "a strip": lambda x, y: np.abs(x - y) < 60,
    "two parcels": lambda x, y: np.abs(x - 100) > 50,
    "a ring": lambda x, y: np.abs(np.hypot(x - 100, y - 100) - 70) < 30,
}


# For each case, whether its lines are directed, and how to draw them.
CASES: dict[str, tuple[bool, Callable[[Rng], GroundLines]]] = {
    "Points in a square": (True, lambda rng: _points("a square", 0, rng)),
    "Stems in an L": (True, lambda rng: _scattered_stems("an L", 0, rng)),
    "Drains across a square": (False, lambda rng: _drains("a square", 0, rng)),
    "Aligned points in a ring": (True, lambda rng: _points("a ring", 2, rng)),
    "Aligned stems in a strip": (True, lambda rng: _scattered_stems("a strip", 2, rng)),
    "Aligned stems in two parcels": (True, lambda rng: _scattered_stems("two parcels", 2, rng)),
    "Aligned falls in an L-shaped census": (True, lambda rng: _falls("an L", 2, rng)),
    "Aligned drains across an L": (False, lambda rng: _drains("an L", 4, rng)),
    "Aligned drains across a strip": (False, lambda rng: _drains("a strip", 4, rng)),
    "Aligned trails that end inside a square": (False, lambda rng: _trails(rng)),
    "Patches with their own bearings": (True, lambda rng: _gusts(rng)),
    "Aligned stems, a quarter of them in one gap": (True, lambda rng: _stems_in_gaps(1, 25, rng)),
    "Aligned stems in ten gaps": (True, lambda rng: _stems_in_gaps(10, 10, rng)),
    "Drains in bundles of four": (False, lambda rng: _drains("a square", 0, rng, 4)),
}


def alarm_study(runs: int = 200) -> Iterator[str]:
    """Tabulate how often each case is found to favour a bearing, or to lie together."""
    return table(["lines", "a bearing", "together", "`P_VALUE`"], in_parallel(_alarm_row, CASES, runs))


def _alarm_row(case: str, runs: int) -> Row:
    return [case, *percentages(alarms(case, runs))]


def alarms(case: str, runs: int) -> Floats:
    """Return the shares of blocks with p <= 0.05: for a bearing, for lying together, and for the layer."""
    directed, draw = CASES[case]

    def test(block: tuple[GroundLines, int]) -> Bools:
        lines, seed = block
        result = line_pattern(lines, directed, Testing(permutations=99, seed=seed))
        return np.array([*result.question_p[0], result.p_value]) <= 0.05

    # Each block's test has a seed of its own.
    return replicate(lambda seed, rng: (draw(rng), seed), test, range(runs), runs, 0).mean(axis=0)


def bearing_study(runs: int = 1000) -> Iterator[str]:
    """Tabulate the coverage of the interval of the mean bearing. The columns are the strengths that the kappas give."""
    rows = (
        [
            f"{count}, {'directed' if directed else 'undirected'}",
            *percentages(coverage(count, kappa, directed, runs) for kappa in (0.5, 1, 2, 10)),
        ]
        for count, directed in ((10, True), (30, False), (100, True))
    )
    return table(["lines", "strength 0.24", "0.45", "0.70", "0.95"], rows)


def coverage(count: int, kappa: float, directed: bool, runs: int) -> float:
    """Return the share of intervals that hold the true bearing. An interval with no ends holds it."""
    turn = 360 if directed else 180

    def draw(shape: str, rng: Rng) -> GroundLines:
        return lines_of(spots(shape, count, rng), bearings(count, kappa, directed, rng))

    def covers(lines: GroundLines) -> bool:
        found = direction(LineSet(lines.middle, lines.bearing, lines.length, directed, lines.middle[:0]))
        return not abs((found.bearing - np.degrees(TRUTH) + turn / 2) % turn - turn / 2) > found.margin

    return float(replicate(draw, covers, ["a square"], runs, 0).mean())


def bearings(count: int, kappa: float, directed: bool, rng: Rng) -> Floats:
    """Draw bearings from a von Mises distribution about the true one."""
    return (TRUTH + rng.vonmises(0, kappa, count) / (1 if directed else 2)) % (2 * np.pi if directed else np.pi)


def spots(shape: str, count: int, rng: Rng) -> Array:
    """Draw uniform points in a shape, as complex numbers."""
    x, y = rng.uniform(0, SIDE, (2, 10 * count))
    return (x + 1j * y)[SHAPES[shape](x, y)][:count]


def lines_of(middle: Array, bearing: Floats, length: Floats | float = 0.0) -> GroundLines:
    """Return the lines as one block. A tree with no bearing is standing."""
    block, standing = np.zeros(len(middle), dtype=np.int64), np.isnan(bearing)
    return GroundLines(middle, bearing, length + 0.0 * block, block, ["1"], np.flatnonzero(~standing), standing, {})


def _points(shape: str, kappa: float, rng: Rng) -> GroundLines:
    return lines_of(spots(shape, LINES, rng), bearings(LINES, kappa, True, rng))


def _scattered_stems(shape: str, kappa: float, rng: Rng) -> GroundLines:
    return _stems(spots(shape, LINES, rng), bearings(LINES, kappa, True, rng))


def _stems(foot: Array, bearing: Floats) -> GroundLines:
    """Return lines that start at these feet in the stand, and may end outside it."""
    return lines_of(foot + 0.5j * STEM * np.exp(-1j * bearing), bearing, STEM)


def _falls(shape: str, kappa: float, rng: Rng) -> GroundLines:
    """Draw a census of a planting at 6 m, in which some trees fell."""
    x, y = 6.0 * np.indices((SIDE // 6, SIDE // 6)).reshape(2, -1)
    trees = (x + 1j * y)[SHAPES[shape](x, y)]
    return lines_of(
        trees, np.where(rng.permutation(len(trees)) < LINES, bearings(len(trees), kappa, True, rng), np.nan)
    )


def _drains(shape: str, kappa: float, rng: Rng, bundle: int = 1) -> GroundLines:
    """Draw 40 lines right across a shape, in bundles about 4 m wide."""
    bearing = np.repeat(bearings(200, kappa, False, rng), bundle)
    offset = np.repeat(rng.uniform(-0.71, 0.71, 200) * SIDE, bundle) + rng.normal(size=len(bearing))
    along, heading = np.linspace(-0.71, 0.71, 300) * SIDE, 1j * np.exp(-1j * bearing)
    path = SIDE * (0.5 + 0.5j) + heading[:, None] * (along + 1j * offset[:, None])
    return _clipped(path, bearing, shape, 40)


def _trails(rng: Rng) -> GroundLines:
    """Draw 60 aligned lines of 150 m, cut off at the edge of a square."""
    start, bearing = as_complex(rng.uniform(-150, SIDE + 150, (1000, 2))), bearings(1000, 1, False, rng)
    return _clipped(
        start[:, None] + 1j * np.exp(-1j * bearing)[:, None] * np.linspace(0, 150, 60), bearing, "a square", 60
    )


def _clipped(path: Array, bearing: Floats, shape: str, count: int) -> GroundLines:
    """Return the first ``count`` paths that meet a shape, from where they enter it to where they last leave it."""
    x, y = path.real, path.imag
    inside = SHAPES[shape](x, y) & (np.minimum(x, y) > 0) & (np.maximum(x, y) < SIDE)
    kept = np.flatnonzero(inside.sum(axis=1) > 1)[:count]
    first, last = path[kept, inside[kept].argmax(axis=1)], path[kept, -1 - inside[kept, ::-1].argmax(axis=1)]
    return lines_of((first + last) / 2, bearing[kept], np.abs(last - first))


def _gusts(rng: Rng) -> GroundLines:
    """Draw trees that fell at random places, in 25 patches that each have their own bearing."""
    foot = spots("a square", LINES, rng)
    patch = np.abs(foot[:, None] - spots("a square", 25, rng)).argmin(axis=1)
    return lines_of(foot, (rng.uniform(0, 2 * np.pi, 25)[patch] + rng.vonmises(0, 4, LINES)) % (2 * np.pi))


def _stems_in_gaps(gaps: int, size: int, rng: Rng) -> GroundLines:
    """Draw stems in gaps about 20 m wide, and scatter any others."""
    foot = np.repeat(spots("a square", gaps, rng), size) + as_complex(rng.normal(0, 5, (gaps * size, 2)))
    return _stems(np.append(foot, spots("a square", LINES - len(foot), rng)), bearings(LINES, 2, True, rng))
