"""Build dist/plantation_lattice-VERSION.zip by the rules of the QGIS plugin repository."""

from __future__ import annotations

import configparser
import subprocess
import sys
import zipfile
from pathlib import Path

from . import PACKAGE, ROOT

LIMIT = 25_000_000  # bytes
_TOP = ("__init__.py", "plugin.py", "metadata.txt", "icon.svg", "LICENSE")
_FOLDERS = {
    **dict.fromkeys(("algorithms", "analyses", "core", "host", "report", "survey", "ui"), (".py", ".svg", ".css")),
    "models": (".model3",),
    "i18n": (".qm",),
}
_REQUIRED = ("name", "version", "qgisMinimumVersion", "description", "about", "author")
# The repository asks for these too, and only a publisher has them.
_ADDRESSES = ("email", "repository", "tracker", "homepage")


def plugin_files(root: Path = ROOT) -> list[Path]:
    """Return the files that QGIS needs, which include no tests, scripts, caches or hidden files."""
    found = [
        path
        for folder, suffixes in _FOLDERS.items()
        for path in sorted((root / folder).rglob("*"))
        if path.suffix in suffixes and not any(part.startswith(".") for part in path.relative_to(root).parts)
    ]
    return [*(root / name for name in _TOP), *found]


def metadata(root: Path = ROOT) -> configparser.SectionProxy:
    """Read metadata.txt as the plugin repository reads it."""
    parser = configparser.ConfigParser()
    parser.read(root / "metadata.txt", encoding="utf-8")
    return parser["general"]


def bandit_findings(files: list[Path]) -> str:
    """Return what bandit reports at any severity, which is blank if it finds nothing."""
    command = [sys.executable, "-m", "bandit", "--quiet", *(str(path) for path in files if path.suffix == ".py")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr if done.returncode else ""


def build(folder: Path, root: Path = ROOT) -> Path:
    """Write the zip. The same files always give the same bytes."""
    fields = metadata(root)
    if missing := [name for name in _REQUIRED if not fields.get(name)]:
        raise SystemExit(f"metadata.txt lacks {', '.join(missing)}.")
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"{PACKAGE}-{fields['version']}.zip"
    with zipfile.ZipFile(target, "w") as archive:
        for path in plugin_files(root):
            entry = zipfile.ZipInfo(f"{PACKAGE}/{path.relative_to(root).as_posix()}")
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    if target.stat().st_size > LIMIT:
        target.unlink()
        raise SystemExit(f"The zip would exceed the repository's limit of {LIMIT:,} bytes.")
    return target


def main(folder: Path = ROOT / "dist", root: Path = ROOT) -> None:
    """Build the zip, unless bandit objects to the source."""
    if findings := bandit_findings(plugin_files(root)):
        raise SystemExit(f"{findings}\nNo zip was built: the plugin repository refuses what bandit objects to.")
    target = build(folder, root)
    print(f"{target} ({target.stat().st_size / 1000:,.0f} kB). Install it by Plugins > Manage > Install from ZIP.")
    if missing := [name for name in _ADDRESSES if not metadata(root).get(name)]:
        print(f"Before publishing it, add to metadata.txt: {', '.join(missing)}. See docs/development.md.")


if __name__ == "__main__":
    main()
