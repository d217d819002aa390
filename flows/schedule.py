"""Run the hourly flow on a Prefect schedule, until stopped."""

import re
import zlib
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

from prefect import get_client, serve
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from lgcp_stream.errors import InputError
from lgcp_stream.flows.prefect_flows import hourly
from lgcp_stream.interrupts import default_interrupts


def deployment_name(stores: Sequence[str]) -> str:
    """Return a name that is stable across restarts, and differs for stores in different places."""
    names = "-".join(re.sub(r"\W", "-", PurePosixPath(store).stem) for store in stores)
    return f"{names[:60]}-{zlib.crc32(' '.join(stores).encode()):08x}"


def serve_hourly(name: str, cron: str, parameters: dict[str, Any]) -> None:
    try:
        schedule = Cron(cron, timezone="UTC")
    except ValueError:
        raise InputError(f"--cron {cron!r} is not a schedule. Write it like '2 * * * *'.") from None
    deployment: Any = hourly.to_deployment(
        name, schedule=schedule, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    identity = deployment.apply()
    # One run at once, so that a restart catches up without waiting for the next hour.
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(identity, parameters={"wait_minutes": 0})
    print(f"Serving hourly/{name} on the schedule {cron!r} (UTC). Ctrl-C stops it.", flush=True)
    with default_interrupts():
        serve(deployment, limit=1, print_starting_message=False)
