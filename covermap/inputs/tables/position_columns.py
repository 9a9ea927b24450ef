"""Finds the columns of a position that is split into degrees, minutes and seconds, or packed into one cell."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from covermap.common.lazy import regex
from covermap.inputs.tables.columns import angle_header, key, vocabulary
from covermap.inputs.tables.numerals import BadCell, listed_numbers, parse_pair, plain
from covermap.inputs.tables.table import ArrayCell, Table, cell_text

Sample = Callable[[int], list[object]]  # filled cells of the column at a position

_SIDES = {"lat": {"n", "s", "north", "south"}, "lon": {"e", "w", "east", "west"}}
_NEAR = 3  # columns from the degrees to the last of their parts
_NO_HEADER = regex(r"|(unnamed:|column|field|spalte|var)?[ _.]*\d+", re.IGNORECASE)  # as programs fill in for none


def is_whole_angle(cell: object) -> bool:
    return _size(cell) % 1 == 0


def _size(cell: object) -> float:
    """The number in a part of an angle, without its sign, mark or letter. NaN if it has none."""
    try:
        return abs(float(plain(cell_text(cell)).strip("NSEWnsew°'\" ").replace(",", ".")))
    except ValueError:
        return math.nan


def false_parts(header: list[str], free: list[int], degrees: Mapping[str, int], sample: Sample) -> list[int]:
    """The columns that only look like minutes or seconds, such as the `lat_min` of a bounding box.

    One has a `max` beside it, or it or its twin of the other axis stands beside decimal degrees, which need no parts.
    """
    decimal = {axis for axis, at in degrees.items() if sample(at) and not any(map(is_whole_angle, sample(at)))}
    named = {at: angle_header(header[at]) for at in free if at not in degrees.values()}
    parts = {at: told for at, told in named.items() if told.axis and told.part in ("minutes", "seconds")}
    needless = {told.part for told in parts.values() if told.axis in decimal}
    minima = {key(header[at]).replace("max", "min") for at in free if "max" in key(header[at])}
    return [at for at, told in parts.items() if told.part in needless or key(header[at]) in minima]


class AngleColumns:
    """The parts of latitude and longitude among the `free` columns, by their headers, places and cells."""

    def __init__(self, header: list[str], free: list[int], sample: Sample) -> None:
        self._header, self._free, self._sample = header, free, sample

    def find(self, degrees: Mapping[str, int]) -> dict[str, int]:
        """By field. `degrees` has the columns that are known to hold `lat` and `lon`, or their whole degrees."""
        fields: dict[str, int] = {}
        unnamed_sides = {}
        spanned = self._spanned(degrees)
        for axis in _SIDES:
            start = degrees[axis] if axis in degrees else self._degrees(axis)
            if start is None:
                continue
            fields[axis] = last = start
            for part in ("minutes", "seconds") if self._are_whole(start) else ():
                position = last + 1 if last + 1 in spanned else self._sixtieths(axis, part, start, last)
                if position is None or position in fields.values():
                    break
                fields[f"{axis}_{part}"] = last = position
            if (position := self._hemisphere(axis, start, last)) is not None:
                fields[f"{axis}_hemisphere"] = position
            elif last + 1 in self._free and self._are_sides(last + 1, axis):
                unnamed_sides[f"{axis}_hemisphere"] = last + 1
        # One such column alone may say which way a sector points.
        return fields | unnamed_sides if len(unnamed_sides) == len(_SIDES) else fields

    def _spanned(self, degrees: Mapping[str, int]) -> set[int]:
        """The minutes and seconds under a header that spans them. Both angles must have the same parts."""
        spanned: set[int] = set()
        for step in (1, 2):
            if len(degrees) < len(_SIDES) or not all(self._continues(at, at + step) for at in degrees.values()):
                break
            spanned.update(at + step for at in degrees.values())
        return spanned

    def _continues(self, start: int, position: int) -> bool:
        """Whether a column without a header of its own may hold sixtieths. pandas calls it `Latitude.1`."""
        if position not in self._free:
            return False
        header, cells = self._header[position], self._sample(position)
        if not _NO_HEADER.fullmatch(header.removeprefix(self._header[start])) or cells == self._sample(start):
            return False
        return any(_size(cell) <= 60 for cell in cells)  # bad cells are then errors of their rows

    def _degrees(self, axis: str) -> int | None:
        """The one column of whole degrees that has minutes."""
        starts = [
            position
            for position in self._free
            if angle_header(self._header[position])[:2] == (axis, "degrees")
            and self._are_whole(position)
            and self._sixtieths(axis, "minutes", position, position) is not None
        ]
        return starts[0] if len(starts) == 1 else None

    def _sixtieths(self, axis: str, part: str, start: int, last: int) -> int | None:
        """The minutes or seconds. A header that does not name the axis counts only right after the `last` part."""
        candidates = self._named(axis, part, start)
        if last + 1 in self._free and angle_header(self._header[last + 1]) == (None, part, frozenset()):
            candidates.append(last + 1)
        # Bad cells are then errors of their rows, which is better than a part that is passed over.
        fitting = (at for at in candidates if part == "seconds" or any(_size(cell) <= 60 for cell in self._sample(at)))
        return next(fitting, None)

    def _hemisphere(self, axis: str, start: int, last: int) -> int | None:
        anywhere = set(map(key, vocabulary("positions")["angles"]["plain_hemisphere"]))
        candidates = self._named(axis, "hemisphere", start)
        if last > start and last + 1 in self._free:  # after minutes, the letters speak for themselves
            candidates.append(last + 1)
        candidates += [position for position in self._free if key(self._header[position]) in anywhere]
        return next((position for position in candidates if self._are_sides(position, axis)), None)

    def _named(self, axis: str, part: str, start: int) -> list[int]:
        """The columns whose headers name this part, nearest first. A `TX Lat Min` far from `RX Lat` is another's."""
        owner = angle_header(self._header[start]).rest
        positions = [
            position
            for position in self._free
            if (told := angle_header(self._header[position]))[:2] == (axis, part)
            and position != start
            and (told.rest <= owner or (owner and 0 < position - start <= _NEAR))
        ]
        return sorted(positions, key=lambda position: (position < start, abs(position - start)))

    def _are_whole(self, position: int) -> bool:
        cells = self._sample(position)
        return 2 * sum(map(is_whole_angle, cells)) >= len(cells) > 0

    def _are_sides(self, position: int, axis: str) -> bool:
        texts = [cell_text(cell).lower() for cell in self._sample(position)]
        return sum(text in _SIDES[axis] for text in texts) >= len(texts) / 2 > 0


