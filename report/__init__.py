"""From results to what the user sees: columns, styles, sentences, charts and HTML. No QGIS."""
