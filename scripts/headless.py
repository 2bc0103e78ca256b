"""Real QGIS without its window, with the plugin loaded: for the tests, the demo and the benchmark."""

from __future__ import annotations

import atexit
import os
import sys
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsApplication, QgsMapLayer, QgsMapRendererSequentialJob, QgsMapSettings, QgsRectangle
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage

import plantation_lattice

if TYPE_CHECKING:
    from plantation_lattice.plugin import PlantationLatticePlugin


@cache
def start() -> tuple[QgsApplication, PlantationLatticePlugin]:
    """Start QGIS in an empty profile. Afterwards ``import processing`` works."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    profile = tempfile.TemporaryDirectory(prefix="plantation-profile-")
    atexit.register(profile.cleanup)
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = profile.name
    application = QgsApplication([], True, profile.name)
    application.initQgis()
    sys.path.append(str(Path(application.pkgDataPath()) / "python" / "plugins"))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = plantation_lattice.classFactory(None)
    plugin.initProcessing()
    return application, plugin


def draw(layers: Sequence[QgsMapLayer], width: int = 1400) -> QImage:
    """Render the layers to an image, with the first on top."""
    extent = QgsRectangle(layers[0].extent())
    for layer in layers[1:]:
        extent.combineExtentWith(layer.extent())
    extent.grow(0.03 * max(extent.width(), extent.height()))
    settings = QgsMapSettings()
    settings.setLayers(list(layers))
    settings.setDestinationCrs(layers[0].crs())
    settings.setBackgroundColor(QColor("white"))
    settings.setOutputSize(QSize(width, min(width, round(width * extent.height() / extent.width()))))
    settings.setExtent(extent)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage()
