import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from chemda.errors import InputError
from chemda.io.spreadsheets.notation import Notation
from chemda.io.table import read_table
from chemda.notes import Notes

TABLE = """time,lat,lon,pressure,value,error,units,site
2021-07-05T11:00:00Z,47.25,8.5,900,1923.5,2.5,ppb,Beromünster
2021-07-25T12:30:00Z,-23.5,27.75,850.5,,1.5,ppb,Lephalale
"""


@pytest.fixture
def read(tmp_path):
    def read(content, time_format=None, **keys):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Notes(), Notation(time_format, **keys))

    return read


SAVED = {
    "plain": TABLE,
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.replace(",", "\t").encode("utf-16"),
    "windows": TABLE.replace("\n", "\r\n").encode("cp1252"),
    "decimal comma": "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
    "empty rows": TABLE.replace("\n", "\n,,,,,,,\n  \n"),
    "title": "Value\n\n" + TABLE,
    "comment that lists columns": "# columns: time, lat, lon, value\n" + TABLE,
    "commented header": "# " + TABLE,
    "other headings": TABLE.replace("time,lat,lon", "Time (UTC), Latitude [°N], Longitude (degrees_east)"),
    "fill value": TABLE.replace(",,", ",-9999,"),
    "day first": TABLE.replace("2021-07-05T", "05/07/2021 ").replace("2021-07-25T", "25/07/2021 "),
    "offset, then none": TABLE.replace("11:00:00Z", "13:00:00+02:00").replace("30:00Z", "30:00"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_table(read, form):
    table = read(SAVED[form])
    assert_array_equal(table["time"], np.array(["2021-07-05T11:00", "2021-07-25T12:30"], "M8[ns]"))
    assert_array_equal(table["value"], [1923.5, np.nan])
    assert_array_equal(table["pressure"], [90_000, 85_050])
    assert_array_equal(table["lat"], [47.25, -23.5])
    assert list(table["site"].values) == ["Beromünster", "Lephalale"]
    assert table.attrs["units"] == "ppb"


@pytest.mark.parametrize(
    "text",
    [
        'value\n1\n""\n3\n',
        "value\n1\n  \nNaN\n\n3\n\n",
        "value\n1\n#N/A\n# a remark\n3\n",
        "value,error\n1,1\n,\n3,1\n",
        "site,value\na,1\nb,\n,\nc,3\n",
    ],
)
def test_a_missing_value_keeps_its_row_for_the_jacobian(read, text):
    assert_array_equal(read(text)["value"], [1, np.nan, 3])


def test_units_in_headings_and_rows(read):
    table = read("value (ppb);error (%);height (km agl)\n200;5;0,1\n")
    assert_allclose([table[name].item() for name in ("value", "error", "height")], [200, 10, 100])
    table = read("value,error,units\n1900,5,ppb\n2,0.01,ppm\n,,NA\n")
    assert_allclose(table.to_array(), [[1900, 2000, np.nan], [5, 10, np.nan]])


@pytest.mark.parametrize(
    "text",
    ["2021-07-24 24:00", "20210725", "202107250000", "25 Jul 2021", "7/25/2021 12:00 AM", "2021/07/25 00:00 UTC"],
)
def test_spellings_of_midnight(read, text):
    assert read(f"time,value\n{text},1\n")["time"].values[0] == np.datetime64("2021-07-25")


def test_time_format_settles_the_order(read):
    text = "time,value\n01/02/2021,1\n"
    assert read(text, "%d/%m/%Y")["time"].values[0] == np.datetime64("2021-02-01")
    for wrong in ("%Q", "%d %d", "%Y"):
        with pytest.raises(InputError, match="time_format"):
            read(text, wrong)


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2021",
        "44402",
        "1701011200",
        "2021.0112",
        "now",
        "2021-25-07",
        "25.07.21",
        "25-Jul-21 11:00",
        "Jul 2021",
        "11:00",
        "2021-07-25 13:00 PM",
        "2021-07-25 24:30",
        "2021-07-25T11:00+15:00",
    ],
)
def test_doubtful_times_are_refused_by_line_and_value(read, text):
    with pytest.raises(InputError, match="time_format") as refusal:
        read(f"time,value\n{text},1\n")
    assert f"line 2: '{text}'" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('site,value\na,"1,234"\n', "line 2.*'1,234'.*no grouping"),
        ("value\n1\n#DIV/0!\n", "line 3: '#DIV/0!'"),
        ("value (ppb),units\n1,ppm\n", "line 2.*'ppm'.*'ppb'"),
        ("value,units\n1,ppb\n1,ug/kg\n", "line 3.*different kinds"),
        ("value,error (ppb)\n1,1\n", "values have none"),
        ("lon (°W),value\n9.9,1\n", "north and east"),
        ("height (m asl),value\n9,1\n", "m asl"),
        ("pressure,value\n90000,1\n", "line 2: pressure is 90000.*hPa"),
        ("lat,value\n120,1\n", "line 2: lat is 120.*swapped"),
        ("lat,value\n1,1,5\n", "line 2 has 3 cells"),
        ("", "no header"),
    ],
)
def test_ambiguous_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
