"""Errors against public drive tests: the tables of docs/accuracy.md.

python benchmarks/accuracy.py DATA

DATA holds measurements/ofcom, bekaa_868, karst_869, recife_1800 and itu_long_links, and srtm/N33E035.hgt, as
docs/accuracy.md describes. Every row is read and predicted by the product itself.
"""

import argparse
import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from affine import Affine
from scipy.optimize import minimize

import covermap
from covermap.calibration.law import BUILT_UP, CLUTTER, Readings, TunableLoss
from covermap.calibration.points import LocalMeans, trace_points
from covermap.calibration.tune import parameters_of
from covermap.engine.job.prepare import prepare
from covermap.inputs.drives.reader import read_drive_test
from covermap.inputs.tables import TableOptions
from covermap.physics.default_rule import BUILT_UP_DB, CLUTTER_DB, HATA_SHARE

NEAREST_KM = 0.1
# Each set's place, band and noise floor in dBm.
SETS = {
    "Bekaa 868": ("bekaa", 868, None),
    "Boston 3602": ("boston", 3602, -109),
    "London 1802": ("london", 1802, -124),
    "Nottingham 915": ("nottingham", 915, -124),
    "Nottingham 3602": ("nottingham", 3602, -109),
    "Scar Hill 915": ("scarhill", 915, -124),
}
KARST = ("Katarina", "Skrbina")
DEFAULT_NUMBERS = (HATA_SHARE, CLUTTER_DB, BUILT_UP_DB)


@dataclass(frozen=True)
class Scored:
    """A set's rows, each with the terms of its path."""

    law: TunableLoss
    readings: Readings
    parameters: np.ndarray

    def errors_db(self, numbers=DEFAULT_NUMBERS):
        """Predicted minus measured signal, for the default rule's three fitted numbers."""
        parameters = self.parameters.copy()
        parameters[[CLUTTER, BUILT_UP]] = numbers[1:]
        predicted_db = self.law.loss_db(parameters, numbers[0])
        return self.readings.errors_db(predicted_db)[self.readings.telling(predicted_db)]

    def rms_db(self, numbers=DEFAULT_NUMBERS):
        return float(np.sqrt(np.mean(self.errors_db(numbers) ** 2)))


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def drive_test(data, name, land_cover=True, **options):
    """A set's project, rows and noise floor. Bekaa has no land cover, and its rows at 0.2 m are left out."""
    place, band, floor_dbm = SETS[name]
    if place == "bekaa":
        folder = data / "measurements" / "bekaa_868"
        project = covermap.load_project(sites=folder / "sites.csv", dem=data / "srtm" / "N33E035.hgt", **options)
        rows = [row for row in read(folder / "measurements.csv") if float(row["rx_height_m"]) > 1]
        return project, [{key: row[key] for key in ("lat", "lon", "rx_height_m", "path_loss_db")} for row in rows], None
    folder = data / "measurements" / "ofcom" / place
    cover = {"clutter": folder / "landcover.tif", "legend": "worldcover"} if land_cover else {}
    project = covermap.load_project(sites=folder / f"site_{band}.csv", dem=folder / "terrain.tif", **cover | options)
    return project, folder / f"drive_{band}.csv", floor_dbm


def karst(data, name, **options):
    folder, node = data / "measurements" / "karst_869", name.lower()
    ground = {"dem": folder / "terrain.tif", "clutter": folder / "landcover.tif", "legend": "worldcover"}
    project = covermap.load_project(sites=folder / f"site_{node}.csv", **ground | options)
    return project, folder / f"drive_{node}.csv", -124


def long_link_errors_db(data, **options):
    """Of the links beyond the horizon: those below 1 GHz, and the others."""
    folder, errors_db = data / "measurements" / "itu_long_links", ([], [])
    for row in read(folder / "links.csv"):
        radio = {
            "frequency_mhz": row["frequency_mhz"],
            "height_m": row["tx_height_m"],
            "rx_height_m": row["rx_height_m"],
        }
        link = covermap.profile_link(folder / "profiles" / f"{row['link']}.csv", **radio | options)
        errors_db[link.frequency_mhz >= 1000].append(float(row["path_loss_db"]) - link.path_loss_db)
    return [np.array(band_db) for band_db in errors_db]


def half_trials_db(project, rows, floor_dbm):
    """Calibrate on each half of an area in turn. Each trial gives the RMS that was reported for the project that came
    out, that of its worst block, and the RMS in the other half: untuned, and with that project."""
    if isinstance(rows, Path):
        rows = [{key: value for key, value in row.items() if key != "stretch"} for row in read(rows)]
    for axis in ("lat", "lon"):
        ordered = sorted(rows, key=lambda row: float(row[axis]))
        halves = ordered[: len(rows) // 2], ordered[len(rows) // 2 :]
        for own, other in (halves, halves[::-1]):
            calibration = covermap.calibrate(project, own, floor_dbm=floor_dbm)
            untuned, tuned = (score(version, other, floor_dbm) for version in (project, calibration.project))
            reported = calibration.held_out if calibration.improved else calibration.before
            tuned_db = tuned.rms_db((HATA_SHARE, *tuned.parameters[[CLUTTER, BUILT_UP]]))
            yield reported.rms_db, calibration.worst_block_rms_db, untuned.rms_db(), tuned_db


def recife(data, environment="urban", **options):
    """Its loss has the antenna pattern in it, so it is turned back into signal. There is no DEM: the city is flat."""
    folder = data / "measurements" / "recife_1800"
    kept = ("lat", "lon", "height_m", "eirp_dbm", "azimuth_deg", "electrical_tilt_deg")
    sites = {
        row["tx_id"]: {"name": row["tx_id"], "frequency_mhz": row["freq_mhz"], **{key: row[key] for key in kept}}
        for row in read(folder / "transmitters.csv")
    }
    rows = [
        {key: row[key] for key in ("lat", "lon", "rx_height_m")}
        | {"site": row["tx_id"], "signal_dbm": float(sites[row["tx_id"]]["eirp_dbm"]) - float(row["path_loss_db"])}
        for row in read(folder / "measurements.csv")
    ]
    level = covermap.Raster(np.full((200, 200), 6, "float32"), Affine(0.001, 0, -35, 0, -0.001, -8), "EPSG:4326")
    project = covermap.load_project(sites=list(sites.values()), dem=level, environment=environment, **options)
    return project, rows, None


def score(project, rows, floor_dbm):
    """Row by row: unlike a calibration, this averages none."""
    test, job = read_drive_test(rows, project, TableOptions(), floor_dbm=floor_dbm), prepare(project)
    each = np.arange(len(test.lat))
    points = LocalMeans(np.ones_like(each), each, each, test.lat, test.lon, test.level_db, test.floor_db)
    path_terms = trace_points(test, points, job, "auto", lambda _: None)
    beyond = path_terms.law.log_distance > np.log10(NEAREST_KM)
    return Scored(path_terms.law[beyond], path_terms.readings[beyond], parameters_of(job))


def score_sets(data, land_cover=True, **options):
    return {name: score(*drive_test(data, name, land_cover, **options)) for name in SETS}


def fitted_numbers(versions, without=None):
    """Those with the least mean RMS over the sets, with and without their land cover, leaving out one place."""
    sets = [each for version in versions for name, each in version.items() if SETS[name][0] != without]
    options = {"xatol": 0.005, "fatol": 0.001}
    start = (0.8, 2.0, 19.0)  # not the default's own, which have seen every place
    return minimize(
        lambda x: np.mean([each.rms_db(x) for each in sets]), start, method="Nelder-Mead", options=options
    ).x


def held_out_rms_db(versions):
    """Of the first version of each set, by a fit that saw nothing of its place."""
    numbers = {place: fitted_numbers(versions, place) for place in {place for place, _, _ in SETS.values()}}
    return [each.rms_db(numbers[SETS[name][0]]) for name, each in versions[0].items()]


def line(*cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def table(*headers):
    print("\n" + line(*headers) + "\n" + "|---" * len(headers) + "|")


def rms_line(label, rms_db):
    return line(label, *(f"{each:.1f}" for each in rms_db), f"{np.mean(rms_db):.1f}")


def mean_and_rms(errors_db):
    return f"{errors_db.mean():+z.1f}, {np.sqrt(np.mean(errors_db**2)):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    if not (data / "measurements").is_dir():
        parser.error(f"{data} has no folder measurements")

    covered, bare = score_sets(data), score_sets(data, land_cover=False)
    table("RMS, dB", *SETS, "Mean")
    print(rms_line("`auto`, with land cover", [each.rms_db() for each in covered.values()]))
    print(rms_line("The same, fitted without the place", held_out_rms_db([covered, bare])))
    print(rms_line("`auto`, no land cover", [each.rms_db() for each in bare.values()]))
    for model, land_cover in (("hata-by-band", True), ("hata-by-band", False), ("p1812", True), ("itm", False)):
        scored = score_sets(data, land_cover, model=model).values()
        label = f"`{model}`, {'with' if land_cover else 'no'} land cover"
        print(rms_line(label, [each.rms_db() for each in scored]), flush=True)
    print(line("Mean error of `auto`", *(f"{each.errors_db().mean():+z.1f}" for each in covered.values()), ""))
    print(line("Rows scored", *(len(each.errors_db()) for each in covered.values()), ""))
    print("\nFitted to all places: share of Hata {:.2f}, {:.1f} dB, {:.1f} dB".format(*fitted_numbers([covered, bare])))

    table("Karst, mean and RMS in dB", *KARST, "Mean RMS")
    cases = {"`auto`": {}, "`auto`, `rule_version` 2": {"rule_version": 2}, "`p1812`": {"model": "p1812"}}
    for label, options in cases.items():
        sets = [score(*karst(data, name, **options)) for name in KARST]
        cells = (mean_and_rms(scored.errors_db()) for scored in sets)
        print(line(label, *cells, f"{np.mean([scored.rms_db() for scored in sets]):.1f}"), flush=True)

    table("Long links, mean and RMS in dB", "Below 1 GHz", "From 1 GHz")
    for label, options in cases.items():
        print(line(label, *map(mean_and_rms, long_link_errors_db(data, **options))), flush=True)

    table("Recife", "Mean", "RMS")
    cases = {
        "`auto`, `urban`": {},
        "`auto`, `suburban`": {"environment": "suburban"},
        "`auto`, `urban`, no antenna pattern": {"beamwidth_deg": 360},
        **{f"`{model}`, `urban`": {"model": model} for model in ("hata-by-band", "p1812", "itm")},
    }
    for label, options in cases.items():
        scored = score(*recife(data, **options))
        print(line(label, f"{scored.errors_db().mean():+z.1f}", f"{scored.rms_db():.1f}"), flush=True)

    table("Calibrated, RMS in dB", *SETS, *KARST, "Recife")
    tests = [*(drive_test(data, name) for name in SETS), *(karst(data, name) for name in KARST), recife(data)]
    found = [covermap.calibrate(project, rows, floor_dbm=floor_dbm) for project, rows, floor_dbm in tests]
    print(line("Before", *(f"{each.before.rms_db:.1f}" for each in found)))
    print(line("Held out", *(f"{each.held_out.rms_db:.1f}" for each in found)))

    trials = [trial for test in tests[:-1] for trial in half_trials_db(*test)]
    reported_db, worst_db, untuned_db, tuned_db = np.transpose(trials)
    print(
        f"\nIn {len(tuned_db)} halves: {reported_db.mean():.1f} dB reported, and in the other half "
        f"{untuned_db.mean():.1f} untuned and {tuned_db.mean():.1f} calibrated. The report was too low in "
        f"{np.sum(reported_db < tuned_db)}, by up to {np.max(tuned_db - reported_db):.1f}. "
        f"The worst block had {worst_db.mean():.1f} dB, and was too low in {np.sum(worst_db < tuned_db)}. "
        f"Over 0.5 dB was lost in {np.sum(tuned_db > untuned_db + 0.5)}."
    )


if __name__ == "__main__":
    main()
