"""A store for a polygon counts the flashes that a point-in-polygon test finds."""

import json

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
from matplotlib.path import Path
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from tests.support import NOON, at, backfill_here

SHELL = np.array([(-1.5, -1), (1.5, -1.2), (0.9, 1.3), (-1.2, 0.8)])
HOLE = np.array([(-0.5, -0.4), (0.4, -0.3), (0, 0.5)])
ISLAND = np.array([(2, 0), (2.8, 0.1), (2.3, 0.9)])


def outline(centre, scale):
    shell, hole, island = (scale * ring + centre for ring in (SHELL, HOLE, ISLAND))
    return shapely.MultiPolygon([shapely.Polygon(shell, [hole]), shapely.Polygon(island)])


def write(shape, path):
    """With longitudes from -180 to 180, so that an edge may jump the date line."""
    wrapped = shapely.transform(shape, lambda xy: np.c_[(xy[:, 0] + 180) % 360 - 180, xy[:, 1]])
    if path.suffix == ".geojson":
        path.write_text(json.dumps(wrapped.__geo_interface__))
    else:
        options = {"geometry_type": "MultiPolygon", "crs": "EPSG:4326"}
        pyogrio.raw.write(path, np.array([wrapped.wkb], object), [], [], **options)


@pytest.mark.parametrize(
    ("centre", "scale", "name"),
    [((-45, -18), 1, "a.geojson"), ((180, -17), 1, "a.geojson"), ((16, 60), 1, "a.shp"),
     ((-95, 35), 5, "a.gpkg")],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*taken the short way round")
def test_a_polygon_store(centre, scale, name, tmp_path):
    offsets = np.random.default_rng(0).uniform([-2, -1.5], [3, 1.5], (3000, 2))
    lon, lat = (scale * offsets + centre).T
    times = pd.date_range(NOON, at(hours=2), periods=len(lat) + 1)[:-1]
    pd.DataFrame({"time": times, "lat": lat, "lon": lon}).to_parquet(tmp_path / "t.parquet")
    shell, hole, island = (Path(ring).contains_points(offsets) for ring in (SHELL, HOLE, ISLAND))
    expected = ((shell & ~hole) | island).reshape(2, -1).sum(axis=1)

    store, shape = tmp_path / "s.zarr", outline(centre, scale)
    write(shape, tmp_path / name)
    settings = {"flashes": tmp_path / "t.parquet", "covariates": "none", "cell_km": 30}
    backfill_here(store, region=tmp_path / name, **settings)
    (tmp_path / name).unlink()
    backfill_here(store, at(hours=1))

    results = lgcp.open_results(store)
    totals = lgcp.total_in(results)
    assert ("tile" in results.dims) == (scale > 1)
    assert results.flashes.values.tolist() == expected.tolist()
    assert_allclose(totals.counts, expected, rtol=1e-3)
    assert_allclose(totals.expected, expected, rtol=0.01)
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(
        shapely.orient_polygons(shapely.segmentize(shape, 0.05))
    )
    assert_allclose(totals.area, area / 1e6, rtol=1e-3)
    with pytest.raises(lgcp.InputError, match="region is a polygon of 13 vertices"):
        backfill_here(store, region="conus")
