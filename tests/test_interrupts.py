"""Ctrl-C stops a run wherever it lands."""

import gc
import signal
import time
from contextlib import suppress

import pytest

from lgcp_stream.interrupts import reliable_interrupts


@pytest.fixture(autouse=True)
def _default_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press(*_):
    signal.raise_signal(signal.SIGINT)


def test_an_interrupt_in_a_garbage_collection_callback_stops_the_work():
    def work():
        gc.callbacks.append(press)
        try:
            gc.collect()
        finally:
            gc.callbacks.remove(press)
        for _ in range(3000):
            time.sleep(0.01)
        finished.append(True)

    finished = []
    with pytest.raises(KeyboardInterrupt), reliable_interrupts():
        work()
    assert not finished


def test_an_interrupt_that_a_library_catches_is_raised_at_the_end():
    with pytest.raises(KeyboardInterrupt), reliable_interrupts(), suppress(KeyboardInterrupt):
        press()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
