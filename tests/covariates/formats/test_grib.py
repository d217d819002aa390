"""Invented GRIB files, which GDAL writes."""

import gzip

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from lgcp_stream import InputError, InputWarning
from lgcp_stream.covariates.layer_files import open_layer
from tests.covariates.planes import GRID, cape, excess, in_degrees

pytestmark = pytest.mark.filterwarnings("error::lgcp_stream.InputWarning")
PLANE = in_degrees().to_numpy()


def message(
    values,
    element="7 6",
    run=12,
    lead=0,
    level="1 0 0",
    discipline=0,
    west=-102.05,
    period="",
    template=8,
):
    """By default, CAPE at the surface."""
    options = {
        "DISCIPLINE": discipline,
        "IDS": f"CENTER={161 if discipline else 7} REF_TIME=2022-06-01T{run}:00:00Z",
        "PDS_PDTN": template if period else 0,
        "PDS_TEMPLATE_ASSEMBLED_VALUES": f"{element} 2 0 96 0 0 1 {lead} {level} 255 0 0{period}",
        "DATA_ENCODING": "IEEE_FLOATING_POINT",
        "INPUT_UNIT": "K",
    }
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.1, 0, west, 0, -0.1, 37.05)}
    with rasterio.MemoryFile() as memory:
        with memory.open("GRIB", 41, 41, 1, dtype="float32", **place, **options) as file:
            file.write(values, 1)
        return memory.read()


@pytest.fixture
def write(tmp_path):
    def write(*messages):
        (tmp_path / "model.f00").write_bytes(b"".join(messages))
        return tmp_path / "model.f00"

    return write


def test_the_element_level_and_hour_are_found_among_the_messages(write):
    hours = [message(PLANE + 10 * lead, lead=lead) for lead in range(3)]
    path = write(message(PLANE + 1, "0 0"), *hours, message(PLANE + 500, run=11, lead=2))
    assert_allclose(excess(path, 1), 10, atol=0.1)
    with open_layer("t", f"{path}:tmp") as layer:
        assert layer.units == "K"
    assert_allclose(excess(f"{path}:TMP"), 1, atol=0.1)

    path = write(message(PLANE), message(PLANE + 5, level="103 0 2"))
    with pytest.raises(InputError, match="found CAPE@0-SFC, CAPE@2-HTGL"):
        excess(path)
    assert_allclose(excess(f"{path}:CAPE@2-HTGL"), 5, atol=0.1)


def test_members_of_an_ensemble_are_not_mixed(write):
    path = write(message(PLANE), message(PLANE + 5))
    assert_allclose(excess(f"{path}:CAPE@0-SFC@2"), 5, atol=0.1)


def test_an_hours_total_goes_to_that_hour(write):
    totals = (
        message(
            PLANE + lead, "1 8", lead=lead, period=f" 2022 6 1 {13 + lead} 0 0 1 0 1 2 1 1 255 0"
        )
        for lead in range(3)
    )
    assert_allclose(excess(write(*totals), 1), 1, atol=0.1)


@pytest.mark.parametrize(
    ("template", "before"), [(9, " 0 1 1 0 0 0 0"), (10, " 50"), (11, " 3 1 10"), (12, " 0 10")]
)
def test_every_template_of_a_period_stands_from_its_start(template, before, write):
    periods = (f"{before} 2022 6 1 {13 + lead} 0 0 1 0 1 2 1 1 255 0" for lead in range(3))
    totals = (
        message(PLANE + lead, "1 8", lead=lead, period=period, template=template)
        for lead, period in enumerate(periods)
    )
    assert_allclose(excess(write(*totals), 1), 1, atol=0.1)


def test_running_totals_in_a_file_for_each_step_are_read_as_in_one_file(write, tmp_path):
    steps = [
        message(PLANE + k, "1 10", period=f" 2022 6 1 {12 + k} 0 0 1 0 1 2 1 {k} 255 0")
        for k in (1, 2, 3)
    ]
    for k, step in enumerate(steps):
        (tmp_path / f"step{k}.grib2").write_bytes(step)
    for source in (write(*steps), tmp_path / "step*.grib2"):
        with pytest.warns(InputWarning, match="running total"):
            assert_allclose(excess(source, 2), 2, atol=0.1)


def test_a_mercator_grid_may_run_past_the_date_line(tmp_path):
    west = 179 * 111_319.49
    place = {"crs": "EPSG:3395", "transform": rasterio.Affine(111_319.49, 0, west, 0, -1e5, 2e5)}
    with rasterio.open(tmp_path / "m.tif", "w", "GTiff", 4, 4, 1, dtype="float32", **place) as file:
        file.write(np.tile(0.5 + np.arange(4.0), (1, 4, 1)))
    with open_layer("m", tmp_path / "m.tif") as layer:
        assert_allclose(layer.at(np.array([179.5, -178]), np.zeros(2), True), [0.5, 3], atol=1e-3)


@pytest.mark.parametrize(
    ("element", "uncovered", "missing"), [("2 7", -99903, -99900), ("3 49", -999, -99)]
)
def test_a_signed_radar_product_keeps_its_negative_values(element, uncovered, missing, write):
    values = np.full(PLANE.shape, -1.0)
    values[:20], values[:, :18] = missing, uncovered
    found = excess(write(message(values, element, discipline=209))) + cape(*GRID.lat_lon())
    assert_allclose([found[0, -1], found[-1, -1], found[0, 0]], [-1, np.nan, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    ("element", "uncovered", "empty"), [("10 0", -999, -99), ("3 44", -3, -1), ("14 1", -3, -1)]
)
def test_the_codes_of_radar_mosaics(element, uncovered, empty, write):
    values = np.full(PLANE.shape, 12.0)
    values[:20], values[:, :18] = empty, uncovered
    path = write(gzip.compress(message(values, element, discipline=209)))
    with pytest.warns(InputWarning, match="no echo"):
        found = excess(path) + cape(*GRID.lat_lon())
    assert_allclose([found[0, -1], found[-1, -1], found[0, 0]], [12, 0, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: message(PLANE, "0 0", west=10) + message(PLANE), "several grids"),
        (lambda: message(PLANE)[:3000], r"Cannot read .*model\.f00"),
    ],
)
def test_files_that_cannot_be_trusted_are_refused(content, cause, write):
    with pytest.raises(InputError, match=cause):
        excess(write(content()))
