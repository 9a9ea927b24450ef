"""The CUDA source, the modules in which it is compiled, and whether they have been."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from covermap.backends.cuda.install import cache_folder
from covermap.backends.structs import LAYERS
from covermap.common.machine import data_folder
from covermap.physics.models.base import Family

BLOCK_THREADS = 128
PATCH_CELLS = 32  # rows and columns of a patch: the threads of a warp
RUN_CELLS = 128  # of a trial: a thread sums this many
THRESHOLDS_BYTES = 48  # of a cell, in kernels/trials.h


class Module(NamedTuple):
    """What is compiled in one go: some kernels of a file, with code for only some families or layers."""

    file: str
    kernels: tuple[str, ...]
    compile_s: float  # roughly, by benchmarks/gpu_compile.py
    families: int = 0  # a bit for each
    layers: int = 0

    @property
    def options(self) -> tuple[str, ...]:
        constants = {
            "COMPILED_FAMILIES": self.families,
            "COMPILED_LAYERS": self.layers,
            "BLOCK_THREADS": BLOCK_THREADS,
            "PATCH_CELLS": PATCH_CELLS,
            "RUN_CELLS": RUN_CELLS,
            "THRESHOLDS_BYTES": THRESHOLDS_BYTES,
        }
        # The headers fuse what they mean to fuse, as on the CPU.
        return ("--fmad=false", *(f"-DCM_{name}={value}" for name, value in constants.items()))

    def is_cached(self) -> bool:
        """By a mark in CuPy's cache, which can be read without importing CuPy or opening the GPU."""
        with suppress(OSError):
            return self._mark().exists()
        return False

    def mark_cached(self) -> None:
        if os.environ.get("CUPY_CACHE_IN_MEMORY", "0") in ("", "0"):
            with suppress(OSError):
                self._mark().touch()

    def _mark(self) -> Path:
        return cache_folder() / f"covermap-{sha256(repr((source(self.file), self.options)).encode()).hexdigest()[:32]}"


ARRAYS = Module("arrays.cu", ("fill", "transpose", "block_maxima"), 0.1)
CLEARANCE = Module("pairs.cu", ("clear_walks",), 0.5)
LOSSES = Module("losses.cu", ("fold_cells",), 0.5)
TRIALS = Module("trials.cu", ("radiate_cells", "find_thresholds", "sum_trials"), 0.5)


def cover_module(family: int) -> Module:
    return Module("covermap.cu", (cover_kernels()[family],), _family_compile_s(family), families=1 << family)


def trace_module(family: int) -> Module:
    return Module("pairs.cu", (f"trace_{Family(family).name}",), _family_compile_s(family), families=1 << family)


def layers_module(names: Iterable[str]) -> Module:
    layers = sum(1 << LAYERS.index(name) for name in names)
    return Module("layers.cu", ("derive_cells", "tally_pieces"), 0.5, layers=layers)


def _family_compile_s(family: int) -> float:
    return 3.0 if family == Family.DEFAULT_RULE else 6.0


def source(file: str) -> str:
    return with_headers((data_folder("kernels") / file).read_text("utf-8"), file)


def with_headers(text: str, file: str) -> str:
    """The kernels' headers in place of their first `#include`.

    NVRTC cannot open a path such as C:/Users/Jürgen, and CuPy's disk cache does not look into included files.
    """
    folder, seen = data_folder("kernels"), set[Path]()

    def expand(text: str, file: Path) -> Iterator[str]:
        name = file.relative_to(folder).as_posix()
        yield f'#line 1 "{name}"'
        for number, line in enumerate(text.splitlines(), 1):
            if not (included := re.match(r'\s*#\s*include\s*"(.+?)"', line)):
                yield "" if line.strip() == "#pragma once" else line
                continue
            beside = Path(os.path.normpath(file.parent / included[1]))
            header = beside if beside.is_file() else folder / included[1]
            if header not in seen:
                seen.add(header)
                yield from expand(header.read_text("utf-8"), header)
            yield f'#line {number + 1} "{name}"'

    return "\n".join(expand(text, folder / file)) + "\n"


@cache
def cover_kernels() -> dict[int, str]:
    """The kernel of each family, as kernels/families.h names it."""
    entries = re.findall(r"\bX\((\w+),[^,]+, *(\w+)\)", (data_folder("kernels") / "families.h").read_text("utf-8"))
    return {Family[family]: kernel for family, kernel in entries}
