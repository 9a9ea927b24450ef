"""Presets: the project's, and those that rows of a site list name."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from covermap.common.machine import data_folder
from covermap.errors import InputError, Notice, listed, suggest
from covermap.inputs.raw_settings import TOP, RawSettings, file_keys, from_file
from covermap.inputs.tables.table import shown
from covermap.inputs.values import short_path
from covermap.project.groups import ONE_WIDTH
from covermap.project.project import Project
from covermap.project.sector import PRESETS, Sector
from covermap.project.settings import THRESHOLDS, Receiver

# By the start of a preset's name: the frequencies of the radios whose figures it holds,
_FREQUENCIES_MHZ = {"vhf": (25, 300), "uhf": (300, 1000), "gsm": (380, 2000), "lte": (380, 6000),
                    "nr-100": (2300, 7200), "nr": (380, 7200), "lora": (130, 2500), "mesh": (130, 2500),
                    "fixed": (2000, 100_000), "fm": (65, 108), "dab": (174, 240), "dvb": (470, 862)}  # fmt: skip
# and their bandwidths, where they have more than one.
_WIDTHS_MHZ = {"vhf": (0.006, 0.03), "uhf": (0.006, 0.03), "lte": (1.08, 20), "nr-100": (90, 100), "nr": (2.7, 400),
               "lora": (0.0078, 1.7), "fixed": (3.5, 320), "fm": (0.15, 0.3), "dvb": (5.7, 8)}  # fmt: skip
# The frequency and the transmitter's power that are assumed for a first mast on the planner's empty map.
_USUAL_RADIOS = {"vhf": (146, 44), "uhf": (446, 44), "gsm": (940, 43), "lte": (806, 46), "nr": (3600, 46),
                 "meshcore-us": (910.525, 22), "mesh": (869.525, 22), "lora": (868.1, 11), "fixed": (5800, 24),
                 "fm": (98, 50), "dab": (220.352, 50), "dvb": (602, 50)}  # fmt: skip


def usual_radio(preset: str) -> dict[str, float]:
    mhz, dbm = next(radio for start, radio in _USUAL_RADIOS.items() if preset.startswith(start))
    return {"frequency_mhz": float(mhz), "power_dbm": float(dbm)}


def read_preset(preset: str | Path) -> RawSettings:
    path = data_folder("configs") / "presets" / f"{preset}.toml" if preset in PRESETS else Path(str(preset))
    if not path.suffix and not os.path.lexists(path):
        raise InputError(f"The preset {shown(path.name)} is not a known name or a file. {suggest(path.name, PRESETS)}")
    given = from_file(short_path(path), "preset")
    for name in given.values.pop(TOP, {}):
        given.problems.append(f"a preset cannot set {name}. Move it to the project file.")
    return given


@cache
def _values(name: str) -> Mapping[str, Mapping[str, Any]]:
    """Of one of the `PRESETS`, by section."""
    return read_preset(name).values


def without_threshold(receiver: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in receiver.items() if name not in THRESHOLDS}


def preset_receivers(sectors: Sequence[Sector], stated: Mapping[str, Any], height_m: float) -> dict[str, Receiver]:
    """For each preset that a row names. `stated` fills its gaps, and all paths end at one height."""
    names = sorted({sector.preset for sector in sectors if sector.preset})
    stated = without_threshold(stated)  # every preset has its own, perhaps in the other unit
    return {name: Receiver(**{**stated, **_values(name)["receiver"], "height_m": height_m}) for name in names}


def preset_notices(
    project: Project, preset: object, width_mhz: float | None, stated: Mapping[str, Any]
) -> list[Notice]:
    """`preset` is the project's, with that bandwidth. `stated` is what the file and the options say of the receiver."""
    users: dict[object, list[Sector]] = defaultdict(list)
    for sector in project.own_sectors:
        users[sector.preset or preset].append(sector)
    notices: list[Notice] = []
    for name, sectors in users.items():
        if isinstance(name, str):  # a user's own preset states no kind of radio
            own_mhz = project.presets[name].bandwidth_mhz if name in project.presets else width_mhz
            notices += _contradictions(name, own_mhz, sectors)
    for name in project.presets:
        notices += _unheeded(name, project, [sector for sector in users[name] if sector.preset], stated)
    return notices


def _contradictions(name: str, width_mhz: float | None, sectors: Sequence[Sector]) -> Iterator[Notice]:
    def span(table: Mapping[str, tuple[float, float]], otherwise: tuple[float, float]) -> tuple[float, float]:
        return next((limits for start, limits in table.items() if name.startswith(start)), otherwise)

    low, high = span(_FREQUENCIES_MHZ, (0, math.inf))
    if outside := sorted({sector.frequency_mhz for sector in sectors if not low <= sector.frequency_mhz <= high}):
        used = listed([f"{mhz:g}" for mhz in outside])
        facts = f"The preset {name} is for radios from {low:,} to {high:,} MHz, but sectors send on {used} MHz."
        yield Notice("preset-band", facts, "Check the frequency, or choose another --preset.")
    low, high = span(_WIDTHS_MHZ, (width_mhz or 0, width_mhz or math.inf))
    if odd := [s for s in sectors if s.bandwidth_mhz and not low / ONE_WIDTH <= s.bandwidth_mhz <= high * ONE_WIDTH]:
        widths = f"{low:g} MHz" if low == high else f"{low:g} to {high:g} MHz"
        having = listed([f"{shown(sector.name)} ({sector.bandwidth_mhz:g} MHz)" for sector in odd], 3)
        facts = f"The preset {name} is for channels of {widths}, which the bandwidth of {having} contradicts."
        yield Notice("preset-bandwidth", facts, "Correct bandwidth_mhz, or name another preset in a column preset.")


def _unheeded(name: str, project: Project, sectors: Sequence[Sector], stated: Mapping[str, Any]) -> Iterator[Notice]:
    """What the rows' preset overrides, and what it cannot."""
    keys, values = file_keys(), _values(name)
    overridden = [
        keys["receiver"][key].flag
        for key, value in stated.items()
        if getattr(project.presets[name], key) != value and sectors
    ]
    if overridden:
        facts = f"The rows with the preset {name} take its figures, and not {' or '.join(overridden)}."
        yield Notice("option-overridden", facts, "Leave that out, or take the preset out of those rows.")
    lacking = []
    for section, table in values.items():
        for key, value in table.items():
            if section == "receiver" and (key != "height_m" or key in stated):
                continue
            usual = getattr(getattr(project, section), key)
            if any((sector.model or usual if key == "model" else usual) != value for sector in sectors):
                lacking.append((f"{key} = {value}", f"{keys[section][key].flag} {value}"))
    if lacking:
        settings, options = zip(*lacking, strict=True)
        facts = f"The preset {name} has {' and '.join(settings)}, which a row's preset does not set for the map."
        yield Notice("preset-in-part", facts, f"Give {' '.join(options)}, or map those rows apart with --where.")
