"""Parameter definitions. Every one has help; those that the algorithms share are defined here once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Union

from qgis.core import (
    Qgis,
    QgsProcessing,
    QgsProcessingOutputDefinition,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from ...core.options import DEFAULT_SEED, Correction
from ...core.text import tr

Parameter = QgsProcessingParameterDefinition
Definition = Union[Parameter, QgsProcessingOutputDefinition]
POINTS = QgsProcessing.SourceType.TypeVectorPoint  # type: ignore[attr-defined]
LINES = QgsProcessing.SourceType.TypeVectorLine  # type: ignore[attr-defined]
POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon  # type: ignore[attr-defined]
TABLE = QgsProcessing.SourceType.TypeVector  # type: ignore[attr-defined]


def described(parameter: Parameter, help_text: str, advanced: bool = False) -> Parameter:
    """Give a parameter its help."""
    parameter.setHelp(help_text)
    if advanced:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)  # type: ignore[attr-defined]
    return parameter


def field(
    name: str, label: str, help_text: str, *, optional: bool = False, many: bool = False, advanced: bool = False
) -> Parameter:
    """A field of ``INPUT``."""
    parameter = QgsProcessingParameterField(
        name, label, parentLayerParameterName="INPUT", allowMultiple=many, optional=optional
    )
    return described(parameter, help_text, advanced)


def choice(
    name: str, label: str, help_text: str, options: Sequence[str], default: int = 0, *, advanced: bool = False
) -> Parameter:
    """An enum."""
    return described(
        QgsProcessingParameterEnum(name, label, list(options), defaultValue=int(default)), help_text, advanced
    )


def omissible(parameter: Parameter) -> Parameter:
    """A parameter that saved models may lack. QGIS 3.22 calls them invalid unless it is optional, default or not."""
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagOptional)  # type: ignore[attr-defined]
    return parameter


def switch(name: str, label: str, help_text: str, *, advanced: bool = False) -> Parameter:
    """A check box, off by default."""
    return described(QgsProcessingParameterBoolean(name, label, defaultValue=False), help_text, advanced)


def number(
    name: str,
    label: str,
    help_text: str,
    default: float | None,
    low: float,
    high: float | None = None,
    *,
    whole: bool = False,
    advanced: bool = False,
) -> Parameter:
    """A number, optional if it has no default. QGIS refuses one out of range without giving the range."""
    kinds = QgsProcessingParameterNumber.Type
    parameter = QgsProcessingParameterNumber(
        name, label, kinds.Integer if whole else kinds.Double, default, default is None
    )
    parameter.setMinimum(low)
    if high is not None:
        parameter.setMaximum(high)
    return described(parameter, help_text, advanced)


def words(name: str, label: str, help_text: str, *, advanced: bool = False) -> Parameter:
    """An optional text."""
    return described(QgsProcessingParameterString(name, label, optional=True), help_text, advanced)


def sink(
    name: str, label: str, help_text: str, kind: Qgis.ProcessingSourceType = POLYGONS, *, by_default: bool = True
) -> Parameter:
    """A vector output. All but ``OUTPUT`` are optional."""
    parameter = QgsProcessingParameterFeatureSink(
        name, label, kind, optional=name != "OUTPUT", createByDefault=by_default
    )
    return described(parameter, help_text)


def tree_sink(label: str, help_text: str) -> Parameter:
    """``OUTPUT``, where it is the trees with their own geometry."""
    return sink("OUTPUT", label, help_text, QgsProcessing.SourceType.TypeVectorAnyGeometry)  # type: ignore[attr-defined]


def table(name: str, label: str, help_text: str) -> Parameter:
    """An output with no geometry. Only ``TABLE`` is made by default."""
    return sink(name, label, help_text, TABLE, by_default=name == "TABLE")


def trees() -> Parameter:
    """``INPUT``."""
    return described(
        QgsProcessingParameterFeatureSource("INPUT", tr("Trees"), [TABLE]),
        tr("One point or crown polygon a tree, in any CRS; or a table with coordinates, or with rows and positions."),
    )


def value_field(*, presence: bool = False) -> Parameter:
    """``FIELD``."""
    if presence:
        return field("FIELD", tr("Status field"), tr("The field that tells affected trees from the others."))
    return field(
        "FIELD",
        tr("Status or measurement field"),
        tr("A health status, or a measurement such as yield or girth. With affected values given, it is a status."),
    )


def meanings() -> list[Parameter]:
    """``PRESENT``, ``EMPTY`` and ``BLANK``."""
    return [
        words(
            "PRESENT",
            tr("Values that count as affected"),
            tr(
                "A list (dead, sick), a comparison (>= 3, <= 2024-06-30), or a word among several (contains rot). The "
                "labels of a value map will do. Leave it blank for 0/1, true/false, yes/no and Y/N, and for a "
                "measurement."
            ),
        ),
        words(
            "EMPTY",
            tr("Values that mean no tree or not assessed"),
            tr(
                "A list (felled, -9999) or a comparison (< 0). Such a site is empty: neither healthy nor zero. NA and "
                "a dash always are."
            ),
        ),
        omissible(
            choice(
                "BLANK",
                tr("A blank status means"),
                tr("Choose Unaffected if the crew filled in the field only for affected trees."),
                [tr("Not assessed"), tr("Unaffected")],
            )
        ),
    ]


def user_blocks() -> list[Parameter]:
    """``BLOCK_FIELD``, ``BLOCK_LAYER`` and ``BLOCK_NAME``."""
    layer = QgsProcessingParameterFeatureSource("BLOCK_LAYER", tr("Block boundaries"), [POLYGONS], optional=True)
    name = QgsProcessingParameterField("BLOCK_NAME", tr("Block name field"), None, "BLOCK_LAYER", optional=True)
    return [
        _own_field(
            "BLOCK_FIELD",
            tr("Block field"),
            tr("Your own blocks, each with its own result. With neither this nor boundaries, blocks are found."),
        ),
        described(layer, tr("Your own blocks as polygons, in any CRS. Trees outside them all are left out."), True),
        described(name, tr("The field that names the polygons. Left blank, they are numbered in their order."), True),
    ]


def siting() -> list[Parameter]:
    """``ROW_FIELD``, ``COL_FIELD``, the user's blocks and ``PATTERN``."""
    return [
        _own_field(
            "ROW_FIELD",
            tr("Row field"),
            tr(
                "Your own row numbers or letters. Left blank, the layer's grid_row and grid_col are used if it has "
                "them; otherwise the lattice is fitted to the map."
            ),
        ),
        _own_field(
            "COL_FIELD",
            tr("Position field"),
            tr("Your own number of each tree along its row. Set it together with the row field."),
        ),
        *user_blocks(),
        choice(
            "PATTERN",
            tr("Planting pattern"),
            tr(
                "Set it if you know it. Choose rows only where positions do not line up from row to row, and "
                "irregular to look for no lattice."
            ),
            [tr("Detect"), tr("Square or rectangular"), tr("Triangular"), tr("Rows only"), tr("Irregular")],
            advanced=True,
        ),
    ]


