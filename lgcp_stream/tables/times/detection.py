"""Classify a column as a date, a time of day or a component, by its heading and its cells."""

import re
from collections import Counter
from collections.abc import Mapping

from lgcp_stream.tables.formats.sheet import Sheet
from lgcp_stream.tables.headings import EVENT, count_column, normalise_heading, words
from lgcp_stream.tables.times.epochs import epoch_named_in

ColumnKinds = Mapping[int, str | None]  # by place

# How surely a column is the time: the user chose it, its heading is a usual one, its heading has
# something of a time, or only its cells have.
CHOSEN = 0
USUAL = 3
LIKELY = 4
GUESSED = 6
_ZONE = r"(utc|gmt|local|z|[a-z]{1,3}t)?\d*"
_UNIT = "(iso|s|sec|seconds|ms|us|ns)?"
_HEADINGS = (  # in order of rank, from 1
    "time|date",
    f"{EVENT}{_ZONE}(date|(date)?time(stamp)?){_ZONE}{_UNIT}",
    f"starttime|timestart|startscan|scanstart|(epoch|unix)(time)?{_UNIT}|utc|hhmm(ss)?",
    f".*(time|date|since|utc|epoch|gps|tai93|mjd|ofday).*|.*day|sod|y+m+d+.*|{EVENT}(t|ts|dt)",
)
_PARTS = {
    "year": "years?|yrs?|yy(yy)?|a[nñ]o|ann[eé]e|jahr",
    "month": "months?|mon?|mth|mes|mois|monat",
    "day": "days?|dd|dy|dom|dayofmonth|d[ií]a|jour|tag",
    "doy": "doy|ddd|jjj|[jy]day|dayofyear|yearday|julian(day)?",
    "hour": "hours?|hrs?|hh|hourofday|heures?|h?ora|stunde",
    "minute": "minut[eo][sn]?|mins?|mi|mn",
    "second": "seconde?s?|secs?|sc|ss|segundos?|sekunden?",
    "millisecond": "ms|msecs?|milli(s|secs?|seconds?)?",
    "microsecond": "us|usecs?|micro(s|secs?|seconds?)?",
    "nanosecond": "ns|nsecs?|nano(s|secs?|seconds?)?",
}
_ZONE_HEADING = ".*timezone|tz|(utc|gmt|tz)off.*"
_ZONE_IF_CELLS_ARE = ".*(zon[ae]|tz|offset|fuso).*"
_ZONE_CELL = r"(UTC|GMT).*|Z|(?!WEST|EAST)[A-Z]{1,2}[SD]T|[A-Z]\w+/[A-Z][\w/]+|[-+][01]\d:\d\d"
_AFTER_COMPONENT = {  # a part, by the one before it and a heading that would not be enough alone
    "year (m|mm|mn)|day mm": "month",
    "month d": "day",
    "hour (m|mm|mnt|.*minut.*)": "minute",
    "minute (s|se|f?sec(frac)?|.*se[ck][ou]nd(?!ary).*)": "second",
}
_DATE = r"(\d{4}[-./: ]\d\d?[-./: ]\d\d?|\d\d?[-./]\d\d?[-./]\d\d(\d\d)?\.?|\d{4}[-/]\d{3}|\d{7,8}"
_DATE += r"|(\w+,? )?(\d+[-. ]*[a-z]{3,9}[-., ]*\d+|[a-z]{3,9}\.? \d+\w*,? \d{4}))"
_CLOCK = r"\d\d?[:h]\d\d?([:m]\d\d?([.,]\d+)?s?)?\s*([ap]\.?m\.?)?\s*[-+:\w/()]*"
DUMMY_DATE = "T|0 days |(1899-12-3[01]|1900-01-01|1970-01-01)[T ]"  # a date that is none
_MIDNIGHT = r"0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM"
_KINDS = {  # the first that fits
    "clock": f"({DUMMY_DATE})?{_CLOCK}",
    "day": rf"{_DATE}([T ]({_MIDNIGHT})(Z|[-+][:\d]+| UTC)?)?",
    "whole": rf".*\d\d.*[T\s,_:]\d\d?[:h]\d.*|\d{{8}}[T _]\d{{4}}.*|{_DATE}[T ]\d\d",
    "count": r"s?\d{9,}([.,]\d*)?|\d[.,]\d+e\+?\d+",
    "digits": r"\d{1,6}([.,]\d*)?",
    "half": r"[ap]\.?m\.?",
}
_HOUR = r"([01]?\d|2[0-3])"
_UNUSUAL_CLOCK = (  # 1805, 18-05-00, 1805Z, kl. 18.05, 18 Uhr, 6 pm
    rf"(?i)([a-z]+\.? |T)?{_HOUR}(([-:_ h']|[.,](?=\d\d\D))?[0-5]\d){{1,2}}([.,]\d+)? ?[a-z]{{0,4}}"
    rf"|{_HOUR}([.,]\d\d)? ?([ap]\.?m\.?|h|hrs?|uhr|z|utc?)|\D*{_HOUR}[:時时시]\d\d.*|P?T\d+H.*"
)
_QUANTITY = re.compile(
    "(object|f|u)?id|index|no|nr|num(ber)?|code|zip|year|yr|month|day|doy|week|age|val(ue)?|marks?"
    "|type|class|ka|peak|current|amp(litude)?|mag(nitude)?|energy|area|size|depth|height|width"
    "|length|alt(itude)?|elev(ation)?|dist(ance)?|duration|temp(erature)?|rain(fall)?|precip.*"
    "|speed|weight|err(or)?|mult(iplicity)?|sensors?|stations?|quality|[kcm]m|kg|deg(rees)?"
)


