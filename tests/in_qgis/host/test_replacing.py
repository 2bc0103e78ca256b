"""Running again to the same file: on a full disk, on Windows, and on a drive whose files have no numbers."""

import gc
import os
import sqlite3
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from destinations import SICK, analyse, at, contents, save, stopped, trees
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEvent
from running import NUMBERED, Log, column, make_layer, opened, processing, records, run, turned

from plantation_lattice.report import staging
from support import grid_sites

resource = pytest.importorskip("resource")
FORMATS = ["gpkg", "sqlite", "shp", "csv", "xlsx", "ods", "fgb", "geojson", "geojsonl", "gml", "kml", "tab"]
# An older GDAL closes a dataset only in its destructor, whose error cannot be caught.
ON_DESTRUCTOR_ERROR = "error" if hasattr(gdal.Dataset, "Close") else "ignore"


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@contextmanager
def room_for(size):
    """No file can grow beyond a size, as on a disk that fills up."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def refused_without_room(size, folder, write):
    before = contents(folder)
    with pytest.raises(QgsProcessingException, match="disk") as error, room_for(size):
        write()
    assert "Traceback" not in str(error.value)
    assert contents(folder) == before


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_full_disk_leaves_the_earlier_file(tmp_path, suffix):
    layer = trees(note=np.array([np.random.default_rng(seed).bytes(60).hex() for seed in range(64)]))
    analyse(layer, OUTPUT=f"{tmp_path}/trees.{suffix}")
    size = max(path.stat().st_size for path in tmp_path.iterdir() if path.suffix != ".qml")
    # A workbook's size varies by a few bytes, and a database has grown by its style.
    sizes = [size // 10, size // 4] if suffix in ("gpkg", "sqlite") else [size // 10, size // 2, size - 20]
    if suffix == "csv":
        sizes.append((tmp_path / "trees.csv").read_bytes().rindex(b"\n", 0, -1) + 1)
    for room in sizes:
        refused_without_room(room, tmp_path, lambda: analyse(layer, OUTPUT=f"{tmp_path}/trees.{suffix}"))


@pytest.mark.parametrize("name", ["map.tif", "map.pdf", "map.png"])
def test_a_full_disk_leaves_the_earlier_picture(tmp_path, name):
    def write():
        if name == "map.tif":
            run("rasterise", trees(), FIELD="sick", OUTPUT=f"{tmp_path}/{name}", **NUMBERED)
        else:
            run("reportmap", None, LAYERS=[roles], KEEP=False, OUTPUT=f"{tmp_path}/{name}")

    roles = analyse()["OUTPUT"]
    write()
    size = (tmp_path / name).stat().st_size
    for room in (size // 2, size - 100):
        refused_without_room(room, tmp_path, write)


def test_a_style_that_was_cut_short_does_not_replace_the_earlier_one(tmp_path):
    analyse(OUTPUT=f"{tmp_path}/trees.shp")
    style, log = (tmp_path / "trees.qml").read_bytes(), Log()
    with room_for(len(style) - 500):
        analyse(log=log, OUTPUT=f"{tmp_path}/trees.shp")
    assert (tmp_path / "trees.qml").read_bytes() == style
    assert "could not be saved" in log.text


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_layer_with_no_features_or_crs_is_not_taken_for_a_broken_file(tmp_path, suffix):
    row, col = grid_sites(8, 8)
    layer = make_layer({"sick": SICK}, turned(row, col), crs="EPSG:32648" if suffix in ("kml", "geojsonl") else "")
    result = run("scan", layer, FIELD="sick", PERMUTATIONS=99, FOCI=f"{tmp_path}/foci.{suffix}")
    assert (tmp_path / f"foci.{suffix}").exists()
    assert not records(result["FOCI"])


def open_files(folder):
    QgsApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # QGIS closes its pooled connections so
    found = set()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found.add(Path(os.readlink(link)))
    return {path for path in found if folder in path.parents}


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """A file that this process has open cannot be moved, and no reference cycle is ever collected."""
    if not Path("/proc/self/fd").exists():
        pytest.skip("open files cannot be listed here")
    move = os.replace

    def replace(source, target):
        if open_files(tmp_path) & {Path(source), Path(target)}:
            raise PermissionError(13, "The file is being used by another process")
        move(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(staging, "PAUSES", (0,))
    monkeypatch.setattr(gc, "collect", lambda: 0)
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("name", ["trees.gpkg", "trees.shp", "trees.csv", "trees.fgb", "trees.tif"])
def test_a_run_lets_go_of_its_output(tmp_path, name):
    algorithm = "rasterise" if name == "trees.tif" else "clustering"
    for _ in range(2):
        run(algorithm, trees(), FIELD="sick", OUTPUT=f"{tmp_path}/{name}")
        assert not open_files(tmp_path)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("algorithm", ["fitlattice", "hotspots", "estatereport"])
def test_a_run_lets_go_of_its_inputs(tmp_path, algorithm):
    source = analyse(OUTPUT=f"{tmp_path}/trees.gpkg", SUMMARY=f"{tmp_path}/blocks.gpkg")
    outputs = {"FOLDER": f"{tmp_path}/report"} if algorithm == "estatereport" else {}
    run(algorithm, source["OUTPUT"], FIELD="sick", PERMUTATIONS=99, BLOCK_LAYER=source["SUMMARY"], **outputs)
    assert not open_files(tmp_path)


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize(("algorithm", "output"), [("clustering", "OUTPUT"), ("estatereport", "FOLDER")])
@pytest.mark.parametrize("field", ["sick", "misspelt"])
def test_a_run_that_is_cancelled_or_refused_lets_go_too(tmp_path, algorithm, output, field):
    source = save(tmp_path / "trees.gpkg", trees())
    with suppress(QgsProcessingException):
        run(algorithm, source, at(70), FIELD=field, PERMUTATIONS=99, **{output: f"{tmp_path}/result"})
    assert not open_files(tmp_path)
    assert os.listdir(tmp_path) == ["trees.gpkg"]


@pytest.fixture
def gdal_exceptions():
    """GDAL raises its errors, as it does once any plugin has asked it to."""
    raising = gdal.GetUseExceptions()
    gdal.UseExceptions()
    yield
    if not raising:
        gdal.DontUseExceptions()


@pytest.mark.usefixtures("windows", "gdal_exceptions")
@pytest.mark.filterwarnings(f"{ON_DESTRUCTOR_ERROR}::pytest.PytestUnraisableExceptionWarning")
def test_a_raster_that_fills_the_disk_is_closed_before_the_run_ends(tmp_path):
    def write():
        run("rasterise", trees(), FIELD="sick", OUTPUT=f"{tmp_path}/map.tif", **NUMBERED)

    write()
    size = (tmp_path / "map.tif").stat().st_size
    for room in (size // 2, size - 100):
        refused_without_room(room, tmp_path, write)
        assert not open_files(tmp_path)


@pytest.mark.usefixtures("windows")
def test_a_script_can_run_twice_in_one_context(tmp_path):
    context, target = QgsProcessingContext(), f"{tmp_path}/trees.gpkg"
    for layer in (trees(), trees(mark=SICK)):
        processing.run("plantation:clustering", {"INPUT": layer, "FIELD": "sick", "OUTPUT": target}, context=context)
    assert column(target, "mark") == SICK.tolist()


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("name", ["trees.gpkg", "trees.shp"])
def test_a_layer_that_holds_the_file_is_named_before_the_analysis(tmp_path, project, name):
    target = save(tmp_path / name)
    layer, log = project.addMapLayer(QgsVectorLayer(target, "Last month")), Log()
    before = contents(tmp_path)
    stopped('has it open as "Last month". Remove that', log=log, OUTPUT=target)
    assert log.progress() == 0
    assert contents(tmp_path) == before
    project.removeMapLayer(layer)
    assert column(analyse(OUTPUT=target)["OUTPUT"], "sick") == SICK.tolist()


@pytest.mark.usefixtures("windows")
def test_a_table_goes_into_a_geopackage_that_is_open(tmp_path, project):
    layer = project.addMapLayer(QgsVectorLayer(save(tmp_path / "estate.gpkg"), "open"))
    for _ in range(2):
        result = analyse(OUTPUT=f"{tmp_path}/estate.gpkg|layername=hot")
    assert column(result["OUTPUT"], "sick") == SICK.tolist()
    assert column(layer, "old") == [7, 8, 9]


@pytest.mark.parametrize("name", ["new.gpkg", "new.gpkg|layername=hot", "old.gpkg", "old.gpkg|layername=hot"])
@pytest.mark.parametrize("shown", [False, True])
def test_a_geopackage_is_not_left_with_a_write_ahead_log(tmp_path, project, name, shown):
    old = save(tmp_path / "old.gpkg")
    if shown:
        project.addMapLayer(QgsVectorLayer(old, "open"))
    for _ in range(2):
        result = analyse(OUTPUT=f"{tmp_path}/{name}")
    with closing(sqlite3.connect(tmp_path / name.partition("|")[0])) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("delete",)
    assert opened(result["OUTPUT"]).renderer().classAttribute() == "role"


def test_files_without_numbers_are_told_apart(tmp_path, project, monkeypatch):
    source, target = save(tmp_path / "trees.shp", trees()), save(tmp_path / "roles.shp")
    other = project.addMapLayer(QgsVectorLayer(save(tmp_path / "roads.shp"), "roads"))
    stat = os.stat

    def without_number(*arguments, **options):
        facts = stat(*arguments, **options)
        return os.stat_result((facts.st_mode, 0, *facts[2:]))

    monkeypatch.setattr(os, "stat", without_number)
    assert column(analyse(source, OUTPUT=target)["OUTPUT"], "sick") == SICK.tolist()
    assert other.renderer().type() == "singleSymbol"
    stopped("would overwrite the input", source, OUTPUT=f"{tmp_path}/../{tmp_path.name}/trees.shp")


def test_a_source_that_is_no_path_is_passed_over(tmp_path, project, monkeypatch):
    resolve = os.path.realpath

    def as_on_windows(path, **options):
        if "?" in str(path) or '"' in str(path):
            raise OSError(22, "The filename, directory name, or volume label syntax is incorrect")
        return resolve(path, **options)

    monkeypatch.setattr(os.path, "realpath", as_on_windows)
    project.addMapLayer(QgsRasterLayer(f'NETCDF:"{tmp_path}/rain.nc":rain', "rain"))
    for name in ("what?.shp", "x" * 300 + ".shp"):
        project.addMapLayer(QgsVectorLayer(f"{tmp_path}/{name}", "odd"))
    for _ in range(2):
        assert column(analyse(OUTPUT=f"{tmp_path}/trees.shp")["OUTPUT"], "sick") == SICK.tolist()
