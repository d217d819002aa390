"""The reader guesses only where a file leaves one reading, and its advice works when followed."""

import io
import json
import re
import shlex
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lgcp_stream import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::lgcp_stream.InputWarning")


def positions(table):
    return table[["lat", "lon"] if "lat" in table else ["x", "y"]].to_numpy()


def advice_in(message):
    """Every option that a message offers with a value, as keywords."""
    offered = re.findall(r"--([a-z-]+) ('[^']*'|[^\s']*[^\s.,']|[.,](?=\s|$))", message)
    return [
        {name.replace("-", "_"): shlex.split(value)[0]}
        for name, value in offered
        if value not in ("and", "or") and "HEADING" not in value
    ]


ADVISED = {
    "start and end": ("slat,slon,elat,elon\n35.2,-97.4,36.3,-98.5\n", [35.2, -97.4]),
    "start or south": ("slat,lon\n35.2,-97.4\n", [35.2, -97.4]),
    "south or start": ("slat,lon\n35.2,149.1\n", [-35.2, 149.1]),
    "unquoted row names": ("x y\n1 10.5 200.25\n2 40.5 120.75\n", [10.5, 200.25]),
    "unnamed last column": ("x,y\n10.5,200.25,oak\n", [10.5, 200.25]),
    "pair from a web map": ('id,location\n1,"52.5, -3.25"\n', [52.5, -3.25]),
    "coordinates as text": ('id,coordinates\n1,"(52.5, -3.25)"\n', [52.5, -3.25]),
    "pair in JSON": ('[{"at": [-3.25, 52.5]}]', [52.5, -3.25]),
    "spreadsheet days": ("time,lat,lon\n45488.75,29.1,-96.2\n", [29.1, -96.2]),
    "clock with no date": ("Time,Lat,Lon\n1805,34.7,-96.6\n0105,34.8,-96.5\n", [34.7, -96.6]),
    "swapped": ("lat,lon\n-97.4,35.2\n", [35.2, -97.4]),
    "metres": ("lat,lon\n5457856.5,490632.5\n", [490632.5, 5457856.5]),
    "day or month": ("time,lat,lon\n01/06/2022 18:05,35.2,-97.4\n", [35.2, -97.4]),
    "two clocks": (
        "time,timestamp,lat,lon\n2022-06-01T18:05,2022-06-01T13:05,35.2,-97.4\n",
        [35.2, -97.4],
    ),
    "decimal mark": ("x;y\n1,234;5,678\n", [1.234, 5.678]),
    "date and a number": ("date,obs,lat,lon\n2022-06-01,1805,35.2,-97.4\n", [35.2, -97.4]),
}


@pytest.mark.parametrize(("text", "position"), ADVISED.values(), ids=ADVISED)
def test_following_a_refusals_advice_gives_the_right_position(text, position, read):
    with pytest.raises(InputError) as refusal:
        read(text)
    outcomes = []
    for options in advice_in(str(refusal.value)):
        # Advice that begins "If" holds only in that case.
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            outcomes.append(positions(read(text, **options))[0].tolist())
    assert position in outcomes, refusal.value


def test_following_a_warnings_advice_keeps_the_rows(read):
    blank_date = "time,lat,lon\n2022-06-01T18:05,35.2,-97.4\n,35.3,-97.5\n"
    blank_clock = "date,time,lat,lon\n2022-06-01,18:05,35.2,-97.4\n2022-06-02,,35.3,-97.5\n"
    for text in (blank_date, blank_clock):
        with pytest.warns(InputWarning, match="1 of 2 rows") as caught:
            read(text)
        (options,) = advice_in(str(caught[0].message))
        assert len(read(text, **options)) == 2
    assert read(blank_clock, **options)["time"].dt.day.tolist() == [1, 2]


@pytest.mark.parametrize(
    "header", ["slat,slon", "S_LAT,S_LON", "lat_s,lon_s", "sLatitude,sLongitude", "wlat,wlon"]
)
def test_a_letter_in_both_headings_is_no_hemisphere(header, read):
    assert_allclose(positions(read(f"{header}\n35.2,97.4\n")), [[35.2, 97.4]])


def test_different_letters_are_hemispheres(read):
    assert_allclose(positions(read("SLAT,WLON\n35.2,57.4\n")), [[-35.2, -57.4]])


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("strays", [(3,), (3, 17), (3, 4), (1, 9, 20)])
def test_a_stray_quote_swallows_no_rows(delimiter, strays, read):
    names = ['"Lower meadow' if k in strays else "Heath" for k in range(1, 21)]
    rows = [(k, name, 51 + k / 100, 4.5) for k, name in enumerate(names, 1)]
    lines = [delimiter.join(map(str, row)) for row in [("id", "site", "lat", "lon"), *rows]]
    table = read("\n".join(lines) + "\n")
    assert list(table.itertuples(index=False, name=None)) == rows


def test_a_quoted_cell_may_still_hold_lines(read):
    text = 'lat,lon,note\n1.5,2.5,"first\nsecond, third"\n3.5,4.5,"a ""b"""\n'
    assert read(text)["note"].tolist() == ["first\nsecond, third", 'a "b"']


