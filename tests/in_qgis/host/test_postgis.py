"""Outputs to a real PostGIS server, which these tests start on the loopback address and stop."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from destinations import SICK, analyse, appending, at, contents, save, stopped, trees
from qgis.core import QgsProcessingException, QgsVectorLayer
from running import CRS, column, run


class Server:
    def __init__(self, programs, port):
        self.programs, self.port = programs, port

    def sql(self, statement):
        address = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "postgres"]
        command = [self.programs / "psql", "-XAt", *address, "-c", statement]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    def uri(self, table, schema="public"):
        address = f"dbname='postgres' host=127.0.0.1 port={self.port} user='postgres' password='hidden' sslmode=disable"
        return f'{address} table="{schema}"."{table}" (geom)'

    def sink(self, *table):
        return f"postgres://{self.uri(*table)}"


@pytest.fixture(scope="module")
def server():
    found = sorted(Path("/usr/share/postgresql").glob("*/extension/postgis.control"))
    programs = Path("/usr/lib/postgresql", found[-1].parts[-3], "bin") if found else None
    if programs is None or not (programs / "initdb").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL with PostGIS is not installed")
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]

        def call(program, *arguments):
            command = [programs / program, "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        call("pg_ctl", "-l", f"{folder}/log", "-o", f"-F -h 127.0.0.1 -p {port} -k {folder}", "-w", "start")
        try:
            server = Server(programs, port)
            server.sql("CREATE EXTENSION postgis")
            yield server
        finally:
            call("pg_ctl", "-m", "immediate", "-w", "stop")


def test_a_table_is_replaced_only_when_all_else_is_whole(server, tmp_path):
    outputs = {"OUTPUT": save(server.sink("hot")), "SUMMARY": save(tmp_path / "blocks.shp")}
    before = contents(tmp_path)
    stopped("No output was written", log=at(70), **outputs)
    stopped("cannot be written", log=at(66, (tmp_path / "blocks.qix").mkdir), **outputs)
    (tmp_path / "blocks.qix").rmdir()
    assert server.sql("SELECT old FROM hot") == ["7", "8", "9"]
    assert contents(tmp_path) == before
    for _ in range(2):
        assert analyse(**outputs)["OUTPUT"] == outputs["OUTPUT"]
        output = QgsVectorLayer(server.uri("hot"), "hot", "postgres")
        assert sorted(column(output, "sick")) == sorted(SICK)
        assert output.crs().authid() == CRS


def test_a_server_that_refuses_has_the_files_and_tables_put_back(server, tmp_path):
    table = save(f"ogr:dbname='{tmp_path}/estate.gpkg' table=\"blocks\" (geom)")
    for other in (save(tmp_path / "blocks.shp"), table):
        before = contents(tmp_path)
        message = stopped("Writing to absent.hot failed", OUTPUT=server.sink("hot", "absent"), SUMMARY=other)
        assert "hidden" not in message
        assert contents(tmp_path) == before


def test_a_cancel_while_a_table_is_sent_says_what_was_left(server):
    with pytest.raises(
        QgsProcessingException, match=r"Cancelled\. public.part was made anew, and holds 4,000 of 5,000"
    ):
        run("simulate", None, at(70), ROWS=50, COLS=100, GAPS=0, OUTPUT=save(server.sink("part")))
    assert server.sql("SELECT count(*) FROM part") == ["4000"]


def test_an_append_keeps_the_old_records(server):
    target = save(server.sink("log"))
    stopped("No output was written", log=at(70), OUTPUT=appending(target))
    assert server.sql("SELECT count(*) FROM log") == ["3"]
    analyse(OUTPUT=appending(target))
    assert server.sql("SELECT count(*), sum(old) FROM log") == [f"67|{24 + SICK.sum()}"]


def test_the_inputs_own_table_is_refused_and_another_is_not(server):
    target = save(server.sink("trees"), trees())
    layer = QgsVectorLayer(server.uri("trees"), "trees", "postgres")
    for spelling in (target, f"postgis:{server.uri('trees')}", target.replace('"public".', "")):
        stopped("would overwrite the input layer at public.trees", layer, OUTPUT=spelling)
    analyse(layer, OUTPUT=server.sink("roles"))
    assert server.sql("SELECT count(*) FROM trees UNION ALL SELECT count(*) FROM roles") == ["64", "64"]


def test_a_field_named_like_the_geometry_column_gets_a_suffix(server):
    analyse(trees(geom=SICK), OUTPUT=server.sink("named"))
    assert server.sql("SELECT sum(geom_2), count(ST_X(geom)) FROM named") == [f"{SICK.sum()}|64"]
