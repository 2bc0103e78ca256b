"""What the tours of the real QGIS window share. A tour is a generator that yields to let the window handle events.

It presses the real buttons, and writes what it saw to seen.json, and its pictures, in the folder TOUR_OUT.
"""

import faulthandler
import json
import os
import time
import traceback
from pathlib import Path

import qgis.utils
from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import QObject, Qt, QTimer, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAction, QApplication, QFileDialog, QMessageBox, QTreeWidget, QWidget

OUT = Path(os.environ["TOUR_OUT"])
PLUGIN = "plantation_lattice"
iface, project = qgis.utils.iface, QgsProject.instance()
window = iface.mainWindow()
seen = {"log": [], "opened": [], "boxes": [], "failures": []}


class Browser(QObject):
    """Stands in for the desktop's browser and PDF viewer."""

    @pyqtSlot(QUrl)
    def show(self, url):
        seen["opened"].append(url.toLocalFile())


def until(condition):
    """Hand control to the window until something is so. The limit only ends a tour that hangs."""
    limit = time.monotonic() + 600
    while not condition():
        if time.monotonic() > limit:
            raise TimeoutError
        yield


def settle():
    """Let the window handle its pending events. The wait is in event loops, so a busy machine gets longer."""
    for _ in range(30):
        yield
    yield from until(lambda: not iface.mapCanvas().isDrawing())


def picture(widget, name):
    yield from settle()
    iface.messageBar().clearWidgets()
    iface.mapCanvas().zoomToFullExtent()
    yield from settle()
    widget.grab().save(str(OUT / f"{name}.png"))


def panel():
    return window.findChild(QgsDockWidget, "PlantationLatticePanel")


def part(name):
    return panel().findChild(QWidget, name)


def action(name):
    return window.findChild(QAction, f"{PLUGIN}_{name}")


def answer(button):
    """Press a button of the panel, and wait for what it has to say."""
    part(button).click()
    # A task is finished by the window's event loop, which has not had a turn since the click.
    background = part("cancel").isVisible() and not part("finding").isVisible()
    yield from until(lambda: part("finding").isVisible())
    return {"heading": part("heading").text(), "text": part("finding").text(), "background": background}


def listed():
    values = part("values")
    return [values.topLevelItem(index) for index in range(values.topLevelItemCount())]


def choose(layer, field):
    part("layer").setLayer(layer)
    part("field").setField(field)
    yield from until(part("run").isEnabled)


def reply_with(path):
    """Answer the file dialog that is about to open."""

    def reply():
        dialog = QApplication.activeModalWidget()
        if not isinstance(dialog, QFileDialog):
            QTimer.singleShot(20, reply)
            return
        dialog.findChild(QWidget, "fileNameEdit").setText(str(path))
        dialog.accept()

    QTimer.singleShot(20, reply)


def install_plugin():
    import pyplugin_installer

    window.setGeometry(0, 0, 1500, 1000)
    for name in ("Browser", "Browser2"):
        window.findChild(QWidget, name).hide()
    window.resizeDocks([window.findChild(QWidget, "Layers")], [370], Qt.Orientation.Horizontal)
    pyplugin_installer.instance().installFromZipFile(os.environ["TOUR_ZIP"])


def viewer_entries():
    """Return the names in the Results Viewer, newest first, without their times."""
    entries = window.findChild(QTreeWidget, "treeResults")
    return [entries.topLevelItem(at).text(0).rpartition(" [")[0] for at in range(entries.topLevelItemCount())]


def advance(steps):
    try:
        next(steps)
    except StopIteration:
        seen["finished"] = True
    except Exception:
        seen["failures"].append(traceback.format_exc())
        window.grab().save(str(OUT / "failure.png"))
    else:
        QTimer.singleShot(10, lambda: advance(steps))
        return
    (OUT / "seen.json").write_text(json.dumps(seen, indent=1))
    project.clear()
    faulthandler.dump_traceback_later(120, exit=True, file=2)  # an error on unloading would wait in a dialog for ever
    iface.actionExit().trigger()


def dismiss_boxes():
    if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
        seen["boxes"].append(box.text())
        box.reject()


def logged(message, tag, level):
    if level in (Qgis.MessageLevel.Warning, Qgis.MessageLevel.Critical):
        seen["log"].append(f"{tag}: {message}")


def start(steps):
    faulthandler.enable(2)
    QgsApplication.messageLog().messageReceived.connect(logged)
    QApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    QDesktopServices.setUrlHandler("file", Browser(window), "show")
    QTimer(window, interval=500, timeout=dismiss_boxes).start()
    QTimer.singleShot(0, lambda: advance(steps))
