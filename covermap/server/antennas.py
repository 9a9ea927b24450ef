"""Antenna files with a pattern for each frequency and tilt. A plan names the antenna, so that an edit chooses anew."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from covermap.errors import InputError
from covermap.inputs.antennas import PatternFile, read_entries, split_name
from covermap.project.pattern import Pattern

_CHOOSING = ("frequency_mhz", "electrical_tilt_deg")


def antenna_of(pattern: Pattern, frequency_mhz: float, tilt_deg: float | None) -> str:
    """The full path of its file, with as little of a name as leads to this pattern."""
    path, name = split_name(Path(pattern.path))
    path = path.resolve()
    if name is None:
        return str(path)
    models = sorted({entry.antenna for entry in _opened(f"{path}#{name}").entries if entry.antenna})
    for antenna in (str(path), *(f"{path}#{model}" for model in models)):
        with suppress(InputError):
            chosen = _opened(antenna).choose(frequency_mhz, tilt_deg)
            if (chosen.name, chosen.notices) == (pattern.name, pattern.notices):
                return antenna
    return f"{path}#{name}"


def with_chosen_gain(cells: Mapping[str, Any], change: Mapping[str, Any]) -> Mapping[str, Any]:
    """A gain that was the pattern's becomes that of the pattern which the change chooses."""
    if "pattern" in change or change.keys().isdisjoint(_CHOOSING) or not {"pattern", "gain_dbi"} <= cells.keys():
        return change
    file = _opened(cells["pattern"])
    before_dbi, after_dbi = (file.choose(*map(own.get, _CHOOSING)).gain_dbi for own in (cells, {**cells, **change}))
    if before_dbi is None or after_dbi in (None, before_dbi) or not math.isclose(cells["gain_dbi"], before_dbi):
        return change
    return {**change, "gain_dbi": after_dbi}


def _opened(antenna: str) -> PatternFile:
    path, name = split_name(Path(antenna))
    whole = _whole_file(path, path.stat().st_mtime_ns if path.exists() else None)
    return whole if name is None else _part_of(whole, name)


@lru_cache(maxsize=8)
def _whole_file(path: Path, modified_ns: int | None) -> PatternFile:
    return PatternFile(path, read_entries(path), flip=False)


@lru_cache(maxsize=64)
def _part_of(whole: PatternFile, name: str) -> PatternFile:
    return PatternFile(whole.path, whole.entries, False, name)
