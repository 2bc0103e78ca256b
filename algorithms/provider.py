"""The ``plantation`` provider."""

from __future__ import annotations

import importlib
import pkgutil
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .shared.base import ICON
from .shared.models import ready_models


class Provider(QgsProcessingProvider):
    """The provider of the ``Algorithm`` in every other module of this folder, and of the ready models."""

    def __init__(self) -> None:
        super().__init__()
        QgsApplication.processingRegistry().providerAdded.connect(self._registered)

    def id(self) -> str:
        return "plantation"

    def name(self) -> str:
        return "Plantation Lattice"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        # A GPX file cannot hold the fields of any output.
        return [suffix for suffix in super().supportedOutputVectorLayerExtensions() if suffix != "gpx"]

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """Return the raster formats. QGIS 4 calls this in place of the method above."""
        return [("GTiff", "tif")]

    def loadAlgorithms(self) -> None:
        for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
            if not module.ispkg and module.name != "provider":
                self.addAlgorithm(importlib.import_module(f".{module.name}", __package__).Algorithm())
        for model in ready_models():
            self.addAlgorithm(model)

    def _registered(self, name: str) -> None:
        """Load the models again. They take their outputs from their steps, which QGIS finds only once registered."""
        if name == self.id():
            self.refreshAlgorithms()
