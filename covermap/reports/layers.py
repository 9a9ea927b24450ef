"""Each layer as the page holds it: a code for every cell, and a value and a colour for every code."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.vrt import WarpedVRT

from covermap.common.arrays import Array, Ints, Window
from covermap.engine.service.layers import LAYERS
from covermap.engine.tiling.relief import MOST_SAMPLES
from covermap.errors import InputError
from covermap.outputs.colours import palettes
from covermap.outputs.colours.gis_styles import Category
from covermap.outputs.colours.palettes import UNCOVERED, UNKNOWN_COLOUR, WATER_COLOUR, Colour, Palette, to_hex
from covermap.outputs.colours.server_colours import server_colours
from covermap.outputs.relief import LEVEL, UNKNOWN, mapped_window, read_buildings, read_relief, read_water
from covermap.outputs.result import Result, reading
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.storage.geotiff import BLOCK_CELLS

# A cell takes up to a byte of the file, which should pass by e-mail, and two bytes of a phone's memory.
MOST_CELLS = 6_000_000  # of a layer
MOST_VALUES = 24_000_000  # of all layers
MOST_SERVERS_IN_LEGEND = 36  # so many have a colour each
_BUILDING_SAMPLES = 2000  # along the longer side of what is mapped
_READ_COLS = 8 * BLOCK_CELLS
_CACHE_BYTES = 32 << 20
_SHADE_STEP = 4  # finer shades cannot be told apart, and would double the relief's size


@dataclass(frozen=True)
class Sampling:
    """The cells that go into the page: the middle one of each square of `step` cells, and never an average."""

    canvas: Canvas
    step: int

    @classmethod
    def of(cls, summary: Mapping[str, Any], more_layers: int = 0) -> "Sampling":
        height, width = summary["grid"]["height"], summary["grid"]["width"]
        most = min(MOST_CELLS, MOST_VALUES // (len(summary.get("layers", ())) + more_layers))
        step = next(step for step in count(1) if (-height // step) * (-width // step) <= most)
        return cls(Canvas.of_record(summary["grid"]), step)

    def along(self, size: int) -> Ints:
        return np.minimum(np.arange(0, size, self.step) + self.step // 2, size - 1)

    def read(self, path: Path) -> Array:
        """Block by block, at full resolution: the overviews pick other cells. Of another grid it takes the nearest."""
        (height, width), crs, transform = self.canvas.window.shape, self.canvas.crs, self.canvas.transform
        rows, cols = self.along(height), self.along(width)
        with reading(path), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), ExitStack() as stack:
            file = stack.enter_context(rasterio.open(path))
            if file.shape != (height, width) or not file.transform.almost_equals(transform):
                file = stack.enter_context(WarpedVRT(file, crs=crs, transform=transform, height=height, width=width))
            values = np.empty((rows.size, cols.size), file.dtypes[0])
            for down, across in product(_parts(rows, BLOCK_CELLS), _parts(cols, _READ_COLS)):
                row, col = rows[down], cols[across]
                block = file.read(1, window=((row[0], row[-1] + 1), (col[0], col[-1] + 1)))
                values[down, across] = block[row - row[0]][:, col - col[0]]
        return values


def _parts(cells: Ints, size: int) -> list[slice]:
    starts = np.unique(cells // size, return_index=True)[1].tolist()
    return list(map(slice, starts, [*starts[1:], None]))


def packed(codes: Array) -> dict[str, Any]:
    """Whole numbers from 0, as data.js unpacks them.

    Each is stored as its difference from the one before, with the sign in the lowest bit. The bytes of those go
    plane by plane, lowest first, through zlib and base64.
    """
    steps = np.diff(codes.astype(np.int32).ravel(), prepend=np.int32(0))
    steps = (steps << 1) ^ (steps >> 31)
    planes = max((int(steps.max()).bit_length() + 7) // 8, 1)
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # on noisy differences, quicker than the default and no larger
    parts = [packer.compress((steps >> 8 * plane).astype(np.uint8).tobytes()) for plane in range(planes)]
    text = base64.b64encode(b"".join([*parts, packer.flush()])).decode()
    return {"height": codes.shape[0], "width": codes.shape[1], "highest": int(codes.max()), "text": text}


@dataclass(frozen=True)
class ShownLayer:
    name: str
    title: str
    description: str
    legend: list[tuple[str, str]]  # CSS colour, label
    data: dict[str, Any]  # for the script


def shown_layer(result: Result, name: str, sampling: Sampling) -> ShownLayer:
    values = sampling.read(result.raster(name))
    description = result.summary["layers"][name]["description"].partition(" (")[0].replace("1 where", "Whether")
    if not palettes.holds_ids(name):
        bands = palettes.palette(name, result.summary)
        servers = sampling.read(result.raster("best_server")) if bands.failing else None
        return shown_numbers(name, description, bands, values, servers)
    if len(result.servers) > MOST_SERVERS_IN_LEGEND:
        description += ". Colours repeat: point at an area to read its sector"
    return _shown(name, palettes.title_of(name), description, *_of_servers(result, values))


def shown_numbers(
    name: str, description: str, bands: Palette, values: Array, servers: Array | None = None
) -> ShownLayer:
    return _shown(name, bands.title, description, *_of_numbers(name, bands, values, servers))


def shown_categories(
    name: str, title: str, description: str, categories: Sequence[Category], kinds: Array
) -> ShownLayer:
    """A code is the kind itself. The legend leaves out those that are not there."""
    by_kind, codes = {category.value: category for category in categories}, range(int(kinds.max()) + 1)
    data = {
        "words": [by_kind[code].label if code in by_kind else None for code in codes],
        "values": [code if code in by_kind else None for code in codes],
        "classes": list(codes),
        "colours": [by_kind[code].colour if code in by_kind else palettes.CLEAR for code in codes],
        "cells": packed(kinds),
    }
    legend = [(kind.colour, kind.label) for kind in reversed(categories) if (kinds == kind.value).any()]
    return _shown(name, title, description, legend, data)


def _shown(
    name: str, title: str, description: str, legend: Sequence[tuple[Colour, str]], data: dict[str, Any]
) -> ShownLayer:
    return ShownLayer(name, title, description, swatches(legend), {"name": name, "title": title} | data)


def swatches(legend: Sequence[tuple[Colour, str]]) -> list[tuple[str, str]]:
    return [(f"{to_hex(colour)}{colour[3]:02x}", label) for colour, label in legend]


def _of_numbers(
    name: str, bands: Palette, values: Array, servers: Array | None
) -> tuple[list[tuple[Colour, str]], dict[str, Any]]:
    """A code stands for a rounded value and a band, so that rounding moves no cell across the edge of a band."""
    wording, classes, colours = wording_of(name, bands, values), bands.classes(values, servers), bands.colours
    digits = wording["digits"]
    mapped = (classes > 0) & np.isfinite(values)
    keys = np.rint(values[mapped].astype(float).clip(-1e9, 1e9) * 10**digits).astype(np.int64)
    keys *= len(colours)
    keys += classes[mapped]
    present = np.unique(keys)
    codes = np.zeros(values.shape, np.int32)
    codes[mapped] = np.searchsorted(present, keys) + 1
    rounded, band = np.divmod(present, len(colours))
    data = wording | {
        "values": [None, *(rounded / 10**digits).tolist()],
        "classes": [0, *band.tolist()],
        "colours": colours.tolist(),
        "cells": packed(codes),
    }
    return legend_of(bands), data


def wording_of(name: str, bands: Palette, values: Array) -> dict[str, Any]:
    """How readout.js puts a layer's value into words."""
    return {
        "unit": bands.unit,
        "digits": 3 if name == "probability" else 1 if values.dtype.kind == "f" else 0,
        "words": [band.label for band in bands.bands] if name in LAYERS and LAYERS[name].unit == "flag" else None,
    }


