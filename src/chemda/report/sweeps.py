"""Draw the figures of a sweep."""

from collections.abc import Iterator
from itertools import product

import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from chemda.report import wording
from chemda.report.drawing import MOST_LINES, Picture, log_axis, panels, picture
from chemda.tables import Json


def charts(dataset: xr.Dataset, summary: Json) -> Iterator[Picture]:
    runs = [run for run in summary["sweep"]["runs"] if "failure" not in run]
    scores, parameters = (wording.names_in(runs, section) for section in ("scores", "parameters"))
    smoothed = any(run.get("method", {}).get("lag") for run in runs)
    totals = [(key, name) for key in ("sources", "parameters") for name in wording.names_in(runs, key)]
    groups = {
        "Filter RMSE": {name: f"scores_{name}_filter" for name in scores},
        "Analysis RMSE": {name: f"scores_{name}_posterior" for name in scores},
        "Smoother RMSE": {name: f"scores_{name}_smoother" for name in scores if smoothed},
        "Posterior median": {name: f"{key}_{name}_posterior_total_median" for key, name in totals},
        "Last estimate": {name: f"parameters_{name}_estimate" for name in parameters},
        "Value": {"Degrees of freedom": "dofs", "χ²": "chi2"},
    }
    seeded = any(str(name).endswith("seed") for name in dataset.dims) and len(dataset.dims) > 1
    bands = "Lines are means over the seeds, and bands their range." if seeded else "Bands are 90% intervals."
    for label, group in groups.items():
        if shown := {title: key for title, name in group.items() if (key := name.replace(".", "_")) in dataset}:
            figure, axes = panels(len(shown), 3.2, min(len(shown), 3))
            for panel, (title, name) in zip(axes, shown.items(), strict=True):
                curves(panel, dataset, name)
                panel.set(title=title, ylabel=label)
            caption = f"{label}. {bands} A cross marks a run that diverged or did not converge."
            yield picture(figure, caption, legend=True)


def curves(panel: Axes, dataset: xr.Dataset, name: str, along: str | None = None) -> None:
    """Draw a variable against one key, by default the first numeric one, with a line for each value of the rest."""
    values = dataset[name]
    keys = [str(key) for key in values.dims if not str(key).endswith("seed")] or [str(values.dims[0])]
    along = along or next((key for key in keys if dataset[key].dtype.kind in "if"), keys[0])
    seeds, others = [key for key in values.dims if key not in keys], [key for key in keys if key != along]
    numeric = dataset[along].dtype.kind in "if"
    dataset = dataset.sortby(along) if numeric else dataset
    places = dataset[along].values
    combinations = list(product(*(dataset[key].values for key in others)))
    colours = colormaps["tab10" if len(combinations) <= 10 else "tab20"]
    for index, combination in enumerate(combinations[:MOST_LINES]):
        chosen = dict(zip(others, combination, strict=True))
        runs = dataset.sel(chosen)
        line, colour = runs[name].mean(seeds).values, colours(index)
        label = wording.settings({dataset[key].attrs.get("long_name", key): value for key, value in chosen.items()})
        panel.plot(places, line, "o-" if numeric else "o", color=colour, ms=3.5, lw=1.2, label=label or None)
        ends = [runs.get(f"{name.removesuffix('_median')}_interval_90_{end}", runs[name]) for end in ("low", "high")]
        low, high = (runs[name].min(seeds), runs[name].max(seeds)) if seeds else ends
        if numeric:  # an interval that reaches zero says nothing, and would fill a logarithmic axis
            panel.fill_between(places, low.where(low != 0), high, color=colour, alpha=0.18, lw=0)
        else:
            panel.vlines(places, low, high, color=colour, lw=4, alpha=0.3)
        if "converged" in runs:
            unsound = runs["converged"].min(seeds).values == 0
            panel.plot(places[unsound], line[unsound], "x", color=colour, ms=8)
    panel.set_xlabel(dataset[along].attrs.get("long_name", along))
    if not numeric:
        panel.set_xticks(range(len(places)), [str(place).replace(", ", "\n") for place in places])
    elif places.min() > 0 and places.max() >= 30 * places.min():
        log_axis(panel, "x")
        if len(places) <= 8:
            panel.set_xticks(places)
    elif places.dtype.kind == "i":
        panel.locator_params(axis="x", integer=True)
    if float(values.min()) > 0 and float(values.max()) > 8 * float(values.min()):
        log_axis(panel)
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values.max() < 1e3 * values.min() else (1,)))
