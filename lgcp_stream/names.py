"""Users' choices and their defaults. It imports nothing heavy, so that `--help` stays quick."""

from collections.abc import Collection
from difflib import get_close_matches

from lgcp_stream.errors import InputError

METHODS = ("slem", "ep", "slem-plain")
CATCH_UP_HOURS = 168
SECTORS = ("M1", "M2")
SATELLITES = ("east", "west", "G16", "G17", "G18", "G19")

_SUMMARIES = ("mean", "min", "max", "range")
# name -> (the series of six 10-minute values, its summary). The first two are the paper's choice.
CLOUD_COVARIATES = {
    "cloud_growth": ("differences", "mean"),
    "cloud_top": ("means", "min"),
    **{f"cloud_growth_{summary}": ("differences", summary) for summary in _SUMMARIES},
    **{f"cloud_top_{summary}": ("means", summary) for summary in _SUMMARIES},
}
COVARIATES = (*CLOUD_COVARIATES, "elevation")


def check_name(kind: str, name: str, choices: Collection[str]) -> None:
    if name not in choices:
        guess = "".join(
            f" Did you mean {close!r}?" for close in get_close_matches(name, choices, 1)
        )
        raise InputError(f"Unknown {kind} {name!r}.{guess} Choose from: {', '.join(choices)}.")
