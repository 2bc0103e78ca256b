"""The reader, which turns a user's table of trees into ground coordinates, values and a lattice, without QGIS."""
