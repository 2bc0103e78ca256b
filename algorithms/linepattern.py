"""``plantation:linepattern``."""

from qgis.core import QgsProcessingParameterFeatureSource

from ..core.text import tr
from ..host.read.line_reader import LineReader
from .shared import parameters
from .shared.base import Analysis, Findings, Run, Texts


class Algorithm(Analysis):
    """Bearings and closeness of lines, or of trees with a bearing of fall."""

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
        )

    def definitions(self) -> list[parameters.Definition]:
        field, *boundaries = parameters.user_blocks()
        return [
            parameters.described(
                QgsProcessingParameterFeatureSource("INPUT", tr("Lines, or trees with a bearing"), [parameters.TABLE]),
                tr("Lines or points, in any CRS. A bent line counts as the straight one between its ends."),
            ),
            parameters.field(
                "BEARING_FIELD",
                tr("Bearing field, for points"),
                tr("Degrees clockwise from true north (45 or 45°), points of the compass (NE), or N45E."),
                optional=True,
            ),
            parameters.switch(
                "DIRECTED",
                tr("The lines have a direction"),
                tr(
                    "Tick it for bearings of fall, and for stems drawn from foot to top. Unticked, 45° and 225° are "
                    "the same, as for drains and trails."
                ),
            ),
            parameters.described(
                field, tr("Your own blocks, each with its own result. Left blank, the layer is one block.")
            ),
            *boundaries,
            *parameters.testing(),
            parameters.tree_sink(
                tr("Lines that lie together"),
                tr("The input, with line_bear in degrees, and the test of whether each lies together with others."),
            ),
            parameters.summary(),
            parameters.table("TABLE", tr("Periodogram"), tr("Bartlett's periodogram: the power at each s and q.")),
            *parameters.conclusion(),
        ]

    def analyse(self, run: Run) -> Findings:
        from ..analyses import linepattern

        field = run.text("BEARING_FIELD")
        return linepattern.analyse(run.request([field], reader=LineReader), field, run.switch("DIRECTED"))
