"""What the maps were made with, in words. The page is handed on, so the folders of the author's machine stay out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from pyproj import CRS

from covermap.engine.service.recorded import conditions_in_words, levels_in, span_in_words
from covermap.errors import listed
from covermap.inputs.raw_settings import file_keys
from covermap.outputs.result import Result
from covermap.project.settings import Tuning

_ROOT = r"(?:/|[A-Za-z]:[\\/]|\\\\)"
_WORD_START = r"(?<![^\s(\"'])"
# A result does not record where its project file and site list were, so their paths are found by their look.
# Folders may hold spaces. They end before a file's name, and never run past one, a colon, a quotation or another path.
_ENDING = r"\.[A-Za-z]\w*\b"
_FOLDERS = rf"(?:(?!{_ENDING} (?:is|was|has) |: | [\"']| {_ROOT}).)*[\\/](?=(?:(?![.:] )[^\\/])+{_ENDING})"
# A warning about a file begins with it, or says that an option "replaces that of" it.
_PATH = re.compile(rf"(?:^(?!--)|(?<=that of )|{_WORD_START}(?={_ROOT}\S)){_FOLDERS}|{_WORD_START}{_ROOT}\S+[\\/]")

_OF_THE_MACHINE = ("cache_dir", "_url")  # endings of settings that do not change a map
_MOST_BANDS = 8  # whose levels a sentence lists


def file_name(path: str) -> str:
    """The last part of a URL, or of a path of any system."""
    return re.split(r"[\\/]", path.rstrip("\\/"))[-1]


def without_folders(message: str, result: Result) -> str:
    """A warning, with each path in it cut down to its file's name."""
    for path in sorted(set(_paths_in(result.summary["settings"])), key=len, reverse=True):
        message = message.replace(path, file_name(path))
    return _PATH.sub("", message)


def _paths_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)
    elif isinstance(value, str) and file_name(value) not in (value, ""):
        yield value


def _thresholds(summary: Mapping[str, Any]) -> str:
    if levels_dbuv_m := levels_in(summary, "threshold_dbuv_m"):
        return f"{span_in_words(levels_dbuv_m)} dBuV/m"
    levels_dbm = levels_in(summary, "threshold_dbm") or [summary["settings"]["receiver"]["threshold_dbm"]]
    return f"{span_in_words(levels_dbm)} dBm"


def meaning_of_covered(summary: Mapping[str, Any]) -> str:
    receiver, service = summary["settings"]["receiver"], summary["settings"]["service"]
    level = conditions_in_words({**summary, "min_sinr_db": None, "two_way": None})  # those two follow
    text = f"A place counts as covered where the predicted signal is {level}."
    if 1 < len(bands := summary.get("levels", ())) <= _MOST_BANDS and "covered_from_dbuv_m" not in summary:
        each = (f"{band['covered_from_dbm']:.4g} dBm at {band['lowest_mhz']:g} MHz" for band in bands)
        text += f" One of these is enough: {', '.join(each)}."
    if service["reliability"] != 0.5:
        text += (
            f" That gives a chance of at least {100 * service['reliability']:g} % that the real signal reaches "
            f"{_thresholds(summary)}."
        )
    if service.get("fading", "none") != "none":
        text += (
            f" The level includes {summary['margins_db']['fade']:.1f} dB against {service['fading'].title()} fading, "
            f"which is enough for {100 * service['fading_availability']:g} % of the time."
        )
    if summary.get("min_sinr_db") is not None:
        sinr_db = span_in_words(levels_in(summary, "min_sinr_db"))
        text += f" The SINR, or signal over interference and noise, must also be {sinr_db} dB or more."
        if percent := summary.get("interference_time_percent"):
            text += f" That holds against the interference of {percent:g} % of the time."
    if summary.get("two_way"):
        power = "signal" if receiver["power_dbm"] is None or "levels" in summary else f"{receiver['power_dbm']:g} dBm"
        text += f" The link must be two-way: the site must hear the receiver's own {power}."
    return text


def main_settings(result: Result) -> list[tuple[str, str]]:
    settings, grid = result.summary["settings"], result.summary["grid"]
    terrain, environment, receiver = settings["terrain"], settings["propagation"]["environment"], settings["receiver"]

    def of_sectors(column: str, unit: str) -> str:
        low, high = (pick(row[column] for row in result.servers) for pick in (min, max))
        return f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"

    crs_name = CRS(grid["crs"]).name
    rows = {
        "Frequency": of_sectors("frequency_mhz", "MHz"),
        "Range computed": of_sectors("radius_km", "km"),
        "Propagation model": ", ".join(sorted({row["model"] for row in result.servers})),
        "Environment": f"by land cover, else {environment}" if terrain["clutter"] else environment,
        "Receiver": f"{receiver['height_m']:g} m high, {receiver['gain_dbi']:g} dBi",
        "Threshold": _thresholds(result.summary),
        "Terrain": _text(terrain["dem"]),
        "Land cover": _text(terrain["clutter"]),
        **_standing(terrain),
        "Demand": settings["service"]["demand"] and _text(settings["service"]["demand"]),
        "Local tuning": "applied" if _is_tuned(settings["tuning"]) else "none",
        "Grid": f"{grid['width']:,} \N{MULTIPLICATION SIGN} {grid['height']:,} cells",
        "Coordinate system": grid["crs"] if crs_name == "unknown" else crs_name,
    }
    return [(label, text) for label, text in rows.items() if text]


def _standing(terrain: Mapping[str, Any]) -> dict[str, str]:
    """The sources of single buildings and trees, if there are any."""
    labels = {"surface": "Surface model", "buildings": "Buildings", "canopy": "Heights of trees"}
    return {label: _text(terrain[key]) for key, label in labels.items() if terrain.get(key)}


def _is_tuned(tuning: Mapping[str, Any]) -> bool:
    untuned = asdict(Tuning())
    return any(
        value != untuned.get(key) for key, value in tuning.items() if key not in ("rule_version", "shadowing_db")
    )


def main_settings_of_features(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """For a result of `network` or `points`."""
    settings = summary["settings"]
    return [
        ("Range computed", f"{settings['map']['radius_km']:g} km, unless a site has its own"),
        ("Propagation model", ", ".join(summary["models"])),
        ("Terrain", _text(settings["terrain"]["dem"])),
        ("Land cover", _text(settings["terrain"]["clutter"])),
        *_standing(settings["terrain"]).items(),
    ]


def all_settings(summary: Mapping[str, Any]) -> dict[str, list[tuple[str, str, str]]]:
    """By section: name, value and meaning of each setting that has a value."""
    keys = file_keys()
    return {
        section: [
            (name, _text(value), key.spec.help if (key := keys.get(section, {}).get(name)) else "")
            for name, value in values.items()
            if value not in (None, [], {}) and not name.endswith(_OF_THE_MACHINE)
        ]
        for section, values in summary["settings"].items()
    }


def _text(value: Any) -> str:
    match value:
        case None:
            return "none"
        case bool():
            return "yes" if value else "no"
        case float():
            return f"{value:.9g}"
        case dict():
            return ", ".join(f"{name}: {_text(item)}" for name, item in value.items())
        case list():
            return listed([*map(_text, value)], 12)
        case str() if value.endswith("]") and value.partition("[")[0].endswith(("CS", "CRS")):  # WKT
            return value
    return file_name(str(value))
