"""A sentence's direction matches the figures that it quotes, in every analysis and whatever caused the pattern."""

import re
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import ndimage

from plantation_lattice.analyses import (
    analyse,
    hotspots,
)
from plantation_lattice.analyses.automodel import Terms
from plantation_lattice.analyses.request import Request
from plantation_lattice.core.options import PatternChoice, Testing
from plantation_lattice.report import wording
from plantation_lattice.report.findings import Table
from plantation_lattice.survey.source import Source

QUICK = 99  # shuffles
CAUSES = ("contagion", "gradient", "clones", "edges", "competition", "stripes", "none")
SQUARE, TRIANGULAR, ROWS = map(PatternChoice, (1, 2, 3))
NUMBER = r"([-+]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"


def chances(cause, size, rng):
    """Each site's chance of falling ill, shaped (rows, positions)."""
    row, position = np.indices((size, size))
    if cause in ("contagion", "competition"):
        noise = rng.normal(size=(size, size))
        near = ndimage.gaussian_filter(noise, rng.uniform(0.3, 2, 2))
        risk = near if cause == "contagion" else noise - 2.5 * ndimage.uniform_filter(noise, 3)
        return np.where(risk > np.quantile(risk, 0.8), 0.7, 0.04)
    return {
        "gradient": 0.03 + 0.4 * position / size,
        "clones": np.where(row % 2, 0.04, rng.uniform(0.2, 0.5)),
        "edges": np.where(np.minimum(row, position).clip(max=size - 1 - np.maximum(row, position)) < 2, 0.4, 0.07),
        "stripes": np.where(position % 4 < rng.integers(1, 3), 0.4, 0.05),
        "none": np.full((size, size), 0.15),
    }[cause]


def source_of(xy=None, **columns):
    """A table of numbered trees, or a layer of bare points."""
    count = len(next(iter(columns.values())))
    return Source("trees", count, tuple(columns), lambda names: [1.0 * columns[name] for name in names], xy)


class Estate:
    """Square blocks with a cause each: two surveys of a disease, and a girth."""

    def __init__(self, causes, pattern, seed, size=20):
        rng = np.random.default_rng(seed)
        self.block, self.row, self.col = np.indices((len(causes), size, size)).reshape(3, -1)
        chance = np.ravel([chances(cause, size, rng) for cause in causes])
        self.sick = 1.0 * (rng.random(len(chance)) < chance)
        self.later = np.maximum(self.sick, rng.random(len(chance)) < chance)
        self.girth = 100 + 2 * chance + rng.normal(size=len(chance))
        self.single, self.pattern = len(causes) == 1, pattern
        self.values = self.girth if seed % 2 else self.sick

    def request(self, values, permutations=QUICK, **given):
        numbered = {"block": self.block + 1, "row": self.row + 1, "col": self.col + 1}
        fields = {f"{name}_field": name for name in numbered}
        source = source_of(**numbered, value=values, later=self.later)
        return Request(source, field="value", **fields, pattern=self.pattern, permutations=permutations, **given)


@pytest.fixture(scope="module")
def estates():
    """Each cause on each pattern: in two lone blocks, and beside two other causes."""
    found = []
    for (at, cause), pattern in product(enumerate(CAUSES), (SQUARE, TRIANGULAR, ROWS)):
        for causes in ([cause], [cause], [cause, CAUSES[at - 2], CAUSES[at - 3]]):
            found.append(Estate(causes, pattern, len(found)))
    return found


def numbers(pattern, text):
    """The numbers at each # of a pattern, or None if the text does not have it."""
    match = re.search(pattern.replace("#", NUMBER), text)
    return match and [float(number.replace(",", "")) for number in match.groups()]


def side(text, high, low):
    """1, -1 or 0, by which of two phrases comes first."""
    match = re.search(f"({high})|({low})", text)
    return 0 if not match else 1 if match[1] else -1


def told(text, high, low, block):
    """The side that a finding gives to a block."""
    for names, clause in re.findall(r"blocks tested \((.*?)\), (.*?)\.", text):
        if str(block) in re.findall(r"\d+", names):
            return side(clause, high, low)
    return 0 if "blocks tested" in text else side(text, high, low)


def block_sections(findings):
    """Each block's name and the items of its section."""
    sections = (
        (re.fullmatch(r"Block (\d+)(: variances)?", section.title), section.items) for section in findings.sections()
    )
    return [(int(title[1]), items) for title, items in sections if title]


def prose(items):
    return " ".join(item for item in items if isinstance(item, str))


def table(items, heading):
    found = next(item for item in items if isinstance(item, Table) and heading in item.header)
    return [dict(zip(found.header, row)) for row in found.rows]


