"""Piled, doubled, replanted and mislabelled records lose no tree, and stored flags do not outlive their cause."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from running import CRS, NUMBERED, Log, column, data_layer, make_layer, opened, records, run, turned

from support import grid_sites, read_case, read_data

SICK = {"FIELD": "health", "PRESENT": "sick"}


def layer_of(columns, order=slice(None), crs=CRS, x="x", y="y"):
    columns = {name: cells[order] for name, cells in columns.items()}
    return make_layer(columns, np.column_stack([columns[x], columns[y]]), crs)


def fitted(columns, xy, **parameters):
    """The columns and the grid fields that a fit stores."""
    trees = records(run("fitlattice", make_layer(columns, xy), **parameters)["OUTPUT"])
    numeric = {"grid_row", "grid_col", "grid_dist", "grid_part", *columns}
    return {name: np.array([tree[name] for tree in trees], float if name in numeric else object) for name in trees[0]}


def counted(layer, log=None, **parameters):
    blocks = records(run("clustering", layer, log, PERMUTATIONS=199, **parameters)["SUMMARY"])
    return sum(block["trees"] for block in blocks), sum(block["affected"] for block in blocks)


def test_a_pile_of_records_counts_once_and_is_named():
    result = run("clustering", layer_of(read_case("frozen_receiver.csv")), **SICK)
    assert "20 records have one position (x 402034, y 310017). They count as one tree." in result["FINDING"]
    assert column(result["SUMMARY"], "trees") == [449]


@pytest.mark.parametrize("seed", range(4))
def test_a_pile_that_wanders_by_a_centimetre_leaves_the_fit_whole(seed):
    rng, xy = np.random.default_rng(seed), turned(*grid_sites(20, 24), spacing=9, gap=9, jitter=0.03)
    pile = xy[rng.integers(100, 380)] + (4, 3) + rng.normal(0, 0.01, (20, 2))
    result = run("fitlattice", make_layer({"id": np.arange(500)}, np.vstack([xy, pile])))
    assert "20 records have one position" in result["FINDING"]
    assert (column(result["SUMMARY"], "missing"), column(result["SUMMARY"], "rows")) in (([0], [20]), ([0], [24]))
    flags = column(result["OUTPUT"], "grid_flag")
    assert (set(flags[:480]), flags[480:].count("duplicate")) in (({"ok"}, 19), ({"ok"}, 20))


@pytest.mark.parametrize("stray", ["999", "X1", "nursery"])
def test_a_stray_among_lettered_rows_is_named(stray):
    row, col = grid_sites(6, 6)
    labels = np.array([stray, *("ABCDEFG"[number] for number in row[1:])], dtype=object)
    with pytest.raises(QgsProcessingException, match=f"has letters for labels, but also {stray}\\."):
        run("fitlattice", make_layer({"row": labels, "col": col}), **NUMBERED)


def test_numbers_put_a_pile_of_records_in_their_places():
    layer, log = layer_of(read_case("frozen_receiver.csv")), Log()
    numbers = {"ROW_FIELD": "row", "COL_FIELD": "tree"}
    (block,) = records(run("fitlattice", layer, log, **numbers)["SUMMARY"])
    assert (block["pattern"], block["trees"], block["missing"]) == ("square", 468, 0)
    assert block["spacing"] == pytest.approx(9, abs=0.02)
    assert [warning for warning in log.warnings if "placed by their row and position" not in warning] == []
    assert counted(layer, **SICK, **numbers) == (468, 45)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("blank", [0, 1])
def test_a_record_with_a_value_beats_a_blank_one(seed, blank):
    columns = read_case("blank_twins.csv")
    layer = layer_of(columns, np.random.default_rng(seed).permutation(len(columns["x"])))
    stored = run("fitlattice", layer)["OUTPUT"]
    for trees in (layer, stored):
        result = run("clustering", trees, **SICK, BLANK=blank)
        (block,) = records(result["SUMMARY"])
        assert (block["trees"], block["affected"], result["VERDICT"]) == (468, 45, "clustered")
        assert "disagree" not in result["FINDING"]
        tested = [tree for tree in records(run("hotspots", trees, **SICK, BLANK=blank)["OUTPUT"]) if tree["p_value"]]
        assert len(tested) == 468 and all(tree["health"] for tree in tested)


def test_a_record_with_a_value_beats_a_blank_one_that_is_nearer_or_fuller():
    row, col = grid_sites(12, 15)
    xy, twins = turned(row, col, jitter=0.01), np.arange(3, 180, 23)
    sick = np.isin(np.arange(180), [*twins, 0, 1]).astype(float)
    columns = {
        "note": np.append(np.ones(180), np.full(len(twins), np.nan)),
        "more": np.append(np.ones(180), np.full(len(twins), np.nan)),
        "sick": np.append(np.where(np.isin(np.arange(180), twins), np.nan, sick), sick[twins]),
        "row": np.append(row, row[twins]),
        "col": np.append(col, col[twins]),
    }
    for layer, numbers in (
        (make_layer(columns, np.vstack([xy, xy[twins] + 0.3])), {}),
        (make_layer(columns), NUMBERED),
    ):
        assert counted(layer, FIELD="sick", **numbers) == (180, len(twins) + 2)


def test_a_row_of_totals_makes_no_block(tmp_path):
    layer = layer_of(read_case("total_row.csv"), crs="EPSG:4326", x="lon", y="lat")
    result = run("estatereport", layer, **SICK, BLOCK_FIELD="block", FOLDER=str(tmp_path))
    blocks = records(opened(result["LAYERS"] + "|layername=blocks"))
    assert sorted(block["block"] for block in blocks) == ["A", "B"]
    assert sum(block["affected"] for block in blocks) == 45
    assert sum(block["trees"] for block in blocks) == layer.featureCount() - 1


@pytest.mark.parametrize("apart", [0, 0.6])
def test_a_duplicate_whose_twin_was_deleted_is_a_tree(apart):
    row, col = grid_sites(16, 20)
    xy, twins = turned(row, col), np.arange(5, 320, 31)
    sick = np.isin(np.arange(320), twins).astype(float)
    xy = np.vstack([xy, xy[twins] + [apart, 0]])
    stored = fitted({"sick": np.append(sick, sick[twins])}, xy)
    log = Log()
    assert counted(make_layer(stored, xy), log, FIELD="sick") == (320, len(twins))
    assert not log.warnings
    kept = (stored["sick"] == 0) | (stored["grid_flag"] == "duplicate")
    layer = make_layer({name: cells[kept] for name, cells in stored.items()}, xy[kept])
    assert counted(layer, log, FIELD="sick", OFF_GRID=1) == (320, len(twins))
    assert "out of date" in log.warnings[0]


def test_trees_outside_the_blocks_get_a_lattice_once_their_polygon_is_drawn():
    row, col = grid_sites(12, 15)
    xy = turned(row, col, 0)
    xy = np.vstack([xy, np.add(xy, (100, 0))])

    def polygons(count):
        (x, y), ring = xy.min(axis=0) - 5, [(0, 0), (70, 0), (70, 70), (0, 70), (0, 0)]
        rings = [", ".join(f"{x + 100 * at + east} {y + north}" for east, north in ring) for at in range(count)]
        return make_layer({"id": np.arange(count)}, wkt=[f"POLYGON(({ring}))" for ring in rings], kind="Polygon")

    stored = fitted({"sick": 1.0 * (np.arange(360) % 7 == 0)}, xy, BLOCK_LAYER=polygons(1))
    assert (stored["grid_flag"] == "outside").sum() == 180
    assert counted(make_layer(stored, xy), FIELD="sick", BLOCK_LAYER=polygons(2), OFF_GRID=1) == (360, 52)


LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"


@pytest.mark.parametrize("after_z", [["AA", "BB", "CC", "DD"], ["AA", "AB", "AC", "AD"]])
def test_lettered_rows_follow_one_another(after_z):
    row, col = grid_sites(30, 8)
    table = make_layer({"row": np.array([*LETTERS, *after_z])[row], "col": col})
    assert column(run("fitlattice", table, **NUMBERED)["OUTPUT"], "grid_row") == (row + 1).tolist()


@pytest.mark.parametrize(
    "labels", [[*LETTERS, "AA", "BB", "CC", "ZZZ"], [*LETTERS, "AA", "BB", "CC", "XY"], [*range(1, 30), 9999]]
)
def test_a_stray_label_stays_on_the_map(labels):
    row, col = grid_sites(30, 8)
    log, table = Log(), make_layer({"row": np.array(labels)[row], "col": col})
    trees = run("fitlattice", table, log, **NUMBERED)["OUTPUT"]
    assert column(trees, "grid_row") == np.where(row < 29, row + 1, 39).tolist()
    assert trees.extent().height() == 38
    assert any(f'The label {labels[-1]} in "row"' in warning for warning in log.warnings)


def test_a_register_with_replants_is_refused_for_its_real_cause():
    register, numbers = read_data("chestnut_register.csv"), {"ROW_FIELD": "row", "COL_FIELD": "position"}
    with pytest.raises(QgsProcessingException, match=r'replanted\. Filter the layer.*"planted"') as refusal:
        run("clustering", data_layer("chestnut_register.csv"), FIELD="dead", **numbers)
    assert "block field" not in str(refusal.value)
    first = register["planted"] == "2013-10-17"
    table = make_layer({name: cells[first] for name, cells in register.items()})
    trees = run("clustering", table, FIELD="dead", **numbers)["OUTPUT"]
    assert trees.extent().height() < 60


def test_blocks_that_are_numbered_alike_are_not_taken_for_replants():
    (row, col), small = grid_sites(20, 20), grid_sites(10, 12)
    columns = {"row": np.append(row, small[0]), "col": np.append(col, small[1]), "plot": np.repeat([0, 1], [400, 120])}
    with pytest.raises(QgsProcessingException, match=r'Field "plot".*block field'):
        run("fitlattice", make_layer(columns), **NUMBERED)
