"""The kinds of unusable file that get their own treatment when many files are read."""

from lgcp_stream.errors import InputError


class AmbiguityError(InputError):
    """The file is sound, but an option must say how to read it. It is never skipped."""


class EmptyFileError(InputError):
    """The file holds nothing, so no row is lost with it."""
