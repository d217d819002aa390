"""Read a window of a compressed image with ISA-L, which inflates twice as fast as HDF5's zlib."""

from itertools import product
from typing import Any

import h5py
import numpy as np
from h5py import h5z
from isal import isal_zlib
from numpy.typing import NDArray

Window = tuple[slice, slice]

_DEFLATED = [h5z.FILTER_DEFLATE]
_SHUFFLED = [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE]


def read_window(variable: h5py.h5d.DatasetID, window: Window) -> NDArray[Any]:
    """Read a window of an image. One that is not stored as NOAA's are is left to HDF5."""
    layout = variable.get_create_plist()
    shape = variable.shape
    dtype = variable.dtype
    filters = [layout.get_filter(index)[0] for index in range(layout.get_nfilters())]
    if filters not in (_DEFLATED, _SHUFFLED):
        return h5py.Dataset(variable)[window]
    height, width = layout.get_chunk()
    rows, columns = (range(size)[part] for size, part in zip(shape, window, strict=True))
    values = np.empty((len(rows), len(columns)), dtype)
    tops = range(rows.start - rows.start % height, rows.stop, height)
    lefts = range(columns.start - columns.start % width, columns.stop, width)
    for top, left in product(tops, lefts):
        try:
            skipped_filters, stored = variable.read_direct_chunk((top, left))
            inflated = isal_zlib.decompress(stored, bufsize=height * width * dtype.itemsize)
        except (RuntimeError, isal_zlib.error):  # never written, or damaged, as HDF5 will say
            skipped_filters = True
        if skipped_filters:
            return h5py.Dataset(variable)[window]
        octets = np.frombuffer(inflated, np.uint8)
        if filters == _SHUFFLED:
            octets = np.stack(np.split(octets, dtype.itemsize), axis=1)
        y, x = top - rows.start, left - columns.start
        part = values[max(y, 0) : y + height, max(x, 0) : x + width]
        chunk = octets.view(dtype).reshape(height, width)[max(-y, 0) :, max(-x, 0) :]
        part[:] = chunk[: part.shape[0], : part.shape[1]]
    return values
