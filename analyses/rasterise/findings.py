"""A field as a raster: a map of the trees' cells, or one pixel for each site."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.lattice.blocks import Grid
from ...core.options import MAX_PIXELS, Pattern
from ...core.progress import Progress
from ...core.text import tr
from ...report.findings import Findings, Image, Raster
from ...report.styles import AFFECTED, Class, Style, range_style
from ...survey.fields.values import Values
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import LAYOUT, Layout

# The most pixels to the shortest spacing, and the fewest that still draw a cell.
_FINEST, _COARSEST = 8, 3
# Between those limits, the image is kept to about this size.
_PREFERRED_PIXELS = 20_000_000


def analyse(request: Request) -> Findings:
    """Rasterise a field."""
    values = request.values()
    lattice = request.survey.lattice
    lattice.require_grid()
    # Where no lattice is sound, a poor one is still worth a picture.
    grids = [grid for block in lattice.blocks for grid in block.trusted_grids] or list(lattice.grids)
    given = (grids, values.data, request.survey.ground.to_map)
    image = _site_image(*given) if request[LAYOUT] == Layout.SITES else _map_image(*given, request.progress)
    return request.complete(_findings(request.survey, values, grids, image))


def _findings(survey: Survey, values: Values, grids: list[Grid], image: Image) -> Findings:
    used = [grid.trees for grid in grids]
    placed = values.data[np.concatenate(used)]
    if values.presence:
        style = Style("", (Class(1, tr("Affected"), AFFECTED), Class(0, tr("Unaffected"), "#c3d9c2")))
    else:
        style = range_style("", placed)
    sentence = tr(
        'The raster shows "{field}" at {count:,} sites, in {width:,} × {height:,} pixels.',
        field=values.field,
        count=int(np.isfinite(placed).sum()),
        width=image.pixels.shape[1],
        height=image.pixels.shape[0],
    )
    warnings = []
    if not image.on_map:
        starts = [f"{grid.name}: {line}" for grid, line in zip(grids, image.first_lines)]
        warnings.append(
            tr(
                "The blocks are stacked in one raster, which has no place on the map. Counting lines from 0, they "
                "start at {starts}.",
                starts=listing(starts, 50),
            )
        )
    footnote = tr("Lattice {origin}.", origin=survey.sited.origin)
    return Findings(
        values.field,
        sentence,
        {"OUTPUT": lambda: Raster(image, style)},
        footnote=footnote,
        warnings=warnings,
        used=used,
    )


def _map_image(grids: Sequence[Grid], values: Floats, to_map: Callable[[Floats], Floats], progress: Progress) -> Image:
    """Return a north-up image with each tree's cell painted in its value."""
    frames = [grid.frame for grid in grids]
    centres = [to_map(grid.frame.locate(grid.row, grid.col)) for grid in grids]
    steps = np.array([_map_steps(grid, to_map) for grid in grids])
    # Map units to a metre on each axis: they differ in lon/lat.
    stretch = np.hypot(*np.linalg.solve(np.array([frames[0].along, frames[0].across]), steps[0]))
    shortest = min(frame.shorter for frame in frames)
    margin = np.abs(steps).sum(axis=1).max(axis=0)
    low = np.min([xy.min(axis=0) for xy in centres], axis=0) - margin
    high = np.max([xy.max(axis=0) for xy in centres], axis=0) + margin
    in_spacings = (high - low) / (stretch * shortest)
    fineness = np.clip(np.sqrt(_PREFERRED_PIXELS / in_spacings.prod()), _COARSEST, _FINEST)
    width, height = np.ceil(in_spacings * fineness).astype(np.int64)
    pixels, no_data = _empty_pixels(int(height), int(width), values)
    pixel, corner = stretch * shortest / fineness * (1, -1), np.array([low[0], high[1]])
    # Cells a little too large go first, so that no hairline shows between the true ones on a bend.
    for grow, stage in progress.over((1.15, 1.0)):
        for index, part in stage.over(range(len(frames))):
            grid = grids[index]
            painted = np.nan_to_num(values[grid.trees], nan=no_data)
            _paint_cells(
                pixels, (centres[index] - corner) / pixel, painted, grow * steps[index] / pixel, grid.layout, part
            )
    return Image(pixels, no_data, (corner[0], pixel[0], 0.0, corner[1], 0.0, pixel[1]))


