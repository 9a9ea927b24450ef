"""Work spread over threads, with the calling thread left free to answer Ctrl-C and to show how far the work is.

Only the main thread hears Ctrl-C. It passes that on to its `Workers`, and they to theirs: every wait here raises
`CancelledError` on a thread whose work has been given up, and other long work calls `end_if_given_up`.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar
from functools import cache
from itertools import chain
from typing import Any, Self, TypeVar

from covermap.common.arrays import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")
REPORT_EVERY_S = 0.1

# Of the `Workers` that this thread belongs to, and of those that started them.
_given_up: ContextVar[tuple[threading.Event, ...]] = ContextVar("given_up", default=())


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def part_of(progress: Progress, start: float, size: float) -> Progress:
    """The progress of one part of a larger work."""
    return lambda share: progress(start + size * share)


def end_if_given_up() -> None:
    if any(event.is_set() for event in _given_up.get()):
        raise CancelledError


def own_thread(purpose: str) -> ThreadPoolExecutor:
    """The one thread for all work of a kind, whose library would set up each further thread anew."""
    return _own_thread(purpose, os.getpid())


@cache
def _own_thread(purpose: str, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, purpose)


@cache
def _idle_threads(process: int) -> list[ThreadPoolExecutor]:
    """They outlast their work, because GDAL and PROJ take longer to set up a thread than to read a piece on it."""
    return []


def _start(work: Callable[[], Result]) -> Future[Result]:
    """On the thread that was last at work, or on a new one if none is idle."""
    idle = _idle_threads(os.getpid())
    try:
        thread = idle.pop()
    except IndexError:
        thread = ThreadPoolExecutor(1)

    def work_then_rest() -> Result:
        try:
            return work()
        finally:
            idle.append(thread)

    return thread.submit(work_then_rest)


class Workers:
    """Each work that is submitted starts at once on a thread, and is given up if the `with` block ends before it.

    After Ctrl-C they are not waited for, since one may be inside a library for long, unless they can be told to `stop`.
    """

    def __init__(self, *, stop: Callable[[], None] | None = None) -> None:
        self._ended, self._stop, self._working = threading.Event(), stop, set[Future[Any]]()

    def submit(self, work: Callable[..., Result], *arguments: object) -> Future[Result]:
        context = Context()
        context.run(_given_up.set, (*_given_up.get(), self._ended))
        future = _start(lambda: context.run(work, *arguments))
        self._working.add(future)
        future.add_done_callback(self._working.discard)  # or its result would be held until the end
        return future

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._ended.set()
        if error and self._stop:
            self._stop()
        if self._stop or not isinstance(error, KeyboardInterrupt):
            wait(self._working.copy())


def result_of(future: Future[Result], meanwhile: Callable[[], None] = lambda: None) -> Result:
    """In short waits, since Windows hears Ctrl-C only between them."""
    while not wait([future], REPORT_EVERY_S).done:
        end_if_given_up()
        meanwhile()
    return future.result()


def pause(seconds: float) -> None:
    until_s = time.monotonic() + seconds
    while (left_s := until_s - time.monotonic()) > 0:
        end_if_given_up()
        time.sleep(min(left_s, REPORT_EVERY_S))


def in_threads(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    progress: Progress = lambda _: None,
    stop: Callable[[], None] | None = None,
) -> list[Result]:
    """`work` on every item, in order. On any exception the rest is dropped, and `stop` hurries what is under way."""
    numbered, results = list(enumerate(items)), dict[int, Result]()
    waiting = iter(numbered)

    def take_turns() -> None:
        for index, item in waiting:
            end_if_given_up()
            results[index] = work(item)

    with Workers(stop=stop) as workers:
        pending = {workers.submit(take_turns) for _ in numbered[:threads]}
        while pending:
            end_if_given_up()
            done, pending = wait(pending, REPORT_EVERY_S, FIRST_EXCEPTION)
            for future in done:
                future.result()
            progress(len(results) / len(numbered))
    return [results[index] for index, _ in numbered]


def in_stretches(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Like `in_threads`, but a thread takes neighbouring items, and the results come in any order.

    One that has finished its stretch helps with the longest of the others, from the far end.
    """
    threads = min(threads, len(items))
    stretches = [deque(items[len(items) * n // threads : len(items) * (n + 1) // threads]) for n in range(threads)]

    def items_for(own: deque[Item]) -> Iterator[Item]:
        with suppress(IndexError):
            while True:
                end_if_given_up()
                yield own.popleft() if own else max(stretches, key=len).pop()

    return list(chain(*in_threads(lambda own: [work(item) for item in items_for(own)], stretches, threads)))


class Meter:
    """How much is being downloaded. The downloading threads call `listener`, one at a time, when a number changes.

    `announce` is told of a wait that has no measure, such as a compiler's, by any thread.
    """

    def __init__(self) -> None:
        self.received_bytes = self.expected_bytes = self.requests = 0  # the requests that are under way
        self.listener: Callable[[], None] = lambda: None
        self.announce: Callable[[str], None] = lambda _: None
        self._lock = threading.Lock()

    def expect(self, more_bytes: int) -> None:
        self.expected_bytes = max(self.expected_bytes, self.received_bytes) + more_bytes

    def count(self, received_bytes: int = 0, requests: int = 0) -> None:
        with self._lock:
            self.received_bytes += received_bytes
            self.requests += requests
            with suppress(OSError):  # a log that cannot be written is no fault of the download
                self.listener()

    @contextmanager
    def request(self) -> Iterator[None]:
        try:
            self.count(requests=1)
            yield
        finally:
            self.count(requests=-1)


meter = Meter()
