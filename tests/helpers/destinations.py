"""Runs that end well and badly, for the tests of where outputs go."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from qgis.core import (
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
    QgsRemappingSinkDefinition,
)
from running import NUMBERED, Log, make_layer, processing, run, turned

from support import grid_sites

ROW, COL = grid_sites(8, 8)
XY, SICK = turned(ROW, COL), (np.arange(64) % 5 == 0).astype(int)
# SpatiaLite refreshes these whenever a writer closes the file.
BOOKKEEPING = ("spatialite_history", "geometry_columns_statistics", "geometry_columns_time")


def trees(xy=XY, **columns):
    return make_layer({"row": ROW, "col": COL, "sick": SICK, **columns}, xy)


def save(target, layer=None):
    """Write a layer as QGIS itself does. By default it is three old records."""
    layer = make_layer({"old": [7, 8, 9]}, XY[:3]) if layer is None else layer
    processing.run("native:dropmzvalues", {"INPUT": layer, "OUTPUT": str(target)})
    return str(target)


def analyse(layer=None, log=None, **outputs):
    return run(
        "clustering", trees() if layer is None else layer, log, FIELD="sick", PERMUTATIONS=99, **NUMBERED, **outputs
    )


def stopped(match, layer=None, log=None, **outputs):
    """Return the message of a run that must fail."""
    with pytest.raises(QgsProcessingException, match=match) as error:
        analyse(layer, log, **outputs)
    assert "Traceback" not in str(error.value)
    return str(error.value)


def at(percent, action=None):
    """Return a log that cancels the run, or calls ``action`` once, when progress reaches a percentage."""
    log, waiting = Log(), [True]
    log.progressChanged.connect(lambda done: done >= percent and waiting and waiting.pop() and (action or log.cancel)())
    return log


def appending(target):
    """Return a destination that appends to a layer, with ``sick`` going into ``old``."""
    like = make_layer({"old": [0]}, XY[:1])
    mapping = QgsRemappingSinkDefinition()
    mapping.setDestinationFields(like.fields())
    mapping.setDestinationWkbType(like.wkbType())
    mapping.setSourceCrs(like.crs())
    mapping.setDestinationCrs(like.crs())
    mapping.addMappedField("old", QgsProperty.fromField("sick"))
    definition = QgsProcessingOutputLayerDefinition(target)
    definition.setRemappingDefinition(mapping)
    return definition


def contents(folder):
    """Return all that a folder holds: a database's rows, and any other file's bytes."""
    found = {}
    for path in folder.rglob("*"):
        if path.suffix in (".gpkg", ".sqlite") and path.is_file():
            with closing(sqlite3.connect(path)) as database:
                found[path.name] = [
                    (name, sql, database.execute(f"SELECT * FROM [{name}]").fetchall())
                    for name, sql in database.execute(
                        "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND sql NOT LIKE '%VIRTUAL%'"
                    )
                    if name not in BOOKKEEPING
                ]
        elif not path.name.endswith(("-wal", "-shm", ".aux.xml")):
            found[path.name] = path.is_file() and path.read_bytes()
    return found
