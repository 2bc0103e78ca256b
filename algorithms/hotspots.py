"""``plantation:hotspots``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Hot spots, cold spots and their foci."""

    def texts(self) -> Texts:
        return Texts(
            tr("Hot spots and foci"),
            tr("hot spot,hotspot,cold spot,focus,foci,disease,yield,local,getis,lisa,patch"),
            tr("Where are the patches of affected trees, or of high or low values?"),
            tr(
                "Choose the layer and a status or a measurement. For a status, enter the values that count as "
                "affected. The trees round each tree are compared with its block by an exact test, corrected for the "
                "number of trees, so a planting with no pattern rarely gets any colour."
            ),
            tr(
                "Red is more than chance allows, blue is less, and grey is no evidence either way. A colour describes "
                "a tree's surroundings: a healthy tree among sick ones is red. The foci outline each patch, and the "
                "report lists them with rows and positions to walk to."
            ),
            question=tr("Which trees have unusual surroundings?"),
        )
