"""Runs with footprints: masts on roofs, the table of buildings, and the buildings in the pictures."""

import csv
import json

import numpy as np
import pyogrio.raw
import pytest
import shapely
from qgis_runner import in_qgis
from worlds import World, read

import covermap
from covermap.errors import InputError, OutputError
from covermap.outputs.pictures.view import View
from covermap.planning.outcome import write_site_list

WORLD = World(5, 60)
# By name: metres east and north of the middle, half its width, and its height.
TOWN = {"hall": (0, 0, 10, 20), "=tower()": (100, 0, 15, 60), "hidden": (200, 0, 8, 9), "007": (0, 200, 8, 9),
        "beyond": (280, 280, 8, 9)}  # fmt: skip


def town(folder, name="town.gpkg"):
    east_m, north_m, half_m, height_m = np.array(list(TOWN.values()), float).T
    x, y = east_m + WORLD.origin[0] + 0.1, north_m + WORLD.origin[1] + 0.1
    shapes = shapely.to_wkb(shapely.box(x - half_m, y - half_m, x + half_m, y + half_m))
    columns = {"name": np.array(list(TOWN), object), "height": height_m, "Covered": np.arange(len(TOWN))}
    pyogrio.raw.write(folder / name, shapes, [*columns.values()], [*columns], geometry_type="Polygon", crs=WORLD.crs)
    return folder / name


def on_roof(east_m=0, north_m=0):
    return WORLD.site(east_m, north_m, height_m=None, height_above_roof_m=3, eirp_dbm=0)


def run(folder, sites=None, plot=False, **options):
    project = WORLD.project(100, sites or [on_roof()], buildings=town(folder), **options)
    return covermap.run(project, folder / "maps", plot=plot, overwrite=True)


def rows_of(result):
    return {row["name"]: row for row in csv.DictReader((result.folder / "buildings.csv").read_text().splitlines())}


def codes(result):
    return [notice["code"] for notice in (*result.summary["warnings"], *result.summary["notes"])]


def test_the_table_agrees_with_the_geometry_and_with_points(tmp_path):
    result = run(tmp_path, rx_threshold_dbm=-100)
    rows = rows_of(result)
    sight = {name: row["roof_sees_mast"] for name, row in rows.items()}
    assert sight.keys() == {"hall", "'=tower()", "hidden", "007"}
    assert (sight["hidden"], sight["007"], sight["'=tower()"]) == ("false", "true", "true")
    project = WORLD.project(100, [on_roof()], buildings=tmp_path / "town.gpkg", rx_threshold_dbm=-100)
    places = covermap.points(project, [(float(row["lat"]), float(row["lon"])) for row in rows.values()]).rows
    for row, place in zip(rows.values(), places, strict=True):
        assert float(row["signal_dbm"]) == pytest.approx(place["signal_dbm"], abs=0.3)
        assert row["covered"] == str(place["covered"]).lower()
    assert (rows["hidden"]["covered"], rows["007"]["covered"]) == ("false", "true")
    assert result.summary["buildings"]["covered"] == sum(row["covered"] == "true" for row in rows.values())
    feature = json.loads((result.folder / "buildings.geojson").read_text())["features"][3]
    assert (feature["properties"]["name"], feature["properties"]["list_Covered"]) == ("007", 3)
    assert shapely.geometry.shape(feature["geometry"]).contains(shapely.Point(WORLD.lat_lon(0, 200)[::-1]))


def test_a_roof_may_see_another_mast_than_its_server(tmp_path):
    sites = [on_roof() | {"name": "loud", "eirp_dbm": 60}, WORLD.site(200, 100, name="faint", eirp_dbm=-30)]
    for options in ({}, {"rx_on_roof": True}):
        row = rows_of(run(tmp_path, sites, **options))["hidden"]
        assert (row["server"], row["roof_server"]) == ("loud", "faint")


