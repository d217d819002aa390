"""Stores of years, made in a minute by repeating the files of four days.

The days are the real Gulf day, turned four ways so that no chunk holds an hour twice, with
simulated cloud covariates. Format 2 has no forecasts.
"""

import json
import os
import subprocess
import sys
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.common import smooth_covariate
from lgcp_stream.flows.planning.store_settings import open_or_create, resolve_settings
from lgcp_stream.hours import HOUR
from lgcp_stream.storage.backends.access import LockedWriter
from lgcp_stream.storage.compaction import compact, publish_time_axis
from lgcp_stream.storage.encoding.metadata import METADATA_FILE
from lgcp_stream.storage.encoding.shards import Shard
from lgcp_stream.storage.record import StageResult
from lgcp_stream.storage.schema import MAP_DIMS, checksum_variable, hour_to_index, index_to_hour
from lgcp_stream.storage.series import read_rows, write_rows
from lgcp_stream.storage.store import Store
from training.real_data import data_folder

START = datetime(2020, 1, 1, tzinfo=UTC)
DAY = datetime(2019, 10, 24, tzinfo=UTC)
COMMAND = Path(sys.executable).with_name("lgcp-stream")
_PERIOD = 96


def real_day(path: Path) -> Store:
    if not path.exists():
        table = data_folder() / "flashes" / "gulf-2019-10-24.csv.gz"
        words = "--lat 29 --lon -96 --covariates elevation --start 2019-10-24 --end 2019-10-25"
        subprocess.run(
            [COMMAND, "backfill", "--store", path, "--flashes", table, *words.split()], check=True
        )
    return Store(path)


def add_hour(store: Store, day: Store, number: int) -> None:
    """Write the hour that lies `number` hours after START, as the pipeline would."""
    like = DAY + number % 24 * HOUR
    rng = np.random.default_rng(abs(number))
    record = day.read_record(like)
    maps = day.read_maps(like, day.map_names())
    maps |= {
        name: np.rot90(values, number // 24, (-2, -1))
        for name, values in maps.items()
        if name != "elevation"
    }
    maps["cloud_top"] = 260 + 20 * smooth_covariate(rng, 125, 5)
    maps["cloud_growth"] = smooth_covariate(rng, 125, 2)
    fitted = {name for name in maps if checksum_variable(name).name in record.fit.values}
    by_term = {
        name: rng.random(4).tolist() for name, value in record.fit.values.items() if np.ndim(value)
    }
    fit = StageResult(record.fit.status, record.fit.notes, record.fit.values | by_term)
    with store.lock_hour(START + number * HOUR) as writer:
        writer.write_inputs(record.inputs, {name: maps[name] for name in maps.keys() - fitted})
        writer.write_fit(fit, {name: maps[name] for name in fitted})


def long_store(path: Path, day: Store, hours: int, old: bool, only: Collection[str] = ()) -> Store:
    """Build or reuse a store of so many hours. With `only`, later hours have just those maps."""
    if path.exists():
        return Store(path)
    store = open_or_create(
        path, *resolve_settings(path, {"lat": 29, "lon": -96, "forecast": not old})
    )
    if old:
        _make_format_2(store)
    store = Store(path)
    for number in range(_PERIOD):
        add_hour(store, day, number)
    compact(store)

    store = Store(path)
    first = hour_to_index(START)
    held = LockedWriter(store.backend, lambda: None)
    indices = first + np.arange(hours)
    sources = first + np.arange(hours) % _PERIOD
    longer = store.metadata if old else store.metadata.with_axis(range(first, first + hours))
    left_out = {
        n
        for name in store.map_names()
        if only and name not in only
        for n in (name, checksum_variable(name).name)
    }
    for array in longer.hourly_arrays():
        if array.path in left_out or array.name in {*left_out, "time"}:
            continue
        if array.inner_shape:
            _repeat_shard(held, Shard.fetch(store.backend, array, 0), hours)
        elif array.file_shape[0] > 1:
            write_rows(held, array, indices, read_rows(store.backend, array, sources))
        else:
            for index, source in zip(indices[_PERIOD:], sources[_PERIOD:], strict=True):
                os.link(path / array.key(source), path / array.key(index))
    _repeat_records(path, indices, "%Y-%m-%dT%H.json" if old else "%Y-%m-%d.json.zst")
    if not old:
        publish_time_axis(held, longer, indices)
    return Store(path)


def _repeat_shard(held: LockedWriter, seed: Shard, hours: int) -> None:
    per_shard = len(seed.checksums)
    per_chunk = seed.array.inner_shape[0]
    for number, begin in enumerate(range(0, hours, per_shard)):
        rows = np.arange(begin, begin + per_shard)
        chunks = {
            (y, x, t): chunk
            for t, row in enumerate(rows[rows < hours][::per_chunk])
            for (y, x, source), chunk in seed.chunks.items()
            if source == row % _PERIOD // per_chunk
        }
        checksums = np.where(rows < hours, seed.checksums[rows % _PERIOD], 0)
        shard = replace(seed, number=number, checksums=checksums, chunks=chunks)
        held.put(seed.array.key(number), shard.to_bytes())


def _repeat_records(path: Path, indices: np.ndarray, pattern: str) -> None:
    """Link the hours' records, which no query reads, so that they count among the files."""
    for name in {f"{index_to_hour(index):%Y/{pattern}}" for index in indices}:
        file = path / "hours" / name
        if not file.exists():
            file.parent.mkdir(exist_ok=True)
            os.link(path / f"hours/{START:%Y/{pattern}}", file)


def _make_format_2(store: Store) -> None:
    """Convert an empty store to format 2: hours from 2017 to 2049, with a file for each."""
    catalogue = store.metadata.with_axis(range(289_272))
    catalogue.root["attributes"]["format_version"] = 2
    for array in catalogue.hourly_arrays():
        if array.dims == MAP_DIMS or array.name == "status":
            array.metadata["codecs"] = catalogue["flashes"].metadata["codecs"]
            array.metadata["chunk_grid"]["configuration"]["chunk_shape"] = [1, *array.hour_shape]
    store.backend.put(METADATA_FILE, json.dumps(catalogue.root).encode())
