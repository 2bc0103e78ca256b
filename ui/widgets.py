"""The small widgets and dialogs that the parts of the panel share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Callable

from qgis.core import Qgis
from qgis.gui import QgsMessageBar, QgsMessageBarItem
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import (
    QApplication,
    QFileDialog,
    QFormLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QWidget,
)


def plain_label(text: str = "") -> QLabel:
    """Return a wrapping label that never takes the user's text for HTML."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def message_label(name: str, *, warning: bool = False) -> QLabel:
    """Return a label for a run's messages. It can be copied from, and a long path in it does not widen the dock."""
    label = plain_label()
    label.setObjectName(name)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    if warning:
        label.setStyleSheet("QLabel { background: rgba(233, 168, 32, 60); padding: 4px }")
    return label


def embolden(widget: QWidget) -> None:
    """Make a widget's font bold."""
    font = widget.font()
    font.setBold(True)
    widget.setFont(font)


def heading(text: str) -> QLabel:
    """Return a bold label with a margin above it."""
    label = plain_label(text)
    embolden(label)
    label.setContentsMargins(0, 6, 0, 0)
    return label


def button(name: str, text: str, tip: str) -> QPushButton:
    """Return a button whose object name is ``name``."""
    return QPushButton(text, objectName=name, toolTip=tip)  # type: ignore[call-overload]


def on_click(pressed: QPushButton, action: Callable[[], object]) -> None:
    """Call ``action`` on each click, without the signal's argument."""
    pressed.clicked.connect(lambda _=False: action())


def labelled(*rows: tuple[str, QWidget]) -> QWidget:
    """Return a box of widgets with their labels beside them."""
    box = QWidget()
    form = QFormLayout(box)
    form.setContentsMargins(0, 0, 0, 0)
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for text, widget in rows:
        form.addRow(text, widget)
    return box


def boxed(layout: QLayout, *widgets: QWidget) -> QWidget:
    """Return a box of widgets in a row or a column, with no margin."""
    box = QWidget()
    box.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return box


def push_with_button(
    bar: QgsMessageBar, text: str, level: Qgis.MessageLevel, seconds: int, label: str, action: Callable[[], object]
) -> QgsMessageBarItem:
    """Show a message with a button over the map. It stays if ``seconds`` is 0."""
    message = bar.createMessage(text)
    pressed = QPushButton(label, message)
    on_click(pressed, action)
    message.layout().addWidget(pressed)
    return bar.pushWidget(message, level, seconds)


def ask_for_folder(parent: QWidget, title: str, start: str) -> str:
    """Return the folder that the user chooses, or blank if they cancel."""
    dialog = QFileDialog(parent, title, start)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    return _chosen(dialog)


def ask_for_pdf(parent: QWidget, title: str, start: str, kinds: str) -> str:
    """Return the PDF file that the user names, or blank if they cancel."""
    dialog = QFileDialog(parent, title, start, kinds)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix("pdf")
    return _chosen(dialog)


def _chosen(dialog: QFileDialog) -> str:
    path = dialog.selectedFiles()[0] if dialog.exec() else ""
    dialog.deleteLater()
    return path


def open_outside(path: str) -> None:
    """Open a file or a folder with the desktop's program for it."""
    QDesktopServices.openUrl(QUrl.fromLocalFile(path))


@contextmanager
def wait_cursor() -> Iterator[None]:
    """Show the wait cursor during the block."""
    QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
    try:
        yield
    finally:
        QApplication.restoreOverrideCursor()
