"""The channel numbers and bands of 3GPP, from configs/channels.toml, and the frequencies that they give to rows."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from covermap.common.lazy import regex
from covermap.inputs.tables import Records, Row
from covermap.inputs.tables.columns import config, key, mentions
from covermap.inputs.tables.numerals import plain
from covermap.inputs.tables.table import shown
from covermap.project.groups import NAMED_BAND, in_one_band

KINDS = {"earfcn": "LTE", "nr_arfcn": "5G NR", "uarfcn": "UMTS", "gsm_arfcn": "GSM"}
CHANNELS = (*KINDS, "arfcn")

_WHOLE = regex(r"(\d{1,7}|[1-9]\d{0,2}(?:[., ']\d{3}){1,2})(?:[.,]0{1,2})?", re.ASCII)
_NAMED_BAND = regex(r"(?:lte|nr|e-?utra)?[ _-]*(b|n|band)[ _-]*(\d{1,3})")
_NOMINAL_BAND = regex(r"(?:[a-z][a-z -]*?|[2-5]g ?[a-z]*)??[ _-]*(\d+(?:[.,]\d+)?) ?(mhz|ghz|m|g)?")
_NOMINAL_MHZ = (400, 6000)  # without a unit, smaller numbers are metres or the band's own number
_TECHNOLOGIES = {
    "earfcn": regex(r"lte|4g|e-?utra|nb-?iot|^l\d{3}"),
    "nr_arfcn": regex(r"\bnr|5g|^n\d"),
    "uarfcn": regex(r"umts|cdma|3g|hspa|^u\d{3}"),
    "gsm_arfcn": regex(r"gsm|2g|dcs|^g\d{3}"),
}
_AMERICAS_DEG = (-170, -30)
_REGION_1_DEG = (-30, 60)  # of the ITU, roughly
_OFF_CENTRE = 0.03  # of the frequency: how far a carrier's synchronisation signal may lie from its centre
_OFF_NAME = 0.13  # and how far from the round frequency that its band is called by, as 790 MHz is from 700
_HIGHEST_MOBILE_MHZ = 6000  # below millimetre waves
_NUMBERED_MHZ = (400, 4900)
_NAME_RATIO = 1.3  # the band called 1700 sends on up to 2200 MHz


class NumberedCarrier(NamedTuple):
    frequency_mhz: float
    band: str


def _whole_number(text: str) -> int | None:
    """No channel number has decimals, so a mark before three digits groups thousands."""
    match = _WHOLE.fullmatch(plain(text))
    return int(re.sub(r"\D", "", match[1])) if match else None


@lru_cache(maxsize=4096)
def carriers(kind: str, text: str) -> tuple[NumberedCarrier, ...]:
    """The downlink carriers that a channel number may stand for, the most usual first."""
    if (number := _whole_number(text)) is None:
        return ()
    table = config("channels")[kind]
    if kind == "nr_arfcn":
        return tuple(
            NumberedCarrier(mhz, band)
            for first, last, first_mhz, step_mhz in table["raster"]
            if first <= number <= last
            for band, low_mhz, high_mhz in table["bands"]
            if low_mhz <= (mhz := round(first_mhz + step_mhz * (number - first), 3)) <= high_mhz
        )
    starts = [(band, first, mhz) for band, first, last, mhz in table["ranges"] if first <= number <= last]
    starts += [(band, 0, mhz) for band, mhz, numbers in table.get("additional", ()) if number in numbers]
    return tuple(
        NumberedCarrier(round(mhz + table["step_mhz"] * (number - first), 3), band) for band, first, mhz in starts
    )


def nr_bands(
    frequencies_mhz: Collection[float], beside_mhz: Collection[float], named: Iterable[str], in_region_1: bool
) -> dict[float, str]:
    """The band of each NR carrier of one list. Bands overlap, so the rest of the list chooses among them.

    `beside_mhz` are its frequencies without a band, and `named` the bands that it has by name or by LTE's channels.
    """
    table = config("channels")["nr_arfcn"]
    spans = {band: (low, high) for band, low, high in (table["region_1"] if in_region_1 else ())}
    spans |= {band: (low, high) for band, low, high in table["bands"] if band not in spans}
    in_list = {table["twins"].get(name, f"n{name[1:]}") for band in named if (name := _band_name(band))}
    members: dict[str, set[float]] = {}
    for mhz in {*frequencies_mhz, *beside_mhz}:
        if fitting := [band for band, (low, high) in spans.items() if low <= mhz <= high]:
            members.setdefault(next((band for band in fitting if band in in_list), fitting[0]), set()).add(mhz)
    # A band takes in another whose carriers all lie within it, unless the list names that one.
    for band, (low, high) in spans.items():
        within = [other for other, own in members.items() if low <= min(own) and max(own) <= high]
        within = [other for other in within if other == band or other not in in_list]
        if band in members or (band in table["unions"] and len(within) > 1):
            members[band] = set[float]().union(*(members.pop(other) for other in within))
    return {mhz: band for band, own in members.items() for mhz in own}


def _band_name(text: str) -> str | None:
    """B20 or n78, however it is written."""
    named = _NAMED_BAND.fullmatch(text.lower())
    return f"{'n' if named[1] == 'n' else 'B'}{int(named[2])}" if named else None


@lru_cache(maxsize=4096)
def band_span_mhz(band: str) -> tuple[float, float] | None:
    """The lowest and the highest downlink frequency of a band of 3GPP."""
    spans = {name: (low, high) for name, low, high in config("channels")["nr_arfcn"]["bands"]}
    for kind in ("earfcn", "uarfcn", "gsm_arfcn"):
        for name, first, last, mhz in config("channels")[kind]["ranges"]:
            low, high = spans.get(name, (mhz, mhz))
            spans[name] = min(low, mhz), max(high, mhz + config("channels")[kind]["step_mhz"] * (last + 1 - first))
    return spans.get(_band_name(band) or band)


def band_holds(band: str, mhz: float, carrier_mhz: float) -> bool:
    """A band whose limits are not known holds only `carrier_mhz`."""
    low, high = band_span_mhz(band) or (carrier_mhz, carrier_mhz)
    return low <= mhz <= high


def is_channel(kind: str, text: str) -> bool:
    return bool(carriers(kind, text))


@lru_cache(maxsize=4096)
def band_mhz(band: str) -> float | None:
    """The middle of a band such as B20 or n78, or the frequency in a name such as L1800 or 2.1 GHz."""
    text = band.lower()
    if _band_name(band) and (span := band_span_mhz(band)):
        return round(sum(span) / 2, 3)
    if len(text) > 40 or not (match := _NOMINAL_BAND.fullmatch(text)):
        return None
    giga = match[2] == "ghz" or (match[2] == "g" and not match[1].isdigit())  # 4G is no frequency
    mhz = round(float(match[1].replace(",", ".")) * (1000 if giga else 1), 6)
    low, high = (20, 100_000) if giga or match[2] == "mhz" else _NOMINAL_MHZ
    return mhz if low <= mhz <= high else None


def take_channels(records: Records, defaults: Mapping[str, object]) -> None:
    """A row's own frequency stands, and its channel number then only names the band."""
    _question_frequencies(records)
    present = [name for name in CHANNELS if name in records.headers]
    if not present:
        for row in records.rows if "technology" in records.headers else ():
            row.values.pop("technology", None)
        return
    likely = _likely_kinds(records) if "arfcn" in present else []
    unsettled, at_odds = [], []
    numbered: list[tuple[Row, str, tuple[NumberedCarrier, ...]]] = []
    for row in records.rows:
        values = row.values
        technology = _technology(values.pop("technology", "")) or _technology(values.get("band", ""))
        numbers = {name: values.pop(name) for name in present if name in values}
        if not numbers:
            continue
        name = technology if technology in numbers else next((n for n in numbers if n != "arfcn"), "arfcn")
        number, kind = numbers[name], name
        if name == "arfcn" or (technology and len(present) == 1 and not is_channel(name, number)):
            kind = technology or (likely[0] if len(likely) == 1 else "")
        if (mhz := values.get("frequency_mhz")) and f"{mhz:.10g}" == number and kind and is_channel(kind, number):
            del values["frequency_mhz"]  # the channel number again, under the header Frequency
        needed = "frequency_mhz" not in values and "frequency_mhz" not in row.bad
        if not kind:
            if needed:
                unsettled.append(row)
        elif possible := carriers(kind, number):
            numbered.append((row, kind, possible))
            if "frequency_mhz" in values and not any(_agree(values["frequency_mhz"], mhz) for mhz, _ in possible):
                at_odds.append(row.number)
        elif needed:
            problem = (
                f"{shown(number)} (column {shown(records.headers[name])}) is no downlink channel of {KINDS[kind]}."
            )
            records.complain(row, f"{problem} Correct it, or give the row a frequency_mhz.", "frequency_mhz")
    _take_carriers(records, numbered)
    if at_odds:
        header = records.headers["frequency_mhz"]
        facts = f"{shown(header)} is used, but is not the downlink of the row's channel number."
        remedy = f"Correct one of them, or give {records.options.to_ignore(header)}."
        records.warn("channel-differs", facts, remedy, at_odds)
    if unsettled:
        _ask_kind(records, unsettled, likely, "frequency_mhz" in defaults)


