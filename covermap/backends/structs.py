"""The kernels' structs as NumPy types. They are read from the headers, so that a field is declared once."""

import re
from functools import cache
from typing import Any

import numpy as np

from covermap.common.machine import data_folder
from covermap.physics.link import Plane, Surrounding

HEADERS = ("job.h", "losses.h", "layers.h", "tally.h", "pair_path.h", "trials.h", "host/profile_path.h", "host/block.h")
ZONE_SLOTS = 8
PYRAMID_SHIFTS = ((3, 2), (5, 3), (7, 5))  # per level, log2 of a block's lines and posts (kernels/pyramid.h)
MOST_MARKS = 16
LAYERS = ("signal", "best_server", "sinr", "c_over_i", "probability", "margin", "path_loss", "field_strength",
          "second_server", "overlap", "line_of_sight", "uplink_margin", "rsrp", "rsrq", "throughput")  # fmt: skip

_NUMBERS = {"int": "i4", "unsigned": "u4", "size_t": "uintp", "float": "f4", "double": "f8"}
_LENGTHS = {
    "PLANES": len(Plane),
    "SURROUNDINGS": len(Surrounding),
    "ZONES": ZONE_SLOTS,
    "LEVELS": len(PYRAMID_SHIFTS),
    "MOST_MARKS": MOST_MARKS,
    "LAYERS": len(LAYERS),
}


@cache
def _declarations() -> dict[str, str]:
    """What stands between the braces of each struct, by its name."""
    code = "".join((data_folder("kernels") / header).read_text("utf-8") for header in HEADERS)
    return dict(re.findall(r"struct (\w+) \{([^{}]*)\};", re.sub(r"//.*", "", code)))


def _struct(name: str) -> "np.dtype[np.void]":
    """Of numbers, pointers, other such structs, and arrays of them. A pointer is an address on the host or device."""
    fields: list[Any] = []
    for declaration in _declarations()[name].split(";")[:-1]:
        kind, declarators = re.split(r"\b", declaration.strip().removeprefix("const "), maxsplit=2)[1:]
        for declarator in declarators.split(","):
            field, *lengths = re.findall(r"\w+", declarator.rpartition("*")[2])
            dtype = np.uintp if "*" in declarator else _NUMBERS.get(kind) or _struct(kind)
            fields.append((field, dtype, tuple(_LENGTHS.get(length) or int(length) for length in lengths)))
    return np.dtype(fields, align=True)


# kernels/job.h
JOB = _struct("Job")
SETTINGS = _struct("Settings")
MAST = _struct("Mast")
CARRIER = _struct("Carrier")
SECTOR = _struct("Sector")
CELL_PLANES = tuple(name for name, (dtype, *_) in (JOB["cells"].fields or {}).items() if dtype == np.uintp)
# kernels/host/block.h
BLOCK = _struct("Block")
# kernels/losses.h
PATH_LOSSES = _struct("PathLosses")
# kernels/layers.h and tally.h
FINISH = _struct("Finish")
ROW_PIECE = _struct("RowPiece")
# kernels/pair_path.h and host/profile_path.h
PAIR_JOB = _struct("PairJob")
WALK = _struct("Walk")
PROFILE = _struct("Profile")
# kernels/trials.h
STORED_PATHS = _struct("StoredPaths")
SENDER = _struct("Sender")
TRIAL_NETWORK = _struct("TrialNetwork")
QUERY = _struct("Query")


# A compiled library may be of another version. `covermap_struct_sizes` gives its sizes, in this order.
CHECKED = (JOB, MAST, CARRIER, SECTOR, FINISH, ROW_PIECE, PAIR_JOB, WALK, STORED_PATHS, SENDER, TRIAL_NETWORK, QUERY)
