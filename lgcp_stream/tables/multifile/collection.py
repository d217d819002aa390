"""Read several files one at a time, and keep an account of what was read."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lgcp_stream.arrays import Indices, Mask
from lgcp_stream.errors import InputError
from lgcp_stream.hours import (
    ALL_TIME,
    HOUR,
    Period,
    clip_periods,
    format_time,
    parse_period,
    total_duration,
)
from lgcp_stream.tables.errors import AmbiguityError, EmptyFileError
from lgcp_stream.tables.headings import list_names
from lgcp_stream.tables.multifile.paths import Paths, expand_paths, named
from lgcp_stream.tables.multifile.periods import TimeExtent, observation_periods, to_microseconds
from lgcp_stream.tables.table import Table
from lgcp_stream.wording import abridged, plural

_MAX_NAMED = 20
_SECOND = timedelta(seconds=1)


@dataclass
class Collection:
    """Some files, and totals that fill up as `tables` is iterated."""

    given: Paths
    with_extents: bool = False  # which `observed` needs
    files: int = 0
    rows: int = 0
    first: datetime | None = None
    last: datetime | None = None
    dates_only: bool = False
    counts: str | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    extents: list[TimeExtent] = field(default_factory=list)
    _rows_by_columns: Counter[str] = field(
        default_factory=Counter
    )  # rows, by the columns they came from
    _zones: dict[str, None] = field(default_factory=dict)
    _similar_remarks: dict[str, list[tuple[Path, str]]] = field(
        default_factory=lambda: defaultdict(list)
    )

    @property
    def name(self) -> str:
        return named(self.given)

    def tables(self, read: Callable[[Path], Table]) -> Iterator[Table]:
        """Yield each file's table. An unreadable one is skipped, unless all are or an option would
        mend it.
        """
        paths = expand_paths(self.given)
        errors = []
        after_empty = False
        after_broken = False
        for path in paths:
            try:
                table = read(path)
            except AmbiguityError:
                raise
            except InputError as error:
                errors.append(error)
                after_broken |= not isinstance(error, EmptyFileError)
                cause = str(error).split(str(path), 1)[-1].lstrip(": ").partition(". ")[0]
                self._remark(path, f"was passed over: {re.sub('^(?=has |is )', 'it ', cause)}")
                continue
            self._add(table)
            if "time" in table.headings_used and len(times := table.frame["time"].dropna()):
                self.first = min(times.min(), self.first or ALL_TIME[1])
                self.last = max(times.max(), self.last or ALL_TIME[0])
                if self.with_extents:
                    self.extents.append(
                        TimeExtent.of(to_microseconds(times), after_empty, after_broken)
                    )
            after_empty = table.frame.empty
            after_broken = after_broken and table.frame.empty
            yield table
        if errors and not self.rows and (not self.files or after_broken):
            first = min(errors, key=lambda error: isinstance(error, EmptyFileError))
            others = (
                f" No other file of the {len(paths):,} has rows either." if len(paths) > 1 else ""
            )
            raise InputError(f"{first}{others}")

    def remarks(self) -> list[str]:
        """Return the warnings, with one line for all the files that share a problem."""
        lines = []
        for (path, text), *others in self._similar_remarks.values():
            separator = "" if text.startswith(":") else " "
            line = f"{path}{separator}{text.rstrip('.')}."
            if others:
                line += f" Likewise {abridged([other.name for other, _ in others], _MAX_NAMED)}."
            lines.append(line)
        return lines

    def summary(self, outcome: str = "") -> str:
        """Say in one line what was read. `outcome` says what became of the rows."""
        opening = f"Read {plural(self.rows, 'row')} from {self.name}"
        if self.files > 1:
            opening += f" ({self.files:,} files)"
        if self.skipped:
            opening += f", leaving out {self.skipped.total():,}"
        columns = list(+self._rows_by_columns or self._rows_by_columns)
        parts = [opening, f"columns {' or '.join(columns[:3])}"]
        if self.first and self.last:
            parts.append(f"zone {list_names(list(self._zones))}")
            parts.append(f"{format_time(self.first)} to {format_time(self.last)} UTC")
        if outcome or not self.first:
            parts.append(outcome or "no times")
        return "; ".join(parts) + "."

    def observed(
        self, unit: timedelta, stated: Sequence[str], outages: Sequence[str]
    ) -> list[Period]:
        """Return the observation period: --observed, or else what the rows span, less each
        --outage.
        """
        spans = [parse_period("--observed", text) for text in stated] or observation_periods(
            self.extents, unit
        )
        return clip_periods(spans, ALL_TIME, [parse_period("--outage", text) for text in outages])

    def coverage_warnings(
        self, observed: Sequence[Period], wanted: Period, stated: bool
    ) -> list[str]:
        """Return warnings where the observation period may be wrong within the `wanted` period."""
        lines = []
        observed_part = clip_periods(observed, wanted)
        silences = [
            span
            for extent in self.extents
            for span in extent.silences
            if 2 * total_duration(clip_periods(observed_part, span))
            > total_duration(clip_periods([span], wanted))
            > timedelta()
        ]
        if silences:
            lines.append(
                f"{self.name} stops and starts abruptly, which counts as a lull. If data are "
                "missing there, give --outage "
                f"{_format_periods([(a + _SECOND, b) for a, b in silences])}."
            )
        if stated:
            return lines
        gaps, unfiled_hours = (
            clip_periods([wanted], (spans[0][0], spans[-1][1]), spans) if spans else []
            for spans in (
                observation_periods(self.extents, HOUR, by_day) for by_day in (True, False)
            )
        )
        if unfiled_hours := clip_periods(
            unfiled_hours, wanted, clip_periods([wanted], wanted, observed_part)
        ):
            lines.append(
                f"{self.name} has a file for each day, so "
                f"{_format_periods(unfiled_hours)} counts as quiet. If it "
                "was not observed, give it as --outage."
            )
        if gaps:
            lines.append(
                f"{self.name} has no file for {_format_periods(gaps)}, which "
                "counts as unobserved. If it "
                "was quiet, give the whole span as --observed START/END."
            )
        if self.first and self.first == self.last:
            lines.append(f"{self.name} has one time only, so its span is a guess. See --observed.")
        return lines

    def _add(self, table: Table) -> None:
        self.files = self.files + 1
        self.rows = self.rows + len(table.frame)
        self.dates_only |= table.dates_only
        self.counts = self.counts or table.counts
        self.skipped.update(table.skipped)
        self._zones |= dict.fromkeys(table.zones)
        pairs = (
            role if role == name else f"{role}={name}" for role, name in table.headings_used.items()
        )
        self._rows_by_columns[", ".join(pairs)] += len(table.frame)
        for text in table.remarks:
            self._remark(table.path, text)

    def _remark(self, path: Path, text: str) -> None:
        self._similar_remarks[re.sub(r"\(row.*|[\d,]+", "", text)].append((path, text))


def _format_periods(periods: Sequence[Period]) -> str:
    return abridged([f"{format_time(a)}/{format_time(b)}" for a, b in sorted(periods)], 3)


def is_first_occurrence(keys: pd.DataFrame, files: Indices) -> Mask:
    """Return False for a row that an earlier file has too.

    Equal rows within one file are distinct.
    """
    names = list(keys)
    nth = keys.assign(_file=files).groupby([*names, "_file"], dropna=False, sort=False).cumcount()
    return ~keys.assign(_nth=nth).duplicated().to_numpy()


def event_keys(ticks: Any, *position: Any) -> pd.DataFrame:
    """Return keys that match rows across formats: time to a millisecond, position in single
    precision.
    """
    indices = {f"axis {k}": np.asarray(x, np.float32) for k, x in enumerate(position)}
    return pd.DataFrame({"time": (ticks + 500) // 1000, **indices})
