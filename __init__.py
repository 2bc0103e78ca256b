"""Plantation Lattice: is the pattern in a planting more than chance?

Importing the package imports nothing from QGIS, so that ``frames`` works without it.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .plugin import PlantationLatticePlugin

# When QGIS unloads a plugin, it misses the modules that were loaded by ``import_module``, as the algorithms are. After
# an upgrade, or when the plugin is enabled again, they would still be the earlier ones.
for _name in [name for name in sys.modules if name.startswith(f"{__name__}.")]:
    del sys.modules[_name]


def classFactory(iface: QgisInterface | None) -> PlantationLatticePlugin:
    """QGIS's entry point."""
    from .plugin import PlantationLatticePlugin

    return PlantationLatticePlugin(iface)
