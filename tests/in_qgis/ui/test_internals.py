"""The plugin in a QGIS whose Processing has lost the internals that it uses."""

import sys
from types import SimpleNamespace

import pytest
from panel_desk import CORNER, trees
from qgis.PyQt.QtWidgets import QAction
from running import processing

from plantation_lattice.ui.menu import Menu


@pytest.fixture(params=[None, SimpleNamespace(), SimpleNamespace(resultsList=object(), ModelerDialog=object)])
def changed(request, monkeypatch):
    """The modules have gone, or their names, or what those could do."""
    for name in ("processing.core.ProcessingResults", "processing.modeler.ModelerDialog"):
        monkeypatch.setitem(sys.modules, name, request.param)
    monkeypatch.delattr(processing, "createAlgorithmDialog")


@pytest.mark.usefixtures("changed")
def test_the_menu_loads_and_says_what_it_cannot_open(desk):
    window = desk.window
    desk.addToolBarIcon = desk.removeToolBarIcon = lambda _: None
    desk.addPluginToMenu = lambda _, action: window.addAction(action)
    desk.removePluginMenu = lambda _, action: window.removeAction(action)
    menu = Menu(desk)
    next(action for action in window.findChildren(QAction) if "Edit a copy" in action.text()).trigger()
    assert "open the Model Designer" in desk.bar.currentItem().text()
    menu.remove()
    assert not window.actions()


@pytest.mark.usefixtures("changed")
def test_the_panel_still_answers(desk):
    desk.choose(trees(sick=CORNER.astype(int)), "sick")
    assert "cluster" in desk.ask("clustering")
    desk["more"].click()
    assert "Open it from the Processing Toolbox" in desk["finding"].text()
