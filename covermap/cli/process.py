"""What makes a command start and end sooner. These change the whole process, so the Python API does none of them."""

import atexit
import ctypes
import dataclasses
import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from covermap.common.schema import default_of

_FILLED_INSTANCES = 20  # which take about as long as to compile an `__init__`
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of malloc.h


def set_up_process() -> None:
    """Before NumPy is imported."""
    # OpenBLAS would start a spinning thread per core on import, for matrices that covermap does not have.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The collector would search the objects of every import again and again.
    gc.set_threshold(200_000)
    reuse_freed_memory()
    defer_dataclass_methods()


def suit_a_long_life() -> None:
    """For a server. The other commands put off the collector until they end, and nobody waits for their threads."""
    gc.freeze()
    gc.set_threshold(10_000)
    sys.setswitchinterval(0.001)


def reuse_freed_memory() -> None:
    """By default glibc gives each thread a heap of its own, and returns every tile's arrays to the system, which
    has to clear the pages again for the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, value in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, 4 << 20), (_M_TRIM_THRESHOLD, 32 << 20)):
            mallopt(setting, value)


def defer_dataclass_methods(package: str = "covermap") -> None:
    """Before 3.13, Python compiles each method of each dataclass by itself on import: a fifth of a small map's time.

    Few are ever called, so each waits until it is, and then takes its place. Most classes of the package have few
    instances too, so the first ones are filled in without an `__init__`.
    """
    if not (create := getattr(dataclasses, "_create_fn", None)):
        return

    def deferred(name: str, *source: Any, **details: Any) -> Any:
        calls, compiled = 0, None

        def method(self: object, /, *values: object, **named: object) -> Any:
            nonlocal calls, compiled
            calls += 1
            is_own = vars(type(self)).get("__init__") is method and type(self).__module__.startswith(package)
            if is_own and calls <= _FILLED_INSTANCES and _fill_in(self, values, named):
                return None
            compiled = compiled or create(name, *source, **details)
            for owner in type(self).__mro__:
                if vars(owner).get(name) is method:
                    setattr(owner, name, compiled)
            return compiled(self, *values, **named)

        method.__name__ = name
        return method

    vars(dataclasses)["_create_fn"] = deferred


def _fill_in(instance: Any, values: tuple[object, ...], named: dict[str, object]) -> bool:
    """As its dataclass's `__init__` would. False for what is left to that: a wrong call, or an unusual field."""
    fields = dataclasses.fields(instance)
    given = dict(zip((item.name for item in fields if not item.kw_only), values, strict=False)) | named
    defaults = {item.name: default_of(item) for item in fields if item.name not in given}
    if not len(values) + len(named) == len(given) == len(fields) - len(defaults):
        return False
    if not all(item.init for item in fields) or any(value is dataclasses.MISSING for value in defaults.values()):
        return False
    for item in fields:
        object.__setattr__(instance, item.name, (given if item.name in given else defaults)[item.name])
    if hasattr(instance, "__post_init__"):
        instance.__post_init__()
    return True


def preload_gdal() -> None:
    """Link its library on another core. An import would hold the interpreter for that long, and ctypes does not."""
    if sys.platform != "linux" or "rasterio" in sys.modules or not (spec := find_spec("rasterio")):
        return
    module = next(Path(spec.origin or "").parent.glob("crs.*.so"), None)
    if module and (dlopen := getattr(ctypes.CDLL(None), "dlopen", None)):
        threading.Thread(target=dlopen, args=(os.fsencode(module), sys.getdlopenflags())).start()


def import_pyproj() -> None:
    """Without an HTTP client, OpenSSL and the reader of packages' metadata, which take longer than pyproj itself.

    It has them for downloading grids and for listing versions, and covermap asks it for neither. If some
    version should need them at once, this fails, and the import of whatever uses pyproj is an ordinary one.
    """
    with suppress(Exception), _postponed("urllib.request"), _postponed("hashlib"), _postponed("importlib.metadata"):
        import_module("pyproj")


@contextmanager
def _postponed(name: str) -> Iterator[None]:
    """A function that is taken from this module within the block imports it only when it is called."""

    def function_of(attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return lambda *values, **named: getattr(import_module(name), attribute)(*values, **named)

    stand_in = ModuleType(name)
    vars(stand_in)["__getattr__"] = function_of
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        if sys.modules[name] is stand_in:
            del sys.modules[name]


def leave(status: int) -> None:
    """After the other functions of the exit. Taking every module apart and freeing it would serve nobody."""
    atexit.unregister(leave)
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    os._exit(status)
