"""The command line under its first import path, which released programs and scripts use."""

from lgcp_stream.cli import cli, main

__all__ = ["cli", "main"]
