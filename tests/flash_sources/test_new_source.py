"""A new instrument is one small class, which the pipeline, the forecast and a fit all take."""

import numpy as np
import pytest

import lgcp_stream as lgcp
from lgcp_stream.flash_sources.protocol import Flashes, FlashSource
from tests.support import NOON, REGION, at


class SimulatedNetwork(FlashSource):
    """One flash every 30 seconds, about the middle of REGION."""

    name = "the simulated network"

    def read(self, period, grid=None):
        seconds = np.arange(period[0].timestamp(), period[1].timestamp(), 30)
        lat, lon = 35 + 0.1 * np.sin(seconds), -100 + 0.1 * np.cos(seconds / 7)
        return Flashes(lat, lon, (1e6 * seconds).astype(int), observed=[period], simulated=True)

    def fingerprint(self, hour):
        return 120


def test_a_backfill_a_forecast_and_a_fit_read_a_new_source(tmp_path):
    store, source = tmp_path / "s.zarr", SimulatedNetwork()
    settings = REGION | {"flashes": source, "covariates": "none"}
    assert lgcp.backfill(store, NOON, at(hours=2), settings, in_process=True)["done"] == 2
    results = lgcp.open_results(store)
    assert results.flashes.values.tolist() == [120, 120]

    forecast = lgcp.forecast(source, at(hours=2), **REGION)
    np.testing.assert_allclose(
        forecast.forecast_probability, results.forecast_probability[1], rtol=1e-3
    )
    fit = lgcp.fit_points(source, observed=f"{NOON}/{at(hours=2)}", size=8)
    assert fit.to_xarray().counts.sum() == 240

    with pytest.raises(lgcp.InputError, match="Give it again"):
        lgcp.backfill(store, NOON, at(hours=3), in_process=True)
