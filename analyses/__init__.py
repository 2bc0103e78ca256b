"""The analyses, a folder each.

A folder's ``__init__`` declares its ``PARAMETERS`` and ``OUTPUTS``. Its ``findings.analyse`` runs it, and is imported
only then, because it needs SciPy.
"""

from __future__ import annotations

import pkgutil
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..report.findings import Findings
    from .request import Request


def names() -> list[str]:
    """Return the names of the analyses that read a layer, which are all but the simulator."""
    folders = (module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)
    return [name for name in folders if hasattr(declaration(name), "PARAMETERS")]


def declaration(name: str) -> ModuleType:
    """Return the module with an analysis's description, ``PARAMETERS`` and ``OUTPUTS``."""
    return import_module(f"{__name__}.{name}")


def analyse(name: str, request: Request) -> Findings:
    """Run the analysis of that name."""
    return import_module(f"{__name__}.{name}.findings").analyse(request)
