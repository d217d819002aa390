import numpy as np
import pyproj
import pytest

from lgcp_stream.grid import Grid


@pytest.mark.parametrize(("lat", "lon"), [(29, -96), (-50, -70), (10, 179.5)])
def test_a_corner_cell_has_its_stated_area_on_the_ellipsoid(lat, lon):
    grid = Grid(lat, lon, 125, 8.0)
    x, y = grid.axes()[0][-1] + 4000 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        *grid.projection(x, y, inverse=True)
    )
    assert area == pytest.approx(64e6, rel=1e-5)


def test_points_fall_in_their_own_cells_across_the_date_line():
    grid = Grid(10, 180, 6, 50.0)
    lat, lon = grid.lat_lon()
    assert (np.diff(lat, axis=0) > 0).all()
    repeats = np.arange(36)
    outside = [np.nan, -10, 12], [0, 0, 180]
    points = (
        np.r_[np.repeat(inside, repeats), rest]
        for inside, rest in zip((lat, lon), outside, strict=True)
    )
    assert grid.count(*points).ravel().tolist() == repeats.tolist()
