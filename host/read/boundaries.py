"""Reading a QGIS layer of polygons as the user's blocks.

It needs SciPy, so it is apart from ``reader``, which is loaded when QGIS starts.
"""

from __future__ import annotations

import numpy as np
from qgis.core import (  # type: ignore[attr-defined]
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
)

from ...core.arrays import members
from ...core.errors import InputError
from ...core.geometry.polygons import MultiPolygon
from ...core.text import tr
from ...survey.lattice.user_blocks import Boundaries, named_polygons, no_polygons_error
from ...survey.source import (
    find_field,
)
from .reader import UNCHECKED, as_column


def read_boundaries(
    layer: QgsProcessingFeatureSource, field: str, crs: QgsCoordinateReferenceSystem, context: QgsProcessingContext
) -> Boundaries:
    """Return the polygons in ``crs``, repaired where they are invalid, and joined where they share a name."""
    name, fields = layer.sourceName(), layer.fields()
    features = [
        feature for feature in layer.getFeatures(QgsFeatureRequest(), UNCHECKED) if _is_polygon(feature.geometry())
    ]
    if not features:
        raise no_polygons_error(name)
    cells = None
    if field:
        index = fields.indexOf(find_field(name, fields.names(), field))
        cells = as_column(features, fields, index)
    codes, names = named_polygons(cells, len(features))
    shapes = [QgsGeometry(feature.geometry().constGet().segmentize()).makeValid() for feature in features]
    joined = [QgsGeometry.unaryUnion([shapes[at] for at in parts]) for parts in members(codes, len(names))]
    transform = QgsCoordinateTransform(layer.sourceCrs(), crs, context.transformContext())
    transform.setBallparkTransformsAreAppropriate(True)
    try:
        for shape in joined if transform.isValid() else ():
            shape.transform(transform)
    except QgsCsException:
        raise InputError(
            tr('The polygons of "{layer}" cannot be brought into the CRS of the trees. Check its own CRS.', layer=name)
        ) from None

    def difference(code: int, others: list[int]) -> MultiPolygon:
        # A change of CRS can make a valid polygon touch itself.
        covered = QgsGeometry.unaryUnion([joined[other].makeValid() for other in others])
        return _rings(joined[code].makeValid().difference(covered))

    return Boundaries(name, names, [_rings(shape) for shape in joined], difference)


def _is_polygon(shape: QgsGeometry) -> bool:
    return not shape.isEmpty() and shape.constGet().dimension() == 2


def _rings(shape: QgsGeometry) -> MultiPolygon:
    parts = (part.asPolygon() for part in shape.asGeometryCollection() if part.area() > 0)
    return [[np.array([(point.x(), point.y()) for point in ring[:-1]]) for ring in part] for part in parts]
