"""Write docs/algorithms.md from the algorithms themselves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest

from qgis.core import QgsApplication, QgsProcessingParameterDefinition

from plantation_lattice import analyses
from plantation_lattice.algorithms.shared.base import Base, Group

from . import ROOT, headless

PAGE = ROOT / "docs" / "algorithms.md"
_INTRODUCTION = """# Algorithm reference

`make docs` writes this page from the algorithms' own help. Call one as `plantation:ID` from `processing.run`, a
model or `qgis_process`. A choice is given by its number, and in [`frames`](python.md) also by its word.
Parameters that three or more algorithms share are [at the end](#shared-parameters).
The fields of each output are on the algorithm's method page.
"""


def _default(parameter: QgsProcessingParameterDefinition) -> str:
    value = parameter.defaultValue()
    if value is not None and not parameter.isDestination():
        return f"`{value:g}`" if isinstance(value, float) else f"`{value}`"
    return "optional" if parameter.flags() & parameter.Flag.FlagOptional else "required"  # type: ignore[attr-defined]


def _rows(algorithm: Base) -> dict[str, str]:
    """Return the table's row for each parameter. A choice has its words only where ``frames`` takes them."""
    declared = analyses.declaration(algorithm.name()).PARAMETERS if algorithm.name() in analyses.names() else ()
    words = {parameter.name: [f' `"{word}"`' for word in parameter.words] for parameter in declared}
    rows = {}
    for parameter in algorithm.parameterDefinitions():
        options = parameter.options() if parameter.type() == "enum" else []  # type: ignore[attr-defined]
        named = enumerate(zip_longest(words.get(parameter.name(), ()), options, fillvalue=""))
        choices = "; ".join(f"`{number}`{word} {option}" for number, (word, option) in named)
        meaning = f"{parameter.help()} {choices}".strip().replace("<", "&lt;")
        rows[parameter.name()] = (
            f"| `{parameter.name()}` | {parameter.description()} | {_default(parameter)} | {meaning} |"
        )
    return rows


def _table(rows: Iterable[str]) -> str:
    return "\n".join(["| name | label | default | meaning |", "|---|---|---|---|", *rows])


def page() -> str:
    """Return the reference as Markdown."""
    headless.start()
    offered = QgsApplication.processingRegistry().providerById("plantation").algorithms()
    groups = [group.value for group in Group]
    algorithms = sorted(
        (a for a in offered if isinstance(a, Base)), key=lambda a: (groups.index(a.groupId()), a.name())
    )
    uses = Counter(row for algorithm in algorithms for row in _rows(algorithm).values())
    parts = [_INTRODUCTION.strip()]
    for algorithm in algorithms:
        rows = _rows(algorithm)
        parts += [f"## `{algorithm.name()}`: {algorithm.displayName()}", *algorithm.texts().paragraphs]
        parts.append(_table(row for row in rows.values() if uses[row] < 3))
        shared = [f"`{name}`" for name, row in rows.items() if uses[row] >= 3]
        results = [f"`{output.name()}`" for output in algorithm.outputDefinitions() if output.name() not in rows]
        closing = [f"Shared parameters: {', '.join(shared)}."] * bool(shared)
        closing += [f"Also returns {', '.join(results)}."] * bool(results)
        if (PAGE.parent / "methods" / f"{algorithm.name()}.md").exists():
            closing.append(f"[Method and fields](methods/{algorithm.name()}.md).")
        parts.append(" ".join(closing))
    parts += ["## Shared parameters", _table(row for row, count in uses.items() if count >= 3)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
