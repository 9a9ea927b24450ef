"""Files of footprints, as people have them."""

import json
import os
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pyogrio.raw
import pytest
import shapely
from pyproj import CRS, Transformer
from rasters import UTM, dem_of, own_grid, utm_raster

from covermap.errors import InputError, Note
from covermap.inputs.buildings import open_buildings
from covermap.project.settings import Terrain
from covermap.terrain.footprints import Outlines
from covermap.terrain.rasters.files import files_behind


def houses(count):
    west = 500_010 + 20 * np.arange(count)
    return shapely.box(west, 5_399_970, west + 10, 5_399_980)


def saved(path, columns, shapes=None, crs=UTM, kind="Unknown", driver=None):
    shapes = houses(len(next(iter(columns.values())))) if shapes is None else shapes
    cells = [np.array(own, object if isinstance(own[0], str) else None) for own in columns.values()]
    pyogrio.raw.write(path, shapely.to_wkb(shapes), cells, list(columns), geometry_type=kind, crs=crs, driver=driver)
    return path


def opened(source, **settings):
    return open_buildings(Terrain(buildings=source, **settings))


def heights_m(source, **settings):
    return pytest.approx(opened(source, **settings).footprints.height_m.tolist(), abs=1e-3)


def notices(buildings):
    area = own_grid((10, 10))
    return {notice.code: notice for notice in buildings.check(area, [area], dem_of(utm_raster(np.zeros((99, 99)))))}


@pytest.mark.parametrize(
    ("columns", "expected_m"),
    [
        ({"height": ["12 m", "12,5", "40 ft", "10'6\"", "7m", "6;9"]}, [12, 12.5, 12.192, 3.2004, 7, 9]),
        ({"height": ["20", None, "tall"], "building:levels": ["2", "3-4", None]}, [20, 12, 8]),
        ({"height": [np.nan, -1, 0, 9999], "num_floors": [1, 2, 3, 4], "min_height": [5] * 4}, [3, 6, 9, 12]),
        ({"HAUTEUR": [11.5, np.nan], "NOMBRE_D_ETAGES": [1, 5]}, [11.5, 15]),
        ({"AbsHMax": [61.0], "AbsHMin": [50.0], "RelHMax": [10.5]}, [10.5]),
        ({"b3_h_dak_70p": [14.0], "b3_h_maaiveld": [-1.0]}, [15]),
        ({"Height (ft)": [100]}, [30.48]),
        ({"measuredHeight": [13.0], "storeysAboveGround": [2]}, [13]),
        ({"height": [5, 6, 7], "building": ["yes", "no", "house"], "is_underground": [False, False, True]}, [5]),
    ],
)
def test_heights_and_storeys_under_their_usual_names(tmp_path, columns, expected_m):
    assert expected_m == heights_m(saved(tmp_path / "town.geojson", columns))


def assert_houses(source, expected_m, **settings):
    """They are those of `houses`, whatever the file's CRS."""
    footprints = opened(source, **settings).footprints
    assert footprints.height_m.tolist() == expected_m
    assert pytest.approx(shapely.bounds(houses(len(expected_m))), abs=0.05) == footprints.projected(UTM).boxes.T


@pytest.mark.parametrize("ending", ["shp", "gpkg", "fgb", "gml", "gdb", "tab", "mif", "sqlite", "kml"])
def test_formats(tmp_path, ending):
    driver = {"gdb": "OpenFileGDB", "sqlite": "SQLite", "kml": "KML"}.get(ending)
    path = saved(tmp_path / f"town.{ending}", {"HEIGHT": [7.5]}, kind="Polygon", driver=driver)
    assert_houses(path, [7.5])
    assert_houses(tmp_path, [7.5])
    assert ending == "gdb" or path in files_behind(tmp_path)


