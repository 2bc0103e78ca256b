"""``plantation:automodel``."""

from ..core.text import tr
from .shared.base import Analysis, Group, Texts


class Algorithm(Analysis):
    """The auto-normal, auto-logistic, auto-binomial and auto-Poisson models."""

    GROUP = Group.MODELLING

    def texts(self) -> Texts:
        return Texts(
            tr("Neighbour model"),
            tr(
                "autoregression,car,sar,auto-logistic,auto-normal,competition,outlier,residual,besag,whittle,"
                "count,binomial,poisson"
            ),
            tr("How strongly does a tree depend on its neighbours, and which trees differ from what they predict?"),
            tr(
                "Choose the layer and a measurement, a status or a count. Each block gets a weight for neighbours in "
                "the same row and one for those across rows, with standard errors. A positive weight means that "
                "neighbours are alike, and a negative one that they compete. A gradient in soil or water looks like "
                "dependence, so try the trend, or add covariates."
            ),
            tr(
                "For a measurement, the tree layer colours the trees that are far higher (red) or lower (blue) than "
                "their neighbours predict. For a status it shows each tree's predicted chance of being affected. A "
                "block whose fit is unsound gets the reason and no colours."
            ),
            question=tr("Do trees depend on their neighbours?"),
        )
