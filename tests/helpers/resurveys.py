"""Simulated plantings, and later surveys of them whose true trees are known."""

import numpy as np

from plantation_lattice.analyses.matchsurvey import SurveyKind
from plantation_lattice.analyses.matchsurvey.statistic import by_position
from plantation_lattice.core.arrays import as_complex, as_xy
from plantation_lattice.core.graph.natural_neighbours import typical_spacing
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design, RowForm, Stand
from plantation_lattice.core.simulation.estate import simulate

SPACING = 9.0
PLANTINGS = {
    "triangular": {"pattern": Pattern.TRIANGULAR},
    "square": {"pattern": Pattern.SQUARE},
    "rectangular": {"pattern": Pattern.RECTANGULAR, "row_gap": 2 * SPACING},
    "terraces": {"pattern": Pattern.ROWS, "form": RowForm.TERRACES},
}


def planted(name, seed, rows=30, cols=40, error=0.05, empty=0.05):
    design = Design(rows=rows, cols=cols, azimuth=seed * 37 % 180, error=error, empty=empty, **PLANTINGS[name])
    return simulate([Stand(design)], seed).planting.xy


def noise(rng, count, error):
    return rng.normal(0, error * SPACING, (count, 2))


def flight(trees, seed, shift=2.0, turn=0.5, warp=0.0):
    """Return the records of a second flight, and each record's tree (-1 if it is new).

    It has an error of 7%, with 5% of the trees gone and 2% new, and is turned about a corner and shifted.
    """
    rng = np.random.default_rng(seed)
    kept = np.flatnonzero(rng.random(len(trees)) > 0.05)
    new = trees[rng.choice(len(trees), len(trees) // 50)] + rng.uniform(-1, 1, (len(trees) // 50, 2)) * SPACING
    point = as_complex(np.vstack([trees[kept] + noise(rng, len(kept), 0.07), new]) - trees[0])
    wave = 2 * np.pi / np.abs(point).max()
    point += warp * SPACING * (np.sin(wave * point.imag) + 1j * np.cos(wave * point.real))
    point *= np.exp(1j * np.radians(rng.uniform(-turn, turn)))
    point += shift * SPACING * rng.random() ** 0.5 * np.exp(2j * np.pi * rng.random())
    return as_xy(point) + trees[0], np.append(kept, np.full(len(new), -1))


def waypoints(trees, seed):
    """Return records of 5% of the trees with an error of 15%, and each record's tree."""
    rng = np.random.default_rng(seed)
    kept = rng.choice(len(trees), len(trees) // 20, replace=False)
    return trees[kept] + noise(rng, len(kept), 0.15), kept


def matched(trees, records, kind=SurveyKind.FULL, **options):
    barred, first = np.zeros(len(trees), dtype=bool), np.arange(len(records))
    return by_position(trees, records, barred, first, typical_spacing(trees), kind, **options)


def judged(match, truth):
    """Return for each match whether it is right, and whether it is called sure."""
    found = np.flatnonzero(match.record >= 0)
    return truth[match.record[found]] == found, match.outcome[found] == 0
