"""Find the columns that may hold the time: one alone, or a date's and a time of day's."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from lgcp_stream.tables.formats.sheet import Sheet
from lgcp_stream.tables.headings import normalise_heading, words
from lgcp_stream.tables.times import detection
from lgcp_stream.tables.times.detection import CHOSEN, GUESSED, LIKELY, USUAL, ColumnKinds

ColumnIndices = Mapping[str, int]
_OF_A_CLOCK = "time$|clock|ofday|^(sec(ond)?s?|tod|ut|tid|tijd|zeit|dec(imal)?h(ou)?rs?)$"
_ON_THE_HOUR = r"(?i)(.*\d[T ]+)?\d\d?(h|:?00){0,2}(\.0+)? ?([a-z]*|[-+]\d\d:?\d\d)"


@dataclass(frozen=True)
class TimeColumns:
    """Column indices by role: a `whole` time, or a `date` with a `clock`, or their components.

    A time of day that is one number has the role `digits`. A lower `rank` is more certain.
    """

    indices: dict[str, int]
    rank: int

    @property
    def has_clock(self) -> bool:
        return bool({"whole", "clock", "digits", "hour"} & self.indices.keys())


def candidate_time_columns(
    sheet: Sheet, chosen: Mapping[str, list[int]], taken: Collection[int]
) -> list[TimeColumns]:
    """Return the ways to find the time, likeliest first. `taken` are the position's columns."""
    picked = chosen.get("time")
    if picked == []:
        return [TimeColumns({"date": k}, CHOSEN) for k in chosen.get("date", ())]
    # A blank column holds no times, whatever its heading. A table with no rows has only headings.
    has_rows = any(sheet.sample)
    kinds = {
        k: detection.kind_of(sheet, k)
        for k, cells in enumerate(sheet.sample)
        if k not in taken and (cells or not has_rows or [k] in chosen.values())
    }
    ranks = {k: detection.rank_of(sheet, k) for k in kinds}
    ranks |= {k: CHOSEN for role in ("time", "date", "hour") for k in chosen.get(role, ())}
    parts = detection.named_parts(sheet, kinds) | {role: k for role in chosen for k in chosen[role]}
    parts = {role: k for role, k in parts.items() if chosen.get(role) != []}

    datetimes = [
        TimeColumns({"whole": k}, ranks[k])
        for k, kind in kinds.items()
        if kind == "whole" or (kind == "count" and ranks[k] <= LIKELY)
    ]
    days = _date_candidates(sheet, kinds, ranks, parts, chosen)
    clocks = _clock_candidates(sheet, kinds, ranks, parts)
    if any(whole.rank <= LIKELY for whole in datetimes):  # a bare hour cannot tell against those
        clocks = [each for each in clocks if each.rank <= USUAL or "clock" in each.indices]
    if not days and any(clock.rank <= USUAL for clock in clocks):  # the date has a clock as well
        days = [
            TimeColumns({"date": x.indices["whole"]}, x.rank) for x in datetimes if x.rank <= USUAL
        ]
    joined = [
        TimeColumns(day.indices | clock.indices, min(day.rank, clock.rank))
        for day in days
        for clock in clocks
        if not {*day.indices.values()} & {*clock.indices.values()}
    ]
    sources = datetimes + (joined or [day for day in days if day.rank <= LIKELY])
    if picked:
        sources = [each for each in datetimes if picked == [*each.indices.values()]] or [
            each for each in sources if picked[0] in each.indices.values()
        ]
    elif any(each.rank == CHOSEN for each in sources):
        sources = [each for each in sources if each.rank == CHOSEN]
    if not sources:  # --time-format may yet make sense of it
        named = [(rank, k) for k, rank in ranks.items() if rank <= USUAL]
        sources = [TimeColumns({"whole": k}, rank) for rank, k in sorted(named)[:1]]
    extras = {role: parts[role] for role in ("zone", "half") if role in parts}
    sources.sort(key=lambda each: (not each.has_clock, each.rank))
    return [
        TimeColumns(x.indices | _separate_components(sheet, x, parts) | extras, x.rank)
        for x in sources
    ]


