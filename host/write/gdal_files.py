"""Opening and inspecting files through GDAL, which also reaches those in its memory (``/vsimem/``)."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import clear_frames
from typing import Any

from osgeo import gdal, osr
from qgis.core import QgsCoordinateReferenceSystem


def in_memory(path: Path) -> bool:
    """Return whether a file is in GDAL's memory, where only GDAL can reach it."""
    return path.as_posix().startswith("/vsimem/")


def exists(path: Path) -> bool:
    """Return whether a file is there and is not empty."""
    facts = gdal.VSIStatL(path.as_posix())
    return facts is not None and facts.size > 0


@contextmanager
def quietly() -> Iterator[None]:
    """Keep GDAL's errors from the console, and end the block at one that raises.

    Whether they raise is a global setting that any plugin may change, so check the result.
    """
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
        gdal.SetConfigOption(option, value)  # for all threads, since QGIS resets the options of its thread
    try:
        yield
    finally:
        if chosen is None:
            gdal.SetConfigOption(option, None)


def opened(path: Path, flags: int = gdal.OF_VECTOR) -> Any:
    """Return a file's dataset, or None if it cannot be opened."""
    with quietly():
        return gdal.OpenEx(path.as_posix(), flags)
    return None


def table_of(dataset: Any, name: str) -> Any:
    """Return a table of a dataset, or its first table if ``name`` is blank."""
    return dataset.GetLayerByName(name) if name else dataset.GetLayer(0)


def table_names(path: Path) -> list[str]:
    """Return the names of the layers in a file, in GDAL's order."""
    dataset = opened(path)
    return [] if dataset is None else [dataset.GetLayer(at).GetName() for at in range(dataset.GetLayerCount())]


def field_names(path: Path) -> list[str]:
    """Return the names of the fields in a file's first table."""
    dataset = opened(path)
    return [] if dataset is None else [field.GetName() for field in dataset.GetLayer(0).schema]


def has_table(path: Path, name: str) -> bool:
    """Return whether a file has a table, even one that GDAL does not list."""
    with quietly():
        dataset = opened(path)
        return dataset is not None and dataset.GetLayerByName(name) is not None


def has_all_pixels(path: Path) -> bool:
    """Return whether a raster can be read to its end."""
    with quietly():
        gdal.ErrorReset()
        raster = opened(path, gdal.OF_RASTER)
        if raster is not None:
            raster.GetRasterBand(1).Checksum()
            return bool(gdal.GetLastErrorType() < gdal.CE_Failure)
    return False


def reference_of(crs: QgsCoordinateReferenceSystem) -> Any:
    """Return a CRS as GDAL's spatial reference, or None. Its code serves where QGIS has lost its definition."""
    for text in (crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL), crs.authid()):  # type: ignore[attr-defined]
        reference = osr.SpatialReference()
        with quietly():
            if text and reference.SetFromUserInput(text) == 0:
                return reference
    return None
