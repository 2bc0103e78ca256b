"""An epidemic in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.text import tr
from ...report import wording
from ...survey.fields.dates import Times
from ...survey.series.rounds import History
from ...survey.source import listing
from . import forecasts
from .statistic import FEW, Epidemic
from .tables import curve_note, model_name


def finding(history: History, result: Epidemic) -> str:
    """How much and how fast, whether from tree to tree, how far, and whether the forecasts held."""
    spreading = wording.layer_sentence(
        history.survey.lattice,
        result.test,
        tr("new cases arose beside earlier ones more often than chance would have it"),
        tr("new cases arose beside earlier ones less often than chance would have it"),
        tr("there is no evidence of spread between neighbours"),
    )
    parts = [_amount(history.times, result), _speed(history, result), spreading]
    if result.rings.worth or result.test.sig > 0:
        parts.append(ring(result, history.survey.unit))
    if len(history.times) > 2 and not np.isnan(result.test.p_value):
        parts.append(hindsight(result))
    return " ".join(filter(None, parts))


def _amount(times: Times, result: Epidemic) -> str:
    """From the first survey to the last of those that cover the most blocks, in the blocks that both cover."""
    known = ~np.isnan(result.incidence)
    surveys = np.flatnonzero(known.any(axis=0) & (2 * known.sum(axis=0) >= known.sum(axis=0).max()))
    ends = surveys[[0, -1]] if len(surveys) > 1 else surveys[:0]
    blocks = known[:, ends].all(axis=1)
    if not len(ends) or not blocks.any():
        return tr("No two surveys assessed enough of the same trees to compare their incidence.")
    affected, trees = (result.counts[name][blocks][:, ends].sum(axis=0) for name in ("affected", "trees"))
    first, last = wording.shares(*affected / trees)
    text = tr(
        "Incidence went from {first} ({start}) to {last} ({end}), or {affected:,} of {trees:,} trees.",
        first=first,
        start=times.labels[ends[0]],
        last=last,
        end=times.labels[ends[1]],
        affected=affected[1],
        trees=trees[1],
    )
    if (blocks | ~known.any(axis=1)).all():
        return text
    return f"{text} {tr('That counts only the blocks that were surveyed both times.')}"


def _speed(history: History, result: Epidemic) -> str:
    """Rates of different curves cannot be compared, so blocks are ranked by the logistic's."""
    unit, blocks = history.times.unit, history.survey.lattice.blocks
    rates = [(c.rate, b.name) for b, own in zip(blocks, result.courses) for c in own.curves if c.model == "logistic"]
    if not rates:
        return ""
    if len(rates) > 1:
        rate, name = max(rates)
        text = tr("It rose fastest in block {name}, at a logistic rate of {rate} a {unit}.")
        return text.format(name=name, rate=wording.figure(rate), unit=unit)
    course = next(own for own in result.courses if own.curves)
    best, note = course.curves[0], curve_note(course)
    return tr(
        "The {model} curve{place} has a rate of {rate} a {unit}{note}.",
        model=model_name(best.model),
        place=" " + tr("of block {name}", name=rates[0][1]) if len(blocks) > 1 else "",
        rate=wording.figure(best.rate),
        unit=unit,
        note=f"; {note}" if note else "",
    )


def ring(result: Epidemic, unit: str) -> str:
    """How wide a ring to inspect, and what that would have found."""
    own, worth = result.rings.excess, result.rings.worth
    if not worth:
        return tr("No ring round earlier cases held a clear enough excess of new ones to be worth inspecting first.")
    return tr(
        "Inspect within {width} {unit} of a case: that ring held {trees:.0%} of the healthy trees and {cases:.0%} of "
        "the new cases, {ratio:.1f} times as many as chance would put there.",
        width=wording.figure(result.rings.edges[worth]),
        unit=unit,
        trees=own.trees[:worth].sum() / own.trees.sum(),
        cases=own.cases[:worth].sum() / own.cases.sum(),
        ratio=own.cases[:worth].sum() / own.expected[:worth].sum(),
    )


def hindsight(result: Epidemic) -> str:
    """Whether the risk maps were worth following."""
    marked = result.marked
    if not marked.trees.any():
        return tr("The risk maps singled out no trees ahead of a survey, so there was nothing to follow.")
    if marked.test.reason:
        return tr("The risk maps could not be scored, since none or all of their healthy trees then fell ill.")
    ratio, p_text = forecasts.risk_ratio(forecasts.pooled(result.forecasts)), wording.p_text(marked.test.p_value)
    if not forecasts.is_better(marked):
        text = tr(
            "The risk map was not shown to be worth following: it foretold new cases no better than chance ({p})."
        )
        return text.format(p=p_text)
    if np.isinf(ratio):
        return tr("The risk map was worth following: only trees that it marked then fell ill ({p}).", p=p_text)
    return tr(
        "The risk map was {worth}: the trees that it marked then fell ill {ratio:.1f} times as often as the others "
        "({p}).",
        worth=tr("worth following") if ratio >= forecasts.WORTH else tr("only a weak guide"),
        ratio=np.floor(10 * ratio) / 10,
        p=p_text,
    )


def note_disorder(history: History, result: Epidemic) -> None:
    """Recoveries that outnumber new cases are what surveys out of order look like."""
    new, recovered = (result.counts[name].sum(axis=0) for name in ("new_cases", "recovered"))
    if not (recovered > new).any():
        return
    doubt = (recovered - new) / np.sqrt(np.maximum(recovered + new, 1))
    at, labels, notes = int(doubt.argmax()), history.times.labels, history.survey.notes
    cause = tr(
        "From {start} to {end} more trees recovered ({recovered:,}) than fell ill ({new:,}).",
        start=labels[at - 1],
        end=labels[at],
        recovered=recovered[at],
        new=new[at],
    )
    text = f"{cause} {tr('Check that the surveys are in the right order, and that they use the same words.')}"
    (notes.caveat if doubt[at] > 2 or not new[at] else notes.warn)(text)


def cautions(times: Times, result: Epidemic) -> Iterator[str]:
    """What the counts assume, where it matters."""
    counts = {name: own.sum(axis=0) for name, own in result.counts.items()}
    labels = np.array(times.labels)
    if (thin := (np.isnan(result.incidence) & (result.counts["missed"] > 0)).any(axis=0)).any():
        yield tr(
            "At {times} too few trees of a block were assessed, so it has no incidence then. If only the sick "
            "trees were recorded, put them on a census of all trees with plantation:matchsurvey.",
            times=listing(labels[thin].tolist()),
        )
    if (many := ~thin & (counts["missed"] > FEW * counts["trees"])).any():
        yield tr(
            "Many healthy trees have no status at {times}. Those that were not seen healthy later are left out there "
            "while earlier cases stay, which raises incidence. If they were felled because they fell ill, count their "
            "value as affected.",
            times=listing(labels[many].tolist()),
        )
    if counts["gone_cases"].max() > FEW * counts["affected"].max():
        yield tr(
            "Up to {count:,} earlier cases were felled or not assessed at a survey. They stay among the cases in "
            "incidence, but are empty sites to the tests of clustering and spread.",
            count=counts["gone_cases"].max(),
        )
    if counts["recovered"].sum() > FEW * counts["new_cases"].sum():
        yield tr(
            "Affected trees were found healthy at the next survey {count:,} times. They count as healthy then, and as "
            "new cases if they fall ill again. Their onset stays the first.",
            count=counts["recovered"].sum(),
        )
