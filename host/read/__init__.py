"""QGIS layers as tables of trees, lines and block boundaries."""
