"""Units that stand apart from their numbers: in a row below the header, or in a column of their own."""

from dataclasses import replace
from functools import cache

from covermap.common.lazy import regex
from covermap.inputs.tables.cells import NOTHING, Measure
from covermap.inputs.tables.columns import (
    Headers,
    angle_header,
    find_header,
    key,
    spaced_words,
    vocabulary,
    without_brackets,
)
from covermap.inputs.tables.table import SEARCHED_COLUMNS, Caution, Table, TableRequest, cell_text, shown, shown_all

_REPEAT = regex(r"[ ._]?\d+$")  # Unit.1 and Unit_2, as programs tell equal headers apart
_RUN_TOGETHER = regex(r"(.+?)(?:units?|uom)")  # ERPUNIT
_MOST_UNITS = 20  # spellings in one column


def join_unit_row(table: Table, headers: Headers, request: TableRequest) -> None:
    """Move a row of units below the header into it, and pass over the header in a second language."""
    if not table.rows or table.noun != "row":
        return
    known = {"°", "-", ""}.union(*(column.units for column in headers.columns.values()))
    units = [cell_text(cell).strip("()[]") for cell in table.rows[0][1]]
    filled = [unit for unit in units if unit]
    is_unit = [unit.lower() in known or key(unit) in known or _names_part(unit) for unit in filled]
    wordy = not any(unit.lstrip("-+")[:1].isdigit() for unit, sure in zip(filled, is_unit, strict=True) if not sure)
    if all(is_unit) or (wordy and sum(is_unit) > max(1, len(filled) / 2)):
        for position, unit in enumerate(units[: len(table.header)]):
            text = table.header[position]
            meaning = headers.meaning(text)
            column = meaning and headers.columns[meaning.name]
            if meaning and column and not column.hemispheres and column.differ(meaning.unit, key(unit)):
                raise request.error(f"has the unit {shown(unit)} below the header {shown(text)}. Correct one of them.")
            unitless = column and not column.units and not headers.meaning(f"{text} {unit}")
            if unit.strip("-") and not unitless and not text.lower().endswith((f"_{unit.lower()}", ")")):
                table.header[position] = f"{text} ({unit})".lstrip()
        del table.rows[0]
    elif wordy and headers.score(filled) > max(2, len(filled) / 2):
        table.remarks.append(f"row {table.rows.pop(0)[0]} is a second header")


def _names_part(text: str) -> bool:
    """As `min` does below a `Latitude` that spans several columns."""
    _, part, rest = angle_header(text)
    return bool(part) and not rest and not any(map(str.isdigit, text))


def _stem(header: str) -> list[str] | None:
    """What a header says besides "unit". None if it does not say that."""
    known = vocabulary("units")
    spelt = spaced_words(_REPEAT.sub("", header))
    rest = [word for word in spelt if word not in known["headers"]]
    if len(spelt) == 1 and rest and (joined := _RUN_TOGETHER.fullmatch(spelt[0])):
        rest = [joined[1]]
    return None if rest == spelt else [word for word in rest if word not in known["fillers"]]


