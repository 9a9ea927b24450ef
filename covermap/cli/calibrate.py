"""`covermap calibrate`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from covermap.cli.console import Console, printable
from covermap.cli.options import (
    drive_test_options,
    json_option,
    overwrite_option,
    quiet_option,
    resource_options,
    unread_project_options,
)
from covermap.engine.job.resources import Resources
from covermap.errors import InputError, counted

if TYPE_CHECKING:
    from covermap.calibration import Calibration


@click.command("calibrate", short_help="Tune a project to a drive test.")
@click.option(
    "-o", "--output", type=Path, metavar="FILE.toml", help="The tuned project. Without it nothing is written."
)
@json_option
@click.option("--skip-unknown", is_flag=True, help="Leave out the rows of sites that the project lacks.")
@drive_test_options
@click.option("--plot/--no-plot", default=True, help="Draw the fit beside the tuned project.")
@overwrite_option
@quiet_option
@resource_options("backend")
@unread_project_options
@click.argument("measurements", metavar="MEASUREMENTS", required=False, type=click.Path())
def command(
    project_path: str | None,
    measurements: str | None,
    options: dict[str, Any],
    resources: Resources,
    output: Path | None,
    as_json: bool,
    plot: bool,
    overwrite: bool,
    console: Console,
    test_table: dict[str, Any],
    **reading: Any,
) -> None:
    """Fit a project's [tuning] to measurements.

    MEASUREMENTS is a table with site, lat, lon, and signal_dbm, path_loss_db or snr_db. It may also have
    rx_height_m and rx_gain_dbi.

    \b
      covermap calibrate project.toml drive.csv -o tuned.toml
      covermap run tuned.toml --layers probability -o maps
    """
    from covermap.calibration import calibrate
    from covermap.calibration.files import Files
    from covermap.inputs.project_file import load_project

    if measurements is None:  # the options may stand for the project
        project_path, measurements = None, project_path
    if measurements is None or measurements.lower().endswith(".toml"):
        raise InputError("Give the project, then the measurements: covermap calibrate project.toml drive.csv")
    files = Files(output, plot, overwrite) if output else None
    if files:
        files.check(Path(measurements))
    project = load_project(project_path, **options)
    console.say(*project.remarks)
    reading |= test_table
    with console.progress("Calibrating") as progress:
        calibration = calibrate(project, measurements, backend=resources.backend, progress=progress, **reading)
    if files:
        files.write(calibration, project_path, options)
    console.say(*calibration.remarks)
    click.echo(json.dumps(calibration.summary, indent=2) if as_json else printable("\n".join(_report(calibration))))
    console.warn(calibration.notices, with_notes=True)
    console.say(f"Wrote {', '.join(map(str, files.paths))}." if files else "Give -o tuned.toml to keep the tuning.")


def _report(calibration: "Calibration") -> Iterator[str]:
    summary, tuning, legend = calibration.summary, calibration.project.tuning, calibration.project.legend
    nearest_km, furthest_km = summary["distance_km"]
    own = ("clutter_db", "built_up_db") if "clutter_db" in calibration.options else ("diffraction_weight",)
    values = {
        "intercept_db": f"{tuning.intercept_db:+.2f}",
        "slope_db": f"{tuning.slope_db:+.2f}",
        **{name: f"{calibration.options[name]:.2f}" for name in own},
        **{
            f"offset of {code} {legend.classes[int(code)].name if legend else ''}"[:35]: f"{offset_db:+.2f}"
            for code, offset_db in tuning.clutter_offsets_db.items()
        },
        "shadowing_db": f"{tuning.shadowing_db:.2f}",
        "rule_version": str(tuning.rule_version),
    }
    errors = {"before": calibration.before, "after": calibration.after, "held out": calibration.held_out}
    rows, points = counted(calibration.rows, "row"), counted(summary["points"], "point")
    sectors = f"{counted(len(summary['sectors']), 'sector')} at {nearest_km:.2f} to {furthest_km:.2f} km"
    yield f"Used {summary['rows_used']:,} of {rows}, as {points} from {sectors}.\n"
    yield f"{'Predicted minus measured signal, dB':<36}{'mean':>7}{'std':>7}{'RMS':>7}"
    yield from (f"{name:<36}{e.mean_db:>+7.1f}{e.std_db:>7.1f}{e.rms_db:>7.1f}" for name, e in errors.items())
    yield f"On ground that was not visited, expect up to the worst block's {calibration.worst_block_rms_db:.1f} dB RMS."
    yield ""
    yield from (f"{name:<36}{value:>7}" for name, value in values.items())
