"""``plantation:clustering``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Verhagen's test of clustering."""

    def texts(self) -> Texts:
        return Texts(
            tr("Clustering of affected trees"),
            tr("cluster,disease,random,aggregation,join count,verhagen"),
            tr("Are the affected trees clustered, or scattered by chance?"),
            tr(
                "Choose the layer and its status field, and enter the values that count as affected. The rows and "
                "blocks are found for you. In each block the statuses are shuffled over the same trees many times, and "
                "the real pattern is compared with the shuffled ones. A significant block is tested again, to see "
                "whether a broad trend or the edge could explain it."
            ),
            tr(
                "The block layer gives the answer: red is clustered, blue is more even than chance, and grey is no "
                "evidence either way. The tree layer shows the affected trees and the healthy ones next to them. To "
                "see where the clusters are, run Hot spots."
            ),
            question=tr("Are the affected trees clustered?"),
        )
