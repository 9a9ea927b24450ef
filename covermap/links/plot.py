"""A link drawn from the side. The earth is curved, so that the ray is straight."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from covermap.common.arrays import Floats
from covermap.errors import InputError
from covermap.links.figures import Figures
from covermap.links.geometry import survey_of
from covermap.links.route import Route
from covermap.links.text import obstacle, sight
from covermap.outputs.storage.single_file import write_file
from covermap.physics.buildings import building_heights_m
from covermap.physics.clearance import CLEAR_SHARE, fresnel_radius_m
from covermap.physics.link import Plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
SIZE_IN = (12.0, 6.0)
INK, FAINT, RAY, EDGE, BLOCKED = "#22303c", "#66737f", "#1667b8", "#d9730d", "#d1342f"
SOIL, ROCK, BULGE, TREES, WALLS = "#dccdb0", "#7d6846", "#b9a47f", "#5f9e62", "#7b8491"


def picture_format(path: Path) -> str:
    if (name := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"The plot {path} is not a kind of picture that covermap draws. End it in .png, .svg or .pdf.")
    return name


def write_plot(link: Figures, route: Route, path: Path, overwrite: bool) -> None:
    write_file(path, picture(draw(link, route), picture_format(path)), overwrite, [route.project])


def picture(figure: "Figure", file_format: str) -> bytes:
    from covermap.outputs.pictures.charts import saved

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # a name in another script
        return saved(figure, file_format)


def draw(link: Figures, route: Route) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=SIZE_IN, dpi=130)
    axes = figure.add_axes((0.065, 0.19, 0.915, 0.67))
    _Side(axes, link, route).draw(0.05)
    axes.set_xlabel("Distance, km", color=FAINT)
    axes.set_ylabel("Height above sea level plus the bulge, m", color=FAINT)
    figure.legend(loc="lower center", ncols=5, frameon=False, fontsize=9, labelcolor=INK, bbox_to_anchor=(0.52, 0.005))
    figure.text(0.065, 0.94, title_of(link, route), fontsize=14, weight="bold", color=INK, parse_math=False)
    figure.text(0.065, 0.895, "  ·  ".join(facts_of(link, route)), fontsize=9.5, color=FAINT)
    return figure


def draw_strip(link: Figures, route: Route, width_in: float, height_in: float, dpi: float) -> "Figure":
    """Low and wide, for a page that has the title and the facts beside it."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), dpi=dpi)
    left, bottom, right = 0.7 / width_in, 0.28 / height_in, 1 - 2.35 / width_in
    axes = figure.add_axes((left, bottom, right - left, 0.97 - bottom))
    _Side(axes, link, route).draw(0.22 / height_in)
    spare = 0.55 / ((right - left) * width_in - 1.1)  # of the path's length: 0.55 inches for the heights of its ends
    axes.set_xlim(-spare * link.distance_km, (1 + spare) * link.distance_km)
    axes.xaxis.set_major_formatter(lambda km, _: f"{km:g} km" if km >= 0 else "")
    axes.yaxis.set_major_formatter("{x:g} m")
    style = {"frameon": False, "fontsize": 8.5, "labelcolor": INK, "labelspacing": 0.3, "handlelength": 1.5}
    figure.legend(loc="center left", bbox_to_anchor=(right, 0.5), **style)
    return figure


def title_of(link: Figures, route: Route) -> str:
    name = link.sector if len(link.sector) <= 60 else f"{link.sector[:57]}..."
    place = link.rx_sector[:60] if link.rx_sector else route.to and f"{route.to[0]:.5f}, {route.to[1]:.5f}"
    return f"{name} to {place}" if place else f"Profile from {name}"


def facts_of(link: Figures, route: Route) -> list[str]:
    facts = [f"{link.distance_km:.2f} km", f"{link.frequency_mhz:g} MHz", sight(link)]
    basis = "by diffraction" if link.rule == "diffraction" else link.model
    facts += [f"path loss {link.path_loss_db:.1f} dB ({basis})"]
    if link.signal_dbm is not None:
        back_db = link.reverse.margin_db if link.reverse else link.uplink_margin_db
        margin_db = min(way_db for way_db in (link.margin_db, back_db) if way_db is not None)
        margin = "margin" if back_db is None else "two-way margin"
        field_dbuv_m = link.field_strength_dbuv_m
        level = f"signal {link.signal_dbm:.1f} dBm" if field_dbuv_m is None else f"{field_dbuv_m:.1f} dBµV/m"
        facts += [level, f"{margin} {margin_db:+.1f} dB"]
        if link.sinr_db is not None:
            facts.append(f"SINR {link.sinr_db:.1f} dB" + ("" if route.reception.has_sinr else ": too low"))
    return facts


