"""The edits of a plan: to undo them, and to have them back after the server was killed.

The journal has a line of JSON for each event, after a first one with the plan as it was opened. It is written anew
before the first edit of each start, and after many. Until then, a start with the wrong options leaves it as it is.
"""

import json
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from covermap.errors import Notice, OutputError
from covermap.outputs.storage.atomic import rename
from covermap.outputs.storage.ownership import spare_name
from covermap.outputs.storage.single_file import cause_and_remedy
from covermap.server.plan import Entry, Plan

FORMAT = 1
MOST_UNDONE = 200
MOST_APPENDED = 1000  # events, before the journal is written anew

Event = Mapping[str, Any]


class Journal(NamedTuple):
    path: Path
    home: Path  # the folder that it would be moved or copied with, and the antenna files in there too


class History:
    """`basis` has the settings that the page can change, as the files and the options give them."""

    def __init__(self, opened: Plan, basis: Mapping[str, Any], journal: Journal) -> None:
        self.opened = self.saved = self.plan = opened
        self.basis, self._journal = basis, journal
        self.written: dict[str, str] = {}  # the checksums of the files that were saved
        self._earlier, self._later = deque[Plan](maxlen=MOST_UNDONE), list[Plan]()
        self._gesture: str | None = None
        self._appended = MOST_APPENDED

    @property
    def to_undo(self) -> Plan | None:
        return self._earlier[-1] if self._earlier else None

    @property
    def to_redo(self) -> Plan | None:
        return self._later[-1] if self._later else None

    def do(self, plan: Plan, gesture: str | None = None) -> None:
        """The edits of one `gesture`, such as a drag, are undone together."""
        self._record(_edit(self.plan, plan, gesture))

    def undo(self) -> None:
        self._record({"step": "undo"})

    def redo(self) -> None:
        self._record({"step": "redo"})

    def mark_saved(self, written: Mapping[str, str]) -> None:
        self._record({"written": written})

    def apply(self, event: Event) -> None:
        """In memory only."""
        gesture = None
        match event:
            case {"entries": entries, "options": options, "gesture": gesture}:
                if gesture is None or gesture != self._gesture:
                    self._earlier.append(self.plan)
                self.plan, self._later = self.plan.changed(_from_json(entries), dict(options)), []
            case {"step": "undo"} if self._earlier:
                self._later.append(self.plan)
                self.plan = self._earlier.pop()
            case {"step": "redo"} if self._later:
                self._earlier.append(self.plan)
                self.plan = self._later.pop()
            case {"step": "forget"}:
                self._earlier.clear()
            case {"written": written}:
                self.saved, self.written = self.plan, dict(written)
        self._gesture = gesture

    def _record(self, event: Event) -> None:
        """On the disk first: an edit that could be lost is refused."""
        path = self._journal.path
        try:
            if self._appended >= MOST_APPENDED or not path.exists():
                _write(draft := path.with_suffix(".draft"), "w", self._events())
                rename(draft, path)
                self._appended = 0
            _write(path, "a", [event])
        except OSError as error:
            self._appended = MOST_APPENDED  # the refused event may be in it
            problem = cause_and_remedy(error, path.parent)
            raise OutputError(f"The edit cannot be kept in {path.parent}: {problem}") from None
        self._appended += 1
        self.apply(event)

    def _events(self) -> Iterator[Event]:
        """The first line, and the fewest events that lead to this history."""
        home, opened = str(self._journal.home), _as_json(self.opened.entries)
        yield {"format": FORMAT, "home": home, "opened": opened, "basis": self.basis}
        steps = [*self._earlier, self.plan, *reversed(self._later)]
        yield from (_edit(self.opened, self.saved), {"written": self.written})
        yield from (_edit(self.saved, steps[0]), {"step": "forget"})
        for before, after in pairwise(steps):
            yield _edit(before, after, self._gesture if after is self.plan else None)
        yield from ({"step": "undo"} for _ in self._later)


