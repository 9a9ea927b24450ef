import ctypes
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import covermap
from covermap.common.machine import machine_gb


def test_the_memory_of_this_machine():
    assert machine_gb() == pytest.approx(psutil.virtual_memory().total / 1e9, rel=0.01)


def test_windows_is_asked_as_its_documentation_says(monkeypatch):
    def global_memory_status(pointer):
        if ctypes.string_at(pointer, 4) != struct.pack("<I", 64):
            return 0
        return ctypes.memmove(pointer, struct.pack("<II7Q", 64, 50, 32_000_000_000, *range(6)), 64)

    kernel32 = SimpleNamespace(GlobalMemoryStatusEx=global_memory_status)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    assert machine_gb() == 32


def test_dataclasses_behave_alike_when_their_methods_are_deferred():
    code = """
import dataclasses, pickle, sys
from covermap.cli.process import defer_dataclass_methods
if sys.argv[1] == "deferred":
    defer_dataclass_methods("__main__")

@dataclasses.dataclass(frozen=True, order=True, slots=True)
class Place:
    row: int
    name: str = "x"

@dataclasses.dataclass(frozen=True, kw_only=True)
class Mast:
    places: list = dataclasses.field(default_factory=list)

class Tall(Mast):
    pass

@dataclasses.dataclass
class Span:
    low: int
    _: dataclasses.KW_ONLY
    marks: list = dataclasses.field(default_factory=list)
    def __post_init__(self):
        self.marks.append(self.low)

@dataclasses.dataclass
class Count:
    done: int = dataclasses.field(init=False, default=0)
    most: int = 1

for _ in range(12):
    print(vars(Span(1)), vars(Span(marks=[0], low=2)), vars(Count(5)))
    print(Tall(), Mast(places=[Place(1)]), Place(1) == Place(row=1), Place(2) > Place(1), len({Place(1), Place(1)}))
    print(dataclasses.replace(pickle.loads(pickle.dumps(Place(3))), name="y"))
    for wrong in (lambda: setattr(Place(1), "row", 2), lambda: delattr(Tall(), "places"), Place, lambda: Mast([]),
                  lambda: Span(1, low=2), lambda: Span(1, high=2), lambda: Count(done=1)):
        try:
            wrong()
        except (AttributeError, TypeError) as error:
            print(type(error).__name__)
"""
    plain, deferred = (subprocess.check_output([sys.executable, "-c", code, way]) for way in ("plain", "deferred"))
    assert plain.count(b"Error") == 12 * 7
    assert deferred == plain


def test_no_dataclass_has_a_field_that_filling_it_in_would_miss():
    assert not [path for path in Path(covermap.__file__).parent.rglob("*.py") if "InitVar" in path.read_text("utf-8")]
