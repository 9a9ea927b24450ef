"""What a calibration found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from covermap.common.arrays import Array, Floats
from covermap.errors import Notice, recorded
from covermap.project.project import Project


@dataclass(frozen=True)
class Errors:
    """Of predicted minus measured signal, so a positive mean says that the map is too strong."""

    mean_db: float
    std_db: float
    rms_db: float

    @classmethod
    def of(cls, errors_db: Floats) -> "Errors":
        figures = errors_db.mean(), errors_db.std(), np.sqrt(np.mean(errors_db**2))
        return cls(*(round(float(figure), 2) + 0.0 for figure in figures))

    def is_better_than(self, other: "Errors") -> bool:
        return self.rms_db < other.rms_db


@dataclass(frozen=True)
class Calibration:
    """A tuned project, and how well it predicts the measurements.

    Attributes:
        project: The tuned project.
        options: The fitted values, as options of `load_project`.
        before, after, held_out: The `mean_db`, `std_db` and `rms_db` of predicted minus measured signal: untuned; on
            the fitted points, which flatters the fit; and of each block of points, by a fit to those far from it.
        worst_block_rms_db: The RMS error of `project` in its worst block, held out. Expect up to that much on ground
            that was not visited.
        improved: Whether `held_out` is better than `before`. If not, the project keeps its model, and `after` is
            `before`.
        rows, places: How many rows the drive test has, and how many squares of 100 m have points.
        points: The columns of the residuals' table, as arrays.
        summary: What `covermap calibrate --json` prints.
        notices, remarks: The warnings and notes, and how the table was understood.
    """

    project: Project
    options: Mapping[str, Any]
    before: Errors
    after: Errors
    held_out: Errors
    rows: int
    places: int
    points: Mapping[str, Array] = field(repr=False)
    remarks: Sequence[str] = ()
    notices: Sequence[Notice] = ()
    worst_block_rms_db: float = 0.0

    @property
    def improved(self) -> bool:
        return self.held_out.is_better_than(self.before)

    @property
    def summary(self) -> dict[str, Any]:
        points = self.points
        return {
            **{name: asdict(getattr(self, name)) for name in ("before", "after", "held_out")},
            "improved": self.improved,
            "worst_block_rms_db": self.worst_block_rms_db,
            "parameters": dict(self.options),
            "rows": self.rows,
            "rows_used": int(points["rows"].sum()),
            "points": len(points["rows"]),
            "places": self.places,
            "distance_km": [round(float(end(points["distance_km"])), 3) for end in (np.min, np.max)],
            "sectors": [self._sector(int(sector_id)) for sector_id in np.unique(points["id"])],
            **{
                kind: [{"code": notice["code"], "message": notice["message"]} for notice in listed]
                for kind, listed in recorded(self.notices).items()
            },
        }

    def _sector(self, sector_id: int) -> dict[str, Any]:
        errors_db = self.points["after_db"][self.points["id"] == sector_id]
        name = self.project.by_id[sector_id].name
        return {"id": sector_id, "name": name, "points": len(errors_db), "after": asdict(Errors.of(errors_db))}
