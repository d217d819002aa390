"""The errors and warnings for problems that a user can put right."""


class InputError(ValueError):
    """Bad input. The message names the input, the cause and the remedy."""


class InputWarning(UserWarning):
    """Part of the input was left out, or read on an assumption. The message says which."""


class SourceError(OSError):
    """The archive could not be reached. Unlike a bad file, this says nothing about the hour."""
