"""Results in a QGIS project: their names, and saving those that are temporary."""