class Pair(NamedTuple):
    field: str  # lat_lon or lon_lat
    position: int
    assumed: bool  # the order is only the usual one


def find_pair(table: Table, free: list[int], sample: Sample) -> Pair | None:
    """The first column, such as `coordinates`, whose header leaves open which of its two numbers comes first."""
    for spelt in map(key, vocabulary("positions")["pairs"]):
        for position in free:
            if key(table.header[position].rpartition(".")[2]) == spelt and (cells := sample(position)):
                as_lat_lon, as_lon_lat = (sum(_is_position(cell, turn) for cell in cells) for turn in (False, True))
                if 2 * max(as_lat_lon, as_lon_lat) <= len(cells):
                    continue
                if as_lat_lon != as_lon_lat:
                    return Pair("lat_lon" if as_lat_lon > as_lon_lat else "lon_lat", position, False)
                # GeoJSON set the order of arrays called coordinates, and web maps that of everything else.
                is_array = isinstance(cells[0], ArrayCell) or cell_text(cells[0]).startswith("[")
                field = "lon_lat" if is_array and spelt.startswith("coord") else "lat_lon"
                return Pair(field, position, not re.search("[A-Za-z]{2}|[NS]", cell_text(cells[0])))
    return None


def _is_position(cell: object, lon_first: bool) -> bool:
    try:
        parse_pair(cell_text(cell), lon_first=lon_first)
    except BadCell:
        return False
    return not cell_text(cell).replace(",", "", 1).isdecimal()  # 50,5 is one number


def add_altitudes(table: Table) -> None:
    """Give the third number of a JSON list's positions a column, unless it has positions or altitudes besides."""
    keys = [key(text.rpartition(".")[2]) for text in table.header]
    if table.noun != "item" or not {"altitude", "alt", "lat", "latitude"}.isdisjoint(keys):
        return
    pairs = {"latlon", "latlng", "lonlat", "lnglat", *map(key, vocabulary("positions")["pairs"])}
    for position in (position for position, spelt in enumerate(keys) if spelt in pairs):
        thirds = [listed_numbers(cell_text(cells[position]))[2:] for _, cells in table.rows]
        if any(thirds):
            table.header.append("altitude")
            table.rows = [
                (number, [*cells, float(third[0]) if third else None])
                for (number, cells), third in zip(table.rows, thirds, strict=True)
            ]
            return
