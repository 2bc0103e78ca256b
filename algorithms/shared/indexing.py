"""The spatial index of a large GeoPackage, built so that a cancel takes effect.

Before GDAL 3.8 it takes about nine seconds for a million trees, inside the one call that closes the file.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from osgeo import gdal

from ...core.progress import Progress
from .destinations import Place

MANY = 120_000  # features; the index of fewer takes under a second
NO_INDEX = "SPATIAL_INDEX=NO"


def is_slow(place: Place | None, features: int) -> bool:
    """Whether an output should be written with ``NO_INDEX``, and indexed afterwards."""
    geopackage = place is not None and place.path.suffix.lower() == ".gpkg"
    return geopackage and features > MANY and int(gdal.VersionInfo()) < 3_08_00_00


def build_index(place: Place, progress: Progress) -> None:
    """Index a table that has been written and closed."""
    database = gdal.OpenEx(str(place.path), gdal.OF_VECTOR | gdal.OF_UPDATE)
    try:
        table = database.GetLayerByName(place.table) if place.table else database.GetLayer(0)
        names = ", ".join("'" + name.replace("'", "''") + "'" for name in (table.GetName(), table.GetGeometryColumn()))
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(_execute, database, f"SELECT CreateSpatialIndex({names})")
            try:
                progress.wait_for(job, seconds=5)
            finally:
                while wait([job], 0.02).not_done:
                    database.AbortSQL()
    finally:
        # The file closes with these, and a traceback must not keep it open.
        table = database = None


def _execute(database: Any, statement: str) -> None:
    # Without its index a layer is whole, and only slower to draw.
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    with suppress(RuntimeError):
        database.ReleaseResultSet(database.ExecuteSQL(statement))
    gdal.PopErrorHandler()
