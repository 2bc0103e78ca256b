"""What a release promises, read from a running plugin through its public names alone.

To keep a new release's promises, add its jobs to ``JOBS`` and run this in a clean checkout of it, on the oldest QGIS:

    python3 -m tests.release.recording tests/release/VERSION FRAMES_PYTHON
"""

import csv
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
    QgsProcessingParameterFeatureSource,
    QgsProject,
    QgsVectorLayer,
)
from qgis.core import QgsProcessingModelChildParameterSource as Source

from scripts import ROOT, headless

headless.start()

import processing  # noqa: E402

ESTATES = {
    "triangular": {"LAYOUT": 2, "BLOCKS": 2, "ROWS": 14, "COLS": 20, "AZIMUTH": 63, "INCIDENCE": 0.16, "SEED": 4},
    "square": {"LAYOUT": 0, "ROWS": 18, "COLS": 24, "AZIMUTH": 110, "DISEASE": 2, "NEW_CASES": 0.12, "SEED": 2},
    "rows": {"LAYOUT": 3, "ROWS": 14, "COLS": 28, "SPACING": 2, "INCIDENCE": 0.2, "SEED": 6},
    "strays": {"LAYOUT": 0, "ROWS": 18, "COLS": 22, "STRAYS": 0.04, "DOUBLES": 0.01, "INCIDENCE": 0.15, "SEED": 5},
}
CURVED = {
    "terraces": {"LAYOUT": 4, "ROWS": 12, "COLS": 24, "DISEASE": 1, "INCIDENCE": 0.2, "SEED": 3},
    "stream": {"LAYOUT": 5, "ROWS": 12, "COLS": 24, "DISEASE": 1, "INCIDENCE": 0.2, "SEED": 8},
}
STATUS, GROWTH = {"FIELD": "health", "PRESENT": "Sick"}, {"FIELD": "growth"}
ANALYSES = {
    "fitlattice": {},
    "rasterise": GROWTH,
    "clustering": STATUS,
    "hotspots": STATUS,
    "distanceclass": {**STATUS, "MAX_LAG": 5},
    "spread": {**STATUS, "LATER_FIELD": "health_2"},
    "latticevariance": GROWTH,
    "correlogram": {**GROWTH, "MAX_LAG": 4},
    "patternscale": GROWTH,
    "automodel": GROWTH,
    "spacing": {"PERMUTATIONS": 99},
}
NUMBERED = {"ROW_FIELD": "true_row", "COL_FIELD": "true_col"}
# Each job's algorithm, estate and parameters.
FIRST_JOBS = {
    **{f"{a} {estate}": (a, estate, own) for a, own in ANALYSES.items() for estate in ("triangular", "square")},
    "clustering four": ("clustering", "square", {**STATUS, "NEIGHBOURS": 1, "TORUS": True, "SEED": 7}),
    "clustering numbered": ("clustering", "square", {**STATUS, **NUMBERED}),
    "clustering blocks": ("clustering", "triangular", {**STATUS, "BLOCK_FIELD": "true_block", "CORRECTION": 1}),
    "clustering rows": ("clustering", "rows", STATUS),
    "clustering two": ("clustering", "rows", {**STATUS, "NEIGHBOURS": 4}),
    "clustering strays": ("clustering", "strays", STATUS),
    "fitlattice rows": ("fitlattice", "rows", {}),
    "hotspots growth": ("hotspots", "square", {**GROWTH, "RADIUS": 3}),
    "hotspots strays": ("hotspots", "strays", STATUS),
    "automodel status": ("automodel", "square", {**STATUS, "TERMS": 1}),
    "automodel common": ("automodel", "triangular", {**GROWTH, "TERMS": 1, "TREND": True}),
    "patternscale status": ("patternscale", "square", STATUS),
    "latticevariance status": ("latticevariance", "square", {**STATUS, "SHAPE": 10}),
}
ROUNDS = {"FIELDS": ["health", "health_2"], "PRESENT": "Sick"}
LATER_ANALYSES = {"scan": STATUS, "rowruns": STATUS, "progress": ROUNDS, "estatereport": STATUS}
JOBS = {
    "1.0.0": FIRST_JOBS,
    "1.1.0": {
        **FIRST_JOBS,
        **{f"{a} {e}": (a, e, given) for a, given in LATER_ANALYSES.items() for e in ("triangular", "square")},
        **{f"{a} {e}": (a, e, STATUS) for a in ("clustering", "hotspots", "rowruns") for e in CURVED},
        "scan growth": ("scan", "square", GROWTH),
        "estatereport growth": ("estatereport", "square", GROWTH),
        "clustering strata": ("clustering", "square", {**STATUS, "STRATA": ["true_row"]}),
        "progress years": ("progress", "square", {**ROUNDS, "TIMES": "2022, 2024"}),
        "matchsurvey flight": ("matchsurvey", "square", {"SURVEY": "flight"}),
        "matchsurvey cases": ("matchsurvey", "square", {"SURVEY": "waypoints", "KIND": 1}),
        "linepattern fallen": ("linepattern", "fallen", {"BEARING_FIELD": "fall", "DIRECTED": True}),
    },
}
DESTINATIONS = ("sink", "rasterDestination")
_SIGNATURES = """
import inspect, json, scripts
from plantation_lattice import frames
def describe(own):
    if isinstance(own, type) and issubclass(own, Exception):
        return []
    plain = lambda value: getattr(value, "value", value) if not hasattr(value, "__dataclass_fields__") else "..."
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else plain(p.default)]
        for p in inspect.signature(own).parameters.values()
    ]
print(json.dumps({name: describe(getattr(frames, name)) for name in frames.__all__}))
"""


