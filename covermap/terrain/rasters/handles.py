"""Open rasters, each lent to one thread at a time."""

import os
import sys
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import rasterio
from rasterio.errors import NotGeoreferencedWarning

# GDAL keeps a raster's decoded blocks until it is closed, up to 5 % of the machine's memory.
MAX_IDLE_BYTES = 64_000_000
_MAX_IDLE = 32


class _Idle(NamedTuple):
    key: Hashable
    dataset: Any
    decoded_bytes: int
    files: int
    thread: int  # that read it last, and whose next read is likely to want the same blocks


_idle: list[_Idle] = []  # the oldest first
_lent_files: list[int] = []
_lock = threading.Condition()
_opening = threading.Lock()  # warning filters belong to the whole process


def open_raster(path: str) -> Any:
    """For a first look, at a file that may not say where it lies."""
    with _opening, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, sharing=False)


@contextmanager
def borrow(path: str, version: Hashable, decoded_bytes: int, all_bytes: int, files: int = 1) -> Iterator[Any]:
    """The raster, for a read that decodes so many of all its bytes. Another `version` is opened afresh.

    It holds so many `files` open, and waits until the process can spare them.
    """
    key, thread = (path, version, os.getpid()), threading.get_ident()
    with _lock:
        _lock.wait_for(lambda: not _lent_files or sum(_lent_files) + files <= _most_files())
        places = [place for place, idle in enumerate(_idle) if idle.key == key]
        place = max(places, key=lambda place: _idle[place].thread == thread, default=None)
        dataset, held_bytes = (None, 0) if place is None else _idle.pop(place)[1:3]
        _lent_files.append(files)
    returned = []
    try:
        close_idle()
        if dataset is None:
            dataset = rasterio.open(path, sharing=False)
        yield dataset
        returned.append(_Idle(key, dataset, min(held_bytes + decoded_bytes, all_bytes), files, thread))
    finally:
        if dataset is not None and not returned:
            dataset.close()
        with _lock:
            _lent_files.remove(files)
            _idle.extend(returned)
            _lock.notify_all()
    close_idle()


def close_idle(kept_bytes: int = MAX_IDLE_BYTES) -> None:
    """Those that are too many, or whose decoded blocks take more memory than that; the oldest first."""
    surplus = []
    with _lock:
        while _idle and (
            len(_idle) > _MAX_IDLE
            or sum(idle.decoded_bytes for idle in _idle) > kept_bytes
            or sum(idle.files for idle in _idle) + sum(_lent_files) > _most_files()
        ):
            surplus.append(_idle.pop(0))
    for idle in surplus:
        idle.dataset.close()


def _most_files() -> int:
    """A quarter of what the process may open. Sockets, the outputs and the 100 sources of a VRT need the rest."""
    if sys.platform == "win32":
        return 512 // 4  # the C runtime's streams
    import resource

    allowed = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if allowed == resource.RLIM_INFINITY else allowed // 4
