"""The files of the folder that `points` writes."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from covermap.common.arrays import Floats, Progress
from covermap.common.threads import Workers, part_of, result_of
from covermap.engine.job.prepare import Job
from covermap.engine.paths.receivers import PlaceService
from covermap.engine.paths.verdicts import REASONS, VERDICTS, Verdicts
from covermap.inputs.places import Places
from covermap.inputs.tables.table import cell_text
from covermap.outputs.colours.gis_styles import look_qml, write_style
from covermap.outputs.colours.looks import look_of_places
from covermap.outputs.relief import RELIEF_FILES, write_ground
from covermap.outputs.sites import SITES, take_name, write_sites
from covermap.outputs.storage.columns import Batch, OutputColumn, write_table
from covermap.outputs.storage.geojson import as_json, point_text, write_geojson
from covermap.outputs.storage.text import printable, write_csv
from covermap.places import findings
from covermap.places.samples import GAP_COLUMNS, LINE_COLUMNS, Lines, Samples

_JSON_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?", re.ASCII)  # so 00123 and long ids stay text


def columns_of(job: Job, places: Places, samples: Samples, service: PlaceService) -> dict[str, OutputColumn]:
    """Of points.csv and points.geojson: the list's own, then the results."""
    figures, headers = service.figures, {header.casefold() for header in places.header}
    served, names = figures["server"] > 0, [""] * (max(job.sectors) + 1)
    for sector_id, sector in job.sectors.items():
        names[sector_id] = sector.name

    def rounded(name: str, digits: int = 2) -> OutputColumn:
        return OutputColumn(figures[name].round(digits) + 0.0)

    where = {"lat": OutputColumn(samples.lat.round(8)), "lon": OutputColumn(samples.lon.round(8))}
    height = {"rx_height_m": OutputColumn(places.height_m[samples.row].round(3))}
    own = {name: column for name, column in (where | height).items() if name not in headers}
    if places.lines:
        along_km = OutputColumn((samples.along_m / 1000).round(4))
        own = {"line": OutputColumn(samples.line, samples.line > 0), "along_km": along_km} | where | own
    own |= {
        "server": OutputColumn(figures["server"], words=names),
        "server_id": OutputColumn(figures["server"], served),
        "signal_dbm": rounded("signal_dbm"),
        "margin_db": rounded("margin_db"),
        "covered": OutputColumn(figures["covered"], ~service.off_terrain & ~np.isnan(samples.lat)),
        **({"sinr_db": rounded("sinr_db")} if "sinr_db" in figures else {}),
        "second_server": OutputColumn(figures["second_server"], words=names),
        "second_signal_dbm": rounded("second_signal_dbm"),
        "uplink_margin_db": rounded("uplink_margin_db"),
        "path_loss_db": rounded("path_loss_db"),
        "distance_km": OutputColumn((figures["distance_m"] / 1000).round(4)),
        "bearing_deg": _bearing(figures["rx_bearing_deg"]),
        "elevation_deg": rounded("rx_elevation_deg"),
        "line_of_sight": OutputColumn(figures["line_of_sight"], served),
        "line_of_sight_clutter": OutputColumn(figures["line_of_sight_clutter"], served),
        "fresnel_share": rounded("fresnel_share", 3),
        # Rounded up, so that the height as written does clear.
        "needed_rx_height_m": OutputColumn(np.ceil(figures["needed_rx_height_m"] * 100 - 0.01) / 100 + 0.0),
    }
    if service.verdicts:
        own |= _verdict_columns(samples, service, service.verdicts, names)
    if "field_strength_dbuv_m" in figures:
        own["field_strength_dbuv_m"] = rounded("field_strength_dbuv_m")
    return dict(_passed(places, samples, set(own))) | own


def _bearing(bearing_deg: Floats) -> OutputColumn:
    return OutputColumn((bearing_deg.round(2) % 360).round(2))


def _verdict_columns(
    samples: Samples, service: PlaceService, verdicts: Verdicts, names: Sequence[str]
) -> dict[str, OutputColumn]:
    (kinds, reasons), figures = findings.verdicts_of(samples, service, verdicts), verdicts.figures
    return {
        "verdict": OutputColumn(kinds, words=VERDICTS),
        "verdict_height_m": OutputColumn(verdicts.height_m.round(3)),
        "verdict_server": OutputColumn(verdicts.server, words=names),
        "verdict_server_id": OutputColumn(verdicts.server, verdicts.server > 0),
        "verdict_signal_dbm": OutputColumn(figures["signal_dbm"].round(2) + 0.0),
        "verdict_margin_db": OutputColumn(figures["margin_db"].round(2) + 0.0),
        "verdict_distance_km": OutputColumn((figures["distance_m"] / 1000).round(4)),
        "verdict_bearing_deg": _bearing(figures["rx_bearing_deg"]),
        "verdict_elevation_deg": OutputColumn(figures["rx_elevation_deg"].round(2) + 0.0),
        "verdict_reason": OutputColumn(reasons, words=REASONS),
    }


