"""``plantation:spread``."""

from ..core.text import tr
from .shared.base import Analysis, Group, Texts


class Algorithm(Analysis):
    """New cases against earlier affected neighbours."""

    GROUP = Group.MODELLING
    NEEDS_DIALOG = True

    def texts(self) -> Texts:
        return Texts(
            tr("Spread between two surveys"),
            tr("spread,risk,contagion,infection,epidemic,disease,new cases,bartlett"),
            tr("Did the disease spread from tree to tree, and which healthy trees are most at risk now?"),
            tr(
                "Choose a layer with one record a tree and a status field for each of two surveys. Both are read by "
                "the same affected and empty values. The trees that fell ill are compared with those that stayed "
                "healthy, by how many affected neighbours they had. A significant block is tested again, to see "
                "whether a broad trend or the edge could explain it."
            ),
            tr(
                "The tree layer colours each healthy tree by its risk relative to its block's average, and only in "
                "blocks with evidence of spread. It shows where to look first. It is no forecast of how many trees "
                "will fall ill."
            ),
            question=tr("Did it spread between two surveys?"),
        )
