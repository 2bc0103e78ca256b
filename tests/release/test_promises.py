"""What was written against a release, or stored with it, still works and still gives its numbers."""

import json
import os
import shutil
from fnmatch import fnmatch
from pathlib import Path

import pytest
import recording
from corrections import AS_RELEASED, CORRECTED, REWORDED
from qgis.core import QgsApplication, QgsProject, QgsVectorLayer

from scripts import ROOT

HERE = Path(__file__).parent
# The first release was recorded on raw points, with its sentences. Later ones are recorded on fitted layers, without.
RELEASES = FIRST, *LATER = list(recording.JOBS)


def promised(part, release=FIRST):
    return json.loads((HERE / release / f"{part}.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """A copy of each release's files, since to open a GeoPackage is to touch it."""
    copies = tmp_path_factory.mktemp("release")
    return {release: shutil.copytree(HERE / release, copies / release) for release in RELEASES}


@pytest.fixture
def folder(folders):
    return folders[FIRST]


def differences(was, now, path):
    """The paths at which something that a release had is gone or changed. What was added is no difference."""
    if any(fnmatch(path, pattern) for pattern in (*CORRECTED, *REWORDED)):
        return []
    if isinstance(was, dict) and isinstance(now, dict):
        return [own for key in was for own in differences(was[key], now.get(key, "absent"), f"{path}/{key}")]
    if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        return [own for pair in zip(was, now) for own in differences(*pair, path)]
    same = now == (pytest.approx(was, rel=1e-4, abs=1e-7) if isinstance(was, float) else was)
    return [] if same else [f"{path}: {was} -> {now}"]


@pytest.mark.parametrize(("release", "name"), [(one, name) for one in RELEASES for name in promised("algorithms", one)])
def test_parameters_defaults_choices_and_outputs(release, name):
    was = promised("algorithms", release)[name]
    now = recording.interface(QgsApplication.processingRegistry().algorithmById(f"plantation:{name}"))
    for key, parameter in now["parameters"].items():
        old = was["parameters"].get(key)
        if old is None:
            assert parameter["optional"], f"{key} is new, so older models lack it"
            continue
        if "choices" in old:
            parameter["choices"] = parameter["choices"][: len(old["choices"])]
        parameter["optional"] = parameter["optional"] and old["optional"]
    assert differences(was, now, name) == []


@pytest.mark.parametrize("release", RELEASES)
def test_the_signatures_in_frames(release):
    python = Path(os.environ.get("FRAMES_PYTHON", ROOT / "build/env/frames/bin/python"))
    if not python.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("make test builds the Python that has GeoPandas")
    was, now = promised("frames", release), recording.signatures(python)
    for name, parameters in was.items():
        own = {parameter[0]: parameter for parameter in now[name]}
        any_keyword = any(kind == "VAR_KEYWORD" for _, kind, _ in now[name])
        for place, parameter in enumerate(parameters):
            if parameter[1] == "VAR_KEYWORD":
                assert any_keyword or {keyword for keyword, _, _ in was["Options"]} <= set(own), name
            else:
                assert (own[parameter[0]] if parameter[1] == "KEYWORD_ONLY" else now[name][place]) == parameter, name
        old = {parameter[0] for parameter in parameters}
        assert [key for key, kind, default in now[name] if default == "required" and key not in old | {"options"}] == []


@pytest.mark.parametrize("job", recording.JOBS[FIRST])
def test_every_field_number_sentence_and_style(folder, job):
    algorithm, estate, parameters = recording.JOBS[FIRST][job]
    now = recording.outcome(algorithm, recording.trees(folder, estate), {**parameters, **AS_RELEASED.get(job, {})})
    assert differences(promised("jobs")[job], now, job) == []


@pytest.mark.parametrize(("release", "job"), [(one, job) for one in LATER for job in recording.JOBS[one]])
def test_every_name_field_and_number_from_a_fitted_layer(folders, release, job):
    now = recording.numbers(folders[release], *recording.JOBS[release][job])
    assert differences(promised("jobs", release)[job], now, f"{release} {job}") == []


@pytest.mark.parametrize("estate", recording.CURVED)
def test_a_seed_still_simulates_the_same_curved_rows(folders, estate):
    now = recording.contents(recording.run("simulate", recording.CURVED[estate])["OUTPUT"])
    was = recording.contents(recording.trees(folders["1.1.0"], estate), ["fid"])
    simulated = {name: cells for name, cells in was["cells"].items() if not name.startswith("grid_")}
    assert differences(simulated, now["cells"], "simulate") == []


@pytest.mark.parametrize("estate", recording.ESTATES)
def test_a_seed_still_simulates_the_same_estate(folder, estate):
    now = recording.contents(recording.run("simulate", recording.ESTATES[estate])["OUTPUT"])
    was = recording.contents(recording.trees(folder, estate), ["fid"])
    assert differences(was["cells"], now["cells"], "simulate") == []


@pytest.mark.parametrize(
    ("file", "job"),
    [
        *(("fitted.gpkg", f"{name} triangular") for name in ("clustering", "hotspots", "distanceclass", "correlogram")),
        ("strays.shp", "clustering strays"),
    ],
)
def test_a_fitted_layer_keeps_its_numbering_and_gives_the_same_numbers(folder, file, job, tmp_path):
    algorithm, _, parameters = recording.JOBS[FIRST][job]
    layer, report = QgsVectorLayer(str(folder / file)), tmp_path / "report.html"
    parameters = {**parameters, **AS_RELEASED.get(job, {})}
    was, now = promised("jobs")[job], recording.outcome(algorithm, layer, parameters)
    for own in (was, now):
        for output in own.values():
            if isinstance(output, dict):
                # The input's own fields are not recorded, and these are now among them.
                for part in ("fields", "cells"):
                    output[part] = {name: cell for name, cell in output[part].items() if not name.startswith("grid_")}
    assert differences(was, now, job) == []
    recording.run(algorithm, {"INPUT": layer, **parameters, "REPORT": str(report)})
    assert "grid_row and grid_col fields" in report.read_text(encoding="utf-8")


def test_a_styled_result_opens_whole_and_prints_with_its_finding(folder, tmp_path):
    from installing import pdf_text

    layer = QgsVectorLayer(str(folder / "hotspots.gpkg"), "result")
    assert recording.contents(layer) == promised("styled")
    try:
        QgsProject.instance().addMapLayer(layer)
        recording.run("reportmap", {"LAYERS": [layer], "OUTPUT": str(tmp_path / "map.pdf")})
    finally:
        QgsProject.instance().clear()
    assert promised("jobs")["hotspots square"]["FINDING"] in pdf_text(tmp_path / "map.pdf")


@pytest.mark.parametrize("release", LATER)
def test_a_styled_layer_and_a_reports_project_open_whole(folders, release):
    folder = folders[release]
    assert recording.contents(QgsVectorLayer(str(folder / "styled.gpkg"))) == promised("styled", release)
    assert recording.project_contents(folder / "report" / "estate_report.qgz") == promised("project", release)


@pytest.mark.parametrize("release", RELEASES)
def test_a_users_saved_model_runs(folders, release):
    assert differences(promised("model", release), recording.model_outcome(folders[release]), "model") == []


def test_rounding_noise_is_not_recorded():
    assert differences(recording.digest([0.0] * 400), recording.digest([3e-15, -1e-14] * 200), "noise") == []


def test_a_difference_is_noticed():
    was = promised("jobs")["clustering square"]
    now = json.loads(json.dumps(was))
    now["SUMMARY"]["cells"]["join_exp"][0] *= 1.001
    del now["SUMMARY"]["fields"]["iso_obs"]
    now["OUTPUT"]["fields"]["added"] = "text"
    assert len(differences(was, now, "clustering square")) == 2
