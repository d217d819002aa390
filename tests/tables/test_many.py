"""Several files as one table, and the time that they speak for."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import lgcp_stream as lgcp
from lgcp_stream.hours import ALL_TIME, HOUR, floor_hour
from tests.support import DATA, at, needs_data, simulated_flashes, table_source
from tests.tables.sample import CLEAN, TEXT, assert_clean


def coverages(path, hours, *spans):
    table = table_source(path, *spans)
    return [round(table.read((at(hours=k), at(hours=k + 1))).coverage, 2) for k in hours]


@pytest.mark.parametrize("given", ["days [1]", "days [1]/**/*.csv", ["days [1]/9.csv", "days [1]"]])
def test_a_folder_a_pattern_or_a_list(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "days [1]" / "later").mkdir(parents=True)
    CLEAN[:1].to_csv("days [1]/9.csv")
    CLEAN[1:].to_csv("days [1]/later/10.csv")
    (tmp_path / "days [1]" / ".hidden").write_text("x")
    assert_clean(lgcp.read_points(given))


def test_rows_that_files_share_count_once_and_twins_within_one_do_not(tmp_path):
    flashes = simulated_flashes(0, 60, 100)
    flashes = pd.concat([flashes[:50], flashes[49:]])
    flashes[:70].to_csv(tmp_path / "a.csv")
    flashes[40:].astype({"lat": "f4", "lon": "f4"}).to_parquet(tmp_path / "b.parquet")
    with pytest.warns(lgcp.InputWarning, match="30 row.* counted once"):
        assert len(lgcp.read_points(tmp_path)) == 101
    assert len(table_source(tmp_path).read((at(), at(hours=1))).lat) == 101


def test_a_bad_file_is_named_and_passed_over_but_a_question_is_asked(tmp_path):
    for name, content in {"a.csv": TEXT, "b.csv": "\n", "c.csv": "", "d.pdf": "%PDF"}.items():
        (tmp_path / name).write_text(content)
    with pytest.warns(lgcp.InputWarning) as warned:
        assert_clean(lgcp.read_points(tmp_path))
    assert [str(each.message).removeprefix(f"{tmp_path}/") for each in warned] == [
        "b.csv was passed over: it is empty. Likewise c.csv.",
        "d.pdf was passed over: it is a PDF document, which is not read as a table.",
    ]
    with pytest.raises(lgcp.InputError, match=r"absent\.csv: No such file"):
        lgcp.read_points([tmp_path / "a.csv", tmp_path / "absent.csv"])
    with pytest.raises(lgcp.InputError, match=r"d\.pdf.*No other file"):
        lgcp.read_points(tmp_path / "[bcd].*")
    (tmp_path / "e.csv").write_text("time,lat,lon\n01/06/2022 10:00,1,2\n")
    with pytest.raises(lgcp.InputError, match=r"e\.csv.*--date-order"):
        lgcp.read_points(tmp_path)


def test_many_files_take_the_memory_of_one(tmp_path):
    for day in range(20):
        simulated_flashes(1440 * day, 1440 * (day + 1), 20_000).to_parquet(tmp_path / f"{day}.pq")
    peaks = []
    for files in ("0.pq", "1.pq", "*.pq"):  # the first loads whatever is imported late
        tracemalloc.start()
        table = table_source(tmp_path / files)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert table.collection.rows == 400_000
    assert peaks[2] < 2 * peaks[1]


@pytest.mark.parametrize(
    ("minutes", "rows", "expected"),
    [
        ((15, 30), 900, [0, 0.25, 0, 0]),
        ((30, 135), 6000, [0, 0.5, 1, 0.25]),
        ((5, 110), 12, [0, 1, 1, 0]),  # a few minutes without a flash are usual here
    ],
)
def test_the_ends_of_a_table_count_for_what_it_spans(minutes, rows, expected, tmp_path):
    simulated_flashes(*minutes, rows).to_csv(tmp_path / "t.csv")
    assert coverages(tmp_path / "t.csv", range(-1, 3)) == expected


def test_a_stated_span_and_outage_go_before_the_rows(tmp_path):
    simulated_flashes(15, 30, 900).to_csv(tmp_path / "t.csv")
    spans = ["2022-06-01T11:30/2022-06-01T14"], ["2022-06-01T07:20-05:00/2022-06-01T12:26"]
    assert coverages(tmp_path / "t.csv", range(-1, 3), *spans) == [0.5, 0.9, 1, 0]
    assert len(table_source(tmp_path / "t.csv", *spans).read((at(), at(hours=1))).lat) == 540


@pytest.mark.parametrize(
    ("minutes", "middle", "expected"),
    [
        (60, None, [1, 0, 1]),
        (60, "", [1, 0, 1]),
        (60, "%PDF", [1, 0, 1]),
        (60, "time,lat,lon\n", [1, 1, 1]),
        (20, None, [0.67, 0, 0]),
    ],
)
def test_a_file_that_is_lacking_is_no_lull(minutes, middle, expected, tmp_path):
    for k in (0, 2):
        simulated_flashes(k * minutes, (k + 1) * minutes, 500).to_csv(tmp_path / f"{k}.csv")
    if middle is not None:
        (tmp_path / "1.csv").write_text(middle)
    assert coverages(tmp_path, range(3)) == expected


def test_one_lacking_file_shows_among_files_whose_rows_bear_their_start(tmp_path):
    flashes = simulated_flashes(0, 60, 600)
    for start, rows in flashes.groupby(flashes["time"].dt.floor("6min")):
        if start.minute != 30:
            rows.assign(time=start).to_csv(tmp_path / f"{start:%M}.csv")
    assert coverages(tmp_path, [0]) == [0.9]


def test_a_file_for_each_day_speaks_for_its_night_too(tmp_path):
    for day in (0, 1, 3):
        simulated_flashes(1440 * day, 1440 * day + 120, 500).to_csv(tmp_path / f"{day}.csv")
    assert coverages(tmp_path, [-1, 10, 20, 35, 36, 59, 60, 74]) == [0, 1, 1, 1, 0, 0, 1, 0]
    table = table_source(tmp_path)
    quiet, lacking = table.collection.coverage_warnings(
        table.inventory(ALL_TIME).observed, ALL_TIME, stated=False
    )
    assert "2022-06-01T14:00:00/2022-06-02T12:00:00" in quiet
    assert "no file for 2022-06-03T00:00:00/2022-06-04T00:00:00" in lacking


@needs_data
@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("disk-2019-10-24.parquet", "2019-10-24T17:59:41/2019-10-24T19:00"),
        ("sweden-2024-07.parquet", ""),
    ],
)
def test_a_real_hole_is_pointed_out_and_real_lulls_are_not(name, doubt):
    table = table_source(DATA / "flashes" / name)
    coverage_warnings = "".join(
        table.collection.coverage_warnings(
            table.inventory(ALL_TIME).observed, ALL_TIME, stated=False
        )
    )
    assert doubt in coverage_warnings
    assert bool(doubt) == bool(coverage_warnings)


@needs_data
def test_a_real_quarter_of_an_hour():
    table = table_source(DATA / "flashes" / "GLM-FLASH-*.csv")
    np.testing.assert_allclose(
        table.read((hour := floor_hour(table.collection.first), hour + HOUR)).coverage,
        0.25,
        atol=1e-3,
    )
