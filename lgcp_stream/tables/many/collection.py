"""Read files one at a time, and keep account of what was read."""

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
from lgcp_stream.tables.headings import listed
from lgcp_stream.tables.many.paths import Paths, files_of, named
from lgcp_stream.tables.many.spans import Extent, spanned, ticks_of
from lgcp_stream.tables.problems import EmptyError, QuestionError
from lgcp_stream.tables.table import Table

_MAX_NAMED = 20
_SECOND = timedelta(seconds=1)


@dataclass
class Collection:
    """The account fills as `tables` is gone through."""

    given: Paths
    with_extents: bool = False  # which `observed` needs
    files: int = 0
    rows: int = 0
    first: datetime | None = None
    last: datetime | None = None
    dates_only: bool = False
    counts: str | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    extents: list[Extent] = field(default_factory=list)
    _taken: Counter[str] = field(default_factory=Counter)  # rows, by the columns they came from
    _zones: dict[str, None] = field(default_factory=dict)
    _alike: dict[str, list[tuple[Path, str]]] = field(default_factory=lambda: defaultdict(list))

    @property
    def name(self) -> str:
        return named(self.given)

    def tables(self, read: Callable[[Path], Table]) -> Iterator[Table]:
        """A file that cannot be read is passed over, unless all are or an option would mend it."""
        paths = files_of(self.given)
        errors = []
        quiet = False
        broken = False
        for path in paths:
            try:
                table = read(path)
            except QuestionError:
                raise
            except InputError as error:
                errors.append(error)
                broken |= not isinstance(error, EmptyError)
                cause = str(error).split(str(path), 1)[-1].lstrip(": ").partition(". ")[0]
                self._remark(path, f"was passed over: {re.sub('^(?=has |is )', 'it ', cause)}")
                continue
            self._count(table)
            if "time" in table.taken and len(times := table.frame["time"].dropna()):
                self.first = min(times.min(), self.first or ALL_TIME[1])
                self.last = max(times.max(), self.last or ALL_TIME[0])
                if self.with_extents:
                    self.extents.append(Extent.of(ticks_of(times), quiet, broken))
            quiet = table.frame.empty
            broken = broken and table.frame.empty
            yield table
        if errors and not self.rows and (not self.files or broken):
            first = min(errors, key=lambda error: isinstance(error, EmptyError))
            others = (
                (f" No other file of the {len(paths):,} has rows either.")
                if (len(paths) > 1)
                else ""
            )
            raise InputError(f"{first}{others}")

    def remarks(self) -> list[str]:
        """Files with the same thing the matter share a line."""
        lines = []
        for (path, text), *others in self._alike.values():
            names = ", ".join(other.name for other, _ in others[:_MAX_NAMED])
            more = (f" and {len(others) - _MAX_NAMED:,} more") if (len(others) > _MAX_NAMED) else ""
            line = f"{path}{' ' * (text[0] != ':')}{text.rstrip('.')}."
            lines.append(line + ((f" Likewise {names}{more}.") if (others) else ""))
        return lines

    def summary(self, outcome: str = "") -> str:
        """In one line. `outcome` says what became of the rows."""
        files = (f" ({self.files:,} files)") if (self.files > 1) else ""
        parts = [f"Read {self.rows:,} row{'s' * (self.rows != 1)} from {self.name}{files}"]
        parts[0] += (f", leaving out {self.skipped.total():,}") if (self.skipped) else ""
        parts.append(f"columns {' or '.join(list(+self._taken or self._taken)[:3])}")
        if self.first and self.last:
            parts.append(f"zone {listed(list(self._zones))}")
            parts.append(f"{format_time(self.first)} to {format_time(self.last)} UTC")
        return (
            "; ".join(filter(None, [*parts, outcome or (("no times") if (not self.first) else "")]))
            + "."
        )

    def observed(
        self, unit: timedelta, stated: Sequence[str], outages: Sequence[str]
    ) -> list[Period]:
        """By --observed, or else by the rows, and less each --outage."""
        spans = [parse_period("--observed", text) for text in stated] or spanned(self.extents, unit)
        return clip_periods(spans, ALL_TIME, [parse_period("--outage", text) for text in outages])

    def doubts(self, observed: Sequence[Period], wanted: Period, stated: bool) -> list[str]:
        """Where the time `observed` may not be what it seems, within that which is `wanted`."""
        lines = []
        seen = clip_periods(observed, wanted)
        silences = [
            span
            for extent in self.extents
            for span in extent.silences
            if 2 * total_duration(clip_periods(seen, span))
            > total_duration(clip_periods([span], wanted))
            > timedelta()
        ]
        if silences:
            lines.append(
                f"{self.name} stops and starts abruptly, which counts as a lull. If data are "
                f"missing there, give --outage {_listed([(a + _SECOND, b) for a, b in silences])}."
            )
        if stated:
            return lines
        holes, nights = (
            clip_periods([wanted], (spans[0][0], spans[-1][1]), spans) if spans else []
            for spans in (spanned(self.extents, HOUR, by_day) for by_day in (True, False))
        )
        if nights := clip_periods(nights, wanted, clip_periods([wanted], wanted, seen)):
            lines.append(
                f"{self.name} has a file for each day, so {_listed(nights)} counts as quiet. If it "
                "was not observed, give it as --outage."
            )
        if holes:
            lines.append(
                f"{self.name} has no file for {_listed(holes)}, which counts as unobserved. If it "
                "was quiet, give the whole span as --observed START/END."
            )
        if self.first and self.first == self.last:
            lines.append(f"{self.name} has one time only, so its span is a guess. See --observed.")
        return lines

    def _count(self, table: Table) -> None:
        self.files = self.files + 1
        self.rows = self.rows + len(table.frame)
        self.dates_only |= table.dates_only
        self.counts = self.counts or table.counts
        self.skipped.update(table.skipped)
        self._zones |= dict.fromkeys(table.zones)
        pairs = (role if role == name else f"{role}={name}" for role, name in table.taken.items())
        self._taken[", ".join(pairs)] += len(table.frame)
        for text in table.remarks:
            self._remark(table.path, text)

    def _remark(self, path: Path, text: str) -> None:
        self._alike[re.sub(r"\(row.*|[\d,]+", "", text)].append((path, text))


def _listed(spans: Sequence[Period]) -> str:
    shown = ", ".join(
        f"{format_time(start)}/{format_time(end)}" for start, end in sorted(spans)[:3]
    )
    return shown + ((f" and {len(spans) - 3:,} more") if (len(spans) > 3) else "")


def first_seen(keys: pd.DataFrame, files: Indices) -> Mask:
    """False for a row that an earlier file has too. Within one file, equal rows are distinct."""
    names = list(keys)
    nth = keys.assign(_file=files).groupby([*names, "_file"], dropna=False, sort=False).cumcount()
    return ~keys.assign(_nth=nth).duplicated().to_numpy()


def event_keys(ticks: Any, *position: Any) -> pd.DataFrame:
    """No finer than every format keeps them: to a millisecond, and to single precision."""
    places = {f"axis {k}": np.asarray(x, np.float32) for k, x in enumerate(position)}
    return pd.DataFrame({"time": (ticks + 500) // 1000, **places})
