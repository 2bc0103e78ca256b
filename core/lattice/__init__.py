"""The central types, and what follows from them: neighbours, lags, tilings and outlines.

Start with ``blocks``, which says which site each tree has, and ``samples``, which adds a value to each.
"""
