"""The report of an analysis, as one self-contained HTML file.

It opens with the finding, a map and what to do. The tables, what was left out, the settings and the method follow in a
part that is folded away.
"""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from html import escape

from ..core.progress import SILENT, Progress
from ..core.text import tr
from ..survey.survey import Survey
from .charts import png
from .columns import NOT_TESTABLE
from .findings import Chart, Findings, Section, Table
from .ground_map import tree_map
from .packages import how_to_install
from .styles import AFFECTED, SIG_COLOURS, Class, Style, range_style, unknown_class
from .wording import are_figures, figure

MAX_ROWS = 200
# Charts past this many bytes are left out, so that the file can still be sent by e-mail.
_CHART_BYTES = 3_000_000
_VIEWPORT = '<meta name="viewport" content="width=device-width, initial-scale=1">'

_CSS = """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #26282b; background: #fff;
       max-width: 56em; margin: 2em auto; padding: 0 1.2em; }
h1 { font-size: 1.6em; margin-bottom: .1em; }
h2 { font-size: 1.15em; margin-top: 1.8em; border-bottom: 1px solid #dcdcd8; break-after: avoid; }
.source, figcaption, .more { color: #5c5f63; font-size: .9em; margin-top: .2em; }
.finding { font-size: 1.15em; background: #f3f4f1; border-left: 4px solid #26282b; padding: .7em 1em; }
.warning { background: #fdf3e4; border-left: 4px solid #c9820a; padding: .4em 1em; }
figure { margin: 1.2em 0; break-inside: avoid; }
img { width: 100%; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: .8em 0; font-size: .9em; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .65em; border-bottom: 1px solid #e6e6e2; text-align: left; vertical-align: top; }
th { border-bottom-color: #8a8d91; vertical-align: bottom; }
details { margin: 2.2em 0; }
summary { cursor: pointer; font-weight: 600; background: #f3f4f1; padding: .6em 1em; }
.number { text-align: right; }
"""


def render(findings: Findings, survey: Survey, progress: Progress = SILENT, origin: str = "") -> str:
    """Return the report's HTML.

    ``origin`` names the user's own layer, where the survey was read from an output that was made from it.
    """
    name = origin or survey.source.name
    body = [
        f"<h1>{escape(findings.title)}</h1>",
        _paragraph(tr('Layer "{layer}", {count:,} records', layer=name, count=survey.source.count), "source"),
        _paragraph(findings.sentence, "finding"),
        *(_paragraph(warning, "warning") for warning in dict.fromkeys([*survey.notes.warnings, *findings.warnings])),
    ]
    lead, rest = _split_sections(findings, survey)
    room = _CHART_BYTES
    for at, (section, part) in enumerate(progress.over([*lead, *rest, *_closing(findings, survey, name)])):
        if at == len(lead):
            body.append(f"<details><summary>{escape(tr('Tables, settings and method'))}</summary>")
        body.append(f"<h2>{escape(section.title)}</h2>")
        for item, _ in part.over(section.items):
            if isinstance(item, Chart):
                markup = _chart(item) if room > 0 else _paragraph(tr("A chart is left out to save space."), "more")
                room -= len(markup)
                body.append(markup)
            else:
                body.append(_table(item) if isinstance(item, Table) else _paragraph(item))
    head = f'<meta charset="utf-8">{_VIEWPORT}<title>{escape(findings.title)}</title><style>{_CSS}</style>'
    return f"<!DOCTYPE html>\n<html><head>{head}</head><body>\n" + "\n".join(body) + "\n</details></body></html>\n"


def _split_sections(findings: Findings, survey: Survey) -> tuple[list[Section], list[Section]]:
    """Return the sections that are shown at once, and those that are folded away.

    The first section leads if it has a chart, and else the first that has a map, without its tables. With neither, the
    field itself is mapped.
    """
    rest = list(findings.sections())
    charts = [[item for item in section.items if isinstance(item, Chart)] for section in rest]
    at = next((at for at, drawn in enumerate(charts) if any(at == 0 or chart.is_map for chart in drawn)), None)
    if at is None:
        lead = _field_map(survey)
    else:
        section = rest[at]
        tables = [item for item in section.items if isinstance(item, Table)]
        # Paragraphs that stand with a table are about it.
        lead = [Section(section.title, charts[at] if tables else section.items)]
        behind = [item for item in section.items if not isinstance(item, Chart)]
        rest[at : at + 1] = [Section(section.title, behind)] if tables else []
    return [*lead, Section(tr("What to do"), findings.advice or [_default_advice(findings, survey)])], rest


