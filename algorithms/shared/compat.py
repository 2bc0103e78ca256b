"""What differs between QGIS 3.22 and 4."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField
from qgis.PyQt.QtCore import QMetaType, QVariant


def new_field(name: str, kind: str) -> QgsField:
    """A field of kind ``int``, ``long``, ``float`` or ``text``."""
    if Qgis.QGIS_VERSION_INT >= 33800:
        types = QMetaType.Type
        code = {"int": types.Int, "long": types.LongLong, "float": types.Double, "text": types.QString}[kind]
    else:
        code = {"int": QVariant.Int, "long": QVariant.LongLong, "float": QVariant.Double, "text": QVariant.String}[kind]
    return QgsField(name, code)


def is_null(value: Any) -> bool:
    """NULL is a null ``QVariant`` under Qt 5 and None under Qt 6."""
    return value is None or (type(value) is QVariant and value.isNull())
