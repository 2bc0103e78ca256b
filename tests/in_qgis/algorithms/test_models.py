"""The ready models."""

import itertools

import numpy as np
import pytest
from installing import pdf_text
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm, QgsProject
from qgis.PyQt.QtCore import QRectF
from running import NUMBERED, ORIGIN, Log, column, data_layer, make_layer, processing, records, run, turned

from plantation_lattice.algorithms.shared.models import FOLDER
from scripts import models
from support import grid_sites

BUILDERS = models.BUILDERS


@pytest.fixture(autouse=True)
def project():
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture(scope="module")
def trees():
    row, col = grid_sites(14, 16)
    noise = np.random.default_rng(1).normal(size=len(row))
    fields = {"corner": 1 * ((row < 5) & (col < 5)), "even": 1 * (row % 2 + col % 2 == 0), "noise": 1 * (noise > 1)}
    return make_layer(
        {**fields, "healthy": 0 * row, "girth": 50 + row + noise, "row": row + 101, "col": col}, turned(row, col)
    )


def from_file(name):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(FOLDER / f"{name}.model3"))
    return model


def wiring(model):
    return {
        name: (
            step.algorithmId(),
            {key: [source.toVariant() for source in sources] for key, sources in step.parameterSources().items()},
            step.configuration(),
            sorted(step.modelOutputs()),
        )
        for name, step in model.childAlgorithms().items()
    }


@pytest.mark.parametrize("name", BUILDERS)
def test_the_files_are_what_the_script_builds_and_are_valid(name):
    saved, built = from_file(name), BUILDERS[name]()
    assert saved.validate() == (True, [])
    assert wiring(saved) == wiring(built), "run python -m scripts.models"
    offered = QgsApplication.processingRegistry().algorithmById(f"plantation:{name}")
    assert wiring(offered) == wiring(saved)
    assert all(parameter.help() for parameter in offered.parameterDefinitions() if parameter.name() != "VERBOSE_LOG")


@pytest.mark.parametrize("name", BUILDERS)
def test_the_help_lists_every_output(name, capsys):
    processing.algorithmHelp(f"plantation:{name}")
    listed = capsys.readouterr().out.partition("\nOutputs\n")[2]
    model = from_file(name)
    outputs = [output.name() for output in model.outputDefinitions()]
    assert ("report:Folder" if name == "casereport" else "map:Map") in outputs
    assert [output for output in outputs if f"{output}:" not in listed] == []


@pytest.mark.parametrize("name", BUILDERS)
def test_no_box_covers_another_in_the_designer(name):
    model = from_file(name)
    steps = model.childAlgorithms().values()
    outputs = [output for step in steps for output in step.modelOutputs().values()]
    boxes = [QRectF(part.position(), part.size()) for part in (*model.parameterComponents().values(), *steps, *outputs)]
    assert not any(box.intersects(other) for box, other in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("field", "verdict"),
    [("corner", "clustered"), ("noise", "random"), ("even", "regular"), ("healthy", "not testable")],
)
def test_the_disease_survey_always_maps_and_measures_reach_only_if_clustered(trees, field, verdict, tmp_path):
    pdf, reach = tmp_path / "map.pdf", tmp_path / "reach.html"
    parameters = {"INPUT": trees, "FIELD": field, "map:Map": str(pdf), "reach:Report": str(reach)}
    result = processing.run("plantation:diseasesurvey", parameters, feedback=Log())
    direct = run("clustering", trees, FIELD=field)
    assert direct["VERDICT"] == verdict
    assert records(result["clustering:Blocks"]) == records(direct["SUMMARY"])
    assert direct["FINDING"] in pdf_text(pdf)
    assert reach.exists() == (verdict == "clustered")


def test_the_disease_survey_maps_an_irregular_stand_and_measures_no_reach(tmp_path):
    xy = np.random.default_rng(0).random((400, 2)) * 200
    trees, reach = make_layer({"sick": 1 * (xy.sum(axis=1) < 110)}, xy + ORIGIN), tmp_path / "reach.html"
    parameters = {"INPUT": trees, "FIELD": "sick", "reach:Report": str(reach)}
    result = processing.run("plantation:diseasesurvey", parameters, feedback=Log())
    assert [block["verdict"] for block in records(result["clustering:Blocks"])] == ["clustered"]
    assert not reach.exists()


def test_the_disease_survey_gives_foci_by_the_crews_row_numbers(trees):
    result = processing.run("plantation:diseasesurvey", {"INPUT": trees, "FIELD": "corner", **NUMBERED}, feedback=Log())
    assert 101 <= int(column(result["hotspots:Foci"], "centre_row")[0]) <= 105


def test_the_yield_study_ranks_the_shapes_by_a_native_algorithm(trees, tmp_path):
    parameters = {"INPUT": trees, "FIELD": "girth", "map:Map": str(tmp_path / "map.pdf")}
    result = processing.run("plantation:yieldstudy", parameters, feedback=Log())
    assert column(result["variance:Blocks"], "verdict") == ["patchy"]
    assert result["variance:Groups"].renderer().classAttribute() == "mean"
    efforts = [shape["plots_10"] * shape["size"] for shape in records(result["rank:Shapes"]) if shape["plots_10"]]
    assert len(set(efforts)) > 3
    assert efforts == sorted(efforts)
    assert run("correlogram", trees, FIELD="girth")["FINDING"] in pdf_text(tmp_path / "map.pdf")


def test_the_yield_study_runs_on_a_table(tmp_path):
    oranges = data_layer("orange_yield.csv")
    parameters = {"INPUT": oranges, "FIELD": "yield", **NUMBERED, "map:Map": str(tmp_path / "map.pdf")}
    result = processing.run("plantation:yieldstudy", parameters, feedback=Log())
    direct = run("latticevariance", oranges, FIELD="yield", **NUMBERED)
    variances = [dict(zip(column(t, "shape"), column(t, "var_obs"))) for t in (result["rank:Shapes"], direct["TABLE"])]
    assert variances[0] == pytest.approx(variances[1])
    assert "No usable CRS" in pdf_text(tmp_path / "map.pdf")