class _Side:
    def __init__(self, axes: "Axes", link: Figures, route: Route) -> None:
        self.axes, self.link, self.route = axes, link, route
        self.k_factor, profile = route.physics.settings.effective_k_factor, route.path.profile
        self.km = profile.fraction * link.distance_km
        self.bulge_m = survey_of(route, self.k_factor, link.rx_height_m).bulge_m[0]
        self.ground_m = profile.ground_m[0] + self.bulge_m
        self.canopy_m = None if route.canopy_m is None else route.canopy_m + self.bulge_m
        self.others_m = {
            clearance.k_factor: profile.ground_m[0] + survey_of(route, clearance.k_factor, link.rx_height_m).bulge_m[0]
            for clearance in link.clearances
            if clearance.k_factor != self.k_factor
        }
        # Closer together at the ends, where the ellipse turns.
        self.beam_km = link.distance_km * (1 - np.cos(np.linspace(0, np.pi, 301))) / 2
        self.radius_m = fresnel_radius_m(profile.length_m, self.beam_km / link.distance_km, link.frequency_mhz)
        self.edge_km = np.array([0, *(edge.distance_km for edge in link.edges), link.distance_km])
        self.edge_m = self.ray_m(self.edge_km, route.path_end_m)
        self.edge_m[1:-1] += [edge.above_ray_m for edge in link.edges]
        tops_m = [self.ground_m, self.ray_m(self.beam_km) + self.radius_m, self.edge_m, *self.others_m.values()]
        high_m = max(top_m.max() for top_m in (*tops_m, self.ground_m if self.canopy_m is None else self.canopy_m))
        low_m = profile.ground_m.min()
        span_m = max(high_m - low_m, 1)
        self.bottom_m, self.top_m = low_m - 0.08 * span_m, high_m + 0.16 * span_m

    def ray_m(self, km: Floats, rx_height_m: float | None = None) -> Floats:
        link = self.link
        ends_m = link.ground_m + link.height_m, link.rx_ground_m + link.rx_roof_m + (rx_height_m or link.rx_height_m)
        return np.asarray(np.interp(km, (0, link.distance_km), ends_m))

    def draw(self, line_share: float) -> None:
        """A line of text takes that share of the height."""
        self.terrain()
        self.cover()
        self.beam()
        self.edges()
        self.marks(line_share)
        axes, distance_km = self.axes, self.link.distance_km
        axes.set(xlim=(-0.06 * distance_km, 1.06 * distance_km), ylim=(self.bottom_m, self.top_m))
        axes.ticklabel_format(useOffset=False)
        axes.tick_params(colors=FAINT, labelsize=9, length=0, pad=5)
        axes.grid(color="#e6eaee", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[:].set_visible(False)

    def terrain(self) -> None:
        axes, km = self.axes, self.km
        axes.fill_between(km, self.bottom_m, self.ground_m, color=SOIL, lw=0, zorder=2, label="Terrain")
        label = f"Earth bulge at k = {self.k_factor:.3g}: {self.bulge_m.max():.1f} m"
        axes.fill_between(km, self.bottom_m, self.bottom_m + self.bulge_m, color=BULGE, lw=0, zorder=2, label=label)
        axes.plot(km, self.ground_m, color=ROCK, lw=0.9, zorder=3)
        for k_factor, ground_m in self.others_m.items():
            axes.plot(km, ground_m, color=ROCK, lw=0.8, ls=":", zorder=3, label=f"Terrain at k = {k_factor:.3g}")

    def cover(self) -> None:
        """The land cover's buildings behind the trees, and the known ones before them, with upright walls."""
        planes, km = self.route.path.profile.planes, self.km
        trees_m = planes.get(Plane.CANOPY, planes[Plane.GROUND])[0] + self.bulge_m
        clutter_m = planes.get(Plane.CLUTTER, planes[Plane.GROUND])[0] + self.bulge_m
        if (clutter_m > trees_m + 0.01).any():
            label = "Usual height of the land cover"
            self.axes.fill_between(km, self.ground_m, clutter_m, color=WALLS, alpha=0.4, lw=0, zorder=2, label=label)
        if Plane.CROWNS in planes:
            trees_m = np.maximum(trees_m, planes[Plane.CROWNS][0] + self.bulge_m)
        if (trees_m > self.ground_m + 0.01).any():
            label = "Trees" if self.route.to else "Trees and buildings"  # a profile has one height for both
            self.axes.fill_between(km, self.ground_m, trees_m, color=TREES, lw=0, zorder=2, label=label)
        if (built_m := building_heights_m(self.route.path.profile)[0]).any():
            roofs_m = self.ground_m + built_m
            self.axes.fill_between(
                km, self.ground_m, roofs_m, step="mid", color=WALLS, lw=0, zorder=2, label="Buildings"
            )

    def beam(self) -> None:
        axes, km, radius_m = self.axes, self.beam_km, self.radius_m
        ray_m, label = self.ray_m(km), f"{100 * CLEAR_SHARE:.0f} % of the zone"
        axes.plot(km, ray_m, color=RAY, lw=1.5, zorder=5, label="Direct ray")
        axes.fill_between(
            km, ray_m - radius_m, ray_m + radius_m, color=RAY, alpha=0.14, lw=0, zorder=4, label="First Fresnel zone"
        )
        axes.plot(km, ray_m - CLEAR_SHARE * radius_m, color=RAY, lw=0.8, ls=(0, (5, 3)), zorder=5, label=label)

    def edges(self) -> None:
        if not self.link.edges:
            return
        method = self.link.diffraction or self.link.model
        noun = "Horizon" if method == "itm" else "Edge"
        label = f"{noun}{'s' * (len(self.link.edges) > 1)} of {method}"
        self.axes.plot(self.edge_km[1:-1], self.edge_m[1:-1], "v", color=EDGE, mec="white", ms=9, zorder=8, label=label)
        # The wave is a string pulled tight over the edges.
        string = [0]
        while (at := string[-1]) < len(self.edge_km) - 1:
            slopes = (self.edge_m[at + 1 :] - self.edge_m[at]) / (self.edge_km[at + 1 :] - self.edge_km[at])
            string.append(at + 1 + int(slopes.argmax()))
        if len(string) > 2:
            self.axes.plot(self.edge_km[string], self.edge_m[string], color=EDGE, lw=1.3, zorder=6, label="Bent ray")

    def marks(self, line_share: float) -> None:
        axes, link = self.axes, self.link
        box = {"boxstyle": "round,pad=0.3", "fc": "white", "ec": "none", "alpha": 0.85}
        rx_foot_m = link.rx_ground_m + link.rx_roof_m
        ends = (0, link.ground_m, link.height_m, -1), (link.distance_km, rx_foot_m, link.rx_height_m, 1)
        for km, ground_m, height_m, outward in ends:
            axes.plot([km, km], [ground_m, ground_m + height_m], "-o", markevery=[1], color=INK, lw=2, ms=5, zorder=7)
            axes.annotate(f"{height_m:g} m", (km, ground_m + height_m), (6 * outward, 0), textcoords="offset points",
                          ha="left" if outward > 0 else "right", va="center", fontsize=9, color=INK)  # fmt: skip
        own = [clearance for clearance in link.clearances if clearance.k_factor == self.k_factor]
        for row, worst in enumerate(own):
            if row and worst.clearance_m == own[0].clearance_m:
                continue  # the worst place is bare
            km, ray_m = worst.distance_km, float(self.ray_m(np.array(worst.distance_km)))
            colour = INK if worst.fresnel_share >= CLEAR_SHARE else BLOCKED
            words = f"{obstacle(worst, self.route).capitalize()} {abs(worst.clearance_m):.1f} m "
            share = f"below the ray, {100 * worst.fresnel_share:,.0f} % of the zone free"
            above = "above the ray" if 0 < km < link.distance_km * (1 - 1e-9) else "above the antenna"
            words += share if worst.clearance_m >= 0 else above
            left = km < link.distance_km / 2
            text_m = self.top_m - (0.6 + row) * line_share * (self.top_m - self.bottom_m)
            axes.plot([km, km], [ray_m - worst.clearance_m, ray_m], color=colour, lw=1.8, zorder=7)
            axes.plot([km, km], [ray_m, text_m], color=colour, lw=0.5, alpha=0.6, zorder=6)
            axes.annotate(words, (km, text_m), (5 if left else -5, 0), textcoords="offset points", va="center",
                          ha="left" if left else "right", fontsize=9, color=colour, bbox=box, zorder=9)  # fmt: skip
