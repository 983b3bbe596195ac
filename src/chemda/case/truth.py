"""The score of a twin's sources against their truth."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from chemda.tables import Json

OBSERVABLE = 0.5  # the least error reduction of a value that counts as observable


def score(sources: Mapping[str, xr.Dataset], relative: bool = False) -> Json:
    """Give the true totals, and the root-mean-square errors of what each unknown adds to its total.

    Each source has a `weight`, a `truth`, a `prior` and a `posterior`, and counts in the errors if it has an
    `error_reduction`. Sources whose units differ need `relative`, which counts each unknown as a share of its own
    source's true total.
    """
    table = pd.DataFrame({key: np.zeros(0) for key in ("truth", "prior", "posterior", "reduction")})
    totals = {}
    for name, source in sources.items():
        weight = source["weight"].values.ravel()
        totals[name] = float(weight @ source["truth"].values.ravel())
        if relative:
            weight = weight / (abs(totals[name]) or 1.0)
        if "error_reduction" in source:
            amounts = {stage: weight * source[stage].values.ravel() for stage in ("truth", "prior", "posterior")}
            table = pd.concat(
                [table, pd.DataFrame(amounts | {"reduction": source["error_reduction"].values.ravel()}).dropna()]
            )

    def errors(part: pd.DataFrame) -> Json:
        if not part["truth"].any():
            return {"unknowns": len(part), "share_of_emission": 0.0, "prior": None, "posterior": None}
        rmse = {key: float(np.sqrt(np.mean((part[key] - part["truth"]) ** 2))) for key in ("prior", "posterior")}
        return {
            "unknowns": len(part),
            "share_of_emission": float(part["truth"].abs().sum() / table["truth"].abs().sum()),
            **rmse,
        }

    return {"totals": totals, "observable": errors(table[table["reduction"] >= OBSERVABLE]), "all": errors(table)}
