"""Files that take their places together or not at all.

    with Staging() as staging:
        staging.draft(path).write_text(text)
        staging.place()

A draft lies in a hidden folder beside its place, so that placing it is a rename. What it replaces waits in that
folder, and is put back if the block ends in an exception, even after ``place``.

GDAL and Qt write through buffers, and do not report a disk that filled up before the last of them was written. So no
draft is placed until each is seen to end as its format says it must.
"""

from __future__ import annotations

import atexit
import errno
import gc
import os
import re
import shutil
import struct
import time
import zlib
from contextlib import suppress
from os import PathLike
from pathlib import Path
from traceback import clear_frames
from typing import IO, Callable
from uuid import uuid4
from zipfile import BadZipFile, ZipFile

from ..core.errors import Cancelled, InputError
from ..core.text import tr

# Seconds between tries. On Windows, antivirus and sync programs hold a new file for a moment.
PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.5)
# Sidecars are removed with the file that they describe. These endings follow its name, and PARTS replace its suffix.
_ENDINGS = ("-wal", "-shm", "-journal", ".aux.xml", ".ovr")
PARTS = {
    ".shp": (".shx", ".dbf", ".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".gml": (".gfs",),
    ".csv": (".csvt",),
}
_END_BYTES = 4096  # bytes that are read at each end
_XML = (".qml", ".qgs", ".gml", ".xsd", ".kml", ".gpx", ".xml", ".html")
_ZIPPED = (".xlsx", ".ods", ".qgz", ".kmz")
_LAST_BYTES = {
    ".pdf": rb"%%EOF\s*",
    ".png": rb"IEND.{4}",
    ".prj": rb"\]\s*",
    ".cpg": rb".",
    **dict.fromkeys((".csv", ".tsv", ".tab", ".mif"), rb"\n"),
    **dict.fromkeys((".geojson", ".json"), rb"\n}\s*"),
}


class Staging:
    """The drafts of one run."""

    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}
        self._moves: list[tuple[Path, Path]] = []

    def __enter__(self) -> Staging:
        return self

    def __exit__(self, _: type | None, failure: BaseException | None, *__: object) -> None:
        stuck = self._undo() if failure else []
        release_frames(failure)
        for folder in self._folders.values():
            if not any(folder in path.parents for path in stuck):
                self._discard(folder)
        if stuck:
            raise InputError(
                tr(
                    "The run stopped, and not all files could be put back as they were. Move or delete these: {paths}.",
                    paths=", ".join(map(str, stuck)),
                )
            )

    def draft(self, path: str | PathLike[str]) -> Path:
        """Return where to write what is meant for ``path``. Files written beside the draft are placed with it."""
        final = self._real(Path(path))
        if final not in self._folders:
            folder = self._folders[final] = final.parent / f".lattice-{uuid4().hex[:8]}"
            try:
                for part in (folder, folder / "new", folder / "old"):
                    self._make(part)
            except OSError as error:
                raise unwritable(final, error) from None
        return self._folders[final] / "new" / final.name

    def place(self) -> None:
        """Put every draft in its place, provided that all are complete."""
        for final, folder in self._folders.items():
            for name in self._names(folder / "new"):
                try:
                    if not self._is_complete(folder / "new" / name):
                        raise incomplete(final.with_name(name))
                except OSError as error:
                    raise unwritable(final, error) from None
        for final, folder in self._folders.items():
            names = self._names(folder / "new")
            try:
                if names:
                    self._vacate(final, names)
                for name in names:
                    self._move(folder / "new" / name, final.with_name(name))
            except OSError as error:
                raise unwritable(final, error) from None

    @classmethod
    def can_replace(cls, path: Path) -> bool:
        """Return whether a file can be replaced, by moving it aside and back. On Windows an open file cannot."""
        try:
            with cls() as staging:
                name = staging.draft(path).name
                staging._vacate(staging._real(path), [name])
                raise Cancelled  # which puts it back
        except Cancelled:
            return True
        except PermissionError:
            return False
        except OSError as error:
            raise unwritable(path, error) from None

    def _vacate(self, final: Path, names: list[str]) -> None:
        """Move aside the files that the drafts will replace, and their sidecars."""
        folder = self._folders[final]
        for name in dict.fromkeys([*names, *_sidecars(final)]):
            if self._in_the_way(final.with_name(name), folder / "new" / name):
                self._move(final.with_name(name), folder / "old" / name)

    def _move(self, source: Path, target: Path) -> None:
        self._rename(source, target)
        self._moves.append((source, target))

    def _undo(self) -> list[Path]:
        """Reverse each move. Return the files that could not be moved back."""
        stuck = []
        for source, target in reversed(self._moves):
            try:
                self._rename(target, source)
            except OSError:
                stuck.append(target)
        return stuck

    # Only the methods below touch the disk, so that a subclass can use another file system.

    def _real(self, path: Path) -> Path:
        return Path(os.path.realpath(path))

    def _make(self, folder: Path) -> None:
        folder.mkdir()

    def _names(self, folder: Path) -> list[str]:
        return sorted(os.listdir(folder))

    def _is_complete(self, draft: Path) -> bool:
        return not draft.is_file() or _is_complete_file(draft)

    def _in_the_way(self, old: Path, new: Path) -> bool:
        if not old.exists():
            return False
        if not old.is_file() or not os.access(old, os.W_OK):
            raise OSError(0, tr("{name} is not a file that may be replaced", name=old.name))
        with suppress(OSError):  # a sidecar may have no successor, and some disks have no permissions
            shutil.copymode(old, new)
        return True

    def _rename(self, source: Path, target: Path) -> None:
        _retry(lambda: os.replace(source, target))

    def _discard(self, folder: Path) -> None:
        try:
            _retry(lambda: shutil.rmtree(folder))
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            atexit.register(shutil.rmtree, folder, ignore_errors=True)


