"""One table, saved in many ways, must give one result or a message that says what to do."""

import bz2
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from openpyxl import Workbook

import lgcp_stream as lgcp
from lgcp_stream.cli.config_file import read_config
from lgcp_stream.tables.formats import delimited, opening, sheet
from tests.support import DATA, at, needs_data, table_source
from tests.tables.sample import BODY, CLEAN, TEXT, TIMES, assert_clean, with_times

FORMS = {
    "tabs": TEXT.replace(",", "\t"),
    "spaces": TEXT.replace(",", "   "),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "excel's sep": "sep=;\n" + TEXT.replace(",", ";"),
    "title": f'"Flashes, lat, lon\nJune 2022,,\n\n{TEXT}',
    "blank rows": TEXT.replace("\n", "\n\n,,\n"),
    "trailing commas": TEXT.replace("5\n", "5,\n"),
    "padding": TEXT.replace(",", " , "),
    "joined files": TEXT.replace("25\n", "25\ntime,lat,lon\n"),
    "names": "Date/Time (UTC),Latitude [°],LNG\n" + BODY,
    "flash names": "TIMESTAMP,flash_lat,flash_lon\n" + BODY,
    "0 to 360": TEXT.replace("-100.25", "259.75").replace("179.5", "-180.5"),
    "hemispheres": TEXT.replace("-100.25", "100.25°W").replace("-6.25", "6.25 S"),
    "minus signs": TEXT.replace(",-", ",\u2212"),
    "wkt": "time,where\n2022-06-01T12:30Z,POINT (-100.25 35.5)\n"
    "2022-06-02T03:04:05Z,Point(179.5 -6.25)",
    "offsets": with_times("2022-06-01T07:30-05:00", "2022-06-02 08:34:05+0530"),
    "mixed iso": with_times("20220601T123000Z", "2022-06-02 03:04:05"),
    "zone names": with_times("2022/06/01 12:30:00 UTC", "2 Jun 2022 3:04:05 AM GMT"),
    "date and time": with_times("2022-06-01,12:30", "2022-06-02,3:04:05", "Date,Time"),
    "calendar": with_times(
        "2022,6,1,12,30,0", "2022,6,2,3,4,5", "year,month,day,hour,minute,second"
    ),
    "date and clock": with_times("2022-06-01,12,30,0", "20220602,3,4,5", "date,hour,minute,second"),
    "calendar and time": with_times("2022,6,1,12:30", "2022,6,2,03:04:05", "year,month,day,time"),
    "goes": with_times("20221521230000", "s20221530304050", "start_scan"),
    **{
        f"epoch {unit}": with_times(*TIMES.as_unit(unit).astype(int))
        for unit in ("s", "ms", "us", "ns")
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_forms_that_need_no_hint(form, read):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("content", "hints", "refusal"),
    [
        (BODY, {"columns": "time,lat,lon"}, "no header.*--columns"),
        (
            "Zeit,Breite,L\n" + BODY,
            {"columns": {"time": "zeit", "lat": "Breite", "lon": "L"}},
            "lat=HEADING",
        ),
        (TEXT.replace("lon", "lon,LAT"), {"columns": "lat=lat"}, "two columns for lat"),
        (
            with_times("01/06/2022 12:30", "02.06.22 03:04:05"),
            {"date_order": "dmy"},
            "two ways.*--date-order",
        ),
        (
            with_times("6/1/2022 12:30 PM", "6/2/2022 3:04:05 am"),
            {"date_order": "mdy"},
            "--date-order dmy",
        ),
        (
            with_times("2022-06-01 07:30", "2022-06-02T03:04:05Z"),
            {"timezone": "America/Chicago"},
            None,
        ),
        (with_times("2022-06-01 09:30", "2022-06-02 00:04:05"), {"timezone": "-03:00"}, None),
        (
            with_times(44713.52083333333, 44714.12783564815),
            {"time_format": "excel"},
            "--time-format",
        ),
        (with_times(20220601123000, 20220602030405), {"time_format": "%Y%m%d%H%M%S"}, "two ways"),
    ],
)
def test_forms_that_need_a_hint_ask_for_it(content, hints, refusal, read):
    assert_clean(read(content, **hints))
    if refusal:
        with pytest.raises(lgcp.InputError, match=rf"t\.csv.*{refusal}"):
            read(content)


def test_one_telling_date_settles_the_order_and_two_that_conflict_do_not(read):
    rows = "time,x,y\n" + "01/06/2022 10:00,1,2\n" * 9001 + "13/06/2022 10:00,1,2\n"
    assert read(rows)["time"].dt.month.unique().tolist() == [6]
    with pytest.raises(lgcp.InputError, match="--date-order"):
        read(rows + "06/14/2022 10:00,1,2\n")


def test_an_epoch_keeps_its_nanoseconds(read):
    times = read(with_times(1654086600123456789, 1654086600000000001))["time"]
    assert times.dt.nanosecond.tolist() == [789, 1]
    assert read(with_times("1654086600.25", "1.6540866E+09"))["time"].tolist() == [
        at(30, 0.25),
        at(30),
    ]


def test_thousands_are_told_from_decimals_or_asked_about(read):
    assert read("x;y;h\n1.234,5;1.000;2,5\n").values.tolist() == [[1234.5, 1000, 2.5]]
    assert read('x,y\n"1,234.5","1,000"\n').values.tolist() == [[1234.5, 1000]]
    with pytest.raises(lgcp.InputError, match="--decimal"):
        read("x;y\n1,234;5\n")
    assert read("x;y\n1,234;5\n", decimal=",")["x"].item() == 1.234


def test_other_columns_keep_their_names_types_and_letters(read):
    text = "lat,lon,place,n,energy,ok,timestamp\n1,2,São Paulo,3,,True,2022-06-01T12Z\n"
    with pytest.warns(lgcp.InputWarning, match="cp1252; see --encoding"):
        row = read(text.encode("cp1252")).iloc[0]
    assert row[["place", "n", "ok", "timestamp"]].tolist() == [
        "São Paulo",
        3,
        True,
        "2022-06-01T12Z",
    ]
    assert pd.isna(row["energy"])
    assert read("x,y,город\n1,2,Омск".encode("cp1251"), encoding="cp1251")["город"].item() == "Омск"
    with pytest.warns(lgcp.InputWarning, match="holds no times"):
        assert read("x,y,date\n1,2,spring\n").columns.tolist() == ["x", "y", "date"]


@pytest.mark.parametrize("position", ["columns", "wkb"])
def test_parquet(position, tmp_path):
    table = CLEAN.assign(time=TIMES.tz_convert("Asia/Tokyo"))
    if position == "wkb":
        table["geometry"] = shapely.to_wkb(shapely.points(table.pop("lon"), table.pop("lat")))
    table.set_index("time").to_parquet(tmp_path / "t.parquet")
    assert_clean(lgcp.read_points(tmp_path / "t.parquet"))


def test_a_workbook_with_a_cover_a_title_and_cells_for_dates(tmp_path):
    book = Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Flashes")
    for row in (["June"], [], ["Date", "Time", "Lat", "Lon"]):
        page.append(row)
    for time, lat, lon in CLEAN.values:
        page.append([time.date(), time.time(), lat, str(lon)])
    book.save(tmp_path / "t.xlsx")
    assert_clean(lgcp.read_points(tmp_path / "t.xlsx"))
    book.copy_worksheet(page)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(lgcp.InputError, match="--sheet"):
        lgcp.read_points(tmp_path / "t.xlsx")
    assert_clean(lgcp.read_points(tmp_path / "t.xlsx", sheet="Flashes"))


def test_a_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", TEXT)
    assert_clean(lgcp.read_points(tmp_path / "t.zip"))


def test_unusable_rows_are_counted_in_every_block(read, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_CHARACTERS", 150)
    bad = "2022-06-01,95,1\n2022-06-01,,1\nsoon,1,1\n2022-06-01,1,2,3\n"
    bad += "2022-11-06 01:30,1,1\n2022-06-01,1\n"
    with pytest.warns(lgcp.InputWarning, match=r"18 of 26 rows.*lat out of range \(row 4: '95'\)"):
        table = read(TEXT + (bad + BODY) * 3, timezone="America/Chicago")
    assert table["lat"].tolist() == [35.5, -6.25] * 4
    assert sorted(table.attrs["skipped"].values()) == [3, 3, 3, 3, 6]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_table_past_the_limit_is_refused_from_its_first_block(pack, read, monkeypatch):
    monkeypatch.setattr(opening, "_BLOCK_CHARACTERS", 10_000)
    monkeypatch.setattr(sheet, "MAX_ROWS", 1000)
    monkeypatch.setattr(delimited, "_parse_block", None)
    rows = pd.DataFrame(np.random.default_rng(0).random((30_000, 2)), columns=["x", "y"])
    with pytest.raises(lgcp.InputError, match="limit of 1,000 rows"):
        read(pack(rows.to_csv(index=False).encode()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("a,b\n1,2\n", "its columns are a, b"),
        ("time,lat,lon\n", "no rows"),
        ("lat,lon\n1,2\n", "no time column"),
        ("time,x,y\n2022-06-01,1,2\n", "no lat column"),
        ("time,lat,lon\n2022-06-01,-96,29\n", r"no usable row: 1 with lat out of range \(row 2"),
        (TEXT + '2022-06-01,"2\n' + BODY, "quote is never closed"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "Cannot read"),
        (bytes(range(256)) * 4, "not text"),
    ],
)
def test_bad_flash_tables_are_explained(content, message, tmp_path):
    (tmp_path / "bad.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(lgcp.InputError, match=rf"bad\.csv.*{message}|{message}.*bad\.csv"):
        table_source(str(tmp_path / "bad.csv"))


@needs_data
def test_a_real_export_with_goes_stamps():
    (path,) = (DATA / "flashes").glob("GLM-FLASH-*.csv")
    table, plain = lgcp.read_points(path), pd.read_csv(path)
    checksums = pd.to_datetime(plain["start_scan"].astype(str), format="%Y%j%H%M%S%f", utc=True)
    assert (table["time"] == checksums).all()
    np.testing.assert_allclose(table[["lat", "lon"]], plain[["flash_lat", "flash_lon"]])


SETTINGS = '# São Paulo\nlat = 29.5\nlon = -96\ncell_km = 10\nmethod = "ep"\n'


@pytest.mark.parametrize(
    "content",
    [
        SETTINGS.encode("utf-8-sig"),
        SETTINGS.replace("\n", "\r\n").encode("utf-16"),
        SETTINGS.replace("\n", "\r").encode("cp1252"),
        f"```toml\n[settings]\n{SETTINGS}```\n".encode(),
        'Latitude\u00a0= "29,5"\nLON = \u221296\ncell-km = "10"\nmethod = \u201cEP\u201d'.encode(),
    ],
)
def test_a_settings_file_as_people_save_it(content, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    assert read_config(tmp_path / "s.toml") == {
        "lat": 29.5,
        "lon": -96,
        "cell_km": 10,
        "method": "ep",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("celkm = 8", "Did you mean 'cell_km'"),
        ('covariates = ["elevaton"]', "Did you mean 'elevation'"),
        ('timezone = "America/Chigago"', "Did you mean 'America/Chicago'"),
        ('source = "C:\\goes"', "single quotes"),
        ('source = "C:\\new"', "single quotes"),
        ('source = ""', "source cannot be"),
        ("lat = 1\nLatitude = 2", "set twice"),
    ],
)
def test_bad_settings_are_explained(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(lgcp.InputError, match=rf"s\.toml.*{message}"):
        read_config(tmp_path / "s.toml")
