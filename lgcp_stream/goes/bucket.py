"""An object store laid out like NOAA's buckets."""

import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

from obstore.exceptions import BaseError
from obstore.store import GCSStore, S3Store

from lgcp_stream.errors import InputError, SourceError
from lgcp_stream.goes.granules import Granule, hour_folder, parse_name

_AWS_HOST = re.compile(r"(?P<bucket>.+)\.s3[\w.-]*\.amazonaws\.com")


class Bucket:
    def __init__(self, url: str) -> None:
        self._url = url
        with self._reaching():
            self._store = _connect(url)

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


def _connect(url: str) -> S3Store | GCSStore:
    parts = urlsplit(url)
    if "@" in parts.netloc or parts.query:
        raise InputError(
            "--source has credentials or a query in it, which the store would remember. "
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in the environment instead."
        )
    bucket, prefix = parts.netloc, parts.path.strip("/")
    if parts.scheme == "gs":
        return GCSStore(bucket, prefix=prefix or None, skip_signature=True)
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    if on_aws := _AWS_HOST.fullmatch(bucket):
        bucket = on_aws["bucket"]
    elif parts.scheme in ("http", "https"):
        endpoint, (bucket, _, prefix) = f"{parts.scheme}://{bucket}", prefix.partition("/")
    elif parts.scheme != "s3":
        bucket = ""
    if not bucket:
        raise InputError(
            f"{url} names no bucket. Give a folder, s3://BUCKET, gs://BUCKET or http://HOST/BUCKET."
        )

    is_noaa = bucket.startswith("noaa-goes") and endpoint is None
    config: Any = {
        "region": "us-east-1" if is_noaa else os.environ.get("AWS_REGION", "us-east-1"),
        # An unsigned client never looks for credentials, so it never asks a metadata address.
        "skip_signature": is_noaa or not os.environ.get("AWS_ACCESS_KEY_ID"),
    }
    if endpoint:
        config["endpoint"] = endpoint
    return S3Store(
        bucket, prefix=prefix or None, config=config, client_options={"allow_http": True}
    )
