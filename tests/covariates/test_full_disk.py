"""Simulated full disks of the real size and packing, drawn from the pixels down."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from lgcp_stream.covariates.cloud.imagery import over_region
from lgcp_stream.goes.geometry import Axis, Frame, lightning_ellipsoid
from lgcp_stream.region.field_of_view import GlmFieldOfView, visible_cells
from lgcp_stream.simulate.files import write_abi
from lgcp_stream.simulate.reference_field import gaussian_field
from lgcp_stream.simulate.view import CONUS, FULL_DISK, below_cloud_tops, in_space
from tests.support import NOON, at, backfill_here, region_of, scans_in


def waves(lat, lon):
    """Kelvin at noon, and its change in a minute. Parallax near the limb is a quarter of a wave."""
    return 250 + 15 * np.sin(3 * lat) + 15 * np.sin(3 * lon), 0.2 * np.sin(2 * lat - 2 * lon)


def strips(frame, rows):
    for top in range(0, frame.y.count, rows):
        y = Axis(frame.y.angles[top], frame.y.step, min(rows, frame.y.count - top))
        yield slice(top, top + rows), Frame(frame.satellite_lon, y, frame.x)


def painted(frame, every=1):
    """The waves in every so many strips of a frame, and 250 K between those."""
    images = np.full((2, frame.y.count, frame.x.count), [[[250]], [[0]]], "f4")
    for rows, strip in list(strips(frame, 113))[3 % every :: every]:
        images[:, rows] = waves(*below_cloud_tops(strip, lightning_ellipsoid(NOON)))
    images[:, in_space(frame)] = np.nan
    return images


def test_a_disk_has_no_holes_and_no_parallax_out_to_the_edge_of_the_view(tmp_path):
    write_abi(tmp_path, NOON, FULL_DISK, painted(FULL_DISK, every=10)[0], sector="F")
    grid = region_of(region="disk").grid
    seen = visible_cells(GlmFieldOfView(-75.0), grid)
    found = over_region(scans_in(tmp_path, region="disk"), grid, NOON, seen, mosaic=True)
    top = found.windows.covariate("cloud_top")
    assert np.isfinite(top[seen]).all()

    # Pixels from the middle of the strips say which cells should hold what.
    for _, strip in list(strips(FULL_DISK, 113))[3::10]:
        lat, lon = (
            values[20:-20:9] for values in below_cloud_tops(strip, lightning_ellipsoid(NOON))
        )
        cells = seen & (grid.count(lat[np.isfinite(lat)], lon[np.isfinite(lat)]) > 0)
        y, x = (axis[place] for axis, place in zip(grid.axes(), cells.nonzero(), strict=True))
        lon, lat = grid.projection(x, y, inverse=True)
        assert len(lat) > 500
        assert_allclose(top[cells], waves(lat, lon)[0], atol=1.5)


def test_cells_smaller_than_the_pixels_all_have_values(tmp_path):
    frame = Frame(-75.0, Axis(0.102, -56e-6, 90), Axis(-0.102, 56e-6, 90))  # 8.1 degrees out
    write_abi(tmp_path, NOON, frame, painted(frame)[0], sector="F")
    lat, lon = (
        float(values[45, 45]) for values in below_cloud_tops(frame, lightning_ellipsoid(NOON))
    )
    square = {"lat": lat, "lon": lon, "size": 60, "cell_km": 1}
    grid = region_of(**square).grid
    found = over_region(scans_in(tmp_path, **square), grid, NOON, np.ones((60, 60), bool))
    assert_allclose(found.windows.means[0], waves(*grid.lat_lon())[0], atol=3)


@pytest.mark.long
def test_known_slopes_come_back_from_an_hour_of_the_disk(tmp_path):
    scans = ("F", FULL_DISK, range(0, 70, 10)), ("C", CONUS, range(1, 60, 5))
    for sector, frame, minutes in scans:
        noon, rate = painted(frame)
        for minute in minutes:
            write_abi(tmp_path, at(minute, 20), frame, noon + rate * minute, sector=sector)

    grid, rng = region_of(region="disk").grid, np.random.default_rng(0)
    lat, lon = grid.lat_lon()
    noon, rate = waves(lat, lon)
    truth = {"cloud_growth": 9 * rate, "cloud_top": noon + np.minimum(4.5 * rate, 54.5 * rate)}
    slopes = {"cloud_growth": -0.4, "cloud_top": -0.05}
    # In CONUS, across its edge, below the satellite, and at two edges of the view.
    places = [(35, -95), (15, -90), (0, -75), (-50, -70), (-35, -125)]
    tiles = region_of(region="disk").tiles
    chosen, counts = [], np.zeros(grid.shape, int)
    for place in places:
        cell = grid.count(*np.transpose([place]))
        chosen.append(next(k for k, tile in enumerate(tiles) if cell[tile.core].any()))
        window = tiles[chosen[-1]].window
        trend = 12 + sum(slope * truth[name][window] for name, slope in slopes.items())
        counts[window] = rng.poisson(np.exp(trend + gaussian_field(rng, trend.shape, 0.3, 8.0)))
    flashes = {"lat": lat.repeat(counts.ravel()), "lon": lon.repeat(counts.ravel())}
    flashes["time"] = NOON + pd.to_timedelta(rng.uniform(0, 3600, counts.sum()), "s")
    pd.DataFrame(flashes).to_parquet(tmp_path / "flashes.parquet")

    (outcome,) = backfill_here(
        tmp_path / "disk.zarr", region="disk", source=tmp_path, covariates=list(slopes),
        flashes=tmp_path / "flashes.parquet", forecast=False,
    )  # fmt: skip
    hour = lgcp.open_results(tmp_path / "disk.zarr").isel(time=0)
    assert (hour.imagery.item(), hour.imagery_coverage.item()) == ("C F", 1), outcome
    seen = hour.exposure.values > 0
    assert_allclose(hour.cloud_growth.values[seen], truth["cloud_growth"][seen], atol=0.2)
    assert_allclose(hour.cloud_top.values[seen], truth["cloud_top"][seen], atol=2.5)
    assert np.isnan(hour.cloud_top.values[~seen]).all()
    found = hour.coefficient_per_unit.isel(tile=chosen).sel(term=list(slopes))
    errors = hour.coefficient_per_unit_se.isel(tile=chosen).sel(term=list(slopes)).values
    true = np.array(list(slopes.values()))
    assert (np.abs(found.values - true) < 3 * errors).all()
    assert (errors < 0.1 * np.abs(true)).all()
