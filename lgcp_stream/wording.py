"""Small helpers for the text of messages."""

from collections.abc import Sequence


def plural(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 hour" or "1,200 hours"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def abridged(items: Sequence[str], limit: int) -> str:
    """Join the first `limit` items with commas, and say how many more there are."""
    shown = ", ".join(items[:limit])
    return f"{shown} and {len(items) - limit:,} more" if len(items) > limit else shown
