"""Singh's covariance at 2° × 2.5° on 47 levels: against the paper's method in SciPy, and within 4D-Var."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import linalg
from timing import take_turns, verdict

from chemda.case.loading import validate
from chemda.case.preparation import prepare
from chemda.covariance.correlations import Gaussian, squared_chords
from chemda.covariance.layered import Layered
from chemda.covariance.separable import Separable
from chemda.grids.latlon import LatLonGrid
from chemda.io.retrievals import stored
from chemda.studies.circulation import circulation
from chemda.studies.singh.instruments import survey

SPACING, LEVELS, GAUSSIAN = (2, 2.5), 47, Gaussian(1e6, 8e5, 0.2)
SPEED_TARGET, SHARE_TARGET = 3.0, 0.014
START, HOURS = np.datetime64("2006-07-01T00:00:00"), 24  # the period of the paper's Table 1


def paper(grid):
    """Eq. 31 and its transpose with Cholesky factors. Each latitude takes all its levels in one call of BLAS."""
    circles = np.cos(np.radians(grid.lat))[:, None, None] ** 2 * squared_chords(grid.lon)
    zonal = [linalg.cholesky(one, lower=True) for one in GAUSSIAN.factor(circles, GAUSSIAN.zonal_length)]
    meridional = linalg.cholesky(GAUSSIAN.factor(squared_chords(grid.lat), GAUSSIAN.meridional_length), lower=True)

    def there_and_back(control):
        """Latitude comes first, which spares it every transposed copy."""
        fields = np.empty_like(control)
        for factor, given, result in zip(zonal, control, fields, strict=True):
            np.matmul(given, factor.T, out=result)
        fields = meridional.T @ (meridional @ fields.reshape(len(zonal), -1))
        back = np.empty_like(control)
        for factor, given, result in zip(zonal, fields.reshape(control.shape), back, strict=True):
            np.matmul(given, factor, out=result)
        return back

    return there_and_back


def against_the_paper():
    grid = LatLonGrid.globe(SPACING)
    root, peer = Layered([Separable(GAUSSIAN, grid.lat, grid.lon, "fft")] * LEVELS).root, paper(grid)
    control = np.random.default_rng(0).normal(size=root.shape[1])
    by_latitude = control.reshape(grid.shape[0], LEVELS, -1)

    def repeated(function):
        return lambda: [function() is None for _ in range(20)]

    runs = {
        "chemda": repeated(lambda: root.transpose(root.apply(control))),
        "paper": repeated(lambda: peer(by_latitude)),
    }
    seconds = {name: value / 20 for name, value in take_turns(runs).items()}
    ratio = seconds["paper"] / seconds["chemda"]
    print(
        f"The root and its transpose take {1e3 * seconds['chemda']:.1f} ms, and {1e3 * seconds['paper']:.1f} ms by "
        f"Cholesky factors: {ratio:.1f} times as fast. The target is {SPEED_TARGET:g}: {verdict(ratio >= SPEED_TARGET)}"
    )
    return ratio >= SPEED_TARGET


def within_an_iteration():
    """The correlations' own time is taken apart, since the difference of two iterations would be mostly noise."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        circulation(START, HOURS, SPACING).to_netcdf(folder / "winds.nc")
        stored.write(survey(START, HOURS // 24, np.random.default_rng(0)), folder / "tes.nc")
        lengths = [f"{length} m" for length in (GAUSSIAN.zonal_length, GAUSSIAN.meridional_length)]
        tables = {
            "start": f"{START}Z",
            "end": f"{START + np.timedelta64(HOURS, 'h')}Z",
            "model": {"kind": "transport", "meteorology": "winds.nc", "layers": LEVELS, "memory": "4 GB"},
            "species": {
                "O3": {"initial": "50 ppb", "uncertainty": {"relative": 0.2, "length": lengths, "nugget": 0.2}}
            },
            "observations": {"tes": {"file": "tes.nc", "species": "O3"}},
        }
        cycling = prepare(validate(folder / "case.toml", "", tables)).cycling
    none, window = np.zeros(0), cycling.model.window(0)
    problem = cycling.analysis.problem(window, window.background(cycling.model.initial(none), none).components[0], none)
    root, control = problem.prior.blocks[0].correlation.root, np.zeros(problem.shape[1])

    def diagonal():
        simulated, jacobian = problem.forward.linearize(control)
        return jacobian.transpose(simulated)

    seconds = take_turns({"model": diagonal, "correlations": lambda: root.transpose(root.apply(control))})
    share = seconds["correlations"] / seconds["model"]
    print(
        f"A 4D-Var iteration over {HOURS} h takes {seconds['model']:.2f} s without correlations. They add "
        f"{1e3 * seconds['correlations']:.1f} ms, or {share:.2%}. The target is {SHARE_TARGET:.1%}: "
        f"{verdict(share <= SHARE_TARGET)}"
    )
    return share <= SHARE_TARGET


def main():
    return all([against_the_paper(), within_an_iteration()])
