"""The one presenter: it turns a test's clauses, columns and charts into its finding, its block layer and its report.

The finding gives the effect, the verdict, the restricted test and then the analysis's details. The report has the
analysis's own sections, the table of blocks, the table of effects, and then a section for each of the clearest blocks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Callable, NamedTuple

import numpy as np

from ..core.arrays import Ints
from ..core.geometry.polygons import MultiPolygon
from ..core.inference.restricted_permutation import RestrictedTest
from ..core.inference.shuffle_test import LayerTest
from ..core.text import tr
from ..survey.source import listing
from ..survey.survey import Survey
from . import columns, wording
from .columns import Column, Columns
from .effect import Effect
from .findings import Findings, Item, Layer, Raster, Section, Table
from .styles import significance_style


class Verdict(NamedTuple):
    """One outcome of a test."""

    word: str  # the value of the field ``verdict``, which is data and so is never translated
    clause: str = ""  # reads like "affected trees are clustered"
    legend: str = ""  # the name of its colour on the block layer
    local: str = ""  # what a restricted test confirms, like "trees close together remain alike"


def clustering_verdicts(
    clustered: str, regular: str, random: str, local: tuple[str, str] = ("", "")
) -> tuple[Verdict, Verdict, Verdict]:
    """Return the verdicts ``clustered``, ``regular`` and ``random``, with an analysis's clauses for them."""
    high, low, neither = columns.CLUSTERING
    return (
        Verdict(high, clustered, tr("Clustered"), local[0]),
        Verdict(low, regular, tr("Regular"), local[1]),
        Verdict(neither, random),
    )


