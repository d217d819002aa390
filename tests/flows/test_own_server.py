"""The Prefect server that a command starts when none is configured."""

import sqlite3
from contextlib import closing, suppress

import psutil
import pytest

from lgcp_stream.flows.orchestration.server import _holds_only_our_runs
from tests.flows.runs import arguments, family, has_begun_writing, wait_until
from tests.support import free_port


def server_of(run):
    with suppress(psutil.Error):
        return next((each for each in family(run) if "uvicorn" in each.cmdline()), None)


def sql(home, statement):
    with closing(sqlite3.connect(home / "prefect.db", timeout=60)) as database, database:
        return database.execute(statement).fetchall()


@pytest.mark.long
def test_work_does_not_wait_for_it_no_proxy_hides_it_and_it_forgets_old_runs(
    launch, archive, tmp_path
):
    proxy = f"http://127.0.0.1:{free_port()}"
    env = {
        "PREFECT_API_URL": "",
        "PREFECT_HOME": str(tmp_path),
        "HTTP_PROXY": proxy,
        "NO_PROXY": "",
    }
    run = launch(*arguments("s.zarr", archive, hours=1), env=env)
    server = wait_until(lambda: server_of(run))
    server.suspend()
    wait_until(lambda: has_begun_writing(tmp_path / "s.zarr"))
    server.kill()  # and another takes its place
    run.finish()
    assert sql(tmp_path, "SELECT state_type FROM flow_run") == [("COMPLETED",)]

    sql(tmp_path, "UPDATE flow_run SET name = 'old', end_time = '2020-01-01 00:00:00.000000'")
    launch(*arguments("s.zarr", archive, hours=2), env=env).finish()
    assert sql(tmp_path, "SELECT name = 'old' FROM flow_run") == [(False,)]


@pytest.mark.long
def test_its_log_says_why_it_did_not_start(launch, archive, tmp_path):
    sql(tmp_path, "CREATE TABLE alembic_version AS SELECT 'of a later Prefect' AS version_num")
    env = {"PREFECT_API_URL": "", "PREFECT_HOME": str(tmp_path)}
    done = launch(*arguments("s.zarr", archive, hours=1), env=env).finish(status=1)
    assert "did not start" in done.stderr
    assert "of a later Prefect" in (tmp_path / "lgcp-stream-server.log").read_text()


@pytest.mark.parametrize(
    ("flows", "vacuumed"),
    [(None, True), (["hourly", "backfill"], True), (["hourly", "payroll"], False)],
)
def test_a_database_with_the_history_of_other_flows_is_not_vacuumed(flows, vacuumed, tmp_path):
    if flows:
        with closing(sqlite3.connect(tmp_path / "prefect.db")) as database, database:
            database.execute("CREATE TABLE flow (name)")
            database.executemany("INSERT INTO flow VALUES (?)", zip(flows))
    assert _holds_only_our_runs(f"sqlite+aiosqlite:///{tmp_path}/prefect.db") == vacuumed
    assert not _holds_only_our_runs("postgresql+asyncpg://127.0.0.1/prefect")
