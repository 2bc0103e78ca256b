"""A table with no geometry, such as a CSV file that was dragged in: its header and its positions."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from ..core.arrays import Array, Floats, members
from ..core.errors import InputError
from ..core.text import tr
from .fields.cells import NOT_ASSESSED, distinct, numbers_in, readings, show, tidy
from .ground import in_degrees
from .source import Crs, Notes, Source, fields_like, listing

_LONLAT = Crs("EPSG:4326", True, 1.0, np.asarray, np.asarray)
# The words for east and for north. Degrees come first, since they tell where on Earth the trees are.
_AXES = (
    ({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}),
    ({"x", "xcoord"}, {"y", "ycoord"}),
    ({"easting", "eastings", "east"}, {"northing", "northings", "north"}),
)
_SIDES = tuple(rf"\b({axis} ?{end}|{end} ?{axis})\b" for end in ("min", "max") for axis in "xy")
_IMAGE = re.compile(r"(image|img|file|tile|photo)(path|name|id|file)?")
_WHOLE_IMAGE = 1.1  # where coordinates are shares of an image, with room for a box that juts out
_WIDEST_IMAGE, _WIDEST_CROWN = 100_000, 20  # in pixels, and in metres
_NO_DATA = 1e12  # no map reaches so far
_STACKED = 1.5  # times the ground of all boxes, above which their images cannot lie side by side
_WKT_NAMES = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "shape")
_WKT_START = re.compile(r"(?i)(srid=\d+;)?(multi)?(point|polygon|linestring) ?z?m? ?\(")
_WKT = re.compile(r"(?ia)(srid=\d+;)?(?P<shape>(multi)?(point|polygon) ?z?m? ?\(([-+.,()\s\d]|(?<=\d)e)+\))")
_NO_SHAPE = re.compile(r"(?i)([\w=; ]+ empty|none)?")
_UNNAMED = re.compile(r"(field_?\d+|unnamed: \d+)?")
_LINES_READ, _LONGEST_HEADER = 30, 10


def check_header(source: Source) -> None:
    """Refuse a table whose first records are still its header: text, above columns of numbers."""
    if not source.fields:
        return
    unnamed = [name for name in source.fields if _UNNAMED.fullmatch(tidy(name))]
    if not any(tidy(name).startswith("sep=") for name in source.fields):
        columns = [[tidy(show(cell)) for cell in column[:_LINES_READ]] for column in source.read(source.fields)]
        if not any(any(keys[_LONGEST_HEADER:]) for keys in columns[1:]) and len(columns[0]) > _LONGEST_HEADER:
            # QGIS took the separator from the title, and left each record whole in the first field.
            columns = list(map(list, zip_longest(*(re.split("[,;]", key) for key in columns[0]), fillvalue="")))
        lines = [line for line in map(_heading_line, columns) if line is not None]
        # A title that stands alone on its line may leave the table with a single field.
        needed = 1 if len(unnamed) + 1 >= len(source.fields) else 2
        if max(map(lines.count, lines), default=0) < needed:
            return
    raise InputError(
        tr(
            'The field names of "{layer}" are not on its first line, or not on that line alone: it was read with the '
            "fields {fields}. Delete any title, sep= line or second header row, so that one line of names is followed "
            'by the trees; or load it by Add Delimited Text Layer, and set "Number of header lines to discard".',
            layer=source.name,
            fields=listing(source.fields, 4),
        )
    )


def _heading_line(keys: list[str]) -> int | None:
    """Return the last line of text near the top of a column, if only numbers follow it."""
    filled = [line for line, key in enumerate(keys) if key and key not in NOT_ASSESSED]
    text = [line for line in filled if readings(keys[line]) == (None, None)]
    return text[-1] if text and text[-1] < _LONGEST_HEADER and len(filled) - len(text) >= 3 else None


def with_coordinates(source: Source, notes: Notes, block_field: str = "") -> Source:
    """Return the table as points, if its fields plainly hold coordinates, a detector's boxes or well-known text."""
    if pair := _coordinate_fields(source):
        fields, xy, named_degrees = pair
        return _as_points(source, fields, xy, notes, degrees=named_degrees)
    boxes, shapes = _boxes(source), _shapes(source)
    if boxes:
        fields, corners = boxes
        xy = corners.mean(axis=1)
        # A detector may write each box again as text, either as it is or on the map.
        if not shapes or np.allclose(shapes[1], xy, 0, 1, equal_nan=True):
            if _in_pixels(source, corners):
                return _from_pixels(source, fields, xy, notes, block_field)
            if not shapes:
                return _as_points(source, fields, xy, notes)
    return _as_points(source, *shapes, notes) if shapes else source


