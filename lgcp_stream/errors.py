"""The errors for problems that a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the input, the cause and the remedy."""


class SourceError(OSError):
    """The archive could not be reached. Unlike a bad file, this says nothing about the hour."""
