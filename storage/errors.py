"""The store's errors. Each message names the store, the cause and the remedy."""


class StoreError(ValueError):
    """The location is not a store that this release can use."""


class StoreAccessError(OSError):
    """The disk or the object store refused a read or a write."""


class HourChangedError(OSError):
    """A map is not the one that its hour's record describes."""
