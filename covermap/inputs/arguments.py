"""What programs pass to the public functions."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec, SupportsFloat, TypeVar

from covermap.common.arrays import Progress
from covermap.errors import InputError
from covermap.project.project import Project

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
_PATH = (str, os.PathLike), "Give its path, as text or a Path."
_LEVELS = ("bands", "contours")
# By an argument's name, its types and the remedy for any other.
_TYPES: dict[str, tuple[Any, str]] = {
    "project": (Project, "Make a Project with load_project first."),
    "folder": _PATH,
    "path": _PATH,
    "project_file": _PATH,
    "progress": (Callable, "Give a function that takes the finished share."),
    "preview": (Callable, "Give a function that takes a Snapshot."),
    "measurements": ((os.PathLike, Iterable), "Give a file's path, or a list of dicts."),
    "column": (Mapping, "Give a dict of fields and their headers."),
    "min_area_km2": (SupportsFloat, "Give a number."),
    "ignore_column": (Iterable, "Give a list of headers."),
    **dict.fromkeys(_LEVELS, (Iterable, "Give a list of numbers.")),
    **dict.fromkeys(("layer", "basemap", "encoding"), (str, "Give its name as text.")),
}


class _Stopped(BaseException):
    """Carries an error of `progress` past the handlers that would take it for one of a disk or a library."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def public(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Refuses an argument of the wrong type by name, and lets what `progress` raises come out as itself."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        call = signature.bind(*args, **kwargs)
        for name, value in call.arguments.items():
            is_optional = signature.parameters[name].default is not inspect.Parameter.empty
            if name in _TYPES and not (is_optional and _stands_for_none(value)):
                types, remedy = _TYPES[name]
                if not isinstance(value, types) or (name in _LEVELS and isinstance(value, str)):
                    raise InputError(f"The argument `{name}` is of type {type(value).__name__}. {remedy}")
        if callable(progress := call.arguments.get("progress")):
            call.arguments["progress"] = _carrying(progress)
        try:
            return function(*call.args, **call.kwargs)
        except _Stopped as stopped:
            error = stopped.error
        raise error

    return checked


def _stands_for_none(value: object) -> bool:
    return value is None or (isinstance(value, bool | list | tuple) and not value)


def _carrying(progress: Progress) -> Progress:
    def report(share: float) -> None:
        try:
            progress(share)
        except Exception as error:
            raise _Stopped(error) from None

    return report