def _site_image(grids: Sequence[Grid], values: Floats, to_map: Callable[[Floats], Floats]) -> Image:
    """Return an image with one pixel a site, at line ``grid_row - 1`` and column ``grid_col - 1``.

    A lone grid is placed on the map by a rotated transform. Several are stacked, a blank line apart.
    """
    positions = [grid.position(grid.row, grid.col) for grid in grids]
    firsts = np.cumsum([0] + [grid.row.max() + 1 for grid in grids])
    pixels, no_data = _empty_pixels(int(firsts[-1]) - 1, int(max(position.max() for position in positions)), values)
    for grid, position, first in zip(grids, positions, firsts):
        pixels[first + grid.row - 1, position - 1] = np.nan_to_num(values[grid.trees], nan=no_data)
    first_lines = tuple(firsts[:-1].tolist())
    if len(grids) > 1:
        return Image(pixels, no_data, (0.5, 1.0, 0.0, -0.5, 0.0, -1.0), False, first_lines)
    grid = grids[0]
    along, across = _map_steps(grid, to_map)
    if grid.layout is Pattern.TRIANGULAR:
        across = across - along / 2
    corner = np.mean(to_map(grid.xy) - np.outer(positions[0] - 0.5, along) - np.outer(grid.row - 0.5, across), axis=0)
    return Image(pixels, no_data, (corner[0], along[0], across[0], corner[1], along[1], across[1]), True, first_lines)


def _map_steps(grid: Grid, to_map: Callable[[Floats], Floats]) -> Floats:
    """Return the steps along and across the rows, in map units."""
    middle = grid.xy.mean(axis=0)
    mapped = to_map(np.array([middle, middle + grid.frame.along, middle + grid.frame.across]))
    return mapped[1:] - mapped[0]


def _empty_pixels(height: int, width: int, values: Floats) -> tuple[Floats, float]:
    """Return empty pixels of the smallest float type that holds the values exactly, and their no-data value."""
    if height * width > MAX_PIXELS:
        raise InputError(
            tr(
                "The raster would have {width:,} x {height:,} pixels, and the limit is {limit:,} in all. "
                "Select one block or estate at a time, and check the layer for far-off trees or row numbers.",
                width=width,
                height=height,
                limit=MAX_PIXELS,
            )
        )
    known = values[~np.isnan(values)]
    small = np.abs(known).max(initial=0) < 1e38 and (known.astype(np.float32) == known).all()
    kind = np.float32 if small else np.float64
    no_data = float(np.finfo(kind).min) if (known == -9999).any() else -9999.0
    return np.full((height, width), no_data, dtype=kind), no_data


def _paint_cells(
    pixels: Floats, centres: Floats, values: Floats, steps: Floats, layout: Pattern, progress: Progress
) -> None:
    """Paint the pixels whose centres fall in each cell. Everything is in pixel coordinates."""
    # A cell is the ground within half a step of its centre, measured towards each neighbour.
    towards = [[1, 0.5], [0.5, 1], [0.5, -0.5]] if layout is Pattern.TRIANGULAR else [[1, 0], [0, 1]]
    measure = np.linalg.inv(steps) @ np.transpose(towards)
    reach = np.ceil(np.abs(steps).sum(axis=0) / 2).astype(np.int64) + 1
    offsets: Ints = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1).T
    offsets = offsets[(np.abs(offsets @ measure) <= 0.5 + np.abs(measure).sum(axis=0) / 2).all(axis=1)]
    for part in progress.batches(len(centres), max(1, 500_000 // len(offsets))):
        batch = centres[part]
        home = np.floor(batch).astype(np.int64)
        inside = np.ones((len(batch), len(offsets)), dtype=bool)
        for axis in measure.T:
            inside &= np.abs(np.add.outer((home + 0.5 - batch) @ axis, offsets @ axis)) <= 0.5
        tree, offset = np.nonzero(inside)
        x, y = (home[tree] + offsets[offset]).T
        pixels[y, x] = values[part][tree]
