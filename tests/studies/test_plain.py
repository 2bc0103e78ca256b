"""Every analysis, output and chart without QGIS, so that the oldest NumPy, SciPy and matplotlib can run them."""

import copy
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from plantation_lattice.analyses import analyse
from plantation_lattice.analyses.automodel import Method, Model, Terms
from plantation_lattice.analyses.request import Request
from plantation_lattice.core.geometry.polygons import to_wkb
from plantation_lattice.core.options import Pattern
from plantation_lattice.core.simulation.design import Design, Stand
from plantation_lattice.core.simulation.estate import simulate
from plantation_lattice.report.findings import Chart, Layer
from plantation_lattice.report.html import render
from scripts import ROOT, plain
from support import read_data

# Each case's own parameters. Its analysis is the first word of its name.
CASES = {
    "fitlattice": {},
    "rasterise": {},
    "rasterise_sites": {"layout": 1},
    "clustering": {},
    "hotspots": {},
    "scan": {},
    "distanceclass": {},
    "rowruns": {},
    "latticevariance": {},
    "correlogram": {},
    "patternscale": {},
    "automodel": {},
    "spread": {"later_field": "health_2"},
    "progress": {},
    "spacing": {},
    "linepattern": {"bearing_field": "fall", "directed": True},
    "estatereport": {},
    "matchsurvey": {},
}
MEASURED = ("rasterise", "hotspots", "scan", "latticevariance", "correlogram", "patternscale", "automodel")

# These describe, and test nothing.
UNTESTED = ("fitlattice", "rasterise", "rasterise_sites", "matchsurvey")


def significant(analysis, findings):
    """Whether a test is significant. None for an analysis that is no test, which must have no p-value either."""
    assert (findings.p_value is None) == (analysis in UNTESTED)
    return None if analysis in UNTESTED else bool(findings.p_value < 0.05)


@cache
def fitted(name):
    if name == "example":
        source = plain.example()
    elif name == "palms":
        data = read_data("oilpalm_health.csv")
        source = plain.source_of(
            name, {"health": data["health"].astype(object)}, np.column_stack([data["x"], data["y"]])
        )
    else:
        trees = simulate([Stand(Design(Pattern[name], 18, 24, 4.0, azimuth=70, error=0.04, empty=0.05))], 3)
        columns = {"sick": trees.sick, "health_2": trees.sick_later, "growth": trees.growth}
        source = plain.source_of(name, {key: 1.0 * values for key, values in columns.items()}, trees.planting.xy)
    survey = Request(source).survey
    assert survey.lattice.blocks
    return survey


def complete(case, name, field, present="", **given):
    """The findings, once every output has been made and every chart drawn."""
    survey = copy.deepcopy(fitted(name))
    if case == "progress":
        field, given = "", {"fields": [field, "health_2"]}
    if case == "linepattern":  # the affected trees fall, about north-east
        down = survey.source.column(field) == (float(present) if present.isdigit() else present)
        fall = np.where(down, np.random.default_rng(0).uniform(0, 90, len(down)), np.nan)
        survey = Request(plain.source_of(name, {"fall": fall}, survey.source.xy)).survey
    if case == "matchsurvey":
        given["survey"] = lambda: replace(survey.source, xy=survey.source.xy + 2.5)
    request = Request(survey.source, field=field, present=present, **CASES[case], **given)
    request.survey = survey  # Its lattice is fitted once for all the cases.
    findings = analyse(case.partition("_")[0], request)
    for make in findings.outputs.values():
        output = make()
        if not isinstance(output, Layer):
            assert np.ptp(output.image.pixels) != 0
            continue
        (count,) = {len(values) for values in output.columns.values()}
        assert not output.of_trees or count == survey.source.count
        assert output.geometry is None or len(to_wkb(output.geometry, survey.ground.to_map)) == count
    charts = [item for section in findings.sections() for item in section.items if isinstance(item, Chart)]
    if case == "estatereport":  # its maps are drawn by QGIS
        return findings
    # A report with no map of its own leads with one of the field.
    assert render(findings, survey).count("data:image/png") == len(charts) + (case.startswith(("rasterise", "correl")))
    assert charts or not isinstance(output, Layer)
    return findings


def test_no_analysis_is_left_out():
    algorithms = {path.stem for path in (ROOT / "algorithms").glob("*.py")}
    assert algorithms - set(CASES) == {"__init__", "provider", "reportmap", "simulate"}


@pytest.mark.parametrize("analysis", CASES)
def test_disease_on_the_example_estate(analysis):
    findings = complete(analysis, "example", "health", "Sick")
    assert significant(analysis, findings) is (None if analysis in UNTESTED else True)


@pytest.mark.parametrize("analysis", MEASURED)
def test_growth_on_the_example_estate(analysis):
    findings = complete(analysis, "example", "growth")
    assert significant(analysis, findings) is (None if analysis in UNTESTED else True)


@pytest.mark.parametrize("analysis", CASES)
def test_a_planting_in_rows_only(analysis):
    findings = complete(analysis, "ROWS", "sick", "1")
    assert (findings.p_value is None) == (analysis in UNTESTED)


@pytest.mark.parametrize("analysis", [name for name in CASES if name not in ("spread", "progress")])
def test_the_oil_palm_survey(analysis):
    findings = complete(analysis, "palms", "health", "Unhealthy")
    # The disease is clustered, but in no one patch.
    assert significant(analysis, findings) is (None if analysis in UNTESTED else analysis != "hotspots")
    assert analysis != "clustering" or "160 of 2,511 trees are affected" in findings.sentence


@pytest.mark.parametrize(
    "choice",
    [{kind.__name__.lower(): member} for kind in (Model, Method, Terms) for member in kind],
    ids=str,
)
def test_each_choice_of_neighbour_model(choice):
    findings = complete("automodel", "SQUARE", "growth", **choice, trend=True, covariates=("health_2",))
    assert 0 <= findings.p_value <= 1


def test_the_demo_without_qgis(tmp_path):
    done = subprocess.run([sys.executable, "-m", "scripts.plain", tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "affected trees are clustered" in " ".join(done.stdout.split())
    assert "data:image/png" in (tmp_path / "hotspots.html").read_text(encoding="utf-8")
