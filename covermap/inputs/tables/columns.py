"""Declares the columns that a kind of table may have, and knows their headers."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

from covermap.common.lazy import regex
from covermap.common.machine import data_folder
from covermap.common.schema import Spec
from covermap.inputs.tables.table import Caution, Cells, TableOptions
from covermap.inputs.tables.units import Units

_HUMPS = regex(r"(?<=[a-z])(?=In[A-Z]|AGL|Ft|Feet|Meters|Metres)")
_CAMEL = regex(r"(?<=[a-z])(?=[A-Z][a-z])")
_FILLERS = regex(r"\b(in|(?<= )agl|above ground( level)?|wgs ?84|decimal|dec|dd|dms|true)\b")
_TENTHS = regex(r"(?<![\d.,])(0[.,]1(?!\d)|1/10(?!\d)|(?<![a-z])tenths?([ _]of)?([ _]a\b)?)[ _]*")
_BRACKETS = regex(r"[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_ANGLE_MARKS = (
    (regex(r"""("|''|\u2033)(?=\W*$)"""), " sec"),
    (regex(r"['\u2032](?=\W*$)"), " min"),
    (regex(r"\(S\)"), " sec"),
    (regex(r"(?<![a-z])(n\W?s|s\Wn|e\W?w|w\We|e\Wo)(?![a-z])", re.IGNORECASE), " hemisphere "),
)


@cache
def config(name: str) -> dict[str, Any]:
    """A file of `configs`."""
    return tomllib.loads((data_folder("configs") / f"{name}.toml").read_text("utf-8"))


def vocabulary(name: str) -> dict[str, Any]:
    return config(f"headers/{name}")


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """Lower-case words without accents or punctuation. A unit of 0.1 degrees becomes `decidegrees`."""
    spelt = _HUMPS.sub(" ", header[:200]).replace("°", " deg ").replace("º", " deg ").replace("(S)", " south")
    letters = unicodedata.normalize("NFKD", spelt).replace("%", " percent ").casefold()
    if not letters.isascii():
        letters = "".join(char for char in letters if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W_]+", _TENTHS.sub(" deci", letters)))


def key_words(header: str) -> list[str]:
    return _FILLERS.sub("", words(header)).split()


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """What two spellings of one header have in common."""
    return "".join(key_words(header))


def spaced_words(header: str) -> list[str]:
    """`words`, with those of camelCase apart."""
    return words(_CAMEL.sub(" ", header)).split()


class AngleHeader(NamedTuple):
    axis: str | None  # lat or lon
    part: str | None  # degrees, minutes, seconds or hemisphere
    rest: frozenset[str]  # its other words


@cache
def _angle_words() -> dict[str, tuple[str | None, str | None]]:
    """The axis and the part that a word names. Two may be run together, as in LATD."""
    angles = vocabulary("positions")["angles"]
    axes = {words(word): axis for axis in ("lat", "lon") for word in angles[axis]}
    parts = {words(word): part for part in ("degrees", "minutes", "seconds", "hemisphere") for word in angles[part]}
    told: dict[str, tuple[str | None, str | None]] = {}
    for axis_word, axis in axes.items():
        for part_word, part in parts.items():
            told[axis_word + part_word] = told[part_word + axis_word] = axis, part
    return told | {word: (axis, None) for word, axis in axes.items()} | {word: (None, parts[word]) for word in parts}


@lru_cache(maxsize=4096)
def angle_header(header: str) -> AngleHeader:
    """What a header says of the part of a latitude or longitude that is under it."""
    for mark, word in _ANGLE_MARKS:
        header = mark.sub(word, header[:200])
    axis, part, rest = None, None, set()
    for word in spaced_words(header):
        if told := _angle_words().get(word.rstrip("0123456789")):
            axis, part = told[0] or axis, told[1] or part
        elif not word.isdigit():
            rest.add(word)
    return AngleHeader(axis, part, frozenset(rest))


def without_brackets(header: str) -> str:
    return _BRACKETS.sub("", header)


def find_header(header: list[str], wanted: str) -> list[int]:
    """The positions of a header that the user has typed."""
    return [position for position, text in enumerate(header) if text == wanted.strip()] or [
        position for position, text in enumerate(header) if words(text) == words(wanted) != ""
    ]


