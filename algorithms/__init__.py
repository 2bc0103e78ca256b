"""The Processing provider, and one algorithm a file, named by its id.

These files are imported when QGIS starts, so each imports its statistics, and SciPy with them, only when it runs.
"""