def test_a_roof_takes_the_strongest_of_the_masts_that_it_sees_within_their_radius(tmp_path):
    powers_dbm = {"weak": 0, "strong": 20, "short": 60}
    sites = [WORLD.site(-50 * n, 100, name=name, eirp_dbm=dbm) for n, (name, dbm) in enumerate(powers_dbm.items())]
    sites[2]["radius_km"] = 0.14
    row = rows_of(run(tmp_path, sites))["007"]
    roof = [(float(row["roof_lat"]), float(row["roof_lon"]))]
    project = WORLD.project(100, sites, buildings=tmp_path / "town.gpkg", rx_height_m=10.5)
    [place] = covermap.points(project, roof).rows
    assert row["roof_server"] == place["server"] == "strong"
    assert float(row["roof_fresnel_share"]) == pytest.approx(place["fresnel_share"], abs=0.01)


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_no_roof_sees_a_mast_across_unknown_terrain(tmp_path, backend):
    dem = WORLD.raster(lambda east, north: np.where((abs(north - 40) < 12) & (abs(east) < 30), np.nan, 100))
    sites = [on_roof() | {"name": "across", "eirp_dbm": 60}, WORLD.site(-60, 200, name="beside", eirp_dbm=0)]
    project = WORLD.project(dem, sites, buildings=town(tmp_path), max_void_m=0, radius_km=0.22, resolution_m=40)
    result = covermap.run(project, tmp_path / "maps", plot=False, backend=backend)
    assert rows_of(result)["007"]["roof_server"] == "beside"


def test_outlines_keep_their_parts_and_courtyards(tmp_path):
    block = shapely.box(40, 40, 90, 90).difference(shapely.box(50, 50, 80, 80))
    shapes = [block.union(shapely.box(100, 40, 110, 50)), shapely.box(-50, 0, -40, 10)]
    wkb = shapely.to_wkb(shapely.transform(shapes, lambda xy: xy + WORLD.origin))
    pyogrio.raw.write(
        tmp_path / "yard.gpkg", wkb, [np.full(2, 9.0)], ["height"], geometry_type="Unknown", crs=WORLD.crs
    )
    result = covermap.run(WORLD.project(100, buildings=tmp_path / "yard.gpkg"), tmp_path / "maps", plot=False)
    features = json.loads((result.folder / "buildings.geojson").read_text())["features"]
    for feature, shape in zip(features, shapes, strict=True):
        written = shapely.geometry.shape(feature["geometry"])
        expected = shapely.transform(shape, lambda xy: np.column_stack(WORLD.lat_lon(*xy.T)[::-1]))
        assert written.symmetric_difference(expected).area < 0.01 * expected.area
        assert written.contains(shapely.Point(feature["properties"]["lon"], feature["properties"]["lat"]))


def test_the_report_counts_the_buildings_and_names_their_file(tmp_path):
    result = run(tmp_path, rx_threshold_dbm=-100)
    page = covermap.report(result).read_text()
    assert "Buildings covered" in page and "of 4. The roofs of 3 see a mast." in page and "town.gpkg" in page


@pytest.mark.slow
def test_qgis_colours_the_buildings_by_their_answers(tmp_path):
    result = run(tmp_path, rx_threshold_dbm=-100)
    code = """
        layer = QgsVectorLayer(given["path"])
        renderer, context = layer.renderer().clone(), QgsRenderContext()
        renderer.startRender(context, layer.fields())
        answer = {}
        for feature in layer.getFeatures():
            context.expressionContext().setFeature(feature)
            answer[feature["name"]] = renderer.symbolForFeature(feature, context).color().name()
        renderer.stopRender(context)
    """
    colours = in_qgis(code, path=result.folder / "buildings.geojson")
    assert (colours["007"], colours["hidden"]) == ("#2166ac", "#b2182b")


def test_plan_stands_its_masts_on_roofs_and_minds_their_shadows(tmp_path):
    """From the ground behind the tower, more power covers less than a mast on its roof."""
    sites = [on_roof(100, 0) | {"name": "on top"}, WORLD.site(135, 0, name="behind", height_m=3, eirp_dbm=3)]
    sites[0]["height_above_roof_m"] = 30
    radio = {"rx_threshold_dbm": -90, "radius_km": 0.17, "model": "free-space"}
    project = WORLD.project(100, sites, buildings=town(tmp_path), **radio)
    covermap.plan(project, tmp_path / "plan", count=1, plot=False)
    chosen = covermap.open_result(tmp_path / "plan")
    assert [(row["name"], row["height_m"]) for row in chosen.servers] == [("on top", 90)]


