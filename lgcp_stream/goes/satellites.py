"""Which satellite served as East or West, and when."""

from datetime import UTC, datetime, timedelta

LONGITUDES = {"east": -75.2, "west": -137.0}
GLM_BEGINS = datetime(2018, 2, 13, 16, tzinfo=UTC)

# role -> (the first satellite, its successor, the day of the handover)
_ROLES = {
    "east": ("G16", "G19", datetime(2025, 4, 7, tzinfo=UTC)),
    "west": ("G17", "G18", datetime(2023, 1, 4, tzinfo=UTC)),
}
# Published handover dates differ by days, and both satellites report from one place meanwhile.
_OVERLAP = timedelta(days=7)


def candidates(satellite: str, hour: datetime) -> tuple[str, ...]:
    """Return the satellites that may hold an hour's data, the one in service first."""
    if satellite not in _ROLES:
        return (satellite,)
    old, new, handover = _ROLES[satellite]
    in_order = (old, new) if hour < handover else (new, old)
    return in_order if abs(hour - handover) <= _OVERLAP else in_order[:1]


def nominal_longitude(satellite: str) -> float:
    """Return where a satellite, or the one in a role, stands when it is in service."""
    return LONGITUDES["west" if satellite in ("west", "G17", "G18") else "east"]
