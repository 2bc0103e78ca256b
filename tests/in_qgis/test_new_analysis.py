"""An analysis is one folder and one algorithm file. Everything else follows from them, as the architecture says."""

import os
import shutil
import subprocess
import sys

import pytest

from scripts import ROOT

FILES = {
    "analyses/tally/__init__.py": '''
"""Count the trees above a level."""
from .. import parameters as shared

LEVEL = shared.number("LEVEL", "Level", "Trees above it are counted.", 0)
PARAMETERS = (*shared.ANY_SURVEY, LEVEL)
OUTPUTS = (shared.Output(shared.Kind.TREES, "OUTPUT", "Trees", "The trees, with above."),)
''',
    "analyses/tally/findings.py": """
from ...report.findings import Findings, Layer
from . import LEVEL

def analyse(request):
    above = 1 * (request.values().data > request[LEVEL])
    outputs = {"OUTPUT": lambda: Layer({"above": above}, of_trees=True)}
    return request.complete(Findings("Tally", f"{above.sum()} are above.", outputs))
""",
    "algorithms/tally.py": """
from .shared.base import Analysis, Texts

class Algorithm(Analysis):
    def texts(self):
        return Texts("Tally", "count", "How many trees are above a level?", question="How many are above?")
""",
}
IN_QGIS = """
from scripts import headless, reference
headless.start()
import processing
from plantation_lattice.ui.form import questions
trees = processing.run("plantation:simulate", {"LAYOUT": 0, "ROWS": 4, "COLS": 5, "GAPS": 0, "OUTPUT": "memory:"})
given = {"INPUT": trees["OUTPUT"], "FIELD": "true_row", "LEVEL": 3, "OUTPUT": "memory:"}
print(processing.run("plantation:tally", given)["FINDING"], questions()[-1].text, "Trees above it" in reference.page())
"""
IN_FRAMES = """
import scripts
from plantation_lattice import frames
trees = frames.simulate([frames.Stand(frames.Design(rows=4, cols=5))])["OUTPUT"]
print(frames.tally(trees, "true_row", level=2).finding, "Trees above it" in frames.tally.__doc__)
"""


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    copy = tmp_path_factory.mktemp("new") / "plugin"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "dist", "tests", "images"))
    (copy / "analyses" / "tally").mkdir()
    for name, text in FILES.items():
        (copy / name).write_text(text)
    return copy


def printed(python, script, checkout, **options):
    done = subprocess.run([python, "-c", script], cwd=checkout, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout.strip()


def test_it_is_in_the_toolbox_the_panel_and_the_reference(checkout):
    assert printed(sys.executable, IN_QGIS, checkout) == "5 are above. How many are above? True"


def test_it_is_a_function_of_frames(checkout, frames_python):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    assert printed(frames_python, IN_FRAMES, checkout, env=clean) == "10 are above. True"
