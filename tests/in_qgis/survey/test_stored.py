"""Stored grid fields are trusted only as far as the map bears them out."""

import numpy as np
import pytest
from running import NUMBERED, Log, column, data_layer, make_layer, records, run, turned

from support import grid_sites

KINDS = ["square", "triangular", "rows"]


def planting(kind, seed=0, degrees=27):
    row, col = grid_sites(22, 26, triangular=kind == "triangular")
    slide = np.random.default_rng(seed).uniform(-0.5, 0.5, 22)[row] * (kind == "rows")
    gap = 6.0 if kind == "rows" else 3.0
    return row, col, turned(row, col + slide, degrees, gap=gap, seed=seed, triangular=kind == "triangular")


def fit(xy):
    """The grid fields that a fit stores, as arrays."""
    trees = records(run("fitlattice", make_layer({}, xy))["OUTPUT"])
    numeric = {"grid_row", "grid_col", "grid_dist"}
    return {name: np.array([tree[name] for tree in trees], float if name in numeric else object) for name in trees[0]}


def joined(*parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def blank(fields, count):
    return {name: np.full(count, np.nan if old.dtype.kind == "f" else None, old.dtype) for name, old in fields.items()}


def counts(layer, log=None):
    blocks = records(run("clustering", layer, log, FIELD="sick", PERMUTATIONS=19)["SUMMARY"])
    return sorted((block["trees"], block["affected"], block["join_obs"], block["iso_obs"]) for block in blocks)


def status(count, seed=1):
    return (np.random.default_rng(seed).random(count) < 0.15).astype(int)


def sites(layer, log=None):
    cells = records(run("hotspots", layer, log, FIELD="id")["CELLS"])
    return {int(cell["value"]): (cell["grid_row"], cell["grid_col"]) for cell in cells}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pasted", [False, True])
def test_trees_added_to_a_fitted_layer_are_tested(kind, pasted):
    row, col, xy = planting(kind)
    new = (np.hypot(*(xy - xy[300]).T) < 7.6) | ((row == 5) & (col > col[row == 5].max() - 6))
    xy, sick = np.vstack([xy[~new], xy[new]]), np.append(status((~new).sum()), np.ones(new.sum(), int))
    old = fit(xy[: (~new).sum()])
    added = {name: cells[:1].repeat(new.sum()) for name, cells in old.items()} if pasted else blank(old, new.sum())
    log, layer = Log(), make_layer({**joined(old, added), "sick": sick}, xy)
    assert counts(layer, log) == counts(make_layer({"sick": sick}, xy))
    assert any("out of date" in warning for warning in log.warnings)
    assert run("hotspots", layer, FIELD="sick")["VERDICT"] == "hot spot"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("moved", ["scattered", "together", "all"])
def test_moved_trees_are_tested_where_they_stand(kind, moved):
    row, col, xy = planting(kind)
    fields, sick, rng = fit(xy), 1 * ((row >= 3) & (row < 8) & (col >= 3) & (col < 8)), np.random.default_rng(3)
    now, patch = xy.copy(), np.flatnonzero(sick)
    others = rng.choice(np.flatnonzero(row > 11), 25, replace=False) if moved == "scattered" else patch + 26 * 11 + 9
    now[patch], now[others] = xy[others], xy[patch]
    now = rng.permutation(xy) if moved == "all" else now
    assert counts(make_layer({**fields, "sick": sick}, now)) == counts(make_layer({"sick": sick}, now))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("size", "degrees"), [(572, 27), (572, 70), (78, 50)])
def test_two_fitted_layers_merged_stay_two_blocks(kind, size, degrees):
    first, second = planting(kind)[2], planting(kind, 5, degrees)[2][:size] + 400
    xy, sick = np.vstack([first, second]), status(572 + size)
    found = counts(make_layer({**joined(fit(first), fit(second)), "sick": sick}, xy))
    assert found == counts(make_layer({"sick": sick}, xy))
    assert [trees for trees, *_ in found] == [size, 572]


@pytest.mark.parametrize("kind", KINDS)
def test_numbers_corrected_by_hand_are_kept_beside_new_trees(kind):
    xy = planting(kind)[2]
    fields = fit(xy)
    fields["grid_col"][[100, 101]] = fields["grid_col"][[101, 100]]
    fields["grid_flag"][200], fields["grid_block"][:] = "off-grid", "North"
    expected = dict(enumerate(zip(fields["grid_row"].tolist(), fields["grid_col"].tolist())))
    log = Log()
    assert sites(make_layer({**fields, "id": np.arange(572)}, xy), log) == expected
    assert not any("out of date" in warning for warning in log.warnings)
    assert any("corrected by hand" in warning for warning in log.warnings)
    for name, cells in blank(fields, 1).items():
        fields[name][300] = cells[0]
    layer = make_layer({**fields, "id": np.arange(572)}, xy)
    assert sites(layer) == expected
    assert column(run("hotspots", layer, FIELD="id")["SUMMARY"], "block") == ["North"]


@pytest.mark.parametrize(
    ("name", "crs", "parameters"),
    [
        ("oilpalm_health.csv", "EPSG:32648", {}),
        ("oilpalm_estate.csv", "EPSG:32648", {}),
        ("oilpalm_crowns.csv", "EPSG:32648", {}),
        ("oilpalm_hand_lined.csv", "EPSG:32647", {}),
        ("coconut_smallholdings.csv", "EPSG:32701", {}),
        ("citrus_losses.csv", "EPSG:32618", {}),
        ("oilpalm_pixels.csv", "", {}),
        ("radiata_rows.csv", "", {}),
        ("spruce_thinned.csv", "", {"BLOCK_FIELD": "plot"}),
        ("douglas_trials.csv", "", {"BLOCK_FIELD": "site"}),
        ("vineyard.csv", "EPSG:32618", {}),
        ("vineyard.csv", "EPSG:32618", {**NUMBERED, "COL_FIELD": "vine_id"}),
    ],
)
def test_an_untouched_fit_of_a_real_layer_is_up_to_date(name, crs, parameters):
    fitted, log = run("fitlattice", data_layer(name, crs), **parameters)["OUTPUT"], Log()
    run("hotspots", fitted, log, FIELD="x")
    assert not [warning for warning in log.warnings if "out of date" in warning]
