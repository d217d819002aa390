"""JSON lines, JSON documents that hold records or columns, and GeoJSON points."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from lgcp_stream.errors import InputError
from lgcp_stream.tables.errors import AmbiguityError
from lgcp_stream.tables.formats.sheet import BLOCK_ROWS, Block, Sheet, choose_table
from lgcp_stream.tables.headings import is_header, list_names
from lgcp_stream.tables.options import ReadOptions

_MAX_CHARACTERS = 500_000_000  # of a document, which must be parsed whole
# Numbers stay as they are written, since a float cannot hold an epoch's nanoseconds.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode
_MAX_KEYS = 100  # an object with more holds the data
_DAMAGED = "\0"  # the key of a line that is not JSON, whose text stands in every column
Record = dict[str, str]


def is_json(text: str) -> bool:
    """Return whether text begins as JSON does."""
    return bool(re.match(r'[\s\x1e]*(\{\s*["}]|\[\s*[\[{\]])', _without_comments(text[:10_000])))


def _without_comments(text: str) -> str:
    """Blank the lines of comment, and a Markdown code fence."""
    return re.sub(r"(?m)^(//|#|```).*", "", text)


def json_sheet(first: str, read: Callable[[], str], options: ReadOptions) -> Sheet:
    """Open JSON. `read` returns the text after `first`, some whole lines at a time."""
    texts = map(_without_comments, chain([first], iter(read, "")))
    lines = [line for line in _without_comments(first).split("\n", 10)[:10] if line.strip()]
    whole = sum(isinstance(_parse_line(line), dict) for line in lines)
    opens = re.search(r"\[\s*$", "\n".join(lines), re.MULTILINE)  # a list with a record a line
    titles = ""
    if len(lines) > 1 and not (opens or lines[0].lstrip()[0] == "[") and 2 * whole >= len(lines):
        parts: Iterator[list[Record]] = (_records_from_lines(text, options) for text in texts)
    else:
        document = _parse_document(texts)
        records = _choose_records(document, options)
        titles = "\n".join(_metadata_lines(document))
        starts = range(0, len(records), BLOCK_ROWS)
        parts = ([*map(_flatten, records[start : start + BLOCK_ROWS])] for start in starts)
    head = next(parts, [])
    keys = [*dict.fromkeys(k for record in head for k in record if k != _DAMAGED)] or ["geometry"]

    def cells(record: Record) -> list[str]:
        return [record.get(key, record.get(_DAMAGED, "")) for key in keys]

    blocks = (Block.of_rows([*map(cells, part)], len(keys)) for part in chain([head], parts))
    roles = {"wkt": keys.index("geometry")} if "geometry" in keys else {}
    if re.search(r"(?m)^wkid: (4326|4269)$", titles) and {"x", "y"} <= {*keys}:  # Esri's degrees
        roles = {"lat": keys.index("y"), "lon": keys.index("x")}
    return Sheet(keys, blocks, titles=titles, roles=roles)


def _metadata_lines(item: Any) -> Iterator[str]:
    """Yield a line for each value that a document has beside its lists."""
    for key, value in islice(item.items(), _MAX_KEYS) if isinstance(item, dict) else ():
        yield from [f"{key}: {value}"] if isinstance(value, str) else _metadata_lines(value)


def _parse_line(line: str) -> Any:
    try:
        return _decode(line.strip("\x1e \t").removesuffix(","))
    except ValueError:
        return None


def _records_from_lines(text: str, options: ReadOptions) -> list[Record]:
    """Parse JSON lines, each a record or a document. A damaged line is a row with no position."""
    records = []
    nested = None
    for line in text.removesuffix("\n").split("\n"):
        item = _parse_line(line)
        if not isinstance(item, dict):
            records.append({_DAMAGED: f"not JSON: {line}"} if line.strip() else {})
            continue
        if nested is None:
            nested = not _has_position(item, options) and any(_find_tables(item, "", options))
        found = (
            [row for _, rows in _find_tables(item, "", options) for row in rows]
            if nested
            else [item]
        )
        records += map(_flatten, found)
    return records


def _parse_document(texts: Iterator[str]) -> Any:
    parts = []
    size = 0
    for text in texts:
        parts.append(text)
        size = size + len(text)
        if size > _MAX_CHARACTERS:
            raise AmbiguityError(
                f"it is JSON of over {_MAX_CHARACTERS // 10**6} MB. Save it with a record a line"
            )
    try:
        return _decode("".join(parts).lstrip("\x1e"))
    except ValueError as error:
        raise InputError(f"it is damaged JSON ({error}). Download or save it again") from None


def _choose_records(document: Any, options: ReadOptions) -> list[Any]:
    if tables := dict(_find_tables(document, "", options)):
        return tables[choose_table("list", tables, list(tables), options.sheet)]
    if _has_position(document, options):
        return [document]
    values = list(document.values()) if isinstance(document, dict) else [document]
    lists = [value for value in values if isinstance(value, list)]
    if lists and isinstance((longest := max(lists, key=len)) and longest[0], dict | list):
        return longest  # --columns may yet name its positions
    if lists and not any(lists):
        return []
    raise InputError(
        f"it is JSON with no list of records: its keys are {list_names(list(_flatten(document)))}. "
        "Give records with a latitude and a longitude, or GeoJSON points"
    )


def _find_tables(item: Any, name: str, options: ReadOptions) -> Iterator[tuple[str, list[Any]]]:
    """Yield the lists of records that have a position, by their path of keys, at any depth."""
    rows = _as_rows(item)
    if any(_has_position(row, options) for row in rows[:20]):
        yield name, rows
    elif isinstance(item, dict):
        for key, value in item.items():
            yield from _find_tables(value, f"{name}.{key}".lstrip("."), options)
    elif isinstance(item, list):
        joined: dict[str, list[Any]] = {}
        for parent in item:
            for path, children in _find_tables(parent, name, options):
                joined.setdefault(path, []).extend(_inherit(parent, children))
        yield from joined.items()


def _inherit(parent: Any, children: list[Any]) -> list[Any]:
    """Give nested records those of their parent's plain values, such as a time, that they lack."""
    if not isinstance(parent, dict):
        return children
    shared = {key: value for key, value in parent.items() if isinstance(value, str)}
    return [shared | _flatten(child) for child in children]


