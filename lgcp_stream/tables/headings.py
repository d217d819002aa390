"""Find the columns that hold the position, and read what their headings say about it."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from lgcp_stream.choices import check_name
from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.wording import abridged

# Each role's usual headings, as `normalise_heading` spells them. One of an earlier pattern is
# preferred.
EVENT = "(lightning|flash|stroke|strike|event|group|point|decimal|gps|obs|cent(re|er)|centroid)*"
_SIDE = "(n|north|s|south|e|east|w|west)?"
_DEGREES = f"(dd|deg(rees?)?|rad(ians)?|wgs84)?{_SIDE}"
_LAT = "lat(itude?)?"
_LON = "(lon|long|lng|longitude?)"
_ROLES = {
    "lat": ("lat", "latitude", f"flash{_LAT}{_DEGREES}", f"{EVENT}{_SIDE}{_LAT}s?{_DEGREES}"),
    "lon": (
        "lon",
        "longitude|long|lng",
        f"flash{_LON}{_DEGREES}",
        f"{EVENT}{_SIDE}{_LON}s?{_DEGREES}",
    ),
    "x": ("x", "easting|xcoord(inate)?|pointx|xk?m"),
    "y": ("y", "northing|ycoord(inate)?|pointy|yk?m"),
    "wkt": ("geometry|wkt|geom|thegeom|wktgeom", "geo|.*geom(etry)?"),
    "lonlat": (f"{_LON}{_LAT}", "coord(inate)?s"),
    "latlon": (f"{_LAT}{_LON}",),
}
_DIRECTIONS = {  # the words for the positive one, and for the negative
    "lat": ({"n", "north", "nord", "norte"}, {"s", "south", "sud", "sul", "sur"}),
    "lon": ({"e", "east", "est", "este", "leste"}, {"w", "west", "oeste", "ouest"}),
}
_NEGATIVE = r"(?i)neg|minus|<\s*0|-\s*(ve|[)\]]|$)|(^|[(\[])\s*-(?!\d)"
POSITIONS = (("lat", "lon"), ("x", "y"), ("wkt",), ("lonlat",), ("latlon",))
POINT_ROLES = ("wkt", "lonlat", "latlon")  # one column holds both coordinates
_PAIR = r"""[\[(]?['" ]*[-+]?\d+\.?\d*['"]?[,; ]+['"]?[-+]?\d+\.?\d*['" ]*[\])]?"""
TIME_ROLES = ("time", "date", "year", "month", "day", "doy", "hour", "minute", "second")
_POINT = r'(?i)(SRID=\d+;)?(MULTI)?POINT\b.*\(|\{.*"coordinates"'
_EVENT_NOUNS = "(lightning|flash(es)?|strikes?|strokes?|events?|points?|cases?|cg|ic)"
_COUNTS = (
    f"(total|{_EVENT_NOUNS})*(counts?|total|freq(uency)?)|n|flashes|strikes"
    f"|(n|nb|no|num|number|count|total)(of)?{_EVENT_NOUNS}+"
)
_OTHER_TIME = (
    "rec(ei|v)|creat|updat|modif|process|ingest|insert|load|export|generat|publish|issue|print"
    r"|retriev|expir|edited|(\b|time|date)(file|end|stop|finish|sent)(s|ed|time|date|\b)"
)


@lru_cache(maxsize=10_000)
def normalise_heading(heading: str) -> str:
    """Return a heading in lower case, without bracketed units, spaces or punctuation."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_º]", "", heading).lower()


def words(heading: str) -> list[str]:
    """Split a heading into lower-case words, also where camelCase joins them."""
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def list_names(names: Sequence[str]) -> str:
    """Join some names for a message, which must stay short whatever a file holds."""
    return abridged(["".join(filter(str.isprintable, name[:30])) for name in names], 12)


def is_header(cells: Sequence[str], columns: Sequence[str] | None) -> bool:
    """Return whether a row's cells name a position."""
    found = {role for role in _ROLES if _candidates(role, cells)}
    found |= {
        role
        for role, heading in _heading_by_role(columns).items()
        if _columns_named(heading, cells)
    }
    return any(found >= set(position) for position in POSITIONS)


def chosen_columns(
    path: object, headings: Sequence[str], columns: Sequence[str] | None
) -> dict[str, list[int]]:
    """Return the index of each role's column in --columns, or none for a role left blank."""
    chosen = {}
    for role, heading in _heading_by_role(columns).items():
        check_name("name in --columns", role, [*_ROLES, *TIME_ROLES])
        chosen[role] = _columns_named(heading, headings)[:1] if heading else []
        if heading and not chosen[role]:
            raise InputError(f"{path} has no column {heading!r}: it has {list_names(headings)}.")
    return chosen


def position_columns(
    path: object,
    headings: Sequence[str],
    sample: Sequence[Sequence[str]],
    fixed: Mapping[str, int],
    chosen: Mapping[str, list[int]],
) -> dict[str, int]:
    """Return the columns of one kind of position. --columns overrides the format's `fixed` ones."""
    found = {
        role: [index for index in _candidates(role, headings) if [index] not in chosen.values()]
        for role in _ROLES
    }
    points = [k for k, cells in enumerate(sample) if any(re.match(_POINT, x) for x in cells[:3])]
    found["wkt"] = [k for k in found["wkt"] if k in points] or points or found["wkt"]
    # R's read.csv calls the row numbers X.
    if len(found["x"]) > 1:
        found["x"] = [k for k in found["x"] if not _is_row_number(sample[k])] or found["x"]
    # Only JSON's list is known to have the longitude first. Text from a web map has it second.
    found["lonlat"] = [
        k
        for k in found["lonlat"]
        if normalise_heading(headings[k]).startswith("l")
        or all(cell[0] == "[" for cell in sample[k])
    ]
    found |= {role: [index] for role, index in fixed.items()} | dict(chosen)
    complete = [names for names in POSITIONS if all(found[name] for name in names)]
    if not complete:
        _ask_about_pairs(path, headings, sample)
        raise InputError(
            f"{path} has no position: its columns are {list_names(headings)}. Say which they are "
            "with --columns lat=HEADING,lon=HEADING (or x=, y=). If it has no header, name every "
            "column in order, as --columns time,lat,lon."
        )
    position = max(complete, key=lambda names: (bool(chosen.keys() & names), names[0] in fixed))
    if unclear := [role for role in position if len(found[role]) > 1]:
        first, second = (headings[index] for index in found[unclear[0]][:2])
        choices = (
            ",".join(f"{role}={headings[found[role][k]]}" for role in unclear) for k in (0, 1)
        )
        raise AmbiguityError(
            f"{path} has two columns for {unclear[0]}: {first} and {second}. Choose with "
            + " or ".join(f"--columns {shlex.quote(choice)}" for choice in choices)
            + ", or rename one."
        )
    return {role: found[role][0] for role in position}


def _is_row_number(cells: Sequence[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    return len(numbers) == len(cells) and numbers == sorted(set(numbers))


def _ask_about_pairs(
    path: object, headings: Sequence[str], sample: Sequence[Sequence[str]]
) -> None:
    """Ask for the order of the coordinates, if a column holds two decimal numbers in each cell."""
    for heading, cells in zip(headings, sample, strict=False):
        if "." in "".join(cells) and all(re.fullmatch(_PAIR, cell) for cell in cells):
            raise AmbiguityError(
                f"{path} has pairs of numbers in {heading}, such as {cells[0][:40]!r}. If the "
                f"latitude is first, give --columns 'latlon={heading}'. If the longitude is, "
                f"give --columns 'lonlat={heading}'."
            )


def without_shared_letter(lat_label: str, lon_label: str) -> tuple[str, str]:
    """Drop a letter that both headings have, as in slat and slon. It cannot be a hemisphere."""
    lat_words, lon_words = (
        words(re.sub("(?i)l(at|on|ng)[a-z]{3,}|l(at|ong?|ng)", " ", label))
        for label in (lat_label, lon_label)
    )
    for letter in set(lat_words) & set(lon_words) & set("sw"):
        alone = rf"(?i)(?<![a-z]){letter}(?=l(at|on|ng)|[^a-z]|$)|(?<=lat|lon|lng|ong){letter}\b"
        lat_label = re.sub(alone, "", lat_label, count=1)
        lon_label = re.sub(alone, "", lon_label, count=1)
    return lat_label, lon_label


def degrees_per_unit(role: str, label: str) -> float:
    """Return the factor to degrees north or east, which is negative for south or west."""
    plus, minus = _DIRECTIONS[role]
    is_reversed = set()
    for clause in re.split("[,;/]", label.replace("'s", "").replace("\u2212", "-")):
        found_words = set(words(clause)) - {"degs", "lats", "latitudes"}
        found_words |= {re.sub("deg(rees?)?|l(at|ong?)(itude)?", "", word) for word in found_words}
        if bool(found_words & minus) != bool(found_words & plus):
            is_reversed.add(bool(found_words & minus) != bool(re.search(_NEGATIVE, clause)))
    in_radians = {"rad", "radian", "radians"} & set(re.findall("(?<!g)rad[a-z]*", label.lower()))
    return (-1 if is_reversed == {True} else 1) * (180 / math.pi if in_radians else 1)


def count_column(headings: Iterable[str]) -> str | None:
    """Return the first heading that says that a row stands for several events."""
    return next(
        (each for each in headings if re.fullmatch(_COUNTS, normalise_heading(str(each)))), None
    )


def names_another_time(text: str) -> bool:
    """Return whether text speaks of when rows were handled, or of when something ended."""
    return bool(re.search(_OTHER_TIME, " ".join(words(text))))


def _heading_by_role(columns: Sequence[str] | None) -> dict[str, str]:
    pairs = (item.partition("=") for item in columns or () if "=" in item)
    return {role.strip().lower(): heading.strip() for role, _, heading in pairs}


def _columns_named(heading: str, headings: Sequence[str]) -> list[int]:
    exact = [index for index, each in enumerate(headings) if each == heading]
    return exact or [k for k, each in enumerate(headings) if each.lower() == heading.lower()]


def _candidates(role: str, headings: Sequence[str]) -> list[int]:
    for pattern in _ROLES[role]:
        if indices := [
            k for k, each in enumerate(headings) if re.fullmatch(pattern, normalise_heading(each))
        ]:
            return indices
    return []
