"""``plantation:latticevariance``."""

from ..core.options import DEFAULT_PRECISION, GroupShape
from ..core.text import tr
from .shared import parameters
from .shared.base import Analysis, Findings, Run, Texts


class Algorithm(Analysis):
    """The variance of the means of groups of trees."""

    def texts(self) -> Texts:
        return Texts(
            tr("Lattice variance and plot size"),
            tr("variance,plot size,sample size,sampling,competition,patchy,uniformity trial,fairfield smith"),
            tr("How variable will a plot of trees be, and how many plots give the mean of the block?"),
            tr(
                "Choose the layer and a measurement, such as yield or girth, or a status. Each block is cut into "
                "groups of many shapes, and the variance of their means is compared with what the likeness of "
                "neighbours predicts. The report says how many plots of each shape give the mean to within 5% or 10%."
            ),
            tr(
                "The block layer gives the verdict. Red is patchy: neighbours are alike, so many small plots serve "
                "better than a few large ones. Blue is competition: a large tree tends to have small neighbours. Grey "
                "is no evidence either way. The group layer shows the mean of each group."
            ),
        )

    def definitions(self) -> list[parameters.Definition]:
        return [
            *parameters.survey(),
            parameters.choice(
                "SHAPE",
                tr("Groups to map"),
                tr(
                    "Rectangles are rows x sites along the row. By pattern: 2x2, or 1x4 in rows only. The choice "
                    "changes the map and the sample plots: the table has every shape, and the verdict is the same."
                ),
                [_label(shape) for shape in GroupShape],
            ),
            parameters.choice(
                "PARTIAL",
                tr("Map groups with empty sites"),
                tr(
                    "Gaps are many where complete groups hold under three quarters of a block's trees. Observed "
                    "variances always come from complete groups alone."
                ),
                [tr("Where gaps are many"), tr("Always"), tr("Never")],
                advanced=True,
            ),
            parameters.omissible(
                parameters.number(
                    "PRECISION",
                    tr("Precision of the sample"),
                    tr("The margin that the sample plots must reach, as a share of the block's mean: 0.1 is 10%."),
                    DEFAULT_PRECISION,
                    0,
                )
            ),
            parameters.strata(),
            *parameters.testing(),
            parameters.sink("OUTPUT", tr("Group means"), tr("One polygon a group of trees, with its mean.")),
            parameters.summary(),
            parameters.table(
                "TABLE",
                tr("Variance by shape"),
                tr("For each block and shape: the observed and predicted variances, and the plots needed."),
            ),
            parameters.sink(
                "PLOTS",
                tr("Sample plots"),
                tr("Random plots that give each block's mean to that precision, numbered in walking order."),
                by_default=False,
            ),
            *parameters.conclusion(),
        ]

    def analyse(self, run: Run) -> Findings:
        from ..analyses import latticevariance

        given = run.optional("PRECISION")
        precision = DEFAULT_PRECISION if given is None else given
        return latticevariance.analyse(run.request(), run.choice("SHAPE"), run.choice("PARTIAL"), precision)


def _label(shape: GroupShape) -> str:
    return {
        GroupShape.BY_PATTERN: tr("By pattern"),
        GroupShape.ELL: tr("L3: an L, or a triangle, of three"),
        GroupShape.R2X2_PLUS_ONE: tr("2x2+1: one more beside it"),
        GroupShape.R2X3_PLUS_ONE: tr("2x3+1: one more under an end"),
        GroupShape.HEXAGON: tr("hex7: a tree and its six neighbours"),
        GroupShape.R3X3_LESS_ONE: tr("3x3-1: less a corner"),
    }.get(shape, shape.word)
