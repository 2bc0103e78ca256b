"""``plantation:scan``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Kulldorff's scan."""

    def texts(self) -> Texts:
        return Texts(
            tr("Foci of any size and shape"),
            tr("scan,focus,foci,where,outbreak,patch,disease,yield,kulldorff,satscan,hot spot"),
            tr("Where are the foci of affected trees, or of high or low values, and how large are they?"),
            tr(
                "Choose the layer and a status or a measurement. For a status, enter the values that count as "
                "affected. Round patches, long patches and stretches of row of every size are compared with the rest "
                "of their block, so there is no radius to choose."
            ),
            tr(
                "Each focus is outlined, with its trees, its hectares, how far it exceeds what is expected, and a "
                "place to walk to. Red is more than chance allows and blue is less. Affected trees outside the foci "
                "are black. A tree inside a focus may itself be healthy: inspect before you fell."
            ),
            question=tr("Where are the foci?"),
        )
