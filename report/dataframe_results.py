"""Findings as GeoDataFrames, GeoTIFFs and HTML files. Never imported inside QGIS."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas
import pyproj
import rasterio
import shapely

from ..core.arrays import Array
from ..core.errors import InputError
from ..core.geometry.polygons import to_wkb
from ..core.text import tr
from ..survey.dataframe_source import geometry_of
from ..survey.survey import Survey
from .columns import free_names, merged_names
from .findings import Copied, Findings, Image, Layer
from .html import render
from .staging import Staging, unwritable


class Results(Mapping[str, Any]):
    """The outputs of one analysis, under their Processing names: ``results["SUMMARY"]``.

    Each is made when first asked for. ``p_value`` and ``verdict`` are None where there is no test.
    """

    def __init__(
        self, findings: Findings, survey: Survey | None, trees: Any = None, crs: Any = None, second: Any = None
    ) -> None:
        self.finding = findings.sentence
        self.verdict = findings.verdict
        self.p_value = None if findings.p_value is None or math.isnan(findings.p_value) else float(findings.p_value)
        self._findings, self._survey, self._trees = findings, survey, trees
        self._second = second  # the frame whose columns an output may copy
        # The outputs take the frame's CRS, or else that of the coordinates in its fields.
        self.crs = trees.crs if geometry_of(trees) is not None else (survey and survey.source.crs.name) or crs
        self._made: dict[str, Any] = {}
        if survey:
            for warning in findings.warnings:
                survey.notes.warn(warning)

    def __getitem__(self, name: str) -> Any:
        if name not in self._made:
            output = self._findings.outputs[name]()
            self._made[name] = self._frame(output) if isinstance(output, Layer) else output.image
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings.outputs)

    def __len__(self) -> int:
        return len(self._findings.outputs)

    def __repr__(self) -> str:
        return f"<Results {', '.join(self)}: {self.finding}>"

    @property
    def notes(self) -> list[str]:
        """What the Processing log would say: warnings, then what was used and left out."""
        return [*self._survey.notes.warnings, *self._survey.notes.remarks] if self._survey else []

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the HTML report."""
        if self._survey is None:
            raise InputError(tr("Simulated trees have no report. Run an analysis on them."))
        page = render(self._findings, self._survey)
        with _replacing(path) as draft:
            Path(draft).write_text(page, encoding="utf-8")

    def _frame(self, layer: Layer) -> Any:
        survey, geometry = self._survey, layer.geometry
        copies = _copies(self._second, layer.copied) if layer.copied else {}
        if layer.of_trees and survey:
            labels = [str(label) for label in self._trees.columns]
            kept, names = merged_names(labels, list(layer.columns), survey.notes)
            frame = self._trees.iloc[slice(None) if layer.records is None else layer.records, list(kept)]
            frame = frame.rename(columns={labels[at]: name for at, name in kept.items() if name != labels[at]}).assign(
                **copies, **{names[name]: _array(values) for name, values in layer.columns.items()}
            )
            geometry = survey.ground.xy if survey.needs_points else None
        else:
            names = free_names(list(copies), list(layer.columns))
            frame = pandas.DataFrame(
                {**copies, **{names[name]: _array(values) for name, values in layer.columns.items()}}
            )
        if geometry is None:
            return frame
        wkb = np.array(to_wkb(geometry, survey.ground.to_map if survey else np.asarray), dtype=object)
        if geometry_of(frame) is None:  # a table's own column of that name holds text, and is kept
            frame = frame.rename(columns=free_names(list(map(str, frame.columns)), ["geometry"]))
        return geopandas.GeoDataFrame(frame, geometry=shapely.from_wkb(wkb), crs=self.crs)


def _copies(frame: Any, copied: Copied) -> dict[str, Any]:
    """Return the copied columns with their types. Whole numbers and booleans take pandas's nullable types."""
    labels, copies = {str(label): label for label in frame.columns}, {}
    for name, new in copied.names.items():
        column = frame[labels[name]]
        cells = (
            pandas.array(column.to_numpy())
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub"
            else column.array
        )
        copies[new] = cells.take(copied.records, allow_fill=True)
    return copies


def _array(values: Array) -> Any:
    if values.dtype.kind in "iub":
        return pandas.arrays.IntegerArray(np.ma.getdata(values).astype(np.int64), np.ma.getmaskarray(values))
    return values


def write_image(path: str | PathLike[str], image: Image, crs: Any) -> None:
    """Write a GeoTIFF in the CRS of the trees."""
    crs = pyproj.CRS(crs) if image.on_map and crs else None
    height, width = image.pixels.shape
    transform = rasterio.Affine.from_gdal(*image.transform)
    shape = (width, height, 1, crs and crs.to_wkt(), transform, image.pixels.dtype, image.no_data)
    with _replacing(path) as draft, rasterio.open(draft, "w", "GTiff", *shape, compress="deflate") as raster:
        raster.write(image.pixels, 1)


@contextmanager
def _replacing(path: str | PathLike[str]) -> Iterator[Any]:
    """Yield the path of a draft, which replaces the file at ``path`` once it is complete."""
    if str(path).startswith("/vsi"):  # only GDAL can reach it
        yield path
        return
    with Staging() as staging:
        try:
            yield staging.draft(path)
        except OSError as error:
            raise unwritable(path, error) from None
        staging.place()