def mentions(header: str, parts: list[str]) -> bool:
    """Whether one of `parts` is in the header. A short one must be a word of its own."""
    own = spaced_words(header)
    joined = "".join(own)
    return any(part in own if len(part) < 4 and part.isascii() else key(part) in joined for part in parts)


@dataclass(frozen=True)
class Column:
    """A field that a table may have. Its own name is always one of its headers, and states its unit."""

    spec: Spec
    spellings: str = ""  # other headers without their unit, separated by commas; for text, the preferred first
    units: Units = field(default_factory=dict)
    bare: Literal["accept", "warn", "refuse"] = "accept"  # what to do with a number of no stated unit
    doubtful: str = ""  # headers that may mean this field or something else, and so are never taken unasked
    rivals: Sequence[str] = ()  # fields that say the same in another way, so that a column for one is enough
    words: Mapping[str, object] = field(default_factory=dict)  # cells that stand for a value
    endings: tuple[str, ...] = ()  # of file names, by which its cells give away a column under any header
    hemispheres: str = ""  # "NS" or "EW" for degrees, which may then have minutes and seconds
    ambiguous: bool = False  # its header often means something else, which the cells then show
    usual: Callable[[Any], bool] | None = None  # advice offers the field only for values that pass this

    def differ(self, unit: str | None, other: str | None) -> bool:
        """Whether both are units of this field, and not two spellings of one."""
        first, second = self.units.get(unit or ""), self.units.get(other or "")
        return bool(first and second and first is not second)


class Meaning(NamedTuple):
    rank: int
    name: str
    unit: str | None


def _keys(spellings: str) -> list[str]:
    return [key(spelling) for spelling in spellings.split(",") if spelling]


def _is_position(header: str) -> bool:
    """Whether a header names a part of an angle, or a position of no stated order."""
    axis, part, rest = angle_header(header)
    return bool(axis and part and not rest) or header.lower() in vocabulary("positions")["pairs"]


