"""NetCDF-4 through h5py, which opens a GOES file several times faster than a NetCDF library."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike, strerror
from typing import Any, BinaryIO

import h5py
import numpy as np
from h5py import h5a, h5d, h5f, h5s
from numpy.typing import NDArray

from lgcp_stream.arrays import Floats
from lgcp_stream.errors import InputError, SourceError

File = str | PathLike[str] | BinaryIO | bytes


@dataclass(frozen=True)
class Node:
    """An open file, or a variable of one. h5py's own classes take twice as long over a GLM file."""

    handle: Any

    def __contains__(self, variable: str) -> bool:
        return self.handle.links.exists(variable.encode())

    def __getitem__(self, variable: str) -> "Node":
        return Node(h5d.open(self.handle, variable.encode()))

    def has(self, attribute: str) -> bool:
        return h5a.exists(self.handle, attribute.encode())

    def text(self, attribute: str, default: str | None = None) -> str:
        value = self._first(attribute, default)
        return value.decode() if isinstance(value, bytes) else str(value)

    def number(self, attribute: str, default: float | None = None) -> float:
        return float(self._first(attribute, default))

    def raw(self) -> NDArray[Any]:
        values = np.empty(self.handle.shape, self.handle.dtype)
        self.handle.read(h5s.ALL, h5s.ALL, values)
        return values

    def scaled(self, raw: NDArray[Any]) -> Floats:
        return raw.astype(float) * self.number("scale_factor", 1) + self.number("add_offset", 0)

    def unpacked(self, raw: NDArray[Any] | None = None, is_unsigned: bool = False) -> Floats:
        """Return physical values, with NaN for fill.

        `is_unsigned` overrides the file's attribute.
        """
        raw = self.raw() if raw is None else raw
        is_fill = raw == self.number("_FillValue", np.nan)
        if is_unsigned or self.text("_Unsigned", "false").lower() == "true":
            raw = unsigned(raw)
        return np.where(is_fill, np.nan, self.scaled(raw))

    def _first(self, attribute: str, default: object) -> Any:
        if default is not None and not self.has(attribute):
            return default
        stored = h5a.open(self.handle, attribute.encode())
        shape = stored.shape
        if shape is None:  # as NetCDF stores empty text
            return ""
        values = np.empty(shape, stored.dtype)
        stored.read(values)
        return values.flat[0]


@contextmanager
def open_netcdf(file: File, name: str, kind: str) -> Iterator[Node]:
    """Open a file or its bytes, and report whatever is wrong with its contents as an InputError."""
    try:
        image = h5f.open_file_image(file) if isinstance(file, bytes) else None
        with h5py.File(image or file, "r") as opened:
            yield Node(opened.id)
    except (InputError, SourceError):
        raise
    except (OSError, RuntimeError) as error:
        if number := getattr(error, "errno", None):
            raise InputError(f"Cannot open {name}: {strerror(number)}. Check the path.") from None
        raise InputError(f"{name} is truncated or not NetCDF-4. Download it again.") from None
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{name} is not {kind}: {error.args[0]}. Check the product.") from None


def unsigned(raw: NDArray[Any]) -> NDArray[Any]:
    return raw.view(raw.dtype.str.replace("i", "u"))
