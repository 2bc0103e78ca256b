"""The code on QGIS's side that the algorithms and the panel share: reading, writing, styles and layouts."""
