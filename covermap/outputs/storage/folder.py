"""An output folder: one result, one writer at a time, and files that are published all together or not at all.

with open_folder(path, overwrite, kind="run", reads=[project]) as folder:
    folder.claim(names)  # before the long work
    ...  # write into folder.staging
    folder.publish(figures)  # which become the record
"""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from covermap.common.lazy import regex
from covermap.errors import Note, OutputError, listed
from covermap.outputs.storage.atomic import Move, locked, move_all, remove_abandoned, settle
from covermap.outputs.storage.ownership import SOFTWARE, Owner, Sources, checksum, spare_name, stamp, tell, tell_kept
from covermap.outputs.storage.record import KINDS, RECORDS, Record
from covermap.outputs.storage.single_file import cause_and_remedy, refuse_input
from covermap.terrain.rasters.files import name_problem

WORK = ".covermap-work"
JOURNAL = f"{WORK}/journal.json"
_STAGING, _FORMER, _INNER = "staging", "former", "inner"
# A GIS keeps statistics and pyramids beside a raster, and would trust them over the new one. By how they begin:
_SIDECARS = {".aux.xml": (b"<PAMDataset",), ".ovr": (b"II*", b"II+", b"MM\0")}
# What a user's file does to an output of its name. It stops those that results have had since 0.1.0, and no other,
# since a folder that once took a result must go on doing so. Extras give way to it, and the rest move it aside.
_FIRST_NAMES = regex(
    r"(signal|best_server|relief|sinr|c_over_i|probability|margin|path_loss|field_strength|second_server|overlap"
    r"|line_of_sight|uplink_margin|sectors/.*|servers|sites|holes|regions|summary|coverage|plan|chosen|change|diff)\..*"
)
_EXTRAS = regex(r"(neighbours|relief_water|relief_buildings|coverage_\w+)\..*")


@dataclass(frozen=True)
class _Change:
    """What publishing does to one folder."""

    leaving: list[Move]
    arriving: list[Move]
    spares: dict[Path, Path]  # the files that are kept under another name
    emptied: set[Path]


