"""Open a file as text, whatever its compression and encoding."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from lgcp_stream.errors import InputError
from lgcp_stream.tables.file_types import check_is_text

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = (  # UTF-32's begins as UTF-16's does
    (b"\xff\xfe\0\0", "utf-32"),
    (b"\0\0\xfe\xff", "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
    (b"\xef\xbb\xbf", "utf-8-sig"),
)
LEGACY = "cp1252"
_FROM_LEGACY = {0xDC00 + byte: bytes([byte]).decode(LEGACY, "replace") for byte in range(128, 256)}


@contextmanager
def open_text(raw: IO[bytes], encoding: str | None) -> Iterator[io.TextIOWrapper]:
    """Decompress and decode a file. Bytes that are not UTF-8 come through as surrogates."""
    with ExitStack() as stack:
        magic = raw.read(6)
        stream = raw
        raw.seek(0)
        for mark, decompress in _DECOMPRESSORS.items():
            if magic.startswith(mark):
                stream = stack.enter_context(decompress(raw))
        if magic.startswith(b"PK\3\4"):
            stream = stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(raw))))
        start = stream.read(1024)
        check_is_text(start)
        stream.seek(0)
        codec = _encoding_from_mark(start) or encoding or _guess_encoding(start)
        errors = "surrogateescape" if codec.startswith("utf-8") and not encoding else "strict"
        yield stack.enter_context(io.TextIOWrapper(stream, codec, errors))


def decode_legacy(text: str) -> tuple[str, bool]:
    """Decode any surrogates as cp1252, and return the text and whether there were any."""
    try:
        text.isascii() or text.encode()
    except UnicodeEncodeError:
        return text.translate(_FROM_LEGACY), True
    return text, False


def _encoding_from_mark(start: bytes) -> str | None:
    return next((codec for mark, codec in _BYTE_ORDER_MARKS if start.startswith(mark)), None)


def _guess_encoding(start: bytes) -> str:
    """Tell UTF-16 from UTF-8: in UTF-16, every other byte of ASCII text is zero."""
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > 2:
        raise InputError("it is not text, nor of any kind that is known. Save its points as CSV")
    return "utf-8"


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if len(names) != 1:
        raise InputError(f"it is an archive of {len(names)} files. Unpack it, and give the folder")
    return archive.open(names[0])


def read_text(path: Path) -> str:
    """Return the whole text of a small file."""
    with path.open("rb") as raw, open_text(raw, None) as text:
        return decode_legacy(text.read())[0]
