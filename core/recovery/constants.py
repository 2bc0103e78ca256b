"""The tuned constants of recovery, stage by stage.

Distances are in spacings, or in steps of a lattice, unless stated. Evidence is a log likelihood ratio against points at
random. After changing one, run ``make recovery`` and draw the real plantations with ``python3 -m scripts.stages``.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

# The index of points.
NEIGHBOURS = 8  # kept for each tree
TILE_TREES = 7  # about, in a tile
NEARBY_TILES = 16  # kept for each tile
EXACT = 0.005  # a planting is exact where the shapes of neighbourhoods differ by less than this share

# Throughout.
SAME_TREE = 0.35  # two points that are closer are one tree
FEWEST_TREES = 10  # that can give any evidence
SHORTEST_ROW = 3  # trees
STAGGERED = 0.25  # rows that are shifted against each other by more are staggered
DISTINCT_ROWS = 1.3  # rows that are farther apart are plain to the eye
ADJOINING = 10  # plantings adjoin across a road or a stream of this width
MINOR = 1 / 16  # a part with under this share of the trees of the one beside it belongs to that
STRAY_SHARE = 0.1  # of the points, which no lattice or row is expected to explain
SURE = 3.0  # standard errors
HINT_DISTANCE, HINT_DEGREES = 0.12, 10.0  # how far a hinted distance may be out, as a share, and a bearing

# 1. Duplicates and rounding.
WIDEST_DOUBLE = 0.62  # the two parts of a crown that a seam has cut are at most this far apart,
ASKEW = 25  # and at most this many degrees off square to the seam
ON_SEAM = 0.25  # pairs lie on one seam within this distance,
SPLAY = 0.03  # and any line widens by this share of its length
NEARBY_PAIRS = 12  # are looked at, which reaches along a seam past the pairs of the next
SIDE_BY_SIDE = 3  # pairs on seams line up side by side this many times as often as end to end
CLOSE = 0.45  # a tree is crowded by another within this share of the usual distance to the nearest
CROWDED_SHARE = 0.06  # plantings overlap if more trees are crowded; one double in fifty trees stays under it
TWIN_JUMP = 3.5  # trees are twins if the next neighbour beyond them is this many times as far
PILED_SHARE = 0.4  # with more twins than this, the layer holds repeated records
FINEST_ROUNDING = 0.06  # finer rounding does no harm, and is not looked for
LONGEST_CELL = 2.5  # times its width: degrees at a latitude of 66°
NYQUIST = 0.6  # the most sites to a cell that rounding leaves visible: a half, and some leeway
EMPTIEST = 0.12  # an exact grid with a smaller share of its cells filled is one of rounding

# 2. Lattices: the seeds.
WINDOWS = (40, 40, 120, 320, 20, 20)  # trees: for most plantings, then noisy ones, then small or sharply bent ones
EVERY_TILE = 1000  # with fewer open tiles than this, small windows are tried on all of them
HIGHEST_FREQUENCY = 1.5  # cycles in the distance to the nearest tree
PEAKS, PAIRED_PEAKS = 24, 3  # of a window's periodogram that are kept, and that are each paired with as many others
SEED_EVIDENCE, SEED_TOLL = 17.0, 0.1  # that a window needs, in all and for each tree
HINT_WORTH = 4.0  # the evidence that a hinted distance saves
LEAST_ERROR = 0.03  # no fit is believed to be better, so that an exact grid has a finite likelihood
LARGE = 5000  # trees, from which a coarse pass with straight lattices comes first
COARSE_WINDOW, COARSE_SHARE, COARSE_STRIDES = 80, 0.2, 8  # its windows, the share of them tried, and its reach in tiles
AS_GOOD = 0.45  # it takes a tile whose trees show this share of the evidence that the seed's did,
THRIVING = 2.5  # and keeps a seed that grows to this many times its size
HUGE = 20_000  # with more trees left after it, a sample of the ground is searched first
SAMPLE_SHARE, SAMPLE_WIDTH = 0.1, 40  # of the ground, in squares this wide; lattices must hold that share of the sample

# 2. Lattices: growth.
FLEX = 0.04  # the share by which the steps of a real lattice vary from place to place
NOISY = 0.14  # with more error, a local fit is drawn towards the straight lattice
DRIFT = 0.02  # a lattice whose neighbouring trees share less error than this is straight
LEAP = 8  # a patch crosses no wider gap without a seed on the far side
NEIGHBOURLY = 3.2  # the trees that speak for each other are within this distance
MOST_EVIDENCE = 2.0  # that one tree gives in its neighbours' favour
TOLL = 0.1  # the evidence that each tree must show, lest a loose lattice creep over ground that has none
KINSHIP = 0.3  # the log odds that a tree is in the same patch as a neighbour
STRANGER = -0.5  # the evidence that a tree deep in another patch is taken to give
BORDER_COST, PATCH_COST = 3.0, 20.0  # the evidence that it costs to outline one tree, and to have one more lattice
CHALLENGED = 0.02  # a patch with more of its neighbours in patches twice as large must hold its trees against them
ISLAND_TREES, ISLAND_FILLED = 20, 4.5  # a part stands alone with so many trees, and so many sites filled round each


class JoinTerms(NamedTuple):
    """When two patches count as one."""

    steps: float  # the share by which their steps may differ
    offset: float  # how far their sites may lie apart
    share: float  # how much of their border must agree
    long_border: bool = False  # whether that must be as long as the smaller patch is wide
    gap: float = 12  # the widest gap between them, unless the smaller is wider


PLAIN = JoinTerms(steps=0.04, offset=0.25, share=0.7)
BENT = JoinTerms(steps=0.25, offset=0.3, share=0.6, long_border=True)
OVER_GAPS = JoinTerms(steps=0.035, offset=0.13, share=0.6)
IN_ONE_BLOCK = JoinTerms(steps=0.2, offset=1, share=0, gap=inf)

# 2. Lattices: which are sound, and which trees stand on them.
FAINT = 0.24  # with less mean evidence, about one tree in ten is on a wrong site
SHAPELESS = 0.225  # with more error along the rows, positions are as good as random
ALONE, FAIR = 0.045, 0.085  # the share of its neighbours that a patch may lack: anywhere, and amid other lattices
COVERED, WHOLE = 0.6, 0.9  # the shares of an area's trees that are most of it, and nearly all
ASTRAY = 0.15  # an area in which more of the trees miss their sites was lined by eye
BEYOND_CHANCE = 2000  # trees of one lattice
ONE_ROW, FEW_ROWS = 1.3, 6  # the widths of a patch that is one row, and of a strip that may line up by chance
SLIDE = 0.12  # rows slide past each other if they are out of step by more than this standard deviation
HOLLOW = 0.2  # the next site of a needlessly fine lattice is filled under this share as often as a later one
FEWEST_PAIRS = 15  # that can show it
ALIKE, ROUGHLY_ALIKE = 0.05, 0.2  # the share by which steps differ in one planting, and in one that was lined by eye
FARTHEST, NEAR_ENOUGH = 4.5, 0.36  # a tree is on its site within so many standard deviations, or else this distance

# 3. The direction of the rows.
PARALLEL = 0.3  # lattices whose steps differ by under this share have the same axes
STRIPS = 1.5  # in strips, lines across them are broken this many times as often as those along them
LEAST_KINK, MOST_KINK = 0.01, 0.5  # less is rounding or a gentle bend, and more is a misplaced tree
MOST_KINKS = 5000  # more would only find differences too slight to mean anything
STRAIGHTER = 2.8  # standard errors: by chance, in about one planting in 100
SIDE_DEPTH, SIDE = 0.08, 0.9  # an outer strip with this share of the width is a side at this share of the mean length
LONGER_SIDE = 1.1  # times another
EASTISH = 73.0  # rows are counted towards this bearing, since planters seldom choose the one at right angles to it

# 4. Tracing: the spacing and the direction.
BORDER = 3  # a tree of a lattice with so many neighbours on none may belong to the rows beside it
IN_LINE = 0.2  # three trees are in line if the middle one is this near to halfway
SPACING_BIN = 0.04  # of the log of the spacing
AXES = 16  # that are tried at each tree
STEP_ERROR, EMPTY = 0.16, 0.2  # the standard deviation of the step to the next tree, and how often it finds none
ROUNDS, CONFORMITY = 8, 7.0  # how often neighbours compare their axes, and how much they count against a tree's own
PLAIN_AXIS, SPREADING = 4.0, 30  # the log odds by which a plain axis leads, and how many trees far it spreads
PREFERENCE = 0.7  # the log odds in favour of the direction of an adjoining lattice
# 4. Tracing: the matching.
REACHES = (2.4, 4.5, 8.5)  # the longest links of each round
FAR_REACHES = (16, 40)  # and of further rounds within a block
LOOSE_ENDS = 16  # that are tried for each
WORST_LINK, LINK_GAIN = 0.5, 0.7  # the largest squared miss of a link, and what it is worth to have a link
STEP_COST = 0.3  # for each unit of the log of its length
ASLANT, SHARPEST = 1.5, 1.25  # the most that a link may go aside for each step ahead, and turn in radians
MATCH_ROUNDS = 20  # the longest chain of links that can give way to one more
# 4. Tracing: the evidence for rows.
LINE_ERROR = 0.12  # the standard deviation of the next tree from the line
ROW_GAPS = (0.8, 2.5)  # the least and the most room beside a row that counts
UNEVEN = 0.4  # the share of steps that may have any length
LOOSE_END, EMPTY_COST = -1.0, 0.1  # the evidence of a side with no next tree, and the cost of each empty site
PERIODIC = 0.25  # the evidence that a tree gains in an area full of lattices that proved unsound
LOCALLY, CLEAR = 0.1, 0.15  # the mean that a stretch of row needs, and a set of rows; evenly spread points have 0
STRETCH = 10  # trees each way, over which a row is judged
LUCK = 2.0  # the evidence that chance can add to a set of rows, over the root of its size

# 5. Sites.
MISSING_ROW = 1.7  # a gap of this many usual ones between straight rows hides a row
LINED_UP = 0.98  # the share of trees that must line up across traced rows to make them a lattice
RULED_TREES, RULED = 400, 2.0  # a field beside terraces has so many trees, in rows within so many degrees
CLOSE_ROWS = 1.25  # in rows that are closer, a tree neighbours those of the next rows too

# 6. Blocks.
AREA_TREES, BESIDE = 100, 3  # trees with no site are a block if so many lie over so many links from any grid
OUTPOST = 40  # a smaller group joins the nearest block within this distance
SLIVER_TREES, SLIVER_BORDER = 80, 0.35  # a sliver has fewer trees, or over this share of them on its border
CURVED_BAND, STRAIGHT_BAND = 0.12, 0.22  # the share of its trees with which a band adjoins a larger block
TIGHT = 1.3  # the seam within one planting is at most this wide

# 7. Addresses.
HOSTS = 30  # the nearest trees that say where a lattice's rows pass
HOST_COMPANY = 0.75  # the share of their own neighbours that must stand on a lattice too
ALONG_COST = 0.3  # what a distance along a traced row counts for, against one across it
BAND = 12  # nine in ten trees of a band are within this distance of the lattice
