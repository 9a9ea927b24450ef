"""Antenna pattern files of any known format, and which of a file's several patterns a sector uses."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from covermap.common.limits import MAX_TABLE_BYTES
from covermap.errors import InputError, Notice, suggest
from covermap.inputs.antennas.catalogues import PATTERN_CELL, read_atoll, read_pafx
from covermap.inputs.antennas.cuts import Cuts, Entry, assemble, doubt
from covermap.inputs.antennas.text_formats import read_lines, read_msi, read_nsma, read_radio_mobile, read_splat
from covermap.inputs.tables.table import Archive, TableOptions, TableRequest, shown, shown_all
from covermap.inputs.text import read_bytes
from covermap.project.pattern import Pattern

_ALIKE_DB = 3.0  # the ports and polarisations of one antenna differ by less within their main lobes
_MAIN_LOBE_DB = 3.0

# The files that people take for antenna patterns, and that covermap does not read.
_BY_CONTENT = {
    rb"\A%PDF": "a PDF data sheet",
    rb"\A(\x89PNG|\xff\xd8\xff|GIF8)": "a picture",
    rb"\A(Rar!|7z\xbc\xaf|\x1f\x8b)": "a packed archive, which must be unpacked first",
    rb"\A.{4}Standard (Jet|ACE) DB": "an Access database, such as an Atoll project",
    rb"NUMERICAL ELECTROMAGNETICS CODE|- RADIATION PATTERNS -": "the output of NEC",
    rb"CST Farfield Source|Abs\((Dir|Gain|Grlz)": "a CST far field",
    rb"##File Type: *Far ?Field": "a FEKO far field",
    rb"begin_<parameters>": "a Wireless InSite pattern",
    rb"<Antenna(Model|Patterns)\b": "only a part of a .pafx file",
    rb"(?i)<!doctype html|<html": "a web page",
}
_BY_SUFFIX = {
    ".pat": "an EDX pattern",
    ".nec": "a NEC model",
    ".maa": "an MMANA model",
    ".ez": "an EZNEC model",
    ".ffd": "an HFSS far field",
    ".ffs": "a CST far field",
    ".ffe": "a FEKO far field",
    ".cut .grd": "a GRASP far field",
    ".apa .apb": "a WinProp pattern",
    ".sph .spv": "an ICS telecom pattern",
    ".xml": "an XML file, such as those of Asset",
    ".json": "a JSON file",
}
_READ = "MSI/Planet, NSMA, Radio Mobile, SPLAT!, .pafx and Atoll's tables"

_SNIFFED = 65_536
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class PatternFile:
    """A file's patterns, or those of them called `name`. Each is assembled when it is first chosen."""

    def __init__(self, path: Path, entries: Sequence[Entry], flip: bool, name: str | None = None) -> None:
        self.path, self.entries, self._flip = path, list(entries), flip
        self._is_one_of_several = len(entries) > 1
        self._assembled: dict[tuple[int, tuple[Notice, ...]], Pattern] = {}
        self._chosen: dict[tuple[float | None, float | None], Pattern | InputError] = {}
        if name is not None:
            wanted = name.strip().casefold()
            self.entries = [entry for entry in entries if entry.name.casefold() == wanted] or [
                entry for entry in entries if entry.antenna.casefold() == wanted
            ]
            if not self.entries:
                names = list(dict.fromkeys(entry.name for entry in entries if entry.name))
                remedy = suggest(name, names[:50]) if names else f"It holds only one: leave out #{name}."
                raise InputError(f"{path} has no pattern {shown(name)}. {remedy}")

    def choose(self, frequency_mhz: float | None = None, tilt_deg: float | None = None) -> Pattern:
        """That of the nearest frequency, and then of the nearest electrical tilt."""
        key = (frequency_mhz, tilt_deg)
        if key not in self._chosen:
            try:
                self._chosen[key] = self._choose(frequency_mhz, tilt_deg)
            except InputError as error:
                self._chosen[key] = error
        if isinstance(chosen := self._chosen[key], InputError):
            raise InputError(str(chosen))
        return chosen

    def _choose(self, frequency_mhz: float | None, tilt_deg: float | None) -> Pattern:
        entries, doubts = self.entries, []
        if len(antennas := {entry.antenna for entry in entries}) > 1:
            raise self._ambiguous(f"{len(antennas):,} antennas", entries)
        if measured_mhz := sorted({mhz for entry in entries if (mhz := entry.middle_mhz)}):
            mhz = frequency_mhz or measured_mhz[(len(measured_mhz) - 1) // 2]
            entries = _best(entries, lambda entry: _distance(entry, mhz))
            if not frequency_mhz and len(measured_mhz) > 1:
                facts = f"It holds {len(measured_mhz)} frequencies. The middle one, {mhz:g} MHz, is used here."
                doubts.append(doubt(facts, "A site's frequency_mhz chooses another."))
        tilts_deg = sorted({entry.tilt_deg or 0.0 for entry in entries})
        sign = -1 if max(tilts_deg) <= 0 else 1  # some makers write every downtilt as negative
        entries = _best(entries, lambda entry: (abs((own := sign * (entry.tilt_deg or 0)) - (tilt_deg or 0)), own))
        if tilt_deg is None and len(tilts_deg) > 1:
            span = f"from {tilts_deg[0]:g} to {tilts_deg[-1]:g} degrees"
            facts = f"It has tilts {span}, and that of {entries[0].tilt_deg or 0:g} is used."
            doubts.append(doubt(facts, "A site's electrical_tilt_deg chooses another."))
        first = self._pattern(entries[0], *doubts)
        if not all(_alike(first, self._pattern(entry)) for entry in entries[1:]):
            raise self._ambiguous(f"{len(entries):,} unlike patterns for one frequency and tilt", entries)
        return first

    def _pattern(self, entry: Entry, *doubts: Notice) -> Pattern:
        if (key := (id(entry), doubts)) not in self._assembled:
            cuts = entry.read()
            if entry.name:
                cuts = replace(cuts, name=entry.name, frequency_mhz=entry.middle_mhz, stated_tilt_deg=entry.tilt_deg)
            cuts = replace(cuts, notices=[*cuts.notices, *doubts])
            source = f"{self.path}#{entry.name}" if self._is_one_of_several else str(self.path)
            # Lists are written with this path, so spaces of any kind stay in it.
            source = "".join(sign for sign in source if sign.isprintable() or unicodedata.category(sign) == "Zs")
            self._assembled[key] = assemble(cuts, source, self.path.stem, self._flip)
        return self._assembled[key]

    def _ambiguous(self, what: str, entries: Sequence[Entry]) -> InputError:
        names = list(dict.fromkeys(entry.name for entry in entries))
        remedy = f'Name one, as in "{self.path.name}#{shown(names[0])[1:-1]}".'
        remedy = remedy if len(names) > 1 else "They share their name, so rename the one that you want."
        return InputError(f"{self.path} holds {what}: {shown_all(names, 12)}. {remedy}")


def _best(entries: list[Entry], distance: Callable[[Entry], tuple[float, ...]]) -> list[Entry]:
    least = min(map(distance, entries))
    return [entry for entry in entries if distance(entry) == least]


def _distance(entry: Entry, mhz: float) -> tuple[float, ...]:
    """A pattern whose band holds the frequency comes first."""
    low_mhz, high_mhz = entry.band_mhz
    inside = bool(low_mhz and high_mhz and low_mhz <= mhz <= high_mhz)
    return not inside, abs(math.log(entry.middle_mhz / mhz)) if entry.middle_mhz else math.inf


def _alike(one: Pattern, other: Pattern) -> bool:
    if abs((one.gain_dbi or 0) - (other.gain_dbi or 0)) > _ALIKE_DB:
        return False
    cuts = ((one.horizontal_db, other.horizontal_db), (one.vertical_db, other.vertical_db))
    return all(np.abs(a - b)[np.minimum(a, b) < _MAIN_LOBE_DB].max() <= _ALIKE_DB for a, b in cuts)


def _refuse_foreign(path: Path, head: bytes) -> None:
    """Raise if the file's first bytes or its name tell what it is."""
    kinds = [kind for mark, kind in _BY_CONTENT.items() if re.search(mark, head, re.S)]
    kinds += [kind for suffixes, kind in _BY_SUFFIX.items() if path.suffix.lower() in suffixes.split()]
    if kinds:
        raise InputError(
            f"{path} is {kinds[0]}. The patterns that covermap reads are {_READ}. Get the antenna as MSI, which most "
            "makers offer, or describe it with beamwidth_deg and vertical_beamwidth_deg."
        ) from None


def read_pattern(path: Path, flip: bool = False) -> Pattern:
    """Read a pattern file of any known format. `flip` is for files whose azimuths run anticlockwise."""
    path, name = split_name(path)
    return PatternFile(path, read_entries(path), flip, name).choose()


def split_name(path: Path) -> tuple[Path, str | None]:
    """FILE#NAME is the pattern of that name in a file of several, unless a file is called so."""
    text = str(path)
    if not os.path.exists(text):  # noqa: PTH110 (Path's own raises for a name that is too long)
        for mark in re.finditer("#", text):
            if os.path.isfile(text[: mark.start()]):  # noqa: PTH113
                return Path(text[: mark.start()]), text[mark.end() :]
    return path, None


def read_entries(path: Path) -> list[Entry]:
    if path.suffix.lower() in (".az", ".el"):
        cuts = read_splat(path)
    else:  # vendors use .ant, .txt and .dat for several formats, so the content decides
        data = read_bytes(path, "antenna pattern", MAX_TABLE_BYTES)
        head = data[:_SNIFFED]
        if head.startswith(_ZIP):
            return _read_zip(path, data)
        if head.startswith(_OLD_EXCEL) or PATTERN_CELL.search(head.replace(b"\0", b"")):
            return read_atoll(path)
        cuts = _read_text(path, head)
    return [Entry("", lambda: cuts)]


def _read_zip(path: Path, data: bytes) -> list[Entry]:
    archive = Archive(data, TableRequest(str(path), "antenna file", TableOptions(), 0))
    if len(indices := [name for name in archive.names if name.lower().endswith(".paf")]) == 1:
        return read_pafx(path, archive, indices[0])
    if {"[Content_Types].xml", "content.xml"} & set(archive.names):
        return read_atoll(path)
    names = shown_all(name for name in archive.names if not name.endswith("/"))
    raise InputError(f"{path} is a zip archive, and not a .pafx. Unpack it and name one of its files: {names}.")


def _read_text(path: Path, head: bytes) -> Cuts:
    try:
        lines = read_lines(path)
    except InputError:
        _refuse_foreign(path, head)
        raise
    if any(text[:6].upper() == "PATCUT" for _, text in lines):
        return read_nsma(path, lines)
    if any(text.upper().startswith(("HORIZONTAL", "VERTICAL")) for _, text in lines):
        return read_msi(path, lines)
    if path.suffix.lower() == ".ant" or all(re.fullmatch(r"[-+.,\deE]+", text) for _, text in lines):
        return read_radio_mobile(path, lines)
    _refuse_foreign(path, head)
    raise InputError(
        f"{path} is not an antenna pattern in a known format: it has no HORIZONTAL line (MSI/Planet), no PATCUT line "
        "(NSMA) and no Pattern column (Atoll), is not one number a line (Radio Mobile), and is not named .az or .el "
        "(SPLAT!)."
    )