def test_a_drawing_has_closed_lines_and_neither_crs_nor_heights(tmp_path):
    def polyline(corners, closed):
        vertices = [(code, value) for corner in corners for code, value in zip((10, 20), corner, strict=True)]
        return [(0, "LWPOLYLINE"), (8, "0"), (90, len(corners)), (70, closed), *vertices]

    first, second = (shapely.get_coordinates(house)[:4].tolist() for house in houses(2))
    entities = *polyline(first, 1), *polyline(second, 1), *polyline(first[:3], 0)
    codes = (0, "SECTION"), (2, "ENTITIES"), *entities, (0, "ENDSEC"), (0, "EOF")
    (tmp_path / "plan.dxf").write_text("".join(f"{code}\n{value}\n" for code, value in codes))
    with pytest.raises(InputError, match="--buildings-crs"):
        opened(tmp_path / "plan.dxf")
    assert_houses(tmp_path / "plan.dxf", [6, 6], buildings_crs=UTM, buildings_default_m=6)


def as_parquet(path, shapes, columns, **about):
    import pyarrow
    from pyarrow import parquet

    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"} | about}}
    table = pyarrow.table({"geometry": shapely.to_wkb(shapes).tolist(), **columns}, metadata={"geo": json.dumps(geo)})
    parquet.write_table(table, path, compression="zstd")
    return path


def test_geoparquet_as_overture_has_it(tmp_path):
    to_globe = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)
    shapes = shapely.transform(houses(4), lambda xy: np.column_stack(to_globe.transform(*xy.T)))
    columns = {
        "bbox": [{"xmin": 9.0, "xmax": 9.1}] * 4,
        "names": [{"primary": "Hall", "rules": [{"value": "H"}]}, None, None, None],
        "sources": [[{"dataset": "OpenStreetMap"}]] * 4,
        "height": [12.5, None, None, 3.0],
        "num_floors": [1, 2, None, 1],
        "is_underground": [False, None, False, True],
    }
    path = as_parquet(tmp_path / "part-0.zstd.parquet", shapes, columns)
    assert_houses(path, [12.5, 6, 8])
    kept = opened(tmp_path).footprints.attributes.columns
    assert list(kept) == ["height", "num_floors", "is_underground", "names.primary"]
    assert kept["names.primary"].tolist() == ["Hall", None, None]


