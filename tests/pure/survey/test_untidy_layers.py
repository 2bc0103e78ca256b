"""Whatever records a layer holds, it gives one result or a named cause. UNTIDY_SEEDS sets how many to try."""

import os

import numpy as np
import pytest
from scipy.spatial import cKDTree

from plantation_lattice.analyses import analyse
from plantation_lattice.analyses.request import Request
from plantation_lattice.core.errors import InputError
from plantation_lattice.core.lattice.blocks import Flag
from plantation_lattice.survey.fields.labels import block_codes, label_numbers
from scripts import plain
from support import grid_sites, read_data

SEEDS = range(int(os.environ.get("UNTIDY_SEEDS", 24)))
PIECES = [*"0159-+.,/ _eE%'²٣½ßAZaz\n\0", "", "R", "AA", "n/a", "nan", "inf", "1e400", "9" * 400, "行", "\ud800"]


@pytest.mark.parametrize("seed", SEEDS)
def test_labels_raise_nothing_but_input_errors(seed):
    rng = np.random.default_rng(seed)
    for _ in range(150):
        cells = ["".join(PIECES[at] for at in rng.integers(len(PIECES), size=rng.integers(4))) for _ in range(3)]
        column = np.array([*cells, None], dtype=object)
        codes, names = block_codes(column)
        assert set(codes) == set(range(len(names)))
        try:
            numbers = label_numbers(column, "row")
        except InputError as refusal:
            assert '"row"' in str(refusal)
        else:
            assert len(numbers) == 4 and np.isnan(numbers[-1]) and not np.isinf(numbers).any()


def untidy(rng):
    """A planting with some doubled, stacked, stray, blank and unlocated records."""
    triangular = rng.random() < 0.5
    row, col = grid_sites(rng.integers(1, 15), rng.integers(2, 20), triangular, rng.choice([0, 0.1]))
    point = (col + row / 2 * triangular + 1j * row * 0.87) * 9 * np.exp(2j * np.pi * rng.random())
    point += rng.choice([0, 0.3]) * rng.normal(size=(len(row), 2)) @ [1, 1j]

    def some():
        return rng.integers(len(point), size=rng.choice([0, 1, 3, 14, 30], p=[0.35, 0.15, 0.2, 0.2, 0.1]))

    twins = some()
    point, row, col = (
        np.append(point, point[twins] + rng.choice([0, 0.5])),
        *(np.append(n, n[twins]) for n in (row, col)),
    )
    stacked, strays = some(), some()[:3]
    point[stacked] = point[0] + rng.choice([0, 0, 0.01]) * rng.random(len(stacked))
    point[strays] += rng.choice([5, 1e3, 1e6]) * np.exp(2j * np.pi * rng.random(len(strays)))
    point[some()] = complex(np.nan, np.nan)
    sick = 1.0 * (rng.random(len(point)) < 0.2)
    sick[some()] = np.nan
    block = 1.0 * (col > np.median(col))
    block[some()[:1]] = 7
    columns = {
        "id": np.arange(len(point), dtype=float),
        "sick": sick,
        "row": 1.0 * row,
        "col": 1.0 * col,
        "block": block,
    }
    return columns, np.column_stack([point.real, point.imag]) + 500_000


def outcome(analysis, columns, xy, options, order):
    source = plain.source_of("trees", {name: cells[order] for name, cells in columns.items()}, xy[order])
    request = Request(source, field="sick", **options)
    try:
        findings = analyse(analysis, request)
    except InputError as refusal:
        return str(refusal)
    for make in findings.outputs.values():
        make()
    return findings.sentence, request.survey.lattice.flag[np.argsort(order)].tolist()


@pytest.mark.parametrize("seed", SEEDS)
def test_an_untidy_layer_gives_one_result_in_any_order(seed):
    rng = np.random.default_rng(seed)
    columns, xy = untidy(rng)
    fields = [{}, {"block_field": "block"}, {"row_field": "row", "col_field": "col"}][seed % 3]
    options, orders = {"permutations": 19, **fields}, (np.arange(len(xy)), rng.permutation(len(xy)))
    for analysis in ("fitlattice", "clustering", "hotspots"):
        first, second = (outcome(analysis, columns, xy, options, order) for order in orders)
        assert first == second


def test_duplicates_along_image_seams_stay_so_until_their_twins_are_deleted():
    data = read_data("oilpalm_estate.csv")
    xy = np.column_stack([data["x"], data["y"]])
    stored = analyse("fitlattice", Request(plain.source_of("estate", {}, xy))).outputs["OUTPUT"]().columns
    stored = {n: c if c.dtype.kind == "O" else np.ma.filled(c.astype(float), np.nan) for n, c in stored.items()}
    double = stored["grid_flag"] == "duplicate"

    def still_double(kept):
        source = plain.source_of("estate", {name: cells[kept] for name, cells in stored.items()}, xy[kept])
        return Request(source).survey.lattice.flag == Flag.DUPLICATE

    assert (still_double(slice(None)) == double).all()
    twins = np.unique(np.flatnonzero(~double)[cKDTree(xy[~double]).query(xy[double])[1]])
    kept = np.delete(np.arange(len(xy)), twins)
    # Each deleted twin leaves its place to one of its duplicates, but for the few that had a second twin.
    revived = (double[kept] & ~still_double(kept)).sum()
    assert 0.9 * len(twins) < revived <= 1.05 * len(twins)
