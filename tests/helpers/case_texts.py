"""Synthetic case texts that several tests share."""

CASE = """title = "Beromünster"
start = 2021-07-25T02:00:00+02:00
end = 2021-07-25T12:00:00Z
[model]
kind = "transport"
meteorology = ["winds.nc"]
resolution = "0.05 deg"
[species.NO2]
lifetime = "6 h"
[sources.stacks]
species = "NO2"
points = [{ lon = 27.6, lat = -23.7, rate = "0.45 kg s-1", height = ["300 m", "0.7 km"] }]
uncertainty = { factor = 3, time = "4 h" }
"""
