"""What to compute for each hour, and from which data."""

import math
import re
import zlib
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from lgcp_stream.choices import (
    CLOUD_COVARIATES,
    COUNT_FAMILIES,
    COVARIATES,
    DEFAULT_METHOD,
    DEFAULT_RELIEF,
    METHODS,
    RELIEFS,
    SATELLITES,
    SECTORS,
    SOLVERS,
    check_family,
    check_name,
    check_solver,
    named_files,
    split_variable,
)
from lgcp_stream.errors import InputError
from lgcp_stream.extent import grid_over, spelled
from lgcp_stream.goes.satellites import LONGITUDES
from lgcp_stream.grid import Grid
from lgcp_stream.hours import parse_span
from lgcp_stream.tables.hints import HINTS, Hints, checked_hint
from lgcp_stream.tables.many.paths import Paths, each_path

# Where the data lie, and how a table is read, may change from run to run. Every other setting
# changes the answers.
TABLE_OPTIONS = (*HINTS, "observed", "outage")
LOCATIONS = ("source", "flashes", *TABLE_OPTIONS)
SHIPPED_MODEL = "shipped"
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
    covariate: tuple[str, ...] = ()  # the user's own, as NAME=FILE
    elevation: str = DEFAULT_RELIEF  # one of RELIEFS, or a file
    # Flags 3 and 5 mark the largest flashes, which were cut short. 1 marks events out of order.
    flash_quality: tuple[int, ...] = (0, 3, 5)
    method: str = DEFAULT_METHOD
    solver: str | None = None
    family: str = "poisson"
    source: str | None = None
    flashes: str | tuple[str, ...] | None = None  # files, folders or patterns
    observed: tuple[str, ...] | None = None  # as START/END
    outage: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    timezone: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    region: str | None = None
    efficiency: str | None = None  # a file
    forecast: bool = True
    forecast_model: str | None = None  # a file, for the store to remember in place of its model

    def __post_init__(self) -> None:
        ways = [self.lat is not None, self.sector is not None, self.region is not None]
        if sum(ways) != 1 or (self.lat is None) != (self.lon is None):
            raise InputError(
                "A new store needs one region: either --lat and --lon, or --sector, or --region."
            )
        if self.region and self.size != Settings.size:
            raise InputError("--region sets the grid's size. Leave --size out; see --cell-km.")
        if self.region:
            grid_over(self.region, self.satellite_lon, self.cell_km)  # refuses one too large
        elif self.size * self.cell_km > WIDEST_KM:
            raise InputError(
                f"{self.size} cells of {self.cell_km:g} km are wider than a satellite's view "
                f"({WIDEST_KM:,} km). Lower --size or --cell-km."
            )
        if (self.observed or self.outage) and not self.flashes:
            raise InputError(
                "--observed and --outage describe a table. Give --flashes too, or leave them out: "
                "GLM files say what they observed."
            )
        check_family(self.method, self.family)
        check_solver(self.method, self.solver)

    @property
    def satellite_lon(self) -> float:
        """Where the chosen satellite stands when it is in service."""
        return LONGITUDES["west" if self.satellite in ("west", "G17", "G18") else "east"]

    @property
    def grid(self) -> Grid | None:
        """None for one that follows a sector."""
        if self.region:
            return grid_over(self.region, self.satellite_lon, self.cell_km)
        if self.lat is None or self.lon is None:
            return None
        return Grid(self.lat, self.lon, self.size, self.cell_km)

    def grid_about(self, lat: float, lon: float) -> Grid:
        """That of an hour with this centre."""
        return self.grid or Grid(lat, lon, self.size, self.cell_km)

    @property
    def own_covariates(self) -> dict[str, str]:
        return named_files(self.covariate)

    @property
    def built_in_covariates(self) -> tuple[str, ...]:
        """A user's own covariate takes the place of one with its name."""
        return tuple(name for name in self.covariates if name not in self.own_covariates)

    @property
    def all_covariates(self) -> tuple[str, ...]:
        return *self.built_in_covariates, *self.own_covariates

    @property
    def cloud_covariates(self) -> tuple[str, ...]:
        return tuple(name for name in self.built_in_covariates if name in CLOUD_COVARIATES)

    @property
    def needs_imagery(self) -> bool:
        return bool(self.cloud_covariates or self.sector)

    @property
    def needs_glm(self) -> bool:
        return self.flashes is None

    @property
    def hints(self) -> Hints:
        return Hints.of(asdict(self))