def signatures(python):
    """The name, kind and default of each parameter of all that ``frames`` exports."""
    return json.loads(subprocess.run([python, "-c", _SIGNATURES], cwd=ROOT, capture_output=True, check=True).stdout)


def interface(algorithm):
    """An algorithm's parameters and outputs."""

    def parameter(own):
        found = {"type": own.type(), "default": plain(own.defaultValue())}
        found["optional"] = bool(own.flags() & own.Flag.FlagOptional)
        if own.type() == "enum":
            found["choices"] = own.options()
        if own.type() == "number":
            found["range"] = [max(own.minimum(), -1e300), min(own.maximum(), 1e300)]
        return found

    return {
        "parameters": {own.name(): parameter(own) for own in algorithm.parameterDefinitions()},
        "outputs": {own.name(): own.type() for own in algorithm.outputDefinitions()},
    }


def plain(cell):
    if cell is None or (hasattr(cell, "isNull") and cell.isNull()):
        return None
    return float(f"{cell:.9g}") if isinstance(cell, float) else cell


def digest(cells):
    """A short column as it is. Of a long one, sums that any changed or moved cell would alter."""
    if len(cells) <= 12:
        return cells
    if all(abs(cell) < 1e-9 for cell in cells if isinstance(cell, (int, float))):
        # It is rounding noise, which differs between processors, and which the root below would magnify.
        cells = [0.0 if isinstance(cell, float) else cell for cell in cells]
    weights = [1 + index % 97 / 97 for index in range(len(cells))]
    sums = Counter()
    for cell, weight in zip(cells, weights):
        if isinstance(cell, (int, float)):
            sums["sum"] += weight * cell
            sums["size"] += weight * abs(cell) ** 0.5
        else:
            sums[str(cell)] += weight
    return {key: plain(value) for key, value in sorted(sums.items())}


def unworded(cell):
    """A cell, unless it is a sentence. A code such as "not testable" is a promise, and a sentence is not."""
    return "sentence" if isinstance(cell, str) and len(cell.split()) > 3 else plain(cell)


def style(layer):
    """The field that colours a layer, and each class's value and colour."""
    renderer = layer.renderer() if layer.isSpatial() else None
    if renderer is None or renderer.type() == "singleSymbol":
        return None
    if renderer.type() == "categorizedSymbol":
        classes = [[str(plain(own.value()) or ""), own.symbol().color().name()] for own in renderer.categories()]
    else:
        classes = [[own.label().split(" (")[0], own.symbol().color().name()] for own in renderer.ranges()]
    return [renderer.classAttribute(), classes]


def contents(output, skip=(), read=plain):
    """The fields, cells, place and style of one output."""
    if isinstance(output, str):
        from osgeo import gdal

        raster = gdal.Open(output)
        pixels = raster.ReadAsArray().ravel().tolist()
        return {
            "place": list(map(plain, raster.GetGeoTransform())),
            "cells": {"pixels": digest(list(map(_finite, pixels)))},
        }
    features = list(output.getFeatures())
    own = [field for field in output.fields() if field.name() not in skip]
    areas = [plain(feature.geometry().area()) if feature.hasGeometry() else None for feature in features]
    return {
        "fields": {field.name(): "number" if field.isNumeric() else "text" for field in own},
        "cells": {field.name(): digest([read(feature[field.name()]) for feature in features]) for field in own},
        "place": digest(areas),
        "style": style(output),
    }


