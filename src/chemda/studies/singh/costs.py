"""Table 1 gives the time that a day of assimilation takes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.transforms import Bbox

from chemda.arrays import Floats
from chemda.assimilation.cycling import Cycling
from chemda.assimilation.state import State
from chemda.case.gridded.variables import Concentrations
from chemda.case.loading import validate
from chemda.case.preparation import prepare
from chemda.covariance.operators import Covariance, Identity
from chemda.linalg.operators import LinearOperator
from chemda.methods.prior import Block
from chemda.methods.problem import Problem
from chemda.report.drawing import Picture, panels, picture
from chemda.studies.findings import Findings
from chemda.studies.singh.assimilation import METHODS, tables_of
from chemda.studies.singh.world import OzoneWorld

_PUBLISHED = {  # s
    "Free run": 170,
    "3D-Var, diagonal": 237,
    "3D-Var, Cholesky": 240,
    "3D-Var, eigenvectors": 578,
    "3D-Var, FFT": np.nan,
    "4D-Var iteration, diagonal": 1011,
    "4D-Var iteration, Cholesky": 1011,
    "4D-Var iteration, FFT": np.nan,
}
_TURNS = 3
_FACTORISATIONS = {"diagonal": "fft", "Cholesky": "cholesky", "eigenvectors": "eigen", "FFT": "fft"}


@dataclass(frozen=True, eq=False)
class _Clocked:
    """This correlation adds the time of each of its operations to `spent`."""

    inner: Covariance
    spent: list[float]

    def _timed(self, function: Callable[[Floats], Floats], block: Floats) -> Floats:
        start, result = time.perf_counter(), function(block)
        self.spent.append(time.perf_counter() - start)
        return result

    @property
    def root(self) -> LinearOperator:
        root = self.inner.root
        return LinearOperator(root.shape, partial(self._timed, root.apply), partial(self._timed, root.transpose))

    @property
    def variances(self) -> Floats:
        return self.inner.variances

    def solve(self, block: Floats) -> Floats:
        return self._timed(self.inner.solve, block)


@dataclass(frozen=True, eq=False)
class _ClockedVariables(Concentrations):
    spent: list[float] = field(default_factory=list)

    def prior(self, values: Floats, anomalies: Floats | None = None) -> Block | None:
        if not (block := super().prior(values, anomalies)) or isinstance(block.correlation, Identity):
            return block
        return replace(block, correlation=_Clocked(block.correlation, self.spent))


def _measure(world: OzoneWorld, row: str) -> tuple[float, float]:
    """Time a job in all, and within the correlations. The difference of two runs would be mostly noise."""
    method, name = ("4D-Var", "diagonal") if row == "Free run" else (row[:6], row.split(", ")[1])
    day = world.start, world.start + np.timedelta64(1, "D")
    tables = tables_of(world, *day, 1000 * (name != "diagonal"), factorisation=_FACTORISATIONS[name])
    model = prepare(validate(world.folder / "timed.toml", "", tables | {"method": METHODS[method]})).model
    errors = _ClockedVariables(**{key.name: getattr(model.variables, key.name) for key in fields(model.variables)})
    cycling, none = Cycling(replace(model, variables=errors)), np.zeros(0)
    state, window = model.initial(none), cycling.model.window(0)
    job: Callable[[], object]
    if row == "Free run":
        job = partial(window.run, state, none)
    elif method == "3D-Var":
        job = partial(_cycle, cycling, state)
    else:
        job = partial(_iteration, cycling.analysis.problem(window, window.background(state, none).components[0], none))
    turns = []
    for _ in range(1 + _TURNS):  # the first compiles
        errors.spent.clear()
        start = time.perf_counter()
        job()
        turns.append((time.perf_counter() - start, sum(errors.spent)))
    return min(turns[1:])


def _cycle(cycling: Cycling, state: State) -> None:
    for window in map(cycling.model.window, range(cycling.model.windows)):
        observed = cycling.model.layout.observed[window.rows]
        state = cycling.analysis.variational(window, state, np.zeros(0), observed).analysis.last


def _iteration(problem: Problem) -> None:
    simulated, jacobian = problem.forward.linearize(problem.prior.values(np.zeros(problem.shape[1])))
    problem.prior.root.transpose(jacobian.transpose(simulated))


def add_costs(findings: Findings, world: OzoneWorld) -> None:
    seconds = {row: _measure(world, row) for row in _PUBLISHED}
    whole, own = np.transpose(list(seconds.values()))
    findings.data["table_1"] = xr.Dataset(
        {"seconds": ("run", whole), "correlations": ("run", own), "published": ("run", list(_PUBLISHED.values()))},
        {"run": np.array(list(seconds), object)},
    )
    findings.figures["table-1"] = _table(seconds)

    def added(method: str, name: str) -> float:
        whole, own = seconds[f"{method}, {name}"]
        return own / (whole - own)

    for method, published in (("3D-Var", "1.4% more (Table 1)."), ("4D-Var iteration", "No more (Table 1).")):
        findings.claim(
            f"Over one day, correlations by Cholesky factors add at most 1.4% to the time of a {method}.",
            published,
            f"They add {added(method, 'Cholesky'):.1%}, and {added(method, 'FFT'):.1%} by FFT.",
            added(method, "Cholesky") <= 0.014,
        )


def _table(seconds: dict[str, tuple[float, float]]) -> Picture:
    figure, (panel,) = panels(1, 2.9)
    published = {row: "–" if np.isnan(paper) else f"{paper:,}" for row, paper in _PUBLISHED.items()}
    rows = [[row, f"{whole:.3f}", f"{own:.3f}", published[row]] for row, (whole, own) in seconds.items()]
    headings, box = ["", "Here (s)", "Of that, correlations", "Published (s)"], Bbox.from_bounds(0.05, 0, 0.9, 1)
    table = panel.table(rows, colLabels=headings, cellLoc="right", colLoc="right", edges="B", bbox=box)
    table.auto_set_font_size(False)
    panel.set_axis_off()
    return picture(
        figure,
        "Table 1. The least time for 24 hours. The paper's model has full chemistry on 55 levels, and ours none. With "
        "a diagonal B, L-BFGS-B has bounds from its first step, and SciPy takes time to set them up.",
    )