def legend_of(bands: Palette) -> list[tuple[Colour, str]]:
    legend = [(band.colour, _with_unit(band.label, bands.unit)) for band in reversed(bands.bands)]
    if bands.has_threshold:
        colour, label = legend.pop()
        if bands.failing:
            legend.append((palettes.FAILING, palettes.FAILING_LABEL))
        legend.append((colour, f"{label}: not covered"))
    return legend


def _with_unit(label: str, unit: str) -> str:
    numbers, or_more, _ = label.partition(" or more")
    return f"{numbers} {unit}".strip() + or_more


def _of_servers(result: Result, ids: Array) -> tuple[list[tuple[Colour, str]], dict[str, Any]]:
    """A code is the id itself. The script tells 0 on the map from 0 off it by the signal."""
    by_id = server_colours(result)
    if ids.max() >= len(by_id):
        raise InputError(f"The servers.csv in {result.folder} lacks sectors that the maps show. Run covermap again.")
    by_id[0] = UNCOVERED
    colours, classes = np.unique(by_id, axis=0, return_inverse=True)
    named = result.servers if len(result.servers) <= MOST_SERVERS_IN_LEGEND else []
    legend = [(tuple(by_id[row["id"]]), row["name"] or "") for row in named]
    data = {"ids": True, "classes": classes.ravel().tolist(), "colours": colours.tolist(), "cells": packed(ids)}
    return [*legend, (UNCOVERED, "none")], data


