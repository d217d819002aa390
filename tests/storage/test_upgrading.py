import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import lgcp_stream as lgcp
from lgcp_stream.cli import cli
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.store import Store
from lgcp_stream.storage.upgrade import upgrade_store
from tests.storage.test_formats import unpacked
from tests.support import at, backfill_here, snapshot, write_storm


def upgrade(old, new):
    arguments = ["upgrade", "--store", str(old), "--into", str(new)]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_value_is_copied_and_the_old_store_is_left_alone(version, tmp_path):
    old, new = unpacked(version, tmp_path), tmp_path / "new.zarr"
    before = snapshot(old), sorted(old.rglob("*"))
    assert upgrade(old, new).exit_code == 0
    assert (snapshot(old), sorted(old.rglob("*"))) == before
    was, now = (lgcp.open_results(store, gaps=True, ten_minutes=True) for store in (old, new))
    xr.testing.assert_equal(now[list(was)], was)
    assert (now.format_version, now.settings, now.crs.attrs) == (3, was.settings, was.crs.attrs)
    assert all(now[name].attrs.get("units") == was[name].attrs.get("units") for name in was)
    np.testing.assert_array_equal(xr.open_zarr(new).intensity, was.intensity)


def test_it_resumes_and_brings_new_hours_but_keeps_what_the_new_store_has_gained(
    tmp_path, monkeypatch
):
    old, new = unpacked(1, tmp_path), tmp_path / "new.zarr"

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    monkeypatch.setattr("lgcp_stream.storage.upgrade._BATCH_HOURS", 2)
    with pytest.raises(KeyboardInterrupt):
        upgrade_store(Store(old), new, "a test", interrupt)
    assert "2 already there, 1 copied" in upgrade(old, new).stdout

    write_storm(tmp_path / "goes", at(hours=1))
    backfill_here(new, at(hours=1), source=tmp_path / "goes")
    write_storm(tmp_path / "goes", at(hours=2), files=6)
    backfill_here(old, at(hours=2), source=tmp_path / "goes")
    assert "1 already there, 1 kept, 1 copied" in upgrade(old, new).stdout
    assert xr.open_zarr(new).flashes.values.tolist() == [60, 60, 120]


def test_a_damaged_hour_is_reported_and_the_others_are_copied(tmp_path):
    old = unpacked(2, tmp_path)
    min((old / "intensity").glob("c.*")).write_bytes(b"")
    result = upgrade(old, tmp_path / "new.zarr")
    assert result.exit_code == 1
    assert "first 2022-06-01T12, are damaged" in result.stderr
    assert lgcp.open_results(tmp_path / "new.zarr").counts.sum() == 60


def test_places_that_would_be_harmed_are_refused(tmp_path):
    old, other = unpacked(1, tmp_path), unpacked(3, tmp_path)
    before = snapshot(tmp_path)
    for into in (old, old / "inside", other, tmp_path):
        with pytest.raises(StoreError, match="Choose a new path"):
            upgrade(old, into)
    assert snapshot(tmp_path) == before
