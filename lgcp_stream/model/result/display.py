"""A table between a heading and remarks, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from lgcp_stream.choices import COUNT_FAMILIES
from lgcp_stream.model.inputs.observations import Observations


def as_text(heading: str, table: pd.DataFrame, remarks: Sequence[str]) -> str:
    return "\n".join([heading, table.rename_axis(None).to_string(**_FORMAT), *remarks])


def as_html(heading: str, table: pd.DataFrame, remarks: Sequence[str]) -> str:
    rows = table.rename_axis(None).to_html(escape=True, border=0, **_FORMAT)
    below = "".join(f"<div><small>{escape(remark)}</small></div>" for remark in remarks)
    return f"<div><b>{escape(heading)}</b>{rows}{below}</div>"


def heading_of(data: Observations, method: str, family: str, converged: bool) -> str:
    size = " x ".join(f"{n:,}" for n in data.counts.shape)
    domain = f"{size} cells" if data.mesh is None else f"a mesh of {size} nodes"
    amount = f"{data.observed.sum():,} observations"
    if family in COUNT_FAMILIES:
        amount = f"{data.counts.sum():,.0f} events"
    state = "converged" if converged else "NOT CONVERGED"
    return f"{family.capitalize()} fit by {method} to {amount} on {domain}: {state}"


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


_FORMAT: dict[str, Any] = {"float_format": _number, "na_rep": ""}
