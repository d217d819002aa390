"""How each hour of a run ended."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from lgcp_stream.hours import HOUR, format_hour
from lgcp_stream.storage.record import HourRecord, Status
from lgcp_stream.wording import plural

# Files that arrive later, or another try, can mend these.
INCOMPLETE = (
    Status.PARTIAL_DATA
    | Status.NO_IMAGERY
    | Status.PARTIAL_IMAGERY
    | Status.NO_OWN_COVARIATE
    | Status.FAILED_TILES
    | Status.NO_FORECAST
)
KINDS = ("done", "degraded", "missing", "failed")
_MAX_LINES_PER_KIND = 8
_DROPPED_COVARIATE = re.compile(r"(?:^|; )([\w, ]+) left out \(([^)]+)\)")  # in a fit's notes
_CAUSES = {
    "too little data": "it is known in under a quarter of the observed cells",
    "constant or redundant": "it is constant over the region, or repeats other covariates",
}


@dataclass(frozen=True)
class Outcome:
    """How one hour ended."""

    hour: datetime
    status: Status
    note: str = ""
    changed: bool = True  # False if the store had the hour already

    @classmethod
    def of(cls, hour: datetime, record: HourRecord, changed: bool = True) -> "Outcome":
        return cls(hour, record.status, record.note, changed)

    @property
    def kind(self) -> str:
        return kind_of(self.status)


def kind_of(status: Status) -> str:
    """Return done, degraded, missing or failed."""
    if Status.FAILED in status:
        return "failed"
    if Status.MISSING in status:
        return "missing"
    return "degraded" if status & (INCOMPLETE | Status.NOT_CONVERGED) else "done"


class HoursFailedError(RuntimeError):
    """Ends a flow in which any hour failed, once all the others are stored."""


def count_outcomes(outcomes: Sequence[Outcome]) -> dict[str, int]:
    """Return the number of hours of each kind."""
    kinds = Counter(outcome.kind for outcome in outcomes)
    return {kind: kinds[kind] for kind in KINDS}


def describe_outcomes(outcomes: Sequence[Outcome]) -> str:
    """Return the totals, and then the reasons for every hour that is not simply done."""
    totals = ", ".join(f"{number} {kind}" for kind, number in count_outcomes(outcomes).items())
    unchanged = sum(not outcome.changed for outcome in outcomes)
    lines = [f"{plural(len(outcomes), 'hour')}: {totals}"]
    if unchanged:
        lines[0] += f" ({unchanged} already in the store)"
    for kind in KINDS[1:]:
        by_reason = defaultdict(list)
        for outcome in sorted(outcomes, key=lambda outcome: outcome.hour):
            if outcome.kind == kind:
                by_reason[outcome.note or outcome.status.label].append(outcome.hour)
        reasons = [
            f"  {kind} {_format_hours(hours)}: {reason}" for reason, hours in by_reason.items()
        ]
        lines += reasons[:_MAX_LINES_PER_KIND]
        if len(reasons) > _MAX_LINES_PER_KIND:
            lines.append(f"  ... the rest are in open_results(store, gaps=True).note ({kind})")
    return "\n".join(lines + _dropped_covariates(outcomes))


def _dropped_covariates(outcomes: Sequence[Outcome]) -> list[str]:
    """Say which covariates were left out, since their hours still count as done."""
    fitted = [outcome for outcome in outcomes if Status.FITTED in outcome.status]
    causes: dict[str, Counter[str]] = defaultdict(Counter)
    for outcome in fitted:
        for names, cause in _DROPPED_COVARIATE.findall(outcome.note):
            for name in names.split(", "):
                causes[name][_CAUSES.get(cause, cause)] += 1
    # Hours that a run leaves as they are come without their notes.
    unnoted = [o for o in fitted if Status.DROPPED_COVARIATE in o.status and not o.note]
    lines = []
    for name, hours in causes.items():
        which = "every hour" if hours.total() == len(fitted) else f"{hours.total()} of the hours"
        remedy = ""
        if name == "elevation" and _CAUSES["too little data"] in hours:
            remedy = ". Use a new --store, with an --elevation that covers the region"
        lines.append(f"  {name} was left out of {which}: {', or '.join(hours)}{remedy}")
    if unnoted:
        lines.append(
            f"  a covariate was left out of {len(unnoted)} of the hours already in the store: "
            "open_results(store).note says which and why"
        )
    return lines


def _format_hours(hours: Sequence[datetime]) -> str:
    first, last = hours[0], hours[-1]
    if len(hours) <= 2:
        return ", ".join(map(format_hour, hours))
    unbroken = last - first == (len(hours) - 1) * HOUR
    return f"{format_hour(first)} to {format_hour(last)}" + (
        "" if unbroken else f" ({len(hours)} of them)"
    )