def shown_ground(result: Result) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The relief, its water and its buildings for the script, and what every legend ends with."""
    grid = result.summary["grid"]
    step = math.ceil(max(grid["height"], grid["width"]) / MOST_SAMPLES)
    shape = math.ceil(grid["height"] / step), math.ceil(grid["width"] / step)
    shades, wet = read_relief(result, shape), read_water(result, shape)
    codes = np.where(shades > UNKNOWN, np.maximum(shades // _SHADE_STEP, UNKNOWN + 1), shades)
    data = {"unknown": UNKNOWN, "unknownColour": UNKNOWN_COLOUR, "level": LEVEL // _SHADE_STEP, "cells": packed(codes)}
    water, keys = None, []
    if wet is not None:
        shore, ripple = palettes.from_hex(palettes.SHORE_COLOUR), palettes.RIPPLE_WHITE
        water = {"colour": WATER_COLOUR, "shoreColour": shore, "rippleWhite": ripple, "cells": packed(wet)}
        keys.append((to_hex(WATER_COLOUR), "water: finely lined where covered"))
    if buildings := _shown_buildings(result):
        keys.append((to_hex(palettes.BUILDING_COLOUR), "outlines: buildings"))
    if (codes == UNKNOWN).any():
        keys.append((to_hex(UNKNOWN_COLOUR), "terrain unknown: no prediction"))
    return {"relief": data, "water": water, "buildings": buildings}, [*keys, ("#fff", "not mapped")]


def _shown_buildings(result: Result) -> dict[str, Any] | None:
    """They have samples of their own, as the cells may be far wider than a house."""
    if not result.raster("relief_buildings").is_file():
        return None
    grid, window = Canvas.of_record(result.summary["grid"]), mapped_window(result)
    step = max(window.shape) / _BUILDING_SAMPLES
    samples = Window(0, 0, *(math.ceil(cells / step) for cells in window.shape))
    transform = grid.transform @ Affine(step, 0, window.col, 0, step, window.row)
    if (share := read_buildings(result, Canvas(grid.crs, transform, samples))) is None:
        return None
    look = {"colour": palettes.BUILDING_COLOUR, "opacities": palettes.BUILDING_OPACITIES}
    return look | {"col": window.col, "row": window.row, "step": step, "cells": packed(np.rint(share / 85) * 85)}
