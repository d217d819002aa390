"""Find out why no step ends on a Dask cluster."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

_RESPONSE_SECONDS = 60


async def diagnose_stall(client: Any, running: Sequence[tuple[Any, str]], restart: bool) -> str:
    """Return the cause and the remedy. `running` holds each step's future and title.

    A worker that is stuck in a step holds its hour's lock, and would stall later runs too. So those
    of a cluster that outlives the run need a `restart`.
    """
    titles = {future.key: title for future, title in running}
    try:
        async with asyncio.timeout(_RESPONSE_SECONDS):
            workers = (await client.scheduler.identity(n_workers=-1))["workers"]
            stacks = await client.call_stack(keys=list(titles))
    except OSError:
        return "The Dask cluster does not answer. Restart it."
    if not workers:
        return "The Dask cluster has no worker left. Their logs say why."
    if stuck := sorted({titles[key] for keys in stacks.values() for key in keys}):
        if restart:
            with suppress(OSError):
                await client.cancel([future for future, _ in running])
                with_nannies = [address for address in stacks if workers[address]["nanny"]]
                await client.restart_workers(with_nannies, _RESPONSE_SECONDS, False)
        return (
            f"It was still {' and '.join(stuck[:4])}. "
            "If the grid or the method needs that long, give a larger --patience."
        )
    if paused := sum(worker["status"] == "paused" for worker in workers.values()):
        return (
            f"{paused} of the {len(workers)} Dask workers have paused for lack of memory. "
            "Restart them with a larger --memory-limit."
        )
    return "The Dask workers are busy with other work. To wait longer, give a larger --patience."