def _agree(stated_mhz: float, carrier_mhz: float) -> bool:
    return abs(stated_mhz / carrier_mhz - 1) <= (_OFF_NAME if stated_mhz % 50 == 0 else _OFF_CENTRE)


def _take_carriers(records: Records, numbered: list[tuple[Row, str, tuple[NumberedCarrier, ...]]]) -> None:
    """Each row comes with its kind of channel number, and the carriers that the number may stand for."""
    plain_bands = {possible[0].band for _, kind, possible in numbered if len(possible) == 1 and kind != "nr_arfcn"}
    bands = {}
    if nr_mhz := {possible[0].frequency_mhz for _, kind, possible in numbered if kind == "nr_arfcn"}:
        named = plain_bands | {row.values["band"] for row in records.rows if "band" in row.values}
        places = {row.place for row, _, _ in numbered}
        bare = [row.values for row in records.rows if row.place not in places and "band" not in row.values]
        in_region_1 = _REGION_1_DEG[0] <= numbered[0][0].values.get("lon", 0) <= _REGION_1_DEG[1]
        bands = nr_bands(nr_mhz, {values.get("frequency_mhz", 0) for values in bare}, named, in_region_1)
    guessed = defaultdict(list)
    for row, kind, possible in numbered:
        values, (mhz, band) = row.values, possible[0]
        if kind == "nr_arfcn":
            band = bands[mhz]
        elif possible[-1].band == "GSM 1900":
            (mhz, band), is_guess = _gsm_carrier(possible, row, "GSM 1800" in plain_bands)
            if is_guess:
                guessed[band].append(row.number)
        if "frequency_mhz" not in row.bad:
            values.setdefault("frequency_mhz", mhz)
        if abs(values.get("frequency_mhz", 0) / mhz - 1) < NAMED_BAND - 1:
            values.setdefault("band", band)
    for band, rows in guessed.items():
        facts = f"GSM's channels 512 to 810 serve two bands, and {band} is taken, as is usual at that longitude."
        records.warn("band-assumed", facts, "A band column of 1800 or 1900 settles it.", rows)


