"""From a preset, a project file and options, each overriding the one before, to a `Project`, and back to text."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from covermap.errors import InputError, Notice, refuse
from covermap.inputs.arguments import public
from covermap.inputs.legend import read_legend
from covermap.inputs.presets import preset_notices, preset_receivers, read_preset, without_threshold
from covermap.inputs.raw_settings import (
    FORMAT,
    SITE_DEFAULTS,
    TOP,
    RawSettings,
    Values,
    file_keys,
    from_file,
    from_options,
    settings_classes,
)
from covermap.inputs.rule_version import keep_model_of_preset, settle_rule_version
from covermap.inputs.sites import SiteList, Sites, read_sites, sites_from_rows
from covermap.inputs.sites.fields import STANDING_FOR, Inherited
from covermap.inputs.tables.table import shown
from covermap.inputs.text import encoding_notice, is_guessed
from covermap.inputs.values import short_path
from covermap.physics.curves import Curves
from covermap.project.legend import Legend
from covermap.project.pattern import Pattern
from covermap.project.project import SECTIONS, Project
from covermap.project.sector import Sector
from covermap.project.settings import RULE_VERSION, THRESHOLDS, Raster

T = TypeVar("T")
# The settings that a sector's field of the same name overrides, with their sections.
_INHERITED = {"radius_km": "map", "interference_radius_km": "map", "bandwidth_mhz": "receiver",
              "subcarrier_spacing_khz": "receiver"}  # fmt: skip
# What a slip on the command line leaves in the project's place.
_NO_PROJECTS = {
    r"[-+\d.,]*\d[.,]\d+": "Write a position without a space, as in --site 50.45,11.46.",
    r".*\.(tiff?|hgt|dt[012]|asc|vrt|zip)": "Give --dem or --clutter before each raster, or put a glob in quotes.",
    r".*\.(csv|tsv|xlsx?|ods|geojson|gpkg|shp|km[lz]|gpx|qth)": "Give a site list as --sites.",
}


@dataclass
class Settings:
    """The preset, the file and the options, merged. No site list or legend has been read yet."""

    stated: Values  # what the file and the options say, without the preset and the defaults
    sections: dict[str, Any]  # an instance of each settings class: `sections["receiver"].height_m`
    site_defaults: dict[str, Any]
    spare_defaults: set[str]  # those that the file has for its own sites, where the options give others
    sites_source: str  # what gave the sites, for messages
    notices: list[Notice] = field(default_factory=list)
    preset_width_mhz: float | None = None  # the bandwidth that the preset states
    preset_has_sites: bool = False  # as in a `Project`

    @property
    def inherited(self) -> dict[str, Inherited]:
        return {
            name: Inherited(
                file_keys()[section][name].flag,
                getattr(self.sections.get(section), name, None),
                name in self.stated[section],
            )
            for name, section in _INHERITED.items()
        }

    def receivers_of(self, sectors: Sequence[Sector]) -> dict[str, Any]:
        """The fields of a `Project` that follow from the presets."""
        stated = self.stated["receiver"]
        return {
            "presets": preset_receivers(sectors, stated, self.sections["receiver"].height_m),
            "threshold_width_mhz": self.preset_width_mhz if stated.keys().isdisjoint(THRESHOLDS) else None,
            "preset_has_sites": self.preset_has_sites,
        }


@public
def load_project(path: str | Path | None = None, **options: Any) -> Project:
    """Read and check a project file, options, or both.

    Args:
        path: A project file, or the folder of a project.toml.
        **options: Those of the command line with underscores, such as `radius_km=10` or `rx_height_m=2`. They override
            the file, None means not given, and their paths start from the working folder. `dem`, `clutter`,
            `canopy`, `surface`, `buildings` and `demand` may be a `Raster`, `sites` a list of dicts, and `site` a pair
            of latitude and longitude.

    Returns:
        The `Project` that the other functions take.

    Raises:
        InputError: The file, an option or the site list cannot be used. One error names all the problems.
    """
    errors: list[str] = []
    settings, spoilt = _merge(path, options, errors)
    legend = None if "terrain" in spoilt else _attempt(errors, lambda: legend_of(settings))
    readable = spoilt.isdisjoint((TOP, "sites", "site_list", SITE_DEFAULTS))
    sites = _attempt(errors, lambda: stated_sites(settings)) if readable else None
    if errors or sites is None:
        raise InputError("\n".join(errors))
    files = [*sites.files, *([] if path is None else [project_path(path)])]
    return project_of(settings, legend, replace(sites, files=files))


def project_of(settings: Settings, legend: Legend | None, sites: Sites) -> Project:
    project = Project(
        sectors=sites.sectors,
        **settings.receivers_of(sites.sectors),
        **{name: settings.sections[name] for name in SECTIONS},
        legend=legend,
        remarks=tuple(sites.remarks),
        site_files=tuple(file.absolute() for file in sites.files),
    )
    stated = settings.stated
    of_presets = preset_notices(project, stated[TOP].get("preset"), settings.preset_width_mhz, stated["receiver"])
    return replace(project, notices=(*settings.notices, *sites.notices, *of_presets))


def load_settings(path: str | Path | None, options: Mapping[str, object]) -> Settings:
    """Like `load_project`, for work that needs no sites."""
    errors: list[str] = []
    settings, _ = _merge(path, options, errors)
    if errors:
        raise InputError("\n".join(errors))
    return settings


def _attempt(errors: list[str], step: Callable[[], T]) -> T | None:
    try:
        return step()
    except InputError as error:
        errors.append(str(error))
        return None


def _merge(path: str | Path | None, options: Mapping[str, object], errors: list[str]) -> tuple[Settings, set[str]]:
    """The settings, as far as they are sound, and the sections that are not."""
    file = RawSettings("", Path()) if path is None else from_file(project_path(path), "project file")
    typed = from_options(options)
    notices = file.notices + _settle_overrides(file, typed)
    preset_name = (file.values[TOP] | typed.values[TOP]).get("preset")
    preset = _attempt(errors, lambda: None if preset_name is None else read_preset(preset_name)) or RawSettings(
        "", Path()
    )
    for given in (preset, file, typed):
        _attempt(errors, lambda: refuse(given.source, given.problems))  # noqa: B023 (called at once)
    notices += settle_rule_version(preset, file, typed)
    stated = _overlaid(file.values, typed.values)
    notices += keep_model_of_preset(preset, stated)
    if "preset" in typed.values[TOP]:
        notices += _shadowed(preset, file, typed)
    values = _overlaid(preset.values, stated)
    if values["terrain"].get("clutter") == "worldcover":
        values["terrain"].setdefault("legend", "worldcover")
    if workbook := values["propagation"].get("curves"):
        from covermap.inputs.curves import read_curves

        values["propagation"]["curves"] = _attempt(errors, lambda: read_curves(Path(workbook)))
    spoilt = preset.spoilt | file.spoilt | typed.spoilt
    sections = {}
    for name, settings_class in settings_classes().items():
        if name not in spoilt:
            sections[name] = _attempt(errors, lambda: settings_class(**values[name]))  # noqa: B023
    spoilt.update(name for name, section in sections.items() if section is None)
    option = "--site" if options.get("sites") is None else "The list of sites"
    sites_source = option if "sites" in typed.values[TOP] else file.source
    spare = file.values[SITE_DEFAULTS].keys() - typed.values[SITE_DEFAULTS] if "sites" in typed.values[TOP] else set()
    width_mhz = preset.values["receiver"].get("bandwidth_mhz") if "threshold_dbm" in preset.values["receiver"] else None
    has_sites = isinstance(preset_name, Path) and bool(preset.values[SITE_DEFAULTS] or preset.values["site_list"])
    return Settings(stated, sections, values[SITE_DEFAULTS], spare, sites_source, notices, width_mhz, has_sites), spoilt


def project_path(path: str | Path) -> Path:
    """A folder stands for the project.toml in it."""
    path = Path(path)
    if os.path.isdir(path):  # noqa: PTH112 (never raises)
        if os.path.lexists(path / "summary.json") and not os.path.lexists(path / "project.toml"):
            raise InputError(
                f"{path} holds a result, but no project. Give the project file or the options of its run. "
                "`covermap init` with those options keeps them in a file."
            )
        return path / "project.toml"
    for pattern, remedy in _NO_PROJECTS.items():
        if re.fullmatch(pattern, path.name, re.IGNORECASE):
            raise InputError(f"{shown(str(path))} stands where the project file would. {remedy}")
    return path


def _overlaid(below: Values, above: Values) -> Values:
    values: Values = defaultdict(dict, {section: dict(table) for section, table in below.items()})
    defaults, newer = values[SITE_DEFAULTS], above.get(SITE_DEFAULTS, {}).keys()
    if "cable_length_m" in newer:
        defaults.pop("feeder_loss_db", None)
    values[SITE_DEFAULTS] = {name: defaults[name] for name in defaults if newer.isdisjoint(STANDING_FOR.get(name, ()))}
    if any(above.get("receiver", {}).get(name) is not None for name in THRESHOLDS):
        values["receiver"] = without_threshold(values["receiver"])
    for section, table in above.items():
        for name, value in table.items():
            values[section][name] = values[section].get(name, {}) | value if isinstance(value, dict) else value
    for section, table in values.items():
        values[section] = {name: value for name, value in table.items() if value is not None}
    return values


def _settle_overrides(file: RawSettings, typed: RawSettings) -> list[Notice]:
    """Deal with the options that replace more than their own key."""
    top = typed.values[TOP]
    if positions := top.pop("site", None):
        if not top.get("sites"):
            top["sites"] = positions
        elif len(positions) == 1:
            typed.values[SITE_DEFAULTS].update(positions[0])  # for a list of sectors without positions
        else:
            typed.complain(TOP, "--site is given several times beside --sites. Add those sites to the list.")
    if isinstance(top.get("sites"), list):  # the file's list is replaced, and with it the way to read it
        file.values["site_list"] = {
            key: value for key, value in file.values["site_list"].items() if key == "flip_pattern"
        }
    if "set" in typed.values["site_list"]:  # on top of the file's own
        typed.values["site_list"]["set"] = (*file.values["site_list"].get("set", ()), *typed.values["site_list"]["set"])
    notices = []
    terrain = file.values["terrain"]
    for name, source in typed.values["terrain"].items():
        if file_keys()["terrain"][name].spec.kind != "paths" or terrain.get(name) in (None, source):
            continue
        details = [key for key in terrain if key.startswith(f"{name}_") or (name, key) == ("clutter", "legend")]
        if source is None or source in file_keys()["terrain"][name].spec.choices:
            for key in details:  # they describe the file that is replaced
                terrain[key] = None
        elif kept := [key for key in details if key not in typed.values["terrain"]]:
            facts = f"Another {name} replaces that of {file.source}, whose {' and '.join(kept)} still apply to it."
            notices.append(Notice("setting-kept", facts, f"If they do not fit --{name}, give them as options too."))
    return notices


def _shadowed(preset: RawSettings, file: RawSettings, typed: RawSettings) -> list[Notice]:
    """An option as a rule overrides the file, but --preset does not: say where that shows."""
    kept = [
        file_keys()[section][name].label
        for section, table in preset.values.items()
        for name, value in table.items()
        if file.values[section].get(name, value) != value and name not in typed.values[section]
    ]
    if typed.values["receiver"].keys().isdisjoint(THRESHOLDS):
        kept += [
            file_keys()["receiver"][own].label
            for own, other in (THRESHOLDS, THRESHOLDS[::-1])
            if own in file.values["receiver"] and other in preset.values["receiver"]
        ]
    facts = f"{file.source} overrides the preset for {', '.join(kept)}."
    return [Notice("setting-kept", facts, "Remove that there to use those of --preset.")] if kept else []


def legend_of(settings: Settings) -> Legend | None:
    terrain = settings.sections["terrain"]
    names = file_keys()["terrain"]["legend"].spec.choices
    if terrain.legend is None:
        if terrain.clutter is None:
            return None
        raise InputError(
            "The clutter has no legend, and its codes alone cannot tell which is right. "
            f"Give --legend, or set legend in [terrain]: {', '.join(names)}, or a legend file."
        )
    if terrain.clutter is None:
        remedy = "Give --clutter, or the map has no trees and no towns."
        settings.notices.append(Notice("no-effect", "legend has no effect without clutter.", remedy))
    if terrain.clutter == "worldcover" and terrain.legend in names and terrain.legend != "worldcover":
        raise InputError(f"The legend '{terrain.legend}' does not fit clutter 'worldcover'. Leave the legend out.")
    rule_version = getattr(settings.sections.get("tuning"), "rule_version", RULE_VERSION)
    if terrain.legend in names:
        return read_legend(terrain.legend, rule_version)
    legend = read_legend(path := short_path(Path(str(terrain.legend))), rule_version)
    if is_guessed(path):
        settings.notices.append(encoding_notice(path))
    return legend


def stated_sites(settings: Settings) -> Sites:
    """The sectors of the list, tables or positions that the settings name."""
    sites = settings.stated[TOP].get("sites")
    site_list: SiteList = settings.sections["site_list"]
    inherited = settings.inherited
    if isinstance(sites, list):
        return sites_from_rows(sites, settings.sites_source, Path(), site_list, settings.site_defaults, inherited)
    if isinstance(sites, Path):
        return read_sites(short_path(sites), site_list, settings.site_defaults, inherited, settings.spare_defaults)
    if sites is not None:
        raise InputError(f"sites is {shown(sites)}, but must be a file on this computer. Save the list first.")
    hint = " To use the project in this folder, name it: project.toml." if not settings.sites_source else ""
    raise InputError(
        "There are no sites. Give --sites FILE or --site LAT,LON, or set `sites` in the project."
        + (hint if Path("project.toml").is_file() else "")
    )


def project_text(path: str | Path | None, options: Mapping[str, object], folder: Path) -> str:
    """The file and the options as one project file, to be saved in `folder`."""
    import tomli_w

    tables = project_tables(path, options, folder)
    sites = tables[TOP].pop("sites") if isinstance(tables[TOP].get("sites"), list) else []
    top = {"format": FORMAT} | tables.pop(TOP)
    text = tomli_w.dumps(top | {section: table for section, table in tables.items() if table})
    return text + "".join(f"\n[[sites]]\n{tomli_w.dumps(site)}" for site in sites)


def project_tables(path: str | Path | None, options: Mapping[str, object], folder: Path) -> dict[str, dict[str, Any]]:
    """What the file and the options state, by section, as TOML's own types and with paths from `folder`."""
    settings = load_settings(path, options)
    stated = settings.stated
    if stated["tuning"]:  # or it would be read as a tuning of the first release
        stated["tuning"]["rule_version"] = settings.sections["tuning"].rule_version
    base = Path(os.path.realpath(folder))
    return {
        section: {
            name: _for_toml(stated[section][name], key.label, base, key.spec.choices)
            for name, key in keys.items()
            if name in stated[section]
        }
        for section, keys in file_keys().items()
    }


