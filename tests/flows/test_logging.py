"""A script's flow is as quiet as the command, unless the script asks for more."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import logging
{setup}
import lgcp_stream as lgcp
try:
    lgcp.backfill("s.zarr", "2022-06-01T12", "2022-06-01T13", workers="many")
except lgcp.InputError as error:
    print(error)
try:
    lgcp.backfill("s.zarr", "noon", "2022-06-01T13", {{"lat": 0, "lon": 0, "source": "."}})
except lgcp.InputError as error:
    print(error, logging.getLogger().level)
"""


@pytest.mark.parametrize(
    ("setup", "level", "is_logged"),
    [("", 30, False), ("logging.getLogger().setLevel('INFO')", 20, True)],
)
def test_the_users_log_level_decides(setup, level, is_logged, prefect_url, tmp_path):
    env = {name: value for name, value in os.environ.items() if "PREFECT_LOGGING" not in name}
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(setup=setup)],
        cwd=tmp_path,
        env=env | {"PREFECT_API_URL": prefect_url},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "wrong argument: workers" in run.stdout
    assert run.stdout.split()[-1] == str(level)
    assert ("Flow run" in run.stderr) == is_logged
    assert is_logged or not run.stderr
