"""What a user may state about a flash table. This module imports nothing heavy."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from lgcp_stream.tables.options import READ_OPTIONS, ReadOptions

TABLE_OPTIONS = ("observed", "outage", *READ_OPTIONS)


@dataclass(frozen=True)
class TableOptions:
    """How a table is written, and when its network was recording. Periods are START/END."""

    read_options: ReadOptions = field(default_factory=ReadOptions)
    observed: tuple[str, ...] | None = None
    outage: tuple[str, ...] | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "TableOptions":
        return cls(ReadOptions.of(options), options.get("observed"), options.get("outage"))

    def options(self) -> dict[str, Any]:
        return {"observed": self.observed, "outage": self.outage, **asdict(self.read_options)}
