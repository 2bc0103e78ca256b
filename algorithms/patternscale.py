"""``plantation:patternscale``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Greig-Smith's nested quadrats, with Mead's test."""

    def texts(self) -> Texts:
        return Texts(
            tr("Scale of pattern"),
            tr(
                "scale,patch size,quadrat,transect,nested,greig-smith,mead,chi-square,dispersion,bartlett,"
                "beta-binomial,power law"
            ),
            tr("How large are the patches?"),
            tr(
                "Choose the layer and a status, a count or a measurement. Each block is cut into quadrats of 2 x 2 "
                "trees, then 4 x 4, and so on; a single row or transect into lengths of 2, 4, 8. The size that "
                "accounts for most of the variation is the scale of the pattern."
            ),
            tr(
                "The block layer gives the verdict and the scale: red is clustered, blue is more even than chance, and "
                "grey is no evidence either way. The quadrat layer shows the means at that scale. Sizes double, so "
                "the scale is right only to a factor of about two."
            ),
            question=tr("How large are the patches?"),
        )
