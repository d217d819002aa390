"""Where a layer comes from, for the messages about it."""

import re
import warnings
from dataclasses import dataclass, field

from lgcp_stream.errors import InputWarning


@dataclass(frozen=True)
class Origin:
    label: str
    told: set[str] = field(default_factory=set, compare=False)

    def __str__(self) -> str:
        return self.label

    def tell(self, text: str) -> None:
        """Warn once, however many times and files are read."""
        message = f"{self.label} {text}."
        gist = re.sub(r"[\d-]+T\d\d:\d\d", "", message)
        if gist not in self.told:
            self.told.add(gist)
            # No line of our code is at fault, so none is shown.
            warnings.warn_explicit(message, InputWarning, "lgcp_stream", 0)
