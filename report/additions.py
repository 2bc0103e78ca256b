"""What is added to every analysis's findings: what was left out, the marks on its maps, and its strata.

A printed map shows nothing but the finding, so the finding itself has to say what was left out.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np

from ..core.arrays import Array, Bools, Floats, Ints, run_starts
from ..core.lattice.blocks import Flag
from ..core.lattice.samples import MIN_TREES
from ..core.options import OffGrid
from ..core.text import tr
from ..survey.fields.covariates import Strata
from ..survey.source import listing
from ..survey.survey import Survey
from . import columns
from .columns import Column
from .findings import Findings, Layer, Raster, Section

# The share of the records, or of the affected ones, that may be left out with only the log to say so.
UNSAID = 0.01
SICK, ROW_LABEL, ROW_END = "sick_mark", "row_label", "row_end"
_EVERY = 5  # rows


def with_omissions(findings: Findings, survey: Survey) -> Findings:
    """Close the finding with what was left out."""
    causes = _causes(findings, survey)
    parts = [findings.sentence, *_only_cases(survey), *_left_out(causes, survey), *survey.notes.caveats]
    trees = int((~np.any(list(causes.values()), axis=0)).sum())
    return replace(findings, sentence=" ".join(parts), conclusion=findings.sentence, trees=trees)


def all_left_out(findings: Findings, survey: Survey) -> list[str]:
    """Return the sentences on what was left out, however little that is."""
    return _left_out(_causes(findings, survey), survey, 0)


def _only_cases(survey: Survey) -> list[str]:
    """Return the advice for a layer that has no unaffected tree to compare with."""
    if not survey.fields or not all(
        values.presence and (values.data == 1).any() and not (values.data == 0).any() for values in survey.fields
    ):
        return []
    advice = [
        tr(
            'If this layer lists only the affected trees, put it on a census of all trees with "Match a survey to the '
            'census" (plantation:matchsurvey), as a list of cases, and test the field "found".'
        )
    ]
    if any(np.isnan(values.data).any() for values in survey.fields):
        advice.append(tr('If its blanks are unaffected trees, set "A blank status means" (BLANK) to Unaffected.'))
    return advice


def _causes(findings: Findings, survey: Survey) -> dict[str, Bools]:
    """Return each reason for leaving records out, with the records that it holds for."""
    causes = {tr("with no position"): np.isnan(survey.ground.xy[:, 0])} if survey.has_geometry else {}
    if blocks := survey.user_blocks:
        causes[tr("outside every block")] = blocks.codes < 0
    for values in survey.fields:
        causes[tr('with no value in "{field}"', field=values.field)] = np.isnan(values.data)
    causes.update(findings.omitted)
    if not survey.is_sited:
        return causes
    lattice = survey.lattice
    causes[tr("outside every block")] = lattice.flag == Flag.OUTSIDE
    causes[tr("recorded twice")] = lattice.flag == Flag.DUPLICATE
    if findings.used is not None:
        unused, astray = np.ones((2, len(lattice)), dtype=bool)
        unused[np.concatenate(findings.used)] = False
        astray[np.concatenate([block.trees for block in lattice.blocks])] = False
        if survey.has_geometry and survey.siting.off_grid == OffGrid.TEST:
            causes[tr("far from all other trees")] = astray
        causes[tr("off the planting lattice")] = unused & ~lattice.trusted
        causes[tr("on a lattice unlike their block's main one")] = unused
    if any(findings.reasons):
        causes[tr("in blocks that could not be tested")] = np.array([*map(bool, findings.reasons), False])[
            lattice.block
        ]
    return causes


def _left_out(causes: dict[str, Bools], survey: Survey, unsaid: float = UNSAID) -> list[str]:
    if survey.is_sited and not survey.fields:
        return []  # the finding of a fit is itself the count of trees that have a site
    out, counted = np.zeros(survey.source.count, dtype=bool), []
    for cause, records in causes.items():
        if count := int((records & ~out).sum()):
            counted.append((count, cause))
        out |= records
    statuses = [values.data == 1 for values in survey.fields if values.presence]
    affected = np.any(statuses, axis=0) if statuses else np.zeros_like(out)
    lost = int((affected & out).sum())
    if out.mean() <= unsaid and lost <= unsaid * affected.sum():
        return []
    why = listing([f"{count:,} {cause}" for count, cause in sorted(counted, reverse=True)])
    said = [
        tr(
            "Left out: {count:,} of {records:,} records ({share:.{digits}%}), {why}.",
            count=int(out.sum()),
            records=len(out),
            share=out.mean(),
            digits=0 if 0.1 < out.mean() < 0.99 else 1,
            why=counted[0][1] if len(counted) == 1 else tr("of which {causes}", causes=why),
        )
    ]
    if lost:
        said.append(tr("They include {lost:,} of the {affected:,} affected.", lost=lost, affected=int(affected.sum())))
    return said


def with_marks(findings: Findings, survey: Survey) -> Findings:
    """Add fields that mark the affected trees and number the rows.

    A layer gets them if it has a feature a tree, and is coloured by ``sig`` or has a style that asks for ``SICK``.
    """
    place = re.escape(tr("row {row}, position {position}", row="\0", position="\0")).replace("\0", ".+")
    cited = bool(re.search(place, findings.sentence))
    outputs = {name: partial(_marked, make, survey, cited) for name, make in findings.outputs.items()}
    return replace(findings, outputs=outputs)


def _marked(make: Callable[[], Layer | Raster], survey: Survey, cited: bool) -> Layer | Raster:
    layer = make()
    if not isinstance(layer, Layer) or not (style := layer.style) or (style.field != "sig" and style.sick != SICK):
        return layer
    trees = np.arange(survey.source.count) if layer.of_trees else layer.trees
    if trees is None:
        return layer
    added: dict[str, Array] = {}
    if len(survey.fields) == 1 and survey.fields[0].presence:
        added[SICK], style = columns.whole(survey.fields[0].data[trees]), replace(style, sick=SICK)
    if survey.is_sited:
        labels, bearings = row_ends(survey)
        added.update({ROW_LABEL: labels[trees], ROW_END: columns.whole(bearings[trees])})
        style = replace(style, rows=(ROW_LABEL, ROW_END) if cited else ())
    return replace(layer, columns={**layer.columns, **added}, style=style)


def row_ends(survey: Survey) -> tuple[Array, Floats]:
    """Return the name of row 1 and of every fifth row at its first tree, and the bearing that leads out of the row."""
    lattice = survey.lattice
    labels, bearings = np.full(len(lattice), None, dtype=object), np.full(len(lattice), np.nan)
    # The user's own numbers may go up in any steps, so every fifth row is found by its site.
    row, position = lattice.sites if lattice.numbered else survey.sited.numbers
    trees: Ints = np.flatnonzero((row == 1) | (np.nan_to_num(row, nan=1) % _EVERY == 0))
    if not len(trees):
        return labels, bearings
    trees = trees[np.lexsort((position[trees], row[trees], lattice.block[trees]))]
    starts = np.flatnonzero(run_starts(lattice.block[trees], row[trees]))
    ahead = np.minimum(starts + 4, np.append(starts[1:], len(trees)) - 1)
    first, later = trees[starts[ahead > starts]], trees[ahead[ahead > starts]]
    labels[first] = [survey.row_name(tree) or None for tree in first]
    bearings[first] = np.degrees(np.arctan2(*(lattice.xy[first] - lattice.xy[later]).T)).round() % 360
    return labels, bearings


def with_strata(findings: Findings, survey: Survey, strata: Strata) -> Findings:
    """Say that the test kept to the strata, compare them, and name those that are too small to shuffle."""
    fields = listing([f'"{field}"' for field in strata.fields])
    sections = findings.sections
    return replace(
        findings,
        sentence=f"{findings.sentence} {tr('Only trees alike in {fields} were compared.', fields=fields)}",
        sections=lambda: [*sections(), _comparison(findings, survey, strata)],
        settings={**findings.settings, tr("Strata"): fields},
        warnings=[*findings.warnings, *_too_small(findings, survey, strata)],
    )


def _too_small(findings: Findings, survey: Survey, strata: Strata) -> list[str]:
    small = []
    for block, trees in zip(survey.lattice.blocks, findings.used or ()):
        for code, count in zip(*np.unique(strata.codes[trees], return_counts=True)):
            if count < MIN_TREES:
                small.append(
                    tr("{name} in block {block} ({count})", name=strata.names[code], block=block.name, count=count)
                )
    return (
        [tr("Strata with too few trees to shuffle, which add little or no evidence: {names}.", names=listing(small))]
        if small
        else []
    )


def _comparison(findings: Findings, survey: Survey, strata: Strata) -> Section:
    trees = np.concatenate(findings.used or [np.arange(len(strata.codes))])
    counts = np.bincount(strata.codes[trees], minlength=len(strata.names))
    table = {"name": Column(columns.text(strata.names), tr("Stratum")), "trees": Column(counts, tr("Trees"))}
    for index, values in enumerate(survey.fields):
        known = trees[~np.isnan(values.data[trees])]
        total, size = (np.bincount(strata.codes[known], weights, len(counts)) for weights in (values.data[known], None))
        means = np.where(size > 0, total / np.maximum(size, 1), np.nan)
        label = tr('Affected in "{field}"') if values.presence else tr('Mean of "{field}"')
        table[f"mean_{index}"] = Column(means, label.format(field=values.field), ".1%" if values.presence else "")
    note = tr("Values were shuffled only within each stratum, so differences between these do not count as a pattern.")
    return Section(tr("Strata"), [note, columns.table_of(table, np.flatnonzero(counts))])