def resume(
    opened: Plan, basis: Mapping[str, Any], journal: Journal, set_aside: Callable[[Plan, str], Notice]
) -> tuple[History, list[Notice]]:
    """With the journal's edits, if they are of this plan. If not, unsaved ones are `set_aside`, with the cause."""
    history = History(opened, basis, journal)
    try:
        earlier = _replayed(journal)
    except OSError as error:
        problem = cause_and_remedy(error, journal.path.parent)
        raise OutputError(f"The last edits cannot be read from {journal.path}: {problem}") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        rename(journal.path, kept := spare_name(journal.path))
        facts = f"The record of the last edits on this page is damaged, and is kept as {kept}."
        return history, [Notice("edits-set-aside", facts, "Open the saved project, or make those edits again.")]
    if not earlier:
        return history, []
    if earlier.opened == opened and earlier.basis == basis:
        return earlier, []
    edited, options = earlier.plan, earlier.plan.options
    if _sites(earlier.saved) == _sites(opened) and earlier.written:  # the saved project is the one that is opened
        listed, staying = earlier.saved, [name for name in options if options[name] != earlier.saved.options.get(name)]
    elif _sites(earlier.opened) == _sites(opened):  # a setting that the files or the options have changed is theirs
        listed, staying = earlier.opened, [name for name in options if earlier.basis.get(name) == basis.get(name)]
    elif edited != earlier.saved and edited.entries:
        return history, [set_aside(edited, "The site list has changed since the last edits on this page")]
    else:
        return history, []
    history.apply({"written": earlier.written})
    if staying or _sites(edited) != _sites(opened):
        carried = Plan(_with_own_columns(edited, listed, opened), {name: options[name] for name in staying})
        history.apply(_edit(opened, carried))
    return history, []


def _with_own_columns(edited: Plan, listed: Plan, opened: Plan) -> dict[int, Entry]:
    """The entries of `edited`. Those that stem from `listed` get the list's own columns as `opened` has them."""

    def stems_from(entry: Entry, former: Entry | None) -> bool:
        """A new sector may have taken the id of one that was removed."""
        if not former or entry.extra != former.extra:
            return False
        return bool(entry.extra) or any(entry.cells[name] == former.cells[name] for name in ("name", "lat"))

    return {
        sector_id: replace(entry, extra=opened.entries[sector_id].extra)
        if stems_from(entry, listed.entries.get(sector_id))
        else entry
        for sector_id, entry in edited.entries.items()
    }


def _sites(plan: Plan) -> list[tuple[int, Mapping[str, Any], bool]]:
    """What the map depends on, and a saved list keeps as it is."""
    return [(sector_id, entry.cells, entry.on) for sector_id, entry in plan.entries.items()]


def _replayed(journal: Journal) -> History | None:
    """A line that a kill cut short was never confirmed to the page. The first is always written whole."""
    if not journal.path.exists() or not (lines := journal.path.read_text("ascii", "replace").strip().splitlines()):
        return None
    first = json.loads(lines[0])
    if first["format"] != FORMAT:
        remedy = "Install that, or choose another folder with -o."
        raise OutputError(f"{journal.path} holds edits of a newer covermap. {remedy}")

    def at_home(table: dict[str, Any]) -> dict[str, Any]:
        if isinstance(pattern := table.get("pattern"), str) and Path(pattern).is_relative_to(first["home"]):
            table["pattern"] = str(journal.home / Path(pattern).relative_to(first["home"]))
        return table

    events = []
    for line in lines:
        with suppress(ValueError):
            events.append(json.loads(line, object_hook=None if first["home"] == str(journal.home) else at_home))
    history = History(Plan({}).changed(_from_json(events[0]["opened"])), dict(first["basis"]), journal)
    for event in events[1:]:
        history.apply(event)
    return history


def _write(path: Path, mode: str, events: Iterable[Event]) -> None:
    """Each begins its own line, whatever became of the one before."""
    with path.open(mode, encoding="ascii") as file:
        file.writelines(f"\n{json.dumps(event)}" for event in events)
        file.flush()
        os.fsync(file.fileno())


def _edit(before: Plan, after: Plan, gesture: str | None = None) -> Event:
    return {"entries": _as_json(after.changes_from(before)), "options": after.options, "gesture": gesture}


def _as_json(entries: Mapping[int, Entry | None]) -> dict[str, Any]:
    return {str(sector_id): entry and vars(entry) for sector_id, entry in entries.items()}


def _from_json(entries: Mapping[str, Any]) -> dict[int, Entry | None]:
    return {int(sector_id): entry and Entry(**entry) for sector_id, entry in entries.items()}
