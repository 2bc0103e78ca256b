"""What a printed map says about an output layer. It is kept in the layer's custom properties and its saved style."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from itertools import product
from typing import TYPE_CHECKING

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProperty,
)

from ...core.text import tr

if TYPE_CHECKING:
    from ...report.findings import Findings
    from ...survey.survey import Survey

PROPERTY = "plantation_lattice/"


@dataclass(frozen=True)
class Caption:
    """The texts that go with one output. Each field is stored as a custom property of the same name."""

    title: str
    sentence: str
    footnote: str
    trees: int
    subject: str = ""  # which field was analysed, and what counted as affected
    heading: str = ""  # of the layer in a legend
    origin: str = ""  # the name of the user's layer from which this one was made
    window: str = ""  # west, south, east and north of the ground that a map may show, in the layer's CRS


def caption_of(findings: Findings, survey: Survey | None, heading: str, origin: str = "") -> Caption:
    """Return the caption of one output of an analysis."""
    subject = [
        tr('Affected: "{field}" is {values}.', field=values.field, values=values.affected)
        if values.presence
        else tr('Measurement: "{field}".', field=values.field)
        for values in (survey.fields if survey else ())
    ]
    texts = (findings.title, findings.sentence, findings.footnote)
    origin = origin or (survey.source.name if survey else "")
    return Caption(*texts, findings.trees, " ".join(subject), heading, origin, _window(survey) if survey else "")


def _window(survey: Survey) -> str:
    import numpy as np

    from ...report.ground_map import survey_window

    corners = survey.ground.to_map(np.array(list(product(*survey_window(survey).T))))
    box = np.concatenate([corners.min(axis=0), corners.max(axis=0)])
    return " ".join(map(str, box.tolist())) if np.isfinite(box).all() else ""


def origin_of(value: object, context: QgsProcessingContext) -> str:
    """Return the name of the user's layer from which a parameter's layer was made, or "" if it is not an output."""
    if isinstance(value, (QgsProcessingFeatureSourceDefinition, QgsProcessingOutputLayerDefinition)):
        value = value.source if isinstance(value, QgsProcessingFeatureSourceDefinition) else value.sink
    if isinstance(value, QgsProperty):
        value = value.valueAsString(context.expressionContext())[0]
    if isinstance(value, str):
        value = QgsProcessingUtils.mapLayerFromString(value, context, False)
    return read_property(value, "origin") if isinstance(value, QgsMapLayer) else ""


def write_caption(layer: QgsMapLayer, caption: Caption) -> None:
    """Store a caption in the layer's custom properties."""
    for name, value in asdict(caption).items():
        layer.setCustomProperty(PROPERTY + name, value)


def read_caption(layer: QgsMapLayer) -> Caption | None:
    """Return the caption of one of the plugin's outputs, or None for any other layer."""
    title, sentence, footnote, trees, subject, heading, origin, window = (
        read_property(layer, field.name) for field in fields(Caption)
    )
    return Caption(title, sentence, footnote, int(trees or 0), subject, heading, origin, window) if sentence else None


def read_property(layer: QgsMapLayer, name: str) -> str:
    """Return one of the plugin's custom properties of a layer as text, or "" if it is not set."""
    return str(layer.customProperty(PROPERTY + name, "") or "")