def _finite(number):
    return number if number == number else None


def trees(folder, estate):
    return QgsVectorLayer(f"{folder / 'estates.gpkg'}|layername={estate}", estate)


def run(algorithm, parameters):
    definitions = QgsApplication.processingRegistry().algorithmById(f"plantation:{algorithm}").parameterDefinitions()
    outputs = {d.name(): "TEMPORARY_OUTPUT" for d in definitions if d.type() in DESTINATIONS}
    return processing.run(f"plantation:{algorithm}", {**outputs, **parameters}, feedback=QgsProcessingFeedback())


def outcome(algorithm, layer, parameters):
    """All that a run returns."""
    results = run(algorithm, {"INPUT": layer, **parameters})
    scalars = ("FINDING", "P_VALUE", "VERDICT", "LATTICES")
    skip = layer.fields().names()
    return {name: plain(own) if name in scalars else contents(own, skip) for name, own in results.items()}


def numbers(folder, algorithm, estate, parameters):
    """The names, fields and numbers that a run on a fitted layer returns, without its sentences and styles."""
    layer = trees(folder, estate)
    skip = [name for name in layer.fields().names() if not name.startswith("grid_")]
    with tempfile.TemporaryDirectory() as scratch:
        inputs = {"INPUT": layer, **({"FOLDER": scratch} if algorithm == "estatereport" else {})}
        inputs.update({"SURVEY": trees(folder, parameters["SURVEY"])} if "SURVEY" in parameters else {})
        results = run(algorithm, {**parameters, **inputs})
        found = {name: _output(name, result, skip) for name, result in results.items()}
    if algorithm == "fitlattice":  # It fits afresh, and the numbering of a fresh fit is no promise.
        return {name: {"fields": one["fields"]} if isinstance(one, dict) else "given" for name, one in found.items()}
    return found


def _output(name, result, skip):
    if name in ("FINDING", "FOLDER"):
        return "given"
    if name in ("P_VALUE", "VERDICT", "LATTICES"):
        return plain(result)
    if not isinstance(result, str) or result.endswith(".tif"):
        return {part: found for part, found in contents(result, skip, unworded).items() if part != "style"}
    found = {"file": Path(result).name}
    if result.endswith(".gpkg"):
        from osgeo import ogr

        tables = [table.GetName() for table in ogr.Open(result) if table.GetName() != "layer_styles"]
        found.update({table: _output(table, QgsVectorLayer(f"{result}|layername={table}"), skip) for table in tables})
    if result.endswith(".csv"):
        with open(result, encoding="utf-8-sig", newline="") as file:
            lines = list(csv.DictReader(file))
        found.update(fields=dict.fromkeys(lines[0], "text"), lines=len(lines))
    return found


def project_contents(path):
    """The layers of a report's project, and the items on the pages of its layouts."""
    project = QgsProject()
    assert project.read(str(path))
    layouts = {}
    for layout in project.layoutManager().printLayouts():
        items = [item for item in layout.items() if hasattr(item, "uuid")]
        maps = [item for item in items if hasattr(item, "keepLayerSet")]
        layouts[layout.name()] = {
            "pages": layout.pageCollection().pageCount(),
            "items": len(items),
            "maps": sorted(sorted(layer.name() for layer in item.layers()) for item in maps),
        }
    return {"layers": {layer.name(): contents(layer) for layer in project.mapLayers().values()}, "layouts": layouts}


