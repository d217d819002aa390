"""Open a store for analysis."""

from os import PathLike

import xarray as xr

from lgcp_stream.errors import InputError
from storage.errors import StoreError
from storage.reader import read_dataset
from storage.store import Store


def open_results(store: str | PathLike[str], *, gaps: bool = False) -> xr.Dataset:
    """The fitted hours of a store. Time series are in memory, and maps are read when used.

    With `gaps`, hours that were missing, failed or are unfinished appear too, with their `status`
    and `note` and with NaN for the results.
    """
    try:
        return read_dataset(Store(store), gaps)
    except StoreError as error:
        raise InputError(str(error)) from None
