"""The settings of the whole map that the page can change. None of them can name a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from covermap.errors import InputError
from covermap.inputs.project_file import Settings
from covermap.inputs.raw_settings import TOP, option_keys
from covermap.inputs.values import BadValue, convert
from covermap.project.sector import PRESETS

THRESHOLDS = ("rx_threshold_dbm", "rx_threshold_dbuv_m")
NUMBERS = (*THRESHOLDS, "rx_height_m", "rx_gain_dbi", "rx_bandwidth_mhz", "rx_min_sinr_db", "radius_km", "resolution_m")
CHOICES = {"preset": PRESETS, "model": list(option_keys()["model"].spec.choices)}
OWN_PRESET = "(your own)"
_NONE = "none"  # as an option, this takes a setting away


def values_of(settings: Settings) -> dict[str, Any]:
    """Those in force, by the names of their options."""
    keys, preset = option_keys(), settings.stated[TOP].get("preset")
    values = {name: getattr(settings.sections[keys[name].section], keys[name].name) for name in (*NUMBERS, "model")}
    return values | {"preset": preset if preset is None or preset in PRESETS else OWN_PRESET}


def with_setting(options: Mapping[str, Any], name: str, text: str) -> dict[str, Any]:
    """An empty text takes the setting away, or else gives it the value that it began with."""
    if name not in (*NUMBERS, *CHOICES) or (name in CHOICES and text not in ("", OWN_PRESET, *CHOICES[name])):
        raise InputError("That setting cannot be made on this page. Reload it.")
    # A preset brings its own threshold and bandwidth.
    replaced = (*THRESHOLDS, "rx_bandwidth_mhz") if name == "preset" else THRESHOLDS if name in THRESHOLDS else ()
    kept = {own: value for own, value in options.items() if own != name and own not in replaced}
    key = option_keys()[name]
    if text == OWN_PRESET or not text.strip():
        return kept | {name: _NONE} if key.default is None and name not in THRESHOLDS and text != OWN_PRESET else kept
    try:
        return kept | {name: text if name in CHOICES else convert(key.name, text, key.spec, Path())}
    except BadValue as error:
        raise InputError(str(error)) from None
