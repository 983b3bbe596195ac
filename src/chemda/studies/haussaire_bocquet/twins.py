"""The paper's twin experiments share these tables and sweeps (Sects. 3.1 and 4)."""

from collections.abc import Iterable, Sequence

import xarray as xr

from chemda.studies.sweeping import run
from chemda.tables import Json

ERRORS = {
    "l95-t": {"wind": 1.0, "tracer": 1.0},
    "l95-grs": {"wind": 1.0, "ROC": 0.1, "NO": 0.4, "NO2": 1.0, "O3": 2.0, "SGN": 0.1},
}
COUNTS = (1, 2, 4, 5, 8, 10, 20, 40)
STAGES = ("filter", "smoother")
BANDS = "Bands are 90% intervals; a cross marks divergence."


def case(model: str, cycles: int, full: bool, every: int = 1, **method: object) -> Json:
    """Return the tables of an IEnKS with 20 members and the finite-size scheme, in which every wind is observed."""
    length = {"cycles": 105_000, "burn_in": 5_000} if full else {"cycles": cycles, "burn_in": 200}
    return {
        "model": {"kind": model},
        "twin": length | {"seed": 1},
        "observations": {
            name: {"variable": name, "every": 1 if name == "wind" else every, "error": {"absolute": error}}
            for name, error in ERRORS[model].items()
        },
        "method": {"kind": "ienks", "members": 20, "inflation": "finite-size", **method},
    }


def swept(tables: Json, sweep: Json) -> xr.Dataset:
    result = run(**tables, sweep=sweep)
    return result[[name for name in result if str(name).startswith("scores_") or name == "converged"]]


def relabelled(result: xr.Dataset, key: str, name: str, values: Iterable[float | str], label: str) -> xr.Dataset:
    return result.rename({key: name}).assign_coords({name: (name, list(values), {"long_name": label})})


def over_lags(tables: Json, lags: Sequence[int], sweep: Json) -> xr.Dataset:
    return relabelled(swept(tables, sweep | {"method.lag": list(lags)}), "method_lag", "lag", lags, "L")


def over_networks(tables: Json, counts: Sequence[int], lags: Sequence[int]) -> xr.Dataset:
    species = [name for name in tables["observations"] if name != "wind"]
    networks = [{name: {"every": 40 // count} for name in species} for count in counts]
    result = over_lags(tables, lags, {"observations": networks})
    return relabelled(result, "observations", "count", counts, "Points observed")
