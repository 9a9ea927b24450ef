"""Questions values that are possible by themselves, but that the rest of their row or of their list contradicts."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from covermap.common.schema import Spec
from covermap.errors import Notice
from covermap.inputs.sites.fields import PANEL_GAIN_DBI, TILTS
from covermap.inputs.tables import Column, Records, Row
from covermap.inputs.tables.cells import CellReader
from covermap.inputs.tables.columns import key, key_words, mentions, vocabulary
from covermap.inputs.tables.numerals import BadCell, could_be_thousands, decimal_marks
from covermap.inputs.tables.table import shown
from covermap.inputs.tables.units import DIPOLE_GAIN_DBI, METRES
from covermap.physics.link import EARTH_RADIUS_M
from covermap.project.groups import mast_numbers
from covermap.project.sector import DEFAULT_BEAMWIDTH_DEG, Sector

Made = Sequence[tuple[Row, Sector]]  # each sector with its row

_SPHERE_DEG2 = 41_253  # over the product of the beamwidths, the most gain that a beam can have (Kraus, Antennas)
_BEAMFORMING_DB = 6.0  # by which a steered beam's gain may exceed that of its envelope
_GAIN_TOLERANCE_DB = 3.0  # between an antenna's bands and tilts
_IMPLIED_GAIN_DBI = (-15, 55)  # from a lossy whip to a large dish
_WIDEST_CHANNEL = 0.1  # of its frequency, above the television channels of band I
_FAR_KM = 100.0
_GROUND = Column(Spec("number", "Height of the ground above sea level.", -2000, 30_000), units=METRES)
_SAMPLED_ROWS = 300
_LEAST_GAP_DEG = 40  # between the sectors of a mast
_DEFAULT_BEAM_DBI = (6.0, 26.0)  # what a beam of 65 degrees may have, from a patch to an array that steers


def question_sectors(records: Records, made: Made, defaults: Mapping[str, object]) -> None:
    lists_gain = "gain_dbi" in records.headers
    records.warn_of_rows((row, doubt) for row, sector in made for doubt in _doubts(row, sector, lists_gain))
    _question_tilts(records, made)
    _question_azimuths(records, made)
    _question_strays(records, made)
    if records.header or records.names:
        _question_duplicates(records, made, "frequency_mhz" in defaults)


def _doubts(row: Row, sector: Sector, lists_gain: bool) -> Iterator[Notice]:
    """Each contradiction within one row. --gain-dbi is meant to outrank a pattern's gain."""
    gain_dbi, pattern, vertical_deg = sector.gain_dbi, sector.pattern, sector.vertical_beamwidth_deg
    if lists_gain and pattern and gain_dbi is not None and pattern.gain_dbi is not None:
        facts = f"gain_dbi is used, and not the {pattern.gain_dbi:g} dBi of {pattern.path}"
        if abs(gain_dbi - pattern.gain_dbi) > _GAIN_TOLERANCE_DB:
            remedy = "Check that it is the right file, or leave the gain out."
            yield Notice("gain-differs", f"{facts}, which is over {_GAIN_TOLERANCE_DB:g} dB away.", remedy)
        elif abs(gain_dbi + DIPOLE_GAIN_DBI - pattern.gain_dbi) < 0.03:
            remedy = "If so, leave it out, or put (dBd) in its header."
            yield Notice("gain-differs", f"{facts}. It is just that gain in dBd.", remedy)
    if pattern and sector.electrical_tilt_deg is None and sector.mechanical_tilt_deg == pattern.electrical_tilt_deg > 1:
        facts = f"mechanical_tilt_deg equals the tilt that {pattern.path} already has, and the two add up."
        remedy = "If the antenna has only that one, give it as electrical_tilt_deg. If it has both, state both."
        yield Notice("tilt-twice", facts, remedy)
    if not pattern and vertical_deg:
        horizontal_deg = 360 if sector.azimuth_deg is None else sector.beamwidth_deg
        most_dbi = 10 * math.log10(_SPHERE_DEG2 / (horizontal_deg * vertical_deg))
        if horizontal_deg <= 20 and vertical_deg >= max(4 * horizontal_deg, 45):
            remedy = "If the beamwidths are swapped, correct them."
            yield Notice("beam-doubtful", "the beam is far taller than it is wide.", remedy)
        elif gain_dbi is not None and gain_dbi > most_dbi + _BEAMFORMING_DB:
            facts = f"a beam of {horizontal_deg:g} by {vertical_deg:g} degrees has at most {most_dbi:.0f} dBi"
            yield Notice("beam-doubtful", f"{facts}, far less than gain_dbi.", "Correct the gain or the beamwidths.")
    if gain_dbi is None and "power_dbm" in row.values:
        implied_dbi = sector.eirp_dbm - row.values["power_dbm"] + sector.feeder_loss_db
        if not _IMPLIED_GAIN_DBI[0] <= implied_dbi <= _IMPLIED_GAIN_DBI[1]:
            facts = "no antenna makes that EIRP, which is used, of that power_dbm."
            yield Notice("power-differs", facts, "Check their units.")
    if sector.bandwidth_mhz and sector.bandwidth_mhz > _WIDEST_CHANNEL * max(sector.frequency_mhz, 100):
        remedy = "If it is in kHz, put (kHz) in its header."
        yield Notice("wide-channel", "bandwidth_mhz is over a tenth of the frequency.", remedy)


