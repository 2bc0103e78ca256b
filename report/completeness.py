"""Whether a file ends as its format says it must.

GDAL and Qt write through buffers, and do not tell of a disk that filled up before the last of them was written.
"""

from __future__ import annotations

import re
import struct
import zlib
from pathlib import Path
from typing import IO
from zipfile import BadZipFile, ZipFile

_EDGE = 4096  # bytes that are read at each end
_XML = (".qml", ".qgs", ".gml", ".xsd", ".kml", ".gpx", ".xml", ".html")
_ZIPPED = (".xlsx", ".ods", ".qgz", ".kmz")
_ENDINGS = {
    ".pdf": rb"%%EOF\s*",
    ".png": rb"IEND.{4}",
    ".prj": rb"\]\s*",
    ".cpg": rb".",
    **dict.fromkeys((".csv", ".tsv", ".tab", ".mif"), rb"\n"),
    **dict.fromkeys((".geojson", ".json"), rb"\n}\s*"),
}


def is_complete(path: Path) -> bool:
    """False for a file that was cut short. One of a format that is not known here passes."""
    suffix = path.suffix.lower()
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_EDGE)
            if head.lower().startswith(b"<!doctype html"):  # a report, which the user may have given any suffix
                suffix = ".html"
            if suffix in _ZIPPED:
                return _is_complete_archive(path)
            file.seek(max(size - _EDGE, 0))
            return _has_stated_size(suffix, head, size) and _ends_well(suffix, head, file.read())
    except (BadZipFile, EOFError, zlib.error, struct.error):
        return False


def _has_stated_size(suffix: str, head: bytes, size: int) -> bool:
    """The parts of a shapefile give their lengths in their headers. A table may end in a mark of one byte."""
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
    return re.search(_ENDINGS.get(suffix, b"") + rb"\Z", tail, re.DOTALL) is not None


def _is_complete_archive(path: Path) -> bool:
    """Reading a member checks its checksum. A project is zipped from a file, which may itself have been cut short."""
    with ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                head, tail = _edges(member)
            if name.endswith(".qgs") and not _ends_well(".qgs", head, tail):
                return False
        return bool(archive.namelist())


def _edges(stream: IO[bytes]) -> tuple[bytes, bytes]:
    head = tail = stream.read(_EDGE)
    while part := stream.read(1 << 20):
        tail = (tail + part)[-_EDGE:]
    return head, tail
