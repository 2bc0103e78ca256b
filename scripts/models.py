"""Write the ready models in models/. Run it on the oldest supported QGIS, whose files every later one reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, Union

from qgis.core import (
    QgsProcessing,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildDependency,
    QgsProcessingModelComponent,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterDefinition,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source
from qgis.PyQt.QtCore import QPointF, QSizeF

from plantation_lattice.algorithms.estatereport import Algorithm as EstateReport
from plantation_lattice.algorithms.reportmap import Algorithm as ReportMap
from plantation_lattice.algorithms.shared.base import Base
from plantation_lattice.algorithms.shared.definitions import input_definition
from plantation_lattice.algorithms.shared.models import FOLDER, descriptions
from plantation_lattice.analyses import parameters
from plantation_lattice.analyses.matchsurvey import SURVEY

from . import headless

_BOX, _COLUMN, _LINE = QSizeF(200, 30), 250, 55
_SITING = ("ROW_FIELD", "COL_FIELD", "BLOCK_FIELD", "BLOCK_LAYER", "BLOCK_NAME", "PATTERN")
_MAP = (3.5, 6.5)
_Input = Union[parameters.Parameter, QgsProcessingParameterDefinition]
_Component = TypeVar("_Component", bound=QgsProcessingModelComponent)


def _at(component: _Component, column: float, line: float) -> _Component:
    component.setPosition(QPointF(130 + column * _COLUMN, 50 + line * _LINE))
    component.setSize(_BOX)
    return component


def _given(*names: str) -> dict[str, list[Source]]:
    return {name: [Source.fromModelParameter(name)] for name in names}


def _made(*outputs: str) -> list[Source]:
    return [Source.fromChildOutput(*output.split(".")) for output in outputs]


class _ModelBuilder:
    """A model laid out on a grid: inputs on the left, steps in the middle, and each step's outputs to its right."""

    def __init__(self, name: str) -> None:
        title, *paragraphs = descriptions()[name]
        self.model = QgsProcessingModelAlgorithm(title, "Plantation Lattice")
        self.model.setHelpContent({"ALG_DESC": "\n".join(paragraphs), "SHORT_DESCRIPTION": paragraphs[0]})

    def inputs(self, inputs: Sequence[tuple[_Input, float]]) -> None:
        """Add the inputs in the dialog's order, each with its line on the grid."""
        lines = [
            (input_definition(given) if isinstance(given, parameters.Parameter) else given, line)
            for given, line in inputs
        ]
        for definition, line in lines:
            self.model.addModelParameter(definition, _at(QgsProcessingModelParameter(definition.name()), 0, line))
        helps = {definition.name(): definition.help() for definition, _ in lines}
        self.model.setHelpContent({**self.model.helpContent(), **helps})
        self.model.setParameterOrder([definition.name() for definition, _ in lines])

    def step(
        self,
        name: str,
        algorithm: str,
        description: str,
        place: tuple[float, float],
        sources: Mapping[str, list[Source]],
        outputs: Mapping[str, tuple[str, str]] | None = None,
        needed: Sequence[str] = (),
        branch: tuple[str, str] | None = None,
        configuration: Mapping[str, Any] | None = None,
    ) -> None:
        """Add a step.

        ``outputs`` gives the name and label of each output that the model offers. Later steps rely on those ``needed``.
        """
        child = _at(QgsProcessingModelChildAlgorithm(algorithm), *place)
        child.setChildId(name)
        child.setDescription(description)
        child.setConfiguration(dict(configuration or {}))
        # The designer takes a parameter with no source for a fault, even if it has a default.
        defaults = {
            definition.name(): [Source.fromStaticValue(definition.defaultValue())]
            for definition in child.algorithm().parameterDefinitions()
            if not definition.isDestination() and definition.defaultValue() is not None
        }
        for parameter, source in {**defaults, **sources}.items():
            child.addParameterSources(parameter, source)
        offered = {}
        # Outputs lie on the side away from the map, whose links would otherwise cross them.
        first = place[1] + (0.8 if place[1] >= _MAP[1] else 0.6 - 0.8 * len(outputs or {}))
        for index, (output_name, (key, label)) in enumerate((outputs or {}).items()):
            output = _at(QgsProcessingModelOutput(key, label), place[0] + 1.1, first + 0.8 * index)
            output.setChildId(name)
            output.setChildOutputName(output_name)
            output.setMandatory(output_name in needed)
            if output_name in needed:
                output.setDefaultValue(QgsProcessing.TEMPORARY_OUTPUT)
            offered[key] = output
        child.setModelOutputs(offered)
        if branch:
            child.setDependencies([QgsProcessingModelChildDependency(*branch)])
        self.model.addChildAlgorithm(child)

    def fit(self) -> None:
        """Add the first step of a model that analyses one layer."""
        sources = _given("INPUT", *_SITING)
        self.step("fit", "plantation:fitlattice", "Fit planting lattice", (1.2, 1), sources)


