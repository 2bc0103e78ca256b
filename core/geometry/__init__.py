"""Polygons on the ground: the outlines of sites, the hulls of trees, and the region of a point pattern."""
