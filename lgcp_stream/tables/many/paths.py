"""The files that a path, a folder or a pattern stands for."""

import re
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from lgcp_stream.errors import InputError

Paths = str | PathLike[str] | Iterable[str | PathLike[str]]
_BESIDE_A_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".qmd")


def each_path(given: Paths) -> list[str]:
    """Return one path, or several, as a list of text."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    paths: list[object] = [*given] if is_several else [given]  # type: ignore[misc]
    if hasattr(given, "dims") or hasattr(given, "columns") or hasattr(given, "read"):
        paths = [given]
    for path in paths:
        if not isinstance(path, str | PathLike):
            raise InputError(
                f"A value of type {type(path).__name__} is not a path. "
                "Give the name of a table, or of a folder of tables."
            )
    if "" in paths:
        raise InputError("The path is empty. Give a table, or a folder of tables.")
    return [str(path) for path in paths]


def named(given: Paths) -> str:
    """For a message."""
    first, *rest = each_path(given) or ["nothing"]
    return first + (
        f" and {len(rest):,} more" if len(rest) > 1 else "".join(f" and {x}" for x in rest)
    )


def files_of(given: Paths) -> list[Path]:
    """In the order given, and else by name. A file that is named twice comes once."""
    files: dict[Path, Path] = {}
    for item in each_path(given):
        if "://" in item:
            raise InputError(f"{item} is a URL. Download it, and give its path.")
        found = _matches(Path(item).expanduser())
        if not found:
            raise InputError(f"Cannot read {item}: No such file or directory. Check the path.")
        within = [file for path in found for file in _files_in(path)]
        if not within:
            raise InputError(f"{item} holds no file. Give a table, or a folder of tables.")
        files |= {file.resolve(): file for file in within}

    if not files:
        raise InputError("The list of files is empty. Give a table, or a folder of tables.")
    shapes = {file.with_suffix("") for file in files if file.suffix.lower() == ".shp"}
    return [
        file
        for whole, file in files.items()
        if not (whole.suffix.lower() in _BESIDE_A_SHAPEFILE and whole.with_suffix("") in shapes)
    ]


def _matches(path: Path) -> list[Path]:
    """The part of a path that exists is no pattern, whatever characters it has."""
    if path.exists():
        return [path]
    folder = next((parent for parent in path.parents if parent.exists()), Path())
    pattern = re.sub(r"(^|/)\*\*(?=[^/])", r"\1**/*", path.relative_to(folder).as_posix())
    try:
        return _in_order(folder.glob(pattern))
    except ValueError:
        return []


def _files_in(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    elif not (path / "zarr.json").exists():  # a store may well lie beside its tables
        for entry in _in_order(path.iterdir()):
            if not (entry.is_symlink() and entry.resolve() in entry.absolute().parents):
                yield from _files_in(entry)


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """Without hidden files and Spark's markers. day9 comes before day10."""
    shown = (
        path for path in paths if not path.name.startswith((".", "_SUCCESS", "__MACOSX", "~$"))
    )
    return sorted(shown, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))