def _technology(text: str) -> str | None:
    kinds = [kind for kind, pattern in _TECHNOLOGIES.items() if pattern.search(text.lower())] if text else []
    return kinds[0] if len(kinds) == 1 else None


def _fitting(numbers: Iterable[str]) -> list[str]:
    """The kinds of which nearly all the numbers are channels."""
    distinct = set(numbers)
    return [kind for kind in KINDS if sum(is_channel(kind, number) for number in distinct) >= 0.9 * len(distinct) > 0]


def _has_pci(records: Records) -> bool:
    return any(mentions(text, ["pci", "physical cell", "phycellid", "enodeb", "gnodeb"]) for text in records.header)


def _likely_kinds(records: Records) -> list[str]:
    """For a column of channel numbers whose header does not name the technology."""
    kinds = _fitting(row.values["arfcn"] for row in records.rows if "arfcn" in row.values)
    if _has_pci(records):
        return [kind for kind in kinds if kind in ("earfcn", "nr_arfcn")]
    if "arfcn" not in key(records.headers["arfcn"]) and len(kinds) == 1 and kinds != ["nr_arfcn"]:
        return [*kinds, ""]  # television and marine radio number their channels too
    return ["gsm_arfcn"] if "gsm_arfcn" in kinds and "arfcn" in key(records.headers["arfcn"]) else kinds


def _offers(records: Records, header: str, kinds: Iterable[str]) -> str:
    return " or ".join(f"{records.options.to_take(kind, header)} for {KINDS[kind]}" for kind in kinds if kind)


def _ask_kind(records: Records, rows: list[Row], kinds: list[str], has_default: bool) -> None:
    header = records.headers["arfcn"]
    facts = f"the column {shown(header)} holds channel numbers, but nothing says of which technology."
    offers = (
        f"Give {_offers(records, header, kinds)}."
        if kinds
        else "They fit no one technology: add a column that names it."
    )
    if has_default:
        records.warn("column-ignored", f"{facts} The frequency given for all rows is used.", offers)
    elif rows := [row for row in rows if not band_mhz(row.values.get("band", ""))]:
        records.complain(None, f"{facts} {offers} Or give --frequency-mhz for all rows.")
        for row in rows:
            row.bad.add("frequency_mhz")


