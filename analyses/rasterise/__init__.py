"""Write a field to a GeoTIFF in which each tree fills its own cell.

Examples
--------
>>> import tempfile
>>> trees = frames.simulate()["OUTPUT"]
>>> with tempfile.TemporaryDirectory() as folder:
...     raster = frames.rasterise(trees, "growth", f"{folder}/growth.tif", layout="sites")
>>> raster["OUTPUT"].pixels.ndim
2
"""

from enum import IntEnum

from ...core.text import tr
from .. import parameters as shared
from ..parameters import Kind, Output


class Layout(IntEnum):
    """How the sites become pixels."""

    MAP = 0
    SITES = 1


LAYOUT = shared.choice(
    "LAYOUT",
    tr("Layout"),
    tr("A map to look at and overlay, or one pixel for each row and position."),
    Layout.MAP,
    [tr("Map"), tr("One cell a site")],
)

PARAMETERS = (*shared.ANY_SURVEY, LAYOUT)
OUTPUTS = (Output(Kind.RASTER, "OUTPUT", tr("Lattice raster"), tr("A GeoTIFF of the field.")),)
