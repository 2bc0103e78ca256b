"""``plantation:rowruns``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """The ordinary runs test, and Pielou's two-phase model."""

    def texts(self) -> Texts:
        return Texts(
            tr("Runs along the rows"),
            tr("runs,ordinary runs,row,terrace,disease,stretch,transect,pielou,two-phase"),
            tr("Does the disease run along the rows, and how long are the affected stretches?"),
            tr(
                "Choose the layer and its status field, and enter the values that count as affected. The runs of "
                "affected and unaffected trees are counted in each row and each block, on grids and on terraces. An "
                "empty site breaks a row, and trees that stand in no row are left out. On a square or triangular "
                "planting the rows could run more than one way: to choose, give the row and position fields."
            ),
            tr(
                "Red rows have longer stretches than chance would give, blue ones alternate, and grey is no evidence "
                "either way. One row seldom holds enough cases to stand out, so read the block layer first."
            ),
            question=tr("Does disease run along the rows?"),
        )
