"""Plantation Lattice: is the pattern in a planting more than chance?

Importing the package imports nothing from QGIS, so that ``frames`` works without it.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's entry point."""
    from .plugin import PlantationLatticePlugin

    return PlantationLatticePlugin(iface)
