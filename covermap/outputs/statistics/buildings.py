"""buildings.csv and its layer: whether each footprint is covered, and whether its roof sees a mast."""

import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from covermap.common.arrays import Array, Floats, Ints, Progress
from covermap.common.threads import part_of
from covermap.engine.paths.pairs import Tracer
from covermap.engine.paths.receivers import sectors_in_sight, serve
from covermap.engine.tiling.run import Run
from covermap.inputs.tables.table import cell_text
from covermap.inputs.tables.vector import cells_of
from covermap.outputs.colours.gis_styles import areas_qml, write_style
from covermap.outputs.colours.palettes import from_hex
from covermap.outputs.sites import take_name
from covermap.outputs.statistics.canvas import Canvas
from covermap.outputs.storage.columns import Batch, OutputColumn, write_table
from covermap.outputs.storage.text import printable
from covermap.terrain.buildings import Buildings
from covermap.terrain.footprints import HEIGHT_SOURCES, Footprints, Outlines
from covermap.terrain.grids.grid import WGS84, convert

_WORK_PER_FOOTPRINT = 60  # in paths of a map
_TERRAIN_SHARE = 0.6  # of the memory budget. The map is done, and both kinds of receiver need the same terrain.
_KIND = (
    """CASE WHEN "covered" IS NULL THEN 'unknown' WHEN "covered" AND "roof_sees_mast" THEN 'both' """
    """WHEN "covered" THEN 'covered' WHEN "roof_sees_mast" THEN 'seen' ELSE 'neither' END"""
)
_STYLE = {
    "both": (from_hex("#2166ac"), "covered, and the roof sees a mast"),
    "covered": (from_hex("#92c5de"), "covered, but the roof sees no mast"),
    "seen": (from_hex("#fdb863"), "not covered, but the roof sees a mast"),
    "neither": (from_hex("#b2182b"), "not covered"),
    "unknown": (from_hex("#999999"), "terrain unknown"),
}


class BuildingTable:
    """`gather` comes before `add_to` and `write`."""

    def __init__(self, run: Run, buildings: Buildings, footprints: Footprints) -> None:
        self._run, self._buildings, self._footprints = run, buildings, footprints
        frame = run.job.setup.frame
        self._chosen = footprints.near(frame.grid.at(frame.on_lattice(frame.window)))
        self._columns: dict[str, OutputColumn] = {}
        self.work = _WORK_PER_FOOTPRINT * len(self._chosen)

    def gather(self, progress: Progress) -> None:
        """Each building has the project's own receiver and, unless that stands there, another on its roof."""
        started, job = time.perf_counter(), self._run.job
        chosen, lat, lon = self._in_the_map()
        ground_m = job.setup.scene_builder.dem.heights_at(lat, lon)
        height_m, sources = self._heights(chosen, lat, lon, ground_m)
        roof_lat, roof_lon = self._roof_places(chosen, lat, lon, ground_m + height_m)
        receiver, tracer = job.project.receiver, Tracer(job, self._run.resources, terrain_share=_TERRAIN_SHARE)
        own_m, gain_dbi = np.full(len(chosen), receiver.height_m), np.full(len(chosen), receiver.gain_dbi)
        own_place, on_roof_m = ((roof_lat, roof_lon), own_m) if receiver.on_roof else ((lat, lon), own_m + height_m)
        service = serve(tracer.without_clearance(), *own_place, own_m, gain_dbi, None, part_of(progress, 0, 0.6))
        rows = np.flatnonzero((service.figures["server"] > 0) | service.off_terrain)
        seen, share = sectors_in_sight(
            tracer, roof_lat[rows], roof_lon[rows], on_roof_m[rows], part_of(progress, 0.6, 0.4)
        )
        figures, known = {name: values[rows] for name, values in service.figures.items()}, ~service.off_terrain[rows]
        names = [job.sectors[number].name if number in job.sectors else "" for number in range(max(job.sectors) + 1)]
        columns = {
            "feature": OutputColumn(self._footprints.attributes.numbers[chosen[rows]]),
            "lat": OutputColumn(lat[rows].round(7)),
            "lon": OutputColumn(lon[rows].round(7)),
            "roof_height_m": OutputColumn(height_m[rows].round(2)),
            "roof_height_from": OutputColumn(sources[rows], words=HEIGHT_SOURCES),
            "covered": OutputColumn(figures["covered"], known),
            "server": OutputColumn(figures["server"], words=names),
            "server_id": OutputColumn(figures["server"], figures["server"] > 0),
            "signal_dbm": OutputColumn(figures["signal_dbm"].round(2) + 0.0),
            "margin_db": OutputColumn(figures["margin_db"].round(2) + 0.0),
            "roof_sees_mast": OutputColumn(seen > 0, known),
            "roof_server": OutputColumn(seen, words=names),
            "roof_server_id": OutputColumn(seen, seen > 0),
            "roof_fresnel_share": OutputColumn(share.round(3) + 0.0),
            "roof_lat": OutputColumn(roof_lat[rows].round(7)),
            "roof_lon": OutputColumn(roof_lon[rows].round(7)),
        }
        self._chosen = chosen[rows]
        self._columns = dict(_passed(self._footprints.attributes.columns, self._chosen, set(columns))) | columns
        self._run.seconds["statistics"] += time.perf_counter() - started

    def _in_the_map(self) -> tuple[Ints, Floats, Floats]:
        """The footprints whose middles lie in the map, and those: the centroid or, outside it, a point within."""
        footprints, canvas = self._footprints, Canvas.of(self._run.job.setup.frame)
        if not len(self._chosen):
            return self._chosen, np.empty(0), np.empty(0)
        outlines = footprints.outlines.take(self._chosen)
        _, x, y = outlines.areas_and_centroids()
        if len(outside := np.flatnonzero(~outlines.hold(np.arange(len(x)), x, y))):
            x[outside], y[outside] = shapely.get_coordinates(
                shapely.point_on_surface(outlines.take(outside).shapes())
            ).T
        lon, lat = convert(footprints.crs, WGS84, x, y)
        col, row = canvas.locate(lat, lon).T
        inside = (row >= 0) & (row < canvas.window.height) & (col >= 0) & (col < canvas.window.width)
        return self._chosen[inside], lat[inside], lon[inside]

    def _heights(self, chosen: Ints, lat: Floats, lon: Floats, ground_m: Floats) -> tuple[Floats, Ints]:
        """As the paths meet them, and their places in `HEIGHT_SOURCES`."""
        height_m, sources = self._footprints.height_m[chosen].astype(float), self._footprints.attributes.sources[chosen]
        if self._run.job.project.terrain.surface is None or not len(chosen):
            return height_m, sources
        measured_m = self._buildings.surface_at(lat, lon, ground_m)
        sources[measured_m > 0] = HEIGHT_SOURCES.index("surface")
        return np.where(measured_m > 0, measured_m, height_m), sources

    def _roof_places(self, chosen: Ints, lat: Floats, lon: Floats, top_m: Floats) -> tuple[Floats, Floats]:
        """The middles. But a roof above the nearest mast would hide that, so its antenna goes to the edge."""
        job = self._run.job
        posts = job.setup.scene_builder.posts
        masts = [(sector.lat, sector.lon, job.ground_m[key] + sector.height_m) for key, sector in job.sectors.items()]
        mast_lat, mast_lon, antenna_m = np.array(masts).T
        if not len(high := np.flatnonzero(top_m > antenna_m.min())):
            return lat, lon
        at_masts, middles = (
            shapely.points(*convert(WGS84, posts.crs, *place))
            for place in ((mast_lon, mast_lat), (lon[high], lat[high]))
        )
        nearest = shapely.STRtree(at_masts).nearest(middles)
        inner = shapely.buffer(self._footprints.projected(posts.crs).take(chosen[high]).shapes(), -posts.cell_size)
        moved = (top_m[high] > antenna_m[nearest]) & ~shapely.is_empty(inner)
        edges = shapely.get_coordinates(shapely.shortest_line(inner[moved], at_masts[nearest[moved]]))[::2]
        lat, lon = lat.copy(), lon.copy()
        lon[high[moved]], lat[high[moved]] = convert(posts.crs, WGS84, *edges.T)
        return lat, lon

    def add_to(self, summary: dict[str, Any]) -> None:
        counts = {name: int(self._columns[name].values.sum()) for name in ("covered", "roof_sees_mast")}
        summary["buildings"] = {"count": len(self._chosen), **counts}

    def write(self, stem: Path) -> None:
        write_table(stem, len(self._chosen), self._batch, lambda _: None)
        write_style(stem, areas_qml(_KIND, _STYLE))

    def _batch(self, rows: slice) -> Batch:
        columns = {name: column.part(rows) for name, column in self._columns.items()}
        if not len(self._chosen[rows]):
            return columns, []
        outlines = self._footprints.outlines.take(self._chosen[rows])
        lon, lat = convert(self._footprints.crs, WGS84, *outlines.xy.T)
        # One that lies across longitude 180 stays whole, on the side of its middle.
        middle = np.repeat(columns["lon"].values, np.diff(outlines.vertex_starts))
        lon = lon - 360 * np.round((lon - middle) / 360)
        return columns, _as_geojson(outlines.moved(lon, lat))


