"""A fit as text and as HTML."""

from html import escape
from typing import TYPE_CHECKING, Any

from lgcp_stream.names import COUNT_FAMILIES

if TYPE_CHECKING:
    from lgcp_stream.model.result import Fit


def as_text(fit: "Fit") -> str:
    heading, remarks = _around(fit)
    table = fit.summary().rename_axis(None).to_string(**_FORMAT)
    return "\n".join([heading, table, *remarks])


def as_html(fit: "Fit") -> str:
    heading, remarks = _around(fit)
    table = fit.summary().rename_axis(None).to_html(escape=True, border=0, **_FORMAT)
    below = "".join(f"<div><small>{escape(remark)}</small></div>" for remark in remarks)
    return f"<div><b>{escape(heading)}</b>{table}{below}</div>"


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


_FORMAT: dict[str, Any] = {"float_format": _number, "na_rep": ""}


def _around(fit: "Fit") -> tuple[str, list[str]]:
    data = fit._data
    size = " x ".join(f"{n:,}" for n in data.counts.shape)
    domain = f"{size} cells" if data.mesh is None else f"a mesh of {size} nodes"
    amount = f"{data.observed.sum():,} observations"
    if fit.family in COUNT_FAMILIES:
        amount = f"{data.counts.sum():,.0f} events"
    state = "converged" if fit.converged else "NOT CONVERGED"
    heading = f"{fit.family.capitalize()} fit by {fit.method} to {amount} on {domain}: {state}"
    remarks = ["Intervals are 95%."]
    if "range" in fit.parameters.index:
        remarks[0] += f" The range, where correlation is 0.5, is in {data.unit}."
    return heading, remarks + [f"Note: {note}." for note in fit.notes]
