"""The order in which outputs reach their places, so that a run that stops has changed nothing.

1. Every file, and every table for an existing database, is written as a draft.
2. The tables are copied into their databases, in transactions that stay open.
3. The files take their places. What they replace is kept.
4. What cannot be undone is written: appends, and tables on servers.
5. The transactions are committed, and the replaced files are deleted.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

from osgeo import gdal

from ...core.errors import Cancelled, InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.staging import Staging, unwritable
from .gdal_files import configured, exists, field_names, in_memory, opened, quietly
from .geopackage import NO_INDEX, geometry_option, index_table
from .places import Place, RemoteTable


@contextmanager
def delivering() -> Iterator[Delivery]:
    """Yield a delivery that is undone if the block fails. The error then says what could not be undone."""
    with ExitStack() as stack:
        delivery = Delivery(stack)
        try:
            yield delivery
            delivery.commit()
        except Exception as error:
            if not delivery.irreversible:
                raise
            cause = tr("Cancelled.") if isinstance(error, Cancelled) else str(error) or type(error).__name__
            raise InputError(
                " ".join([cause, *delivery.irreversible.values(), tr("Nothing else was changed.")])
            ) from None


class Delivery:
    """The drafts and open transactions of one run. Make it with ``delivering``."""

    def __init__(self, stack: ExitStack) -> None:
        self.irreversible: dict[str, str] = {}  # by place, a sentence on each change that can no longer be undone
        self._stack = stack
        self._stagings = stack.enter_context(Staging()), stack.enter_context(MemoryStaging())
        self._tables: list[tuple[Path, Place]] = []
        self._open: list[Transaction] = []

    def is_copied(self, place: Place) -> bool:
        """Return whether a place gets a copy of its draft, as a table of an existing database does."""
        return bool(place.table) and place.is_database and exists(place.path)

    def draft(self, place: Place) -> Place:
        """Return where to write what is meant for a place."""
        draft = self._stagings[in_memory(place.path)].draft(place.path)
        if self.is_copied(place):
            # It lies beside the staging's folder of drafts, so it is deleted with that and never placed.
            self._tables.append((draft.parents[1] / f"t{uuid4().hex[:8]}.gpkg", place))
            return Place(self._tables[-1][0])
        if place.table and exists(place.path) and not exists(draft):
            try:
                shutil.copyfile(place.path, draft)  # a workbook keeps its other sheets
            except OSError as error:
                raise unwritable(place.path, error) from None
        return replace(place, path=draft)

    def place(self, progress: Progress) -> None:
        """Put the drafts in their places, in a way that can be undone."""
        for (draft, place), part in progress.over(self._tables):
            transaction = self._transaction_on(place)
            if transaction is None:
                transaction = Transaction(place)
                self._stack.callback(transaction.close)
                self._open.append(transaction)
            transaction.copy(draft, place, part)
        progress(1)
        for staging in self._stagings:
            staging.place()
        progress(1)  # the last moment at which a cancel undoes everything

    def release(self, place: Place | RemoteTable) -> None:
        """Unlock a file that is to be appended to, by committing its tables early."""
        if transaction := self._transaction_on(place):
            self._commit(transaction)

    def commit(self) -> None:
        """Commit every open transaction."""
        while self._open:
            self._commit(self._open[0])

    def _transaction_on(self, place: Place | RemoteTable) -> Transaction | None:
        return next((transaction for transaction in self._open if transaction.tables[0].shares_file(place)), None)

    def _commit(self, transaction: Transaction) -> None:
        transaction.commit()
        self._open.remove(transaction)
        for table in transaction.tables:
            self.irreversible[str(table)] = tr("{place} was written in full.", place=table)


class Transaction:
    """Tables that go into an existing GeoPackage or SpatiaLite file together or not at all.

    The file stays where it is, as other layers may have it open. Nothing in it changes before ``commit``.
    """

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

        def report(share: float, *_: object) -> int:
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
                callback=report,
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
        """Keep the tables, and close the file."""
        self._do("CommitTransaction")
        self._database = None

    def close(self) -> None:
        """Roll back what was not committed, and close the file."""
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


class MemoryStaging(Staging):
    """Staging in ``/vsimem/``."""

    def _real(self, path: Path) -> Path:
        return path

    def _make(self, folder: Path) -> None:
        gdal.Mkdir(folder.as_posix(), 0o755)

    def _names(self, folder: Path) -> list[str]:
        return gdal.ReadDir(folder.as_posix()) or []

    def _is_complete(self, draft: Path) -> bool:
        return True

    def _in_the_way(self, old: Path, new: Path) -> bool:
        return exists(old)

    def _rename(self, source: Path, target: Path) -> None:
        with quietly():
            if gdal.Rename(source.as_posix(), target.as_posix()) == 0:
                return
        raise OSError(0, gdal.GetLastErrorMsg())

    def _discard(self, folder: Path) -> None:
        with quietly():
            gdal.RmdirRecursive(folder.as_posix())
