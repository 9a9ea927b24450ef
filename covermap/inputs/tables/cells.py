"""Turns the cells of one column into values of its field."""

import math
import numbers
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from covermap.common.lazy import regex
from covermap.errors import suggest
from covermap.inputs.tables.columns import Column, key, own_unit, unit_names
from covermap.inputs.tables.numerals import BadCell, could_be_thousands, parse_degrees, parse_number, plain
from covermap.inputs.tables.table import cell_text

EMPTY = object()

NOTHING = {"-", "--", "\u2013", "\u2014", "n/a", "na", "null", "none", "\\n"}
_PLAIN_NUMBER = regex(r"-?\d{1,15}(?:\.(?:\d{1,2}|\d{4,20}))?", re.ASCII)  # three decimals may be thousands
_UNPRINTABLE = regex("[\\x00-\\x1f\\x7f-\\x9f\\ud800-\\udfff]")
# In every table and setting. Spreadsheets save true and false in their own language.
FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "t", "y", "1", "x", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "off", "f", "n", "0", "falsch", "faux"), False),
}


class Measure(str):
    """A cell together with the unit that another column gives it. As text, it is both."""

    cell: object
    unit: str

    def __new__(cls, cell: object, unit: str) -> "Measure":
        measure = super().__new__(cls, f"{cell_text(cell)} {unit}".rstrip())
        measure.cell, measure.unit = cell, unit
        return measure


@dataclass
class CellReader:
    """Reads cells, and notes what it had to assume."""

    name: str
    column: Column
    unit: str | None  # as the header states it
    marks: Callable[[], set[str]] = set  # the decimal marks around the cells, worked out only if needed
    firm: bool = True  # no cell may state another unit
    met_bare_number: bool = False
    thousands: tuple[str, float] | None = None  # a cell whose only mark was taken to group thousands
    decimals: tuple[str, float] | None = None  # one whose only mark was taken as decimal, though it could be either

    def read(self, cell: object) -> object:
        """The cell's value, or `EMPTY`. Raises `BadCell`."""
        if cell is None:
            return EMPTY
        spec, measure = self.column.spec, None
        if isinstance(cell, Measure):
            measure, cell = cell, cell.cell
        if isinstance(cell, float) and math.isnan(cell) and "nan" in self.column.words:
            return self.column.words["nan"]
        if isinstance(cell, str):
            if spec.kind == "number" and measure is None and _PLAIN_NUMBER.fullmatch(cell):
                return self._number(float(cell), "")
            cell = cell.strip()
            word = cell.lower()
            if word in self.column.words:
                return self.column.words[word]
            if not cell or (word in NOTHING and (spec.kind != "text" or spec.choices)):
                return EMPTY
        if spec.kind == "number":
            value, unit = self._written(cell)
            return self._number(value, unit if measure is None else self._unit_of(measure, unit))
        if spec.kind == "flag":
            if (flag := FLAGS.get(cell_text(cell).lower())) is None:
                raise BadCell("must be true or false.")
            return flag
        if spec.kind == "path":
            return cell
        if not isinstance(cell, str | numbers.Real) and not hasattr(cell, "isoformat"):
            raise BadCell("must be text.")
        text = " ".join(_UNPRINTABLE.sub(" ", cell_text(cell)).split())  # one line, safe to print
        if spec.choices and (text := re.sub("[ _]", "-", text.lower())) not in spec.choices:
            raise BadCell(f"is not known. {suggest(text, spec.choices)}")
        return text or EMPTY

    def _unit_of(self, measure: Measure, written: str) -> str:
        """The unit in the other column, which one `written` in the cell must agree with."""
        units, unit = self.column.units, key(measure.unit)
        if not measure.unit:
            if not written and not self.unit and self.column.bare != "accept":
                raise BadCell("has no unit, though other rows have one. Fill it in.")
            return written
        if unit not in units:
            raise BadCell(f"has a unit that is none of {', '.join(unit_names(self.column))}.")
        if measure.unit == "MW" and self.unit != "mw":
            raise BadCell("could be in megawatts or milliwatts. Write it in kW or mW.")
        if written and units.get(written) is not units[unit]:
            raise BadCell("has two units. Keep the one that is meant.")
        return unit

    def _number(self, value: float, unit: str) -> float:
        units, spec = self.column.units, self.column.spec
        if unit and unit not in units:
            raise BadCell(f"is not a number{' in ' + ', '.join(unit_names(self.column)) if units else ''}.")
        if self.firm and unit and self.column.differ(unit, self.unit):
            remedy = "Convert it, or take the unit off the header."
            raise BadCell(f"is in {unit}, but its column is in {self.unit}. {remedy}")
        if unit := unit or self.unit or "":
            value = units[unit](value)
        else:
            self.met_bare_number = True
            if self.column.bare == "refuse":
                return value  # the whole column is refused, so its range says nothing
        if not (spec.low <= value <= spec.high and math.isfinite(value)):
            own = own_unit(self.name, self.column)
            converted = f"is {value:g} {own}, but " if self.column.differ(unit, own) else ""
            limits = f"lie between {spec.low:g} and {spec.high:g}" if math.isfinite(spec.low) else "be finite"
            raise BadCell(f"{converted}must {limits}. {'' if converted else spec.hint}".rstrip())
        return value

    def could_be(self, value: float) -> bool:
        """Whether a bare number lies within the field's range."""
        value = self.column.units[self.unit](value) if self.unit else value
        return self.column.spec.low <= value <= self.column.spec.high

    def _angle(self, text: str) -> float:
        degrees, positive = parse_degrees(text, self.column.hemispheres), self.column.hemispheres[0]
        negated = self.unit and self.column.units[self.unit](1.0) < 0
        if negated and degrees > 0 and positive in text.upper().replace("DEG", ""):
            raise BadCell("lies in another hemisphere than its header says. Correct one of them.")
        return degrees

    def _written(self, cell: object) -> tuple[float, str]:
        """The number as it stands in the cell, and any unit behind it."""
        if isinstance(cell, str):
            cell = cell.removeprefix("'")  # a spreadsheet's mark for a number kept as text
            if self.column.hemispheres:
                return self._angle(cell), ""
            if self.name.endswith(("_minutes", "_seconds")):
                cell = plain(cell).rstrip("'\"")
            if not could_be_thousands(cell):
                return parse_number(cell, set())
            value, unit = parse_number(cell, self.marks())
            if abs(value) >= 1000:
                self.thousands = (cell, value)
            elif not self.decimals:
                self.decimals = (cell, value)
            return value, unit
        if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
            with suppress(OverflowError):
                return float(cell), ""
        if hasattr(cell, "isoformat"):
            raise BadCell("is a date or a time. Format the column as numbers and type it again.")
        raise BadCell("is not a number.")


def cell_value(name: str, column: Column, cell: object) -> Any:
    """Of a value that is typed by itself, in the field's own unit. None if it is empty. Raises `BadCell`."""
    value = CellReader(name, column, own_unit(name, column)).read(cell)
    return None if value is EMPTY else value
