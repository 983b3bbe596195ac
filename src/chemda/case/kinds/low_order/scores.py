"""A twin is scored against its truth while it runs."""

import math
from typing import Any

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.kinds.low_order.assembly import CycleBatch, LowOrderTwin
from chemda.statistics.series import BinnedMeans, half_width_90
from chemda.tables import Json

STAGES = ("filter", "smoother")
_MOST_BINS = 1_000
# A method has lost the truth where its error is this many times its spread: over the run, or over some stretch.
_LOST_ON_AVERAGE, _LOST_FOR_A_TIME, _CYCLES_IN_STRETCH = 3.0, 5.0, 100
_USELESS = 1.5  # times the truth's standard deviation: a lone free run is off by √2


class Scores:
    def __init__(self, twin: LowOrderTwin) -> None:
        self.twin, table, shift = twin, twin.case.twin, twin.cycler.method.shift
        self.width = shift * math.ceil(table.cycles / shift / _MOST_BINS)
        self.first = math.ceil(table.discarded / self.width)  # the first bin after the burn-in
        self.bins = BinnedMeans(self.first + math.ceil((table.cycles - table.discarded) / self.width))
        self.last: dict[str, tuple[Floats, Floats]] = {}  # each parameter's latest estimate and spread

    def add(self, batch: CycleBatch) -> None:
        twin, (ends, analyses) = self.twin, batch.block
        dynamics = twin.cycler.dynamics
        series = {"cycle": ends, **analyses.tally._asdict()}
        for stage in STAGES:
            best, std = dynamics.described(getattr(analyses, stage))
            for name, part in twin.world.layout.parts.items():
                times = np.maximum(ends - twin.lag_of(name) * (stage == "smoother"), 0)
                truth = batch.truth[times - batch.first_time, part]
                series[f"{name}_{stage}_rmse"] = _root_mean_square(best[:, part] - truth)
                series[f"{name}_{stage}_spread"] = _root_mean_square(std[:, part])
                if stage == "filter":
                    series |= {f"{name}_mean": truth.mean(axis=1), f"{name}_square": np.mean(truth**2, axis=1)}
        estimates, spreads = dynamics.layout.unpack(best), dynamics.layout.unpack(std)
        for name in (one.name for one in dynamics.layout.variables if one.parameter and len(ends)):
            series |= {f"{name}_estimate": estimates[name], f"{name}_std": spreads[name]}
            self.last[name] = estimates[name][-1], spreads[name][-1]
        self.bins.add(self.first + (ends - twin.case.twin.discarded - 1) // self.width, series)

    @property
    def scored(self) -> bool:
        """Tell whether the run outlived its burn-in."""
        return bool(self.bins.counts[self.first :].any())

    def mean(self, name: str) -> Any:
        return self.bins.mean(name, self.first).tolist() if self.scored else None

    def total(self, name: str) -> float:
        return float(self.bins.sums[name].sum())

    def of_variable(self, name: str) -> Json:
        scores: Json = {}
        for stage in STAGES:
            scores[stage] = mean = self.mean(f"{name}_{stage}_rmse")
            width = half_width_90(self.bins.series(f"{name}_{stage}_rmse", self.first))
            scores[f"{stage}_interval_90"] = None if width is None else [max(mean - width, 0.0), mean + width]
            scores[f"{stage}_spread"] = self.mean(f"{name}_{stage}_spread")
        mean, square = self.mean(f"{name}_mean"), self.mean(f"{name}_square")
        std = math.sqrt(max(square - mean**2, 0)) if self.scored else None
        return scores | {
            "truth_mean": mean,
            "truth_std": std,
            "units": self.twin.world.units[name],
            "diverged": bool(self.twin.cycler.failure) or self._lost(name, std or 0.0),
        }

    def _lost(self, name: str, climate: float) -> bool:
        error, spread = (self.bins.series(f"{name}_filter_{key}", self.first) for key in ("rmse", "spread"))
        rounding = 1e-9 * math.sqrt(self.mean(f"{name}_square"))
        spread += rounding
        stretch = np.ones(min(math.ceil(_CYCLES_IN_STRETCH / self.width), len(error)))
        for_a_time = np.convolve(error - _LOST_FOR_A_TIME * spread, stretch, "valid") > 0
        useless = error.mean() > _USELESS * climate + rounding
        return bool(error.sum() > _LOST_ON_AVERAGE * spread.sum() or for_a_time.any() or useless)

    def of_parameter(self, name: str) -> Json:
        parameter = self.twin.parameters[name]
        estimate, std = self.last[name]
        return {
            "truth": parameter.truth.tolist(),
            "prior": parameter.median.tolist(),
            "estimate": estimate.tolist(),
            "std": std.tolist(),
            "mean_estimate": self.mean(f"{name}_estimate"),
            "units": parameter.units,
        }

    def of_bias(self, name: str) -> Json:
        """Describe the coefficients of a bias by group and predictor, as other kinds of case do, beside their truth."""
        entry, (groups, terms) = self.of_parameter(name), self.twin.parameters[name].axes.values()
        stages = {"posterior" if key == "estimate" else key: one for key, one in entry.items() if key != "units"}
        return {
            group: {
                term: {stage: values and values[row][column] for stage, values in stages.items()}
                for column, term in enumerate(terms)
            }
            for row, group in enumerate(groups)
        }

    def dataset(self) -> xr.Dataset:
        """Return the course of the scores and parameters, as means over bins of cycles."""
        twin = self.twin
        dataset = xr.Dataset(
            coords={"cycle": ("cycle", self.bins.series("cycle"), {"long_name": "mean cycle of the bin"})}
        )
        for name, units in twin.world.units.items():
            for key in (f"{stage}_{measure}" for stage in STAGES for measure in ("rmse", "spread")):
                attributes = {"long_name": f"{name}, {key.replace('_', ' ')}", "units": units or "1"}
                dataset[f"{name}_{key}"] = "cycle", self.bins.series(f"{name}_{key}"), attributes
        for name in self.last:
            parameter = twin.parameters[name]
            dataset.coords.update({axis: np.array(labels, object) for axis, labels in parameter.axes.items()})
            for key in ("estimate", "std"):
                values, dimensions = self.bins.series(f"{name}_{key}"), ("cycle", *(parameter.axes or ["point"]))
                attributes = {"long_name": f"{name}, {key}", "units": parameter.units or "1"}
                dataset[f"{name}_{key}"] = dimensions[: values.ndim], values, attributes
        return dataset


def _root_mean_square(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.minimum(np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1]), 1e100)
