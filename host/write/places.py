"""The file or table in which a layer is stored, parsed from any form of its address."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qgis.core import QgsDataSourceUri, QgsProviderRegistry, QgsVectorFileWriter

from ...core.text import tr
from ...report.staging import PARTS
from .gdal_files import exists, table_names

DATABASES = (".gpkg", ".sqlite", ".db", ".spatialite")
_WORKBOOKS = (".xlsx", ".ods")
_THIS_COMPUTER = ("", "localhost", "127.0.0.1", "::1")


@dataclass(frozen=True)
class Place:
    """A file, and a table in it. No table means the whole file."""

    path: Path
    table: str = ""
    geometry: str = ""  # the name of the table's geometry column
    provider: str = "ogr"

    def __str__(self) -> str:
        return f"{self.path}|layername={self.table}" if self.table else str(self.path)

    @property
    def suffix(self) -> str:
        """The file's suffix, in lower case."""
        return self.path.suffix.lower()

    @property
    def is_database(self) -> bool:
        """Whether the file has transactions."""
        return self.suffix in DATABASES or self.provider == "spatialite"

    @property
    def misread(self) -> str:
        """The part of a GeoPackage's path, such as ``%20``, that keeps QGIS from opening it; blank if there is none.

        QGIS has SQLite open the file by a URI, and the path is not escaped for that.
        """
        escape = re.search(r"%[0-9a-fA-F]{2}", str(self.path.absolute()))
        return escape[0] if escape and self.suffix == ".gpkg" else ""

    def sink(self) -> str:
        """Return the address as Processing takes it."""
        if not self.table:
            return self.path.as_posix()
        return f"{'ogr:' if self.provider == 'ogr' else self.provider + '://'}{self.uri()}"

    def uri(self) -> str:
        """Return the table's address as a database provider takes it."""
        uri = QgsDataSourceUri()
        uri.setDatabase(self.path.as_posix())
        uri.setDataSource("", self.table, self.geometry)
        return uri.uri()

    def source(self) -> str:
        """Return the address as OGR's provider takes it."""
        return self.path.as_posix() + (f"|layername={self.table}" if self.table else "")

    def shares_file(self, other: object) -> bool:
        """Return whether two places are in one file, or one is a part of the other, as a shapefile's table is."""
        if not isinstance(other, Place):
            return False
        return _same_file(self.path, other.path) or _is_part(other, self) or _is_part(self, other)

    def overwrites(self, other: object) -> bool:
        """Return whether writing to this place would change the other."""
        if not isinstance(other, Place) or not self.shares_file(other):
            return False
        if self.table and other.table:
            return self.table.lower() == other.table.lower()
        if self.table and self.is_database and exists(self.path):
            # The other may read any table, but none that is yet to be made.
            return self.table.lower() in map(str.lower, table_names(self.path))
        return True


@dataclass(frozen=True)
class RemoteTable:
    """A table on a server, or anything else that only QGIS can write. Its name has no password in it."""

    server: tuple[str, ...]
    name: str

    def __str__(self) -> str:
        return self.name

    def overwrites(self, other: object) -> bool:
        """Return whether writing to this table would change the other."""
        return self == other


def source_place(provider: str, source: str) -> Place | RemoteTable | None:
    """Return the place that a provider reads a layer from, or None if it is neither a file nor a table."""
    uri = QgsDataSourceUri(source)
    if provider == "spatialite":
        table = "" if uri.table().startswith("(") else uri.table()  # a query has no one table
        return Place(Path(uri.database()), table, uri.geometryColumn(), provider)
    parts = QgsProviderRegistry.instance().decodeUri(provider, source)
    if parts.get("path"):
        prefix = "/vsimem/" if source.startswith("/vsimem/") and not parts["path"].startswith("/vsimem/") else ""
        return Place(Path(prefix + parts["path"]), parts.get("layerName") or "")
    if provider == "ogr" or not uri.table():
        return None
    host = "" if uri.host() in _THIS_COMPUTER or uri.host().startswith("/") else uri.host().lower()
    server = (provider, uri.service(), host, uri.port() or "5432", uri.database())
    return RemoteTable(server, f"{uri.schema() or 'public'}.{uri.table()}")


def sink_place(target: str, extension: str) -> Place | RemoteTable:
    """Return the place where Processing would write a vector output. A file with no suffix gets ``extension``."""
    match = re.match(r"(\w{3,}):(?://)?(.*)", target, re.DOTALL)
    provider, address = match.groups() if match else ("ogr", target)
    if provider != "ogr":
        provider = "postgres" if provider == "postgis" else provider
        return source_place(provider, address) or RemoteTable((provider, address), provider)
    if re.match(r"/vsi(?!mem/)|\w\w+:", address):
        return RemoteTable((provider, address), address if address.startswith("/") else address.partition(":")[0])
    uri = QgsDataSourceUri(address if match else "")
    if uri.database():
        path, table = Path(uri.database()), uri.table()
    else:
        name, _, options = address.partition("|")
        named = re.search(r"(?:^|\|)layername=([^|]*)", options)
        path, table = with_suffix(name, extension), named[1] if named else ""
    if path.name and path.suffix.lower() not in DATABASES and not QgsVectorFileWriter.driverForExtension(path.suffix):
        path = path.with_name(path.name + ".gpkg")
    if match and not table and path.suffix.lower() in DATABASES:
        table = path.stem  # with its provider named, a database is added to and not replaced
    return Place(path, table if path.suffix.lower() in DATABASES + _WORKBOOKS else "", uri.geometryColumn())


def with_suffix(name: str, extension: str) -> Path:
    """Return a file's path, with ``extension`` if it has no suffix."""
    return Path(name if Path(name).suffix or os.path.isdir(name) else f"{name}.{extension}")


def unopenable(place: Place) -> str:
    """Return the message for a GeoPackage whose path is ``misread``."""
    return tr(
        'QGIS cannot open a GeoPackage that has "{part}" in its path, as {path} has. Take that out of the name, or '
        "use another folder.",
        part=place.misread,
        path=place.path,
    )


def _is_part(part: Place, whole: Place) -> bool:
    return part.suffix in PARTS.get(whole.suffix, ()) and _same_file(
        whole.path.with_suffix(part.path.suffix), part.path
    )


def _same_file(path: Path, other: Path) -> bool:
    """Compare files by their inodes, or else by their paths.

    WebDAV and sshfs drives number every file 0, and a layer's source need not be a path at all.
    """
    with suppress(OSError, ValueError):
        first, second = os.stat(path), os.stat(other)
        if first.st_ino and second.st_ino:
            return os.path.samestat(first, second)
    return _normalised(path) == _normalised(other)


def _normalised(path: Path) -> str:
    try:
        return os.path.normcase(os.path.realpath(path))
    except (OSError, ValueError):
        return os.path.normcase(path)
