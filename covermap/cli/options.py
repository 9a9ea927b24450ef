"""The options that commands share, and one for each key of a project file."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import click

from covermap.cli.console import Console
from covermap.cli.parsing import Setting, is_repeatable
from covermap.common.schema import specs
from covermap.engine.job.resources import Resources
from covermap.errors import InputError
from covermap.inputs.raw_settings import Key, option_keys

Callback = Callable[..., Any]
Written = TypeVar("Written")

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")
# The command is called with `console`.
quiet_option = click.option(
    "-q",
    "--quiet",
    "console",
    is_flag=True,
    callback=lambda _, __, quiet: Console(quiet),
    help="Print only warnings and errors.",
)


@dataclass(frozen=True)
class ResultFolder:
    """Where a command writes its result, and how."""

    path: Path
    overwrite: bool
    plot: bool
    console: Console

    def write(self, label: str, work: Callable[..., Written]) -> Written:
        """Under a progress bar with that label."""
        with self.console.progress(label) as progress:
            return work(self.path, overwrite=self.overwrite, plot=self.plot, progress=progress)

    def say_written(self, names: Iterable[str], more: str, summary: Mapping[str, Any]) -> None:
        """Pictures are named only if they were drawn."""
        files = ", ".join(name for name in names if self.plot or not name.endswith(".png"))
        self.console.say(f"Wrote {files} and {more} to {self.path} in {summary['timings_s']['total']:.1f} s.")


def folder_options(pictures: str, default: str | None = None) -> Callable[[Callback], Callback]:
    """The command is called with `folder`, a `ResultFolder`, and with `console`."""
    fallback: dict[str, Any] = {"default": default, "show_default": True} if default else {"required": True}
    output_option = click.option("-o", "--output", type=Path, metavar="DIR", help="Folder for the results.", **fallback)
    plot_option = click.option("--plot/--no-plot", default=True, help=f"Draw {pictures}.")

    def decorate(function: Callback) -> Callback:
        @wraps(function)
        def with_folder(output: Path, overwrite: bool, plot: bool, **others: Any) -> Any:
            return function(folder=ResultFolder(output, overwrite, plot, others["console"]), **others)

        return output_option(overwrite_option(plot_option(quiet_option(with_folder))))

    return decorate


def project_options(function: Callback) -> Callback:
    """Put this beneath `@click.command`. The command is called with `project`, a `Project`."""

    @wraps(function)
    def with_project(project_path: str | None, options: dict[str, Any], **others: Any) -> Any:
        from covermap.inputs.project_file import load_project

        project = load_project(project_path, **options)
        others.get("console", Console()).say(*project.remarks)
        return function(project=project, **others)

    return unread_project_options(with_project)


def unread_project_options(function: Callback) -> Callback:
    """Like `project_options`, but the command gets `project_path` and `options`: the options that were given.

    Hand them to `load_project`, `load_settings` or `project_text`.
    """

    @wraps(function)
    def with_options(**arguments: Any) -> Any:
        typed = {name: arguments.pop(f"_{name}") for name in option_keys()}
        given = {name: value for name, value in typed.items() if value not in (None, ())}
        console = arguments.get("console", Console())
        with console.downloads(), console.announcements():
            return function(options=given, **arguments)

    for key in reversed(option_keys().values()):
        _option(key)(with_options)
    return click.argument("project_path", metavar="[PROJECT]", required=False, type=click.Path())(with_options)


def table_options(name: str, what: str, example: str) -> Callable[[Callback], Callback]:
    """Options that begin with `--NAME-`, for a table other than the site list.

    The command is called with `NAME_table`, a dict of the fields of `TableOptions`.
    """
    helps = {
        "column": ("FIELD=HEADER", f"A column of {what}."),
        "ignore_column": ("HEADER", "One to leave unread."),
        "sheet": ("TEXT", "Sheet, layer or KML folder that holds it."),
        "encoding": ("TEXT", "Its encoding, if not Unicode or Windows-1252."),
        "crs": ("TEXT", "CRS of its x and y, such as EPSG:32632."),
    }

    def decorate(function: Callback) -> Callback:
        @wraps(function)
        def with_table(**arguments: Any) -> Any:
            table = {field: arguments.pop(f"{name}_{field}") for field in helps}
            table["column"] = _column_pairs(table["column"], f"--{name}-column", example)
            return function(**{f"{name}_table": table}, **arguments)

        for field, (metavar, text) in reversed(helps.items()):
            flag = f"--{name}-{field.replace('_', '-')}"
            click.option(flag, multiple=field.endswith("column"), metavar=metavar, help=text)(with_table)
        return with_table

    return decorate


places_options = table_options("at", "the places", "height_m=Pole")


def drive_test_options(function: Callback) -> Callback:
    """The command is called with `test_table`, `offset_db`, `noise_dbm` and `floor_dbm`."""
    for flag, text in (
        ("floor-dbm", "The test receiver's noise floor."),
        ("noise-dbm", "Use its SNR, above this noise level."),
        ("offset-db", "Added to each signal, as for RSRP."),
    ):
        click.option(f"--test-{flag}", flag.replace("-", "_"), type=float, metavar="X", help=text)(function)
    return table_options("test", "the drive test", "signal_dbm=RSRP")(function)


def basemap_options(function: Callback) -> Callback:
    tiles = "Tiles beneath the map, which the page fetches: street, satellite, or an address with {z}, {x} and {y}."
    click.option("--attribution", metavar="TEXT", help="The credit that the tiles at that address ask for.")(function)
    return click.option("--basemap", metavar="NAME|URL", help=tiles)(function)


def _column_pairs(items: tuple[str, ...], option: str, example: str) -> dict[str, str]:
    if bad := [item for item in items if "=" not in item]:
        raise InputError(f"{option} is '{bad[0]}', but must be written FIELD=HEADER, as in {example}.")
    pairs: dict[str, str] = {}
    for name, _, header in (item.partition("=") for item in items):
        if pairs.setdefault(name.strip(), header) != header:
            raise InputError(f"{option} sets '{name}' twice. Keep one.")
    return pairs


def _option(key: Key) -> Callable[[Callback], Callback]:
    # Values stay text: the loader converts them, so that options and files have the same rules and messages.
    if key.spec.kind == "flag":
        return click.option(f"{key.flag}/--no-{key.flag[2:]}", f"_{key.option}", default=None, cls=Setting)
    return click.option(key.flag, f"_{key.option}", multiple=is_repeatable(key), cls=Setting)


def resource_options(*names: str) -> Callable[[Callback], Callback]:
    """Options for those fields of `Resources`, or for all. The command is called with `resources`."""
    chosen = {name: spec for name, spec in specs(Resources).items() if name in names or not names}

    def decorate(function: Callback) -> Callback:
        @wraps(function)
        def with_resources(**arguments: Any) -> Any:
            given = {name: value for name in chosen if (value := arguments.pop(name)) is not None}
            return function(resources=Resources(**given), **arguments)

        for name, spec in reversed(chosen.items()):
            kind, metavar = {"integer": (int, "N"), "number": (float, "X"), "text": (str, "ADDRESS")}[spec.kind]
            flag = f"--{name.replace('_', '-')}"
            click.option(flag, type=kind, metavar="|".join(spec.choices) or metavar, help=spec.help)(with_resources)
        return with_resources

    return decorate
