import scripts  # noqa: F401  (makes the checkout importable as plantation_lattice)
