"""Whether new figures are registered with pyplot. This module is quick to import."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_offscreen = ContextVar("offscreen", default=False)


@contextmanager
def unshown() -> Iterator[None]:
    """Make figures offscreen, for saving to files: they open no window, and need no closing."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def may_be_shown() -> bool:
    """Return whether a new figure may have a window, which only the main thread can open."""
    return not _offscreen.get() and threading.current_thread() is threading.main_thread()
