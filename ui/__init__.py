"""What shows in the QGIS window: symbology, the print layout and the dock panel."""
