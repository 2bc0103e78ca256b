"""The ``plantation`` provider."""

from __future__ import annotations

import importlib
import pkgutil
from pathlib import Path

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .shared.base import ICON
from .shared.models import ready_models


class Provider(QgsProcessingProvider):
    """Offers the ``Algorithm`` of every other module in this folder, and the ready models."""

    def id(self) -> str:
        return "plantation"

    def name(self) -> str:
        return "Plantation Lattice"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif"]

    def loadAlgorithms(self) -> None:
        for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
            if not module.ispkg and module.name != "provider":
                self.addAlgorithm(importlib.import_module(f".{module.name}", __package__).Algorithm())
        for model in ready_models():
            self.addAlgorithm(model)
