import gzip

import pandas as pd
import pytest

import lgcp_stream as lgcp
from lgcp_stream.hours import HOUR
from lgcp_stream.lightning import from_table
from tests.support import NOON, at


def test_times_become_utc_and_longitudes_signed(tmp_path):
    text = "\ufeffTime, Lat,LON,kind\n2022-06-01T07:30:00-05:00,35,260,a\n"
    text += "2022-06-01 12:45:00.5,36,-99,b\n"
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(text.encode()))
    expected = {
        "time": [at(30), at(45, 0.5)],
        "lat": [35.0, 36.0],
        "lon": [-100.0, -99.0],
        "kind": ["a", "b"],
    }
    pd.testing.assert_frame_equal(
        lgcp.read_points(tmp_path / "t.csv.gz"), pd.DataFrame(expected), check_dtype=False
    )


def test_a_table_covers_the_hours_from_its_first_flash_to_its_last(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,lat,lon\n2022-06-01T14:00Z,1,2\n2022-06-01T12:59:59.9Z,3,4\n"
    )
    hours = from_table(tmp_path / "t.csv", NOON - HOUR, NOON + 9 * HOUR)
    assert {hour.hour: found.lat.tolist() for hour, found in hours.items()} == {
        12: [3],
        13: [],
        14: [1],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "No columns"),
        ("a,b\n1,2\n", "its columns are a, b"),
        ("time,lat,lon\n", "no rows"),
        ("lat,lon\n1,2\n", "no time column"),
        ("time,lat,LAT,lon\n2022-06-01,1,1,2\n", "two columns for lat"),
        ("time,lat,lon\n2022-06-01,1,2,3\n", "Cannot read"),
        ("time,lat,lon\n2022-06-01,1,2\n2022-06-01,-96,29\n", "lat in data row 2 is '-96'"),
        ("time,lat,lon\n01/06/2022,1,2\n", "time in data row 1 is '01/06/2022'"),
        ("time,lat,lon\n1654084800,1,2\n", "time in data row 1"),
    ],
)
def test_bad_tables_are_explained(text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(lgcp.InputError, match=message) as error:
        from_table(tmp_path / "bad.csv", NOON, NOON + HOUR)
    assert "bad.csv" in str(error.value)
