"""Layers from users' files, folders and patterns of names, and from objects in memory."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from glob import glob
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lgcp_stream.arrays import Floats
from lgcp_stream.choices import split_variable, suggestion
from lgcp_stream.covariates.classes import (
    MAX_CLASSES,
    ClassCollector,
    ClassNames,
    Indicator,
    Recoding,
    as_numbers,
    split_reading,
)
from lgcp_stream.covariates.formats.datasets import from_dataset
from lgcp_stream.covariates.formats.files import is_zarr, open_catalogue
from lgcp_stream.covariates.formats.tables import from_table
from lgcp_stream.covariates.layers import Catalogue, FunctionLayer, Layer, MosaicLayer, recoded
from lgcp_stream.covariates.provenance import Origin
from lgcp_stream.covariates.timing import Times
from lgcp_stream.errors import InputError
from lgcp_stream.hours import Period
from lgcp_stream.wording import abridged

_SIDECARS = (".idx", ".inv", ".xml", ".md5", ".ovr", ".prj", ".tfw", ".md")
_MAX_NAMES_SHOWN = 40
_MAX_FILES_WATCHED = 2000


@contextmanager
def open_layer(
    name: str, source: Any, warned: set[str] | None = None, recoding: Recoding | None = None
) -> Iterator[Layer]:
    """Open FILE or FILE:VARIABLE, a DataArray, a Dataset, a DataFrame or a function of (x, y).

    Without a variable, it opens the one called `name`, or the only one. Warnings in `warned` are
    not given again, and new ones are added to it.
    """
    is_file = isinstance(source, str | PathLike)
    file, variable = split_variable(str(source)) if is_file else (name, None)
    variable, reading = split_reading(variable)
    if reading.startswith("class="):
        recoding = Indicator(tuple(reading.removeprefix("class=").split("+")))
    elif reading == "as=numbers":
        recoding = as_numbers
    elif reading and not recoding:
        raise InputError(f"{source}: here {name} must be one map. Give FILE:class=CODE for each.")
    origin = Origin(file, set() if warned is None else warned)
    wanted = _LayerRequest(name, variable, recoding, origin)
    path = Path(file).expanduser()
    if isinstance(source, xr.DataArray | xr.Dataset):
        dataset = source.to_dataset(name=name) if isinstance(source, xr.DataArray) else source
        yield wanted.select_from(from_dataset(origin, dataset, name))[1]
    elif isinstance(source, pd.DataFrame):
        yield wanted.select_from(from_table(origin, source, name))[1]
    elif callable(source):
        yield FunctionLayer(source)
    elif not is_file:
        raise InputError(
            f"{name} is a {type(source).__name__}, which says nothing of where its values lie. "
            "Give a file, a DataArray with coordinates, a DataFrame or a function of x and y."
        )
    elif "%" in file and not path.exists():
        yield _TimePattern(wanted, str(path))
    elif (path.is_dir() and not is_zarr(path)) or ("*" in file and not path.exists()):
        paths = _matching_files(str(path))
        if not paths:
            raise InputError(f"There is no file in {file}. Check the path of {name}.")
        yield wanted.open_files(paths)
    else:
        with wanted.open_file(path) as (_, layer):
            yield layer


def open_terms(
    name: str, source: Any, mean_of: Callable[[Layer], float], stack: ExitStack
) -> tuple[dict[str, Layer], list[str]]:
    """Open a covariate as the model's terms, with notes. `stack` will close its files.

    A categorical covariate gets treatment coding: an indicator for each class but the commonest.
    `mean_of` gives a layer's mean over the window.
    """
    is_file = isinstance(source, str | PathLike)
    reading = split_reading(split_variable(str(source))[1])[1] if is_file else ""
    if reading != "as=classes":
        layer = stack.enter_context(open_layer(name, source))
        if reading or layer.class_names is None:
            return {name: layer}, []

    warned: set[str] = set()
    collector = ClassCollector()
    with open_layer(name, source, warned, collector) as layer:
        mean_of(layer)
    if len(collector.names) > MAX_CLASSES:
        raise InputError(
            f"{name} has over {MAX_CLASSES} classes. Group them, as FILE:class=41+42+43, or if "
            "its values are amounts, give FILE:as=numbers."
        )
    layers = {
        label: stack.enter_context(open_layer(name, source, warned, Indicator((label,))))
        for label in collector.names
    }
    shares = {label: mean_of(layer) for label, layer in layers.items()}
    present = [label for label in layers if shares[label] > 0]
    if not present:
        raise InputError(f"{name} has no value in the window. Give a file that covers it.")
    reference = max(present, key=lambda label: round(shares[label], 2))
    terms = {f"{name}_{label}": layers[label] for label in present if label != reference}
    return terms, [f"{name} holds classes: each slope is a log ratio to the class {reference}"]


def file_versions(source: str) -> tuple[tuple[Path, int], ...]:
    """Return a layer's files and modification times; none if they are too many or
    depend on a time.
    """
    paths = _matching_files(str(Path(split_variable(source)[0]).expanduser()))
    inner = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    files = list(islice(inner, _MAX_FILES_WATCHED))
    if len(files) == _MAX_FILES_WATCHED:
        return ()
    return tuple((file, file.stat().st_mtime_ns) for file in sorted(files))


@dataclass(frozen=True)
class _LayerRequest:
    """The variable that is wanted from a file."""

    name: str
    variable: str | None
    recoding: Recoding | None
    origin: Origin = field(compare=False)

    def select_from(self, catalogue: Catalogue) -> tuple[str, Layer]:
        """Choose the layer.

        What follows an @ in its name may be left out if only one then matches.
        """
        asked = self.variable or self.name
        names = list(catalogue)
        matches = [n for n in names if f"{n}@".lower().startswith(f"{asked}@".lower())]
        matches = [asked] if asked in names else matches
        found = matches or names
        if len(found) == 1 and (matches or not self.variable):
            return found[0], recoded(catalogue[found[0]](), self.recoding)
        if not names:
            raise InputError(
                f"{self.origin} must hold one grid or column of numbers; found none. "
                "A grid needs rows and columns, with latitude and longitude or y and x."
            )
        # Levels are listed for the variable that is meant, or for the only one.
        stems = list(dict.fromkeys(each.partition("@")[0] for each in found))
        shown = found if len(stems) == 1 else stems
        fault = (
            f"has no {asked}"
            if self.variable and not matches
            else "must hold one variable at one level"
        )
        raise InputError(
            f"{self.origin} {fault}; found {abridged(shown, _MAX_NAMES_SHOWN)}."
            f"{'' if matches else suggestion(asked, shown)} Choose one as {self.origin}:{shown[0]}."
            + (
                " After @ comes a level, a member, or a time with no readable date."
                if "@" in shown[0]
                else ""
            )
        )

    @contextmanager
    def open_file(self, path: Path) -> Iterator[tuple[str, Layer]]:
        with ExitStack() as stack:
            yield self.select_from(
                open_catalogue(self.origin, path, self.variable or self.name, stack)
            )

    def open_files(self, paths: list[Path], named_for_period: bool = False) -> Layer:
        contents = [_describe_file(self, path, path.stat().st_mtime_ns) for path in paths]
        names = {name for name, _ in contents}
        if len(names) > 1:
            raise InputError(
                f"{self.origin} has files of {' and '.join(sorted(names))}. Give a pattern, "
                "with *, that matches those of one variable."
            )
        parts = [replace(part, wanted=self) for _, part in contents]
        return MosaicLayer(self.origin, parts, named_for_period)


@lru_cache(maxsize=100_000)
def _describe_file(wanted: _LayerRequest, path: Path, modified: int) -> "tuple[str, _LazyLayer]":
    with wanted.open_file(path) as (name, layer):
        described = layer.times, layer.units, layer.period_ends, layer.class_names
        return name, _LazyLayer(wanted, path, *described)


@dataclass(frozen=True)
class _LazyLayer:
    """One of many files, which is open only while it is read."""

    wanted: _LayerRequest
    path: Path
    times: Times | None
    units: str | None
    period_ends: Times | None
    class_names: ClassNames | None

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        with self.wanted.open_file(self.path) as (_, layer):
            return layer.at(x, y, geographic, period)


@dataclass(frozen=True)
class _TimePattern:
    """A path with `strftime` codes. A time without its file has no values."""

    wanted: _LayerRequest
    pattern: str
    units: str | None = None
    times: Times = field(default_factory=lambda: np.empty(0, "datetime64[s]"))  # none known yet
    period_ends: None = None
    class_names: None = None

    def at(self, x: Floats, y: Floats, geographic: bool, period: Period | None = None) -> Floats:
        if period is None:
            raise InputError(
                f"{self.pattern} names a file for each time, and this fit has no time."
            )
        step = "min" if "%M" in self.pattern else "h"
        times = pd.date_range(
            pd.Timestamp(period[0]).floor(step), period[1], freq=step, inclusive="left"
        )
        names = times.strftime(self.pattern)
        matches = {name: _matching_files(name) for name in dict.fromkeys(names)}
        has_file = pd.Series([bool(matches[name]) for name in names])
        if not has_file.groupby(times.floor("h")).any().all():
            self.wanted.origin.warn("names no file for some or all of the hours wanted")
        paths = [path for found in matches.values() for path in found]
        if not paths:
            return np.full(x.shape, np.nan)
        is_exact = "%H" in self.pattern or "*" not in self.pattern
        return self.wanted.open_files(paths, is_exact).at(x, y, geographic, period)


def _matching_files(pattern: str) -> list[Path]:
    """Return the file of that name, those that match the pattern, or those in the folder."""
    path = Path(pattern)
    if path.is_file() or is_zarr(path):
        return [path]
    found = path.glob("[!.]*") if path.is_dir() else map(Path, glob(pattern))  # noqa: PTH207
    return sorted(p for p in found if is_zarr(p) or (p.is_file() and p.suffix not in _SIDECARS))
