"""frames.py, installed by pip into a Python with no QGIS, gives the plugin's numbers."""

import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from running import close, column, make_layer, processing, records, run

from scripts import ROOT
from support import grid_sites

STATUS, GROWTH = {"field": "health", "present": "Sick"}, {"field": "growth"}
JOBS = {
    "fit": ("fitlattice", "trees.gpkg", {}),
    "raster": ("rasterise", "trees.gpkg", GROWTH),
    "clustering": ("clustering", "trees.gpkg", STATUS),
    "degrees": ("clustering", "degrees.gpkg", {**STATUS, "neighbours": 4, "seed": 5, "alpha": 0.1}),
    "table": ("clustering", "table.gpkg", {"field": "sick", "row_field": "row", "col_field": "col", "torus": True}),
    "variance": ("latticevariance", "trees.gpkg", {**GROWTH, "shape": 10}),
    "spots": ("hotspots", "trees.gpkg", STATUS),
    "classes": ("distanceclass", "trees.gpkg", {**STATUS, "folded": True, "max_lag": 5}),
    "runs": ("rowruns", "trees.gpkg", STATUS),
    "lags": ("correlogram", "trees.gpkg", {**GROWTH, "max_lag": 4}),
    "scale": ("patternscale", "trees.gpkg", GROWTH),
    "model": ("automodel", "trees.gpkg", {**GROWTH, "terms": 1, "trend": True}),
    "spread": ("spread", "trees.gpkg", {**STATUS, "later_field": "health_2"}),
    "progress": ("progress", "trees.gpkg", {"fields": ["health", "health_2"], "times": "0, 6", "present": "Sick"}),
    "lines": ("linepattern", "stems.gpkg", {"block_field": "true_block", "directed": True, "permutations": 99}),
    "spacing": ("spacing", "trees.gpkg", {"block_field": "true_block", "permutations": 99}),
}
CLEAN = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def shell(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **{"env": CLEAN, **options})
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy under another name, since pip builds in place."""
    copy = tmp_path_factory.mktemp("frames") / "some-clone"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "dist", "__pycache__"))
    return copy


def install(frames_python, source, folder):
    shell(
        frames_python,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        folder,
        source,
    )
    return {"env": {**CLEAN, "PYTHONPATH": str(folder)}, "cwd": folder.parent}


@pytest.fixture(scope="module")
def folder(frames_python, checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    trees = run(
        "simulate", None, BLOCKS=2, ROWS=16, COLS=20, AZIMUTH=63, INCIDENCE=0.15, OUTPUT=str(folder / "trees.gpkg")
    )
    degrees = {"INPUT": trees["OUTPUT"], "TARGET_CRS": "EPSG:4326", "OUTPUT": str(folder / "degrees.gpkg")}
    processing.run("native:reprojectlayer", degrees)
    stems = {"EXPRESSION": "make_line($geometry, project($geometry, 0.00002, $id % 7 / 4))", "OUTPUT_GEOMETRY": 1}
    processing.run(
        "native:geometrybyexpression", {"INPUT": degrees["OUTPUT"], **stems, "OUTPUT": str(folder / "stems.gpkg")}
    )
    row, col = grid_sites(9, 12)
    table = make_layer({"row": row, "col": col, "sick": np.array(["Y", "N", None, "N", "n"] * 22, dtype=object)[:108]})
    processing.run("native:savefeatures", {"INPUT": table, "OUTPUT": str(folder / "table.gpkg")})
    (folder / "jobs.json").write_text(json.dumps(JOBS))
    shell(
        frames_python,
        ROOT / "tests" / "helpers" / "frames_side.py",
        folder,
        **install(frames_python, checkout, folder / "site"),
    )
    return folder


def plugin_result(folder, name):
    algorithm, file, options = JOBS[name]
    return run(algorithm, str(folder / file), **{key.upper(): value for key, value in options.items()})


@pytest.mark.parametrize("name", [name for name in JOBS if name != "raster"])
def test_frames_equal_the_plugin(folder, name):
    theirs, ours = json.loads((folder / "answers.json").read_text())[name], plugin_result(folder, name)
    for key in ("FINDING", "P_VALUE", "VERDICT"):
        assert theirs.pop(key) == ours.pop(key, None)
    assert set(theirs) == set(ours) - {"LATTICES"}  # which only a model needs
    for output, (cells, bounds) in theirs.items():
        rows = records(ours[output])
        assert list(cells) == [field for field in ours[output].fields().names() if field != "fid"]
        for field, values in cells.items():
            assert values == [close(row[field]) for row in rows], (output, field)
        if rows and bounds:
            assert bounds == pytest.approx(ours[output].extent().toRectF().getCoords(), rel=1e-9, abs=1e-6)
    assert "data:image/png" in (folder / f"{name}.html").read_text(encoding="utf-8")


def test_rasterio_writes_the_same_raster(folder):
    theirs, ours = gdal.Open(str(folder / "frames.tif")), gdal.Open(plugin_result(folder, "raster")["OUTPUT"])
    np.testing.assert_array_equal(theirs.ReadAsArray(), ours.ReadAsArray())
    assert theirs.GetGeoTransform() == pytest.approx(ours.GetGeoTransform())
    assert theirs.GetRasterBand(1).GetNoDataValue() == ours.GetRasterBand(1).GetNoDataValue()


def test_the_example_and_a_refusal(folder):
    answers = json.loads((folder / "answers.json").read_text())
    assert answers["example"] == column(run("simulate", None, EXAMPLE=True)["OUTPUT"], "health")
    assert "Enter those that count as affected" in answers["refusal"]


def test_boxes_text_and_dissolved_crowns(folder):
    answers = json.loads((folder / "answers.json").read_text())
    assert max(answers["boxes"][0], answers["text"][0]) < 1e-4
    assert {"geometry", "geometry_2"} <= set(answers["text"][1])
    assert "Multipart to singleparts" in answers["dissolved"]


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_other_ways_to_install(frames_python, checkout, tmp_path, way):
    if way == "wheel":
        shell(frames_python, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, checkout)
        (source,) = tmp_path.glob("*.whl")
        assert not [name for name in zipfile.ZipFile(source).namelist() if name.endswith("/setup.py")]
    else:
        shell("git", "init", "-q", cwd=checkout)
        shell("git", "add", ".", ":!build", cwd=checkout)
        shell("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-qm", "Add all", cwd=checkout)
        source = f"git+{checkout.as_uri()}"
    where = install(frames_python, source, tmp_path / "site")
    script = "from plantation_lattice.frames import *; import plantation_lattice.frames as f; print(f.__file__)"
    installed = tmp_path / "site" / "plantation_lattice"
    assert Path(shell(frames_python, "-c", script, **where).strip()) == installed / "frames.py"
    assert not (installed / "setup.py").exists()
