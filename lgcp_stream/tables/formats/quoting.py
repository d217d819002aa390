"""Repair lines of delimited text whose quotes do not enclose a cell."""

import csv
import io
import re

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
# R's write.csv leaves a column of sf points unquoted, so its comma would end the cell.
_R_POINT = re.compile(rf'"?\bc\(({_NUMBER}), ({_NUMBER})(?:, {_NUMBER})*\)"?')
_LINES_EXAMINED = 20


def replace_r_points(text: str) -> str:
    """Rewrite the points of R's sf package, such as c(-95.4, 29.8), as WKT."""
    return _R_POINT.sub(r'"POINT (\1 \2)"', text) if "c(" in text else text


def escape_stray_quotes(text: str, delimiter: str, width: int) -> str:
    """Escape each quote that would otherwise join whole rows into one cell.

    A quoted cell may run over several lines. But if those lines have `width` cells each, they are
    rows, and the quote is an ordinary character, as in GBIF's files, which use no quoting.
    """
    lines = text.split("\n")
    in_quoted_cell = False
    for number, line in enumerate(lines):
        if '"' not in line:
            continue
        if in_quoted_cell:
            in_quoted_cell = _ends_inside_quotes('"' + line, delimiter)
        elif _ends_inside_quotes(line, delimiter):
            following = lines[number + 1 : number + 1 + _LINES_EXAMINED]
            cells = _cells_despite_stray_quote(line, delimiter, width)
            in_quoted_cell = cells is None or not _are_rows(following, delimiter, width)
            if cells is not None and not in_quoted_cell:
                lines[number] = _join(cells, delimiter)
        elif delimiter == "\t" and len(_split(line, delimiter)) < width == line.count("\t") + 1:
            lines[number] = _join(line.split("\t"), delimiter)
    return "\n".join(lines)


def _are_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Return whether most of the lines up to the next unmatched quote are whole rows."""
    is_whole = []
    for line in filter(str.strip, lines):
        if line.count('"') % 2:
            is_whole.append(_cells_despite_stray_quote(line, delimiter, width) is not None)
            break
        is_whole.append(len(_split(line, delimiter)) == width)
    return not is_whole or 2 * sum(is_whole) > len(is_whole)


def _cells_despite_stray_quote(line: str, delimiter: str, width: int) -> list[str] | None:
    """Return the `width` cells of a line if all its quotes, or one of them, are plain text."""
    if line.count(delimiter) + 1 == width:
        return [re.sub(r'^"([^"]*)"$', r"\1", cell) for cell in line.split(delimiter)]
    for quote in re.finditer('"', line):
        masked = f"{line[: quote.start()]}\ue000{line[quote.end() :]}"
        cells = _split(masked, delimiter)
        if len(cells) == width and not _ends_inside_quotes(masked, delimiter):
            return [cell.replace("\ue000", '"') for cell in cells]
    return None


def _ends_inside_quotes(line: str, delimiter: str) -> bool:
    return _split(line + "\n", delimiter)[-1].endswith("\n")


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _join(cells: list[str], delimiter: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="").writerow(cells)
    return line.getvalue()