@pytest.mark.parametrize("columns", [None, "time=eventDate", "date=eventDate"])
def test_a_blank_clock_column_is_not_joined_to_the_date(columns, read):
    text = "eventDate\teventTime\tlat\tlon\n2019-08-25T00:00:00\t\t51.1\t4.2\n"
    with warnings.catch_warnings(action="ignore"):
        assert read(text, columns=columns)["time"][0] == datetime(2019, 8, 25, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,lat,lon\n14-MAY-57 18:35:00,35,-97\n21-JUN-08 16:10:00,36,-98\n", {}),
        ("time,lat,lon\n5/14/57 18:35,35,-97\n6/21/08 16:10,36,-98\n", {}),
        ("yr,mo,dy,hr,lat,lon\n57,5,14,18,35,-97\n8,6,21,16,36,-98\n", {}),
        ("time,lat,lon\n57/05/14,35,-97\n08/06/21,36,-98\n", {"time_format": "%y/%m/%d"}),
    ],
)
def test_a_two_digit_year_is_never_in_the_future(text, options, read):
    with pytest.warns(InputWarning, match="two-digit years, read as 1957 to 2008"):
        assert read(text, **options)["time"].dt.year.tolist() == [1957, 2008]


def test_a_bare_number_is_an_offset_only_if_it_suits_the_sun(read):
    text = "date,time,tz,lat,lon\n2022-05-14,18:30:00,3,35.2,{}\n"
    assert read(text.format(44.4))["time"][0].hour == 15
    with pytest.raises(InputError, match="--timezone"):
        read(text.format(-97.4))
    assert read(text.format(-97.4), timezone="-06:00")["time"][0].hour == 0
    with pytest.warns(InputWarning, match="several zones in tz"):
        read(text.format(-97.4) + "2022-05-14,18:30:00,9,35.2,-97.4\n", timezone="-06:00")


def test_zero_zero_is_no_position_unless_a_lattice_passes_through_it(read):
    with pytest.warns(InputWarning, match="1 at 0, 0"):
        assert len(read("lat,lon\n41.8,-87.6\n0,0\n41.9,-87.7\n")) == 2
    assert len(read("lat,lon\n0,0\n0,0.5\n0.5,0\n0.5,0.5\n")) == 4
    assert len(read("x,y\n0,0\n3.5,2.5\n")) == 2


@pytest.mark.parametrize(
    "text",
    [
        '"x" "y" "marks"\n"1" 10.5 200.25 3.1\n"2" 40.5 120.75 2.2\n',
        '"x","y"\n"a",10.5,200.25\n"b",40.5,120.75\n',
        '"","X","x","y"\n"1",1,10.5,200.25\n"2",2,40.5,120.75\n',
    ],
)
def test_row_names_from_r_are_not_positions(text, read):
    assert_allclose(positions(read(text)), [[10.5, 200.25], [40.5, 120.75]])


@pytest.mark.parametrize(
    "text",
    [
        '"","id","geometry"\n"1",7,c(-95.37, 29.76)\n',
        'lat,lon\n"29°45\'36""N","95°22\'12""W"\n',
        "lat,lon\n29:45:36,-95:22:12\n",
        "lat,lon\nN 29° 45.6',W 95° 22.2'\n",
        'id,LatLng\n1,"(29.76, -95.37)"\n',
    ],
)
def test_positions_in_one_cell_or_in_minutes(text, read):
    assert_allclose(positions(read(text)), [[29.76, -95.37]])


def test_a_json_pair_named_coordinates_is_in_geojsons_order(read):
    with pytest.warns(InputWarning, match="longitude first"):
        table = read('{"strikes": [{"coordinates": [-3.25, 52.5]}]}')
    assert_allclose(positions(table), [[52.5, -3.25]])


def test_json_lists_of_unequal_length_and_within_records(read):
    point = {"lat": 1.5, "lon": 103.5}
    two_lists = json.dumps({"ground": [point], "cloud": [point] * 4})
    with pytest.raises(InputError, match="ground, cloud all have positions"):
        read(two_lists)
    assert len(read(two_lists, sheet="cloud")) == 4

    own_time = point | {"time": "2025-03-02T08:11Z"}
    records = [
        {"time": "2025-03-02T08:12Z", "item": {"readings": readings}}
        for readings in ([], [own_time], [point, point])
    ]
    assert read(json.dumps({"records": records}))["time"].dt.minute.tolist() == [11, 12, 12]


def test_arrays_of_one_length_in_an_npz_are_a_table(read):
    file = io.BytesIO()
    seconds = 1719857000.0 + np.arange(3)
    np.savez(file, flash_t=seconds, flash_lat=[1.5] * 3, flash_lon=[2.5] * 3, file_t=[0, 1])
    table = read(file.getvalue())
    assert table["time"].tolist() == pd.to_datetime(seconds, unit="s", utc=True).tolist()
    assert_allclose(positions(table), [[1.5, 2.5]] * 3)
