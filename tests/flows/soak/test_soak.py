"""Thousands of small hours, with kills, late and corrupt files and a restart of the server."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import lgcp_stream as lgcp
from tests.flows.runs import assert_same
from tests.flows.soak.ordeal import HOURS_PER_ROUND, SETTINGS
from tests.support import ROOT, at, backfill_here, write_storm

ROUNDS = int(os.environ.get("SOAK_ROUNDS", 40))


@pytest.mark.long
def test_memory_stays_flat_and_the_store_ends_equal_to_a_clean_run_s(tmp_path):
    hours = ROUNDS * HOURS_PER_ROUND
    for hour in range(hours):
        write_storm(tmp_path / "whole", at(hours=hour), files=2)
    ordeal = [sys.executable, "-m", "tests.flows.soak.ordeal", tmp_path, str(ROUNDS)]
    subprocess.run(ordeal, cwd=ROOT, check=True)
    log = json.loads((tmp_path / "log.json").read_text())
    assert len(log["done"]) == 5, "a kind of fault never happened"

    backfill_here(tmp_path / "clean.zarr", hours=hours, source=tmp_path / "whole", **SETTINGS)
    clean = lgcp.open_results(tmp_path / "clean.zarr").load()
    assert clean.sizes["time"] == hours
    assert_same(tmp_path / "s.zarr", clean)
    assert (xr.open_zarr(tmp_path / "s.zarr").counts.values == clean.counts.values).all()

    for name, megabytes in log["memory"].items():
        settled = megabytes[ROUNDS // 2 :]
        assert np.polyfit(range(len(settled)), settled, 1)[0] < 0.3, (name, megabytes)