def unused_clock(sheet: Sheet, source: TimeColumns, only_named: bool) -> int | None:
    """Return a column that could be the time of day of dates that were read without one."""
    taken = source.indices.values()
    for k, heading in enumerate(() if source.has_clock else sheet.headings):
        if (
            k in taken
            or (only_named and not heading)
            or not re.search(r"\d", "".join(sheet.sample[k]))
        ):
            continue
        follows = k == max(taken) + 1
        if re.search(_OF_A_CLOCK, normalise_heading(heading)) or detection.could_be_time_of_day(
            sheet, k, follows
        ):
            return k
    return None


def _separate_components(sheet: Sheet, source: TimeColumns, parts: ColumnIndices) -> dict[str, int]:
    """Return the columns of minutes or seconds that continue a time which stops short of them."""
    k = next((source.indices[x] for x in ("whole", "clock", "digits") if x in source.indices), None)
    if k is None:
        return {}
    rest = {x: parts[x] for x in ("minute", "second") if x in parts and x not in source.indices}
    if "minute" in rest and all(map(_on_the_hour, sheet.sample[k])):
        name = normalise_heading(sheet.headings[rest["minute"]])
        names = set(map(normalise_heading, sheet.headings))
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


def _date_candidates(
    sheet: Sheet,
    kinds: ColumnKinds,
    ranks: Mapping[int, int],
    parts: ColumnIndices,
    chosen: Mapping[str, list[int]],
) -> list[TimeColumns]:
    if "date" in chosen:
        return [TimeColumns({"date": k}, CHOSEN) for k in chosen["date"] if kinds.get(k) != "whole"]
    days = [
        TimeColumns({"date": k}, ranks[k] if kind == "day" else LIKELY)
        for k, kind in kinds.items()
        # --time-format may make a date of what is not plainly one, such as Excel's numbers.
        if kind == "day" or (kind in ("digits", None) and "date" in words(sheet.label(k)))
    ]
    for roles in (("year", "month", "day"), ("year", "doy")):
        if set(roles) <= set(parts):
            has_clock = "hour" in parts or "clock" in kinds.values()
            rank = CHOSEN if chosen.keys() & roles else USUAL if has_clock else LIKELY
            days.append(TimeColumns({role: parts[role] for role in roles}, rank))
    return _best_ranked(days)


def _clock_candidates(
    sheet: Sheet, kinds: ColumnKinds, ranks: Mapping[int, int], parts: ColumnIndices
) -> list[TimeColumns]:
    clocks = []
    for k, kind in kinds.items():
        dotted = kind == "day" and re.fullmatch(r"\d\d?\.\d\d\.\d\d", sheet.sample[k][0])
        is_date = re.search("date|day", re.sub("ofday", "", normalise_heading(sheet.headings[k])))
        if kind == "clock" or (not is_date and (dotted or (not kind and ranks[k] <= USUAL))):
            clocks.append(TimeColumns({"clock": k}, ranks[k]))
        elif kind == "digits" and k != parts.get("hour") and not is_date:
            likely = ranks[k] == LIKELY and detection.is_headed_as_clock(sheet, k)
            indices = {"digits": k} | ({"second": k + 1} if parts.get("second") == k + 1 else {})
            clocks += (
                [TimeColumns(indices, ranks[k] + likely)] if ranks[k] <= USUAL or likely else []
            )
    if "hour" in parts:
        indices = {"hour": parts["hour"]}
        for role in ("minute", "second"):
            if role not in parts:
                break
            indices[role] = parts[role]
        else:
            indices |= {role: k for role, k in parts.items() if role.endswith("second")}
        rank = min(ranks[parts["hour"]], USUAL if "minute" in parts else GUESSED)
        clocks.append(TimeColumns(indices, rank))
    return _best_ranked(clocks)


def _best_ranked(sources: list[TimeColumns]) -> list[TimeColumns]:
    """Return the candidates with usual headings, or else those that come nearest to it."""
    best = min((each.rank for each in sources), default=CHOSEN)
    limit = best if best == CHOSEN else max(best, USUAL)
    return sorted((each for each in sources if each.rank <= limit), key=lambda each: each.rank)
