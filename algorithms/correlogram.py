"""``plantation:correlogram``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """The correlation at each lag, and the spectrum."""

    def texts(self) -> Texts:
        return Texts(
            tr("Correlogram and spectrum"),
            tr("correlogram,autocorrelation,spectrum,periodogram,periodicity,stripes,bands,lag,bartlett"),
            tr("How far, and in which directions, are trees alike? Does the pattern repeat at a fixed distance?"),
            tr(
                "Choose the layer and a measurement or a status. Every pair of trees is classed by its lag: how many "
                "rows and positions apart they stand. The correlation at each lag is compared with shuffled values."
            ),
            tr(
                "The output is a diagram of lags drawn beside the planting, not a map of trees: red lags are alike "
                "and blue ones unlike. A significant periodicity is named by its length and bearing. It often "
                "betrays drains, machine passes or planting gangs."
            ),
            question=tr("Does the pattern repeat, as in stripes?"),
        )
