"""Empty QGIS profiles outside the checkout, for tests that start QGIS's own programs."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts import package

# No test may reach the network: no news feed, version check, font download or plugin repository.
OFFLINE = """\
[qgis]
checkVersion=false
allowVersionCheck=false

[core]
NewsFeed\\httpsfeedqgisorg\\disabled=true
httpsfeedqgisorg\\disabled=true

[app]
plugin_installer\\checkOnStart=false
news-feed\\items\\httpsfeedqgisorg\\disabled=true

[fonts]
downloadMissingFonts=false

[plugins]
automatically-check-for-updates=false

[plugin-manager]
automatically-check-for-updates=false

[PythonPlugins]
processing=true
db_manager=false
MetaSearch=false
grassprovider=false
sagaprovider=false
otbprovider=false
"""

# Where a QGIS from conda-forge finds its parts, and whether PROJ may download.
INHERITED = (
    "GDAL_DATA",
    "GDAL_DRIVER_PATH",
    "PROJ_DATA",
    "PROJ_NETWORK",
    "PYTHONPATH",
    "QGIS_PREFIX_PATH",
    "QT_PLUGIN_PATH",
)
PROGRAMS = Path(sys.base_prefix) / "bin"


def program(*names):
    """Return the first of these programs that is installed. Skip the test if none is, except in CI."""
    for name in names:
        if path := shutil.which(name):
            return path
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[-1]} is not installed")


def qgis_program(*names):
    """Return a program of the QGIS that this Python imports, where several are installed."""
    return program(*(str(PROGRAMS / name) for name in names), *names)


class Profile:
    """A home folder with nothing in it but QGIS's default profile."""

    def __init__(self, home):
        self.home = home
        self.root = home / "config"
        folder = self.root / "profiles" / "default"
        self.plugins = folder / "python" / "plugins"
        self.plugins.mkdir(parents=True)
        (folder / "QGIS").mkdir()
        for major in (3, 4):
            (folder / "QGIS" / f"QGIS{major}.ini").write_text(OFFLINE)
        (home / "run").mkdir(mode=0o700)
        self.environment = {
            **{name: os.environ[name] for name in INHERITED if name in os.environ},
            "PATH": f"{PROGRAMS}:/usr/local/bin:/usr/bin:/bin",
            "LANG": "C.UTF-8",
            "HOME": str(home),
            "TMPDIR": str(home / "run"),
            "XDG_RUNTIME_DIR": str(home / "run"),
            "QGIS_CUSTOM_CONFIG_PATH": str(self.root),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }

    def process(self, *arguments):
        """Run qgis_process. Debian 12's wrapper passes it a flag that it rejects, so the program itself comes first."""
        return subprocess.run(
            [qgis_program("qgis_process.bin", "qgis_process"), *map(str, arguments)],
            env={**self.environment, "QT_QPA_PLATFORM": "offscreen"},
            cwd=self.home,
            capture_output=True,
            text=True,
            timeout=300,
        )

    def tour(self, script, **variables):
        """Start the real window on a virtual screen, run a tour in it, and return what that saw."""
        helpers, out = Path(__file__).parent, self.home / "out"
        out.mkdir(exist_ok=True)
        (out / "seen.json").unlink(missing_ok=True)
        starter = self.home / "start.py"
        starter.write_text(f"import sys\nsys.path.append({str(helpers)!r})\nimport {Path(script).stem}\n")
        command = [program("xvfb-run"), "-a", "-s", "-screen 0 1920x1200x24", qgis_program("qgis"), "--nologo"]
        command += ["--noversioncheck", "--profiles-path", self.root, "--code", starter]
        tour_variables = {"TOUR_OUT": str(out), "TOUR_ZIP": str(package.build(self.home)), **variables}
        done = subprocess.run(
            command,
            env={**self.environment, **tour_variables},
            cwd=self.home,
            capture_output=True,
            text=True,
            timeout=1800,
        )
        assert (out / "seen.json").exists(), done.stderr
        seen = json.loads((out / "seen.json").read_text())
        assert not seen["failures"], "\n".join(seen["failures"] + seen["log"] + seen["boxes"])
        return {**seen, "out": out, "exit": done.returncode, "stderr": done.stderr}

    def without(self, *packages):
        """Make QGIS's Python fail to find these packages."""
        folder = self.home / "site"
        folder.mkdir(exist_ok=True)
        (folder / "sitecustomize.py").write_text(f"import sys\nsys.modules.update(dict.fromkeys({packages!r}))\n")
        self.environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


def pdf_text(path, page=None):
    """Return a PDF's words, separated by single spaces."""
    pages = ["-f", str(page), "-l", str(page)] if page else []
    command = [program("pdftotext"), "-raw", *pages, str(path), "-"]
    return " ".join(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