def test_spread(estates):
    seen = Counter()
    for estate in [*estates, *(Estate(["clones"], SQUARE, seed, 30) for seed in range(20))]:
        found = analyse("spread", estate.request(estate.sick, later_field="later"))
        texts = [(1, found.sentence)] * estate.single + [(name, prose(items)) for name, items in block_sections(found)]
        for block, text in texts:
            if way := told(found.sentence, "more often", "less often", block):
                cases, trees, near, beside, far, apart = numbers(
                    "# of # healthy trees fell ill: #% of the # with .*?, and #% of the # with", text
                )
                assert (near - far) * way > 0, text
                assert (beside + apart, (near * beside + far * apart) / 100) == pytest.approx((trees, cases), abs=0.5)
                seen[way, "neighbour in the same row, and" in text] += 1
            if slopes := numbers(r"chance by # \(.*?\) in the same row, and by #", text):
                assert (slopes[0] - slopes[1]) * side(text, "same row counts for", "next row counts for") >= 0
    assert min(seen[1, True], seen[1, False], seen[-1, False]) >= 3


def test_clustering(estates):
    seen = Counter()
    for estate in estates:
        if estate.pattern is ROWS:
            continue
        found = analyse("clustering", estate.request(estate.sick))
        for block, items in block_sections(found):
            if way := told(found.sentence, "are clustered", "more evenly", block):
                counts = {row["Count"].lower(): row["Observed"] - row["Expected"] for row in table(items, "Count")}
                named = [name for name in counts if name in prose(items)]
                assert all(counts[name] * way >= 0 for name in named or counts), prose(items)
                seen[way] += 1
    assert min(seen[1], seen[-1]) >= 3


@pytest.mark.parametrize("name", ["clustering", "spread"])
def test_effects_and_restricted_tests(estates, name):
    seen = Counter()
    for estate in estates:
        request = estate.request(estate.sick)
        found = analyse(name, request.part(0, 1, later_field="later"))
        text, summary = found.sentence, found.outputs["SUMMARY"]().columns
        sig, local_p = summary["sig"].filled(0), summary["local_p"]
        assert (np.isnan(local_p) == (sig == 0)).all()
        if sig.any():
            way = 1 if (sig > 0).any() else -1
            (ratio,) = numbers("# times as likely", text.split(". ")[0]) or [0]
            assert ((ratio - 1) * way > 0) != text.split(". ")[1].startswith("The verdict rests instead"), text
            quoted = summary["ratio"][sig * way > 0]
            assert 0.95 * quoted.min() - 0.01 <= ratio <= 1.05 * quoted.max() + 0.01, text
            assert ("are allowed for" in text) == (local_p <= 0.05).any(), text
            assert ("could explain" in text) == (local_p > 0.05).any(), text
            seen[estate.single, "could explain" in text] += 1
    assert len(seen) == 4


def test_hotspots(estates):
    seen = Counter()
    for estate, radius in product(estates, (1, 3)):
        # A large mean with a small spread is where rounding would hide the difference.
        values = estate.values + 900 * (estate.values is estate.girth)
        request = estate.request(values, Testing.permutations, radius=radius)
        text = analyse("hotspots", request).sentence
        # The side of the first focus, as the statistic has it.
        result = hotspots.statistic.hotspots(request.survey.lattice, values, radius)
        if result.foci:
            inside, usual = numbers(r"(?:mean of |affected \()#%?, against #", text)
            assert (inside - usual) * result.foci[0].side > 0, text
            assert ("hot spot" if inside > usual else "cold spot") in text
            seen[estate.values is estate.girth] += 1
    assert min(seen[True], seen[False]) >= 3


def test_hotspots_quotes_no_mean_that_a_wild_value_has_turned_round():
    estate = Estate(["none"], SQUARE, 0)
    values = estate.girth + 4 * (np.hypot(estate.row - 5, estate.col - 5) < 3)
    values[-1] = 99_999
    text = analyse("hotspots", estate.request(values, Testing.permutations)).sentence
    assert "hot spot" in text
    assert "Focus 1 is at" in text
    assert "mean of" not in text


def test_distanceclass(estates):
    seen = Counter()
    for estate in estates[::2]:
        found = analyse("distanceclass", estate.request(estate.sick, max_lag=3))
        sections = block_sections(found)
        for block, items in sections:
            if way := told(found.sentence, "are clustered", "more evenly", block):
                assert numbers("because the correlation of .*? is #", prose(items))[0] * way > 0
                seen[way] += 1
        for text in [found.sentence, *(prose(items) for _, items in sections)]:
            text = text.replace("no measurable distance", "about 0 steps")
            text = text.replace("beyond the longest lag", "about 999 steps")
            if leaning := side(text, "follows the rows", "runs across the rows"):
                along, across = numbers("about # steps along the rows and about # steps across", text)
                assert (along - across) * leaning > 0, text
                seen["leaning"] += 1
    assert min(seen[1], seen[-1], seen["leaning"]) >= 3