def test_the_crs_of_geoparquet_and_what_is_refused(tmp_path, monkeypatch):
    path, columns = tmp_path / "town.parquet", {"height": [Decimal("7.5")]}
    assert_houses(as_parquet(path, houses(1), columns, crs=CRS(UTM).to_json_dict()), [7.5])
    with pytest.raises(InputError, match="--buildings-crs"):
        opened(as_parquet(path, houses(1), columns, crs=None))
    with pytest.raises(InputError, match="geometries in WKB"):
        opened(as_parquet(path, houses(1), columns, encoding="polygon"))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cannot be read"):
        opened(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        opened(path)


def test_a_zipped_shapefile_and_a_table_of_wkt_together(tmp_path):
    saved(tmp_path / "town.shp", {"height": [5.0]})
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in tmp_path.glob("town.*"):
            archive.write(part, part.name)
    (tmp_path / "b.csv").write_text(f'levels,geometry\n4,"{houses(2)[1].wkt}"\n')
    assert heights_m([tmp_path / "a.zip", tmp_path / "b.csv"], buildings_crs=UTM) == [5, 12]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_of_wkt_as_a_spreadsheet_saves_it(tmp_path, encoding):
    first, second = houses(2)
    lines = "Bâtiments;;", "Nom;Hauteur;WKT", f"Hôtel;12,5;{first.wkt}", f"École;7,25E+00;{second.wkt}"
    (path := tmp_path / "town.csv").write_text("\n".join(lines), encoding)
    assert_houses(path, [12.5, 7.25], buildings_crs=UTM)
    assert opened(path, buildings_crs=UTM).footprints.attributes.columns["Nom"].tolist() == ["Hôtel", "École"]


def test_a_table_of_wkt_that_is_too_large_for_a_spreadsheet(tmp_path, monkeypatch):
    monkeypatch.setattr("covermap.inputs.footprints.MAX_TABLE_BYTES", 10)
    for header in ("WKT", "geometry"):
        (tmp_path / "town.csv").write_text(f'levels,{header}\n4,"{houses(1)[0].wkt}"\n')
        assert_houses(tmp_path / "town.csv", [12], buildings_crs=UTM)


def test_an_extract_of_openstreetmap(tmp_path):
    corners = [(48.75, 9), (48.75, 9.001), (48.751, 9.001)]
    nodes = "".join(f'<node id="{n}" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in enumerate(corners, 1))
    ring = "".join(f'<nd ref="{node}"/>' for node in (1, 2, 3, 1))
    tags = [{"building": "yes", "height": "21 m"}, {"landuse": "forest"}, {"building": "house", "building:levels": "2"}]
    tagged = ["".join(f'<tag k="{key}" v="{value}"/>' for key, value in own.items()) for own in tags]
    ways = "".join(f'<way id="{n}">{ring}{own}</way>' for n, own in enumerate(tagged, 1))
    (tmp_path / "map.osm").write_text(f'<?xml version="1.0"?>\n<osm version="0.6">{nodes}{ways}</osm>')
    assert heights_m(tmp_path / "map.osm") == [21, 6]


def test_an_extract_of_openstreetmap_in_protocol_buffers(tmp_path):
    def varints(*numbers):
        return b"".join(bytes([n & 127 | 128]) + varints(n >> 7) if n > 127 else bytes([n]) for n in numbers)

    def field(number, value):
        return varints(8 * number, value) if isinstance(value, int) else varints(8 * number + 2, len(value)) + value

    def deltas(*numbers):
        return varints(*(2 * step if step >= 0 else -2 * step - 1 for step in np.diff(numbers, prepend=0).tolist()))

    def blob(kind, block):
        header = field(1, kind) + field(3, len(field(1, block)))
        return len(header).to_bytes(4) + header + field(1, block)

    words = b"".join(field(1, word) for word in (b"", b"building", b"yes", b"height", b"21 m"))
    lat, lon = deltas(487_500_000, 487_500_000, 487_510_000), deltas(90_000_000, 90_010_000, 90_010_000)
    nodes = field(1, deltas(1, 2, 3)) + field(8, lat) + field(9, lon)
    way = field(1, 1) + field(2, varints(1, 3)) + field(3, varints(2, 4)) + field(8, deltas(1, 2, 3, 1))
    header = blob(b"OSMHeader", field(4, b"OsmSchema-V0.6") + field(4, b"DenseNodes"))
    blocks = (blob(b"OSMData", field(1, words) + field(2, group)) for group in (field(2, nodes), field(3, way)))
    (tmp_path / "map.osm.pbf").write_bytes(header + b"".join(blocks))
    footprints = opened(tmp_path / "map.osm.pbf").footprints
    assert footprints.height_m.tolist() == [21]
    assert footprints.outlines.boxes.ravel() == pytest.approx([9, 48.75, 9.001, 48.751])


def test_areas_centroids_and_inner_points_are_those_of_geos():
    random = np.random.default_rng(0)
    middles = shapely.points(random.uniform(0, 30, (40, 6, 2)) + 5e6)
    discs = shapely.buffer(middles, random.uniform(2, 12, (40, 6)), quad_segs=2)
    shapes = shapely.difference(shapely.union_all(discs[:, :4], axis=1), shapely.union_all(discs[:, 4:], axis=1))
    shapes[::2] = shapely.reverse(shapes[::2])
    outlines = Outlines.of(shapes := shapes[~shapely.is_empty(shapes)])
    assert len(shapes) < len(outlines.polygon_starts) - 1 < len(outlines.ring_starts) - 1  # parts, and holes
    area, *centroid = outlines.areas_and_centroids()
    assert area == pytest.approx(shapely.area(shapes))
    assert np.transpose(centroid) == pytest.approx(shapely.get_coordinates(shapely.centroid(shapes)), abs=1e-6)
    outline, (x, y) = random.integers(len(shapes), size=999), random.uniform(0, 30, (2, 999)) + 5e6
    assert np.array_equal(outlines.hold(outline, x, y), shapely.contains_xy(shapes[outline], x, y))


def test_the_default_is_stated_and_counted_and_its_remedies_work(tmp_path):
    path = saved(tmp_path / "town.geojson", {"tall": [30, 40]})
    warning = notices(opened(path))["footprint-default"]
    assert "For 2 of the 2 footprints" in warning.facts and "8 m" in warning.facts and not isinstance(warning, Note)
    assert heights_m(path, buildings_default_m=5) == [5, 5]
    assert isinstance(notices(opened(path, buildings_default_m=5))["footprint-default"], Note)
    assert heights_m(path, buildings_column="TALL", buildings_unit="ft") == [9.144, 12.192]


def test_invalid_polygons_are_repaired_or_counted(tmp_path):
    bow_tie = shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)])
    overlapping = shapely.MultiPolygon([shapely.box(30, 0, 50, 10), shapely.box(40, 0, 60, 10)])
    shapes = [bow_tie, overlapping, shapely.Polygon([(0, 0), (5, 0), (9, 0)]), None, shapely.Point(3, 3)]
    shapes = shapely.transform(shapes, lambda xy: np.add(xy, [500_010, 5_399_900]))
    buildings = opened(saved(tmp_path / "town.geojson", {"height": [9] * 5}, shapes))
    assert shapely.area(buildings.footprints.outlines.shapes()).tolist() == [200, 300]
    said = notices(buildings)
    assert "2 invalid polygons: 1, 2" in said["footprints-repaired"].facts and "3, 4, 5" in said["rows-skipped"].facts


