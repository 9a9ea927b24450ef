"""A plan as a site list: every field, the sectors that are off, and the user's own columns under their own headers."""

import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

from covermap.common.schema import specs
from covermap.inputs.sites import SiteList
from covermap.inputs.sites.fields import KEPT_ID
from covermap.inputs.sites.overrides import ACTIVE
from covermap.inputs.tables.cells import FLAGS
from covermap.outputs.sites import take_name
from covermap.outputs.storage.text import printable, write_csv
from covermap.planning.outcome import harmless_names, read_back, relative_path
from covermap.project.sector import Sector
from covermap.server.plan import Plan

_NEGATIVE = re.compile(r"-(0|[1-9]\d*)(\.\d{1,6})?", re.ASCII)


def write_plan(path: Path, plan: Plan, folder: Path) -> None:
    """Antenna files are named from `folder`."""
    headers = dict.fromkeys(header for entry in plan.entries.values() for header in entry.extra)
    switch = next((header for header in headers if _is_switch(header, plan)), None)
    is_any_off = not all(entry.on for entry in plan.entries.values())
    switch = switch or (ACTIVE if is_any_off else None)
    here = _fields(plan, path.parent, switch)
    taken = {name.casefold() for name in here[0]}
    own = {header: take_name(printable(header), taken) for header in headers if not _is_switch(header, plan)}

    def write(fields: list[dict[str, object]], names: Mapping[str, str]) -> None:
        rows = [
            row | {name: _own_cell(entry.extra.get(header, "")) for header, name in names.items()}
            for row, entry in zip(fields, plan.entries.values(), strict=True)
        ]
        write_csv(path, list(rows[0]), rows)

    def read_with(names: Mapping[str, str]) -> object:
        write(here, names)
        on_the_air = read_back(path, SiteList())
        return (on_the_air, read_back(path, SiteList(keep_inactive=True))) if is_any_off else on_the_air

    write(_fields(plan, folder, switch), harmless_names(own, read_with))


def _is_switch(header: str, plan: Plan) -> bool:
    """The switches on the page take the place of such a column."""
    texts = (entry.extra.get(header, "").casefold() for entry in plan.entries.values())
    return header.casefold() == ACTIVE and all(text in FLAGS for text in texts if text)


def _fields(plan: Plan, folder: Path, switch: str | None) -> list[dict[str, object]]:
    """Each row has all the fields that any has."""
    used = {name for entry in plan.entries.values() for name in entry.cells}
    names = [name for name in (*specs(Sector), "power_dbm") if name in used]
    has_gaps = max(plan.entries) > len(plan.entries)
    rows = []
    for sector_id, entry in plan.entries.items():
        row = {name: entry.cells.get(name) for name in names}
        row |= {axis: Decimal(repr(entry.cells[axis])) for axis in ("lat", "lon")}  # with all their digits
        if "pattern" in entry.cells:
            row["pattern"] = relative_path(Path(entry.cells["pattern"]), folder)
        if switch:
            row[switch] = entry.on
        if has_gaps:
            row[KEPT_ID] = sector_id
        rows.append(row)
    return rows


def _own_cell(text: str) -> object:
    """A negative number is no formula, and would stop being a number if it were guarded like one."""
    return Decimal(text) if _NEGATIVE.fullmatch(text) else "\n".join(map(printable, text.splitlines()))
