"""A Prefect server of the command's own, for when none is configured.

Prefect's temporary server runs no schedules, dies at Ctrl-C before the run can report, and outlives
a run that is killed. This one has its own session, and stops when its owner's end of a pipe closes.
"""

import atexit
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from filelock import FileLock

START_SECONDS = 180
_PYTHON = (sys.executable, "-P")  # so that no file of the user's folder passes for a module


@contextmanager
def prefect_api() -> Iterator[Callable[[], None]]:
    """Give Prefect a server, here and in child processes. Yields a wait for it to answer."""
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    settings = get_current_settings()
    if settings.api.url:
        if not _answers():
            raise ConnectionError(
                "No Prefect server answers at the configured PREFECT_API_URL. "
                "Start it, or unset that to use a temporary one."
            )
        yield lambda: None
        return

    settings.home.mkdir(parents=True, exist_ok=True)
    log, port = settings.home / "lgcp-stream-server.log", _free_port()
    # Servers that start together on a new database would both try to create its tables.
    with FileLock(settings.home / "lgcp-stream-server.lock") as lock:
        keeper = _start(port, log)

        def wait() -> None:
            # This takes seconds, which would otherwise follow the wait.
            import_module("lgcp_stream.flows.prefect_flows")
            deadline = time.monotonic() + START_SECONDS
            while not _is_listening(port):
                if keeper.poll() is not None or time.monotonic() > deadline:
                    raise ConnectionError(
                        f"Prefect's server did not start. Its reasons are in {log}."
                    )
                time.sleep(0.1)
            lock.release()

        with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{port}/api"}):
            yield wait


def _start(port: int, log: Path) -> subprocess.Popen[bytes]:
    command = [*_PYTHON, __file__, str(port)]
    with log.open("wb") as output:
        keeper = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
        )
    # Closes the pipe and waits. Not sooner: Prefect sends its last events as Python shuts down.
    atexit.register(keeper.communicate)
    return keeper


def _answers() -> bool:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        return client.api_healthcheck() is None


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _keep(port: str) -> None:
    """Run the server until standard input ends."""
    app = "prefect.server.api.server:create_app"
    options = "--factory", app, "--host", "127.0.0.1", "--port", port, "--no-access-log"
    command = [*_PYTHON, "-m", "uvicorn", *options]
    server = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, env={"PREFECT_SERVER_UI_ENABLED": "false", **os.environ}
    )

    def stop_at_end_of_input() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.terminate()
        time.sleep(10)
        server.kill()

    threading.Thread(target=stop_at_end_of_input, daemon=True).start()
    server.wait()


if __name__ == "__main__":
    _keep(sys.argv[1])
