"""`covermap serve`."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from covermap.cli.console import Console
from covermap.cli.options import (
    basemap_options,
    drive_test_options,
    places_options,
    quiet_option,
    resource_options,
    unread_project_options,
)
from covermap.cli.process import suit_a_long_life
from covermap.engine.job.resources import Resources
from covermap.errors import InputError, counted

if TYPE_CHECKING:
    from covermap.server.opening import Opened
    from covermap.server.paths import Lists


@click.command("serve", short_help="Plan on a map in your browser.")
@click.option("-o", "--output", type=Path, metavar="DIR", help="Folder to save in. [default: planned]")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="[default: 8765, or any that is free]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@click.option("--at", type=Path, metavar="FILE", help="Places to show, as for points.")
@click.option("--drive-test", type=Path, metavar="FILE", help="Measurements to show, as for calibrate.")
@click.option("--antennas", type=Path, metavar="DIR", help="Pattern files to choose from.")
@basemap_options
@places_options
@drive_test_options
@click.option("--by", metavar="COLUMN", help="Write one result for each value of this column.")
@click.option("--plot/--no-plot", default=True, help="Draw coverage.png with the result.")
@click.option("--overwrite", is_flag=True, help="Save over another plan without asking.")
@quiet_option
@resource_options()
@unread_project_options
def command(
    project_path: str | None, options: dict[str, Any], resources: Resources, console: Console, **choices: Any
) -> None:
    """Add and drag masts on a map, see their coverage at once, and save a project that run takes.

    \b
      covermap serve project.toml
      covermap serve --dem copernicus --clutter worldcover --preset meshtastic
    """
    from covermap.reports.basemap import choose_basemap
    from covermap.server.app import listening, serving
    from covermap.server.opening import open_plan
    from covermap.server.page import page_of
    from covermap.server.planner import Offers, Planner
    from covermap.server.saving import ResultWriter, open_plan_folder, usual_folder

    basemap = choose_basemap(choices["basemap"], choices["attribution"])
    opened = open_plan(project_path, options)
    console.say(*(opened.project.remarks if opened.project else ()))
    offers = Offers(_antennas(choices["antennas"]), _lists(opened, choices), choices["overwrite"])
    output = choices["output"] or usual_folder(project_path)
    writer = ResultWriter(output, resources, choices["by"], choices["plot"])
    with listening(choices["port"]) as listener, open_plan_folder(output, project_path, options) as folder:
        planner = Planner(opened, folder, replace(resources, workers=None, scheduler=None), writer, offers)
        console.warn([*opened.notices, *planner.own_notices])
        page = page_of(planner, Path(project_path).resolve().name if project_path else "New plan", basemap)
        suit_a_long_life()
        with serving(planner, page, listener) as address:
            console.say(f"Backend: {planner.backend}.")
            console.say(f"The plan has {counted(len(planner.plan.masts), 'mast')}. Save writes it into {output}.")
            console.say("The planner is at this address, until you press Ctrl-C here:")
            click.echo(address)
            if not choices["no_browser"]:
                _open_in_browser(address)
            try:
                planner.mapper.run()
            finally:
                if not planner.is_saved:
                    console.say("\nSome edits are not saved as a project. The same command carries on from them.")


def _lists(opened: "Opened", choices: Mapping[str, Any]) -> "Lists":
    """Rows that cannot be used are left out, with a warning on the page."""
    from covermap.inputs.drives.reader import drive_test_table, read_drive_test
    from covermap.inputs.places import read_places
    from covermap.places.api import table_options
    from covermap.server.paths import Lists

    places = drive_test = None
    if choices["at"]:
        places = read_places(choices["at"], opened.receiver, table_options(**choices["at_table"]), skip_bad_rows=True)
    if choices["drive_test"]:
        if not opened.project:
            raise InputError("A drive test names the sites that it has measured, but there are none. Give --sites.")
        table, levels = drive_test_table(**choices["test_table"]), ("offset_db", "noise_dbm", "floor_dbm")
        drive_test = read_drive_test(choices["drive_test"], opened.project, table, True, *map(choices.get, levels))
    return Lists(places, drive_test)


def _antennas(folder: Path | None) -> list[str]:
    from covermap.inputs.sites.fields import SITE_COLUMNS

    if folder is None:
        return []
    endings = SITE_COLUMNS["pattern"].endings
    files = sorted(path for path in folder.glob("*") if path.suffix.lower() in endings)
    if not files:
        raise InputError(f"--antennas is {folder}, but must be a folder with files that end in {', '.join(endings)}.")
    return list(map(str, files))


def _open_in_browser(address: str) -> None:
    """Without a screen, Python would start a text browser in this terminal."""
    import threading
    import webbrowser

    if sys.platform != "linux" or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER", "WSL_DISTRO_NAME"))
    ):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
