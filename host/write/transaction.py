"""Tables that go into an existing GeoPackage or SpatiaLite file together or not at all."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from osgeo import gdal

from ...core.errors import Cancelled
from ...core.progress import Progress
from ...core.text import tr
from ...report.staging import unwritable
from .formats import geometry_option
from .gdal_files import configured, field_names, opened, quietly
from .indexing import NO_INDEX, index_table
from .places import Place


class Transaction:
    """The file stays where it is, as other layers may have it open. Nothing in it changes before ``commit``."""

    def __init__(self, place: Place) -> None:
        self.tables: list[Place] = []
        self._path = place.path
        self._database = opened(place.path, gdal.OF_VECTOR | gdal.OF_UPDATE)
        if self._database is None:
            raise unwritable(place.path, tr("it is locked, read-only or not a database"))
        self._do("StartTransaction")

    def copy(self, draft: Path, place: Place, progress: Progress) -> None:
        """Add or replace a table, from a GeoPackage that holds it alone."""
        cancelled = []

        def go_on(share: float, *_: object) -> int:
            try:
                progress(0.6 * share)
            except Cancelled:
                cancelled.append(True)
            return 0 if cancelled else 1

        geopackage = self._database.GetDriver().ShortName == "GPKG"
        shape = geometry_option(replace(place, geometry=place.geometry or "geom"), field_names(draft))
        options = ["FID=fid", shape, NO_INDEX if geopackage else "LAUNDER=NO"]
        done = False
        # By way of Arrow, GDAL fails on a field called "ogc_fid".
        with configured("OGR2OGR_USE_ARROW_API", "NO"), quietly():
            done = gdal.VectorTranslate(
                self._database,
                draft.as_posix(),
                # Only the first two together keep it from committing as it goes.
                options=["-gt", "0", "-lyr_transaction", "-preserve_fid"],
                accessMode="overwrite",
                layerName=place.table,
                layerCreationOptions=options,
                callback=go_on,
            )
        cause = gdal.GetLastErrorMsg()
        # What GDAL puts off until the file closes must fall within the transaction.
        with quietly():
            if (table := self._database.GetLayerByName(place.table)) is not None:
                table.SyncToDisk()
        if cancelled:
            raise Cancelled
        if not done:
            raise unwritable(place, cause)
        if geopackage and table.GetGeometryColumn():
            index_table(self._database, place.table, progress.part(0.6, 1))
        self.tables.append(place)

    def commit(self) -> None:
        """Keep the tables."""
        self._do("CommitTransaction")
        self._database = None

    def close(self) -> None:
        """Undo what was not committed."""
        with quietly():
            if self._database is not None:
                self._database.RollbackTransaction()
        with quietly():
            self._database = None

    def _do(self, step: str) -> None:
        with quietly():
            if getattr(self._database, step)() == 0:
                return
        cause = gdal.GetLastErrorMsg()
        self.close()
        raise unwritable(self._path, cause)
