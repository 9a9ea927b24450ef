"""The thread that maps the newest plan. A newer edit gives up the work on an older one."""

import gc
import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from covermap.common.arrays import Progress
from covermap.engine.incremental.updater import MapState, Updater
from covermap.engine.job.prepare import Job
from covermap.engine.service.recorded import conditions_in_words
from covermap.errors import CovermapError, DownloadError, Notice, warnings_and_notes
from covermap.outputs.result import Headline, percent
from covermap.outputs.statistics.tiled_demand import CheckedRegions, TiledDemand
from covermap.outputs.summary import areas
from covermap.server.coverage import CHANGE, ShownMap
from covermap.server.plan import Plan

LONGEST_WAIT_S = 20.0  # of a page for news, after which it asks again
PREVIEW_HEAD_START_S = 0.1  # for drawing the first picture of an edit, before the fine map takes every core
_WAKE_EVERY_S = 0.2  # Windows hears Ctrl-C only between waits


@dataclass(frozen=True)
class Order:
    """What the page should show."""

    revision: int
    plan: Plan
    job: Job | None  # None if no mast is on the air
    layer: str | None
    saved: Plan
    saved_job: Callable[[], Job | None]
    notices: Callable[[], Iterable[Notice]]  # beside those of the map


@dataclass(frozen=True)
class _Mapped:
    plan: Plan
    state: MapState | None
    figures: dict[str, Any] | None  # None if it could not be mapped


class _NewerEditError(Exception):
    pass


