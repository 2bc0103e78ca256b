import os
from pathlib import Path

import pytest

from scripts import ROOT


@pytest.fixture(scope="session")
def frames_python():
    """The Python that has GeoPandas, and no QGIS."""
    path = Path(os.environ.get("FRAMES_PYTHON", ROOT / "build/env/frames/bin/python"))
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("make test builds the Python that has GeoPandas")
    return path