def survey(*, presence: bool = False) -> list[Parameter]:
    """The trees, the field, what its values mean, and the lattice."""
    return [trees(), value_field(presence=presence), *meanings(), *siting()]


def neighbours() -> list[Parameter]:
    """``NEIGHBOURS`` and ``OFF_GRID``."""
    return [
        choice(
            "NEIGHBOURS",
            tr("Neighbours"),
            tr(
                "Which trees adjoin. By pattern: six on a triangular lattice, eight on a square or rectangular one, "
                "two in straight rows, and the nearest all round on terraces and off the lattice."
            ),
            [tr("By pattern"), tr("Four"), tr("Eight"), tr("Six"), tr("Two along the row")],
            advanced=True,
        ),
        off_grid(),
    ]


def strata() -> Parameter:
    """``STRATA``."""
    help_text = tr(
        "Fields such as variety or planting year. Values are shuffled only among trees alike in all of them, so that "
        "a susceptible clone is not taken for contagion."
    )
    return field("STRATA", tr("Compare only trees alike in"), help_text, optional=True, many=True)


def off_grid() -> Parameter:
    """``OFF_GRID``."""
    options = [tr("Test them with their nearest neighbours"), tr("Leave them out")]
    help_text = tr("Trees that stand on no lattice, as along streams and where a field was lined by eye.")
    return omissible(choice("OFF_GRID", tr("Trees with no site"), help_text, options, advanced=True))


def seed() -> Parameter:
    """``SEED``."""
    help_text = tr("The same seed and the same trees give the same answer, in any feature order.")
    return number("SEED", tr("Random seed"), help_text, DEFAULT_SEED, 0, whole=True, advanced=True)


def testing(correction: Correction = Correction.FALSE_DISCOVERY) -> list[Parameter]:
    """``ALPHA``, ``CORRECTION``, ``PERMUTATIONS`` and ``SEED``."""
    return [
        number(
            "ALPHA",
            tr("Significance level"),
            tr("The accepted chance of a false alarm: above 0 and at most 0.5."),
            0.05,
            0,
            1,
            advanced=True,
        ),
        choice(
            "CORRECTION",
            tr("Correction for many tests"),
            tr(
                "False discovery rate limits the share of coloured results that are false. Family-wise limits the "
                "chance of even one. With none, expect false colours."
            ),
            [tr("False discovery rate"), tr("Family-wise"), tr("None")],
            correction,
            advanced=True,
        ),
        number(
            "PERMUTATIONS",
            tr("Permutations"),
            tr("How often the values are shuffled: 19 to 999,999. More are added where a small p-value needs them."),
            999,
            0,
            whole=True,
            advanced=True,
        ),
        seed(),
    ]


def summary(*, by_default: bool = True) -> Parameter:
    """``SUMMARY``."""
    return sink("SUMMARY", tr("Blocks"), tr("One polygon a block, with its figures."), by_default=by_default)


def report() -> Parameter:
    """``REPORT``."""
    parameter = QgsProcessingParameterFileDestination("REPORT", tr("Report"), tr("HTML files (*.html)"), optional=True)
    return described(parameter, tr("One HTML file: the finding, charts, tables, what was left out, and the method."))


def conclusion() -> list[Definition]:
    """``REPORT``, and ``P_VALUE`` and ``VERDICT`` for the whole layer."""
    return [
        report(),
        QgsProcessingOutputNumber("P_VALUE", tr("p-value of the whole layer")),
        QgsProcessingOutputString("VERDICT", tr("Verdict for the whole layer")),
    ]


def _own_field(name: str, label: str, help_text: str) -> Parameter:
    return field(name, label, help_text, optional=True, advanced=True)
