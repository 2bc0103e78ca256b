"""Every way in which today's results may differ from a release's, and why.

A pattern is matched against ``job/output/part/name``, such as ``spread square/OUTPUT/cells/risk_class``.
"""

# Wrong results that were put right.
CORRECTED = {
    "hotspots strays/FOCI/cells/centre_col": "it is the address, which counts a stray that is squeezed into the row",
    "latticevariance status/*/cells/plots_*": "more plots were asked for than fit in the block",
}

# Words and looks, which no model or script depends on.
REWORDED = {
    "automodel */FINDING": "it leads with the effect, and names the first tree to inspect",
    "fitlattice */FINDING": "it gives the number of missing trees",
    "latticevariance */OUTPUT/style": "a measurement has one ramp everywhere, and an incidence is a percentage",
    "patternscale */OUTPUT/style": "the same",
    "latticevariance triangular/SUMMARY/place": "the outline follows the hexagons, so that groups stay inside it",
    "patternscale triangular/SUMMARY/place": "the same",
    "clustering */FINDING": "it leads with the effect, and says what the second look found",
    "spread */FINDING": "it leads with the effect, and says what the second look found",
    "spread */OUTPUT/style*": "the trees are coloured by risk relative to their block",
    "latticevariance */FINDING": "it leads with the effect, and says that the plots may not overlap",
    **{f"{name} */FINDING": "it leads with the effect" for name in ("distanceclass", "correlogram")},
    **{f"{name} */FINDING": "it leads with the effect" for name in ("patternscale", "spacing")},
    "* strays/FINDING": "it says what was left out, and where records disagree",
}

# The setting with which a job does what the release did by default.
AS_RELEASED = {"clustering strays": {"OFF_GRID": 1}, "hotspots strays": {"OFF_GRID": 1}}
