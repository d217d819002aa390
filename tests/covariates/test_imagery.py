import json
import shutil
from datetime import UTC, datetime

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binned_statistic_2d

import lgcp_stream as lgcp
from lgcp_stream.covariates.cloud import imagery
from lgcp_stream.goes.geometry import lightning_ellipsoid
from lgcp_stream.grid import Grid
from lgcp_stream.simulate.files import write_abi
from lgcp_stream.simulate.view import below_cloud_tops, frame_over
from tests.support import (
    DATA,
    NOON,
    REGION,
    at,
    backfill_here,
    needs_data,
    scans_in,
    write_storm,
    write_uniform_scan,
)

GRID = Grid(35.0, -100.0, 12, 8.0)
EVERYWHERE = np.ones(GRID.shape, bool)
MICHAEL = "abi/OR_ABI-L1b-RadM1-M3C13_G16_s20182822019282_e20182822019350_c20182822019384.nc"


def over_region(root, grid=GRID, observed=None, **options):
    files = scans_in(root, **REGION)
    observed = np.ones(grid.shape, bool) if observed is None else observed
    return imagery.over_region(files, grid, NOON, observed, **options)


def write_hour(root, kelvin, minutes=range(0, 60, 10), **options):
    return [write_uniform_scan(root, at(minute, 20), kelvin, **options) for minute in minutes]


@needs_data
def test_hurricane_michael_lands_where_satpy_puts_it_less_the_parallax(tmp_path):
    (tmp_path / "abi").mkdir()
    shutil.copy(DATA / MICHAEL, tmp_path / "abi")
    (tmp_path / "flashes.csv").write_text("time,lat,lon\n2018-10-09T20:30:00Z,25.4,-86.1\n")
    backfill_here(
        tmp_path / "s.zarr", datetime(2018, 10, 9, 20, tzinfo=UTC), sector="M1",
        source=tmp_path / "abi", flashes=tmp_path / "flashes.csv",
    )  # fmt: skip
    hour = lgcp.open_results(tmp_path / "s.zarr").isel(time=0)
    middle = json.loads((DATA / "expected.json").read_text())[MICHAEL]["pixels"][1]
    centre = float(hour.centre_lat), float(hour.centre_lon)
    assert_allclose(centre, [middle["ground_lat"], middle["ground_lon"]], atol=0.02)

    # Flat-earth parallax: a top at height h is seen h tan(zenith) away from the satellite.
    # The scan's ground positions are checked against satpy's with the readers.
    scan, earth = lgcp.read_abi(DATA / MICHAEL), pyproj.Geod(ellps="WGS84")
    lat, lon = scan.lat.values.ravel(), scan.lon.values.ravel()
    bearing, _, metres = earth.inv(lon, lat, np.full_like(lon, -75.0), np.zeros_like(lat))
    arc = metres / 6371e3
    shift = (
        (16e3 - 10e3 * np.sin(np.radians(lat)) ** 2) * np.sin(arc) / (np.cos(arc) - 6371 / 42164)
    )
    project = pyproj.Proj(proj="laea", lat_0=centre[0], lon_0=centre[1], ellps="WGS84")

    def misfit(share_of_shift):
        x, y = project(*earth.fwd(lon, lat, bearing, share_of_shift * shift)[:2])
        edges = (np.arange(126) - 62.5) * 8000
        cells = binned_statistic_2d(y, x, scan.values.ravel(), bins=[edges, edges]).statistic
        return np.sqrt(np.nanmean((cells - hour.cloud_top.values) ** 2))

    assert misfit(1) < 1.0
    assert misfit(1) < min(misfit(0.85), misfit(1.15), misfit(0) / 5)


@pytest.mark.parametrize(("lat", "lon", "cell_km"), [(35, -100, 8), (45, -110, 8), (-30, -55, 1)])
def test_a_cold_top_is_placed_above_its_own_ground(lat, lon, cell_km, tmp_path):
    grid, frame = Grid(lat, lon, int(160 / cell_km), cell_km), frame_over(lat, lon, 140)
    x, y = grid.projection(*below_cloud_tops(frame, lightning_ellipsoid(NOON))[::-1])
    write_abi(
        tmp_path, NOON, frame, 290 - 80 * np.exp(-((x - 12e3) ** 2 + (y + 20e3) ** 2) / 15e3**2)
    )
    cold = (289 - over_region(tmp_path, grid).windows.covariate("cloud_top")).clip(0)
    found = [np.average(grid.axes()[0], weights=cold.sum(axis=axis)) for axis in (0, 1)]
    assert_allclose(found, [12e3, -20e3], atol=300)


