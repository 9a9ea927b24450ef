"""One band of one raster: what its header says, and windows of its pixels."""

import math
import re
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError
from rasterio import Env
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError

from covermap.common.arrays import Array, Window
from covermap.common.lazy import sha256
from covermap.errors import InputError
from covermap.project.settings import Raster
from covermap.terrain.rasters import handles
from covermap.terrain.rasters.damage import check_values, check_whole, plain_name, starts_with_bom
from covermap.terrain.rasters.files import is_own_raster, name_problem, stamp, with_sources


@dataclass(frozen=True)
class Reference:
    """What is needed of a CRS."""

    crs: str  # its horizontal part
    name: str
    geographic: bool
    unit: float  # in metres, or in degrees if geographic
    height_unit_m: float | None


@lru_cache(maxsize=256)
def reference(text: str) -> Reference | None:
    """None for a CRS that is not tied to the earth, or is no CRS."""
    code = re.search(r'AUTHORITY\["EPSG","(\d+)"\]\]$', text)
    if code and (known := reference(f"EPSG:{code[1]}")):
        return known  # one spelling, so that transformers are shared
    try:
        crs = CRS(text)
    except CRSError:
        return None
    axes = crs.axis_info
    height_unit_m = axes[2].unit_conversion_factor if crs.is_compound and len(axes) > 2 else None
    if len(axes) > 2:
        crs = crs.to_2d()
        text = crs.to_wkt()
    on_earth = crs.ellipsoid is not None and 6.3e6 < crs.ellipsoid.semi_major_metre < 6.4e6
    if not (on_earth and (crs.is_geographic or crs.is_projected)):
        return None
    unit = axes[0].unit_conversion_factor
    unit = round(math.degrees(unit), 12) if crs.is_geographic else unit
    return Reference(text, crs.name, crs.is_geographic, unit, height_unit_m)


