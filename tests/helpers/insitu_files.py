"""A small invented file in each in-situ layout of text."""


def numbered(first, header, data):
    """NASA Ames and ICARTT files begin with the length of their header."""
    return f"{header.count(chr(10)) + 1}{first}\n{header}{data}"


_CAMPAIGN = "Doe, Jane\nAn institute\nAn instrument\nA campaign\n1, 1\n2021, 07, 24, 2022, 01, 01\n"
_STATION = "Doe, Jane\nAn institute\nA sonde\nA network\n1 1\n2021 7 25 2022 1 1\n0\n"

FILES = {
    "aircraft.ict": numbered(
        ", 1001, V02_2016",
        _CAMPAIGN
        + """0
Time_Start, seconds, Time_Start, from midnight UTC
10
1, 1, 1, 1, 1, 1, 1, 1, 0.1, 1
-9999, -9999, -9999, -9999, -9999, -9999, -9999, -9999, -5555, -9999
Time_Stop, seconds, Time_Stop
Latitude, degs
Longitude, degs
CabinPressure, hPa
Static_Pressure, mb
Static_Air_Temp, Celsius
GPS_Altitude, km
O3_unc, ppbv
O3_CL, ppbv, Gas_O3_InSitu_S_AVMR
BC_mass, ng/m3, AerComp_BC_InSitu_RDry_Accu_MassSTP, black carbon at STP
0
4
LLOD_FLAG: -8888
ULOD_FLAG: -7777
DATA_INFO: STP is 273 K and 1013 mb
Time_Start, Time_Stop, Latitude, Longitude, CabinPressure, Static_Pressure, T, Alt, O3_unc, O3_CL, BC_mass
""",
        """86380, 86390, 0.25, 359.5, 800, 506.5, -0.15, 5.5, 2, 412, 10
86390, 86400, 0.25, 359.5, 800, 506.5, -0.15, 5.5, 2, -5555, 20
86400, 86410, 0.25, 359.5, 800, 506.5, -0.15, 5.5, 2, -8888, -9999
86410, 86420, 0.25, 359.5, 800, 506.5, -0.15, 5.5, 2, -7777, -9999
90000, 90010, 0.25, 0.5, 800, -9999, -0.15, 5.5, 3, 500, 30
""",
    ),
    "ground.ict": numbered(
        ", 1001",
        _CAMPAIGN
        + "60\nStart_UTC, s\n1\n1\n-9999\nNO2, pptv\n0\n2\n"
        + "LOCATION: A mast at 40.05 N, 105.00 W, elevation 1584 m\nStart_UTC, NO2\n",
        "86340, 120.5\n0.0, 130\n",
    ),
    "lidar2110.ict": numbered(
        ", 2110",
        _CAMPAIGN
        + "0, 0\nAltitude[], km\nUTC, s\n1\n1\n-9999\nO3[], #/cm3\n4\n1, 1, 1, 1\n-9999, -9999, -9999, -9999\n"
        + "NumAlts, none\nLatitude, deg\nLongitude, deg\nGPS_Alt, m\n0\n1\nUTC, NumAlts, Lat, Lon, Alt, O3[]\n",
        "3600, 2, 10, 20, 9000\n1.5, 1e12\n2.5, -9999\n3660, 1, 11, 21, 9000\n3.5, 2e12\n",
    ),
    "lidar2310.ict": numbered(
        ", 2310",
        _CAMPAIGN
        + "60\nAltitude, m\nUTC, s\n2\n1, 1\n-9999, -9999\nO3[], ppbv\nO3_error[], ppbv\n5\n1, 1, 0.5, 1, 1\n"
        + "-9999, -9999, -9999, -9999, -9999\nNumAlts, none\nBase, m\nStep, m\nLat, deg\nLon, deg\n0\n1\nUTC, N\n",
        "3600, 3, 1000, 200, 10, 20\n40, -9999, 60\n1, 1, 1\n",
    ),
    "sonde.b21": numbered(
        " 2160",
        _STATION
        + """40
Pressure at observation (hPa)
Sounding station identifier
4
1 1 1 0.01
99999 99999 999.9 9999
Time after launch (s)
Geopotential height (gmp)
Temperature (C)
Ozone partial pressure (mPa)
5
1
1 1 1 1
9999 9999
999.99 999.99
20
zzzzzzzzzzzzzzzzzzzz
Number of levels
Launch time (Decimal UT hours from 0 hours on day given by DATE)
East Longitude of station (decimal degrees)
Latitude of station (decimal degrees)
Lifting gas
0
0
""",
        "ISLAND\n3 1.5\n1.0 0.25\nHe\n1000 0 10 6.85 300\n800 600 1900 0 9999\n500 1200 5600 -20 250\n",
    ),
    "sonde1001.na": numbered(
        " 1001",
        _STATION
        + "Time after launch (s)\n2\n1 1\n9999 99.9\nPressure (hPa)\nOzone partial pressure (nbar)\n0\n3\n"
        + "Station latitude: 0.25\nStation longitude: 1.0\nLaunch time: 01:30\n",
        "0 1000 30\n600 800 99.9\n1200 500 25\n",
    ),
    "woudc.csv": """#CONTENT
Class,Category,Level,Form
WOUDC,OzoneSonde,1.0,1

#PLATFORM
Type,ID,Name,Country,GAW_ID
STN,999,Isla Añil,ECU

#LOCATION
Latitude,Longitude,Height
0.25,1.0,10

#TIMESTAMP
UTCOffset,Date,Time
-03:00:00,2021-07-24,22:30:00

#PROFILE
* a remark
Pressure,O3PartialPressure,Temperature,Duration,GPHeight,RelativeHumidity
1000.0,3.00,6.85,0,10,80
800.0,,0.0,600,1900,50
500.0,2.50,-20.0,1200,5600
""",
    "shadoz5.dat": """10
NASA/GSFC/SHADOZ Archive         : an address
SHADOZ Version                   : 05
STATION                          : Island
Latitude (deg)                   : +0.25
Longitude (deg)                  : +1.0
Launch Date                      : 20210725
Launch Time (UT)                 : 01:30
Missing or bad values            : 9000
Time    Press    Alt     Temp     O3       O3      W Dir    I O3    GPSLon    GPSLat
sec     hPa      km      C        mPa      ppmv    deg      uA      deg       deg
   0  1000.0   0.010    6.85     3.000    0.030    130.0   0.552   9000.0    9000.0
 600   800.0   1.900    0.00  9000.000 9000.000    130.0   0.552      1.0      0.25
1200   500.0   5.600  -20.00     2.500    0.050    130.0   0.552   9000.0    9000.0
""",
    "hourly.csv": (
        '"State Code","County Code","Site Num","Parameter Code","POC","Latitude","Longitude","Parameter Name",'
        '"Date Local","Time Local","Date GMT","Time GMT","Sample Measurement","Units of Measure"\n'
        '"06","037","1103","44201",1,34.07,-118.23,"Ozone","2021-07-24","17:00","2021-07-25","01:00",0.041,'
        '"Parts per million"\n'
        '"06","037","1103","81102",1,34.07,-118.23,"PM10 Total 0-10um STP","2021-07-24","17:00","2021-07-25","01:00",'
        '20,"Micrograms/cubic meter (25 C)"\n'
        '"06","037","1103","44201",1,34.07,-118.23,"Ozone","2021-07-24","18:00","2021-07-25","02:00",39,'
        '"Parts per billion"\n'
    ),
    "daily.csv": (
        "State Code,County Code,Site Num,Parameter Code,POC,Latitude,Longitude,Parameter Name,Sample Duration,"
        "Pollutant Standard,Date Local,Units of Measure,Event Type,Arithmetic Mean\n"
        + "".join(
            f"48,141,44,88101,{instrument},31.77,-106.46,PM2.5 - Local Conditions,{duration},{standard},2021-07-25,"
            f"Micrograms/cubic meter (LC),{event},{value}\n"
            for instrument, duration, standard, event, value in [
                (1, "24-HR BLK AVG", "PM25 24-hour 2012", "Included", 12.4),
                (1, "1 HOUR", "", "Excluded", 7.5),
                (1, "1 HOUR", "", "Included", 12.5),
                (2, "24 HOUR", "PM25 24-hour 2012", "None", 11.5),
                (2, "24 HOUR", "PM25 Annual 2012", "None", 11.5),
            ]
        )
    ),
    "web_old.csv": (
        "Date,Source,Site ID,POC,Daily Mean PM10 Concentration,UNITS,AQS_PARAMETER_CODE,SITE_LATITUDE,SITE_LONGITUDE\n"
        "07/01/2021,AQS,060371103,1,20.5,ug/m3 SC,81102,34.07,-118.23\n"
    ),
    "web_new.csv": (
        "Date,Source,Site ID,POC,Daily Max 8-hour Ozone Concentration,Units,AQS Parameter Code,Site Latitude,"
        "Site Longitude\n7/25/21,AQS,60371103,1,0.061,ppm,44201,34.07,-118.23\n"
    ),
    "fed_wide.txt": """Datasets

Dataset;Frequency
IMPROVE Aerosol;Daily

Sites

Site;Code;Latitude;Longitude
A Park;PARK1;44.38;-68.26

Parameters

Parameter;Code;Units
Carbon, Elemental;ECf;µg/m^3 LC
Sulfate;SO4f;µg/m^3 LC

Data

Dataset;SiteCode;POC;Date;ECf:Value;ECf:Unc;ECf:StatusFlag;SO4f:Value
IMPFSPED;PARK1;1;07/01/2021;0.125;0.02;V0;1.5
IMPFSPED;PARK1;1;07/04/2021;-999;-999;M1;1.6
IMPFSPED;PARK1;1;07/07/2021;9.5;0.02;M2;1.7
""",
    "fed_long.txt": """SiteCode|POC|FactDate|ParamCode|FactValue|Units|Status|Latitude|Longitude
PARK1|1|2021-07-01|SO4f|1.5|ug/m^3|V0|44.38|-68.26
PARK1|1|2021-07-01|ECf|0.125|ug/m^3|V0|44.38|-68.26
""",
    "flask.txt": """# number_of_header_lines: 2
# data_fields: sample_site_code sample_year sample_month sample_day sample_hour sample_minute sample_seconds \
parameter_formula analysis_value analysis_uncertainty analysis_flag sample_latitude sample_longitude \
sample_altitude sample_intake_height
XYZ 2021 07 25 01 30 00 ch4 1700.5 1.2 N.. 0.25 1.0 30.0 20.0
XYZ 2021 07 25 02 30 00 ch4 1900.5 1.2 ... 0.25 1.0 30.0 20.0
XYZ 2021 07 25 03 30 00 ch4 -999.99 -999.99 *.. 0.25 1.0 30.0 20.0
XYZ 2021 07 25 04 30 00 ch4 1950.5 -999.99 .X. 0.25 1.0 30.0 20.0
""",
    "insitu.txt": """# header_lines : 7
# site_latitude : 19.5
# site_longitude : -155.6
# dataset_name : co2_xyz_surface-insitu_1_ccgg_HourlyData
# value:units : micromol mol-1
# value:_FillValue : -1e+34
site_code year month day hour minute second value value_std_dev intake_height qcflag
XYZ 2021 7 25 1 0 0 415.25 0.1 40 ...
XYZ 2021 7 25 2 0 0 -1e+34 -99.99 40 *..
""",
    "tower.CO2": """# FILE NAME: ICOS_ATC_L2_XYZ_50.0_CTS.CO2
# LATITUDE: 28.3 N
# LONGITUDE: 16.5 W
# ALTITUDE: 100 m asl
# PARAMETER: CO2
# TIME INTERVAL: hourly
# MEASUREMENT UNIT: µmol.mol-¹
# TIME ZONE: UTC +0
#Site;SamplingHeight;Year;Month;Day;Hour;Minute;DecimalDate;co2;Stdev;NbPoints;Flag
XYZ;50;2021;07;25;00;00;2021.5616;-999.990;-9.990;0;N;
XYZ;50;2021;07;25;01;00;2021.5617;415.250;0.500;60;O;
XYZ;50;2021;07;25;02;00;2021.5618;800.000;0.500;60;K;
""",
}


def write(folder, name, *changes):
    """The file, with each (old, new) pair replaced."""
    text = FILES[name]
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name
