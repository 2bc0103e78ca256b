"""The plugin's analyses on GeoDataFrames, with no QGIS.

Functions and keywords are the Processing algorithms and their parameters in lower case. A choice is a word, such as
``side="high"``, or its number. Bad input raises ``InputError``, which is a ``ValueError``.

Each function is made from the declaration of its analysis, and ``help`` shows its parameters, results and an example.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import make_dataclass, replace
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any, Callable

from . import analyses
from .analyses import parameters as shared
from .analyses.parameters import Kind, Output, Parameter
from .analyses.request import Request
from .analyses.simulate.findings import findings as _simulated
from .core.errors import InputError
from .core.options import DEFAULT_SEED
from .core.simulation.design import DEFAULT_ROAD, Design, Disease, Growth, Stand
from .core.simulation.estate import example_estate
from .core.simulation.estate import simulate as _simulate
from .core.text import tr
from .report.dataframe_results import Results, write_image
from .survey.dataframe_source import boundaries_of, lines_of, source_of
from .survey.source import Notes

__all__ = ["Design", "Disease", "Growth", "InputError", "Options", "Results", "Stand", "simulate"]

# Every function takes these keywords, so that one set of them can be passed to all. The order is that of ``Options``.
_SHARED: tuple[Parameter, ...] = (
    *(shared.PRESENT, shared.EMPTY, shared.ROW_FIELD, shared.COL_FIELD, shared.BLOCK_FIELD, shared.PATTERN),
    *(shared.NEIGHBOURS, *shared.TESTING, shared.BLANK, shared.OFF_GRID, shared.BLOCK_LAYER, shared.BLOCK_NAME),
    shared.STRATA,
)
_ATTRIBUTES = {"FINDING": "finding", "P_VALUE": "p_value", "VERDICT": "verdict"}

Options = make_dataclass("Options", [(option.keyword, Any, option.default) for option in _SHARED], frozen=True)
Options.__module__, Options.__doc__ = __name__, "The keywords that every function takes, with their defaults."


def simulate(stands: Sequence[Stand] | None = None, *, seed: int = DEFAULT_SEED, road: float = DEFAULT_ROAD) -> Results:
    """Simulate an estate whose true rows, disease and growth are known. Its coordinates are local metres.

    Parameters
    ----------
    stands : list of Stand
        One for each block, with its ``Design``, ``Disease`` and ``Growth``. Without them, the example estate is made.
        Their choices may be words, as in ``Design(pattern="square")`` or ``Disease(model="random")``.
    seed : int
        The same seed gives the same trees.
    road : float
        The metres between blocks.

    Returns
    -------
    results["OUTPUT"] : GeoDataFrame of points
        The trees, with true_block, true_row, true_col, true_kind, health, health_2 and growth.

    Examples
    --------
    >>> trees = frames.simulate([frames.Stand(frames.Design(rows=10, cols=12, empty=0))])["OUTPUT"]
    >>> len(trees)
    120
    """
    estate = example_estate() if stands is None else _simulate(stands, seed, road)
    return Results(_simulated(estate, estate.planting.xy, 0), None)


def _function(name: str) -> Callable[..., Results]:
    """Make the function of an analysis. What it requires may be given by position, and so may ``field``."""
    declared = analyses.declaration(name)
    trees, *parameters = declared.PARAMETERS
    rasters = [output for output in declared.OUTPUTS if output.kind is Kind.RASTER]
    parameters += [Parameter(output.kind, output.name, output.label, output.help) for output in rasters]
    names = {parameter.name for parameter in parameters}
    parameters += [replace(parameter, ignored=True) for parameter in _SHARED if parameter.name not in names]
    parameters = sorted([replace(trees, name="TREES"), *parameters], key=lambda parameter: _argument(parameter).kind)
    signature = inspect.Signature(list(map(_argument, parameters)), return_annotation=Results)

    def function(*arguments: Any, **keywords: Any) -> Results:
        return _run(name, parameters, signature.bind(*arguments, **keywords).arguments)

    function.__name__ = function.__qualname__ = name
    function.__doc__ = _docstring(declared.__doc__ or "", parameters, declared.OUTPUTS)
    vars(function)["__signature__"] = signature
    return function


def _argument(parameter: Parameter) -> inspect.Parameter:
    argument = inspect.Parameter
    if not parameter.optional and parameter.default in (None, ""):
        return argument(parameter.keyword, argument.POSITIONAL_OR_KEYWORD)
    kind = argument.POSITIONAL_OR_KEYWORD if parameter.name == "FIELD" else argument.KEYWORD_ONLY
    default = parameter.default.value if parameter.kind is Kind.CHOICE else parameter.default
    # None stands for any parameter's default. The released signatures have it for the greatest lag.
    return argument(parameter.keyword, kind, default=None if parameter.name == "MAX_LAG" else default)


def _run(name: str, parameters: Sequence[Parameter], arguments: dict[str, Any]) -> Results:
    notes, given = Notes(), {}
    for parameter in parameters:
        value = parameter.read(arguments.get(parameter.keyword, parameter.default))
        orphan = parameter.parent != "INPUT" and arguments.get(parameter.parent.lower()) is None
        if not (parameter.ignored or orphan):
            given[parameter.keyword] = value
        elif value is not parameter.default and (parameter.default is None or value != parameter.default):
            notes.warn(
                tr("The keyword {keyword} has no effect in this call of {name}.", keyword=parameter.keyword, name=name)
            )
    trees, second, path = given.pop("trees"), given.get("survey"), given.pop("output", None)
    if second is not None:
        given["survey"] = lambda: replace(source_of(second), name=str(second.attrs.get("name", "survey")))
    if given.get("block_layer") is not None:
        given["block_layer"] = partial(boundaries_of, given["block_layer"], given["block_name"], trees)
    read = lines_of if parameters[0].kind is Kind.TREES_OR_LINES else source_of
    request = Request(read(trees), notes=notes, **given)
    results = Results(analyses.analyse(name, request), request.survey, trees, second=second)
    if path is not None:
        write_image(path, results["OUTPUT"], results.crs)
    return results


def _docstring(description: str, parameters: Sequence[Parameter], outputs: Sequence[Output]) -> str:
    """Put the parameters and results between an analysis's description and its example, as NumPy's style has them."""
    summary, heading, example = description.partition("Examples\n")
    taken = [line for parameter in parameters if not parameter.ignored for line in _parameter_lines(parameter)]
    ignored = ", ".join(parameter.keyword for parameter in parameters if parameter.ignored)
    if ignored:
        taken += [fill(ignored, 100), "    Accepted, but without effect here. A note says so."]
    given = [line for output in (*outputs, shared.FINDING) for line in _output_lines(output)]
    given += ["results.notes : list of str", "    The warnings, and what was used and left out. They are not printed."]
    parts = ["Parameters", "----------", *taken, "", "Returns", "-------", *given, "", heading + example]
    return summary + "\n".join(parts)


def _parameter_lines(parameter: Parameter) -> Iterator[str]:
    kind = "path of a GeoTIFF" if parameter.kind is Kind.RASTER else parameter.kind.value
    text = f"{parameter.label}. {parameter.help}"
    if parameter.options:
        default = next(word for word, member in parameter.words.items() if member is parameter.default)
        kind = f'word or number, default "{default}"'
        labels = (f'"{word}" ({member.value}): {parameter.options[member]}' for word, member in parameter.words.items())
        text += f" {'; '.join(labels)}."
    elif parameter.default not in (None, "", ()):
        kind += f", default {parameter.default}"
    yield f"{parameter.keyword} : {kind}"
    yield _indented(text)


def _output_lines(output: Output) -> Iterator[str]:
    if output.kind is Kind.REPORT:
        yield "results.write_report(path)"
    elif output.name in _ATTRIBUTES:
        yield f"results.{_ATTRIBUTES[output.name]} : {output.kind.value}"
    elif output.kind is Kind.NUMBER:  # It is there only for a model to branch on.
        return
    else:
        yield f'results["{output.name}"] : {output.kind.value}'
    yield _indented(f"{output.label}. {output.help}")


def _indented(text: str) -> str:
    return fill(text.strip(), 100, initial_indent="    ", subsequent_indent="    ")


globals().update({name: _function(name) for name in analyses.names()})
__all__ += analyses.names()

if TYPE_CHECKING:  # A type checker cannot see the functions that are made above.

    def __getattr__(name: str) -> Callable[..., Results]: ...
