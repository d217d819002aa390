"""Loaded by every Python process that tests start. It stops and notes contact beyond loopback."""

import os
import sys

LOOPBACK = ("127.0.0.1", b"127.0.0.1", "localhost", b"localhost", "::1")


def guard(event, arguments):
    if event in {"socket.connect", "socket.bind", "socket.sendto", "socket.getaddrinfo"}:
        address = arguments if event == "socket.getaddrinfo" else arguments[1]
        if isinstance(address, tuple) and address[0] not in LOOPBACK:
            with open(os.environ["OUTSIDE_CONTACTS"], "a") as log:  # noqa: PTH123
                print(event, address[0], *sys.argv[:3], file=log)
            raise OSError(f"{event} to {address[0]} is not on loopback")


sys.addaudithook(guard)
