"""The background check: observations that the prior and their error together cannot explain are left out."""

import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.case.gridded.instrument import Instrument
from chemda.case.setup import Setup

_DRAWS = 50


def checked(
    instruments: dict[str, Instrument], limits: dict[str, float], setup: Setup, seed: int
) -> dict[str, Instrument]:
    """`limits` are in standard deviations of the departure from the prior's median."""
    simulated = setup.forward(setup.problem.prior.median)
    variance, passed = _prior_variance(setup, simulated, seed), dict(instruments)
    for name, limit in limits.items():
        group = instruments[name].sets[-1]
        rows = setup.layout.rows[group.name]
        allowed = limit * np.sqrt(group.data["error"].values ** 2 + variance[rows])
        failed = np.abs(group.data["value"].values - simulated[rows]) > allowed
        passed[name] = instruments[name].without(failed, "background check")
    return passed


def _prior_variance(setup: Setup, simulated: Floats, seed: int) -> Floats:
    """From whole runs, since the tangent would miss the long tail of a log-normal source."""
    prior, variance = setup.problem.prior, np.zeros(len(simulated))
    controls = np.random.default_rng(seed).normal(size=(_DRAWS, prior.root.shape[1]))
    controls /= np.sqrt(np.mean(controls**2, axis=0))  # exact for an observation that sees one normal unknown
    with progress.task("Checking the observations against the prior", _DRAWS) as advance:
        for control in controls if controls.size else ():
            variance += (setup.forward(prior.values(control)) - simulated) ** 2 / _DRAWS
            advance("")
    return variance
