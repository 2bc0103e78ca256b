"""Trees off the lattice are tested too, on the graph that ``LINKS`` shows."""

from itertools import combinations

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import ORIGIN, Log, close, column, make_layer, processing, records, run, turned
from scipy.spatial import cKDTree

from support import grid_sites, read_data

REAL = {
    "oilpalm_estate.csv": "EPSG:32648",
    "oilpalm_hand_lined.csv": "EPSG:32647",
    "coconut_smallholdings.csv": "EPSG:32701",
    "oilpalm_crowns.csv": "EPSG:32648",
    "almond_no_grid.csv": "EPSG:32631",
}


def scattered(count, width, seed=0, apart=1.8):
    """Points at random, none nearer than ``apart`` to an earlier one."""
    points = []
    for point in np.random.default_rng(seed).random((30 * count, 2)) * width:
        if len(points) < count and (not points or np.hypot(*(np.array(points) - point).T).min() > apart):
            points.append(point)
    return np.array(points) + ORIGIN


def mixed():
    """A square grid at 3 m whose east end was planted by eye."""
    xy = turned(*grid_sites(18, 20, empty=0.04), degrees=0)
    return np.vstack([xy, scattered(70, (11, 52)) + np.array([59.5, 0])])


def status(count, share=0.2, seed=1):
    return (np.random.default_rng(seed).random(count) < share).astype(int)


def links_of(xy, **parameters):
    """The neighbours of each tree, read from the ends of the lines."""
    near, finder = [set() for _ in xy], cKDTree(xy)
    for feature in run("fitlattice", make_layer({}, xy), **parameters)["LINKS"].getFeatures():
        off, (one, two) = finder.query([(end.x(), end.y()) for end in feature.geometry().asPolyline()])
        assert off.max() < 1e-4
        assert two not in near[one]
        near[one].add(two)
        near[two].add(one)
    return near


