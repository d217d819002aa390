"""Name a layer's file in messages, and give each warning about it once."""

import re
import warnings
from dataclasses import dataclass, field

from lgcp_stream.errors import InputWarning


@dataclass(frozen=True)
class Origin:
    """The name of a layer's source, and the warnings given about it so far."""

    label: str
    warned: set[str] = field(default_factory=set, compare=False)

    def __str__(self) -> str:
        return self.label

    def warn(self, text: str) -> None:
        """Warn once, however many times and files are read."""
        message = f"{self.label} {text}."
        key = re.sub(r"[\d-]+T\d\d:\d\d", "", message)
        if key not in self.warned:
            self.warned.add(key)
            # No line of our code is at fault, so none is shown.
            warnings.warn_explicit(message, InputWarning, "lgcp_stream", 0)
