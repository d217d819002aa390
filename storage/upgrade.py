"""Copy a store of any format into the present one. The original is only read."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Literal

from lgcp_stream.storage import schema
from lgcp_stream.storage.backends.access import Location, open_backend, thread_map
from lgcp_stream.storage.compaction import compact
from lgcp_stream.storage.create import StoreLayout, create_store
from lgcp_stream.storage.errors import HourChangedError, StoreError
from lgcp_stream.storage.reader import read_static_coordinates
from lgcp_stream.storage.record import HourRecord
from lgcp_stream.storage.series import read_statuses
from lgcp_stream.storage.store import Store

# "kept" is an hour that a run has since written in the new store.
CopyOutcome = Literal["copied", "already there", "kept", "damaged"]

# It is stored among a fit's values, so that any later write of the hour drops it.
_UPGRADE_MARKER = {"upgraded": True}
_BATCH_HOURS = 24


def upgrade_store(
    old: Store, into: Location, creator: str, progress: Callable[[int, int], None]
) -> dict[CopyOutcome, list[datetime]]:
    """Copy a store's hours, and return them by outcome.

    A second call resumes, and also copies what the old store has gained since.
    """
    if f"{open_backend(into).location}/".startswith(f"{old.location}/"):
        raise StoreError(f"--into {into} is the old store, or lies in it. Choose a new path.")
    new = create_store(into, _layout_of(old), old.settings, creator)
    if new.is_legacy or new.settings != old.settings:
        raise StoreError(f"{into} is a store with another format or settings. Choose a new path.")
    new.copy_memos(old)

    hours = [schema.index_to_hour(index) for index in read_statuses(old)]
    outcomes = defaultdict(list)
    for done in range(0, len(hours), _BATCH_HOURS):
        progress(done, len(hours))
        batch = hours[done : done + _BATCH_HOURS]
        for hour, outcome in zip(batch, thread_map(partial(_copy, old, new), batch), strict=True):
            outcomes[outcome].append(hour)
        compact(new, final=False)
    compact(new)
    progress(len(hours), len(hours))
    return dict(outcomes)


def _copy(old: Store, new: Store, hour: datetime) -> CopyOutcome:
    record = old.read_record(hour)
    record = replace(record, fit=replace(record.fit, values=record.fit.values | _UPGRADE_MARKER))
    with new.lock_hour(hour) as writer:
        existing = new.read_record(hour)
        if existing.to_json() == record.to_json():
            return "already there"
        if existing != HourRecord() and not _UPGRADE_MARKER.keys() <= existing.fit.values.keys():
            return "kept"
        names = [
            name for name in old.map_names() if schema.checksum_variable(name).name in record.row()
        ]
        try:
            writer.write_record(record, old.read_maps(hour, names, record))
        except HourChangedError:
            return "damaged"
    return "copied"


def _layout_of(store: Store) -> StoreLayout:
    fixed = read_static_coordinates(store)
    covariates = []
    margin = None
    for name in fixed["term"].to_numpy()[1:]:
        attrs = store.array(name).attrs
        covariates.append(
            schema.Variable(name, schema.MAP_DIMS, "float32", attrs["long_name"], attrs=attrs)
        )
    if schema.TEN_MINUTE_COUNTS.name in store:
        margin = (store.array(schema.TEN_MINUTE_COUNTS.name).hour_shape[-1] - len(fixed["x"])) // 2
    return StoreLayout(
        fixed["y"].to_numpy(),
        fixed["x"].to_numpy(),
        tuple(covariates),
        fixed["crs"].attrs,
        (fixed["lat"].to_numpy(), fixed["lon"].to_numpy()) if "lat" in fixed else None,
        {v.name: fixed[v.name].to_numpy() for v in schema.TILE_POSITIONS if v.name in fixed},
        margin,
    )
