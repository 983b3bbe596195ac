"""Synthetic insitu values that several tests share."""

import numpy as np

STANDARD = "ug m-3 at 298.15 K and 1013.25 hPa"
SONDE = {"time": ["2021-07-25T01:30", "2021-07-25T01:50"], "lat": 0.25, "lon": 1, "pressure": [1e5, 5e4], "row": [0, 2]}
OZONE = SONDE | {"value": [3, 2.5], "altitude": [10, 5600], "temperature": [280, 253.15]}
LIMITS = {"below the detection limit": 1, "above the detection limit": 1}
GAP = {"missing value": 1}
EXPECTED = {  # the variable asked for, the units, the counts of rows left out, and the columns
    "aircraft.ict": (
        "O3",
        "ppbv",
        GAP | LIMITS,
        {
            "value": [41.2, 50],
            "time": ["2021-07-24T23:59:40", "2021-07-25T01:00"],
            "end": ["2021-07-24T23:59:50", "2021-07-25T01:00:10"],
            "lat": 0.25,
            "lon": [-0.5, 0.5],
            "pressure": [50_650, np.nan],
            "temperature": 273,
            "altitude": 5500,
            "row": [0, 4],
        },
    ),
    "ground.ict": (
        None,
        "pptv",
        {},
        {"value": [120.5, 130], "end": ["2021-07-25T00:00", "2021-07-25T00:01"], "lon": -105, "altitude": 1584},
    ),
    "lidar2110.ict": (None, "molecules cm-3", GAP, {"value": [1e12, 2e12], "altitude": [1500, 3500], "lat": [10, 11]}),
    "lidar2310.ict": ("O3", "ppbv", GAP, {"value": [40, 60], "altitude": [1000, 1200], "time": "2021-07-24T01"}),
    "sonde.b21": (None, "mPa", GAP, OZONE | {"site": "ISLAND"}),
    "sonde1001.na": ("ozone", "nbar", GAP, SONDE | {"value": [30, 25]}),
    "woudc.csv": ("o3partialpressure", "mPa", GAP, OZONE | {"site": "Isla Añil"}),
    "shadoz5.dat": ("O3", "mPa", GAP, OZONE),
    "hourly.csv": (
        "O3",
        "ppm",
        {},
        {"value": [0.041, 0.039], "end": ["2021-07-25T02", "2021-07-25T03"], "row": [0, 2], "site": "06-037-1103"},
    ),
    "daily.csv": (
        "PM2.5",
        "ug m-3",
        {"repeated for another standard or event": 3},
        {"value": [12.5, 11.5], "time": "2021-07-25T07", "end": "2021-07-26T07"},
    ),
    "web_old.csv": (None, STANDARD, {}, {"value": [20.5], "time": "2021-07-01T08", "lat": 34.07}),
    "web_new.csv": ("O3", "ppm", {}, {"value": [0.061], "time": "2021-07-25T08", "site": "06-037-1103"}),
    "fed_wide.txt": (
        "EC",
        "ug m-3",
        GAP | {"flagged invalid": 1},
        {"value": [0.125], "error": 0.02, "time": "2021-07-01T05", "lon": -68.26},
    ),
    "fed_long.txt": ("ECf", "ug m-3", {}, {"value": [0.125], "row": 1, "end": "2021-07-02T05"}),
    "flask.txt": (
        "CH4",
        "ppb",
        GAP | {"flagged invalid": 1},
        {"value": [1900.5, 1950.5], "error": [1.2, np.nan], "time": ["2021-07-25T02:30", "2021-07-25T04:30"]},
    ),
    "insitu.txt": (None, "micromol mol-1", GAP, {"value": [415.25], "end": "2021-07-25T02", "lat": 19.5, "height": 40}),
    "tower.CO2": (
        None,
        "µmol.mol-1",
        GAP | {"flagged invalid": 1},
        {"value": [415.25], "error": 0.5, "end": "2021-07-25T02", "lon": -16.5, "height": 50, "altitude": 150},
    ),
}
