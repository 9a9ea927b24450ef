"""The results that a folder holds: their kinds, their files, and the folders within that belong to them."""

import csv
import json
import math
import re
from functools import cached_property
from pathlib import Path
from typing import Any

from covermap.common.lazy import regex
from covermap.engine.service.layers import LAYERS
from covermap.outputs.storage import ownership
from covermap.outputs.storage.ownership import COMPARISON, DIFF, SOFTWARE, SUMMARY, Owner, checksum, is_inside
from covermap.terrain.rasters.files import is_own_raster

# By the kind of result, which is the command that writes it: its record, and a file by which it is known without that.
KINDS = {
    "optimise": (SUMMARY, "changes.csv"),
    "plan": (SUMMARY, "plan.csv"),
    "run": (SUMMARY, "best_server.qml"),
    "points": (SUMMARY, "points.qml"),
    "network": (SUMMARY, "links.qml"),
    "run --by": (COMPARISON, "comparison.csv"),
    "diff": (DIFF, "change.qml"),
}
RECORDS = (SUMMARY, COMPARISON, DIFF)
REPORT = "report.html"
OPTIMISE_FOLDERS = ("before", "comparison")
_LAYER = "|".join(LAYERS)
# By record, the names that its files can have.
_NAMES = {
    SUMMARY: regex(
        rf"({_LAYER}|relief|relief_(water|buildings)|plan_change|sectors/\d+(-[^\W_]+)*)\.(tif|qml)|(coverage|coverage_({_LAYER}))\.png"
        r"|(servers|neighbours|holes|regions|buildings|plan|changes|sites|points|lines|gaps|network|links|nodes|hops)"
        r"\.(csv|geojson|qml|png)"
    ),
    COMPARISON: regex(r"comparison\.csv"),
    DIFF: regex(r"(change|difference|server_change)\.(tif|qml|png)"),
}
# The files of a result that have no mark, or had none while records had no checksums.
_UNMARKED = regex(
    r"(servers|holes|regions|plan|chosen)\.csv|(coverage|plan|change)\.png|sites\.geojson|chosen\.toml|summary\.json"
)
# Records without checksums list neither these files of `plan` nor those of `diff`.
_UNLISTED = {
    "plan": ("chosen.csv", "chosen.toml"),
    "before": ("change.tif", "change.qml", "change.tif.aux.xml", "change.png"),
}
_COPYING_S = 0.05  # between the writing, or the copying, of two small files


