"""A Dask worker preload that logs the CPU seconds of each step to the file $STEP_LOG."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.common import timed
from lgcp_stream.flows.worker import steps


def _logged(step: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        result, seconds = timed(lambda: step(*arguments))
        with Path(os.environ["STEP_LOG"]).open("a") as log:
            print(seconds, file=log)
        return result

    return run


for _name in ("ingest_step", "fit_step"):
    setattr(steps, _name, _logged(getattr(steps, _name)))
