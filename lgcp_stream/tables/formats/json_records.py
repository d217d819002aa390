"""JSON lines, JSON documents that hold records or columns, and GeoJSON points."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from lgcp_stream.errors import InputError
from lgcp_stream.tables.formats.sheet import BLOCK_ROWS, Block, Sheet, chosen_part
from lgcp_stream.tables.headings import is_header, listed
from lgcp_stream.tables.hints import Hints
from lgcp_stream.tables.problems import QuestionError

_MAX_CHARACTERS = 500_000_000  # of a document, which must be parsed whole
# Numbers stay as they are written, since a float cannot hold an epoch's nanoseconds.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode
_MAX_KEYS = 100  # an object with more holds the data
_DAMAGED = "\0"  # the key of a line that is not JSON, whose text stands in every column
Record = dict[str, str]


def is_json(text: str) -> bool:
    return bool(re.match(r'[\s\x1e]*(\{\s*["}]|\[\s*[\[{\]])', _bare(text[:10_000])))


def _bare(text: str) -> str:
    """Lines of comment, and a chat's code fence, are made blank."""
    return re.sub(r"(?m)^(//|#|```).*", "", text)


def json_sheet(first: str, read: Callable[[], str], hints: Hints) -> Sheet:
    """`read` gives the text that follows the `first`, some whole lines at a time."""
    texts = map(_bare, chain([first], iter(read, "")))
    lines = [line for line in _bare(first).split("\n", 10)[:10] if line.strip()]
    whole = sum(isinstance(_line(line), dict) for line in lines)
    opens = re.search(r"\[\s*$", "\n".join(lines), re.MULTILINE)  # a list with a record a line
    titles = ""
    if len(lines) > 1 and not (opens or lines[0].lstrip()[0] == "[") and 2 * whole >= len(lines):
        parts: Iterator[list[Record]] = (_of_lines(text, hints) for text in texts)
    else:
        document = _document(texts)
        records = _records(document, hints)
        titles = "\n".join(_about(document))
        starts = range(0, len(records), BLOCK_ROWS)
        parts = ([*map(_flat, records[start : start + BLOCK_ROWS])] for start in starts)
    head = next(parts, [])
    keys = [*dict.fromkeys(k for record in head for k in record if k != _DAMAGED)] or ["geometry"]

    def cells(record: Record) -> list[str]:
        return [record.get(key, record.get(_DAMAGED, "")) for key in keys]

    blocks = (Block.of_rows([*map(cells, part)], len(keys)) for part in chain([head], parts))
    roles = {"wkt": keys.index("geometry")} if "geometry" in keys else {}
    if re.search(r"(?m)^wkid: (4326|4269)$", titles) and {"x", "y"} <= {*keys}:  # Esri's degrees
        roles = {"lat": keys.index("y"), "lon": keys.index("x")}
    return Sheet(keys, blocks, titles=titles, roles=roles)


def _about(item: Any) -> Iterator[str]:
    """What a document says beside its lists, a line for each key."""
    for key, value in islice(item.items(), _MAX_KEYS) if isinstance(item, dict) else ():
        yield from [f"{key}: {value}"] if isinstance(value, str) else _about(value)


def _line(line: str) -> Any:
    try:
        return _decode(line.strip("\x1e \t").removesuffix(","))
    except ValueError:
        return None


def _of_lines(text: str, hints: Hints) -> list[Record]:
    """A line is a record, or a document of several. A damaged one is a row without a position."""
    records = []
    nested = None
    for line in text.removesuffix("\n").split("\n"):
        item = _line(line)
        if not isinstance(item, dict):
            records.append({_DAMAGED: f"not JSON: {line}"} if line.strip() else {})
            continue
        if nested is None:
            nested = not _is_located(item, hints) and any(_tables(item, "", hints))
        found = [row for _, rows in _tables(item, "", hints) for row in rows] if nested else [item]
        records += map(_flat, found)
    return records


def _document(texts: Iterator[str]) -> Any:
    parts = []
    size = 0
    for text in texts:
        parts.append(text)
        size = size + len(text)
        if size > _MAX_CHARACTERS:
            raise QuestionError(
                f"it is JSON of over {_MAX_CHARACTERS // 10**6} MB. Save it with a record a line"
            )
    try:
        return _decode("".join(parts).lstrip("\x1e"))
    except ValueError as error:
        raise InputError(f"it is damaged JSON ({error}). Download or save it again") from None


def _records(document: Any, hints: Hints) -> list[Any]:
    if tables := dict(_tables(document, "", hints)):
        return tables[chosen_part("list", tables, list(tables), hints.sheet)]
    if _is_located(document, hints):
        return [document]
    values = list(document.values()) if isinstance(document, dict) else [document]
    lists = [value for value in values if isinstance(value, list)]
    if lists and isinstance((longest := max(lists, key=len)) and longest[0], dict | list):
        return longest  # --columns may yet name its positions
    if lists and not any(lists):
        return []
    raise InputError(
        f"it is JSON with no list of records: its keys are {listed(list(_flat(document)))}. "
        "Give records with a latitude and a longitude, or GeoJSON points"
    )


def _tables(item: Any, name: str, hints: Hints) -> Iterator[tuple[str, list[Any]]]:
    """Yield the lists of records that have a position, by their path of keys, at any depth."""
    rows = _as_rows(item)
    if any(_is_located(row, hints) for row in rows[:20]):
        yield name, rows
    elif isinstance(item, dict):
        for key, value in item.items():
            yield from _tables(value, f"{name}.{key}".lstrip("."), hints)
    elif isinstance(item, list):
        joined: dict[str, list[Any]] = {}
        for parent in item:
            for path, children in _tables(parent, name, hints):
                joined.setdefault(path, []).extend(_inherit(parent, children))
        yield from joined.items()


def _inherit(parent: Any, children: list[Any]) -> list[Any]:
    """Give nested records those of their parent's plain values, such as a time, that they lack."""
    if not isinstance(parent, dict):
        return children
    shared = {key: value for key, value in parent.items() if isinstance(value, str)}
    return [shared | _flat(child) for child in children]


def _as_rows(item: Any) -> list[Any]:
    """From a list, or from the other shapes in which pandas and web services write a table."""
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


def _is_located(item: Any, hints: Hints) -> bool:
    return isinstance(item, dict) and is_header(list(_flat(item)), hints.columns)


def _flat(item: Any, into: Record | None = None, parent: str = "") -> Record:
    """Nested values go by their own keys, and by their parents' too if those are taken."""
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
        _flat(value, record, key)
    return record