class Folder:
    """Write into `staging`, then `publish`. What is in `kept` outlives an interruption."""

    def __init__(self, path: Path, overwrite: bool, kind: str | None, outer: "Folder | None" = None) -> None:
        self.path, self._overwrite, self._kind = path, overwrite, kind
        self._record = KINDS[kind][0] if kind else None
        self._root: Folder = outer._root if outer else self
        self._work: Path = outer._work / _INNER / path.name if outer else path / WORK
        self.staging = self._work / _STAGING
        self.kept = outer.path / WORK / f"tiles-{path.name}" if outer else path / WORK / "tiles"
        self.sources: Sources = outer.sources if outer else Sources()
        # Names at which an unproven file is kept under another name, not refused; with any checksum that proves it.
        self.editable: dict[str, str | None] = {}
        self.revised: set[str] = set()  # inputs that get a new version, and are kept under another name
        self._inner: list[Folder] = []
        self._is_part = False  # whether what it holds belongs to the former result of the outer folder
        self._notes: list[Note] = []
        self._written: str | None = None  # the checksum of the new record
        # These three are used in the outermost folder only.
        self._open = ExitStack()
        self._changes: list[_Change] = []
        self._moves: list[Move] = []

    def inner(self, name: str, kind: str) -> "Folder":
        """A folder in this one, with a record of its own. What it publishes takes effect when this one does."""
        inner = Folder(self.path / name, self._overwrite, kind, self)
        inner._is_part = name in self._former_folders
        inner.staging.mkdir(parents=True)
        self._root._open.enter_context(_held(inner.path, goes_if_empty=True))
        self._inner.append(inner)
        return inner

    def discard_tiles(self, wanted: Collection[str] = ()) -> None:
        """Those that interrupted runs left, except for these inner folders."""
        for path in (self.path / WORK).glob("tiles*"):
            if path.name.removeprefix("tiles-") not in wanted:
                shutil.rmtree(path, ignore_errors=True)

    def is_input(self, name: str) -> bool:
        return self.path / name in self.sources

    def refuse_existing(self, names: Sequence[str]) -> None:
        """Refuse now what `publish` would refuse after the work."""
        formers = self._formers()
        self._owners(self._without_taken(names, formers), formers)

    def claim(self, names: Sequence[str]) -> None:
        """`refuse_existing`, and say what another kind of result will lose while the user can still stop that."""
        self.refuse_existing(names)
        if other := self._other_result(self._formers()):
            self._tell(Note("result-replaced", f"{other[0]}, which --overwrite replaces. These go: {other[1]}."))

    def staged(self) -> list[str]:
        return sorted(path.relative_to(self.staging).as_posix() for path in self.staging.rglob("*") if path.is_file())

    def publish(
        self, figures: dict[str, Any] | None = None, *, lasting: Collection[str] = (), outdated: Collection[str] = ()
    ) -> None:
        """Put the staged files in the place of the former result. `figures` gain the list of files, and are the record.

        `lasting` files are inputs of later runs, which a later result does not clear away. `outdated` files go too, if
        covermap wrote them. Records leave first and arrive last, so a folder that has one is whole.
        """
        formers, staged = self._formers(), self.staged()
        names = self._without_taken(staged, formers)
        for name in sorted({*staged} - {*names}):
            if os.path.lexists(self.path / name) and self._is_users(name, formers):
                facts = f"{self.path / name} is your own, so it stays, and the result has no file of that name."
                self._tell(Note("name-taken", facts, "Rename it to get covermap's."))
        record = [self._record] if self._record and figures is not None else []
        owners = self._owners([*record, *names[::-1]], formers)
        for name in [*(name for former in formers for name in former.result_files()), *outdated]:
            if name not in owners and self._is_removable(name, formers):
                owners[name] = Owner.COVERMAP
        owners |= dict.fromkeys(self._sidecars({*names, *owners}), Owner.COVERMAP)
        self._clear_former_folders()
        sums = {name: checksum(self.staging / name) for name in names}
        if self._record and figures is not None:
            for name in names:
                stamp(self.staging / name)
            figures |= {"program": SOFTWARE, "files": sorted({*names, *record} - {*lasting})}
            figures["checksums"] = self._staying(formers, owners) | sums
            sums[self._record] = self._written = self._stage_record(self._record, figures)
        self._root._changes.append(self._change(owners, sums))
        if self is self._root:
            self._carry_out()

    def is_half_replaced(self) -> bool:
        """After a failure. The first rename is the last to be taken back."""
        begun = not self._moves or os.path.lexists(self.path / self._moves[0].target)
        return begun and os.path.lexists(self.path / JOURNAL)

    def _formers(self) -> list[Record]:
        """What the new result replaces: all that the folder holds, but for a result that the command reads."""
        if not self._record:
            return [Record(self.path, None)]
        others = [Record(self.path, name) for name in RECORDS if name != self._record]
        return [Record(self.path, self._record), *(other for other in others if other.kind and not self._reads(other))]

    def _reads(self, former: Record) -> bool:
        records = [former.name, *(f"{inner}/{name}" for inner in former.inner_folders() for name in RECORDS)]
        return any(name and self.is_input(name) for name in records)

    @cached_property
    def _former_folders(self) -> list[str]:
        return [*dict.fromkeys(name for former in self._formers() for name in former.inner_folders())]

    def _other_result(self, formers: Sequence[Record]) -> tuple[str, str] | None:
        """In words, what the folder holds and what of it would go, unless it is only an earlier one of this result."""
        others = [former for former in formers if former.kind and (former.kind != self._kind or self is not self._root)]
        if self._is_part or not others:
            return None
        files = [name for other in others for name in other.result_files() if self._is_removable(name, formers)]
        folders = [f"{name}/" for other in others for name in other.inner_folders()]
        going = [re.sub("/.*", "/", name) for name in files if not name.endswith((".qml", ".aux.xml"))]
        going = sorted({*going, *folders}, key=lambda name: (not name.endswith((".tif", "/")), name))
        kinds = " and ".join(dict.fromkeys(f"`{other.kind}`" for other in others))
        return (f"{self.path} holds the result of {kinds}", ", ".join(going)) if going else None

    def _clear_former_folders(self) -> None:
        staying = [inner.path for inner in self._inner]
        for name in self._former_folders:
            path = self.path / name
            if path.is_dir() and not any(map(path.samefile, staying)):  # the names may differ only in letter case
                self.inner(name, "run").publish()

    def _staying(self, formers: Sequence[Record], leaving: Collection[str]) -> dict[str, str]:
        """The checksums by which a later run knows the files that outlast their result."""
        known = {name: value for former in formers for name, value in former.checksums.items() if value}
        return {name: value for name, value in known.items() if name not in leaving and (self.path / name).exists()}

    def _stage_record(self, name: str, figures: dict[str, Any]) -> str:
        if written := {inner.path.name: inner._written for inner in self._inner if inner._written}:
            figures["summaries"] = written
        if self._notes:
            figures["notes"] = [*figures.get("notes", ()), *(note.record for note in self._notes)]
        text = json.dumps(figures, indent=2, ensure_ascii=False, allow_nan=False)
        (self.staging / name).write_text(text + "\n", "utf-8", "backslashreplace")
        return checksum(self.staging / name)

    def _change(self, owners: dict[str, Owner], sums: dict[str, str]) -> _Change:
        root = self._root.path

        def move(source: Path, target: Path, written: str | None = None) -> Move:
            return Move(source.relative_to(root).as_posix(), target.relative_to(root).as_posix(), written)

        leaving = [self.path / name for name in sorted(owners, key=lambda name: name not in RECORDS)]
        kept = [self.path / name for name, owner in owners.items() if owner is not Owner.COVERMAP]
        spares = {path: spare_name(path) for path in kept}
        return _Change(
            [move(path, spares.get(path, self._work / _FORMER / str(index))) for index, path in enumerate(leaving)],
            [move(self.staging / name, self.path / name, value) for name, value in sums.items()],
            spares,
            {path.parent for path in leaving} - {self.path},
        )

    def _carry_out(self) -> None:
        """The outermost folder has published last."""
        self._moves = [move for change in self._changes[::-1] for move in change.leaving]
        self._moves += [move for change in self._changes for move in change.arriving]
        move_all(self.path, self._moves, self.path / JOURNAL)
        for change in self._changes:
            for path, spare in change.spares.items():
                tell_kept(path, spare)
            for inner in change.emptied:
                with suppress(OSError):
                    inner.rmdir()  # if its last file went
        if self._kind not in (None, "diff"):
            with suppress(OSError):
                self.discard_tiles()

    def _tell(self, note: Note) -> None:
        """At once as a warning, and in the record, where nothing is left to do about it, as a note."""
        if note not in self._notes:
            self._notes.append(note)
            tell(note.message)

    def _without_taken(self, names: Sequence[str], formers: Sequence[Record]) -> list[str]:
        """Without the extras whose names the user has taken. A raster and its styles count as one."""
        extras = [name for name in names if _EXTRAS.fullmatch(name) and os.path.lexists(self.path / name)]
        taken = {name.partition(".")[0] for name in extras if self._record and self._is_users(name, formers)}
        return [name for name in names if name.partition(".")[0] not in taken]

    def _is_users(self, name: str, formers: Sequence[Record]) -> bool:
        if self.is_input(name) or self._owner(name, formers) is Owner.USER:
            return True
        return not (self.path / name).stat().st_size  # which may be replaced, but is not covermap's

    def _owners(self, names: Sequence[str], formers: Sequence[Record]) -> dict[str, Owner]:
        """Of the files that are in the way of these names, if all of them may go."""
        existing = [name for name in names if os.path.lexists(self.path / name)]
        for name in existing:
            if name not in self.revised:
                refuse_input(self.path / name, self.sources)
            if (self.path / name).is_dir():
                raise OutputError(f"{self.path / name} is a folder. Move it away, or choose another place with -o.")
        owners = {name: self._owner(name, formers) for name in existing}
        foreign = [name for name, owner in owners.items() if owner is Owner.USER]
        if foreign := [name for name in foreign if not self._record or _FIRST_NAMES.fullmatch(name)]:
            raise OutputError(
                f"{self.path} has {listed(foreign, 4)}, which covermap cannot tell that it wrote, and so does not "
                "replace even with --overwrite. Rename or move what is in the way, or choose another folder with -o."
            )
        if not self._overwrite and (other := self._other_result(formers)):
            raise OutputError(
                f"{other[0]}, and a folder holds one result. Choose another folder with -o, "
                f"or give --overwrite to remove these: {other[1]}."
            )
        if existing and not self._overwrite:
            raise OutputError(
                f"{self.path} already has {listed(existing, 4)}. "
                "Give --overwrite to replace them, or choose another folder with -o."
            )
        return owners

    def _owner(self, name: str, formers: Sequence[Record]) -> Owner:
        path, new = self.path / name, self.staging / name
        if name in self.revised:
            return Owner.SHARED
        owner = Owner.COVERMAP if self._is_sidecar(name) else _recorded_owner(name, formers)
        if owner is Owner.COVERMAP or not path.is_file():
            return owner
        if checksum(path) in (self.editable.get(name), new.is_file() and checksum(new)):
            return Owner.COVERMAP
        return Owner.SHARED if name in self.editable else owner

    def _is_removable(self, name: str, formers: Sequence[Record]) -> bool:
        path = self.path / name
        if not path.is_file() or self.is_input(name) or self.path.resolve() not in path.resolve().parents:
            return False
        return _recorded_owner(name, formers) is Owner.COVERMAP

    def _sidecars(self, names: Collection[str]) -> list[str]:
        beside = (name + ending for name in sorted(names) if name.endswith(".tif") for ending in _SIDECARS)
        return [name for name in beside if self._is_sidecar(name) and not self.is_input(name)]

    def _is_sidecar(self, name: str) -> bool:
        starts = next((starts for ending, starts in _SIDECARS.items() if name.endswith(f".tif{ending}")), None)
        if not (starts and (self.path / name).is_file()):
            return False
        with (self.path / name).open("rb") as file:
            return file.read(16).startswith(starts)