def _as_geojson(outlines: Outlines) -> list[str]:
    """To a centimetre. One format for all the vertices takes a third of the time that GEOS does."""
    opening, ends = '{"type":"MultiPolygon","coordinates":[[[', np.zeros(len(outlines.xy), int)
    for starts in (outlines.ring_starts, outlines.ring_starts[outlines.polygon_starts], outlines.vertex_starts):
        ends[starts[1:] - 1] += 1
    # What follows a vertex that ends nothing, a ring, a polygon or an outline.
    vertex = np.array([f"[%.7f,%.7f]{after}" for after in (",", "],[", "]],[[", f"]]]}}\n{opening}")], object)
    return ((opening + "".join(vertex[ends].tolist())) % tuple(outlines.xy.ravel().tolist())).split("\n")[:-1]


def _passed(columns: Mapping[str, Array], chosen: Ints, taken: set[str]) -> Iterator[tuple[str, OutputColumn]]:
    """The file's own columns. Its text stays text, even where that looks like a number."""
    taken |= {"fid", "geom", "geometry"}
    for header, cells in columns.items():
        name, own = take_name(printable(header) or "column", taken), cells[chosen]
        if own.dtype.kind == "f" and _are_whole(own[~np.isnan(own)]):
            yield name, OutputColumn(np.nan_to_num(own).astype(np.int64), ~np.isnan(own))  # whole numbers with nulls
        elif own.dtype.kind in "iubf":
            yield name, OutputColumn(own.astype(str).astype(float) if own.dtype == np.float32 else own)
        else:
            words = [cell if isinstance(cell, str) else cell_text(cell) for cell in cells_of(own)]
            places = {word: place for place, word in enumerate(dict.fromkeys(["", *words]))}
            yield name, OutputColumn(np.array([places[word] for word in words], int), words=list(places))


def _are_whole(numbers: Floats) -> bool:
    return bool((np.abs(numbers) <= 2**53).all() and (numbers % 1 == 0).all())