def test_rowruns(estates):
    seen = Counter()
    # None of the causes makes the trees of a row alternate.
    alternating = [Estate(["none", "contagion"][: 1 + seed % 2], SQUARE, seed) for seed in range(4)]
    for estate in alternating:
        estate.sick = np.where(estate.block == 0, np.maximum(estate.sick, estate.col % 2), estate.sick)
    for estate in [*estates, *alternating]:
        found = analyse("rowruns", estate.request(estate.sick))
        text, (rows, blocks) = found.sentence, (found.outputs[name]().columns for name in ("OUTPUT", "SUMMARY"))
        for table_of, way in product((rows, blocks), (1, -1)):
            chosen = table_of["sig"].filled(0) * way > 0
            assert ((table_of["runs_exp"] - table_of["runs_obs"])[chosen] * way > 0).all()
            if table_of is rows:
                count = numbers(f"unusually {'long' if way > 0 else 'short'} in # of #", text)
                assert count == ([chosen.sum(), rows["sig"].count()] if chosen.any() else None), text
                seen["rows"] += chosen.any()
        for block, items in block_sections(found):
            way = told(text, "follow each other along the rows more", "alternate", block)
            assert way == np.sign(blocks["sig"][block - 1]), text
            for said in [prose(items)] + [text.split(". ")[0]] * estate.single:
                if lengths := numbers("averages # steps, against # steps", said):
                    assert lengths == pytest.approx(
                        [blocks[key][block - 1] for key in ("len_sick", "len_chance")], 0.01
                    )
                longer, shorter = lengths or numbers("into # runs of like trees, against #", said)[::-1]
                assert not way or (longer - shorter) * way > 0, said
            seen[way] += 1
    assert min(seen[1], seen[-1], seen[0], seen["rows"]) >= 3


def test_correlogram(estates):
    seen = Counter()
    for estate in (estate for estate in estates if estate.single):
        text = analyse("correlogram", estate.request(estate.values, max_lag=4)).sentence
        if way := side(text, "are more alike", "are less alike"):
            assert numbers("clearest correlation is #", text)[0] * way > 0, text
            seen[way] += 1
    assert min(seen[1], seen[-1]) >= 2


def test_patternscale(estates):
    seen = Counter()
    for estate in estates:
        found = analyse("patternscale", estate.request(estate.values))
        rows, summary = (found.outputs[name]().columns for name in ("TABLE", "SUMMARY"))
        for block, shape in zip(summary["block"], summary["scale"]):
            if way := told(found.sentence, "differ more", "differ less", block):
                assert f"{shape} trees" in found.sentence
                (ratio,) = rows["ratio"][(rows["block"] == block) & (rows["shape"] == shape)]
                assert (ratio - 1) * way > 0, found.sentence
                if not estate.single:
                    listed = re.search(rf"{shape} trees in blocks? [^;.]*?{block}[^;.]*", found.sentence)[0]
                    overall = {"clustered": 1, "regular": -1}.get(found.verdict)
                    assert (side(listed, "clustered", "regular") or overall) == way, found.sentence
                seen[way] += 1
    assert min(seen[1], seen[-1]) >= 2


