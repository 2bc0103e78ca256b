"""Strata, the restricted permutation test and the effects of clustering and spread, through processing.run."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import NUMBERED, Log, make_layer, records, run

from scripts.studies import confounding
from support import grid_sites, read_case

FIELDS = {"clustering": {"FIELD": "a"}, "spread": {"FIELD": "a", "LATER_FIELD": "b"}}
both = pytest.mark.parametrize("name", FIELDS)


def test_clones_are_no_spread_once_they_are_strata(tmp_path):
    case, log = read_case("alternate_clones.csv"), Log()
    clone, earlier, later = case["clone"].astype(object), case["earlier"], case["later"]
    clone[0] = "stray"
    layer = make_layer({"a": earlier, "b": later, "clone": clone}, np.column_stack([case["x"], case["y"]]))
    assert run("spread", layer, **FIELDS["spread"])["VERDICT"] == "spreading"
    result = run("spread", layer, log, **FIELDS["spread"], STRATA=["clone"], REPORT=str(tmp_path / "report.html"))
    assert result["VERDICT"] == run("clustering", layer, FIELD="b", STRATA=["clone"])["VERDICT"] == "random"
    assert records(result["SUMMARY"])[0]["local_p"] is None
    assert "stray in block 1 (1)" in log.text
    assert f"{later[clone == 'B'].mean():.1%}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    near = np.array([tree["near_then"] for tree in records(result["OUTPUT"])])
    chance = np.array([later[(clone == name) & (earlier == 0)].mean() for name in clone[earlier == 0]])
    for row in records(result["TABLE"]):
        if row["direction"] == "all":
            assert row["expected"] == pytest.approx(chance[near[earlier == 0] == row["neighbours"]].sum())


@both
def test_strata_that_cannot_serve(name):
    row, col = grid_sites(12, 12)
    earlier, later = 1 * (row < 4), 1 * (row < 7)
    layer = make_layer({"row": row, "col": col, "a": earlier, "b": later, "id": np.arange(144), "line": row})
    for strata, message in (("a", "the one being tested"), ("id", "no other tree shares")):
        with pytest.raises(QgsProcessingException, match=message):
            run(name, layer, **FIELDS[name], **NUMBERED, STRATA=[strata])
    assert "within each stratum" in run(name, layer, **FIELDS[name], **NUMBERED, STRATA=["line"])["FINDING"]


def test_many_strata_take_their_sd_from_the_shuffles(tmp_path):
    row, col = grid_sites(30, 30)
    sick = 1 * (np.random.default_rng(0).random(900) < 0.3)
    layer, report = make_layer({"row": row, "col": col, "a": sick, "line": row}), tmp_path / "report.html"
    result = run("clustering", layer, FIELD="a", **NUMBERED, STRATA=["line"], NEIGHBOURS=4, REPORT=str(report))
    # Each row then stands alone, with Moran's moments for a chain of 30.
    two, three, four = np.cumprod([(np.bincount(row, sick) - step) / (30 - step) for step in range(4)], axis=0)[1:]
    (block,) = records(result["SUMMARY"])
    assert block["join_exp"] == pytest.approx(29 * two.sum())
    assert block["join_sd"] ** 2 == pytest.approx(sum(29 * two + 56 * three + 756 * four - (29 * two) ** 2), rel=0.15)
    assert "estimated from the shuffles" in report.read_text(encoding="utf-8")


@both
def test_the_finding_tells_the_blocks_apart(name, tmp_path):
    rng, (row, col) = np.random.default_rng(3), np.indices((40, 40)).reshape(2, -1)
    rim = rng.random((2, 1600)) < np.where((row % 39 == 0) | (col % 39 == 0), 0.6, 0.05)
    earlier, later = np.hstack([confounding.surveys("square", "contagion", rng)[:2], [rim[0], rim.any(axis=0)]])
    columns = {"row": np.tile(row, 2), "col": np.tile(col, 2), "a": earlier, "b": later}
    layer, report = make_layer({**columns, "part": np.repeat([1, 2], 1600)}), tmp_path / "report.html"
    result = run(name, layer, **FIELDS[name], **NUMBERED, BLOCK_FIELD="part", REPORT=str(report))
    first, second = records(result["SUMMARY"])
    assert first["local_p"] <= 0.05 < second["local_p"]
    assert 1 < first["ratio_lo"] < first["ratio"] < first["ratio_hi"]
    assert result["FINDING"].startswith("Over all 2 blocks, a ")
    assert "allowed for. In block 2, a broad patch, a trend or the edge could explain" in result["FINDING"]
    assert f"of the ratio: {first['ratio_lo']:.1f} to " in report.read_text(encoding="utf-8")
