"""Synthetic retrieval cases that several tests share."""

from collections import Counter

import numpy as np
from builders import hours, write_transport_case

from chemda.io.retrievals import convention, stored

AIR = '[species.CO]\nbackground = "40 ppb"\ninitial = "100 ppb"\n'
FACES = np.array([1000.0, 600, 200, 0]) * 100  # half of the last layer is above the model
PRIOR = np.array([80.0, 50, 20])
MODEL = np.array([100.0, 100, 60])  # with the prior above the top
KERNEL = np.array([[0.5, 0.2, 0.0], [0.1, 0.4, 0.1], [0.0, 0.3, 0.2]])
NOISE = np.array([[4.0, 2, 1], [2, 4, 2], [1, 2, 4]])


def write(path, build, count=1, attributes=(), **arrays):
    """Retrievals of CO in ppb. Arrays are repeated for each sounding, unless given as a list."""
    arrays = {"time": hours(1), "lat": 0.1, "lon": 1.1} | arrays
    arrays = {key: np.array(value if isinstance(value, list) else [value] * count) for key, value in arrays.items()}
    arrays |= {"row": np.arange(count), "time": arrays["time"].astype("M8[ns]")}
    described = {"units": "ppb", "species": "CO", "product": "test"} | dict(attributes)
    stored.write(build(arrays, Counter(), **described)[0], path.with_suffix(".nc"))


def write_profiles(path, space="linear", units="ppb", order=slice(None), species="CO", **changes):
    bounds = convention.bounds_of(FACES[None])[0]
    arrays = {"value": PRIOR + 10, "prior": PRIOR, "pressure": bounds[:, 0], "bounds": bounds}
    arrays = {key: value[order] for key, value in arrays.items()}
    noise = NOISE if space == "linear" else NOISE * 1e-4
    arrays |= {"kernel": KERNEL[order, order], "noise_covariance": noise[order, order]} | changes
    given = {key: value for key, value in arrays.items() if value is not None}
    write(path, convention.profiles, attributes={"space": space, "units": units, "species": species}, **given)


def observing(name, keys="", file=None):
    return f'[observations.{name}]\nfile = "{file or name + ".nc"}"\nspecies = "CO"\n{keys}\n'


def case_of(folder, tables, **observations):
    return write_transport_case(folder, tables, model="layers = 4", duration=2, **observations)
