"""The order in which outputs reach their places, so that a run that stops has changed nothing.

1. Every file, and every table for an existing database, is written as a draft.
2. The tables are copied into their databases, in transactions that stay open.
3. The files take their places. What they replace is kept.
4. What cannot be undone is written: appends, and tables on servers.
5. The transactions are committed, and the replaced files are let go.
"""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

from ...core.errors import Cancelled, InputError
from ...core.progress import Progress
from ...core.text import tr
from ...report.staging import Staging, unwritable
from .gdal_files import MemoryStaging, exists, in_memory
from .places import Place, Remote
from .transaction import Transaction


class Delivery:
    """Use it through ``delivering``."""

    def __init__(self, stack: ExitStack) -> None:
        self.left: dict[str, str] = {}  # by place, a sentence on each change that can no longer be undone
        self._stack = stack
        self._stagings = stack.enter_context(Staging()), stack.enter_context(MemoryStaging())
        self._tables: list[tuple[Path, Place]] = []
        self._open: list[Transaction] = []

    def is_copied(self, place: Place) -> bool:
        """Whether a place gets a copy of its draft, and not the draft itself."""
        return bool(place.table) and place.is_database and exists(place.path)

    def draft(self, place: Place) -> Place:
        """Where to write what is meant for a place."""
        draft = self._stagings[in_memory(place.path)].draft(place.path)
        if self.is_copied(place):
            # Beside the staging's own folder of drafts, it is cleared away and never placed.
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
            transaction = self._holding(place)
            if transaction is None:
                transaction = Transaction(place)
                self._stack.callback(transaction.close)
                self._open.append(transaction)
            transaction.copy(draft, place, part)
        progress(1)
        for staging in self._stagings:
            staging.place()
        progress(1)  # the last moment at which a cancel undoes everything

    def release(self, place: Place | Remote) -> None:
        """Unlock a file that is to be appended to, by committing its tables early."""
        if transaction := self._holding(place):
            self._commit(transaction)

    def commit(self) -> None:
        """Keep all tables."""
        while self._open:
            self._commit(self._open[0])

    def _holding(self, place: Place | Remote) -> Transaction | None:
        return next((each for each in self._open if each.tables[0].shares_file(place)), None)

    def _commit(self, transaction: Transaction) -> None:
        transaction.commit()
        self._open.remove(transaction)
        for table in transaction.tables:
            self.left[str(table)] = tr("{place} was written in full.", place=table)


@contextmanager
def delivering() -> Iterator[Delivery]:
    """A delivery that is undone if the block fails. The error then says what could not be undone."""
    with ExitStack() as stack:
        delivery = Delivery(stack)
        try:
            yield delivery
            delivery.commit()
        except Exception as error:
            if not delivery.left:
                raise
            cause = tr("Cancelled.") if isinstance(error, Cancelled) else str(error) or type(error).__name__
            raise InputError(" ".join([cause, *delivery.left.values(), tr("Nothing else was changed.")])) from None
