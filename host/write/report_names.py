"""Making a folder for results, and naming their files so that they replace nothing, not even an earlier report."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from ...core.errors import InputError
from ...core.text import tr

STEM = "estate_report"
# The end of each file's name, by the name of its output.
ENDINGS = {
    "OUTPUT": ".pdf",
    "LAYERS": ".gpkg",
    "PROJECT": ".qgz",
    "CREW_CSV": "_crew.csv",
    "CREW_GPX": "_crew.gpx",
    "BACKGROUND": "_background.tif",
}


def free_stem(folder: Path, first: str, endings: Sequence[str] = tuple(ENDINGS.values())) -> str:
    """Return ``first``, or else ``first_2`` and so on, such that no file has any of the names, whatever its suffix."""
    taken = {name.casefold().partition(".")[0] for name in os.listdir(folder)}
    stems = chain([first], (f"{first}_{number}" for number in count(2)))
    return next(stem for stem in stems if not taken & {stem + end.partition(".")[0] for end in endings})


@contextmanager
def writable_folder(folder: Path) -> Iterator[None]:
    """Make a folder and its parents, and remove those again if the ``with`` block fails."""
    made = []
    try:
        try:
            for part in reversed([part for part in (folder, *folder.parents) if not part.exists()]):
                part.mkdir()
                made.append(part)
            usable = folder.is_dir() and os.access(folder, os.R_OK | os.W_OK)
        except OSError:
            usable = False
        if not usable:
            raise InputError(tr("Nothing can be written to {path}. Choose a folder that is writable.", path=folder))
        if "|" in str(folder):
            raise InputError(
                tr('QGIS cannot open layers in {path}. Choose a folder with no "|" in its path.', path=folder)
            )
        yield
    except BaseException:
        for part in reversed(made):
            with suppress(OSError):
                part.rmdir()
        raise
