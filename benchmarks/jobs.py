"""The benchmark jobs' input files. Each function writes them into a folder and returns covermap's arguments."""

import csv
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer

from covermap.selftest.generated import noise

SITE = (50.454167, 11.458333)
WIDE_CRS = "EPSG:3034"  # job C's terrain: Lambert conformal, Europe
WIDE_CORNER = (3_500_000, 3_100_000)


def write_raster(path, values, crs, transform):
    profile = {"driver": "GTiff", "count": 1, "dtype": values.dtype, "tiled": True, "compress": "deflate"}
    height, width = values.shape
    with rasterio.open(path, "w", height=height, width=width, crs=crs, transform=transform, **profile) as raster:
        raster.write(values, 1)


def land_cover(shape, cells_per_km, seed):
    """WorldCover codes in patches of about 1 km: 35 % forest, 10 % built-up, and the rest cropland."""
    field = noise(shape, seed, 2 * cells_per_km, 3.0)
    return np.array([10, 40, 50], np.uint8)[np.digitize(field, np.quantile(field[::7, ::7], [0.35, 0.9]))]


def thuringia(folder: Path, srtm_tile: Path) -> list[str]:
    """The SRTM tile N50E011 upsampled bilinearly to one arc second, and a generated land cover."""
    dem, cover = folder / "N50E011.hgt", folder / "landcover.tif"
    if not cover.exists():
        posts = np.fromfile(srtm_tile, ">i2").reshape(1201, 1201).astype(float)
        for row, col in np.argwhere(posts == -32768):
            around = posts[max(row - 3, 0) : row + 4, max(col - 3, 0) : col + 4]
            posts[row, col] = around[around > -32768].mean()
        for _ in range(2):
            posts = np.array([np.interp(np.arange(3601) / 3, np.arange(1201), line) for line in posts]).T
        np.rint(posts).astype(">i2").tofile(dem)
        write_raster(cover, land_cover((3600, 3600), 40, 1), "EPSG:4326", Affine(1 / 3600, 0, 11, 0, -1 / 3600, 51))
    return ["--dem", str(dem), "--clutter", str(cover), "--legend", "worldcover"]


def job_a(folder: Path, srtm_tile: Path, resolution_m: float = 25, radius_km: float = 30) -> list[str]:
    """One mast, 30 km, 4.5 million cells."""
    site = ["--site", "{},{}".format(*SITE), "--height-m", "30", "--frequency-mhz", "900", "--erp-w", "20"]
    return [*thuringia(folder, srtm_tile), *site, "--radius-km", str(radius_km), "--resolution-m", str(resolution_m)]


def bilbao(folder: Path) -> list[str]:
    """One mast amid 3.4 km square of lidar, with its buildings and trees, in 1.4 million cells of 2.5 m."""
    files = ["--dem", folder / "DEM.tif", "--buildings", folder / "BDSM.tif", "--canopy", folder / "CDSM.tif"]
    lon, lat = Transformer.from_crs("EPSG:25830", "EPSG:4326", always_xy=True).transform(501_100, 4_795_500)
    site = ["--site", f"{lat},{lon}", "--height-m", "35", "--frequency-mhz", "1800", "--erp-w", "20"]
    return [*map(str, files), *site, "--radius-km", "1.69", "--resolution-m", "2.5"]


def footprints(folder: Path, count: int) -> tuple[Path, float]:
    """A round town about job A's mast, with a building in every square of 25 m, and its radius in km.

    The buildings are turned every way, and every third has a wing. They have an id, and a height or storeys.
    """
    import pyogrio.raw
    import shapely

    path, half = folder / f"footprints-{count}.gpkg", int(np.sqrt(count / 3))
    lots_m = 25.0 * np.indices((2 * half + 1, 2 * half + 1)).reshape(2, -1).T - 25 * half
    lots_m = lots_m[np.argsort(np.hypot(*lots_m.T), kind="stable")[1 : count + 1]]  # the mast has the first
    if not path.exists():
        random = np.random.default_rng(0)
        size_m, turn = random.uniform(4, 8, (count, 1, 2)), np.exp(1j * random.uniform(0, np.pi, (count, 1)))
        middle = (lots_m + Transformer.from_crs(4326, 32632).transform(*SITE)) @ [[1], [1j]]
        shapes = np.empty(count, object)
        winged = np.arange(count) % 3 == 0
        rectangle, with_wing = (
            [(-1, -1), (1, -1), (1, 1), (-1, 1)],
            [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)],
        )
        for own, corners in ((~winged, rectangle), (winged, with_wing)):
            ring = middle[own] + turn[own] * (size_m[own] * corners @ [1, 1j])
            shapes[own] = shapely.polygons(np.dstack([ring.real, ring.imag]))
        height_m = np.where(random.random(count) < 0.5, random.lognormal(2.1, 0.4, count).round(1), np.nan)
        ids = np.array([f"way/{number}" for number in range(count)], object)
        columns = {"id": ids, "height": height_m, "building:levels": random.integers(1, 5, count)}
        layer = {"geometry_type": "Polygon", "crs": "EPSG:32632"}
        pyogrio.raw.write(path, shapely.to_wkb(shapes), list(columns.values()), list(columns), **layer)
    return path, round(np.hypot(*lots_m[-1]) / 1000 + 0.05, 1)


