"""What the machine has, and what is installed beside the Python code: the kernels, the configs and the towns."""

import ctypes
import os
import sys
from functools import cache
from pathlib import Path

import covermap

UNKNOWN_GB = 8.0


class _MemoryStatus(ctypes.Structure):
    """Windows' MEMORYSTATUSEX."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical_bytes", ctypes.c_uint64),
        ("others", ctypes.c_uint64 * 6),
    )


def machine_gb() -> float:
    """Its physical memory."""
    if sys.platform == "win32":
        status = _MemoryStatus(ctypes.sizeof(_MemoryStatus))
        known = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
        return float(status.physical_bytes) / 1e9 if known else UNKNOWN_GB
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    except (OSError, ValueError):
        return UNKNOWN_GB


def return_freed_memory() -> None:
    """glibc keeps the gaps between small blocks that are still in use, although no large array fits into them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def data_folder(name: str) -> Path:
    """`kernels` or `configs`: from the checkout when running from one, else as the wheel shipped it."""
    package = Path(__file__).parents[1]
    shipped = package / "_data" / name
    return shipped if shipped.is_dir() else package.parent / name


def built_file(pattern: str) -> Path | None:
    """One that the build made. An editable install spreads the package over two folders."""
    return next((path for folder in covermap.__path__ for path in Path(folder, "_lib").glob(pattern)), None)


@cache
def load_library() -> ctypes.CDLL | str:
    """The compiled CPU kernels, or the reason why they are missing. Calls into them release the GIL."""
    if not (path := built_file("covermap_kernels.*")):
        return "it was not compiled, because no C++ compiler was found when covermap was installed"
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        return f"its library does not load ({error})"
