"""Whether pyplot is told of new pictures. This module is quick to import."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_for_files = ContextVar("for_files", default=False)


@contextmanager
def unshown() -> Iterator[None]:
    """Pictures made in here are only for files: they open no window, and need no closing."""
    token = _for_files.set(True)
    try:
        yield
    finally:
        _for_files.reset(token)


def may_be_shown() -> bool:
    """Windows belong to the main thread."""
    return not _for_files.get() and threading.current_thread() is threading.main_thread()
