"""The arrays that have a time axis, as the store's metadata described them at one moment.

Their chunks are encoded here and not by Zarr, which neither syncs a file nor asks for a lock.
"""

import copy
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from lgcp_stream.storage.backends.access import Backend, translate_errors
from lgcp_stream.storage.errors import StoreError
from lgcp_stream.storage.schema import array_path

METADATA_FILE = "zarr.json"
# Two ways to name chunks, so that a longer axis can be written beside the one in use.
KEY_ENCODINGS: tuple[Any, ...] = tuple(
    {"name": name, "configuration": {"separator": "."}} for name in ("default", "v2")
)


@dataclass(frozen=True)
class ArrayMetadata:
    """Hours are given by their indices, of which the array's first row has `first`."""

    path: str
    metadata: dict[str, Any]
    first: int

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self.metadata["attributes"])

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.metadata["dimension_names"])

    @property
    def hour_shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"][1:])

    @property
    def file_shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def inner_shape(self) -> tuple[int, ...]:
        """The shape of the chunks within a shard. It is empty if the array is not sharded."""
        return tuple(self.metadata["codecs"][0].get("configuration", {}).get("chunk_shape", ()))

    def blank(self, *shape: int) -> NDArray[Any]:
        kind = self.metadata["data_type"]
        fill = self.metadata["fill_value"]
        return np.full(shape, np.nan if fill == "NaN" else fill, "O" if kind == "string" else kind)

    def locate(self, indices: Any) -> tuple[Any, Any]:
        """Return the number of the file that holds each hour, and its row there."""
        return divmod(indices - self.first, self.file_shape[0])

    def key(self, number: int) -> str:
        prefix = "c." if self.metadata["chunk_key_encoding"] == KEY_ENCODINGS[0] else ""
        return f"{self.path}/{prefix}{number}" + ".0" * len(self.hour_shape)

    def owns(self, file_name: str) -> bool:
        return file_name.startswith("c.") == ("/c." in self.key(0))

    def read(self, backend: Backend, number: int) -> NDArray[Any]:
        """Return the rows of a file that is no shard."""
        data = backend.get(self.key(number))
        if data is None:
            return self.blank(*self.file_shape)
        try:
            return decode(data, self.blank().dtype).reshape(self.file_shape)
        except (RuntimeError, ValueError):
            raise StoreError(
                f"{backend.location}/{self.key(number)} is damaged. Restore it from a backup."
            ) from None


def encode(values: NDArray[Any]) -> bytes:
    plain = VLenUTF8().encode(values.ravel()) if values.dtype == object else values.tobytes()
    return bytes(Zstd().encode(plain))


def decode(data: bytes, dtype: Any) -> NDArray[Any]:
    plain = Zstd().decode(data)
    return np.array(VLenUTF8().decode(plain) if dtype == "O" else np.frombuffer(plain, dtype))


@dataclass(frozen=True)
class StoreMetadata:
    root: dict[str, Any]

    @classmethod
    def read(cls, backend: Backend) -> "StoreMetadata":
        with translate_errors(backend, "read"):
            text = backend.get(METADATA_FILE)
        try:
            return cls(json.loads(text or "{}"))
        except ValueError:
            raise StoreError(
                f"{backend.location}/{METADATA_FILE} is damaged. Restore it from a backup."
            ) from None

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self.root.get("attributes", {}))

    @property
    def nodes(self) -> dict[str, Any]:
        return dict(self.root["consolidated_metadata"]["metadata"])

    @property
    def axis(self) -> range:
        """The indices of the hours that the arrays have rows for."""
        first = self.nodes["time"]["attributes"].get("first_hour", 0)
        return range(first, first + self.nodes["time"]["shape"][0])

    def __contains__(self, name: str) -> bool:
        return array_path(name) in self.nodes

    def __getitem__(self, name: str) -> ArrayMetadata:
        return ArrayMetadata(array_path(name), self.nodes[array_path(name)], self.axis.start)

    def hourly_arrays(self) -> list[ArrayMetadata]:
        return [
            ArrayMetadata(path, node, self.axis.start)
            for path, node in self.nodes.items()
            if "time" in node.get("dimension_names", ())
        ]

    def with_axis(self, axis: range) -> "StoreMetadata":
        """Return the metadata for a new time axis.

        If its start moves, the files get the other key encoding, so that old and new ones can
        coexist.
        """
        changed = StoreMetadata(copy.deepcopy(self.root))
        changed.nodes["time"]["attributes"]["first_hour"] = axis.start
        for array in changed.hourly_arrays():
            array.metadata["shape"][0] = len(axis)
            if self.axis and axis.start != self.axis.start:
                used = KEY_ENCODINGS.index(array.metadata["chunk_key_encoding"])
                array.metadata["chunk_key_encoding"] = KEY_ENCODINGS[1 - used]
        return changed