def users_model():
    """Fit, test and map, as a user would wire it in the designer."""
    model = QgsProcessingModelAlgorithm("My survey", "Mine")
    model.addModelParameter(QgsProcessingParameterFeatureSource("trees", "Trees"), QgsProcessingModelParameter("trees"))
    status = {name: Source.fromStaticValue(value) for name, value in {**STATUS, "NEIGHBOURS": 1}.items()}
    fitted = {"INPUT": Source.fromChildOutput("fitlattice", "OUTPUT"), **status}
    steps = {
        "fitlattice": ({"INPUT": Source.fromModelParameter("trees"), "PATTERN": Source.fromStaticValue(1)}, "SITES"),
        "clustering": (fitted, "SUMMARY"),
        "hotspots": ({**fitted, "RADIUS": Source.fromStaticValue(3), "CORRECTION": Source.fromStaticValue(1)}, "CELLS"),
        "scan": ({**fitted, "SIDE": Source.fromStaticValue(1)}, "FOCI"),
        "rowruns": (fitted, "OUTPUT"),
    }
    for name, (sources, output) in steps.items():
        step = QgsProcessingModelChildAlgorithm(f"plantation:{name}")
        step.setChildId(name)
        given = (own for own in step.algorithm().parameterDefinitions() if not own.isDestination())
        defaults = {own.name(): Source.fromStaticValue(own.defaultValue()) for own in given}
        for parameter, default in defaults.items():
            step.addParameterSources(parameter, [sources.get(parameter, default)])
        kept = QgsProcessingModelOutput(output)
        kept.setChildId(name)
        kept.setChildOutputName(output)
        step.setModelOutputs({output: kept})
        model.addChildAlgorithm(step)
    model.updateDestinationParameters()
    return model


def model_outcome(folder):
    """The layers that the saved model makes."""
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(folder / "survey.model3"))
    assert model.validate() == (True, [])
    outputs = {own.name(): "TEMPORARY_OUTPUT" for own in model.destinationParameterDefinitions()}
    results = processing.run(model, {"trees": trees(folder, "square"), **outputs}, feedback=QgsProcessingFeedback())
    return {name: contents(results[name]) for name in outputs}


def store_estates(folder):
    """Write the estates as fitted layers, and two later surveys and a windthrow on the square one."""

    def store(name, layer):
        target = f"ogr:dbname='{folder / 'estates.gpkg'}' table=\"{name}\" (geom)"
        processing.run("native:fixgeometries", {"INPUT": layer, "OUTPUT": target})

    def native(name, layer, **parameters):
        return processing.run(f"native:{name}", {"INPUT": layer, "OUTPUT": "memory:", **parameters})["OUTPUT"]

    made = {estate: run("simulate", parameters)["OUTPUT"] for estate, parameters in {**ESTATES, **CURVED}.items()}
    for estate, layer in made.items():
        store(estate, run("fitlattice", {"INPUT": layer})["OUTPUT"])
    shift = "translate($geometry, 1.5 + sin($id * 11) / 3, -2 + cos($id * 7) / 3)"
    moved = native("geometrybyexpression", made["square"], OUTPUT_GEOMETRY=2, EXPRESSION=shift)
    moved = native("multiparttosingleparts", moved)
    store("flight", native("extractbyexpression", moved, EXPRESSION="$id % 17 != 0"))
    store("waypoints", native("extractbyexpression", moved, EXPRESSION="health_2 = 'Sick'"))
    fall = "if(health_2 = 'Sick', 20 + $id * 37 % 70, NULL)"
    store("fallen", native("fieldcalculator", made["square"], FIELD_NAME="fall", FORMULA=fall))


def record(folder, frames_python):
    folder.mkdir()
    store_estates(folder)
    run("scan", {"INPUT": trees(folder, "square"), **STATUS, "OUTPUT": str(folder / "styled.gpkg")})
    report = run("estatereport", {"INPUT": trees(folder, "square"), **STATUS, "FOLDER": str(folder / "report")})
    for name in ("OUTPUT", "CREW_CSV", "CREW_GPX"):
        Path(report[name]).unlink()
    users_model().toFile(str(folder / "survey.model3"))
    algorithms = QgsApplication.processingRegistry().providerById("plantation").algorithms()
    promises = {
        "algorithms": {one.name(): interface(one) for one in sorted(algorithms, key=lambda one: one.name())},
        "frames": signatures(frames_python),
        "jobs": {name: numbers(folder, *job) for name, job in JOBS[folder.name].items()},
        "model": {name: {"fields": layer["fields"]} for name, layer in model_outcome(folder).items()},
        "styled": contents(QgsVectorLayer(str(folder / "styled.gpkg"))),
        "project": project_contents(report["PROJECT"]),
    }
    for part, found in promises.items():
        lines = (f"{json.dumps(name)}: {json.dumps(one, ensure_ascii=False)}" for name, one in found.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve(), sys.argv[2])
