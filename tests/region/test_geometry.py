"""Regions in every form, against geodesic areas and shapely's own geometry."""

import json
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pyproj
import pytest
import shapely
from pyarrow import parquet
from shapely.geometry import mapping

from lgcp_stream import InputError, InputWarning
from lgcp_stream.region.geometry import cell_shares, contains, read_outline

DISTRICT = shapely.box(-1.3, 52.9, -1.1, 53)
SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
HOLE = [(3, 7), (7, 7), (7, 3), (3, 3)]
ISLAND = [(20, 0), (22, 0), (22, 2), (20, 2)]
FIJI = [(179.0, -18.0), (-179.0, -18.0), (-179.0, -16.0), (179.0, -16.0)]
LAGOON = [(-179.5, -17.5), (179.5, -17.5), (179.5, -16.5), (-179.5, -16.5)]


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(given, geographic=True):
    notes = []
    return read_outline(given, geographic, notes), " ".join(notes)


def assert_same(region, expected, tolerance=1e-9):
    assert region.symmetric_difference(expected).area <= tolerance * expected.area


def in_crs(shape, crs):
    transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return shapely.transform(shape, transformer.transform, interleaved=False)


def write_layer(name, shapes, crs, **options):
    wkb = shapely.to_wkb(shapes)
    pyogrio.raw.write(name, wkb, [], [], geometry_type="Polygon", crs=crs, **options)


def collection(*shapes):
    features = [{"type": "Feature", "geometry": shape and mapping(shape)} for shape in shapes]
    return {"type": "FeatureCollection", "features": features}


def as_csv(rows, **columns):
    pd.DataFrame(rows, columns=["x", "y"]).assign(**columns).to_csv("window.csv")
    return "window.csv"


def test_features_that_are_not_polygons_are_passed_over_with_a_warning():
    with pytest.warns(InputWarning, match="2 feature.s. with no polygon"):
        region = read_outline(collection(DISTRICT, None, shapely.Point(0, 0)), True)
    assert_same(region, DISTRICT)
    with pytest.raises(InputError, match="no polygon, only Point"):
        read(collection(None, shapely.Point(0, 0)))


