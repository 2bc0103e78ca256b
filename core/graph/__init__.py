"""Who neighbours whom: on a lattice, on the ground, and in the one graph that joins the two."""
