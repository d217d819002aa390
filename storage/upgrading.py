"""Copy a store of any format into the present one. The original is only read."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Literal

from lgcp_stream.storage import schema
from lgcp_stream.storage.create import Layout, create_store
from lgcp_stream.storage.errors import HourChangedError, StoreError
from lgcp_stream.storage.files import Location, files_at, in_parallel
from lgcp_stream.storage.folding import fold
from lgcp_stream.storage.reader import read_fixed
from lgcp_stream.storage.record import Record
from lgcp_stream.storage.store import Store
from lgcp_stream.storage.table import read_statuses

# "kept" is an hour that a run has since written in the new store.
Fate = Literal["copied", "already there", "kept", "damaged"]

_MARK = {"upgraded": True}  # among a fit's values, so that any later write of the hour drops it
_BATCH_HOURS = 24


def upgrade(
    old: Store, into: Location, creator: str, progress: Callable[[int, int], None]
) -> dict[Fate, list[datetime]]:
    """Run again, it takes up where it stopped, and brings what the old store has gained since."""
    if f"{files_at(into).location}/".startswith(f"{old.location}/"):
        raise StoreError(f"--into {into} is the old store, or lies in it. Choose a new path.")
    new = create_store(into, _layout_of(old), old.settings, creator)
    if new.is_old or new.settings != old.settings:
        raise StoreError(f"{into} is a store with another format or settings. Choose a new path.")
    new.copy_memos(old)

    hours, fates = [schema.hour_at(index) for index in read_statuses(old)], defaultdict(list)
    for done in range(0, len(hours), _BATCH_HOURS):
        progress(done, len(hours))
        batch = hours[done : done + _BATCH_HOURS]
        for hour, fate in zip(batch, in_parallel(partial(_copy, old, new), batch), strict=True):
            fates[fate].append(hour)
        fold(new, final=False)
    fold(new)
    progress(len(hours), len(hours))
    return dict(fates)


def _copy(old: Store, new: Store, hour: datetime) -> Fate:
    record = old.read_record(hour)
    record = replace(record, fit=replace(record.fit, values=record.fit.values | _MARK))
    with new.writing(hour) as writer:
        there = new.read_record(hour)
        if there.to_json() == record.to_json():
            return "already there"
        if there != Record() and not _MARK.keys() <= there.fit.values.keys():
            return "kept"
        names = [name for name in old.map_names() if schema.checksum_of(name).name in record.row()]
        try:
            writer.write_whole(record, old.read_maps(hour, names, record))
        except HourChangedError:
            return "damaged"
    return "copied"


def _layout_of(store: Store) -> Layout:
    fixed, covariates, margin = read_fixed(store), [], None
    for name in fixed["term"].to_numpy()[1:]:
        attrs = store.array(name).attrs
        covariates.append(
            schema.Variable(name, schema.MAP, "float32", attrs["long_name"], attrs=attrs)
        )
    if schema.TEN_MINUTE_COUNTS.name in store:
        margin = (store.array(schema.TEN_MINUTE_COUNTS.name).hour_shape[-1] - len(fixed["x"])) // 2
    return Layout(
        fixed["y"].to_numpy(),
        fixed["x"].to_numpy(),
        tuple(covariates),
        fixed["crs"].attrs,
        (fixed["lat"].to_numpy(), fixed["lon"].to_numpy()) if "lat" in fixed else None,
        {v.name: fixed[v.name].to_numpy() for v in schema.TILE_POSITIONS if v.name in fixed},
        margin,
    )
