"""How a layer gets its lattice: from a fit, from the user's own numbers, or from stored fields."""
