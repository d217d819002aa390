"""An object store laid out like NOAA's buckets."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

from obstore.exceptions import BaseError

from lgcp_stream.buckets import connect
from lgcp_stream.errors import InputError, SourceError
from lgcp_stream.goes.granules import Granule, hour_folder, parse_name


class Bucket:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if "@" in parts.netloc or parts.query:
            raise InputError(
                "--source has credentials or a query in it, which the store would remember. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the environment instead."
            )
        self._url = url
        with self._reaching():
            self._store = connect(url)

    def find(self, product_folders: Sequence[str], hour: datetime) -> list[Granule]:
        def listing(folder: str) -> Sequence[Any]:
            return self._store.list(hour_folder(folder, hour)).collect()

        with self._reaching(), ThreadPoolExecutor(len(product_folders)) as pool:
            items = [item for found in pool.map(listing, product_folders) for item in found]
        named = (
            parse_name(i["path"], i["path"], i["size"]) for i in items if i["path"].endswith(".nc")
        )
        return [granule for granule in named if granule]

    def read(self, key: str, start: int, stop: int) -> bytes:
        with self._reaching():
            return bytes(self._store.get_range(key, start=start, end=stop)) if stop > start else b""

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (BaseError, OSError) as error:
            cause = str(error).partition("\n")[0][:300]
            raise SourceError(
                f"Cannot read {self._url} ({cause}). Check the address and the network, "
                "or give a local folder as --source."
            ) from None
