"""Steps that kill or stall the worker that runs them. Workers import this module."""

import os
import signal
import time
from pathlib import Path

from lgcp_stream.flows.worker import steps


def sabotaged(name, log, harm, target):
    """The step, which does `harm` when its hour, or its hour and subtask, is the `target`."""

    def step(jobs, *given):
        job = jobs[0] if name == "ingest_step" else jobs
        what = (job.hour.hour, given[0]) if name == "subtask_step" else job.hour.hour
        with Path(log).open("a") as file:
            print(name, what, file=file)
        if what == target:
            harm()
        return getattr(steps, name)(jobs, *given)

    return step


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang():
    time.sleep(600)