class Headers:
    """Knows every header of some columns: those that they declare, and those of a file in `configs/headers`."""

    def __init__(self, columns: Mapping[str, Column], options: TableOptions, spellings: str | None = None) -> None:
        self.columns = columns
        self._listed = vocabulary(spellings) if spellings else {}
        self._meanings: dict[str, Meaning] = {}
        self._doubtful: dict[str, list[str]] = defaultdict(list)
        self._spelt: dict[str, list[str]] = {}
        for name, column in columns.items():
            plain = map(key, self._words("plain", name))
            self._spelt[name] = [key(stem(name, column)), *_keys(column.spellings), *plain]
            for rank, spelt in enumerate(self._spelt[name], 1):
                for unit in (None, *column.units):
                    meaning = Meaning(rank if column.spec.kind == "text" else 1, name, unit)
                    self._meanings.setdefault(spelt + (unit or ""), meaning)
            for spelt in (*_keys(column.doubtful), *map(key, self._words("doubtful", name))):
                for unit in ("", *column.units):
                    self._doubtful[spelt + unit].append(name)
        for name, column in columns.items():
            self._meanings[key(name)] = Meaning(0, name, own_unit(name, column))
        self._named = {words(header) or header for header in options.column.values()}
        self._units = {unit for column in columns.values() for unit in column.units}
        self._layouts: dict[str, list[tuple[Meaning, set[str]]]] = defaultdict(list)
        for source in (vocabulary("positions"), self._listed):
            for layout in source.get("layouts", {}).values():
                self._learn(layout)

    def _words(self, section: str, name: str) -> list[str]:
        return list(self._listed.get(section, {}).get(stem(name, self.columns[name]), ()))

    def _learn(self, layout: Mapping[str, list[str]]) -> None:
        needed = set(map(key, layout.get("only_with", ())))
        for wanted, spellings in layout.items():
            if meaning := self.meaning(wanted):
                for spelt in map(key, spellings):
                    self._layouts[spelt].append((meaning._replace(rank=len(self._layouts)), needed))

    def meaning(self, header: str) -> Meaning | None:
        """Of a header that is always taken."""
        return self._meanings.get(key(header))

    def any_meaning(self, header: str, beside: set[str]) -> Meaning | None:
        """The plain one, or else the first in a layout."""
        return self.meaning(header) or next(self.in_layouts(header, beside), None)

    def in_own_layout(self, header: str, beside: set[str]) -> Meaning | None:
        """What a header means in the one list that the headers `beside` it give away. That outranks a plain meaning."""
        meanings = self._layouts.get(key(header), ())
        return next((meaning for meaning, needed in meanings if needed and needed <= beside), None)

    def in_layouts(self, header: str, beside: set[str]) -> Iterator[Meaning]:
        """What a header means to vendors and in other languages, `beside` the headers with these keys."""
        spelt = key(header)
        for cut in range(len(spelt), 0, -1):
            unit = spelt[cut:]
            if not unit or unit in self._units:
                for meaning, needed in self._layouts.get(spelt[:cut], ()):
                    if needed <= beside and (not unit or unit in self.columns[meaning.name].units):
                        yield meaning._replace(unit=unit or meaning.unit)

    def score(self, cells: Cells) -> int:
        """How many different known headers are among `cells`."""
        texts = {cell.strip()[:200] for cell in cells[:1000] if isinstance(cell, str)} - {""}
        lettered = {text for text in texts if text.strip("0123456789.,-")}
        beside = set(map(key, lettered))
        known = {text for text in lettered if self.any_meaning(text, beside)}
        if "lat" in self.columns:
            known.update(filter(_is_position, lettered))
        return len(known) + sum((words(text) or text) in self._named for text in texts - known if self._named)

    def doubtful(self, header: str) -> list[str]:
        return self._doubtful.get(key(header), [])

    def resembled(self, header: str) -> list[str]:
        """The fields that an unused header brings to mind."""
        if self.is_unrelated(header):
            return []
        measures = [name for name, column in self.columns.items() if column.units and not column.hemispheres]
        spelt = {spelling: name for name in measures for spelling in self._spelt[name] if len(spelling) > 3}
        like = get_close_matches(key(without_brackets(header)), spelt, 1, 0.85) + words(header).split()
        names = {spelt[word] for word in like if word in spelt}
        names.update(meaning.name for meaning in self.in_layouts(header, set()) if self.columns[meaning.name].units)
        return [name for name in self.columns if name in names or mentions(header, self._words("resembles", name))]

    def caution(self, header: str) -> Caution | None:
        cautions = self._listed.get("cautions", {})
        return next((Caution(**caution) for spelt, caution in cautions.items() if key(spelt) == key(header)), None)

    def codes(self, name: str) -> dict[str, Caution | None]:
        """Cells that only classify what a field would name, each with the caution that it calls for, if any."""
        if not (codes := self._listed.get("codes", {}).get(name)):
            return {}
        return dict.fromkeys(codes["harmless"]) | dict.fromkeys(
            codes["doubtful"], Caution(codes["facts"], codes["remedy"])
        )

    def contradicts(self, text: str, name: str) -> bool:
        """Whether a cell of another column says that a field's column holds something else."""
        return key(text) in map(key, self._words("contradicted_by", name))

    def is_unrelated(self, header: str) -> bool:
        return mentions(header, self._listed.get("unrelated", []))

    def rules_out(self, header: str, name: str) -> bool:
        return mentions(header.lower().replace("above ground", "agl"), self._words("rules_out", name))

    def stated_unit(self, header: str, name: str) -> str | None:
        """The unit that a header ends with, if it is one of this field's."""
        known = self.any_meaning(header, set())
        own = key_words(header)
        unit = known.unit if known else own[-1] if len(own) > 1 else None
        return unit if unit in self.columns[name].units else None


def _split_unit(name: str) -> tuple[str, str]:
    rest, _, unit = name.replace("_dbuv_m", "_dbuvm").rpartition("_")
    return rest, unit


def own_unit(name: str, column: Column) -> str | None:
    """The unit that a field's name ends with."""
    unit = _split_unit(name)[1]
    return unit if unit in column.units else None


def stem(name: str, column: Column) -> str:
    """A field's name without its unit."""
    return _split_unit(name)[0] if own_unit(name, column) else name


def unit_names(column: Column) -> list[str]:
    """One spelling of each unit."""
    first: dict[object, str] = {}
    for unit, convert in column.units.items():
        first.setdefault(convert, unit)
    return list(first.values())
