"""``plantation:rasterise``."""

from ..core.text import tr
from .shared.base import Analysis, Group, Texts


class Algorithm(Analysis):
    """A field as a GeoTIFF."""

    GROUP = Group.LATTICE

    def texts(self) -> Texts:
        return Texts(
            tr("Rasterise trees on their lattice"),
            tr("raster,rasterize,geotiff,grid,cells,yield map"),
            tr("What does a field look like when each tree fills its own cell of ground?"),
            tr(
                "A status becomes 1 for affected and 0 for unaffected; a measurement keeps its value. Empty sites are "
                "no-data, never zero."
            ),
            tr(
                "The map layout is north-up and lines up with your other layers. One cell a site gives a matrix of "
                "rows and positions for other software; QGIS resamples it when it is turned, so do not sample it there."
            ),
            question=tr("What does it look like as a raster?"),
        )