class Record:
    """What the JSON file of a folder's result says of the files there. That of another program says nothing."""

    def __init__(self, folder: Path, name: str | None) -> None:
        self._folder, self.name = folder, name
        self.content = content = _read_record(folder / name) if name else {}
        listed = content.get("files", _UNLISTED["before"]) if content else ()
        self.files = [file for file in listed if is_inside(file)]
        unlisted = [file for key, names in _UNLISTED.items() if key in content for file in names]
        self.checksums: dict[str, str | None] = dict.fromkeys([*self.files, *unlisted]) | {
            file: value for file, value in content.get("checksums", {}).items() if is_inside(file)
        }

    @cached_property
    def kind(self) -> str | None:
        """None if the folder has no such result."""
        kinds = [kind for kind, (record, _) in KINDS.items() if record == self.name]
        if self.content:
            if self.name == SUMMARY and self.inner_folders():  # 0.2.0 left those of `optimise` beside a later result
                return "optimise"
            stated = (kind for kind in kinds if kind in self.content or kind == self.content.get("kind"))
            return next(stated, "run" if self.name == SUMMARY else kinds[0])
        if self.name == COMPARISON:
            return kinds[0] if self.inner_folders() else None
        if not _seems_own(self._folder / ("relief.tif" if self.name == SUMMARY else "change.tif")):
            return None
        return next((kind for kind in kinds if _seems_own(self._folder / KINDS[kind][1])), None)

    def result_files(self) -> list[str]:
        """The record first. Where that was moved away or damaged, the files that have the names of a result's."""
        if not (self.name and self.kind):
            return []
        files = [self.name, *self.files]
        if not self.content:
            paths = sorted([*self._folder.iterdir(), *self._folder.glob("sectors/*")])
            names = (path.relative_to(self._folder).as_posix() for path in paths)
            files = list(filter(_NAMES[self.name].fullmatch, names))
        is_reported = self.name == SUMMARY or not (self._folder / SUMMARY).exists()  # `report` takes that first
        return [*files, REPORT] if is_reported else files

    def inner_folders(self) -> list[str]:
        """Those that were written with this result, unless another command has since written there."""
        written = self.content.get("summaries")
        if not isinstance(written, dict):
            if self.name == COMPARISON:
                return self._folders_in_table()
            return self._folders_of_optimise() if self.name == SUMMARY else []
        return [
            name
            for name, value in written.items()
            if (path := self._inner_folder(name))
            if value in ([checksum(path / record) for record in RECORDS if (path / record).is_file()] or [value])
        ]

    def owner_of(self, name: str) -> Owner:
        path = self._folder / name
        if name == self.name and self.content:
            return Owner.COVERMAP
        if not path.is_file():
            return Owner.USER
        if written := self.checksums.get(name):
            return Owner.COVERMAP if checksum(path) == written else Owner.SHARED
        owner = Owner.COVERMAP if ownership.has_stamp(path) else ownership.owner_of(path)
        if owner is Owner.COVERMAP or not _UNMARKED.fullmatch(name):
            return owner
        if self.name and name in self.checksums:  # listed without a checksum, so the dates must tell
            later_s = path.stat().st_mtime - (self._folder / self.name).stat().st_mtime
            return Owner.COVERMAP if later_s <= _COPYING_S else Owner.SHARED
        maps = (self._folder / "signal.tif", self._folder / "relief.tif")
        damaged = self.name == SUMMARY and not self.content and any(map(is_own_raster, maps))
        return Owner.SHARED if damaged else owner

    def _inner_folder(self, name: str) -> Path | None:
        path = self._folder / name
        return path if re.fullmatch(r"[\w-]+", name) and path.is_dir() and not path.is_symlink() else None

    def _folders_in_table(self) -> list[str]:
        """For a record of `--by` that is gone."""
        if not _seems_own(table := self._folder / "comparison.csv"):
            return []
        try:
            with table.open(newline="", encoding="utf-8-sig") as file:
                areas_km2 = {row["folder"]: float(row["covered_area_km2"]) for row in csv.DictReader(file)}
            return [
                name
                for name, area_km2 in areas_km2.items()
                if (path := self._inner_folder(name))
                if math.isclose(_read_record(path / SUMMARY).get("covered_area_km2", area_km2), area_km2)
            ]
        except (ValueError, KeyError, TypeError, csv.Error):
            return []

    def _folders_of_optimise(self) -> list[str]:
        """For a record that is gone, or of 0.2.0, which did not list them. Their own figures show if they belong."""
        paths = [self._folder / name for name in OPTIMISE_FOLDERS]
        was_optimised = "optimised.csv" in self.checksums or (not self.content and self.kind == "optimise")
        if not was_optimised or not all(map(self._inner_folder, OPTIMISE_FOLDERS)):
            return []
        before, figures = _read_record(paths[0] / SUMMARY), _read_record(paths[1] / DIFF)
        try:
            if Path(figures["before"]["folder"]) != Path(figures["after"]["folder"], paths[0].name):
                return []
            is_compared = math.isclose(figures["area_km2"]["before"], before["covered_area_km2"], rel_tol=1e-4)
        except (KeyError, TypeError):
            return []
        return [*OPTIMISE_FOLDERS] if is_compared else [paths[1].name]


def _seems_own(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0 and ownership.owner_of(path) is not Owner.USER


def _read_record(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text("utf-8-sig")) if path.is_file() else None
    except (ValueError, RecursionError):
        return {}
    if not isinstance(content, dict):
        return {}
    shapes = ({"format", "version", "grid", "covered_from_dbm", "files"}, {"before", "after", "area_km2", "grid"})
    is_own = content.get("program") == SOFTWARE or any(content.keys() >= keys for keys in shapes)
    sound = isinstance(content.get("files", []), list) and isinstance(content.get("checksums", {}), dict)
    return content if is_own and sound else {}
