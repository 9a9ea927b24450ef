"""From what the user names (files, folders, globs, archives) to paths that GDAL opens."""

import glob
import os
import re
import struct
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from covermap.common.lazy import regex
from covermap.common.limits import MAX_ARCHIVE_BYTES, MAX_RASTER_FILES
from covermap.errors import InputError

_RASTER = regex(r"(\.(tiff?|hgt|dt[012]|asc|vrt|img|bil|flt|dem|bt|nc|grd|sdat|xyz|jp2)(\.gz)?|/hdr\.adf)$", re.I)
# Quality mosaics that come beside the heights in Copernicus, ASTER and ALOS downloads, and macOS's shadow files.
_COMPANION = regex(r"_(edm|flm|hem|wbm|num|msk|stk)\.tif$|/\.[^/]*$", re.I)
_VECTOR = regex(
    r"\.(shp|shp\.zip|shz|gpkg|gdb|fgb|(geo|topo)?json|(geo|nd)?jsonl?s?|kml|kmz|gml|tab|mif|sqlite|osm|pbf|dxf|"
    r"(geo)?parquet)$",
    re.I,
)
_GDAL_FORM = r'[A-Z0-9_]{3,}:["\w/]'  # such as NETCDF:"file.nc":height
# By TIFF tag: the software or, for change.tif, GDAL's metadata with the description of the classes.
_OWN_TAGS = {305: regex(rb"^covermap \d"), 42112: regex(rb">1: covered in neither; 2: lost;")}
_XYZ = regex(rb"\s*(?:[-+]?\d[\d.,]*+(?:[eE][-+]?\d+)?[\s;]++){2}[-+]?\d\S*\s*|(?:[-+\d.eE ]+,){2}[-+\d.eE ]+")
_WORK = regex(r"/\.covermap-(work|\w+\.partial)/")


def is_url(name: object) -> bool:
    return isinstance(name, str) and name.lower().startswith(("http://", "https://"))


def is_own_raster(path: Path) -> bool:
    """Whether it is a map that covermap wrote."""
    if not (path.suffix.lower() in (".tif", ".tiff") and path.is_file()):
        return False
    with path.open("rb") as file, suppress(struct.error):
        head = file.read(4096)
        if head[:2] != b"II" or b"LAYOUT=IFDS_BEFORE_DATA" not in head:  # so the tags are within `head`
            return False
        place, count, entry = ("<4xI", "<H", "<H2xII") if head[2] == 42 else ("<8xQ", "<Q", "<H2xQQ")  # or BigTIFF
        start = struct.unpack_from(place, head)[0]
        for index in range(struct.unpack_from(count, head, start)[0]):
            at = start + struct.calcsize(count) + index * struct.calcsize(entry)
            tag, size, offset = struct.unpack_from(entry, head, at)
            if tag in _OWN_TAGS and offset < path.stat().st_size:
                file.seek(offset)
                if _OWN_TAGS[tag].search(file.read(min(size, 4096))):
                    return True
    return False


def name_problem(path: str | Path) -> str | None:
    """Why GDAL, which takes names in UTF-8, cannot reach a path; with the remedy."""
    with suppress(UnicodeError):
        if os.fsencode(path) == str(path).encode():
            return None
    if (encoding := sys.getfilesystemencoding()) != "utf-8":
        return f"its name is not plain ASCII, and the locale is {encoding}. Set PYTHONUTF8=1, or use a UTF-8 locale."
    return "its name is not in UTF-8, as happens to one typed under Latin-1. Rename it, or choose another."


def find_rasters(name: str | Path) -> list[str]:
    """The rasters that one name stands for, in a fixed order."""
    text = str(name)
    if text.startswith("/vsi") or re.match(_GDAL_FORM, text):
        return [text]
    path = Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (Path's own raises for an unknown ~name)
    try:
        matches = [path] if path.exists() else _matching(path)
        if not matches:
            what = "matches no file" if glob.has_magic(text) else "does not exist"
            raise InputError(f"'{text}' {what}. Give a raster file, a folder, a glob, a zip or an http(s) URL.")
        if matches != [path] and any(map(_is_wanted, matches)):
            matches = [match for match in matches if _is_wanted(match) or match.is_dir()]
        if matches != [path]:
            matches = [match for match in matches if not _is_result(match)]
        files = [file for match in matches for file in (_in_folder(match) if match.is_dir() else [match])]
        if len(files) > MAX_RASTER_FILES:
            raise InputError(f"'{text}' is {len(files):,} files, over the limit of {MAX_RASTER_FILES:,}.")
        rasters = [raster for file in files for raster in _in_file(file)]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"'{text}' cannot be read ({error}).") from None
    if not rasters:
        raise InputError(f"'{text}' holds no raster (.tif, .hgt, .dt1, .asc, ...). Name the file itself.")
    return rasters


def find_vectors(name: str | Path) -> list[Path]:
    """The vector files that one name stands for, in a fixed order. None if it stands for rasters, or for nothing."""
    if is_url(name):
        return []
    path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111
    with suppress(OSError, ValueError, RuntimeError):
        is_one = path.is_file() or (path.is_dir() and _VECTOR.search(path.name))
        if is_one and (_VECTOR.search(path.name) or _is_other_vector(path)):
            return [path]
        matches = [] if is_one else sorted(path.rglob("*")) if path.is_dir() else _matching(path)
        if not any(_is_raster(match.as_posix()) and not _is_result(match) for match in matches):
            visible = [match for match in matches if not (match.name.startswith(".") or _in_result(match))]
            return [match for match in visible if _VECTOR.search(match.name) or _is_other_vector(match, ".zip")]
    return []