def test_mesoscale_is_preferred_then_conus_then_full_disk(tmp_path):
    def chosen():
        found = over_region(tmp_path)
        return found.sectors, round(found.windows.covariate("cloud_top").mean())

    assert over_region(tmp_path).windows.coverage(EVERYWHERE) == 0
    write_hour(tmp_path, 210, sector="M1", lon=-99.0)  # covers only the east of the grid
    assert over_region(tmp_path).sectors == "M1"
    assert 0.2 < over_region(tmp_path).windows.coverage(EVERYWHERE) < 0.9
    write_hour(tmp_path, 220, sector="F", product="ABI-L2-MCMIP")
    assert chosen() == ("F", 220)
    write_hour(tmp_path, 230, range(1, 60, 5), sector="C", product="ABI-L2-CMIP")
    assert chosen() == ("C", 230)
    write_hour(tmp_path, 210, sector="M2")
    assert chosen() == ("M1 M2", 210)


def test_a_patchwork_takes_conus_where_and_when_it_has_scans(tmp_path):
    write_hour(tmp_path, 220, sector="F")
    write_hour(tmp_path, 230, range(1, 30, 5), sector="C", lon=-99.0)
    assert over_region(tmp_path).sectors == "F"
    found = over_region(tmp_path, mosaic=True)
    assert (found.sectors, found.windows.coverage(EVERYWHERE)) == ("C F", 1)
    assert_allclose(found.windows.means[:, 6, 0], 220, atol=0.1)
    assert_allclose(found.windows.means[:, 6, -1], [230, 230, 230, 220, 220, 220], atol=0.1)


def test_only_observed_cells_need_imagery(tmp_path):
    write_hour(tmp_path, 210, sector="M1", lon=-99.0)
    write_hour(tmp_path, 220, sector="F")
    in_the_east = EVERYWHERE & (np.arange(12) > 9)
    found = over_region(tmp_path, observed=in_the_east)
    assert (found.sectors, found.windows.coverage(in_the_east)) == ("M1", 1)


@pytest.mark.parametrize("cadence", [10, 15])
def test_the_next_hours_first_full_disk_gives_the_sixth_difference(cadence, tmp_path):
    def stored(name):
        backfill_here(tmp_path / name, **REGION, source=tmp_path / "goes")
        return lgcp.open_results(tmp_path / name).isel(time=0)

    write_storm(tmp_path / "goes", NOON)
    write_hour(tmp_path / "goes", 280, range(0, 60, cadence), sector="F")
    early = stored("early.zarr")
    assert early.imagery_coverage == pytest.approx({10: 11 / 12, 15: 5 / 6}[cadence])
    assert "imagery covers" in early.note.item()

    write_hour(tmp_path / "goes", 220, [60], sector="F")
    write_hour(tmp_path / "goes", 300, [60 + cadence], sector="F")
    late = stored("late.zarr")
    a = np.interp(np.arange(60), [60 - cadence, 60], [280, 220]).reshape(6, 10)
    assert_allclose(late.cloud_growth, np.mean(a[:, 9] - a[:, 0]), atol=0.05)
    assert_allclose(late.cloud_top, early.cloud_top)
    assert late.imagery_coverage == pytest.approx({10: 1, 15: 11 / 12}[cadence])


def test_frequent_scans_take_nothing_from_the_next_hour(tmp_path):
    write_hour(tmp_path, 230, range(1, 65, 5), sector="C")
    write_hour(tmp_path, 220, range(0, 70, 10), sector="F")
    found = over_region(tmp_path)
    assert found.windows.coverage(EVERYWHERE, ["cloud_growth"]) == 1
    assert found.sectors == "C"
    files = scans_in(tmp_path, **REGION)
    assert files.total_bytes() == files.total_bytes("C") < files.total_bytes("C F")


def test_a_sector_that_is_elsewhere_is_not_used(tmp_path):
    write_hour(tmp_path, 210, sector="M1", lat=20.0)
    write_hour(tmp_path, 240, sector="M2")
    assert over_region(tmp_path).sectors == "M2"


def test_two_sectors_on_one_place_are_averaged_and_a_repeated_product_is_not(tmp_path):
    write_hour(tmp_path, 220, sector="M1")
    write_hour(tmp_path, 220, sector="M1", product="ABI-L2-CMIP")
    for minute in range(0, 60, 10):
        write_uniform_scan(tmp_path, at(minute, 50), 240, sector="M2")
    assert_allclose(over_region(tmp_path).windows.covariate("cloud_top"), 230, atol=0.1)


def test_a_broken_scan_is_named_and_bridged(tmp_path):
    broken = write_hour(tmp_path, 250)[2]
    broken.write_bytes(b"")
    found = over_region(tmp_path)
    assert (found.unreadable, found.windows.coverage(EVERYWHERE)) == ({broken.name}, 1)


def test_a_sector_that_moves_is_followed_to_where_it_stayed_longest(tmp_path):
    write_hour(tmp_path, 200, range(0, 20, 2), lat=28.0, lon=-85.0)
    write_hour(tmp_path, 260, range(20, 60, 2))
    files = scans_in(tmp_path, sector="M1")
    grid, found = imagery.following_sector(files, 12, 8.0, NOON)
    assert_allclose([grid.lat, grid.lon], [35, -100], atol=1e-3)
    assert_allclose(found.windows.covariate("cloud_top"), 260, atol=0.1)
    assert found.windows.coverage(EVERYWHERE) == pytest.approx(4 / 6)
