"""What a GOES file's name says about it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

BAND = 13
GLM = "GLM-L2-LCFA"
# A scan that comes as several products is read from the earliest in this list.
ABI_PRODUCTS = ("ABI-L1b-Rad", "ABI-L2-CMIP", "ABI-L2-MCMIP")
ABI_FOLDERS = tuple(product + sector for product in ABI_PRODUCTS for sector in "MCF")

_NAME = re.compile(
    rf"(?P<product>{'|'.join((GLM, *ABI_PRODUCTS))})"
    r"(?:(?P<sector>M1|M2|C|F)-M\d(?:C(?P<band>\d\d))?)?"
    r"_(?P<satellite>G\d\d)_s(?P<start>\d{14})_e(?P<end>\d{14})_c(?P<created>\d{14})"
)


@dataclass(frozen=True)
class Granule:
    """One GLM file, or one ABI scan that holds band 13."""

    key: str  # where its source finds it
    size: int
    product: str
    satellite: str
    sector: str | None  # M1, M2, C (CONUS) or F (full disk); None for GLM
    start: datetime
    end: datetime
    created: str


def parse_name(name: str, key: str, size: int) -> Granule | None:
    """Parse a file's name. Return None for anything but a GLM file or a band 13 scan."""
    match = _NAME.search(name)
    if match is None or int(match["band"] or BAND) != BAND:
        return None
    try:
        start, end = _parse_stamp(match["start"]), _parse_stamp(match["end"])
    except ValueError:
        return None
    return Granule(
        key,
        size,
        match["product"],
        match["satellite"],
        match["sector"],
        start,
        end,
        match["created"],
    )


def has_goes_name(name: str) -> bool:
    return _NAME.search(name) is not None


def stamp(time: datetime) -> str:
    """Format a time as in file names: year, day of year, time of day and tenths of a second."""
    return f"{time:%Y%j%H%M%S}{time.microsecond // 100_000}"


def hour_folder(product_folder: str, hour: datetime) -> str:
    return f"{product_folder}/{hour:%Y/%j/%H}"


def deduplicate_granules(granules: Iterable[Granule]) -> list[Granule]:
    """Keep the newest file of the preferred product for each scan, in order of time."""
    preference = (GLM, *ABI_PRODUCTS)
    worst_first = sorted(
        granules, key=lambda g: (-preference.index(g.product), g.created, g.size, g.key)
    )
    chosen = {(g.satellite, g.sector, g.start): g for g in worst_first}
    return sorted(chosen.values(), key=lambda g: (g.start, g.sector or ""))


def _parse_stamp(text: str) -> datetime:
    """Parse a file name's time. `strptime` would take most of the time of a listing."""
    day = int(text[4:7])
    hour = int(text[7:9])
    minute = int(text[9:11])
    second = int(text[11:13])
    on_new_year = datetime(int(text[:4]), 1, 1, hour, minute, second, int(text[13]) * 100_000, UTC)
    return on_new_year + timedelta(days=day - 1)
