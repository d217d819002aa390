"""A Prefect server of the command's own, for when none is configured.

Prefect's temporary server runs no schedules, dies at Ctrl-C before the run can report, and outlives
a run that is killed. This one has its own session, and stops when its owner's end of a pipe closes.
"""

import atexit
import os
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path

from filelock import FileLock

from lgcp_stream.flows.orchestration.console import FLOW_NAMES
from lgcp_stream.interrupts import raise_if_interrupted

START_SECONDS = 180
_PYTHON = (sys.executable, "-P")  # so that no file of the user's folder passes for a module

_SETTINGS = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    # The flows use no blocks, which take seconds to register. A memo would say that they had been.
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
}
_FORGET_OLD_RUNS = {"PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs"}
# The commands silence Prefect's console, but the server's console is its log.
_LOGGED = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}


@contextmanager
def prefect_api() -> Iterator[Callable[[], None]]:
    """Give Prefect a server, here and in child processes. Yields a wait for it to answer."""
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url:
        _require_an_answer()
        try:
            yield lambda: None
        except Exception:
            _require_an_answer()  # a server that has gone explains whatever Prefect raised
            raise
        return

    _keep_loopback_from_proxies()
    settings.home.mkdir(parents=True, exist_ok=True)
    log = settings.home / "lgcp-stream-server.log"
    port = _free_port()
    # Servers that start together on a new database would both try to create its tables.
    with FileLock(settings.home / "lgcp-stream-server.lock") as lock:
        database = settings.server.database.connection_url
        is_ours = database and _holds_only_our_runs(database.get_secret_value())
        keeper = _start(port, log, _SETTINGS | (_FORGET_OLD_RUNS if is_ours else {}))

        def wait() -> None:
            # This takes seconds, which would otherwise follow the wait.
            import_module("lgcp_stream.flows.prefect_flows")
            deadline = time.monotonic() + START_SECONDS
            while not _is_listening(port):
                if keeper.poll() is not None or time.monotonic() > deadline:
                    raise ConnectionError(
                        f"Prefect's server did not start. Its reasons are in {log}."
                    )
                raise_if_interrupted()
                time.sleep(0.1)
            lock.release()

        with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{port}/api"}):
            yield wait


def _keep_loopback_from_proxies() -> None:
    """Exempt the loopback address from any proxy, which could not reach the local server."""
    hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    if hosts != "*":
        os.environ.update(dict.fromkeys(["no_proxy", "NO_PROXY"], f"{hosts},127.0.0.1".lstrip(",")))


def _holds_only_our_runs(database_url: str) -> bool:
    """Return whether a database has only our flows, since Prefect's vacuum deletes any old run."""
    driver, _, path = database_url.partition(":///")
    if not driver.startswith("sqlite") or not Path(path).exists():
        return driver.startswith("sqlite")
    try:
        with closing(sqlite3.connect(path)) as database:
            return {name for (name,) in database.execute("SELECT name FROM flow")} <= {*FLOW_NAMES}
    except sqlite3.Error:
        return False


def _start(port: int, log: Path, defaults: dict[str, str]) -> subprocess.Popen[bytes]:
    with log.open("wb") as output:
        keeper = subprocess.Popen(
            [*_PYTHON, "-m", __name__, str(port)],
            env=defaults | dict(os.environ) | _LOGGED,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    # Closes the pipe and waits. Not sooner: Prefect sends its last events as Python shuts down.
    atexit.register(keeper.communicate)
    return keeper


def _require_an_answer() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise ConnectionError(
                "No Prefect server answers at the configured PREFECT_API_URL. "
                "Start it, or unset that to use a temporary one."
            ) from None


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _keep(port: str) -> None:
    """Run the server until standard input ends, and again whenever it is killed."""
    app = "prefect.server.api.server:create_app"
    options = "--factory", app, "--host", "127.0.0.1", "--port", port, "--no-access-log"
    start = partial(
        subprocess.Popen, [*_PYTHON, "-m", "uvicorn", *options], stdin=subprocess.DEVNULL
    )
    owner = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    owner.start()
    server = start()
    while owner.is_alive():
        if server.poll() is not None:
            if server.returncode >= 0:  # it gave up, and would again
                return
            server = start()
        owner.join(0.5)
    server.terminate()
    with suppress(subprocess.TimeoutExpired):
        server.wait(10)
    server.kill()


if __name__ == "__main__":
    _keep(sys.argv[1])
