"""Categorical covariates, such as land cover, as indicators of their classes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from lgcp_stream.arrays import Floats

ClassNames = Mapping[float, str]  # by code; empty if the classes have no names
Recoding = Callable[[Floats, ClassNames], Floats]  # applied before any interpolation
MAX_CLASSES = 30
_READING = re.compile(r"(?:^|@)(class=.+|as=classes|as=numbers)$")


def split_reading(variable: str | None) -> tuple[str | None, str]:
    """Split a variable's name from a final class=A+B, as=classes or as=numbers."""
    found = _READING.search(variable or "")
    if not (variable and found):
        return variable, ""
    return variable[: found.start()] or None, found[1]


def class_name(code: float, names: ClassNames) -> str:
    """Return a class's name, or else its code as text."""
    return names.get(code, f"{code:.15g}")


@dataclass(frozen=True)
class Indicator:
    """1 where the class is one of these, given by name or by code, and 0 where it is another."""

    classes: tuple[str, ...]

    def __call__(self, codes: Floats, names: ClassNames) -> Floats:
        present = np.unique(codes[np.isfinite(codes)])
        wanted = [c for c in present if {class_name(c, names), f"{c:.15g}"} & set(self.classes)]
        return np.where(np.isfinite(codes), np.isin(codes, wanted), np.nan)


@dataclass(frozen=True, eq=False)
class ClassCollector:
    """Leaves the codes as they are, and keeps the names of the classes that pass through it."""

    names: dict[str, None] = field(default_factory=dict)

    def __call__(self, codes: Floats, names: ClassNames) -> Floats:
        for code in np.unique(codes[np.isfinite(codes)])[: MAX_CLASSES + 1]:
            self.names[class_name(code, names)] = None
        return codes


def as_numbers(codes: Floats, names: ClassNames) -> Floats:
    """Return the recoding of as=numbers, by which a user says that the values are no classes."""
    return codes


def looks_categorical(values: Floats) -> bool:
    """Return whether a field holds a few whole numbers with gaps between them, as codes have."""
    sample = values.ravel()[:: values.size // 10_000 + 1]
    distinct = np.unique(sample[np.isfinite(sample)])
    is_few = 3 <= len(distinct) <= min(20, sample.size / 10)
    is_regular = len(set(np.diff(distinct))) == 1
    return is_few and not is_regular and not (distinct % 1).any() and distinct[0] > 0
