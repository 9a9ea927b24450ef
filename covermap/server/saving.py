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
from covermap.errors import InputError, Notice, OutputError
from covermap.inputs.project_file import load_project, project_path
from covermap.inputs.sites.selection import divide
from covermap.outputs.storage.atomic import locked, partial_folder, rename
from covermap.outputs.storage.folder import open_folder
from covermap.outputs.storage.ownership import checksum, seal, spare_name
from covermap.outputs.storage.single_file import cause_and_remedy
from covermap.planning.outcome import chosen_project_text, relative_path
from covermap.project.project import Project
from covermap.server.history import Journal
from covermap.server.plan import Plan, PlanReader
from covermap.server.site_list import write_plan

FOLDER, PROJECT, SITES, MAPS = "planned", "planned.toml", "planned.csv", "maps"
_EDITS, _UNSAVED = ".covermap-edits", "unsaved.csv"


class InTheWayError(OutputError):
    """Saving would replace something that this page has not written. The user may allow that."""


@dataclass(frozen=True)
class PlanFolder:
    path: Path
    work: Path  # holds the two files below
    settings: str  # the text of `base`

    @property
    def base(self) -> Path:
        return self.work / "settings.toml"

    @property
    def journal(self) -> Journal:
        return Journal(self.work / "edits.jsonl", self.path.resolve().parent)

    def restore(self) -> None:
        """The user may have cleared the folder away while the page was open."""
        if self.base.exists():
            return
        try:
            self.work.mkdir(parents=True, exist_ok=True)
            self.base.write_text(self.settings, "utf-8", "backslashreplace")
        except OSError as error:
            with suppress(OSError):
                self.base.unlink()
            raise _cannot_keep(error, self.path) from None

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
            write_plan(folder.staging / SITES, plan, self.path)
            text = chosen_project_text(str(self.base), reader.options_of(plan, layer), self.path, SITES)
            (folder.staging / PROJECT).write_text(text, "utf-8", "backslashreplace")
            seal(folder.staging / PROJECT)
            written = {name: checksum(folder.staging / name) for name in (PROJECT, SITES)}
            folder.publish()
        return written

    def set_aside(self, plan: Plan, cause: str) -> Notice:
        """Keep edits that the page cannot go on from, as a project of their own. No file is replaced."""
        try:
            with partial_folder(self.path) as partial:
                write_plan(draft := partial / _UNSAVED, plan, self.path)
                alike = [path for path in sorted(self.path.glob("unsaved*.csv")) if checksum(path) == checksum(draft)]
                sites = alike[0] if alike else _free(self.path / _UNSAVED)
                if not alike:
                    rename(draft, sites)
            text, project = self._project_text(plan, sites.name), sites.with_suffix(".toml")
            if not (project.is_file() and project.read_text("utf-8", "replace") == text):
                (project := _free(project)).write_text(text, "utf-8", "backslashreplace")
        except OSError as error:
            raise _cannot_keep(error, self.path) from None
        facts = f"{cause}, which were not saved. The sites with those edits are in {sites}."
        return Notice("edits-set-aside", facts, f"To go on from them, open the project {project}.")

    def _project_text(self, plan: Plan, sites: str) -> str:
        """With the plan's settings, unless they clash with a changed project."""
        with suppress(InputError):
            return chosen_project_text(str(self.base), plan.options, self.path, sites)
        return chosen_project_text(str(self.base), {}, self.path, sites)

    def _is(self, name: str, own: Mapping[str, str]) -> bool:
        return (self.path / name).is_file() and checksum(self.path / name) == own.get(name)


@dataclass(frozen=True)
class ResultWriter:
    """Does to the saved project what `run` and `report` would."""

    folder: Path
    resources: Resources
    by: str | None
    plot: bool
    own: set[Path] = field(default_factory=set)  # the maps that it has written, or has been allowed to

    @property
    def maps(self) -> Path:
        return self.folder / MAPS

    @property
    def has_maps(self) -> bool:
        """What an interrupted run left is hidden, and is none."""
        return self.maps.is_dir() and any(not path.name.startswith(".") for path in self.maps.iterdir())

    def check(self, project: Project | None) -> None:
        """Refuse a --by that `run` would."""
        if project and self.by is not None:
            divide(project.own_by_id, self.by)

    def refuse_other_maps(self, overwrite: bool) -> None:
        if self.has_maps and not (overwrite or self.maps in self.own):
            raise InTheWayError(f"{self.maps} already holds a result, which will be replaced.")

    def claim(self) -> Project:
        """The project that was just saved, for `write`. By the time of that, it may be saved again."""
        self.own.add(self.maps)
        return load_project(self.folder / PROJECT)

    def write(self, project: Project, make_room: Callable[[float], None], progress: Progress) -> Path:
        """Returns the report's page. `make_room` is told the gigabytes that this will take."""
        from covermap.engine.tiling.run import DividedRun, Run
        from covermap.outputs.comparison import write_comparison
        from covermap.outputs.write import write_result
        from covermap.reports import report

        maps = self.maps
        run = Run(project, self.resources) if self.by is None else DividedRun(project, self.resources, self.by)
        make_room(run.schedule.memory_gb)
        if isinstance(run, DividedRun):
            write_comparison(run, maps, overwrite=True, plot=self.plot, progress=part_of(progress, 0, 0.8))
        else:
            write_result(run, maps, overwrite=True, plot=self.plot, progress=part_of(progress, 0, 0.8))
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
    work = folder / _EDITS / sha256(os.fsencode(_identity(folder, path, options))).hexdigest()[:16]
    made = [place for place in (work.parent, folder) if not os.path.lexists(place)]
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(work))
        except OSError as error:
            raise _cannot_keep(error, folder) from None
        except OutputError:
            remedy = "Use that one, or choose another folder with -o."
            raise OutputError(f"Another covermap serve has this plan open in {folder}. {remedy}") from None
        own = PlanFolder(folder, work, chosen_project_text(path, options, work, SITES))
        try:
            own.base.unlink(missing_ok=True)  # that of a server which was killed
            own.restore()
            yield own
        finally:
            with suppress(OSError):
                own.base.unlink()
            stack.close()
            for place in made:
                with suppress(OSError):
                    place.rmdir()


def _identity(folder: Path, path: str | None, options: Mapping[str, object]) -> str:
    """What tells one plan from another: its files, or else its terrain. Those beside `folder` may move with it."""
    terrain = options.get("dem")
    sources = [source for source in (path and project_path(path), options.get("sites")) if source]
    sources = sources or [terrain[0] if isinstance(terrain, list | tuple) else terrain]
    names = []
    for source in map(str, sources):
        if not os.path.lexists(source):  # a name such as copernicus, a URL or a glob
            names.append(source)
        elif Path(source).resolve().is_relative_to(folder.resolve().parent):
            names.append(relative_path(Path(source), folder))
        else:
            names.append(os.path.realpath(source))
    return "\0".join(names)


def _free(path: Path) -> Path:
    return spare_name(path) if os.path.lexists(path) else path


def _cannot_keep(error: OSError, folder: Path) -> OutputError:
    problem = cause_and_remedy(error, folder)
    return OutputError(f"The planner cannot keep its edits in {folder}: {problem} -o names another folder.")
