"""The journal, in which each hour is staged under its own lock until it is compacted.

Both kinds of journal list the hours that the table may not have yet. In both, a crash at any point
leaves an hour that is either whole or not listed as finished.
"""

import json
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import Backend, LockedWriter, thread_map
from lgcp_stream.storage.encoding.metadata import StoreMetadata, encode
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.record import HourRecord, Status
from lgcp_stream.storage.schema import HOURS_FOLDER, STATUS, index_to_hour

_JOURNAL = f"{HOURS_FOLDER}/journal"
_STAGING = f"{HOURS_FOLDER}/landed"  # the name is part of the format

StagedMaps = Mapping[tuple[str, int], list[str]]  # keys by map and hour, the newest first


class JournalEntry(NamedTuple):
    record: HourRecord
    version: int = 0  # counts the hour's writes


def pending_entries(backend: Backend) -> dict[str, int]:
    """Return the journal's keys, with the indices of their hours."""
    return {f"{_JOURNAL}/{name}": int(_split_key(name)[0]) for name in backend.names(_JOURNAL)}


@dataclass(frozen=True)
class Journal:
    """Every write makes new files, named INDEX-VERSION, and its record is the last of them.

    Nothing is overwritten, so compaction can remove what it has taken without the hours' locks.
    """

    backend: Backend

    def read(self, indices: Iterable[int]) -> dict[int, JournalEntry]:
        # In this order, since compaction archives a record under its day before removing it here.
        keys = pending_entries(self.backend)
        newest = {keys[key]: key for key in sorted(keys, key=_version)}

        def read_day(indices: list[int]) -> list[tuple[int, JournalEntry]]:
            texts = {i: self.backend.get(newest[i]) for i in indices if i in newest}
            archived = self._read_day_file(indices[0])
            entries = []
            for index in indices:
                version, text = archived.get(str(index), (0, "{}"))
                if texts.get(index) and (staged := _version(newest[index])) > version:
                    version = staged
                    text = texts[index]
                entries.append((index, JournalEntry(HourRecord.from_json(text), version)))
            return entries

        days = thread_map(read_day, _by_day(indices), self.backend.readers)
        return dict(entry for day in days for entry in day)

    def write(
        self,
        writer: LockedWriter,
        index: int,
        surviving: HourRecord,
        record: HourRecord,
        maps: Mapping[str, NDArray[Any]],
    ) -> None:
        stem = f"{index}-{self.read([index])[index].version + 1}"
        thread_map(lambda name: writer.put(f"{_STAGING}/{stem}-{name}", encode(maps[name])), maps)
        writer.put(f"{_JOURNAL}/{stem}", record.to_json().encode())

    def staged_maps(self) -> StagedMaps:
        keys = defaultdict(list)
        for name in sorted(self.backend.names(_STAGING), key=_version, reverse=True):
            index, _, map_name = _split_key(name)
            keys[map_name, int(index)].append(f"{_STAGING}/{name}")
        return dict(keys)

    def retire(self, writer: LockedWriter, entries: Mapping[int, JournalEntry]) -> None:
        """Archive the records of compacted hours by day, and remove their staged maps."""

        def archive(indices: list[int]) -> None:
            day = self._read_day_file(indices[0])
            day |= {str(i): (entries[i].version, entries[i].record.to_json()) for i in indices}
            writer.put(_day_key(indices[0]), Zstd(checksum=True).encode(json.dumps(day).encode()))

        thread_map(archive, _by_day(entries))
        staged = self.staged_maps().items()
        compacted = ((key, entries[i]) for (_, i), keys in staged if i in entries for key in keys)
        writer.delete([key for key, entry in compacted if _version(key) <= entry.version])

    def _read_day_file(self, index: int) -> dict[str, Any]:
        data = self.backend.get(_day_key(index))
        try:
            return {} if data is None else json.loads(Zstd().decode(data))
        except (RuntimeError, ValueError):
            raise StoreError(
                f"{self.backend.location}/{_day_key(index)} is damaged. Restore it from a backup."
            ) from None


@dataclass(frozen=True)
class LegacyJournal:
    """Formats 1 and 2, which write each hour's maps straight into chunks of their own.

    A write therefore begins by withdrawing the status of what it will replace.
    """

    backend: Backend
    metadata: StoreMetadata

    def read(self, indices: Iterable[int]) -> dict[int, JournalEntry]:
        ordered = sorted(set(indices))
        records = thread_map(self._record, ordered, self.backend.readers)
        return dict(zip(ordered, map(JournalEntry, records), strict=True))

    def write(
        self,
        writer: LockedWriter,
        index: int,
        surviving: HourRecord,
        record: HourRecord,
        maps: Mapping[str, NDArray[Any]],
    ) -> None:
        def commit(record: HourRecord) -> None:
            writer.put(_hour_key(index), record.to_json().encode())
            writer.put(
                self.metadata[STATUS.name].key(index), encode(np.array(record.status, "<i2"))
            )

        # Marked before, in case of a crash, and after, in case the table took the first marker.
        writer.put(f"{_JOURNAL}/{index}-{uuid.uuid4().hex}", b"")
        if self._status(index) != surviving.status:
            commit(surviving)
        thread_map(
            lambda name: writer.put(self.metadata[name].key(index), encode(maps[name])), maps
        )
        commit(record)
        writer.put(f"{_JOURNAL}/{index}-{uuid.uuid4().hex}", b"")

    def staged_maps(self) -> StagedMaps:
        return {}

    def retire(self, writer: LockedWriter, entries: Mapping[int, JournalEntry]) -> None:
        """Do nothing, since these formats stage nothing."""

    def _record(self, index: int) -> HourRecord:
        text = self.backend.get(_hour_key(index))
        if not text:  # a power cut could leave it empty
            return HourRecord()
        record = HourRecord.from_json(text)
        status = self._status(index)
        if record.status == status:
            return record
        # A writer is between the record and the status, or died there. What both say still holds.
        return (
            HourRecord(record.inputs) if record.status & status & Status.INGESTED else HourRecord()
        )

    def _status(self, index: int) -> Status:
        return Status(int(self.metadata[STATUS.name].read(self.backend, index)[0]))


def _split_key(key: str) -> list[str]:
    """Split a key's name, INDEX-VERSION-MAP, in which the index may have a minus sign."""
    name = key.rpartition("/")[2]
    index, *rest = name[1:].split("-", 2)
    return [name[0] + index, *rest]


def _version(key: str) -> int:
    return int(_split_key(key)[1])


def _by_day(indices: Iterable[int]) -> list[list[int]]:
    return [list(day) for _, day in groupby(sorted(set(indices)), lambda index: index // 24)]


def _day_key(index: int) -> str:
    return f"{HOURS_FOLDER}/{index_to_hour(index):%Y/%Y-%m-%d}.json.zst"


def _hour_key(index: int) -> str:
    return f"{HOURS_FOLDER}/{index_to_hour(index):%Y/%Y-%m-%dT%H}.json"
