import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import ndimage

import lgcp_stream as lgcp
from lgcp_stream import plot_map
from lgcp_stream.grid import Grid


def disk(lon, name="counts"):
    grid = Grid(0, lon, 1570, 8)
    y, x = grid.axes()
    places = {"y": y, "x": x, "crs": ((), 0, grid.grid_mapping())}
    return grid, xr.DataArray(np.zeros(grid.shape, "float32"), places, ("y", "x"), name)


def test_days_and_hours_of_the_day_share_a_scale(fixed):
    results = lgcp.open_results(fixed)
    days = plot_map(lgcp.daily(results))
    assert [axes.get_title() for axes in days.axes] == ["2022-06-01", "2022-06-02"]
    first, second = (axes.images[0] for axes in days.axes)
    assert_allclose(second.get_array(), results.intensity[2], rtol=1e-6)
    assert first.get_clim() == second.get_clim()
    hours = plot_map(lgcp.diurnal(results, "America/Chicago"))
    assert [axes.get_title() for axes in hours.axes] == ["07:00", "09:00"]
    assert "America/Chicago" in hours.get_suptitle()


def test_one_map_goes_into_the_user_s_axes(fixed):
    results = lgcp.open_results(fixed)
    chance, change = lgcp.flash_probability(results)[0], results.intensity[0] - results.intensity[2]
    left, middle, right = Figure().subplots(1, 3)
    assert plot_map(chance.T, left) is left
    assert_allclose(left.images[0].get_array(), chance)
    assert left.images[0].get_clim() == (0, 1)
    (image,) = plot_map(change - change.mean(), middle).images
    assert image.norm.vmin == -image.norm.vmax < 0
    (image,) = plot_map(
        results.intensity.mean("time"), right, cmap="gray", norm=Normalize(0, 5)
    ).images
    assert (image.get_clim(), image.cmap.name) == ((0, 5), "gray")
    with pytest.raises(lgcp.InputError, match="3 maps along time"):
        plot_map(results.intensity, left)
    with pytest.raises(lgcp.InputError, match="For a series"):
        plot_map(lgcp.daily(lgcp.total_in(results)))


def test_each_hour_of_a_moving_sector_has_its_own_borders(following):
    results = lgcp.open_results(following)
    for place, axes in enumerate(plot_map(results.intensity).axes):
        known = lgcp.plot_hour(results, place).axes[0]
        assert_allclose(axes.lines[2].get_data(), known.lines[2].get_data(), atol=10)
    with pytest.raises(lgcp.InputError, match="select one hour"):
        plot_map(results.intensity.mean("time"), region=(-101, 34, -99, 36))


@pytest.mark.parametrize("own_axes", [False, True])
def test_no_single_flash_of_the_disk_is_lost(own_axes):
    _, counts = disk(-75.2)
    counts[40:-40:31, 40:-40:29] = 1
    counts = counts.drop_vars("crs")  # and so the coasts, which would cover a few
    axes = plot_map(counts, Figure().subplots()) if own_axes else plot_map(counts).axes[0]
    pixels = rendered(axes)
    assert ndimage.label(pixels[..., 0] - pixels[..., 2] > 100)[1] == counts.sum()


def rendered(axes):
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    left, bottom, right, top = axes.bbox.extents.astype(int)
    return np.asarray(canvas.buffer_rgba(), int)[::-1][bottom:top, left:right]


def test_west_s_view_has_coasts_and_regions_across_the_date_line():
    grid, counts = disk(-137.2)
    coasts = np.array(plot_map(counts).axes[0].lines[0].get_data())
    for lon, lat in ((174.8, -41.3), (-155.1, 19.7), (-122.5, 37.8)):  # three harbours
        assert np.nanmin(np.hypot(*(coasts.T - grid.projection(lon, lat)).T)) < 20e3
    axes = plot_map(counts, region=(175, -21, -175, -15)).axes[0]
    assert "180°" in [tick.get_text() for tick in axes.get_xticklabels()]
    assert np.ptp(axes.get_xlim()) < 1.5e6
    assert plot_map(counts, region=(-180, -90, 180, 90)).axes[0].get_xlim() == (-6280e3, 6280e3)
