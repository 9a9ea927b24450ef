"""The `covermap` command. A subcommand's module is imported only when it is used."""

import atexit
import errno
import importlib
import io
import os
import sys
from typing import Any

import click

from covermap import __version__
from covermap.cli.process import leave, preload_gdal, set_up_process
from covermap.errors import CovermapError

INTERRUPTED = 130  # the exit status that shells give to Ctrl-C
# Each is the function `command` in the module of that name.
COMMANDS = (
    "demo",
    "run",
    "serve",
    "link",
    "points",
    "network",
    "calibrate",
    "plan",
    "optimise",
    "diff",
    "export",
    "report",
    "check",
    "init",
    "antenna",
    "models",
    "backends",
    "benchmark",
)


class _Results(io.FileIO):
    """A failure is one plain error. What is left in the buffer is then dropped."""

    failed = False

    def write(self, content: Any, /) -> int:
        try:
            return len(content) if self.failed else super().write(content)
        except OSError as error:
            self.failed = True
            self.fail(error)
            return len(content)

    def fail(self, error: OSError) -> None:
        # As after `| head`, which click ends quietly. On Windows a closed pipe is an invalid argument.
        if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE))
        raise click.ClickException(f"The standard output cannot be written: {error.strerror}. Send it elsewhere.")


class _Messages(_Results):
    def fail(self, error: OSError) -> None:
        """The work matters more than what is said about it."""


def guard_streams() -> None:
    """The standard streams may be closed, full, or unable to show a name."""
    # A closed stream's number would go to the next file that is opened, and GDAL would print into that file.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for descriptor, name, kind in ((1, "stdout", _Results), (2, "stderr", _Messages)):
        stream = getattr(sys, name)
        if stream is None or (stream is getattr(sys, f"__{name}__") and not stream.isatty()):
            raw, encoding = kind(descriptor, "w", closefd=False), stream.encoding if stream else "utf-8"
            stream = io.TextIOWrapper(io.BufferedWriter(raw), encoding, line_buffering=True)
            setattr(sys, name, stream)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no error


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        from covermap.cli.parsing import add_help

        if cmd_name not in COMMANDS:
            return None
        return add_help(importlib.import_module(f"covermap.cli.{cmd_name}").command)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        from covermap.cli.parsing import check_repeats

        name, command, arguments = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            if name == "run":
                preload_gdal()  # while the project is read
            check_repeats(command, arguments, ctx)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except CovermapError as error:
            from covermap.cli.console import printable

            raise click.ClickException(printable(str(error))) from error
        except click.UsageError as error:
            if "extra argument" not in error.message:
                raise
            remedy = "A value has no spaces, as in --site 50.45,11.46, and a glob needs quotes."
            raise click.UsageError(f"{error.message}. {remedy}", error.ctx) from None
        except KeyboardInterrupt:
            resumes = " The same command carries on from any finished tiles." if ctx.invoked_subcommand == "run" else ""
            click.echo(f"\nStopped.{resumes}", err=True)
            sys.exit(INTERRUPTED)
        except MemoryError:
            raise click.ClickException("The memory ran out. Lower --memory-gb, or raise --resolution-m.") from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="covermap")
def cli() -> None:
    """Radio coverage maps from terrain, land cover and a list of sites. Start with `covermap demo`."""


def main() -> None:
    set_up_process()
    guard_streams()
    try:
        cli(sys.argv[1:], prog_name="covermap")
    except SystemExit as ending:
        if ending.code == INTERRUPTED:
            os._exit(INTERRUPTED)  # Ctrl-C must not wait for threads that are still inside GDAL
        if isinstance(ending.code, int):
            atexit.register(leave, ending.code)
        raise
