"""What tests of the arrays share: the real data, read in place, and small plots."""

import csv
import os

import numpy as np
import pytest

from scripts import SHARED


def data_path(name, folder="data"):
    """Return the path of a real data file. Skip the test where the file is absent, except in CI."""
    path = SHARED / folder / name
    if not path.exists():
        if os.environ.get("CI"):
            pytest.fail(f"{path} is missing")
        pytest.skip(f"{name} is other people's data and is not beside this checkout")
    return path


def read_case(name):
    """Read one of the small simulated inputs that are kept beside the real data."""
    return read_data(name, "cases")


def read_data(name, folder="data"):
    """Read a real data file as a dict of columns: floats (NaN for blanks) where they parse, and else text."""
    with data_path(name, folder).open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    columns = {}
    for field, cells in zip(header, zip(*rows)):
        try:
            columns[field] = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            columns[field] = np.array(cells)
    return columns


def grid_sites(rows, cols, triangular=False, empty=0.0, seed=0):
    """Return the (row, col) of a plot with a rectangular outline, less a random share of its sites."""
    row, col = np.divmod(np.arange(rows * cols), cols)
    if triangular:
        col = col - row // 2
    keep = np.sort(np.random.default_rng(seed).permutation(len(row))[round(empty * len(row)) :])
    return row[keep], col[keep]
