"""``plantation:linepattern``."""

from ..core.text import tr
from .shared.base import Analysis, Texts


class Algorithm(Analysis):
    """Bearings and closeness of lines, or of trees with a bearing of fall."""

    NEEDS_DIALOG = True

    def texts(self) -> Texts:
        return Texts(
            tr("Pattern of lines"),
            tr("lines,windthrow,fallen stems,drains,skid trails,bearing,azimuth,rose diagram,rayleigh,periodogram"),
            tr("Do fallen stems, drains or skid trails favour a bearing, and do they lie together?"),
            tr(
                "Choose a layer of lines, or of trees with the field that holds their bearing of fall. Keep the "
                "standing trees in it, with a blank bearing, if you have them. For fallen stems, tick that the lines "
                "have a direction."
            ),
            tr(
                "The block layer answers both questions, and gives the mean bearing with its interval and strength. "
                "The lines are coloured where they lie together: crowded, or in a patch of like bearing. The report "
                "has a rose diagram and Bartlett's periodogram."
            ),
            question=tr("Do fallen stems or other lines favour a bearing?"),
        )
