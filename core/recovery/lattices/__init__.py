"""Stage 2: the lattices. ``search`` starts ``patches`` from ``seeds``, and then runs the other modules on them."""
