"""Hold the colours, panels, axes and legends that all figures share."""

import base64
import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.typing import ArrayLike

from chemda.printable import printable
from chemda.tables import Json

PRIOR, POSTERIOR, OBSERVED = "#c98a2b", "#17609c", "#222222"
COLOURS = {"prior": PRIOR, "posterior": POSTERIOR}
WIDTH = 11.0  # inches
MOST_LINES = 20  # in one legend
_STEPS = {3: range(1, 10), 20: (1, 2, 3, 5, 7), 2000: (1, 3)}  # the ticks in a decade, by the ratio of an axis's ends
STYLE: Any = {  # older Matplotlibs have no name for the type of these keys
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a site's name is only a dollar sign
}


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes

    def save(self, path: Path) -> None:
        path.write_bytes(self.png)

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def picture(figure: Figure, caption: str, legend: bool = False) -> Picture:
    """Finish a figure. With `legend`, the labelled lines of all its panels get one legend above them."""
    labelled = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in figure.axes)
    entries = {label: handle for handle, label in chain(*labelled)}
    if legend and entries:
        columns = int(np.clip(150 // (max(map(len, entries)) + 8), 1, 6))
        title = f"The first {MOST_LINES} lines; result.nc has all" if len(entries) == MOST_LINES else None
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, title=title)
    return Picture(caption, image_of(figure, "png", metadata={"Software": None}))


def image_of(figure: Figure, ending: str, metadata: Json | None = None) -> bytes:
    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks shows as boxes
        figure.savefig(buffer, format=ending, dpi=130, metadata=metadata)
    return buffer.getvalue()


class _Grid(TypedDict, total=False):
    sharex: bool
    sharey: bool | Literal["row"]
    width_ratios: list[float]


def panels(
    count: int, height: float, per_row: int | None = None, **options: Unpack[_Grid]
) -> tuple[Figure, list[Axes]]:
    """Make a figure of so many panels, in rows that are each `height` inches high."""
    per_row = per_row or count
    rows = -(-count // per_row)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, per_row, squeeze=False, **options).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def coordinate(variable: xr.DataArray, standard_name: str) -> xr.DataArray | None:
    return next((one for one in variable.coords.values() if one.attrs.get("standard_name") == standard_name), None)


def prior_median(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """Return the prior to compare the best fit with. It differs from the given values if those are means."""
    return dataset[f"{name}_prior_median" if f"{name}_prior_median" in dataset else f"{name}_prior"]


def signed(values: ArrayLike) -> Json:
    """Return the options of a colour scale about zero that spans the values."""
    limit = float(np.nan_to_num(np.abs(values)).max(initial=0)) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def log_axis(panel: Axes, axes: str = "y") -> None:
    """Make the axes "x", "y" or "xy" logarithmic, with plain labels.

    Matplotlib's own labels are mathematics, which `STYLE` turns off.
    """
    for name in axes:
        panel.set(**{f"{name}scale": "log"})
        axis = panel.xaxis if name == "x" else panel.yaxis
        axis.set_major_formatter(lambda value, _: f"{value:g}")
        axis.set_minor_formatter(lambda value, _: "")


def pressure_axis(panel: Axes) -> None:
    """Make the upright axis one of pressure in hPa, falling upward, that spans what has been drawn."""
    log_axis(panel)
    panel.autoscale(axis="y")
    low, high = sorted(panel.get_ylim())
    ticks = _ticks(low, high, (1, 2, 3, 5, 7) if high < 30 * low else (1, 3))
    panel.set(yticks=ticks, ylim=(high, low), ylabel="Pressure (hPa)")


def levels_axis(panel: Axes, span: ArrayLike, axis: str = "y") -> None:
    """Make an axis one of pressure in hPa, with the highest first, that spans these pressures."""
    low, high = np.min(span), np.max(span)
    ticks = _ticks(low, high, next((steps for ratio, steps in _STEPS.items() if high < ratio * low), (1,)))
    log_axis(panel, axis)
    ticks = ticks if len(ticks) > 1 else [round(low), round(high)]
    panel.set(**{f"{axis}ticks": ticks, f"{axis}lim": (high, low), f"{axis}label": "Pressure (hPa)"})


def _ticks(low: float, high: float, steps: Iterable[int]) -> list[float]:
    ticks = (step * 10.0**power for power in range(-6, 4) for step in steps)
    return [tick for tick in ticks if low <= tick <= high]


def label_times(axes: Axes, times: np.ndarray) -> None:
    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def units_of(variable: xr.DataArray) -> str:
    units = variable.attrs.get("units", "")
    return "" if units == "1" else units
