"""The zip for the plugin repository, and translation."""

import re
import shutil
import struct
import subprocess
import sys
import zipfile
from enum import Enum
from xml.etree import ElementTree

import pytest
import running  # noqa: F401  (starts QGIS)
from qgis import core, gui
from qgis.core import QgsSettings
from qgis.PyQt import QtCore, QtGui, QtWidgets

from plantation_lattice import plugin
from plantation_lattice.core.text import tr
from scripts import ROOT, package, translations


def test_the_zip_is_one_folder_of_source_that_bandit_passes(tmp_path):
    package.main(tmp_path)
    (target,) = tmp_path.glob("*.zip")
    names = zipfile.ZipFile(target).namelist()
    assert {name.partition("/")[0] for name in names} == {"plantation_lattice"}
    for name in ("LICENSE", "metadata.txt", "__init__.py", package.metadata()["icon"], "models/yieldstudy.model3"):
        assert f"plantation_lattice/{name}" in names
    assert not [name for name in names if re.search(r"/(tests|scripts|docs|__pycache__|\.\w+)/|\.pyc$", name)]
    assert "plantation_lattice/setup.py" not in names
    assert target.read_bytes() == package.build(tmp_path / "again").read_bytes()


def test_a_bandit_finding_stops_the_build(tmp_path):
    for name in ("__init__.py", "metadata.txt", "icon.svg", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "plugin.py").write_text("assert __name__\n")
    with pytest.raises(SystemExit, match="B101"):
        package.main(tmp_path / "dist", tmp_path)
    assert not (tmp_path / "dist").exists()


def test_the_advice_on_publishing_points_at_a_page_that_gives_it(tmp_path, capsys):
    package.main(tmp_path)
    (page,) = re.findall(r"docs/\S+\.md", capsys.readouterr().out)
    assert "`tracker`" in (ROOT / page).read_text(encoding="utf-8")


def test_the_version_is_the_same_everywhere():
    assert f'version = "{package.metadata()["version"]}"' in (ROOT / "pyproject.toml").read_text()


def refused_by_qt6(source):
    """Imports of PyQt itself, calls that Qt 6 dropped, and enum members named without their enum."""
    classes = {name: cls for module in (core, gui, QtCore, QtGui, QtWidgets) for name, cls in vars(module).items()}
    found = re.findall(r"\bPyQt[56]\b|\.exec_\(|\.print_\(|\bQRegExp\b|\bQDesktopWidget\b", source)
    for owner, name in re.findall(r"(?<![\w.])(Q\w+)\.(\w+)", source):
        member = getattr(classes.get(owner), name, None)
        if isinstance(member, (int, Enum)) and type(member) is not int:
            found.append(f"{owner}.{name}")
    return found


def test_qt_is_used_only_in_ways_that_qt6_accepts():
    old = "Qt.NoPen, Qt.PenStyle.NoPen, QgsWkbTypes.PointGeometry, Qgis.QGIS_VERSION_INT, box.exec_()"
    assert refused_by_qt6(old) == [".exec_(", "Qt.NoPen", "QgsWkbTypes.PointGeometry"]
    for path in package.plugin_files():
        if path.suffix == ".py":
            found = refused_by_qt6(path.read_text(encoding="utf-8"))
            # versions.py names these only on the versions that need them.
            refused = [name for name in found if not (path.name == "versions.py" and name.startswith("QVariant."))]
            assert refused == [], path


def test_extraction_finds_the_texts_and_keeps_earlier_translations(tmp_path):
    target = translations.write("de", tmp_path)
    document = ElementTree.parse(target)
    assert document.findtext("context/name") == plugin.CONTEXT
    (message,) = (entry for entry in document.iter("message") if entry.findtext("source") == "{side}, q ≤ {level:.3g}")
    message.find("translation").text = "übersetzt"
    document.write(target, encoding="utf-8")
    assert "übersetzt" in translations.write("de", tmp_path).read_text(encoding="utf-8")


def compiled(source, translation):
    """A .qm file of one message, as lrelease writes it: a hash table and the messages."""
    key = 0
    for byte in source.encode():
        key = (key << 4) + byte
        key = (key ^ (key & 0xF0000000) >> 24) & 0x0FFFFFFF

    def part(tag, content):
        return struct.pack(">BI", tag, len(content)) + content

    message = part(3, translation.encode("utf-16-be")) + part(6, source.encode()) + part(7, plugin.CONTEXT.encode())
    magic = bytes.fromhex("3cb86418caef9c95cd211cbf60a1bddd")
    return magic + part(0x42, struct.pack(">II", key, 0)) + part(0x69, message + b"\x01")


def test_a_translation_for_the_users_language_is_loaded_and_unloaded(tmp_path, monkeypatch):
    (tmp_path / "plantation_lattice_de.qm").write_bytes(compiled("{side}, q ≤ 1", "{side}, q höchstens 1"))
    monkeypatch.setattr(plugin, "TRANSLATIONS", tmp_path)
    settings = QgsSettings()
    settings.setValue("locale/overrideFlag", True)
    settings.setValue("locale/userLocale", "de_AT")
    try:
        german = plugin.PlantationLatticePlugin(None)
    finally:
        settings.remove("locale")
    translated = tr("{side}, q ≤ 1", side="A")
    german.unload()
    assert (translated, tr("{side}, q ≤ 1", side="A")) == ("A, q höchstens 1", "A, q ≤ 1")


FRESH_START = """
import sys
from scripts import headless
from plantation_lattice import plugin

parameters = "plantation_lattice.analyses.parameters"
plugin.use_translator = lambda _: print("translator", parameters in sys.modules)
headless.start()
print("provider", parameters in sys.modules)
"""


def test_the_translator_is_set_before_the_labels_of_parameters_are_imported():
    command = [sys.executable, "-c", FRESH_START]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.stdout.splitlines() == ["translator False", "provider True"], done.stderr


def test_starting_imports_neither_scipy_nor_matplotlib():
    script = (
        "import sys; from scripts import headless; headless.start(); import plantation_lattice.ui.menu; "
        "print([name for name in ('scipy', 'matplotlib') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.stdout.splitlines() == ["[]"], done.stderr
