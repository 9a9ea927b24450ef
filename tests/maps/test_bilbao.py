"""Real lidar of a town, against a ray that knows nothing of covermap, free space and 3GPP's urban macrocell."""

import json
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from rasterio.features import shapes
from scipy.ndimage import map_coordinates

import covermap
from covermap.engine.job.prepare import prepare
from covermap.engine.paths.pairs import Tracer

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("native")]
CRS, MAST_XY, MAST_M = "EPSG:25830", (501_100.0, 4_795_500.0), 35.0
TO_GLOBE = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)


class Bilbao:
    def __init__(self, folder):
        self.folder, self._rasters = folder, {}
        for name in ("DEM", "BDSM", "CDSM"):
            with rasterio.open(folder / f"{name}.tif") as file:
                self._rasters[name] = file.read(1).astype(float), file.transform

    def at(self, name, x, y):
        """The ground is bilinear, and each pixel of what stands on it is a prism."""
        values, transform = self._rasters[name]
        row, col = (y - transform.f) / transform.e - 0.5, (x - transform.c) / transform.a - 0.5
        return map_coordinates(values, [row, col], order=int(name == "DEM"), mode="nearest")

    def least_free_m(self, x, y, above_ground_m, names, frequency_mhz=np.inf):
        """Under the first Fresnel zone, or else the ray, at every quarter of a metre."""
        free_m = []
        for end_x, end_y, height_m in np.broadcast(x, y, above_ground_m):
            length_m = np.hypot(end_x - MAST_XY[0], end_y - MAST_XY[1])
            t = np.linspace(0, 1, int(4 * length_m) + 2)
            along = MAST_XY[0] + t * (end_x - MAST_XY[0]), MAST_XY[1] + t * (end_y - MAST_XY[1])
            ground_m = self.at("DEM", *along)
            top_m = ground_m + np.max([self.at(name, *along) for name in names], axis=0)
            ray_m = (1 - t) * (ground_m[0] + MAST_M) + t * (ground_m[-1] + height_m)
            ray_m -= t * (1 - t) * length_m**2 / 17e6 + np.sqrt(300 / frequency_mhz * length_m * t * (1 - t))
            free_m.append((ray_m - top_m).min())
        return np.array(free_m)

    def project(self, frequency_mhz=1800, **options):
        lon, lat = TO_GLOBE.transform(*MAST_XY)
        site = {"lat": lat, "lon": lon, "height_m": MAST_M, "frequency_mhz": frequency_mhz, "eirp_dbm": 30}
        files = {"dem": self.folder / "DEM.tif", "buildings": self.folder / "BDSM.tif"}
        return covermap.load_project(sites=[site], **files | {"radius_km": 1.5, "crs": CRS} | options)

    def footprints(self, path, reach_m):
        values, transform = self._rasters["BDSM"]
        row, col = np.indices(values.shape)
        near = np.hypot(transform.c + col * transform.a - MAST_XY[0], transform.f + row * transform.e - MAST_XY[1])
        outlines = shapes(values.astype(np.int16), (values > 0) & (near < reach_m), transform=transform)
        features = [{"type": "Feature", "geometry": shape, "properties": {"height": m}} for shape, m in outlines]
        crs = {"type": "name", "properties": {"name": CRS}}
        path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
        return path


@pytest.fixture(scope="module")
def bilbao(data):
    return Bilbao(data / "areas/bilbao")


def cells(result, *names, most=None):
    """The x and y of mapped cells, and their values."""
    signal = result.layers["signal"]
    row, col = np.nonzero(np.isfinite(signal.values))
    taken = np.random.default_rng(0).permutation(len(row))[:most]
    row, col, t = row[taken], col[taken], signal.transform
    return t.c + (col + 0.5) * t.a, t.f + (row + 0.5) * t.e, *(result.layers[name].values[row, col] for name in names)


def slant_m(bilbao, x, y, above_ground_m):
    rise_m = bilbao.at("DEM", x, y) + above_ground_m - bilbao.at("DEM", *np.array([MAST_XY]).T) - MAST_M
    return np.sqrt((x - MAST_XY[0]) ** 2 + (y - MAST_XY[1]) ** 2 + rise_m**2)


@pytest.mark.parametrize("rx_height_m", [1.5, 12])
def test_sight_agrees_with_an_exact_ray_at_the_default_step(bilbao, rx_height_m):
    result = covermap.compute(bilbao.project(rx_height_m=rx_height_m, layers=["line_of_sight_clutter"]))
    x, y, in_sight = cells(result, "line_of_sight_clutter", most=2000)
    expected = bilbao.least_free_m(x, y, rx_height_m, ["BDSM"]) >= 0
    assert 0.05 < expected.mean() < 0.95
    assert np.mean(in_sight == expected) >= 0.99


