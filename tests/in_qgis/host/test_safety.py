"""The user's files and text come to no harm."""

import csv
import html
from contextlib import suppress
from zipfile import ZipFile

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRectangle, QgsVectorLayer
from running import Log, column, make_layer, processing, run, turned

from plantation_lattice.host.write import geopackage, sinks
from support import grid_sites

ROW, COL = grid_sites(12, 12)
XY, SICK = turned(ROW, COL), (np.arange(144) % 5 == 0).astype(int)
NAMES = ["<b>A&B</b>", 'O\'Neil "7"', "=1+1", r"$\oops{$ {x}"]


def saved(path):
    return processing.run("native:savefeatures", {"INPUT": make_layer({"sick": SICK}, XY), "OUTPUT": str(path)})[
        "OUTPUT"
    ]


@pytest.mark.parametrize("name", ["OUTPUT", "SUMMARY"])
@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_an_output_aimed_at_the_input_is_refused(tmp_path, name, suffix):
    path = saved(tmp_path / f"trees.{suffix}")
    (tmp_path / "sub").mkdir()
    for source in (path, QgsVectorLayer(path, "trees")):
        for target in (path, str(tmp_path / "sub" / ".." / f"trees.{suffix}")):
            with pytest.raises(QgsProcessingException, match="would overwrite the input layer"):
                run("clustering", source, FIELD="sick", REPORT=str(tmp_path / "r.html"), **{name: target})
    assert column(path, "sick") == SICK.tolist()
    assert not (tmp_path / "r.html").exists()


def test_another_table_of_the_same_geopackage_is_allowed(tmp_path):
    path = saved(tmp_path / "trees.gpkg")
    source, target = f"{path}|layername=trees", f"ogr:dbname='{path}' table=\"{{}}\" (geom)"
    run("clustering", source, FIELD="sick", OUTPUT=target.format("roles"))
    assert column(source, "sick") == column(f"{path}|layername=roles", "sick") == SICK.tolist()
    with pytest.raises(QgsProcessingException, match="would overwrite the input layer"):
        run("clustering", source, FIELD="sick", OUTPUT=target.format("trees"))


def test_two_outputs_cannot_share_a_file(tmp_path):
    path = str(tmp_path / "both.gpkg")
    with pytest.raises(QgsProcessingException, match="would overwrite the output"):
        run("clustering", make_layer({"sick": SICK}, XY), FIELD="sick", OUTPUT=path, SUMMARY=path)


@pytest.mark.parametrize("percent", [10, 50, 70, 85])
def test_a_cancelled_run_leaves_nothing(tmp_path, percent):
    log = Log()
    log.progressChanged.connect(lambda done: done >= percent and log.cancel())
    files = {"OUTPUT": "trees.shp", "SUMMARY": "blocks.gpkg", "REPORT": "report.html"}
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run(
            "clustering",
            make_layer({"sick": SICK}, XY),
            log,
            FIELD="sick",
            **{k: str(tmp_path / v) for k, v in files.items()},
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("target", ["{}", "ogr:dbname='{}' table=\"o'ak\" (shape)"])
def test_a_large_geopackage_gets_its_index_late_and_can_be_cancelled(tmp_path, monkeypatch, target):
    monkeypatch.setattr(sinks, "is_slow_to_index", lambda place, _: place is not None)
    layer, path = make_layer({"sick": SICK}, XY), tmp_path / "out.gpkg"
    output = QgsVectorLayer(run("clustering", layer, FIELD="sick", OUTPUT=target.format(path))["OUTPUT"])
    assert output.hasSpatialIndex() == output.SpatialIndexPresence.SpatialIndexPresent
    corner = QgsRectangle(*XY.min(axis=0) - 1, *np.median(XY, axis=0))
    assert len(list(output.getFeatures(corner))) == np.all(np.median(XY, axis=0) >= XY, axis=1).sum()

    # A statement that takes many seconds stands in for the index of a huge table.
    log, answers = Log(), []
    slow = "SELECT (WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c LIMIT 1e8) SELECT count(*) FROM c)"

    def execute(database, _):
        log.cancel()
        with suppress(RuntimeError):
            rows = database.ExecuteSQL(slow)
            answers.extend(row.GetField(0) for row in rows or [])
            database.ReleaseResultSet(rows)

    monkeypatch.setattr(geopackage, "_execute", execute)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("clustering", layer, log, FIELD="sick", OUTPUT=str(tmp_path / "cancelled.gpkg"))
    assert not answers
    assert not list(tmp_path.glob("cancelled*"))


def test_the_users_text_stays_text(tmp_path):
    fields = {NAMES[0]: np.where(np.tile(SICK, 4), NAMES[1], NAMES[2]), "b": np.repeat(NAMES, 144)}
    layer = make_layer(fields, np.vstack([XY + 100 * at for at in range(4)]), name=NAMES[0])
    files = {"OUTPUT": "trees.xlsx", "SUMMARY": "blocks.csv", "REPORT": "report.html"}
    log = Log()
    run(
        "clustering",
        layer,
        log,
        FIELD=NAMES[0],
        PRESENT=NAMES[1],
        BLOCK_FIELD="b",
        **{k: str(tmp_path / v) for k, v in files.items()},
    )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    assert all(html.escape(name) in page for name in NAMES)
    with (tmp_path / "blocks.csv").open(encoding="utf-8-sig") as file:
        assert {line["block"] for line in csv.DictReader(file)} == {*NAMES, "'=1+1"} - {"=1+1"}
    assert "apostrophe" in log.text
    with ZipFile(tmp_path / "trees.xlsx") as book:
        assert b"<t>=1+1</t>" in book.read("xl/sharedStrings.xml")
        assert b"<f>" not in book.read("xl/worksheets/sheet1.xml")