def _inputs_of(algorithm: Base, *names: str) -> list[QgsProcessingParameterDefinition]:
    algorithm.initAlgorithm()
    return [algorithm.parameterDefinition(name).clone() for name in names]


def _shared_inputs(fields: Sequence[parameters.Parameter]) -> list[tuple[_Input, float]]:
    return [
        (parameters.INPUT, 0),
        *((field, line) for line, field in enumerate(fields, 12)),
        *((option, line) for line, option in enumerate(_inputs_of(ReportMap(), "TITLE", "PAPER", "ATLAS", "KEEP"), 8)),
        *((siting, line) for line, siting in enumerate(parameters.SITING, 1)),
    ]


def disease_survey() -> QgsProcessingModelAlgorithm:
    """Build the model that tests for clustering, maps the hot spots and, if trees are clustered, finds the reach."""
    builder = _ModelBuilder("diseasesurvey")
    builder.inputs(_shared_inputs([parameters.STATUS_FIELD, *parameters.MEANING]))
    builder.fit()
    trees = {"INPUT": _made("fit.OUTPUT"), **_given("FIELD", "PRESENT", "EMPTY", "BLANK", "BLOCK_LAYER", "BLOCK_NAME")}
    builder.step(
        "clustering",
        "plantation:clustering",
        "Clustering",
        (2.3, 9),
        trees,
        {"SUMMARY": ("Blocks", "Blocks"), "OUTPUT": ("Trees", "Tree roles"), "REPORT": ("Report", "Clustering report")},
        ("SUMMARY", "OUTPUT"),
    )
    builder.step(
        "hotspots",
        "plantation:hotspots",
        "Hot spots",
        (2.3, 3.8),
        # With the user's own numbering, the list of foci gives the rows as the crew knows them.
        {**trees, **_given(*_SITING)},
        {"FOCI": ("Foci", "Foci"), "REPORT": ("Report", "Hot-spot report")},
        ("FOCI",),
    )
    # Distance classes need a lattice.
    sited = "@Fit_planting_lattice_LATTICES > 0"
    clustered = "@Clustering_P_VALUE <= 0.05 AND @Clustering_VERDICT = 'clustered'"
    condition = {"name": "clustered", "expression": f"{clustered} AND {sited}"}
    builder.step(
        "branch",
        "native:condition",
        "Clustered, p ≤ 0.05?",
        (2.3, 11.8),
        {},
        branch=("clustering", ""),
        configuration={"conditions": [condition]},
    )
    builder.step(
        "reach",
        "plantation:distanceclass",
        "How far it reaches",
        (2.3, 14.2),
        trees,
        {"REPORT": ("Report", "Report on reach (only if clustered)")},
        branch=("branch", "clustered"),
    )
    layers = _made("clustering.SUMMARY", "clustering.OUTPUT", "hotspots.FOCI")
    page = {"LAYERS": layers, **_given("TITLE", "PAPER", "ATLAS", "KEEP")}
    builder.step("map", "plantation:reportmap", "Report map", _MAP, page, {"OUTPUT": ("Map", "Map")})
    return builder.model


