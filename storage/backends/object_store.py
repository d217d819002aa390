"""A store's files on S3 or Google Cloud Storage."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

from obstore.exceptions import PreconditionError
from zarr.storage import ObjectStore

from lgcp_stream.buckets import connect
from lgcp_stream.storage.backends.lease import lease
from lgcp_stream.storage.errors import StoreError

_connect = lru_cache(maxsize=16)(connect)


@dataclass(frozen=True)
class ObjectStoreBackend:
    location: str
    readers = 8

    def __post_init__(self) -> None:
        parts = urlsplit(self.location)
        if "@" in parts.netloc or parts.query:
            raise StoreError(
                "--store has credentials or a query in it. Put credentials in the environment."
            )
        if parts.scheme not in ("s3", "gs") or not parts.netloc:
            raise StoreError(
                f"{self.location} cannot hold a store. Give a path, s3://BUCKET/NAME or gs://BUCKET/NAME."
            )

    def for_zarr(self) -> ObjectStore[Any]:
        return ObjectStore(_connect(self.location))

    def get(self, key: str) -> bytes | None:
        try:
            return bytes(_connect(self.location).get(key).bytes())
        except FileNotFoundError:
            return None

    @contextmanager
    def reading(self, key: str, tail: int) -> Iterator[tuple[bytes, Any]]:
        objects = _connect(self.location)
        reply = objects.get(key, options={"range": {"suffix": tail}})
        same: Any = {"if_match": reply.meta["e_tag"]}

        def read(ends: list[int]) -> Any:
            return objects.get(key, options=same | {"range": tuple(ends)}).bytes()

        try:
            with ThreadPoolExecutor(self.readers) as pool:
                yield bytes(reply.bytes()), lambda ranges: list(pool.map(read, ranges))
        except PreconditionError:
            raise FileNotFoundError(key) from None

    def put(self, key: str, data: bytes) -> None:
        _connect(self.location).put(key, data)

    def names(self, folder: str = "") -> list[str]:
        found = _connect(self.location).list_with_delimiter(folder or None)
        keys = [*found["common_prefixes"], *(item["path"] for item in found["objects"])]
        return [key.rpartition("/")[2] for key in keys]

    def delete(self, keys: list[str]) -> None:
        _connect(self.location).delete(keys)

    def lock(self, key: str) -> AbstractContextManager[Callable[[], None]]:
        return lease(_connect(self.location), key)
