"""What to tell a user whose QGIS lacks SciPy or matplotlib."""

from __future__ import annotations

from ..core.text import tr

OPTIONAL = ("scipy", "matplotlib")


def how_to_install(package: str) -> str:
    """Return the instructions for installing a package on each system."""
    return tr(
        "On Windows, run the OSGeo4W setup and tick python3-{package}. On Debian or Ubuntu, install the package "
        "python3-{package}. On macOS, install a current QGIS, or run its own Python with -m pip install {package}. "
        "Then restart QGIS.",
        package=package,
    )
