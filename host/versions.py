"""The calls that differ between QGIS 3.22 and 4."""

from __future__ import annotations

from contextlib import suppress
from importlib import import_module
from typing import Any

from qgis.core import (
    Qgis,
    QgsField,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsMapLayerProxyModel,
    QgsPalLayerSettings,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingModelAlgorithm,
    QgsTextFormat,
)
from qgis.PyQt.QtCore import QMetaType, QVariant
from qgis.PyQt.QtWidgets import QWidget

from ..core.errors import InputError
from ..core.text import tr

# Processing's Python is not a stable API. It raises these once a module, a name or an argument has gone.
API_ERRORS = (ImportError, AttributeError, TypeError)


def new_field(name: str, kind: str) -> QgsField:
    """Return a field of kind ``int``, ``long``, ``float``, ``date`` or ``text``. The types moved in 3.38."""
    if Qgis.QGIS_VERSION_INT >= 33800:  # type: ignore[attr-defined]
        types = QMetaType.Type
        codes: tuple[Any, ...] = (types.Int, types.LongLong, types.Double, types.QDate, types.QString)
    else:
        codes = (QVariant.Int, QVariant.LongLong, QVariant.Double, QVariant.Date, QVariant.String)
    return QgsField(name, dict(zip(("int", "long", "float", "date", "text"), codes))[kind])


def field_kind(field: QgsField) -> str:
    """Return ``json``, ``list`` or ``bytes`` for the fields that not every format holds, and blank for any other."""
    code = field.type()  # a QVariant.Type or a QMetaType.Type, whose numbers agree
    return {8: "json", 9: "list", 11: "list", 12: "bytes"}.get(int(getattr(code, "value", code)), "")


def writes_json() -> bool:
    """Return whether QGIS is known to write fields of JSON and of lists to a GeoPackage. 3.22 refuses them."""
    return bool(Qgis.QGIS_VERSION_INT >= 33400)  # type: ignore[attr-defined]


def is_null(value: Any) -> bool:
    """Return whether a value is NULL, which is a null ``QVariant`` under Qt 5 and None under Qt 6."""
    return value is None or (type(value) is QVariant and value.isNull())


def field_names(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], name: str, context: QgsProcessingContext
) -> list[str]:
    """Return the value of a parameter that takes several fields. The call was renamed in 3.32."""
    read = algorithm.parameterAsStrings if Qgis.QGIS_VERSION_INT >= 33200 else algorithm.parameterAsFields  # type: ignore[attr-defined]
    return read(parameters, name, context)


def set_label_format(label: QgsLayoutItemLabel, text_format: QgsTextFormat) -> None:
    """Set the font of a layout label, which takes a text format only from 3.24."""
    if Qgis.QGIS_VERSION_INT >= 32400:  # type: ignore[attr-defined]
        label.setTextFormat(text_format)
    else:
        label.setFont(text_format.toQFont())
        label.setFontColor(text_format.color())


def set_legend_format(legend: QgsLayoutItemLegend, part: Qgis.LegendComponent, text_format: QgsTextFormat) -> None:
    """Set the font of a part of a legend, which takes a text format only from 3.30."""
    if Qgis.QGIS_VERSION_INT >= 33000:  # type: ignore[attr-defined]
        legend.rstyle(part).setTextFormat(text_format)
    else:
        legend.setStyleFont(part, text_format.toQFont())
        legend.setFontColor(text_format.color())


def label_placement(name: str) -> Qgis.LabelPlacement:
    """Return a placement of map labels by its name. The enum moved in 3.26."""
    return getattr(Qgis.LabelPlacement if Qgis.QGIS_VERSION_INT >= 32600 else QgsPalLayerSettings.Placement, name)  # type: ignore[attr-defined]


def tree_layers() -> Qgis.LayerFilters:
    """Return the filter that lets points, polygons and tables into a layer list. The enum moved in 3.34."""
    if Qgis.QGIS_VERSION_INT >= 33400:  # type: ignore[attr-defined]
        return Qgis.LayerFilters(  # type: ignore[call-overload]
            Qgis.LayerFilter.PointLayer | Qgis.LayerFilter.PolygonLayer | Qgis.LayerFilter.NoGeometry
        )
    kinds = QgsMapLayerProxyModel.Filter
    return kinds.PointLayer | kinds.PolygonLayer | kinds.NoGeometry  # type: ignore[return-value]


def show_algorithm_dialog(algorithm: str, parameters: dict[str, Any]) -> QWidget:
    """Open an algorithm's dialog, which the caller must keep. From 4.2 it is a dockable widget."""
    try:
        from processing import createAlgorithmDialog

        dialog = createAlgorithmDialog(algorithm, parameters)
        getattr(dialog, "showWidget", dialog.show)()
    except API_ERRORS as error:
        text = tr(
            "This QGIS does not let the panel open the dialog ({cause}). Open it from the Processing Toolbox.",
            cause=error,
        )
        raise InputError(text) from None
    return dialog


def show_model_designer(model: QgsProcessingModelAlgorithm) -> QWidget:
    """Open a model in the designer, which the caller must keep. QGIS 4 is to drop ``create``."""
    try:
        from processing.modeler.ModelerDialog import ModelerDialog

        designer = getattr(ModelerDialog, "create", ModelerDialog)(model)
        designer.show()
    except API_ERRORS as error:
        raise InputError(
            tr("This QGIS does not let the plugin open the Model Designer ({cause}).", cause=error)
        ) from None
    return designer


def import_on_main_thread(*, charts: bool) -> None:
    """Load the packages that are built with pybind11 before a task's thread can.

    pybind11 keeps the Python state of the thread that first loads it. A task's state is freed when the task
    ends, and the next task on that thread then aborts QGIS (seen on 3.40 with Python 3.13).
    """
    for name in ("scipy.spatial", *(("matplotlib", "contourpy") if charts else ())):
        # The run itself says what is missing, and how to get it.
        with suppress(ImportError):
            import_module(name)
