"""The fast paths for a large GeoPackage: inserting its rows in bulk, and building its spatial index afterwards.

QGIS makes the table, so that its fields and CRS are those of any other output. The file is a draft that nothing else
has open, which is why Python's SQLite may fill it.

The index is built apart so that a cancel takes effect. Before GDAL 3.8 it takes about nine seconds for a million trees,
inside the one call that closes the file.
"""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

from osgeo import gdal

from ...core.arrays import Floats
from ...core.progress import Progress
from ...report.columns import free_names
from .gdal_files import in_memory, opened, quietly, table_of
from .places import Place

MIN_BULK_FEATURES = 2000  # with fewer there is nothing to gain
_SLOW_INDEX_FEATURES = 120_000  # the index of fewer takes under a second
NO_INDEX = "SPATIAL_INDEX=NO"


def can_fill(draft: Place | None) -> bool:
    """Return whether a draft is a GeoPackage on disk that holds a single table."""
    return draft is not None and draft.suffix == ".gpkg" and not draft.table and not in_memory(draft.path)


def fill(place: Place, names: Sequence[str], batches: Iterable[tuple[list[Any], ...]], corners: Floats) -> None:
    """Insert rows into the empty table of a draft.

    Each batch holds a list of well-known binary, then a list of cells for each name. ``corners`` must bound all the
    shapes by the time that the last batch has been read.
    """
    with closing(sqlite3.connect(place.path, isolation_level=None)) as database:
        table, shape, srs = database.execute(
            "SELECT table_name, column_name, srs_id FROM gpkg_geometry_columns"
        ).fetchone()
        columns = ", ".join(map(_quoted, (shape, *names)))
        insert = f"INSERT INTO {_quoted(table)} ({columns}) VALUES ({', '.join('?' * (1 + len(names)))})"  # nosec B608
        header = b"GP\x00\x01" + struct.pack("<i", srs)
        # A draft that fails is thrown away, so it needs no journal. The trigger counts the rows one by one.
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN")
        triggers = database.execute("SELECT name, sql FROM sqlite_master WHERE name GLOB 'trigger_insert_*'").fetchall()
        for name, _ in triggers:
            database.execute(f"DROP TRIGGER {_quoted(name)}")
        count = 0
        for shapes, *cells in batches:
            count += len(shapes)
            database.executemany(insert, zip([wkb and header + wkb for wkb in shapes], *cells))
        database.execute(
            "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ?", corners.ravel().tolist()
        )
        database.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", [count])
        for _, statement in triggers:
            database.execute(statement)
        database.execute("COMMIT")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def is_slow_to_index(place: Place | None, features: int) -> bool:
    """Return whether an output should be written with ``NO_INDEX``, and indexed afterwards."""
    geopackage = place is not None and place.suffix == ".gpkg"
    return geopackage and features > _SLOW_INDEX_FEATURES and int(gdal.VersionInfo()) < 3_08_00_00


def build_index(place: Place, progress: Progress) -> None:
    """Index a table that has been written and closed."""
    database = opened(place.path, gdal.OF_VECTOR | gdal.OF_UPDATE)
    try:
        index_table(database, place.table, progress)
    finally:
        # The file closes with this, and a traceback must not keep it open.
        database = None


def index_table(database: Any, name: str, progress: Progress) -> None:
    """Index a table of an open database, or its first table if ``name`` is blank."""
    table = table_of(database, name)
    try:
        names = ", ".join("'" + name.replace("'", "''") + "'" for name in (table.GetName(), table.GetGeometryColumn()))
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(_execute, database, f"SELECT CreateSpatialIndex({names})")
            try:
                progress.wait_for(job, seconds=5)
            finally:
                while wait([job], 0.02).not_done:
                    database.AbortSQL()
    finally:
        table = database = None


def _execute(database: Any, statement: str) -> None:
    # Without its index a layer is whole, and only slower to draw.
    with quietly():
        database.ReleaseResultSet(database.ExecuteSQL(statement))


def geometry_option(place: Place, names: Sequence[str]) -> str:
    """Return GDAL's option that gives a new table's geometry a name that no field has."""
    name = place.geometry or ("geom" if place.suffix == ".gpkg" else "GEOMETRY")
    return f"GEOMETRY_NAME={free_names(names, [name])[name]}"
