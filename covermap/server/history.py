"""The edits of a plan: to undo them, and to have them back after the server was killed.

The journal has a line of JSON for each event, after a first one with the plan as it was opened.
"""

import json
import os
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from covermap.errors import Notice, OutputError
from covermap.outputs.storage.ownership import spare_name
from covermap.outputs.storage.single_file import cause_and_remedy
from covermap.outputs.storage.text import write_csv
from covermap.server.plan import Entry, Plan

FORMAT = 1
MOST_UNDONE = 200
_UNSAVED = "unsaved.csv"


class History:
    """`basis` has the settings that the page can change, as the files and the options give them."""

    def __init__(self, opened: Plan, basis: Mapping[str, Any], journal: Path) -> None:
        self.opened = self.saved = self.plan = opened
        self.written: dict[str, str] = {}  # the checksums of the files that were saved
        self._basis, self._journal = basis, journal
        self._earlier, self._later = deque[Plan](maxlen=MOST_UNDONE), list[Plan]()
        self._gesture: str | None = None

    @property
    def to_undo(self) -> Plan | None:
        return self._earlier[-1] if self._earlier else None

    @property
    def to_redo(self) -> Plan | None:
        return self._later[-1] if self._later else None

    def do(self, plan: Plan, gesture: str | None = None) -> None:
        """The edits of one `gesture`, such as a drag, are undone together."""
        self._record({"entries": _as_json(plan.changes_from(self.plan)), "options": plan.options, "gesture": gesture})

    def undo(self) -> None:
        self._record({"step": "undo"})

    def redo(self) -> None:
        self._record({"step": "redo"})

    def mark_saved(self, written: Mapping[str, str]) -> None:
        self._record({"written": written})

    def _record(self, event: Mapping[str, Any]) -> None:
        """On the disk first: an edit that could be lost is refused."""
        first = [] if self._journal.exists() else [self._first_line()]
        try:
            with self._journal.open("a", encoding="ascii") as file:
                file.write("".join(f"\n{json.dumps(line)}" for line in (*first, event)))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            problem = cause_and_remedy(error, self._journal.parent)
            raise OutputError(f"The edit cannot be kept in {self._journal.parent}: {problem}") from None
        self._apply(event)

    def _move_to(self, journal: Path) -> None:
        if self._journal.exists():
            self._journal.replace(journal)
        else:
            journal.unlink()
        self._journal = journal

    def _first_line(self) -> dict[str, Any]:
        return {"format": FORMAT, "opened": _as_json(self.opened.entries), "basis": self._basis}

    def _apply(self, event: Mapping[str, Any]) -> None:
        gesture = None
        match event:
            case {"entries": entries, "options": options, "gesture": gesture}:
                if gesture is None or gesture != self._gesture:
                    self._earlier.append(self.plan)
                self.plan, self._later = self.plan.changed(_from_json(entries), options), []
            case {"step": "undo"} if self._earlier:
                self._later.append(self.plan)
                self.plan = self._earlier.pop()
            case {"step": "redo"} if self._later:
                self._earlier.append(self.plan)
                self.plan = self._later.pop()
            case {"written": written}:
                self.saved, self.written = self.plan, dict(written)
        self._gesture = gesture


def resume(opened: Plan, basis: Mapping[str, Any], journal: Path, folder: Path) -> tuple[History, list[Notice]]:
    """With the journal's edits, if they are of this plan. If not, unsaved ones are kept as a site list in `folder`."""
    if not journal.exists():
        return History(opened, basis, journal), []
    first, *events = _lines(journal) or [{}]
    if first.get("format", FORMAT) != FORMAT:
        raise OutputError(f"{journal} holds edits of a newer covermap. Install that, or choose another folder with -o.")
    earlier = History(Plan({}).changed(_from_json(first.get("opened", {}))), first.get("basis", {}), journal)
    for event in events:
        earlier._apply(event)
    if _sites(earlier.opened) == _sites(opened) and earlier._basis == basis:
        return earlier, []
    history, notices = History(opened, basis, journal.with_suffix(".new")), []
    journal.with_suffix(".new").unlink(missing_ok=True)
    if _sites(earlier.saved) == _sites(opened) and earlier.written:  # the saved project is the one that is opened
        history.mark_saved(earlier.written)
        _carry_over(earlier.plan, history, lambda name: earlier.plan.options[name] != earlier.saved.options.get(name))
    elif _sites(earlier.opened) == _sites(opened):  # a setting that the files or the options have changed is theirs
        _carry_over(earlier.plan, history, lambda name: earlier._basis.get(name) == basis.get(name))
    elif earlier.plan != earlier.saved:
        notices.append(set_aside(earlier.plan, folder, "The site list has changed since the last edits on this page"))
    history._move_to(journal)
    return history, notices


def _carry_over(plan: Plan, history: History, stays: Callable[[str], bool]) -> None:
    """As one edit, with the options that stay."""
    options = {name: value for name, value in plan.options.items() if stays(name)}
    if options or _sites(plan) != _sites(history.opened):
        history.do(Plan(plan.entries, options))


def set_aside(plan: Plan, folder: Path, cause: str) -> Notice:
    path = folder / _UNSAVED
    path = spare_name(path) if os.path.lexists(path) else path
    rows = [{**entry.extra, **entry.cells, "active": entry.on} for entry in plan.entries.values()]
    write_csv(path, list({name: None for row in rows for name in row}), rows)
    facts = f"{cause}, which were not saved. The sites with those edits are in {path}."
    return Notice("edits-set-aside", facts, f"To go on from them, give --sites {path}.")


def _sites(plan: Plan) -> list[tuple[int, Mapping[str, Any], bool]]:
    """What a saved list keeps as it is."""
    return [(sector_id, entry.cells, entry.on) for sector_id, entry in plan.entries.items()]


def _lines(journal: Path) -> list[dict[str, Any]]:
    """A line that a kill cut short was never confirmed to the page."""
    lines = []
    for text in journal.read_text("ascii", "replace").splitlines():
        with suppress(ValueError):
            lines.append(json.loads(text))
    return lines


def _as_json(entries: Mapping[int, Entry | None]) -> dict[str, Any]:
    return {str(sector_id): entry and asdict(entry) for sector_id, entry in entries.items()}


def _from_json(entries: Mapping[str, Any]) -> dict[int, Entry | None]:
    return {int(sector_id): entry and Entry(**entry) for sector_id, entry in entries.items()}