def release_frames(failure: BaseException | None) -> None:
    """Drop the variables of the calls that an exception ended, since they may hold files open."""
    while failure is not None:
        clear_frames(failure.__traceback__)
        failure = failure.__context__


def incomplete(path: object) -> InputError:
    """Return the error for a draft that was cut short."""
    return InputError(
        tr(
            "{path} could not be written in full, and the disk may be full. Free some space, or choose another folder.",
            path=path,
        )
    )


def unwritable(path: object, error: object) -> InputError:
    """Return the error for a file that cannot be written, from the system's exception or message."""
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EFBIG):
        return incomplete(path)
    cause = getattr(error, "strerror", None) or str(error).strip()
    return InputError(
        tr(
            "{path} cannot be written ({cause}). Close it elsewhere, free some disk space, or choose another file.",
            path=path,
            cause=cause,
        )
    )


def _retry(action: Callable[[], object]) -> None:
    """Run an action, and try again for a few seconds while it is refused because a file is open."""
    for pause in PAUSES:
        with suppress(PermissionError):
            action()
            return
        if pause == PAUSES[0]:
            gc.collect()  # a layer that nobody uses any more holds its file until it is collected
        time.sleep(pause)
    action()


def _sidecars(path: Path) -> list[str]:
    parts = PARTS.get(path.suffix.lower(), ())
    return [*(path.name + ending for ending in _ENDINGS), *(path.stem + suffix for suffix in parts)]


def _is_complete_file(path: Path) -> bool:
    """Return False for a file that was cut short. A file of a format that is not known here passes."""
    suffix = path.suffix.lower()
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_END_BYTES)
            if head.lower().startswith(b"<!doctype html"):  # a report, which the user may have given any suffix
                suffix = ".html"
            if suffix in _ZIPPED:
                return _is_complete_archive(path)
            file.seek(max(size - _END_BYTES, 0))
            return _has_stated_size(suffix, head, size) and _ends_well(suffix, head, file.read())
    except (BadZipFile, EOFError, zlib.error, struct.error):
        return False


def _has_stated_size(suffix: str, head: bytes, size: int) -> bool:
    """Check a part of a shapefile against the length in its header. A table may end in a mark of one byte."""
    if suffix in (".shp", ".shx"):
        return bool(size == 2 * struct.unpack_from(">I", head, 24)[0])
    if suffix == ".dbf":
        records, header, record = struct.unpack_from("<IHH", head, 4)
        return header > 0 and size - header - records * record in (0, 1)
    return True


def _ends_well(suffix: str, head: bytes, tail: bytes) -> bool:
    if suffix in _XML:
        root = re.search(rb"<([\w:.-]+)", head)
        return root is not None and re.search(b"</" + re.escape(root[1]) + rb">\s*\Z", tail) is not None
    return re.search(_LAST_BYTES.get(suffix, b"") + rb"\Z", tail, re.DOTALL) is not None


def _is_complete_archive(path: Path) -> bool:
    """Check each member's checksum by reading it, and the end of a project, which may be cut short before zipping."""
    with ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                head, tail = _head_and_tail(member)
            if name.endswith(".qgs") and not _ends_well(".qgs", head, tail):
                return False
        return bool(archive.namelist())


def _head_and_tail(stream: IO[bytes]) -> tuple[bytes, bytes]:
    head = tail = stream.read(_END_BYTES)
    while part := stream.read(1 << 20):
        tail = (tail + part)[-_END_BYTES:]
    return head, tail
