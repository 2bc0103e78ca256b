"""Each folder imports only what docs/architecture.md allows it, at the top of a module or inside a function."""

import ast
import re
from collections import Counter

import pytest

from scripts import PACKAGE, ROOT

FOLDERS = ("ui", "algorithms", "host", "analyses", "report", "survey", "core")
ORDER = ("__init__", "plugin", *FOLDERS)
# The top __init__ is QGIS's entry point, and names its types. test_frames.py imports it where there is no QGIS.
QGIS_SIDE = ("__init__", "plugin", "ui", "algorithms", "host")
QGIS = {"qgis", "processing", "PyQt5", "PyQt6", "sip", "osgeo"}
GEOPANDAS = {"geopandas", "pandas", "shapely", "pyproj", "rasterio"}
# The analyses that gather what others find, and so may import them.
GATHERERS = {"progress", "estatereport"}
FRAMES_SIDE = {"frames", "report.dataframe_results", "survey.dataframe_source"}


def imported(module, text):
    """The dotted names that a module imports. The plugin's own start with PACKAGE."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [PACKAGE, *module.split(".")][: -node.level] if node.level else []
            yield from (".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names)


def imports_of(module, text, modules):
    """The plugin's modules, and the other packages, that a module imports."""
    inner, others = set(), set()
    for name in imported(module, text):
        top, *parts = name.split(".")
        if top != PACKAGE:
            others.add(top)
            continue
        stems = [".".join(parts[:end]) for end in range(len(parts), 0, -1)]
        inner.add(next((one for stem in stems for one in (stem, f"{stem}.__init__") if one in modules), "__init__"))
    return inner, others


@pytest.fixture(scope="module")
def texts():
    paths = [*ROOT.glob("*.py"), *(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))]
    paths.remove(ROOT / "setup.py")
    return {".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8") for path in paths}


@pytest.fixture(scope="module")
def graph(texts):
    return {name: imports_of(name, text, texts) for name, text in texts.items()}


def folder_of(module):
    return module.partition(".")[0]


def analysis_of(module):
    parts = module.split(".")
    return parts[1] if parts[0] == "analyses" and len(parts) > 2 else None


def rank(module):
    """Frames stands beside the QGIS side, so it may import only what lies below all of that."""
    return ORDER.index("host" if module == "frames" else folder_of(module))


def upward(graph):
    return {
        module
        for module, (inner, _) in graph.items()
        if any(rank(other) <= rank(module) for other in inner if folder_of(other) != folder_of(module))
    }


def between_analyses(graph):
    return {
        module
        for module, (inner, _) in graph.items()
        if folder_of(module) == "analyses"
        and analysis_of(module) not in GATHERERS
        and set(map(analysis_of, inner)) - {None, analysis_of(module)}
    }


def stray_qgis(graph):
    return {module for module, (_, others) in graph.items() if others & QGIS and folder_of(module) not in QGIS_SIDE}


def stray_matplotlib(graph):
    low = ("core", "survey")
    return {module for module, (_, others) in graph.items() if "matplotlib" in others and folder_of(module) in low}


def stray_geopandas(graph):
    return {
        module for module, (inner, others) in graph.items() if others & GEOPANDAS or inner & FRAMES_SIDE
    } - FRAMES_SIDE


def unused(graph):
    """Modules of an analysis that its entry does not reach."""
    members = set(filter(analysis_of, graph))
    waiting = [
        f"analyses.{name}.{part}" for name in set(map(analysis_of, members)) for part in ("__init__", "findings")
    ]
    reached = set()
    while waiting:
        module = waiting.pop()
        reached.add(module)
        waiting += [name for name in graph[module][0] - reached if analysis_of(name) == analysis_of(module)]
    return members - reached


def test_the_order_is_that_of_the_manual():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert tuple(re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE)) == FOLDERS
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {*FOLDERS, "scripts"}


@pytest.mark.parametrize("rule", [upward, between_analyses, stray_qgis, stray_matplotlib, stray_geopandas, unused])
def test_no_module_breaks_the_rule(graph, rule):
    assert rule(graph) == set()


@pytest.mark.parametrize(
    ("rule", "module", "line"),
    [
        (upward, "core.lattice.extra", "from ...survey.source import Source"),
        (upward, "core.extra", "from .. import report"),
        (upward, "algorithms.extra", "import plantation_lattice.ui.panel"),
        (upward, "frames", "from .host import reader"),
        (between_analyses, "analyses.spread.extra", "from ..hotspots.foci import anything"),
        (between_analyses, "analyses.spread.extra", "from .. import hotspots"),
        (between_analyses, "analyses.spread.extra", "from ..progress import curves"),
        (between_analyses, "analyses.request", "from .spread import analyse"),
        (stray_qgis, "report.extra", "from qgis.PyQt import QtCore"),
        (stray_qgis, "frames", "from osgeo import gdal"),
        (stray_matplotlib, "survey.extra", "import matplotlib.colors as colours"),
        (stray_geopandas, "core.extra", "import shapely"),
        (stray_geopandas, "host.extra", "from ..survey import dataframe_source"),
        (stray_geopandas, "report.extra", "from .dataframe_results import Results"),
        (unused, "analyses.spread.extra", "from . import risk"),
    ],
)
def test_a_breach_inside_a_function_is_found(graph, rule, module, line):
    breached = {**graph, module: imports_of(module, f"def late():\n    {line}", graph)}
    assert rule(breached) - rule(graph) == {module}


def unportable_calls(text):
    """The calls whose result depends on the version of NumPy or SciPy, or on the processor."""
    found = []
    for call in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call)):
        name = getattr(call.func, "attr", getattr(call.func, "id", ""))
        stable = any(keyword.arg == "kind" and ast.unparse(keyword.value) == "'stable'" for keyword in call.keywords)
        if (name == "argsort" and not stable) or re.fullmatch("(csr|csc|coo)_(matrix|array)", name):
            found.append(name)
    return found


def test_sorts_are_stable_and_sparse_matrices_are_built_in_one_place(texts):
    assert [name for name, text in texts.items() if unportable_calls(text)] == ["core.graph.sparse"]
    assert unportable_calls("np.argsort(a); a.argsort(kind='stable'); csr_matrix(b)") == ["argsort", "csr_matrix"]


def unfilled_texts(text):
    """The texts whose placeholders are not the keywords that they are given, which fails only when they are shown."""
    found = []
    for call in (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Call)):
        given = {keyword.arg for keyword in call.keywords}
        if getattr(call.func, "id", "") == "tr" and given and None not in given:
            literal = call.args[0].value
            found += [literal] * (set(re.findall(r"{(\w+)", literal)) != given)
    return found


def test_every_text_is_given_its_placeholders(texts):
    assert [literal for text in texts.values() for literal in unfilled_texts(text)] == []
    assert unfilled_texts('tr("{a} of {b:,}", a=1, c=2); tr("{a:.{n}f}", a=1, n=2)') == ["{a} of {b:,}"]


def test_no_two_classes_share_a_name(texts):
    nodes = (node for text in texts.values() for node in ast.walk(ast.parse(text)))
    counts = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == ["Algorithm"]
