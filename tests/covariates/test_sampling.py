import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from lgcp_stream.covariates.elevation import elevation_on
from lgcp_stream.covariates.layers import FunctionLayer
from lgcp_stream.covariates.sampling import lat_lon_at, on_grid
from lgcp_stream.grid import Grid

LARGE = Grid(20.0, -170.0, (450, 600), 8.0)


@pytest.mark.parametrize(
    "grid",
    [
        Grid(0, -137, (157, 157), 80.0),
        Grid(80, 170, (100, 170), 30.0),
        Grid(35, -100, (9, 300), 1.0),
    ],
)
def test_interpolated_positions_are_within_a_metre(grid):
    (lat, lon), (exact_lat, exact_lon) = lat_lon_at(grid, *grid.axes()), grid.lat_lon()
    assert pyproj.Geod(ellps="WGS84").inv(lon, lat, exact_lon, exact_lat)[2].max() < 1


def test_cells_beyond_the_projections_edge_have_no_height():
    heights = elevation_on(Grid(0, -75, 30, 800.0))
    assert np.isnan(heights[0, 0])
    assert np.isfinite(heights[5:25, 5:25]).all()


@pytest.mark.parametrize(("wave_km", "readings"), [(400, 1), (20, 9)])
def test_a_large_grid_gets_cell_means_by_no_more_readings_than_needed(wave_km, readings):
    sizes = []

    def waves(lon, lat):
        sizes.append(lon.size)
        return np.sin(2 * np.pi * LARGE.projection(lon, lat)[0] / (1e3 * wave_km))

    means = np.sin(2 * np.pi * LARGE.axes()[1] / (1e3 * wave_km)) * np.sinc(8 / wave_km)
    assert np.abs(on_grid(FunctionLayer(waves), LARGE) - means).max() < 0.03
    assert sizes == [450 * 600] * readings


@pytest.mark.parametrize(("lat", "lon"), [(-25, -68), (19.6, -155.5), (58, 175)])
def test_a_large_grids_heights_are_those_of_a_small_one(lat, lon):
    large, small = (elevation_on(Grid(lat, lon, size, 8.0)) for size in (520, 200))
    assert_allclose(large[160:360, 160:360].mean(), small.mean(), rtol=0.01)
    assert np.std(large[160:360, 160:360] - small) < 0.04 * small.std()