def _question_tilts(records: Records, made: Made) -> None:
    """One tilt in both fields, or a total beside one of its parts."""
    if any(name not in records.headers for name in TILTS):
        return
    headers = [records.headers[name] for name in TILTS]
    pairs = {row.number: (sector.mechanical_tilt_deg, sector.electrical_tilt_deg) for row, sector in made}
    both = [number for number, pair in pairs.items() if all(pair)]
    tilts = {pair for pair in pairs.values() if any(pair)}
    is_copy = all(first == second for first, second in tilts) and (len(tilts) > 2 or headers[0] == headers[1])
    if both and (is_copy or any(mentions(header, ["total", "sum"]) for header in headers)):
        are = "hold the same tilts" if is_copy else "are a total and one of its parts"
        facts = f"{' and '.join(map(shown, headers))} {are}, and they add up."
        records.warn("tilt-twice", facts, "If they are one tilt, leave one out with --ignore-column.", both)


def _question_azimuths(records: Records, made: Made) -> None:
    azimuths = {sector.azimuth_deg for _, sector in made if sector.azimuth_deg is not None}
    if len(azimuths) > 2 and max(map(abs, azimuths)) <= 2 * math.pi + 0.02:
        facts = "all azimuths lie within 7 degrees of north."
        records.warn("beam-doubtful", facts, "If they are radians or the sectors' numbers, give them in degrees.")


