"""The plugin object that QGIS loads and unloads."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .core.text import use_translator
from .survey.lattice.cache import clear_cache

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .algorithms.provider import Provider
    from .ui.menu import Menu

CONTEXT = "PlantationLattice"
TRANSLATIONS = Path(__file__).parent / "i18n"


class PlantationLatticePlugin:
    """The Processing provider and, in the window, the panel. ``iface`` is None under ``qgis_process``."""

    def __init__(self, iface: QgisInterface | None) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.menu: Menu | None = None
        self._translator = QTranslator()
        if self._translator.load(QLocale(QgsApplication.locale()), "plantation_lattice", "_", str(TRANSLATIONS)):
            QCoreApplication.installTranslator(self._translator)
        use_translator(lambda text: QCoreApplication.translate(CONTEXT, text))

    def initProcessing(self) -> None:
        # Parameters are translated as they are imported, so that must wait for the translator.
        from .algorithms.provider import Provider

        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from .ui.menu import Menu

        self.initProcessing()
        self.menu = Menu(self.iface)

    def unload(self) -> None:
        if self.menu is not None:
            self.menu.remove()
            self.menu = None
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
        clear_cache()
        QCoreApplication.removeTranslator(self._translator)
