"""``plantation:spacing``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Nearest-neighbour distances of points on no lattice."""

    def texts(self) -> Texts:
        return Texts(
            tr("Spacing of trees"),
            tr("spacing,nearest neighbour,nearest neighbor,point pattern,eberhardt,periodogram,planting quality"),
            tr("Do the trees stand in clumps, at random or evenly? It needs no lattice and no field."),
            tr(
                "Each tree's distance to its nearest neighbour is compared with that of random points in the same "
                "outline. The outline follows bays and wide clearings, and leaves out far strays."
            ),
            tr(
                "The block layer gives the answer and shows the outline. The tree layer marks trees that stand "
                "unusually close or far apart, which checks the quality of a planting. Only positions are tested: this "
                "does not tell whether affected trees cluster among the others."
            ),
            question=tr("Are the trees evenly spaced?"),
        )
