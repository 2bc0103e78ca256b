"""The rows of a new GeoPackage table, inserted in bulk.

QGIS makes the table, so that its fields and CRS are those of any other output. The file is a draft that nothing else
has open, which is why Python's own SQLite may fill it.
"""

from __future__ import annotations

import sqlite3
import struct
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

from ...core.arrays import Floats
from .gdal_files import in_memory
from .places import Place

# Features below which there is nothing to gain.
FEWEST = 2000


def can_fill(draft: Place | None) -> bool:
    """A whole GeoPackage on disk, which has the one table."""
    return draft is not None and draft.suffix == ".gpkg" and not draft.table and not in_memory(draft.path)


def fill(place: Place, names: Sequence[str], batches: Iterable[tuple[list[Any], ...]], corners: Floats) -> None:
    """Each batch holds a list of well-known binary, then one of cells for each name. ``corners`` bound them all."""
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
            database.executemany(insert, zip([own and header + own for own in shapes], *cells))
        database.execute(
            "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ?", corners.ravel().tolist()
        )
        database.execute("UPDATE gpkg_ogr_contents SET feature_count = ?", [count])
        for _, statement in triggers:
            database.execute(statement)
        database.execute("COMMIT")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
