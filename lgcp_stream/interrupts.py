"""Make Ctrl-C stop a run wherever it lands.

Python raises KeyboardInterrupt in whatever code the main thread is running. In a finaliser or a
garbage-collection callback it is discarded, and a library may catch it or turn it into another
error. So the signal also sets a flag, which is checked wherever a run waits.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

_REDELIVERY_SECONDS = 0.05  # by when the finaliser that swallowed the interrupt has returned


@dataclass
class _State:
    received: bool = False
    swallowed: bool = False  # and not yet raised again


_state = _State()


@contextmanager
def reliable_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt from this block if Ctrl-C is pressed in it, whatever else happens.

    It does nothing outside the main thread, or where another handler has been installed.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    previous_hook = sys.unraisablehook

    def on_unraisable(unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            _state.swallowed = True
            # A `threading.Thread` takes locks, which the interrupted code may hold.
            _thread.start_new_thread(_redeliver, ())
        else:
            previous_hook(unraisable)

    signal.signal(signal.SIGINT, _on_sigint)
    sys.unraisablehook = on_unraisable
    try:
        yield
    except (Exception, SystemExit):
        raise_if_interrupted()
        raise
    else:
        raise_if_interrupted()
    finally:
        _state.received = _state.swallowed = False
        sys.unraisablehook = previous_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def default_interrupts() -> Iterator[None]:
    """Restore Python's own handler for a while. Only with it does asyncio stop in order."""
    if signal.getsignal(signal.SIGINT) is not _on_sigint:
        yield
        return
    raise_if_interrupted()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _on_sigint)


def raise_if_interrupted() -> None:
    """Raise KeyboardInterrupt if Ctrl-C has been pressed within `reliable_interrupts`."""
    if _state.received:
        _state.swallowed = False
        raise KeyboardInterrupt from None


def _on_sigint(*_: object) -> None:
    _state.received = True
    raise_if_interrupted()


def _redeliver() -> None:
    time.sleep(_REDELIVERY_SECONDS)
    if _state.swallowed:
        _thread.interrupt_main()
