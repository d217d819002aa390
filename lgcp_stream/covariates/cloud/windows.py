"""The cloud covariates of Gelsinger et al. (2023, section 4.1), for any cadence of scans.

With A[t] a cell's temperature in minute t = 1..60, window k = 1..6 has the difference
A[10k] - A[10k - 9] and the mean of A[10k - 9], ..., A[10k]. A covariate summarises one of the two
series. Minutes without a scan are interpolated first, so one formula serves every cadence.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lgcp_stream.arrays import Floats, Indices, Mask
from lgcp_stream.choices import CLOUD_COVARIATES
from lgcp_stream.covariates.cloud.regrid import Swath
from lgcp_stream.goes.abi import Kelvin
from lgcp_stream.model.compiled.jit import helper, kernel

MAX_GAP = 20  # minutes between two scans that may be bridged: one lost full disk
MIN_SPAN = 4  # minutes over which a difference may be measured; less would magnify noise
_CELLS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Windows:
    """Kelvin in the hour's six windows, shaped (6, y, x); NaN where there was no scan."""

    differences: Kelvin
    means: Kelvin

    def coverage(self, observed: Mask, covariates: Collection[str] = ()) -> float:
        """Return the share of windows with a mean.

        Half is for the difference, if a covariate uses it.
        """
        used = {"means", *(CLOUD_COVARIATES[name][0] for name in covariates)}
        known = [np.isfinite(window)[observed].mean() for s in used for window in getattr(self, s)]
        return float(np.mean(known))

    def covariate(self, name: str) -> Floats:
        series, summary = CLOUD_COVARIATES[name]
        values = getattr(self, series)
        if summary == "mean":
            known = np.isfinite(values)
            count = known.sum(axis=0)
            return values.sum(0, float, where=known) / np.where(count, count, np.nan)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        return {"min": low, "max": high, "range": high - low}[summary].astype(float)


def ten_minute_windows(scans: Sequence[tuple[int, Swath]], shape: tuple[int, int]) -> Windows:
    """Compute the six windows from scans, each given with its starting minute, from 0.

    A scan of the next hour serves only the differences, so that the means are known as the hour
    ends.
    """
    scans = [(minute, swath) for minute, swath in scans if minute >= 0]
    minutes = np.array(sorted({minute for minute, _ in scans}), int)
    differences, means = np.full((2, 6, *shape), np.nan, np.float32)
    height = max(1, _CELLS_AT_ONCE // shape[1])
    series = np.empty(60)
    for south in range(0, shape[0], height):
        north = min(south + height, shape[0])
        total, count = np.zeros((2, len(minutes), north - south, shape[1]), np.float32)
        for minute, swath in scans:
            rows, columns = swath.cells
            first, last = max(rows.start, south), min(rows.stop, north)
            if first < last:
                kelvin = swath.kelvin[first - rows.start : last - rows.start]
                target = (
                    np.searchsorted(minutes, minute),
                    slice(first - south, last - south),
                    columns,
                )
                known = np.isfinite(kelvin)
                total[target] += np.where(known, kelvin, 0)
                count[target] += known
        if count.any():
            total /= np.where(count, count, np.nan)
            _summarise(minutes, total, south, series, differences, means)
    return Windows(differences, means)


def describe(name: str) -> str:
    series, summary = CLOUD_COVARIATES[name]
    return f"{summary} of the six 10-minute {series} of band 13 brightness temperature"


@kernel
def _summarise(
    minutes: Indices, kelvin: Kelvin, south: int, series: Floats, differences: Kelvin, means: Kelvin
) -> None:
    """Fill some rows of the windows, from their `kelvin` in those minutes."""
    for i in range(kelvin.shape[1]):
        for j in range(kelvin.shape[2]):
            last_scan = _interpolate_gaps(minutes, kelvin[:, i, j], series)
            for window in range(6):
                first, last = 10 * window, 10 * window + 9
                while first <= last and np.isnan(series[first]):
                    first += 1
                while first < last and np.isnan(series[last]):
                    last -= 1
                if last - first >= MIN_SPAN:
                    change = series[last] - series[first]
                    differences[window, south + i, j] = change * 9 / (last - first)
                last = min(last, last_scan)
                total = 0.0
                for minute in range(first, last + 1):
                    total += series[minute]
                if first <= last:
                    means[window, south + i, j] = total / (last + 1 - first)


@helper
def _interpolate_gaps(minutes: Indices, kelvin: Kelvin, series: Floats) -> int:
    """Interpolate between scans that are close enough, and return the last scan's minute."""
    series[:] = np.nan
    before = -60
    for scan in range(len(minutes)):
        after = minutes[scan]
        value = kelvin[scan]
        if np.isnan(value):
            continue
        if after - before <= MAX_GAP:
            slope = (value - series[before]) / (after - before)
            for minute in range(before + 1, min(after, 60)):
                series[minute] = series[before] + slope * (minute - before)
        if after >= 60:
            break
        series[after] = value
        before = after
    return before
