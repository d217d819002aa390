"""Which columns may hold the time. It may be in one, or in a day's and a clock's."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from lgcp_stream.tables.formats.sheet import Sheet
from lgcp_stream.tables.headings import plain, words
from lgcp_stream.tables.times import looks
from lgcp_stream.tables.times.looks import CHOSEN, GUESSED, LIKELY, USUAL, Kinds

Places = Mapping[str, int]
_OF_A_CLOCK = "time$|clock|ofday|^(sec(ond)?s?|tod|ut|tid|tijd|zeit|dec(imal)?h(ou)?rs?)$"
_ON_THE_HOUR = r"(?i)(.*\d[T ]+)?\d\d?(h|:?00){0,2}(\.0+)? ?([a-z]*|[-+]\d\d:?\d\d)"


@dataclass(frozen=True)
class Source:
    """Places by role: a `whole` time, or a `date` or its parts with a `clock` or its parts.

    A clock that is one number has the role `digits`.
    """

    places: dict[str, int]
    rank: int

    @property
    def has_clock(self) -> bool:
        return bool({"whole", "clock", "digits", "hour"} & self.places.keys())


def time_sources(
    sheet: Sheet, chosen: Mapping[str, list[int]], taken: Collection[int]
) -> list[Source]:
    """The most likely first. `taken` are the places of the position."""
    picked = chosen.get("time")
    if picked == []:
        return [Source({"date": k}, CHOSEN) for k in chosen.get("date", ())]
    # A blank column holds no times, whatever its heading. A table with no rows has only headings.
    has_rows = any(sheet.sample)
    kinds = {
        k: looks.kind_of(sheet, k)
        for k, cells in enumerate(sheet.sample)
        if k not in taken and (cells or not has_rows or [k] in chosen.values())
    }
    ranks = {k: looks.rank_of(sheet, k) for k in kinds}
    ranks |= {k: CHOSEN for role in ("time", "date", "hour") for k in chosen.get(role, ())}
    parts = looks.named_parts(sheet, kinds) | {role: k for role in chosen for k in chosen[role]}
    parts = {role: k for role, k in parts.items() if chosen.get(role) != []}

    wholes = [
        Source({"whole": k}, ranks[k])
        for k, kind in kinds.items()
        if kind == "whole" or (kind == "count" and ranks[k] <= LIKELY)
    ]
    days = _days(sheet, kinds, ranks, parts, chosen)
    clocks = _clocks(sheet, kinds, ranks, parts)
    if any(whole.rank <= LIKELY for whole in wholes):  # a bare hour cannot tell against those
        clocks = [each for each in clocks if each.rank <= USUAL or "clock" in each.places]
    if not days and any(clock.rank <= USUAL for clock in clocks):  # the date has a clock as well
        days = [Source({"date": x.places["whole"]}, x.rank) for x in wholes if x.rank <= USUAL]
    joined = [
        Source(day.places | clock.places, min(day.rank, clock.rank))
        for day in days
        for clock in clocks
        if not {*day.places.values()} & {*clock.places.values()}
    ]
    sources = wholes + (joined or [day for day in days if day.rank <= LIKELY])
    if picked:
        sources = [each for each in wholes if picked == [*each.places.values()]] or [
            each for each in sources if picked[0] in each.places.values()
        ]
    elif any(each.rank == CHOSEN for each in sources):
        sources = [each for each in sources if each.rank == CHOSEN]
    if not sources:  # --time-format may yet make sense of it
        named = [(rank, k) for k, rank in ranks.items() if rank <= USUAL]
        sources = [Source({"whole": k}, rank) for rank, k in sorted(named)[:1]]
    extras = {role: parts[role] for role in ("zone", "half") if role in parts}
    sources.sort(key=lambda each: (not each.has_clock, each.rank))
    return [Source(x.places | _parts_apart(sheet, x, parts) | extras, x.rank) for x in sources]


def unused_clock(sheet: Sheet, source: Source, only_named: bool) -> int | None:
    """Beside dates alone: a column that is headed as a time, or could hold one."""
    taken = source.places.values()
    for k, heading in enumerate(() if source.has_clock else sheet.headings):
        if (
            k in taken
            or (only_named and not heading)
            or not re.search(r"\d", "".join(sheet.sample[k]))
        ):
            continue
        follows = k == max(taken) + 1
        if re.search(_OF_A_CLOCK, plain(heading)) or looks.could_be_clock(sheet, k, follows):
            return k
    return None


def _parts_apart(sheet: Sheet, source: Source, parts: Places) -> dict[str, int]:
    """The columns that go on where a clock ends with its hour, or with its minutes."""
    k = next((source.places[x] for x in ("whole", "clock", "digits") if x in source.places), None)
    if k is None:
        return {}
    rest = {x: parts[x] for x in ("minute", "second") if x in parts and x not in source.places}
    if "minute" in rest and all(map(_on_the_hour, sheet.sample[k])):
        name = plain(sheet.headings[rest["minute"]])
        names = set(map(plain, sheet.headings))
        # Alone, "min" may be a minimum and "minutes" a duration.
        placed = rest["minute"] == k + 1 and "max" not in names
        adds = any(re.search("[1-9]", cell) for j in rest.values() for cell in sheet.sample[j])
        if adds and (placed or "second" in rest or name not in ("min", "mins", "minutes")):
            return {f"{role}s apart": j for role, j in rest.items()}
    to_the_minute = all(re.search(r"(^|[T ])\d\d?:\d\d$", cell) for cell in sheet.sample[k])
    return {"seconds apart": k + 1} if to_the_minute and rest.get("second") == k + 1 else {}


def _on_the_hour(cell: str) -> bool:
    if count := re.fullmatch(r"(\d{9,19})(\.0*)?", cell):
        return int(count[1]) % 3600 == 0
    return bool(re.fullmatch(_ON_THE_HOUR, cell))


def _days(
    sheet: Sheet,
    kinds: Kinds,
    ranks: Mapping[int, int],
    parts: Places,
    chosen: Mapping[str, list[int]],
) -> list[Source]:
    if "date" in chosen:
        return [Source({"date": k}, CHOSEN) for k in chosen["date"] if kinds.get(k) != "whole"]
    days = [
        Source({"date": k}, ranks[k] if kind == "day" else LIKELY)
        for k, kind in kinds.items()
        # --time-format may make a date of what is not plainly one, such as Excel's numbers.
        if kind == "day" or (kind in ("digits", None) and "date" in words(sheet.label(k)))
    ]
    for roles in (("year", "month", "day"), ("year", "doy")):
        if set(roles) <= set(parts):
            has_clock = "hour" in parts or "clock" in kinds.values()
            rank = CHOSEN if chosen.keys() & roles else USUAL if has_clock else LIKELY
            days.append(Source({role: parts[role] for role in roles}, rank))
    return _surest(days)


def _clocks(sheet: Sheet, kinds: Kinds, ranks: Mapping[int, int], parts: Places) -> list[Source]:
    clocks = []
    for k, kind in kinds.items():
        dotted = kind == "day" and re.fullmatch(r"\d\d?\.\d\d\.\d\d", sheet.sample[k][0])
        is_date = re.search("date|day", re.sub("ofday", "", plain(sheet.headings[k])))
        if kind == "clock" or (not is_date and (dotted or (not kind and ranks[k] <= USUAL))):
            clocks.append(Source({"clock": k}, ranks[k]))
        elif kind == "digits" and k != parts.get("hour") and not is_date:
            likely = ranks[k] == LIKELY and looks.may_be_clock(sheet, k)
            places = {"digits": k} | ({"second": k + 1} if parts.get("second") == k + 1 else {})
            clocks += ([Source(places, ranks[k] + likely)]) if (ranks[k] <= USUAL or likely) else []
    if "hour" in parts:
        places = {"hour": parts["hour"]}
        for role in ("minute", "second"):
            if role not in parts:
                break
            places[role] = parts[role]
        else:
            places |= {role: k for role, k in parts.items() if role.endswith("second")}
        rank = min(ranks[parts["hour"]], USUAL if "minute" in parts else GUESSED)
        clocks.append(Source(places, rank))
    return _surest(clocks)


def _surest(sources: list[Source]) -> list[Source]:
    """Those with usual headings, or else those that come nearest to it."""
    best = min((each.rank for each in sources), default=CHOSEN)
    limit = best if best == CHOSEN else max(best, USUAL)
    return sorted((each for each in sources if each.rank <= limit), key=lambda each: each.rank)