class UnitColumns:
    """Finds which column holds the units of which. `of` has their positions, by those of the numbers."""

    def __init__(self, table: Table, headers: Headers, request: TableRequest) -> None:
        self._table, self._columns, self._headers, self._options = table, headers.columns, headers, request.options
        self._header = table.header[:SEARCHED_COLUMNS]
        chosen = {
            position: meaning.name
            for wanted, text in self._options.column.items()
            if (meaning := headers.meaning(wanted))
            for position in find_header(table.header, text)
        }
        beside = set(map(key, self._header))
        meanings = (headers.any_meaning(text, beside) for text in self._header)
        self._names = [chosen.get(at) or (meaning.name if meaning else "") for at, meaning in enumerate(meanings)]
        self.of: dict[int, int] = {}
        self.unmarked: set[int] = set()  # the numbers whose units stand under a header that does not say "unit"
        self.problems: list[str] = []
        self.doubts: list[Caution] = []
        self._left_out = {at for text in self._options.ignore_column for at in find_header(table.header, text)}
        stems = {at: _stem(text) for at, text in enumerate(self._header) if at not in {*self._left_out, *chosen}}
        for position, stem in stems.items():
            if stem is not None:
                self._pair(position, stem)
        for position, stem in stems.items():
            if stem is None and not self._names[position] and not headers.doubtful(self._header[position]):
                self._pair_unmarked(position)

    def joined(self) -> Table:
        """The table with each unit beside its number, and with no header over the units."""
        if not self.of:
            return self._table
        of_text, rows = cache(Measure), []  # lists repeat themselves
        for number, cells in self._table.rows:
            joined = list(cells)
            for position, unit_position in self.of.items():
                if position < len(cells) and cell_text(cells[position]):
                    unit = cell_text(cells[unit_position]) if unit_position < len(cells) else ""
                    unit = "" if unit.lower() in NOTHING else unit
                    if unit or position not in self.unmarked:
                        make = of_text if isinstance(cells[position], str) else Measure
                        joined[position] = make(cells[position], unit)
            rows.append((number, joined))
        header = ["" if position in self.of.values() else text for position, text in enumerate(self._table.header)]
        return replace(self._table, header=header, rows=[*rows])

    def _texts(self, position: int) -> list[str]:
        cells = set(map(cell_text, self._table.column(position)))
        return sorted(text for text in cells if text and text.lower() not in NOTHING)

    def _pair(self, position: int, stem: list[str]) -> None:
        if not (texts := self._texts(position)):
            return
        units = set(map(key, texts))
        owners, sure = self._owners(position, stem, units)
        for owner in owners:
            if owner not in self._left_out and (self._holds(owner, units) or (sure and self._names[owner])):
                self._take(owner, position, texts, named=bool(stem))

    def _pair_unmarked(self, position: int) -> None:
        """A column under any other header, or none, which holds the units of a field beside it or in its header."""
        spelt = key(self._header[position])
        owners = [at for at, name in enumerate(self._names) if name and spelt.startswith(key(self._header[at]) or "?")]
        owners += [position - 1] if position else []
        owners += [position + 1] if position + 1 < len(self._header) and self._is_bare(position + 1) else []
        for owner in owners:
            column = self._columns.get(self._names[owner])
            if not column or not column.units or column.hemispheres or owner in self.of or owner in self._left_out:
                continue
            texts = self._texts(position)
            if len(texts) <= _MOST_UNITS and 2 * sum(key(text) in column.units for text in texts) > len(texts):
                self._take(owner, position, texts, named=False, marked=False)
                return

    def _owners(self, position: int, stem: list[str], units: set[str]) -> tuple[list[int], bool]:
        """The columns that the units may be of, and whether the headers say so whatever the cells hold."""
        others = [other for other, text in enumerate(self._header) if text and other != position]
        before = position - 1
        if not stem:
            lacking = self._lacking(others, units)
            if before in others and (self._holds(before, units) or not lacking):
                return [before], True
            lacking = [other for other in lacking if self._columns[self._names[other]].bare != "accept"]
            if len(lacking) > 1:
                names = shown_all(self._header[other] for other in lacking)
                remedy = f"Call it {shown(self._header[lacking[0]] + ' Unit')} or the like, or {self._leave(position)}"
                self.problems.append(f"the column {shown(self._header[position])} could be that of {names}. {remedy}")
            return lacking[:1], False
        spelt = key(" ".join(stem))
        if same := [other for other in others if key(without_brackets(self._header[other])) == spelt]:
            return same, True
        meaning = self._headers.meaning(spelt)
        if meaning and (same := [other for other in others if self._names[other] == meaning.name]):
            return same, True
        alike = [other for other in others if {*stem} <= {*spaced_words(self._header[other])}]
        return alike or self._lacking([before] if before in others else [], units), False

    def _lacking(self, positions: list[int], units: set[str]) -> list[int]:
        """The columns of fields that state no unit and could have these."""
        return [at for at in positions if self._names[at] and self._is_bare(at) and self._holds(at, units)]

    def _take(self, owner: int, position: int, texts: list[str], *, named: bool, marked: bool = True) -> None:
        """The header over the units is `marked` if it says "unit", and `named` if it also says of what."""
        name, header = self._names[owner], shown(self._header[owner])
        if not name:
            self.of.setdefault(owner, position)
            return
        column = self._columns[name]
        stated = self._headers.stated_unit(self._header[owner], name)
        unknown = [text for text in texts if key(text) not in column.units]
        if not column.units or owner in self.of or (column.hemispheres and not named):
            return
        if unknown == texts and (stated or not named) and any(char.isdigit() for text in texts for char in text):
            return  # a flat in an address, or a piece of equipment
        differ = not column.hemispheres and any(column.differ(stated, key(text)) for text in texts)
        may_be_labels = not named and all(len(text) == 1 for text in texts)  # of blocks, or points of the compass
        if stated:
            # covermap's own lists have converted values under the fields' names, and further on what the source had.
            is_ours = self._header[owner] == name and position != owner + 1
            is_unsure = is_ours or bool(unknown) or (differ and (may_be_labels or (not marked and "MW" in texts)))
        else:
            is_unsure = bool(unknown) and not named and (unknown == texts or may_be_labels or not marked)
        own = f"the column {shown(self._header[position])}" if self._header[position] else f"column {position + 1}"
        holds = f"{own} holds {shown_all(texts)}"
        if is_unsure:
            if unknown or differ:
                taken = f"is read as {stated}" if stated else "is read without them"
                remedy = f"Correct that header, or {self._leave(position)}"
                self.doubts.append(Caution(f"{holds}, but {header} {taken}.", remedy))
            return
        self.of[owner] = position
        if not marked:
            self.unmarked.add(owner)
            if differ:
                doubt = f"{holds}, and these units are used, though {header} says {stated}."
                self.doubts.append(Caution(doubt, f"Take the unit off that header, or {self._leave(position)}"))
        if unknown and (unknown == texts or column.ambiguous or not self._headers.meaning(self._header[owner])):
            # Otherwise the rows that have them are reported.
            problem = f"{own} holds {shown_all(unknown)}, which is no unit of {header}."
            self.problems.append(f"{problem} Correct it, or {self._leave(position)}")

    def _is_bare(self, position: int) -> bool:
        name = self._names[position]
        return not name or not self._headers.stated_unit(self._header[position], name)

    def _holds(self, position: int, units: set[str]) -> bool:
        """Whether one of the units suits the column's field, or any field if it holds numbers of an unknown one."""
        if name := self._names[position]:
            column = self._columns[name]
            return not column.hemispheres and not units.isdisjoint(column.units)  # a W is no longitude's
        is_number = next(filter(None, map(cell_text, self._table.column(position))), "").lstrip("-+.")[:1].isdigit()
        return is_number and any(not units.isdisjoint(column.units) for column in self._columns.values())

    def _leave(self, position: int) -> str:
        if not self._header[position]:
            return "remove that column."
        return f"leave it out with {self._options.to_ignore(self._header[position])}."