def test_optimise_turns_a_beam_out_of_the_towers_shadow_and_its_maps_are_a_runs(tmp_path):
    beam = {"azimuth_deg": 90, "beamwidth_deg": 20}
    options = {"buildings": town(tmp_path), "rx_threshold_dbm": -85, "radius_km": 0.2, "resolution_m": 10}
    covermap.optimise(
        WORLD.project(100, [WORLD.site(40, 0, eirp_dbm=5, **beam)], **options), tmp_path / "aimed", plot=False
    )
    aimed, before = (covermap.open_result(tmp_path / folder) for folder in ("aimed", "aimed/before"))
    beam["azimuth_deg"] = aimed.servers[0]["azimuth_deg"]
    assert abs(beam["azimuth_deg"] - 90) >= 25
    assert aimed.summary["covered_cells"] > 1.5 * before.summary["covered_cells"]
    again = covermap.compute(WORLD.project(100, [WORLD.site(40, 0, eirp_dbm=5, **beam)], **options))
    assert read(aimed.raster("signal")).values == pytest.approx(again.layers["signal"].values, abs=0.02, nan_ok=True)


def test_a_map_without_a_building_has_an_empty_table(tmp_path):
    result = run(tmp_path, [WORLD.site(-200, -200)], radius_km=0.05)
    assert rows_of(result) == {} and result.summary["buildings"]["count"] == 0


def test_a_mast_stands_on_its_roof(tmp_path):
    result = run(tmp_path, [on_roof(), on_roof(117, 0)], radius_km=0.05, snap_m=50)
    assert [row["height_m"] for row in result.servers] == [23, 63]
    assert "roof-nearby" in codes(result) and "mast-in-building" not in codes(result)
    assert "mast-in-building" in codes(run(tmp_path, [WORLD.site(height_m=19)], radius_km=0.05))
    with pytest.raises(InputError, match="no building is known within 10 m"):
        run(tmp_path, [on_roof(50, 50)])


def test_the_column_in_lists(tmp_path):
    lat, lon = WORLD.lat_lon()
    (sites := tmp_path / "sites.csv").write_text(f"lat,lon,Height above roof (ft)\n{lat},{lon},10\n")
    radio = {"frequency_mhz": 900, "eirp_dbm": 30, "radius_km": 0.05}
    assert run(tmp_path, sites, **radio).servers[0]["height_m"] == pytest.approx(23.05)
    write_site_list(tmp_path / "again.csv", WORLD.project(100, sites, **radio).sectors, tmp_path)
    assert run(tmp_path, tmp_path / "again.csv", radius_km=0.05).servers[0]["height_m"] == pytest.approx(23.05)
    # Without buildings, the releases took this list with the height for all rows.
    result = covermap.run(WORLD.project(100, sites, height_m=12, **radio), tmp_path / "bare", plot=False)
    assert result.servers[0]["height_m"] == 12 and "column-ignored" in codes(result)


def test_tiles_and_threads_change_no_bit(tmp_path):
    project = WORLD.project(WORLD.hills(), [on_roof()], buildings=town(tmp_path), path_step_m=2.5)
    whole = covermap.run(project, tmp_path / "whole", plot=False, threads=1)
    tiled = covermap.run(project, tmp_path / "tiled", plot=False, threads=2, tile_size=32)
    assert np.array_equal(*(read(result.raster("signal")).values for result in (whole, tiled)), equal_nan=True)
    assert rows_of(whole) == rows_of(tiled)


def test_the_footprints_are_never_replaced(tmp_path):
    before = (path := town(tmp_path, "buildings.geojson")).read_bytes()
    with pytest.raises(OutputError, match=r"buildings\.geojson"):
        covermap.run(WORLD.project(100, [on_roof()], buildings=path), tmp_path, overwrite=True, plot=False)
    assert path.read_bytes() == before


@pytest.mark.parametrize("options", [{}, {"crs": "EPSG:4326"}])
def test_the_picture_has_the_buildings_in_their_places(tmp_path, options):
    view = View(run(tmp_path, **options), 600, 600)
    grey = np.asarray(view.bare().convert("L"))

    def at(east_m, north_m):
        col, row = view.canvas.locate(*np.array([WORLD.lat_lon(east_m, north_m)]).T)[0].astype(int)
        return grey[row - 1 : row + 2, col - 1 : col + 2].min()

    assert at(115, 0) < at(100, 0) < at(125, 0) == at(-100, 0)
