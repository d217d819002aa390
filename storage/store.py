"""Read and write single hours.

An hour's chunks and record are its own, and only the holder of its lock writes them. A write first
withdraws the status of what it will replace, then writes the maps, and commits last. A crash at any
point leaves an hour that is either whole or not listed as finished.
"""

import json
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from lgcp_stream.storage.errors import HourChangedError, StoreError
from lgcp_stream.storage.files import Files, Location, accessing, files_at
from lgcp_stream.storage.record import Part, Record, Status
from lgcp_stream.storage.schema import (
    END_HOUR,
    FIRST_HOUR,
    FORMAT_VERSION,
    HOURS_FOLDER,
    MAP,
    OPTIONAL_SERIES,
    SERIES,
    TEN_MINUTE_COUNTS,
    Variable,
    checksum_of,
    hour_at,
    index_of,
    path_of,
)

JOURNAL = f"{HOURS_FOLDER}/journal"
TABLE_LOCK = f"{HOURS_FOLDER}/locks/table"
# Hours this far apart share a lock, which bounds the number of lock files.
_HOUR_LOCKS = 1009

Maps = Mapping[str, NDArray[np.float64]]


class Store:
    def __init__(self, location: Location) -> None:
        self.files = files_at(location)
        attributes = _attributes(self.files)
        if "format_version" not in attributes:
            with accessing(self.files, "read"):
                problem = "is not an lgcp-stream store" if self.files.names() else "does not exist"
            raise StoreError(
                f"{location} {problem}. Check the path, or create it with `lgcp-stream backfill`."
            )
        if attributes["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{location} has format version {attributes['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}. Upgrade lgcp-stream to open it."
            )
        self.location = self.files.location
        self.settings: dict[str, Any] = json.loads(attributes["settings"])
        self._group = zarr.open_group(self.files.for_zarr(), mode="r+", zarr_format=3)

    def __contains__(self, name: str) -> bool:
        return path_of(name) in self._group

    def array(self, name: str) -> Any:
        return self._group[path_of(name)]

    def series(self) -> list[Variable]:
        """Those of the schema that this store's version has."""
        return [variable for variable in (*SERIES, *OPTIONAL_SERIES) if variable.name in self]

    def map_names(self) -> list[str]:
        arrays: Iterator[tuple[str, Any]] = self._group.arrays()
        names = sorted(name for name, array in arrays if array.metadata.dimension_names == MAP)
        return names + [TEN_MINUTE_COUNTS.name] * (TEN_MINUTE_COUNTS.name in self)

    def read_maps(self, hour: datetime, names: Sequence[str]) -> dict[str, NDArray[np.float64]]:
        recorded = self.read_record(hour).row()
        return {
            name: read_checked(
                self.files, self.array(name), [index_of(hour)], [recorded[checksum_of(name).name]]
            )[0].astype(float)
            for name in names
        }

    def read_record(self, hour: datetime) -> Record:
        """What has been committed for an hour, which may be nothing."""
        if not FIRST_HOUR <= hour < END_HOUR:
            return Record()
        with accessing(self.files, "read"):
            text = self.files.get(_record_key(hour))
            if not text:  # a power cut can leave an empty file
                return Record()
            record, status = (
                Record.from_json(text),
                Status(int(self.array("status")[index_of(hour)])),
            )
        if record.status == status:
            return record
        # A writer is between the record and the status, or died there. What both say still holds.
        return Record(record.inputs) if record.status & status & Status.INGESTED else Record()

    def journal(self) -> dict[str, int]:
        """Markers of the hours whose records may be newer than the table, with their indices."""
        with accessing(self.files, "read"):
            return {
                f"{JOURNAL}/{name}": int(name.partition("-")[0])
                for name in self.files.names(JOURNAL)
            }

    def recall(self, topic: str) -> Any:
        """What was last remembered on a topic, or None."""
        with accessing(self.files, "read"):
            return json.loads(self.files.get(_memo_key(topic)) or "{}").get(topic)

    def remember(self, topic: str, value: Any) -> None:
        with accessing(self.files, "write to"):
            self.files.put(_memo_key(topic), json.dumps({topic: value}).encode())

    @contextmanager
    def writing(self, hour: datetime) -> Iterator["HourWriter"]:
        """Waits until nobody else is working on the hour."""
        with ExitStack() as stack:
            with accessing(self.files, "write to"):
                check = stack.enter_context(
                    self.files.lock(f"{HOURS_FOLDER}/locks/{index_of(hour) % _HOUR_LOCKS}")
                )
            yield HourWriter(self, hour, check)