def _field_map(survey: Survey) -> list[Section]:
    if not survey.fields or not survey.is_sited:
        return []
    values = survey.fields[-1]
    if values.presence:
        classes: tuple[Class, ...] = (
            Class(1, tr("Affected"), AFFECTED, 0.9),
            Class(0, tr("Unaffected"), SIG_COLOURS[0], 0.6),
        )
    else:
        classes = range_style("", values.data).classes
    style = Style("", (*classes, unknown_class(tr("No value"))))
    caption = tr('Each tree by its "{field}". These colours are no test.', field=values.field)
    return [Section(tr("Map"), [tree_map(survey, values.data, style, caption)])]


def _default_advice(findings: Findings, survey: Survey) -> str:
    """Return a next step that follows from the verdict alone. It never goes beyond a visit to the field."""
    verdict, status = findings.verdict, any(values.presence for values in survey.fields)
    if verdict is None:
        return tr("Compare the map with what you know of the ground, and check any warning above, before you use it.")
    if verdict == NOT_TESTABLE:
        return tr("Draw no conclusion from this run. Mend what the finding names, or add trees, and run it again.")
    if not survey.fields:
        return tr("Visit the places where trees stand unusually close or far apart before you thin or replant.")
    if verdict == "spreading":
        return tr(
            "Inspect the healthy trees next to affected ones first, and survey them again soon. Confirm the cause in "
            "the field before you treat or remove any tree: poor ground can look like spread."
        )
    if verdict in ("random", "not significant", "no focus"):
        return (
            tr(
                "This test gives no reason to single out one area. Attend to affected trees one by one, look at any "
                "block that the finding names, and survey again: a small or early focus can be missed."
            )
            if status
            else tr(
                "This test gives no reason to manage one part of a block differently from the rest. Look at any "
                "block that the finding names, and measure again next season."
            )
        )
    if verdict in ("regular", "competition", "unlike", "avoiding"):
        return tr(
            "Neighbours differ more than chance would make them. Check whether varieties or treatments alternate, "
            "whether trees were sampled or removed at intervals, and whether they crowd each other."
        )
    if verdict not in ("clustered", "patchy", "alike", "hot spot", "cold spot"):
        return tr("Visit the places that the finding names, and confirm the cause there before you act on it.")
    if not status:
        return tr(
            "Visit the best and the poorest patches on the map, and compare their soil, water and planting stock. "
            "Spread any samples or trial plots over the whole block, since near trees tell much the same story."
        )
    if verdict == "cold spot":
        return tr("Find out what sets the patches with few affected trees apart: variety, age, soil or treatment.")
    return tr(
        "Inspect the places where affected trees stand together on the map, and the trees round them, starting with "
        "any that the finding names. Confirm the cause in the field before you treat or remove any tree: soil, "
        "drainage or planting stock can make a patch too."
    )


def _closing(findings: Findings, survey: Survey, name: str) -> Iterator[Section]:
    yield Section(tr("What was used and what was left out"), survey.notes.remarks or [tr("Nothing was left out.")])
    rows = [(tr("Layer"), name), (tr("CRS"), survey.source.crs.name or tr("none"))]
    for values in survey.fields:
        meaning = tr("affected: {values}", values=values.affected) if values.presence else tr("a measurement")
        rows.append((tr("Field"), f"{values.field} ({meaning})"))
    if survey.siting.block_field:
        rows.append((tr("Block field"), survey.siting.block_field))
    yield Section(tr("Settings"), [Table((), [*rows, *findings.settings.items()])])
    yield Section(tr("Method"), findings.method)


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def _table(table: Table) -> str:
    rows = table.rows[:MAX_ROWS]
    numeric = [index > 0 and are_figures(cells) for index, cells in enumerate(zip(*rows))] or [False] * len(
        table.header
    )

    def line(tag: str, cells: Sequence[object]) -> str:
        kinds = (' class="number"' if number else "" for number in numeric)
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{escape(figure(cell))}</{tag}>" for cell, kind in zip(cells, kinds))
            + "</tr>"
        )

    lines = ([line("th", table.header)] if table.header else []) + [line("td", row) for row in rows]
    markup = '<div class="table"><table>' + "\n".join(lines) + "</table></div>"
    if len(table.rows) > MAX_ROWS:
        markup += _paragraph(
            tr("{count:,} more rows are in the output layers.", count=len(table.rows) - MAX_ROWS), "more"
        )
    return markup


def _chart(chart: Chart) -> str:
    try:
        picture = base64.b64encode(png(chart)).decode("ascii")
    except ImportError:
        return _paragraph(tr("This chart needs matplotlib.") + " " + how_to_install("matplotlib"), "more")
    caption = escape(chart.caption)
    image = f'<img alt="{caption}" src="data:image/png;base64,{picture}">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