def _passed(places: Places, samples: Samples, taken: set[str]) -> Iterator[tuple[str, OutputColumn]]:
    for at, header in enumerate(places.header):
        words = [_text(cells[at]) if at < len(cells) else "" for cells in places.cells]
        if header or any(words):
            name = take_name(printable(header) or f"column_{at + 1}", taken)
            is_number = _JSON_NUMBER.fullmatch if at in places.measured else _survives_as_number
            yield name, OutputColumn(samples.row, None, words, all(map(is_number, set(words) - {""})))


def _survives_as_number(text: str) -> bool:
    """Whether a program that reads it as a number has the same digits, which it has not of 12.10."""
    if not _JSON_NUMBER.fullmatch(text):
        return False
    return f"{Decimal(repr(float(text))):f}" == text if "." in text else text != "-0"


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, bool):
        return str(cell).lower()
    return "" if isinstance(cell, float) and math.isnan(cell) else cell_text(cell)


def file_names(has_lines: bool, plot: bool) -> list[str]:
    names = ["points.csv", "points.geojson", "points.qml", SITES, "sites.qml", *RELIEF_FILES, "points.png"]
    if has_lines:
        names += ["lines.csv", "gaps.csv", "gaps.geojson", "lines.png"]
    return [name for name in names if plot or not name.endswith(".png")]


@dataclass(frozen=True)
class ServedPlaces:
    job: Job
    samples: Samples
    service: PlaceService
    columns: Mapping[str, OutputColumn]
    lines: Lines

    def write(self, folder: Path, summary: dict[str, Any], plot: bool, progress: Progress) -> None:
        """`summary` gains the grid of the relief."""
        samples, lines, servers = self.samples, self.lines, findings.servers(self.job, self.service)

        def write_relief() -> None:
            summary["grid"] = write_ground(self.job, *_framed(self.job, samples, self.service), folder)
            if plot:
                from covermap.places.pictures import places_picture

                (folder / "points.png").write_bytes(places_picture(samples, self.service, servers, folder, summary))

        # The tables are Python's own work, and the relief mostly that of libraries, so the two go well side by side.
        with Workers() as pool:
            relief = pool.submit(write_relief)
            write_table(folder / "points", len(samples.row), self._batch, part_of(progress, 0, 0.6))
            result_of(relief, lambda: progress(0.6))
        write_style(folder / "points", look_qml(look_of_places(summary)))
        write_sites(folder / SITES, servers)
        if lines.rows:
            write_csv(folder / "lines.csv", LINE_COLUMNS, lines.rows)
            write_csv(folder / "gaps.csv", GAP_COLUMNS, lines.gaps)
            tracks = (_track(samples, span) for span in lines.gap_samples)
            write_geojson(folder / "gaps.geojson", zip(tracks, lines.gaps, strict=True))
        if plot and lines.rows:
            from covermap.places.pictures import lines_chart

            names = {row["id"]: row["name"] for row in servers}
            (folder / "lines.png").write_bytes(lines_chart(samples, self.service, lines, names, summary))

    def _batch(self, rows: slice) -> Batch:
        lon, lat = (OutputColumn(degrees[rows].round(8)).texts()[0] for degrees in (self.samples.lon, self.samples.lat))
        points = [point_text(x, y) if x else None for x, y in zip(lon, lat, strict=True)]
        return {name: column.part(rows) for name, column in self.columns.items()}, points


def _track(samples: Samples, span: slice) -> str:
    """The geometry of a gap: its receivers, with half a step more at each end where its line goes on."""
    around = [at for at in (span.start - 1, span.stop) if 0 <= at < len(samples.part)]
    around = [at for at in around if samples.part[at] == samples.part[span.start]]
    at = np.sort([*around, *range(span.start, span.stop)])
    vertices = np.column_stack([np.unwrap(samples.lon[at], period=360), samples.lat[at]])
    halfway = (vertices[:-1] + vertices[1:]) / 2
    for end in (0, -1):
        if at[end] in around:
            vertices[end] = halfway[end]
    return as_json({"type": "LineString", "coordinates": vertices.round(7).tolist()})


def _framed(job: Job, samples: Samples, service: PlaceService) -> tuple[Floats, Floats]:
    """What the picture shows: the receivers and their servers. A stray position must not shrink all the others."""
    server = service.figures["server"]
    ids = np.unique(server[server > 0]).tolist() or list(job.sectors)
    lat, lon = np.array([(job.sectors[sector_id].lat, job.sectors[sector_id].lon) for sector_id in ids]).T
    lattice = job.setup.scene_builder.lattice
    (row, col), masts = lattice.row_col(samples.lat, samples.lon), np.array(lattice.row_col(lat, lon)).reshape(2, -1)
    reach = 2 * max(mast.reach for mast in job.masts)
    (top, left), (bottom, right) = masts.min(axis=1) - reach, masts.max(axis=1) + reach
    near = np.flatnonzero((row >= top) & (row <= bottom) & (col >= left) & (col <= right))
    # A few thousand tell where the terrain is needed, and the outermost how far the frame must go.
    outermost = [near[pick(axis[near])] for axis in (row, col) for pick in (np.argmin, np.argmax) if len(near)]
    near = np.append(near[:: len(near) // 4000 + 1], outermost).astype(int)
    return np.append(lat, samples.lat[near]), np.append(lon, samples.lon[near])
