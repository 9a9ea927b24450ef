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
NEW_MAST_PX, PLACE_PX = (215, 350), (500, 390)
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
    """The demo, with one more mast on a summit and the profile of a place."""
    from playwright.sync_api import sync_playwright

    covermap = PROGRAMS["covermap"]
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        subprocess.run([*covermap, "demo", "-o", "demo", "-q"], cwd=scratch, check=True)
        options = "--rx-threshold-dbm", "-80", "--no-browser", "--port", "0", "-q"
        serve = [*covermap, "serve", "demo/project.toml", *options]
        with subprocess.Popen(serve, cwd=scratch, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1280, "height": 860})
                page.goto(server.stdout.readline())
                page.wait_for_function(IS_SETTLED)
                page.click(".leaflet-control-zoom-in")
                page.wait_for_timeout(1000)
                page.click("[data-mast='1']")  # which the new one will be like
                page.click("[data-tool=add]")
                page.mouse.click(*NEW_MAST_PX)
                page.select_option("#summit-within", "1000")
                page.click("#summit")
                page.wait_for_selector("#message:has-text('ground')")
                page.click("[data-tool=inspect]")
                page.mouse.click(*PLACE_PX)
                page.wait_for_selector("#link-picture")
                page.wait_for_timeout(2000)
                page.wait_for_function(IS_SETTLED)
                screenshot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            finally:
                server.terminate()
    screenshot.save(Path(__file__).with_name("planner.png"), optimize=True)  # 256 colours would band the relief


if __name__ == "__main__":
    for guide in sys.argv[1:] or [*PICTURES, "planner"]:
        photograph_planner() if guide == "planner" else redraw(guide)