@pytest.mark.parametrize("geographic", [False, True])
def test_overlapping_parts_are_united_in_every_form(geographic):
    parts = [shapely.box(0, 0, 2, 2), shapely.box(1, 1, 3, 3)]
    both = shapely.MultiPolygon(parts)
    nested = shapely.GeometryCollection([both, parts[0]])
    for given in (both, both.wkt, parts, collection(both), collection(*parts), mapping(nested)):
        assert read(given, geographic)[0].area == 7


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:27700"])
def test_polygon_files_are_read_in_their_own_coordinate_system(crs, tmp_path):
    shape = in_crs(DISTRICT, crs)
    names = ["d.gpkg", "d.shp", "d.fgb", "d.geojson"]
    for name in names:
        write_layer(name, [shape], crs)
    write_layer("d.kml", [shape], crs, driver="KML")
    with zipfile.ZipFile("d.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf", "prj"):
            archive.write(f"d.{suffix}")
    column = {"encoding": "WKB", "crs": pyproj.CRS(crs).to_json_dict()}
    geo = {"primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.table({"geometry": [shape.wkb]}, metadata={"geo": json.dumps(geo)})
    parquet.write_table(table, "d.parquet")
    text = f"SRID={crs[5:]};{shape.wkt}"
    (tmp_path / "d.csv").write_text(f'WKT,name\n"{text}",district\n')
    geodataframe = SimpleNamespace(__geo_interface__=collection(shape), crs=pyproj.CRS(crs))
    for given in (*names, "d.kml", "d.zip", "d.parquet", "d.csv", text, geodataframe):
        assert_same(read(given)[0], DISTRICT, 2e-3)
    assert_same(read("d.gpkg", geographic=False)[0], shape)


def test_advice_on_gis_files_works_when_followed(tmp_path):
    write_layer("two.gpkg", [DISTRICT], "EPSG:4326", layer="district")
    write_layer("two.gpkg", [shapely.box(0, 0, 1, 1)], "EPSG:4326", layer="other")
    with pytest.raises(InputError, match="Choose one as") as refusal:
        read("two.gpkg")
    assert_same(read(str(refusal.value).split()[-1])[0], DISTRICT)

    write_layer("d.shp", [in_crs(DISTRICT, 27700)], "EPSG:27700")
    (tmp_path / "d.prj").rename("kept")
    with pytest.raises(InputError, match=r"states no coordinate reference system.*\.prj"):
        read("d.shp")
    (tmp_path / "kept").rename("d.prj")
    assert_same(read("d.shp")[0], DISTRICT, 2e-3)


def test_an_edge_across_the_date_line_goes_the_short_way_in_every_form():
    polygon = shapely.Polygon(FIJI)
    table = pd.DataFrame(FIJI, columns=["lon", "lat"])[["lat", "lon"]]
    table.to_csv("corners.csv", index=False)
    write_layer("fiji.gpkg", [polygon], "EPSG:4326")
    forms = (FIJI, FIJI[::-1], FIJI[1:] + FIJI[:1], np.array(FIJI), table, "corners.csv")
    for given in (*forms, polygon, polygon.wkt, json.dumps(mapping(polygon)), "fiji.gpkg"):
        region, notes = read(given)
        assert_same(region, shapely.box(179, -18, 181, -16))
        assert "short way" in notes


def test_holes_and_parts_follow_their_shell_across_the_date_line():
    holed = shapely.box(179, -18, 181, -16) - shapely.box(179.5, -17.5, 180.5, -16.5)
    assert_same(read(shapely.Polygon(FIJI, [LAGOON]))[0], holed)
    assert_same(read([FIJI, LAGOON])[0], holed)

    eastern = shapely.box(-179.5, -17, -178, -16)
    region, _ = read(shapely.MultiPolygon([eastern, shapely.Polygon(FIJI)]))
    assert_same(region, shapely.box(179, -18, 181, -16) | shapely.box(180.5, -17, 182, -16))

    halves = shapely.MultiPolygon([shapely.box(179, 0, 180, 1), shapely.box(-180, 0, -179, 1)])
    stepped = [(179, 0), (180, 0), (-180, 0), (-179, 0), (-179, 1), (-180, 1), (180, 1), (179, 1)]
    for given in (halves, stepped):
        assert_same(read(given)[0], shapely.box(179, 0, 181, 1))
    assert_same(read([(350, 0), (10, 0), (10, 1), (350, 1)])[0], shapely.box(-10, 0, 10, 1))


@pytest.mark.parametrize(
    ("given", "area"),
    [
        (shapely.box(-180, -10, 180, 10), 7200),
        ([(0, -10), (360, -10), (360, 10), (0, 10)], 7200),
        ((-100, 0, 100, 10), 2000),
        (shapely.box(100, 0, 300, 10), 2000),
        ([(-100, 0), (0, 0), (100, 0), (100, 10), (0, 10), (-100, 10)], 2000),
        ([(-100, 0), (100, 0), (0, 10)], 1000),
        ([(lon, 80) for lon in range(-170, 180, 20)], 3600),
    ],
    ids=["band", "band from 0", "box", "past 180", "with vertices added", "triangle", "pole"],
)
def test_wide_regions_keep_their_area_however_often_they_are_read(given, area):
    region, _ = read(given)
    assert region.area == pytest.approx(area)
    assert_same(read(region.wkt)[0], region)


def test_a_projected_polygon_may_hold_the_pole_or_cross_the_date_line():
    square = shapely.box(-1e6, -1e6, 1e6, 1e6)
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-2e6, 2e6, (2, 500))
    for crs in ("EPSG:3413", "EPSG:3031", "+proj=laea +lon_0=179 +lat_0=-17 +datum=WGS84"):
        region, _ = read(SimpleNamespace(__geo_interface__=mapping(square), crs=crs))
        lon, lat = pyproj.Proj(crs)(x, y, inverse=True)
        assert (contains(region, lon, lat, True) == shapely.contains_xy(square, x, y)).all()


def test_a_table_may_hold_several_rings():
    rows = SQUARE + HOLE + ISLAND
    rings = np.repeat([1, 2, 3], 4)
    closed = [vertex for ring in (SQUARE, HOLE, ISLAND) for vertex in [*ring, ring[0]]]
    expected = shapely.Polygon(SQUARE, [HOLE]) | shapely.Polygon(ISLAND)
    for columns in (
        {"id": rings, "sign": np.repeat([1, -1, 1], 4)},
        {"piece": rings, "hole": rings == 2, "order": range(12)},
        {"L1": np.repeat([1, 2, 1], 4), "L2": np.repeat([1, 1, 2], 4)},
        {"name": np.repeat(["shore", "lake", "rock"], 4)},
    ):
        assert_same(read(as_csv(rows, **columns), False)[0], expected)
    assert_same(read(as_csv(closed), False)[0], expected)
    gap = [(np.nan, np.nan)]
    assert_same(read(SQUARE + gap + HOLE + gap + ISLAND, False)[0], expected)
    assert read(as_csv(SQUARE, id=range(4)), False)[0].area == 100