def _for_toml(value: Any, label: str, folder: Path, choices: Collection[str]) -> Any:
    if isinstance(value, Raster | Pattern):
        raise InputError(f"{label} is held in memory, so a project file cannot name it. Save it and give its path.")
    if isinstance(value, Path):
        return _relative(value, folder, choices)
    if isinstance(value, Mapping):
        return {key: _for_toml(item, label, folder, ()) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_for_toml(item, label, folder, choices) for item in value]
    return value.item() if type(value).__module__ == "numpy" else value


def _relative(path: Path, folder: Path, choices: Collection[str]) -> str:
    if path.parts[:2] != folder.parts[:2]:  # so far apart that they will not be moved together
        return path.as_posix()
    text = Path(os.path.relpath(path, folder)).as_posix()
    bare_word = "/" not in text and "." not in text and (choices or text.lower() == "none")
    return f"./{text}" if bare_word or ":" in text else text  # or it would be read as a name or a URL


def settings_dict(project: Project) -> dict[str, dict[str, Any]]:
    """Every setting in force, by section, as JSON's own types."""
    return {
        section: {name: _for_json(getattr(getattr(project, section), name)) for name in file_keys()[section]}
        for section in SECTIONS
    }


def _for_json(value: Any) -> Any:
    if isinstance(value, Raster):
        return "(a raster in memory)"
    if isinstance(value, Curves):
        return _for_json(value.path)
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, str) and "://" in value:  # a summary is passed on, and a URL may hold a password or a token
        scheme, _, rest = value.partition("?")[0].partition("://")
        host, slash, rest = rest.partition("/")
        return f"{scheme}://{host.rpartition('@')[2]}{slash}{rest}"
    if isinstance(value, Path):
        return str(value)
    return value.item() if type(value).__module__ == "numpy" else value
