"""The services of compose.yaml as local processes on loopback, by its own commands and settings."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import yaml

from tests.flows.runs import family, survivors, wait_until
from tests.support import BIN, ROOT, free_port

POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)  # Debian's
PASSWORD = "only-for-this-test"
# A container has a network to itself. Here, Dask's other listeners are kept on loopback.
_DASK_ON_LOOPBACK = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"


class Compose:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}
        self.ports = {port: str(free_port()) for port in ("4200", "8786", "5432")}
        self.services = yaml.safe_load(self.localised((ROOT / "deploy/compose.yaml").read_text()))[
            "services"
        ]
        (folder / "data").mkdir()

    def localised(self, text):
        text = re.sub(r"\$\{POSTGRES_PASSWORD:\?.*?}", PASSWORD, text)
        text = re.sub(r"\$\{\w+:-(.*?)}", r"\1", text)
        text = re.sub(r"0\.0\.0\.0|(?<=//)[\w-]+(?=:\d)|(?<=HOST: )postgres", "127.0.0.1", text)
        text = re.sub(r"\b(4200|8786)\b", lambda port: self.ports[port[0]], text)
        text = re.sub(r"(?<=[ :])/(data|home|tmp)\b", rf"{self.folder}\g<0>", text)
        return text.replace("/app/", f"{ROOT}/")

    def environment(self, service):
        own = {k: v for k, v in self.services[service].get("environment", {}).items() if v}
        here = {
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "PREFECT_HOME": str(self.folder / service),
            "PREFECT_SERVER_DATABASE_PORT": self.ports["5432"],
        }
        return os.environ | here | own

    def run(self, service, *words):
        """As `docker compose exec`."""
        return subprocess.run(
            words,
            env=self.environment(service),
            cwd=self.folder / "data",
            capture_output=True,
            text=True,
        )

    def up(self):
        for name, service in self.services.items():
            if "command" not in service:
                continue
            words = shlex.split(service["command"])
            with (self.folder / f"{name}.log").open("a") as log:
                self.processes[name] = [
                    subprocess.Popen(
                        [*words, *_DASK_ON_LOOPBACK * (words[0] == "dask")],
                        env=self.environment(name),
                        cwd=self.folder / "data",
                        stdout=log,
                        stderr=log,
                    )
                    for _ in range(service.get("deploy", {}).get("replicas", 1))
                ]
            if "healthcheck" in service:
                wait_until(lambda name=name: self._is_healthy(name), pause=1)

    def _is_healthy(self, name):
        assert self.processes[name][0].poll() is None, (self.folder / f"{name}.log").read_text()
        return not self.run(name, *self.services[name]["healthcheck"]["test"][1:]).returncode

    def cut_power(self):
        started = [process for each in self.processes.values() for process in each]
        everyone = [
            each for process in started if process.poll() is None for each in family(process)
        ]
        for fate in (signal.SIGSTOP, signal.SIGKILL):  # so that none can report another's end
            for process in everyone:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(fate)
        for process in started:
            process.wait()
        wait_until(lambda: not survivors(everyone))

    @contextmanager
    def database(self):
        """What the image's entry point does with the service's environment."""
        given, port = self.services["postgres"]["environment"], self.ports["5432"]
        user = "postgres" if os.getuid() == 0 else None  # it refuses to run as root
        with tempfile.TemporaryDirectory() as folder:
            if user:
                shutil.chown(folder, user)
            Path(folder, "password").write_text(given["POSTGRES_PASSWORD"])
            env = os.environ | {
                "PGDATA": f"{folder}/data",
                "PGHOST": "127.0.0.1",
                "PGPORT": port,
                "PGUSER": given["POSTGRES_USER"],
                "PGPASSWORD": given["POSTGRES_PASSWORD"],
            }

            def run(program, *words):
                subprocess.run(
                    [POSTGRES / program, *words], env=env, cwd=folder, user=user, check=True
                )

            run(
                "initdb",
                "-U",
                env["PGUSER"],
                "--pwfile=password",
                "--auth=scram-sha-256",
                "--no-sync",
            )
            run("pg_ctl", "start", "--log=log", "-o", "-h 127.0.0.1 -k ''")
            try:
                run("createdb", given["POSTGRES_DB"])
                yield
            finally:
                run("pg_ctl", "stop", "--mode=immediate")
