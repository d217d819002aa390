"""What to do about rows that were left out, by the reason and by what their cells hold."""

import re
from collections.abc import Mapping

from lgcp_stream.tables.rows import SkippedRows

_EXCEL_DAYS = r"[1-7]\d{4}([.,]\d+)?"
_CLOCK_ALONE = r"\d{1,4}|\d{6}|\d\d?:\d\d(:\d\d\S*)?( ?[AP]M)?"


def remedy_for(skipped: SkippedRows, headings: Mapping[str, str]) -> str:
    """Return advice for the commonest reason, or "". `headings` are the columns used, by role."""
    reason = max(skipped.counts, key=lambda reason: skipped.counts[reason])
    cell = skipped.first_cell(reason).strip()
    if "time" in reason:
        return _time_remedy(cell, headings)
    if reason == "with lat out of range" and "lon" in headings:
        return (
            f"If the two are swapped, give --columns 'lat={headings['lon']},lon={headings['lat']}'."
            f" If they are not degrees, give --columns 'x={headings['lon']},y={headings['lat']}'."
        )
    if reason == "with no single point" and re.match(r"(?i)(multi)?polygon", cell):
        return "Give a table of points. A polygon can be given as --window or --region."
    if reason == "with no single point" and re.match(r"[\[(]?['\" ]*[-+]?\d", cell):
        heading = headings["position"]
        return f"For a pair, give --columns 'lonlat={heading}' or --columns 'latlon={heading}'."
    if reason == "with more cells than the header":
        return "Quote any cell that holds the delimiter, or name every column with --columns."
    if reason.startswith("with no number") and cell:
        return "Write it as a number, or choose another column with --columns."
    return ""


def _time_remedy(cell: str, headings: Mapping[str, str]) -> str:
    without_times = "To keep the rows without their times, give --columns time=."
    if re.fullmatch(_EXCEL_DAYS, cell):
        return "If these are a spreadsheet's days, give --time-format excel."
    if re.fullmatch(_CLOCK_ALONE, cell):
        return f"That is a time of day with no date. Add a column of dates. {without_times}"
    if not cell:
        return without_times
    if "date" in headings and re.fullmatch(r"\S+", cell):
        return f"To read the dates alone, give --columns 'date={headings['date']},time='."
    return f"Describe it with --time-format, in strftime's codes. {without_times}"
