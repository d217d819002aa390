"""Points in NumPy's .npz: arrays of one length that include a position."""

from typing import IO, Any

import numpy as np
import pyarrow as pa

from lgcp_stream.errors import InputError
from lgcp_stream.tables.formats.sheet import Sheet, check_size, choose_table
from lgcp_stream.tables.headings import is_header
from lgcp_stream.tables.options import ReadOptions

_MAX_BYTES_PER_VALUE = 100


def npz_sheet(raw: IO[bytes], options: ReadOptions) -> Sheet:
    """Read the arrays of an archive as columns. Pickled objects are never loaded."""
    by_length: dict[str, dict[str, Any]] = {}
    with np.load(raw, allow_pickle=False) as archive:
        for member in archive.zip.infolist():
            check_size(member.file_size / _MAX_BYTES_PER_VALUE)
            try:
                array = archive[member.filename]
            except ValueError:
                raise InputError(
                    f"its array {member.filename} is damaged or holds Python objects. "
                    "Save its points as CSV"
                ) from None
            if array.ndim == 1:
                fields = {name: array[name] for name in array.dtype.names or ()}
                columns = fields or {member.filename.removesuffix(".npy"): array}
                by_length.setdefault(str(len(array)), {}).update(columns)
    located = [n for n, columns in by_length.items() if is_header(list(columns), options.columns)]
    if not located:
        raise InputError(
            "it is NumPy's .npz, with no arrays of equal length named like lat and lon. "
            "Save its points as CSV"
        )
    columns = by_length[choose_table("length", by_length, located, options.sheet)]
    return Sheet.of_arrow(pa.table({name: _to_arrow(array) for name, array in columns.items()}))


def _to_arrow(array: Any) -> Any:
    if array.dtype.kind in "SM":
        return pa.array(array.astype(str))
    return pa.array(array.astype(array.dtype.newbyteorder("=")))