def test_latticevariance(estates):
    seen = Counter()
    for estate in estates:
        found = analyse("latticevariance", estate.request(estate.values))
        blocks = next(section.items for section in found.sections() if section.title == "Blocks")
        assert "competition" not in prose(blocks)
        for row in table(blocks, "Smith's b"):
            way = told(found.sentence, "differ more", "differ less", row["Block"])
            odd = re.search(rf"In blocks? [^.]*?{row['Block']}[^.]*? b lies on the other side", prose(blocks))
            assert bool(odd) == ((row["Smith's b"] - 1) * way > 0)
            seen["odd"] += bool(odd)
        for block, items in block_sections(found):
            if way := told(found.sentence, "differ more", "differ less", block):
                rows = table(items, "Variance ratio")
                sides = {np.sign(float(row["Variance ratio"]) - 1) for row in rows if row["Verdict"] != "random"}
                both = numbers("vary # times as much as by chance for .*?, but # times", prose(items))
                assert sides == ({1, -1} if both else {way})
                assert not both or both[0] > 1 > both[1]
                assert not (both and estate.single) or "strongest shape" in found.sentence
                seen[way] += 1
        if estate.single:
            assert "no overlap" in found.sentence
            rough, rows, positions = numbers("measure # plots of #x#", found.sentence)
            assert max([rough, *(numbers("for 5%, #", found.sentence) or [])]) <= (20 // rows) * (20 // positions)
    assert min(seen[1], seen[-1], seen["odd"]) >= 2


@pytest.mark.parametrize(
    ("name", "high", "low"),
    [
        ("distanceclass", "are clustered", "more evenly"),
        ("correlogram", "are more alike", "are less alike"),
        ("latticevariance", "differ more", "differ less"),
        ("patternscale", "differ more", "differ less"),
    ],
)
def test_the_leading_effect_agrees_with_the_verdict_and_its_interval(estates, name, high, low):
    seen = Counter()
    for estate in estates[::4]:
        found = analyse(name, estate.request(estate.sick if "clustered" in high else estate.values, max_lag=3))
        lead, _, rest = found.sentence.partition(". ")
        block = "1" if estate.single else re.match(r"In block (\d)", lead)[1]
        items = next(section.items for section in found.sections() if section.title == "How much")
        row = next(row for row in table(items, "Estimate") if row["Block"] == block)
        least, most = numbers("# to #", row["95% interval"])
        assert least - 0.01 <= float(row["Estimate"]) <= most + 0.01
        if ratio := numbers("# times", lead):
            assert ratio[0] == pytest.approx(float(row["Estimate"]), rel=0.05)
        way = told(rest, high, low, block)
        assert bool(way) != ("may be chance" in lead), found.sentence
        assert not way or way * (ratio[0] - 1 if ratio else side(lead, r"be \S+ above", r"be \S+ below")) > 0
        seen[estate.single] += abs(way)
    assert min(seen[True], seen[False]) >= 2


def test_automodel(estates):
    seen = Counter()
    for at, estate in enumerate(estates):
        terms = (Terms.ALONG_ACROSS, Terms.DIAGONALS, Terms.COMMON, Terms.ALONG_ACROSS)[at // 2 % 4]
        found = analyse("automodel", estate.request(estate.values, terms=terms))
        text = found.sentence
        if effect := re.match(r"[^.]*?(?:being affected|expected value) by (.*?)\.(?: |$)", text):
            block = 1 if estate.single else int((numbers("^In block #, ", text) or [0])[0])
            way = told(text, "more likely|rises and falls", "less likely|falls as", block)
            way = way if block else {"clustered": 1, "patchy": 1, "random": 0}.get(found.verdict, -1)
            only = re.search(r"holds only (.*?)\.", text)
            sizes = re.findall(f"{NUMBER} {only[1]}" if only else NUMBER, effect[1])
            assert sizes
            level = "multiplies" in text
            assert not way or all((float(size.replace(",", "")) - level) * way > 0 for size in sizes), text
            rows = table(next(section for section in found.sections() if "How much" in section.title).items, "Effect")
            listed = {row["Effect"]: row for row in rows if row["Block"] == (str(block) if block else rows[0]["Block"])}
            for size in sizes:
                low, high = numbers("# to #", listed[size]["95% interval"])
                assert low < float(size) < high
            seen[way] += 1
            seen["only"] += bool(only)
            seen["many"] += not block
        else:
            assert "Nothing could be tested" in text or "do not bear" in text, text
    assert min(seen[1], seen[-1], seen[0], seen["only"], seen["many"]) >= 3


def test_spacing():
    seen, rng = Counter(), np.random.default_rng(0)
    grid = np.indices((8, 20)).reshape(2, -1).T
    stands = [grid * [gap, 1] + rng.normal(0, 0.08, grid.shape) for gap in np.linspace(1, 5, 14)]
    stands += [np.repeat(rng.random((40, 2)), 4, axis=0) * 150 + rng.normal(0, sd, grid.shape) for sd in (1, 2, 3)]
    for doubles in (20, 30, 40):
        stands.append(np.vstack([grid, grid[rng.permutation(160)[:doubles]]]) + rng.normal(0, 0.02, (160 + doubles, 2)))
    for xy in stands:
        source = source_of(xy, block=np.ones(len(xy)))
        text = analyse("spacing", Request(source, block_field="block", permutations=QUICK)).sentence
        if way := side(text, "in clumps", "more evenly"):
            distance, index = numbers(r"is # .*? away on average, against #", text), numbers("is #, against #", text)
            assert (index[0] - index[1] if index else distance[1] - distance[0]) * way > 0, text
            seen[way] += 1
            seen["index"] += bool(index)
    assert min(seen[1], seen[-1], seen["index"]) >= 2


def test_figures_gain_digits_only_to_show_their_order():
    assert wording.figures(8.123, 4.567) == ("8.12", "4.57")
    assert wording.figures(1000.4, 1000.1) == ("1,000.4", "1,000.1")
    assert wording.figures(2, 2) == ("2", "2")
    assert wording.shares(0.0741, 0.0738) == ("7.41%", "7.38%")
    assert wording.shares(0.004, 0.001, 0) == ("0.4%", "0.1%")
    assert (wording.signed(0.25, "+"), wording.signed(-0.003)) == ("+0.25", "-0.0030")
