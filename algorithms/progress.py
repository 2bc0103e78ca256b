"""``plantation:progress``."""

from ..core.text import tr
from .shared.base import Analysis, Group, Texts


class Algorithm(Analysis):
    """An epidemic over two or more surveys."""

    GROUP = Group.MODELLING
    NEEDS_DIALOG = True

    def texts(self) -> Texts:
        return Texts(
            tr("Disease progress over surveys"),
            tr("progress,epidemic,incidence,audpc,logistic,gompertz,onset,time,temporal,visits,disease,forecast"),
            tr("How fast is the disease rising, and how wide a ring round each case should be inspected?"),
            tr(
                "Give two or more surveys in one of three ways: a status field for each survey; or a status field and "
                "a date field, where each visit has its own record; or a field with the time at which each tree was "
                "first found affected. For a score, enter what counts as affected, such as > 0."
            ),
            tr(
                "The tree layer is coloured by onset. With dates or years it plays in the Temporal Controller. With "
                "three or more surveys, the finding also says whether the risk map of Spread between two surveys "
                "would have been worth following."
            ),
            question=tr("How fast is the disease rising?"),
        )
