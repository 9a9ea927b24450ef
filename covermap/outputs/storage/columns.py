"""A table as CSV and GeoJSON, written a column at a time, which is several times as fast as a row at a time."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Bools, Progress
from covermap.outputs.storage.geojson import as_json, feature_text, geojson_writer
from covermap.outputs.storage.text import csv_cell, csv_writer, quoted

_ROWS_AT_ONCE = 20_000
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?", re.ASCII)  # which no spreadsheet runs as a formula
_PLAIN_WORDS = re.compile(r"\n*+(?:\w[\w ./:-]*+\n*+)*+")  # a line each, which neither format quotes or escapes


@dataclass(frozen=True)
class OutputColumn:
    """Text is a place in `words`. A value counts only where it is `known`, and finite."""

    values: Array
    known: Bools | None = None
    words: Sequence[str] = ()
    numeric: bool = False  # its words are numbers, and stand in JSON without quotes

    def part(self, rows: slice) -> "OutputColumn":
        return replace(self, values=self.values[rows], known=None if self.known is None else self.known[rows])

    def plain(self) -> list[Any]:
        words = [json.loads(word or "null") for word in self.words] if self.numeric else self.words
        values = (
            np.array([None if word == "" else word for word in words], object)[self.values] if words else self.values
        )
        return list(np.where(self._lacking(), None, values).tolist())  # type: ignore[call-overload]

    def texts(self) -> tuple[list[str], list[str]]:
        """For CSV and for JSON. Values repeat, so each is put into words once."""
        distinct, place = np.unique(self.values, return_inverse=True)
        if self.words:
            words = [self.words[code] for code in distinct.tolist()]
            if self.numeric:
                in_csv, in_json = words, [word or "null" for word in words]
            elif _PLAIN_WORDS.fullmatch("\n".join(words)) and "\n" not in "".join(words):
                in_csv, in_json = words, [f'"{word}"' if word else "null" for word in words]
            else:
                in_csv, in_json = [*map(_text_cell, words)], [as_json(word) if word else "null" for word in words]
        else:
            in_csv = in_json = json.dumps(distinct.tolist())[1:-1].split(", ")
        place[self._lacking()] = len(distinct)
        return np.array([*in_csv, ""], object)[place].tolist(), np.array([*in_json, "null"], object)[place].tolist()

    def _lacking(self) -> Bools:
        return np.asarray(~np.isfinite(self.values) | (False if self.known is None else ~self.known))


def _text_cell(text: str) -> str:
    return quoted(text) if _NUMBER.fullmatch(text) else csv_cell(text)


Batch = tuple[Mapping[str, OutputColumn], Sequence[str | None]]
"""For some rows: the columns by name, and each row's geometry as JSON, or None if it is no feature."""


def rows_of(columns: Mapping[str, OutputColumn]) -> list[dict[str, Any]]:
    """An empty cell is None."""
    values = zip(*(column.plain() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]


def write_table(stem: Path, count: int, batch: Callable[[slice], Batch], progress: Progress) -> None:
    """As .csv and .geojson. `batch` gives any of the `count` rows."""
    names = list(batch(slice(0))[0])
    properties = ", ".join(f"{as_json(name).replace('%', '%%')}: %s" for name in names)
    template = feature_text("%s", f"{{{properties}}}")
    with csv_writer(stem.with_suffix(".csv")) as add_rows, geojson_writer(stem.with_suffix(".geojson")) as add_features:
        add_rows([map(_text_cell, names)])
        for start in range(0, count, _ROWS_AT_ONCE):
            columns, geometries = batch(slice(start, start + _ROWS_AT_ONCE))
            in_csv, in_json = zip(*(column.texts() for column in columns.values()), strict=True)
            add_rows(zip(*in_csv, strict=True))
            add_features([template % row for row in zip(geometries, *in_json, strict=True) if row[0]])
            progress((start + len(geometries)) / count)
