"""Radio coverage maps from terrain, land cover and a list of sites.

The names in `__all__` are the public API. Everything else is private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from covermap.api import Coverage, compute, run
    from covermap.calibration import Calibration, calibrate
    from covermap.comparison.diff import diff
    from covermap.errors import BackendError, CovermapError, DownloadError, InputError, OutputError
    from covermap.exports import export
    from covermap.inputs.project_file import load_project
    from covermap.links import Link, link, profile_link
    from covermap.live import LiveMap, Snapshot
    from covermap.networks import Network, network
    from covermap.outputs.result import Result, open_result
    from covermap.places import Points, points
    from covermap.planning.optimisation import Optimised, optimise
    from covermap.planning.siting.write import Plan, plan
    from covermap.project.project import Project
    from covermap.project.settings import Raster
    from covermap.reports import report

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "api": ("Coverage", "compute", "run"),
    "calibration": ("Calibration", "calibrate"),
    "comparison.diff": ("diff",),
    "errors": ("BackendError", "CovermapError", "DownloadError", "InputError", "OutputError"),
    "exports": ("export",),
    "inputs.project_file": ("load_project",),
    "links": ("Link", "link", "profile_link"),
    "live": ("LiveMap", "Snapshot"),
    "networks": ("Network", "network"),
    "outputs.result": ("Result", "open_result"),
    "places": ("Points", "points"),
    "planning.optimisation": ("Optimised", "optimise"),
    "planning.siting.write": ("Plan", "plan"),
    "project.project": ("Project",),
    "project.settings": ("Raster",),
    "reports": ("report",),
}
__all__ = [
    "BackendError",
    "Calibration",
    "Coverage",
    "CovermapError",
    "DownloadError",
    "InputError",
    "Link",
    "LiveMap",
    "Network",
    "Optimised",
    "OutputError",
    "Plan",
    "Points",
    "Project",
    "Raster",
    "Result",
    "Snapshot",
    "calibrate",
    "compute",
    "diff",
    "export",
    "link",
    "load_project",
    "network",
    "open_result",
    "optimise",
    "plan",
    "points",
    "profile_link",
    "report",
    "run",
]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"covermap.{module}"), name)
    raise AttributeError(f"module 'covermap' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
