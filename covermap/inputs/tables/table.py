"""A table as its file holds it, before anything is known of its meaning, and how messages speak of it."""

import io
import re
import shlex
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import PurePosixPath
from typing import NamedTuple, TypeVar

from covermap.common.lazy import regex
from covermap.common.limits import MAX_ARCHIVE_MEMBERS, MAX_TABLE_BYTES
from covermap.errors import InputError, Notice, listed, suggest
from covermap.inputs.text import GUESSED_ENCODING, decode, encoding_notice

HEADER_SEARCH_ROWS = 100
SEARCHED_COLUMNS = 1000  # the most that are searched by their cells, or for a likeness
KML_RELATIVE, KML_ABSOLUTE = "KML relativeToGround (m)", "KML absolute (m)"  # the headers of a placemark's height
_GUARD = regex(r" *'(?=[' ]*[-=+@\t\r\n\uff0d\uff1d\uff0b\uff20])")

Item = TypeVar("Item")
Cells = Sequence[object]
Line = Sequence[Sequence[Sequence[float]]]  # [part, vertex, (x, y)]

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class ArrayCell(str):
    """The items of a JSON array, with commas between them."""


class Caution(NamedTuple):
    """A doubt of a column, before it is a warning."""

    facts: str
    remedy: str


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """What the user says of a table. Messages call these options `prefix` + their name, and the CRS `crs_option`."""

    column: Mapping[str, str] = field(default_factory=dict)
    ignore_column: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    crs: str | None = None
    offsets: Sequence[str] = ()  # the fields, if any, that take metres east and north of a position
    lines: bool = False  # a line is a row too, whose point is its first vertex
    prefix: str = "--"
    crs_option: str = "--crs"
    sheet_option: str = ""  # if it is not `prefix` + "sheet"

    def to_take(self, name: str, header: str) -> str:
        """The option that takes a column as a field."""
        return f"{self.prefix}column {quoted(f'{name}={header}')}"

    def to_ignore(self, *headers: str) -> str:
        return " ".join(f"{self.prefix}ignore-column {quoted(header)}" for header in headers)


@dataclass(frozen=True)
class TableRequest:
    """What the reader of a format must know, and where it leaves its notices."""

    source: str  # the file, as messages name it
    what: str  # its role: "site list"
    options: TableOptions
    max_rows: int
    score: Callable[[Cells], int] = len  # how many of these cells are headers that we know
    notices: list[Notice] = field(default_factory=list)

    def error(self, message: str) -> InputError:
        return InputError(f"The {self.what} {self.source} {message}")

    def decode(self, data: bytes, declared: str | None = None) -> str:
        """The file's text. A guess at its encoding changes no number, but may garble names."""
        stated = self.options.encoding or declared
        text, encoding = decode(data, f"The {self.what} {self.source}", stated)
        if encoding == GUESSED_ENCODING and not stated:
            remedy = f"If names look wrong, give {self.options.prefix}encoding."
            self.notices.append(encoding_notice(self.source, remedy))
        return text

    def named(self, what: str, wanted: str, names: Sequence[str]) -> str:
        """The sheet, layer or column that the user means, whatever its letter case."""
        for name in sorted(names, key=lambda name: name != wanted):
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise self.error(f"has no {what} '{wanted}'. {suggest(wanted, names)}")

    def refuse_several(self, what: str, names: Collection[str]) -> None:
        """Of the sheets, layers or lists that could be the table."""
        if len(names) > 1:
            option = self.options.sheet_option or f"{self.options.prefix}sheet"
            raise self.error(
                f"has several {what} that could be meant: {shown_all(names, 20)}. Choose one with {option}."
            )

    @property
    def most_sheet_rows(self) -> int:
        """With the header. A long sheet's titles count too, as telling them from its rows would take many seconds."""
        return self.max_rows + (HEADER_SEARCH_ROWS if self.max_rows < 100_000 else 1)

    def check_rows(self, count: int) -> None:
        if count > self.max_rows:
            raise self.error(f"is over the limit of {self.max_rows:,} rows. Split it.")

    def find_header(self, rows: Iterable[Cells]) -> tuple[int, int]:
        """The score and index of the row that is most like a header. Titles and notes may stand above it."""
        scores = [self.score(cells) for cells in islice(rows, HEADER_SEARCH_ROWS)] or [0]
        return max(scores), scores.index(max(scores))


@dataclass
class Table:
    """Headers and the rows below them, each with the number under which its user will find it."""

    header: list[str]
    rows: list[tuple[int, Cells]]
    noun: str = "row"
    delimited: bool = False
    points: list[tuple[float, float] | None] | None = None  # one for each row, where the format has geometry
    lines: dict[int, Line] = field(default_factory=dict)  # by index in `rows`
    crs: str | None = None  # of the points
    remarks: list[str] = field(default_factory=list)

    def column(self, position: int) -> list[object]:
        """None where a row is too short."""
        return [cells[position] if position < len(cells) else None for _, cells in self.rows]


def cell_text(cell: object) -> str:
    """A cell as a spreadsheet shows it."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16 else cell).strip()


def unguarded(cells: Cells) -> Cells:
    """Without the apostrophes that keep a spreadsheet from running a cell, as covermap's own CSV files have them."""
    return [cell[guard.end() :] if isinstance(cell, str) and (guard := _GUARD.match(cell)) else cell for cell in cells]


def sampled(items: Sequence[Item], most: int) -> Sequence[Item]:
    """At even steps over them all."""
    return items[:: len(items) // most + 1]


def shown(cell: object) -> str:
    """A cell for a message: quoted, short and on one line."""
    text = cell_text(cell)
    text = "".join(char if char.isprintable() else " " for char in text[:60]) + ("..." if len(text) > 60 else "")
    return f"'{text}'"


def shown_all(cells: Iterable[object], most: int = 5) -> str:
    return listed([shown(cell) for cell in cells], most)


def quoted(text: str) -> str:
    """As one argument of a command line."""
    text = "".join(char if char.isprintable() else " " for char in text[:200])
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


class Archive:
    """A zip, xlsx or kmz whose stated sizes are within the limit. `zipfile` stops a member at its stated size."""

    def __init__(self, data: bytes, request: TableRequest) -> None:
        self._request = request
        if data.count(b"PK\x01\x02") > MAX_ARCHIVE_MEMBERS:  # the mark of each entry of the archive's directory
            raise request.error(f"is over the limit of {MAX_ARCHIVE_MEMBERS:,} files in an archive. Unpack it.")
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE:
            raise request.error("is damaged or cut short. Save or download it again.") from None
        members = self._zip.infolist()
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise request.error("is packed by an unusual method. Unpack it.")  # whose expansion zipfile cannot bound
        size = sum(member.file_size for member in members)
        if size > MAX_TABLE_BYTES:
            raise request.error(
                f"expands to {size / 1e6:,.0f} MB, over the limit of {MAX_TABLE_BYTES / 1e6:g} MB. Save it as CSV."
            )
        # macOS adds a hidden twin of each file.
        self.names = [name for name in self._zip.namelist() if not PurePosixPath(name).name.startswith("._")]

    def read(self, name: str) -> bytes:
        try:
            with self._zip.open(name) as member:
                return member.read(self._zip.getinfo(name).file_size + 1)
        except _DAMAGE:
            raise self._request.error("is damaged or has a password. Save it again without one.") from None
