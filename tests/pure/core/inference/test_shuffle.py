"""The shuffles are fair, and the shuffle test and corrections equal their definitions."""

import numpy as np
import pytest
from scipy import stats

from plantation_lattice.core.inference.corrections import correct, sig_class
from plantation_lattice.core.inference.shuffle_test import Trial, shuffle_test
from plantation_lattice.core.inference.shuffles import count_bits, pack, packed_shuffles
from plantation_lattice.core.options import Correction, Testing


def unpack(bits, used):
    return np.unpackbits(bits.view(np.uint8), axis=1, bitorder="little")[:, :used].T


@pytest.mark.parametrize(("sites", "affected"), [(40, 9), (700, 3), (700, 140), (700, 350), (700, 600)])
def test_packed_shuffles_are_uniform(sites, affected):
    batches = packed_shuffles(np.arange(sites) < affected, np.random.default_rng(0), 20_001)
    drawn = np.concatenate([unpack(*batch) for batch in batches])
    assert drawn.sum(axis=1).tolist() == [affected] * 20_001
    share = affected / sites
    scatter = np.sum((drawn.mean(axis=0) - share) ** 2) * len(drawn) / (share * (1 - share))
    assert 0.001 < stats.chi2.cdf(scatter, sites - 1) < 0.999
    half = drawn[:, : sites // 2].sum(axis=1).astype(float)
    assert half.var() == pytest.approx(stats.hypergeom.var(sites, affected, sites // 2), rel=0.04)
    assert abs(np.corrcoef(half[1:], half[:-1])[0, 1]) < 0.025


def test_bits_are_counted():
    arrangements = np.random.default_rng(0).random((70, 10_001)) < 0.6
    assert count_bits(pack(arrangements))[:70].tolist() == arrangements.sum(axis=1).tolist()


def test_corrections():
    p_values = np.array([0.04, np.nan, 0.001, 0.03, 0.5])
    np.testing.assert_allclose(correct(p_values, Correction.FDR), [0.16 / 3, np.nan, 0.004, 0.16 / 3, 0.5])
    np.testing.assert_allclose(correct(p_values, Correction.FWER), [0.09, np.nan, 0.004, 0.09, 0.5])
    np.testing.assert_array_equal(correct(p_values, Correction.NONE), p_values)


def test_classes_include_their_limits():
    sig = sig_class(np.array([0.0501, 0.05, 0.01, 1 / 1000, np.nan]), np.array([1, -1, 1, -1, 1]), 0.05)
    np.testing.assert_array_equal(sig, [0, -1, 2, -3, np.nan])


def normal_trial(observed, fingerprint, scored):
    observed = np.array(observed, dtype=float)
    return Trial(observed, lambda rng, count: [rng.normal(size=(count, len(observed)))], 10, fingerprint, scored)


@pytest.mark.parametrize("scored", [False, True])
def test_trying_several_statistics_is_paid_for(scored):
    testing = Testing(correction=Correction.FWER, permutations=49_999)
    (test,) = shuffle_test([normal_trial([0.3, -2.5, 1.0], 1, scored)], testing).blocks
    single = 2 * stats.norm.sf([0.3, 2.5, 1.0])
    assert test.part_p == pytest.approx(single, rel=0.15)
    assert test.part_q == pytest.approx(1 - (1 - single) ** 3, rel=0.15)
    assert (test.sig, test.part_sig.tolist()) == (-1, [0, -1, 0])


def test_only_the_blocks_that_need_them_get_more_shuffles():
    tests = shuffle_test([normal_trial([9 if at == 7 else 0.5], at, True) for at in range(100)], Testing()).blocks
    assert [at for at, test in enumerate(tests) if test.shuffles > 999] == [7]
    assert tests[7].sig == 3
