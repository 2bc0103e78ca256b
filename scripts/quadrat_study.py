"""False alarms of the beta-binomial test, and how often the power law's intervals hold 1, on random blocks."""

from __future__ import annotations

import numpy as np

from plantation_lattice.analyses.patternscale.incidence import affected_counts, beta_binomial, power_law
from plantation_lattice.analyses.patternscale.quadrats import Nest, nest
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.quadrats import quadrat_grid
from plantation_lattice.core.lattice.samples import lattice_samples

BLOCKS = 1000
LATTICE = from_sites(*np.indices((20, 20)).reshape(2, -1))


def random_block(incidence: float, rng: np.random.Generator) -> Nest:
    """With a tenth of its sites empty."""
    sick, empty = rng.random((2, len(LATTICE))) < [[incidence], [0.1]]
    return nest(quadrat_grid(lattice_samples(LATTICE, np.where(empty, np.nan, sick))[0], numbered=True))


def alarms(block: Nest) -> list[bool]:
    """Whether the test rejects the binomial at 2x2, 4x4 and 8x8."""
    return [beta_binomial(affected_counts(block, own), own.trees).p_value <= 0.05 for own in block.levels[1:4]]


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    print("| affected | 2x2 | 4x4 | 8x8 |\n|---|---|---|---|")
    for share in (0.05, 0.2, 0.5):
        rates = np.mean([alarms(random_block(share, generator)) for _ in range(BLOCKS)], axis=0)
        print(f"| {share:.0%} | {' | '.join(f'{100 * rate:.1f}' for rate in rates)} |")
    laws = [power_law([random_block(own, generator) for own in np.linspace(0.04, 0.4, 8)]) for _ in range(BLOCKS)]
    held = np.mean([[own.low < 1 < own.high for own in (law.a, law.b)] for law in laws if law], axis=0)
    print(f"\nThe power law's intervals hold A in {held[0]:.1%} of estates, and b in {held[1]:.1%}.")
