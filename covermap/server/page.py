"""The planner's page, with Leaflet and its own scripts within it, so that the server has no file to hand out."""

from dataclasses import dataclass
from pathlib import Path

from covermap.outputs.colours.palettes import title_of
from covermap.outputs.pictures import towns
from covermap.reports.basemap import NAMES, Basemap, choose_basemap
from covermap.reports.parts import asset, leaflet, policy, template
from covermap.server.coverage import CHANGE
from covermap.server.planner import SHOWN_LAYERS, Planner
from covermap.server.saving import PROJECT
from covermap.server.settings import CHOICES, OWN_PRESET

_PACKAGE = "covermap.server"
_SHARED_SCRIPTS = ("drawing.js", "readout.js")
_SCRIPTS = ("server.js", "ground.js", "coverage.js", "masts.js", "forms.js", "paths.js", "status.js", "main.js")


@dataclass(frozen=True)
class Page:
    html: str
    policy: str


def page_of(planner: Planner, title: str, basemap: Basemap | None) -> Page:
    """With a `basemap`, it begins with that. The others are asked for only when the user chooses one."""
    basemaps = {name.capitalize(): choose_basemap(name, None) for name in NAMES}
    if basemap and basemap not in basemaps.values():
        basemaps["Your own"] = basemap
    offered = {name: own for name, own in basemaps.items() if own}
    styles = leaflet("leaflet.css") + asset("common.css") + asset("planner.css", _PACKAGE)
    own_scripts = [*map(asset, _SHARED_SCRIPTS), *(asset(name, _PACKAGE) for name in _SCRIPTS)]
    scripts, lists = [leaflet("leaflet.js"), "\n".join(own_scripts)], planner.offers.lists
    html = template("planner.html.jinja", _PACKAGE).render(
        title=title,
        styles=styles,
        scripts=scripts,
        layers={name: "Gained and lost" if name == CHANGE else title_of(name) for name in SHOWN_LAYERS},
        choices=CHOICES,
        own_preset=OWN_PRESET,
        antennas=[Path(path).name for path in planner.antennas],
        basemaps={name: own == basemap for name, own in offered.items()},
        lists={"places": lists.places is not None, "drive-test": lists.drive_test is not None},
        saved_as=str(planner.folder.path / PROJECT),
        backend=planner.backend,
        data={
            "ground": planner.ground.described(),
            "credits": [*planner.credits, towns.CREDIT],
            "basemaps": {
                name: {"url": own.url, "credit": own.attribution, "mostZoom": own.most_zoom}
                for name, own in offered.items()
            },
        },
    )
    origins = " ".join(dict.fromkeys(own.origin for own in offered.values()))
    allowed = f"img-src 'self' data: {origins}", "connect-src 'self'", "frame-ancestors 'none'"
    return Page(html.encode(errors="replace").decode(), policy(scripts, styles, *allowed))
