"""What to compute for each hour, and from which data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from lgcp_stream.errors import InputError
from lgcp_stream.names import CLOUD_COVARIATES, COVARIATES, METHODS, SATELLITES, SECTORS, check_name

# Where the data lie may change from run to run. Every other setting changes the answers.
LOCATIONS = ("source", "flashes")
PATHS = (*LOCATIONS, "elevation")
LARGEST_SIZE = 1000
WIDEST_KM = 12_000


@dataclass(frozen=True)
class Settings:
    lat: float | None = None
    lon: float | None = None
    sector: str | None = None
    satellite: str = "east"
    size: int = 125
    cell_km: float = 8.0
    covariates: tuple[str, ...] = ("cloud_growth", "cloud_top", "elevation")
    elevation: str | None = None
    # Flags 3 and 5 mark the largest flashes, which were cut short. 1 marks events out of order.
    flash_quality: tuple[int, ...] = (0, 3, 5)
    method: str = "slem"
    source: str | None = None
    flashes: str | None = None

    def __post_init__(self) -> None:
        given = (self.lat is not None, self.lon is not None, self.sector is not None)
        if given not in ((True, True, False), (False, False, True)):
            raise InputError("A new store needs one region: either --lat and --lon, or --sector.")
        if self.size * self.cell_km > WIDEST_KM:
            raise InputError(
                f"{self.size} cells of {self.cell_km:g} km are wider than a satellite's view "
                f"({WIDEST_KM:,} km). Lower --size or --cell-km."
            )

    @property
    def cloud_covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self.covariates if name in CLOUD_COVARIATES)

    @property
    def needs_imagery(self) -> bool:
        return bool(self.cloud_covariates or self.sector)

    @property
    def needs_source(self) -> bool:
        return self.needs_imagery or self.flashes is None


def normalised(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check settings as a user or a file spells them, and give each its one canonical form."""
    values = {}
    for name, value in given.items():
        check_name("setting", name, [field.name for field in fields(Settings)])
        if value is not None:
            try:
                values[name] = _canonical(name, value)
            except InputError:
                raise
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} cannot be {value!r}. See `lgcp-stream backfill --help`."
                ) from None
    return values


def _canonical(name: str, value: Any) -> Any:
    match name:
        case "lat":
            return _within(name, float(value), -90, 90)
        case "lon":
            return round(math.remainder(_within(name, float(value), -360, 360), 360), 9)
        case "size":
            return int(_within(name, int(str(value)), 1, LARGEST_SIZE))
        case "cell_km":
            return _within(name, float(value), 0.5, 500)
        case "sector":
            return _chosen(name, value, SECTORS)
        case "satellite":
            return _chosen(name, value, SATELLITES)
        case "method":
            return _chosen(name, value, METHODS)
        case "covariates":
            names = [item for item in _listed(value) if item != "none"]
            return tuple(dict.fromkeys(_chosen("covariate", item, COVARIATES) for item in names))
        case "flash_quality":
            flags = _listed(value) or [""]
            return tuple(
                sorted({int(_chosen("quality flag", f, ("0", "1", "3", "5"))) for f in flags})
            )
        case _:
            return value if "://" in str(value) else str(Path(value).expanduser().resolve())


def _within(name: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}. It must lie between {low:g} and {high:g}.")
    return value


def _chosen(kind: str, value: Any, choices: tuple[str, ...]) -> str:
    name = {choice.lower(): choice for choice in choices}.get(str(value).lower(), str(value))
    check_name(kind, name, choices)
    return name


def _listed(value: Any) -> list[str]:
    items = value.split(",") if isinstance(value, str) else value
    return [text for item in items if (text := str(item).strip())]