def splat_job_a(folder: Path) -> tuple[list[str], list[str]]:
    """Commands to run in the folder of `job_a`: the one that converts the terrain, and the one that is timed."""
    (folder / "tx.qth").write_text(f"tx\n{SITE[0]}\n{-SITE[1]}\n30m\n")
    (folder / "tx.lrp").write_text("15\n0.005\n301\n900\n5\n1\n0.5\n0.5\n20\n")
    options = "-t tx.qth -L 1.5 -R 30 -metric -olditm -dbm -db -200 -ngs -N -d . -o out"
    return ["srtm2sdf-hd", "N50E011.hgt"], ["splat-hd", *options.split()]


def write_sites(path: Path, lat, lon, sectors: int) -> list[str]:
    """30 m masts at 900 MHz, each with one omnidirectional antenna or with tilted sectors."""
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        beam = ["azimuth_deg", "vertical_beamwidth_deg", "electrical_tilt_deg"] if sectors > 1 else []
        writer.writerow(["name", "lat", "lon", "height_m", "frequency_mhz", "eirp_dbm", *beam])
        for mast, place in enumerate(zip(lat, lon, strict=True)):
            for sector in range(sectors):
                beam = [(7 * mast + sector * 360 / sectors) % 360, 10, 3] if sectors > 1 else []
                writer.writerow([f"m{mast}-{sector}", *np.round(place, 6), 30, 900, 58, *beam])
    return ["--sites", str(path)]


def job_b(folder: Path, srtm_tile: Path, sectors: int = 3, masts: int = 100, radius_km: float = 10) -> list[str]:
    """100 sites on the same tile, 10 km, 30 m cells."""
    rng = np.random.default_rng(2)
    lat, lon = rng.uniform(50.1, 50.9, masts), rng.uniform(11.15, 11.85, masts)
    sites = write_sites(folder / f"b-{masts}-{sectors}.csv", lat, lon, sectors)
    return [*thuringia(folder, srtm_tile), *sites, "--radius-km", str(radius_km), "--resolution-m", "30"]


def job_d(folder: Path, srtm_tile: Path) -> list[str]:
    """Job B with Longley-Rice and 20 km, whose masts reach over many tiles."""
    return [*job_b(folder, srtm_tile, radius_km=20), "--model", "itm"]


def job_c(folder: Path, share: float = 1.0) -> list[str]:
    """1000 x 1000 km of generated terrain at 90 m, with 2,000 three-sector sites of 15 km; or a share of that area."""
    dem, cover = folder / "wide-dem.tif", folder / "wide-landcover.tif"
    if not cover.exists():
        # The noise is periodic, so copies of it join without a seam.
        transform = Affine(90, 0, WIDE_CORNER[0], 0, -90, WIDE_CORNER[1])
        height_m = np.rint(700 + 130 * noise((2778, 2778), 3, 200, 2.0)).astype(np.int16)
        write_raster(dem, np.tile(height_m, (4, 4)), WIDE_CRS, transform)
        write_raster(cover, np.tile(land_cover((2778, 2778), 11, 4), (4, 4)), WIDE_CRS, transform)
    side_m, rng = 1e6 * share**0.5, np.random.default_rng(5)
    east_m, south_m = rng.uniform(16_000, side_m - 16_000, (2, round(2000 * share)))
    to_globe = Transformer.from_crs(WIDE_CRS, "EPSG:4326", always_xy=True)
    lon, lat = to_globe.transform(WIDE_CORNER[0] + east_m, WIDE_CORNER[1] - south_m)
    sites = write_sites(folder / f"c-{share}.csv", lat, lon, 3)
    terrain = ["--dem", str(dem), "--clutter", str(cover), "--legend", "worldcover"]
    return [*terrain, *sites, "--radius-km", "15", "--resolution-m", "90"]
