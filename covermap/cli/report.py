"""`covermap report`."""

from pathlib import Path
from typing import Any

import click

from covermap.cli.console import Console
from covermap.cli.options import basemap_options, overwrite_option, quiet_option


@click.command("report", short_help="Write one web page to hand on.")
@click.argument("folder", type=Path, metavar="DIR")
@click.option("-o", "--output", type=Path, metavar="FILE", help="The page to write. Default: report.html in DIR.")
@click.option("--title", metavar="TEXT", help="Its heading.")
@basemap_options
@overwrite_option
@quiet_option
def command(folder: Path, output: Path | None, console: Console, **choices: Any) -> None:
    """Write the result in DIR as one web page, with a map to explore, the statistics and the settings.

    That of plan, optimise or diff leads with what is gained, and that of run --by sets the groups side by side.
    The page needs no other file, and without --basemap no network.

    \b
      covermap report maps
      covermap report maps -o valley.html --title "Valley network, phase 1"
      covermap report maps --basemap satellite
    """
    from covermap.reports import report
    from covermap.reports.basemap import choose_basemap

    path = report(folder, output, **choices)
    tiles = choose_basemap(choices["basemap"], choices["attribution"])
    console.warn(tiles.notices if tiles else ())
    console.say(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB). Open it in a web browser.")
