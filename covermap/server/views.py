"""The masts as the page lists and draws them."""

from collections.abc import Mapping, Sequence
from typing import Any

from covermap.engine.job.prepare import Job
from covermap.inputs.tables.units import DIPOLE_GAIN_DBI
from covermap.server.edits import FIELDS, OMNI, SECTOR, power_dbm_of
from covermap.server.plan import Entry, Plan, name_of


def masts(plan: Plan, before: Plan | None, job: Job | None, antennas: Sequence[str]) -> dict[int, Any]:
    """By number: all of them, or those that differ from `before`. One that is gone is None."""
    present = plan.masts
    numbers = set(present)
    if before:
        ids = plan.changes_from(before)
        numbers = {
            own.entries[sector_id].mast for own in (plan, before) for sector_id in ids if sector_id in own.entries
        }
    return {number: _mast(number, present[number], job, antennas) if number in present else None for number in numbers}


def _mast(number: int, entries: Mapping[int, Entry], job: Job | None, antennas: Sequence[str]) -> dict[str, Any]:
    """It is drawn where the map has it, which `snap_m` may have moved."""
    first_id, first = next(iter(entries.items()))
    placed = job.transmitters.get(first_id) if job else None
    return {
        "number": number,
        "name": name_of(entries.values()),
        "lat": placed.lat if placed else first.cells["lat"],
        "lon": placed.lon if placed else first.cells["lon"],
        "groundM": job.ground_m.get(first_id) if job else None,
        "sectors": [_sector(sector_id, entry, antennas) for sector_id, entry in entries.items()],
    }


def _sector(sector_id: int, entry: Entry, antennas: Sequence[str]) -> dict[str, Any]:
    cells = entry.cells
    antenna = SECTOR if "azimuth_deg" in cells else OMNI
    if "pattern" in cells:
        antenna = str(antennas.index(cells["pattern"])) if cells["pattern"] in antennas else ""
    return {name: cells.get(name) for name in FIELDS} | {
        "id": sector_id,
        "on": entry.on,
        "interferer": bool(cells.get("interferer")),
        "antenna": antenna,
        "power_dbm": power_dbm_of(cells) if "gain_dbi" in cells else None,
        "erp_w": float(f"{10 ** ((cells['eirp_dbm'] - DIPOLE_GAIN_DBI - 30) / 10):.4g}"),
    }
