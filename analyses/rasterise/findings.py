"""The output of rasterising a field."""

from __future__ import annotations

import numpy as np

from ...core.lattice.blocks import Grid
from ...core.text import tr
from ...report.findings import Findings, Image, Raster
from ...report.styles import Class, Style, range_style
from ...survey.fields.values import Values
from ...survey.source import listing
from ...survey.survey import Survey
from ..request import Request
from . import LAYOUT, Layout
from .images import map_image, site_image


def analyse(request: Request) -> Findings:
    """Run the analysis."""
    values = request.values()
    lattice = request.survey.lattice
    lattice.require_grid()
    # Where no lattice is sound, a poor one is still worth a picture.
    grids = [grid for block in lattice.blocks for grid in block.sound] or list(lattice.grids)
    given = (grids, values.data, request.survey.ground.to_map)
    image = site_image(*given) if request[LAYOUT] == Layout.SITES else map_image(*given, request.progress)
    return request.complete(findings(request.survey, values, grids, image))


def findings(survey: Survey, values: Values, grids: list[Grid], image: Image) -> Findings:
    """Present a raster of one field."""
    used = [grid.trees for grid in grids]
    placed = values.data[np.concatenate(used)]
    if values.presence:
        style = Style("", (Class(1, tr("Affected"), "#3d1152"), Class(0, tr("Unaffected"), "#c3d9c2")))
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
