"""Times the edits of `covermap serve` in real Chromium. docs/performance.md has the figures.

    python benchmarks/planner.py N50E011.hgt [one b] [--repeats 7] [--inputs FOLDER]

A time runs from the end of an edit, which is the release of the mouse or the Enter key, to the frame after its picture
was painted. A drag ends with a jump of 2 km, so that nothing of its last place is computed before. It needs the
extra `test`, Debian's package `chromium`, and an idle machine.
"""

import argparse
import math
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import jobs
from playwright.sync_api import sync_playwright

SCREEN = {"width": 1366, "height": 768}
JUMP_PX = 41  # 2 km at zoom 11, where a mast's circle fills most of the map's height
WATCH = """() => {
  window.seen = { ended: 0, painted: [] };
  for (const kind of ["pointerup", "keydown"]) addEventListener(kind, (event) => (seen.ended = event.timeStamp), true);
  const note = () => {
    const mark = document.body.dataset.painted;
    requestAnimationFrame(() => seen.painted.push([mark, performance.now()]));
  };
  new MutationObserver(note).observe(document.body, { attributeFilter: ["data-painted"] });
}"""
IS_DONE = """(before) => {
  const { revision, settled, painted } = document.body.dataset;
  return Number(revision) > before && settled === revision && painted === `${revision} final`;
}"""


@contextmanager
def planner(browser, options, folder):
    command = [sys.executable, "-m", "covermap", "serve", *options, "--no-browser", "--port", "0", "-q", "-o", folder]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
        browser.new_page(viewport=SCREEN) as page,
    ):
        try:
            page.set_default_timeout(300_000)
            page.goto(server.stdout.readline())
            page.wait_for_function(IS_DONE, arg=-1, polling=100)
            page.evaluate(WATCH)
            yield page
            peak = next(line for line in Path(f"/proc/{server.pid}/status").read_text().splitlines() if "HWM" in line)
            print(f"  the server's peak: {int(peak.split()[1]) / 1000:.0f} MB")
        finally:
            server.send_signal(signal.SIGINT)


def timed(page, edit):
    """Seconds to the first and to the final picture of the plan that the edit leaves."""
    before = int(page.evaluate("document.body.dataset.revision"))
    edit()
    page.wait_for_timeout(100)
    while page.wait_for_function(IS_DONE, arg=before, polling=100):
        revision = page.evaluate("document.body.dataset.revision")
        page.wait_for_timeout(700)
        if revision == page.evaluate("document.body.dataset.revision"):
            break
    seen = page.evaluate("seen")
    own = [(mark, (ms - seen["ended"]) / 1000) for mark, ms in seen["painted"] if mark.split()[0] == revision]
    return own[0][1], next(seconds for mark, seconds in own if mark.endswith("final"))


def drag(page, number):
    box = page.locator(".mast.chosen").bounding_box()
    x, y, angle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, 2.4 * number
    page.mouse.move(x, y)
    page.mouse.down()
    for step in range(1, 6):
        page.mouse.move(x - 3 * step * math.cos(angle), y - 3 * step * math.sin(angle))
        page.wait_for_timeout(60)
    page.mouse.move(x + JUMP_PX * math.cos(angle), y + JUMP_PX * math.sin(angle))
    page.mouse.up()


def tilt(page, number):
    page.fill("[name=electrical_tilt_deg]", str(4 + number))
    page.keyboard.press("Enter")


def measure(page, mast, place, repeats):
    for text in (place, mast):  # the first sets the zoom
        page.fill("#search", text)
        page.keyboard.press("Enter")
        page.wait_for_selector("#found", state="hidden")
        page.wait_for_timeout(1500)
    for name, edit in (("dragged", drag), ("tilted", tilt)):
        times = [timed(page, lambda edit=edit, number=number: edit(page, number)) for number in range(repeats)]
        first, final = (f"{median(own):.2f} s (at most {max(own):.2f})" for own in zip(*times, strict=True))
        print(f"  {name}: first picture {first}, final one {final}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tile", type=Path, help="the 3 arc-second SRTM tile N50E011.hgt")
    parser.add_argument("parts", nargs="*", default=["one", "b"])
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--inputs", type=Path, help="keep the generated files here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        inputs, browser = (
            arguments.inputs or Path(scratch),
            playwright.chromium.launch(executable_path=shutil.which("chromium")),
        )
        one = [*jobs.job_a(inputs, arguments.tile, 30, 10), "--name", "Hill", "--vertical-beamwidth-deg", "10"]
        network = jobs.job_b(inputs, arguments.tile)
        rows = [line.split(",") for line in Path(network[network.index("--sites") + 1]).read_text().splitlines()[1:]]
        name, lat, lon, *_ = min(rows, key=lambda row: math.dist(map(float, row[1:3]), jobs.SITE))
        cases = {
            "one": ("One mast of 10 km at 30 m", one, "Hill", "{}, {}".format(*jobs.SITE)),
            "b": ("The middle one of job B's 100 masts", network, name.partition("-")[0], f"{lat}, {lon}"),
        }
        for part in arguments.parts:
            title, options, mast, place = cases[part]
            print(f"{title}, medians of {arguments.repeats}:")
            with planner(browser, options, Path(scratch, part)) as page:
                measure(page, mast, place, arguments.repeats)


if __name__ == "__main__":
    main()
