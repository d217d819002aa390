"""Infer the observation period of tables from when their rows start and stop."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lgcp_stream.arrays import Mask
from lgcp_stream.hours import Period

Microseconds = NDArray[np.int64]  # microseconds since 1970
_MICROSECOND = timedelta(microseconds=1)
DAY = timedelta(days=1) // _MICROSECOND
_NEIGHBOURS = 20  # the intervals whose mean says how often rows come
# Multiples of that mean. Rows that come at random leave a wait of four once in 55 times. Joins
# between files are many, and silences within them more, so those must be ever longer to count.
_USUAL_GAP = 4
_GAP_BETWEEN_FILES = 10
_SUSPECT_GAP = 1000
_MIN_SUSPECT_GAP = 300 * 10**6
_BUSY_INTERVAL = 10 * 10**6  # a silence, and a mean interval


@dataclass(frozen=True)
class TimeExtent:
    """A summary of one file's times."""

    ends: Microseconds  # its first few and its last few distinct times, in order
    share_distinct: float
    longest_lull: int
    silences: list[Period]  # too long and too sudden for lulls
    step: int  # of which every difference between its times is a multiple
    after_quiet: bool = False  # it follows a file with a header and no rows
    after_broken: bool = False

    @classmethod
    def of(
        cls, microseconds: Microseconds, after_quiet: bool = False, after_broken: bool = False
    ) -> "TimeExtent":
        """Summarise a file's times, which may be in any order."""
        ordered = np.sort(microseconds, kind="stable")
        rows = np.flatnonzero(np.diff(ordered, prepend=ordered[0] - 1, append=ordered[-1] + 1))
        times = ordered[rows[:-1]]
        gaps = np.diff(times)
        suspect = [
            k for k in np.flatnonzero(gaps > _MIN_SUSPECT_GAP) if _is_abrupt_gap(times, rows, k)
        ]
        return cls(
            np.union1d(times[: _NEIGHBOURS + 1], times[-_NEIGHBOURS - 1 :]),
            len(times) / len(microseconds),
            int(np.delete(gaps, suspect).max(initial=0)),
            [(from_microseconds(times[k]), from_microseconds(times[k + 1])) for k in suspect],
            int(np.gcd.reduce(gaps, initial=0)),
            after_quiet,
            after_broken,
        )


def to_microseconds(times: Any) -> Microseconds:
    """Return times in UTC as microseconds since 1970."""
    return pd.DatetimeIndex(times).as_unit("us").asi8


def is_within(microseconds: Microseconds, spans: Sequence[Period]) -> Mask:
    """Return which times lie in one of some periods, which are sorted and disjoint."""
    edges = to_microseconds([time for span in spans for time in span])
    return np.searchsorted(edges, microseconds, "right") % 2 == 1


def from_microseconds(microseconds: float) -> datetime:
    """Return microseconds since 1970 as a time in UTC."""
    return datetime(1970, 1, 1, tzinfo=UTC) + int(microseconds) * _MICROSECOND


def observation_periods(
    extents: Sequence[TimeExtent], unit: timedelta, by_day: bool = True
) -> list[Period]:
    """Return the time from the first row to the last, less any gaps between files.

    Each end reaches to the edge of its `unit` of time if so long a wait is usual there, and
    otherwise by the mean interval between rows. With `by_day`, files that each hold one day cover
    all of it.
    """
    if not extents:
        return []
    extents = sorted(extents, key=lambda extent: extent.ends[0])
    times = np.unique(np.concatenate([x.ends for x in extents]))
    size = unit // _MICROSECOND
    days = [(x.ends[0] // DAY, x.ends[-1] // DAY) for x in extents]
    daily = by_day and all(a[0] == a[1] < b[0] == b[1] for a, b in pairwise(days))
    # Many rows with one time are labelled by the start of a period, and leave none of those out.
    share = float(np.mean([x.share_distinct for x in extents]))
    typical = min(np.median(np.diff(times)), size) if len(times) > 1 else size

    spans = []
    runs = _contiguous_runs(extents, times, daily, share)
    for index, (first, last) in enumerate(runs):
        own = times[np.searchsorted(times, first) : np.searchsorted(times, last) + 1]
        gaps = np.diff(own) if len(own) > 1 else np.array([typical])
        early = gaps[:_NEIGHBOURS]
        late = gaps[-_NEIGHBOURS:]
        start, end = first // size * size, (last // size + 1) * size
        if first - start >= max(_USUAL_GAP * share * early.mean(), early.max()):
            start = max(start, first - int(early.mean()) * (share > 0.5))
        if end - last > max(_USUAL_GAP * share * late.mean(), late.max()):
            end = last + int(late.mean())
        start = first // DAY * DAY if daily and index else start
        end = (last // DAY + 1) * DAY if daily and index < len(runs) - 1 else end
        spans.append((from_microseconds(start), from_microseconds(end)))
    return spans


def _contiguous_runs(
    extents: Sequence[TimeExtent], times: Microseconds, daily: bool, share: float
) -> list[list[int]]:
    """Return the first and last times of each run of files that has no file missing."""
    longest = max(x.longest_lull for x in extents)
    runs = [[extents[0].ends[0], extents[0].ends[-1]]]
    for extent in extents[1:]:
        reached = runs[-1][1]
        first = extent.ends[0]
        left, right = np.searchsorted(times, [reached, first])
        interval = np.fmax(_mean_interval(times[left::-1]), _mean_interval(times[right:]))
        allowed_gap = max(_GAP_BETWEEN_FILES * share, 1.5) * interval
        usual = np.inf if np.isnan(interval) else max(longest, allowed_gap)
        is_gap = first // DAY > reached // DAY + 1 if daily else first - reached > usual
        if first > reached and (extent.after_broken or (is_gap and not extent.after_quiet)):
            runs.append([first, first])
        runs[-1][1] = max(runs[-1][1], extent.ends[-1])
    return runs


def _mean_interval(times: Microseconds) -> float:
    """Return the mean interval between the first few times, or NaN."""
    near = times[: _NEIGHBOURS + 1]
    return abs(near[-1] - near[0]) / (len(near) - 1) if len(near) > 1 else np.nan


def _is_abrupt_gap(times: Microseconds, rows: Microseconds, k: Any) -> bool:
    """Return whether the gap after time `k` is vast, or has frequent rows on both sides."""
    gap = times[k + 1] - times[k]
    sides = []
    for a, b in ((max(0, k - _NEIGHBOURS), k), (k + 1, min(len(times) - 1, k + 1 + _NEIGHBOURS))):
        if b > a:
            length = times[b] - times[a]
            by_time = length / (b - a)
            by_row = length / (rows[b] - rows[a])
            unlikely = gap > max(_GAP_BETWEEN_FILES * by_time, _SUSPECT_GAP * by_row)
            sides.append(unlikely and (by_row < _BUSY_INTERVAL or gap > 180 * DAY))
    return bool(sides) and all(sides)