@dataclass(frozen=True)
class RasterRequest:
    """How the user asks for a source to be read. `option` is its setting, such as dem."""

    option: str
    crs: str | None = None
    band: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class RasterBand:
    name: str  # for messages
    reference: Reference
    transform: Any
    height: int
    width: int
    dtype: str
    nodata: float | None
    states_crs: bool = True
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    paletted: bool = False
    mark: int = 0  # given to all its posts
    remote: "Remote | None" = None

    def read(self, window: Window, out: Array, blank: float) -> None:
        """Stored values, in the type of `out`. Where a mask hides them, `blank`."""
        raise NotImplementedError

    def fingerprint(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayBand(RasterBand):
    values: Array

    def read(self, window: Window, out: Array, blank: float) -> None:
        part = self.values[window.within(Window(0, 0, self.height, self.width))]
        with np.errstate(over="ignore"):
            out[:] = part
        if np.ma.is_masked(part):
            out[np.ma.getmaskarray(part)] = blank

    def fingerprint(self) -> str:
        digest = sha256(np.ascontiguousarray(self.values).data)
        digest.update(np.ma.getmask(self.values).tobytes())
        return (
            f"{digest.hexdigest()} {self.values.shape} {self.dtype} {self.transform[:6]} {self.reference} {self.nodata}"
        )


class Remote(Protocol):
    """A file on a server, which fetches what a read needs."""

    name: str
    version: str

    def read(self, raster: "FileBand", window: Window, out: Array, blank: float) -> None: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class FileBand(RasterBand):
    path: str
    band: int
    block: tuple[int, int]
    pixel_bytes: int  # of all bands, which GDAL may decode together
    masked: bool
    ascii_grid: bool
    files: tuple[str, ...]  # with its side files, and the sources of a VRT
    version: str
    open_files: int = 1  # that GDAL holds for it

    def read(self, window: Window, out: Array, blank: float) -> None:
        if self.remote:
            self.remote.read(self, window, out, blank)
            return
        check_whole(self.files, self.version)
        if self.ascii_grid:
            check_values(self.path, self.version, self.name, self.height * self.width)
        rows, cols = self.block
        row_bytes = min(window.width + cols, self.width) * self.pixel_bytes
        all_bytes = self.height * self.width * self.pixel_bytes
        try:
            for part in window.split(max(handles.MAX_IDLE_BYTES // 2 // row_bytes, rows), window.width):
                area = ((part.row, part.row + part.height), (part.col, part.col + part.width))
                target, decoded_bytes = out[part.within(window)], (part.height + rows) * row_bytes
                with (
                    handles.borrow(self.path, self.version, decoded_bytes, all_bytes, self.open_files) as dataset,
                    # GDAL's short cut through raw formats, such as BIL, reads zeros past the end of a file.
                    nullcontext() if dataset.driver == "GTiff" else Env(GDAL_ONE_BIG_READ="NO"),
                ):
                    dataset.read(self.band, window=area, out=target)
                    if self.masked:
                        target[dataset.read_masks(self.band, window=area) == 0] = blank
        except RasterioError as error:
            raise InputError(
                f"{self.name} cannot be read ({_reason(error)}). It is damaged or cut short: get it again."
            ) from None

    def fingerprint(self) -> str:
        return self.version if self.remote else " ".join(map(stamp, self.files))


def array_band(raster: Raster, request: RasterRequest) -> RasterBand:
    name, values = f"the {request.option} array", np.asanyarray(raster.values)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "iuf":
        raise InputError(f"{name} is {values.dtype} of shape {values.shape}, but must be numbers in rows and columns.")
    if not isinstance(raster.transform, Affine):
        raise InputError(f"{name} has the transform {raster.transform!r}, but needs an affine.Affine.")
    crs = f"EPSG:{raster.crs}" if isinstance(raster.crs, int) else str(raster.crs or "")
    if crs and not reference(crs):
        raise InputError(f"{name} has the CRS '{crs}', which is not known. Give a code such as EPSG:4326.")
    height, width = values.shape
    return ArrayBand(
        name=name,
        reference=_locate(name, crs, raster.transform, values.shape, request),
        states_crs=bool(crs),
        transform=raster.transform,
        height=height,
        width=width,
        dtype=values.dtype.name,
        nodata=raster.nodata,
        values=values,
    )


def file_band(path: str, request: RasterRequest, remote: Remote | None = None) -> RasterBand:
    name = remote.name if remote else plain_name(path)
    if problem := name_problem(path):
        raise InputError(f"{name} cannot be opened: {problem}")
    try:
        with handles.open_raster(path) as dataset:
            if request.option in ("dem", "canopy", "surface", "buildings") and is_own_raster(Path(path)):
                raise InputError(f"{name} is a map that covermap wrote, and holds no heights. Leave it out.")
            band = _choose_band(name, dataset, request)
            if dataset.transform.is_identity:
                raise InputError(f"{name} does not say where it lies. Keep its world file beside it, or use a GeoTIFF.")
            crs, place = dataset.crs.wkt if dataset.crs else "", band - 1
            files = with_sources(dataset.files) if dataset.driver == "VRT" else tuple(dataset.files or [path])
            return FileBand(
                name=name,
                reference=_locate(name, crs, dataset.transform, dataset.shape, request),
                states_crs=bool(crs and reference(crs)),
                transform=dataset.transform,
                height=dataset.height,
                width=dataset.width,
                dtype=dataset.dtypes[place],
                nodata=dataset.nodatavals[place],
                scale=dataset.scales[place],
                offset=dataset.offsets[place],
                unit=dataset.units[place] or "",
                paletted=dataset.colorinterp[place] == ColorInterp.palette,
                path=path,
                band=band,
                block=dataset.block_shapes[place],
                pixel_bytes=np.dtype(dataset.dtypes[place]).itemsize * dataset.count,
                masked=MaskFlags.per_dataset in dataset.mask_flag_enums[place],
                ascii_grid=dataset.driver == "AAIGrid" and not re.match("/vsi(?!g?zip/)", path),
                files=files,
                version=remote.version if remote else " ".join(map(stamp, files)),
                remote=remote,
            )
    except (RasterioError, UnicodeError, OSError) as error:
        check_whole((path,), stamp(path))
        raise InputError(f"{name} cannot be opened as a raster ({_reason(error)}). {_remedy(path)}") from None


def _reason(error: Exception) -> str:
    return " ".join(str(error.__cause__ or error).split()).rstrip(".")


def _remedy(path: str) -> str:
    if Path(path).is_file() and not Path(path).stat().st_size:
        return "It is empty: get it again."
    if ".hgt" in path.lower():
        return "An .hgt file must be whole and keep its name, such as N50E011.hgt, which alone says where it lies."
    if path.lower().endswith((".asc", ".txt")) and starts_with_bom(path):
        return "It begins with a byte-order mark: save it as plain ASCII."
    return "Give a GeoTIFF or another format that GDAL reads."


def _choose_band(name: str, dataset: Any, request: RasterRequest) -> int:
    option, count = f"--{request.option}-band", dataset.count
    if not count:
        raise InputError(f"{name} holds several rasters. Name one of them: {', '.join(dataset.subdatasets[:8])}")
    if any("complex" in dtype for dtype in dataset.dtypes):
        raise InputError(f"{name} holds complex numbers, not heights or classes. Give another raster.")
    if option != "--clutter-band" and (packing := _packed_heights(dataset)):
        raise InputError(
            f"{name} looks like a {packing[0]} tile, whose heights are packed into colours. Unpack it into a GeoTIFF "
            f"of one band, with height = {packing[1]}, or give the DEM that it was made from."
        )
    if request.band:
        if request.band > count:
            raise InputError(f"{name} has no band {request.band}, only {count}. Correct {option}.")
        return request.band
    if dataset.colorinterp[:3] == (ColorInterp.red, ColorInterp.green, ColorInterp.blue):
        raise InputError(f"{name} is a colour picture, not heights or classes. Give the data that it was drawn from.")
    if count - dataset.colorinterp.count(ColorInterp.alpha) > 1:
        raise InputError(f"{name} has {count} bands. Choose one with {option}.")
    return 1


def _packed_heights(dataset: Any) -> tuple[str, str] | None:
    """The name and formula of the packing by which the colours in a picture's middle are smooth, earthly heights."""
    if dataset.count not in (3, 4) or dataset.dtypes[0] != "uint8" or dataset.width < 2:
        return None
    area = tuple((max(size // 2 - 32, 0), min(size // 2 + 32, size)) for size in dataset.shape)
    try:
        packed = np.tensordot([65536.0, 256.0, 1.0], dataset.read((1, 2, 3), window=area), 1)
    except RasterioError:
        return None
    for name, formula, height_m in (
        ("Terrain-RGB", "(65536 R + 256 G + B) / 10 - 10000", packed / 10 - 10_000),
        ("Terrarium", "256 R + G + B / 256 - 32768", packed / 256 - 32_768),
    ):
        if -500 < np.median(height_m) < 8900 and np.abs(np.diff(height_m)).mean() < 100:
            return name, formula
    return None


def _locate(name: str, crs: str, transform: Any, shape: tuple[int, ...], request: RasterRequest) -> Reference:
    """The raster's CRS, or else the stated one, if its coordinates can be in it."""
    if not all(map(math.isfinite, transform[:6])) or transform.is_degenerate:
        raise InputError(f"{name} has pixels of no size ({transform[:6]}). Correct its georeferencing.")
    (x0, y0), (x1, y1) = transform @ (0.5, 0.5), transform @ (shape[1] - 0.5, shape[0] - 0.5)
    fits_degrees = max(abs(x0), abs(x1)) <= 361 and max(abs(y0), abs(y1)) <= 90.01
    corner = f"({transform.c:.8g}, {transform.f:.8g})"
    located = (reference(crs) if crs else None) or (reference(request.crs) if request.crs else None)
    if located is None:
        guess = ": degrees, it seems, so probably EPSG:4326" if fits_degrees and abs(transform.a) < 0.1 else ""
        raise InputError(
            f"{name} states no CRS. Give it with --{request.option}-crs. Its corner is at {corner}{guess}."
        )
    if located.geographic and located.unit == 1 and not fits_degrees:
        raise InputError(
            f"{name} has its corner at {corner}, which is not in degrees as {located.name} is. Correct the CRS."
        )
    if not located.geographic and fits_degrees and math.hypot(transform.a, transform.d) < 0.01:
        raise InputError(
            f"{name} has its corner at {corner} in degrees, but {located.name} is projected. Correct the CRS."
        )
    return located
