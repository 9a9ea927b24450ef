"""The plan behind the page: it takes edits one at a time, and answers what the page asks of it."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from covermap.common.arrays import Progress
from covermap.engine.incremental.updater import Updater
from covermap.engine.job.prepare import Job, prepare, with_rasters_checked
from covermap.engine.job.resources import Resources
from covermap.engine.service.conditions import without_interference
from covermap.errors import CovermapError, InputError, Notice
from covermap.project.project import Project, with_receivers
from covermap.project.settings import LAYERS
from covermap.server import paths, views
from covermap.server.coverage import CHANGE
from covermap.server.edits import Edited, Editor, refuse_too_many, typed
from covermap.server.ground import GroundMap
from covermap.server.history import resume
from covermap.server.mapper import Mapper, Order
from covermap.server.opening import Opened
from covermap.server.plan import Entry, Plan, PlanReader
from covermap.server.saving import PROJECT, PlanFolder, ResultWriter
from covermap.server.settings import values_of

SHOWN_LAYERS = ("signal", "best_server", CHANGE, *LAYERS)
_LONGEST_SAVE_S = 30.0


@dataclass(frozen=True)
class Offers:
    """What the command line has added to the project."""

    antennas: Sequence[str] = ()  # full paths
    lists: paths.Lists = paths.Lists()
    overwrite: bool = False


class Planner:
    def __init__(
        self, opened: Opened, folder: PlanFolder, resources: Resources, writer: ResultWriter, offers: Offers
    ) -> None:
        refuse_too_many(len(opened.plan.entries))
        writer.check(opened.project)
        self._opened, self.folder, self._writer, self.offers = opened, folder, writer, offers
        self._reader, self._updater = PlanReader(folder.base), Updater(resources)
        settings, legend = self._reader.configured(opened.plan)
        self._terrain = self._updater.opened(settings.sections["terrain"], legend)
        self.ground = GroundMap(self._terrain)
        # Single paths are no work for a GPU, which is left to the thread that maps.
        self._for_paths = Resources(
            backend="numpy" if resources.backend == "numpy" else "auto", threads=resources.threads
        )
        self._layer: str | None = None
        self._job = self._first_job()
        self._history, self.own_notices = resume(opened.plan, values_of(settings), folder.journal, folder.set_aside)
        self._take_up_edits()
        used = (entry.cells.get("pattern") for plan in (opened.plan, self.plan) for entry in plan.entries.values())
        files = filter(None, (*used, opened.site_defaults.get("pattern"), *offers.antennas))
        self.antennas = [*dict.fromkeys(map(os.path.realpath, files))]
        self.own_notices += self._updater.backend_notices
        self._lasting_notices = [*self.own_notices, *self._of_the_files()]
        self.revision = 0
        self._editing, self._tracing, self._saving = threading.Lock(), threading.Lock(), threading.Lock()
        self.mapper = Mapper(self._updater, self._order())

    @property
    def plan(self) -> Plan:
        return self._history.plan

    @property
    def is_saved(self) -> bool:
        return self.plan == self._history.saved

    @property
    def backend(self) -> str:
        return f"{self._updater.backend.name} ({self._updater.backend.describe()})"

    @property
    def credits(self) -> list[str]:
        land_cover = self._terrain.land_cover
        return [*self._terrain.dem.credits, *(land_cover.credits if land_cover else ())]

    def _first_job(self) -> Job | None:
        """The terminal refuses what `run` would, and in its words, which name the rows of the list."""
        try:
            if job := self._job_of(self._opened.plan):
                with_rasters_checked(job)
        except InputError:
            if self._opened.project:
                prepare(self._opened.project)
            raise
        return job

    def _take_up_edits(self) -> None:
        self.was_resumed = self.plan != self._opened.plan
        try:
            self._job = self._job_of(self.plan) if self.was_resumed else self._job
        except InputError as error:
            cause = f"{error} So the page cannot go on from its last edits"
            if self.plan.entries:
                self.own_notices.append(self.folder.set_aside(self.plan, cause))
            self._history.do(self._opened.plan)
            self.was_resumed = False

    def _of_the_files(self) -> list[Notice]:
        """What was said when they were read, and will not be said again of the plan."""
        again = [*self._reader.notices(self._opened.plan), *(self._job.project.notices if self._job else ())]
        again += self._reader.configured(self._opened.plan).settings.notices
        own = [
            notice
            for notice in self._opened.notices
            if not any(other.code == notice.code and notice.remedy.endswith(other.remedy) for other in again)
        ]
        return [replace(notice, facts=f"When the files were read: {notice.facts}") for notice in own]

    def whole(self) -> dict[str, Any]:
        """All that the page shows of the plan."""
        self.mapper.try_again()
        with self._editing:
            return self._view(None)

    def close(self) -> None:
        """A save that is under way may finish."""
        self.mapper.close()
        if self._saving.acquire(timeout=_LONGEST_SAVE_S):
            self._saving.release()

    def edit(self, request: object) -> dict[str, Any]:
        """What changes on the page. An edit is refused, and changes nothing, unless `run` would take its result."""
        with self._editing:
            self.folder.restore()
            before, history, edited = self.plan, self._history, Edited(self.plan)
            match request:
                case {"do": "layer", "name": str(name)} if name in SHOWN_LAYERS:
                    self._job, self._layer = self._job_of(before, name), name
                case {"do": "undo" | "redo" as step}:
                    if plan := history.to_undo if step == "undo" else history.to_redo:
                        self._go_back_to(plan, history.undo if step == "undo" else history.redo)
                case {"do": "start-over"}:
                    self._go_back_to(self._opened.plan, partial(history.do, self._opened.plan))
                    self.was_resumed = False
                case _:
                    edited = self._editor().apply(request)
                    if edited.plan == before:
                        return self._view(before) | {"since": self.revision, "message": edited.message}
                    job, gesture = self._job_of(edited.plan, self._layer), _gesture_of(request)
                    history.do(edited.plan, gesture)
                    self._job = job
            return self._announce(before) | {"message": edited.message, "mast": edited.mast}

    def save(self, with_maps: bool, overwrite: bool) -> dict[str, Any]:
        with self._editing, self._saving:
            self.folder.restore()
            overwrite, writer = overwrite or self.offers.overwrite, self._writer
            if with_maps:
                writer.refuse_other_maps(overwrite)
            layer, own, was_saved = self._own_layer(self._layer), self._history.written, self.is_saved
            self._history.mark_saved(self.folder.save(self.plan, layer, self._reader, own, overwrite))
            message = f"Saved as {self.folder.path / PROJECT}, which covermap run takes."
            answer = self._announce(self.plan)
            if with_maps:
                self.mapper.write_later(partial(self._write_maps, writer.claim()))
            elif not was_saved and (writer.has_maps or writer.own):
                message += f" The maps in {writer.maps} are of an earlier plan."
            return answer | {"message": message}

    def _write_maps(self, project: Project, progress: Progress) -> str:
        page = self._writer.write(project, self._updater.make_room, progress)
        return f"The maps are in {page.parent}, and the report is {page}."

    def link(self, request: Mapping[str, object]) -> dict[str, Any]:
        """An end is a mast, a sector's id, or a place. Without a start, it is the sector that serves."""
        with self._editing:
            job, start, end = self._job, request.get("from"), request.get("to")
            if isinstance(start, Mapping) and "lat" in start:
                job, start = self._with_mast_at(start, end), {"id": max(self.plan.entries, default=0) + 1}
            if not job:
                raise InputError("No mast is on the air. Add one, or choose Two points.")
            ids = list(job.sectors) if start is None else self._ids(job, start)
            if isinstance(end, Mapping) and "lat" in end:
                place = self._editor().on_terrain(typed("lat", end["lat"]), typed("lon", end.get("lon")))
                to: tuple[float, float] | list[int] = place["lat"], place["lon"]
                if end.get("heightM") not in (None, ""):
                    job = self._updater.prepare(with_receivers(job.project, height_m=typed("height_m", end["heightM"])))
            else:
                to = self._ids(job, end)
        with self._tracing:
            return paths.link_view(job, ids, to, self._for_paths, request.get("size"))

    def _with_mast_at(self, start: Mapping[str, Any], end: object) -> Job:
        """One that is tried there, with the radio that a new mast would get and an antenna that sends all round."""
        editor = self._editor()
        cells = editor.all_round(editor.on_terrain(typed("lat", start["lat"]), typed("lon", start.get("lon"))), start)
        entries = self.plan.entries if isinstance(end, Mapping) and "lat" not in end else {}
        tried = {max(self.plan.entries, default=0) + 1: Entry(0, cells)}
        project = self._reader.project(Plan({**entries, **tried}, self.plan.options))
        assert project
        return self._updater.prepare(without_interference(project))

    def _ids(self, job: Job, end: object) -> list[int]:
        match end:
            case {"mast": int(mast)}:
                ids = list(self.plan.masts.get(mast, ()))
            case {"id": int(sector_id)}:
                entry = self.plan.entries.get(sector_id)
                ids = list(self.plan.masts[entry.mast]) if entry else [sector_id]
            case _:
                ids = []
        if not (ids := [sector_id for sector_id in ids if sector_id in job.sectors]):
            raise InputError("That mast is not on the air. Switch it on, or choose another.")
        return ids

    def overlay(self, name: str) -> dict[str, Any]:
        job, lists = self._job, self.offers.lists
        if not job:
            raise InputError("No mast is on the air. Add one, or switch one on.")
        with self._tracing:
            if name == "links":
                return paths.links_view(job, self._for_paths)
            if name == "places" and lists.places:
                return paths.places_view(job, lists.places, self._for_paths)
            if name == "drive-test" and lists.drive_test:
                return paths.drive_test_view(job, lists.drive_test, self._terrain, self._for_paths)
        raise InputError("There is no such list. Name it on the command line, with --at or --drive-test.")

    def _editor(self) -> Editor:
        return Editor(self.plan, self._job, self._reader, self._terrain.dem, self._opened, self.antennas)

    def _go_back_to(self, plan: Plan, record: Callable[[], None]) -> None:
        try:
            job, layer = self._job_of(plan, self._layer), self._layer
        except CovermapError:  # the layer that is shown may need a setting that the other plan lacks
            job, layer = self._job_of(plan), None
        record()
        self._job, self._layer = job, layer

    def _job_of(self, plan: Plan, layer: str | None = None) -> Job | None:
        self._reader.configured(plan, self._own_layer(layer))  # which checks the settings, even with no sites
        project = self._reader.project(plan, self._own_layer(layer))
        return self._updater.prepare(project) if project else None

    @staticmethod
    def _own_layer(layer: str | None) -> str | None:
        """If it is one that a project has to ask for."""
        return layer if layer in LAYERS else None

    def _announce(self, before: Plan) -> dict[str, Any]:
        self.revision += 1
        self.mapper.order(self._order())
        return self._view(before) | {"since": self.revision - 1}

    def _order(self) -> Order:
        plan, saved = self.plan, self._history.saved

        def saved_job() -> Job | None:
            with self._editing:
                return self._job_of(saved)

        notices = partial(self._notices, plan)
        return Order(self.revision, plan, self._job, self._layer, saved, saved_job, notices)

    def _notices(self, plan: Plan) -> list[Notice]:
        return [*self._reader.notices(plan), *self._lasting_notices]

    def _view(self, before: Plan | None) -> dict[str, Any]:
        history = self._history
        return {
            "revision": self.revision,
            "masts": views.masts(self.plan, before, self._job, self.antennas),
            "settings": values_of(self._reader.configured(self.plan).settings),
            "layer": self._layer,
            "canUndo": history.to_undo is not None,
            "canRedo": history.to_redo is not None,
            "isSaved": self.is_saved,
            "wasResumed": self.was_resumed,
        }


def _gesture_of(request: object) -> str | None:
    gesture = request.get("gesture") if isinstance(request, Mapping) else None
    return None if gesture is None else str(gesture)[:40]