def _is_other_vector(path: Path, endings: str | tuple[str, ...] = (".zip", ".csv", ".xml")) -> bool:
    """By its content, for the endings that rasters have too."""
    if not path.name.lower().endswith(endings):
        return False
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(_VECTOR.search(part) for member in archive.namelist() for part in member.split("/"))
    return path.suffix.lower() != ".zip" and not _is_text_grid(path.as_posix(), partial(path.open, "rb"))


def _in_result(path: Path) -> bool:
    return bool(_WORK.search(path.as_posix())) or path.with_name("summary.json").exists()


def _matching(pattern: Path) -> list[Path]:
    folder = next(parent for parent in pattern.parents if parent.is_dir())  # whose own name may hold brackets
    names = glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    return sorted(folder / name for name in names)


def _is_raster(name: str) -> bool:
    return bool(_RASTER.search(name)) and not _COMPANION.search(name)


def _is_wanted(path: Path) -> bool:
    name = path.as_posix()
    return _is_raster(name) or (name.lower().endswith(".zip") and not _COMPANION.search(name))


def _in_folder(folder: Path) -> list[Path]:
    """Results may lie among the terrain, finished or not."""
    files = sorted(path for path in folder.rglob("*") if _is_wanted(path) and not (path.is_dir() or _is_result(path)))
    texts = (path for path in folder.rglob("*.[tT][xX][tT]") if path.is_file())
    return files or sorted(path for path in texts if _is_text_grid(path.as_posix(), partial(path.open, "rb")))


def _is_result(path: Path) -> bool:
    return bool(_WORK.search(path.as_posix())) or is_own_raster(path)


def _is_text_grid(name: str, opener: Callable[[], IO[Any]]) -> bool:
    """Survey offices give XYZ and Esri grids as .txt or .csv, beside notes of the same ending."""
    if not name.lower().endswith((".txt", ".csv")) or _COMPANION.search(name):
        return False
    with opener() as file:
        lines = file.read(4096).replace(b"\0", b"").splitlines()[:-1]  # UTF-16 too, so that its refusal names the cause
    return len(lines) > 3 and (lines[0].lstrip().lower().startswith(b"ncols") or all(map(_XYZ.fullmatch, lines[1:])))


def _in_file(path: Path) -> list[str]:
    if not path.is_file():
        raise InputError(f"'{path}' is not a file.")
    if path.suffix.lower() == ".gz":
        return [f"/vsigzip/{path}"]
    if path.suffix.lower() != ".zip":
        return [str(path)]
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if _is_raster(f"/{member.filename}")]
            members = members or [
                member
                for member in archive.infolist()[:MAX_RASTER_FILES]
                if _is_text_grid(f"/{member.filename}", partial(archive.open, member))
            ]
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise InputError(f"'{path}' is not a whole zip archive. Download it again.") from None
    size = sum(member.file_size for member in members)
    if size > MAX_ARCHIVE_BYTES or len(members) > MAX_RASTER_FILES:
        raise InputError(
            f"'{path}' expands to {len(members):,} rasters of {size / 1e9:.1f} GB, over the limit of "
            f"{MAX_RASTER_FILES:,} or {MAX_ARCHIVE_BYTES / 1e9:g} GB. Unpack the ones that you need."
        )
    return sorted(f"/vsizip/{path}/{member.filename}" for member in members)


def holder(path: str) -> Path | None:
    """The file on this computer that holds what GDAL knows by this name: itself, or its archive."""
    inner = re.sub(
        r'^(/vsi(g?zip|tar|7z)/\{?)+|^[A-Z0-9_]{3,}:"?((?:\w:)?[^":]+).*', lambda match: match[3] or "", path
    )
    inner = inner.removeprefix("vrt://").partition("?")[0] if inner.startswith("vrt://") else inner
    candidates = (Path(inner), *Path(inner.replace("}/", "/")).parents)
    return next((candidate for candidate in candidates if os.path.isfile(candidate)), None)  # noqa: PTH113 (never raises)


def stamp(path: str) -> str:
    """Changes when the file does, or the archive that holds it."""
    if file := holder(path):
        status = file.stat()
        return f"{path} {status.st_size} {status.st_mtime_ns}"
    return path


def with_sources(files: Iterable[str]) -> tuple[str, ...]:
    """These files and, to any depth, those that the virtual rasters among them point to."""
    by_real_path, waiting = dict[str, str](), list(files)[::-1]
    while waiting:
        path = waiting.pop()
        if (key := os.path.realpath(path)) not in by_real_path:
            by_real_path[key] = path
            waiting += _sources(path)[::-1]
    return tuple(by_real_path.values())


def _sources(path: str) -> list[str]:
    if not (file := holder(path)):
        return []
    if not path.lower().endswith(".vrt"):
        with file.open("rb") as content:
            if b"<VRTDataset" not in content.read(1024):
                return []
    from rasterio.errors import RasterioError

    from covermap.terrain.rasters.handles import open_raster

    with suppress(RasterioError, UnicodeError), open_raster(path) as dataset:
        return list(dataset.files)
    return []


def files_behind(name: str | Path) -> Iterator[Path]:
    """Every file on this computer that is read for a name, whether or not it is a raster."""
    if is_url(name):
        return
    paths = [str(name), *map(str, find_vectors(name))]
    with suppress(InputError):
        paths += find_rasters(name)
    yield from filter(None, map(holder, with_sources(paths)))
