"""Runs each guide under examples/, and keeps a small copy of its picture: python docs/update_pictures.py [NAME...]

The name `planner` takes the screenshot of the README, which needs the extra `test` and Chromium.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

EXAMPLES = Path(__file__).parents[1] / "examples"
PICTURES = {
    "rollout": "optimised/coverage.png",
    "isp": "today/points.png",
    "town": "meters/coverage.png",
    "mesh": "relays/network.png",
    "repeater": "two-way/coverage.png",
    "broadcast": "rival/coverage.png",
}
PROGRAMS = {"covermap": [sys.executable, "-m", "covermap"], "python": [sys.executable]}
LARGEST_PIXELS = (1100, 760)
IS_SETTLED = "() => document.body.dataset.painted === `${document.body.dataset.revision} final`"


def redraw(name: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(EXAMPLES / name, Path(scratch, name))
        steps = "".join(re.findall(r"```sh\n(.*?)```", (folder / "README.md").read_text("utf-8"), re.DOTALL))
        for program, *arguments in map(shlex.split, steps.splitlines()):
            subprocess.run([*PROGRAMS[program], *arguments], cwd=folder, check=True)
            if (folder / PICTURES[name]).exists():
                break
        keep_picture(name, folder)


def keep_picture(name: str, folder: Path) -> None:
    with Image.open(folder / PICTURES[name]) as whole:
        picture = whole.convert("RGB")
    picture.thumbnail(LARGEST_PIXELS, Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(EXAMPLES / name / "picture.png", optimize=True)


def photograph_planner() -> None:
    """The demo, with one mast dragged to another summit."""
    from playwright.sync_api import sync_playwright

    covermap = PROGRAMS["covermap"]
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        subprocess.run([*covermap, "demo", "-o", "demo", "-q"], cwd=scratch, check=True)
        serve = [*covermap, "serve", "demo/project.toml", "--no-browser", "--port", "0", "-q"]
        with subprocess.Popen(serve, cwd=scratch, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1240, "height": 700})
                page.goto(server.stdout.readline())
                page.wait_for_function(IS_SETTLED)
                page.click(".leaflet-control-zoom-in")
                page.wait_for_timeout(1000)
                box = page.locator("[data-mast='2']").bounding_box()
                page.drag_and_drop("[data-mast='2']", "#map", target_position={"x": box["x"] + 30, "y": box["y"] - 20})
                page.click("#summit")
                page.wait_for_timeout(8000)  # until its message has gone
                page.wait_for_function(IS_SETTLED)
                screenshot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            finally:
                server.terminate()
    screenshot.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(
        Path(__file__).with_name("planner.png"), optimize=True
    )


if __name__ == "__main__":
    for guide in sys.argv[1:] or [*PICTURES, "planner"]:
        photograph_planner() if guide == "planner" else redraw(guide)