def test_a_table_of_pixels_is_a_mask():
    x, y = np.mgrid[0.5:10, 0.5:10].reshape(2, -1)
    inside = (abs(x - 5) > 2) | (abs(y - 5) > 2)
    pixels = np.c_[x, y]
    assert_same(read(as_csv(pixels[inside]), False)[0], shapely.Polygon(SQUARE, [HOLE]))
    assert_same(read(as_csv(pixels, inside=inside), False)[0], shapely.Polygon(SQUARE, [HOLE]))
    outline = shapely.get_coordinates(shapely.segmentize(shapely.Polygon(SQUARE), 1))
    assert read(as_csv(outline), False)[0].area == 100


def test_an_unclear_table_is_refused_with_advice_that_works():
    region, notes = read(as_csv([(0, 0), (10, 0), (0, 10), (10, 10)]), False)
    assert region.area == 100
    assert "out of order" in notes

    with pytest.raises(InputError, match=r"crosses itself.*column called ring"):
        read(as_csv(SQUARE + ISLAND), False)
    with pytest.raises(InputError, match=r"not vertices.*column called ring"):
        read(as_csv([*SQUARE, (np.nan, np.nan), *ISLAND]), False)
    assert read(as_csv(SQUARE + ISLAND, ring=np.repeat([1, 2], 4)), False)[0].area == 104

    hexagon = [(0, 0), (1, -1), (2, 0), (2, 1), (1, 2), (0, 1)]
    with pytest.raises(InputError, match=r"rename that column to ring. For one, remove it"):
        read(as_csv(hexagon, plot=list("aaabbb")), False)
    assert read(as_csv(hexagon, ring=list("aaabbb")), False)[0].area == 2
    assert read(as_csv(hexagon), False)[0].area == 4


@pytest.mark.parametrize(
    "corners",
    [[(0, 0), (10, 0), (10, 10), (0, 10)], [(-180, 0), (180, 0), (180, 10), (-180, 10)]],
    ids=["at 0, 0", "band"],
)
def test_a_file_of_corners_in_degrees_keeps_them_all(corners):
    pd.DataFrame(corners, columns=["lon", "lat"]).to_csv("corners.csv", index=False)
    assert_same(read("corners.csv")[0], shapely.Polygon(corners))


@pytest.mark.parametrize(
    "given", [3, [], [1, 2, 3], {"a": 1}, [(0, 0), (1, 1)], (0, 0, np.nan, 1), "POLYGON ((0 0, 1"]
)
def test_what_is_no_region_is_refused_with_the_forms_that_are(given):
    with pytest.raises(InputError, match=r"is not a region.*Give west,south,east,north"):
        read(given)


def star(vertices, radius, seed=0):
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    radii = radius * np.random.default_rng(seed).uniform(0.8, 1, vertices)
    return shapely.Polygon(np.c_[radii * np.cos(angles), radii * np.sin(angles)])


@pytest.mark.parametrize(
    "x",
    [np.arange(-9, 12, 2.0), np.arange(9, -9, -2.0), np.array([8.5, -7, 0.3, 0.9]), np.ones(1)],
    ids=["regular", "descending", "irregular", "one column"],
)
def test_cell_shares_equal_the_areas_of_intersections(x):
    y = np.arange(-7, 8, 2.0)
    east, north = np.meshgrid(x, y)
    cells = shapely.box(east - 1, north - 1, east + 1, north + 1)
    holed = star(40, 10) - star(9, 5) | star(5, 2)
    with_line = shapely.GeometryCollection([holed, shapely.LineString([(20, 0), (0, 20)])])
    boxes = (shapely.box(-4, -2, 6, 4), shapely.box(-99, -99, 99, 99), shapely.box(50, 0, 60, 1))
    for region in (holed, holed.reverse(), with_line, *boxes, shapely.Polygon()):
        expected = shapely.area(shapely.intersection(cells, region)) / 4
        shares = cell_shares(region, x, y, 2)
        np.testing.assert_allclose(shares, expected, atol=1e-9)
        assert ((shares == 0) == (expected == 0)).all()


def test_cell_shares_of_a_long_outline_sum_to_its_area():
    region = star(20_000, 1.9e6)
    centres = 8e3 * (np.arange(500) - 249.5)
    shares = cell_shares(region, centres, centres, 8e3)
    assert shares.sum() * 8e3**2 == pytest.approx(region.area, rel=1e-9)
    assert (shares[200:300, 200:300] == 1).all()
    assert not shares[:50, :50].any()
