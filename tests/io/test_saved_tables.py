"""One table as many people and programs would save it, through `chemda convert`."""

import json
import tomllib
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_tables import BERLIN, CLEAN, GERMAN, SAME, command

from chemda.errors import InputError
from chemda.io.departures import read_departures
from chemda.io.insitu.sheet import Sheet
from chemda.io.observations import read_observations
from chemda.io.spreadsheets.notation import Notation
from chemda.notes import Notes


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (path := tmp_path / "saved.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture
def read(saved):
    def read(content, **keys):
        return read_observations([saved(content)], notes := Notes(), **keys)[0], notes

    return read


@pytest.mark.parametrize("form", SAME)
def test_each_converts_to_the_clean_table(saved, tmp_path, form):
    content, keys = SAME[form] if isinstance(SAME[form], tuple) else (SAME[form], {})
    command("convert", saved(content), tmp_path / "out.csv", **keys)
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == CLEAN


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,value\n01/02/2021,1", {}, "day or the month first.*time_format.*%d/%m/%Y"),
        ("time,value\n25-Jul-21,1", {}, "no year in full.*time_format.*%d-%b-%y"),
        ("time,value\n44402.5,1", {}, 'time_format = "excel", "unix"'),
        ("time,value\n25/07,1", {"time_format": "%d/%m"}, "with a year"),
        ("time,value\n1625484600000,1", {"time_format": "unix"}, "line 2"),
        ("time,value\n11:30,1", {}, "has no date"),
        ("year,doy,value\n2021,366,1", {}, "2021 has no day '366'"),
        ("date,time,value\n2021-07-25,01:00-02:00,1\n2021-07-25,02:00-03:00,1", {}, "is a span"),
        ("time,value\n2021-07-25 11:00 CST,1", {}, "zone 'CST'.*time_zone"),
        ("time (CET),value\n2021-07-25 11:00,1", {}, "'CET'.*time_zone"),
        ("date_local,value\n2021-07-25 11:00,1", {}, "'LOCAL'.*time_zone"),
        ("date_utc,time_local,value\n2021-07-25,11:00,1", {}, "'LOCAL'.*time_zone"),
        ("date,time,value\n44402,11:00,1", {}, 'time_format = "excel"'),
        ("value\n1,923", {}, "decimal ="),
        ("time,value\nMEZ,ppb\n2021-07-25 11:00,1", {}, "'MEZ'.*time_zone"),
        ("time,tz,value\n2021-07-25 11:00,PST,1", {}, "'PST'.*time_zone"),
        ("time_utc,value\n2021-07-25 11:00,1", BERLIN, "remove one"),
        ("time,value\n2021-07-25 11:00,1", {"time_zone": "CET"}, "Europe/Berlin"),
        ("time,value\n2021-07-25 11:00,1", {"time_zone": "../../etc/hosts"}, "not known"),
        ("time,value\n2021-07-25 11:00 CET,1", BERLIN, "not in the time that Europe/Berlin kept"),
        ("time,value\n2021-03-28 02:30,1", BERLIN, "skips in spring"),
        ("time,value\n2021-10-31 02:30,1", BERLIN, "comes twice"),
        ("time,value\n" + "".join(f"2021-10-31 0{hour}:00,1\n" for hour in (3, 2, 2, 1)), BERLIN, "comes twice"),
        ("site;value\na;1.923\nb;987", {}, "line 2.*'1.923'.*decimal ="),
        ("lat;value\n47,25;1.923", {}, "'1.923'.*decimal ="),
        ("lat;value\n47.25;1,5", {}, "one kind of decimal mark"),
        ("value\n1.5", {"decimal": ","}, "'1.5' is not a number"),
        ("value\n<0.5", {}, "detection limit.*below_limit"),
        ("value\n1\nn.d.", {}, "line 3.*`missing`"),
        ("lon,value\n8.5 O,1", {}, "'8.5 O' is not a number"),
        ("lat,value\n-8.5 S,1", {}, "not a number"),
        ("datetime,time,value\n2021-07-25,11:00,1", {}, "two columns mean 'time'.*names"),
        ("time,value\n2021-07-25,1\nTotal,1\n2021-07-26,1", {}, "line 3: 'Total'"),
    ],
)
def test_what_is_open_names_its_cause_and_its_key(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,value\n2021-07-25 11:00,1", "read as UTC. If they are not, set time_zone"),
        ("All times are local time\ntime,value\n2021-07-25 11:00,1", "mentions 'local time'"),
        ("date,value\n2021-07-25,1", "daily means"),
        ("doy,value\n206,1", "has no times"),
        ("value\n31\n-99\n35", "missing = [-99]"),
        ("value\n31\n9999\n35", "missing = [9999]"),
        ("site,value\na,1\nb,2\nTotal,3", "'Total', is read as an observation"),
        (SAME["totals"], "from line 5 on ('Total')"),
        ("lat,value,,\n1,1,5,", "under no heading"),
    ],
)
def test_what_may_be_misread_is_said(read, text, words):
    notes = read(text)[1]
    assert words in " ".join(notes.warnings + notes.assumptions)


