"""Has GDAL word the tags of a GeoTIFF, which only it knows for every CRS.

A thread's first such file takes GDAL five times as long as a later one, so one thread words them all.
"""

import struct
from collections.abc import Callable, Mapping
from pathlib import Path

from rasterio.io import MemoryFile
from rasterio.shutil import copy

from covermap.common.threads import own_thread, result_of
from covermap.terrain.rasters.tiff import TYPE_BYTES

Tags = Mapping[int, tuple[int, bytes]]  # by number: the type, and the values with the low byte first

_STRIP_TAGS = (273, 278, 279)
_ANY_RASTER = '<VRTDataset rasterXSize="1" rasterYSize="1"><SRS>EPSG:32632</SRS><VRTRasterBand/></VRTDataset>'


def worded_tags(describe: Callable[[], str], path: Path) -> Tags:
    """Of a virtual raster of one cell. It is written in the file's place, so a CRS that no tag holds stays beside."""
    return result_of(own_thread("tags").submit(lambda: _word(describe(), path)))


def warm_up_gdal() -> None:
    """Start on a first file. That also has GDAL read the layout of its database, as it must for the first terrain."""

    def rehearse() -> None:
        with MemoryFile() as file:
            copy(_ANY_RASTER, file.name, driver="GTiff")

    own_thread("tags").submit(rehearse)


def _word(raster: str, path: Path) -> Tags:
    try:
        copy(raster, path, driver="GTiff", bigtiff="yes", endianness="little")
    except Exception as error:  # GDAL's errors have no public base class
        raise OSError(str(error)) from error
    try:
        return _read_tags(path.read_bytes())
    except ValueError:  # GDAL can run out of disk and still report success
        raise OSError(f"{path.name} was cut short, most likely by a full disk") from None


def _read_tags(content: bytes) -> Tags:
    """Of a BigTIFF with one image in strips and the low byte first, apart from where its cells are."""

    def part(offset: int, size: int) -> bytes:
        if not offset or offset + size > len(content):
            raise ValueError("the file ends early")
        return content[offset : offset + size]

    at, tags = int.from_bytes(part(8, 8), "little"), {}
    entries = part(at + 8, 20 * int.from_bytes(part(at, 8), "little"))
    for tag, kind, length, value in struct.iter_unpack("<HHQ8s", entries):
        size = length * TYPE_BYTES.get(kind, 1)
        if tag not in _STRIP_TAGS:
            tags[tag] = kind, value[:size] if size <= 8 else part(int.from_bytes(value, "little"), size)
    return tags