class Mapper:
    """`run` is for the main thread, which hears Ctrl-C. The other methods are for the server's threads."""

    def __init__(self, updater: Updater, order: Order) -> None:
        self._updater, self._demand, self._regions = updater, TiledDemand(), CheckedRegions()
        self._order, self._done = order, -1
        self._write: Callable[[Progress], str] | None = None  # that waits for its turn
        self._may_pass = False  # whether what stopped the last map may be gone at another try
        self._saved: _Mapped | None = None
        self.shown = ShownMap(None, None, order.layer)
        self._status: dict[str, Any] = {"serial": 0, "revision": order.revision, "picture": None}
        self._changed, self._is_closed = threading.Condition(), False

    def order(self, order: Order) -> None:
        with self._changed:
            self._order = order
            self.tell(revision=order.revision)

    def write_later(self, write: Callable[[Progress], str]) -> None:
        """The writing of a result takes its turn with the maps, in the place of one that has not begun."""
        with self._changed:
            self._write = write
            self.tell(writing={"share": 0})

    def try_again(self) -> None:
        with self._changed:
            if self._may_pass:
                self._may_pass, self._done = False, -1
                self.tell(problem=None, settled=None)

    def tell(self, **news: Any) -> None:
        with self._changed:
            self._status = self._status | news | {"serial": self._status["serial"] + 1}
            self._changed.notify_all()

    def status(self, after: int) -> dict[str, Any]:
        """As soon as it is newer than the one with that serial."""
        with self._changed:
            self._changed.wait_for(lambda: self._status["serial"] != after or self._is_closed, LONGEST_WAIT_S)
            return self._status

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def run(self) -> None:
        while not self._is_closed:
            with self._changed:
                self._changed.wait_for(lambda: self._write or self._order.revision != self._done, _WAKE_EVERY_S)
                order, write = self._order, None
                if is_mapped := order.revision == self._done:
                    write, self._write = self._write, None
            if not is_mapped:
                self._attempt(order)
            elif write:
                self._write_result(write)

    def _attempt(self, order: Order) -> None:
        self._may_pass = False
        try:
            self._carry_out(order)
            self._done = order.revision
        except _NewerEditError:
            return
        except Exception as error:  # the page must stay, so that the edits can be undone or saved
            self._show(order, None, is_final=True)
            with self._changed:
                self._done, self._may_pass = order.revision, isinstance(error, DownloadError)
                problem = f"{words_of(error)} Reloading this page tries again." if self._may_pass else words_of(error)
                self.tell(problem=problem, figures=None, warnings=[], notes=[], settled=order.revision)
        gc.collect(1)  # work that was given up leaves cycles that hold large arrays

    def _write_result(self, write: Callable[[Progress], str]) -> None:
        shown = -1

        def tell(**news: object) -> None:
            with self._changed:
                if not self._write:  # or the page waits for that one
                    self.tell(writing=news)

        def report(share: float) -> None:
            nonlocal shown
            if shown != (shown := int(50 * share)):
                tell(share=share)

        try:
            tell(done=write(report))
        except Exception as error:
            tell(problem=words_of(error))

    def _carry_out(self, order: Order) -> None:
        head_start_s = PREVIEW_HEAD_START_S

        def show_preview(preview: MapState) -> None:
            nonlocal head_start_s
            self._show(order, preview, is_final=False)
            with self._changed:
                self._changed.wait_for(lambda: self._order is not order, head_start_s)
            head_start_s = 0

        state = self._map(order, order.job, show_preview)
        self._show(order, state, is_final=True)
        figures, notices = self._figures(state)
        if order.plan == order.saved:
            self._saved = _Mapped(order.saved, state, figures)
        is_compared = bool(self._saved and self._saved.plan == order.saved)
        before = self._saved.figures if self._saved and is_compared else None
        self.tell(figures=figures, before=before, figured=order.revision, problem=None)
        self._give_way(order)
        warnings, notes = warnings_and_notes([*(state.notices if state else ()), *notices, *order.notices()])
        self.tell(warnings=[own.message for own in warnings], notes=[own.message for own in notes])
        if not is_compared:
            self._map_saved(order)
        if order.layer == CHANGE and self._saved and self.shown.saved is not self._saved.state:
            self._show(order, state, is_final=True)
        self.tell(settled=order.revision)

    def _map_saved(self, order: Order) -> None:
        """It was edited before its first map was done."""
        mapped = _Mapped(order.saved, None, None)
        with suppress(CovermapError):
            state = self._map(order, order.saved_job(), None)
            mapped = replace(mapped, state=state, figures=self._figures(state)[0])
        self._saved = mapped
        self.tell(before=mapped.figures)
        self._map(order, order.job, None)  # from which the next edit will start

    def _map(self, order: Order, job: Job | None, preview: Callable[[MapState], None] | None) -> MapState | None:
        return self._updater.update(job, preview, lambda _: self._give_way(order)) if job else None

    def _give_way(self, order: Order) -> None:
        if self._order is not order or self._is_closed:
            raise _NewerEditError

    def _show(self, order: Order, state: MapState | None, is_final: bool) -> None:
        saved = self._saved.state if self._saved and self._saved.plan == order.saved else state
        self.shown = shown = ShownMap(state, state if order.plan == order.saved else saved, order.layer)
        done, pending = (len(state.fine.tiles), len(state.fine.pending)) if state else (0, 0)
        share = done / (done + pending) if pending else 1.0
        picture = {"serial": self._status["serial"], "revision": order.revision, "isFinal": is_final, "share": share}
        self.tell(picture=picture, legend=shown.legend())

    def _figures(self, state: MapState | None) -> tuple[dict[str, Any], list[Notice]]:
        """The headline of `run`, and its demand."""
        if not state:
            return {"coveredKm2": 0, "wholeKm2": 0, "percent": None, "coveredDemand": 0}, []
        summary: dict[str, Any] = state.fine.job.judged_by | areas(state.totals) | {"warnings": []}
        headline = Headline.of(summary)
        figures = {
            "coveredKm2": headline.covered_km2,
            "wholeKm2": headline.whole_km2,
            "percent": headline.percent,
            "isOfLand": headline.sea_km2 > 0,
            "meaning": conditions_in_words(summary),
        }
        notices: list[Notice] = []
        try:
            if demand := self._demand.figures(state.fine):
                share = percent(demand.covered / demand.total)
                figures |= {"coveredDemand": demand.covered, "totalDemand": demand.total, "demandPercent": share}
                notices += demand.notices
            notices += self._regions.notices(state.fine.job)
        except CovermapError as error:
            notices.append(Notice("demand-extent", f"covermap run would refuse this plan: {error}"))
        return figures, notices


def words_of(error: Exception) -> str:
    if isinstance(error, CovermapError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Raise the size of a cell, or lower the radius."
    logging.getLogger("covermap").error("A fault of covermap", exc_info=error)
    return "This is a fault of covermap, whose terminal has the details. Your edits are kept."
