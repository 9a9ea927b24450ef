"""The planner in real Chromium, worked by pointer, finger and keyboard."""

import io
from contextlib import contextmanager

import numpy as np
import pytest
from browser import Reader, chromium
from drives import save_rows
from PIL import Image
from planners import SITES, place, served, started, write_project
from playwright.sync_api import expect
from tile_server import TileServer

import covermap

pytestmark = pytest.mark.slow

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}
IS_SETTLED = """(before) => {
  const { revision, settled, painted } = document.body.dataset;
  return Number(revision) > before && settled === revision && painted === `${revision} final`;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


class Planning(Reader):
    @contextmanager
    def edit(self):
        """Ends when the page shows the final map of what was done within."""
        before = int(self.page.evaluate("document.body.dataset.revision"))
        yield self.page
        self.page.wait_for_function(IS_SETTLED, arg=before)

    def middle_of(self, selector):
        box = self.page.locator(selector).bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    def drag(self, selector, to):
        with self.edit() as page:
            page.mouse.move(*self.middle_of(selector))
            page.mouse.down()
            page.mouse.move(*to, steps=4)
            page.mouse.up()
            page.evaluate("new Promise(requestAnimationFrame)")

    def type(self, name, text):
        self.page.fill(f"[name={name}]", text)
        self.page.keyboard.press("Enter")

    def position_at(self, point):
        before = self.page.text_content("#at-position")
        self.page.mouse.move(*point)
        expect(self.page.locator("#at-position")).not_to_have_text(before)
        return self.readout()["position"]

    def area_km2(self):
        return float(self.page.text_content("#area").split()[0])


@contextmanager
def planning(browser, client, device=LAPTOP, also=()):
    """Fails at the end if a script failed, a dialog was raised, or anything was asked of another server."""
    with browser.new_context(**device) as context:
        page, faults, requests = context.new_page(), [], []
        page.on("console", lambda message: "422" in message.text or faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        context.on("request", lambda request: requests.append(request.url))
        page.goto(client.address)
        page.wait_for_function(IS_SETTLED, arg=-1)
        yield Planning(page, faults)
        assert faults == []
        assert [url for url in requests if not url.startswith((f"http://127.0.0.1:{client.port}/", *also))] == []


def test_add_drag_edit_undo_reload_and_save(browser, project, tmp_path):
    options = "--dem", "dem.tif", "--radius-km", "2", "--rx-threshold-dbm", "-85", "--no-browser"
    with started(*options, cwd=tmp_path) as client, planning(browser, client) as user:
        page, (first, second) = user.page, (user.middle + step for step in ((-90, 40), (60, -70)))
        bare, expected = user.picture(), [user.position_at(point) for point in (first, second)]

        def is_painted(point):
            x, y = (point + np.array([0, -26])).astype(int)
            return np.abs(user.picture()[x, y] - bare[x, y]).max() > 30

        def position():
            return [float(page.input_value(f"[name={axis}]")) for axis in ("lat", "lon")]

        with user.edit():
            page.mouse.click(*first)
        assert position() == pytest.approx(expected[0], abs=1e-5)
        assert (is_painted(first), is_painted(second)) == (True, False)

        user.drag(".mast", second)
        expect(page.locator("[name=lat]")).to_have_value(str(client.masts()[0]["lat"]))
        page.wait_for_function(IS_SETTLED, arg=client.ask("plan")["revision"] - 1)
        assert position() == pytest.approx(expected[1], abs=4e-4)  # a pixel
        assert (is_painted(first), is_painted(second)) == (False, True)

        low_km2 = user.area_km2()
        with user.edit():
            user.type("height", "80")
        high_km2 = user.area_km2()
        assert high_km2 > low_km2
        expect(page.locator("#area-change")).to_have_text(f"+{high_km2}")

        user.type("frequency_mhz", "lots")
        expect(page.locator("[data-field=frequency_mhz] .error")).to_contain_text("not a number")
        with user.edit():
            page.click("#undo")
        assert (page.input_value("[name=height]"), user.area_km2()) == ("20", low_km2)

        page.reload()
        page.wait_for_function(IS_SETTLED, arg=-1)
        assert user.area_km2() == low_km2
        with user.edit():
            page.keyboard.press("Control+y")
        page.click("#save")
        with user.edit():
            page.click("#do-save")
        expect(page.locator("#area-change")).to_be_empty()
    summary = covermap.compute(covermap.load_project(tmp_path / "planned" / "planned.toml")).summary
    assert summary["covered_area_km2"] == pytest.approx(high_km2, abs=0.051)


def test_a_sector_is_turned_by_its_arrow_and_a_mast_is_switched_off(browser, client):
    with planning(browser, client) as user:
        user.page.click("[data-mast='1']")
        user.drag(".tip[data-sector='1']", user.middle_of("[data-mast='1']") + np.array([-120, 0]))
        expect(user.page.locator("[name=azimuth_deg]")).to_have_value("270")
        assert [sector["azimuth_deg"] for sector in client.masts()[0]["sectors"]] == [270, 200]
        with user.edit() as page:
            page.uncheck("#mast-on")
        expect(user.page.locator("#area-change")).to_have_class("lost")
        with user.edit() as page:
            page.select_option("#layer", "change")
        expect(user.page.locator("#legend")).to_contain_text("km²")


def test_a_finger_gets_a_profile_and_the_readout_on_a_tablet(browser, client):
    with planning(browser, client, TABLET) as user:
        page, farm = user.page, user.middle_of("[data-mast='2']")
        assert page.evaluate("document.documentElement.scrollWidth") == TABLET["viewport"]["width"]
        page.touchscreen.tap(*farm + np.array([24, -20]))
        expect(page.locator("#link-picture")).to_be_visible(timeout=30_000)
        expect(page.locator("#at-signal")).to_contain_text("dBm")
        expect(page.locator("#verdict")).to_contain_text("overed")
        page.tap("[data-part=text]")
        expect(page.locator("#link-text")).to_contain_text("Farm")
        for control in ("#close-profile", "[data-tool=two]", "[data-mast='1']", "[data-mast='2']"):
            page.tap(control)
        expect(page.locator("#link-text")).to_contain_text("Hill", timeout=30_000)


def test_a_mast_gets_three_sectors_with_their_fields_in_view_on_a_tablet(browser, client):
    with planning(browser, client, TABLET) as user:
        page = user.page
        page.tap("[data-mast='2']")
        with user.edit():
            page.tap("#three-sectors")
        expect(page.locator("#sectors button")).to_have_text(["All sectors", "A", "B", "C"])
        page.get_by_role("radio", name="B", exact=True).tap()
        expect(page.locator("[name=azimuth_deg]")).to_have_value("120")
        for name in ("height", "power_dbm", "antenna", "azimuth_deg", "mechanical_tilt_deg"):
            expect(page.locator(f"[name={name}]")).to_be_in_viewport(ratio=1)
        assert page.eval_on_selector("#readout dd", "(own) => own.scrollWidth <= own.clientWidth")


def test_listed_places_are_shown_from_the_start(browser, project, tmp_path):
    places = save_rows([{"name": "near", **place(1300, -300)}], tmp_path / "at.csv")
    with started(project, "--no-browser", "--at", places) as client, planning(browser, client) as user:
        expect(user.page.get_by_text("Covered: 1 of 1 place")).to_be_visible(timeout=30_000)


def test_a_late_answer_of_the_search_does_not_open_its_list_again(browser, client):
    with planning(browser, client) as user:
        page, held = user.page, []
        page.route("**/api/search*", lambda route: route.continue_() if held else held.append(route))
        page.fill("#search", "Farm")
        page.keyboard.press("Enter")
        expect(page.locator("[name=name]")).to_have_value("Farm", timeout=30_000)
        with page.expect_request_finished(lambda request: "api/search" in request.url):
            held[0].continue_()
        page.wait_for_timeout(200)
        assert page.is_hidden("#found")


def test_names_stay_text(browser, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "</script><script>alert(2)</script>", "{{ 7 * 7 }}"]
    sites = [SITES[2] | place(600 * at, 0) | {"name": name} for at, name in enumerate(names)]
    project = write_project(tmp_path / "<b>&", sites)
    with served(project.parent / "planned", project) as client, planning(browser, client) as user:
        page = user.page
        assert page.locator("#mast-list bdi").all_text_contents() == names
        page.fill("#search", "<img")
        expect(page.locator("#found bdi").first).to_have_text(names[0])
        page.keyboard.press("Enter")
        page.mouse.move(*user.middle_of("[data-mast='1']") + np.array([-22, 0]))
        expect(page.locator("#at-best_server")).to_have_text(names[0])
        page.click("[data-tab=show]")
        page.check("[data-overlay=links] input")
        expect(page.locator("[data-overlay=links] li").first).to_be_visible()
        page.mouse.move(*(user.middle_of("[data-mast='1']") + user.middle_of("[data-mast='2']")) / 2)
        expect(page.locator(".leaflet-tooltip")).to_contain_text(names[0])
        assert page.locator("img[src=x], #saving b").count() == 0


def test_a_base_map_is_shown_and_learns_no_token(browser, project):
    Image.new("RGB", (256, 256), (0, 200, 0)).save(green := io.BytesIO(), "PNG")
    with TileServer() as tiles:
        tiles.files["/tile.png"] = green.getvalue()
        options = "--basemap", tiles.url + "/tile.png?{z},{x},{y}", "--attribution", "Green", "--no-browser"
        with started(project, *options) as client, planning(browser, client, also=[tiles.url]) as user:
            user.page.wait_for_function(
                "() => [...document.querySelectorAll('img.leaflet-tile')].every((own) => own.complete)"
            )
            assert (user.picture() == (0, 200, 0)).all(axis=2).mean() > 0.1
            expect(user.page.locator(".leaflet-control-attribution")).to_contain_text("Green")
        assert "token" not in str(tiles.headers)
