"""Declared parameters and outputs as Processing's definitions."""

from __future__ import annotations

from typing import Any, Union

from qgis.core import (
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
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)

from ...analyses.parameters import Kind, Output, Parameter
from ...core.text import tr

# An algorithm may also list Processing's own definitions, for what only QGIS can take or give.
Definition = Union[Parameter, Output, QgsProcessingParameterDefinition, QgsProcessingOutputDefinition]
_SOURCE: Any = QgsProcessing.SourceType  # The stubs know only the newer names of these two enums.
_FLAG: Any = QgsProcessingParameterDefinition.Flag
_GEOMETRIES = {
    Kind.TREES: _SOURCE.TypeVectorAnyGeometry,
    Kind.POINTS: _SOURCE.TypeVectorPoint,
    Kind.LINES: _SOURCE.TypeVectorLine,
    Kind.POLYGONS: _SOURCE.TypeVectorPolygon,
    Kind.TABLE: _SOURCE.TypeVector,
}


def described(
    definition: QgsProcessingParameterDefinition, help_text: str, advanced: bool = False
) -> QgsProcessingParameterDefinition:
    """Give a definition its help."""
    definition.setHelp(help_text)
    if advanced:
        definition.setFlags(definition.flags() | _FLAG.FlagAdvanced)
    return definition


def input_definition(parameter: Parameter) -> QgsProcessingParameterDefinition:
    """Return Processing's definition of a parameter."""
    kind, names, default = parameter.kind, (parameter.name, parameter.label), parameter.default
    definition: QgsProcessingParameterDefinition
    if kind in (Kind.FIELD, Kind.FIELDS):
        definition = QgsProcessingParameterField(*names, None, parameter.parent, allowMultiple=kind is Kind.FIELDS)
    elif kind is Kind.TEXT:
        definition = QgsProcessingParameterString(*names)
    elif kind is Kind.SWITCH:
        definition = QgsProcessingParameterBoolean(*names, default)
    elif kind is Kind.CHOICE:
        definition = QgsProcessingParameterEnum(*names, list(parameter.options.values()), defaultValue=int(default))
    elif kind in (Kind.NUMBER, Kind.INTEGER):
        types, (low, high) = QgsProcessingParameterNumber.Type, parameter.limits
        definition = QgsProcessingParameterNumber(
            *names, types.Integer if kind is Kind.INTEGER else types.Double, default
        )
        definition.setMinimum(low)
        if high is not None:
            definition.setMaximum(high)
    else:  # Trees may come as a table, with no geometry.
        geometry = _SOURCE.TypeVector if kind in (Kind.TREES, Kind.TREES_OR_LINES) else _GEOMETRIES[kind]
        definition = QgsProcessingParameterFeatureSource(*names, [geometry])
    if parameter.optional:
        definition.setFlags(definition.flags() | _FLAG.FlagOptional)
    return described(definition, parameter.help, parameter.advanced)


def output_definition(output: Output) -> QgsProcessingParameterDefinition | QgsProcessingOutputDefinition:
    """Return Processing's definition of an output. All but ``OUTPUT`` are optional."""
    kind, names = output.kind, (output.name, output.label)
    if kind in (Kind.NUMBER, Kind.TEXT):
        return QgsProcessingOutputNumber(*names) if kind is Kind.NUMBER else QgsProcessingOutputString(*names)
    if kind is Kind.RASTER:
        return described(QgsProcessingParameterRasterDestination(*names), output.help)
    if kind is Kind.REPORT:
        page = QgsProcessingParameterFileDestination(*names, tr("HTML files (*.html)"), optional=True)
        return described(page, output.help)
    sink = QgsProcessingParameterFeatureSink(
        *names, _GEOMETRIES[kind], optional=output.name != "OUTPUT", createByDefault=output.by_default
    )
    return described(sink, output.help)
