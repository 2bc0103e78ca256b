"""The runs test against enumeration and the closed form, and the two-phase model against Bartlett (1975)."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, groupby, product
from math import comb

import numpy as np
import pytest

from plantation_lattice.analyses.rowruns.runs import NORMAL_SD, change_tails, count_runs, pools_of
from plantation_lattice.analyses.rowruns.statistic import along_rows, row_runs, two_phase
from plantation_lattice.core.lattice.blocks import from_sites
from plantation_lattice.core.options import Testing

QUICK = Testing(permutations=19)


def analysed(rows, strata=None):
    """Rows drawn as text: S is affected, - unaffected, and a space an empty site."""
    row, col, sick = np.transpose(
        [(r, c, m == "S") for r, text in enumerate(rows) for c, m in enumerate(text) if m != " "]
    )
    codes = strata and np.array([int(strata[position]) for position in col])
    return row_runs(replace(from_sites(row, col), strata=codes), 1.0 * sick, QUICK)


def runs_in(text, strata):
    return sum(mark != " " for (mark, _), _ in groupby(zip(text, strata)))


def all_runs(text, strata):
    """The runs of every arrangement within the strata."""
    groups = [[at for at, mark in enumerate(text) if mark != " " and strata[at] == code] for code in set(strata)]
    found = []
    for picks in product(*(combinations(group, sum(text[at] == "S" for at in group)) for group in groups)):
        sick = set().union(*picks)
        found.append(runs_in([" " if mark == " " else at in sick for at, mark in enumerate(text)], strata))
    return np.array(found)


def p_of(null, seen):
    return min(1, 2 * np.mean(null <= seen), 2 * np.mean(null >= seen))


@pytest.mark.parametrize("strata", [None, "00001111002222"])
def test_rows_with_gaps_equal_enumeration(strata):
    rng = np.random.default_rng(1)
    rows = ["S", "S-", "SS-", "S- S", "SS--", "S- S-", "S - S -", "SSSSSSS-------", "S-S-S-S-S-S-S-"]
    rows += ["-" + "".join(rng.choice(list("SS-- "), rng.integers(3, 14))) for _ in range(60)]
    result, codes = analysed(rows, strata), strata or "0" * 14
    for at, text in enumerate(rows):
        null, seen, runs = all_runs(text, codes), runs_in(text, codes), result.of_rows
        assert (runs.observed[at], runs.expected[at], runs.sd[at]) == pytest.approx((seen, null.mean(), null.std()))
        tested = min(text.count("S"), text.count("-")) > 1 and np.ptp(null)
        assert result.row_tests.p_value[at] == pytest.approx(p_of(null, seen) if tested else np.nan, nan_ok=True), text
        assert bool(result.row_tests.reason[at]) != bool(tested)


@pytest.mark.parametrize("strata", [None, "001110"])
def test_a_block_equals_enumeration(strata):
    rows, codes = ["SS- --", "- S---", "S-- SS"], " ".join([strata or "0" * 6] * 3)
    null, runs = all_runs(" ".join(rows), codes), analysed(rows, strata).of_blocks
    expected = (runs_in(" ".join(rows), codes), null.mean(), null.std())
    assert (runs.observed[0], runs.expected[0], runs.sd[0]) == pytest.approx(expected)


@pytest.mark.parametrize("cases", [(0, 1), (0, 1, 2, 11), (0, 2, 4, 6, 8, 10), (0, 1, 2, 3, 4, 5, 6, 7, 9)])
def test_a_ring_equals_enumeration(cases):
    links, alike = np.array([np.arange(12), (np.arange(12) + 1) % 12]), np.zeros(12, dtype=int)
    every = np.array([np.isin(np.arange(12), sick) for sick in [cases, *combinations(range(12), len(cases))]])
    seen, *others = (every != np.roll(every, 1, axis=1)).sum(axis=1)
    null, pools = np.array(others), pools_of(alike, alike, every[0])
    runs = count_runs(pools, 1, every[0], links, np.ones(12))
    assert (runs.observed[0], runs.expected[0], runs.sd[0]) == pytest.approx((seen, null.mean(), null.std()))
    tails = change_tails(pools, links, runs, np.array([True]))
    assert np.ravel(tails) == pytest.approx([np.mean(null <= seen), np.mean(null >= seen)])


def ways(sick, well, runs):
    """The orders of an unbroken row that have so many runs."""
    few, many = runs // 2 - 1, (runs - 1) // 2
    return comb(sick - 1, few) * comb(well - 1, many) + comb(sick - 1, many) * comb(well - 1, few)


@pytest.mark.parametrize(
    ("trees", "share"), [(70, 0.5), (300, 0.9), (1000, 0.01), (1025, 0.3), (5000, 0.002), (4400, 0.5)]
)
def test_long_rows_equal_the_closed_form(trees, share):
    rng = np.random.default_rng(trees)
    sick = rng.random(trees) < share
    sick[1:] = np.where(rng.random(trees - 1) < 0.04, sick[:-1], sick[1:])
    sick[:2] = True
    result, m = analysed(["".join(np.where(sick, "S", "-"))]), int(sick.sum())
    runs, twice = result.of_rows, 2 * m * (trees - m)
    assert runs.expected[0] == pytest.approx(1 + twice / trees)
    assert runs.sd[0] ** 2 == pytest.approx(twice * (twice - trees) / (trees**2 * (trees - 1)))
    seen, total = int(runs.observed[0]), comb(trees, m)
    counts = [ways(m, trees - m, count) for count in range(2, seen + 1)]
    p_value = min(1, 2 * sum(counts) / total, 2 * (total - sum(counts[:-1])) / total)
    assert (runs.sd[0] > NORMAL_SD) == (trees == 4400)
    assert result.row_tests.p_value[0] == pytest.approx(p_value, rel=0.1 if trees == 4400 else 1e-6)
    assert trees != 4400 or result.row_tests.p_value[0] >= p_value


def test_a_long_row_with_gaps_equals_a_count_from_tree_to_tree():
    text = "".join(np.random.default_rng(3).choice(list("SS------ "), 150))
    orders = Counter({(0, 0, " "): 1})
    for site in text:
        before, orders = orders, Counter()
        for ((cases, runs, last), count), mark in product(before.items(), " " if site == " " else "S-"):
            if cases + (mark == "S") <= text.count("S"):
                orders[cases + (mark == "S"), runs + (mark not in (last, " ")), mark] += count
    seen, kept = runs_in(text, "0" * 150), [(key[1], n) for key, n in orders.items() if key[0] == text.count("S")]
    tail = min(sum(n for runs, n in kept if (runs - seen) * way >= 0) for way in (1, -1)) / sum(n for _, n in kept)
    assert tail < 0.5
    assert analysed([text]).row_tests.p_value[0] == pytest.approx(2 * tail)


def test_bartletts_table_iii_from_table_ii():
    pairs = np.array([[135, 133, 124, 114, 129, 119], [20, 28, 43, 59, 44, 54], [45, 39, 33, 27, 27, 27]])
    model = two_phase(pairs, 2.0)
    assert model.distance.tolist() == [2, 4, 6, 8, 10, 12]
    assert model.observed.round(2).tolist() == [0.75, 0.64, 0.46, 0.27, 0.41, 0.32]
    assert model.fitted(model.distance) == pytest.approx([0.78, 0.61, 0.48, 0.37, 0.29, 0.23], abs=0.015)
    sick, well = model.phases
    assert (sick / well, 1 / sick + 1 / well) == pytest.approx((322 / 878, 1 / model.decay))


def test_pairs_span_gaps_but_never_two_rows():
    rows = ["SS- -S--  SSS--S", "--S", "S-  ---SS-S----S-"]
    result = analysed(rows)
    model = along_rows(result.rows, result.samples[0].trees, result.samples[0].values)
    for lag, count, observed in zip(range(1, 13), model.pairs, model.observed):
        pairs = [(a == "S", b == "S") for row in rows for a, b in zip(row, row[lag:]) if " " not in a + b]
        both_ways = np.vstack([pairs, np.fliplr(pairs)])
        assert (count, observed) == pytest.approx((len(pairs), np.corrcoef(both_ways.T)[0, 1]))
