"""Distance classes through processing.run, against a double loop and Ferrandino's (1996) figures."""

from collections import defaultdict
from itertools import combinations
from math import comb

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import NUMBERED, Log, column, data_layer, make_layer, records, run, turned
from scipy import ndimage, stats

from plantation_lattice.analyses.distanceclass.pair_counts import chance_of_flags, strict_level
from support import grid_sites, read_case


def patchy(rng, rows, cols, widths):
    """A fifth of the trees affected, in patches of these widths across and along the rows."""
    risk = ndimage.gaussian_filter(rng.normal(size=(rows, cols)), widths, mode="wrap").ravel()
    return (risk > np.quantile(risk, 0.8)).astype(int)


@pytest.mark.parametrize("pattern", [1, 2, 3])
@pytest.mark.parametrize("folded", [False, True])
def test_counts_equal_a_double_loop(pattern, folded):
    row, col = grid_sites(7, 9, pattern == 2, empty=0.2)
    sick = (np.random.default_rng(3).random(len(row)) < 0.4).astype(float)
    sick[5] = np.nan
    along, known = col + row / 2 * (pattern == 2), np.flatnonzero(~np.isnan(sick))
    ends = defaultdict(list)
    for tail, head in combinations(known, 2):
        step = along[head] - along[tail]
        if pattern != 3 or row[head] == row[tail]:
            ends[row[head] - row[tail], np.floor(abs(step) if folded else step)].append(sick[[tail, head]])
    layer = make_layer({"row": row + 1, "col": np.floor(along).astype(int) + 1, "sick": sick})
    result = run("distanceclass", layer, FIELD="sick", PATTERN=pattern, FOLDED=folded, PERMUTATIONS=19, **NUMBERED)
    found = {(record["lag_row"], record["lag_col"]): record for record in records(result["OUTPUT"])}
    assert found.keys() == ends.keys()
    every, both = comb(len(known), 2), comb(int(sick[known].sum()), 2)
    for lag, record in found.items():
        statuses = np.array(ends[lag])
        pairs, count = len(statuses), int(statuses.prod(axis=1).sum())
        null = stats.hypergeom(every, both, pairs)
        table = [[count, pairs - count], [both - count, every - both - pairs + count]]
        assert (record["pairs"], record["affected"]) == (pairs, count)
        assert [record[name] for name in ("scf", "expected", "p_hyper", "chi2")] == pytest.approx(
            [
                count / pairs,
                pairs * both / every,
                min(null.cdf(count), null.sf(count - 1)),
                stats.chi2_contingency(table)[0],
            ]
        )
        if not folded:
            varies = np.ptp(statuses, axis=0).all()
            assert record["corr"] == (pytest.approx(np.corrcoef(statuses.T)[0, 1], abs=1e-9) if varies else None)


def test_ferrandinos_figures():
    """His example: 21 of 8 x 12 plants, so 210 of 4,560 pairs in 95 classes."""
    row, col = grid_sites(12, 8)
    sick = np.random.default_rng(0).permutation(np.arange(96) < 21).astype(int)
    result = run("distanceclass", make_layer({"row": row, "col": col, "s": sick}), FIELD="s", FOLDED=True, **NUMBERED)
    (block,) = records(result["SUMMARY"])
    assert (sum(column(result["OUTPUT"], "pairs")), sum(column(result["OUTPUT"], "affected"))) == (4560, 210)
    assert (block["classes"], round(block["eq10_beta"], 5)) == (95, 0.00054)
    assert block["eq9_flags"] == sum(p <= 0.05 for p in column(result["OUTPUT"], "p_hyper"))
    assert block["eq9_p"] == pytest.approx(stats.binom.sf(block["eq9_flags"] - 1, 95, 0.1))
    assert round(chance_of_flags(15, 95, 0.05), 3) == 0.050
    assert chance_of_flags(41, 95, 0.05) < 1e-9
    assert round(strict_level(1000, 0.05), 7) == 0.0000513


@pytest.mark.parametrize(
    ("widths", "direction"), [((0.01, 2), "along rows"), ((2, 0.5), "across rows"), ((1, 2), "neither")]
)
def test_direction_is_judged_on_the_ground(widths, direction, tmp_path):
    """Trees stand 3 m apart in rows 6 m apart, so patches twice as many steps long as wide are round."""
    row, col = grid_sites(30, 50)
    layer = make_layer({"s": patchy(np.random.default_rng(5), 30, 50, widths)}, turned(row, col, gap=6))
    result = run("distanceclass", layer, FIELD="s", PERMUTATIONS=199, REPORT=str(tmp_path / "report.html"))
    (block,) = records(result["SUMMARY"])
    assert (result["VERDICT"], block["direction"]) == ("clustered", direction)
    assert block["core_size"] >= 2
    assert not result["OUTPUT"].extent().intersects(layer.extent())
    if direction == "neither":
        # From the bivariate normal: a risk with correlation exp(-(d / 12)²), cut at its 80th centile.
        assert (block["reach_alng"], block["reach_acrs"]) == pytest.approx((10.5, 12.4), rel=0.25)


def test_the_case_of_diseased_edge_rows_is_clustered():
    case = read_case("edge_rows.csv")
    layer = make_layer({"sick": case["sick"]}, np.column_stack([case["x"], case["y"]]))
    result = run("distanceclass", layer, FIELD="sick")
    assert (result["VERDICT"], column(result["SUMMARY"], "verdict")) == ("clustered", ["clustered"])


@pytest.mark.parametrize("triangular", [False, True])
def test_bearing_and_order_change_nothing(triangular):
    rng = np.random.default_rng(6)
    row, col = grid_sites(14, 22, triangular)
    sick, answers = patchy(rng, 14, 22, 0.5), []
    for degrees in (27, 200):
        order = rng.permutation(len(row))
        layer = make_layer({"s": sick[order]}, turned(row, col, degrees, triangular=triangular)[order])
        result = run("distanceclass", layer, FIELD="s", PERMUTATIONS=199)
        classes = sorted((r["lag_row"], r["pairs"], r["affected"], r["q_value"]) for r in records(result["OUTPUT"]))
        answers.append((result["FINDING"], classes))
    assert answers[0] == answers[1]


def test_endive_is_clustered_and_its_joins_are_those_of_spdep():
    result = run("distanceclass", data_layer("endive_footrot.csv"), FIELD="disease", **NUMBERED)
    nearest = [r for r in records(result["OUTPUT"]) if abs(r["lag_row"]) + abs(r["lag_col"]) == 1]
    assert result["VERDICT"] == "clustered"
    assert sum(r["affected"] for r in nearest) == 217
    assert sum(r["expected"] for r in nearest) == pytest.approx(114.674380)


def test_limits_and_untestable_blocks(tmp_path):
    row, col = grid_sites(6, 6)
    layer = make_layer({"row": row, "col": col, "some": (row < 2).astype(int), "one": (row + col == 0).astype(int)})
    log, settings = Log(), {**NUMBERED, "REPORT": str(tmp_path / "report.html"), "PATTERN": 3}
    some, single = (run("distanceclass", layer, log, FIELD=field, **settings) for field in ("some", "one"))
    assert (single["VERDICT"], single["OUTPUT"].featureCount()) == ("not testable", 0)
    assert single["OUTPUT"].fields() == some["OUTPUT"].fields()
    assert "second axis" in log.text
    with pytest.raises(QgsProcessingException, match="from 1 to 100"):
        run("distanceclass", layer, FIELD="some", MAX_LAG=0, **NUMBERED)
