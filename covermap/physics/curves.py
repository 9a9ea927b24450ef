"""The shape of the tables of ITU-R P.1546. Their values come from the user's copy of the ITU's workbook."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from covermap.common.arrays import Floats
from covermap.common.lazy import sha256

WHERE_TO_GET = (
    "Download the Excel workbook of tabulated field strengths for P.1546 from ITU-R Study Group 3 at "
    "https://www.itu.int/en/ITU-R/study-groups/rsg3/Pages/iono-tropo-spheric.aspx and give it as --curves FILE."
)


class Figure(NamedTuple):
    frequency_mhz: int
    time_percent: int
    path: str


FREQUENCIES_MHZ = (100, 600, 2000)
# Those of each frequency. At 50 % of the time, cold and warm seas are alike.
TIMES_AND_PATHS = ((50, "land"), (10, "land"), (1, "land"), (50, "sea"),
                   (10, "cold sea"), (1, "cold sea"), (10, "warm sea"), (1, "warm sea"))  # fmt: skip
FIGURES = tuple(Figure(frequency_mhz, *kind) for frequency_mhz in FREQUENCIES_MHZ for kind in TIMES_AND_PATHS)
DISTANCES_KM = (*range(1, 20), *range(20, 100, 5), *range(100, 200, 10), *range(200, 1001, 25))
HEIGHTS_M = (10, 20, 37.5, 75, 150, 300, 600, 1200)
FREE_SPACE_DBUV_M = 106.9  # at 1 km from 1 kW e.r.p.


@dataclass(frozen=True)
class Curves:
    """The digest stands for the values wherever settings are compared or printed, as in a run's fingerprint."""

    field_dbuv_m: Floats = field(compare=False, repr=False)  # [FIGURES, DISTANCES_KM, HEIGHTS_M] in float32
    digest: str
    path: Path | None

    @classmethod
    def of(cls, field_dbuv_m: Floats, path: Path | None = None) -> Self:
        values = np.ascontiguousarray(field_dbuv_m, np.float32)
        assert values.shape == (len(FIGURES), len(DISTANCES_KM), len(HEIGHTS_M))  # the kernels check no bounds
        return cls(values, sha256(values.tobytes()).hexdigest(), path)
