"""``python -m scripts.translations de`` writes or updates i18n/plantation_lattice_de.ts for Qt Linguist.

Qt's own extractor would file the texts under the wrong context, since ``tr`` is a plain function here.
"""

from __future__ import annotations

import ast
import sys
from pathlib import Path
from xml.etree import ElementTree

from . import PACKAGE, ROOT
from .package import plugin_files

CONTEXT = "PlantationLattice"


def texts(root: Path = ROOT) -> dict[str, str]:
    """Return each literal that is passed to ``tr``, with the first file that has it."""
    found: dict[str, str] = {}
    for path in (path for path in plugin_files(root) if path.suffix == ".py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "tr":
                text = node.args[0]
                if not (isinstance(text, ast.Constant) and isinstance(text.value, str)):
                    raise SystemExit(f"{path}:{node.lineno}: tr() takes a literal, or it cannot be translated.")
                found.setdefault(text.value, path.relative_to(root).as_posix())
    return found


def write(language: str, folder: Path = ROOT / "i18n") -> Path:
    """Write the file, keeping the translations that it has of texts still in use."""
    target = folder / f"{PACKAGE}_{language}.ts"
    messages = ElementTree.parse(target).iter("message") if target.exists() else ()
    known = {message.findtext("source"): message.find("translation") for message in messages}
    document = ElementTree.Element("TS", version="2.1", language=language)
    context = ElementTree.SubElement(document, "context")
    ElementTree.SubElement(context, "name").text = CONTEXT
    for text, path in texts().items():
        message = ElementTree.SubElement(context, "message")
        ElementTree.SubElement(message, "location", filename=f"../{path}")
        ElementTree.SubElement(message, "source").text = text
        translation = known.get(text)
        message.append(ElementTree.Element("translation", type="unfinished") if translation is None else translation)
    ElementTree.indent(document)
    folder.mkdir(exist_ok=True)
    ElementTree.ElementTree(document).write(target, encoding="utf-8", xml_declaration=True)
    return target


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit("Usage: python -m scripts.translations LANGUAGE, such as de or pt_BR")
    print(write(sys.argv[1]))
