"""Damage that GDAL passes over: it checks no checksum of an archive, and reads zeros past the end of some formats."""

import gzip
import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from covermap.common.lazy import regex
from covermap.errors import InputError
from covermap.terrain.rasters.files import holder

MAX_VRT_ARCHIVE_BYTES = 200_000_000  # a VRT may point to the zips of a continent, of which a map reads a few
_ENVI_BYTES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 12: 2, 13: 4, 14: 8, 15: 8}  # by `data type`
_NETCDF_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by nc_type
_ARCHIVED = ("/vsizip/", "/vsigzip/")
_PYTHON_READS = regex(r"/vsigzip/(?!/vsi)|/vsizip/[^{]*\.zip/", re.I)
Stream = IO[bytes] | BufferedIOBase

_HEADER = regex(rb"\s*(ncols|nrows|[xy]ll|cellsize|d[xy]|nodata)", re.I)
_NUMBER = regex(rb"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|-?nan|-?inf|null", re.I)
_PLAIN = b"0123456789.- \t\r\n"


@contextmanager
def open_bytes(path: str) -> Iterator[Stream]:
    """A file, or the member of an archive, by GDAL's name for it."""
    try:
        with ExitStack() as stack:
            if zipped := re.fullmatch(r"/vsizip/(.*?\.zip)/(.*)", path, re.I):
                yield stack.enter_context(stack.enter_context(zipfile.ZipFile(zipped[1])).open(zipped[2]))
            elif path.startswith("/vsigzip/"):
                yield stack.enter_context(gzip.open(path.removeprefix("/vsigzip/")))
            else:
                yield stack.enter_context(Path(path).open("rb"))
    except (EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{plain_name(path)} is damaged ({error}). Get it again.") from None
    except (OSError, KeyError) as error:
        raise InputError(f"{plain_name(path)} cannot be read ({error}). Get it again.") from None


@lru_cache(maxsize=4096)
def check_whole(files: Sequence[str], version: str) -> None:
    """Refuse a raster if any of its files is damaged. Each `version` is checked once."""
    archives = {holder(path) for path in files[1:] if path.startswith(_ARCHIVED)} - {holder(files[0])}
    are_few = sum(archive.stat().st_size for archive in archives if archive) <= MAX_VRT_ARCHIVE_BYTES
    for path in files:
        if not path.startswith(_ARCHIVED):
            if not path.startswith("/vsi") and (plain := holder(path)):
                _check(str(plain), plain.stat().st_size)
        elif (are_few or holder(path) not in archives) and _PYTHON_READS.match(path):
            with suppress(NotImplementedError):  # Deflate64, which only GDAL reads
                with open_bytes(path) as file:
                    size = sum(map(len, iter(lambda: file.read(1 << 20), b"")))  # the end brings the checksum
                _check(path, size)


def _check(path: str, size: int) -> None:
    needed = 0
    with open_bytes(path) as file, suppress(ValueError, LookupError):  # a header that GDAL will judge
        start = file.read(4)
        if start in (b"CDF\1", b"CDF\2", b"CDF\5"):
            needed = _netcdf_bytes(file, start[3])
        elif start == b"PCID":
            needed = int(file.read(28)[12:]) * 512
        elif start[:2] not in (b"II", b"MM") or not path.lower().endswith((".tif", ".tiff")):
            needed = _envi_bytes(path)
    if size < needed:
        raise InputError(
            f"{plain_name(path)} is damaged or cut short: it has {size:,} bytes, but its header needs {needed:,}. "
            "Get it again."
        )


def _envi_bytes(path: str) -> int:
    stem, dot, ending = path.rpartition(".")
    if ending.lower() in ("hdr", "prj", "xml", "sta", "ovr", "msk", "vrt"):
        return 0
    for header in (f"{base}.{end}" for base in (path, stem if dot else path) for end in ("hdr", "HDR")):
        with suppress(InputError), open_bytes(header) as file:
            text = file.read(1 << 20).decode("latin-1").lower()
            numbers = {key.strip(): int(value) for key, value in re.findall(r"(?m)^([ a-z]+)=\s*(\d+)\s*$", text)}
            if text.startswith("envi") and not numbers.get("file compression"):
                cells = numbers["samples"] * numbers["lines"] * numbers["bands"]
                return numbers.get("header offset", 0) + cells * _ENVI_BYTES[numbers["data type"]]
    return 0


def _netcdf_bytes(file: Stream, version: int) -> int:
    """Where the last variable ends, by the NetCDF Classic Format Specification."""

    def number(size: int = 8 if version == 5 else 4) -> int:
        if len(content := file.read(size)) < size:
            raise EOFError("its header is cut short")
        return int.from_bytes(content, "big")

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def named_items() -> Iterator[None]:
        number(4)  # the kind of list
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            skip(_NETCDF_BYTES[number(4)] * number())

    records = number()
    lengths = [number() for _ in named_items()]
    skip_attributes()
    fixed_ends, record_ends, record_bytes = [0], list[int](), 0
    for _ in named_items():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _NETCDF_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # the padded size, which overflows in large files
        end = number(4 if version == 1 else 8) + size
        (record_ends if 0 in shape else fixed_ends).append(end)
        record_bytes += size if 0 in shape else 0
    if not 0 < records < 0xFFFF_FFFF:  # the highest means "not counted"
        return max(fixed_ends)
    return max(fixed_ends + [end + (records - 1) * record_bytes for end in record_ends])


def plain_name(path: str) -> str:
    """Without GDAL's prefix for an archive."""
    return re.sub(r"^/vsig?zip/", "", path)


@lru_cache(maxsize=4096)
def check_values(path: str, version: str, name: str, expected: int) -> None:
    """Refuse an Esri ASCII grid that does not hold `expected` numbers. Each `version` of a file is checked once.

    GDAL reads a word as 0, and shifts all rows after a lost value, without complaint.
    """
    count = 0
    for number, line in enumerate(_lines(path), 1):
        if not count and _HEADER.match(line):
            continue
        words = line.rstrip(b"\x1a").split()
        count += len(words)
        if line.translate(None, _PLAIN) or b"- " in line:
            for word in (word for word in words if not _NUMBER.fullmatch(word)):
                raise InputError(
                    f"{name} line {number}: '{word[:30].decode(errors='replace')}' is not a number. "
                    "Separate values by spaces, and write the NODATA_value where there is none."
                )
    if count != expected:
        raise InputError(f"{name} holds {count:,} values, but ncols times nrows is {expected:,}. Get it again.")


def starts_with_bom(path: str) -> bool:
    try:
        return next(_lines(path), b"").startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff"))
    except InputError:
        return False


def _lines(path: str) -> Iterator[bytes]:
    with open_bytes(path) as file:
        for line in file:
            yield from line.splitlines()  # old Macs end lines with a bare carriage return