@dataclass(frozen=True, eq=False)
class Presenter:
    """What an analysis says of its test. Whatever is given as a function is computed only if it is asked for."""

    survey: Survey
    test: LayerTest
    title: str
    test_name: str  # with its source, for under a map
    verdicts: tuple[Verdict, Verdict, Verdict]  # for a positive, a negative and a zero ``sig``
    used: Sequence[Ints]  # the trees that the test took in each block
    block_columns: Callable[[], Columns]  # the fields of SUMMARY between ``trees``, which they may replace, and p_value
    outputs: Mapping[str, Callable[[], Layer | Raster]]  # all but SUMMARY
    method: Sequence[str]
    sources: Sequence[str] = ()

    effect: Callable[[int], Effect | None] | None = None  # of a block that was tested
    # The effects that open the finding, each of some blocks together. Without them, that of the clearest block does.
    pooled: Sequence[tuple[Sequence[int], Effect]] | None = None
    restricted: RestrictedTest | None = None
    opening: Sequence[str] = ()  # sentences before the effect
    details: Sequence[str] = ()  # sentences that close the finding
    finding: str = ""  # the whole finding, for an analysis that leads with a place and not with its verdict

    effect_columns: Callable[[], Columns] = dict  # the fields of SUMMARY that follow the verdict
    table_notes: Callable[[], Iterable[str]] = tuple  # paragraphs under the table of blocks
    sections: Callable[[], Iterable[Section]] = tuple
    block_items: Callable[[int], Iterable[Item]] | None = None  # the charts and tables of one block
    featured: Sequence[int] | None = None  # the blocks that get those; by default the most significant
    settings: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    shuffled: bool = True  # False for an exact test, whose report names no seed
    smooth: bool = True  # False to outline the blocks along the cells of their sites
    untested_left_out: bool = True  # False if the trees of a block with no test still count in other figures
    # An analysis that uses no lattice has blocks of its own.
    block_names: Sequence[str] | None = None
    outlines: Callable[[], list[MultiPolygon]] | None = None

    def findings(self) -> Findings:
        """Return the finding, the outputs and the report."""
        test, reasons = self.test, [block.reason for block in self.test.blocks]
        return Findings(
            title=self.title,
            sentence=self.finding or " ".join(self._sentences()),
            outputs={**self.outputs, "SUMMARY": self._summary_layer},
            sections=self._sections,
            settings={**self.settings, **wording.testing_settings(test.testing, shuffled=self.shuffled)},
            method=[*self.method, *([_restricted_method()] if self.restricted else []), *self.sources],
            footnote=wording.footnote(self.test_name, test.testing),
            p_value=test.p_value,
            verdict=str(columns.verdicts(test.sig, self._words)),
            warnings=[*wording.untested(self._names, reasons), *self.warnings],
            reasons=reasons if self.block_names is None and self.untested_left_out else (),
            used=self.used if self.block_names is None else None,
        )

    @cached_property
    def _names(self) -> Sequence[str]:
        return self.survey.lattice.block_names if self.block_names is None else self.block_names

    @cached_property
    def _effect(self) -> Callable[[int], Effect | None]:
        """A block's effect, computed once: the finding, the table and the block's section all quote it."""
        return cache(self.effect) if self.effect else lambda _: None

    @property
    def _words(self) -> columns.Verdicts:
        high, low, neither = self.verdicts
        return high.word, low.word, neither.word

    def _verdict(self, sig: float) -> Verdict:
        return self.verdicts[0 if sig > 0 else 1 if sig < 0 else 2]

    def _sentences(self) -> Iterator[str]:
        yield from self.opening
        if self.pooled is None:
            yield from self._clearest_effect()
        else:
            yield from (self._about(blocks, effect.clause) for blocks, effect in self.pooled)
        yield from self._verdict_sentences()
        if self.restricted:
            yield from self._restricted_sentences(self.restricted)
        yield from filter(None, self.details)

    def _ranked(self) -> list[int]:
        """Rank the tested blocks: the significant ones by p-value, the layer's side first, then the rest by size."""

        def rank(index: int) -> tuple:
            block = self.test.blocks[index]
            return (
                not block.sig,
                block.sig * self.test.sig < 0,
                block.p_value if block.sig else 1,
                -len(self.used[index]),
            )

        return sorted((index for index, block in enumerate(self.test.blocks) if not block.reason), key=rank)

    def _clearest_effect(self) -> Iterator[str]:
        """Give the effect in the first of the ranked blocks in which it does not contradict the verdict."""
        for place, index in enumerate(self._ranked()):
            effect, sig, name = self._effect(index), self.test.block_sig[index], self._names[index]
            if effect and math.isfinite(effect.value) and effect.agrees(sig or self.test.sig):
                clause = effect.clause if sig else tr("{effect}, but that may be chance", effect=effect.clause)
                if len(self._names) == 1:
                    yield wording.sentence(clause)
                elif sig and place == 0:
                    yield tr("In block {name}, the clearest case, {effect}.", name=name, effect=clause)
                else:
                    yield tr("In block {name}, for example, {effect}.", name=name, effect=clause)
                return

    def _about(self, blocks: Sequence[int], clause: str) -> str:
        """Make a clause a sentence that says of which blocks it is true."""
        if len(self._names) == 1:
            return wording.sentence(clause)
        if len(blocks) == len(self._names):
            return tr("Over all {count:,} blocks, {clause}.", count=len(blocks), clause=clause)
        text = tr("In {blocks}, {clause}.") if len(blocks) == 1 else tr("Over {blocks}, {clause}.")
        return text.format(blocks=wording.block_names([self._names[index] for index in blocks]), clause=clause)

    def _verdict_sentences(self) -> Iterator[str]:
        test = self.test
        if math.isnan(test.p_value):
            reasons = list(dict.fromkeys(block.reason for block in test.blocks))
            yield tr("Nothing could be tested: {reasons}.", reasons="; ".join(reasons[:3]))
            return
        said = {"clause": self._verdict(test.sig).clause, "p": wording.p_text(test.p_value)}
        tested = np.flatnonzero(~np.isnan(test.block_sig))
        if len(self._names) == 1:
            yield wording.sentence("{clause} ({p})".format(**said))
            return
        if len(tested) == 1:
            yield tr(
                "In block {name}, the only one that could be tested, {clause} ({p}).",
                name=self._names[tested[0]],
                **said,
            )
            return
        sides = [side for side in (1, -1) if (test.block_sig * side > 0).any()]
        for side in sides:
            names = [self._names[index] for index in np.flatnonzero(test.block_sig * side > 0)]
            yield wording.found_in(names, len(tested), self._verdict(side).clause)
        if not sides:
            yield tr("None of the {tested:,} blocks tested differs from chance on its own.", tested=len(tested))
        if sides == [np.sign(test.sig)]:
            yield tr("The same holds for all blocks taken together ({p}).", **said)
        else:
            yield tr("Taking all blocks together, {clause} ({p}).", **said)

    def _restricted_sentences(self, restricted: RestrictedTest) -> Iterator[str]:
        if len(self._names) == 1 or not math.isnan(restricted.together):
            local_p = restricted.local_p[0] if len(self._names) == 1 else restricted.together
            yield from self._restricted_sentence(local_p, self.test.sig)
            return
        clauses = [self._restricted_clause(*block) for block in zip(restricted.local_p, self.test.block_sig)]
        high, low = (self._restricted_clause(local_p=0, sig=side) for side in (1, -1))
        for clause in (high, low, self._restricted_clause(local_p=1, sig=0)):  # confirmed first, then explained away
            if names := [name for name, said in zip(self._names, clauses) if said == clause]:
                yield tr("In {blocks}, {clause}.", blocks=wording.block_names(names), clause=clause)

    def _restricted_sentence(self, local_p: float, sig: float) -> Iterator[str]:
        if clause := self._restricted_clause(local_p, sig):
            yield wording.sentence(tr("{clause} (local {p})", clause=clause, p=wording.p_text(local_p)))

    def _restricted_clause(self, local_p: float, sig: float) -> str:
        """Return what the restricted test found, or nothing for a block that was not tested again."""
        if math.isnan(local_p):
            return ""
        if local_p > self.test.testing.alpha * (1 + 1e-9):
            return tr("a broad patch, a trend or the edge could explain the pattern")
        return tr("{clause} once broad trends and the edge are allowed for", clause=self._verdict(sig).local)

    @cached_property
    def _columns(self) -> Columns:
        trees = Column(columns.whole(map(len, self.used)), tr("Trees"))
        significance = columns.with_test_headings(columns.block_significance(self.test, self._words))
        local = {"local_p": Column(self.restricted.local_p, tr("Local p"))} if self.restricted else {}
        return {"trees": trees, **self.block_columns(), **significance, **self.effect_columns(), **local}

    def _summary_layer(self) -> Layer:
        style = significance_style(self.verdicts[0].legend, self.verdicts[1].legend, self.test.testing.alpha, "wash")
        fields = columns.fields_of(self._columns)
        if self.outlines:
            return Layer({"block": columns.text(self._names), **fields}, self.outlines(), style)
        return columns.summary_layer(self.survey, fields, style, smooth=self.smooth)

    def _sections(self) -> Iterator[Section]:
        yield from self.sections()
        leading = {"block": Column(columns.text(self._names), tr("Block"))}
        if self.block_names is None:
            plantings = (wording.planting(block, self.survey.unit) for block in self.survey.each_block())
            leading["planting"] = Column(columns.text(plantings), tr("Planting"))
        table = columns.table_of({**leading, **self._columns}, np.argsort(self.test.block_p, kind="stable"))
        yield Section(tr("Blocks"), [table, *self.table_notes()])
        yield from self._effect_section()
        for index in wording.featured(self.test.block_p) if self.featured is None else self.featured:
            if self.block_items and (items := list(self.block_items(index))):
                yield Section(tr("Block {name}", name=self._names[index]), [*self._block_lead(index), *items])

    def _effect_section(self) -> Iterator[Section]:
        effects = [
            (listing([self._names[index] for index in blocks], 6), effect)
            for blocks, effect in self.pooled or ()
            if len(blocks) > 1
        ]
        effects += [(self._names[index], effect) for index in self._ranked() if (effect := self._effect(index))]
        note = tr(
            "An interval shows how uncertain the estimate is. It does not decide the verdict, and does not allow for "
            "picking the clearest of several distances, sizes or blocks, which flatters a weak effect."
        )
        header = [tr("Block"), tr("Effect"), tr("Estimate"), tr("95% interval"), tr("By chance")]
        rows = [(name, effect.measure, str(effect), effect.interval, effect.chance) for name, effect in effects]
        if self.effect and rows:
            yield Section(tr("How much"), [Table(header, rows), note])

    def _block_lead(self, index: int) -> list[str]:
        """Return a paragraph with a block's effect and what its restricted test found, if there is either."""
        effect = None if self.test.blocks[index].reason else self._effect(index)
        said = [wording.sentence(effect.with_interval)] if effect and not math.isnan(effect.value) else []
        if self.restricted:
            said += self._restricted_sentence(self.restricted.local_p[index], self.test.block_sig[index])
        return [" ".join(said)] if said else []


def leading_blocks(test: LayerTest) -> list[tuple[int, list[int]]]:
    """Return the blocks whose effect is pooled, with their side: the significant ones, or else all that were tested."""
    sig = test.block_sig
    groups = [(side, np.flatnonzero(sig * side > 0).tolist()) for side in (1, -1) if (sig * side > 0).any()]
    if groups or np.isnan(test.sig):
        return groups
    return [(int(np.sign(test.sig)), np.flatnonzero(sig == 0).tolist())]


def _restricted_method() -> str:
    return tr(
        "A significant block is tested again, with trees shuffled only within tiles of about 8 by 8, and each of the "
        "three outermost lines of trees kept apart. That gives the local p, which a broad trend or the edge seldom "
        "makes small. It cannot tell one broad focus from a trend, nor contagion from small patches of poor soil or "
        "from clones in alternate rows. A large local p does not rule contagion out."
    )
