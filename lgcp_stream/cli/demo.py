"""The demo: simulated GOES files through the ordinary backfill, checked against their truth."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from lgcp_stream.analysis.opening import open_results
from lgcp_stream.analysis.plots.recovery import plot_recovery
from lgcp_stream.flows.prefect_flows import backfill
from lgcp_stream.hours import HOUR
from lgcp_stream.simulate.archive import COEFFICIENTS, simulate_archive

START = datetime(2022, 6, 1, 20, tzinfo=UTC)
HOURS = 4


def run_demo(out: Path, wait_for_prefect: Callable[[], None] = lambda: None) -> None:
    archive = out / "simulated-goes"
    store = out / "simulated.zarr"
    picture = out / "demo.png"
    print(f"Simulating {HOURS} hours of storms as GLM and ABI files in {archive}")
    truth = simulate_archive(archive, START, HOURS)
    print(f"Backfilling {store}, following sector M1")
    wait_for_prefect()
    backfill(store, START, START + HOURS * HOUR, {"sector": "M1", "source": str(archive)})

    results = open_results(store).sel(time=truth["time"])
    print("\nCoefficients of the simulated hours: estimate (standard error)")
    print(
        f"{'':14}{'true':>6}"
        + "".join(f"{hour:%H:%M UTC}".rjust(15) for hour in results.indexes["time"])
    )
    for term, true in COEFFICIENTS.items():
        of_term = results.sel(term=term)
        pairs = zip(of_term["coefficient"].values, of_term["coefficient_se"].values, strict=True)
        print(f"{term:14}{true:6.2f}" + "".join(f"{value:8.2f} ({se:.2f})" for value, se in pairs))
    plot_recovery(results, truth).savefig(picture, dpi=110)
    print(f"\nPicture: {picture}\nResults: lgcp_stream.open_results({str(store)!r})")
