"""Reading QGIS layers as tables of trees, as lines and as block boundaries."""
