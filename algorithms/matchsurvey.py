"""``plantation:matchsurvey``."""

from ..core.text import tr
from .shared.base import Analysis, Group, Texts


class Algorithm(Analysis):
    """Another layer's records, put on the trees of a census."""

    GROUP = Group.LATTICE
    NEEDS_DIALOG = True

    def texts(self) -> Texts:
        return Texts(
            tr("Match a survey to the census"),
            tr("join,match,waypoints,gps,second flight,align,shift,mortality,cases"),
            tr("Which tree does each record of another survey belong to, and which trees are gone or new?"),
            tr(
                "Choose the census of all trees, and the survey: a crew's waypoints of sick trees, a later flight, or "
                "a table by row and position. Each record goes to one tree at most. A shift between the two layers is "
                "undone first, if the records can tell it."
            ),
            tr(
                "The trees come out with the survey's fields. For a list of cases, use the field found as the status "
                "in Clustering or Hot spots. Check the amber trees in the field: their match is doubtful."
            ),
            question=tr("Which tree is each record of a survey?"),
        )