def table_name(flashes: Paths | None) -> str:
    """Short, and the same whenever the same paths are given. It is "" for no table."""
    paths = sorted(each_path(flashes or ()))
    return f"{Path(paths[0]).name} {zlib.crc32(ascii(paths).encode()):08x}" if paths else ""


def normalised(
    given: Mapping[str, Any], folder: Path | None = None, own: Collection[str] = ()
) -> dict[str, Any]:
    """Check settings as a user or a file spells them, and give each its one canonical form.

    Paths are relative to `folder`. `own` names the user's covariates, besides those given here.
    """
    values: dict[str, Any] = {}
    for name in sorted(given, key=lambda name: name != "covariate"):
        check_name("setting", name, [field.name for field in fields(Settings)])
        if (value := given[name]) is not None:
            try:
                known = {*own, *named_files(values.get("covariate", ()))}
                values[name] = _canonical(name, value, folder or Path(), known)
            except InputError:
                raise
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} cannot be {value!r}. See `lgcp-stream backfill --help`."
                ) from None
    return values


def _canonical(name: str, value: Any, folder: Path, own: Collection[str]) -> Any:
    match name:
        case "lat":
            return _within(name, _number(value), -90, 90)
        case "lon":
            return round(math.remainder(_within(name, _number(value), -360, 360), 360), 9)
        case "size":
            return int(_within(name, int(str(value).removesuffix(".0")), 1, LARGEST_SIZE))
        case "cell_km":
            return _within(name, _number(value), 0.5, 500)
        case "sector":
            return _chosen(name, value, SECTORS)
        case "region":
            return spelled(value)
        case "efficiency":
            return _layer("The efficiency", str(value), folder)
        case "forecast":
            return _chosen(name, value, ("true", "false")) == "true"
        case "forecast_model" if value == SHIPPED_MODEL:
            return value
        case "satellite":
            return _chosen(name, value, SATELLITES)
        case "method":
            return _chosen(name, value, METHODS)
        case "solver":
            return _chosen(name, value, SOLVERS)
        case "family":
            return _chosen(name, value, COUNT_FAMILIES)
        case "covariates":
            items = (item for item in _listed(value) if item.lower() != "none")
            names = (_chosen("covariate", item, (*COVARIATES, *own)) for item in items)
            return tuple(dict.fromkeys(name for name in names if name in COVARIATES))
        case "covariate":
            return tuple(_own(key, file, folder) for key, file in named_files(value).items())
        case "elevation" if str(value).lower() in RELIEFS:
            return str(value).lower()
        case "flash_quality":
            flags = _listed(value) or [""]
            return tuple(
                sorted({int(_chosen("quality flag", f, ("0", "1", "3", "5"))) for f in flags})
            )
        case "flashes":
            first, *others = dict.fromkeys(_location(path, folder) for path in each_path(value))
            return (first, *others) if others else first
        case "observed" | "outage":
            spans = (parse_span(f"--{name}", x) for x in _listed(value) if x.lower() != "none")
            return tuple(f"{start.isoformat()}/{end.isoformat()}" for start, end in sorted(spans))
        case _ if name in HINTS:
            return checked_hint(name, value)
        case _:
            return _location(value, folder)


def _own(name: str, source: str, folder: Path) -> str:
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
        raise InputError(f"{name!r} cannot name a stored covariate. Use letters, digits and _.")
    return f"{name}={_layer(f'Covariate {name}', source, folder)}"


def _layer(what: str, source: str, folder: Path) -> str:
    if "://" in source:
        raise InputError(f"{what} is at a URL. Download it, and give its path.")
    file, variable = split_variable(source)
    return _location(file, folder) + (f":{variable}" if variable else "")


def _location(value: Any, folder: Path) -> str:
    if not str(value).strip():
        raise ValueError
    return value if "://" in str(value) else str((folder / Path(value).expanduser()).resolve())


def _number(value: Any) -> float:
    """No setting is in the thousands, so a comma is a decimal mark."""
    return float(str(value).replace(",", ".").replace("\u2212", "-"))


def _within(name: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{name} is {value:g}. It must lie between {low:g} and {high:g}.")
    return value


def _chosen(kind: str, value: Any, choices: tuple[str, ...]) -> str:
    text = str(value).strip()
    name = {choice.lower(): choice for choice in choices}.get(text.lower(), text)
    check_name(kind, name, choices)
    return name


def _listed(value: Any) -> list[str]:
    items = value.split(",") if isinstance(value, str) else value
    return [text for item in items if (text := str(item).strip())]
