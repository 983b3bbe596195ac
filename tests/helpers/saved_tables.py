"""Synthetic saved tables that several tests share."""

import numpy as np
from typer.testing import CliRunner

from chemda.cli.commands import app

HEADER = "time,lat,lon,value,units,site\n"
FIRST, SECOND = "2021-07-05T11:30:00Z", "2021-07-26T00:00:00Z"
CLEAN = f"{HEADER}{FIRST},47.25,8.5,1923.5,ppb,Zürich\n{SECOND},-23.5,-27.75,987.0,ppb,Île\n"


def timed(headings, first, second):
    return CLEAN.replace("time", headings).replace(FIRST, first).replace(SECOND, second)


def continental(text):
    return text.replace(",", ";").replace(".", ",")


def indexed(heading, *labels):
    return "".join(f"{label},{line}\n" for label, line in zip((heading, *labels), CLEAN.splitlines(), strict=True))


BERLIN = {"time_zone": "Europe/Berlin"}
GERMAN = continental(timed("time", "05@07@2021 11:30", "26@07@2021 00:00")).replace("@", ".")
R = '"time" "lat" "lon" "value" "units" "site"\n"1" "2021-07-05 11:30:00" 47.25 8.5 1923.5 "ppb" "Zürich"\n'
R += '"2" "2021-07-26" -23.5 -27.75 987 "ppb" "Île"\n"3" "2021-07-27" 0 0 NA "ppb" NA\n'
SAME = {
    "Excel, German": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "Excel, German, grouped": GERMAN.replace("1923", "1.923"),
    "German headings": GERMAN.replace(continental(HEADER), "Zeit;Breite;Länge;Wert;Einheit;Station\n"),
    "Excel, French": continental(timed("Date", "05/07/2021 11h30", "26/07/2021 00h00")).replace("1923", "1\u202f923"),
    "Excel, Swiss": CLEAN.replace(",", ";").replace("1923", "1'923"),
    "Excel, US": timed("Datetime", "7/5/2021 11:30 AM", "7/26/2021 12:00 AM").replace("1923.5", '"1,923.50"'),
    "sep line": "sep=;\n" + GERMAN,
    "Unicode text": GERMAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "accents stored apart": CLEAN.replace("ü", "u\u0308"),
    "Mac": CLEAN.replace("\n", "\r"),
    "LibreOffice, quoted decimal commas": CLEAN.replace("47.25,8.5,1923.5", '"47,25","8,5","1923,5"').replace(
        "-23.5,-27.75,987.0", '"-23,5","-27,75",987'
    ),
    "R, write.csv": indexed('""', '"1"', '"2"') + '"3",NA,NA,NA,NA,NA,NA\n',
    "R, write.table": R,
    "pandas": indexed("", 0, 1).replace("Z,", "+00:00,").replace("0 ,", "0,"),
    "pandas, twice": indexed("Unnamed: 0", 0, 1),
    "units row": CLEAN.replace(",units", "").replace(",ppb", "").replace("site\n", "site\nUTC,°N,°E,ppb,\n"),
    "units row in brackets": CLEAN.replace("site\n", "site\n[yyyy-mm-dd hh:mm],[deg],[deg],[ppb],[-],[-]\n"),
    "line break in a heading": CLEAN.replace("value", '"value\n(ppb)"'),
    "title and notes": "Methane, value by site,,,,,\nNote: time and value are raw,,,,,\n,,,,,\n" + CLEAN,
    "trailing separators": GERMAN.replace("\n", ";;\n;;;;;;;\n"),
    "padded comment": CLEAN.replace("Zürich\n", "Zürich\n# calibrated,,,,,\n"),
    "totals": CLEAN + ",,,,,\nTotal,,,2910.5,,\nMean,,,1455.25,,\n",
    "totals by site": CLEAN + ",,,,,Total\n",
    "footer": CLEAN + "\nSource: the agency\nExported on 1 August 2021, 10:00\n",
    "joined files": CLEAN.replace("Zürich\n", "Zürich\n" + HEADER),
    "capitals": CLEAN.replace(HEADER, "TIME,LATITUDE,LONGITUDE,VALUE,UNIT,Site Name\n"),
    "hemispheres": CLEAN.replace("47.25,8.5", "47.25 N,8.5°E").replace("-23.5,-27.75", "S 23.5,27.75w"),
    "minutes of arc": CLEAN.replace("47.25,8.5", "47°15'N,8° 30′ 0″ E").replace("-27.75", "-27°45'"),
    "fill value": CLEAN + "2021-07-27,0,0,-999,ppb,Île\n",
    "own marks": (CLEAN + "2021-07-27,0,0,-99.0,ppb,Île\n2021-07-28,0,0,n.d.,ppb,Île\n", {"missing": ["-99", "N.D."]}),
    "half the limit": (CLEAN.replace("987.0", "< 1974"), {"below_limit": "half"}),
    "below the limit": (CLEAN + "2021-07-27,0,0,<LOD,ppb,Île\n", {"below_limit": "omit"}),
    "date and time": timed("Date,Time", "2021-07-05,11:30", "2021-07-25,24:00"),
    "date at midnight and time": timed("date,time", "2021-07-05 00:00:00,11:30:00", "2021-07-26 00:00:00,0:00:00"),
    "date and twelve hours": timed("date,time", "7/5/2021,11:30:00\u202fa.m.", "7/26/2021,12 AM"),
    "date and hour": timed("date,hour", "20210705,11.5", "20210725,24"),
    "date with its time": timed("date,hour", "2021-07-05 11:30,11", "2021-07-26 00:00,0"),
    "parts": timed("Year,Month,Day,Hour,Minute", "2021,7,5,11,30", "2021.0,Jul,26,0,0"),
    "day of the year": timed("year,DOY,hour,minute", "2021,186,11,30", "2021,207,0,0"),
    "fraction of a day": timed("year,doy", "2021,186.479167", "2021,207.0"),
    "month names": timed("time", '"July 5th, 2021 at 11:30"', "26-JUL-2021"),
    "other month names": timed("time", "5. Juli 2021 11:30 Uhr", "26 juil. 2021 00:00"),
    "asctime and mail": timed("time", "Mon Jul  5 11:30:00 2021", '"Mon, 26 Jul 2021 02:00:00 +0200"'),
    "compact": timed("time", "202107051130", "20210726T000000Z"),
    "offsets": timed("time", "2021-07-05 17:00 +05:30", "7/25/2021 7:00 PM GMT-5"),
    "offset in the heading": timed("time (UTC+2)", "2021-07-05 13:30", "2021-07-26 02:00"),
    "zone in a column": timed("time,timezone", "2021-07-05 13:30,Europe/Zurich", "2021-07-25 21:00,-3"),
    "local beside UTC": timed(
        "date_local,date_utc", "2021-07-05 13:30,2021-07-05 11:30", "2021-07-26 02:00,2021-07-26"
    ),
    "zone beside UTC": timed("time_utc,timezone", "2021-07-05 11:30,Europe/Zurich", "2021-07-26,PST"),
    "dashes for units": CLEAN.replace("site\n", "site\n,-,-,-,,\n"),
    "stray byte": CLEAN.encode() + b"# 20 \xb0C\n",
    "count in the heading": timed("time (minutes since 2021-07-05)", "690", "30240"),
    "summer time": (timed("time", "2021-07-05 13:30", "2021-07-26 02:00"), BERLIN),
    "local in the heading": (timed("Local time", "2021-07-05 12:30", "2021-07-26 01:00"), {"time_zone": "+01:00"}),
    "abbreviations": (timed("time", "2021-07-05 13:30 CEST", "26.07.2021 02:00 MESZ"), BERLIN),
    "two-digit years": (timed("time", "05.07.21 11:30", "25.07.21 24:00"), {"time_format": "%d.%m.%y %H:%M"}),
    "pattern of the date": (timed("date,time", "05-Jul-21,11:30", "26-Jul-21,0:00"), {"time_format": "%d-%b-%y"}),
    "no time at midnight": (timed("time", "05/07/2021 11:30", "26/07/2021"), {"time_format": "%d/%m/%Y %H:%M"}),
    "HHMM": (timed("date,time", "2021-07-05,1130", "2021-07-26,0000"), {"time_format": "%Y-%m-%d %H%M"}),
    "serial dates": (continental(timed("time", "44382.4791666667", "44403")), {"time_format": "excel"}),
    "serial date and time": (timed("date,time", "44382,0.47916667", "44403,0.0"), {"time_format": "excel"}),
    "Unix": (timed("timestamp", "1625484600", "1.6272576e9"), {"time_format": "unix", **BERLIN}),
}


def command(*arguments, **keys):
    for key, values in keys.items():
        arguments += tuple(f"--{key.replace('_', '-')}={one}" for one in np.atleast_1d(values))
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout
