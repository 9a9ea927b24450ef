"""Times whole covermap processes, and SPLAT! beside them. docs/performance.md has the jobs and the figures.

    python benchmarks/speed.py N50E011.hgt [splat] [walks] [tolerance] [scaling] [coarse] [threads] [network] [country]
    python benchmarks/speed.py N50E011.hgt [a] [a-itm] [b] [c] [small] [host] --released PROGRAM
    python benchmarks/speed.py N50E011.hgt [ceiling] [reading] [sleeping] [footprints]
    python benchmarks/speed.py N50E011.hgt town --bilbao FOLDER

Linux only. Run it on an idle machine: every figure is a ratio within one run.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import jobs
import numpy as np

import covermap

# Runs a command from a small process, since Linux counts a parent's memory in its child's peak.
_METER = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - started, usage.ru_maxrss * 1024, usage.ru_utime + usage.ru_stime)
sys.exit(status != 0)
"""
METER = ("meter", "-", 0)


@dataclass(frozen=True)
class Measure:
    seconds: float
    peak_mb: float
    cpu_s: float
    paths_s: float = 0.0
    cells: int = 0
    kernel_cpu_s: float = 0.0  # these two are known only under probe.py
    cells_read: int = 0

    @property
    def host_cpu_s(self):
        return self.cpu_s - self.kernel_cpu_s

    def __str__(self):
        ours = f", {self.paths_s:.2f} s in the kernels, {self.cells / 1e6:.1f} million cells" if self.cells else ""
        return f"{self.seconds:.2f} s, {self.cpu_s:.2f} CPU s, {self.peak_mb:.0f} MB{ours}"


def measure(command, folder):
    # An installed package has its bytecode, so a checkout gets it too.
    bytecode = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    metered = [sys.executable, "-c", _METER, *command]
    done = subprocess.run(metered, cwd=folder, env=bytecode, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    seconds, peak_bytes, cpu_s = map(float, done.stdout.split())
    return Measure(seconds, peak_bytes / 1e6, cpu_s)


class Bench:
    def __init__(self, folder, tile, repeats, released=None, share=1.0, bilbao=None):
        self.folder, self.tile, self.repeats, self.released, self.share = folder, tile, repeats, released, share
        self.bilbao = bilbao
        self.summaries = {}  # of each label's last run

    def in_turn(self, *runs):
        """Each one's median. They take turns, so that a machine whose speed drifts treats all alike."""
        rounds = [[run() for _, run in runs] for _ in range(self.repeats)]
        medians = []
        for (label, _), measures in zip(runs, zip(*rounds, strict=True), strict=True):
            medians.append(Measure(*map(statistics.median, zip(*map(astuple, measures), strict=True))))
            seconds = sorted(each.seconds for each in measures)
            print(f"{label}: {medians[-1]}; from {seconds[0]:.2f} to {seconds[-1]:.2f} s", flush=True)
        return medians

    def covermap(self, label, *arguments, command="run", plot=False, released=False, probe=()):
        """`probe` is the mode, the folder and the seconds of probe.py."""
        if released and not self.released:
            sys.exit("Give --released, the covermap program in the environment of the commit to compare with.")
        python = self.released.with_name("python") if released else sys.executable

        def run():
            with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
                out, report = Path(scratch, "out"), Path(scratch, "probe.json")
                program = (
                    [Path(__file__).resolve().with_name("probe.py"), report, *probe] if probe else ["-m", "covermap"]
                )
                options = ["--backend", "native", *["--no-plot"] * (not plot), "-o", out]
                whole = measure(list(map(str, [python, *program, command, *arguments, *options])), self.folder)
                summary = self.summaries[label] = covermap.open_result(out).summary
                probed = json.loads(report.read_text()) if probe else {}
            return replace(whole, paths_s=summary["timings_s"]["paths"], cells=summary["mapped_cells"], **probed)

        return label, run

    def warm_up(self):
        """Fills the caches of bytecode and fonts."""
        for released in {False, bool(self.released)}:
            self.covermap("small", *jobs.job_a(self.folder, self.tile, radius_km=1), plot=True, released=released)[1]()

    def job(self, name):
        """Its label and its arguments."""
        if name == "small":
            return "a map of 1 km", *jobs.job_a(self.folder, self.tile, radius_km=1)
        if name == "C":
            return "job C" if self.share == 1 else f"{self.share:g} of job C", *jobs.job_c(self.folder, self.share)
        return f"job {name}", *{"A": jobs.job_a, "B": jobs.job_b, "D": jobs.job_d}[name](self.folder, self.tile)

    def both(self, name, *more, **how):
        label, *arguments = self.job(name)
        label = " ".join([label, *more])
        return label, *self.in_turn(
            self.covermap(f"{label}, released", *arguments, *more, released=True, **how),
            self.covermap(label, *arguments, *more, **how),
        )

    def against_released(self, name, *more):
        label, theirs, ours = self.both(name, *more)
        print(
            f"=> {label}: {theirs.seconds / ours.seconds:.2f} times as fast as released "
            f"({theirs.cpu_s / ours.cpu_s:.2f} in CPU seconds), in {ours.peak_mb / theirs.peak_mb:.2f} times the memory"
        )

    def a(self):
        self.against_released("A")

    def a_itm(self):
        self.against_released("A", "--model", "itm")

    def b(self):
        self.against_released("B")

    def c(self):
        self.against_released("C")

    def small(self):
        self.against_released("small")

    def host(self):
        for name in "AB":
            label, theirs, ours = self.both(name, plot=True, probe=METER)
            print(
                f"=> {label} with the picture: {ours.host_cpu_s:.2f} CPU s outside the kernels, against "
                f"{theirs.host_cpu_s:.2f} released, which is {theirs.host_cpu_s / ours.host_cpu_s:.2f} times less"
            )

    @contextmanager
    def recorded(self, name):
        """Runs a job once, and gives runs of it whose kernels only hand back those cells, and sleep."""
        label, *arguments = self.job(name)
        with tempfile.TemporaryDirectory(dir=self.folder) as cells:
            self.covermap(label, *arguments, probe=("record", cells, 0))[1]()
            yield lambda sleep_s: self.covermap(
                f"{label}, kernels of {sleep_s:.1f} s", *arguments, plot=True, probe=("replay", cells, sleep_s)
            )

    def ceiling(self):
        for name in "ABC":
            label, *arguments = self.job(name)
            with self.recorded(name) as stand_in:
                real, idle = self.in_turn(self.covermap(label, *arguments, plot=True), stand_in(0))
            print(
                f"=> {label} with the picture: kernels that take no time make it {real.seconds / idle.seconds:.1f} "
                f"times as fast ({real.cpu_s / idle.cpu_s:.1f} in CPU seconds)"
            )

    def reading(self):
        label, run = self.covermap(*self.job("D"), probe=("skip", "-", 0))
        read, grid = run().cells_read, self.summaries[label]["grid"]
        print(f"=> {label} reads {read / (grid['width'] * grid['height']):.2f} times the cells of its map")

    def sleeping(self):
        with self.recorded("C") as stand_in:
            [first] = self.in_turn(stand_in(0))
            alone, sleeping = self.in_turn(stand_in(0), stand_in(first.seconds))
        print(f"=> kernels that sleep as long as the host works: {sleeping.seconds / alone.seconds:.2f} times its time")

    def job_a(self, *options):
        return self.covermap(" ".join(["job A", *options]), *jobs.job_a(self.folder, self.tile), *options)

    def splat(self):
        if not shutil.which("splat-hd"):
            sys.exit("splat-hd is not installed. It is in Debian's package `splat`.")
        runs = {"default": self.job_a()} | {model: self.job_a("--model", model) for model in ("p1812", "itm")}
        convert, command = jobs.splat_job_a(self.folder)
        measure(convert, self.folder)
        theirs, *ours = self.in_turn(("splat-hd", lambda: measure(command, self.folder)), *runs.values())
        for model, result in zip(runs, ours, strict=True):
            print(f"=> {model}: {theirs.seconds / result.seconds:.1f} times as fast as splat-hd")

    def walks(self):
        for model in ("auto", "p1812", "itm"):
            swept, exact = self.in_turn(self.job_a("--model", model), self.job_a("--model", model, "--exact-paths"))
            print(
                f"=> {model}: the radials make job A {exact.seconds / swept.seconds:.2f} times as fast, and its "
                f"kernels {exact.paths_s / swept.paths_s:.2f} times"
            )

    def tolerance(self):
        words = jobs.job_a(self.folder, self.tile)
        options = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
        for model in ("auto", "hata", "p1812", "itm"):
            projects = (covermap.load_project(**options, model=model, exact_paths=exact) for exact in (False, True))
            maps = [covermap.compute(project, backend="native") for project in projects]
            off_db = np.abs(maps[0].layers["signal"].values - maps[1].layers["signal"].values)
            off_db = off_db[np.isfinite(off_db)]
            shares = [100 * result.summary["covered_cells"] / result.summary["mapped_cells"] for result in maps]
            print(
                f"=> {model}: {off_db.mean():.3f} dB from the exact walk on average, {(off_db <= 0.1).mean():.2%} "
                f"within 0.1 dB, {(off_db <= 1).mean():.2%} within 1 dB, covered {shares[0] - shares[1]:+.3f} points"
            )

    def scaling(self):
        fine = self.covermap("job A at 7.9 m", *jobs.job_a(self.folder, self.tile, 7.9))
        usual, tenfold = self.in_turn(self.job_a(), fine)
        print(f"=> ten times the cells: {tenfold.seconds / usual.seconds:.1f} times the time")

    def coarse(self):
        runs = [self.covermap(f"job A at {m} m", *jobs.job_a(self.folder, self.tile, m)) for m in (30, 200)]
        fine, coarse = self.in_turn(*runs)
        print(f"=> cells of 200 m: kernels {fine.paths_s / coarse.paths_s:.1f} times as fast as with 30 m")

    def threads(self):
        def side_by_side():
            with ThreadPoolExecutor(2) as pool:
                first, second = pool.map(lambda _: alone[1](), range(2))
            return replace(first, paths_s=(first.paths_s + second.paths_s) / 2)

        alone = self.job_a("--threads", "1")
        one, two, beside = self.in_turn(alone, self.job_a("--threads", "2"), ("beside a copy of itself", side_by_side))
        print(f"=> two threads: {one.paths_s / two.paths_s:.2f} times the kernel throughput of one")
        print(f"=> two processes, which is all that the machine gives: {2 * one.paths_s / beside.paths_s:.2f} times")

    def network(self):
        sectored = jobs.job_b(self.folder, self.tile)
        job_a, three, one, sinr = self.in_turn(
            self.job_a(),
            self.covermap("job B", *sectored),
            self.covermap("job B, omnidirectional", *jobs.job_b(self.folder, self.tile, sectors=1)),
            self.covermap("job B with sinr", *sectored, "--layers", "sinr", "--rx-bandwidth-mhz", "5"),
        )
        print(f"=> job B: {three.seconds / one.seconds:.2f} times omnidirectional")
        print(f"=> job B: {three.seconds / job_a.seconds:.2f} times job A")
        print(f"=> sinr adds {sinr.seconds / three.seconds - 1:.0%} to job B")

    def town(self):
        if not self.bilbao:
            sys.exit("Give --bilbao, the folder with DEM.tif, BDSM.tif and CDSM.tif.")
        usual, town = self.in_turn(self.job_a(), self.covermap("Bilbao at 2.5 m", *jobs.bilbao(self.bilbao)))
        per_cell = usual.cells / town.cells
        print(
            f"=> Bilbao: {per_cell * town.seconds / usual.seconds:.2f} times job A's time for each cell "
            f"({per_cell * town.cpu_s / usual.cpu_s:.2f} in CPU seconds)"
        )

    def footprints(self):
        path, radius_km = jobs.footprints(self.folder, 100_000)
        covered = jobs.job_a(self.folder, self.tile, radius_km=radius_km)
        for label, job in (("with land cover", covered), ("without land cover", covered[:2] + covered[6:])):
            bare, built = self.in_turn(
                self.covermap(f"job A to {radius_km} km, {label}", *job, plot=True),
                self.covermap("and with 100,000 footprints", *job, "--buildings", path, plot=True),
            )
            added_s, added_cpu_s = built.seconds - bare.seconds, built.cpu_s - bare.cpu_s
            print(f"=> {label}, 100,000 footprints add {added_s:.1f} s ({added_cpu_s:.1f} CPU s)")

    def country(self):
        tenth, whole = self.in_turn(
            self.covermap("a tenth of job C", *jobs.job_c(self.folder, 0.1)),
            self.covermap("job C", *jobs.job_c(self.folder)),
        )
        print(f"=> job C: {whole.seconds / tenth.seconds:.1f} times a tenth of it")


AGAINST_RELEASED = ("a", "a-itm", "b", "c", "small", "host")
PARTS = (
    "splat",
    "walks",
    "tolerance",
    "scaling",
    "coarse",
    "threads",
    "network",
    "country",
    "town",
    "footprints",
    "ceiling",
    "reading",
    "sleeping",
    *AGAINST_RELEASED,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tile", type=Path, help="the 3 arc-second SRTM tile N50E011.hgt")
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--released", type=Path, help="the covermap program of the commit to compare with")
    parser.add_argument("--inputs", type=Path, help="a folder in which the jobs' input files are kept for next time")
    parser.add_argument("--share", type=float, default=1.0, help="of job C's area, in all parts but country")
    parser.add_argument("--bilbao", type=Path, help="the folder of Bilbao's lidar, for the part town")
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print(f"covermap {covermap.__version__}, {len(os.sched_getaffinity(0))} cores, {time.strftime('%Y-%m-%d')}")
    with tempfile.TemporaryDirectory() as scratch:
        folder, released = (arguments.inputs or Path(scratch)).resolve(), arguments.released
        folder.mkdir(parents=True, exist_ok=True)
        released, bilbao = (path and path.resolve() for path in (released, arguments.bilbao))
        bench = Bench(folder, arguments.tile.resolve(), arguments.repeats, released, arguments.share, bilbao)
        lacking = {*(() if released else AGAINST_RELEASED), *(() if bilbao else ["town"])}
        bench.warm_up()
        for part in arguments.parts or [part for part in PARTS if part not in lacking]:
            getattr(bench, part.replace("-", "_"))()


if __name__ == "__main__":
    main()
