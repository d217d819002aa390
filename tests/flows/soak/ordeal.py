"""One process runs `hourly` again and again while things go wrong, and logs everyone's memory.

Usage: python -m tests.flows.soak.ordeal FOLDER ROUNDS, with the simulated hours in FOLDER/whole.
Even rounds start a cluster and lose a worker. Odd ones use a cluster that lasts, as deployments do.
"""

import gc
import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

import dask
import psutil

from lgcp_stream.flows.orchestration.server import prefect_api
from lgcp_stream.goes.granules import GLM, hour_folder
from lgcp_stream.storage.store import Store
from tests.conftest import Launched
from tests.flows.runs import lasting_cluster, run_hourly_as_scheduled, wait_until
from tests.support import REGION, at, backfill_here

HOURS_PER_ROUND = 50
SETTINGS = REGION | {"size": 6, "covariates": "none", "forecast": False}


def descendant(words):
    """The eldest whose command line has them."""
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if words in " ".join(process.cmdline()):
                return process
    raise LookupError(words)


class Ordeal:
    def __init__(self, folder):
        self.folder, self.store = folder, folder / "s.zarr"
        self.rng, self.done, self.owed = random.Random(0), Counter(), []

    def deliver(self, hours):
        """The files that were owed arrive, and all but a few of these hours'."""
        while self.owed:
            shutil.copy(*self.owed.pop())
        for hour in hours:
            place = hour_folder(GLM, at(hours=hour))
            shutil.copytree(self.folder / "whole" / place, self.folder / "goes" / place)
            for path in sorted((self.folder / "goes" / place).iterdir()):
                if (luck := self.rng.random()) < 0.12:
                    self.owed.append((self.folder / "whole" / place / path.name, path))
                    self.done["late files" if luck < 0.08 else "corrupt files"] += 1
                    path.unlink() if luck < 0.08 else os.truncate(path, 9000)

    def in_mid_run(self, harm):
        """A thread that does `harm` once a few more writes have been made."""
        before, writes = (
            set(Store(self.store).pending_entries()),
            self.rng.randint(1, HOURS_PER_ROUND // 2),
        )

        def strike():
            wait_until(
                lambda: len(Store(self.store).pending_entries().keys() - before) >= writes,
                pause=0.1,
            )
            harm()
            self.done[harm.__name__] += 1

        thread = threading.Thread(target=strike, daemon=True)
        thread.start()
        return thread

    def kill_a_worker(self):
        self.rng.choice(descendant("forkserver").children()).kill()

    def kill_the_server(self):
        descendant("uvicorn").kill()

    def begin_and_kill_a_backfill(self, hours):
        from prefect.settings import PREFECT_API_URL

        span = "--start", at(hours=hours.start), "--end", at(hours=hours.stop)
        env = os.environ | {"PREFECT_API_URL": PREFECT_API_URL.value()}
        run = Launched(["backfill", "--store", self.store, *span, "--workers", 1], self.folder, env)

        def kill_a_run():
            os.killpg(run.pid, signal.SIGKILL)

        self.in_mid_run(kill_a_run).join()
        assert run.wait() == -signal.SIGKILL

    def hourly(self, end, harm=None, **cluster):
        striker = harm and self.in_mid_run(harm)
        back = 2 * HOURS_PER_ROUND
        run_hourly_as_scheduled(
            at(2, hours=end), store=str(self.store), catch_up_hours=back, **cluster
        )
        if striker:
            striker.join()


def main(folder, rounds):
    multiprocessing.set_forkserver_preload(["distributed", "lgcp_stream.flows.dispatch.dispatcher"])
    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})  # cheap to start
    ordeal = Ordeal(folder)
    deployed = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    with prefect_api() as wait_for_prefect, lasting_cluster(1, deployed) as scheduler:
        wait_for_prefect()
        lasting = {
            "client": psutil.Process(),
            "scheduler": descendant("dask scheduler"),
            "worker": descendant("--multiprocessing-fork"),
        }
        memory = {name: [] for name in lasting}
        for number in range(rounds):
            hours = range(number * HOURS_PER_ROUND, (number + 1) * HOURS_PER_ROUND)
            ordeal.deliver(hours)
            if number == 0:
                backfill_here(ordeal.store, source=folder / "goes", **SETTINGS)
            if number % 10 == 2:
                ordeal.begin_and_kill_a_backfill(hours)
            if number % 2:
                harm = ordeal.kill_the_server if number % 20 == 1 else None
                ordeal.hourly(hours.stop, harm, scheduler=scheduler)
            else:
                ordeal.hourly(hours.stop, ordeal.kill_a_worker, workers=2)
            gc.collect()
            for name, process in lasting.items():
                memory[name].append(process.memory_info().rss / 1e6)
            (folder / "log.json").write_text(json.dumps({"done": ordeal.done, "memory": memory}))
        ordeal.deliver(())
        ordeal.hourly(hours.stop, scheduler=scheduler)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
