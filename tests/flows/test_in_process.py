"""`in_process`: the same store as on a cluster, with no server, cluster or `__main__` guard."""

import asyncio
import subprocess
import sys

import pytest

import lgcp_stream as lgcp
from tests.flows.runs import HOURS, SETTINGS, arguments, assert_same
from tests.support import NOON, at

WITHOUT_PREFECT_OR_A_CLUSTER = """
import sys
from lgcp_stream.cli import main
main()
assert not {"prefect", "distributed"} & set(sys.modules)
"""


def test_the_command_loads_neither_prefect_nor_a_cluster(archive, undisturbed, tmp_path):
    given = [*map(str, arguments(tmp_path / "s.zarr", archive)), "--in-process"]
    subprocess.run([sys.executable, "-c", WITHOUT_PREFECT_OR_A_CLUSTER, *given], check=True)
    assert_same(tmp_path / "s.zarr", undisturbed)


def test_the_flows_run_inside_a_notebooks_event_loop(archive, undisturbed, tmp_path, monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", None)  # no server or worker can start
    store = tmp_path / "s.zarr"

    async def cell():
        settings = SETTINGS | {"source": archive}
        counts = lgcp.backfill(store, NOON, at(hours=HOURS), settings, in_process=True)
        assert counts == lgcp.refit(store, in_process=True)
        assert_same(store, undisturbed)
        return counts, lgcp.hourly(store, catch_up_hours=0, in_process=True)

    backfilled, latest = asyncio.run(cell())
    assert (backfilled["degraded"], latest["missing"]) == (HOURS, 1)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"workers": 2}, "uses no cluster"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "uses no cluster"),
        ({"settings": [1]}, "wrong argument: settings"),
        ({"start": "noon"}, "is not a time"),
        ({"settings": {"lat": "north", "lon": 0}}, "lat cannot be"),
    ],
)
def test_a_mistake_is_explained(wrong, cause, archive, tmp_path):
    right = {"start": NOON, "end": at(hours=1), "settings": SETTINGS | {"source": archive}}
    with pytest.raises(lgcp.InputError, match=cause):
        lgcp.backfill(tmp_path / "s.zarr", **right | wrong, in_process=True)
