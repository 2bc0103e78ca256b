"""Layers in and out of real QGIS, through ``processing.run``."""

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingFeedback,
    QgsVectorLayer,
)

from plantation_lattice.host.versions import is_null, new_field
from scripts import headless
from support import read_data

headless.start()

import processing  # noqa: E402

# On the central meridian of its zone, where grid north is true north.
CRS, ORIGIN = "EPSG:32648", np.array([500_000.0, 300_000.0])
NUMBERED = {"ROW_FIELD": "row", "COL_FIELD": "col"}


class Log(QgsProcessingFeedback):
    """Feedback that keeps an algorithm's messages and warnings."""

    def __init__(self):
        super().__init__()
        self.infos, self.warnings = [], []

    def pushInfo(self, text):
        self.infos.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)

    @property
    def text(self):
        return "\n".join(self.infos + self.warnings)


def run(algorithm, layer, feedback=None, **parameters):
    """Run one of our algorithms, with every vector output in memory unless told otherwise."""
    definitions = QgsApplication.processingRegistry().algorithmById(f"plantation:{algorithm}").parameterDefinitions()
    outputs = {d.name(): "TEMPORARY_OUTPUT" for d in definitions if d.type() == "sink" or d.name() == "OUTPUT"}
    inputs = {} if layer is None else {"INPUT": layer}
    return processing.run(f"plantation:{algorithm}", {**inputs, **outputs, **parameters}, feedback=feedback or Log())


def make_layer(columns, xy=None, crs=CRS, wkt=None, kind="Point", name="trees"):
    """Return a memory layer of points, of ``wkt`` geometries, or with no geometry. NaN and None are NULL."""
    spatial = xy is not None or wkt is not None
    layer = QgsVectorLayer(f"{kind}?crs={crs}" if spatial else "None", name, "memory")
    arrays = [np.asarray(values) for values in columns.values()]
    kinds = [{"i": "long", "f": "float"}.get(values.dtype.kind, "text") for values in arrays]
    layer.dataProvider().addAttributes([new_field(*field) for field in zip(columns, kinds)])
    layer.updateFields()
    cells = [[None if cell != cell else cell for cell in values.tolist()] for values in arrays]
    features = []
    for index in range(len(cells[0]) if cells else len(xy)):
        feature = QgsFeature(layer.fields())
        feature.setAttributes([column[index] for column in cells])
        if wkt is not None:
            feature.setGeometry(QgsGeometry.fromWkt(wkt[index]))
        elif xy is not None and not np.isnan(xy[index][0]):
            feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*map(float, xy[index]))))
        features.append(feature)
    assert not features or layer.dataProvider().addFeatures(features)[0]
    layer.updateExtents()
    return layer


def data_layer(name, crs="", x="x", y="y"):
    """Return a real data file as points, or as a table if it has no coordinates."""
    columns = read_data(name)
    return make_layer(columns, np.column_stack([columns[x], columns[y]]) if x in columns else None, crs, name=name)


def turned(row, col, degrees=27.0, spacing=3.0, gap=3.0, jitter=0.05, seed=0, triangular=False):
    """Return map coordinates for sites, turned anticlockwise, with an error of ``jitter`` spacings."""
    along = np.asarray(col) + (np.asarray(row) / 2 if triangular else 0)
    plan = along * spacing + 1j * np.asarray(row) * (spacing * 0.75**0.5 if triangular else gap)
    point = plan * np.exp(1j * np.radians(degrees))
    noise = np.random.default_rng(seed).normal(0, jitter * spacing, (len(point), 2))
    return np.column_stack([point.real, point.imag]) + noise + ORIGIN


def opened(output):
    """Return an output as a layer, whether it is a layer or a path."""
    return QgsVectorLayer(output, "output", "ogr") if isinstance(output, str) else output


def records(output):
    """Return an output's features as dicts, with None for NULL."""
    layer = opened(output)
    names = layer.fields().names()
    return [{n: None if is_null(v) else v for n, v in zip(names, f.attributes())} for f in layer.getFeatures()]


def column(output, name):
    """Return one field of an output as a list."""
    return [record[name] for record in records(output)]


def close(cell):
    """Return a value that equals a float to five digits, and any other cell exactly."""
    return pytest.approx(cell, rel=1e-5, abs=1e-7) if isinstance(cell, float) else cell
