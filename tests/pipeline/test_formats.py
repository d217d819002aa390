"""Stores of every released format version must keep opening. Never rewrite these archives."""

import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import lgcp_stream as lgcp
from tests.support import at, backfill_here, write_storm


@pytest.fixture
def version_1(tmp_path):
    """Simulated: a stormy hour, a missing one, and an empty one that is still in the journal."""
    shutil.unpack_archive(
        Path(__file__).parent / "stores" / "format-1.tar.xz", tmp_path, filter="data"
    )
    return tmp_path / "format-1.zarr"


def test_version_1_opens_whole(version_1):
    results = lgcp.open_results(version_1, gaps=True).load()
    assert results.indexes["time"].hour.tolist() == [12, 13, 14]
    assert results.status.values.tolist() == ["partial_data", "missing", "partial_data no_flashes"]
    assert results.term.values.tolist() == ["intercept", "elevation"]
    assert results.counts.sum(["y", "x"]).values.tolist() == [60, 0, 0]
    assert_allclose((results.intensity * results.exposure).sum(["y", "x"]), [60, 0, 0.5], rtol=1e-3)
    assert_allclose(results.coefficient[0], [-6.8149, 0.36069], rtol=1e-4)
    assert_allclose([results.lat.mean(), results.lon.mean()], [35, -100], atol=0.01)


def test_version_1_takes_new_hours(version_1, tmp_path):
    write_storm(tmp_path / "goes", at(hours=1))
    backfill_here(version_1, hours=3, source=tmp_path / "goes")
    results = lgcp.open_results(version_1)
    assert results.counts.sum(["y", "x"]).values.tolist() == [60, 60, 0]
    assert results.warm_start.item(1) == "2022-06-01T12"
