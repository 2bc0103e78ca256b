"""The lattice and the statistics: NumPy and SciPy only, arrays in, frozen dataclasses out."""
