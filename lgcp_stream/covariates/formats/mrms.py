"""The codes of NOAA's MRMS radar mosaics, which their GRIB messages do not declare.

They differ by product, and are those of NSSL's table of MRMS parameters, version 12.
"""

from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats
from lgcp_stream.covariates.provenance import Origin

DISCIPLINE = "209"


@dataclass(frozen=True)
class _Codes:
    no_coverage: float
    missing: float  # within the coverage
    missing_is_no_echo: bool = False


def decode_mrms(origin: Origin, values: Floats, category: int, parameter: int, units: str) -> None:
    """Replace a product's codes in place: by 0 where there is no echo, and otherwise by NaN."""
    codes = _codes_of(category, parameter, units)
    if codes is None:
        return
    values[values == codes.no_coverage] = np.nan
    is_missing = values == codes.missing
    # As gaps, clear skies would be filled in from the storms.
    if codes.missing_is_no_echo and is_missing.any():
        origin.warn(f"has MRMS's code for no echo, {codes.missing:g}, which is taken as 0 {units}")
    values[is_missing] = 0 if codes.missing_is_no_echo else np.nan


def _codes_of(category: int, parameter: int, units: str) -> _Codes | None:
    """Return None for the products whose code is 0."""
    if (category, parameter) in ((2, 5), (2, 6)) or category == 13 or units == "0.001/s":
        return None
    if category == 2 and parameter in (7, 8):  # lightning jumps
        return _Codes(-99903, -99900)
    if category == 12:  # floods
        code = -999 if 14 <= parameter <= 29 else -9999
        return _Codes(code, code)
    if units == "dBZ":
        return _Codes(-999, -99, missing_is_no_echo=True)
    # Thicknesses, polarimetric moments and temperatures can be negative, so 0 is no neutral value.
    if (category == 3 and 48 <= parameter <= 51) or category == 9 or units == "C":
        return _Codes(-999, -99)
    return _Codes(-3, -1, missing_is_no_echo=category in (3, 14))  # tops, liquid water and hail
