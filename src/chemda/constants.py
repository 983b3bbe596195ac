"""Physical constants, in SI units."""

EARTH_RADIUS = 6.371e6  # m
GRAVITY = 9.80665  # m s-2
AIR_MOLAR_MASS = 0.0289647  # kg mol-1, dry air
AIR_GAS_CONSTANT = 287.05  # J kg-1 K-1, dry air
AIR_HEAT_CAPACITY = 1004.7  # J kg-1 K-1, dry air at constant pressure
BOLTZMANN = 1.380649e-23  # J K-1
DOBSON_UNIT = 4.4615e-4  # mol m-2
STANDARD_PRESSURE = 101_325.0  # Pa, at sea level
VON_KARMAN = 0.4
HOUR = 3600.0  # s
DAY = 86400.0  # s

MOLAR_MASSES = {  # kg mol-1
    "C2H6": 0.030069,
    "CH4": 0.016043,
    "CO": 0.028010,
    "CO2": 0.044009,
    "HCHO": 0.030026,
    "N2O": 0.044013,
    "NH3": 0.017031,
    "NO": 0.030006,
    "NO2": 0.046006,
    "O3": 0.047998,
    "SF6": 0.146055,
    "SO2": 0.064066,
}