def yield_study() -> QgsProcessingModelAlgorithm:
    """Build the model that maps the lattice variance, ranks the plot shapes and reports the correlogram."""
    builder = _ModelBuilder("yieldstudy")
    field = parameters.field("FIELD", "Measurement field", "A number for each tree, such as its yield or girth.")
    builder.inputs(_shared_inputs([field, parameters.EMPTY]))
    builder.fit()
    trees = {"INPUT": _made("fit.OUTPUT"), **_given("FIELD", "EMPTY")}
    builder.step(
        "variance",
        "plantation:latticevariance",
        "Lattice variance",
        (2.3, 4.4),
        # With the user's own numbering, groups start at their first row.
        {**trees, **_given(*_SITING)},
        {"SUMMARY": ("Blocks", "Blocks"), "OUTPUT": ("Groups", "Group means"), "REPORT": ("Report", "Variance report")},
        ("SUMMARY", "OUTPUT"),
    )
    ranking = {"INPUT": _made("variance.TABLE"), "EXPRESSION": [Source.fromStaticValue('"plots_10" * "size"')]}
    builder.step(
        "rank",
        "native:orderbyexpression",
        "Rank the plot shapes",
        (3.4, 1),
        ranking,
        {"OUTPUT": ("Shapes", "Plot shapes, fewest trees to measure first")},
    )
    builder.step(
        "correlogram",
        "plantation:correlogram",
        "Correlogram",
        (2.3, 9.5),
        trees,
        {"REPORT": ("Report", "Correlogram report")},
    )
    page = {
        "LAYERS": _made("variance.SUMMARY", "variance.OUTPUT"),
        "NOTE": _made("correlogram.FINDING"),
        **_given("TITLE", "PAPER", "ATLAS", "KEEP"),
    }
    builder.step("map", "plantation:reportmap", "Report map", _MAP, page, {"OUTPUT": ("Map", "Map")})
    return builder.model


def case_report() -> QgsProcessingModelAlgorithm:
    """Build the model that matches a list of cases to the census, and then writes the estate report."""
    builder = _ModelBuilder("casereport")
    cover = ("TITLE", "AUTHOR", "LOGO", "BACKGROUND")
    builder.inputs(
        [
            (parameters.INPUT, 0),
            (replace(SURVEY, label="Sick trees"), 1),
            *((option, line) for line, option in enumerate(_inputs_of(EstateReport(), *cover), 8)),
            *((siting, line) for line, siting in enumerate(parameters.SITING, 2)),
        ]
    )
    # Otherwise the match would name its field found_2, and the report would be on the earlier list.
    earlier = {**_given("INPUT"), "COLUMN": [Source.fromStaticValue(["found"])]}
    builder.step("clear", "native:deletecolumn", "Set an earlier match aside", (1.2, 0), earlier)
    builder.step(
        "match",
        "plantation:matchsurvey",
        "Match the list to the census",
        (2.3, 2.5),
        {"INPUT": _made("clear.OUTPUT"), "KIND": [Source.fromStaticValue(1)], **_given("SURVEY", *_SITING)},
        {"UNMATCHED": ("Unmatched", "Records that match no tree")},
    )
    sources = {
        "INPUT": _made("match.OUTPUT"),
        "FIELD": [Source.fromStaticValue("found")],
        "NOTE": _made("match.FINDING"),
        **_given(*cover, *_SITING),
        "TITLE": [Source.fromExpression("coalesce(nullif(trim(@TITLE), ''), 'Disease survey')")],
    }
    builder.step("report", "plantation:estatereport", "Estate report", _MAP, sources, {"FOLDER": ("Folder", "Folder")})
    return builder.model


BUILDERS = {"diseasesurvey": disease_survey, "yieldstudy": yield_study, "casereport": case_report}


def write(folder: Path = FOLDER) -> None:
    """Save every model."""
    headless.start()
    for name, build in BUILDERS.items():
        model = build()
        valid, problems = model.validate()
        if not (valid and model.toFile(str(folder / f"{name}.model3"))):
            raise SystemExit(f"{name}: {'; '.join(problems) or 'cannot be saved'}")


if __name__ == "__main__":
    write()
