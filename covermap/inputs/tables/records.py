"""A table's rows as typed values, with everything that is wrong or doubtful about them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from covermap.common.arrays import Floats
from covermap.errors import Note, Notice, listed, refuse
from covermap.inputs.tables.numerals import BadCell, parse_number
from covermap.inputs.tables.table import SEARCHED_COLUMNS, Cells, Line, TableOptions, cell_text, sampled, shown_all

_SAMPLED_CELLS = 2000  # of a column


@dataclass(slots=True)
class Row:
    """The values of a row's filled cells, by field, in the fields' own units."""

    number: int
    values: dict[str, Any] = field(default_factory=dict)
    bad: set[str] = field(default_factory=set)  # fields whose problem is already reported
    point: tuple[float, float] | None = None  # x and y of its geometry
    cells: Cells = ()  # as the file has them, under `Records.header`
    place: int = 0  # among all the rows of the table, from 1

    def text(self, position: int) -> str:
        return cell_text(self.cells[position]) if position < len(self.cells) else ""


@dataclass
class Records:
    """Rows, and what their reader and its callers have found. Call `refuse` before trusting them."""

    source: str
    noun: str  # what a row is called
    rows: list[Row]
    options: TableOptions
    headers: dict[str, str] = field(default_factory=dict)  # by field, for the fields that have a column
    ignored: list[str] = field(default_factory=list)  # the other headers
    header: list[str] = field(default_factory=list)  # all of the file's, in its order
    positions: dict[str, int] = field(default_factory=dict)  # in `header`, by field
    unit_positions: dict[str, int] = field(default_factory=dict)  # likewise, of the columns that hold their units
    unused: list[int] = field(default_factory=list)  # positions of the columns that are neither taken nor left out
    offers: dict[str, list[str]] = field(default_factory=dict)  # by field, advice on the columns that may hold it
    spare: list[str] = field(default_factory=list)  # headers of unused numbers that resemble no field
    has_points: bool = False
    lines: dict[int, Line] = field(default_factory=dict)  # by the `place` of their rows
    crs: str | None = None  # of the points
    names: dict[int, str] = field(default_factory=dict)  # by number, for rows that the user does not see numbered
    remarks: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    problems: list[tuple[int, str]] = field(default_factory=list)

    def complain(self, row: Row | None, problem: str, *fields: str) -> None:
        """Note a problem of a row's `fields`, or of the whole table."""
        if row is None:
            self.problems.append((0, problem))
            return
        self.problems.append((row.number, f"{self.noun} {row.number}: {problem}"))
        row.bad.update(fields)
        for name in fields:
            row.values.pop(name, None)

    def complain_once(self, rows: Sequence[Row], problem: str) -> None:
        """One problem, however many rows have it."""
        others = f" (Also {self.noun} {listed([row.number for row in rows[1:]])}.)" if rows[1:] else ""
        self.complain(rows[0], problem + others)

    def drop(self, numbers: Collection[int]) -> None:
        """Leave out these rows. Their problems stay."""
        self.rows = [row for row in self.rows if row.number not in numbers]

    def keep(self, rows: list[Row]) -> None:
        """Leave out all other rows, and their problems with them."""
        numbers = {0, *(row.number for row in rows)}
        self.rows, self.problems = rows, [problem for problem in self.problems if problem[0] in numbers]

    def remark(self, text: str) -> None:
        self.remarks.append(f"{self.source}: {text}.")

    def remark_on_ignored(self, copied: Collection[str] = (), advice: str = "") -> None:
        """Those that are `copied` are handed on, and may be private."""
        if headers := [header for header in self.ignored if header in copied]:
            self.remark(f"copied {shown_all(headers, 40)} to the results and their exports{advice}")
        if headers := [header for header in self.ignored if header not in copied]:
            self.remark(f"ignored {shown_all(headers, 40)}")

    def warn(self, code: str, facts: str, remedy: str, numbers: Sequence[int] = (), *, routine: bool = False) -> None:
        """Say what is doubtful about the table, or about the rows with these numbers. What is `routine` is a note."""
        where = self.source
        if numbers and self.names:
            where = listed([self.names[number] for number in numbers])
        elif numbers:
            where += f" {self.noun}{'s' if len(numbers) > 1 else ''} {listed(numbers)}"
        self.notices.append((Note if routine else Notice)(code, f"{where}: {facts}", remedy))

    def warn_of_rows(self, doubts: Iterable[tuple[Row, Notice]]) -> None:
        """One warning for all the rows with the same doubt."""
        numbers = defaultdict(list)
        for row, doubt in doubts:
            numbers[doubt].append(row.number)
        for doubt, own in numbers.items():
            self.warn(doubt.code, doubt.facts, doubt.remedy, own)

    def unused_columns(self) -> dict[int, str]:
        """Their headers by position, as far as they are searched."""
        return {position: self.header[position] for position in self.unused[:SEARCHED_COLUMNS]}

    def unused_headers(self) -> list[str]:
        """Those that an option can name."""
        return [header for header in self.unused_columns().values() if header and self.header.count(header) == 1]

    def sample_numbers(self, headers: Iterable[str]) -> dict[str, Floats]:
        """Of each column that has some, without any unit."""
        samples = {}
        for header in headers:
            position, numbers = self.header.index(header), []
            for text in sampled([text for row in self.rows if (text := row.text(position))], _SAMPLED_CELLS):
                with suppress(BadCell):
                    numbers.append(parse_number(text, set())[0])
            if numbers:
                samples[header] = np.array(numbers)
        return samples

    def refuse(self) -> None:
        """Raise one error for all the problems, in the order of the rows."""
        ordered = sorted(dict.fromkeys(self.problems), key=lambda problem: problem[0])
        refuse(self.source, [text for _, text in ordered])