def _gsm_carrier(possible: tuple[NumberedCarrier, ...], row: Row, list_has_1800: bool) -> tuple[NumberedCarrier, bool]:
    """Of the two that a number from 512 to 810 stands for, and whether only the longitude speaks for it."""
    band = row.values.get("band", "").lower()
    if re.search("1800|dcs|1900|pcs", band):
        return possible[bool(re.search("1900|pcs", band))], False
    if mhz := row.values.get("frequency_mhz"):
        return min(possible, key=lambda carrier: abs(carrier.frequency_mhz - mhz)), False
    if list_has_1800:
        return possible[0], False
    return possible[bool(_AMERICAS_DEG[0] < row.values.get("lon", 0) < _AMERICAS_DEG[1])], not band


def _question_frequencies(records: Records) -> None:
    """Channel numbers in the column that is taken for the frequency."""
    header = records.headers.get("frequency_mhz", "")
    if not records.header or not header or "hz" in key(header):
        return
    position = records.positions["frequency_mhz"]
    numbers = {row.text(position) for row in records.rows} - {""}
    kinds = _fitting(numbers) if "arfcn" in key(header) or all(map(str.isdecimal, numbers)) else []
    if "arfcn" in key(header):
        kinds = [kind for kind in kinds if key(kind) in key(header)] or kinds
        remedy = f"Give {_offers(records, header, kinds)}." if kinds else "Leave that --column out."
        records.complain(None, f"the column {shown(header)} holds channel numbers, which are not MHz. {remedy}")
    elif kinds and records.headers.keys().isdisjoint(CHANNELS):
        values = [int(number) for number in numbers if is_channel(kinds[0], number)]
        if max(values) > _HIGHEST_MOBILE_MHZ or (_has_pci(records) and not all(map(_is_mobile, values))):
            facts = f"the column {shown(header)} is taken as MHz, but its values look like channel numbers."
            records.warn("channel-as-frequency", facts, f"If they are, give {_offers(records, header, kinds)}.")


def _is_mobile(mhz: int) -> bool:
    """Whether a frequency lies in a downlink band, or is what one is called by."""
    return mhz in (450, 600, 700, 850, 900, 1700, 1800, 2100) or is_channel("nr_arfcn", str(200 * mhz)) or mhz > 3300


def take_bands(records: Records, defaults: Mapping[str, object]) -> None:
    """The band's name gives the frequency of last resort."""
    if "band" not in records.headers:
        return
    default_mhz, nominal, at_odds, outside = defaults.get("frequency_mhz"), [], [], []
    for row in records.rows:
        band = row.values.get("band", "")
        if "frequency_mhz" in row.bad or not (mhz := band_mhz(band)):
            continue
        if "frequency_mhz" in row.values:
            if _is_outside(row.values["frequency_mhz"], band, mhz):
                outside.append(row.number)
        elif not isinstance(default_mhz, float):
            row.values["frequency_mhz"] = mhz
            nominal.append(row.number)
        elif not in_one_band(mhz, default_mhz, NAMED_BAND):
            at_odds.append(row.number)
    header = shown(records.headers["band"])
    if nominal:
        facts = f"the frequency is taken from the band in {header}, so all sectors of a band share a channel."
        records.warn("frequency-from-band", facts, "Add their frequencies or channel numbers.", nominal)
    if at_odds:
        facts = f"the frequency given for all rows is used, but lies far from the band in {header}."
        records.warn("band-differs", facts, "Leave out --frequency-mhz to use the band.", at_odds)
    if outside:
        facts = f"the frequency is used, but is no downlink of the band in {header}."
        records.warn("band-differs", facts, "Correct one of them.", outside)


def _is_outside(mhz: float, band: str, middle_mhz: float) -> bool:
    if not (span := band_span_mhz(band)):
        return max(mhz / middle_mhz, middle_mhz / mhz) > _NAME_RATIO
    # Broadcasting and Wi-Fi number their bands too.
    may_be_mobile = _NUMBERED_MHZ[0] <= mhz < _NUMBERED_MHZ[1] or band.lower().startswith(("n", "lte"))
    return may_be_mobile and not _agree(mhz, min(max(mhz, span[0]), span[1]))
