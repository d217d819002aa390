"""Real servers on loopback, shared by the whole run."""

import os
import subprocess
import sys
from pathlib import Path

import boto3
import pytest

from lgcp_stream.simulate.archive import simulate_archive
from tests.support import NOON, free_port, serving

BIN = Path(sys.executable).parent


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keep the developer's Prefect and AWS settings out, and any stray S3 request on loopback."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "PREFECT_API_", "PREFECT_PROFILE", "DASK_")):
                patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("PREFECT_SERVER_UI_ENABLED", "false")
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        yield


@pytest.fixture(scope="session")
def prefect_url():
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    command = [BIN / "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with serving(command, f"{url}/health"):
        yield url


@pytest.fixture
def command(prefect_url, tmp_path):
    """Runs `lgcp-stream` in the test's folder, and checks its exit status."""

    def run(*arguments, status=0, env=None):
        result = subprocess.run(
            [BIN / "lgcp-stream", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {"PREFECT_API_URL": prefect_url} | (env or {}),
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert result.returncode == status, result.stdout + result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def s3():
    """A boto3 client of a moto server."""
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with serving([BIN / "moto_server", "-H", "127.0.0.1", "-p", str(port)], url):
        yield boto3.client("s3", endpoint_url=url, region_name="us-east-1")


@pytest.fixture(scope="session")
def upload(s3):
    def copy(folder, bucket, prefix=""):
        s3.create_bucket(Bucket=bucket)
        for path in folder.rglob("*.nc"):
            key = prefix + path.relative_to(folder).as_posix()
            s3.put_object(Bucket=bucket, Key=key, Body=path.read_bytes(), ACL="public-read")
        return s3.meta.endpoint_url

    return copy


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Two simulated hours on 40 x 40 cells: the archive's folder and the truth."""
    root = tmp_path_factory.mktemp("simulated")
    return root, simulate_archive(root, NOON, hours=2, size=40, seed=1)