def _as_points(source: Source, fields: tuple[str, ...], xy: Floats, notes: Notes, *, degrees: bool = False) -> Source:
    degrees = degrees or in_degrees(xy[np.isfinite(xy).all(axis=1)])
    _note_fields(fields, tr("longitude and latitude in WGS 84") if degrees else tr("map coordinates"), notes)
    return replace(source, xy=xy, crs=_LONLAT if degrees else Crs(), xy_fields=fields)


def _note_fields(fields: tuple[str, ...], unit: str, notes: Notes) -> None:
    names = listing([f'"{name}"' for name in fields])
    notes.remark(tr("The positions were read from {fields}, as {unit}.", fields=names, unit=unit))
    if len(fields) == len(_SIDES):
        notes.remark(tr("Each tree stands at the middle of its box."))


def _coordinate_fields(source: Source) -> tuple[tuple[str, ...], Floats, bool] | None:
    """Return the two fields of coordinates, their numbers, and whether their names say that those are degrees."""
    for kind, words in enumerate(_AXES):
        east, north = ({_qualifier(name, axis): name for name in source.fields[::-1]} for axis in words)
        shared = [rest for rest in east if rest is not None and rest in north]
        if len(shared) > 1 and () not in shared:
            break
        if not shared:
            continue
        rest = () if () in shared else shared[0]
        xy = np.column_stack([_numbers(source, east[rest]), _numbers(source, north[rest])])
        if np.isfinite(xy).all(axis=1).any():
            return (east[rest], north[rest]), xy, kind == 0
    return None


def _boxes(source: Source) -> tuple[tuple[str, ...], Floats] | None:
    """Return the four fields of a box, and two opposite corners for each record."""
    sides = [[name for name in source.fields if re.search(side, " ".join(_words(name)))] for side in _SIDES]
    if any(len(names) != 1 for names in sides):
        return None
    fields = tuple(names[0] for names in sides)
    corners = np.column_stack([_numbers(source, field) for field in fields]).reshape(-1, 2, 2)
    known = (np.abs(corners) < _NO_DATA).all(axis=(1, 2))
    return (fields, np.where(known[:, None, None], corners, np.nan)) if known.any() else None


def _in_pixels(source: Source, corners: Floats) -> bool:
    """Return whether boxes are in pixels.

    Pixels count up from the corner of an image, and are whole or make boxes too wide for crowns in metres.
    """
    corners = corners[~np.isnan(corners[:, 0, 0])]
    if np.abs(corners).max() < _WHOLE_IMAGE:
        raise InputError(
            tr(
                'The boxes of "{layer}" lie between 0 and 1, so they are shares of an image whose shape is unknown. '
                "Multiply them by its width and height, or export them in map coordinates.",
                layer=source.name,
            )
        )
    middles = corners.mean(axis=1)
    if middles.min() < 0 or corners.max() >= _WIDEST_IMAGE or in_degrees(middles):
        return False
    return bool((corners % 1 == 0).all() or np.median(np.ptp(corners, axis=1)) > _WIDEST_CROWN or _image_fields(source))


def _image_fields(source: Source) -> list[str]:
    """Return the fields that may name the image on which each box was found."""
    return [name for name in source.fields if _IMAGE.fullmatch("".join(_words(name)))]


