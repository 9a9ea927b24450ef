"""Short names for array types, and rectangles of cells."""

import ctypes
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from covermap.common.machine import load_library

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]

Progress: TypeAlias = Callable[[float], None]
"""Called with the finished share of the work, 0 to 1."""


@dataclass(frozen=True)
class Window:
    """A rectangle of lattice cells. Rows run south and columns east; either may be negative."""

    row: int
    col: int
    height: int
    width: int

    @classmethod
    def around(cls, windows: Iterable["Window"]) -> "Window":
        tops, lefts, bottoms, rights = zip(
            *((window.row, window.col, window.row + window.height, window.col + window.width) for window in windows),
            strict=True,
        )
        return cls(min(tops), min(lefts), max(bottoms) - min(tops), max(rights) - min(lefts))

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def cells(self) -> int:
        return self.height * self.width

    def grown(self, cells: int) -> "Window":
        return Window(self.row - cells, self.col - cells, self.height + 2 * cells, self.width + 2 * cells)

    def scaled(self, factor: int) -> "Window":
        """The same rectangle on a lattice that is that many times as fine."""
        return Window(self.row * factor, self.col * factor, self.height * factor, self.width * factor)

    def coarsened(self, factor: int) -> "Window":
        """What holds it on a lattice that is that many times as coarse."""
        row, col = self.row // factor, self.col // factor
        return Window(
            row, col, -(-(self.row + self.height) // factor) - row, -(-(self.col + self.width) // factor) - col
        )

    def overlap(self, other: "Window") -> "Window | None":
        row, col = max(self.row, other.row), max(self.col, other.col)
        height = min(self.row + self.height, other.row + other.height) - row
        width = min(self.col + self.width, other.col + other.width) - col
        return Window(row, col, height, width) if height > 0 and width > 0 else None

    def holds(self, other: "Window") -> bool:
        return self.overlap(other) == other

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Where it lies in an array that holds `outer`."""
        row, col = self.row - outer.row, self.col - outer.col
        return slice(row, row + self.height), slice(col, col + self.width)

    def split(self, height: int, width: int) -> list["Window"]:
        """Pieces of at most that size, row by row."""
        return [
            Window(self.row + row, self.col + col, min(height, self.height - row), min(width, self.width - col))
            for row in range(0, self.height, height)
            for col in range(0, self.width, width)
        ]


def look_up(table: Array, codes: Array) -> Array:
    """`table[codes]` for uint8 codes, which NumPy would widen to eight bytes. Beyond the table, its last entry."""
    function = getattr(load_library(), "covermap_look_up", None)
    if function is None or codes.dtype != np.uint8 or table.itemsize not in (1, 4, 8):
        return np.asarray(table.take(codes, mode="clip"))
    table, codes = table.take(np.arange(256), mode="clip"), np.ascontiguousarray(codes)
    out = np.empty(codes.shape, table.dtype)
    table_at, codes_at, out_at = (ctypes.c_void_p(array.ctypes.data) for array in (table, codes, out))
    function(table_at, table.itemsize, codes_at, ctypes.c_int64(codes.size), out_at)
    return out


def distinct(values: Array) -> Array:
    """`np.unique`, which imports NumPy's masked arrays unless it is asked for more than the values."""
    return np.unique(values, return_counts=True)[0]
