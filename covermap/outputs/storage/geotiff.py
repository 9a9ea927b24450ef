"""Cloud Optimized GeoTIFFs (TIFF 6.0, BigTIFF and GDAL's COG layout), written in bounded memory.

A raster and its overviews are compressed tile by tile, in any order. The file is then laid out around those blocks.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from isal import isal_zlib
from rasterio.crs import CRS

from covermap.common.arrays import Array, Ints, Window
from covermap.common.threads import in_threads
from covermap.engine.service.layers import Layer
from covermap.outputs.storage.tags import Tags, worded_tags
from covermap.outputs.storage.text import printable
from covermap.terrain.rasters.tiff import TYPE_BYTES

BLOCK_CELLS = 512
_FIRST_BYTES = 16

CLASSIC_BYTES = 4_000_000_000  # of cells; beyond it, offsets may not fit 32 bits
_SHORT, _LONG, _LONG8 = 3, 4, 16
_KIND, _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _PHOTOMETRIC, _SAMPLES, _PLANAR = 254, 256, 257, 258, 259, 262, 277, 284
_PALETTE, _TILE_WIDTH, _TILE_HEIGHT, _TILE_OFFSETS, _TILE_BYTES, _FORMAT, _NODATA = 320, 322, 323, 324, 325, 339, 42113
_OVERVIEW_TAGS = (_BITS, _COMPRESSION, _PHOTOMETRIC, _SAMPLES, _PLANAR, _PALETTE, _FORMAT, _NODATA)
_DEFLATE, _BY_PALETTE = 8, 3
_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_BLOCKS_PER_THREAD = 4  # held at a time

CACHE_MB = 128  # for GDAL, while it reads a result
_GDAL_TYPES = {"float32": "Float32", "uint8": "Byte", "int8": "Int8", "uint16": "UInt16", "uint32": "UInt32"}


class Piece(NamedTuple):
    """What a tile has of one block, and where that is kept. A piece that is all of its block is ready for the file."""

    level: int  # 0 is the raster itself, and each further one is half as fine
    window: Window
    path: Path
    offset: int
    size: int

    def read(self) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.offset)
            return file.read(self.size)


class RasterBlocks:
    """Windows count from the raster's top left cell."""

    def __init__(self, shape: tuple[int, int], dtype: str) -> None:
        self.dtype = np.dtype(dtype).newbyteorder("<")
        self.levels = [Window(0, 0, *shape)]
        while max(self.levels[-1].shape) > BLOCK_CELLS:
            self.levels.append(Window(0, 0, *(max(size // 2, 1) for size in self.levels[-1].shape)))
        self._pieces: dict[tuple[int, Window], list[Piece]] = defaultdict(list)

    def cut(self, window: Window, values: Array) -> Iterator[tuple[int, Window, Array]]:
        """The level, the window and the cells of each piece of a tile."""
        for level in range(len(self.levels)):
            part, cells = window, values
            if level:
                row, rows = _picked(self.levels[0].height, level, window.row, window.height)
                col, cols = _picked(self.levels[0].width, level, window.col, window.width)
                part = Window(row, col, len(rows), len(cols))
                cells = _take(_take(values, rows).T, cols).T if level == 1 else values[rows].take(cols, axis=1)
            for block in self.blocks_in(level, part) if part.cells else ():
                if piece := block.overlap(part):
                    yield level, piece, cells[piece.within(part)]

    def blocks_in(self, level: int, window: Window) -> list[Window]:
        """Row by row. Those at the edges end with the raster."""
        inside = window.coarsened(BLOCK_CELLS).scaled(BLOCK_CELLS).overlap(self.levels[level])
        return inside.split(BLOCK_CELLS, BLOCK_CELLS) if inside else []

    def encode(self, level: int, window: Window, values: Array) -> bytes:
        if self.blocks_in(level, window) == [window] and window.cells < BLOCK_CELLS**2:
            values = np.pad(values, [(0, BLOCK_CELLS - size) for size in window.shape])
        return deflate(np.ascontiguousarray(values, self.dtype))

    def add(self, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            [block] = self.blocks_in(piece.level, piece.window)
            self._pieces[piece.level, block].append(piece)

    def read(self, window: Window, level: int = 0) -> Array:
        values, missing = np.empty(window.shape, self.dtype), window.cells
        for block in self.blocks_in(level, window):
            for piece in self._pieces.get((level, block), ()):
                if common := piece.window.overlap(window):
                    shape = (BLOCK_CELLS, BLOCK_CELLS) if piece.window == block else piece.window.shape
                    cells = isal_zlib.decompress(piece.read(), bufsize=shape[0] * shape[1] * self.dtype.itemsize)
                    stored = np.frombuffer(cells, self.dtype).reshape(shape)
                    values[common.within(window)] = stored[common.within(piece.window)]
                    missing -= common.cells
        assert not missing, f"{window} is not whole"
        return values

    def encoded(self, level: int, block: Window) -> bytes:
        """As it goes into the file."""
        pieces = self._pieces.get((level, block), ())
        if len(pieces) == 1 and pieces[0].window == block:
            return pieces[0].read()
        return self.encode(level, block, self.read(block, level))


def write_pieces(
    path: Path, tiles: Sequence[tuple[RasterBlocks, Window, Array]], threads: int
) -> tuple[list[list[Piece]], int]:
    """Compress a tile of each of some rasters into one file. Gives each one's pieces, and the file's CRC-32."""
    parts = [(number, *part) for number, (blocks, *_) in enumerate(tiles) for part in blocks.cut(*tiles[number][1:])]
    encoded = in_threads(lambda part: tiles[part[0]][0].encode(*part[1:]), parts, threads)
    pieces, offset, check = [list[Piece]() for _ in tiles], 0, 0
    with path.open("wb") as file:
        file.writelines(encoded)
    for (number, level, window, _), content in zip(parts, encoded, strict=True):
        pieces[number].append(Piece(level, window, path, offset, len(content)))
        offset, check = offset + len(content), isal_zlib.crc32(content, check)
    for (blocks, *_), own in zip(tiles, pieces, strict=True):
        blocks.add(own)
    return pieces, check


def deflate(values: Array) -> bytes:
    """Deflate opens everywhere. ISA-L's is three times as fast as GDAL's, and higher levels gain little on floats."""
    content, stream = values.reshape(-1).view(np.uint8).data, isal_zlib.compressobj(1)
    # If a stream begins with a long input, ISA-L's bytes can differ from one thread to another.
    start = stream.compress(content[:_FIRST_BYTES]), stream.flush(isal_zlib.Z_SYNC_FLUSH)
    return b"".join([*start, stream.compress(content[_FIRST_BYTES:]), stream.flush()])


def _picked(whole: int, level: int, start: int, size: int) -> tuple[int, Ints]:
    """Along one axis: an overview's first cell in a tile, and the tile's cells that it and the following ones show.

    Overviews pick cells and never average, so that ids stay ids and every value shown is one that was computed. Each
    takes the cell nearest to its middle of those in its own 2^level, so that aligned tiles give whole blocks.
    """
    count = max(whole >> level, 1)
    own = np.arange(min(start >> level, count), min((start + size - 1 >> level) + 1, count))
    cells = np.minimum((2 * own + 1) * whole // (2 * count), (own + 1 << level) - 1) - start
    inside = (cells >= 0) & (cells < size)
    return (int(own[inside][0]) if inside.any() else 0), cells[inside]


def _take(values: Array, rows: Ints) -> Array:
    """Of the first overview, whose rows are every other one."""
    return values[rows[0] : rows[-1] + 1 : 2] if len(rows) else values[:0]


def _write_blocks(path: Path, blocks: RasterBlocks, tags: Tags, colours: Array | None, threads: int) -> None:
    """`colours` are uint8 [value, (red, green, blue, ...)]."""
    tags = {**tags, _COMPRESSION: _numbers(_SHORT, [_DEFLATE])}
    if colours is not None:
        table = np.zeros((3, 256**blocks.dtype.itemsize), np.uint16)
        table[:, : len(colours)] = colours[:, :3].T * np.uint16(257)
        tags |= {_PHOTOMETRIC: _numbers(_SHORT, [_BY_PALETTE]), _PALETTE: _numbers(_SHORT, table)}
    windows = [blocks.blocks_in(level, whole) for level, whole in enumerate(blocks.levels)]
    big = sum(whole.cells for whole in blocks.levels) * blocks.dtype.itemsize > CLASSIC_BYTES
    places = [np.zeros((len(window), 2), np.int64) for window in windows]  # offset and size
    waiting = ((level, index) for level in reversed(range(len(windows))) for index in range(len(windows[level])))
    with path.open("wb") as file:
        file.seek(len(_header(blocks, tags, places, big)))
        while batch := list(islice(waiting, _BLOCKS_PER_THREAD * threads)):
            encoded = in_threads(lambda at: blocks.encoded(at[0], windows[at[0]][at[1]]), batch, threads)
            for (level, index), content in zip(batch, encoded, strict=True):
                places[level][index] = file.tell() + 4, len(content)
                file.writelines([struct.pack("<I", len(content)), content, content[-4:]])
        file.seek(0)
        file.write(_header(blocks, tags, places, big))


def _header(blocks: RasterBlocks, tags: Tags, places: Sequence[Array], big: bool) -> bytes:
    """The directories of all levels, then the values that do not fit in them."""
    images = []
    for level, (whole, place) in enumerate(zip(blocks.levels, places, strict=True)):
        image = {tag: value for tag, value in tags.items() if not level or tag in _OVERVIEW_TAGS}
        sides = {_WIDTH: whole.width, _HEIGHT: whole.height, _TILE_WIDTH: BLOCK_CELLS, _TILE_HEIGHT: BLOCK_CELLS}
        image |= {tag: _numbers(_LONG, [value]) for tag, value in (sides | ({_KIND: 1} if level else {})).items()}
        image[_TILE_OFFSETS] = _numbers(_LONG8 if big else _LONG, place[:, 0])
        image[_TILE_BYTES] = _numbers(_LONG, place[:, 1])
        images.append(sorted(image.items()))
    word, counter = (struct.Struct(form) for form in (("<Q", "<Q") if big else ("<I", "<H")))
    start = b"II+\0\x08\0\0\0" if big else b"II*\0"
    layout = _even(b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_LAYOUT), _LAYOUT))
    sizes = [counter.size + len(image) * (4 + 2 * word.size) + word.size for image in images]
    *starts, end = np.cumsum([len(start) + word.size + len(layout), *sizes]).tolist()
    head, values, palette_at = bytearray(start + word.pack(starts[0]) + layout), bytearray(), 0
    for entries, following in zip(images, [*starts[1:], 0], strict=True):
        head += counter.pack(len(entries))
        for tag, (kind, content) in entries:
            head += struct.pack("<HH", tag, kind) + word.pack(len(content) // TYPE_BYTES.get(kind, 1))
            if len(content) <= word.size:
                head += content.ljust(word.size, b"\0")
            elif tag == _PALETTE and palette_at:  # all levels share it
                head += word.pack(palette_at)
            else:
                palette_at = end + len(values) if tag == _PALETTE else palette_at
                head += word.pack(end + len(values))
                values += _even(content)
        head += word.pack(following)
    return bytes(head + values)


def _numbers(kind: int, values: Sequence[int] | Array) -> tuple[int, bytes]:
    return kind, np.asarray(values).astype(f"<u{TYPE_BYTES[kind]}").tobytes()


def _even(content: bytes) -> bytes:
    return content + bytes(len(content) % 2)


@dataclass(frozen=True)
class OutputRaster:
    """Cells, and all that their GeoTIFF should say."""

    cells: RasterBlocks | Array
    crs: str
    transform: Any
    layer: Layer
    statistics: Mapping[str, float] = field(default_factory=dict)  # minimum, maximum, mean, std
    tags: Mapping[str, str] = field(default_factory=dict)
    colours: Array | None = None  # uint8 [value, (red, green, blue, opacity)]; a TIFF holds them up to uint16


def write_cog(raster: OutputRaster, path: Path, threads: int) -> None:
    if isinstance(cells := raster.cells, RasterBlocks):
        colours = raster.colours if cells.dtype.name in ("uint8", "uint16") else None
        _write_blocks(path, cells, worded_tags(partial(_describe, raster), path), colours, threads)
        return
    blocks = RasterBlocks((cells.shape[0], cells.shape[1]), cells.dtype.name)
    with TemporaryDirectory(dir=path.parent) as scratch:
        write_pieces(Path(scratch, "blocks"), [(blocks, blocks.levels[0], cells)], threads)
        write_cog(replace(raster, cells=blocks), path, threads)


def _describe(raster: OutputRaster) -> str:
    """As a GDAL virtual raster."""
    root = Element("VRTDataset", rasterXSize="1", rasterYSize="1")
    SubElement(root, "SRS").text = CRS.from_user_input(raster.crs).to_wkt()
    SubElement(root, "GeoTransform").text = ",".join(repr(float(number)) for number in raster.transform.to_gdal())
    _add_metadata(root, raster.tags)
    band = SubElement(root, "VRTRasterBand", dataType=_GDAL_TYPES[raster.cells.dtype.name], band="1")
    SubElement(band, "NoDataValue").text = "nan" if math.isnan(raster.layer.nodata) else f"{raster.layer.nodata:g}"
    SubElement(band, "Description").text = raster.layer.description
    SubElement(band, "UnitType").text = raster.layer.unit
    names = {"std": "stddev"}
    _add_metadata(band, {f"STATISTICS_{names.get(k, k).upper()}": repr(v) for k, v in raster.statistics.items()})
    return tostring(root, "unicode")


def _add_metadata(parent: Element, items: Mapping[str, str]) -> None:
    metadata = SubElement(parent, "Metadata")
    for key, value in items.items():
        SubElement(metadata, "MDI", key=key).text = printable(value)