@dataclass(frozen=True)
class HourWriter:
    store: Store
    hour: datetime
    check_lock: Callable[[], None]

    def write_inputs(self, inputs: Part, maps: Maps) -> Record:
        """Replace the hour's inputs, which withdraws its fit."""
        maps = {name: values for name, values in maps.items() if name in self.store}
        return self._write(Record(), Record(_with_checksums(inputs, maps)), maps)

    def write_fit(self, fit: Part, maps: Maps) -> Record:
        maps = {name: values for name, values in maps.items() if name in self.store}
        inputs = self.store.read_record(self.hour).inputs
        return self._write(Record(inputs), Record(inputs, _with_checksums(fit, maps)), maps)

    def _write(self, meanwhile: Record, record: Record, maps: Maps) -> Record:
        with accessing(self.store.files, "write to"):
            # Marked before, in case of a crash, and after, in case the table took the first marker.
            self._mark()
            if self.store.array("status")[index_of(self.hour)] != meanwhile.status:
                self._commit(meanwhile)
            for name, values in maps.items():
                self.check_lock()
                self.store.array(name)[index_of(self.hour)] = values
            self._commit(record)
            self._mark()
        return record

    def _commit(self, record: Record) -> None:
        self.check_lock()
        self.store.files.put(_record_key(self.hour), record.to_json().encode())
        self.store.array("status")[index_of(self.hour)] = int(record.status)

    def _mark(self) -> None:
        self.store.files.put(f"{JOURNAL}/{index_of(self.hour)}-{uuid.uuid4().hex}", b"")


def is_store(location: Location) -> bool:
    return "format_version" in _attributes(files_at(location))


def read_checked(
    files: Files, array: Any, indices: Sequence[int], checksums: Sequence[int]
) -> NDArray[Any]:
    """The maps of some hours, provided that they are the ones that the checksums were taken of."""
    with accessing(files, "read"):
        try:
            maps = array.oindex[list(indices)]
            changed = [
                i
                for i, crc, values in zip(indices, checksums, maps, strict=True)
                if crc != checksum(values)
            ]
        except (RuntimeError, ValueError):  # a chunk does not decompress
            changed = list(indices)
    if changed:
        span = " to ".join(dict.fromkeys(f"{hour_at(changed[end]):%Y-%m-%dT%H}" for end in (0, -1)))
        raise HourChangedError(
            f"{array.basename} of {span} in {files.location} has changed since it was listed. "
            "Open it again. If that does not help, it is damaged: `refit` and then `backfill` it."
        )
    return np.asarray(maps)


def checksum(values: NDArray[Any]) -> int:
    """Of a map as it is stored. NaN has many bit patterns, so it is given one."""
    return zlib.crc32(np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4").tobytes())


def _with_checksums(part: Part, maps: Maps) -> Part:
    checksums = {checksum_of(name).name: checksum(values) for name, values in maps.items()}
    return replace(part, values=part.values | checksums)


def _record_key(hour: datetime) -> str:
    return f"{HOURS_FOLDER}/{hour:%Y}/{hour:%Y-%m-%dT%H}.json"


def _memo_key(topic: str) -> str:
    return f"{HOURS_FOLDER}/memos/{zlib.crc32(topic.encode()):08x}.json"


def _attributes(files: Files) -> dict[str, Any]:
    with accessing(files, "read"):
        text = files.get("zarr.json")
    try:
        return dict(json.loads(text or "{}").get("attributes", {}))
    except ValueError:
        raise StoreError(
            f"{files.location}/zarr.json is damaged. Restore it from a backup."
        ) from None
