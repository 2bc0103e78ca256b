"""A layer's settings for the Temporal Controller. They are saved with its style."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsUnitTypes, QgsVectorLayer


def play_from(layer: QgsVectorLayer, field: str) -> None:
    """Show each feature from the date in ``field`` onward, and one that has none throughout."""
    properties: Any = layer.temporalProperties()
    properties.setMode(Qgis.VectorTemporalMode.FeatureDateTimeInstantFromField)
    properties.setStartField(field)
    properties.setAccumulateFeatures(True)
    # The play must run past the last date, or QGIS 3.44 stops short of that survey.
    properties.setFixedDuration(1)
    properties.setDurationUnits(QgsUnitTypes.TemporalUnit.TemporalDays)  # type: ignore[attr-defined]
    properties.setIsActive(True)
