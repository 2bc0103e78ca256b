"""The power of ``clustering`` and ``distanceclass`` beside the published tests, at equal false alarms.

Run ``python -m scripts.power``. Ours are run as a user runs them. The published tests' nominal levels are
wrong, so each is given the critical value that makes its false alarms exactly ``ALPHA`` on random fields.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from plantation_lattice.analyses.clustering.statistic import clustering
from plantation_lattice.analyses.distanceclass.pair_counts import classify, hypergeometric_tail
from plantation_lattice.analyses.distanceclass.statistic import distanceclass
from plantation_lattice.core.arrays import Floats
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.lags import sample_lags
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Correction, Testing

ALPHA = 0.05
SIDE = 20
INCIDENCES = (0.05, 0.2, 0.5, 0.8)
RANDOM_FIELDS = 10_000
# The trees most at risk are affected. Risk is white noise plus smoothed noise: here are the smoothing's sds
# across and along the rows, in steps, and the sd of the smooth part against the white.
PATTERNS = {
    "small patches": ((1.0, 1.0), 0.6),
    "broad patches": ((3.0, 3.0), 0.55),
    "runs along rows": ((0.0, 1.5), 0.9),
}
HEADER = (
    "Pattern",
    "Incidence",
    "`clustering`",
    "Verhagen, isolated trees",
    "`distanceclass`",
    "`distanceclass`, a class coloured",
    "Ferrandino, eq. 10",
    "Ferrandino, eq. 9",
)
LATTICE = from_sites(*np.divmod(np.arange(SIDE**2), SIDE))


class Row(NamedTuple):
    """The share of fields in which each test finds a pattern, in the order of ``HEADER``."""

    pattern: str
    incidence: float
    clustering: float
    verhagen: float
    distanceclass: float
    coloured: float
    equation_10: float
    equation_9: float

    def cells(self) -> list[str]:
        """The row as text."""
        return [self.pattern, f"{self.incidence:.0%}", *(f"{share:.2f}" for share in self[2:])]


def power(
    replicates: int = 300, permutations: int = 999, seed: int = 0, incidences: tuple[float, ...] = INCIDENCES
) -> Iterator[Row]:
    """A row for each incidence and pattern, from ``replicates`` fields of 20 x 20 trees."""
    for incidence in incidences:
        affected = round(incidence * SIDE**2)
        rng = np.random.default_rng([seed, affected])
        null = np.sort(published(fields(rng, RANDOM_FIELDS, affected, (0, 0), 0), rng), axis=1)
        for name, (widths, strength) in PATTERNS.items():
            patchy = fields(rng, replicates, affected, widths, strength)
            below = [np.searchsorted(*pair) / RANDOM_FIELDS for pair in zip(null, published(patchy, rng))]
            # Verhagen's range has two ends, as our tests have. Ferrandino's statistics already pool both tails.
            verhagen = np.mean(np.abs(below[0] - 0.5) > 0.5 - ALPHA / 2)
            ferrandino = [np.mean(share > 1 - ALPHA) for share in below[1:]]
            ours = np.mean([_ours(field, permutations) for field in patchy], axis=0)
            yield Row(name, incidence, *map(float, (ours[0], verhagen, *ours[1:], *ferrandino)))


def fields(rng: np.random.Generator, count: int, affected: int, widths: tuple[float, float], strength: float) -> Floats:
    """Fields shaped (count, trees), each with exactly ``affected`` trees affected."""
    risk = rng.normal(size=(count, SIDE, SIDE))
    if strength:
        smooth = ndimage.gaussian_filter(rng.normal(size=(count, 2 * SIDE, 2 * SIDE)), (0, *widths), mode="wrap")
        risk += strength * smooth[:, :SIDE, :SIDE] / smooth.std()
    risk = risk.reshape(count, -1)
    return (risk >= np.sort(risk, axis=1)[:, [-affected]]).astype(float)


def published(batch: Floats, rng: np.random.Generator) -> Floats:
    """For each field: its isolated trees, and over all folded classes the smallest p_hyper and the flags.

    Ties are broken at random, so that a whole-number statistic can have false alarms of exactly ``ALPHA``.
    """
    near = ndimage.maximum_filter(batch.reshape(-1, SIDE, SIDE), (1, 3, 3), mode="constant")
    plot = lattice_samples(LATTICE, batch[0])[0]
    classes = classify(sample_lags(plot, SIDE - 1), folded=True)
    counts = classes.count(batch[:, plot.trees])
    keys, inverse = np.unique(counts * SIDE**3 + classes.pairs, return_inverse=True)
    tails = hypergeometric_tail(keys // SIDE**3, keys % SIDE**3, int(batch[0].sum()), SIDE**2)
    p_hyper = tails[inverse].reshape(counts.shape)
    smallest = -np.log(np.maximum(p_hyper.min(axis=1), 1e-300))
    statistics = np.array([(near == 0).sum(axis=(1, 2)), smallest, (p_hyper <= ALPHA).sum(axis=1)])
    return statistics + 1e-6 * rng.random(statistics.shape)


def _ours(field: Floats, permutations: int) -> tuple[bool, bool, bool]:
    joins = clustering(LATTICE, field, testing=Testing(ALPHA, permutations=permutations)).test
    classes = distanceclass(LATTICE, field, testing=Testing(ALPHA, Correction.FWER, permutations)).test
    return joins.sig != 0, classes.sig != 0, bool(classes.blocks[0].part_sig.any())


def main() -> None:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--permutations", type=int, default=999)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for row in power(arguments.replicates, arguments.permutations, arguments.seed):
        print(f"| {' | '.join(row.cells())} |", flush=True)


if __name__ == "__main__":
    main()