def _as_rows(item: Any) -> list[Any]:
    """Return records from a list, or from the other shapes in which pandas writes a table."""
    if not isinstance(item, dict):
        return item if isinstance(item, list) else []
    names = item.get("columns")
    data = item.get("data")
    if isinstance(names, list) and isinstance(data, list) and all(type(r) is list for r in data):
        return [dict(zip(map(str, names), row, strict=False)) for row in data]
    values = list(item.values())
    if len(values) > 1 and all(type(value) is list for value in values):
        if len(set(map(len, values))) > 1 or any(type(cell) is dict for cell in values[0]):
            return []
        return [dict(zip(item, row, strict=True)) for row in zip(*values, strict=True)]
    if len(values) > 1 and all(type(v) is dict and v.keys() == values[0].keys() for v in values):
        if all(key.isdigit() for key in values[0]):
            return [{name: item[name][key] for name in item} for key in values[0]]
        return values if all(key.isdigit() for key in item) else []
    return []


def _has_position(item: Any, options: ReadOptions) -> bool:
    return isinstance(item, dict) and is_header(list(_flatten(item)), options.columns)


def _flatten(item: Any, into: Record | None = None, parent: str = "") -> Record:
    """Flatten a record. A nested key gets its parent's as a prefix only if it is taken."""
    record: Record = {} if into is None else into
    if not isinstance(item, dict):
        item = dict(enumerate(item if isinstance(item, list) else [item]))
    if "coordinates" in item and "type" in item:
        record["geometry"] = json.dumps({key: item[key] for key in ("type", "coordinates")})
        return record
    nested = []
    for key, value in item.items():
        if isinstance(value, dict):
            nested.append((key, value))
        elif value is not None and (key, value) != ("type", "Feature"):
            record[f"{parent}.{key}" if key in record else str(key)] = str(value)
    for key, value in nested:
        _flatten(value, record, key)
    return record