def test_footprints_off_the_terrain_or_the_map(tmp_path):
    with pytest.raises(InputError, match=r"off the terrain.*CRS is probably wrong"):
        notices(opened(saved(tmp_path / "zone.geojson", {"height": [9]}, crs="EPSG:32633")))
    with pytest.raises(InputError, match="swapped"):
        notices(
            opened(
                saved(tmp_path / "yx.geojson", {"height": [9]}, [shapely.box(48.75, 9.01, 48.751, 9.02)], "EPSG:4326")
            )
        )
    far = [shapely.box(502_000, 5_398_000, 502_010, 5_398_010)]
    assert (
        "beyond the reach" in notices(opened(saved(tmp_path / "far.geojson", {"height": [9]}, far)))["no-effect"].facts
    )


def test_a_missing_crs_can_be_given(tmp_path):
    shapefile, plain = saved(tmp_path / "town.shp", {"height": [9]}), tmp_path / "town.json"
    shapefile.with_suffix(".prj").unlink()
    plain.write_text(json.dumps({"type": "Feature", "properties": {}, "geometry": houses(1)[0].__geo_interface__}))
    for path in (shapefile, plain):
        with pytest.raises(InputError, match="--buildings-crs"):
            opened(path)
        assert "no-effect" not in notices(opened(path, buildings_crs=UTM))


def test_what_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="--buildings-unit"):
        opened(saved(tmp_path / "cm.geojson", {"height": [1200, 1500, 990]}))
    with pytest.raises(InputError, match="coordinates in feet"):
        opened(saved(tmp_path / "ft.geojson", {"height": [40]}, crs="EPSG:2263"))
    with pytest.raises(InputError, match="no footprints"):
        opened(saved(tmp_path / "points.geojson", {"height": [9]}, shapely.centroid(houses(1))))
    monkeypatch.setattr("covermap.inputs.footprints.MAX_FOOTPRINTS", 2)
    with pytest.raises(InputError, match="over the limit of 2"):
        opened(tmp_path / "cm.geojson")


def test_the_fingerprint_knows_a_shapefiles_columns(tmp_path):
    path = saved(tmp_path / "town.shp", {"height": [9]})
    before = opened(path).fingerprint()
    assert opened(path).fingerprint() == before
    os.utime(path.with_suffix(".dbf"), (1, 1))
    assert opened(path).fingerprint() != before


def test_lorient(data):
    footprints = opened(data / "areas/lorient/buildings.shp").footprints
    assert (len(footprints), footprints.height_m.min()) == (1701, 3)
