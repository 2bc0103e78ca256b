"""The one reader: from a user's table of trees to ground coordinates, values and a lattice. No QGIS."""
