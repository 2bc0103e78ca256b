"""How a layer is drawn, labelled and captioned in QGIS."""