def _question_strays(records: Records, made: Made) -> None:
    """A lost sign or digit puts a few sites ten times as far from the middle of the list as the others lie."""
    places = list(dict.fromkeys((sector.lat, sector.lon) for _, sector in made))
    if len(places) < 3:
        return
    lat, lon = np.radians(places).T
    points_km = EARTH_RADIUS_M / 1000 * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T
    away_km = np.linalg.norm(points_km - np.median(points_km, axis=0), axis=1)
    most_strays = min(max(2, len(places) // 100), (len(places) - 1) // 2)
    limit_km = max(_FAR_KM, 10 * np.sort(away_km)[-most_strays - 1])
    if strays := {places[index] for index in np.flatnonzero(away_km > limit_km)}:
        far = [(row, sector) for row, sector in made if (sector.lat, sector.lon) in strays]
        first = far[0][1]
        example = f"{shown(first.name)} is at {first.lat:.10g}, {first.lon:.10g}"
        facts = f"over {limit_km:,.0f} km from the rest of the list, as {example}."
        remedy = "Check the signs, the digits and their order, or map such sites apart."
        records.warn("far-site", facts, remedy, [row.number for row, _ in far])


def _question_duplicates(records: Records, made: Made, has_default_frequency: bool) -> None:
    """Rows that differ in name may differ in what the list does not tell, unless it gives frequency and azimuth."""
    is_whole = {"frequency_mhz", "azimuth_deg"} <= records.headers.keys() and not has_default_frequency
    first_rows: dict[tuple[object, ...], Row] = {}
    repeats = []
    for row, sector in made:
        height_m = sector.stated_height_m
        radio = sector.frequency_mhz, sector.channel, sector.band, sector.azimuth_deg, sector.eirp_dbm
        tilts = sector.mechanical_tilt_deg, sector.electrical_tilt_deg
        cells = () if is_whole and sector.azimuth_deg is not None else tuple(map(str, row.cells or [sector.name]))
        first = first_rows.setdefault((sector.lat, sector.lon, height_m, *radio, *tilts, *cells), row)
        if first is not row:
            repeats.append((row.number, first.number))
    if repeats:
        noun, (repeat, original) = records.noun, (records.names.get(number, number) for number in repeats[0])
        records.warn(
            "duplicate-rows",
            f"the same antenna on the same channel as an earlier {noun} ({repeat} as {original}). They interfere "
            "with each other, and only one of them serves.",
            "Remove the repeats, or correct what should differ.",
            [number for number, _ in repeats],
        )


def take_ground(records: Records) -> None:
    """Gives rows the ground's height as the list has it, which is compared with the terrain's once that is read."""
    if "height_amsl_m" in records.headers:
        for row in records.rows:
            if "height_m" in row.values and "height_amsl_m" in row.values:
                row.values["listed_ground_m"] = row.values["height_amsl_m"] - row.values["height_m"]
    known = vocabulary("signs")["ground"]
    for position, header in records.unused_columns().items():
        *words, last = key_words(header) or [""]
        unit = last if words and last in METRES else None
        stem = "".join(words) if unit else key(header)
        is_vague = stem in map(key, known["vague"]) and "height_m" in records.headers
        if is_vague or stem in map(key, known["headers"]):
            heights_m = _heights_m(records, position, unit)
            if not is_vague or any(abs(height_m) > 90 for _, height_m in heights_m):  # or they may be angles
                for row, height_m in heights_m:
                    row.values["listed_ground_m"] = height_m
                return


def _heights_m(records: Records, position: int, unit: str | None) -> list[tuple[Row, float]]:
    """Without the cells that are unreadable, unclear as 1.250 is, or 0, which stands for "not known"."""
    marks = decimal_marks([row.text(position) for row in records.rows])
    reader, heights_m = CellReader("ground_m", _GROUND, unit, lambda: marks), []
    for row in records.rows:
        with suppress(BadCell):
            height_m = reader.read(text := row.text(position))
            if isinstance(height_m, float) and height_m and (marks or not could_be_thousands(text)):
                heights_m.append((row, height_m))
    return heights_m


def question_bearings(records: Records) -> None:
    """Notices a column of azimuths by its values."""
    if "azimuth_deg" in records.headers or "azimuth_deg" in records.offers:
        return
    rows = [row for row in records.rows[:_SAMPLED_ROWS] if not row.bad]
    for position, header in records.unused_columns().items():
        masts = defaultdict(set)
        try:
            for row in rows:
                if text := row.text(position):
                    masts[row.values["lat"], row.values["lon"]].add(float(text.replace(",", ".")))
        except ValueError:
            continue
        if _are_bearings([sorted(mast) for mast in masts.values()]):
            facts = f"the column {shown(header)} is not used, but its values look like bearings."
            remedy = f"If they are the antennas', give {records.options.to_take('azimuth_deg', header)}."
            records.warn("column-ignored", facts, remedy)


def _are_bearings(masts: list[list[float]]) -> bool:
    """Angles that fan out at most masts, or else round ones from all over the compass."""
    angles = {angle for mast in masts for angle in mast}
    if not angles or not all(0 <= angle <= 360 for angle in angles) or max(angles) < 90:
        return False
    if shared := [mast for mast in masts if len(mast) > 1]:
        return 2 * sum(all(b - a >= _LEAST_GAP_DEG for a, b in pairwise(mast)) for mast in shared) > len(shared)
    return len(angles) > 2 and max(angles) - min(angles) >= 180 and all(angle % 5 == 0 for angle in angles)


def question_beams(records: Records, made: Made, all_rows: Sequence[Row], defaults: Mapping[str, object]) -> None:
    """An azimuth alone makes a beam of the default width, but lists give omnidirectional antennas azimuths too.

    `all_rows` include those that were left out, which still show that a mast has sectors.
    """
    assumed = [
        (row, sector)
        for row, sector in made
        if sector.azimuth_deg is not None and not sector.pattern and "beamwidth_deg" not in row.values
    ]
    if not assumed or "beamwidth_deg" in defaults:
        return
    placed = {row.place: row.values for row in all_rows if "lat" in row.values and "lon" in row.values}
    masts = dict(zip(placed, mast_numbers((values["lat"], values["lon"]) for values in placed.values()), strict=True))
    azimuths = defaultdict(set)
    for place, values in placed.items():
        if values.get("azimuth_deg") is not None:
            azimuths[masts[place]].add(values["azimuth_deg"] % 360)
    signs = _OmniSigns(records, len(azimuths))
    facts = f"a beam {DEFAULT_BEAMWIDTH_DEG:g} degrees wide is assumed"
    remedy = "Fill in beamwidth_deg, or give --beamwidth-deg for the rows without one. 360 is omnidirectional."
    records.warn_of_rows(
        (row, Notice("beamwidth-assumed", f"{facts}, but {sign}.", remedy))
        for row, sector in assumed
        if (sign := signs.against(row, sector, is_alone=len(azimuths[masts[row.place]]) <= 1))
    )


class _OmniSigns:
    """What in a list speaks against a beam of the default width."""

    def __init__(self, records: Records, aimed_masts: int) -> None:
        known = vocabulary("signs")["omni"]
        unused = records.unused_columns()
        self._records, self._header = records, records.headers.get("azimuth_deg", "")
        self._omni = re.compile(rf"(?<![a-z])({'|'.join(known['words'])})(?![a-z])", re.IGNORECASE)
        self._types = [position for position, header in unused.items() if mentions(header, known["types"])]
        self._switches = [position for position, header in unused.items() if key(header) in known["switches"]]
        self._no = known["no"]
        self._beside = [text for word in known["beside_bearings"] for text in unused.values() if mentions(text, [word])]
        is_antennas = mentions(self._header, ["ant", "antenna"])
        self._is_bearing = mentions(self._header, ["bearing", "heading"]) and not is_antennas
        # Who writes the field's own name for one mast means its 0.
        self._zero_may_be_blank = bool(records.header) and (self._header != "azimuth_deg" or aimed_masts > 1)

    def against(self, row: Row, sector: Sector, is_alone: bool) -> str | None:
        """`is_alone` if no antenna of its mast points another way."""
        gain_dbi, header = sector.gain_dbi or 0.0, self._records.header
        if "pattern" in row.values:
            return "its pattern is omni"
        for position in self._types:
            if self._omni.search(row.text(position)):
                return f"{shown(header[position])} names an omnidirectional antenna"
        for position in self._switches:
            if row.text(position).lower() in self._no:
                return f"{shown(header[position])} says that it has no direction"
        if gain_dbi > _DEFAULT_BEAM_DBI[1]:
            return "its gain is that of a dish"
        if not is_alone:
            return None
        if self._is_bearing and self._beside:
            return f"beside {shown(self._beside[0])}, {shown(self._header)} may be the way to the site"
        if 0 < gain_dbi < _DEFAULT_BEAM_DBI[0]:
            return "its gain is that of an omnidirectional antenna"
        if self._omni.search(sector.name):
            return "its name is that of an omnidirectional antenna"
        if "beamwidth_deg" in self._records.positions:
            return f"{shown(self._records.headers['beamwidth_deg'])} is empty, as lists leave it for an omni"
        if self._zero_may_be_blank and row.values.get("azimuth_deg") in (0, 360) and gain_dbi <= PANEL_GAIN_DBI:
            return "its mast has no azimuth but 0, which lists write for an omni"
        return None