def _from_pixels(source: Source, fields: tuple[str, ...], xy: Floats, notes: Notes, block_field: str) -> Source:
    """Return the boxes as points below y = 0, where QGIS draws an image with no georeference. Pixels count down."""
    images, known = _image_fields(source), ~np.isnan(xy[:, 0])
    for field in () if fields_like(images, block_field) else images:
        names = distinct(source.column(field)[known])
        extents = [np.ptp(xy[known][boxes], axis=0).prod() for boxes in members(names.codes, len(names.keys))]
        if sum(extents) > _STACKED * np.ptp(xy[known], axis=0).prod():
            raise InputError(
                tr(
                    'The boxes of "{layer}" are in the pixels of {count:,} images ("{field}": {names}), so they lie on '
                    "top of one another. Export them in map coordinates, filter one image at a time, or set that "
                    "field as the block field.",
                    layer=source.name,
                    count=len(names.keys),
                    field=field,
                    names=listing(names.shown, 3),
                )
            )
    _note_fields(fields, tr("pixels counted from the top left of an image"), notes)
    notes.caveat(
        tr("The boxes were read as pixels, so lengths and areas are not in metres, and north is the top of the image."),
        tr("Their y is made negative, to lie on the image as QGIS shows it with no georeference."),
    )
    return replace(source, xy=xy * (1, -1), crs=Crs(), xy_fields=fields)


def _shapes(source: Source) -> tuple[tuple[str, ...], Floats] | None:
    """Return the field of well-known text, and the centre of each record's shape."""
    if source.read_wkt is None:
        return None
    found = [name for name, column in zip(source.fields, source.read(source.fields)) if _holds_wkt(column)]
    if len(found) > 1:
        found = [name for name in found if tidy(name) in _WKT_NAMES]
    if len(found) != 1:
        return None
    cells = [show(cell) for cell in source.column(found[0])]
    filled = [at for at, cell in enumerate(cells) if not _NO_SHAPE.fullmatch(cell) and cell.lower() not in NOT_ASSESSED]
    if not filled:
        return None
    # QGIS would read a word in the place of a number as 0, so the text is checked first.
    matches = [_WKT.fullmatch(cells[at]) for at in filled]
    xy = np.full((source.count, 2), np.nan)
    xy[filled] = source.read_wkt([match["shape"] if match else "" for match in matches])
    if len(unread := np.flatnonzero(~np.isfinite(xy[filled]).all(axis=1))):
        raise InputError(
            tr(
                'Field "{field}" has the value {value}, which is no point or polygon in well-known text (WKT). '
                "Records like it: {count:,}. Correct them, and check that long texts were not cut short. Load lines "
                "by Add Delimited Text Layer.",
                field=found[0],
                value=re.sub(r"(?s)(?<=^.{60}).+", "…", cells[filled[unread[0]]]),
                count=len(unread),
            )
        )
    return (found[0],), xy


def _holds_wkt(column: Array) -> bool:
    cells = filter(None, map(show, column)) if column.dtype.kind == "O" else ()
    return any(map(_WKT_START.match, islice(cells, _LINES_READ)))


def _words(name: str) -> list[str]:
    """Return the words of a field's name, without any unit in brackets."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name)).lower())


def _qualifier(name: str, axis: set[str]) -> tuple[str, ...] | None:
    """Return the other words in the name of a coordinate, such as ``gps`` in ``GPS_Lat``; None for any other name."""
    words = _words(name)
    return tuple(word for word in words if word not in axis) if axis & set(words) else None


def _numbers(source: Source, field: str) -> Floats:
    column = source.column(field)
    if column.dtype.kind == "f":
        return column
    cells = distinct(column)
    numbers = numbers_in(cells.keys, field)
    for key, text, number in zip(cells.keys, cells.shown, numbers):
        if np.isnan(number) and key and key not in NOT_ASSESSED:
            raise InputError(
                tr(
                    'Field "{field}" has the value {value}, which is no coordinate. Write it as a plain number, '
                    "or load the file by Add Delimited Text Layer, which also reads degrees, minutes and seconds.",
                    field=field,
                    value=text,
                )
            )
    return numbers[cells.codes]


def no_positions_error(source: Source, *, rows: bool = True) -> InputError:
    """Return the error for a table that does not say where its trees stand. With ``rows``, their numbers would do."""
    cause = tr(
        'Layer "{layer}" has no geometry, and no one pair of fields named lon and lat, or x and y; nor boxes (xmin, '
        "ymin, xmax, ymax), nor one field of WKT. Its fields: {fields}. Rename its coordinates, or load it as points "
        "by Add Delimited Text Layer.",
        layer=source.name,
        fields=listing(source.fields, 12) or tr("none"),
    )
    return InputError(cause + (" " + tr("Or set the row and position fields.") if rows else ""))
