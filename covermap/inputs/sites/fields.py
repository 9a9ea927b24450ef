"""The fields of a site list, and the settings for reading one. Their headers are in configs/headers/sites.toml."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from covermap.common.limits import MAX_SECTORS
from covermap.common.schema import Spec, setting, specs, validate
from covermap.inputs.sites.channels import CHANNELS, KINDS, is_channel
from covermap.inputs.tables import POSITION_COLUMNS, Column, Records, TableOptions, units
from covermap.inputs.tables.table import Cells, cell_text
from covermap.project.sector import Sector
from covermap.project.settings import THRESHOLDS


@dataclass(frozen=True, kw_only=True)
class SiteList:
    """`[site_list]`: what a site list does not say of itself."""

    column: Mapping[str, str] = setting({}, "texts_by_name", "The header of a field's column, as FIELD=HEADER.")
    ignore_column: Sequence[str] = setting((), "names", "Header of a column to leave out.")
    where: Sequence[str] = setting((), "names", "Keep only the rows with COLUMN=VALUE.")
    set: Sequence[str] = setting((), "names", "Change a sector or a mast, as NAME:field=value.")
    skip_bad_rows: bool = setting(False, "flag", "Leave out the rows that cannot be used, and count them.")
    sites_crs: str | None = setting(None, "text", "CRS of the sites' x and y, such as EPSG:32632.")
    sheet: str | None = setting(None, "text", "Sheet, layer or KML folder that holds the sites.")
    encoding: str | None = setting(None, "text", "Encoding of a site list in neither Unicode nor Windows-1252.")
    downtilt: str | None = setting(
        None, "text", "The sign that the site list gives a downward tilt.", choices=("positive", "negative")
    )
    flip_pattern: bool = setting(False, "flag", "Mirror the antenna patterns left to right.")
    keep_inactive: bool = False  # no setting: the planner shows the rows that are off the air, to switch them on

    def __post_init__(self) -> None:
        validate(self, "[site_list]")


class Inherited(NamedTuple):
    """A setting of the project that holds for each sector without a value of its own."""

    flag: str
    value: float | None
    is_stated: bool  # by the project file or an option, and not by a preset or as the default


def table_options(options: SiteList) -> TableOptions:
    return TableOptions(
        column=options.column,
        ignore_column=options.ignore_column,
        sheet=options.sheet,
        encoding=options.encoding,
        crs=options.sites_crs,
        offsets=OFFSETS,
        crs_option="--sites-crs",
    )


SITE_FIELDS: dict[str, Spec] = specs(Sector) | {
    "erp_w": Spec("number", "ERP at the peak of the beam.", 1e-8, 6e7, hint="It is in W, not dBm."),
    "power_dbm": Spec("number", "Transmitter power, before feeder and antenna.", -50, 90, hint="It is in dBm, not W."),
    "cable": Spec("text", "Type of the feeder, such as lmr-400. With its length it gives feeder_loss_db."),
    "cable_length_m": Spec("number", "Length of the feeder.", 0, 2000),
    "x": Spec("number", "Easting, in sites_crs."),
    "y": Spec("number", "Northing, in sites_crs."),
}
POWERS = ("eirp_dbm", "erp_w", "power_dbm")
TILTS = ("mechanical_tilt_deg", "electrical_tilt_deg")
HEIGHTS = ("height_m", "height_amsl_m", "height_above_roof_m")
CABLE = ("cable", "cable_length_m")
FEEDERS = ("feeder_loss_db", "cable")
OFFSETS = ("offset_east_m", "offset_north_m")
KEPT_ID = "covermap_id"
# By field, those that can give a row its value. One of them in a row, or in a later source, shuts out its default.
STANDING_FOR: dict[str, tuple[str, ...]] = {
    **{name: ways for ways in (POWERS, HEIGHTS, FEEDERS, THRESHOLDS) for name in ways},
    "frequency_mhz": ("frequency_mhz", *CHANNELS),
    "cable_length_m": ("cable_length_m", "feeder_loss_db"),
    "lat": ("lat", "lat_lon", "lon_lat", "x"),
}
STEEPEST_USUAL_TILT_DEG = 20
PANEL_GAIN_DBI = 13.5  # the longest common collinears stay below it

_OMNI = ("omni", "omnidirectional", "nd")
_COMPASS = ("n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw")
_A_POWER = {"bare": "refuse", "rivals": POWERS}
_A_HEIGHT = {"units": units.METRES, "bare": "warn", "rivals": HEIGHTS}
_A_TILT = {"units": units.TILT_DEGREES, "usual": lambda deg: abs(deg) <= STEEPEST_USUAL_TILT_DEG}
_DETAILS: dict[str, dict[str, Any]] = {
    "height_m": {**_A_HEIGHT, "usual": lambda m: 1 <= m <= 350},
    "height_amsl_m": {**_A_HEIGHT, "usual": lambda m: m <= 6000},
    "height_above_roof_m": {**_A_HEIGHT, "usual": lambda m: m <= 60},
    "frequency_mhz": {"units": units.MEGAHERTZ, "bare": "warn", "usual": lambda mhz: mhz <= 90_000},
    "eirp_dbm": {**_A_POWER, "units": units.DBM, "usual": lambda dbm: 0 <= dbm <= 100},
    "erp_w": {**_A_POWER, "units": units.WATTS, "usual": lambda w: 1e-3 <= w <= 5e6},
    "power_dbm": {**_A_POWER, "units": units.STATION_DBM, "usual": lambda dbm: 5 <= dbm <= 80},
    "rs_power_dbm": {"units": units.STATION_DBM, "bare": "warn", "usual": lambda dbm: -20 <= dbm <= 35},
    "gain_dbi": {"units": units.DBI, "bare": "warn"},
    "feeder_loss_db": {"units": units.DB},
    "cable_length_m": {"units": units.METRES, "bare": "warn"},
    "azimuth_deg": {
        "units": units.DEGREES,
        "words": dict.fromkeys(_OMNI) | {point: 22.5 * index for index, point in enumerate(_COMPASS)},
        "usual": lambda deg: deg >= -180,
    },
    "beamwidth_deg": {"units": units.DEGREES, "words": dict.fromkeys(_OMNI, 360.0)},
    "vertical_beamwidth_deg": {"units": units.DEGREES},
    "mechanical_tilt_deg": _A_TILT,
    "electrical_tilt_deg": _A_TILT,
    "pattern": {"words": dict.fromkeys(_OMNI), "endings": (".msi", ".pln", ".ant", ".adf", ".az", ".pafx")},
    "radius_km": {"units": units.KILOMETRES, "bare": "refuse"},
    "interference_radius_km": {"units": units.KILOMETRES, "bare": "refuse"},
    "load": {"units": units.SHARE, "ambiguous": True},
    "bandwidth_mhz": {"units": units.MEGAHERTZ, "bare": "refuse", "ambiguous": True},
    "subcarrier_spacing_khz": {"units": units.KILOHERTZ, "ambiguous": True},
    "preset": {"ambiguous": True},
    "threshold_dbm": {"units": {"dbm": float}, "bare": "refuse", "ambiguous": True, "rivals": THRESHOLDS},
    "threshold_dbuv_m": {
        "spellings": "min field strength, minimum field strength",
        "units": dict.fromkeys(("dbuvm", "db\u03bcvm", "dbu", "db\u03bc"), float),
        "bare": "refuse",
        "ambiguous": True,
        "rivals": THRESHOLDS,
    },
    "sfn": {"words": dict.fromkeys(("no", "n", "false", "0", "none", "mfn"))},
    "model": {"ambiguous": True, "words": {"cost-231": "cost231", "cost 231": "cost231"}},
}
SITE_COLUMNS = {
    name: replace(POSITION_COLUMNS.get(name) or Column(spec), **_DETAILS.get(name, {}))
    for name, spec in SITE_FIELDS.items()
}
_AN_OFFSET = Column(Spec("number", "From the site's position to the antenna.", -20_000, 20_000), units=units.METRES)
# What only a file may have. The reader turns each into fields of a sector.
FILE_COLUMNS = {
    **SITE_COLUMNS,
    **POSITION_COLUMNS,
    "frequency_mhz": replace(SITE_COLUMNS["frequency_mhz"], rivals=tuple(KINDS)),
    "sector": Column(Spec("text", "Tells the sectors of a site apart.")),
    **dict.fromkeys(OFFSETS, _AN_OFFSET),
    KEPT_ID: Column(Spec("number", "The sector's id in the list that this one was written from.", 1, MAX_SECTORS)),
    "added_tilt_deg": Column(Spec("number", "Added to the electrical tilt.", -90, 90), units=units.TILT_DEGREES),
    **{
        kind: Column(
            Spec("text", f"{technology} channel number."),
            rivals=("frequency_mhz", *CHANNELS),
            usual=partial(is_channel, kind),
        )
        for kind, technology in KINDS.items()
    },
    "arfcn": Column(Spec("text", "Channel number of any technology.")),
    "technology": Column(Spec("text", "Tells which kind of channel number a row has.")),
}


class Extra(Mapping[str, str]):
    """A row's unused cells by header, for the outputs. All rows share the headers, which keeps a long list small."""

    __slots__ = ("_cells", "_positions")

    def __init__(self, positions: Mapping[str, int], cells: Cells) -> None:
        self._positions, self._cells = positions, cells if positions else ()

    def __getitem__(self, header: str) -> str:
        position = self._positions[header]
        return cell_text(self._cells[position]) if position < len(self._cells) else ""

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return repr(dict(self))


def passed_columns(records: Records, unusable: Collection[str] = ()) -> dict[str, int]:
    """By header, the positions of the unused columns, and of those whose values no field of a sector keeps."""
    unused = [*records.unused, *(position for position, header in enumerate(records.header) if header in unusable)]
    converted = [records.positions[name] for name in (*CHANNELS, "technology", *CABLE) if name in records.positions]
    converted += [records.unit_positions[name] for name in CABLE if name in records.unit_positions]
    passed: dict[str, int] = {}
    for position in sorted({*unused, *converted}):
        header = records.header[position]
        passed[f"{header} ({position + 1})" if header in passed else header] = position
    return passed
