"""``plantation:distanceclass``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Ferrandino's distance-class analysis."""

    def texts(self) -> Texts:
        return Texts(
            tr("Distance classes of affected trees"),
            tr("distance class,2dclass,ferrandino,disease,reach,core cluster,direction,anisotropy,lag"),
            tr("How far does the clustering of affected trees reach, and does it follow the rows?"),
            tr(
                "Choose the layer and its status field, and enter the values that count as affected. Pairs of affected "
                "trees are counted by how many rows and positions apart they stand, and each count is compared with "
                "those of shuffled plantings."
            ),
            tr(
                "The result is a diagram for each block, drawn beside the planting: each cell is a step from an "
                "affected tree, which stands at the gap in its first row. Red steps lead to another affected tree "
                "more often than chance allows. The block layer and the report give the reach along and across the "
                "rows."
            ),
            question=tr("How far does the clustering reach?"),
        )
