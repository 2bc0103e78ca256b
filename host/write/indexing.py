"""The spatial index of a large GeoPackage, built so that a cancel takes effect.

Before GDAL 3.8 it takes about nine seconds for a million trees, inside the one call that closes the file.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from osgeo import gdal

from ...core.progress import Progress
from .gdal_files import opened, quietly, table_of
from .places import Place

MANY = 120_000  # features; the index of fewer takes under a second
NO_INDEX = "SPATIAL_INDEX=NO"


def is_slow(place: Place | None, features: int) -> bool:
    """Whether an output should be written with ``NO_INDEX``, and indexed afterwards."""
    geopackage = place is not None and place.suffix == ".gpkg"
    return geopackage and features > MANY and int(gdal.VersionInfo()) < 3_08_00_00


def build_index(place: Place, progress: Progress) -> None:
    """Index a table that has been written and closed."""
    database = opened(place.path, gdal.OF_VECTOR | gdal.OF_UPDATE)
    try:
        index_table(database, place.table, progress)
    finally:
        # The file closes with this, and a traceback must not keep it open.
        database = None


def index_table(database: Any, name: str, progress: Progress) -> None:
    """Index a table of an open database; its first, if ``name`` is blank."""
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
