"""``plantation:latticevariance``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """The variance of the means of groups of trees."""

    def texts(self) -> Texts:
        return Texts(
            tr("Lattice variance and plot size"),
            tr("variance,plot size,sample size,sampling,competition,patchy,uniformity trial,fairfield smith"),
            tr("How variable will a plot of trees be, and how many plots give the mean of the block?"),
            tr(
                "Choose the layer and a measurement, such as yield or girth, or a status. Each block is cut into "
                "groups of many shapes, and the variance of their means is compared with what the likeness of "
                "neighbours predicts. The report says how many plots of each shape give the mean to within 5% or 10%."
            ),
            tr(
                "The block layer gives the verdict. Red is patchy: neighbours are alike, so many small plots serve "
                "better than a few large ones. Blue is competition: a large tree tends to have small neighbours. Grey "
                "is no evidence either way. The group layer shows the mean of each group."
            ),
            question=tr("Is it patchy, and how many plots?"),
        )
