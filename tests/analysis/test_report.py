import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot as plt
from PIL import Image

import lgcp_stream as lgcp
from lgcp_stream.analysis.report import map_layers, write_report
from lgcp_stream.cli import analysis_commands
from tests.support import NOON, REGION, backfill_here, write_storm

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
PROBE = """<script>addEventListener("load", async () => {
  const seen = [], slider = document.querySelector("input[type=range]");
  const wait = ms => new Promise(done => setTimeout(done, ms));
  const look = () => seen.push([document.querySelector("output").textContent,
    [...document.querySelectorAll(".frame")].filter(i => i.offsetHeight && i.src).map(i => i.alt)]);
  const press = id => document.getElementById(id).click();
  look();
  slider.value = 2; slider.dispatchEvent(new Event("input")); look();
  press("earlier"); look();
  press("play"); await wait(1250); look();
  press("play"); await wait(600); look();
  const fetched = performance.getEntriesByType("resource").length;
  const name = document.querySelector("h1").textContent;
  const found = JSON.stringify({seen, fetched, name, ran: "ran" in window});
  document.body.textContent = "PROBE" + encodeURIComponent(found);
})</script>"""


def browse(page, *options):
    offline = (
        "--disable-background-networking --disable-component-update --disable-sync --disable-quic"
    )
    command = [CHROMIUM, "--headless", "--disable-gpu", "--no-first-run", *offline.split(),
               "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={page}-profile",
               *["--no-sandbox"] * (os.geteuid() == 0), *options, page.as_uri()]  # fmt: skip
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_report_plays_in_a_browser_and_its_text_stays_text(fixed, tmp_path):
    page, hostile = tmp_path / "report.html", "</script><img src=x onerror='window.ran=1'>"
    results = lgcp.open_results(fixed, gaps=True)
    results["note"][:] = hostile
    write_report(results, hostile, page, maps=10)
    page.write_text(page.read_text() + PROBE)
    dom = browse(page, "--virtual-time-budget=5000", "--dump-dom")
    found = json.loads(unquote(re.search(r"PROBE(%[^<\s]*)", dom)[1]))
    times = ["2022-06-01 12:00", "2022-06-02 12:00", "2022-06-01 14:00", *["2022-06-01 12:00"] * 2]
    assert [(label, [alt[-16:] for alt in shown]) for label, shown in found.pop("seen")] == [
        (f"{time} UTC", [time]) for time in times
    ]
    assert found == {"fetched": 0, "name": hostile, "ran": False}


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_browser_puts_cells_where_matplotlib_does(fixed, tmp_path):
    hour = lgcp.open_results(fixed).isel(time=[0]).load()
    hour.counts[:] = 0
    hour.counts[0, 9, 2], hour.counts[0, 1, 10], hour.counts[0, 3, 1] = 10, 1, 3
    write_report(hour, "s", page := tmp_path / "r.html", maps=1)
    alone = """<style>body > :not(.hour), h3 {display: none} body {padding: 0; margin: 0}
    .maps {margin: 0; width: %dpx}</style>"""
    figure = lgcp.plot_hour(hour)
    figure.savefig(tmp_path / "drawn.png", dpi=100)
    page.write_text(page.read_text() + alone % (100 * figure.get_figwidth()))
    browse(page, "--window-size=1600,900", f"--screenshot={tmp_path / 'shown.png'}")
    drawn, shown = (
        np.asarray(Image.open(tmp_path / name).convert("RGB"), float)
        for name in ("drawn.png", "shown.png")
    )
    # The figure has a title, 40 pixels high. This is the map of flashes.
    drawn, shown = drawn[85:425, 65:405], shown[45:385, 65:405]
    coloured = (drawn.min(axis=2) < 100).mean()
    assert coloured > 0.02
    assert (abs(drawn - shown).max(axis=2) > 100).mean() < coloured / 4


def test_the_maps_are_the_same_when_their_hours_do_not_fit_in_memory(fixed, monkeypatch):
    results = lgcp.open_results(fixed, gaps=True).isel(time=[0, 0, 1, 0, 0])  # the third is missing
    results["forecast_probability"] = 0 * results.exposure
    results["time"] = pd.date_range("2022-06-01", periods=5, freq="h")
    whole = list(map_layers.layered_hours(results, None))
    monkeypatch.setattr(map_layers, "_MAX_CELLS", 12 * 12)
    for one, other in zip(whole, map_layers.layered_hours(results, None), strict=True):
        assert (one.title, *dict(one.layers)) == (other.title, *dict(other.layers))
    assert {hour.position: bool(hour.keys) for hour in whole} == {
        0: True,
        1: False,
        3: True,
        4: False,
    }


def test_the_commands_cut_a_region_and_leave_no_figure_open(fixed, tmp_path):
    def run(command, out, region="-100.1,34.9,-99.9,35.1"):
        arguments = ["--store", str(fixed), "--out", str(tmp_path / out), "--region", region]
        return CliRunner().invoke(command, arguments, catch_exceptions=False)

    before = plt.get_fignums()
    run(analysis_commands.report, "r.html")
    assert plt.get_fignums() == before
    assert "part of the grid" in (tmp_path / "r.html").read_text()
    run(analysis_commands.export, "r.tif")
    assert Image.open(tmp_path / "r.tif").size == (6, 6)
    with pytest.raises(lgcp.InputError, match="not series"):
        run(analysis_commands.export, "r.csv")
    with pytest.raises(lgcp.InputError, match="off the grid"):
        run(analysis_commands.report, "off.html", "0,0,1,1")
    assert not (tmp_path / "off.html").exists()


@pytest.mark.parametrize("method", ["slem", "laplace"])
def test_the_report_of_a_slem_store_warns_of_its_intervals(method, tmp_path):
    write_storm(tmp_path / "goes", NOON)
    settings = {"source": tmp_path / "goes", "covariates": "none", "method": method}
    backfill_here(tmp_path / "s.zarr", **REGION, **settings)
    write_report(lgcp.open_results(tmp_path / "s.zarr"), "s", tmp_path / "r.html", maps=1)
    assert ("too narrow" in (tmp_path / "r.html").read_text()) == (method == "slem")
