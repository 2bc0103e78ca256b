"""Files as GDAL sees them, which takes in those that it holds in memory."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import clear_frames
from typing import Any

from osgeo import gdal

from ...report.staging import Staging


def in_memory(path: Path) -> bool:
    """Whether only GDAL can reach a file."""
    return path.as_posix().startswith("/vsimem/")


def exists(path: Path) -> bool:
    """Whether a file is there, and is not empty."""
    facts = gdal.VSIStatL(path.as_posix())
    return facts is not None and facts.size > 0


@contextmanager
def quietly() -> Iterator[None]:
    """Keep GDAL's errors from the console. They raise or not, as other plugins have chosen, so check the result."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    except RuntimeError as error:
        # The error can end up in a reference cycle, where the frame of GDAL's method would keep its dataset open.
        clear_frames(error.__traceback__)
    finally:
        gdal.PopErrorHandler()


@contextmanager
def configured(option: str, value: str) -> Iterator[None]:
    """Set one of GDAL's options for a while, unless the user has set it."""
    chosen = gdal.GetConfigOption(option)
    if chosen is None:
        gdal.SetConfigOption(option, value)  # for all threads, since QGIS resets those of its own thread
    try:
        yield
    finally:
        if chosen is None:
            gdal.SetConfigOption(option, None)


def opened(path: Path, flags: int = gdal.OF_VECTOR) -> Any:
    """A dataset, or None."""
    with quietly():
        return gdal.OpenEx(path.as_posix(), flags)
    return None


def table_of(dataset: Any, name: str) -> Any:
    """A table of a dataset; its first, if ``name`` is blank."""
    return dataset.GetLayerByName(name) if name else dataset.GetLayer(0)


def table_names(path: Path) -> list[str]:
    """The layers in a file, in GDAL's order."""
    dataset = opened(path)
    return [] if dataset is None else [dataset.GetLayer(at).GetName() for at in range(dataset.GetLayerCount())]


def field_names(path: Path) -> list[str]:
    """The fields of a file's first table."""
    dataset = opened(path)
    return [] if dataset is None else [field.GetName() for field in dataset.GetLayer(0).schema]


def has_table(path: Path, name: str) -> bool:
    """Whether a file has a table, even one that GDAL does not list."""
    with quietly():
        dataset = opened(path)
        return dataset is not None and dataset.GetLayerByName(name) is not None


def has_all_pixels(path: Path) -> bool:
    """Whether a raster can be read to its end."""
    with quietly():
        gdal.ErrorReset()
        raster = opened(path, gdal.OF_RASTER)
        if raster is not None:
            raster.GetRasterBand(1).Checksum()
            return bool(gdal.GetLastErrorType() < gdal.CE_Failure)
    return False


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
