"""The correlogram on arrays: what is no period, and its false alarms."""

import numpy as np
from scipy import ndimage

from plantation_lattice.analyses.correlogram.spectrum import periodicity
from plantation_lattice.analyses.correlogram.statistic import correlogram
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.lattice.samples import lattice_samples
from plantation_lattice.core.options import Testing
from support import grid_sites


def patches(rng, width, size=40):
    field = ndimage.gaussian_filter(rng.normal(size=(size + 30, size + 30)), width)[15:-15, 15:-15]
    return field / field.std()


def test_patches_trends_and_lanes_are_no_period():
    rng = np.random.default_rng(3)
    row, col = np.mgrid[:40, :40]
    kinds = [
        lambda: rng.normal(size=row.shape),
        lambda: patches(rng, 3) + 0.2 * rng.normal(size=row.shape),
        lambda: 1.0 * (patches(rng, 1.5) > 1),
        lambda: np.exp(row / 13) + 0.3 * rng.normal(size=row.shape),
        lambda: rng.normal(size=(40, 1)) + rng.normal(size=row.shape),
    ]
    named = []
    for kept in (row >= 0, row % 7 != 3, col % 8 < 4):
        lattice = from_sites(row[kept], col[kept])
        for kind in kinds * 16:
            named.append(periodicity(lattice_samples(lattice, kind()[kept])[0], 0.05).p_value <= 0.05)
    assert np.mean(named) <= 0.07


def test_false_alarms_at_low_incidence():
    rng = np.random.default_rng(4)
    lattice = from_sites(*grid_sites(7, 8, empty=0.1))
    fields = 1.0 * (rng.random((400, len(lattice))) < 0.15)
    tests = [correlogram(lattice, field, testing=Testing(permutations=99)).test.blocks[0] for field in fields]
    assert 0.02 < np.mean([test.part_sig.any() for test in tests]) <= 0.07