def test_clean_tables_need_no_remark(read):
    for text in (
        CLEAN,
        "value\n1.923\n2.125",
        "value\n97\n99\n102",
        "value\n-9\n3\n-12",
        "site,value\nMace Head,1\nCape Grim,",
    ):
        assert read(text)[1] == Notes()


def test_the_key_settles_the_decimal_mark(read):
    assert [read("site;value\na;1.923", decimal=mark)[0]["value"].item() for mark in ".,"] == [1.923, 1923]


def test_the_hour_that_comes_twice_is_read_by_its_order_or_its_name(read):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    expected = np.datetime64("2021-10-30T23:30") + np.arange(6) * np.timedelta64(30, "m")
    rows = "".join(f"2021-10-31 {clock},{site},1\n" for clock in clocks for site in "ab")
    assert_array_equal(read("time,site,value\n" + rows, **BERLIN)[0]["time"], expected.repeat(2))
    assert_array_equal(
        read("time,value\n2021-10-31 02:00 CET,1\n2021-10-31 02:00 CEST,1", **BERLIN)[0]["time"], expected[[3, 1]]
    )


def test_an_end_without_a_date_may_fall_on_the_next_day(read):
    table = read("date,start,end,value\n2021-07-25,22:00,23:00,1\n2021-07-25,23:00,00:00,1")[0]
    assert_array_equal(table["end"] - table["time"], np.timedelta64(1, "h"))


def test_a_workbook_is_named_as_such_whatever_its_ending(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(InputError, match=r"workbook.*save the sheet as CSV"):
        read((tmp_path / "book.xlsx").read_bytes())


def test_inspect_repeats_the_keys_for_the_case(saved):
    keys = {**BERLIN, "decimal": ",", "below_limit": "half", "missing": ["-99"]}
    lines = json.loads(command("inspect", saved(GERMAN), "--json", **keys))["case"]
    assert keys.items() <= tomllib.loads(lines)["observations"]["saved"].items()


def test_departures_are_read_as_tables_are(saved):
    text = (
        "Run 7\nDatum;Uhrzeit;Observed;Background;Analysis\n;;ppb;ppm;\n25.07.2021;13:00;1.923,5;1,9;1910\nMean;;1;1;1"
    )
    (found,) = read_departures(saved(text), Notes(), notation=Notation(**BERLIN)).values()
    assert_allclose(found.table[["observed", "background", "analysis"]], [[1923.5, 1900, 1910]])
    assert (found.table["time"][0], found.units) == (np.datetime64("2021-07-25T11:00"), "ppb")


def test_a_providers_column_of_grouped_thousands_is_not_taken_for_decimals():
    sheet = Sheet.under(["Pressure;Height;Latitude", "1016,5;17;41.5046", "471,9;5.768;41.5046"], 0)
    assert_array_equal(sheet.numbers("Pressure"), [1016.5, 471.9])
    assert_array_equal(sheet.numbers("Latitude"), [41.5046, 41.5046])
    with pytest.raises(InputError, match=r"line 3: the '\.' in '5\.768' could be a decimal mark or group"):
        sheet.numbers("Height")
