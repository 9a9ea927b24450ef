"""The planner's folder: the saved project and its site list, their maps, and the edits that are not saved yet."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from covermap.common.arrays import Progress
from covermap.common.threads import part_of
from covermap.engine.job.resources import Resources
from covermap.errors import InputError, OutputError
from covermap.inputs.project_file import load_project, project_path
from covermap.outputs.storage.atomic import locked
from covermap.outputs.storage.folder import open_folder
from covermap.outputs.storage.ownership import checksum, seal
from covermap.outputs.storage.single_file import cause_and_remedy
from covermap.planning.outcome import chosen_project_text, write_site_list
from covermap.server.plan import Plan, PlanReader

FOLDER, PROJECT, SITES, MAPS = "planned", "planned.toml", "planned.csv", "maps"
_EDITS = ".covermap-edits"


class InTheWayError(OutputError):
    """Saving would replace something that this page has not written. The user may allow that."""


@dataclass(frozen=True)
class PlanFolder:
    path: Path
    work: Path  # holds the two files below

    @property
    def base(self) -> Path:
        return self.work / "settings.toml"

    @property
    def journal(self) -> Path:
        return self.work / "edits.jsonl"

    def save(
        self, plan: Plan, layer: str | None, reader: PlanReader, own: Mapping[str, str], overwrite: bool
    ) -> dict[str, str]:
        """Returns the checksums of the files. Only those with the checksums `own`, of the last time, are lost."""
        if not (project := reader.project(plan, layer)):
            raise InputError("No mast is on the air, so there is nothing to run. Add one, or switch one on.")
        others = [name for name in (PROJECT, SITES) if os.path.lexists(self.path / name) and not self._is(name, own)]
        if others and not overwrite:
            names = " and ".join(others)
            raise InTheWayError(f"{self.path} already has {names}. What is there will be kept under another name.")
        with open_folder(self.path, True, kind=None, reads=[project]) as folder:
            folder.revised = set(others)
            folder.editable = {name: own.get(name) for name in (PROJECT, SITES)}
            off = {sector_id for sector_id, entry in plan.entries.items() if not entry.on}
            write_site_list(folder.staging / SITES, list(reader.sectors(plan).values()), self.path, off)
            text = chosen_project_text(str(self.base), reader.options_of(plan, layer), self.path, SITES)
            (folder.staging / PROJECT).write_text(text, "utf-8", "backslashreplace")
            seal(folder.staging / PROJECT)
            written = {name: checksum(folder.staging / name) for name in (PROJECT, SITES)}
            folder.publish()
        return written

    def _is(self, name: str, own: Mapping[str, str]) -> bool:
        return (self.path / name).is_file() and checksum(self.path / name) == own.get(name)


@dataclass(frozen=True)
class ResultWriter:
    """Does to the saved project what `run` and `report` would."""

    folder: Path
    resources: Resources
    by: str | None
    plot: bool
    own: set[Path] = field(default_factory=set)  # the maps that it has written

    def refuse_other_maps(self, overwrite: bool) -> None:
        maps = self.folder / MAPS
        if not (overwrite or maps in self.own) and maps.is_dir() and any(maps.iterdir()):
            raise InTheWayError(f"{maps} already holds a result, which will be replaced.")

    def write(self, make_room: Callable[[float], None], progress: Progress) -> Path:
        """Returns the report's page. `make_room` is told the gigabytes that this will take."""
        from covermap.engine.tiling.run import DividedRun, Run
        from covermap.outputs.comparison import write_comparison
        from covermap.outputs.write import write_result
        from covermap.reports import report

        project, maps = load_project(self.folder / PROJECT), self.folder / MAPS
        run = Run(project, self.resources) if self.by is None else DividedRun(project, self.resources, self.by)
        make_room(run.schedule.memory_gb)
        if isinstance(run, DividedRun):
            write_comparison(run, maps, overwrite=True, plot=self.plot, progress=part_of(progress, 0, 0.8))
        else:
            write_result(run, maps, overwrite=True, plot=self.plot, progress=part_of(progress, 0, 0.8))
        self.own.add(maps)
        return report(maps, overwrite=True)


def usual_folder(path: str | None) -> Path:
    """Beside the project, or that of a project which the planner saved."""
    if path is None:
        return Path(FOLDER)
    file = project_path(path)
    return file.parent if file.name == PROJECT else file.parent / FOLDER


@contextmanager
def open_plan_folder(folder: Path, path: str | None, options: Mapping[str, object]) -> Iterator[PlanFolder]:
    """Each project or site list has edits of its own there. With no edits, nothing is left behind."""
    sources = [path, options.get("sites")] if path or options.get("sites") else [_terrain_of(options)]
    identity = "\0".join(os.path.realpath(str(source)) for source in sources if source)
    work = folder / _EDITS / sha256(os.fsencode(identity)).hexdigest()[:16]
    made = [place for place in (work.parent, folder) if not os.path.lexists(place)]
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(work))
            own = PlanFolder(folder, work)
            own.base.write_text(chosen_project_text(path, options, work, SITES), "utf-8", "backslashreplace")
        except OSError as error:
            problem = cause_and_remedy(error, folder)
            raise OutputError(f"The planner cannot keep its edits in {folder}: {problem} Give -o FOLDER.") from None
        except OutputError:
            remedy = "Use that one, or choose another folder with -o."
            raise OutputError(f"Another covermap serve has this plan open in {folder}. {remedy}") from None
        try:
            yield own
        finally:
            own.base.unlink(missing_ok=True)
            stack.close()
            for place in made:
                with suppress(OSError):
                    place.rmdir()


def _terrain_of(options: Mapping[str, object]) -> str:
    """What tells one plan without files from another: its terrain."""
    terrain = options.get("dem")
    return str(terrain[0] if isinstance(terrain, list | tuple) else terrain)
