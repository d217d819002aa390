"""One HTML page about a store, which needs no other file and no network."""

import base64
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from lgcp_stream import __version__
from lgcp_stream.analysis.coefficients import coefficient_table
from lgcp_stream.analysis.exporting import output_file
from lgcp_stream.analysis.opening import covariates_in, settings_of
from lgcp_stream.analysis.plots.maps import hour_figure
from lgcp_stream.analysis.plots.series import plot_coefficients, plot_coverage
from lgcp_stream.analysis.plots.showing import unshown
from lgcp_stream.errors import InputError
from lgcp_stream.hours import label
from lgcp_stream.model.result.display import CAVEATS


@unshown()
def write_report(
    results: xr.Dataset,
    name: str,
    path: Path,
    maps: int,
    progress: Callable[[Any], Iterable[int]] = iter,
) -> None:
    """Series cover all of `results`, which may have gaps. The slider has its last `maps` fits."""
    fitted = results.isel(time=np.flatnonzero(np.isfinite(results["seconds"])))
    if not fitted.sizes["time"]:
        raise InputError(f"{name} has no fitted hour in that range. See `lgcp-stream status`.")
    with output_file(path) as draft:
        shown = fitted.isel(time=slice(-maps, None))
        scaled = shown[["counts", "intensity", *covariates_in(shown)]]
        low, high = (
            x.compute() for x in (scaled.fillna(np.inf).min(), scaled.fillna(-np.inf).max())
        )
        limits = {str(n): (float(low[n]), float(high[n])) for n in scaled if np.isfinite(high[n])}
        # In a nearly empty hour a few cells are very uncertain, and must not wash out all others.
        limits["log_intensity_sd"] = (
            0.0,
            1.1 * float(shown["log_intensity_sd"].max(["y", "x"]).compute().median()),
        )
        times, reasons = (
            results.indexes["time"],
            results[["status", "note"]].reset_coords(drop=True),
        )
        troubled = reasons.to_dataframe().query("status != 'ok'")
        loader = PackageLoader("lgcp_stream", "data")
        page = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
        text = page.get_template("report.html").render(
            name=name,
            version=__version__,
            settings=settings_of(results),
            caveat=CAVEATS.get(settings_of(results)["method"]),
            simulated=bool(results["simulated"].any()),
            first=label(times[0]),
            last=label(times[-1]),
            fitted=fitted.sizes["time"],
            span=int((times[-1] - times[0]).total_seconds() // 3600) + 1,
            flashes=int(fitted["flashes"].sum()),
            hours=[_hour(shown.isel(time=k), limits) for k in progress(range(shown.sizes["time"]))],
            busiest=int(np.argmax(shown["flashes"].to_numpy())),
            coefficients=_embedded(plot_coefficients(results)),
            coverage=_embedded(plot_coverage(results)),
            troubled=len(troubled),
            reasons=[(label(time), *row) for time, *row in troubled[-100:].itertuples()],
        )
        draft.write_text(text, "utf-8")


def _hour(hour: xr.Dataset, limits: Any) -> dict[str, Any]:
    def number(value: Any) -> str:
        return f"{float(value):.3g}" if np.isfinite(value) else "\u2013"

    rows = []
    for row in coefficient_table(hour).itertuples():
        units = hour[row.term].attrs.get("units", "unit") if row.term in hour else ""
        interval = f"{number(row.lower)} to {number(row.upper)}" if np.isfinite(row.lower) else ""
        rows.append((row.term + (units and f", per {units}"), number(row.estimate), interval))
    rows += [
        ("field's variance", number(hour["variance"]), ""),
        ("range, km", number(hour["range"]), ""),
    ]
    if np.isfinite(hour.get("dispersion", np.nan)):
        rows.append(("dispersion", number(hour["dispersion"]), ""))
    return {
        "time": np.datetime_as_string(hour["time"].to_numpy(), "m").item().replace("T", " "),
        "image": _embedded(hour_figure(hour, limits)),
        "rows": rows,
        "status": hour["status"].item(),
        "note": hour["note"].item(),
    }


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="webp", dpi=110, pil_kwargs={"quality": 90})
    return "data:image/webp;base64," + base64.b64encode(image.getvalue()).decode()
