"""A pooled slope as a rate ratio, and in words that a reader can quote."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lgcp_stream.analysis.opening import settings_of
from lgcp_stream.analysis.pooling.random_effects import BRIEF_HOURS
from lgcp_stream.choices import CAVEATS, CLOUD_COVARIATES
from lgcp_stream.errors import InputError
from lgcp_stream.wording import plural

_FORTNIGHT = 14 * 24
_SUBJECTS = {"cloud_top": "cloud tops are", "elevation": "the ground is"}


@dataclass(frozen=True)
class Step:
    """The difference in a covariate for which its rate ratio is given."""

    size: float
    units: str
    words: str


def step_of(results: xr.Dataset, term: str, size: float | None) -> Step:
    """Return the step: by default 10 K colder, 100 m higher, or a power of ten near the covariate's
    sd.
    """
    units = str(results[term].attrs.get("units") or "") if term in results else ""
    directions = ("lower", "higher")
    usual = None
    if term in CLOUD_COVARIATES:
        series, summary = CLOUD_COVARIATES[term]
        units = "K"
        usual = -1.0
        if summary == "range":
            usual = 1.0
        elif series == "means":
            directions = ("colder", "warmer")
            usual = -10.0
    elif term == "elevation":
        units = "m"
        usual = 100.0
    if size is None:
        size = usual or _round_deviation(results, term)
    elif not (isinstance(size, int | float | np.number) and np.isfinite(size) and size):
        raise InputError(f"The step of {term} is {size!r}. Give a number other than 0.")
    amount = f"{abs(size):g}" if units in ("", "1") else f"{abs(size):g} {units}"
    subject = _SUBJECTS.get(term, f"{term} is")
    return Step(float(size), units, f"{subject} {amount} {directions[int(size > 0)]}")


def _round_deviation(results: xr.Dataset, term: str) -> float:
    if "covariate_scale" not in results:
        return 1.0
    scales = results["covariate_scale"].sel(term=term).to_numpy()
    scales = scales[scales > 0]
    return 10.0 ** math.floor(math.log10(2 * np.median(scales))) if scales.size else 1.0


def method_caveat(results: xr.Dataset) -> str:
    """Return the caveat of the store's method, or nothing."""
    return CAVEATS.get(settings_of(results)["method"], "") if "settings" in results.attrs else ""


def note(row: Any, units: str, caveat: str) -> str:
    """Return the caveats of one row."""
    notes = []
    if not (row.hours or row.prior_only or row.unconverged):
        notes.append("no fit has a slope: there was too little lightning, or no such covariate")
    elif row.span < BRIEF_HOURS:
        notes.append(f"the interval is for {'these hours' if row.hours > 1 else 'this hour'} alone")
    elif row.span < _FORTNIGHT:
        notes.append("the hours span under two weeks, and other weather may give other slopes")
    if row.unconverged:
        notes.append(f"left out: {plural(row.unconverged, 'fit')} that did not converge")
    if row.prior_only:
        notes.append(prior_only_note(row.prior_only))
    if row.unadjusted:
        notes.append(f"{plural(row.unadjusted, 'fit')} had no data for another covariate")
    if row.hours and row.precise_excess:
        notes.append(
            f"the more precise fits, which weigh more, have slopes {abs(row.precise_excess):.2g} "
            f"per {units or 'unit'} {'above' if row.precise_excess > 0 else 'below'} the others'"
        )
    return "; ".join([*notes, caveat] if caveat and row.hours else notes)


def prior_only_note(count: int) -> str:
    """Say that slopes were left out for complete separation, and what that does to the mean."""
    return (
        f"left out: {plural(count, 'slope')} whose size is only the prior's, as when every flash "
        "lies at one end of the covariate's range. The mean is that of the other fits"
    )


def summary(row: Any, step: Step, level: float, simulated: bool) -> str:
    """Put one row into a sentence."""
    remark = f" Note: {row.note}." if row.note else ""
    if not row.hours:
        return f"Nothing can be said of {row.term}.{remark}"
    ratio, interval = _ratios(row)
    unclear = ", so no clear association" if row.lower <= 0 <= row.upper else ""
    hours = plural(row.hours, "simulated hour" if simulated else "hour")
    return (
        f"Where {step.words} and any other covariates are equal, the flash rate is {ratio} times "
        f"as high ({100 * level:g}% interval {interval}{unclear}), "
        f"on average over {hours}{f' and {row.tiles} tiles' * (row.tiles > 1)}.{remark}"
    )


def headline(row: Any, step: Step) -> str:
    """Put one row into a few words, for a plot's title."""
    ratio, interval = _ratios(row)
    return f"Where {step.words}, the flash rate is {ratio} times as high ({interval})"


def _ratios(row: Any) -> tuple[str, str]:
    """Format a rate ratio and its interval, with enough decimals to tell the ends apart."""
    low, high = row.ratio_lower, row.ratio_upper
    digits = max(2, -math.floor(math.log10((high - low) / 4))) if 0 < high - low < math.inf else 2
    ratio, low, high = (
        f"{x:.{digits}f}" if 0.1 <= x < 10 else f"{x:.3g}" for x in (row.rate_ratio, low, high)
    )
    return ratio, f"{low} to {high}"
