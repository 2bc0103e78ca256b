"""The finding of the runs test: how long the stretches are, in which rows, and how sure that is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Ints
from ...core.lattice.blocks import Block
from ...core.options import Pattern
from ...core.text import tr
from ...report import effects, wording
from ...survey.source import listing
from ...survey.survey import Survey
from .counts import Runs
from .statistic import RowRuns
from .two_phase import stretch

_NAMED_ROWS = 5


def finding(survey: Survey, result: RowRuns) -> str:
    """For the whole layer."""
    lattice, test = survey.lattice, result.test
    how_much = [
        effects.placed(lattice, blocks, effect(result.of_blocks, blocks, side, survey.unit))
        for side, blocks in effects.leading_blocks(test)
    ]
    how_sure = wording.layer_sentence(
        lattice,
        test,
        tr("affected trees follow each other along the rows more than chance would have it"),
        tr("affected and unaffected trees alternate along the rows more than chance would have it"),
        tr("there is no evidence that affected trees follow each other along the rows"),
    )
    second = effects.second_sentences(lattice, test, result.restricted, *remaining())
    return " ".join([*how_much, *_where(survey, result), how_sure, *second, *_direction(survey, result)])


def remaining() -> tuple[str, str]:
    """What the second look may leave standing."""
    return tr("neighbours in a row remain alike"), tr("neighbours in a row remain unlike")


def effect(runs: Runs, blocks: list[int], side: float, unit: str) -> str:
    """The stretches of some blocks together; or their runs, where the stretches would belie the verdict's ``side``."""
    lengths = np.array([runs.sick_length, runs.sick_length_exp, runs.well_length])[:, blocks].sum(axis=1)
    changes = np.array([runs.changes, runs.changes_exp, runs.changes])[:, blocks].sum(axis=1)
    sick, by_chance, well = stretch(lengths, changes)
    if np.isnan(sick) or (side and (sick - by_chance) * side <= 0):
        seen, usual = wording.figures(int(runs.observed[blocks].sum()), runs.expected[blocks].sum())
        return tr("the rows break into {seen} runs of like trees, against {usual} by chance", seen=seen, usual=usual)
    seen, usual = wording.figures(sick, by_chance)
    return tr(
        "a stretch of affected trees along a row averages {seen} {unit}, against {usual} {unit} by chance, and an "
        "unaffected stretch {well} {unit}",
        seen=seen,
        usual=usual,
        well=wording.figure(well),
        unit=unit,
    )


def clearest(result: RowRuns, rows: Ints) -> Ints:
    """Rows by rising p-value. The rounding keeps equal p-values in the order of their rows."""
    return rows[np.argsort(np.log(result.row_tests.p_value[rows]).round(3), kind="stable")]


def _where(survey: Survey, result: RowRuns) -> Iterator[str]:
    sig = result.row_tests.sig
    tested = int(np.isfinite(sig).sum())
    if len(sig) < 2 or not tested:
        return
    if not (np.abs(sig) > 0).any():
        yield tr("No row stands out on its own, of {tested:,} tested.", tested=tested)
    wordings = (
        (1, tr("Stretches are unusually long in {count:,} of {tested:,} rows tested: {rows}.")),
        (-1, tr("Stretches are unusually short in {count:,} of {tested:,} rows tested: {rows}.")),
    )
    for side, text in wordings:
        if len(rows := clearest(result, np.flatnonzero(sig * side > 0))):
            names = listing([_row_name(survey, tree) for tree in result.rows.first[rows[:_NAMED_ROWS]]], _NAMED_ROWS)
            names = names if len(rows) <= _NAMED_ROWS else tr("most clearly {rows}", rows=names)
            yield text.format(count=len(rows), tested=tested, rows=names)


def _direction(survey: Survey, result: RowRuns) -> Iterator[str]:
    """Where the spacing is the same several ways, the fit may have chosen other rows than the planter's."""
    lattice = survey.lattice
    tested = [block for block, own in zip(lattice.blocks, result.test.blocks) if not own.reason]
    even = [block for block in tested if block.pattern in (Pattern.SQUARE, Pattern.TRIANGULAR)]
    if even and lattice.measured and not survey.siting.row_field:
        bearings = sorted({round(bearing(block)) % 180 for block in even})
        yield tr(
            "Rows were taken to run at {bearings} from north.", bearings=listing([f"{own}°" for own in bearings], 3)
        )


def bearing(block: Block) -> float:
    """That of the rows of its largest grid; NaN if they are curved, or there are none."""
    return block.sound[0].frame.azimuth if block.sound and not block.sound[0].curved else np.nan


def _row_name(survey: Survey, tree: int) -> str:
    lattice, row = survey.lattice, survey.address(tree)[0]
    if len(lattice.blocks) == 1:
        return tr("row {row}", row=row)
    return tr("row {row} of block {name}", row=row, name=lattice.blocks[lattice.block[tree]].name)
