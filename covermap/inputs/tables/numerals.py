"""Numbers and angles as people write them: either decimal mark, grouped thousands, minutes and seconds."""

import re
from collections.abc import Iterable
from contextlib import suppress

from covermap.common.lazy import regex
from covermap.errors import InputError
from covermap.inputs.tables.table import shown

_NUMBER = regex(r"([-+]?) ?([.,]?\d(?:[\d.,']| (?=\d))*)(e[-+]?\d+)? ?([a-z]*)", re.ASCII)
_EITHER = regex(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,800 and 1.800: thousands, or three decimals
_UNGROUPED = regex(r"\d*[.,]?\d*")
_GROUPED = regex(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_GROUPED_DECIMALS = regex(r"\d+(?:\.\d{3}(?:,\d{3})*,|[.,]\d{3}(?: \d{3})* )\d{1,3}")  # 0.300,000 is 0.3
EITHER_GROUPING = regex(r"[1-9]\d{0,2}\.\d{3},\d{3}")  # 2.000,000: two thousand, or two
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u2018\u2019\u2032\u00b4`", "'")
    | dict.fromkeys("\u201c\u201d\u2033", '"')
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\u00a0\u2009\u202f\t", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c", "")
    | {chr(0xFF01 + offset): chr(0x21 + offset) for offset in range(94)}  # full-width forms
)
LONGEST_NUMBER = 100

_PART = r"(\d+(?:[.,]\d*)?|[.,]\d+)"
_SECONDS = rf"(?: ?[':M] ?|[ -]){_PART} ?(?:\"|'')?"
_MINUTES = rf"(?: ?(?:[°:*]|DEG|D) ?|[ -]){_PART}(?:{_SECONDS}| ?['M])?"
_ANGLE = regex(rf"([NSEW]?) ?([-+]?) ?{_PART}(?:{_MINUTES}| ?(?:°|DEG|D))?[ -]?([NSEW]?)(?<!-)", re.ASCII)
_LETTERED_SECONDS = regex(r"(?<=\d)(m ?[\d.,]+) ?s")  # 50d27m15s, where s is not south
_DECIMAL = regex(r"[-+]?\d{1,3}(?:[.,]\d+)?(?:[eE][-+]\d{1,3})?", re.ASCII)
_HEMISPHERE_NAMES = regex(r"(?<![A-Z])(NORTH|SOUTH|EAST|WEST)\b")
_LETTER_INSIDE = regex(r"(\d{1,3})([NSEW]) ?(\d\d)(?:(\d\d(?:[.,]\d+)?)|(\D.*))?")  # 50N00'36", 009E0130
_LATE_SIGN = regex(r"(0+ (?:0+ )?|-\d+ (?:-?\d+ )?)-[\d. -]+")  # 0 -7 30, as there is no minus zero
_LISTED = regex(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# Surest first. The second is a space before 09E01'30", the third one between two numbers with decimal commas.
_PAIR_SEPARATORS = (
    r"[;/]",
    r",? +(?=\d{1,3}[NSEW]\d\d)",
    r"(?<=\d) +(?=[-+]?\d+,\d+$)",
    r", ",
    r",",
    r"(?<=[NSEWnsew])|(?=[NSEWnsew])",
    r"\s+",
)
_WKT_POINT = regex(r"POINT ?Z? ?\( ?([-+.\d]+) ([-+.\d]+)(?: [-+.\d]+)? ?", re.IGNORECASE)
_LABELLED = regex(r"""\b(la|lo|ln)[a-z]*["']? ?[:=] ?["']?([-+.\d]+)""", re.IGNORECASE)
_EXAMPLE = "Write it as 50.4542 or 50°27'15\"N."


class BadCell(Exception):
    """Why a cell cannot be read: the end of a sentence that begins with the cell."""


def plain(text: str) -> str:
    """`text` with the signs, quotes and spaces of word processors and web pages made plain."""
    return (text if text.isascii() else text.translate(_TYPOGRAPHY)).strip()


def decimal_marks(cells: Iterable[object], *, grouping: bool = True) -> set[str]:
    """The decimal marks that `cells` use beyond doubt. Without `grouping`, no mark can group thousands."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and len(cell) <= LONGEST_NUMBER and (match := _NUMBER.match(plain(cell))):
            digits = match[2]
            if EITHER_GROUPING.fullmatch(digits):
                continue
            digits = _without_decimal_groups(digits)
            mark = digits[max(digits.rfind("."), digits.rfind(","))]
            if mark in ".," and digits.count(mark) == 1 and not (grouping and _EITHER.fullmatch(digits)):
                marks.add(mark)
    return marks


def could_be_thousands(text: str) -> bool:
    match = _NUMBER.match(plain(text))
    return bool(match and (_EITHER.fullmatch(match[2]) or EITHER_GROUPING.fullmatch(match[2])))


def _without_decimal_groups(digits: str) -> str:
    """For decimals in groups of three, where the digits cannot be read as grouped thousands."""
    return _join_decimals(digits) if _GROUPED_DECIMALS.fullmatch(digits) and not _GROUPED.fullmatch(digits) else digits


def _join_decimals(digits: str) -> str:
    return digits.replace(" ", "") if " " in digits else digits.replace(",", "")


def parse_number(text: str, marks: set[str]) -> tuple[float, str]:
    """The number in `text` and the unit behind it. `marks` are the decimal marks of the cells around it."""
    text = plain(text).lower().replace("°", "deg").replace("%", "pct")
    if len(text) > LONGEST_NUMBER or not (match := _NUMBER.fullmatch(text)):
        raise BadCell("is not a number.")
    sign, digits, exponent, unit = match.groups("")
    if marks == {"."} and EITHER_GROUPING.fullmatch(digits):
        digits = _join_decimals(digits)
    digits = _without_decimal_groups(digits)
    if _EITHER.fullmatch(digits):
        if len(marks) > 1 or (not marks and "," in digits):
            whole, rest = digits[:-4], digits[-3:]
            raise BadCell(f"could be {whole}{rest} or a little over {whole}. Write {whole}{rest} or {digits}0.")
        if marks and digits[-4] not in marks:
            digits = digits.replace(digits[-4], "")
    elif not _UNGROUPED.fullmatch(digits):
        if not (grouped := _GROUPED.fullmatch(digits)):
            raise BadCell("is not a number.")
        digits = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}"
    return float(sign + digits.replace(",", ".") + exponent), unit


def parse_degrees(text: str, hemispheres: str) -> float:
    """An angle whose positive and negative hemispheres have the letters `hemispheres`."""
    if _DECIMAL.fullmatch(text):
        return float(text.replace(",", "."))
    if len(text) > LONGEST_NUMBER:
        raise BadCell(f"is not an angle. {_EXAMPLE}")
    text = _LETTERED_SECONDS.sub(r'\1"', " ".join(plain(text).split())).upper()
    if inside := _LETTER_INSIDE.fullmatch(text):
        degrees, letter, minutes, packed_seconds, rest = inside.groups("")
        text = f"{degrees} {minutes}{rest or ' ' + packed_seconds}".rstrip() + letter
    elif _LATE_SIGN.fullmatch(text):
        text = "-" + text.replace("-", "")
    match = _ANGLE.fullmatch(_HEMISPHERE_NAMES.sub(lambda name: name[0][0], text))
    if not match or (match[1] and match[6]):
        raise BadCell(f"is not an angle. {_EXAMPLE}")
    letter, sign = match[1] or match[6], match[2]
    if letter not in hemispheres:
        raise BadCell(f"has the letter {letter}, not {' or '.join(hemispheres)}. Are latitude and longitude swapped?")
    if sign == "-" and letter == hemispheres[0]:
        raise BadCell(f"has both a minus sign and {letter}. Keep the one that is meant.")
    size = sexagesimal([float(part.replace(",", ".")) for part in match.group(3, 4, 5) if part])
    return -size if sign == "-" or letter == hemispheres[1] else size


def sexagesimal(parts: list[float]) -> float:
    """Degrees from degrees and, if given, minutes and seconds, none of them negative."""
    if any(part % 1 for part in parts[:-1]):
        raise BadCell("has decimals before its last part. Only the last of degrees, minutes and seconds may.")
    if any(part >= 60 for part in parts[1:2]) or any(part > 60 for part in parts[2:]):  # 59.996" is printed as 60.00"
        raise BadCell("has minutes or seconds of 60 or more. Is it in decimal degrees?")
    return sum(part / per_degree for part, per_degree in zip(parts, (1, 60, 3600), strict=False))


def listed_numbers(text: str) -> list[str]:
    """Of a position with an altitude, such as `9.0, 50.01, 127`, the three numbers. Otherwise none."""
    parts = [part.strip() for part in text.strip("()[] ").split(",")]
    spaced_alike = text.count(", ") == 2 or "." in parts[0]  # or else a comma may be a decimal mark
    return parts if len(parts) == 3 and spaced_alike and all(map(_LISTED.fullmatch, parts)) else []


def checked_position(lat: float, lon: float) -> tuple[float, float]:
    """A position on the globe, with its longitude brought between -180 and 180."""
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        swapped = abs(lon) <= 90 and abs(lat) <= 360
        remedy = "Are latitude and longitude swapped?" if swapped else "Both must be in degrees."
        raise BadCell(f"is not on the globe, where latitude ends at 90 and longitude at 360. {remedy}")
    return lat, lon if abs(lon) <= 180 else round((lon + 180) % 360 - 180, 12)


def parse_pair(text: str, *, lon_first: bool = False) -> tuple[float, float]:
    """Latitude and longitude from one text. Hemisphere letters and labels outrank the stated order."""
    text = plain(text).strip("()[] ")
    if len(text) > LONGEST_NUMBER:
        raise BadCell("is too long for a position.")
    if point := _WKT_POINT.fullmatch(text):
        return checked_position(parse_degrees(point[2], "NS"), parse_degrees(point[1], "EW"))
    if len(named := {label.lower() == "la": number for label, number in _LABELLED.findall(text)}) == 2:
        return checked_position(parse_degrees(named[True], "NS"), parse_degrees(named[False], "EW"))
    text = "; ".join(listed_numbers(text)[:2]) or text
    for separator in _PAIR_SEPARATORS:
        readings = set()
        for cut in re.finditer(separator, text):
            first, second = text[: cut.start()].strip(), text[cut.end() :].strip()
            if lon_first:
                first, second = second, first
            with suppress(BadCell):
                readings.add((parse_degrees(first, "NS"), parse_degrees(second, "EW")))
            with suppress(BadCell):
                if re.search("[EWew]", first) and re.search("[NSns]", second):
                    readings.add((parse_degrees(second, "NS"), parse_degrees(first, "EW")))
        if len(readings) == 1:
            return checked_position(*readings.pop())
        if readings:
            break
    raise BadCell("is not clearly a latitude and a longitude. Write 50.4542,11.4583 or 50°27'15\"N,11°27'30\"E.")


def parse_lat_lon(text: str) -> tuple[float, float]:
    """The position in `LAT,LON`, as typed on a command line or copied from a web map."""
    try:
        return parse_pair(text)
    except BadCell as error:
        raise InputError(f"The position {shown(text)} {error}") from None
