"""The finding in a few words, and how sure it is."""

from __future__ import annotations

import numpy as np

from ...core.inference.corrections import sig_class
from ...core.text import tr
from ...report.styles import evidence_words
from .gathering import Gathered


def evidence(found: Gathered, sig: float) -> str:
    """How sure a significant result is."""
    return evidence_words(found.testing.alpha)[int(abs(sig)) - 1]


def pattern_word(found: Gathered, sig: float) -> str:
    """A block's verdict, for a table."""
    if np.isnan(sig) or found.pattern is None:
        return tr("Not tested")
    if not sig:
        return tr("Could be chance")
    high, low = (tr("Clustered"), tr("Evenly spread")) if found.values.presence else (tr("Patchy"), tr("Competition"))
    return f"{high if sig > 0 else low}: {evidence(found, sig)}"


def headline(found: Gathered, block: int | None = None) -> str:
    """On the whole estate, or on the block of that index."""
    foci = found.scan.column("FOCI", "sig")
    sig = np.full(1, np.nan) if found.pattern is None else found.pattern.column("SUMMARY", "sig")
    if block is not None:
        foci = foci[found.foci["block"] == found.survey.lattice.blocks[block].name]
        pattern = _pattern(found, sig[block] if found.pattern else np.nan)
    elif found.planted.sum() > 1 and np.any(sig > 0):
        counts = {"count": int(np.sum(sig > 0)), "blocks": int(found.planted.sum())}
        pattern = (
            tr("Affected trees are clustered in {count:,} of {blocks:,} blocks.", **counts)
            if found.values.presence
            else tr("The stand is patchy in {count:,} of {blocks:,} blocks.", **counts)
        )
    else:
        pattern = _pattern(found, _layer_sig(found))
    if not len(foci):
        searched = not np.isnan(found.scan.column("SUMMARY", "sig")[slice(None) if block is None else block]).all()
        none = tr("No focus stands out.") if searched else ""
        return f"{pattern}\n{none}".strip() or tr("Nothing could be tested.")
    stand_out = (
        tr("One focus stands out, with {evidence}.")
        if len(foci) == 1
        else tr("{count:,} foci stand out, the first with {evidence}.")
    )
    return f"{pattern}\n{stand_out.format(count=len(foci), evidence=evidence(found, foci[0]))}".strip()


def _layer_sig(found: Gathered) -> float:
    if found.pattern is None or found.pattern.findings.p_value is None:
        return np.nan
    side = {"clustered": 1, "patchy": 1, "regular": -1, "competition": -1}.get(str(found.pattern.findings.verdict), 0)
    return abs(side) * float(sig_class(found.pattern.findings.p_value, side, found.testing.alpha))


def _pattern(found: Gathered, sig: float) -> str:
    presence = found.values.presence
    if np.isnan(sig):
        return ""
    if not sig:
        return tr("No evidence of general clustering.") if presence else tr("No evidence of general patchiness.")
    if sig > 0:
        claim = tr("Affected trees are clustered") if presence else tr("The stand is patchy")
    else:
        claim = tr("Affected trees are evenly spread") if presence else tr("Neighbours are unlike each other")
    return tr("{claim}, with {evidence}.", claim=claim, evidence=evidence(found, sig))
