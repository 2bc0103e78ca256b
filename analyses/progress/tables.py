"""The columns of an epidemic's outputs, and the colours of onset."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Floats, Ints
from ...core.inference.corrections import correct, sig_class
from ...core.inference.shuffle_test import LayerTest
from ...core.text import tr
from ...report import columns
from ...report.styles import SEQUENTIAL, SIG_COLOURS, UNTESTED, Class, Style
from ...survey.fields.dates import Clock, Times
from ...survey.series.rounds import History
from ..spread.findings import VERDICTS
from .curves import MODELS, Course
from .excess import expected_of
from .forecasts import RAISED
from .statistic import Epidemic

_RING_VERDICTS = ("raised", "lowered", "random")
_OF_INTERVALS = ("at_risk", "new_cases", "late_cases", "recovered")


def trees(times: Times, result: Epidemic) -> dict[str, Array]:
    """``OUTPUT``."""
    cases = result.standing == 1
    first = np.where(cases.any(axis=0), cases.argmax(axis=0), -1)
    found = {
        "onset": _picked(times.cells, first),
        "onset_no": columns.whole(np.where(np.isnan(result.standing).all(axis=0), np.nan, first + 1)),
    }
    dates = times.dates
    return {**found, "onset_date": _picked(dates, first)} if times.clock is Clock.YEARS and dates is not None else found


def _picked(cells: Array, which: Ints) -> Array:
    return np.append(cells, np.array([None], dtype=cells.dtype))[which]


def onset_style(times: Times) -> Style:
    """The earliest cases darkest."""
    ramp = np.array([list(bytes.fromhex(colour[1:])) for colour in reversed(SEQUENTIAL)])
    steps = np.linspace(0, len(ramp) - 1, len(times))
    shades = np.column_stack([np.interp(steps, np.arange(len(ramp)), band) for band in ramp.T]).round().astype(int)
    labels = [tr("Affected by {time}", time=times.labels[0])]
    labels += [tr("First found: {time}", time=label) for label in times.labels[1:]]
    cases = [Class(at + 1, label, f"#{bytes(shades[at].tolist()).hex()}", 0.85) for at, label in enumerate(labels)]
    rest = Class(0, tr("Never found affected"), SIG_COLOURS[0], 0.55), Class(None, tr("Left out"), UNTESTED, 0.45)
    time_field = {Clock.DATES: "onset", Clock.YEARS: "onset_date"}.get(times.clock, "")
    return Style("onset_no", (*cases, *rest), time_field=time_field)


def by_survey(history: History, result: Epidemic) -> dict[str, Array]:
    """``TABLE``: a row a block and survey."""
    names, count = [block.name for block in history.survey.lattice.blocks], len(history.times)
    number = np.tile(np.arange(count), len(names))
    counts = {
        name: columns.whole(np.where((number == 0) & (name in _OF_INTERVALS), np.nan, own.ravel()))
        for name, own in result.counts.items()
    }
    return {
        "block": np.repeat(columns.text(names), count),
        "survey": number + 1,
        "time": history.times.cells[number],
        **counts,
        "incidence": result.incidence.ravel(),
        **_tests("cluster", result.clustered, count, ("clustered", "regular", "random")),
        **_tests("spread", result.spreading, count, VERDICTS),
    }


def _tests(name: str, tests: Sequence[LayerTest], surveys: int, words: columns.Verdicts) -> dict[str, Array]:
    """The last surveys' tests, corrected over all blocks and surveys."""
    cells = np.full((len(tests[0].blocks), surveys, 2), np.nan)
    cells[:, -len(tests) :] = np.swapaxes([[(b.p_value, b.direction) for b in test.blocks] for test in tests], 0, 1)
    (p_value, side), testing = cells.reshape(-1, 2).T, tests[0].testing
    q_value = correct(p_value, testing.correction)
    verdict = columns.verdicts(sig_class(q_value, side, testing.alpha), words)
    verdict[np.arange(len(verdict)) % surveys < surveys - len(tests)] = None
    return {f"{name}_p": p_value, f"{name}_q": q_value, name: verdict}


def summary(result: Epidemic) -> dict[str, Array]:
    """``SUMMARY``."""
    courses = result.courses
    rates = [{curve.model: curve.rate for curve in own.curves} for own in courses]
    return {
        "trees": np.array([len(own) for own in result.used]),
        "surveys": np.array([own.surveys for own in courses]),
        "inc_first": np.array([_first(own) for own in result.incidence]),
        "inc_last": np.array([_first(own[::-1]) for own in result.incidence]),
        "model": columns.text(own.curves[0].model if own.curves else None for own in courses),
        "rate": np.array([own.curves[0].rate if own.curves else np.nan for own in courses]),
        "audpc": np.array([own.audpc for own in courses]),
        **{f"rate_{model[:4]}": np.array([own.get(model, np.nan) for own in rates]) for model in MODELS},
        "curve_note": columns.text(curve_note(own) or None for own in courses),
        **columns.block_significance(result.test, VERDICTS),
    }


def _first(values: Floats) -> float:
    return float(values[np.isnan(values).argmin()])


def model_name(model: str) -> str:
    """A curve as a sentence names it."""
    return dict(zip(MODELS, (tr("logistic"), tr("monomolecular"), tr("Gompertz"))))[model]


def curve_note(course: Course) -> str:
    """Why a block has no curve, or why to doubt the one that it has."""
    if not course.curves:
        return tr("incidence did not rise through two surveys with both affected and healthy trees")
    if course.surveys == 2:
        return tr("two surveys cannot tell one curve from another")
    if course.poor:
        return tr("no curve fits well, so the rate is only a rough average")
    return tr("the {model} curve fits about as well", model=model_name(course.curves[1].model)) if course.close else ""


def kernel(result: Epidemic) -> dict[str, Array]:
    """``KERNEL``: a row for each ring that held a healthy tree."""
    rings, own = result.rings, result.rings.excess
    p_value, q_value, sig = (own.part(values) for values in (own.test.part_p, own.test.part_q, own.test.part_sig))
    found = {
        "dist_from": rings.edges[:-1],
        "dist_to": np.append(rings.edges[1:-1], np.nan),
        "at_risk": own.trees,
        "new_cases": own.cases,
        "risk": own.cases / np.maximum(own.trees, 1),
        "expected": own.expected,
        "ratio": own.ratio,
        "inspect": (np.arange(len(own.trees)) < rings.worth).astype(np.int64),
        **columns.significance(p_value, q_value, sig, _RING_VERDICTS),
    }
    return {name: values[own.trees > 0] for name, values in found.items()}


def forecasts(times: Times, result: Epidemic) -> dict[str, Array]:
    """``FORECAST``: a row for each survey that a risk map foretold."""
    scored = [own for own in result.forecasts if len(own.tallies)]
    number = np.array([own.survey for own in scored], dtype=np.int64)
    totals = np.array([own.tallies.sum(axis=0) for own in scored], dtype=np.int64).reshape(-1, 2, 2)
    return {
        "survey": number + 1,
        "time": times.cells[number],
        "at_risk": totals[:, 0].sum(axis=1),
        "foretold": np.array([own.foretold for own in scored]),
        "new_cases": totals[:, 1].sum(axis=1),
        "marked": totals[:, 0, RAISED],
        "caught": totals[:, 1, RAISED],
        "expected": np.array([expected_of(own.tallies)[RAISED] for own in scored]),
        "auc": np.array([own.auc for own in scored]),
    }