def counts(near, sick):
    iso = sum(not sick[tree] and not any(sick[other] for other in neighbours) for tree, neighbours in enumerate(near))
    core = sum(sick[tree] and all(sick[other] for other in neighbours) for tree, neighbours in enumerate(near))
    return (
        iso,
        core,
        sum(sick[tree] and sick[other] for tree, neighbours in enumerate(near) for other in neighbours) / 2,
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_moments_on_a_small_irregular_graph_equal_enumeration(seed):
    xy = scattered(13, 12, seed)
    near = links_of(xy, PATTERN=4)
    every = [counts(near, np.isin(np.arange(13), chosen)) for chosen in combinations(range(13), 4)]
    sick = 1 * (np.arange(13) < 4)
    (block,) = records(run("clustering", make_layer({"sick": sick}, xy), FIELD="sick", PATTERN=4)["SUMMARY"])
    for name, null, observed in zip(("iso", "core", "join"), np.transpose(every), counts(near, sick)):
        assert [block[f"{name}_{part}"] for part in ("obs", "exp", "sd")] == pytest.approx(
            [observed, null.mean(), null.std()]
        )


def test_every_analysis_of_neighbours_uses_the_links():
    xy = mixed()
    near, sick, later = links_of(xy), status(len(xy)), status(len(xy), 0.1, 2)
    girth = np.random.default_rng(3).normal(size=len(xy))
    layer = make_layer({"sick": sick, "later": sick | later, "girth": girth}, xy)
    assert min(map(len, near)) > 0
    (block,) = records(run("clustering", layer, FIELD="sick")["SUMMARY"])
    assert (block["trees"], block["left_out"]) == (len(xy), 0)
    assert (block["iso_obs"], block["core_obs"], block["join_obs"]) == counts(near, sick)
    pairs = sum(map(len, near)) / 2
    assert block["join_exp"] == pytest.approx(pairs * sick.sum() * (sick.sum() - 1) / len(xy) / (len(xy) - 1))
    beside = [sick[list(neighbours)].sum() for neighbours in near]
    assert column(run("spread", layer, FIELD="sick", LATER_FIELD="later")["OUTPUT"], "near_then") == beside
    spots = run("hotspots", layer, FIELD="sick", RADIUS=1)["OUTPUT"]
    assert column(spots, "win_value") == (beside + sick).tolist()
    wider = [{tree, *neighbours}.union(*(near[other] for other in neighbours)) for tree, neighbours in enumerate(near)]
    found = column(run("hotspots", layer, FIELD="girth")["OUTPUT"], "win_value")
    loose = np.flatnonzero(np.array(column(run("fitlattice", layer)["OUTPUT"], "grid_flag")) == "off-grid")
    assert [found[tree] for tree in loose] == pytest.approx([girth[list(wider[tree])].mean() for tree in loose])


def test_one_common_term_off_the_lattice_maximises_the_plain_likelihood():
    xy = scattered(150, 40)
    near = np.zeros((150, 150))
    for tree, neighbours in enumerate(links_of(xy)):
        near[tree, list(neighbours)] = 1
    girth = np.linalg.solve(np.linalg.cholesky(np.eye(150) - 0.13 * near).T, np.random.default_rng(1).normal(size=150))

    def likelihood(weight):
        precision = np.eye(150) - weight * near
        left = girth - precision.sum(axis=0) @ girth / precision.sum()
        return np.linalg.slogdet(precision)[1] / 2 - 75 * np.log(left @ precision @ left)

    weights = np.linspace(-0.1, 0.999 / np.linalg.eigvalsh(near)[-1], 1500)
    table = records(run("automodel", make_layer({"girth": girth}, xy), FIELD="girth", TERMS=1)["TABLE"])
    (common,) = (row["estimate"] for row in table if row["term"] == "common")
    assert common == pytest.approx(weights[np.argmax([likelihood(weight) for weight in weights])], abs=5e-4)


def test_no_link_crosses_a_road_or_a_clearing():
    xy = scattered(900, 75)
    x, y = (xy - ORIGIN).T
    xy = xy[(np.abs(x - 30) > 3.5) & (np.hypot(x - 55, y - 40) > 6)]
    for tree, neighbours in enumerate(links_of(xy)):
        for other in neighbours:
            assert (xy[tree, 0] - ORIGIN[0] < 30) == (xy[other, 0] - ORIGIN[0] < 30)
            assert np.hypot(*((xy[tree] + xy[other]) / 2 - ORIGIN - (55, 40))) > 4


def test_leaving_them_out_is_the_lattice_alone_and_is_said():
    xy = mixed()
    sick = status(len(xy))
    placed = np.array(column(run("fitlattice", make_layer({}, xy))["OUTPUT"], "grid_flag")) == "ok"
    assert 50 < (~placed).sum() <= 70
    (alone,) = records(run("clustering", make_layer({"sick": sick[placed]}, xy[placed]), FIELD="sick")["SUMMARY"])
    result = run("clustering", make_layer({"sick": sick}, xy), FIELD="sick", OFF_GRID=1)
    assert records(result["SUMMARY"]) == [{**alone, "left_out": (~placed).sum()}]
    assert f"Left out: {(~placed).sum()} of {len(xy)} records" in result["FINDING"]


@pytest.mark.parametrize("algorithm", ["latticevariance", "distanceclass", "correlogram", "patternscale", "automodel"])
def test_the_analyses_of_lags_use_all_the_like_lattices_of_a_block(algorithm):
    row, col = grid_sites(12, 14, triangular=True)
    one, two = turned(row, col, 10, triangular=True), turned(row, col, 40, seed=1, triangular=True) + 100
    xy = np.vstack([one, two, one[:3] + np.array([-5, -4.5])])
    layer = make_layer({"sick": status(len(xy), 0.3), "b": ["North"] * len(xy)}, xy)
    (fit,) = records(run("fitlattice", layer, BLOCK_FIELD="b")["SUMMARY"])
    result = run(algorithm, layer, FIELD="sick", BLOCK_FIELD="b", PERMUTATIONS=19)
    (block,) = records(result["SUMMARY"])
    assert (fit["lattices"], block["block"], block["left_out"]) == (2, "North", fit["off_grid"])
    assert block["trees"] >= 336
    assert block["p_value"] is not None


def test_pairs_never_span_two_lattices_of_a_block():
    row, col = grid_sites(10, 12)
    xy, sick = np.vstack([turned(row, col, 0), turned(row, col, 30, seed=1) + 90]), status(240, 0.3)

    def pairs(trees):
        layer = make_layer({"sick": sick[trees], "b": np.ones(240, int)[trees]}, xy[trees])
        table = records(run("distanceclass", layer, FIELD="sick", BLOCK_FIELD="b", MAX_LAG=4, FOLDED=True)["OUTPUT"])
        return {(lag["lag_row"], lag["lag_col"]): lag["pairs"] for lag in table}

    first, second = pairs(slice(120)), pairs(slice(120, None))
    assert pairs(slice(None)) == {lag: first[lag] + second[lag] for lag in first}


def test_random_points_are_irregular_and_only_lags_are_refused():
    xy = ORIGIN + np.random.default_rng(0).random((400, 2)) * 200
    layer = make_layer({"sick": 1 * (xy[:, 0] < ORIGIN[0] + 50)}, xy)
    fit = run("fitlattice", layer)
    assert column(fit["SUMMARY"], "pattern") == ["irregular"]
    assert set(column(fit["OUTPUT"], "grid_row")) == {None}
    assert fit["SITES"].featureCount() == fit["ROWS"].featureCount() == 0
    for trees in (layer, fit["OUTPUT"]):
        assert run("clustering", trees, FIELD="sick")["VERDICT"] == "clustered"
        for algorithm, parameters in (("distanceclass", {}), ("rasterise", {}), ("clustering", {"OFF_GRID": 1})):
            with pytest.raises(QgsProcessingException, match="No planting lattice was found"):
                run(algorithm, trees, FIELD="sick", **parameters)


def test_the_disease_survey_model_runs_with_no_lattice():
    xy = scattered(300, 60)
    parameters = {"INPUT": make_layer({"sick": 1 * (xy[:, 0] < ORIGIN[0] + 15)}, xy), "FIELD": "sick", "KEEP": False}
    result = processing.run("plantation:diseasesurvey", parameters, feedback=Log())
    assert column(result["clustering:Blocks"], "verdict") == ["clustered"]


@pytest.mark.parametrize("algorithm", ["clustering", "hotspots"])
def test_order_bearing_and_storing_change_nothing_off_the_lattice(algorithm):
    xy = mixed()
    sick = status(len(xy)) | (np.hypot(*(xy - ORIGIN - (60, 25)).T) < 9)
    expected = records(run(algorithm, make_layer({"sick": sick}, xy, ""), FIELD="sick")["SUMMARY"])
    assert expected[0]["sig"] > 0
    order, point = np.random.default_rng(0).permutation(len(xy)), (xy - ORIGIN) @ [1, 1j] * np.exp(0.7j)
    moved = make_layer({"sick": sick[order]}, np.column_stack([point.real, point.imag])[order] + ORIGIN, "")
    for layer in (moved, run("fitlattice", make_layer({"sick": sick}, xy, ""))["OUTPUT"]):
        found = records(run(algorithm, layer, FIELD="sick")["SUMMARY"])
        assert found == [{name: close(cell) for name, cell in expected[0].items()}]


def test_rows_are_lines_through_their_trees_with_labels():
    fit = run("fitlattice", make_layer({}, turned(*grid_sites(9, 15))))
    rows = list(fit["ROWS"].getFeatures())
    assert sorted(row["grid_row"] for row in rows) == list(range(1, 10))
    assert [row.geometry().length() for row in rows] == pytest.approx([42] * 9, rel=0.03)
    assert fit["ROWS"].labelsEnabled()


@pytest.mark.parametrize("name", REAL)
def test_nearly_every_real_tree_is_tested(name):
    data = read_data(name)
    xy = np.column_stack([data["x"], data["y"]])
    fitted = run("fitlattice", make_layer({"sick": status(len(xy))}, xy, REAL[name]))["OUTPUT"]
    apart = cKDTree(xy).query(xy, 2)[0][:, 1]
    counted = (np.array(column(fitted, "grid_flag")) != "duplicate") & (apart <= 3 * np.median(apart))
    for algorithm, field in (("clustering", "role"), ("hotspots", "p_value")):
        result = run(algorithm, fitted, FIELD="sick", PERMUTATIONS=19)
        used = np.array([cell is not None for cell in column(result["OUTPUT"], field)])
        assert used[counted].mean() >= 0.99
        assert sum(block["trees"] for block in records(result["SUMMARY"]) if block["p_value"]) >= 0.99 * counted.sum()
        assert all(feature.geometry().isGeosValid() for feature in result["SUMMARY"].getFeatures())
    if "hand_lined" in name:
        assert result["SUMMARY"].featureCount() == 1