def _recorded_owner(name: str, formers: Sequence[Record]) -> Owner:
    listing = (former for former in formers if name == former.name or name in former.checksums)
    return next(listing, formers[0]).owner_of(name)


@contextmanager
def open_folder(path: Path, overwrite: bool, *, kind: str | None, reads: Iterable[object] = ()) -> Iterator[Folder]:
    """`kind` is one of `KINDS`, or None for files that are no result. `reads` are the command's inputs.

    Whatever an interrupted writer left half done is mended first.
    """
    if kind and (problem := name_problem(path)):
        raise OutputError(f"The results cannot be written to {path}: {problem}")
    folder = Folder(path, overwrite, kind)
    folder.sources.add(*reads)
    try:
        with _held(path, goes_if_empty=not os.path.lexists(path)), folder._open:
            folder.staging.mkdir()
            yield folder
    except OSError as error:
        state = "Earlier results are untouched."
        if folder.is_half_replaced():
            state = "The folder is left half replaced, and the next run into it mends it."
        raise OutputError(f"The results cannot be written to {path}: {cause_and_remedy(error, path)} {state}") from None


@contextmanager
def _held(path: Path, goes_if_empty: bool) -> Iterator[None]:
    """Locked, and tidied before and after."""
    try:
        with locked(path / WORK):
            _tidy(path)
            try:
                yield
            finally:
                with suppress(OSError):  # the result is in place, or an earlier error is the one to tell
                    _tidy(path)
    finally:
        if goes_if_empty:
            with suppress(OSError):
                path.rmdir()


def _tidy(path: Path) -> None:
    settle(path, path / JOURNAL)
    for inner in (path / name.name for name in (path / WORK / _INNER).glob("*")):
        if inner.is_dir():  # a kill leaves its lock there, and perhaps nothing else
            with suppress(OutputError), _held(inner, goes_if_empty=True):
                pass
    for name in (_STAGING, _FORMER, _INNER):
        if (path / WORK / name).exists():
            shutil.rmtree(path / WORK / name)
    (path / JOURNAL).with_suffix(".draft").unlink(missing_ok=True)
    remove_abandoned(path)