@pytest.mark.parametrize("given_as", ["heights", "dem"])
def test_clear_paths_from_roof_to_roof_are_free_space(bilbao, given_as):
    options = {"rx_on_roof": True, "rx_height_m": 3, "resolution_m": 10, "radius_km": 1, "environment": "urban"}
    project = bilbao.project(**options)
    if given_as == "dem":
        project = bilbao.project(
            **options, dem=bilbao.folder / "DERIVED_DSM.tif", buildings=None, dem_includes_clutter=True
        )
        roof_m = max(bilbao.at(name, *np.array([MAST_XY]).T)[0] for name in ("BDSM", "CDSM"))
        project = replace(project, sectors=[replace(project.sectors[0], height_m=MAST_M - roof_m)])
    x, y, signal_dbm = cells(covermap.compute(project), "signal", most=2500)
    # Away from the eaves, where a cell may be on the roof or beside it.
    around_m = [bilbao.at("BDSM", x + east_m, y + north_m) for east_m in (-2, 2) for north_m in (-2, 2)]
    x, y, signal_dbm = (values[np.min(around_m, axis=0) >= 3] for values in (x, y, signal_dbm))
    height_m = bilbao.at("BDSM", x, y) + 3
    clear = bilbao.least_free_m(x, y, height_m, ["BDSM", "CDSM"], 1800) > 0
    excess_db = 30 - signal_dbm - (32.448 + 20 * np.log10(1.8 * slant_m(bilbao, x, y, height_m)))
    assert clear.sum() > 50
    assert np.abs(excess_db[clear]).max() <= 2


@pytest.mark.parametrize("frequency_mhz", [1800, 3600])
def test_shadowed_streets_are_near_the_urban_macrocell(bilbao, frequency_mhz):
    x, y, signal_dbm = cells(covermap.compute(bilbao.project(frequency_mhz)), "signal", most=1500)
    distance_m = slant_m(bilbao, x, y, 1.5)
    uma_db = 13.54 + 39.08 * np.log10(distance_m) + 20 * np.log10(frequency_mhz / 1000)  # TR 38.901, table 7.4.1-1
    shadowed = (bilbao.at("BDSM", x, y) == 0) & (bilbao.least_free_m(x, y, 1.5, ["BDSM"]) < 0)
    for near_m, far_m in ((100, 500), (500, 1000), (1000, 1500)):
        streets = shadowed & (distance_m > near_m) & (distance_m <= far_m)
        assert streets.sum() > 30
        assert abs(np.median((30 - signal_dbm - uma_db)[streets])) <= 6


def test_a_surface_heights_and_footprints_cover_the_same_share(bilbao, tmp_path):
    options = {"canopy": bilbao.folder / "CDSM.tif", "radius_km": 0.5, "resolution_m": 5}
    surface = {"buildings": None, "surface": bilbao.folder / "DERIVED_DSM.tif"}
    footprints = {"buildings": bilbao.footprints(tmp_path / "footprints.geojson", 700)}
    maps_dbm = [
        cells(covermap.compute(bilbao.project(**options, **how)), "signal")[2] for how in ({}, surface, footprints)
    ]
    for threshold_dbm in np.percentile(maps_dbm[0], [20, 50, 80]):
        assert np.ptp([np.mean(signal_dbm >= threshold_dbm) for signal_dbm in maps_dbm]) <= 0.02


def test_addresses_behind_real_trees_are_not_called_clear(bilbao):
    job = prepare(bilbao.project(5800, buildings=None, canopy=bilbao.folder / "CDSM.tif"))
    x, y = np.array([MAST_XY]).T + np.random.default_rng(0).uniform(-1000, 1000, (2, 1000))
    lon, lat = TO_GLOBE.transform(x, y)
    paths = Tracer(job).trace(np.ones(len(x), int), lat, lon, np.full(len(x), 6.0))
    blocked = bilbao.least_free_m(x, y, 6, ["CDSM"]) < 0
    assert blocked.sum() > 200
    assert np.mean(paths.fresnel_share[blocked] >= 0.6) <= 0.01  # the posts lie up to half a pixel beside the crowns'
    assert np.mean(paths.line_of_sight_clutter != blocked) >= 0.985