def kind_of(sheet: Sheet, index: int) -> str | None:
    """Return the kind of most of a column's cells. A column with any time of day is not one of
    dates.
    """
    counts = Counter(
        next((kind for kind, form in _KINDS.items() if re.fullmatch(form, cell[:80], re.I)), None)
        for cell in sheet.sample[index][:: 1 if rank_of(sheet, index) <= LIKELY else 8]
    )
    if counts["whole"]:
        counts["whole"] += counts.pop("day", 0)
    kind = counts.most_common(1)[0][0] if counts else None
    numeric = any(re.fullmatch(r"[-+.,\de]+", cell) for cell in sheet.sample[index][:3])
    if numeric and (epoch_named_in(sheet.label(index)) or "since" in sheet.label(index).lower()):
        return "digits" if "midnight" in sheet.label(index).lower() else "count"
    return kind


def rank_of(sheet: Sheet, index: int) -> int:
    """Return how surely a column's heading names the time. Lower is surer."""
    name = normalise_heading(sheet.headings[index])
    if " since " in sheet.units.get(index, "") and not re.fullmatch(_HEADINGS[1], name):
        return LIKELY
    return next((k for k, form in enumerate(_HEADINGS, 1) if re.fullmatch(form, name)), GUESSED)


def named_parts(sheet: Sheet, kinds: ColumnKinds) -> dict[str, int]:
    """Return the columns of the year, the hour and so on, of the `zone`, and of AM or
    PM as `half`.
    """
    names = {k: normalise_heading(sheet.headings[k]) for k in kinds}
    # As in start_year, start_month and so on.
    stems = (name.removesuffix("year") for name in names.values() if name.endswith("year"))
    stem = next((stem for stem in stems if f"{stem}month" in names.values()), "")
    names = {k: name.removeprefix(stem) for k, name in names.items()}
    parts: dict[str, int] = {}
    for k, name in names.items():
        before = next((role for role, index in parts.items() if index == k - 1), "")
        roles = [
            role
            for form, role in _AFTER_COMPONENT.items()
            if re.fullmatch(form, f"{before} {name}")
        ]
        roles += [
            role
            for role, form in _PARTS.items()
            if re.fullmatch(f"{EVENT}(utc|local)?({form})(utc|gmt|local|z|\\w\\w?[sd]t)?", name)
        ]
        roles += (["hour"]) if (name == "h" and names.get(k + 1) in ("m", "mm", "min")) else []
        roles += (["year"]) if (name == "y" and names.get(k + 1) == "m") else []
        cells = sheet.sample[k] if re.fullmatch(_ZONE_IF_CELLS_ARE, name) else ()
        zones = cells and all(re.fullmatch(_ZONE_CELL, cell) for cell in cells)
        roles += (["zone"]) if (zones or re.fullmatch(_ZONE_HEADING, name)) else []
        if kinds[k] == "half" or (roles and kinds[k] in ("digits", "count", None)):
            parts.setdefault("half" if kinds[k] == "half" else roles[0], k)
    days = sheet.sample[parts["day"]] if "day" in parts and "month" not in parts else ()
    if any(re.fullmatch(r"[4-9]\d|[1-3]\d\d", cell) for cell in days):
        parts.setdefault("doy", parts.pop("day"))
    return parts


def is_headed_as_clock(sheet: Sheet, index: int) -> bool:
    """Return whether digits are headed as a time, and are not small fractions such as a
    rise time.
    """
    label = sheet.label(index).lower()
    cells = sheet.sample[index]
    small = any(re.fullmatch(r"\d{1,3}[.,]\d*[1-9]\d*", cell) for cell in cells)
    said = re.search("hhmm|midnight|of.?day|^sod", label)
    return bool(said or (re.search("time|utc", label) and not small))


def could_be_time_of_day(sheet: Sheet, index: int, follows: bool) -> bool:
    """Return whether cells could be times of day.

    Almost any number can if it `follows` the date.
    """
    label = sheet.label(index)
    (cells, following) = (*sheet.sample[index : index + 2], ())[:2]
    if count_column([sheet.headings[index]]) or any(map(_QUANTITY.fullmatch, words(label))):
        return False
    with_minutes = [*map(":".join, zip(cells, following, strict=False))] if follows else []
    for texts in (cells, with_minutes if len(set(with_minutes)) > 3 else []):
        # A clock just after midnight may have lost its zeros.
        longer = [text for text in texts if not re.fullmatch(r"[0-5]?\d", text)]
        if longer and sum(bool(re.fullmatch(_UNUSUAL_CLOCK, x)) for x in longer) >= 0.9 * len(
            longer
        ):
            return True
    if not sheet.headings[index] or not all(
        re.fullmatch(r"\d{1,5}([.,]\d+)?", cell) for cell in cells
    ):
        return False
    numbers = [float(cell.replace(",", ".")) for cell in cells]
    most = max(numbers)
    whole = all(number.is_integer() for number in numbers)
    # Hours that reach the afternoon; or else any hours, a share of the day, or its seconds.
    return 12 < most <= 24 or (follows and (1440 < most <= 86_400 or (most <= 24 and not whole)))
